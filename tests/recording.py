"""Comparing output with what was recorded."""

import re

import pytest

from ermcli.normal import notice

_NUMBER = re.compile(r"(-?\d*\.\d+(?:e[-+]\d+)?)")
_CLOCK = re.compile(r" ?\d+ [A-Z][a-z]{2} \d{4},? \d\d:\d\d(:\d\d)?")


def steady(output):
    """Without what differs from run to run: the time of day, and the word that kernels are being compiled."""
    return _CLOCK.sub("<time>", output).replace(f"{notice.message()}\n", "")


def same_but_for_rounding(output, recorded):
    ours, theirs = _NUMBER.split(output), _NUMBER.split(recorded)
    words = [[piece.strip(" ") for piece in pieces[::2]] for pieces in (ours, theirs)]
    numbers = [list(map(float, pieces[1::2])) for pieces in (ours, theirs)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=1e-5, abs=1e-7)
