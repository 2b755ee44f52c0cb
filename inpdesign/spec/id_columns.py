"""Finds the header and the column of IDs in a table from GIS, and matches its IDs to the model's.

Exports change IDs that look like numbers: 12 becomes 12.0, and 007 becomes 7. They also add columns
that only count the rows, and these can look just like the IDs of a model.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import Literal, NamedTuple

from inpdesign.spec.grids import Cell, Grid, Row
from inpdesign.spec.headers import has_letter, header_words, plain
from inpdesign.spec.table_bounds import count_filled

Kind = Literal["node", "pipe"]

_HEADER_WITHIN = 30  # rows
_NUMBER = re.compile(r"[0-9]{1,30}(?:[.,][0-9]{0,30})?")
_KIND_WORDS: dict[Kind, set[str]] = {
    "node": {"node", "nodes", "nodeid", "junction", "junctions", "junctionid"},
    "pipe": {"pipe", "pipes", "pipeid", "link", "links", "linkid"},
}
_ID_WORDS = {"id", "name", "label", "code", "ref", "identifier", "no", "nr", "number", "index"}
_NOT_IDS = re.compile(  # row counters, and the two ends of a pipe
    r"(ogc |orig |target )?(fid|oid|gid|object ?id|row ?id)( [0-9]+)?|unnamed.*|index|"
    r"(from|to|start|end|up|down|upstream|downstream)\b.*|node ?[12]"
)


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _loose_forms(name: str) -> tuple[object, ...]:
    """Return what stays the same when an export changes an ID, the most exact form first."""
    name = unicodedata.normalize("NFC", name.removeprefix("'"))
    number = Decimal(name.replace(",", ".")) if _NUMBER.fullmatch(name) else name
    return name, number, name.casefold()


class IdMatcher:
    """Finds the ID of the model that a cell means. A loose match counts only if there is one."""

    def __init__(self, ids: Collection[str]) -> None:
        self._ids = set(ids)
        self._by_form = defaultdict[tuple[int, object], list[str]](list)
        for name in ids:
            for form in enumerate(_loose_forms(name)):
                self._by_form[form].append(name)

    def __call__(self, cell: Cell) -> str | None:
        if (text := text_of(cell)) in self._ids:
            return text
        matches = (self._by_form.get(form, []) for form in enumerate(_loose_forms(text)))
        return next((names[0] for names in matches if len(names) == 1), None)


class IdColumn(NamedTuple):
    """A column that may hold the IDs."""

    rank: tuple[bool, bool, bool]  # how clearly its sheet and its header say so; higher is clearer
    matches: int  # different IDs of the model
    grid: Grid
    header_row: int  # its place in the grid's rows
    column: int

    @property
    def header(self) -> str:
        return text_of(self.grid.rows[self.header_row][1][self.column])

    @property
    def body(self) -> list[Row]:
        return self.grid.rows[self.header_row + 1 :]

    @property
    def cells(self) -> list[Cell]:
        return [cells[self.column] if self.column < len(cells) else "" for _, cells in self.body]


def header_row_of(grid: Grid) -> int | None:
    """Return the first row of words that is about as wide as the table. Titles are narrower."""
    rows = [cells for _, cells in grid.top[:_HEADER_WITHIN]]
    widest = max(map(count_filled, rows), default=0)
    for at, cells in enumerate(rows):
        is_wide = count_filled(cells) > max(widest / 2, 1)
        is_comment = text_of(cells[0]).startswith("# ")
        if is_wide and not is_comment and any(has_letter(text_of(cell)) for cell in cells):
            return at
    return None


def id_columns(grid: Grid, kind: Kind, match: IdMatcher) -> Iterator[IdColumn]:
    """Yield each column that has IDs of the model.

    Unless its header says so, most of its cells must be such IDs, and different ones.
    """
    if (at := header_row_of(grid)) is None:
        return
    others = _KIND_WORDS["pipe" if kind == "node" else "node"]
    for column, header in enumerate(grid.top[at][1]):
        words = header_words(header)
        if not words or _NOT_IDS.fullmatch(" ".join(words)) or others.intersection(words):
            continue
        is_named = _KIND_WORDS[kind].union(_ID_WORDS).issuperset(words)
        names_kind = bool(_KIND_WORDS[kind].intersection(words)) and is_named
        fits_sheet = not others.intersection(header_words(grid.sheet))
        rank = fits_sheet, plain(text_of(header)) == kind, names_kind
        candidate = IdColumn(rank, 0, grid, at, column)
        matches = len(set(map(match, candidate.cells)) - {None})
        if matches > (0 if is_named else len(candidate.body) / 2):
            yield candidate._replace(matches=matches)
