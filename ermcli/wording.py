"""Counts and other numbers in messages, names and labels."""

from typing import SupportsFloat


def plural(noun: str, count: SupportsFloat) -> str:
    return noun if count == 1 else f"{noun}s"


def counted(count: SupportsFloat, noun: str) -> str:
    """Such as "1 observation" or "1,200 observations"."""
    return f"{count:,} {plural(noun, count)}"


def plain_number(value: SupportsFloat) -> str:
    """Six significant digits, or as many more as the whole part needs: a level of 1000001 is never 1e+06."""
    number = float(value)
    whole_digits = len(f"{abs(number):.0f}")
    digits = max(6, whole_digits + 1) if whole_digits <= 16 else 6  # past 16, a double's digits are not exact
    return f"{number:.{digits}g}"


def doubt_about(places: str) -> str:
    """Completes "the model ...", of data that the failed commands at these places should perhaps have changed."""
    return f"may rest on the wrong data, because {places} failed"
