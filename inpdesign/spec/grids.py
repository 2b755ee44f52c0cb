"""Reads CSV, TSV and .xlsx files into rows of cells."""

import contextlib
import csv
import datetime
import functools
import html
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from inpdesign.errors import InpDesignError, suggest
from inpdesign.files import Files, plain_text

MAX_ROWS = 1_100_000
_MOST_COLUMNS = 200
_TOP_ROWS = 2000  # enough to tell what a sheet is; a true price list has fewer
_WORKBOOKS_KEPT = 2  # a spec's tables are often sheets of one workbook, which is slow to read
_XLSX, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files begin
_SHEET_PART = r"xl/worksheets/[^/]+\.xml"
# A formula whose result is an empty text has the type "str".
_NO_RESULT = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^>]* t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)

Cell = str | float
Row = tuple[int, list[Cell]]  # with its line number


@dataclass(frozen=True)
class Grid:
    """A sheet, or a text split at one delimiter. Empty rows are left out.

    A workbook is slow to read. So of a long sheet, just the `top` is read until `rows` is used.
    """

    top: list[Row]
    delimiter: str = ""
    sheet: str = ""
    is_hidden: bool = False
    read_all: Callable[[], list[Row]] | None = None  # None if `top` has all rows

    @functools.cached_property
    def rows(self) -> list[Row]:
        return self.read_all() if self.read_all else self.top

    def with_rows(self, rows: list[Row]) -> "Grid":
        return replace(self, top=rows, read_all=None)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLSX, _OLD_EXCEL))


def sheet_path(workbook: Path, sheet: str) -> Path:
    """Return the path that stands for one sheet, as in prices.xlsx#PE."""
    return workbook.with_name(f"{workbook.name}#{sheet}")


def split_sheet(path: Path) -> tuple[Path, str]:
    """Return the file of a path, and the sheet that it names; "" if it names none."""
    match = re.fullmatch(r"(?i)(.*\.xls[xm])#(.+)", path.name)
    return (path.with_name(match[1]), match[2]) if match else (path, "")


def read_sheets(path: Path, files: Files) -> list[Grid]:
    """Return all sheets of a workbook, the hidden ones too."""
    if not (data := files.read(path)).startswith(_XLSX):
        raise InpDesignError(f"{path}: an old or locked Excel file. Save it as .xlsx or CSV.")
    return _sheets(data, path)


def read_grids(path: Path, files: Files, notes: list[str], code_page: str | None) -> Iterable[Grid]:
    """Return the sheet that a path names, or else all visible sheets, or the splits of a text."""
    file, name = split_sheet(path)
    data = files.read(file)
    if not (name or is_workbook(data)):
        return _splits(data, path, code_page, notes)
    sheets = read_sheets(file, files)
    if not name:
        return [sheet for sheet in sheets if not sheet.is_hidden]
    if named := [sheet for sheet in sheets if sheet.sheet.casefold() == name.casefold()]:
        return named
    hint = suggest(name, (sheet.sheet for sheet in sheets))
    raise InpDesignError(f"{file}: there is no sheet '{name}'. {hint}")


def _splits(data: bytes, path: Path, code_page: str | None, notes: list[str]) -> Iterator[Grid]:
    """Yield a grid for each delimiter that the text may use."""
    text = plain_text(data, str(path), code_page, notes)
    for delimiter in ",;\t|":
        if delimiter not in text:
            continue
        rows = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            numbered = ((rows.line_num, list[Cell](cells)) for cells in rows)
            yield Grid(list(_filled_rows(numbered, path)), delimiter=delimiter)
        except csv.Error:
            continue


@contextlib.contextmanager
def _reading_workbook(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            yield
    except InpDesignError:
        raise
    except Exception as error:  # openpyxl also raises zip, XML and key errors
        raise InpDesignError(
            f"{path}: not a readable .xlsx workbook ({error}). Save it again, or as CSV."
        ) from None


@functools.lru_cache(_WORKBOOKS_KEPT)
def _sheets(data: bytes, path: Path) -> list[Grid]:
    import openpyxl

    def rows_of(sheet: Any, most: int | None = None) -> list[Row]:
        with _reading_workbook(path):
            sheet.reset_dimensions()
            rows = enumerate(sheet.iter_rows(), 1)
            cells = ((line, list(map(_value, row[:_MOST_COLUMNS]))) for line, row in rows)
            return list(itertools.islice(_filled_rows(cells, path), most))

    with _reading_workbook(path):
        _check_results_of_formulas(data, path)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    grids = []
    for sheet in book.worksheets:
        top = rows_of(sheet, _TOP_ROWS)
        read_all = functools.partial(rows_of, sheet) if len(top) == _TOP_ROWS else None
        grids.append(Grid(top, "", sheet.title, sheet.sheet_state != "visible", read_all))
    return grids


def _value(cell: Any) -> Cell:
    """Return a cell's number, or else the text that the user sees in it."""
    if (content := cell.value) is None or isinstance(content, str):
        return content or ""
    shown = cell.number_format or ""
    if isinstance(content, datetime.time) and "AM/PM" in shown.upper():
        return f"{content.hour % 12 or 12}:{content:%M} {'AM' if content.hour < 12 else 'PM'}"
    if isinstance(content, datetime.timedelta):
        minutes, seconds = divmod(round(content.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(content, bool) or not isinstance(content, int | float):
        return str(content)
    has_leading_zeros = len(shown) > 1 and not shown.strip("0")
    return f"{content:0{len(shown)}.0f}" if has_leading_zeros else float(content)


def _check_results_of_formulas(data: bytes, path: Path) -> None:
    """A script may write a formula without its result. Such a cell would be read as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (name for name in archive.namelist() if re.fullmatch(_SHEET_PART, name))
        match = next(filter(None, (_NO_RESULT.search(archive.read(part)) for part in parts)), None)
    if match:
        raise InpDesignError(
            f"{path}: the formula ={html.unescape(match[2].decode())[:60]} in cell "
            f"{match[1].decode()} has no stored result. Open the file in Excel or LibreOffice, "
            "and save it."
        )


def _filled_rows(rows: Iterator[Row], path: Path) -> Iterator[Row]:
    for line, raw in rows:
        if line > MAX_ROWS:
            raise InpDesignError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Shorten it.")
        cells = [_trimmed(cell) if isinstance(cell, str) else cell for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells


def _trimmed(text: str) -> str:
    text = text.replace("\u00a0", " ").strip().strip("\u200b\ufeff\0")
    protected = re.fullmatch(r'="(.*)"', text)  # exports write this so that Excel keeps the text
    return protected[1] if protected else text
