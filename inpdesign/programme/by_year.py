"""The projects of a staged design. Each lies in one stage, and is measured under its demands."""

from dataclasses import replace

import numpy as np

from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.chosen import ChosenItems
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.staging import StagedDesign, Staging
from inpdesign.programme.grouping import Grouping
from inpdesign.programme.projects import Programme, Project, programme
from inpdesign.verdict.assessment import Assessment, assess


def programme_by_year(
    staging: Staging,
    design: StagedDesign,
    assessments: list[tuple[Assessment, Assessment]],
    pool: WorkerPool,
) -> Programme:
    """`assessments` has each stage with no works at all, and with those up to its year."""
    projects = list[Project]()
    for number, (before, after) in enumerate(assessments):
        stage, earlier = staging.stages[number], staging.before(design, number)
        if not len(grouping := _grouping(staging, design, number)):
            continue
        if projects:
            before = assess(stage.problem, earlier.written(stage.problem), pool, is_verdict=False)
        of_stage = programme(grouping, before, after, pool)
        is_last = number == len(staging) - 1  # before that, a later stage may be the reason
        projects += [
            replace(project, year=stage.year, needless=project.needless and is_last)
            for project in of_stage.projects
        ]
    return Programme(assessments[0][0].shortfall, projects)


def _grouping(staging: Staging, design: StagedDesign, number: int) -> Grouping:
    """Return the grouping of one stage's works. Those of earlier stages are there throughout."""
    problem, works = staging.stages[number].problem, staging.so_far(design, number)
    options, decisions = works.pipes, problem.decisions
    if not decisions.has_only_pipes:
        chosen = ChosenItems(problem.model, works.items, decisions.changes_controls)
        problem = problem.with_decisions(Decisions((problem.pipes, chosen)))
        options = np.concatenate([options, np.ones(len(chosen), dtype=np.intp)])
    earlier = frozenset(staging.before(design, number).items)
    return Grouping(problem, Design(options), staging.pipes_in(design, number), earlier)
