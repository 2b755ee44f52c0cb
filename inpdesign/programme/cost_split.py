"""Splits the price of a plan into what today's failures need, what growth adds, and the rest.

1. Each work that the last stage can do without is left out, the most expensive first. Those are
   the *rest*: renewal, and works that only a rule of the spec asks for.
2. Of the others, each that today's demands can do without is left out in the same way. Each new
   pipe that remains then gets the cheapest size that today needs. What is left is *for today*.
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
    def price(works: StagedDesign) -> float:
        return float(np.nansum(staging.prices(works.options)[works.stages == _BUILT]))

    whole = staging.all_in(_BUILT, design.options)
    if not price(whole):
        return CostSplit(0.0, 0.0, float(staging.spending(design).sum()))
    last, today = _trials(staging.stages[-1].problem), _trials(staging.today)
    needed = trimmed(staging, whole, _BUILT, last, putting_off(staging, whole, _BUILT))
    kept = trimmed(staging, needed, _BUILT, today, putting_off(staging, needed, _BUILT))
    built = [
        decision
        for decision in staging.costliest_first(kept.options)
        if kept.stages[decision] == _BUILT
    ]
    for_today = price(trimmed(staging, kept, _BUILT, today, shrinking(staging, kept, built)))
    parts = np.array([for_today, price(needed) - for_today, price(whole) - price(needed)])
    return CostSplit(*(parts * staging.spending(design).sum() / price(whole)).tolist())


def _trials(problem: Problem) -> StageTrials:
    return StageTrials(problem.without_option_rules(), Purpose.TRIAL)
