"""syntax: parses a program's arguments into local macros."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ermcli.commands.programming.language.syntax_elements import SyntaxElement, elements_of, macro_kind
from ermcli.data.dataset import Variable
from ermcli.errors import StataError
from ermcli.interpreter.macros import macro_text
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import Call, Filename, Flag, Option, Rule, Spelling, Switch, Syntax, Trait, command, parse_expression
from ermcli.syntax.clauses import weight_of
from ermcli.syntax.numbers import parse_row_range
from ermcli.syntax.outline import Outline, outline, split_at_equals
from ermcli.syntax.varlists import parse_new_varlist

_LISTS = {"varlist", "varname", "newvarlist", "newvarname", "namelist", "name", "anything"}
_WEIGHTS = [Spelling(name) for name in ("FWeights", "AWeights", "PWeights", "IWeights")]


class Description(NamedTuple):
    main: SyntaxElement | None
    qualifiers: dict[str, SyntaxElement]  # if, in, using, exp
    weights: dict[str, SyntaxElement]
    options: list[SyntaxElement]


def _description(tree: Any, text: str) -> Description:
    found = Description(None, {}, {}, [])
    for element in elements_of(tree):
        weight = next((weight.full[:-1] for weight in _WEIGHTS if weight.matches(element.name)), None)
        if element.is_option:
            found.options.append(element)
        elif element.name in _LISTS and found.main is None:
            found = found._replace(main=element)
        elif element.name in ("if", "in", "using", "exp"):
            found.qualifiers[element.name] = element
        elif weight:
            found.weights[weight] = element
        else:
            raise StataError(197, f"invalid syntax: syntax does not know the element {element.name}")
    return found


@command(
    "syntax",
    "Parse a program's arguments into macros",
    Rule("syntax", "description", _description),
    raw=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def syntax(session: Session, call: Call) -> None:
    description: Description = call.arguments
    main = description.main
    parts = outline(session.macros.local("0"), free=main is not None and main.has("everything"))
    arguments, expression = parts.arguments, None
    if not (main and main.name == "anything" and (main.has("equalok") or main.has("everything"))):
        arguments, expression = split_at_equals(arguments)
    macros = {
        **_qualifiers(session, description, parts.qualifiers | ({} if expression is None else {"exp": expression})),
        **_weight(description, parts.qualifiers.get("weight")),
        **dict(_options(session, description.options, parts)),
        **_main(session, main, arguments),
    }
    for name, value in macros.items():
        session.macros.set_local(name, value)


def _main(session: Session, element: SyntaxElement | None, text: str) -> dict[str, str]:
    if element is None:
        if text:
            raise StataError(101, "varlist not allowed")
        return {}
    family = "varlist" if "var" in element.name else "namelist" if "name" in element.name else "anything"
    macro = element.settings.get("name") or element.settings.get("local") or family
    if not text and not element.is_optional:
        raise StataError(100, f"{element.settings.get('id', 'something' if family == 'anything' else family)} required")
    if not text:
        everything = element.name == "varlist" and element.settings.get("default") != "none"
        return {macro: " ".join(session.data.variables) if everything else ""}
    kind = macro_kind(element.name, element)
    macros = {macro: kind.bind(kind.parse(text), session)}
    if element.name.startswith("new"):
        new = [(name, storage or session.settings.type) for name, storage, _ in parse_new_varlist(text)]
        macros["typlist"] = " ".join(storage for _, storage in new)
        if element.has("GENerate"):
            session.data = session.data.with_variables(*(_empty(session, *variable) for variable in new))
    return macros


def _empty(session: Session, name: str, storage: str) -> Variable:
    blank = (
        np.full(session.data.n_rows, "", object) if storage.startswith("str") else np.full(session.data.n_rows, MISSING)
    )
    return Variable.of(name, blank, storage)


def _qualifiers(session: Session, description: Description, typed: dict[str, str]) -> dict[str, str]:
    macros = {}
    for keyword in ("if", "in", "using", "exp"):
        element, text = description.qualifiers.get(keyword), typed.get(keyword)
        shown = {"in": "in range", "exp": "=exp"}.get(keyword, keyword)
        if element is None and text is not None:
            raise StataError(101, f"{shown} not allowed")
        if element is not None and text is None and not element.is_optional:
            raise StataError(100, f"{shown} required")
        if element is not None:
            macros[keyword] = "" if text is None else _qualifier_text(session, element, text)
    return macros


def _qualifier_text(session: Session, element: SyntaxElement, text: str) -> str:
    if element.name == "using":
        name = Filename().parse(text)
        return name if element.is_bare else f"using {text}"
    if element.name == "in":
        parse_row_range(text)
    else:
        session.evaluate(parse_expression(text), np.zeros(session.data.n_rows, dtype=bool))  # finds its errors
    return text if element.is_bare else f"{'=' if element.name == 'exp' else element.name} {text}"


def _weight(description: Description, text: str | None) -> dict[str, str]:
    if text is None:
        return {"weight": "", **({} if "exp" in description.qualifiers else {"exp": ""})} if description.weights else {}
    weight = weight_of(text, tuple(description.weights))
    is_bare = any(element.is_bare for element in description.weights.values())
    return {"weight": weight.type, "exp": ("" if is_bare else "= ") + weight.expression.text}


def _options(session: Session, elements: list[SyntaxElement], parts: Outline) -> Iterator[tuple[str, str]]:
    named = [element for element in elements if element.name != "*"]
    declared = Syntax(options=map(_declaration, named), other_options=len(named) < len(elements))
    clause = declared.bind(declared.parse(", " + " ".join(typed.text for typed in parts.options)), session)
    for element, option in zip(named, declared.options, strict=True):
        yield option.name, _option_text(session, element, option.name, clause.get(option.name))
    if declared.other_options:
        yield "options", " ".join(typed.text for typed in clause.other_options)


def _declaration(element: SyntaxElement) -> Option:
    if element.words:
        return Option(element.name, macro_kind(element.words[0], element), required=not element.is_optional)
    option = Switch(element.name[2:]) if element.name.startswith("no") and element.name[2:] else Flag(element.name)
    option.required = not element.is_optional
    return option


def _option_text(session: Session, element: SyntaxElement, name: str, value: Any) -> str:
    if not element.words:
        is_negative = element.name.startswith("no") and name != element.name.lower()
        return element.name.lower() if value is (not is_negative) else ""
    kind = element.words[0]
    if value is not None:
        return f"{name}({value})" if kind == "passthru" else value
    if kind == "cilevel":
        return macro_text(session.settings.level)
    return element.words[1] if kind in ("real", "int", "integer") and len(element.words) > 1 else ""
