"""Tells a list of pipes from the other tables in its file."""

import re

from inpdesign.spec import pipe_classes
from inpdesign.spec.grids import Cell
from inpdesign.spec.headers import header_words, plain
from inpdesign.spec.price_columns import Named, without_unit
from inpdesign.spec.price_headers import PRICES, SIZES, priced_length, role_of
from inpdesign.spec.table_bounds import TableLayout, is_figure

_OTHER_GOODS = re.compile(
    r"(?:tank|reservoir|pump|valve|fitting|bend|elbow|tee|reducer|coupler|coupling|hydrant|"
    r"manhole|chamber)s?|accessories"
)
# With these, a heading such as "Pumping mains" or "Prices exclude fittings" is still about pipes.
_ABOUT_PIPES = re.compile(r"(?:pipe|main|line)s?|(?:in|ex)cl[a-z]*|with|without|no|extra|to|from")
# "Tank data" is the title of another table, while "Tank supply" may stand over pipes.
_TITLE_ENDING = re.compile(r"data|offer|(?:list|price|cost|rate|option|size|detail|table|site)s?")
_LONGEST_HEADING = 4  # words; a longer text is a sentence, not the title of a table
# These scores exceed any count of columns, so pipes win over a wider table of other goods.
_PRICED_BY_LENGTH, _NAMES_NO_OTHER_GOODS = 100, 50


def price_layout(named: Named) -> TableLayout:
    """Return the layout of a price list, whose headers the spec may have named."""
    wanted = {plain(header): key for key, header in named.items() if isinstance(header, str)}

    def label(header: str) -> str:
        header = header[:200]
        return wanted.get(plain(header)) or wanted.get(without_unit(header), header)

    def score(headers: list[str]) -> int:
        roles = {text: role_of(text) for text in map(label, headers)}
        kinds = set(roles.values()) - {None}
        if len(kinds) < 2 or not kinds.intersection(SIZES):
            return 0
        prices = [text for text, role in roles.items() if role in PRICES]
        if not prices:
            return len(kinds)
        by_length = any(map(priced_length, prices)) or bool(kinds & {"length", "unit"})
        only_pipes = not any(map(_names_other_goods, roles))
        return len(kinds) + _PRICED_BY_LENGTH * by_length + _NAMES_NO_OTHER_GOODS * only_pipes

    return TableLayout(
        score=score,
        role=lambda header: role_of(label(header)),
        key_roles=frozenset(SIZES),
        value_roles=frozenset(PRICES),
        keys_are_figures=True,
        names_other_table=_names_other_goods,
        ends_table=_is_title_of_other_goods,
        is_subheading=_is_subheading,
    )


def _names_other_goods(text: str) -> bool:
    words = header_words(text[:200])
    return (
        len(words) <= _LONGEST_HEADING
        and any(map(_OTHER_GOODS.fullmatch, words))
        and not any(map(_ABOUT_PIPES.fullmatch, words))
    )


def _is_title_of_other_goods(heading: str) -> bool:
    last = "".join([word for word in header_words(heading[:200]) if word.isalpha()][-1:])
    ends_as_title = _OTHER_GOODS.fullmatch(last) or _TITLE_ENDING.fullmatch(last)
    return bool(ends_as_title) and _names_other_goods(heading)


def _is_subheading(cells: list[Cell]) -> bool:
    """Return whether a row of words is a note, or names a material or a class, as "PVC" does."""
    filled = [cell for cell in cells if cell != ""]
    if any(map(is_figure, filled)):
        return False
    first, *others = (str(cell)[:200] for cell in filled)
    if any(role_of(text) in SIZES + PRICES for text in others) and not first.endswith(":"):
        return False  # the header of another table
    return pipe_classes.is_designation(first) or pipe_classes.names_class(first) or first[-1] == ":"
