"""What a run under --keep-going knows to be absent, or doubtful, because a command failed."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from ermcli.data.dataset import Dataset
from ermcli.errors import FailedLine, NotRun, StataError

Doubts = tuple[str, ...]  # the places of the failed lines that may have changed some data


@dataclass
class Absences:
    errors: list[StataError] = field(default_factory=list)  # in the order met
    times_failed: Counter[str] = field(default_factory=Counter)  # by place
    names: dict[str, FailedLine] = field(default_factory=dict)  # of variables, scalars and matrices
    files: dict[Path, tuple[str, FailedLine]] = field(default_factory=dict)  # as typed, so perhaps with no suffix
    macros: dict[str, FailedLine] = field(default_factory=dict)  # by the mark that stands in place of the value
    condition: FailedLine | None = None  # the `if` that could not be decided, which an `else` may follow

    doubts: Doubts = ()  # about the data in memory
    preserved_doubts: list[tuple[Dataset, Doubts]] = field(default_factory=list)  # what `restore` brings back
    file_doubts: dict[Path, Doubts] = field(default_factory=dict)  # about datasets that were saved
    paths: list[Path] = field(default_factory=list)  # those that the running command has named
    stores_absent_estimates: bool = False

    def file_key(self, path: Path) -> Path | None:
        """The entry of `files` that this path answers to."""
        return next((key for key in (path, path.with_suffix("")) if key in self.files), None) if path.name else None

    def check_file(self, path: Path) -> None:
        if key := self.file_key(path):
            name, failure = self.files[key]
            raise NotRun(601, f"the file {name}", failure)
