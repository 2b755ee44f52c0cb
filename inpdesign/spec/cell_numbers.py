"""Reads the numbers in the cells of one table, which all have the same decimal mark."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from inpdesign.errors import InpDesignError
from inpdesign.spec import numerals
from inpdesign.spec.grids import Cell
from inpdesign.spec.quantities import UNITS, Dimension, unit_name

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
    zero: str = ""  # a pattern for the words that mean 0, such as "none"


class CellNumbers:
    """`cells` are all those that will be read. The `delimiter` is "" in a workbook."""

    def __init__(
        self, cells: Iterable[tuple[Cell, Column]], delimiter: str, notes: list[str]
    ) -> None:
        self._delimiter, self._notes, self._noted_decimals = delimiter, notes, False
        self._marks = numerals.decimal_marks(
            _bare(cell, column) for cell, column in cells if isinstance(cell, str)
        )

    def learn_mark_from(self, others: Iterable[Cell]) -> None:
        """If the decimal mark is still unknown, take it from other cells, where those agree."""
        if not self._marks:
            marks = numerals.decimal_marks(cell for cell in others if isinstance(cell, str))
            self._marks = marks if len(marks) == 1 else set()

    def read(self, cell: Cell, column: Column, where: str) -> float:
        """Return a cell's number in SI. A price that is "on request" is NaN."""
        if not isinstance(cell, str):
            return cell * column.factor
        if column.price and _NO_PRICE.fullmatch(cell):
            return float("nan")
        if column.zero and re.fullmatch(column.zero, cell, re.I):
            return 0.0
        text = _bare(cell, column)
        if column.price and text != cell:
            self._note_three_decimals(cell, text, where)
        allows_fraction = column.dimension in ("diameter", "thickness")
        if allows_fraction and (fraction := numerals.read_fraction(text)):
            return fraction * column.factor
        marks = self._marks_for(text, where) if numerals.is_ambiguous(text) else ".,"
        for mark in marks:
            if (value := numerals.read_with(text, mark)) is not None:
                return value * column.factor
        raise InpDesignError(
            f"{where}: '{cell[:40]}' is not a number. Write the number alone, with its unit "
            "in the header. If this row is not part of the table, delete it."
        )

    def _note_three_decimals(self, cell: str, text: str, where: str) -> None:
        """Warn that the point in "Rp 12.500" may mark thousands: prices rarely have 3 decimals."""
        unsettled = not self._marks and self._delimiter != ";" and not self._noted_decimals
        if unsettled and "." in text and numerals.is_ambiguous(text):
            self._noted_decimals = True
            self._notes.append(
                f"{where}: '{cell}' was read as {float(text):g}, and others like it. If the point "
                "marks thousands, write the prices without it."
            )

    def _marks_for(self, text: str, where: str) -> str:
        """Return the decimal mark of an ambiguous number, from other cells or the delimiter."""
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
