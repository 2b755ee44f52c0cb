"""Splits the price of a plan into what today's failures need, what growth adds, and the rest.

1. Each work that the last stage can do without is left out, the most expensive first, and each new
   pipe gets the cheapest size that is enough. What this saves is the *rest*: renewal, and works
   that only a rule of the spec asks for.
2. The same is done with the remaining works under today's demands. What is left is *for today*.
3. The difference is *for growth*. It includes the extra price of a larger size.

Any prices of sites are shared in proportion.
"""

from typing import NamedTuple

import numpy as np

from inpdesign.limits.limit import Purpose
from inpdesign.problem.problem import Problem
from inpdesign.problem.staging import StagedDesign, Staging
from inpdesign.programme.trimming import putting_off, shrinking, trimmed
from inpdesign.simulation.stage_trials import StageTrials

_BUILT = 0  # the one stage of all works here; to leave a work out, it is put off


class CostSplit(NamedTuple):
    today: float
    growth: float
    rest: float


def cost_split(staging: Staging, design: StagedDesign) -> CostSplit:
    whole, spent = staging.all_in(_BUILT, design.options), float(staging.spending(design).sum())
    if not _price(staging, whole):
        return CostSplit(0.0, 0.0, spent)
    needed = _least_for(staging.stages[-1].problem, staging, whole)
    for_today = _least_for(staging.today, staging, needed)
    prices = [0.0, *(_price(staging, works) for works in (for_today, needed, whole))]
    return CostSplit(*(np.diff(prices) * spent / prices[-1]).tolist())


def _price(staging: Staging, works: StagedDesign) -> float:
    return float(np.nansum(staging.prices(works.options)[works.stages == _BUILT]))


def _least_for(problem: Problem, staging: Staging, works: StagedDesign) -> StagedDesign:
    """Return the works without all that a problem does not need.

    One change can make another possible, so this is repeated until nothing more is saved.
    Otherwise a plan with no growth could get a share for growth.
    """
    trials = StageTrials(problem.without_option_rules(), Purpose.TRIAL)
    while True:
        built = [at for at in staging.costliest_first(works.options) if works.stages[at] == _BUILT]
        changes = putting_off(staging, works, _BUILT) + shrinking(staging, works, built)
        fewer = trimmed(staging, works, _BUILT, trials, changes)
        if _price(staging, fewer) >= _price(staging, works):
            return works
        works = fewer
