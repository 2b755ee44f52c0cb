"""report.html: one page that needs nothing else."""

import math
import shlex
from typing import Any

import numpy as np

from inpdesign.cases.case import BASE
from inpdesign.engine.network import UNBUILT
from inpdesign.errors import listing
from inpdesign.limits.tanks import FinalStorage
from inpdesign.report import wording
from inpdesign.report.charts import COLOURS, Chart, Series, line_chart
from inpdesign.report.findings import Findings
from inpdesign.report.map_data import map_data
from inpdesign.report.operation_charts import pump_charts, time_charts
from inpdesign.report.pages import render
from inpdesign.report.projects import has_programme, limitation, project_rows
from inpdesign.report.schedule import Cell, works_table
from inpdesign.report.sweeps import severity
from inpdesign.verdict.assessment import Assessment

_MOST_ROWS = 1500  # of a table on the page; the files have them all
_MOST_EXCEPTIONS = 3
_MOST_OF_SWEEP = 12  # cases, hydrants or pipes


def render_report(found: Findings, record: dict[str, Any]) -> str:
    problem = found.problem
    works = works_table(found.pipes).rows
    cost_column = found.pipes.columns.index("cost")
    rates = [float(row[-2] or 0) for row in found.quantities.rows]
    failing = sorted((own for own in found.after.cases if not own.holds), key=severity)
    return render(
        "report.html",
        record=record,
        problem=problem,
        money=wording.money(problem, record["cost"]),
        changes=wording.changes(found.problem, found.works) + wording.at_sites(found),
        index=wording.index,
        for_budget=wording.for_budget(found),
        still_failing=[wording.worst_of(problem, own) for own in failing[:_MOST_ROWS]],
        energy=wording.energy(found),
        stop_reason=wording.why_stopped(problem, record["stop_reason"]),
        tightest=[wording.describe(problem, own) for own in found.telling_limits],
        engines=wording.engines(problem),
        held=wording.held_nodes(found),
        exceptions=_exceptions(found),
        timed=any(case.duration(problem.network) for case in problem.cases),
        projects=project_rows(found)[:_MOST_ROWS] if has_programme(found) else [],
        failures_today=found.programme.today,
        projects_limitation=limitation(found),
        unbuilt=problem.model.unbuilt,
        placeholder=UNBUILT / problem.units["diameter"].si,
        # So that each length times its rate gives its cost.
        rate_digits=2 if all(round(rate, 2) == rate for rate in rates) else 4,
        comparison=_comparison(found),
        epanet_warnings=[
            (wording.warned(problem, own, cases), own.breach)
            for own, cases in found.epanet_warnings
        ],
        governing=found.governing,
        tanks=found.tanks,
        pumps=found.pumps,
        pump_charts=pump_charts(found),
        scale={dimension: unit.si for dimension, unit in problem.units.items()},
        clock=problem.network.show_time,
        listing=listing,
        works=works[:_MOST_ROWS],
        named=any(work.size_name for work in found.works),
        rated=problem.pipes.is_rated,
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
        limit_names={limit.key: limit.label for limit in problem.limits},
        most_of_sweep=_MOST_OF_SWEEP,
        day_charts=time_charts(found),
        convergence=_convergence(found, record["evaluations"]),
        map=map_data(found),
        command=command_line(record),
    )


def _exceptions(found: Findings) -> list[str]:
    """What a feasible design does not provide, its held nodes aside."""
    problem = found.problem
    lines = [
        wording.warned(problem, own, cases)
        for own, cases in found.epanet_warnings
        if own.trouble != "pump_head"
    ][:_MOST_EXCEPTIONS]
    if empty := found.empty_tanks:
        lines.append(f"these tanks run empty: {listing(name for name, _, _ in empty)}")
    return lines + [f"no outage is checked for {text}" for text in wording.left_out(found)]


def _comparison(found: Findings) -> list[tuple[str, str, str]]:
    """Rows of a name and its value in the input network and in the design."""
    problem = found.problem
    units = problem.units
    served = ~np.isnan(problem.base_case.required())
    entries = {case.entry: case for case in problem.cases}.values()

    timed = [own for own in found.governing if len(own.after.times) > 1]
    hungriest = [max(timed, key=lambda own: own.after.energy).result] if timed else []

    def column(assessment: Assessment) -> dict[str, str]:
        network = assessment.network
        rows = {"Meets every limit": "no"}
        if assessment.feasible:
            rows["Meets every limit"] = "but for held nodes" if assessment.held else "yes"
        worst, loading, day = (
            assessment.overall,
            assessment.base_loading,
            assessment.base.operation,
        )
        if not (worst and loading and day):
            return rows
        rows["Junctions short of pressure"] = (
            f"{len({*np.flatnonzero(worst.above_minimum < -1e-6), *assessment.held}):,}"
        )
        if any(np.isfinite(case.criteria.max_pressure).any() for case in entries):
            too_high = worst.nearest.is_maximum & (worst.nearest.margin < -1e-6)
            rows["Junctions above their maximum"] = f"{too_high.sum():,}"
        if (known := served & np.isfinite(worst.high)).any():
            lowest = worst.low[known].min()
            # Far below zero, a pressure tells only that the demand cannot be drawn.
            cut_off = "none: cut off" if lowest == -np.inf else "below zero" * bool(lowest < -1)
            rows["Lowest service pressure"] = cut_off or units["pressure"].show(lowest, 1)
            rows["Highest service pressure"] = units["pressure"].show(worst.high[known].max(), 1)
        rows["Highest velocity"] = units["velocity"].show(worst.velocity.max())
        rows["Todini's resilience index"] = wording.index(loading.resilience)
        rows["Network resilience index (Prasad and Park)"] = wording.index(assessment.resilience)
        if network.pumps and not network.duration:
            rows["Pumping power"] = f"{day.energy:,.1f} kW"
        for shown in (
            [found.after.base] * bool(network.duration) + hungriest if network.pumps else ()
        ):
            hours, own = shown.case.duration(network) / 3600, assessment.by_name.get(shown.name)
            if own and own.operation:
                label = f"Pumping energy in {hours:g} h" + f", {shown.name}" * (shown.name != BASE)
                rows[label] = f"{own.operation.energy:,.0f} kWh"
        if network.tanks and network.duration:
            unit, levels = FinalStorage.unit(problem.model), day.tank_levels[day.end]
            pairs = zip(network.tanks, levels, strict=True)
            stored = sum(
                t.volume(network.elevation[t.node] + h) - t.volume(t.lowest) for t, h in pairs
            )
            rows["Usable storage at the end"] = unit.show(float(stored), 0)
        if loading.energy and (value := found.energy_cost_of(assessment)) is not None:
            works = 0.0 if assessment is found.before else found.cost
            if abs(missing := loading.energy.missing[0]) >= 0.5:
                rows["Correction for stored or surplus water, a year"] = f"{missing:,.0f} kWh"
            rows["Energy cost, a year"] = wording.money(problem, loading.energy.cost[0])
            rows["Energy, present value"] = wording.money(problem, value)
            rows["Works"] = wording.money(problem, works)
            rows["Works and energy"] = wording.money(problem, works + value)
        return rows

    before, after = column(found.before), column(found.after)
    after |= {"Meets every limit": "no"} if found.defects else {}
    return [
        (name, before.get(name, "\u2013"), after.get(name, "\u2013")) for name in after | before
    ]


def _cases(found: Findings) -> list[dict[str, Any]]:
    """The single cases, the tightest first if they are many; then the tightest of each sweep."""
    problem, rows = found.problem, []
    scale = problem.units["pressure"].si
    earlier = {own.name: own for own in found.before.cases}
    shown = [own for own in found.after.cases if not own.case.in_sweep]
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
                "time": problem.network.show_time(pressure.time) if pressure else "",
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


def _convergence(found: Findings, evaluations: int) -> Chart | None:
    if len({round(own.price, 2) for own in found.history}) < 2:
        return None
    x, y = np.array([(own.evaluations, own.price) for own in found.history]).T
    # The first designs are often many times too dear, and would flatten the rest.
    shown = y <= 2 * y[-1]
    x, y = np.r_[x[shown], max(evaluations, x[-1])], np.r_[y[shown], y[-1]]
    series = Series("", x, y, COLOURS[0], steps=True)
    return line_chart(
        "Cheapest feasible design so far", "evaluations", found.problem.currency, [series]
    )


def command_line(record: dict[str, Any]) -> str:
    """The command line that repeats the run."""
    settings, checked = record["settings"], record["method"] == "check"
    if record["spec"] is not None or record["overrides"].get("catalog") == "catalog DataFrame":
        return "# It was run from Python. result.json has the spec or its path, and the settings."
    command = record["method"] if record["method"] in ("check", "tradeoff") else "optimize"
    words = ["inpdesign", command, record["source"]]
    flags = dict(record["overrides"])
    if checked:
        words += [settings["design"]] if settings.get("design") else []
    else:
        flags |= {"method": record["method"]} if command == "optimize" else {}
        flags |= {"seed": record["seed"]}
        flags |= {key: value for key, value in settings.items() if key != "params" and value}
        flags |= {"budget": 0} if settings.get("budget") == 0 else {}
    for key, value in flags.items():
        words += [f"--{key.replace('_', '-')}", *([] if value is True else [str(value)])]
    for key, value in settings.get("params", {}).items():
        words += [
            "--param",
            f"{key}={','.join(map(str, value)) if isinstance(value, list) else value}",
        ]
    # Double quotes work in Windows shells too.
    return " ".join(f'"{word}"' if shlex.quote(word) != word else word for word in words)
