"""Tables from CSV, TSV and .xlsx files: find the header, name the columns, read the cells."""

import csv
import difflib
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from inpdesign.errors import InpDesignError, listing
from inpdesign.files import Files, plain_text
from inpdesign.spec import numerals
from inpdesign.spec.quantities import UNITS, Dimension, unit_name

MAX_ROWS = 1_100_000
_HEADER_WITHIN = 50  # rows

Cell = str | float
Grid = list[tuple[int, list[Cell]]]  # each row with its line number


@dataclass(frozen=True)
class Column:
    """A column that a kind of table may have."""

    key: str
    example: str  # a header that would do
    dimension: Dimension | None = None
    price: bool = False  # per unit of `dimension`
    text: bool = False


@dataclass(frozen=True)
class Layout:
    """A kind of table. `recognise` gives the key for a header; the first column is needed."""

    columns: tuple[Column, ...]
    recognise: Callable[[list[str]], str | None]


@dataclass(frozen=True)
class Record:
    place: str
    numbers: dict[str, float]  # in SI; empty cells are missing
    texts: dict[str, str]


@dataclass(frozen=True)
class Table:
    headers: dict[str, str]
    records: list[Record]


def header_words(header: Cell) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", str(header))
    return [unit_name(word) for word in re.findall(r'[^\W_]+|"$|"(?=\))', text.lower())]


def read_table(
    path: Path, files: Files, layout: Layout, notes: list[str], code_page: str | None
) -> Table:
    data = files.read(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InpDesignError(f"{path}: an old or locked Excel file. Save it as .xlsx or CSV.")
    grids = (
        _sheets(data, path)
        if data.startswith(b"PK\x03\x04")
        else _splits(data, path, code_page, notes)
    )
    best: tuple[int, str, Grid] = (0, "", [])
    for delimiter, grid in grids:
        for at, (_, cells) in enumerate(grid[:_HEADER_WITHIN]):
            keys = {layout.recognise(header_words(cell)) for cell in cells[:200]} - {None}
            if layout.columns[0].key in keys and len(keys) > best[0]:
                best = (len(keys), delimiter, grid[at:])
    if best[0] < 2:
        wanted = ", ".join(column.example for column in layout.columns[:2])
        raise InpDesignError(f"{path}: no header row was found. Start the table with: {wanted}")
    return _Reader(path, layout, notes, best[1]).read(best[2])


def _splits(
    data: bytes, path: Path, code_page: str | None, notes: list[str]
) -> Iterator[tuple[str, Grid]]:
    """The text split at each likely delimiter."""
    text = plain_text(data, str(path), code_page, notes)
    for delimiter in ",;\t|":
        if delimiter not in text:
            continue
        rows = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            yield delimiter, _grid(((rows.line_num, list(cells)) for cells in rows), path)
        except csv.Error:
            continue


def _sheets(data: bytes, path: Path) -> list[tuple[str, Grid]]:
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
                    grids.append(("", _grid(cells, path)))
    except InpDesignError:
        raise
    except Exception as error:  # openpyxl lets zip, XML and key errors through
        raise InpDesignError(
            f"{path}: not a readable .xlsx workbook ({error}). Save it again, or as CSV."
        ) from None
    return grids


def _grid(rows: Iterator[tuple[int, list[Cell]]], path: Path) -> Grid:
    grid: Grid = []
    for line, raw in rows:
        if line > MAX_ROWS:
            raise InpDesignError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Shorten it.")
        cells = [_trimmed(cell) if isinstance(cell, str) else cell for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            grid.append((line, cells))
    return grid


def _trimmed(text: str) -> str:
    text = text.replace("\u00a0", " ").strip().strip("\u200b\ufeff\0")
    protected = re.fullmatch(r'="(.*)"', text)  # how exports keep Excel from reading a number
    return protected[1] if protected else text


class _Reader:
    def __init__(self, path: Path, layout: Layout, notes: list[str], delimiter: str) -> None:
        self.path, self.layout, self.notes, self.delimiter = path, layout, notes, delimiter
        self.marks: set[str] = set()

    def place(self, line: int) -> str:
        return f"{self.path}, {'line' if self.delimiter else 'row'} {line}"

    def read(self, grid: Grid) -> Table:
        (line, first), *body = grid
        headers = [str(cell) for cell in first]
        if body and self._holds_units(body[0][1]):
            for at, unit in enumerate(body.pop(0)[1][: len(headers)]):
                headers[at] += f" {unit}"
        columns = self._columns(headers, self.place(line))
        factors = {at: self._factor(c, headers[at], self.place(line)) for at, c in columns.items()}
        body = [(n, cells) for n, cells in body if cells != first and not self._is_remark(cells)]
        self.marks = numerals.decimal_marks(
            self._bare(cell, columns[at], factors[at])
            for _, cells in body
            for at, cell in enumerate(cells)
            if isinstance(cell, str) and at in columns and not columns[at].text
        )
        records = []
        for line, cells in body:
            record = Record(self.place(line), {}, {})
            if len(cells) > len(headers) and self.delimiter == ",":
                raise InpDesignError(
                    f"{record.place}: more cells than the header has. If a number or a name "
                    "holds a comma, put it in quotes."
                )
            for at, column in columns.items():
                cell = cells[at] if at < len(cells) else ""
                if column.text:
                    record.texts[column.key] = cell if isinstance(cell, str) else f"{cell:.15g}"
                elif cell != "":
                    where = f"{record.place}, column '{headers[at]}'"
                    record.numbers[column.key] = self._number(cell, column, factors[at], where)
            if record.numbers or any(record.texts.values()):
                records.append(record)
        return Table({column.key: headers[at] for at, column in columns.items()}, records)

    def _is_remark(self, cells: list[Cell]) -> bool:
        """A comment, a total, or a lone sentence such as a source note under the table."""
        text = cells[0] if isinstance(cells[0], str) else ""
        if text.startswith(("# ", "```")) or text.lower().rstrip(":") in ("total", "totals", "sum"):
            return True
        return len(cells) == 1 and " " in text and not text[:1].isdigit()

    @staticmethod
    def _holds_units(cells: list[Cell]) -> bool:
        known = {name for units in UNITS.values() for name in units}
        return not any(re.search("[0-9]", str(cell)) for cell in cells) and any(
            known.intersection(header_words(cell)) for cell in cells
        )

    def _columns(self, headers: list[str], place: str) -> dict[int, Column]:
        by_key = {column.key: column for column in self.layout.columns}
        found: dict[str, list[int]] = {}
        unused = []
        for at, header in enumerate(headers):
            words = header_words(header)
            if key := self.layout.recognise(words):
                found.setdefault(key, []).append(at)
                continue
            examples = [column.example for column in by_key.values() if not column.text]
            if near := difflib.get_close_matches("_".join(words), examples, 1, 0.85):
                raise InpDesignError(
                    f"{place}: unknown column '{header}'. Did you mean '{near[0]}'?"
                )
            unused += [header] if header else []
        columns = {}
        for key, places in found.items():
            inner = {"internal", "inner", "inside", "id"}
            ranks = [
                bool(inner & set(words)) - ("nominal" in words)
                for words in (header_words(headers[at]) for at in places)
            ]
            if ranks.count(max(ranks)) > 1 and not by_key[key].text:
                twins = " and ".join(f"'{headers[at]}'" for at in places)
                raise InpDesignError(f"{place}: {twins} name the same thing. Rename or delete one.")
            chosen = places[0 if by_key[key].text else ranks.index(max(ranks))]
            columns[chosen] = by_key[key]
            unused += [headers[at] for at in places if at != chosen]
        if unused:
            self.notes.append(f"{self.path}: columns not used: {listing(unused)}.")
        return columns

    @staticmethod
    def _factor(column: Column, header: str, place: str) -> float:
        if column.dimension is None:
            return 1.0
        known = UNITS[column.dimension]
        words = header_words(header)
        units = [word for word in words if word in known]
        if len(units) > 1 and units[0] == "in":  # "diameter in mm"
            units.pop(0)
        if len(set(units)) != 1 or any(re.match("[0-9]+(m|ft)?$", word) for word in words):
            raise InpDesignError(
                f"{place}: the column '{header}' needs one plain unit ({', '.join(known)}). "
                f"Put it in the header, as in {column.example}."
            )
        return 1 / known[units[0]] if column.price else known[units[0]]

    @staticmethod
    def _bare(cell: str, column: Column, factor: float) -> str:
        """A cell may repeat its header's unit."""
        match = re.fullmatch(r"(.*[0-9]) *([^0-9]+)", cell[:80])
        known = UNITS[column.dimension] if column.dimension and not column.price else {}
        repeated = match and known.get(unit_name(match[2])) == factor
        return numerals.bare(match[1] if match and repeated else cell, column.price)

    def _number(self, cell: Cell, column: Column, factor: float, where: str) -> float:
        if not isinstance(cell, str):
            return cell * factor
        text = self._bare(cell, column, factor)
        marks = self._marks_for(text, where) if numerals.is_ambiguous(text) else ".,"
        for mark in marks:
            if (value := numerals.read_with(text, mark)) is not None:
                return value * factor
        raise InpDesignError(
            f"{where}: '{cell[:40]}' is not a number. Write the number alone, with its unit "
            "in the header."
        )

    def _marks_for(self, text: str, where: str) -> str:
        """Other cells settle an ambiguous number; failing that, the delimiter's home country."""
        if len(self.marks) == 1:
            return next(iter(self.marks))
        if not self.marks:
            if "." in text and self.delimiter != ";":
                return "."
            if "," in text and self.delimiter in (",", ";"):
                mark = "." if self.delimiter == "," else ","
                self.marks = {mark}
                value = numerals.read_with(text, mark)
                self.notes.append(f"{where}: '{text}' was read as {value:g}, and others like it.")
                return mark
        raise InpDesignError(
            f"{where}: in '{text}' the mark could be for decimals or for thousands. Write the "
            "numbers without thousands separators, or with two or four decimals."
        )
