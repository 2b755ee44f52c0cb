"""Leaves out, puts off or shrinks the works that one stage can do without."""

from collections.abc import Callable, Sequence
from functools import partial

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
            other = staging.so_far(changed := change(result), stage)
            if (failures := trials.in_watched_cases(other, most, works).failures) <= most:
                result, works, most = changed, other, failures
        if trials.in_all_cases(works).failures <= most:
            return result


def putting_off(staging: Staging, design: StagedDesign, stage: int) -> list[Change]:
    """Return a change for each work up to a stage, the most expensive first, that puts it off."""
    return [
        partial(StagedDesign.with_work, slot=slot, stage=stage + 1)
        for slot in staging.costliest_first(design.options)
        if design.stages[slot] <= stage
    ]
