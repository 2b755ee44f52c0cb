"""Reads CSV, TSV and .xlsx files into rows of cells."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from inpdesign.errors import InpDesignError
from inpdesign.files import Files, plain_text

MAX_ROWS = 1_100_000

Cell = str | float
Row = tuple[int, list[Cell]]  # with its line number


@dataclass(frozen=True)
class Grid:
    """A visible sheet, or a text split at one delimiter. Empty rows are left out."""

    rows: list[Row]
    delimiter: str = ""
    sheet: str = ""


def read_grids(path: Path, files: Files, notes: list[str], code_page: str | None) -> Iterable[Grid]:
    data = files.read(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InpDesignError(f"{path}: an old or locked Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, path)
    return _splits(data, path, code_page, notes)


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
            yield Grid(_filled_rows(numbered, path), delimiter=delimiter)
        except csv.Error:
            continue


def _sheets(data: bytes, path: Path) -> list[Grid]:
    import openpyxl

    def value(cell: object) -> Cell:
        content = getattr(cell, "value", None)
        if isinstance(content, bool) or not isinstance(content, int | float):
            return "" if content is None else str(content)
        shown = getattr(cell, "number_format", None) or ""
        return f"{content:0{len(shown)}.0f}" if re.fullmatch("00+", shown) else float(content)

    grids = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()
                    rows = enumerate(sheet.iter_rows(max_col=200), 1)
                    cells = ((line, [value(cell) for cell in row]) for line, row in rows)
                    grids.append(Grid(_filled_rows(cells, path), sheet=sheet.title))
    except InpDesignError:
        raise
    except Exception as error:  # openpyxl also raises zip, XML and key errors
        raise InpDesignError(
            f"{path}: not a readable .xlsx workbook ({error}). Save it again, or as CSV."
        ) from None
    return grids


def _filled_rows(rows: Iterator[Row], path: Path) -> list[Row]:
    filled: list[Row] = []
    for line, raw in rows:
        if line > MAX_ROWS:
            raise InpDesignError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Shorten it.")
        cells = [_trimmed(cell) if isinstance(cell, str) else cell for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            filled.append((line, cells))
    return filled


def _trimmed(text: str) -> str:
    text = text.replace("\u00a0", " ").strip().strip("\u200b\ufeff\0")
    protected = re.fullmatch(r'="(.*)"', text)  # exports write this so that Excel keeps the text
    return protected[1] if protected else text
