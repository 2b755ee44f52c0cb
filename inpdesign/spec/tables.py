"""Finds the header of a table in a file, and reads the cells as text and as numbers."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from inpdesign.errors import InpDesignError, listing
from inpdesign.files import Files
from inpdesign.spec.cell_numbers import CellNumbers, Column
from inpdesign.spec.grids import Cell, Grid, Row, read_grids
from inpdesign.spec.headers import has_letter, header_words
from inpdesign.spec.table_bounds import Bounds, TableLayout, is_remark, is_total, row_text

_HEADER_WITHIN, _MOST_COLUMNS = 5000, 200  # the rows and columns searched for a header
_MOST_HEADINGS = 10  # consecutive lines of text that may describe the rows below them
_NEARLY_THE_SAME = 0.85  # one or two wrong letters in a header


@dataclass(frozen=True)
class Record:
    place: str
    cells: list[Cell]
    headings: tuple[str, ...]  # the last lines of text above it, the nearest first
    numbers: dict[int, float] = field(default_factory=dict)  # in SI; empty cells are missing

    def text(self, at: int) -> str:
        cell = self.cells[at] if at < len(self.cells) else ""
        return cell if isinstance(cell, str) else f"{cell:.15g}"


def find_table(
    path: Path,
    files: Files,
    layout: TableLayout,
    notes: list[str],
    code_page: str | None,
    check_headers: Callable[["Table"], object] = lambda _: None,
) -> "Table | None":
    """Return the table with the best header score or, if none scores, any that has a header.

    `check_headers` gets the top of a long sheet first. If it raises an error, the rest is not read.
    """
    candidates: list[tuple[int, Grid, int]] = []
    for grid in read_grids(path, files, notes, code_page):
        scores = [0]
        for (_, cells), (_, below) in pairwise([*grid.top[:_HEADER_WITHIN], (0, [])]):
            texts = [c for c in cells[:_MOST_COLUMNS] if isinstance(c, str) and has_letter(c)]
            over_numbers = len(below) > 1 and not all(has_letter(str(c)) for c in below)
            count = layout.score(texts) if len(texts) > 1 else 0
            scores.append(count if count > 1 else int(len(texts) > 1 and over_numbers))
        if best := max(scores):
            candidates.append((best, grid, scores.index(best) - 1))
    if not candidates:
        return None
    _, grid, at = max(candidates, key=lambda candidate: candidate[0])
    sheets = [other.sheet for score, other, _ in candidates if score > 1]
    if others := [sheet for sheet in sheets if sheet != grid.sheet]:
        notes.append(
            f"{path}: only the sheet '{grid.sheet}' is read, and not {listing(others)}. "
            "To use them all, put their rows on one sheet."
        )
    if grid.read_all:
        check_headers(Table(path, grid.with_rows(grid.top), at, layout, []))
    return Table(path, grid, at, layout, notes)


class Table:
    """The rows under one header. The caller reads or reports `leftovers`, the rest of the grid."""

    def __init__(
        self, path: Path, grid: Grid, at: int, layout: TableLayout, notes: list[str]
    ) -> None:
        self.path, self._notes, self._delimiter = path, notes, grid.delimiter
        bounds = Bounds(grid, at, layout)
        self.place, self.headers = self._place(grid.rows[at][0]), bounds.headers
        self.leftovers = bounds.leftovers
        self.title = tuple(row_text(cells) for _, cells in bounds.title[::-1][:_MOST_HEADINGS])
        self.records = self._records(bounds.body, layout)

    def _records(self, body: list[Row], layout: TableLayout) -> list[Record]:
        """Return the rows that hold data, each with the headings above it."""
        records = []
        headings, after_data = self.title, False
        for line, cells in body:
            if is_total(cells):
                continue
            if is_remark(cells) or layout.is_subheading(cells):
                earlier = () if after_data else headings[: _MOST_HEADINGS - 1]
                headings, after_data = (row_text(cells), *earlier), False
            else:
                records.append(Record(self._place(line), cells, headings))
                after_data = True
        return records

    def _place(self, line: int) -> str:
        return f"{self.path}, {'line' if self._delimiter else 'row'} {line}"

    def seen(self) -> str:
        """Return the headers as text for a message."""
        return listing((f"'{header}'" for header in self.headers if header), 30)

    def texts(self, at: int) -> list[str]:
        """Return the filled cells of a column."""
        return [text for record in self.records if (text := record.text(at))]

    def note_unused(self, used: Iterable[int], examples: list[str]) -> None:
        """Warn of unused columns. Refuse a header that looks like a misspelt one of `examples`."""
        kept = set(used)
        unused = [header for at, header in enumerate(self.headers) if header and at not in kept]
        for header in unused:
            name = "_".join(header_words(header))
            near = difflib.get_close_matches(name, examples, 2, _NEARLY_THE_SAME)
            if near and name not in examples:
                # A misspelling may be as near to "max" as to "min". Then both are offered.
                likeness = [difflib.SequenceMatcher(None, word, name).ratio() for word in near]
                offered = "' or '".join(near[: likeness.count(likeness[0])])
                raise InpDesignError(
                    f"{self.place}: unknown column '{header}'. Did you mean '{offered}'?"
                )
        if unused:
            self._notes.append(f"{self.path}: columns not used: {listing(unused)}.")

    def read_numbers(self, columns: Mapping[int, Column]) -> None:
        """Fill in each record's numbers. A price that is "on request" is NaN."""
        cells = (
            (cell, columns[at])
            for record in self.records
            for at, cell in enumerate(record.cells)
            if at in columns
        )
        reader = CellNumbers(cells, self._delimiter, self._notes)
        for record in self.records:
            if len(record.cells) > len(self.headers) and self._delimiter == ",":
                raise InpDesignError(
                    f"{record.place}: more cells than the header has. If a number or a name "
                    "holds a comma, put it in quotes."
                )
            for at, column in columns.items():
                if at < len(record.cells) and record.cells[at] != "":
                    where = f"{record.place}, column '{self.headers[at]}'"
                    record.numbers[at] = reader.read(record.cells[at], column, where)
