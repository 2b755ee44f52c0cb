"""The design criteria of a load case, read from the spec and its table of limits per node."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Network
from inpdesign.errors import InpDesignError, suggest
from inpdesign.model.model import Model
from inpdesign.spec.context import Context, spelled_as
from inpdesign.spec.limit_table import read_limit_table
from inpdesign.spec.quantities import Dimension, as_written
from inpdesign.spec.schema import LimitsSpec
from inpdesign.spec.section import FromColumn


@dataclass(frozen=True)
class Criteria:
    """What the spec asks for, in SI units. The modules in `limits` measure it."""

    spec: LimitsSpec  # as written; a case's keys replace the general ones
    values: dict[str, float]  # by key: each number with a unit that the spec gives
    min_pressure: Floats  # per junction; NaN where the spec gives none
    max_pressure: Floats
    from_table: Bools  # per junction: the table gives its minimum pressure
    overrides_minimum: bool  # the case does not take the general minimum pressure
    duties: dict[int, float]  # by reservoir: the mean inflow that the spec asks for
    # By key: a limit from a column, per junction or per link; NaN where it has none. The limits on
    # pressure are above.
    columns: dict[str, Floats] = field(default_factory=dict)
    # These follow from the equipment that a design may have:
    is_operated: bool = False  # operation is a decision
    max_starts: dict[str, int] = field(default_factory=dict)  # in a day, by the ID of a pump
    has_new_pumps: bool = False
    has_sites_in_pipes: bool = False

    def with_value(self, key: str, value: float) -> "Criteria":
        columns = {other: column for other, column in self.columns.items() if other != key}
        return replace(self, values=self.values | {key: value}, columns=columns)

    def has(self, key: str) -> bool:
        """Return whether a limit above zero is set, for all items or in a column."""
        return key in self.columns or self.values.get(key, 0) > 0

    def per_item(self, key: str, network: Network) -> Floats:
        """Return a limit per junction if it is a pressure, or else per link; NaN for none."""
        if key in self.columns:
            return self.columns[key]
        if key != "max_pressure_swing":
            return np.full(len(network.kind), self.values[key])
        return np.where(network.has_demand | (self.spec.nodes == "all"), self.values[key], np.nan)

    @property
    def service_pressure(self) -> float:
        """The minimum pressure for customers that the table does not list; NaN if none."""
        return self.values.get("min_pressure", np.nan)

    @cached_property
    def typical_pressure(self) -> float:
        """The mean minimum pressure. A breach of 100% in another unit counts as this much head."""
        required = self.min_pressure[self.min_pressure > 0]
        return max(float(required.mean()), 1.0) if required.size else 10.0

    @property
    def all_pipes(self) -> bool:
        """Whether the limits on pipes also apply to those that no design changes."""
        return self.spec.pipes == "all"

    @property
    def holds_unreachable(self) -> bool:
        return self.spec.unreachable == "hold"

    @property
    def holds_existing(self) -> bool:
        return self.spec.existing_failures == "hold"

    @property
    def holds_as_today(self) -> bool:
        """Whether some limits may follow from today's exact pressures in each case."""
        return self.holds_unreachable or self.holds_existing

    def eased(self, bounds: dict[str, tuple[Ints, Floats]], network: Network) -> "Criteria":
        """Return the criteria with other bounds at some junctions or links, given by key."""
        result = self
        for key, (items, values) in bounds.items():
            if key == "max_pressure":
                result = replace(result, max_pressure=result.max_pressure.copy())
                result.max_pressure[items] = values
                continue
            column = self.per_item(key, network).copy()
            column[items] = values
            general = {other: value for other, value in result.values.items() if other != key}
            result = replace(result, values=general, columns=result.columns | {key: column})
        return result

    def written(self, key: str, model: Model) -> str:
        """Return a limit as the spec has it, with a unit; "" if there is none."""
        return as_written(getattr(self.spec, key), model.units[LimitsSpec.dimensions()[key]])


def read_criteria(context: Context, of_case: LimitsSpec | None, *keys: str | int) -> Criteria:
    """Return the general criteria, or those of a case, whose keys replace the general ones.

    A case that has limits does not use the general table of limits per node.
    """
    spec = context.source.spec.limits
    changed = set() if of_case is None else of_case.model_fields_set
    for key in sorted(changed & LimitsSpec.general_keys()):
        message = "this cannot be set for a single case. Move it to the general [limits]."
        raise context.error(message, *keys, "limits", key)
    if of_case is not None:
        spec = spec.model_copy(update={key: getattr(of_case, key) for key in changed | {"table"}})

    values, columns = {}, {}
    for key, dimension in LimitsSpec.dimensions().items():
        place = *(keys if key in changed else ()), "limits", key
        if isinstance(text := getattr(spec, key), FromColumn):
            columns[key] = _from_column(context, text, dimension, *place)
        elif text is not None and text.lower() != "none":
            values[key] = context.quantity(text, dimension, *place)
            if values[key] <= 0 and key.startswith("max"):
                raise context.error(
                    'no design can meet a maximum of 0 or less. For no limit, write "none".', *place
                )

    network = context.network
    served = network.has_demand | (spec.nodes == "all")
    least, most = (
        columns.pop(key, np.where(served, values.get(key, np.nan), np.nan))
        for key in ("min_pressure", "max_pressure")
    )
    criteria = Criteria(
        spec,
        values,
        columns=columns,
        min_pressure=least,
        max_pressure=np.where(np.isnan(most), np.inf, most),
        from_table=np.zeros(len(served), dtype=bool),
        overrides_minimum="min_pressure" in changed,
        duties=_duties(context) if of_case is None else {},
    )
    fastest = values.get("max_velocity", np.inf)
    for key in ("surge_allowance", "hold_tolerance"):
        if values.get(key, 0) < 0:
            raise context.error("this cannot be negative. Correct it.", "limits", key)
    if of_case is None and values.get("preferred_min_velocity", 0) > fastest:
        raise context.error("preferred_min_velocity is above max_velocity. Correct one.", "limits")
    if spec.table:
        _apply_table(context, spec.table, criteria)
    absent = list(context.absent)
    criteria.min_pressure[absent], criteria.max_pressure[absent] = np.nan, np.inf
    if (crossed := np.flatnonzero(criteria.min_pressure > criteria.max_pressure)).size:
        node = network.node_ids[crossed[0]]
        message = f"the minimum pressure at node {node} is above its maximum. Correct one."
        raise context.error(message, *keys, "limits")
    if values.get("min_velocity", 0) > fastest:
        raise context.error("min_velocity is above max_velocity. Correct one.", *keys, "limits")
    return criteria


def _from_column(
    context: Context, spec: FromColumn, dimension: Dimension, *keys: str | int
) -> Floats:
    """Return a limit per junction if it is a pressure, and otherwise per link."""
    noun, ids = "pipe", list(context.network.link_ids)
    if dimension == "pressure":
        noun, ids = "junction", list(context.junctions)
    numbers = context.column(spec, noun, dimension, *keys)
    for name in (name for name in ids if numbers.get(name, 1) <= 0):
        if str(keys[-1]).startswith("max"):
            message = f"{noun} {name} has a maximum of 0 or less. For no limit, empty its cell."
            raise context.error(message, *keys)
    return np.array([numbers.get(name, np.nan) for name in ids])


def _duties(context: Context) -> dict[int, float]:
    network, keys, duties = context.network, ("limits", "duty"), {}
    reservoirs = {network.node_ids[node]: node for node in network.reservoirs}
    for pattern, text in context.source.spec.limits.duty.items():
        if (flow := 0.0 if text == "0" else context.quantity(text, "flow", *keys)) < 0:
            raise context.error("a duty cannot be negative. Correct it.", *keys)
        for name in context.select([pattern], reservoirs, "reservoir", *keys):
            duties[reservoirs[name]] = flow
    return duties


def _apply_table(context: Context, name: str, criteria: Criteria) -> None:
    source = context.source
    path = source.file(name)
    seen: set[str] = set()
    for record in read_limit_table(path, context.files, context.warnings, source.spec.encoding):
        node = spelled_as(record.node, context.junctions)
        if (index := context.junctions.get(node)) is None:
            hint = suggest(node, context.junctions)
            raise InpDesignError(f"{record.place}: there is no junction '{node}'. {hint}")
        if node in seen:
            raise InpDesignError(f"{record.place}: node {node} is listed twice. Keep one row.")
        seen.add(node)
        criteria.from_table[index] = "min_pressure" in record.pressures
        for key, value in record.pressures.items():
            getattr(criteria, key)[index] = value
