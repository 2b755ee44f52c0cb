"""Finds the meaning of a header in a price list, or of a key of [catalog_columns]."""

import re
from functools import lru_cache
from typing import Literal

from inpdesign.errors import suggest
from inpdesign.spec.headers import header_unit, header_words
from inpdesign.spec.numerals import CURRENCY_SIGN
from inpdesign.spec.quantities import UNITS, unit_name
from inpdesign.spec.roughness_headers import thickness_unit

Role = Literal[
    "bore",
    "outside",
    "diameter",  # the header does not say whether inside or outside
    "nominal",  # a diameter that is called nominal
    "size",  # only a name for the size, such as DN or NPS
    "wall",
    "sdr",
    "lining",  # the thickness of a lining
    "total",
    "supply",
    "laying",
    "cost",
    "rate",  # as in "EUR/m": it is the price if no header names a price or a cost
    "clean_cost",
    "length",  # of one pipe or coil
    "unit",  # what the price is for, row by row
    "rating",
    "roughness",
    "clean_roughness",
    "material",
    "name",
    "note",
]
DIAMETERS: tuple[Role, ...] = ("bore", "outside", "diameter", "nominal")
SIZES: tuple[Role, ...] = (*DIAMETERS, "size")
PRICES: tuple[Role, ...] = ("total", "supply", "laying", "cost", "rate")


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_PRICE = _set("cost costs price prices unitcost")
_CURRENCY = _set(
    "eur euro euros usd gbp aud nzd cad chf inr rs zar kes ngn brl mxn sek nok dkk pln czk huf ron "
    "jpy cny krw idr php aed sar dollars rupees rp ksh kshs ush tsh myr pkr lkr npr bdt ugx "
    "tzs ghs vnd thb"
)
_NOT_MONEY = _set(
    "kg g lb lbs tonne tonnes ton tons mass weight l gal gallons volume capacity loss headloss "
    "co2 co2e carbon flow pcs pieces joints qty quantity pallet truck"
)
_CLEANING = _set("clean cleaning cleaned lining relining")
_SUPPLY = _set("supply supplied material materials purchase")
_LAYING = _set("laying lay install installation labour labor trenching excavation jointing")
_DIAMETER = _set("diameter diameters diam dia bore ø")
_INNER, _OUTER = _set("internal inner inside id bore"), _set("outer outside external od")
_NOT_THE_PIPE = _set("coil reel drum socket bell flange")
_LININGS = _set("lining linings liner lined cement mortar cml epoxy")
_COVERINGS = _set("coating coat insulation zinc paint sleeve wrap wrapping jacket")
_HEIGHTS = _set("k ks kb ε eps epsilon")  # the symbols for a Darcy-Weisbach roughness
_RATING = _set("pn rating rated pressure class pfa mop maop")
_NOT_RATING = _set("test burst surge stiffness loss drop")
_PIECES = _set("length lengths coil coils roll piece each ea pc pcs pipe stick joint bar")
_LENGTHS = UNITS["length"] | dict.fromkeys(("lm", "rm", "mtr", "rmt"), 1.0)
_KEYS = (
    *("diameter_mm", "diameter_in", "outside_diameter_mm", "outside_diameter_in", "wall_mm"),
    *("wall_in", "sdr", "nominal_size", "cost_per_m", "cost_per_ft", "supply_cost_per_m"),
    *("lining_mm", "lining_in", "rating_kg_cm2", "roughness_mm"),
    *("laying_cost_per_m", "cost_per_length", "length_m", "unit", "pn", "rating_bar", "rating_psi"),
    *("rating_m", "roughness", "clean_cost_per_m", "clean_roughness", "material", "name"),
)
_YEARS = range(1950, 2100)


def _words(header: str) -> list[str]:
    return header_words(re.sub(r"(?i)\b([ios])[./]([d])\b\.?", r"\1\2", header.replace("⌀", "ø ")))


@lru_cache(maxsize=4096)
def role_of(header: str) -> Role | None:
    words = _words(header)
    terms = set(words)
    if terms and terms <= _set("unit units uom of measure per sold price") and words != ["price"]:
        return "unit" if words[-1] != "price" else "cost"
    money = bool(terms & (_PRICE | _CURRENCY) or re.search(rf"{CURRENCY_SIGN}|\bRM ?/", header))
    if "roughness" in terms and not money:  # the unit in "Clean roughness (1/1000 ft)" is no rate
        return "clean_roughness" if terms & _CLEANING else "roughness"
    named = terms & (_SUPPLY | _LAYING | _CLEANING | {"total", "installed", "rate"})
    if money or (priced_length(header) and ("per" in terms or (named and "/" in header))):
        other = terms & _NOT_MONEY and not (money and priced_length(header))
        return None if other or "weight" in terms else _price_role(terms)
    hazen = terms & {"c", "hw", "hwc"} and terms <= _set("c hw h w hwc value factor coefficient")
    height = words and words[0] in _HEIGHTS and "class" not in terms and thickness_unit(header)
    if terms & {"hazen", "manning"} or hazen or height:
        return "clean_roughness" if terms & _CLEANING else "roughness"
    return _size_role(words) or _label_role(words)


def _price_role(terms: set[str]) -> Role:
    if terms & _CLEANING:
        return "clean_cost"
    if terms & {"total", "installed", "laid"} or (terms & _LAYING and terms & (_SUPPLY | {"incl"})):
        return "total"
    if terms & _LAYING and not terms & {"excl", "excluding", "without"}:
        return "total" if terms & {"including", "with"} else "laying"
    return "supply" if terms & _SUPPLY else "cost" if terms & _PRICE else "rate"


def _size_role(words: list[str]) -> Role | None:
    terms = set(words)
    has_unit = bool(terms & {"mm", "in"})
    if terms & {"length", "lengths", "coil"} and terms & _LENGTHS.keys() and not terms & _DIAMETER:
        return "length"
    if terms & _NOT_THE_PIPE:
        return None
    if terms & (_LININGS | _COVERINGS) and not terms & (_DIAMETER | {"id", "od"}):
        return _layer_role(words)
    if terms & {"wall", "thickness"} or (has_unit and words[0] in ("e", "en", "wt", "t")):
        return "wall"
    if (terms & {"sdr", "dr"} and len(words) < 3) or {"dimension", "ratio"} <= terms:
        return "sdr"
    if "od" in terms or (terms & _OUTER and (terms & _DIAMETER or has_unit)):
        return "outside"
    if terms & _DIAMETER or (has_unit and (terms & _INNER or words[0] in ("size", "d"))):
        return "nominal" if "nominal" in terms else "bore" if terms & _INNER else "diameter"
    is_size = terms & {"dn", "nps", "nb", "nominal", "size"}
    return "size" if is_size and not terms & _RATING else None


def _layer_role(words: list[str]) -> Role | None:
    """Return the role of a header that names a lining or a coating. Only a lining is inside."""
    terms = set(words)
    if words[0] == "wall" and not (words[1] in _LININGS | _COVERINGS and len(words) < 4):
        return None if terms & _COVERINGS else "wall"  # as in "Wall without lining"
    if terms & (_NOT_MONEY | _RATING):
        return _label_role(words)
    inside = terms & {"lining", "linings", "liner", "internal", "inner", "inside"}
    if terms & _OUTER or (terms & _COVERINGS and not inside):
        return None
    return "lining"


def _label_role(words: list[str]) -> Role | None:
    terms = set(words)
    if terms & (_RATING | {"kg/cm2"}) and not terms & _NOT_RATING:
        return "rating"
    if terms & {"material", "materials"}:
        return "material"
    if terms & {"name", "label", "product", "description"} and terms <= _set(
        "name label product description pipe item"
    ):
        return "name"
    return "note" if words == ["note"] else None


def priced_length(text: str) -> float | None:
    """Return the metres that a price is for, as in "EUR/m", "per 100 ft" or "per length (6 m)"."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).lower().replace("_", " ")
    text = re.sub(r"(?<=[0-9])[, ](?=000\b)|\b(?:pn|sdr|pe|dr) ?[0-9.,]+", "", text)
    after_per, elsewhere = set[float](), set[float]()
    pattern = (
        r"(/|\bper\b)? *(?:(?:running|linear|lineal|lin\.?) +)?"
        r"(?:([0-9]+(?:[.,][0-9]+)?)[ -]*)?((?!per\b)[a-z]+(?![a-z0-9²³])|(?<=[0-9])')"
    )
    for per, count, word in re.findall(pattern, text):
        number = float(count.replace(",", ".") or 1)
        if word == "rm" and not (per or count):
            continue  # the Malaysian ringgit, and not a running metre
        if (unit := _LENGTHS.get(unit_name(word))) and number and number not in _YEARS:
            (after_per if per else elsewhere).add(number * unit)
    lengths = after_per or elsewhere
    return lengths.pop() if len(lengths) == 1 else None


def fault_in_key(key: str, header: str | float) -> str:
    """Return what is wrong with a line of [catalog_columns], or "" if nothing is."""
    role = role_of(key)
    lacks_unit = role in (*DIAMETERS, "wall") and not header_unit(key, "diameter")
    if role is None or lacks_unit or (role == "lining" and not thickness_unit(key)):
        return f"'{key}' is not a known kind of column, or lacks its unit. {suggest(key, _KEYS)}"
    may_be_number = role in ("sdr", "rating", "length", "roughness", "lining")
    if not isinstance(header, str) and not may_be_number:
        return "write the column's header here, in quotes."
    return ""


def is_per_piece(text: str) -> bool:
    return bool(_PIECES.intersection(_words(text)))
