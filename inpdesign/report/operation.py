"""Summarise tanks, pumps and energy in the load cases that govern a design."""

from typing import NamedTuple

import numpy as np

from inpdesign.limits.tanks import EMPTY
from inpdesign.report.charts import COLOURS
from inpdesign.report.sweeps import severity
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.case_result import CaseResult
from inpdesign.verdict.operation import Operation


class Governing(NamedTuple):
    result: CaseResult
    after: Operation
    before: Operation | None


class LowestLevel(NamedTuple):
    """A tank in the case where its level is lowest. Levels are in metres above its bottom."""

    tank: str
    case: str
    time: int
    level: float
    before: float | None  # its lowest level in the input network, over all cases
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


def _solved(assessment: Assessment) -> list[tuple[CaseResult, Operation]]:
    return [(result, result.operation) for result in assessment.cases if result.operation]


def governing(today: Assessment, after: Assessment) -> list[Governing]:
    """Return the base case, those with the tightest limits or most energy, and then others."""
    solved = {result.name: result for result, _ in _solved(after)}
    names = [after.base.name, *(tightest.case for tightest in after.tightest)]
    for timed in (True, False) if after.network.pumps else ():
        energy = {r.name: run.energy for r, run in _solved(after) if (len(run.times) > 1) == timed}
        names += [max(energy, key=energy.__getitem__)] if energy else []
    by_entry = {
        result.case.entry: result.name for result in sorted(solved.values(), key=severity)[::-1]
    }
    names = [name for name in dict.fromkeys([*names, *by_entry.values()]) if name in solved]
    rows = []
    for name in names[: len(COLOURS)]:
        result, then = solved[name], today.by_name.get(name)
        assert result.operation
        before = then.operation if then and not then.failure else None
        rows.append(Governing(result, result.operation, before))
    return rows


def tank_rows(today: Assessment, after: Assessment) -> list[LowestLevel]:
    network, rows = after.network, []
    timed = [(result, run) for result, run in _solved(after) if len(run.times) > 1]
    earlier = [run.levels for _, run in _solved(today) if len(run.times) > 1]
    for number, tank in enumerate(network.tanks if timed else ()):
        result, run = min(timed, key=lambda pair: round(pair[1].tank_levels[:, number].min(), 3))
        levels = run.tank_levels[:, number]
        name = network.node_ids[tank.node]
        before = min((float(old[name].min()) for old in earlier if name in old), default=None)
        time = int(run.times[(levels < levels.min() + EMPTY).argmax()])
        bounds = (
            head - float(network.elevation[tank.node]) for head in (tank.lowest, tank.highest)
        )
        rows.append(LowestLevel(name, result.name, time, float(levels.min()), before, *bounds))
    return rows


def empty_tanks(after: Assessment) -> list[tuple[str, str, int]]:
    """Return each tank that runs empty during a case, with the first such case and the time."""
    empty: dict[str, tuple[str, str, int]] = {}
    network = after.network
    least = np.array([tank.lowest - network.elevation[tank.node] for tank in network.tanks])
    for result, run in _solved(after):
        dry = run.tank_levels < least + EMPTY
        emptied = dry[1:] & ~dry[:-1]
        for number in np.flatnonzero(emptied.any(axis=0)).tolist():
            name = network.node_ids[network.tanks[number].node]
            empty.setdefault(
                name, (name, result.name, int(run.times[emptied[:, number].argmax() + 1]))
            )
    return list(empty.values())


def pump_rows(after: Assessment) -> list[PumpRow]:
    """Return a row for each pump that runs in some case."""
    written, solved, rows = after.network, _solved(after), []
    greatest = np.array([run.pump_flows.max(axis=0) for _, run in solved]).round(6)
    for number, pump in enumerate(written.pumps if solved else ()):
        result, run = solved[greatest[:, number].argmax()]
        at = int(run.pump_flows[:, number].round(6).argmax()), number
        if run.pump_flows[at] > 0:
            figures = run.pump_flows[at], run.pump_heads[at], run.pump_speeds[at] * pump.max_flow
            name = written.link_ids[pump.link]
            rows.append(PumpRow(name, result.name, int(run.times[at[0]]), *map(float, figures)))
    return rows
