"""postfile: a dataset built a row at a time, beside the data in memory."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ermcli.commands.framework.variables import new_variable
from ermcli.data.dataset import Dataset
from ermcli.data.files.dta import write_dta
from ermcli.data.varlists import check_new_variables
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    Choice,
    Expression,
    Filename,
    Flag,
    Integer,
    Kind,
    Name,
    NewVariable,
    NewVarlist,
    Option,
    Sequence,
    Trait,
    command,
    parse_expression,
)
from ermcli.syntax.outline import pieces


@dataclass
class PostFile:
    path: Path
    variables: list[NewVariable]
    every: int | None  # rows between saves
    rows: list[list[float | str]] = field(default_factory=list)

    def save(self) -> None:
        columns = [
            new_variable(new, np.array([row[at] for row in self.rows], object if _is_string(new) else float), "float")
            for at, new in enumerate(self.variables)
        ]
        write_dta(Dataset.of(columns), self.path)


class PostFiles(dict[str, PostFile]):
    pass


class PostedRow(Kind):
    usage = "name (exp) (exp) ..."

    def parse(self, text: str) -> tuple[str, tuple[Expression, ...]]:
        name, *values = pieces(text) or [""]
        if not all(value.startswith("(") for value in values):
            raise StataError(198, "invalid syntax: post needs parentheses around each expression")
        return Name().parse(name), tuple(map(parse_expression, values))


@command(
    "postfile",
    "Start a dataset to which rows are posted",
    Sequence(Name(), NewVarlist(may_exist=True)),
    using=Filename(),
    options=[Flag("replace"), Option("EVery", Integer(1))],
    traits=Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def postfile(session: Session, call: Call) -> None:
    name, variables = call.arguments
    if name in session.state(PostFiles):
        raise StataError(110, f"post {name} already exists")
    check_new_variables(Dataset(), variables)
    path = session.resolve_path(call.using, ".dta")
    if os.path.exists(path) and not call["replace"]:
        raise StataError(602, f"file {call.using} already exists")
    typed = [new._replace(type=new.type or session.settings.type) for new in variables]
    posted = PostFile(path, typed, call["every"])
    posted.save()  # a file that cannot be written is better known before the work than after
    session.state(PostFiles)[name] = posted


@command("post", "Add a row to a postfile", PostedRow(), raw=True, traits=Trait.CHANGES_SESSION)
def post(session: Session, call: Call) -> None:
    name, expressions = call.arguments
    posted = _named(session, name)
    if len(expressions) != len(posted.variables):
        raise StataError(198, f"post: {len(posted.variables)} expressions expected and {len(expressions)} found")
    row = [session.scalar(expression) for expression in expressions]
    for new, value in zip(posted.variables, row, strict=True):
        if isinstance(value, str) != _is_string(new):
            raise StataError(109, f"type mismatch: {new.name} is of type {new.type}")
    posted.rows.append(row)
    if posted.every and len(posted.rows) % posted.every == 0:
        posted.save()


@command("postclose", "Save and close a postfile", Name(), traits=Trait.WRITES_FILES | Trait.CHANGES_SESSION)
def postclose(session: Session, call: Call) -> None:
    _named(session, call.arguments).save()
    del session.state(PostFiles)[call.arguments]


@command("postutil", "Forget the open postfiles", Choice("clear"), traits=Trait.CHANGES_SESSION)
def postutil(session: Session, call: Call) -> None:
    session.state(PostFiles).clear()


def _named(session: Session, name: str) -> PostFile:
    if name not in session.state(PostFiles):
        raise StataError(111, f"post {name} not found")
    return session.state(PostFiles)[name]


def _is_string(variable: NewVariable) -> bool:
    return (variable.type or "").startswith("str")
