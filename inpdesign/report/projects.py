"""Describe the projects of a design: what each builds, costs and fixes."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from inpdesign.assets.pipes.describing import Work
from inpdesign.errors import counted, listing
from inpdesign.inp.editor import quoted
from inpdesign.limits.pressure import MinPressure
from inpdesign.programme.projects import Project
from inpdesign.report import wording
from inpdesign.report.equipment import EquipmentWork
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Cell, Table


@dataclass(frozen=True)
class ProjectRow:
    number: int
    project: Project
    pipes: list[str]  # of the written network
    equipment: list[EquipmentWork]
    works: str
    length: float  # in the network's unit
    sizes: str
    reason: str
    running_cost: float
    fixed: int | None  # the failures that it fixes, after the projects before it


def has_programme(findings: Findings) -> bool:
    """Return whether the projects are worth listing. A single new network is not."""
    projects = findings.programme.projects
    return len(projects) > (0 if findings.staged else 1) or any(
        p.required < len(p.links) + len(p.items) for p in projects
    )


def project_rows(findings: Findings) -> list[ProjectRow]:
    projects, written = findings.programme.projects, findings.after.network
    works: dict[int, list[Work]] = defaultdict(list)
    for work in findings.works:
        works[work.project].append(work)
    equipment: dict[int, list[EquipmentWork]] = defaultdict(list)
    for other in findings.equipment:
        equipment[other.project].append(other)
    return [
        ProjectRow(
            number,
            project,
            [written.link_ids[work.link] for work in works[number]],
            equipment[number],
            wording.changes(works[number], equipment[number]),
            sum(written.length[work.link] for work in works[number]) / written.units.length,
            _sizes(findings, works[number]),
            _reason(findings, project) + _rise(project.before, project.left),
            running,
            None
            if project.left is None or project.before is None
            else project.before - project.left,
        )
        for number, (project, running) in enumerate(
            zip(projects, accumulate(project.cost for project in projects), strict=True), 1
        )
    ]


def _sizes(findings: Findings, works: list[Work]) -> str:
    """Return the range of sizes, as in "DN100 to DN250"."""
    if not works:
        return ""
    bores = findings.after.network.diameter
    ends = (pick(works, key=lambda work: bores[work.link]) for pick in (min, max))
    return " to ".join(dict.fromkeys(map(findings.size_of, ends)))


def _rise(before: int | None, after: int | None) -> str:
    """Return a sentence to follow the reason, if building a project adds to the failures."""
    if before is None or after is None or after <= before:
        return ""
    return f" Built at this point, it raises the failures from {before:,} to {after:,}."


def _reason(findings: Findings, project: Project) -> str:
    """Say what fails if only this project is left out."""
    problem, cases, parts = findings.problem, project.without, []
    if project.required and project.items:
        parts.append("The spec requires this work.")
    elif project.required:
        required = counted(project.required, "pipe")
        parts.append(f"The spec requires work on {required} of this project.")
    if project.too_small:
        parts.append(f"{counted(project.too_small, 'pipe')} would stay smaller than replace_below.")
    broken = sorted((t for case in cases.values() for t in case.broken), key=lambda t: t.relative)
    planned = (
        problem.model.unlaid.any() and np.isin(project.links, problem.network.placeholders).any()
    )
    count = f"{counted(len(cases), 'case')} fail{'s' * (len(cases) == 1)}."
    if broken and not planned:  # leaving out a pipe that is not yet built gives no real figures
        worst = broken[0]
        # Far below zero, a pressure tells only that the demand cannot be drawn.
        dry = worst.limit is MinPressure and worst.relative < -1
        text = (
            f"no pressure is left at node {worst.item}" if dry else wording.margin(problem, worst)
        )
        others_there = counted(worst.broken - 1, f"other {worst.limit.applies_to}")
        text += f" (the same limit is broken at {others_there})" if worst.broken > 1 else ""
        if len(cases) > 1:
            parts.append(f"{count} The worst is '{worst.case}': {text}.")
        else:
            parts.append(f"{text[0].upper()}{text[1:]}{wording.in_case(problem, worst.case)}.")
        if others := dict.fromkeys(
            tightest.limit for tightest in broken if tightest.limit != worst.limit
        ):
            parts.append(f"Other limits that fail: {listing(limit.label for limit in others)}.")
    elif cases and not project.required:
        parts.append(f"{count[:-1]}: {listing(cases, 2)}.")
    if parts:
        return " ".join(parts)
    if problem.pipes.upkeep[project.links].any():
        return f"Nothing more fails in {project.year}, but the upkeep of the old pipes goes on."
    if findings.staged and project.year != findings.staged.stages[-1].stage.year:
        return f"Nothing more fails in {project.year}. A later year needs it."
    if project.tied and problem.energy:
        return "No limit fails, but the project may pay for itself by saving energy."
    if project.tied:
        return "No limit fails, but a rule in the spec may require this project."
    return "Nothing fails." if findings.feasible else "Nothing more fails."


def project_table(findings: Findings) -> Table:
    unit = findings.problem.units["length"].name
    columns = [
        *("project", "pipes", "cost", "works", "sizes", f"length_{unit}"),
        *("failures_mended", "running_cost", "failures_left"),
        *("failures_without", "limits_without", "cases_without", "if_left_out"),
    ]
    has_equipment = not findings.problem.decisions.has_only_pipes
    columns += ["equipment"] * has_equipment + ["year"] * bool(findings.staged)
    rows: list[list[Cell]] = [
        [
            row.number,
            " ".join(map(quoted, row.pipes)),
            round(row.project.cost, 4),
            row.works,
            row.sizes,
            round(float(row.length), 4),
            row.fixed,
            round(row.running_cost, 4),
            row.project.left,
            row.project.added,
            "; ".join(_limits(row.project)),
            "; ".join(row.project.without),
            row.reason,
            *[" ".join(map(quoted, _names(row)))] * has_equipment,
            *[row.project.year] * bool(findings.staged),
        ]
        for row in project_rows(findings)
    ]
    return Table(columns, rows)


def _names(row: ProjectRow) -> list[str]:
    return list(dict.fromkeys(work.item.name for work in row.equipment))


def _limits(project: Project) -> list[str]:
    names = [tightest.limit.key for case in project.without.values() for tightest in case.broken]
    return list(dict.fromkeys([*names, "replace_below"] if project.too_small else names))


def project_records(findings: Findings) -> list[dict[str, Any]]:
    return [
        {
            "project": row.number,
            "pipes": row.pipes,
            "equipment": _names(row),
            "cost": round(row.project.cost, 2),
            "failures_left": row.project.left,
            "failures_without": row.project.added,
            "limits_without": _limits(row.project),
            "cases_without": list(row.project.without),
            "thorough": True,  # for programs that read it; only older results can have False
        }
        | ({"year": row.project.year} if findings.staged else {})
        for row in project_rows(findings)
    ]
