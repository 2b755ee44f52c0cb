"""Chooses nodes or links by the values in a user's table: the spec's `where`."""

import fnmatch
import operator
import re
from collections.abc import Callable
from dataclasses import replace

from inpdesign.errors import InpDesignError, counted, listing, suggest
from inpdesign.spec import numerals
from inpdesign.spec.cell_numbers import Column
from inpdesign.spec.grids import Cell
from inpdesign.spec.headers import plain
from inpdesign.spec.id_columns import text_of
from inpdesign.spec.section import Condition
from inpdesign.spec.user_table import UserTable

_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "below": operator.lt,
    "above": operator.gt,
    "at_least": operator.ge,
    "at_most": operator.le,
}
_DATE = re.compile(
    r"(?:(?P<first>[0-9]{4})([-/.])[0-9]{1,2}\2[0-9]{1,2}"
    r"|[0-9]{1,2}([-/.])[0-9]{1,2}\3(?P<last>[0-9]{4}))(?:[ T].*)?"
)
_DATE_OR_DIGITS = re.compile(_DATE.pattern + "|(?P<joined>(?:18|19|20)[0-9]{2})[01][0-9][0-3][0-9]")
_YEARS = range(1800, 2200)
_YES_OR_NO = {"yes", "no"}


def ids_that_meet(
    table: UserTable,
    column: str,
    condition: Condition,
    names: list[str],
    where: str,
    notes: list[str],
) -> list[str]:
    """Return those of the IDs whose cell meets a condition. `where` is its place in the spec."""
    header = table.header(column, where)
    if condition.one_of is not None:
        wanted = _ids_with_values(table, header, condition.one_of, names, where, notes)
        names = [name for name in names if name in wanted]
    unwanted = _ids_with_values(table, header, condition.none_of, names, where, notes)
    names = [name for name in names if name not in unwanted]
    bounds = {key: bound for key in _COMPARISONS if (bound := getattr(condition, key)) is not None}
    if not bounds:
        return names
    cells = table.columns[header]
    # Other numbers can look like 19520301 too, but nobody compares those with a year.
    date = _DATE_OR_DIGITS if all(bound in _YEARS for bound in bounds.values()) else _DATE
    years = {name: _year_or_cell(cells[name], date) for name in names if name in cells}
    of_names = replace(table, columns=table.columns | {header: years})
    values = of_names.numbers(header, Column(), notes)
    if empty := [name for name in names if name not in values]:
        notes.append(
            f"{where}: '{header}' is empty for {counted(len(empty), table.kind)}, which this "
            f'condition does not choose: {listing(empty)}. To choose them, write {column} = "".'
        )
    return [
        name
        for name in names
        if name in values
        if all(_COMPARISONS[key](values[name], bound) for key, bound in bounds.items())
    ]


def _year_or_cell(cell: Cell, pattern: re.Pattern[str]) -> Cell:
    date = pattern.fullmatch(text_of(cell))
    return float(next(filter(None, date.groupdict().values()))) if date else cell


def _letters(text: str) -> str:
    """Return a form in which "C.I." equals "ci"."""
    return "".join(filter(str.isalnum, plain(text)))


def _comparable(text: str) -> str | float:
    """Return a form in which 8 equals "8.0"."""
    number = None if numerals.is_ambiguous(text) else numerals.read_with(text, ",")
    number = numerals.read_with(text, ".") if number is None else number
    return plain(text) if number is None else number


def _ids_with_values(
    table: UserTable, header: str, wanted: list[str], names: list[str], where: str, notes: list[str]
) -> set[str]:
    """Return the IDs that have one of these values. The value "" stands for an empty cell."""
    texts = {name: text_of(cell) for name, cell in table.columns[header].items()}
    known = {text: _comparable(text) for text in texts.values()}
    chosen = set[str]()
    for value in wanted:
        same = _comparable(value)
        alike = {text for text in known if plain(text) == plain(value)}
        alike = alike or {text for text, form in known.items() if form == same}
        alike = alike or {text for text in known if fnmatch.fnmatchcase(plain(text), plain(value))}
        if value and not alike:
            raise InpDesignError(
                f"{where}: the column '{header}' of {table.path} has no '{value}'. "
                + suggest(value, sorted(known))
            )
        chosen |= alike if value else {""}
    words = {_letters(text) for text in chosen if isinstance(known.get(text), str)} - {""}
    if near := sorted(f"'{text}'" for text in known.keys() - chosen if _letters(text) in words):
        notes.append(
            f"{where}: the column '{header}' also has {listing(near)}. If that is only another "
            "spelling, add it to the condition."
        )
    if wanted and set(map(plain, wanted)) <= _YES_OR_NO:
        for name in [name for name, text in texts.items() if plain(text) not in _YES_OR_NO][:1]:
            notes.append(
                f"{table.place(name, header)}: '{texts[name]}' is neither yes nor no, so it does "
                f"not count as {listing(wanted)}. Correct it, and any like it."
            )
    return {name for name in names if texts.get(name, "") in chosen}
