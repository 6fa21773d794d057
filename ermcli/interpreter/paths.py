"""Finds the file that a do-file means, though it was written on another machine."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from ermcli.errors import StataError


def resolve_path(name: str, directory: Path, mappings: Sequence[tuple[str, str]] = (), suffix: str = "") -> Path:
    """An absolute path. Backslashes separate folders, and a part that exists only in another letter case is found."""
    if "\0" in name:
        raise StataError(198, "invalid file specification: a file's name cannot hold a zero byte")
    text = _mapped(name.strip().replace("\\", "/"), mappings)
    if suffix and not PurePosixPath(text).suffix:
        text += suffix
    path = directory / os.path.expanduser(text)
    if os.path.exists(path):
        return path
    found = Path(path.anchor)
    for part in path.parts[1:]:
        found = found / part if os.path.exists(found / part) else found / _in_another_case(found, part)
    return found


def foreign_hint(name: str) -> str:
    """For the message about a missing file: a way out, if its path is one from another machine."""
    path = name.replace("\\", "/")
    absolute = path.startswith(("/", "~")) or path[1:3] == ":/"
    foreign = absolute and not os.path.isdir(os.path.dirname(os.path.expanduser(path)))
    return "; if the path is another machine's, redirect it with ermcli --map-path OLD=NEW" if foreign else ""


def _mapped(text: str, mappings: Sequence[tuple[str, str]]) -> str:
    parts = _parts(text)
    for old, new in sorted(mappings, key=lambda pair: -len(pair[0])):
        prefix = [part.casefold() for part in _parts(old.replace("\\", "/"))]
        if prefix and [part.casefold() for part in parts[: len(prefix)]] == prefix:
            return "/".join([new, *parts[len(prefix) :]])
    return text


def _parts(text: str) -> tuple[str, ...]:
    return PurePosixPath(text).parts


def _in_another_case(folder: Path, part: str) -> str:
    try:
        found = [name for name in os.listdir(folder) if name.casefold() == part.casefold()]
    except OSError:
        return part
    if len(found) > 1:
        raise StataError(601, f"file {part} not found; it could be {' or '.join(sorted(found))}")
    return found[0] if found else part
