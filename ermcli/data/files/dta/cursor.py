"""Reading a .dta file field by field, never past its end."""

import io
from typing import BinaryIO

from ermcli.data.files.dta.layout import Layout
from ermcli.data.files.text import decode_legacy


class DamageError(Exception):
    """Why the bytes are not a dataset."""


class Cursor:
    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.size = stream.seek(0, io.SEEK_END)
        stream.seek(0)
        self.layout = Layout(118)  # until the header says otherwise
        self.part = "header"  # for messages
        self.legacy_texts: list[bytes] = []  # a sample, from which to judge an old format's code page

    @property
    def remaining(self) -> int:
        return self.size - self.stream.tell()

    def take(self, count: int) -> bytes:
        if count > self.remaining:
            raise DamageError(f"it ends within its {self.part}, so it is truncated or damaged")
        return self.stream.read(count)

    def peek(self, count: int) -> bytes:
        ahead = self.stream.read(count)
        self.stream.seek(-len(ahead), io.SEEK_CUR)
        return ahead

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), self.layout.order)

    def integers(self, count: int, size: int, kind: str = "u") -> list[int]:
        raw, order = self.take(count * size), self.layout.order
        return [int.from_bytes(raw[at : at + size], order, signed=kind == "i") for at in range(0, len(raw), size)]

    def decode(self, field: bytes) -> str:
        """A field ends at its first zero byte; what follows is junk."""
        raw = field.partition(b"\0")[0]
        if self.layout.unicode:
            return raw.decode("utf-8", "surrogateescape")
        if len(self.legacy_texts) < 1000 and not raw.isascii():
            self.legacy_texts.append(raw)
        return decode_legacy(raw)

    def text(self, size: int) -> str:
        return self.decode(self.take(size))

    def texts(self, count: int, size: int) -> list[str]:
        raw = self.take(count * size)
        return [self.decode(raw[at : at + size]) for at in range(0, len(raw), size)]

    def tags(self, expected: str, part: str = "") -> None:
        """Pass over tags, which the formats before 117 do not have, into the next part of the file."""
        if self.layout.tagged and self.take(len(expected)) != expected.encode():
            raise self.damage()
        self.part = part or self.part

    def accept(self, tag: str) -> bool:
        found = self.peek(len(tag)) == tag.encode()
        if found:
            self.take(len(tag))
        return found

    def damage(self) -> DamageError:
        return DamageError(f"it is damaged in its {self.part}, near byte {self.stream.tell():,}")
