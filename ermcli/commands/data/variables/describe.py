"""describe, ds and lookfor: what the variables are."""

from collections.abc import Callable, Iterable

from ermcli.commands.framework.files import read_dataset
from ermcli.data.conversion import storage_size
from ermcli.data.dataset import Variable
from ermcli.data.varlists import expand_varlist
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.listing.contents import render_contents, render_names, render_variables
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Chosen,
    Exclusive,
    Flag,
    Integer,
    Keyword,
    Option,
    Optional,
    Terms,
    Trait,
    Varlist,
    Words,
    command,
)
from ermcli.syntax.varlists import is_like


@command(
    "Describe",
    "Describe the data in memory or in a file",
    Optional(Terms(), ()),
    using=True,
    options=[Flag("SImple"), Flag("Short"), Flag("Fullnames"), Flag("Numbers"), Flag("VARList")],
    traits=Trait.READS_FILES,
)
def describe(session: Session, call: Call) -> None:
    data = read_dataset(session, call.using) if call.using else session.data
    names, width = expand_varlist(data, call.arguments), session.settings.linesize - 1
    if call["simple"]:
        session.console.print(render_names(names or list(data.variables), width))
    elif not names:
        session.console.print(render_contents(data, width, call["short"], call["fullnames"], call["numbers"]))
    elif not call["short"]:
        session.console.print(["", *render_variables(data, names, width, call["fullnames"], call["numbers"])])
    session.r = Stored.of(
        N=data.n_rows,
        k=len(data.variables),
        width=sum(storage_size(variable.type) for variable in data.variables.values()),
        changed=data.changed,
        datalabel=data.label,
    )
    if call["varlist"]:
        session.r = session.r.updated(varlist=" ".join(names or data.variables), sortlist=" ".join(data.sorted_by))


_PROPERTIES: dict[str, Callable[[Variable], Iterable[str]]] = {
    "type": lambda v: [v.type, "string" if v.is_string else "numeric", *(["str#"] if v.type[3:].isdecimal() else [])],
    "format": lambda v: [v.format],
    "varlabel": lambda v: [v.label],
    "vallabel": lambda v: [v.value_label],
    "char": lambda v: v.characteristics,
}
_PROPERTY = Keyword(dict.fromkeys(["Type", "Format", "VARLabel", "VALlabel", "Char"], Words()))
_TYPE_WORDS = {"str": "string", "num": "numeric"}


@command(
    "ds",
    "List the names of variables, or of those with some property",
    Varlist(default_all=True),
    options=[
        Flag("Alpha"),
        Flag("Detail"),
        Flag("INSEnsitive"),
        Option("has", _PROPERTY),
        Option("not", _PROPERTY, bare=True),
        Option("Varwidth", Integer(5, 32), default=12),
        Option("skip", Integer(1, 10), default=2),
        Option("indent", Integer(0, 244), default=0),
        Exclusive("has", "not"),
    ],
)
def ds(session: Session, call: Call) -> None:
    data, names, width = session.data, list(dict.fromkeys(call.arguments)), session.settings.linesize - 1
    if call["not"] is True:
        names = [name for name in data.variables if name not in names]
    elif wanted := call["has"] or call["not"]:
        names = [name for name in names if _has(data[name], wanted, call["insensitive"]) == call.given("has")]
    if call["alpha"]:
        names.sort()
    if call["detail"] and names:
        session.console.print(["", *render_variables(data, names, width)])
    else:
        lines = render_names(names, width - call["indent"], call["varwidth"], call["skip"])
        session.console.print(" " * call["indent"] + line for line in lines)
    session.r = Stored.of(varlist=" ".join(names))


def _has(variable: Variable, wanted: Chosen, any_case: bool) -> bool:
    patterns = wanted.value or ["?*"]
    if wanted.keyword == "type":
        patterns = [_type_pattern(word) for word in patterns]
    fold: Callable[[str], str] = str.lower if any_case else str
    texts = _PROPERTIES[wanted.keyword](variable)
    return any(is_like(fold(text), fold(pattern)) for text in texts for pattern in patterns)


def _type_pattern(word: str) -> str:
    if word.isdecimal():
        return f"str{word}"
    full = _TYPE_WORDS.get(word[:3], "")
    if full.startswith(word):
        return full
    if word in ("byte", "int", "long", "float", "double", "strL", "str#") or word.removeprefix("str").isdecimal():
        return word
    raise StataError(198, f"invalid variable type {word}")


@command("lookfor", "Find variables by words in their names or labels", Words())
def lookfor(session: Session, call: Call) -> None:
    if not call.arguments:
        raise StataError(198, "nothing to look for")
    data, sought = session.data, [word.lower() for word in call.arguments]
    names = [name for name, v in data.variables.items() if any(word in f"{name}\n{v.label}".lower() for word in sought)]
    if names:
        session.console.print(["", *render_variables(data, names, session.settings.linesize - 1)])
    session.r = Stored.of(varlist=" ".join(names))
