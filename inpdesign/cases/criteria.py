"""The design criteria of a load case, read from the spec and its table of limits per node."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.errors import InpDesignError, suggest
from inpdesign.model.model import Model
from inpdesign.spec.context import Context, spelled_as
from inpdesign.spec.limit_table import read_limit_table
from inpdesign.spec.quantities import as_written
from inpdesign.spec.schema import LimitsSpec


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
    # These follow from the equipment that a design may have:
    is_operated: bool = False  # operation is a decision
    max_starts: dict[str, int] = field(default_factory=dict)  # in a day, by the ID of a pump
    has_new_pumps: bool = False
    has_sites_in_pipes: bool = False

    def with_value(self, key: str, value: float) -> "Criteria":
        return replace(self, values=self.values | {key: value})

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

    values = {}
    for key, dimension in LimitsSpec.dimensions().items():
        if (text := getattr(spec, key)) is not None and text.lower() != "none":
            place = *(keys if key in changed else ()), "limits", key
            values[key] = context.quantity(text, dimension, *place)
            if values[key] <= 0 and key.startswith("max"):
                raise context.error(
                    'no design can meet a maximum of 0 or less. For no limit, write "none".', *place
                )

    network = context.network
    served = network.has_demand | (spec.nodes == "all")
    criteria = Criteria(
        spec,
        values,
        min_pressure=np.where(served, values.get("min_pressure", np.nan), np.nan),
        max_pressure=np.where(served, values.get("max_pressure", np.inf), np.inf),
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
    if (crossed := np.flatnonzero(criteria.min_pressure > criteria.max_pressure)).size:
        node = network.node_ids[crossed[0]]
        message = f"the minimum pressure at node {node} is above its maximum. Correct one."
        raise context.error(message, *keys, "limits")
    if values.get("min_velocity", 0) > fastest:
        raise context.error("min_velocity is above max_velocity. Correct one.", *keys, "limits")
    return criteria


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
