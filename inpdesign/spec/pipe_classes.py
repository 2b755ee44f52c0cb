"""Reads the SDR, rating, wall and material of a pipe from text such as "PE100 SDR 17 PN 10"."""

import math
import re

from inpdesign.spec import numerals
from inpdesign.spec.quantities import KG_PER_CM2, UNITS, unit_name

BAR = UNITS["pressure"]["bar"]
_RATINGS = 10.0, 4100.0  # metres: PN 1 to PN 400. Outside this range, a "PN" is a part number.
_SDRS = 4.0, 100.0  # no pipe is thicker or thinner
_NUMBER = r"([0-9]+(?:[.,][0-9]+)*(?:e[+-]?[0-9]+)?)"
_DECIMAL = r"([0-9]+(?:[.,][0-9]+)?)"
_START = r"(?i)(?<![a-z])"  # unlike \b, it also matches in "PE100SDR11" and in "PE100_SDR11"
_SDR = re.compile(rf"{_START}(?:S?DR|S\.D\.R\.?|RDE)[ _:=-]{{0,3}}{_DECIMAL}")
_PN = re.compile(rf"{_START}PN[ _-]?{_NUMBER}")
_PRESSURE = re.compile(rf"(?i)(?<![0-9.,]){_NUMBER} ?(bars?|psi|kpa|mpa|{KG_PER_CM2})\b")
_GRADE = re.compile(
    rf"{_START}(?:[HM]D-?)?PE(?:-?[HMA]D)?[ _-]?(80|100|3408|3608|4710)(?![0-9]| ?mm\b| ?x ?[0-9])"
)
_PLASTIC = re.compile(
    rf"{_START}(?:[HML]DPE|PE(?:-?[HMAB]D|X)?|[UMOC]?PVC[UO]?|PPR?|ABS|poly[a-z]*|plastic)(?![a-z])"
)
_OTHER_MATERIAL = re.compile(
    rf"{_START}(?:[UMOC]?PVC[UO]?|PPR?|ABS|GRP|DI|DICL|GI|ductile|iron|steel|concrete)(?![a-z])"
)
_CLASS = re.compile(
    rf"{_START}(?:class(?:e)?[ _-]?(?:[0-9]|[A-F]\b)|clase ?[0-9]|(?:cl|pc|sch|schedule)[ .-]*[0-9]"
    r"|K-?(?:[7-9]|1[0-4])\b|C-?(?:20|25|30|40|50|64)\b)|[0-9] ?kgf?\b(?! ?(?:/|per))"
)
_BY_WALL = re.compile(
    rf"(?i)(?<![0-9.,]){_DECIMAL} ?(?:mm)? ?[x\u00d7*] ?{_DECIMAL}(?![.,]?[0-9])"
    r" ?(mm\b|m\b|mtr|met|ft|')?"
)
_NAMED_WALL = re.compile(
    rf"{_START}(?:(?:wall(?: thickness)?|wt|en?(?= ?=))[ :=]*{_DECIMAL} ?(mm\b|in\b|\")"
    rf"|(?<![0-9.,]){_DECIMAL} ?(mm|in|\") wall)"
)

# The long-term design stress of each grade, in metres of water. In ISO 4427 it is the minimum
# required strength (8 or 10 MPa) divided by 1.25. An American grade has it in its last two digits.
_STRESS = {"80": 64 * BAR, "100": 80 * BAR} | {
    grade: int(grade[2:]) * 100 * UNITS["pressure"]["psi"] for grade in ("3408", "3608", "4710")
}
_ISO_GRADES = ("80", "100")
_STANDARD_PN = (2.5, 3.2, 4, 5, 6, 6.3, 8, 10, 12.5, 16, 20, 25, 32)
_STANDARD_SDR = (6, 7.4, 9, 11, 13.6, 17, 21, 26, 33, 41)
# The range of the standard PN divided by the exact rating. The standard rounds down by up to 3%,
# and a wall that is rounded to 0.1 mm can put the exact rating a little below the PN.
_ROUNDING = 0.97, 1.005
_SAME_CLASS = 0.06  # SDR 26 in PE100 is sold as PN 6, PN 6.3 and PN 6.4


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def sdrs_in(text: str) -> set[float]:
    """Return every SDR that the text names."""
    return {sdr for sdr in map(_decimal, _SDR.findall(text)) if _SDRS[0] <= sdr <= _SDRS[1]}


def sdr_in(text: str) -> float | None:
    """Return the SDR, if the text names just one."""
    sdrs = sdrs_in(text)
    return sdrs.pop() if len(sdrs) == 1 else None


def rating_in(text: str, unit: float | None = None) -> float | None:
    """Return the rating in metres from "PN 10" or "160 psi", or from a bare number in `unit`."""
    text = numerals.spaced_fractions(text[:200])
    pressures = UNITS["pressure"]
    stated = {(number, BAR) for number in _PN.findall(text)}
    if not (stated and re.search(KG_PER_CM2, text, re.I)):  # "PN 6 (6 kg/cm2)" is one class
        stated |= {(number, pressures[unit_name(name)]) for number, name in _PRESSURE.findall(text)}
    if unit and (bare := re.fullmatch(rf"(?i)'?(?:class |pc ?)?{_NUMBER} ?(m|ft|kgf?)?", text)):
        name = re.sub("kgf?", "kg/cm2", (bare[2] or "").lower())
        stated = {(bare[1], pressures[name] if name else unit)}
    # "1,000" or "6.300" can be read in two ways, but only one gives a possible rating.
    read = ((numerals.read_with(number, mark) or 0) * si for number, si in stated for mark in ".,")
    ratings = {round(metres, 6) for metres in read if _RATINGS[0] <= metres <= _RATINGS[1]}
    return ratings.pop() if len(ratings) == 1 else None


def wall_in(text: str, outside: float) -> float | None:
    """Return the wall in metres, from "wall 4.6 mm" or from "50 x 4.6" for a pipe of that size."""
    for size, wall, unit in _BY_WALL.findall(text):
        is_wall = unit.lower() == "mm" or (not unit and not wall.isdigit())  # "x 6" is a length
        if is_wall and math.isclose(_decimal(size) / 1000, outside):
            return _decimal(wall) / 1000
    if match := _NAMED_WALL.search(text):
        return _decimal(match[1] or match[3]) * UNITS["diameter"][unit_name(match[2] or match[4])]
    return None


def is_possible_wall(wall: float, outside: float) -> bool:
    return 0 < wall < outside / 3


def grades_in(text: str) -> set[str]:
    """Return the grades of polyethylene that the text names, and "" for any other material."""
    return set(_GRADE.findall(text)) | ({""} if _OTHER_MATERIAL.search(text) else set())


def names_plastic(text: str) -> bool:
    """Return whether the pipe is of plastic, and not of metal with a plastic coat."""
    return bool(_PLASTIC.search(text)) and not re.search(r"(?i)\b(iron|steel|ductile|DI)\b", text)


def names_class(text: str) -> bool:
    """Return whether the text shows a class of any kind, such as "SDR 21", "K9" or "Sch 40"."""
    return bool(sdrs_in(text) or _PN.search(text) or _PRESSURE.search(text) or _CLASS.search(text))


def is_designation(text: str) -> bool:
    """Return whether the text names an SDR, a PN or a material, whatever its column is for."""
    return bool(sdrs_in(text) or _PN.search(text) or grades_in(text) or names_plastic(text))


def rating_of(grade: str, sdr: float) -> float:
    """Return the metres of water that a polyethylene pipe holds at 20 °C."""
    exact = 2 * _STRESS[grade] / (sdr - 1)
    if grade not in _ISO_GRADES:
        return round(exact, 6)
    standard = [pn for pn in _STANDARD_PN if _ROUNDING[0] <= pn * BAR / exact <= _ROUNDING[1]]
    return round(max(standard, default=math.floor(10 * exact / BAR) / 10) * BAR, 6)


def sdr_of(grade: str, rating: float) -> float | None:
    """Return the standard SDR of a PE80 or PE100 pipe with this rating, if there is one."""
    sdrs = _STANDARD_SDR if grade in _ISO_GRADES else ()
    return next(
        (sdr for sdr in sdrs if abs(rating_of(grade, sdr) / rating - 1) < _SAME_CLASS), None
    )
