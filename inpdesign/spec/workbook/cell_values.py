"""Converts between the value of a key and the cell that holds it.

Commas divide a list, and semicolons or line breaks divide pairs and conditions. A name that has
one of these signs stands in double quotes.
"""

import re
from typing import Any

from inpdesign.spec.grids import Cell
from inpdesign.spec.id_columns import text_of
from inpdesign.spec.workbook.layout import NO, YES, Form, Key

_OPERATORS = {
    "<=": "at_most",
    ">=": "at_least",
    "<>": "none_of",
    "!=": "none_of",
    "<": "below",
    ">": "above",
    "=": "one_of",
}
_SIGNS = {name: sign for sign, name in reversed(_OPERATORS.items())}
_QUOTED = r'(?<![^\s,;=<>])"(?:[^"]|"")*"'  # a quote after a number stands for inches
_BETWEEN_PAIRS, _BETWEEN_NAMES = r"[;\n]", r"[;,\n]"
_BETWEEN_NUMBERS = r"[;\n]|(?<![0-9]),|,(?![0-9])"


class BadCell(Exception):
    """The argument says how to write the cell."""


def value_in(cell: Cell, key: Key) -> Any:
    """Return the value that TOML would have for a cell that is not empty."""
    text = text_of(cell)
    if re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|Err:[0-9]+", text):
        raise BadCell(f"its formula gives {text}. Correct the formula.")
    if key.form is Form.CONDITIONS:
        return _conditions(text)
    if key.form is Form.PAIRS or re.match(r"(?i)column *=", text):
        pairs = _pairs(text)
        if key.name == "catalog_columns":
            return {name: _number_or_text(value) for name, value in pairs.items()}
        is_column = "column" in map(str.lower, pairs)
        return {name.lower(): value for name, value in pairs.items()} if is_column else pairs
    if key.form in (Form.NAMES, Form.NUMBERS):
        items = _items(text, _BETWEEN_NAMES if key.form is Form.NAMES else _BETWEEN_NUMBERS)
        return [item.lower() for item in items] if key.choices else items
    if key.form is Form.NUMBER:
        return _number_or_text(text) if isinstance(cell, str) else _whole_if_so(cell)
    if YES in key.choices and text.lower() in (YES, NO):
        return text.lower() == YES
    if key.name.endswith("tank_reserve"):
        return _number_or_text(text)
    return text.lower() if key.choices else text


def _whole_if_so(number: float) -> float:
    return int(number) if number.is_integer() else number


def _number_or_text(text: str) -> float | str:
    """Other spellings, such as 1,500, are ambiguous. They stay text, which the schema refuses."""
    is_plain = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?", text)
    return _whole_if_so(float(text)) if is_plain else text


def _split(text: str, separator: str) -> list[str]:
    """Return the parts of a text between its separators, which do not count within quotes."""
    marks = [m for m in re.finditer(f"{_QUOTED}|({separator})", text) if m[1]]
    ends = zip([0, *(m.end() for m in marks)], [*(m.start() for m in marks), None], strict=True)
    return [part for start, end in ends if (part := text[start:end].strip())]


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, text) else text


def _items(text: str, separator: str) -> list[str]:
    return list(map(_unquoted, _split(text, separator)))


def _sides(text: str, signs: str, example: str) -> tuple[str, str, str]:
    """Return the name, the sign and the rest of a text such as `laid < 1960`."""
    if not (match := re.fullmatch(rf"({_QUOTED}|[^=<>!]+?) *({signs}) *(.*)", text)):
        raise BadCell(f"'{text[:60]}' cannot be read. Write it as in: {example}")
    return _unquoted(match[1]), match[2], match[3]


def _pairs(text: str) -> dict[str, str]:
    pairs, example = dict[str, str](), "J7 = 20 L/s; J8 = 5 L/s"
    for part in _split(text, _BETWEEN_PAIRS):
        name, _, value = _sides(part, "=", example)
        if name in pairs or len(_split(value, "=")) != 1:
            raise BadCell(f"give each name one value, with semicolons between, as in: {example}")
        pairs[name] = _unquoted(value)
    return pairs


def _conditions(text: str) -> dict[str, dict[str, Any]]:
    conditions, example = dict[str, dict[str, Any]](), "material = CI, AC; laid < 1960"
    for part in _split(text, _BETWEEN_PAIRS):
        column, sign, rest = _sides(part, "|".join(_OPERATORS), example)
        name, condition = _OPERATORS[sign], conditions.setdefault(column, {})
        if rest[:1] in ("=", "<", ">"):
            raise BadCell(f"'{sign}{rest[0]}' is not a sign. Use =, <>, <, <=, > or >=.")
        if name in condition or _split(rest, "[=<>]")[1:]:
            raise BadCell(f"give each condition once, with semicolons between, as in: {example}")
        is_list = name.endswith("_of")
        condition[name] = (_items(rest, ",") or [""]) if is_list else _number_or_text(rest)
    return conditions


def cell_for(value: Any, key: Key) -> Cell:
    """Return the cell for a value as TOML has it."""
    if key.form is Form.CONDITIONS:
        return "; ".join(
            f"{_quoted(column)} {_SIGNS[name]} {_listed(wanted)}"
            for column, condition in value.items()
            for name, wanted in _as_condition(condition).items()
        )
    if isinstance(value, dict):
        return "; ".join(f"{_quoted(name)} = {_quoted(item)}" for name, item in value.items())
    if key.form in (Form.NAMES, Form.NUMBERS):
        return _listed(value)
    if isinstance(value, bool):
        return YES if value else NO
    return value if key.form is Form.NUMBER else str(value)


def _as_condition(condition: Any) -> dict[str, Any]:
    return condition if isinstance(condition, dict) else {"one_of": condition}


def _listed(value: Any) -> str:
    return ", ".join(map(_quoted, value if isinstance(value, list) else [value]))


def _quoted(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    is_plain = text and text == text.strip() and not re.search(r'[,;=<>!\n]|(?<![^\s])"', text)
    return text if is_plain else '"{}"'.format(text.replace('"', '""'))
