"""report.html: one page that needs nothing else."""

import math
import shlex
from typing import Any

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.evaluation.assessment import Assessment
from inpdesign.inp.conditions import clock
from inpdesign.report import wording
from inpdesign.report.charts import COLOURS, GREY, Chart, Series, line_chart
from inpdesign.report.findings import Findings
from inpdesign.report.map_data import map_data
from inpdesign.report.pages import render
from inpdesign.report.schedule import Cell, works_table
from inpdesign.report.sweeps import severity

_MOST_ROWS = 1500  # of a table on the page; the files have them all
_MOST_OF_SWEEP = 12  # cases, hydrants or pipes


def render_report(found: Findings, record: dict[str, Any]) -> str:
    problem = found.problem
    works = works_table(found.pipes).rows
    cost_column = found.pipes.columns.index("cost")
    return render(
        "report.html",
        record=record,
        problem=problem,
        money=wording.money(problem, record["cost"]),
        changes=wording.changes(found.lines),
        stop_reason=wording.STOP_REASONS[record["stop_reason"]],
        tightest=[wording.describe(problem, own) for own in found.after.tightest],
        comparison=_comparison(found),
        works=works[:_MOST_ROWS],
        more_works=(
            len(works[_MOST_ROWS:]),
            sum(float(row[cost_column] or 0) for row in works[_MOST_ROWS:]),
        ),
        quantities=found.quantities.rows,
        cases=_cases(found)[:_MOST_ROWS],
        sweeps=[
            (own, wording.worst_of(problem, own.before[0]), wording.worst_of(problem, own.after[0]))
            for own in found.sweeps
        ],
        hydrants=_weakest_hydrants(found),
        essential=found.essential_pipes.rows,
        limit_names=wording.LIMIT_NAMES,
        most_of_sweep=_MOST_OF_SWEEP,
        day_charts=_day_charts(found),
        convergence=_convergence(found, record["evaluations"]),
        map=map_data(found),
        command=_command(record),
    )


def _comparison(found: Findings) -> list[tuple[str, str, str]]:
    """Rows of a name and its value in the input network and in the design."""
    problem = found.problem
    units, network = problem.units, problem.network
    served = ~np.isnan(problem.cases[0].required())

    def column(assessment: Assessment) -> dict[str, str]:
        rows = {"Meets every limit": "yes" if assessment.feasible else "no"}
        if (worst := assessment.overall) is None or assessment.day is None:
            return rows
        rows["Junctions short of pressure"] = f"{(worst.margin < -1e-6).sum():,}"
        if (known := served & np.isfinite(worst.high)).any():
            lowest = worst.low[known].min()
            cut_off = "none: cut off" if lowest == -np.inf else ""
            rows["Lowest service pressure"] = cut_off or units["pressure"].show(lowest, 1)
            rows["Highest service pressure"] = units["pressure"].show(worst.high[known].max(), 1)
        rows["Highest velocity"] = units["velocity"].show(worst.velocity.max())
        if math.isfinite(assessment.day.resilience) and abs(assessment.day.resilience) < 100:
            rows["Resilience index (Todini)"] = f"{assessment.day.resilience:.3f}"
        if network.pumps and network.duration:
            rows[f"Pumping energy in {network.duration / 3600:g} h"] = (
                f"{assessment.day.energy:,.0f} kWh"
            )
        elif network.pumps:
            rows["Pumping power"] = f"{assessment.day.energy:,.1f} kW"
        if network.tanks and network.duration:
            unit, levels = (
                wording.unit_of(problem, "storage"),
                assessment.day.tank_levels[assessment.day.end],
            )
            pairs = zip(network.tanks, levels, strict=True)
            stored = sum(
                t.volume(network.elevation[t.node] + h) - t.volume(t.lowest) for t, h in pairs
            )
            rows["Usable storage at the end"] = unit.show(float(stored), 0)
        return rows

    before, after = column(found.before), column(found.after)
    return [
        (name, before.get(name, "\u2013"), after.get(name, "\u2013")) for name in after | before
    ]


def _cases(found: Findings) -> list[dict[str, Any]]:
    """The single cases, the tightest first if they are many; then the tightest of each sweep."""
    problem, rows = found.problem, []
    scale = problem.units["pressure"].si
    earlier = {own.name: own for own in found.before.cases}
    shown = [own for own in found.after.cases if not (own.case.fire or own.case.outage)]
    if len(shown) > 30:
        shown.sort(key=severity)
    for after in shown + [own for sweep in found.sweeps for own in sweep.after[:_MOST_OF_SWEEP]]:
        before = earlier.get(after.name)
        pressure = after.tightest[0] if after.tightest else None
        others = [wording.describe(problem, own) for own in after.tightest[1:] if own.broken]
        rows.append(
            {
                "name": after.name,
                "ok": after.holds,
                "node": pressure.item if pressure else "",
                "time": clock(pressure.time) if pressure else "",
                "margin": pressure.margin / scale if pressure else None,
                "before": before.tightest[0].margin / scale if before and before.tightest else None,
                "remarks": "; ".join([after.failure, *others] if after.failure else others),
            }
        )
    return rows


def _weakest_hydrants(found: Findings) -> list[list[Cell]]:
    """Those that give the least share of their flow: in the design if it fails, else today."""

    def shares(row: list[Any]) -> tuple[float, float]:
        before, after = (math.inf if flow is None else flow / (row[1] or 1) for flow in row[2:4])
        return min(after, 1), before

    return sorted(found.fire_flows.rows, key=shares)[:_MOST_OF_SWEEP]


def _day_charts(found: Findings) -> list[Chart]:
    problem, network = found.problem, found.problem.network
    days = [
        (name, assessment.day, colour)
        for name, assessment, colour in (
            ("input", found.before, GREY),
            ("design", found.after, COLOURS[0]),
        )
        if assessment.day and len(assessment.day.times) > 1
    ]
    if not days:
        return []
    hours = max(day.times[-1] for _, day, _ in days) / 3600
    step = next((k for k in (1, 2, 4, 6, 12, 24, 48) if hours / k <= 8), None)

    def chart(title: str, unit: str, values: list[Floats]) -> Chart:
        series = [
            Series(
                name,
                day.times / 3600,
                np.clip(np.nan_to_num(own, posinf=0), -1000, None),
                colour,
                dashed=name == "input",
            )
            for (name, day, colour), own in zip(days, values, strict=True)
        ]
        return line_chart(title, "hours", unit, series, step)

    pressure, length = problem.units["pressure"], problem.units["length"]
    charts = [
        chart(
            "Lowest service pressure",
            pressure.name,
            [d.lowest_pressure / pressure.si for _, d, _ in days],
        )
    ]
    for number, tank in enumerate(network.tanks[:23]):
        levels = [day.tank_levels[:, number] / length.si for _, day, _ in days]
        charts.append(chart(f"Level in tank {network.node_ids[tank.node]}", length.name, levels))
    return charts


def _convergence(found: Findings, evaluations: int) -> Chart | None:
    if len(found.history) < 2:
        return None
    x, y = np.array([(own.evaluations, own.cost) for own in found.history]).T
    # The first designs are often many times too dear, and would flatten the rest.
    shown = y <= 2 * y[-1]
    x, y = np.r_[x[shown], max(evaluations, x[-1])], np.r_[y[shown], y[-1]]
    series = Series("", x, y, COLOURS[0], steps=True)
    return line_chart(
        "Cheapest feasible design so far", "evaluations", found.problem.currency, [series]
    )


def _command(record: dict[str, Any]) -> str:
    """The command line that repeats the run."""
    settings, checked = record["settings"], record["method"] == "check"
    words = ["inpdesign", "check" if checked else "optimize", record["source"]]
    flags = dict(record["overrides"])
    if checked:
        words += [settings["design"]] if settings.get("design") else []
    else:
        flags |= {"method": record["method"], "seed": record["seed"]}
        flags |= {key: value for key, value in settings.items() if key != "params" and value}
    for key, value in flags.items():
        words += [f"--{key.replace('_', '-')}", *([] if value is True else [str(value)])]
    for key, value in settings.get("params", {}).items():
        words += [
            "--param",
            f"{key}={','.join(map(str, value)) if isinstance(value, list) else value}",
        ]
    # Double quotes work in Windows shells too.
    return " ".join(f'"{word}"' if shlex.quote(word) != word else word for word in words)
