"""What the tables on the screen share: a stub, a bar, and numbers flush right."""

from collections.abc import Iterable, Sequence
from itertools import repeat

from ermcli.data.formats import display_width
from ermcli.render.text import flush_right, wrapped


def cells(texts: Iterable[str], widths: Iterable[int] | int) -> str:
    """Each text flush right; one that fills its width still keeps a blank before it."""
    each = repeat(widths) if isinstance(widths, int) else widths
    return "".join(" " + flush_right(text, width - 1) for text, width in zip(texts, each, strict=False))


def line(stub: str, width: int, body: str = "") -> str:
    return f"{flush_right(stub, width)} |{body}".rstrip()


def rule(*widths: int) -> str:
    """A rule under a stub of the first width, crossing a bar before each further width."""
    return "+".join(["-" * (widths[0] + 1), *("-" * width for width in widths[1:])])


def headed(corner: str, width: int, bodies: Sequence[str]) -> list[str]:
    """Heading lines, with the corner's text wrapped beside them so that both end on the last line."""
    stubs = wrapped(corner, width, 10)
    height = max(len(stubs), len(bodies))
    stubs, bodies = ([""] * (height - len(part)) + list(part) for part in (stubs, bodies))
    return [line(stub, width, body) for stub, body in zip(stubs, bodies, strict=True)]


def widest(texts: Iterable[str], least: int = 0, most: int = 10_000) -> int:
    return min(max([least, *map(display_width, texts)]), most)


def panels(n_columns: int, per_panel: int) -> list[range]:
    """Columns in runs that fit the line."""
    per_panel = max(per_panel, 1)
    return [range(first, min(first + per_panel, n_columns)) for first in range(0, n_columns, per_panel)]
