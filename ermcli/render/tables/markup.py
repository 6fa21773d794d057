"""LaTeX that a user types in a table's options: which of it is obeyed, and what it says in plain words."""

import re
from collections.abc import Iterator

GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon
    phi chi psi omega"""
CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
# Only commands that set text, and need no package: none reads a file or defines anything.
_WITH_ARGUMENT = "shortstack textbf textit emph textsc textrm texttt underline textsuperscript textsubscript ref"
_ALONE = "quad qquad tiny scriptsize footnotesize small normalsize large bfseries itshape bf it dag ddag ldots"
_MATHEMATICS = """times cdot pm mp le leq ge geq ne neq approx sim infty hat widehat bar overline tilde frac sqrt sum ln
    log exp min max Pr mathrm mathit mathbf mathcal textrm textit textbf partial prime dagger ddagger ast star mid in to
    rightarrow varepsilon varphi vartheta ell quad ldots"""
_IN_FORMULA = {*GREEK.split(), *CAPITAL_GREEK.split(), *_MATHEMATICS.split(), *"%&#_{},;! |$"} - {"o"}
# As in Markdown, "$5 to $10" is no formula: a closing $ follows no blank, and no digit follows it.
_PIECE = re.compile(
    r"\\\((?P<formula>.+?)\\\)|\$(?P<dollars>[^\s$](?:[^$]*[^\s$\\])?)\$(?!\d)"
    r"|\\(?P<spacing>hspace\*?\{-?[\d.]+ ?(?:cm|mm|em|ex|pt|in)\})"
    r"|\\(?P<command>[A-Za-z]+)(?P<opening>(?:\[[lcr]\])?\{)?|\\\\|\\[%&#_$,]|.",
    re.DOTALL,
)


def pieces_of(text: str) -> Iterator[tuple[str, bool]]:
    """The text in pieces, each with whether LaTeX is to obey it."""
    if not _is_balanced(text):
        yield text, False
        return
    groups: list[str] = []  # what opened each brace: a command that is obeyed, or "" for text
    for found in _PIECE.finditer(text):
        piece, command = found[0], found["command"]
        if formula := found["formula"] or found["dollars"]:
            is_obeyed = _is_plain_formula(formula)
            # \text needs a package, and \textrm does not.
            yield (piece.replace(r"\text{", r"\textrm{") if is_obeyed else piece), is_obeyed
        elif command:
            is_obeyed = command in _ALONE.split() or bool(found["opening"] and command in _WITH_ARGUMENT.split())
            groups += [command if is_obeyed else ""] if found["opening"] else []
            yield piece, is_obeyed
        elif piece == "{":
            groups.append("{" if text[found.end() :].startswith("\\") else "")
            yield piece, bool(groups[-1])
        elif piece == "}":
            yield piece, bool(groups and groups.pop())
        elif piece == "\\\\":
            yield piece, groups[-1:] == ["shortstack"]  # anywhere else it would end the table's row
        else:
            yield piece, len(piece) > 1 or (piece == "_" and groups[-1:] == ["ref"])


def unobeyed(text: str) -> list[str]:
    """What looks like LaTeX in the text, and is printed as typed."""
    return [piece for piece, is_obeyed in pieces_of(text) if not is_obeyed and "\\" in piece]


def words_of(line: str) -> str:
    """What a line of LaTeX, HTML or RTF would show, such as a panel's heading; nothing if it only lays out a table."""
    if re.match(r"\s*(%|\\(def|newcommand|renewcommand|setlength|documentclass|usepackage)\b)", line):
        return ""
    line = re.sub(r"\\begin\{(tabular|longtable).*|</?[a-zA-Z][^<>]*>", "", line)
    layout = r"begin|end|label|[vh]space\*?|cline|cmidrule(\(\w*\))?|noalign|(multicolumn|resizebox)\{[^{}]*\}"
    line = re.sub(rf"\\({layout})\{{[^{{}}]*\}}(\[\w*!?\w*\])?|\\\\(\[[^]]*\])?", " ", line)
    line = re.sub(r"\\[A-Za-z]+\*?|\\[()]|(?<!\\)[{}&$]", "", line)
    return " ".join(line.replace("\\", "").split())


def _is_plain_formula(formula: str) -> bool:
    commands = re.findall(r"\\([A-Za-z]+|.|$)", formula.replace(r"\text{", r"\textrm{"))
    marks = re.sub(r"\\.", "a", formula)
    is_broken = re.search(r"[%&#$]|[_^]\s*([_^}]|$)", marks)
    return {*commands} <= _IN_FORMULA and not is_broken and _is_balanced(formula) and formula.isascii()


def _is_balanced(text: str) -> bool:
    depth = 0
    for letter in text:
        depth += (letter == "{") - (letter == "}")
        if depth < 0:
            return False
    return depth == 0
