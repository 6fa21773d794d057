"""Patterns of text with * and ?."""

from fnmatch import fnmatchcase


def is_like(text: str, pattern: str) -> bool:
    """Brackets stand for themselves, as in var(y[id])."""
    return fnmatchcase(text, pattern.replace("[", "[[]"))
