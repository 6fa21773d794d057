"""Stata's standard syntax: arguments, qualifiers and options. It serves commands, and options with suboptions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ermcli.errors import StataError
from ermcli.syntax.combinators import Optional
from ermcli.syntax.expressions import parse_expression
from ermcli.syntax.kinds import Context, Filename, Kind
from ermcli.syntax.nodes import Expression
from ermcli.syntax.numbers import RowRange, parse_row_range
from ermcli.syntax.options import Argument, Options, find_option, flattened, unknown_option
from ermcli.syntax.outline import TypedOption, outline, split_at_equals, typed_option
from ermcli.syntax.parser import ParseTree, branches
from ermcli.syntax.restrictions import Exclusive, restrictions_in

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Record = TypeVar("Record", bound="DataclassInstance")
Part = TypeVar("Part")

_WEIGHT_TYPES = {"fw": "fweight", "fr": "fweight", "po": "fweight", "pw": "pweight", "aw": "aweight", "iw": "iweight"}


class Weight(NamedTuple):
    type: str  # fweight, pweight, aweight or iweight
    expression: Expression
    assumed: bool = False  # typed as [weight=...], and so given the command's first type


def refused_qualifier(keyword: str) -> StataError:
    """The error for "if", "in" or "using" where it has no place; any other keyword opens a weight."""
    name = {"if": "if", "in": "in range", "using": "using"}.get(keyword, "weights")
    return StataError(101, f"{name} not allowed")


def weight_of(text: str, allowed: tuple[str, ...]) -> Weight:
    """The weight typed between the brackets."""
    if not allowed:
        raise refused_qualifier("weights")
    word, expression = split_at_equals(text)
    named = _WEIGHT_TYPES.get(word[:2])
    if named is not None and named not in allowed:
        raise StataError(101, f"{named}s not allowed; this command takes {', '.join(allowed)}")
    return Weight(named or allowed[0], parse_expression(expression or ""), assumed=named is None)


@dataclass(slots=True)
class Clause:
    """What a Syntax found in a text. `clause["name"]` is an option's value, or its default."""

    syntax: "Syntax"
    text: str
    arguments: Any
    options: Mapping[str, Any]  # only those typed, in the order typed
    argument_text: str = ""
    typed_options: tuple[tuple[str, TypedOption], ...] = ()  # each with its key, or "" if it is among `other_options`
    condition: Expression | None = None
    range: RowRange | None = None
    weight: Weight | None = None
    using: Any = None

    def __getitem__(self, name: str) -> Any:
        if name in self.options:
            return self.options[name]
        option = self.syntax.option_by_name[name]
        return [] if option.repeat else option.default

    def get(self, name: str, default: Any = None) -> Any:
        """The option's value if it was typed, else `default`; it need not be declared."""
        return self.options.get(name, default)

    def given(self, name: str) -> bool:
        return name in self.options

    def options_as(self, record: type[Record]) -> Record:
        """The options as a dataclass, whose fields bear their names. An option not typed has its field's default."""
        typed = {field.name: self.options[field.name] for field in fields(record) if self.given(field.name)}
        return record(**{name: tuple(value) if isinstance(value, list) else value for name, value in typed.items()})

    def which(self, *names: str) -> str | None:
        """The one that was typed among options that are declared Exclusive."""
        Exclusive(*names).check(self)  # a clause that was merged from several has not been through parsing
        return next(filter(self.given, names), None)

    def label(self, name: str) -> str:
        return self.syntax.option_by_name[name].label()

    def parsed(self, name: str) -> Any:
        """Before binding, what the option's kind made of its parentheses; None if it has none, or was not typed."""
        value = self.options.get(name, [None])[0]
        return value.value if isinstance(value, Argument) else None

    @property
    def other_options(self) -> list[TypedOption]:
        return [typed for name, typed in self.typed_options if not name]


def merged_options(clauses: Iterable[Clause | None]) -> dict[str, Any]:
    """The options typed in any of these, a later clause over an earlier."""
    return {name: value for clause in clauses if clause for name, value in clause.options.items()}


def parts_of(parsed: object, wanted: type[Part]) -> Iterator[Part]:
    """The values of this class in a clause or in what a kind has parsed, however deep they lie."""
    if isinstance(parsed, wanted):
        yield parsed
    elif isinstance(parsed, dict):
        yield from parts_of(list(parsed.values()), wanted)
    elif isinstance(parsed, tuple | list):
        for part in parsed:
            yield from parts_of(part, wanted)
    elif is_dataclass(parsed):
        yield from parts_of([getattr(parsed, field.name) for field in fields(parsed)], wanted)


class Syntax(Kind):
    """`arguments [if] [in] [using] [weight] [, options]`, giving a Clause.

    `weights` lists the types allowed, the default first. `using` is True for an optional file name, or any kind.
    With `other_options`, undeclared options are gathered instead of refused.
    """

    many_words = True

    def __init__(
        self,
        arguments: Kind | None = None,
        *,
        options: Options = (),
        if_in: bool = False,
        weights: str = "",
        using: Kind | bool = False,
        other_options: bool = False,
    ) -> None:
        self.arguments, self.if_in, self.weights = arguments, if_in, tuple(weights.split())
        self.using = Optional(Filename()) if using is True else using or None
        self.options, self.other_options = flattened(options), other_options
        self.restrictions = list(restrictions_in(options))
        self.option_by_name = {option.name: option for option in self.options}
        self.free_text = bool(arguments and arguments.free_text) and not (if_in or weights or using)
        self._required = [option for option in self.options if option.required]
        self.usage = self._usage()

    def parse(self, text: str) -> Clause:
        arguments, qualifiers, typed = outline(text, self.free_text)
        clause = Clause(self, text, None, {}, arguments)
        if qualifiers or self.using:
            self._parse_qualifiers(clause, qualifiers)
        if self.arguments is not None:
            clause.arguments = self.arguments.parse(arguments)
        elif arguments:
            raise StataError(101 if arguments[0].isalpha() else 198, f"'{arguments}' not allowed")
        if typed or self._required or clause.weight:
            self._parse_options(clause, typed)
        return clause

    def bind(self, parsed: Clause, context: Context) -> Clause:
        return Clause(*self.bound_fields(parsed, context))

    def bound_fields(self, parsed: Clause, context: Context) -> tuple[Any, ...]:
        """The fields of the bound Clause, in order."""
        arguments = self.arguments and self.arguments.bind(parsed.arguments, context)
        options = self.bind_options(parsed, context)
        using = self.using and self.using.bind(parsed.using, context)
        typed = parsed.argument_text, parsed.typed_options
        return self, parsed.text, arguments, options, *typed, parsed.condition, parsed.range, parsed.weight, using

    def bind_options(self, parsed: Clause, context: Context) -> dict[str, Any]:
        """The value of each option that was typed; a list of them for one that may be repeated."""
        options = {}
        for name, values in parsed.options.items():
            option = self.option_by_name[name]
            bound = [option.bind(value, context) for value in values]
            options[name] = bound if option.repeat else bound[0]
        return options

    def _parse_qualifiers(self, clause: Clause, qualifiers: dict[str, str]) -> None:
        for keyword, allowed in (("if", self.if_in), ("in", self.if_in), ("using", self.using)):
            if keyword in qualifiers and not allowed:
                raise refused_qualifier(keyword)
            if qualifiers.get(keyword) == "":
                raise StataError(198, f"invalid syntax: nothing follows '{keyword}'")
        if "if" in qualifiers:
            clause.condition = parse_expression(qualifiers["if"])
        if "in" in qualifiers:
            clause.range = parse_row_range(qualifiers["in"])
        if "weight" in qualifiers:
            clause.weight = weight_of(qualifiers["weight"], self.weights)
        if self.using:
            if "using" not in qualifiers and not isinstance(self.using, Optional):
                raise StataError(100, "using required")
            clause.using = self.using.parse(qualifiers.get("using", ""))

    def clause_of(self, tree: ParseTree, text: str, arguments: Any = None) -> Clause:
        """The unbound clause of the options in a tree from another grammar, one that imports the rule `option`."""
        clause = Clause(self, text, arguments, {})
        self._parse_options(clause, [typed_option(option, text) for option in branches(tree, "option")])
        return clause

    def _parse_options(self, clause: Clause, typed_options: list[TypedOption]) -> None:
        """Match these to the declared options, and put them into the clause."""
        values: dict[str, list[Any]] = {}
        matched = []
        for typed in typed_options:
            option = find_option(self.options, typed)
            if option is None:
                if not self.other_options:
                    raise unknown_option(self.options, typed)
                matched.append(("", typed))
                continue
            try:
                value = option.parse(typed)
            except StataError as error:
                if typed.argument == "":
                    continue  # name() is as good as absent, so that it may hold an empty macro
                raise StataError(error.code, f"option {option.name}(): {error}") from None
            earlier = values.get(option.name, [])
            values[option.name] = [*earlier, value] if option.repeat else [option.only_value(earlier, value)]
            matched.append((option.name, typed))
        for option in self._required:
            if option.name not in values:
                raise StataError(198, f"option {option.label()} required")
        clause.options, clause.typed_options = values, tuple(matched)
        for restriction in self.restrictions:
            restriction.check(clause)

    def _usage(self) -> str:
        parts = [self.arguments.usage] if self.arguments else []
        if isinstance(self.using, Optional):
            parts.append(f"[using {self.using.kind.usage}]")
        elif self.using:
            parts.append(f"using {self.using.usage}")
        if self.if_in:
            parts.append("[if] [in]")
        if self.weights:
            parts.append("[weight]")
        if self.options or self.other_options:
            parts.append(", options" if self._required else "[, options]")
        return " ".join(parts)


class Suboptions(Syntax):
    """Options with no comma before them, as in `legend(off rows(2))`."""

    def parse(self, text: str) -> Clause:
        return super().parse(", " + text.removeprefix(","))
