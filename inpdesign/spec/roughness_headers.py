"""Reads the unit and the formula from the header of a roughness. Linings use the same units."""

import re

from inpdesign.engine.network import Formula
from inpdesign.spec.headers import header_words, plain
from inpdesign.spec.quantities import UNITS

# A power of ten, as in "10^-3", "1e-3", "0.001", "1/1000" or "ft/1000". Each group holds either
# the exponent, or as many digits as the exponent.
_POWER = re.compile(
    r"(?<![0-9.])(?:10 ?(?:\^|\*\*|e)? ?[({]?-|1(?:\.0)?e-)0?(?P<exponent>[1-9])(?![0-9])"
    r"|(?<![0-9])0[.,](?P<decimals>0*1)(?![0-9])"
    r"|(?:(?<![0-9])1 ?)?/ ?1(?P<zeros>0{2,6})(?![0-9])"
)
_OTHER_SCALE = re.compile(r"(?<![0-9])(?:10 ?[\^*e]|10{2,6}(?![0-9])|10[36](?![0-9])|1e)")
_MANNING_UNIT = re.compile(r"\bs(?:ec)? ?[/.·* ] ?(?:m|ft)(?![a-z]).*")  # as in s/m^(1/3)


def _units_and_rest(header: str) -> tuple[set[float], str]:
    """Return the lengths that a header names, in metres, and its text without their scale."""
    text = plain(header).replace("\u2212", "-").replace("\u2013", "-").replace("1,000", "1000")
    text = re.sub(r"\bmilli[ -]", "milli", _MANNING_UNIT.sub("", text))
    text = re.sub(r"thousandths?( of)?( an?\b)?|milli(?=in)", "0.001 ", text)
    scale = 1.0
    if power := _POWER.search(text):
        scale = 10.0 ** -int(power["exponent"] or len(power["decimals"] or power["zeros"]))
        text = f"{text[: power.start()]} {text[power.end() :]}"
    # "in" is not a unit in "Roughness in mm" or in "Roughness in service".
    words = header_words(re.sub(r"(?<![(\[])\bin +(?=[(\[]? *[^\W\dx])", "", text))
    known = UNITS["thickness"]
    return {known[word] * scale for word in words if word in known}, text


def thickness_unit(header: str) -> float | None:
    """Return the header's unit in metres, as in "(µm)" or "(10^-3 ft)", if it is clear."""
    units, rest = _units_and_rest(header)
    return units.pop() if len(units) == 1 and not _has_scale(rest) else None


def _has_scale(text: str) -> bool:
    return bool(_OTHER_SCALE.search(re.sub(r"\b(?:pe|c) ?=? ?100\b", "", text)))


def has_unread_scale(header: str) -> bool:
    """Return whether a header mentions a unit or a scale that `thickness_unit` may not read."""
    units, rest = _units_and_rest(header)
    if units == {UNITS["thickness"]["mm"], UNITS["thickness"]["mft"]}:
        return False  # "mm or millifeet" is EPANET's name for the network's unit of roughness
    unknown = re.search(r"\b(?:nm|dm|km|yd|[u\u03bc]in|micro ?in(?:ch(?:es)?)?)\b", rest)
    scaled = _has_scale(rest) or _POWER.search(plain(header))
    return bool(len(units) > 1 or unknown or scaled)


def formulas_of(header: str, has_unit: bool) -> frozenset[Formula]:
    """Return the head loss formulas that a header names, or all of them if it names none."""
    words = set(header_words(header))
    named = {
        Formula.HAZEN_WILLIAMS: words & {"hazen", "hw", "hwc", "c"} or {"h", "w"} <= words,
        Formula.DARCY_WEISBACH: has_unit or words & {"darcy", "colebrook"},
        Formula.CHEZY_MANNING: words & {"manning", "mannings"},
    }
    return frozenset(formula for formula, is_named in named.items() if is_named) or frozenset(named)
