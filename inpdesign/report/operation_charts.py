"""Charts of pressures, tank levels and pumps in the load cases that govern a design."""

from collections.abc import Sequence

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Pump
from inpdesign.report.charts import COLOURS, GREY, Chart, Series, line_chart
from inpdesign.report.findings import Findings

_MOST_CHARTS = 23  # of tanks, and of pumps


def time_charts(found: Findings) -> list[Chart]:
    """The lowest pressure and each tank's level, with the input under its own loading."""
    problem, network = found.problem, found.after.network
    runs = [
        (own.result.name, own.after, colour)
        for own, colour in zip(found.governing, COLOURS, strict=False)
    ]
    if today := found.before.base.operation:
        runs.insert(0, (f"input, {found.before.base.name}", today, GREY))
    if not (runs := [own for own in runs if len(own[1].times) > 1]):
        return []
    hours = max(op.times[-1] for _, op, _ in runs) / 3600
    step = next((k for k in (1, 2, 4, 6, 12, 24, 48) if hours / k <= 8), None)

    def chart(title: str, unit: str, values: Sequence[Floats | None]) -> Chart:
        series = [
            Series(
                name,
                op.times / 3600,
                np.nan_to_num(own, posinf=0, neginf=0).clip(-1000),
                colour,
                dashed=colour == GREY,
            )
            for (name, op, colour), own in zip(runs, values, strict=True)
            if own is not None
        ]
        return line_chart(title, "hours", unit, series, step)

    pressure, length = problem.units["pressure"], problem.units["length"]
    lowest = [op.lowest_pressure / pressure.si for _, op, _ in runs]
    charts = [chart("Lowest service pressure", pressure.name, lowest)]
    for name in (network.node_ids[tank.node] for tank in network.tanks[:_MOST_CHARTS]):
        levels = [op.levels[name] / length.si if name in op.levels else None for _, op, _ in runs]
        charts.append(chart(f"Level in tank {name}", length.name, levels))
    return charts


def pump_charts(found: Findings) -> list[Chart]:
    """Each pump's curve, and its operating points as they would lie at full speed."""
    layout, units, charts = found.after.network, found.problem.units, list[Chart]()
    flow, length = units["flow"], units["length"]
    for number, pump in enumerate(layout.pumps):
        points = []
        for own, colour in zip(found.governing, COLOURS, strict=False):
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
