"""Rows and columns of a matrix, found by their names."""

import re
from collections.abc import Sequence

from ermcli.results import Stripe

_BASE_OR_OMITTED = re.compile(r"(?:(?<=\d)(?:bn|b|o)+(?=[A-Z\d]*\.)|(?<![\w.])(?:o|c|co)\.)")


def stripe_of(text: str) -> Stripe:
    """Read `name`, `equation:name`, `equation:` or `/name`. The equation `_` is none."""
    equation, colon, name = text.partition(":")
    if colon:
        return Stripe("" if equation == "_" else equation, name)
    return Stripe("/", text[1:]) if text.startswith("/") else Stripe("", text)


def find_stripes(stripes: Sequence[Stripe], text: str) -> list[int]:
    """The positions of `name` in any equation, of `equation:name`, or of the whole of `equation:`."""
    wanted = stripe_of(text.strip())
    any_equation = not wanted.equation and ":" not in text
    inside = [at for at, stripe in enumerate(stripes) if any_equation or stripe.equation == wanted.equation]
    if not wanted.name:
        return [] if any_equation else inside
    exact = [at for at in inside if stripes[at].name == wanted.name]
    return exact or [at for at in inside if _unmarked(stripes[at].name) == _unmarked(wanted.name)]


def _unmarked(name: str) -> str:
    """`1b.g#co.x` as `1.g#x`: a term is the same whether or not it is marked as base, omitted or continuous."""
    return _BASE_OR_OMITTED.sub("", name)
