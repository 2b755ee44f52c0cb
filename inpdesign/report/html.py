"""Build report.html, a single page that needs no other file."""

import math
import shlex
from typing import Any

import numpy as np

from inpdesign.baseline.existing_failures import eased_sentences
from inpdesign.cases.case import BASE
from inpdesign.engine.network import UNBUILT
from inpdesign.errors import listing
from inpdesign.limits.tanks import FinalStorage
from inpdesign.report import wording, years
from inpdesign.report.charts import COLOURS, Chart, Series, line_chart
from inpdesign.report.failures import failing_cases, failing_junctions
from inpdesign.report.findings import Findings
from inpdesign.report.key_figures import key_figures
from inpdesign.report.map_data import map_data
from inpdesign.report.operation_charts import operation_charts, pump_charts, time_charts
from inpdesign.report.pages import render
from inpdesign.report.projects import has_programme, project_rows
from inpdesign.report.pump_duties import pump_duties
from inpdesign.report.schedule import Cell, works_table
from inpdesign.report.sweeps import severity
from inpdesign.report.zones import zone_rows
from inpdesign.spec.quantities import volume_unit
from inpdesign.verdict.assessment import Assessment

_MOST_ROWS = 1500  # of a table on the page; the files have them all
_MOST_EXCEPTIONS = 3
_MOST_OF_SWEEP = 12  # cases, hydrants or pipes


def render_report(findings: Findings, record: dict[str, Any]) -> str:
    problem = findings.problem
    works = works_table(findings.pipes).rows
    cost_column = findings.pipes.columns.index("cost")
    rates = [float(row[5] or 0) for row in findings.quantities.rows]
    return render(
        "report.html",
        record=record,
        problem=problem,
        money=wording.money(problem, record["cost"]),
        changes=wording.changes(findings.works, findings.equipment) + wording.at_sites(findings),
        index=wording.index,
        for_budget=wording.for_budget(findings),
        failing_cases=failing_cases(findings),
        failing_junctions=failing_junctions(findings),
        most_rows=_MOST_ROWS,
        is_input=record["method"] == "check" and _is_input(findings),
        energy=wording.energy(findings),
        stop_reason=wording.why_stopped(problem, record["stop_reason"]),
        tightest=[wording.describe(problem, tightest) for tightest in findings.telling_limits],
        engines=wording.engines(problem),
        held=wording.held_nodes(findings),
        exceptions=_exceptions(findings),
        timed=any(case.duration(problem.network) for case in problem.cases),
        projects=project_rows(findings)[:_MOST_ROWS] if has_programme(findings) else [],
        failures_today=findings.programme.today,
        unbuilt=problem.model.unbuilt,
        placeholder=UNBUILT / problem.units["diameter"].si,
        # So that each length times its rate gives its cost.
        rate_digits=2 if all(round(rate, 2) == rate for rate in rates) else 4,
        comparison=_comparison(findings),
        epanet_warnings=[
            (wording.warned(problem, warning, cases), warning.breach)
            for warning, cases in findings.epanet_warnings
        ],
        governing=findings.governing,
        tanks=findings.tanks,
        pumps=findings.pumps,
        pump_charts=pump_charts(findings),
        duties=pump_duties(findings.after),
        operation_charts=operation_charts(findings),
        zones=zone_rows(findings.after),
        volume=volume_unit(problem.network.units),
        equipment=findings.equipment,
        scale={dimension: unit.si for dimension, unit in problem.units.items()},
        clock=problem.network.show_time,
        listing=listing,
        works=works[:_MOST_ROWS],
        named=any(work.size_name for work in findings.works),
        rated=problem.pipes.is_rated,
        more_works=(
            len(works[_MOST_ROWS:]),
            sum(float(row[cost_column] or 0) for row in works[_MOST_ROWS:]),
        ),
        quantities=findings.quantities.rows,
        cases=_cases(findings)[:_MOST_ROWS],
        sweeps=[
            (
                sweep,
                wording.worst_of(problem, sweep.before[0]),
                wording.worst_of(problem, sweep.after[0]),
            )
            for sweep in findings.sweeps
        ],
        hydrants=_weakest_hydrants(findings),
        essential=findings.essential_pipes.rows,
        limit_names={limit.key: limit.label for limit in problem.limits},
        most_of_sweep=_MOST_OF_SWEEP,
        day_charts=time_charts(findings),
        convergence=_convergence(findings, record["evaluations"]),
        map=map_data(findings),
        command=command_line(record),
        years=_years(findings),
        key_figures=key_figures(findings),
    )


def _is_input(findings: Findings) -> bool:
    """Return whether the design is today's network. One that must pay for its pipes is not."""
    return findings.after is findings.before and not findings.cost


def _years(findings: Findings) -> dict[str, Any] | None:
    if not (staged := findings.staged):
        return None
    smaller = years.smaller_pipes(findings)
    return {
        "present_value": years.present_value_in_words(findings, staged),
        "upkeep_without_works": staged.upkeep_without_works,
        "chart": years.spending_chart(findings, staged),
        "failures": years.failure_table(staged).rows,
        "smaller": smaller,
        "saving": float(np.nansum([row.saving for row in smaller])),
        "most_rows": _MOST_ROWS,
    }


def _exceptions(findings: Findings) -> list[str]:
    """Return what a feasible design does not provide for, apart from its held nodes."""
    problem = findings.problem
    lines = [
        wording.warned(problem, warning, cases)
        for warning, cases in findings.epanet_warnings
        if warning.trouble != "pump_head"
    ][:_MOST_EXCEPTIONS]
    lines += eased_sentences(problem)
    if empty := findings.empty_tanks:
        lines.append(f"these tanks run empty: {listing(name for name, _, _ in empty)}")
    return lines + [f"no outage is checked for {text}" for text in wording.left_out(findings)]


def _comparison(findings: Findings) -> list[tuple[str, str, str]]:
    """Return rows with a name, its value in the input network and its value in the design."""
    problem = findings.problem
    units = problem.units
    served = ~np.isnan(problem.base_case.required())
    entries = {case.entry: case for case in problem.cases}.values()

    timed = [case for case in findings.governing if len(case.after.times) > 1]
    most_energy = [max(timed, key=lambda case: case.after.energy).result] if timed else []

    def column(assessment: Assessment) -> dict[str, str]:
        network = assessment.network
        rows = {"Meets every limit": "no"}
        if assessment.feasible:
            rows["Meets every limit"] = "except at held nodes" if assessment.held else "yes"
        worst, loading = assessment.overall, assessment.base_results
        day = assessment.base.operation
        if not (worst and loading and day):
            return rows
        too_low = {*np.flatnonzero(worst.above_minimum < -1e-6), *assessment.held}
        rows["Junctions below their minimum pressure"] = f"{len(too_low):,}"
        if any(np.isfinite(case.criteria.max_pressure).any() for case in entries):
            too_high = worst.nearest.is_maximum & (worst.nearest.margin < -1e-6)
            rows["Junctions above their maximum pressure"] = f"{too_high.sum():,}"
        if (known := served & np.isfinite(worst.high)).any():
            lowest = worst.low[known].min()
            # Far below zero, a pressure tells only that the demand cannot be drawn.
            cut_off = "none: cut off" if lowest == -np.inf else "below zero" if lowest < -1 else ""
            rows["Lowest service pressure"] = cut_off or units["pressure"].show(lowest, 1)
            rows["Highest service pressure"] = units["pressure"].show(worst.high[known].max(), 1)
        rows["Highest velocity"] = units["velocity"].show(worst.velocity.max())
        rows["Todini's resilience index"] = wording.index(loading.resilience)
        rows["Network resilience index (Prasad and Park)"] = wording.index(assessment.resilience)
        if network.pumps and not network.duration:
            rows["Pumping power"] = f"{day.energy:,.1f} kW"
        base = [findings.after.base] if network.duration else []
        for shown in base + most_energy if network.pumps else ():
            hours, result = shown.case.duration(network) / 3600, assessment.by_name.get(shown.name)
            if result and result.operation:
                suffix = "" if shown.name == BASE else f", {shown.name}"
                label = f"Pumping energy in {hours:g} h{suffix}"
                rows[label] = f"{result.operation.energy:,.0f} kWh"
        if network.tanks and network.duration:
            unit, levels = FinalStorage.unit(problem.model), day.tank_levels[day.end]
            pairs = zip(network.tanks, levels, strict=True)
            stored = sum(
                t.volume(network.elevation[t.node] + h) - t.volume(t.lowest) for t, h in pairs
            )
            rows["Usable storage at the end"] = unit.show(float(stored), 0)
        value = None if findings.staged else findings.energy_cost_of(assessment)
        if loading.energy and value is not None:
            works = 0.0 if assessment is findings.before else findings.cost
            if abs(missing := loading.energy.missing[0]) >= 0.5:
                rows["Yearly correction for stored or surplus water"] = f"{missing:,.0f} kWh"
            rows["Energy cost per year"] = wording.money(problem, loading.energy.cost[0])
            rows["Energy, present value"] = wording.money(problem, value)
            rows["Works"] = wording.money(problem, works)
            rows["Works and energy"] = wording.money(problem, works + value)
        return rows

    before, after = column(findings.before), column(findings.after)
    after |= {"Meets every limit": "no"} if findings.defects else {}
    return [
        (name, before.get(name, "\u2013"), after.get(name, "\u2013")) for name in after | before
    ]


def _cases(findings: Findings) -> list[dict[str, Any]]:
    """Return rows for the single cases, and then for the tightest cases of each sweep."""
    problem, rows = findings.problem, []
    scale = problem.units["pressure"].si
    earlier = {case.name: case for case in findings.before.cases}
    shown = [case for case in findings.after.cases if not case.case.in_sweep]
    if len(shown) > 30:
        shown.sort(key=severity)
    for after in shown + [
        case for sweep in findings.sweeps for case in sweep.after[:_MOST_OF_SWEEP]
    ]:
        before = earlier.get(after.name)
        pressure = after.tightest[0] if after.tightest else None
        others = [wording.describe(problem, t) for t in after.tightest[1:] if t.broken]
        failure_before = before.failure if before else ""
        if failure_before and after.case.in_sweep:  # the table of sweeps has the worst in full
            failure_before = "cut off or not solved"
        rows.append(
            {
                "name": after.name,
                "ok": after.holds,
                "node": pressure.item if pressure else "",
                "time": problem.network.show_time(pressure.time) if pressure else "",
                "margin": pressure.margin / scale if pressure else None,
                "before": before.tightest[0].margin / scale if before and before.tightest else None,
                "failure_before": failure_before,
                "remarks": "; ".join([after.failure, *others] if after.failure else others),
            }
        )
    return rows


def _weakest_hydrants(findings: Findings) -> list[list[Cell]]:
    """Return the hydrants that fail most in the design, and then those that are weakest today."""

    def shares(row: list[Any]) -> tuple[float, float]:
        before, after = (math.inf if flow is None else flow / (row[1] or 1) for flow in row[2:4])
        return min(after, 1), before

    return sorted(findings.fire_flows.rows, key=shares)[:_MOST_OF_SWEEP]


def _convergence(findings: Findings, evaluations: int) -> Chart | None:
    if findings.staged or len({round(step.price, 2) for step in findings.history}) < 2:
        return None
    x, y = np.array([(step.evaluations, step.price) for step in findings.history]).T
    # The first designs are often many times too expensive, and would flatten the rest.
    shown = y <= 2 * y[-1]
    x, y = np.r_[x[shown], max(evaluations, x[-1])], np.r_[y[shown], y[-1]]
    series = Series("", x, y, COLOURS[0], steps=True)
    return line_chart(
        "Cheapest feasible design so far", "evaluations", findings.problem.currency, [series]
    )


def command_line(record: dict[str, Any]) -> str:
    """Return the command line that repeats the run."""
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
