"""Sheets of xlsx, xls and ods workbooks, as cells."""

import io
import re
import zipfile
from datetime import datetime, time
from functools import reduce
from xml.etree import ElementTree

import numpy as np

from bayests.data.errors import InputError, listed, option, quoted
from bayests.data.files.sheet import Sheet, padded
from bayests.data.limits import check_cells
from bayests.data.maturities import fold

_FAR_CELL = re.compile(rb" r=\"(?:[A-Z]{3}|[A-Z]{2}\d{5})")
_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^<>]* t="e"[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>(#[!-~]{1,15}?)</v>'
)
_FILLED_CELL = re.compile(rb" r=\"([A-Z]{1,3})(\d{1,9})\"[^<>/]*>")


def workbook_sheets(name: str, raw: bytes, wanted: str | int | None) -> list[Sheet]:
    """The sheet asked for, or else every visible one."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is None:
            tabs = [tab.name for tab in book.sheets_metadata if tab.visible == SheetVisibleEnum.Visible]
        else:
            tabs = [_find_tab(name, book.sheet_names, str(wanted))]
        sheets, size = [], 0
        for tab in tabs:
            page = book.get_sheet_by_name(tab)
            size += (page.total_height + 1) * (page.total_width + 1)
            check_cells(name, size)
            rows = [[_text(cell) for cell in row] for row in page.to_python(skip_empty_area=False)]
            label = tab if len(book.sheet_names) > 1 else ""
            for row, column, error_text in _error_cells(raw, tab):
                if row < len(rows) and column < len(rows[row]):
                    rows[row][column] = error_text
            sheets.append(Sheet(name, padded(name, rows), np.arange(1, len(rows) + 1), tab=label))
    except PasswordError:
        raise InputError(f"{name} is protected by a password. Save a copy without one.") from None
    except (CalamineError, OSError) as error:
        raise InputError(f"{name} is damaged or is no workbook ({quoted(error)}). Save it again.") from None
    return sheets


def check_extent(name: str, archive: zipfile.ZipFile) -> None:
    """Refuse an xlsx sheet with a stray far cell, before its whole rectangle is allocated."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and _FAR_CELL.search(xml := archive.read(member)):
            width = height = 0
            for cell in _FILLED_CELL.finditer(xml):
                width = max(width, _column_number(cell[1]))
                height = max(height, int(cell[2]))
            check_cells(name, width * height)


def _column_number(letters: bytes) -> int:
    return reduce(lambda total, letter: 26 * total + letter - ord("@"), letters, 0)


def _error_cells(raw: bytes, tab: str) -> list[tuple[int, int, str]]:
    """Row, column and text of an xlsx sheet's cells like #DIV/0!, which calamine passes off as empty."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        pages = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        page = next(page for page in pages if page.get("name") == tab)
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        key = next(value for attribute, value in page.items() if attribute.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        xml = archive.read("xl/" + target.removeprefix("/xl/"))
    except (zipfile.BadZipFile, ElementTree.ParseError, KeyError, StopIteration):
        return []  # another kind of workbook
    found = _ERROR_CELL.findall(xml) if b' t="e"' in xml else []
    return [(int(row) - 1, _column_number(column) - 1, text.decode()) for column, row, text in found]


def _find_tab(name: str, tabs: list[str], wanted: str) -> str:
    named = [tab for tab in tabs if fold(tab) == fold(wanted)]
    if not named and wanted.isdecimal():
        named = tabs[int(wanted) - 1 : int(wanted)]
    named = named or [tab for tab in tabs if fold(wanted) in fold(tab) and not wanted.isdecimal()]
    if len(named) != 1:
        raise InputError(
            f"{name} has no one sheet that {option('sheet', wanted)} names. "
            f"Its sheets, numbered from 1, are {listed(map(quoted, tabs), most=20)}."
        )
    return named[0]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell).strip()
