"""outfile: writing the data as text that infile reads."""

from collections.abc import Iterator

from ermcli.commands.data.files.transfer import selection
from ermcli.commands.framework.files import REPLACE, target
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.disk import write_bytes
from ermcli.data.formats import figure_text, format_value, parse_format
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import (
    Call,
    Exclusive,
    Filename,
    Flag,
    Optional,
    Terms,
    Trait,
    command,
)

_WIDEST_LINE = 80
_SEPARATORS = {"comma": ",", "runtogether": ""}


@command(
    "OUtfile",
    "Write the data as text that infile reads",
    Optional(Terms(), ()),
    if_in=True,
    using=Filename(),
    options=[
        REPLACE,
        Flag("Comma", help="commas between the values"),
        Flag("Dictionary", help="a dictionary before the values"),
        Flag("NOLabel", help="numbers in place of value labels"),
        Flag("NOQuote", help="no quotes around texts"),
        Flag("Wide", help="one line for each observation, however long"),
        Flag("RUNtogether", help="nothing between the values"),
        Flag("Missing", help="with comma, write missing values as they are shown"),
        Exclusive("comma", "dictionary", "runtogether"),
    ],
    traits=Trait.WRITES_FILES,
)
def outfile(session: Session, call: Call) -> None:
    style = call.which("comma", "dictionary", "runtogether")
    data = selection(session, call, call.arguments)
    if not data.variables:
        raise StataError(102, "too few variables specified: there are no data in memory")
    columns = [_written(data, variable, call) for variable in data.variables.values()]
    lines = list(_dictionary_lines(data)) if style == "dictionary" else []
    for values in zip(*columns, strict=True):
        if style or call["wide"]:
            lines.append(_SEPARATORS.get(style or "", "  ").join(values))
        else:
            lines += _folded(values)
    with target(session, call.using, ".dct" if style == "dictionary" else ".raw", call["replace"]) as path:
        write_bytes(path, "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape"))


def _written(data: Dataset, variable: Variable, call: Call) -> list[str]:
    """The variable's values as text, padded to one width unless commas separate them."""
    labels = {} if call["nolabel"] else data.labels_of(variable.name)
    has_commas = parse_format(variable.format).commas  # between thousands, which infile would take for separators
    number_format = variable.format.removesuffix("c") if has_commas else variable.format

    def quoted(text: str) -> str:
        if call["noquote"] or call["runtogether"]:
            return text
        return f'`"{text}"\'' if '"' in text else f'"{text}"'

    def text_of(value: float | str) -> str:
        if isinstance(value, str):
            return quoted(value)
        if value in labels:
            return quoted(labels[value])
        if value >= MISSING and call["comma"] and not call["missing"]:
            return ""
        shown = figure_text(value, number_format)
        return quoted(shown) if " " in shown or "," in shown else shown

    texts = [text_of(value) for value in variable.strings_or_doubles().tolist()]
    if call["comma"]:
        return texts
    width = max(len(format_value("" if variable.is_string else 0.0, variable.format)), *map(len, texts), 0)
    return [text.ljust(width) if variable.is_string else text.rjust(width) for text in texts]


def _folded(values: tuple[str, ...]) -> list[str]:
    lines = [values[0]]
    for value in values[1:]:
        if len(lines[-1]) + 2 + len(value) > _WIDEST_LINE:
            lines.append(value)
        else:
            lines[-1] += f"  {value}"
    return lines


def _dictionary_lines(data: Dataset) -> Iterator[str]:
    yield "dictionary {"
    for variable in data.variables.values():
        name = f"{variable.name}:{variable.value_label}" if variable.value_label else variable.name
        label = '"' + variable.label.replace('"', "'") + '"' if variable.label else ""
        yield f"    {variable.type:<8}{name}  {label}".rstrip()
    yield "}"
