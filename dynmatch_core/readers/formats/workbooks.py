"""Workbooks (.xlsx, .xls, .ods) as rows of cells.

Calamine reads the values. It gives an error cell as an empty one, and it allocates the whole
rectangle that a sheet's cells span, so each format is first surveyed for both.
"""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse

from ...errors import InputError, caution
from .parsing import ERROR_TEXT, ErrorCell
from .paths import check_size
from .stream import HEADER_ROWS, Stream, Wanted, find_headers

MAX_CELLS = 50_000_000
"""The most cells that the filled cells of a workbook's sheets may span together."""

_MEMORY_PER_CELL = 40
_UNCALCULATED = "an uncalculated formula"

# A block of filled cells: its sheet, its rows and columns from 0, and the error that it shows.
_Filled = tuple[str, range, range, str | None]


def open_workbook(path: Path, wanted: Wanted) -> Stream:
    """Read the one sheet that has the wanted columns. A hidden sheet is the last resort."""
    sheets, visible = _read_workbook(path)
    heads = {sheet: list(enumerate(rows[:HEADER_ROWS], 1)) for sheet, rows in sheets.items()}
    try:
        headers = find_headers({sheet: heads[sheet] for sheet in visible}, str(path), wanted)
    except InputError:
        headers = find_headers(heads, str(path), wanted)
    if len(headers) > 1:
        raise InputError(
            f"{path} has this table on several sheets: {', '.join(map(repr, headers))}. Keep "
            "one, or put all the rows on one sheet."
        )
    ((sheet, header),) = headers.items()
    chunks = (chunk for chunk in [header.chunk(sheets[sheet][header.row :])])
    return Stream(f"{path}, sheet {sheet!r}", list(header.positions), chunks, first=header.row + 1)


def read_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """Read every sheet as rows of cells, from cell A1."""
    return _read_workbook(path)[0]


def _read_workbook(path: Path) -> tuple[dict[str, list[list[Any]]], list[str]]:
    """The sheets, and the names of those that are not hidden."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetVisibleEnum

    check_size(path, path.stat().st_size)
    try:
        # An archive must be surveyed first. An .xls sheet is too small to exhaust memory.
        errors = _survey_archive(path) if zipfile.is_zipfile(path) else None
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            sheets: dict[str, list[list[Any]]] = {
                name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in workbook.sheet_names
            }
            about = workbook.sheets_metadata
            visible = [sheet.name for sheet in about if sheet.visible == SheetVisibleEnum.Visible]
        if errors is None:
            errors = list(_xls_errors(path))
    except (InputError, ImportError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except PasswordError:
        raise InputError(f"{path} has a password. Save a copy without one.") from None
    except BaseException as error:  # A panic in calamine's Rust code is not an Exception.
        raise InputError(
            f"{path} is damaged or is not a workbook ({error}). Save or download it again; "
            "unpack it if it is a zip archive."
        ) from error
    # Put the errors back, also where they lie beyond the last value.
    for sheet, rows, columns, text in errors:
        grid = sheets[sheet]
        grid.extend([] for _ in range(rows.stop - len(grid)))
        for row in grid[rows.start : rows.stop]:
            row.extend([""] * (columns.stop - len(row)))
            row[columns.start : columns.stop] = [ErrorCell(str(text))] * len(columns)
    return sheets, visible


def _survey_archive(path: Path) -> list[_Filled]:
    """Refuse an .xlsx or .ods file that is too large, and list its error cells."""
    errors = []
    extents: dict[str, tuple[int, int]] = {}
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.bin" in archive.namelist():
            caution(
                f"{path}: in an .xlsb file an error cell (#REF!, #N/A) looks like an empty one. "
                "Save it as .xlsx to have them found."
            )
            return []
        cells = _ods_cells if "content.xml" in archive.namelist() else _xlsx_cells
        for filled in cells(archive):
            sheet, rows, columns, error = filled
            height, width = extents.get(sheet, (0, 0))
            extents[sheet] = max(height, rows.stop), max(width, columns.stop)
            if error:
                errors.append(filled)
    # Calamine would allocate each sheet from A1 to its last filled row and column.
    size = sum(map(prod, extents.values()))
    if size > MAX_CELLS:
        sheet, (height, width) = max(extents.items(), key=lambda item: prod(item[1]))
        raise InputError(
            f"{path}: the sheet {sheet!r} reaches to column {_letters(width)} and row {height:,}, "
            f"and the workbook would need about {size * _MEMORY_PER_CELL / 1e9:,.0f} GB of "
            f"memory. The limit is {MAX_CELLS:,} cells. Delete stray cells outside the table."
        )
    return errors


def _xlsx_cells(archive: zipfile.ZipFile) -> Iterator[_Filled]:
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    # The workbook names its sheets, and a second file says where each is stored.
    links = fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in fromstring(archive.read(members["xl/workbook.xml"])).iterfind(".//{*}sheet"):
        name, row = sheet.get("name", ""), 0
        if not _attribute(sheet, "id"):  # An old macro module is listed as a sheet.
            continue
        member = posixpath.join("/xl", targets[_attribute(sheet, "id")]).lower()
        with archive.open(members[posixpath.normpath(member)[1:]]) as file:
            for _, element in iterparse(file):
                if not element.tag.endswith("}row"):
                    continue
                # A row or a cell that gives no address follows the one before it.
                row, column = int(element.get("r", row + 1)), 0
                for cell in element:
                    column = _column_number(cell.get("r", "")) or column + 1
                    if len(cell):
                        place = range(row - 1, row), range(column - 1, column)
                        yield name, *place, _xlsx_error(cell)
                element.clear()


def _xlsx_error(cell: Element) -> str | None:
    parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
    if cell.get("t") == "e":
        return parts.get("v") or "an error"
    # A formula that has no stored value was never calculated, unless its value is empty text.
    if "f" in parts and not parts.get("v") and cell.get("t") not in ("str", "inlineStr"):
        return _UNCALCULATED
    return None


def _ods_cells(archive: zipfile.ZipFile) -> Iterator[_Filled]:
    """Cells have no addresses here: equal rows and cells are stored once, with a count."""
    sheet, rows = "", range(0)
    with archive.open("content.xml") as file:
        for event, element in iterparse(file, ["start", "end"]):
            if event == "start" and element.tag.endswith("}table"):
                sheet, rows = _attribute(element, "name"), range(0)
            if event != "end" or not element.tag.endswith("}table-row"):
                continue
            rows, columns = _repeated(element, "rows", after=rows), range(0)
            for cell in element:
                columns = _repeated(cell, "columns", after=columns)
                # LibreOffice gives an error its own type. Others leave only the formula's text.
                kinds = [value for key, value in cell.items() if key.endswith("}value-type")]
                shown = "".join(cell.itertext()).strip()
                formula = _attribute(cell, "formula")
                if "error" in kinds or (formula and ERROR_TEXT.fullmatch(shown)):
                    yield sheet, rows, columns, shown or "an error"
                elif kinds or len(cell) or formula:
                    yield sheet, rows, columns, None if kinds or len(cell) else _UNCALCULATED
            element.clear()


def _repeated(element: Element, what: str, after: range) -> range:
    return range(after.stop, after.stop + int(_attribute(element, f"number-{what}-repeated") or 1))


def _xls_errors(path: Path) -> Iterator[_Filled]:
    import xlrd

    with xlrd.open_workbook(path, logfile=io.StringIO(), ignore_workbook_corruption=True) as book:
        for sheet in book.sheets():
            for i in range(sheet.nrows):
                for j, kind in enumerate(sheet.row_types(i)):
                    if kind == xlrd.XL_CELL_ERROR:
                        text = xlrd.error_text_from_code.get(sheet.cell_value(i, j), "an error")
                        yield sheet.name, range(i, i + 1), range(j, j + 1), text


def _attribute(element: Element, name: str) -> str:
    """An attribute in any namespace, or ``""``."""
    return next((value for key, value in element.items() if key.endswith("}" + name)), "")


def _column_number(address: str) -> int:
    """28 for ``AB7``."""
    number = 0
    for letter in address.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _letters(number: int) -> str:
    """``AB`` for 28."""
    return _letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""
