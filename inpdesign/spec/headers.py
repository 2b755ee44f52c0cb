"""Reads the words and the unit in the header of a column."""

import re
import unicodedata

from inpdesign.spec.grids import Cell
from inpdesign.spec.quantities import KG_PER_CM2, UNITS, Dimension, unit_name

_WORD = re.compile(rf'{KG_PER_CM2}(?![^\W_])|[^\W_]+|"$|"(?=\))')


def plain(header: str) -> str:
    """Return the header in lower case, with single spaces."""
    return " ".join(unicodedata.normalize("NFKC", header).casefold().split())


def has_letter(text: str) -> bool:
    return any(map(str.isalpha, text[:200]))


def header_words(header: Cell) -> list[str]:
    """Return the words in lower case, with each unit in its one usual spelling."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", str(header))
    return [unit_name(word) for word in _WORD.findall(text.lower())]


def header_unit(header: str, dimension: Dimension) -> float | None:
    """Return the header's unit in SI, if it names exactly one unit and no multiple of it."""
    known, words = UNITS[dimension], header_words(header)
    units = [word for word in words if word in known]
    if len(units) > 1 and units[0] == "in":  # "diameter in mm"
        units.pop(0)
    if len(set(units)) != 1 or any(re.match("[0-9]+(m|ft)?$", word) for word in words):
        return None
    return known[units[0]]


def needs_unit(header: str, dimension: Dimension, example: str) -> str:
    """Return the sentences that ask for a column's unit."""
    return (
        f"the column '{header}' needs one plain unit ({', '.join(UNITS[dimension])}). "
        f"Put it in the header, as in {example}."
    )
