"""Reads the tables in options/, each of whose rows runs a command with and without an option.

== title                      starts a section, on the data of options/data.do
generate z = 1                a line that prepares the rest of its section
? list x, @ ;; display 1      the lines to try; an option goes in the place of @
    noobs | mean              each must change the outcome, in the way that tests/recorded/options/ shows
    robust ~ vce(robust)      must change it just as the other does
    =fast                     must change nothing: it names the default, or saves Stata time or memory
    !sort                     must make the lines fail, with the message that is recorded
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).resolve().parent / "options"


class Variant(NamedTuple):
    options: str
    mark: str  # "", "=" or "!"
    synonym: str


@dataclass
class Trial:
    table: str
    setup: str
    template: str
    variants: list[Variant] = field(default_factory=list)

    def lines(self, options):
        return self.template.replace("@", options, 1).replace(" ;; ", "\n")


def read_trials():
    trials = []
    for path in sorted(FOLDER.glob("*.txt")):
        setup = ""
        for line in path.read_text(encoding="utf-8").splitlines():
            if line.startswith("=="):
                setup = ""
            elif line.startswith("? "):
                trials.append(Trial(path.stem, setup, line[2:]))
            elif line.startswith(" "):
                trials[-1].variants += map(_variant, line.strip().split(" | "))
            elif line and not line.startswith("*"):
                setup += line.replace(" ;; ", "\n") + "\n"
    return trials


def _variant(text):
    options, _, synonym = text.lstrip("=!").partition(" ~ ")
    return Variant(options, text[0] if text[0] in "=!" else "", synonym)
