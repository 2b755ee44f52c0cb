"""Writes the values of a spec as a workbook, with a line of help and the choices for each key."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from inpdesign.spec.grids import Cell
from inpdesign.spec.workbook.cell_values import cell_for
from inpdesign.spec.workbook.layout import (
    HELP,
    KEY,
    NO,
    NOTE,
    USE,
    VALUE,
    YES,
    Form,
    Key,
    Sheet,
    sheets,
)

_LONGEST_CELL = 30_000  # characters; Excel takes 32,767
_SPARE_ROWS = 200  # below the entries; they have the drop-down lists too
_TITLE_ROW, _HELP_ROW, _HEADER_ROW = range(3)
_HELP_HEIGHT = 120  # points: eight lines
_FORMATS: dict[str, dict[str, Any]] = {
    "title": {"italic": True},
    "help": {"text_wrap": True, "valign": "top", "font_color": "#595959", "font_size": 9},
    "header": {"bold": True, "bg_color": "#DDEBF7", "bottom": 1},
    "key": {"valign": "top"},
    # As text, 007 keeps its zeros, and neither 6 PM nor 1-2 becomes a date.
    "text": {"num_format": "@", "valign": "top"},
    "number": {"valign": "top", "align": "left"},
}
_TO_FILL_IN = {"bg_color": "#FFFBE6", "border": 1, "border_color": "#D9D9D9"}


class TableSheet(NamedTuple):
    """A sheet that a key refers to by its name, such as a catalogue."""

    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    choices: Mapping[str, Sequence[str]] = {}  # by header


def workbook_of(
    values: Mapping[str, Any],
    tables: Mapping[str, TableSheet],
    more_choices: Mapping[str, Sequence[str]],
) -> bytes:
    """An entry of `values` may also have `use` and `note`. `more_choices` is by a key's name."""
    import xlsxwriter

    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        writer = _Writer(book, more_choices)
        for sheet in sheets():
            if sheet.has_entries:
                writer.entries(sheet, values.get(sheet.section, []))
            else:
                writer.keys(sheet, values.get(sheet.section, {}) if sheet.section else values)
        for name, table in tables.items():
            writer.table(name, table)
    return data.getvalue()


def _cells(section: Any, key: Key) -> list[Cell]:
    """Return the cell for a key's value. A very long list takes several."""
    for name in key.path:
        if isinstance(section, Mapping):
            section = section.get(name)
        elif name != "ids":  # a list alone is short for its `ids`
            section = None
    cell = "" if section is None else cell_for(section, key)
    if isinstance(cell, str) and len(cell) > _LONGEST_CELL and key.form is Form.NAMES:
        return list(re.findall(rf"(.{{1,{_LONGEST_CELL}}})(?:, |$)", cell))
    return [cell]


def _help(key: Key) -> str:
    default = "" if key.default in (None, "", [], {}) else cell_for(key.default, key)
    default = f"{default:g}" if isinstance(default, float) else default
    return (
        key.help
        + (f" Default: {default}." if default != "" else "")
        + (" Or: column = NAME" if key.takes_column else "")
    )


class _Writer:
    def __init__(self, book: Any, more_choices: Mapping[str, Sequence[str]]) -> None:
        self._book, self._more_choices = book, more_choices
        self._formats = {name: book.add_format(style) for name, style in _FORMATS.items()}
        self._to_fill_in = {
            name: book.add_format(_FORMATS[name] | _TO_FILL_IN) for name in ("text", "number")
        }

    def _put(self, page: Any, row: int, column: int, cell: Cell, style: Any = None) -> None:
        if cell == "":
            page.write_blank(row, column, None, style)
        else:  # a text is never taken for a formula
            write = page.write_string if isinstance(cell, str) else page.write_number
            write(row, column, cell, style)

    def _offer(
        self, page: Any, rows: range, column: int, choices: Sequence[str], is_strict: bool = False
    ) -> None:
        """Add a drop-down list. Unless it `is_strict`, other values may still be typed."""
        if choices:
            # A comma would divide a choice in two, and a list may have semicolons instead.
            source = [choice.replace(", ", "; ") for choice in choices]
            rule = {"validate": "list", "source": source, "show_error": is_strict}
            page.data_validation(rows[0], column, rows[-1], column, rule)

    def _choices(self, key: Key) -> Sequence[str]:
        return self._more_choices.get(key.name, key.choices)

    def _page(self, sheet: Sheet) -> Any:
        page = self._book.add_worksheet(sheet.name)
        self._put(page, _TITLE_ROW, 0, sheet.help, self._formats["title"])
        return page

    def keys(self, sheet: Sheet, values: Mapping[str, Any]) -> None:
        page = self._page(sheet)
        for column, (header, width) in enumerate({KEY: 26, VALUE: 30, HELP: 100}.items()):
            page.set_column(column, column, width)
            self._put(page, _HEADER_ROW, column, header, self._formats["header"])
        rows = ((key, cell) for key in sheet.keys for cell in _cells(values, key))
        for row, (key, cell) in enumerate(rows, _HEADER_ROW + 1):
            self._put(page, row, 0, key.name, self._formats["key"])
            self._put(page, row, 1, cell, self._to_fill_in[_style(key)])
            self._put(page, row, 2, _help(key), self._formats["help"])
            self._offer(page, range(row, row + 1), 1, self._choices(key))
        page.freeze_panes(_HEADER_ROW + 1, 0)

    def entries(self, sheet: Sheet, entries: Sequence[Mapping[str, Any]]) -> None:
        page, first = self._page(sheet), _HEADER_ROW + 1
        rows = range(first, first + len(entries) + _SPARE_ROWS)
        use = Key((USE,), Form.TEXT, (YES, NO), False, True, "Write no to leave the row out.")
        note = Key((NOTE,), Form.TEXT, (), False, None, "Any remark. It is not read.")
        column = 0
        for key in (use, *sheet.keys, note):
            cells = [_cells({USE: True, **entry}, key) for entry in entries]
            for part in range(max(map(len, cells), default=1)):
                width = 10 if key is use else max(len(key.name) + 4, 22)
                page.set_column(column, column, width, self._formats[_style(key)])
                self._put(page, _HELP_ROW, column, _help(key), self._formats["help"])
                self._put(page, _HEADER_ROW, column, key.name, self._formats["header"])
                for row, parts in enumerate(cells, first):
                    cell = parts[part] if part < len(parts) else ""
                    self._put(page, row, column, cell, self._to_fill_in[_style(key)])
                self._offer(page, rows, column, self._choices(key))
                column += 1
        page.set_row(_HELP_ROW, _HELP_HEIGHT)
        page.freeze_panes(first, 2)

    def table(self, name: str, table: TableSheet) -> None:
        page = self._book.add_worksheet(name)
        for column, header in enumerate(table.headers):
            page.set_column(column, column, max(len(header) + 4, 14))
            self._put(page, 0, column, header, self._formats["header"])
            rows = range(1, len(table.rows) + 2)
            self._offer(page, rows, column, table.choices.get(header, ()), is_strict=True)
        for row, cells in enumerate(table.rows, 1):
            for column, cell in enumerate(cells):
                is_text = isinstance(cell, str) and cell
                self._put(page, row, column, cell, self._formats["text"] if is_text else None)
        page.autofilter(0, 0, len(table.rows), len(table.headers) - 1)
        page.freeze_panes(1, 1)


def _style(key: Key) -> str:
    return "number" if key.form is Form.NUMBER else "text"
