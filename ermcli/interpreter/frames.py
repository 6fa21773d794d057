"""What belongs to one running do-file or program."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.results import Stored
from ermcli.syntax import Command
from ermcli.syntax.blocks import Block

DEEPEST_FRAMES = 64


@dataclass
class Frame:
    locals: dict[str, str] = field(default_factory=dict)
    preserved: Dataset | None = None
    returned: Stored | None = None  # in an r-class program, what `return` has gathered
    cleanups: list[Callable[[], None]] = field(default_factory=list)  # they drop its temporary objects
    is_program: bool = False
    by: tuple[str, ...] = ()  # with `group`, how a byable program was called
    group: slice | None = None
    last_condition: bool | None = None  # of the `if` just run, for `else`
    repeats: bool = False  # set by `while`, to have its line expanded and run again


@dataclass(frozen=True)
class Program:
    command: Command  # runs it
    body: Block
    heading: str  # the `program` line, with which another session can define it
    hides_groups: bool = False  # under by, no heading names each group
    properties: str = ""  # the words of properties(), for the macro function of that name


def check_depth(frames: list[Frame]) -> None:
    if len(frames) > DEEPEST_FRAMES:
        raise StataError(1000, f"system limit exceeded: do-files and programs nest at most {DEEPEST_FRAMES} deep")
