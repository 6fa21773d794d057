"""char: texts attached to the dataset or to a variable."""

from collections.abc import Mapping
from dataclasses import replace

from ermcli.data.dataset import Dataset
from ermcli.data.varlists import expand_varlist, variable_name
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    ParseTree,
    Rule,
    Sequence,
    Text,
    Trait,
    Varname,
    command,
    parse_varlist,
)
from ermcli.syntax.varlists import check_name

DATASET = "_dta"


def characteristics_of(data: Dataset, owner: str) -> Mapping[str, str]:
    return data.characteristics if owner == DATASET else data[owner].characteristics


def with_characteristics(data: Dataset, owner: str, characteristics: Mapping[str, str]) -> Dataset:
    """The data with these as all of the owner's characteristics. An empty one is no characteristic."""
    kept = {name: text for name, text in characteristics.items() if text}
    if owner == DATASET:
        return replace(data, characteristics=kept, changed=True)
    return data.with_variables(replace(data[owner], characteristics=kept))


def with_characteristic(data: Dataset, owner: str, name: str, text: str) -> Dataset:
    return with_characteristics(data, owner, {**characteristics_of(data, owner), name: text})


def owner_named(data: Dataset, word: str) -> str:
    return DATASET if word in ("", DATASET) else variable_name(data, word)


def owners_named(data: Dataset, text: str) -> list[str]:
    """The dataset and variables that a list names; an empty list names them all."""
    words = text.split() or ["_all"]
    varlist = parse_varlist(" ".join(word for word in words if word != DATASET))
    names = expand_varlist(data, varlist)
    return [DATASET, *names] if DATASET in words or "_all" in words else names


def part_texts(tree: ParseTree, text: str) -> list[str]:
    return [str(part or "").strip() for part in tree.children]


@command(
    "char",
    "Set a characteristic",
    Rule("data", "characteristic", part_texts, "owner[name] [text]"),
    aliases=["char DEfine"],
    raw=True,
    traits=Trait.CHANGES_DATA,
)
def char(session: Session, call: Call) -> None:
    owner, name, text = call.arguments
    session.data = with_characteristic(
        session.data, owner_named(session.data, owner), check_name(name), Text().parse(text)
    )


@command("char List", "List characteristics", Rule("data", "characteristics", part_texts, "[owner[[name]]]"))
def char_list(session: Session, call: Call) -> None:
    owners, wanted = call.arguments
    for owner in owners_named(session.data, owners):
        found = characteristics_of(session.data, owner).items()
        session.console.print(f"  {f'{owner}[{name}]:':<30}{text}" for name, text in found if wanted in ("", name))


@command(
    "char REName",
    "Move one variable's characteristics to another",
    Sequence(Varname(), Varname()),
    traits=Trait.CHANGES_DATA,
)
def char_rename(session: Session, call: Call) -> None:
    data, (old, new) = session.data, call.arguments
    moved = {**data[new].characteristics, **data[old].characteristics}
    session.data = with_characteristics(with_characteristics(data, old, {}), new, moved)
