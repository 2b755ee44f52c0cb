"""Charts of pressures, tank levels and pumps in the load cases that govern a design."""

import itertools
from collections.abc import Sequence

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.costs.energy import model_prices
from inpdesign.engine.network import Pump
from inpdesign.report.charts import COLOURS, GREY, Chart, Series, line_chart
from inpdesign.report.findings import Findings
from inpdesign.report.pump_duties import EFFICIENT_RANGE

_MOST_CHARTS = 23  # of tanks, and of pumps
_MOST_LINES, _MOST_GROUPS = 4, 6  # in one chart of operation; the charts of one kind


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
    step = _tick_hours(max(run.times[-1] for _, run, _ in runs))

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


def _tick_hours(seconds: int) -> int | None:
    return next((hours for hours in (1, 2, 4, 6, 12, 24, 48) if seconds / 3600 / hours <= 8), None)


def operation_charts(findings: Findings) -> list[Chart]:
    """Chart the tariff, the pumps and the tanks over the model's duration, in the base case."""
    run, network = findings.after.base.operation, findings.after.network
    if not (run and run.end and network.pumps):
        return []
    times, flow = run.times[: run.end + 1], findings.problem.units["flow"]

    def charts(title: str, unit: str, lines: dict[str, Floats], steps: bool) -> list[Chart]:
        series = [
            Series(name, times / 3600, values[: len(times)], colour, steps=steps)
            for (name, values), colour in zip(lines.items(), itertools.cycle(COLOURS))
        ]
        groups = (series[at : at + _MOST_LINES] for at in range(0, len(series), _MOST_LINES))
        shown = itertools.islice(groups, _MOST_GROUPS)
        return [line_chart(title, "hours", unit, group, _tick_hours(times[-1])) for group in shown]

    names = [network.link_ids[link] for link in network.pump_links]
    energy = findings.problem.energy
    tariffs = {
        pump.prices.tobytes(): (name, model_prices(network, pump, times))
        for name, pump in zip(names[::-1], network.pumps[::-1], strict=True)
        if np.ptp(pump.prices) and not (energy and energy.per_kwh)
    }
    flows = {n: q / flow.si for n, q in zip(names, run.pump_flows.T, strict=True) if q.any()}
    fullness = {
        name: 100
        * (levels + network.elevation[tank.node] - tank.lowest)
        / (tank.highest - tank.lowest)
        for tank, (name, levels) in zip(network.tanks, run.levels.items(), strict=True)
        if tank.highest > tank.lowest
    }
    per_kwh = f"{findings.problem.currency} per kWh".strip()
    return [
        *charts("Price of energy, by pump", per_kwh, dict(reversed(tariffs.values())), True),
        *charts("Flow of each pump", flow.name, flows, True),
        *charts("Level in each tank", "% of its range", fullness, False),
    ]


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
            if len(pump.flows) and pump.best_flow > 0:
                x = np.linspace(*EFFICIENT_RANGE, 10) * pump.best_flow
                y = pump.head_at(x).clip(0) / length.si
                name = "{:.0%} to {:.0%} of best-efficiency flow".format(*EFFICIENT_RANGE)
                points.insert(0, Series(name, x / flow.si, y, GREY, band=(0 * y, y)))
            title = f"Pump {written.link_ids[pump.link]}"
            charts.append(line_chart(title, flow.name, length.name, [curve, *points]))
    return charts


def _curve(pump: Pump, flows: Floats, heads: Floats) -> tuple[Floats, Floats]:
    """Return points of the curve. For constant power, they lie around the given flows."""
    if not len(pump.flows):
        x = np.linspace(0.6 * flows.min(), 1.6 * flows.max(), 30)
        return x, float(np.median(flows * heads)) / x
    if not pump.exponent:
        return pump.flows, pump.heads
    x = np.linspace(0, pump.max_flow, 30)
    return x, pump.head_at(x)
