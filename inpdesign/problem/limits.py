"""The limits of a load case, from the spec and its per-node table."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.errors import InpDesignError, suggest
from inpdesign.spec.context import Context, spelled_as
from inpdesign.spec.limit_table import read_limit_table
from inpdesign.spec.quantities import Dimension
from inpdesign.spec.schema import Allowance, LimitsSpec

_GENERAL = {"surge_allowance", "preferred_min_velocity", "taper", "min_resilience", "duty"}


@dataclass(frozen=True)
class Limits:
    service: float  # the general minimum pressure; NaN if there is none
    min_pressure: Floats  # per junction; NaN where only the floor of zero applies
    tabled: Bools  # per junction: its minimum is from the table
    own_minimum: bool  # the case does not take the general minimum pressure
    max_pressure: Floats
    min_velocity: float
    max_velocity: float
    max_gradient: float
    surge: float  # metres that a new pipe's class must hold beyond its highest pressure
    preferred_velocity: float
    all_pipes: bool
    hold: bool
    storage_tolerance: float | None  # None switches the tank rule off
    storage_asked: bool  # the spec names a tolerance, so it applies to a long run too
    allowed: tuple[Allowance, ...]  # EPANET's warnings that are no breach
    duties: dict[int, float]  # by reservoir: the mean inflow that the spec asks for
    spec: LimitsSpec  # as written, with a case's own keys laid over the general ones

    @property
    def on_pipes(self) -> bool:
        return self.min_velocity > 0 or min(self.max_velocity, self.max_gradient) < np.inf


def read_limits(context: Context, own: LimitsSpec | None, *keys: str | int) -> Limits:
    """The general limits, or a case's `own` laid over them key by key, the table aside."""
    spec = context.source.spec.limits
    changed = set() if own is None else own.model_fields_set
    for key in sorted(changed & _GENERAL):
        message = "this is not for a single case. Move it to the general [limits]."
        raise context.error(message, *keys, "limits", key)
    if own is not None:
        spec = spec.model_copy(update={key: getattr(own, key) for key in changed | {"table"}})

    def quantity(key: str, dimension: Dimension, default: float) -> float:
        text = getattr(spec, key)
        if text is None or text.lower() == "none":
            return default
        value = context.quantity(text, dimension, *(keys if key in changed else ()), "limits", key)
        if value == 0 and key.startswith("max"):
            raise context.error(
                'nothing can meet 0. For no limit, write "none".', *keys, "limits", key
            )
        return value

    network = context.network
    served = network.has_demand | (spec.nodes == "all")
    service = quantity("min_pressure", "pressure", np.nan)
    limits = Limits(
        service=service,
        min_pressure=np.where(served, service, np.nan),
        tabled=np.zeros(len(served), dtype=bool),
        own_minimum="min_pressure" in changed,
        max_pressure=np.where(served, quantity("max_pressure", "pressure", np.inf), np.inf),
        min_velocity=quantity("min_velocity", "velocity", 0.0),
        max_velocity=quantity("max_velocity", "velocity", np.inf),
        max_gradient=quantity("max_unit_headloss", "gradient", np.inf),
        surge=quantity("surge_allowance", "pressure", 0.0),
        preferred_velocity=quantity("preferred_min_velocity", "velocity", 0.0),
        all_pipes=spec.pipes == "all",
        hold=spec.unreachable == "hold",
        storage_tolerance=spec.storage_tolerance if spec.tank_rule else None,
        storage_asked="storage_tolerance" in spec.model_fields_set,
        allowed=tuple(spec.allow_warnings),
        duties=_duties(context) if own is None else {},
        spec=spec,
    )
    if limits.surge < 0:
        raise context.error("this cannot be negative. Correct it.", "limits", "surge_allowance")
    if own is None and limits.preferred_velocity > limits.max_velocity:
        raise context.error("preferred_min_velocity is above max_velocity. Correct one.", "limits")
    if spec.table:
        _apply_table(context, spec.table, limits)
    if (crossed := np.flatnonzero(limits.min_pressure > limits.max_pressure)).size:
        node = network.node_ids[crossed[0]]
        message = f"the minimum pressure at node {node} is above its maximum. Correct one."
        raise context.error(message, *keys, "limits")
    if limits.min_velocity > limits.max_velocity:
        raise context.error("min_velocity is above max_velocity. Correct one.", *keys, "limits")
    return limits


def _duties(context: Context) -> dict[int, float]:
    network, keys, duties = context.network, ("limits", "duty"), {}
    reservoirs = {network.node_ids[node]: node for node in network.reservoirs}
    for pattern, text in context.source.spec.limits.duty.items():
        if (flow := 0.0 if text == "0" else context.quantity(text, "flow", *keys)) < 0:
            raise context.error("a duty cannot be negative. Correct it.", *keys)
        for name in context.select([pattern], reservoirs, "reservoir", *keys):
            duties[reservoirs[name]] = flow
    return duties


def _apply_table(context: Context, name: str, limits: Limits) -> None:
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
        limits.tabled[index] = "min_pressure" in record.pressures
        for key, value in record.pressures.items():
            getattr(limits, key)[index] = value
