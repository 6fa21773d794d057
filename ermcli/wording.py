"""Counting in messages."""

from typing import SupportsFloat


def plural(noun: str, count: SupportsFloat) -> str:
    return noun if count == 1 else f"{noun}s"


def counted(count: SupportsFloat, noun: str) -> str:
    """Such as "1 observation" or "1,200 observations"."""
    return f"{count:,} {plural(noun, count)}"
