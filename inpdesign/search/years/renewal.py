"""A first programme of renewal: the pipes that save most for their price go first."""

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.problem.staging import StagedDesign
from inpdesign.programme.trimming import shrinking, trimmed
from inpdesign.search.years.problem import YearsProblem
from inpdesign.simulation.stage_trials import StageTrials

_CANDIDATES_PER_BUDGET = 1.5  # times the budgets: some pipes will not get as small as hoped


def least_sizes(problem: YearsProblem, design: StagedDesign, last: StageTrials) -> Ints:
    """Return each pipe's option if it is renewed: as small as the last stage allows.

    The pipes that are worth renewing are all renewed at once, and then made smaller one by one.
    """
    staging, pipes = problem.staging, problem.staging.decisions.pipes
    count, width = pipes.cost.shape
    ends_upkeep = problem.allowed[:count, :width] & (pipes.upkeep_saved > 0) & pipes.is_work
    cheapest = np.maximum(np.where(ends_upkeep, pipes.cost, np.inf).min(axis=1), 1e-9)
    rate = pipes.upkeep_saved.max(axis=1) * staging.annuities.sum() / cheapest
    is_free = (design.options[:count] == staging.waiting) & (problem.renewals != staging.waiting)
    chosen = np.flatnonzero(is_free & (rate > 1))
    chosen = chosen[np.argsort(-rate[chosen], kind="stable")]
    chosen = chosen[np.cumsum(cheapest[chosen]) <= _CANDIDATES_PER_BUDGET * staging.budgets.sum()]
    renewed = staging.all_in(0, design.options.copy())
    renewed.options[chosen] = problem.renewals[chosen]
    changes = shrinking(staging, renewed, chosen.tolist(), problem.allowed)
    sizes = problem.renewals.copy()
    sizes[chosen] = trimmed(staging, renewed, 0, last, changes).options[chosen]
    return sizes


def with_renewals(problem: YearsProblem, design: StagedDesign, sizes: Ints) -> StagedDesign:
    """Return the design with the renewals that pay, as far as each stage has money left.

    `sizes` has the option of each pipe, if it is renewed.
    """
    staging, pipes = problem.staging, problem.staging.decisions.pipes
    options, stages, every = design.options.copy(), design.stages.copy(), np.arange(len(pipes))
    cost, saved = (table[every, sizes] for table in (pipes.cost, pipes.upkeep_saved))
    from_then_on = np.cumsum(staging.annuities[::-1])[::-1]
    gain = np.outer(saved, from_then_on) - np.outer(cost, staging.discounts)
    best_first = np.argsort(-saved / np.maximum(cost, 1e-9), kind="stable")
    for number, left in enumerate((staging.budgets - staging.spending(design)).tolist()):
        is_due = (gain[:, number] > 0) & (gain[:, number:].argmax(axis=1) == 0)
        for decision in best_first[is_due[best_first]].tolist():
            if options[decision] == staging.waiting[decision] and cost[decision] <= left:
                options[decision], stages[decision] = sizes[decision], number
                left -= cost[decision]
    return StagedDesign(options, stages)
