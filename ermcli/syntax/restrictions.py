"""What a declaration says of its options together. Parsing enforces it, so `--check` and help know it too."""

from collections.abc import Iterator
from typing import Any, Protocol

from ermcli.errors import StataError
from ermcli.syntax.options import Option, Options

NOT_COMBINABLE = 184


class Parsed(Protocol):
    """What a restriction sees of a clause, which is parsed but not yet bound."""

    weight: Any

    def given(self, name: str) -> bool: ...
    def label(self, name: str) -> str: ...
    def parsed(self, name: str) -> Any: ...


class Restriction:
    """It stands in a list of options, as a group that declares none of its own."""

    def __iter__(self) -> Iterator[Option]:
        return iter(())

    def check(self, clause: Parsed) -> None:
        """Refuse the clause if it breaks the restriction."""
        raise NotImplementedError


class Exclusive(Restriction):
    """At most one of the options with these names may be typed. A handler asks `call.which` for the one that was."""

    def __init__(self, *names: str) -> None:
        self.names = tuple(name.lower() for name in names)

    def check(self, clause: Parsed) -> None:
        typed = [clause.label(name) for name in self.names if clause.given(name)]
        if len(typed) > 1:
            raise StataError(NOT_COMBINABLE, f"options {typed[0]} and {typed[1]} may not be combined")


class Needs(Restriction):
    """The option may be typed only beside one of the others."""

    def __init__(self, name: str, *others: str) -> None:
        self.name, self.others = name, others

    def check(self, clause: Parsed) -> None:
        if clause.given(self.name) and not any(map(clause.given, self.others)):
            wanted = " or ".join(map(clause.label, self.others))
            raise StataError(198, f"option {clause.label(self.name)} requires option {wanted}")


class RulesOut(Restriction):
    """The option chooses a method that has no use for these others. `weights` lists the types it takes."""

    def __init__(self, name: str, *others: str, weights: str | None = None) -> None:
        self.name, self.others, self.weights = name, others, weights

    def check(self, clause: Parsed) -> None:
        if not clause.given(self.name):
            return
        method = f"option {clause.label(self.name)}"
        if clause.weight and self.weights is not None and clause.weight.type not in self.weights.split():
            raise StataError(101, f"{clause.weight.type if self.weights else 'weight'}s not allowed with {method}")
        for other in filter(clause.given, self.others):
            raise StataError(198, f"option {clause.label(other)} not allowed with {method}")


def restrictions_in(options: Options) -> Iterator[Restriction]:
    for item in options:
        if isinstance(item, Restriction):
            yield item
        elif not isinstance(item, Option):
            yield from restrictions_in(item)
