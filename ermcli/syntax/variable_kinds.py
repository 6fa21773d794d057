"""The kinds that name variables."""

from typing import Any

from ermcli.errors import StataError
from ermcli.syntax.kinds import Context, Kind
from ermcli.syntax.nodes import NewVariable, Term
from ermcli.syntax.varlists import check_name, parse_new_varlist, parse_varlist


class Terms(Kind):
    """A varlist left as a tuple of nodes, with whatever operators and interactions were typed."""

    usage = "varlist"
    many_words = True

    def parse(self, text: str) -> tuple[Term, ...]:
        if not text:
            raise StataError(100, "varlist required")
        return parse_varlist(text)


class Varlist(Terms):
    """A list of the full names of existing variables; with `time_series`, they may be like `L2.x`."""

    def __init__(
        self,
        *,
        min: int = 1,
        max: int | None = None,
        numeric: bool = False,
        string: bool = False,
        time_series: bool = False,
        default_all: bool = False,
    ) -> None:
        self.min, self.max, self.time_series, self.default_all = min, max, time_series, default_all
        self.holding = "numbers" if numeric else "strings" if string else ""
        self.usage = "[varlist]" if default_all or not min else "varlist"

    def parse(self, text: str) -> tuple[Term, ...]:
        if not text and (self.default_all or not self.min):
            return parse_varlist("_all") if self.default_all else ()
        return super().parse(text)

    def bind(self, parsed: tuple[Term, ...], context: Context) -> Any:
        names = context.expand_varlist(parsed, self.time_series, self.holding)
        if len(names) < self.min and (names or self.min > 1):
            raise StataError(102, f"too few variables specified: {self.min} are needed")
        if self.max is not None and len(names) > self.max:
            raise StataError(103, f"too many variables specified: {' '.join(names[:9])}")
        return names


class Varname(Varlist):
    """The full name of one existing variable."""

    many_words = False

    def __init__(self, *, numeric: bool = False, string: bool = False, time_series: bool = False) -> None:
        super().__init__(max=1, numeric=numeric, string=string, time_series=time_series)
        self.usage = "varname"

    def bind(self, parsed: tuple[Term, ...], context: Context) -> str:
        names = super().bind(parsed, context)
        if not names:
            raise StataError(111, "no variables defined")
        return names[0]


class NewVarlist(Kind):
    """A list of NewVariable. None may exist yet, unless `may_exist`."""

    usage = "newvarlist"
    many_words = True

    def __init__(self, *, may_exist: bool = False) -> None:
        self.may_exist = may_exist

    def parse(self, text: str) -> tuple[NewVariable, ...]:
        if not text:
            raise StataError(100, "the name of a new variable is required")
        variables = parse_new_varlist(text)
        for variable in variables:
            check_name(variable.name)
        return variables

    def bind(self, parsed: tuple[NewVariable, ...], context: Context) -> Any:
        if not self.may_exist:
            context.check_new_variables(parsed)
        return list(parsed)


class NewVarname(NewVarlist):
    """One NewVariable: `[type] name[:label]`."""

    usage = "[type] newvar"

    def parse(self, text: str) -> tuple[NewVariable, ...]:
        variables = super().parse(text)
        if len(variables) > 1:
            raise StataError(103, f"too many variables specified: {text}")
        return variables

    def bind(self, parsed: tuple[NewVariable, ...], context: Context) -> NewVariable:
        return super().bind(parsed, context)[0]
