"""The curves of shortfall and of resilience, and a budget, where pipes are not the only decisions.

Each task runs a short chain of `auto` from a design of the curve. Its merit puts a price on
failures or on the index, which is about the slope of the curve there.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from inpdesign.arrays import Ints
from inpdesign.costs.energy import Energy
from inpdesign.problem.problem import Problem
from inpdesign.search.allowance import Allowance
from inpdesign.search.auto.equipment.chain import Chain, ChainState, Schedule
from inpdesign.search.auto.equipment.merit import Merit, Trial
from inpdesign.search.auto.equipment.repertoire import moves_for
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.curve.archive import Point
from inpdesign.search.curve.planner import CurvePlanner
from inpdesign.search.curve.resilience.solver import with_resilience_goal
from inpdesign.search.curve.shortfall.planner import ShortfallPlanner
from inpdesign.search.curve.tasks import CurveResult, CurveRunner, CurveTask
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.space import log_uniform
from inpdesign.simulation.evaluator import Evaluator

_LEAST_WORK, _SIMULATIONS_PER_TASK = 0.5, 30
_SCHEDULE = Schedule(hottest=1e-2, coldest=1e-3)
_SLOPES = 0.3, 5.0  # the range of a task's price, relative to the slope of the curve
_REACH = 0.15  # the part of the curve over which its slope is taken
_STRAIN_SHARE = 0.1  # of a failure's price, for a breach of one whole limit; it shows the way
_FROM_ABOVE = 0.4  # the share of a budget's tasks that start from the next more expensive design
_UNDER_BUDGET = 30.0  # times the usual price of a failure, as money that is left is worth little


class _ChainRunner(CurveRunner):
    def __init__(self, problem: Problem, counts_failures: bool) -> None:
        self._trials, self._counts_failures = Trials(Evaluator(problem)), counts_failures
        self._moves = moves_for(self._trials, linear=True)

    def _record(self, trial: Trial) -> None:
        if self._counts_failures:
            self.archive.add(Point(trial.price, -trial.failures, trial.options))
        elif not trial.breach:
            self.archive.add(Point(trial.cost, 1 - trial.deficit, trial.options))

    def explore(self, task: CurveTask, result: CurveResult) -> None:
        trials, problem = self._trials, self._trials.problem
        trials.begin(range(len(problem.cases)), self.effort, self.rng, self._record)
        if task.kind == "seed":
            for options in task.parents:
                self._record(trials.in_every_case(options))
            return
        per_metre = task.price / problem.criteria.typical_pressure
        merit = Merit(per_metre, per_deficit=task.price)
        if self._counts_failures:
            merit = Merit(_STRAIN_SHARE * per_metre, per_failure=task.price)
        state = ChainState(task.parents[0])
        Chain(trials, self._moves, state, _SCHEDULE, merit, task.aim).run(task.work)


def _chain_task(planner: CurvePlanner, point: int, most_price: float) -> CurveTask:
    work = max(_LEAST_WORK, _SIMULATIONS_PER_TASK * planner.simulation)
    slope = planner.archive.price(point, _REACH) * log_uniform(planner.rng, *_SLOPES)
    return replace(planner.task("chain", work, [point]), aim=most_price, price=slope)


class EquipmentShortfallPlanner(ShortfallPlanner):
    def runner(self) -> Callable[[], CurveRunner]:
        costs = self.problem.costs.without(Energy)  # a budget is for works
        return partial(_ChainRunner, replace(self.problem, costs=costs), True)

    def next_task(self) -> CurveTask | None:
        if self.seeds or not self.archive:
            return super().next_task()
        if self.budget == math.inf:
            return _chain_task(self, int(self.rng.choice(self.wanted())), math.inf)
        point = self.archive.within(self.budget * self.rng.uniform(0.5, 1.3))
        point = min(point + (self.rng.random() < _FROM_ABOVE), len(self.archive) - 1)
        task = _chain_task(self, point, self.budget)
        return replace(task, price=max(task.price, self.budget) * _UNDER_BUDGET)


class EquipmentResiliencePlanner(CurvePlanner):
    def __init__(
        self, search: SearchProblem, allowance: Allowance, seed: int, seeds: list[Ints], count: int
    ) -> None:
        super().__init__(search, allowance, seed, count)
        self._seeds = [*seeds, self.problem.decisions.with_strongest_pipes(seeds[0])]

    def runner(self) -> Callable[[], CurveRunner]:
        return partial(_ChainRunner, with_resilience_goal(self.problem), False)

    def next_task(self) -> CurveTask | None:
        if seeds := self._seeds:
            self._seeds = []
            return replace(self.task("seed", self.simulation, []), parents=seeds)
        if not self.archive:
            return None
        return _chain_task(self, int(self.rng.choice(self.wanted())), math.inf)
