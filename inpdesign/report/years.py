"""Describes a staged design year by year: tables, a chart, and sentences."""

import math
from typing import Any, NamedTuple

import numpy as np

from inpdesign.assets.pipes.options import is_below
from inpdesign.errors import counted, listing
from inpdesign.report import wording
from inpdesign.report.charts import Chart, bar_chart
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Cell, Table
from inpdesign.report.staged_findings import StagedFindings, YearFindings
from inpdesign.report.sweeps import severity
from inpdesign.verdict.assessment import Assessment


def stage_table(findings: Findings) -> Table:
    """Return a row for each stage. Upkeep and energy are for one year."""
    columns = ["year", "budget", "cost", "projects", "upkeep_a_year", "energy_a_year"]
    columns += ["present_value", "failures_without_works", "failures_left"]
    years = [project.year for project in findings.programme.projects]
    rows: list[list[Cell]] = [
        [
            each.stage.year,
            each.stage.budget,
            round(each.spent, 2),
            years.count(each.stage.year),
            *(round(amount, 2) for amount in (each.upkeep, each.energy, each.present_value)),
            each.without_works.shortfall,
            each.after.shortfall,
        ]
        for each in (findings.staged.stages if findings.staged else ())
    ]
    return Table(columns, rows)


def _failures(assessment: Assessment) -> list[tuple[str, str]]:
    """Return each failure as its case and place. In a sweep, the case is the failure."""
    failures, ids = [], assessment.layout.model.network.node_ids
    for result in (result for result in assessment.cases if not result.holds):
        places = []
        if not result.case.in_sweep:
            envelope = assessment.entries.get(result.case.entry)
            nodes = np.flatnonzero(envelope.nearest.margin < -1e-6).tolist() if envelope else []
            places = [ids[node] for node in nodes] + [t.item for t in result.tightest if t.broken]
        failures += [(result.name, place) for place in dict.fromkeys(places or [""])]
    return failures


def failure_table(staged: StagedFindings) -> Table:
    """Return each failure, with the year in which it first appears if nothing is built."""
    first, left = dict[tuple[str, str], int | None](), dict[tuple[str, str], list[str]]()
    for each in staged.stages:
        for failure in _failures(each.without_works):
            first.setdefault(failure, each.stage.year)
    for each in staged.stages:
        for failure in _failures(each.after):
            first.setdefault(failure, None)
            left.setdefault(failure, []).append(str(each.stage.year))
    rows: list[list[Cell]] = [
        [*failure, year, " ".join(left.get(failure, ()))] for failure, year in first.items()
    ]
    return Table(["case", "at", "first_year_without_works", "years_failing_with_works"], rows)


class SmallerPipe(NamedTuple):
    """A replacement that is smaller than the old pipe."""

    pipe: str
    year: int | None
    old_diameter: float
    size: str
    saving: float  # against the cheapest size that is at least as large as the old; NaN if none


def smaller_pipes(findings: Findings) -> list[SmallerPipe]:
    """Return the smaller replacements, the largest saving first."""
    network, pipes, rows = findings.problem.network, findings.problem.pipes, []
    for work in findings.works:
        old = float(network.diameter[work.parent])
        if work.action == "size" and is_below(findings.after.network.diameter[work.link], old):
            row = pipes.row_of[work.parent]
            sizes = pipes.groups[pipes.group[row]].sizes
            rates = [
                s.price for s in sizes if s.price is not None and not is_below(s.diameter, old)
            ]
            alike = (
                min(rates, default=math.nan) * pipes.cost_factor[row] * network.length[work.parent]
            )
            name, size = network.link_ids[work.parent], findings.size_of(work)
            rows.append(SmallerPipe(name, work.year, old, size, float(alike - work.cost)))
    return sorted(rows, key=lambda row: -np.nan_to_num(row.saving))


def spending_chart(findings: Findings, staged: StagedFindings) -> Chart:
    spent = {str(each.stage.year): each.spent for each in staged.stages}
    budgets = [each.stage.budget for each in staged.stages]
    return bar_chart("Spending by year", findings.problem.currency, spent, budgets, "budget")


def summary_lines(findings: Findings, staged: StagedFindings) -> list[str]:
    """Return a line for each year, as in "2030: 190,000 of 200,000; 12 failures left"."""
    problem, lines = findings.problem, []
    for each in staged.stages:
        budget = each.stage.budget
        spent = wording.money(problem, each.spent)
        spent += "" if budget is None else f" of {wording.money(problem, budget)}"
        left = (
            f"{counted(each.after.shortfall, 'failure')} left"
            if not each.after.feasible
            else "no failure"
        )
        lines.append(
            f"{each.stage.year}: {spent}; {left} ({each.without_works.shortfall:,} with no works)"
        )
    return lines


def present_value_in_words(findings: Findings, staged: StagedFindings) -> str:
    problem = findings.problem
    parts = {"upkeep": staged.upkeep_cost, "energy": staged.energy_cost}
    running = " and ".join(
        f"{wording.money(problem, v)} of {name}" for name, v in parts.items() if v
    )
    text = f"{wording.money(problem, staged.present_value)} in {staged.stages[0].stage.year}"
    return f"{text}, with {running}" if running else text


def why_years_fail(findings: Findings, staged: StagedFindings) -> list[str]:
    """Return sentences on each stage that fails, or that spends too much."""
    sentences = []
    for each in staged.stages:
        if not each.is_within_budget:
            sentences.append(
                f"{each.stage.year} spends {wording.money(findings.problem, each.spent)}, which is "
                "over its budget. Raise the budget, or let more pipes stay as they are."
            )
        sentences += [] if each.after.feasible else [_failing_year(each)]
    if staged.is_short_of_money:
        sentences.append("To see what it costs to fix every failure, run again without budgets.")
    return sentences


def _failing_year(each: YearFindings) -> str:
    failing = sorted((case for case in each.after.cases if not case.holds), key=severity)
    worst = wording.worst_of(each.stage.problem, failing[0])
    others = f" Others: {listing((case.name for case in failing[1:]), 4)}." if failing[1:] else ""
    verb = "fails" if len(failing) == 1 else "fail"
    count = counted(len(failing), "case")
    return f"In {each.stage.year}, {count} {verb}. The worst: {worst}.{others}"


def years_record(findings: Findings) -> dict[str, Any]:
    """Return the entries of result.json that only a staged design has."""
    if not (staged := findings.staged):
        return {}
    table = stage_table(findings)
    split = staged.split and {k: round(v, 2) for k, v in staged.split._asdict().items()}
    return {
        "stages": [
            dict(zip(table.columns, row, strict=True))
            | {"feasible": each.after.feasible, "file": each.file_name}
            for row, each in zip(table.rows, staged.stages, strict=True)
        ],
        "upkeep_cost": round(staged.upkeep_cost, 2),
        "cost_split": split,
        "present_values": [
            [step.evaluations, round(step.seconds, 3), round(step.cost, 2)]
            for step in findings.history
        ],
    }
