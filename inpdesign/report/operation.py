"""Tanks, pumps and energy in the load cases that govern a design."""

from typing import NamedTuple

import numpy as np

from inpdesign.limits.tanks import EMPTY
from inpdesign.report.charts import COLOURS
from inpdesign.report.sweeps import severity
from inpdesign.verdict.assessment import Assessment, CaseResult
from inpdesign.verdict.operation import Operation


class Governing(NamedTuple):
    result: CaseResult
    after: Operation
    before: Operation | None


class LowestLevel(NamedTuple):
    """A tank in the case that draws it lowest. In SI units, above its bottom."""

    tank: str
    case: str
    time: int
    level: float
    before: float | None  # its lowest in the input, in any case
    least: float
    most: float


class PumpRow(NamedTuple):
    """A pump at its greatest flow in any case. In SI units."""

    pump: str
    case: str
    time: int
    flow: float
    head: float
    curve_end: float  # at the speed that it then has; inf for constant power


def _solved(after: Assessment) -> list[tuple[CaseResult, Operation]]:
    return [(own, own.operation) for own in after.cases if own.operation]


def governing(today: Assessment, after: Assessment) -> list[Governing]:
    """The own loading, the cases of the tightest limits and most energy, and then the others."""
    solved = {own.name: own for own, _ in _solved(after)}
    names = [after.base.name, *(own.case for own in after.tightest)]
    for timed in (True, False) if after.network.pumps else ():
        energy = {o.name: op.energy for o, op in _solved(after) if (len(op.times) > 1) == timed}
        names += [max(energy, key=energy.__getitem__)] if energy else []
    by_entry = {own.case.entry: own.name for own in sorted(solved.values(), key=severity)[::-1]}
    names = [name for name in dict.fromkeys([*names, *by_entry.values()]) if name in solved]
    rows = []
    for name in names[: len(COLOURS)]:
        own, then = solved[name], today.by_name.get(name)
        assert own.operation
        before = then.operation if then and not then.failure else None
        rows.append(Governing(own, own.operation, before))
    return rows


def tank_rows(today: Assessment, after: Assessment) -> list[LowestLevel]:
    network, rows = after.network, []
    timed = [(own, op) for own, op in _solved(after) if len(op.times) > 1]
    runs = (own.operation for own in today.cases if own.operation)
    earlier = [own.levels for own in runs if len(own.times) > 1]
    for number, tank in enumerate(network.tanks if timed else ()):
        own, op = min(timed, key=lambda pair: round(pair[1].tank_levels[:, number].min(), 3))
        levels = op.tank_levels[:, number]
        name = network.node_ids[tank.node]
        before = min((float(run[name].min()) for run in earlier if name in run), default=None)
        time = int(op.times[(levels < levels.min() + EMPTY).argmax()])
        bounds = (
            head - float(network.elevation[tank.node]) for head in (tank.lowest, tank.highest)
        )
        rows.append(LowestLevel(name, own.name, time, float(levels.min()), before, *bounds))
    return rows


def empty_tanks(after: Assessment) -> list[tuple[str, str, int]]:
    """Each tank that runs empty after the start of a case, with the first such case and time."""
    empty: dict[str, tuple[str, str, int]] = {}
    network = after.network
    least = np.array([tank.lowest - network.elevation[tank.node] for tank in network.tanks])
    for own, op in _solved(after):
        dry = op.tank_levels < least + EMPTY
        emptied = dry[1:] & ~dry[:-1]
        for number in np.flatnonzero(emptied.any(axis=0)).tolist():
            name = network.node_ids[network.tanks[number].node]
            empty.setdefault(name, (name, own.name, int(op.times[emptied[:, number].argmax() + 1])))
    return list(empty.values())


def pump_rows(after: Assessment) -> list[PumpRow]:
    """Pumps that never run are left out."""
    layout, solved, rows = after.network, _solved(after), []
    for number, pump in enumerate(layout.pumps if solved else ()):
        own, op = max(solved, key=lambda pair: round(pair[1].pump_flows[:, number].max(), 6))
        at = int(op.pump_flows[:, number].round(6).argmax()), number
        if op.pump_flows[at] > 0:
            figures = op.pump_flows[at], op.pump_heads[at], op.pump_speeds[at] * pump.max_flow
            name = layout.link_ids[pump.link]
            rows.append(PumpRow(name, own.name, int(op.times[at[0]]), *map(float, figures)))
    return rows
