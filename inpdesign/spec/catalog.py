"""The pipe sizes that a design may use, with their prices, checked against the network."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from inpdesign.engine.network import UNBUILT, Formula, Network, Units
from inpdesign.errors import InpDesignError
from inpdesign.spec.price_list import PriceList, Product
from inpdesign.spec.quantities import display_units

MAX_SIZES = 300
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
    rating: float = math.inf  # metres of pressure


def starter_price(diameter: float, units: Units) -> float:
    """Return a made-up price per metre that grows like real ones, rounded per metre or foot."""
    return round((40 + 1100 * math.pow(diameter, 1.5)) * units.length, 2) / units.length


_ROUGHNESS = {
    Formula.HAZEN_WILLIAMS: (10, 200, "a Hazen-Williams C, such as 130"),
    Formula.DARCY_WEISBACH: (1e-7, 50, "a Darcy-Weisbach height in mm or millifeet, such as 0.1"),
    Formula.CHEZY_MANNING: (1e-3, 0.1, "a Manning n, such as 0.012"),
}


def sizes_of(path: Path, price_list: PriceList, network: Network) -> list[Size]:
    """Return the sizes, smallest first. Different products or classes may have the same bore."""
    products = price_list.products
    if not 0 < len(products) <= MAX_SIZES:
        raise InpDesignError(
            f"{path}: a catalogue needs 1 to {MAX_SIZES} sizes, a row each; "
            f"this has {len(products):,}."
        )
    _check_formula(path, price_list, network.formula)
    sizes, places = [_size(product, network) for product in products], dict[object, str]()
    for size, product in zip(sizes, products, strict=True):
        key = round(size.diameter, 6), size.name, size.rating, size.roughness, size.price is None
        if key in places:
            bore = display_units(network.units)["diameter"].short(size.diameter)
            raise InpDesignError(
                f"{product.place}: the size {bore} is also at {places[key].rpartition(', ')[2]}. "
                "Keep one, or tell them apart in a column for the name, the material or the PN."
            )
        places[key] = product.place
    return sorted(sizes, key=lambda size: size.diameter)


def _check_formula(path: Path, price_list: PriceList, formula: Formula) -> None:
    """Refuse a roughness column whose header names a formula that the network does not use."""
    columns = price_list.roughness_columns
    unfit = [column for column in columns if column.is_read and formula not in column.formulas]
    if not unfit:
        return
    keys = {column.key for column in unfit}
    fitting = {column.key: column.header for column in columns if formula in column.formulas}
    cure = (
        "Give that instead, with a header to match; or delete the column, and each pipe keeps "
        "its roughness."
    )
    if keys <= fitting.keys():
        lines = (f"{key} = {json.dumps(fitting[key], ensure_ascii=False)}" for key in sorted(keys))
        cure = "To choose the right column, put this in the spec:\n[catalog_columns]\n"
        cure += "\n".join(lines)
    headers = " and ".join(f"'{column.header}'" for column in unfit)
    raise InpDesignError(
        f"{path}: the roughness under {headers} is for another head loss formula. This network "
        f"needs {_ROUGHNESS[formula][2]}. {cure}"
    )


def _size(product: Product, network: Network) -> Size:
    def refuse(message: str) -> InpDesignError:
        return InpDesignError(f"{product.place}: {message}")

    diameter, price = product.bore, product.price
    if diameter is None or (price is None and product.clean_price is None):
        raise refuse("a size needs a diameter and a price. Fill them in, or delete the row.")
    if not 1e-4 <= diameter <= 100:
        raise refuse(
            "no pipe has this diameter. Check its unit. If it means no pipe, delete the row "
            'and allow the action "keep" or "omit".'
        )
    if min(price or 0, product.clean_price or 0) < 0:
        raise refuse("a price cannot be negative. Correct it.")
    if (product.clean_price is None) != (product.clean_roughness is None):
        raise refuse("cleaning needs both a price and a clean_roughness. Give both or neither.")
    least, most, expected = _ROUGHNESS[network.formula]
    given = {"roughness": product.roughness, "clean_roughness": product.clean_roughness}
    for key, roughness in given.items():
        if roughness is not None and not least <= roughness <= most:
            raise refuse(f"{key} {roughness:g} does not suit this network. Give {expected}.")
    return Size(
        diameter,
        price,
        product.roughness,
        product.clean_price,
        product.clean_roughness,
        product.name,
        PLACEHOLDER in product.note.lower()
        and abs((price or 0) - starter_price(diameter, network.units)) < 0.02,
        product.rating,
    )


def placeholder_warnings(path: Path, sizes: list[Size]) -> list[str]:
    if not (count := sum(size.placeholder for size in sizes)):
        return []
    return [
        f"{path}: {count} of {len(sizes)} prices are placeholders, so the cost and the "
        "design are only examples. Replace them with real prices."
    ]


def catalog_warnings(path: Path, sizes: list[Size], network: Network) -> list[str]:
    warnings = placeholder_warnings(path, sizes)
    unit = display_units(network.units)["diameter"]
    diameters = network.diameter[network.pipes]
    diameters = diameters[diameters > UNBUILT]  # smaller ones stand for pipes not yet built
    typical = float(np.median(diameters)) if diameters.size else None
    smallest, largest = sizes[0].diameter, sizes[-1].diameter
    # Below 45 mm, the sizes may be inches, unless they and the network are both service pipes.
    service_pipes = typical is not None and smallest > 0.012 and typical < 2 * largest
    too_small = largest < 0.045 and not service_pipes
    if too_small or smallest > 2 or (typical and not smallest / 4 < typical < largest * 4):
        versus = f", but the network's pipes are about {unit.short(typical)}" if typical else ""
        warnings.append(
            f"{path}: the sizes run from {unit.short(smallest)} to {unit.short(largest)}{versus}. "
            "Check the unit in the header: inches and millimetres are easily swapped."
        )
    return warnings
