"""label and numlabel: the labels of the dataset, its variables and their values."""

from collections.abc import Mapping
from dataclasses import replace

from ermcli.commands.framework.files import target
from ermcli.data.dataset import LONGEST_LABEL, Dataset, Variable
from ermcli.data.files.disk import write_bytes
from ermcli.data.formats import parse_format
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.errors import StataError, suggestion
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING, missing_name
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Choice,
    Either,
    Exclusive,
    Filename,
    Flag,
    Name,
    Names,
    Option,
    Optional,
    ParseTree,
    Rule,
    Sequence,
    Text,
    Trait,
    Varlist,
    Varname,
    command,
    unquoted,
)
from ermcli.syntax.numbers import parse_number
from ermcli.syntax.varlists import check_name

_LABEL_NAMES = Optional(Names(), ["_all"])


@command(
    "LAbel DAta",
    "Label the dataset",
    Text(),
    raw=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS | Trait.KEEPS_VALUES,
)
def label_data(session: Session, call: Call) -> None:
    session.data = replace(session.data, label=_within_limit(session, call.arguments), changed=True)


@command(
    "LAbel VARiable",
    "Label a variable",
    Sequence(Varname(), Text()),
    raw=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS | Trait.KEEPS_VALUES,
)
def label_variable(session: Session, call: Call) -> None:
    name, text = call.arguments
    session.data = session.data.with_variables(replace(session.data[name], label=_within_limit(session, text)))


def _within_limit(session: Session, text: str) -> str:
    if len(text) > LONGEST_LABEL:
        session.console.print(f"note: label truncated to {LONGEST_LABEL} characters")
    return text[:LONGEST_LABEL]


def _definition(tree: ParseTree, text: str) -> tuple[str, dict[float, str]]:
    name, *words = map(str, tree.children)
    entries = {label_code(word): unquoted(label) for word, label in zip(words[::2], words[1::2], strict=False)}
    if len(words) % 2 or not words:
        raise StataError(198, "invalid syntax: each value needs a label, in quotes if it has blanks")
    return check_name(name), entries


def label_code(word: str) -> float:
    """A value that may be labelled: a whole number that a long holds, or .a to .z."""
    code, long = parse_number(word), NUMERIC_TYPES["long"]
    if code is None:
        raise StataError(
            198, f"invalid syntax: '{word}' found where a value expected; a label with blanks needs quotes"
        )
    if code <= MISSING and not (code.is_integer() and long.lowest <= code < long.missing):
        raise StataError(198, f"may not label {word}")
    return code


@command(
    "LAbel DEfine",
    "Define or change a value label",
    Rule("data", "label_definition", _definition, 'name # "label" ...'),
    options=[Flag("Add"), Flag("MODify"), Flag("replace"), Flag("nofix")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS | Trait.KEEPS_VALUES,
)
def label_define(session: Session, call: Call) -> None:
    name, entries = call.arguments
    old = {} if call["replace"] else session.data.value_labels.get(name, {})
    if old and not (call["add"] or call["modify"]):
        raise StataError(110, f"label {name} already defined")
    if not call["modify"] and any(old.get(code, text) != text for code, text in entries.items()):
        raise StataError(180, f"invalid attempt to modify label {name}; use option modify")
    table = {code: text for code, text in {**old, **entries}.items() if text or not call["modify"]}
    data = session.data.with_value_label(name, table)
    users = [] if call["nofix"] else [variable for variable in data.variables.values() if variable.value_label == name]
    session.data = data.with_variables(*(fitted_to_labels(variable, table) for variable in users))


@command(
    "LAbel VALues",
    "Attach a value label to variables, or detach it",
    Either(Sequence(Varlist(), Either(Choice("."), Name())), Sequence(Varlist(), Optional(Name(), "."))),
    options=[Flag("nofix")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS | Trait.KEEPS_VALUES,
)
def label_values(session: Session, call: Call) -> None:
    data, (names, label) = session.data, call.arguments
    label = label.strip(".")
    strings = [name for name in names if data[name].is_string]
    if strings and label:
        raise StataError(181, f"may not label strings: {strings[0]} is a string variable")
    table = {} if call["nofix"] else data.value_labels.get(label, {})
    session.data = data.with_variables(*(fitted_to_labels(replace(data[n], value_label=label), table) for n in names))


def fitted_to_labels(variable: Variable, table: Mapping[float, str]) -> Variable:
    """The variable with a format wide enough for the longest label."""
    form, width = parse_format(variable.format), min(max(map(len, table.values()), default=0), 244)
    if form.kind not in ("g", "f") or width <= form.width:
        return variable
    return replace(variable, format=variable.format.replace(str(form.width), str(width), 1))


@command("LAbel DIr", "List the names of the value labels")
def label_dir(session: Session, call: Call) -> None:
    names = list(reversed(list(session.data.value_labels)))
    session.console.print(names)
    session.r = Stored.of(names=" ".join(names))


@command("LAbel List", "List value labels", _LABEL_NAMES)
def label_list(session: Session, call: Call) -> None:
    session.r = Stored()
    for name, table in _tables(session.data, call.arguments).items():
        session.console.print([f"{name}:", *(f"{_code_text(code):>12} {table[code]}" for code in sorted(table))])
        numbers = [code for code in table if code < MISSING]
        lowest, highest = min(numbers, default=MISSING), max(numbers, default=MISSING)
        session.r = Stored.of(k=len(table), hasemiss=len(numbers) < len(table), max=highest, min=lowest)


@command(
    "LAbel copy",
    "Copy a value label",
    Sequence(Name(), Name()),
    options=[Flag("replace")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def label_copy(session: Session, call: Call) -> None:
    old, new = call.arguments
    if new in session.data.value_labels and not call["replace"]:
        raise StataError(110, f"label {new} already defined")
    session.data = session.data.with_value_label(new, _table(session.data, old))


@command("LAbel drop", "Delete value labels", Names(), traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES)
def label_drop(session: Session, call: Call) -> None:
    dropped = _tables(session.data, call.arguments)
    kept = {name: table for name, table in session.data.value_labels.items() if name not in dropped}
    session.data = replace(session.data, value_labels=kept, changed=session.data.changed or bool(dropped))


@command(
    "LAbel SAve",
    "Write value labels as a do-file",
    _LABEL_NAMES,
    using=Filename(),
    options=[Flag("replace")],
    traits=Trait.WRITES_FILES,
)
def label_save(session: Session, call: Call) -> None:
    lines = [
        f'label define {name} {_code_text(code)} `"{_unexpandable(table[code])}"\', modify\n'
        for name, table in _tables(session.data, call.arguments).items()
        for code in sorted(table)
    ]
    with target(session, call.using, ".do", call["replace"]) as path:
        write_bytes(path, "".join(lines).encode("utf-8", "surrogateescape"))


@command(
    "numlabel",
    "Put the values before the texts of value labels, or take them away",
    _LABEL_NAMES,
    options=[
        Flag("Add"),
        Flag("Remove"),
        Option("Mask", Text(), default="#. "),
        Flag("force"),
        Exclusive("add", "remove"),
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def numlabel(session: Session, call: Call) -> None:
    if call.which("add", "remove") is None:
        raise StataError(198, "option add or remove required")
    if "#" not in call["mask"]:
        raise StataError(198, "mask() must contain #")
    for name, table in _tables(session.data, call.arguments).items():
        prefixes = {code: call["mask"].replace("#", _code_text(code)) for code in table}
        if call["remove"]:
            table = {code: text.removeprefix(prefixes[code]) for code, text in table.items()}
        elif call["force"] or not any(text.startswith(prefixes[code]) for code, text in table.items()):
            table = {code: prefixes[code] + text for code, text in table.items()}
        session.data = session.data.with_value_label(name, table)


def _tables(data: Dataset, names: list[str]) -> dict[str, Mapping[float, str]]:
    return {name: _table(data, name) for name in (reversed(list(data.value_labels)) if names == ["_all"] else names)}


def _table(data: Dataset, name: str) -> Mapping[float, str]:
    if name not in data.value_labels:
        raise StataError(111, f"value label {name} not found{suggestion(name, data.value_labels)}")
    return data.value_labels[name]


def _code_text(code: float) -> str:
    return str(int(code)) if code < MISSING else missing_name(code)


def _unexpandable(text: str) -> str:
    """The text as a do-file must hold it, on one line and with nothing that reads as a macro."""
    return " ".join(text.replace("$", "\\$").replace("`", "\\`").splitlines())
