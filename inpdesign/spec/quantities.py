"""Reads numbers with units as users write them, and formats them for reports."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from inpdesign.engine.network import FLOW_UNITS, FOOT, GALLON, INCH, PSI, Units
from inpdesign.errors import InpDesignError, suggest
from inpdesign.spec.section import FromColumn

Dimension = Literal["pressure", "length", "diameter", "velocity", "flow", "gradient", "thickness"]

_KPA = PSI / 6.894757
_KGF_PER_CM2 = 98.0665 * _KPA
_LENGTHS = {"m": 1.0, "ft": FOOT}
_DIAMETERS = {"mm": 1e-3, "in": INCH, "cm": 0.01} | _LENGTHS

# A pattern for the many spellings of kg/cm2. Match it without regard to case.
KG_PER_CM2 = (
    r"(?:k(?:gf?|gs|p)\.?[ _]*(?:/|per)?[ _]*(?:cm ?\^?-?[2²]|sq\.?[ _]*cm|cm\.? ?sq)|kscg?)"
)

UNITS: dict[Dimension, dict[str, float]] = {
    "pressure": _LENGTHS
    | {"psi": PSI, "kpa": _KPA, "bar": 100 * _KPA, "mpa": 1000 * _KPA, "kg/cm2": _KGF_PER_CM2},
    "length": _LENGTHS | {"cm": 0.01, "km": 1000.0},
    "diameter": _DIAMETERS,
    # For the thickness of a lining, and for the roughness height of a pipe wall.
    "thickness": _DIAMETERS | {"um": 1e-6, "mft": FOOT / 1000, "mil": INCH / 1000},
    "velocity": {"m/s": 1.0, "ft/s": FOOT},
    "flow": {name.lower(): factor for name, factor in FLOW_UNITS.items()},
    "gradient": {"m/km": 1e-3, "ft/kft": 1e-3, "m/m": 1.0, "ft/ft": 1.0, "m/100m": 0.01, "%": 0.01},
}
_WORDS = {
    word: unit
    for unit, words in {
        "m": "meter meters metre metres mh2o mwc mca mce mws",
        "mm": "millimeter millimeters millimetre millimetres",
        "ft": "foot feet ' fth2o lf",
        "in": 'inch inches " zoll',
        "cm": "centimeter centimeters centimetre centimetres",
        "um": "\u00b5m \u03bcm \u00b5 \u03bc micron microns micrometer micrometers micrometre "
        "micrometres",
        "mft": "millifeet millifoot millift",
        "mil": "mils thou",
        "psi": "psig",
        "bar": "bars barg",
        "l": "liter liters litre litres",
        "s": "sec second",
        "h": "hr hour",
        "d": "day",
        "kft": "1000ft",
        "km": "1000m",
    }.items()
    for word in words.split()
}
_ABBREVIATIONS = {
    "mps": "m/s",
    "fps": "ft/s",
    "lps": "l/s",
    "lpm": "l/min",
    "mld": "ml/d",
    "cmh": "m3/h",
    "cmd": "m3/d",
    "cms": "m3/s",
    "gal/min": "gpm",
    "usgpm": "gpm",
    "ft3/s": "cfs",
}
_QUANTITY = re.compile(r"([+-]?(?:[0-9][0-9.,]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(.*)", re.DOTALL)


def unit_name(text: str) -> str:
    """Return the standard spelling of a unit, such as "m" for "metres"."""
    if re.fullmatch(KG_PER_CM2, text.strip(), re.I):
        return "kg/cm2"
    text = text.lower().replace(" per ", "/").replace("³", "3").replace("₂", "2")
    parts = re.sub(r"[\s^.]", "", text).split("/")
    name = "/".join(_WORDS.get(part, part) for part in parts)
    return _ABBREVIATIONS.get(name, name)


@dataclass(frozen=True)
class Unit:
    name: str
    si: float

    def show(self, value: float, digits: int = 2) -> str:
        """Return an SI value as text in this unit."""
        scaled = value / self.si
        number = f"{scaled:,.{digits}f}" if abs(scaled) < 1e7 else f"{scaled:.2g}"
        return f"{number} {self.name}"

    def short(self, value: float) -> str:
        return f"{value / self.si:.5g} {self.name}"


def display_units(units: Units) -> dict[Dimension, Unit]:
    """Return the units that EPANET shows for this network."""
    length = Unit("m" if units.si else "ft", units.length)
    return {
        "pressure": length if units.si else Unit("psi", PSI),
        "length": length,
        "diameter": Unit("mm" if units.si else "in", units.diameter),
        "velocity": Unit(f"{length.name}/s", units.length),
        "flow": Unit(units.flow_name, units.flow),
        "gradient": Unit("m/km" if units.si else "ft/kft", 1e-3),
    }


def volume_unit(units: Units) -> Unit:
    """Return the unit in which tanks are sold."""
    return Unit("m3", 1.0) if units.si else Unit("gal", GALLON)


def as_written(text: str | FromColumn | None, unit: Unit) -> str:
    """Return a quantity as the spec has it, with this unit if it has none; "" for no quantity."""
    if isinstance(text, FromColumn):
        return str(text)
    if text is None or text.lower() == "none":
        return ""
    return f"{text} {unit.name}" if text.strip()[-1] in "0123456789." else text


def show_money(amount: float, currency: str) -> str:
    return f"{amount:,.{0 if amount >= 1000 or not amount else 2}f} {currency}".strip()


class QuantityReader:
    """Turns the spec's quantities into SI, and notes how it read a bare number."""

    def __init__(self, units: Units, notes: list[str]) -> None:
        self._default_units = display_units(units)
        self._notes = notes

    def read(self, value: str | float, dimension: Dimension, where: Callable[[], str]) -> float:
        default = self._default_units[dimension]
        match = _QUANTITY.fullmatch(str(value).strip())
        digits = match[1] if match else ""
        if re.search(r"[1-9][0-9]*,[0-9]{3}(?![0-9])", digits):
            raise InpDesignError(
                f"{where()}: the comma in '{value}' could mark decimals or thousands. "
                "Use a decimal point and no thousands separator."
            )
        try:
            amount = float(digits.replace(",", "."))
        except ValueError:
            amount = math.nan
        if not match or not abs(amount) < 1e12:
            raise InpDesignError(
                f"{where()}: '{value}' is not a {dimension}. Write a number and a unit, "
                f'as in "30 {default.name}".'
            )
        if amount < 0 and dimension not in ("pressure", "flow"):
            raise InpDesignError(f"{where()}: a {dimension} cannot be negative. Correct '{value}'.")
        if not match[2]:
            self._notes.append(
                f"{where()}: {value} has no unit and was read as {amount:g} {default.name}."
            )
            return amount * default.si
        known = UNITS[dimension]
        if (name := unit_name(match[2])) not in known:
            raise InpDesignError(
                f"{where()}: '{match[2]}' is not a unit of {dimension}. {suggest(name, known)}"
            )
        return amount * known[name]
