"""What a run under --keep-going knows to be absent, or doubtful, because a command failed."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ermcli.data.dataset import Dataset
from ermcli.data.varlists import matching_names
from ermcli.errors import FailedLine, NotRun, StataError
from ermcli.syntax.nodes import Run, VarlistNode, plain_terms

Doubts = tuple[str, ...]  # the places of the failed lines that may have changed some data

_MACRO_MARK = re.compile("\ue000\\d+\ue001")  # the value of an absent macro; these characters are for private use


@dataclass
class Absences:
    errors: list[StataError] = field(default_factory=list)  # in the order met
    times_failed: Counter[str] = field(default_factory=Counter)  # by place
    names: dict[str, FailedLine] = field(default_factory=dict)  # of variables, scalars and matrices
    earlier_variables: dict[str, set[str]] = field(default_factory=dict)  # those before each absent one
    files: dict[Path, tuple[str, FailedLine]] = field(default_factory=dict)  # as typed, so perhaps with no suffix
    macros: dict[str, FailedLine] = field(default_factory=dict)  # by the mark that stands in place of the value
    graphs: dict[str, FailedLine] = field(default_factory=dict)  # by name; "" is the current graph
    condition: FailedLine | None = None  # the `if` that could not be decided, which an `else` may follow
    draws: FailedLine | None = None  # since the last seed, the first line that should have moved the random stream

    doubts: Doubts = ()  # about the data in memory
    preserved_doubts: list[tuple[Dataset, Doubts]] = field(default_factory=list)  # what `restore` brings back
    file_doubts: dict[Path, Doubts] = field(default_factory=dict)  # about datasets that were saved
    paths: list[Path] = field(default_factory=list)  # those that the running command has named
    stores_absent_estimates: bool = False  # while true, `estimates store` takes the mark of a failed fit

    def new_macro_mark(self, failure: FailedLine) -> str:
        """The value of an absent macro. It passes into every line, and so every other macro, that uses it."""
        mark = f"\ue000{len(self.macros)}\ue001"
        self.macros[mark] = failure
        return mark

    def absent_macro_in(self, text: str) -> NotRun | None:
        mark = _MACRO_MARK.search(text)
        return mark and NotRun(111, "a macro", self.macros[mark[0]])

    def check_ranges(self, data: Dataset, terms: Iterable[VarlistNode]) -> None:
        """Refuse a range that starts before the place of an absent variable and ends after it."""
        ranges = [plain for term in terms for plain in plain_terms(term) if isinstance(plain, Run)]
        for names in (matching_names(data, one) for one in ranges):
            for name, earlier in self.earlier_variables.items():
                if name not in data and names[0] in earlier and names[-1] not in earlier:
                    raise NotRun(111, name, self.names[name])

    def file_key(self, path: Path) -> Path | None:
        """The entry of `files` that this path answers to."""
        if not path.name:
            return None
        return next((key for key in (path, path.with_suffix("")) if key in self.files), None)

    def check_file(self, path: Path) -> None:
        if key := self.file_key(path):
            name, failure = self.files[key]
            raise NotRun(601, f"the file {name}", failure)

    def check_graph(self, name: str) -> None:
        if name in self.graphs:
            raise NotRun(111, f"the graph {name}".strip(), self.graphs[name])

    def forget_graph(self, name: str) -> None:
        """A graph of this name has been made, and is the current one."""
        self.graphs.pop(name, None)
        self.graphs.pop("", None)
