"""How cells look. A cell holds the number of a style, and the workbook's one list of styles only ever grows."""

from copy import deepcopy
from dataclasses import dataclass

from lxml import etree

from ermcli.data.files.excel.cells import xml_text
from ermcli.data.files.excel.package import SPREADSHEET, Element, append, child, tag

PLAIN_STYLES = f"""<styleSheet xmlns="{SPREADSHEET}">\
<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>\
<fills count="2"><fill><patternFill patternType="none"/></fill>\
<fill><patternFill patternType="gray125"/></fill></fills>\
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>\
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>\
<cellXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/></cellXfs>\
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>"""
LINE_STYLES = (
    *("none", "hair", "thin", "medium", "thick", "double", "dotted", "dashed", "mediumDashed"),
    *("dashDot", "mediumDashDot", "dashDotDot", "mediumDashDotDot", "slantDashDot"),
)
_LISTS = ("numFmts", "fonts", "fills", "borders", "cellStyleXfs", "cellXfs")
_FONT = ("b", "i", "strike", "condense", "extend", "outline", "shadow", "u", "vertAlign", "sz", "color", "name")
_SIDES = ("start", "end", "left", "right", "top", "bottom")
_BUILT_IN_FORMATS = {"General": 0, "0": 1, "0.00": 2, "#,##0": 3, "#,##0.00": 4, "0%": 9, "0.00%": 10, "@": 49}
_FIRST_CUSTOM_FORMAT = 164


@dataclass(frozen=True)
class CellFormat:
    """Changes to a cell's look. What is left false or empty stays as it was."""

    font: str = ""
    size: float = 0
    bold: bool = False
    italic: bool = False
    underline: bool = False
    horizontal: str = ""  # "left", "center" or "right"
    vertical: str = ""  # "top", "center" or "bottom"
    indent: int = 0
    wrap: bool = False
    borders: tuple[tuple[str, str], ...] = ()  # a side, and one of LINE_STYLES
    number_format: str = ""
    stays_text: bool = False  # even once it is edited, as if typed after an apostrophe
    colour: str = ""  # of the text, as RRGGBB
    fill: str = ""
    rotation: int = 0  # in degrees


class CellStyles:
    def __init__(self, root: Element) -> None:
        self._root = root
        self._derived: dict[tuple[int, CellFormat], int] = {}

    def changed(self, number: int, changes: CellFormat) -> int:
        """The number of the style that is style `number` with these changes."""
        if (number, changes) not in self._derived:
            style = self._copy("cellXfs", number)
            self._set_font(style, changes)
            self._set_borders(style, changes)
            self._set_fill(style, changes)
            _set_alignment(style, changes)
            if changes.number_format:
                style.attrib.update({"numFmtId": self._format_number(changes.number_format), "applyNumberFormat": "1"})
            if changes.stays_text:
                style.set("quotePrefix", "1")
            self._derived[number, changes] = self._listed("cellXfs", style)
        return self._derived[number, changes]

    def _set_font(self, style: Element, changes: CellFormat) -> None:
        wanted = {
            "b": changes.bold and "1",
            "i": changes.italic and "1",
            "u": changes.underline and "single",
            "sz": changes.size and f"{changes.size:g}",
            "name": changes.font,
        }
        if not any(wanted.values()) and not changes.colour:
            return
        font = self._copy("fonts", int(style.get("fontId", 0)))
        for name in filter(wanted.get, wanted):
            child(font, name, _FONT).set("val", wanted[name])
        if changes.colour:
            etree.strip_elements(font, tag("color"))
            child(font, "color", _FONT).set("rgb", "FF" + changes.colour)
        if changes.font:
            etree.strip_elements(font, tag("scheme"))  # the theme's typeface would overrule ours
        style.attrib.update({"fontId": str(self._listed("fonts", font)), "applyFont": "1"})

    def _set_fill(self, style: Element, changes: CellFormat) -> None:
        if changes.fill:
            fill = self._copy("fills", 0)
            fill.clear()
            append(append(fill, "patternFill", patternType="solid"), "fgColor", rgb="FF" + changes.fill)
            style.attrib.update({"fillId": str(self._listed("fills", fill)), "applyFill": "1"})

    def _set_borders(self, style: Element, changes: CellFormat) -> None:
        if not changes.borders:
            return
        border = self._copy("borders", int(style.get("borderId", 0)))
        for side, line in changes.borders:
            child(border, side, _SIDES).set("style", line)
        style.attrib.update({"borderId": str(self._listed("borders", border)), "applyBorder": "1"})

    def _format_number(self, code: str) -> str:
        if code in _BUILT_IN_FORMATS:
            return str(_BUILT_IN_FORMATS[code])
        formats, code = child(self._root, "numFmts", _LISTS), xml_text(code)
        known = {entry.get("formatCode"): entry.get("numFmtId") for entry in formats}
        if code not in known:
            used = (int(entry.get("numFmtId")) for entry in self._root.iter(tag("numFmt")))
            known[code] = str(max(_FIRST_CUSTOM_FORMAT - 1, *used, 0) + 1)
            append(formats, "numFmt", numFmtId=known[code], formatCode=code)
            formats.set("count", str(len(formats)))
        return known[code]

    def _copy(self, kind: str, number: int) -> Element:
        entries = child(self._root, kind, _LISTS)
        if not len(entries):  # some programs leave a list out
            entries.append(etree.fromstring(PLAIN_STYLES).find(tag(kind))[0])
        return deepcopy(entries[number if number < len(entries) else 0])

    def _listed(self, kind: str, entry: Element) -> int:
        """The entry's position in its list, to which it is added unless its equal is there."""
        entries, wanted = self._root.find(tag(kind)), _content(entry)
        for position, known in enumerate(entries):
            if _content(known) == wanted:
                return position
        entries.append(entry)
        entries.set("count", str(len(entries)))
        return len(entries) - 1


def _set_alignment(style: Element, changes: CellFormat) -> None:
    wanted = {
        "horizontal": changes.horizontal,
        "vertical": changes.vertical,
        "indent": changes.indent and str(changes.indent),
        "textRotation": changes.rotation and str(changes.rotation),
        "wrapText": changes.wrap and "1",
    }
    for name in filter(wanted.get, wanted):
        child(style, "alignment", ["alignment"]).set(name, wanted[name])
        style.set("applyAlignment", "1")


def _content(entry: Element) -> list[tuple[str, dict[str, str]]]:
    return [(element.tag, dict(element.attrib)) for element in entry.iter()]
