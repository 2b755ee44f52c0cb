"""The standard sizes by which pipes are sold. They show whether a column can hold true bores."""

import re

from inpdesign.engine.network import INCH
from inpdesign.spec import numerals

# ISO 161 names plastic pipes by these outside diameters. The first set has no nominal bores.
_ONLY_OUTSIDE = {63, 75, 90, 110, 140, 160, 180, 280, 315, 355, 560, 630, 710}
_ALSO_NOMINAL = {16, 20, 25, 32, 40, 50, 125, 200, 225, 250, 400, 450, 500, 800, 900, 1000, 1200}
_ALSO_NOMINAL |= {1400, 1600, 1800, 2000}
# The outside diameters of two American series, in inches, and of ductile iron, in mm.
_IPS = (0.84, 1.05, 1.315, 1.66, 1.9, 2.375, 2.875, 3.5, 4.5, 5.563, 6.625, 8.625, 10.75, 12.75)
_DIPS = (3.96, 4.8, 6.9, 9.05, 11.1, 13.2, 15.3, 17.4, 19.5, 21.6, 25.8)
_IRON_SERIES = (98, 118, 144, 170, 222, 274, 326, 378, 429, 480, 532, 635)
_INCH_MM = 1000 * INCH
_OUTSIDE_MM = (*(_INCH_MM * size for size in _IPS + _DIPS), *_IRON_SERIES)
_ROUNDING_MM = 0.15  # lists round these diameters to a tenth of a mm, or a hundredth of an inch


def size_in(text: str) -> float:
    """Return the number in a cell such as "DN 50" or "1 1/2 in", or 0 if there is none."""
    digits = re.fullmatch(r"\D*([0-9](?:.*[0-9])?)\D*", numerals.spaced_fractions(text[:40]))
    if not digits:
        return 0.0
    readings = (numerals.read_with(digits[1], mark) for mark in ".,")
    return numerals.read_fraction(digits[1]) or next(filter(None, readings), 0.0)


def _millimetres(sizes: list[float]) -> set[float]:
    return {round(1000 * size, 3) for size in sizes}


def could_be_plastic(sizes: list[float]) -> bool:
    """Return whether all these sizes, in metres, could be outside diameters of metric plastic."""
    return bool(sizes) and _millimetres(sizes) <= _ONLY_OUTSIDE | _ALSO_NOMINAL


def must_be_plastic(sizes: list[float]) -> bool:
    """Return whether they could be plastic sizes, and at least one is never a nominal bore."""
    return could_be_plastic(sizes) and bool(_millimetres(sizes) & _ONLY_OUTSIDE)


def _is_outside(millimetres: float) -> bool:
    return any(abs(millimetres - size) < _ROUNDING_MM for size in _OUTSIDE_MM)


def are_other_outside_series(sizes: list[float]) -> bool:
    """Return whether most are outside diameters of iron, steel or American plastic pipes."""
    distinct = _millimetres(sizes)
    return 2 * sum(map(_is_outside, distinct)) > len(distinct)


def are_trade_sizes(sizes: list[float], unit: float) -> bool:
    """Return whether most are round or standard sizes, as true bores rarely are."""
    step = _INCH_MM / 4 if unit == INCH else 5  # nominal sizes go by quarter inches, or by 5 mm

    def is_trade_size(size: float) -> bool:
        in_series = size in _ONLY_OUTSIDE | _ALSO_NOMINAL or _is_outside(size)
        return in_series or round(size / step, 3) % 1 == 0

    distinct = _millimetres(sizes)
    return 2 * sum(map(is_trade_size, distinct)) > len(distinct)
