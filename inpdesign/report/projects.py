"""The projects as a table and in words."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from inpdesign.assets.asset import Work
from inpdesign.errors import counted, listing
from inpdesign.inp.editor import quoted
from inpdesign.limits.pressure import MinPressure
from inpdesign.programme.projects import Project
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Cell, Table


@dataclass(frozen=True)
class ProjectRow:
    number: int
    project: Project
    pipes: list[str]  # of the written network
    works: str
    length: float  # in the network's unit
    sizes: str
    reason: str
    running_cost: float
    mended: int | None


def has_programme(found: Findings) -> bool:
    """There is something to choose: it is not just one new network."""
    projects = found.programme.projects
    return len(projects) > 1 or any(own.required < len(own.links) for own in projects)


def project_rows(found: Findings) -> list[ProjectRow]:
    projects, layout = found.programme.projects, found.after.network
    lines: dict[int, list[Work]] = defaultdict(list)
    for work in found.works:
        lines[work.project].append(work)
    earlier = [found.programme.today, *(own.left for own in projects)]
    return [
        ProjectRow(
            number,
            own,
            [layout.link_ids[work.link] for work in lines[number]],
            wording.changes(found.problem, lines[number]),
            sum(layout.length[work.link] for work in lines[number]) / layout.units.length,
            _sizes(found, lines[number]),
            _reason(found, own),
            running,
            None if own.left is None or (then := earlier[number - 1]) is None else then - own.left,
        )
        for number, (own, running) in enumerate(
            zip(projects, accumulate(own.cost for own in projects), strict=True), 1
        )
    ]


def _sizes(found: Findings, lines: list[Work]) -> str:
    """The smallest and the largest, as sold or by their bores."""
    bores = found.after.network.diameter
    ends = (pick(lines, key=lambda work: bores[work.link]) for pick in (min, max))
    return " to ".join(dict.fromkeys(map(found.size_of, ends)))


def _reason(found: Findings, project: Project) -> str:
    """What fails if this project alone is left out."""
    problem, cases, parts = found.problem, project.without, []
    if project.required:
        parts.append(f"The spec has {counted(project.required, 'pipe')} here laid in any design.")
    if project.too_small:
        parts.append(f"{counted(project.too_small, 'pipe')} would stay below the least size.")
    broken = sorted((t for own in cases.values() for t in own.broken), key=lambda t: t.relative)
    planned = (
        problem.model.unlaid.any() and np.isin(project.links, problem.network.placeholders).any()
    )
    count = f"{counted(len(cases), 'case')} fail{'s' * (len(cases) == 1)}."
    if broken and not planned:  # else the figures mean nothing
        worst = broken[0]
        # Far below zero, a pressure tells only that the demand cannot be drawn.
        dry = worst.limit is MinPressure and worst.relative < -1
        text = (
            f"no pressure is left at node {worst.item}" if dry else wording.margin(problem, worst)
        )
        text += f" ({worst.broken - 1:,} more fail that limit)" * (worst.broken > 1)
        if len(cases) > 1:
            parts.append(f"{count} The worst is '{worst.case}': {text}.")
        else:
            parts.append(f"{text[0].upper()}{text[1:]}{wording.in_case(problem, worst.case)}.")
        if others := dict.fromkeys(own.limit for own in broken if own.limit != worst.limit):
            parts.append(f"Also broken: {listing(own.label for own in others)}.")
    elif cases and not project.required:
        parts.append(f"{count[:-1]}: {listing(cases, 2)}.")
    if parts:
        return " ".join(parts)
    if project.added is None:
        return "Not known."
    if project.tied and problem.energy:
        return "No limit fails, but it may pay for itself in energy."
    if project.tied:
        return "No limit fails, but a rule of the spec may ask for it."
    return f"Nothing{' more' * (not found.feasible)} fails" + (
        "." if project.thorough else " in the cases that were solved."
    )


def limitation(found: Findings) -> str:
    """What the table lacks, or ""."""
    projects = found.programme.projects
    cure = "inpdesign check, given the spec and the written network, takes the time."
    if any(own.added is None for own in projects):
        return (
            "There was no time to find what each project mends, so they stand in order of cost. "
            + cure
        )
    if all(own.thorough for own in projects):
        return ""
    return (
        "To save time, a case was solved only for the projects that change its heads most. So "
        "a project may be needed in more cases than are named, and the totals may be a little off. "
        "If time was short, so may the order: " + cure
    )


def project_table(found: Findings) -> Table:
    columns = [
        *(
            "project",
            "pipes",
            "cost",
            "works",
            "sizes",
            f"length_{found.problem.units['length'].name}",
        ),
        *("failures_mended", "running_cost", "failures_left"),
        *("failures_without", "limits_without", "cases_without", "if_left_out"),
    ]
    rows: list[list[Cell]] = [
        [
            row.number,
            " ".join(map(quoted, row.pipes)),
            round(row.project.cost, 4),
            row.works,
            row.sizes,
            round(float(row.length), 4),
            row.mended,
            round(row.running_cost, 4),
            row.project.left,
            row.project.added,
            "; ".join(_limits(row.project)),
            "; ".join(row.project.without),
            row.reason,
        ]
        for row in project_rows(found)
    ]
    return Table(columns, rows)


def _limits(project: Project) -> list[str]:
    names = [tightest.limit.key for own in project.without.values() for tightest in own.broken]
    return list(dict.fromkeys([*names, *["replace_below"] * bool(project.too_small)]))


def project_records(found: Findings) -> list[dict[str, Any]]:
    return [
        {
            "project": row.number,
            "pipes": row.pipes,
            "cost": round(row.project.cost, 2),
            "failures_left": row.project.left,
            "failures_without": row.project.added,
            "limits_without": _limits(row.project),
            "cases_without": list(row.project.without),
            "thorough": row.project.thorough,
        }
        for row in project_rows(found)
    ]
