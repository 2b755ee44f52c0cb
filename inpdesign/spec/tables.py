"""A table in a file: find its header, and read its cells as text and as numbers."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from inpdesign.errors import InpDesignError, listing
from inpdesign.files import Files
from inpdesign.spec import numerals
from inpdesign.spec.grids import Cell, Grid, read_grids
from inpdesign.spec.quantities import UNITS, Dimension, unit_name

_HEADER_WITHIN, _MOST_COLUMNS = 5000, 200  # rows and cells that are looked at for a header
_NO_PRICE = re.compile(
    r"[-\u2013\u2014]+|p\.?o\.?[ar]\.?|n/?a|tb[acd]|(price )?(on|upon) (request|application)", re.I
)


@dataclass(frozen=True)
class Column:
    """How to read a column."""

    factor: float = 1.0  # to SI
    dimension: Dimension | None = None  # a cell may repeat the header's unit
    price: bool = False
    prefix: str = ""  # a pattern that may stand before the number, as in "SDR 11"


@dataclass(frozen=True)
class Record:
    place: str
    cells: list[Cell]
    heading: str  # the last line of text above it, inside or just over the table
    numbers: dict[int, float] = field(default_factory=dict)  # in SI; empty cells are missing

    def text(self, at: int) -> str:
        cell = self.cells[at] if at < len(self.cells) else ""
        return cell if isinstance(cell, str) else f"{cell:.15g}"


def header_words(header: Cell) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", str(header))
    return [unit_name(word) for word in re.findall(r'[^\W_]+|"$|"(?=\))', text.lower())]


def header_unit(header: str, dimension: Dimension) -> float | None:
    """In SI, if the header has one plain unit."""
    known, words = UNITS[dimension], header_words(header)
    units = [word for word in words if word in known]
    if len(units) > 1 and units[0] == "in":  # "diameter in mm"
        units.pop(0)
    if len(set(units)) != 1 or any(re.match("[0-9]+(m|ft)?$", word) for word in words):
        return None
    return known[units[0]]


def needs_unit(header: str, dimension: Dimension, example: str) -> str:
    return (
        f"the column '{header}' needs one plain unit ({', '.join(UNITS[dimension])}). "
        f"Put it in the header, as in {example}."
    )


def find_table(
    path: Path,
    files: Files,
    known: Callable[[list[str]], int],
    notes: list[str],
    code_page: str | None,
) -> "Table | None":
    """The table whose header has most `known` columns; failing that, any that has a header."""
    found: list[tuple[int, Grid, int]] = []
    for grid in read_grids(path, files, notes, code_page):
        scores = [0]
        for (_, cells), (_, below) in pairwise([*grid.rows[:_HEADER_WITHIN], (0, [])]):
            texts = [c for c in cells[:_MOST_COLUMNS] if isinstance(c, str) and _has_letter(c)]
            over_numbers = len(below) > 1 and not all(_has_letter(str(c)) for c in below)
            count = known(texts) if len(texts) > 1 else 0
            scores.append(count if count > 1 else int(len(texts) > 1 and over_numbers))
        if best := max(scores):
            found.append((best, grid, scores.index(best) - 1))
    if not found:
        return None
    _, grid, at = max(found, key=lambda own: own[0])
    if others := [own.sheet for score, own, _ in found if score > 1 and own.sheet != grid.sheet]:
        notes.append(
            f"{path}: only the sheet '{grid.sheet}' is read, and not {listing(others)}. "
            "To use them all, put their rows on one sheet."
        )
    return Table(path, grid, at, notes)


def _has_letter(text: str) -> bool:
    return any(map(str.isalpha, text[:200]))


def _is_remark(cells: list[Cell]) -> bool:
    """A comment, a total, a heading, or a lone sentence such as a source note under the table."""
    filled = [cell for cell in cells if cell != ""]
    text = filled[0] if isinstance(filled[0], str) else ""
    if text.startswith(("# ", "```")) or text.lower().rstrip(":") in ("total", "totals", "sum"):
        return True
    worded = " " in text or re.fullmatch("(PN|SDR)[0-9.,]+", text)
    return len(filled) == 1 and bool(worded) and not text[:1].isdigit()


def _holds_units(cells: list[Cell]) -> bool:
    known = {name for units in UNITS.values() for name in units}
    figures = any(re.search("[0-9]", re.split("/|per ", str(cell))[0]) for cell in cells)
    return not figures and any(known.intersection(header_words(cell)) for cell in cells)


class Table:
    def __init__(self, path: Path, grid: Grid, at: int, notes: list[str]) -> None:
        self.path, self._notes, self._delimiter = path, notes, grid.delimiter
        (line, first), *body = grid.rows[at:]
        self.place, self.headers = self._place(line), [str(cell) for cell in first]
        if body and _holds_units(body[0][1]):
            for column, unit in enumerate(body.pop(0)[1][: len(first)]):
                self.headers[column] = f"{self.headers[column]} {unit}".strip()
        self.records: list[Record] = []
        heading = ""
        for number, (line, cells) in enumerate([*grid.rows[:at][-1:], *body]):
            if _is_remark(cells):
                heading = " ".join(map(str, cells)).strip()
            elif cells != first and (number or not at):
                self.records.append(Record(self._place(line), cells, heading))
        self._marks: set[str] = set()

    def _place(self, line: int) -> str:
        return f"{self.path}, {'line' if self._delimiter else 'row'} {line}"

    def seen(self) -> str:
        """The headers, for a message."""
        return listing((f"'{header}'" for header in self.headers if header), 30)

    def texts(self, at: int) -> list[str]:
        """The filled cells of a column."""
        return [text for record in self.records if (text := record.text(at))]

    def note_unused(self, used: Iterable[int], examples: list[str]) -> None:
        """A header that is nearly one of `examples` is a slip, and is refused."""
        kept = set(used)
        unused = [header for at, header in enumerate(self.headers) if header and at not in kept]
        for header in unused:
            name = "_".join(header_words(header))
            if name not in examples and (
                near := difflib.get_close_matches(name, examples, 1, 0.85)
            ):
                raise InpDesignError(
                    f"{self.place}: unknown column '{header}'. Did you mean '{near[0]}'?"
                )
        if unused:
            self._notes.append(f"{self.path}: columns not used: {listing(unused)}.")

    def read_numbers(self, columns: Mapping[int, Column]) -> None:
        """Fill in each record's numbers. A price that is "on request" is NaN."""
        self._marks = numerals.decimal_marks(
            _bare(cell, columns[at])
            for record in self.records
            for at, cell in enumerate(record.cells)
            if isinstance(cell, str) and at in columns
        )
        for record in self.records:
            if len(record.cells) > len(self.headers) and self._delimiter == ",":
                raise InpDesignError(
                    f"{record.place}: more cells than the header has. If a number or a name "
                    "holds a comma, put it in quotes."
                )
            for at, column in columns.items():
                if at < len(record.cells) and record.cells[at] != "":
                    where = f"{record.place}, column '{self.headers[at]}'"
                    record.numbers[at] = self._number(record.cells[at], column, where)

    def _number(self, cell: Cell, column: Column, where: str) -> float:
        if not isinstance(cell, str):
            return cell * column.factor
        if column.price and _NO_PRICE.fullmatch(cell):
            return float("nan")
        text = _bare(cell, column)
        if column.dimension == "diameter" and (fraction := numerals.read_fraction(text)):
            return fraction * column.factor
        marks = self._marks_for(text, where) if numerals.is_ambiguous(text) else ".,"
        for mark in marks:
            if (value := numerals.read_with(text, mark)) is not None:
                return value * column.factor
        raise InpDesignError(
            f"{where}: '{cell[:40]}' is not a number. Write the number alone, with its unit "
            "in the header."
        )

    def _marks_for(self, text: str, where: str) -> str:
        """Other cells settle an ambiguous number; failing that, the delimiter's home country."""
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if not self._marks:
            if "." in text and self._delimiter != ";":
                return "."
            if "," in text and self._delimiter in (",", ";"):
                mark = "." if self._delimiter == "," else ","
                self._marks = {mark}
                value = numerals.read_with(text, mark)
                self._notes.append(f"{where}: '{text}' was read as {value:g}, and others like it.")
                return mark
        raise InpDesignError(
            f"{where}: in '{text}' the mark could be for decimals or for thousands. Write the "
            "numbers without thousands separators, or with two or four decimals."
        )


def _bare(cell: str, column: Column) -> str:
    text = numerals.spaced_fractions(cell[:200])
    if column.prefix:
        text = re.sub(rf"(?i)^({column.prefix})[ -]*", "", text)
    match = re.fullmatch(r"(.*[0-9]) *([^0-9]+)", text)
    known = UNITS[column.dimension] if column.dimension else {}
    repeated = match and known.get(unit_name(match[2])) == column.factor
    return numerals.bare(match[1] if match and repeated else text, column.price)
