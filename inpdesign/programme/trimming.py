"""Leaves out, puts off or shrinks the works that one stage can do without."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.problem.staging import StagedDesign, Staging
from inpdesign.simulation.stage_trials import StageTrials

Change = Callable[[StagedDesign], StagedDesign]


def trimmed(
    staging: Staging,
    design: StagedDesign,
    stage: int,
    trials: StageTrials,
    changes: Sequence[Change],
) -> StagedDesign:
    """Return the design with each change, in turn, that adds no failure in these trials.

    The trials get the works up to `stage`. If the result fails a case that was not watched, all
    is done again with that case.
    """
    at_first = trials.in_all_cases(staging.so_far(design, stage)).failures
    while True:
        result, works, most = design, staging.so_far(design, stage), at_first
        for change in changes:
            if (changed := change(result)) is result:
                continue
            other = staging.so_far(changed, stage)
            if (failures := trials.in_watched_cases(other, most, works).failures) <= most:
                result, works, most = changed, other, failures
        if trials.in_all_cases(works).failures <= most:
            return result


def putting_off(staging: Staging, design: StagedDesign, stage: int) -> list[Change]:
    """Return a change for each work up to a stage, the most expensive first, that puts it off."""
    return [
        partial(StagedDesign.with_work, decision=decision, stage=stage + 1)
        for decision in staging.costliest_first(design.options)
        if design.stages[decision] <= stage
    ]


def shrinking(
    staging: Staging, design: StagedDesign, chosen: list[int], allowed: Bools | None = None
) -> list[Change]:
    """Return changes to each cheaper size of these pipes, with the same action.

    The cheapest size comes first. Once a size is taken, the larger ones change nothing.
    """
    pipes, changes = staging.decisions.pipes, list[Change]()
    allowed = staging.decisions.exists if allowed is None else allowed

    def resized(design: StagedDesign, decision: int, option: int) -> StagedDesign:
        is_cheaper = pipes.cost[decision, option] < pipes.cost[decision, design.options[decision]]
        return design.with_work(decision, design.stages[decision], option) if is_cheaper else design

    for decision in (decision for decision in chosen if decision < len(pipes)):
        now, cost = design.options[decision], pipes.cost[decision]
        action = pipes.action[pipes.first_pipe[decision]]
        options = np.flatnonzero(
            (cost < cost[now]) & (action == action[now]) & allowed[decision, : len(cost)]
        )
        by_cost = options[np.argsort(cost[options], kind="stable")].tolist()
        changes += [partial(resized, decision=decision, option=option) for option in by_cost]
    return changes
