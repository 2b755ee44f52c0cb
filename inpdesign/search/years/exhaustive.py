"""Finds the best plan of a small problem exactly, by dynamic programming over the stages.

Every design is solved once in each stage. A *step* leads from the works before a stage to those
after it. The best way to reach each design is kept from stage to stage.
"""

import itertools
import math

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.costs.total import HALF_A_CENT
from inpdesign.problem.staging import StagedDesign, WorksSoFar
from inpdesign.search.allowance import Allowance
from inpdesign.search.years.budgets import affordable
from inpdesign.search.years.problem import YearsProblem
from inpdesign.search.years.supervisor import YearsSupervisor
from inpdesign.simulation.work import simulation_work

_MOST_WORK, _TIME_SHARE = 6.0, 1 / 3  # for all solves; and the most of a time limit
_WORK_PER_CASE = 2e-4  # of measuring, which outweighs the solve in a small network
_MOST_STEPS = 2_000_000


def _choices(problem: YearsProblem) -> list[list[int]]:
    """Return the options of each decision, the waiting one first."""
    return [
        list(dict.fromkeys([waiting, *np.flatnonzero(allowed).tolist()]))
        for waiting, allowed in zip(problem.staging.waiting.tolist(), problem.allowed, strict=True)
    ]


def is_small(problem: YearsProblem, allowance: Allowance) -> bool:
    if not problem.staging.decisions.has_only_pipes or len(problem.allowed) > math.log2(
        _MOST_STEPS
    ):
        return False
    counts = list(map(len, _choices(problem)))
    each = sum(simulation_work(p) + _WORK_PER_CASE * len(p.cases) for p in problem.problems)
    most_work = min(_MOST_WORK, _TIME_SHARE * (allowance.seconds or math.inf))
    return (
        math.prod(counts) * each <= most_work
        and math.prod(counts) <= allowance.evaluations_left
        and math.prod(2 * count - 1 for count in counts) <= _MOST_STEPS
    )


def _steps(counts: list[int]) -> Ints:
    """Return three rows of design numbers: before each step, after it, and with just its works."""
    steps = np.zeros((3, 1), dtype=np.intp)
    for count in counts:
        built = [(0, n, n) for n in range(count)] + [(n, n, 0) for n in range(1, count)]
        steps = (count * steps[:, :, None] + np.array(built).T[:, None, :]).reshape(3, -1)
    return steps


def best_plan(problem: YearsProblem, supervisor: YearsSupervisor) -> StagedDesign | None:
    """Return the best staged design; None if no design is within the budgets."""
    staging, choices = problem.staging, _choices(problem)
    # If the search is stopped, this is better than nothing.
    strongest = np.array([max(options[1:] or options) for options in choices])
    first = affordable(problem, staging.all_in(0, strongest))
    supervisor.offer(problem.score_in_all_cases(first, problem.new_trials()), first)
    designs = np.array(list(itertools.product(*choices)), dtype=np.intp)
    every, (before, after, new) = np.arange(len(choices)), _steps(list(map(len, choices)))
    price = problem.problems[-1].costs.price(Design(designs))[new]
    saved = staging.decisions.pipes.upkeep_saved[every, designs].sum(axis=1)
    failures = np.where(np.arange(len(designs)) == 0, 0.0, np.inf)
    value, came_from, in_stage = np.zeros(len(designs)), list[Ints](), np.zeros(len(designs))
    for number, (stage, trials) in enumerate(
        zip(staging.stages, problem.new_trials(False), strict=True)
    ):
        trials.begin({}, lambda _: supervisor.check())
        outcomes = [trials.in_all_cases(WorksSoFar(row, ())) for row in designs]
        in_stage, running_cost = np.array([(o.failures, o.running_cost) for o in outcomes]).T
        is_affordable = price <= staging.budgets[number] + HALF_A_CENT
        failed = np.where(is_affordable, failures[before], np.inf)
        paid = value[before] + stage.discount * price
        order = np.lexsort((paid, failed, after))
        best = order[np.unique(after[order], return_index=True)[1]]
        failures = failed[best] + in_stage
        value = paid[best] + staging.running_shares[number] * running_cost - stage.annuity * saved
        came_from.append(before[best])
    supervisor.allowance.count(len(designs), len(designs))
    may_end = problem.allowed[every, designs].all(axis=1) & (failures < np.inf)
    if not may_end[at := np.lexsort((value, failures, in_stage, ~may_end))[0]]:
        return None
    plan = staging.all_in(len(staging) - 1, designs[at])
    for number in range(len(staging) - 1, 0, -1):
        at = came_from[number][at]
        plan.stages[designs[at] != staging.waiting] = number - 1
    return plan
