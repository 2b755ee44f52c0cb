"""Splits the price of a plan into what today's failures need, what growth adds, and the rest.

1. Each work that the last stage can do without is left out, the most expensive first. Those are
   the *rest*: renewal, and works that only a rule of the spec asks for.
2. Of the others, each that today's demands can do without is left out in the same way. Each new
   pipe that remains then gets the cheapest size that today needs. What is left is *for today*.
3. The difference is *for growth*. It includes the extra price of a larger size.

Any prices of sites are shared in proportion.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from inpdesign.limits.limit import Purpose
from inpdesign.problem.problem import Problem
from inpdesign.problem.staging import StagedDesign, Staging
from inpdesign.programme.trimming import Change, putting_off, trimmed
from inpdesign.simulation.stage_trials import StageTrials


class CostSplit(NamedTuple):
    today: float
    growth: float
    rest: float


def cost_split(staging: Staging, design: StagedDesign) -> CostSplit:
    def price(trimmed: StagedDesign) -> float:
        return float(np.nansum(staging.prices(trimmed.options)[trimmed.stages == 0]))

    # Here stage 0 stands for "built", and stage 1 for "left out".
    whole = staging.all_in(0, design.options)
    if not price(whole):
        return CostSplit(0.0, 0.0, float(staging.spending(design).sum()))
    last, today = _trials(staging.stages[-1].problem), _trials(staging.today)
    needed = trimmed(staging, whole, 0, last, putting_off(staging, whole, 0))
    kept = trimmed(staging, needed, 0, today, putting_off(staging, needed, 0))
    for_today = price(trimmed(staging, kept, 0, today, _shrinking(staging, kept)))
    parts = np.array([for_today, price(needed) - for_today, price(whole) - price(needed)])
    return CostSplit(*(parts * staging.spending(design).sum() / price(whole)).tolist())


def _trials(problem: Problem) -> StageTrials:
    return StageTrials(problem.without_option_rules(), Purpose.TRIAL)


def _shrinking(staging: Staging, design: StagedDesign) -> list[Change]:
    """Return changes to each cheaper size of each pipe that is built, the cheapest size last."""
    pipes, changes = staging.decisions.pipes, list[Change]()
    for slot in staging.costliest_first(design.options):
        if slot < len(pipes) and not design.stages[slot]:
            now, cost = design.options[slot], pipes.cost[slot, : pipes.counts[slot]]
            action = pipes.action[pipes.first_pipe[slot], : len(cost)]
            cheaper = np.flatnonzero((cost < cost[now]) & (action == action[now]))
            changes += [
                partial(StagedDesign.with_work, slot=slot, stage=0, option=option)
                for option in cheaper[np.argsort(-cost[cheaper], kind="stable")].tolist()
            ]
    return changes
