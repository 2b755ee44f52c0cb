"""Reads numbers as spreadsheets write them in any country."""

import re
import unicodedata
from collections.abc import Iterable

CURRENCY_SIGN = "[$¢£¥฿៛\u20a0-\u20c0৳﷼元円]"
_CURRENCY_WORDS = (
    "rs|re|nrs|rp|rm|[ktu]?shs?|tk|nu|bs|gs|kr|fr|ft|zł|kč|lei|dhs?|da|dt|kd|sr|le|tl|kz|birr|"
    "f?cfa|euros?|eur|usd|inr|gbp|лв|грн|\u0440\u0443\u0431"
)
_CURRENCY = rf"(?:[A-Z]{{0,3}}{CURRENCY_SIGN}|(?i:{_CURRENCY_WORDS})\.?|[A-Z]{{3}}|R)"
# These count only before the number: after it, a K could mean thousands.
_CURRENCY_BEFORE = r"(?:[SB]/\.?|[KNPQ](?![A-Za-z]))"
# The amount starts with no letter, so that "RMB" is not read as "RM" and a "B".
_PRICE = re.compile(
    rf"(-?)\s*(?:{_CURRENCY}|{_CURRENCY_BEFORE})?\s*([-+.,0-9].*?)"
    rf"\s*(?:[.,/]-|/=|=/)?\s*{_CURRENCY}?",
    re.DOTALL,
)
_SPACED_GROUP = re.compile("(?<=[0-9])[ '\u2019](?=[0-9]{3}(?![0-9]))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def bare(text: str, price: bool) -> str:
    """Return a cell without its currency, and without spaces or apostrophes between thousands."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'").replace("\u2212", "-")
    if price and (match := _PRICE.fullmatch(text)):
        text = match[1] + match[2]
    return _SPACED_GROUP.sub("", text)


def read_with(text: str, decimal: str) -> float | None:
    """Return the number that `text` means with this decimal mark, or None if it is no number."""
    mark, group = re.escape(decimal), "," if decimal == "." else "."
    grouped = rf"[1-9][0-9]{{0,2}}(?:{re.escape(group)}[0-9]{{2,3}})*{re.escape(group)}[0-9]{{3}}"
    pattern = rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?"
    if len(text) > 40 or not re.fullmatch(pattern, text):
        return None
    value = float(text.replace(group, "").replace(decimal, "."))
    return value if abs(value) < 1e15 else None


def is_ambiguous(text: str) -> bool:
    """Return whether the mark could be for decimals or for thousands, as in '1,234' or '1.234'."""
    return _AMBIGUOUS.fullmatch(text) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way."""
    proved = set()
    for text in cells:
        fitting = [mark for mark in ".," if read_with(text, mark) is not None]
        if len(fitting) == 1:
            proved.add(fitting[0])
    return proved


def spaced_fractions(text: str) -> str:
    """Return the text with fraction characters written out, so that "1½" becomes "1 1/2"."""
    text = re.sub("[\u00bc-\u00be\u2150-\u215e]", r" \g<0>", text)
    return re.sub(" +", " ", unicodedata.normalize("NFKC", text).replace("\u2044", "/")).strip()


def read_fraction(text: str) -> float | None:
    """Return the value of "3/4", "1 1/2" or "1-1/2". Not of "11/2", which may lack a space."""
    match = re.fullmatch(r"(?:([0-9]{1,3})[ -])?([0-9]{1,2})/(2|4|8|16|32|64)", text)
    if not match or int(match[2]) >= int(match[3]):
        return None
    return int(match[1] or 0) + int(match[2]) / int(match[3])
