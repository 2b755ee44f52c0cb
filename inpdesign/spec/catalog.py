"""The pipe sizes on offer, with their prices."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from inpdesign.engine.network import UNBUILT, Formula, Network, Units
from inpdesign.errors import InpDesignError
from inpdesign.files import Files
from inpdesign.spec.quantities import own_units
from inpdesign.spec.tables import Column, Layout, Record, header_words, read_table

MAX_SIZES = 100
PLACEHOLDER = "placeholder price"


@dataclass(frozen=True)
class Size:
    diameter: float
    price: float | None  # per metre; None for a size that can only be cleaned
    roughness: float | None = None
    clean_price: float | None = None
    clean_roughness: float | None = None
    name: str = ""
    placeholder: bool = False


def starter_price(diameter: float, units: Units) -> float:
    """A made-up price per metre that grows as real ones do, round in the network's units."""
    return round((40 + 1100 * math.pow(diameter, 1.5)) * units.length, 2) / units.length


def _recognise(words: list[str]) -> str | None:
    have = set(words)
    cleaning = "clean_" if have & {"clean", "cleaning", "cleaned", "lining", "relining"} else ""
    if have & {"cost", "costs", "price", "prices", "unitcost"} or "per" in have:
        return None if "total" in have or "weight" in have else cleaning + "cost"
    if have & {"roughness", "hazen", "manning"} or words in (["c"], ["c", "factor"], ["hw", "c"]):
        return cleaning + "roughness"
    if have & {"diameter", "diameters", "diam", "dia", "bore", "ø"} or (
        words[:1] in (["size"], ["d"], ["id"]) and have & {"mm", "in"}
    ):
        return None if have & {"outer", "outside", "external", "od"} else "diameter"
    if words in (["name"], ["label"], ["pipe", "name"]):
        return "name"
    return "note" if words == ["note"] else None


_LAYOUT = Layout(
    (
        Column("diameter", "diameter_mm", "diameter"),
        Column("cost", "cost_per_m", "length", price=True),
        Column("roughness", "roughness"),
        Column("clean_cost", "clean_cost_per_m", "length", price=True),
        Column("clean_roughness", "clean_roughness"),
        Column("name", "name", text=True),
        Column("note", "note", text=True),
    ),
    _recognise,
)
_ROUGHNESS = {
    Formula.HAZEN_WILLIAMS: (10, 200, "a Hazen-Williams C, such as 130"),
    Formula.DARCY_WEISBACH: (1e-7, 50, "a Darcy-Weisbach height in mm or millifeet, such as 0.1"),
    Formula.CHEZY_MANNING: (1e-3, 0.1, "a Manning n, such as 0.012"),
}


def read_catalog(
    path: Path, files: Files, network: Network, notes: list[str], code_page: str | None
) -> list[Size]:
    """The sizes from smallest to largest."""
    table = read_table(path, files, _LAYOUT, notes, code_page)
    if "cost" not in table.headers:
        raise InpDesignError(f"{path}: there is no price column. Add cost_per_m or cost_per_ft.")
    if not 0 < len(table.records) <= MAX_SIZES:
        raise InpDesignError(
            f"{path}: a catalogue needs 1 to {MAX_SIZES} sizes, a row each; "
            f"this has {len(table.records):,}."
        )
    for record in table.records:
        for key in ("roughness", "clean_roughness"):
            if key in record.numbers and "mm" in header_words(table.headers[key]):
                record.numbers[key] /= network.units.length  # US files count in millifeet
    placed = sorted(
        ((_size(record, network), record.place) for record in table.records),
        key=lambda pair: pair[0].diameter,
    )
    unit = own_units(network.units)["diameter"]
    for (smaller, first), (larger, second) in pairwise(placed):
        if larger.diameter - smaller.diameter < 1e-6:
            raise InpDesignError(
                f"{second}: the size {unit.short(larger.diameter)} is also at "
                f"{first.rpartition(', ')[2]}. Keep one, or give each material its own catalogue."
            )
    return [size for size, _ in placed]


def _size(record: Record, network: Network) -> Size:
    numbers = record.numbers

    def refuse(message: str) -> InpDesignError:
        return InpDesignError(f"{record.place}: {message}")

    diameter, price = numbers.get("diameter"), numbers.get("cost")
    if diameter is None or (price is None and "clean_cost" not in numbers):
        raise refuse("a size needs a diameter and a price. Fill them in, or delete the row.")
    if not 1e-4 <= diameter <= 100:
        raise refuse(
            "this diameter cannot be a pipe's. Check its unit; for no pipe, delete the row "
            'and allow the action "keep" or "omit".'
        )
    if min(price or 0, numbers.get("clean_cost", 0)) < 0:
        raise refuse("a price cannot be negative. Correct it.")
    if ("clean_cost" in numbers) != ("clean_roughness" in numbers):
        raise refuse("cleaning needs both a price and a clean_roughness. Give both or neither.")
    least, most, expected = _ROUGHNESS[network.formula]
    for key in ("roughness", "clean_roughness"):
        if not least <= numbers.get(key, least) <= most:
            raise refuse(f"{key} {numbers[key]:g} does not suit this network. Give {expected}.")
    return Size(
        diameter,
        price,
        numbers.get("roughness"),
        numbers.get("clean_cost"),
        numbers.get("clean_roughness"),
        record.texts.get("name", ""),
        PLACEHOLDER in record.texts.get("note", "").lower()
        and abs((price or 0) - starter_price(diameter, network.units)) < 0.02,
    )


def placeholder_warnings(path: Path, sizes: list[Size]) -> list[str]:
    if not (stand_ins := sum(size.placeholder for size in sizes)):
        return []
    return [
        f"{path}: {stand_ins} of {len(sizes)} prices are placeholders, so the cost and the "
        "design only illustrate. Replace them with your own."
    ]


def catalog_warnings(path: Path, sizes: list[Size], network: Network) -> list[str]:
    found = placeholder_warnings(path, sizes)
    unit = own_units(network.units)["diameter"]
    present = network.diameter[network.pipes]
    present = present[present > UNBUILT]  # smaller ones stand for pipes not yet built
    typical = float(np.median(present)) if present.size else None
    smallest, largest = sizes[0].diameter, sizes[-1].diameter
    if largest < 0.045 or smallest > 2 or (typical and not smallest / 4 < typical < largest * 4):
        own = f", but the network's pipes are about {unit.short(typical)}" if typical else ""
        found.append(
            f"{path}: the sizes run from {unit.short(smallest)} to {unit.short(largest)}{own}. "
            "Check the unit in the header: inches and millimetres are easily swapped."
        )
    return found
