"""Finds where a table ends, since its sheet may hold other tables above, below or beside it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from inpdesign.errors import listing
from inpdesign.spec import numerals
from inpdesign.spec.grids import Cell, Grid, Row
from inpdesign.spec.headers import header_words, plain
from inpdesign.spec.quantities import UNITS
from inpdesign.spec.roughness_headers import thickness_unit

_UNIT_NAMES = {name for units in UNITS.values() for name in units}
_FIGURE = re.compile(r"(?i)(?:DN|OD|NB|NPS|[Ø⌀'])?[ +-]*[.,]?[0-9]")
_NUMBERED_HEADING = re.compile(r"[0-9]{1,2}[.)] +[^\W\d_]{3}")  # as in "2. Tanks"
_WORD = re.compile(r"[^\W\d_]{3}")


@dataclass(frozen=True)
class TableLayout:
    """How to recognize one kind of table. Each row has a key, such as a size, and a value."""

    score: Callable[[list[str]], int]  # how well a row fits as the header; 2 or more is a fit
    role: Callable[[str], str | None]  # the role of a header
    key_roles: frozenset[str]
    value_roles: frozenset[str]
    keys_are_figures: bool  # true for sizes; false for node IDs, which may be any word
    names_other_table: Callable[[str], bool]  # true for a header such as "Valve size"
    ends_table: Callable[[str], bool] = lambda heading: False  # true for a heading like "Valves"
    is_subheading: Callable[[list[Cell]], bool] = lambda cells: False

    def is_header(self, cells: list[Cell]) -> bool:
        """Return whether these cells name both a key and a value."""
        roles = {self.role(cell) for cell in cells if isinstance(cell, str) and cell}
        return bool(roles & self.key_roles and roles & self.value_roles)


@dataclass(frozen=True)
class Leftover:
    """A part of the grid that seems to be another table."""

    grid: Grid
    description: str  # a sentence that says where it is, and that it is not read


def row_text(cells: list[Cell]) -> str:
    """Return the filled cells as one line."""
    return " ".join(str(cell) for cell in cells if cell != "")


def is_figure(cell: Cell) -> bool:
    """Return whether a cell starts with a number, perhaps after a currency or a "DN"."""
    if not isinstance(cell, str):
        return True
    if cell[:1].isdigit():
        return not _NUMBERED_HEADING.match(cell)
    return bool(_FIGURE.match(numerals.bare(numerals.spaced_fractions(cell[:40]), price=True)))


def _first_text(cells: list[Cell]) -> str:
    first = next((cell for cell in cells if cell != ""), "")
    return first if isinstance(first, str) else ""


def count_filled(cells: list[Cell]) -> int:
    return len(cells) - cells.count("")


def is_total(cells: list[Cell]) -> bool:
    return _first_text(cells).lower().rstrip(":") in ("total", "totals", "sum")


def is_remark(cells: list[Cell]) -> bool:
    """Return whether a row is a comment, a heading, or a lone sentence such as a source note."""
    text = _first_text(cells)
    if text.startswith(("# ", "```")):
        return True
    worded = " " in text or re.fullmatch("(PN|SDR)[0-9.,]+", text)
    return (
        count_filled(cells) == 1 and bool(worded) and not (text[:1].isdigit() and is_figure(text))
    )


def _holds_units(cells: list[Cell]) -> bool:
    def is_number(text: str) -> bool:
        is_scale = re.match(r"\W*(?:x ?)?(?:10 ?[\^⁻-]|1e-|1/1000)", text) and thickness_unit(text)
        return not is_scale and bool(re.search("[0-9]", re.split("/|per ", text)[0]))

    if is_remark(cells) and not {"per", *_UNIT_NAMES}.issuperset(header_words(_first_text(cells))):
        return False  # a heading such as "Laid in road"
    figures = any(is_number(str(cell)) for cell in cells)
    return not figures and any(_UNIT_NAMES.intersection(header_words(cell)) for cell in cells)


def _alike(cells: list[Cell], others: list[Cell]) -> bool:
    """Return whether two rows are the same, apart from case and spaces."""
    return len(cells) == len(others) and all(
        cell == other or plain(str(cell)) == plain(str(other))
        for cell, other in zip(cells, others, strict=True)
    )


def _part(cells: list[Cell], span: range) -> list[Cell]:
    """Return the row with only these columns filled, each still in its place."""
    return _trimmed([""] * span.start + cells[span.start : span.stop])


def _trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _cut(rows: list[Row], keep: Callable[[list[Cell]], list[Cell]]) -> list[Row]:
    return [(line, kept) for line, cells in rows if (kept := keep(cells))]


class Bounds:
    """Splits a grid around a header row into `title`, `headers`, `body` and `leftovers`."""

    def __init__(self, grid: Grid, at: int, layout: TableLayout) -> None:
        self._grid, self._layout = grid, layout
        self._header_line, self._header_row = grid.rows[at]
        self._line_word = "line" if grid.delimiter else "row"
        self.headers = [str(cell) for cell in self._header_row]
        self.leftovers: list[Leftover] = []
        self.title, self.body = grid.rows[:at], grid.rows[at + 1 :]
        self._units_row: list[Cell] = []
        blocks = self._blocks()
        self._span = self._main_span(blocks)
        if self.body and _holds_units(_part(self.body[0][1], self._span)):
            self._units_row = self.body.pop(0)[1]
            for column, unit in enumerate(self._units_row[: len(self.headers)]):
                self.headers[column] = f"{self.headers[column]} {unit}".strip()
            blocks = self._blocks()
            self._span = self._main_span(blocks)
        self._main_header = _part(self._header_row, self._span)
        self._main_units = _part(self._units_row, self._span)
        roles = {column: layout.role(self.headers[column]) for column in self._span}
        self._keys = [column for column, role in roles.items() if role in layout.key_roles]
        self._values = [column for column, role in roles.items() if role in layout.value_roles]
        if self._keys and self._values:
            self._split_above()
            self._split_below()
            self._split_beside(blocks)
        self.body = [row for row in self.body if not self._repeats_header(row[1])]
        data = [
            number
            for number, (_, cells) in enumerate(self.title)
            if not is_remark(cells) and count_filled(cells) > 1 and any(map(is_figure, cells))
        ]
        self.title = self.title[max(data, default=-1) + 1 :]

    def _blocks(self) -> list[range]:
        """Return the blocks of columns. One ends at an empty header or a repeated key header."""
        blocks, start, keys = [], 0, set[str]()
        for column, header in enumerate([*self.headers, ""]):
            again = plain(header) in keys and self._is_table(range(start, column))
            if not header or again:
                blocks.append(range(start, column))
                start = column if header else column + 1
            if self._layout.role(header) in self._layout.key_roles:
                keys.add(plain(header))
        return [block for block in blocks if block]

    def _is_table(self, span: range) -> bool:
        return self._layout.is_header([*self.headers[span.start : span.stop]])

    def _main_span(self, blocks: list[range]) -> range:
        """Return the best block that is a table by itself, or else all the columns."""
        return max(
            filter(self._is_table, blocks),
            key=lambda block: self._layout.score(self.headers[block.start : block.stop]),
            default=range(len(self.headers)),
        )

    def _repeats_header(self, cells: list[Cell]) -> bool:
        cells = _part(cells, self._span)
        return bool(cells) and (_alike(cells, self._main_header) or cells == self._main_units)

    def _is_data(self, cells: list[Cell]) -> bool:
        columns = self._keys if self._layout.keys_are_figures else self._values
        return any(is_figure(cells[column]) for column in columns if column < len(cells))

    def _has_value(self, cells: list[Cell]) -> bool:
        return any(column < len(cells) and cells[column] != "" for column in self._values)

    def _add_leftover(self, rows: list[Row], description: str) -> None:
        self.leftovers.append(Leftover(self._grid.with_rows(rows), description))

    def _lines(self, rows: list[Row]) -> str:
        first, last = rows[0][0], rows[-1][0]
        word = self._line_word
        return f"{word} {first} to {word} {last}" if last > first else f"{word} {first}"

    def _split_above(self) -> None:
        for number, ((_, cells), (_, below)) in enumerate(pairwise(self.title)):
            if self._layout.is_header(cells) and any(map(is_figure, below)):
                rows = self.title[number:]
                self._add_leftover(
                    rows,
                    f"the table is taken to start at {self._line_word} {self._header_line}. "
                    f"Another one above it ({self._lines(rows)}) is not read.",
                )
                return

    def _split_below(self) -> None:
        rows = _cut(self.body, lambda cells: _part(cells, self._span))
        is_data = [self._is_data(cells) for _, cells in rows]
        if True not in is_data:
            return
        last_data = len(rows) - 1 - is_data[::-1].index(True)
        last_value = max(
            (number for number, (_, cells) in enumerate(rows) if self._has_value(cells)), default=0
        )
        previous = is_data.index(True)  # the last row so far that belongs to the table
        for number in range(previous + 1, len(rows)):
            cells = rows[number][1]
            if is_data[number] and previous == number - 1:
                previous = number
            elif self._starts_other_table(
                rows, previous, number, number < last_data, number <= last_value
            ):
                while is_total(rows[previous + 1][1]) or self._is_bare_key(rows, previous + 1):
                    previous += 1
                first_line = rows[previous + 1][0]
                below = [row for row in self.body if row[0] >= first_line]
                self.body = self.body[: len(self.body) - len(below)]
                self._add_leftover(
                    below,
                    f"the table is taken to end at {self._line_word} {rows[previous][0]}. What "
                    f"follows from '{row_text(below[0][1])[:40]}' on ({self._lines(below)}) looks "
                    "like another table, and is not read.",
                )
                return
            elif is_data[number] or not self._is_between_rows(cells):
                previous = number

    def _is_bare_key(self, rows: list[Row], number: int) -> bool:
        """Return whether a row is an ID with no value, right under the other rows."""
        cells = rows[number][1]
        joined = rows[number][0] == rows[number - 1][0] + 1
        is_id = (
            count_filled(cells) == 1 and not is_remark(cells) and not self._layout.keys_are_figures
        )
        return joined and is_id and not _WORD.search(_first_text(cells))

    def _is_between_rows(self, cells: list[Cell]) -> bool:
        """Return whether a row is a heading, a total or a repeat of the header."""
        return (
            count_filled(cells) == 1
            or is_remark(cells)
            or is_total(cells)
            or self._layout.is_subheading(cells)
            or self._repeats_header(cells)
        )

    def _starts_other_table(
        self, rows: list[Row], previous: int, number: int, data_follows: bool, values_left: bool
    ) -> bool:
        """Return whether a row starts another table. In doubt it is kept, and may be refused."""
        layout, (line, cells) = self._layout, rows[number]
        if self._main_units and _alike(cells, self._main_header) and number + 1 < len(rows):
            below = rows[number + 1][1]
            return _holds_units(below) and not self._repeats_header(below)
        if self._is_between_rows(cells):
            return False
        headings = [
            row_text(row)
            for _, row in rows[previous + 1 : number]
            if count_filled(row) == 1 or layout.is_subheading(row)
        ]
        if any(map(layout.ends_table, headings)):
            return True
        if layout.keys_are_figures and headings and not values_left:
            return not any(layout.is_subheading([heading]) for heading in headings)
        if self._is_data(cells):
            return False
        set_apart = bool(headings) or line > rows[previous][0] + 1
        key = row_text([cells[column] for column in self._keys if column < len(cells)])
        if not any(map(is_figure, cells)) and number + 1 < len(rows):
            texts = [str(cell) for cell in cells if cell != ""]
            has_value = self._has_value(cells)
            # With no value, this may be a node or a product that has a remark and no figures yet.
            if layout.is_header(cells) or (has_value and self._are_headers(texts)):
                return True
            if set_apart and has_value and _WORD.search(key) and not re.search("[0-9]", key):
                return True
        if layout.keys_are_figures:
            if _WORD.search(key):
                return bool(headings) or not (data_follows and values_left)
            return bool(headings) and not (key or data_follows)
        return False

    def _are_headers(self, texts: list[str]) -> bool:
        layout = self._layout
        roles = layout.key_roles | layout.value_roles
        return any(
            layout.names_other_table(text)
            or layout.role(text) in roles
            or bool(re.search(r"\w *[(\[].+[)\]]$", text))  # a unit in brackets
            for text in texts
        )

    def _split_beside(self, blocks: list[range]) -> None:
        width = max((len(cells) for _, cells in self.body), default=0)
        unnamed = [range(len(self.headers) + 1, width), range(blocks[0].start - 1)]
        others = [block for block in (*blocks, *unnamed) if block and block != self._span]
        for block in filter(self._is_other_table, others):
            header_rows = [(self._header_line, self._header_row), (0, self._units_row)]
            rows = [(line, _part(cells, block)) for line, cells in (*header_rows, *self.body)]
            if not (rows := [row for row in rows if row[1]]):
                continue
            shown = listing(f"'{cell}'" for cell in rows[0][1] if cell != "")
            self._add_leftover(
                rows,
                f"the cells beside the table, from column {block.start + 1} ({shown}), look like "
                "another table, and are not read.",
            )
            self._blank_out(block)

    def _blank_out(self, block: range) -> None:
        def without_block(cells: list[Cell]) -> list[Cell]:
            return _trimmed(["" if at in block else cell for at, cell in enumerate(cells)])

        self.headers = ["" if at in block else text for at, text in enumerate(self.headers)]
        self.body = _cut(self.body, without_block)
        if block.start:  # a title in the first column is for the whole sheet
            self.title = _cut(self.title, without_block)

    def _is_other_table(self, block: range) -> bool:
        """Return whether these columns are another table. An empty column alone is no proof."""
        layout, headers = self._layout, self.headers[block.start : block.stop]
        main = self.headers[self._span.start : self._span.stop]
        if set(map(plain, headers)) & set(map(plain, main)) and len(headers) > 1:
            return True
        gap = block.start - 1 if block.start > self._span.start else block.stop
        if any(gap < len(cells) and cells[gap] != "" for _, cells in self.body):
            return False
        if not any(headers):
            return any(count_filled(_part(cells, block)) > 1 for _, cells in self.body)
        shared_keys = (
            set(map(layout.role, headers)) & set(map(layout.role, main)) & layout.key_roles
        )
        if shared_keys and self._is_table(block):
            return True
        if len(headers) > 1 and layout.keys_are_figures and layout.names_other_table(headers[0]):
            return True
        return any(  # the block has rows where the main table has none
            count_filled(_part(cells, block)) > 1
            and (not (inside := _part(cells, self._span)) or is_remark(inside))
            for _, cells in self.body
        )
