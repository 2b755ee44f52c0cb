"""Charts of pressures, tank levels and pumps in the load cases that govern a design."""

from collections.abc import Sequence

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Pump
from inpdesign.report.charts import COLOURS, GREY, Chart, Series, line_chart
from inpdesign.report.findings import Findings

_MOST_CHARTS = 23  # of tanks, and of pumps


def time_charts(findings: Findings) -> list[Chart]:
    """Chart the lowest pressure and each tank's level, also for the input in the base case."""
    problem, network = findings.problem, findings.after.network
    runs = [
        (case.result.name, case.after, colour)
        for case, colour in zip(findings.governing, COLOURS, strict=False)
    ]
    if today := findings.before.base.operation:
        runs.insert(0, (f"input, {findings.before.base.name}", today, GREY))
    runs = [(name, run, colour) for name, run, colour in runs if len(run.times) > 1]
    if not runs:
        return []
    hours = max(run.times[-1] for _, run, _ in runs) / 3600
    step = next((k for k in (1, 2, 4, 6, 12, 24, 48) if hours / k <= 8), None)

    def chart(title: str, unit: str, values: Sequence[Floats | None]) -> Chart:
        series = [
            Series(
                name,
                run.times / 3600,
                np.nan_to_num(line, posinf=0, neginf=0).clip(-1000),
                colour,
                dashed=colour == GREY,
            )
            for (name, run, colour), line in zip(runs, values, strict=True)
            if line is not None
        ]
        return line_chart(title, "hours", unit, series, step)

    pressure, length = problem.units["pressure"], problem.units["length"]
    lowest = [run.lowest_pressure / pressure.si for _, run, _ in runs]
    charts = [chart("Lowest service pressure", pressure.name, lowest)]
    for name in (network.node_ids[tank.node] for tank in network.tanks[:_MOST_CHARTS]):
        levels = [
            run.levels[name] / length.si if name in run.levels else None for _, run, _ in runs
        ]
        charts.append(chart(f"Level in tank {name}", length.name, levels))
    return charts


def pump_charts(findings: Findings) -> list[Chart]:
    """Chart each pump's curve and its operating points, scaled to full speed."""
    written, units, charts = findings.after.network, findings.problem.units, list[Chart]()
    flow, length = units["flow"], units["length"]
    for number, pump in enumerate(written.pumps):
        points = []
        for case, colour in zip(findings.governing, COLOURS, strict=False):
            on = (case.after.pump_flows[:, number] > 0) & (case.after.pump_speeds[:, number] > 0)
            speed = case.after.pump_speeds[on, number]
            x = case.after.pump_flows[on, number] / speed
            y = case.after.pump_heads[on, number] / speed**2
            if on.any():
                points.append(
                    Series(case.result.name, x / flow.si, y / length.si, colour, dots=True)
                )
        if points and len(charts) < _MOST_CHARTS:
            x, y = _curve(pump, points[0].x * flow.si, points[0].y * length.si)
            curve = Series(
                "curve" if len(pump.flows) else "constant power", x / flow.si, y / length.si, GREY
            )
            title = f"Pump {written.link_ids[pump.link]}"
            charts.append(line_chart(title, flow.name, length.name, [curve, *points]))
    return charts


def _curve(pump: Pump, flows: Floats, heads: Floats) -> tuple[Floats, Floats]:
    """Return points of the curve. For constant power, they lie around the given flows."""
    if not len(pump.flows):
        x = np.linspace(0.6 * flows.min(), 1.6 * flows.max(), 30)
        return x, float(np.median(flows * heads)) / x
    if not (exponent := pump.exponent):
        return pump.flows, pump.heads
    x = np.linspace(0, pump.max_flow, 30)
    return x, pump.heads[0] * (1 - (x / pump.max_flow) ** exponent)
