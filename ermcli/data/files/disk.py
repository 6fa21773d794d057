"""Opening users' files: failures become Stata's errors, and a file is replaced whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ermcli.errors import StataError


@contextlib.contextmanager
def reading(path: Path | str) -> Iterator[BinaryIO]:
    try:
        with open(path, "rb") as stream:
            yield stream
    except (FileNotFoundError, NotADirectoryError):
        raise StataError(601, f"file {path} not found") from None
    except OSError as error:
        raise StataError(603, f"file {path} could not be opened: {cause_of(error)}") from None


def read_bytes(path: Path | str) -> bytes:
    with reading(path) as stream:
        return stream.read()


@contextlib.contextmanager
def replacing(path: Path | str) -> Iterator[BinaryIO]:
    """A stream whose bytes take the file's place when the block ends; after an error the old file is untouched."""
    target = Path(os.path.realpath(path))  # write through a link, as a plain open() would
    temporary = target.with_name(f".{os.urandom(6).hex()}.tmp")
    try:
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            cause = "it is read-only" if target.is_file() else "it is not an ordinary file"
            raise StataError(608, f"file {path} cannot be modified: {cause}")
        with open(temporary, "xb") as stream:
            yield stream
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except FileNotFoundError:
        raise StataError(603, f"file {path} could not be opened: its folder does not exist") from None
    except OSError as error:
        raise StataError(603, f"file {path} could not be written: {cause_of(error)}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path | str, content: bytes) -> None:
    with replacing(path) as stream:
        stream.write(content)


def cause_of(error: OSError) -> str:
    """For the end of a message, such as "permission denied"."""
    return (error.strerror or str(error)).lower()
