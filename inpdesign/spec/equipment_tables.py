"""Reads the catalogues of pumps, tanks, valves and generators. All figures become SI units."""

import math
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from inpdesign.engine.network import FOOT, GALLON
from inpdesign.errors import InpDesignError
from inpdesign.spec.catalog import PLACEHOLDER
from inpdesign.spec.cell_numbers import Column
from inpdesign.spec.context import Context
from inpdesign.spec.equipment_schema import KILOWATTS_IN
from inpdesign.spec.headers import header_words
from inpdesign.spec.quantities import UNITS, unit_name
from inpdesign.spec.table_bounds import TableLayout
from inpdesign.spec.tables import Record, Table, find_table

_VOLUMES = {"m3": 1.0, "cum": 1.0, "kl": 1.0, "l": 1e-3, "ml": 1e3, "ft3": FOOT**3}
_VOLUMES |= dict.fromkeys(("gal", "gallon", "gallons"), GALLON) | {"mg": 1e6 * GALLON}


class PumpModel(NamedTuple):
    name: str
    flows: tuple[float, ...]
    heads: tuple[float, ...]
    efficiencies: tuple[float, ...]  # in percent; empty if the catalogue has none
    motor_kw: float  # NaN if the catalogue has none
    price: float

    @property
    def strength(self) -> float:
        """The greatest product of flow and head, by which models are put in order."""
        return max(flow * head for flow, head in zip(self.flows, self.heads, strict=True))


class Product(NamedTuple):
    """A row of a catalogue that has one figure and a price."""

    size: float  # a volume, a diameter, or a power in kW
    price: float


class _Figure(NamedTuple):
    """A column of a catalogue."""

    example: str  # of its header
    words: str  # a pattern for the words that name it in a header
    units: Mapping[str, float] = {}  # empty for a plain number


_COST = _Figure("cost", "costs?|prices?|capex|amount")
_MODEL = _Figure("model", "model|name|type|pump|id|product")
_FLOW = _Figure("flow_lps", "flow|flowrate|q|discharge|capacity", UNITS["flow"])
_HEAD = _Figure("head_m", "head|h|tdh|lift|pressure", UNITS["pressure"])
_EFFICIENCY = _Figure("efficiency_pct", "efficiency|eff|eta|\u03b7")
_MOTOR = _Figure("motor_kw", "motor|power|kw|hp", KILOWATTS_IN)
_VOLUME = _Figure("volume_m3", "volume|vol|capacity|storage|size", _VOLUMES)
_DIAMETER = _Figure("diameter_mm", "diameter|dia|diam|dn|size|bore", UNITS["diameter"])
_POWER = _Figure("kw", "kw|hp|power|rating|size", KILOWATTS_IN)


def read_tank_sizes(context: Context, name: str) -> list[Product]:
    return _read_products(context, name, _VOLUME)


def read_valve_sizes(context: Context, name: str) -> list[Product]:
    return _read_products(context, name, _DIAMETER)


def read_generators(context: Context, name: str) -> list[Product]:
    return _read_products(context, name, _POWER)


def _read_products(context: Context, name: str, size: _Figure) -> list[Product]:
    """Return the rows that have a price, the smallest first."""
    table, columns = _read(context, name, [_COST, size], [])
    prices: dict[float, float] = {}
    for record in table.records:
        amount, price = (_needed(table, record, columns[f.example]) for f in (size, _COST))
        if amount <= 0:
            raise InpDesignError(f"{record.place}: a size must be above 0. Correct it.")
        if math.isnan(price):
            context.warnings.append(f"{record.place}: this size has no price, so it is not used.")
        elif prices.setdefault(amount, price) != price:
            raise InpDesignError(f"{record.place}: this size has two prices. Keep one row.")
    if not prices:
        raise InpDesignError(f"{table.path}: no row has a price. Add some.")
    return [Product(*pair) for pair in sorted(prices.items())]


def read_pump_models(context: Context, name: str) -> list[PumpModel]:
    """Return the models that have a price, the weakest first. Each has a row for each point."""
    table, columns = _read(context, name, [_COST, _FLOW, _HEAD, _MODEL], [_EFFICIENCY, _MOTOR])
    rows_of: dict[str, list[Record]] = {}
    model = ""
    for record in table.records:  # a name may stand only in the first of its rows
        if not (model := record.text(columns[_MODEL.example]) or model):
            raise InpDesignError(f"{record.place}: the name of the model is missing. Add it.")
        rows_of.setdefault(model, []).append(record)
    models = [_pump_model(table, columns, *pair) for pair in rows_of.items()]
    for unpriced in (entry for entry in models if math.isnan(entry.price)):
        place = rows_of[unpriced.name][0].place
        context.warnings.append(f"{place}: model {unpriced.name} has no price, so it is not used.")
    if not (models := [entry for entry in models if not math.isnan(entry.price)]):
        raise InpDesignError(f"{table.path}: no model has a price. Add some.")
    return sorted(models, key=lambda entry: (entry.strength, entry.price))


def _pump_model(table: Table, columns: dict[str, int], name: str, rows: list[Record]) -> PumpModel:
    flow, head, efficiency = (columns.get(f.example, -1) for f in (_FLOW, _HEAD, _EFFICIENCY))
    rows = sorted(rows, key=lambda record: _needed(table, record, flow))
    flows, heads = (tuple(_needed(table, record, at) for record in rows) for at in (flow, head))
    for first, second in pairwise(rows):
        if second.numbers[flow] == first.numbers[flow]:
            raise InpDesignError(f"{second.place}: model {name} has this flow twice. Keep one row.")
        if second.numbers[head] >= first.numbers[head]:
            raise InpDesignError(
                f"{second.place}: the head of model {name} does not fall as its flow rises, and "
                "EPANET cannot use such a curve. Correct the point, or leave it out."
            )
    if not (flows[-1] and heads[0]):
        raise InpDesignError(f"{rows[0].place}: model {name} needs a flow and a head above 0.")
    efficiencies: tuple[float, ...] = ()
    if any(efficiency in record.numbers for record in rows):
        efficiencies = tuple(_needed(table, record, efficiency) for record in rows)
        if not 1 < max(efficiencies) <= 100:
            raise InpDesignError(
                f"{rows[0].place}: give the efficiency of model {name} in percent, as in 75."
            )

    def single(figure: _Figure) -> float:
        at = columns.get(figure.example, -1)
        given = [record for record in rows if not math.isnan(record.numbers.get(at, math.nan))]
        for record in (row for row in given if row.numbers[at] != given[0].numbers[at]):
            raise InpDesignError(
                f"{record.place}: model {name} has two values for '{table.headers[at]}'. Give the "
                "same in each of its rows, or give it in one row only."
            )
        return _needed(table, given[0], at) if given else math.nan

    return PumpModel(name, flows, heads, efficiencies, single(_MOTOR), single(_COST))


def _needed(table: Table, record: Record, at: int) -> float:
    """Return a number that must be there, and must not be negative."""
    if (value := record.numbers.get(at, -1.0)) < 0:
        fault = "is negative" if at in record.numbers else "is empty"
        raise InpDesignError(f"{record.place}: '{table.headers[at]}' {fault}. Correct it.")
    return value


def _read(
    context: Context, name: str, required: list[_Figure], optional: list[_Figure]
) -> tuple[Table, dict[str, int]]:
    """Return a table with its numbers, and the column of each figure by its example header."""
    path, notes = context.source.file(name), context.warnings
    # The model comes last, since the header "Pump efficiency" also has a word for it.
    figures = sorted([*required, *optional], key=lambda figure: figure is _MODEL)
    role = _role_among(figures)
    layout = TableLayout(
        score=lambda headers: len(set(map(role, headers)) - {None}),
        role=role,
        key_roles=frozenset({required[-1].example}),
        value_roles=frozenset({_COST.example}),
        keys_are_figures=_MODEL not in required,
        names_other_table=lambda _: False,
    )
    usual = ", ".join(figure.example for figure in [*required[::-1], *optional])
    if (
        table := find_table(path, context.files, layout, notes, context.source.spec.encoding)
    ) is None:
        raise InpDesignError(f"{path}: no header row was found. Start the table with: {usual}.")
    columns: dict[str, int] = {}
    for at, header in enumerate(table.headers):
        if (key := role(header)) and columns.setdefault(key, at) != at:
            raise InpDesignError(
                f"{table.place}: both '{table.headers[columns[key]]}' and '{header}' could be the "
                f"column {key}. Rename or delete one of them."
            )
    for figure in (figure for figure in required if figure.example not in columns):
        raise InpDesignError(
            f"{table.place}: there is no column such as '{figure.example}'. The headers are "
            f"{table.seen()}, and the usual ones are: {usual}."
        )
    remarks = [at for at, header in enumerate(table.headers) if header.lower() == "note"]
    table.note_unused([*columns.values(), *remarks], [figure.example for figure in figures])
    if any(PLACEHOLDER in record.text(at).lower() for record in table.records for at in remarks):
        notes.append(
            f"{path}: the prices are PLACEHOLDERS from inpdesign init. Put in your own, and delete "
            "the column 'note'."
        )
    notes += [f"{path}: {leftover.description}" for leftover in table.leftovers]
    table.read_numbers(
        {
            columns[figure.example]: _column(path, table.headers[columns[figure.example]], figure)
            for figure in figures
            if figure is not _MODEL and figure.example in columns
        }
    )
    return table, columns


def _role_among(figures: list[_Figure]) -> Callable[[str], str | None]:
    def role(header: str) -> str | None:
        words = header_words(header)
        named = (f for f in figures if any(re.fullmatch(f.words, word) for word in words))
        return next((figure.example for figure in named), None)

    return role


def _column(path: Path, header: str, figure: _Figure) -> Column:
    if not figure.units:
        return Column(price=figure is _COST)
    words = [word for word in header_words(header.replace("\u00b3", "3")) if word != "per"]
    words = words[:-2] + words[-1:] if words[-2:-1] == ["in"] else words  # "diameter in mm"
    # A unit of flow may be two words, as in "L/s".
    names = {*words, *(unit_name(f"{first}/{second}") for first, second in pairwise(words))}
    factors = {figure.units[name] for name in names if name in figure.units}
    if len(factors) != 1 or any(word.isdigit() for word in words):
        raise InpDesignError(
            f"{path}: the column '{header}' needs one plain unit ({', '.join(figure.units)}). "
            f"Put it in the header, as in {figure.example}."
        )
    return Column(factors.pop(), "diameter" if figure is _DIAMETER else None)
