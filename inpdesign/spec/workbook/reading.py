"""Reads a workbook into the values that its TOML would have, and notes the cell of each."""

import difflib
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from inpdesign.errors import InpDesignError, listing
from inpdesign.files import Files
from inpdesign.spec.grids import Cell, Grid, Row, read_sheets
from inpdesign.spec.headers import plain
from inpdesign.spec.id_columns import text_of
from inpdesign.spec.workbook.cell_values import BadCell, value_in
from inpdesign.spec.workbook.layout import KEY, NO, NOTE, USE, VALUE, YES, Form, Key, Sheet, sheets

Keys = tuple[str | int, ...]  # the way to a value, as in ("cases", 0, "fire", "flow")

_HEADER_WITHIN = 30  # rows
_NEARLY_THE_SAME = 0.85  # one or two wrong letters
_KEYS_OF_A_COPY = 4  # a sheet with another name that has so many keys was meant to be read


def is_spec_workbook(path: Path) -> bool:
    """Return whether a file has the first sheet of a spec. Only the list of sheets is read."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.read("xl/workbook.xml").decode(errors="replace")
    except (OSError, KeyError, zipfile.BadZipFile):  # such as the lock file that Excel keeps
        return False
    return all(f'name="{sheet.name}"'.lower() in names.lower() for sheet in sheets()[:2])


def read_workbook(
    path: Path, files: Files, notes: list[str]
) -> tuple[dict[str, Any], dict[Keys, str]]:
    """Return the values, and the place of each key in words, also if its cell is empty."""
    grids = {plain(grid.sheet): grid for grid in read_sheets(path, files)}
    if plain(first := sheets()[0].name) not in grids:
        raise InpDesignError(
            f"{path}: this is no spec, as it has no sheet '{first}'. For a workbook to start "
            "from, run: inpdesign init network.inp --workbook"
        )
    reader = _Reader(path, notes)
    for sheet in sheets():
        if grid := grids.pop(plain(sheet.name), None):
            (reader.read_entries if sheet.has_entries else reader.read_keys)(sheet, grid)
    notes += [note for grid in grids.values() if (note := _why_not_read(path, grid))]
    if any(path.with_name(lock).exists() for lock in (f"~${path.name}", f".~lock.{path.name}#")):
        notes.append(f"{path} seems to be open. Changes that are not yet saved were not read.")
    return reader.values, reader.cells


def _name_in(cell: Cell) -> str:
    """Return a header as a key is spelled: "Min pressure" is min_pressure."""
    return re.sub("[ -]", "_", plain(text_of(cell)))


def _at(cells: list[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else ""


def _address(column: int, line: int) -> str:
    from xlsxwriter.utility import xl_col_to_name

    return f"{xl_col_to_name(column)}{line}"


def _place(grid: Grid, column: int, line: int) -> str:
    return f"sheet '{grid.sheet}', cell {_address(column, line)}"


def _known(sheet: Sheet) -> dict[str, Key]:
    """Return the keys by each of their names. As in TOML, `closed` is short for `closed.ids`."""
    keys = {key.name: key for key in sheet.keys}
    return {name.removesuffix(".ids"): key for name, key in keys.items()} | keys


def _why_not_read(path: Path, grid: Grid) -> str:
    """Return a warning if a sheet looks like one of the spec's, but has another name."""
    names = {_name_in(cell) for _, cells in grid.top[:_HEADER_WITHIN] for cell in cells}
    count, like = max((len(names & _known(sheet).keys()), sheet.name) for sheet in sheets())
    if count < _KEYS_OF_A_COPY or not (USE in names or {KEY, VALUE} <= names):
        return ""
    return f"{path}: the sheet '{grid.sheet}' is not read. To use it, give it the name '{like}'."


class _Reader:
    def __init__(self, path: Path, notes: list[str]) -> None:
        self._path, self._notes = path, notes
        self.values: dict[str, Any] = {}
        self.cells: dict[Keys, str] = {}

    def read_keys(self, sheet: Sheet, grid: Grid) -> None:
        """Read a sheet that has a row for each key."""
        (_, headers), rows = self._header_and_rows(grid, [KEY, VALUE])
        key_at, value_at = (list(map(_name_in, headers)).index(name) for name in (KEY, VALUE))
        section: Keys = (sheet.section,) if sheet.section else ()
        target = self.values.setdefault(sheet.section, {}) if section else self.values
        self.cells[section], unused = f"sheet '{grid.sheet}'", []
        for line, cells in rows:
            name, cell = _at(cells, key_at), _at(cells, value_at)
            if key := self._key(sheet, name, _place(grid, key_at, line)):
                self._take(target, section, key, cell, _place(grid, value_at, line))
            elif cell != "":
                unused.append(f"{line} ({text_of(name)[:40]})" if name != "" else str(line))
        self._note_unused(grid, "rows", unused)

    def read_entries(self, sheet: Sheet, grid: Grid) -> None:
        """Read a sheet that has a row for each entry, and a column for each key."""
        (header_line, headers), rows = self._header_and_rows(grid, [USE, *_known(sheet)])
        names, entries = list(map(_name_in, headers)), list[dict[str, Any]]()
        keys = [self._key(sheet, h, _place(grid, at, header_line)) for at, h in enumerate(headers)]
        self.cells[(sheet.section,)], unused = f"sheet '{grid.sheet}'", dict[str, None]()
        for line, cells in rows:
            if USE in names and not self._is_used(grid, line, cells, names.index(USE)):
                continue
            entry, above = dict[str, Any](), (sheet.section, len(entries))
            self.cells[above] = f"sheet '{grid.sheet}', row {line}"
            for at in range(max(len(cells), len(keys))):
                if at < len(keys) and (key := keys[at]):
                    self._take(entry, above, key, _at(cells, at), _place(grid, at, line))
                elif _at(cells, at) != "" and _name_in(_at(headers, at)) not in (USE, NOTE):
                    unused[text_of(_at(headers, at))[:40] or _address(at, line)] = None
            entries += [entry] if entry else []
        self._note_unused(grid, "columns", unused)
        self.values |= {sheet.section: entries} if entries else {}

    def _header_and_rows(self, grid: Grid, names: list[str]) -> tuple[Row, list[Row]]:
        """The header is the first row with at least two of these names."""
        for at, (_, cells) in enumerate(grid.top[:_HEADER_WITHIN]):
            if len(set(map(_name_in, cells)).intersection(names)) >= 2:
                return grid.rows[at], grid.rows[at + 1 :]
        raise InpDesignError(
            f"{self._path}, sheet '{grid.sheet}': there is no row with the headers "
            f"{listing(names, 4)}. Put that row back, or delete the sheet."
        )

    def _key(self, sheet: Sheet, header: Cell, place: str) -> Key | None:
        """Return the key with this name; None if the user has added it for another purpose."""
        name, known = _name_in(header), _known(sheet)
        if name in known or name in (USE, NOTE):
            return known.get(name)
        if near := difflib.get_close_matches(name, known, 1, _NEARLY_THE_SAME):
            raise InpDesignError(
                f"{self._path}, {place}: '{text_of(header)}' is unknown. Did you mean '{near[0]}'?"
            )
        return None

    def _is_used(self, grid: Grid, line: int, cells: list[Cell], column: int) -> bool:
        if (answer := _name_in(_at(cells, column))) not in ("", YES, NO, "true", "false"):
            raise InpDesignError(
                f"{self._path}, {_place(grid, column, line)} ({USE}): "
                f"'{answer[:40]}' is unknown. Write {YES} or {NO}."
            )
        return answer not in (NO, "false")

    def _take(self, target: dict[str, Any], above: Keys, key: Key, cell: Cell, place: str) -> None:
        """Put a cell's value into the section `target`, to which the keys `above` lead."""
        place = f"{place} ({key.name})"
        if cell == "":
            self.cells.setdefault((*above, *key.path), place)
            return
        try:
            value = value_in(cell, key)
        except BadCell as fault:
            raise InpDesignError(f"{self._path}, {place}: {fault}") from None
        *sections, name = key.path
        for count, section in enumerate(sections, 1):
            if section not in target:
                self.cells[(*above, *sections[:count])] = place
            target = target.setdefault(section, {})
        if name not in target:
            target[name], self.cells[(*above, *key.path)] = value, place
        elif key.form is Form.NAMES:  # one cell has no room for a very long list
            target[name] += value
        else:
            raise InpDesignError(
                f"{self._path}, {place}: this key also has a value on the "
                f"{self.cells[(*above, *key.path)]}. Keep one of the two."
            )

    def _note_unused(self, grid: Grid, noun: str, names: Iterable[str]) -> None:
        if names:
            self._notes.append(
                f"{self._path}, sheet '{grid.sheet}': these {noun} are no keys, and are not used: "
                f"{listing(names)}."
            )
