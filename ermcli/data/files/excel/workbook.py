"""Writing to a workbook, new or old. Every command that writes Excel files does it through `Workbook`.

An old workbook is edited in place, and not loaded into a library's model and written anew, so that it keeps what no
such model knows: the saved values of formulas, macros, rich text, charts, pivot tables.
"""

from itertools import count

from ermcli.data.files.excel.cells import Cell, parse_cell_range, unescaped, xml_text
from ermcli.data.files.excel.package import RELATIONS, SPREADSHEET, Element, Link, Package, append, child, tag
from ermcli.data.files.excel.reader import OLD_FORMAT_SIGNATURE, refusing_damage
from ermcli.data.files.excel.styles import PLAIN_STYLES, CellStyles
from ermcli.data.files.excel.worksheet import Worksheet
from ermcli.errors import StataError

_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.{}+xml"
_TYPE_WITH_MACROS = "application/vnd.ms-excel.sheet.macroEnabled.main+xml"
_EMPTY_BOOK = f"""<workbook xmlns="{SPREADSHEET}" xmlns:r="{RELATIONS}">\
<bookViews><workbookView/></bookViews><sheets/></workbook>"""
_EMPTY_SHEET = f'<worksheet xmlns="{SPREADSHEET}"><sheetData/></worksheet>'
_SECTIONS = ("sheets", "functionGroups", "externalReferences", "definedNames", "calcPr")
_LINK_KEY = f"{{{RELATIONS}}}id"


class Workbook:
    def __init__(self, existing: bytes | None, description: str, macros: bool = False) -> None:
        """`description` names the file in messages. A new workbook is marked as one with `macros` if it is an .xlsm."""
        self._description = description
        self._sheets: list[Worksheet] = []
        self._old_sheets: list[Worksheet] = []
        if existing is not None and existing.startswith(OLD_FORMAT_SIGNATURE):
            raise self._refusal("it is in the old .xls format, or locked by a password")
        with refusing_damage(description):
            self._package = Package(existing)
            if existing is None:
                content_type = _TYPE_WITH_MACROS if macros else _TYPE.format("sheet.main")
                self._package.add("", "officeDocument", "xl/workbook.xml", content_type, _EMPTY_BOOK)
            self._part = next(self._package.links("", "officeDocument")).part
            self._root = self._editable_root()
            self._styles = CellStyles(self._package.open(self._styles_link().part))

    @property
    def active_sheet(self) -> str:
        """The name of the sheet that shows when the file is opened, or "" if there is none yet."""
        names = [entry.get("name") for entry in self._entries()]
        view = self._root.find(f"{tag('bookViews')}/{tag('workbookView')}")
        position = 0 if view is None else int(view.get("activeTab", 0))
        return names[min(position, len(names) - 1)] if names else ""

    def has_sheet(self, name: str) -> bool:
        return self._entry(name) is not None

    def sheet(self, name: str) -> Worksheet:
        """The sheet of this name, in any letter case. If there is none, it is added at the end."""
        entry = self._entry(name)
        with refusing_damage(self._description):
            link = self._added_sheet(name) if entry is None else self._link_of(entry)
            if link.kind != "worksheet":
                raise StataError(198, f"sheet {name} holds a chart or macros, and has no cells; name another")
            properties = self._root.find(tag("workbookPr"))
            from_1904 = properties is not None and properties.get("date1904") in ("1", "true")
            sheet = Worksheet(self._package.open(link.part), self._styles, from_1904, self._table_headings(link.part))
        self._sheets.append(sheet)
        if entry is not None:
            self._old_sheets.append(sheet)
        return sheet

    def to_bytes(self) -> bytes:
        for sheet in self._sheets:
            sheet.finish()
        if any(sheet.is_changed for sheet in self._old_sheets):
            self._ask_for_recalculation()
        return self._package.to_bytes()

    def _ask_for_recalculation(self) -> None:
        """Formulas keep their saved values, which may rest on cells that have now changed."""
        child(self._root, "calcPr", _SECTIONS).set("fullCalcOnLoad", "1")
        for link in list(self._package.links(self._part, "calcChain")):
            self._package.remove(self._part, link)  # a list of the cells with formulas, which Excel makes again

    def _editable_root(self) -> Element:
        if any(part.startswith("_xmlsignatures/") for part in self._package.parts):
            raise self._refusal("any change would void its digital signature")
        if self._part.endswith(".bin"):
            raise self._refusal("it is in the binary .xlsb format")
        root = self._package.open(self._part)
        if root.tag != tag("workbook"):
            raise self._refusal("it is not a workbook, or is in the Strict Open XML format")
        return root

    def _refusal(self, cause: str) -> StataError:
        advice = "save it as a plain .xlsx workbook, or write to another file"
        return StataError(603, f"{self._description} cannot be added to: {cause}; {advice}")

    def _styles_link(self) -> Link:
        found = next(self._package.links(self._part, "styles"), None)
        return found or self._package.add(self._part, "styles", "xl/styles.xml", _TYPE.format("styles"), PLAIN_STYLES)

    def _entries(self) -> list[Element]:
        return self._root.findall(f"{tag('sheets')}/{tag('sheet')}")

    def _entry(self, name: str) -> Element | None:
        return next((entry for entry in self._entries() if entry.get("name").casefold() == name.casefold()), None)

    def _link_of(self, entry: Element) -> Link:
        return next(link for link in self._package.links(self._part) if link.key == entry.get(_LINK_KEY))

    def _added_sheet(self, name: str) -> Link:
        check_sheet_name(name)
        taken = {part.lower() for part in self._package.parts}
        part = next(part for n in count(1) if (part := f"xl/worksheets/sheet{n}.xml") not in taken)
        link = self._package.add(self._part, "worksheet", part, _TYPE.format("worksheet"), _EMPTY_SHEET)
        number = max((int(entry.get("sheetId")) for entry in self._entries()), default=0) + 1
        append(self._root.find(tag("sheets")), "sheet", name=name, sheetId=str(number)).set(_LINK_KEY, link.key)
        return link

    def _table_headings(self, sheet_part: str) -> dict[Cell, str]:
        headings = {}
        for link in self._package.links(sheet_part, "table"):
            table = self._package.read(link.part)
            if table.get("headerRowCount") != "0":
                top, left = parse_cell_range(table.get("ref")).first
                for column, entry in enumerate(table.iter(tag("tableColumn")), start=left):
                    headings[Cell(top, column)] = unescaped(entry.get("name"))
        return headings


def check_sheet_name(name: str) -> None:
    if not 0 < len(name.encode("utf-16-le", "replace")) // 2 <= 31:
        rule = "it has 1 to 31 characters"
    elif set(name) & set(r"\/?*:[]"):
        rule = r"it may hold none of \/?*:[]"
    elif name != xml_text(name) or set(name) & set("\t\r\n"):
        rule = "it may hold no control characters, and must be UTF-8"
    elif name != name.strip("'"):
        rule = "it may not start or end with an apostrophe"
    elif name.casefold() == "history":
        rule = "Excel keeps that name for itself"
    else:
        return
    raise StataError(198, f"invalid sheet name {xml_text(name)}: {rule}")
