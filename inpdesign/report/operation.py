"""Tanks, pumps and energy in the load cases that govern a design."""

from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Pump
from inpdesign.evaluation.assessment import CaseResult
from inpdesign.evaluation.operation import Operation
from inpdesign.evaluation.slack import EMPTY
from inpdesign.report.charts import COLOURS, GREY, Chart, Series, line_chart
from inpdesign.report.findings import Findings
from inpdesign.report.sweeps import severity

_MOST_CHARTS = 23  # of tanks, and of pumps


class Governing(NamedTuple):
    result: CaseResult
    after: Operation
    before: Operation | None


class TankRow(NamedTuple):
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


def _solved(found: Findings) -> list[tuple[CaseResult, Operation]]:
    return [(own, own.operation) for own in found.after.cases if own.operation]


def governing(found: Findings) -> list[Governing]:
    """The own loading, the cases of the tightest limits and most energy, and then the others."""
    solved = {own.name: own for own, _ in _solved(found)}
    names = [found.after.cases[0].name, *(own.case for own in found.after.tightest)]
    for timed in (True, False) if found.problem.network.pumps else ():
        energy = {o.name: op.energy for o, op in _solved(found) if (len(op.times) > 1) == timed}
        names += [max(energy, key=energy.__getitem__)] if energy else []
    by_entry = {own.case.entry: own.name for own in sorted(solved.values(), key=severity)[::-1]}
    names = [name for name in dict.fromkeys([*names, *by_entry.values()]) if name in solved]
    rows = []
    for name in names[: len(COLOURS)]:
        own, then = solved[name], found.before.by_name.get(name)
        assert own.operation
        before = then.operation if then and not then.failure else None
        rows.append(Governing(own, own.operation, before))
    return rows


def tank_rows(found: Findings) -> list[TankRow]:
    network, rows = found.problem.network, []
    timed = [(own, op) for own, op in _solved(found) if len(op.times) > 1]
    runs = (own.operation for own in found.before.cases if own.operation)
    earlier = [own.tank_levels for own in runs if len(own.times) > 1]
    for number, tank in enumerate(network.tanks if timed else ()):
        own, op = min(timed, key=lambda pair: round(pair[1].tank_levels[:, number].min(), 3))
        levels = op.tank_levels[:, number]
        before = min((float(own[:, number].min()) for own in earlier), default=None)
        time = int(op.times[(levels < levels.min() + EMPTY).argmax()])
        bounds = (
            head - float(network.elevation[tank.node]) for head in (tank.lowest, tank.highest)
        )
        name = network.node_ids[tank.node]
        rows.append(TankRow(name, own.name, time, float(levels.min()), before, *bounds))
    return rows


def empty_tanks(found: Findings) -> list[tuple[str, str, int]]:
    """Each tank that runs empty after the start of a case, with the first such case and time."""
    network = found.problem.network
    empty: dict[str, tuple[str, str, int]] = {}
    least = np.array([tank.lowest - network.elevation[tank.node] for tank in network.tanks])
    for own, op in _solved(found):
        dry = op.tank_levels < least + EMPTY
        emptied = dry[1:] & ~dry[:-1]
        for number in np.flatnonzero(emptied.any(axis=0)).tolist():
            name = network.node_ids[network.tanks[number].node]
            empty.setdefault(name, (name, own.name, int(op.times[emptied[:, number].argmax() + 1])))
    return list(empty.values())


def pump_rows(found: Findings) -> list[PumpRow]:
    """Pumps that never run are left out."""
    layout, solved, rows = found.after.layout, _solved(found), []
    for number, pump in enumerate(layout.pumps if solved else ()):
        own, op = max(solved, key=lambda pair: round(pair[1].pump_flows[:, number].max(), 6))
        at = int(op.pump_flows[:, number].round(6).argmax()), number
        if op.pump_flows[at] > 0:
            figures = op.pump_flows[at], op.pump_heads[at], op.pump_speeds[at] * pump.max_flow
            name = layout.link_ids[pump.link]
            rows.append(PumpRow(name, own.name, int(op.times[at[0]]), *map(float, figures)))
    return rows


def time_charts(found: Findings, cases: list[Governing]) -> list[Chart]:
    """The lowest pressure and each tank's level, with the input under its own loading."""
    problem, network = found.problem, found.problem.network
    runs = [
        (own.result.name, own.after, colour) for own, colour in zip(cases, COLOURS, strict=False)
    ]
    if today := found.before.cases[0].operation:
        runs.insert(0, (f"input, {found.before.cases[0].name}", today, GREY))
    if not (runs := [own for own in runs if len(own[1].times) > 1]):
        return []
    hours = max(op.times[-1] for _, op, _ in runs) / 3600
    step = next((k for k in (1, 2, 4, 6, 12, 24, 48) if hours / k <= 8), None)

    def chart(title: str, unit: str, values: list[Floats]) -> Chart:
        shown = (np.clip(np.nan_to_num(own, posinf=0, neginf=0), -1000, None) for own in values)
        series = [
            Series(name, op.times / 3600, own, colour, dashed=colour == GREY)
            for (name, op, colour), own in zip(runs, shown, strict=True)
        ]
        return line_chart(title, "hours", unit, series, step)

    pressure, length = problem.units["pressure"], problem.units["length"]
    lowest = [op.lowest_pressure / pressure.si for _, op, _ in runs]
    charts = [chart("Lowest service pressure", pressure.name, lowest)]
    for number, tank in enumerate(network.tanks[:_MOST_CHARTS]):
        levels = [op.tank_levels[:, number] / length.si for _, op, _ in runs]
        charts.append(chart(f"Level in tank {network.node_ids[tank.node]}", length.name, levels))
    return charts


def pump_charts(found: Findings, cases: list[Governing]) -> list[Chart]:
    """Each pump's curve, and its operating points as they would lie at full speed."""
    layout, units, charts = found.after.layout, found.problem.units, list[Chart]()
    flow, length = units["flow"], units["length"]
    for number, pump in enumerate(layout.pumps):
        points = []
        for own, colour in zip(cases, COLOURS, strict=False):
            on = (own.after.pump_flows[:, number] > 0) & (own.after.pump_speeds[:, number] > 0)
            speed = own.after.pump_speeds[on, number]
            x, y = (
                own.after.pump_flows[on, number] / speed,
                own.after.pump_heads[on, number] / speed**2,
            )
            if on.any():
                points.append(
                    Series(own.result.name, x / flow.si, y / length.si, colour, dots=True)
                )
        if points and len(charts) < _MOST_CHARTS:
            x, y = _curve(pump, points[0].x * flow.si, points[0].y * length.si)
            curve = Series(
                "curve" if len(pump.flows) else "constant power", x / flow.si, y / length.si, GREY
            )
            title = f"Pump {layout.link_ids[pump.link]}"
            charts.append(line_chart(title, flow.name, length.name, [curve, *points]))
    return charts


def _curve(pump: Pump, flows: Floats, heads: Floats) -> tuple[Floats, Floats]:
    """For constant power, around these operating points."""
    if not len(pump.flows):
        x = np.linspace(0.6 * flows.min(), 1.6 * flows.max(), 30)
        return x, float(np.median(flows * heads)) / x
    if not (exponent := pump.exponent):
        return pump.flows, pump.heads
    x = np.linspace(0, pump.max_flow, 30)
    return x, pump.heads[0] * (1 - (x / pump.max_flow) ** exponent)
