"""The zip archive of XML parts that an .xlsx file is (ECMA-376). A part that is never opened is saved byte for byte."""

import io
import posixpath
import zipfile
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import unquote

from lxml import etree

Element: TypeAlias = Any  # lxml has no type annotations

SPREADSHEET = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_TYPES = "[Content_Types].xml"
_EMPTY = f"""<Types xmlns="{_PACKAGE}/content-types"><Default Extension="xml" ContentType="application/xml"/>\
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/></Types>"""


class Link(NamedTuple):
    """A relationship from one part to another."""

    key: str
    kind: str  # such as "worksheet"
    part: str


class Package:
    """Parts are named by their paths in the archive, and the package itself by ""."""

    def __init__(self, raw: bytes | None = None) -> None:
        self._opened: dict[str, Element] = {}
        self.parts = {_TYPES: _EMPTY.encode()}
        if raw is not None:
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                self.parts = {name: archive.read(name) for name in archive.namelist()}

    def read(self, part: str) -> Element:
        """The part's XML, to look at."""
        if part in self._opened:
            return self._opened[part]
        return etree.fromstring(self.parts[part], etree.XMLParser(resolve_entities=False, huge_tree=True))

    def open(self, part: str) -> Element:
        """The part's XML, to change."""
        self._opened[part] = self.read(part)
        return self._opened[part]

    def links(self, source: str, kind: str = "") -> Iterator[Link]:
        if _links_part(source) not in self.parts:
            return
        for link in self.read(_links_part(source)).iterfind("{*}Relationship"):
            found = link.get("Type").rpartition("/")[2]
            if kind in ("", found):
                path = posixpath.join("/", posixpath.dirname(source), unquote(link.get("Target")))
                yield Link(link.get("Id"), found, posixpath.normpath(path).lstrip("/"))

    def add(self, source: str, kind: str, part: str, content_type: str, xml: str) -> Link:
        self.parts[part] = xml.encode()
        types = self.open(_TYPES)
        etree.SubElement(types, f"{{{_PACKAGE}/content-types}}Override", PartName=f"/{part}", ContentType=content_type)
        self.parts.setdefault(_links_part(source), f'<Relationships xmlns="{_PACKAGE}/relationships"/>'.encode())
        taken = {link.key for link in self.links(source)}
        key = next(f"rId{number}" for number in count(1) if f"rId{number}" not in taken)
        target = posixpath.relpath(f"/{part}", f"/{posixpath.dirname(source)}")
        attributes = {"Id": key, "Type": f"{RELATIONS}/{kind}", "Target": target}
        etree.SubElement(self.open(_links_part(source)), f"{{{_PACKAGE}/relationships}}Relationship", attributes)
        return Link(key, kind, part)

    def remove(self, source: str, link: Link) -> None:
        self.parts.pop(link.part, None)
        for part, attribute, value in ((_links_part(source), "Id", link.key), (_TYPES, "PartName", f"/{link.part}")):
            entries = self.open(part)
            entries[:] = [entry for entry in entries if entry.get(attribute) != value]

    def to_bytes(self) -> bytes:
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in self.parts.items():
                if name in self._opened:
                    content = etree.tostring(self._opened[name], encoding="UTF-8", standalone=True)
                archive.writestr(name, content)
        return stream.getvalue()


def _links_part(source: str) -> str:
    folder, name = posixpath.split(source)
    return posixpath.join(folder, "_rels", f"{name}.rels")


def tag(name: str) -> str:
    return f"{{{SPREADSHEET}}}{name}"


def append(parent: Element, name: str, /, **attributes: str) -> Element:
    return etree.SubElement(parent, tag(name), attributes)


def child(parent: Element, name: str, order: Sequence[str]) -> Element:
    """The child of this name, made if it is absent. `order` is that of the schema, at least up to `name`."""
    found = parent.find(tag(name))
    if found is None:
        earlier = set(map(tag, order[: order.index(name)]))
        position = max((at + 1 for at, sibling in enumerate(parent) if sibling.tag in earlier), default=0)
        found = append(parent, name)
        parent.insert(position, found)
    return found
