"""The curve of cost against the minimum pressure: a least-cost search for each standard."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import monotonic

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.baseline.standards import rounded_down, standard_kept, with_standard
from inpdesign.problem.problem import Problem
from inpdesign.search.auto import AutoSettings, enumerates
from inpdesign.search.auto.blackbox import design_count
from inpdesign.search.curve.archive import Point
from inpdesign.search.curve.tasks import Outcome, Runner, Task
from inpdesign.search.curve.tracing import Planner
from inpdesign.search.driver import Budget, Driver
from inpdesign.search.methods import Options
from inpdesign.search.stages import least_cost, new_driver
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.verdict.assessment import Assessment

_TASKS_PER_DESIGN = 2  # the first fill the gaps; later ones make the spacing even, and improve
_EVALUATIONS = 1500  # of a task, where there is no limit
_LEAST_SECONDS, _FIRST_TIME = 0.3, 3
_FINALISTS = 4  # that are tried in the second engine
_BELOW_TOP = 0.005  # of the range: right at the top, only the largest pipes would do
_BEYOND_UNKNOWN = 20.0  # metres over the spec's minimum, if the largest design is not solved
_NARROWEST = 0.02  # metres between standards


class _StandardRunner(Runner):
    def __init__(
        self,
        problem: Problem,
        before: Assessment,
        options: Options,
        _: Problem,
        __: Evaluator | None = None,
        cancelled: Callable[[], bool] | None = None,
    ) -> None:
        super().__init__(cancelled)
        self._problem, self._before, self._options = problem, before, options

    def run(self, task: Task, outcome: Outcome) -> None:
        began, stop, effort = monotonic(), threading.Event(), self.effort
        problem = with_standard(self._problem, task.aim)
        budget = Budget(
            None if task.allowance == math.inf else max(int(task.allowance), 1),
            None if task.seconds == math.inf else max(task.seconds, 1e-3),
        )
        options = replace(self._options, seed=int(self.rng.integers(2**31)), workers=1)

        def watch(_: Driver) -> None:
            if self.cancelled():
                stop.set()

        driver = new_driver(problem, self._before, options, budget, began, stop, watch)
        known = driver.cases.options
        start = Design(task.parents[0]) if task.parents else None
        reason = least_cost(problem, driver, options, start, None, [])
        outcome.proved = reason in ("optimal", "impossible")
        effort.evaluations, effort.simulations = driver.evaluations, driver.simulations
        effort.work = 1.0
        for own in driver.finalists[::-1][:_FINALISTS]:
            if not (
                driver.cases.overlooked(own.design)
                or driver.cases.options.has_too_low_class(own.design)
            ):
                design = known.in_problem(own.design)
                kept, _ = standard_kept(problem, problem.write(design))
                self.archive.add(
                    Point(own.cost, kept if math.isfinite(kept) else task.aim, design.options)
                )
                outcome.holds = True
                return


class StandardsPlanner(Planner):
    """Its designs are by the problem's own options, and their values are in metres."""

    def __init__(
        self,
        driver: Driver,
        problem: Problem,
        before: Assessment,
        options: Options,
        count: int,
        seeds: list[Ints],
    ) -> None:
        super().__init__(driver, options.seed, count)
        self.make = partial(_StandardRunner, problem, before, options)
        self._problem, known = problem, driver.cases.options

        def kept(options: Ints) -> tuple[float, str]:
            return standard_kept(problem, problem.write(Design(options)))

        ends = (
            known.in_problem(Design(own)).options
            for own in (known.decisions.cheapest, known.decisions.strongest)
        )
        (low, _), (top, self.highest_node) = map(kept, ends)
        asked, low = problem.criteria.service_pressure, max(low, 0.0)
        top = max(top if math.isfinite(top) else asked + _BEYOND_UNKNOWN, low)
        self._range = top - low
        aims = [min(asked, top), low, top - _BELOW_TOP * self._range]
        self._opening: list[tuple[float, list[Ints]]] = [(own, []) for own in dict.fromkeys(aims)]
        self._opening += [
            (value, [own]) for own in seeds if 0 <= (value := kept(own)[0]) < math.inf
        ]
        self._tried: list[float] = []
        self._too_high, self._proved, self._taken = math.inf, True, 0
        self._planned = _TASKS_PER_DESIGN * count
        self._allowance: float = _EVALUATIONS
        if enumerates(driver.problem, Budget(None, None), AutoSettings(), split=False):
            self._allowance = max(design_count(known.decisions), _EVALUATIONS)

    @property
    def done(self) -> bool:
        return self._proved and self._taken >= 2 * self._planned

    def stop_reason(self) -> str | None:
        return "finished" if self._taken >= self._planned and not self._proved else None

    @property
    def settled(self) -> bool:
        return self._taken >= self.count

    def next_task(self) -> Task | None:
        if self._opening:
            aim, parents = self._opening.pop(0)
        elif not self.archive:
            return None
        else:
            improves = len(self.archive) >= self.count and self.issued % 2 and not self._proved
            gap = None if improves else self._in_widest_gap()
            if gap is None and self._proved:  # a proved optimum cannot be improved
                return None
            aim = float(self.archive.values[self.rng.choice(self.wanted())]) if gap is None else gap
            start = self.archive.points[self.archive.reaching(aim)].options
            parents = [] if start is None else [start]
        self._tried.append(aim := rounded_down(self._problem, aim))
        task = replace(self.task("standard", 1.0, []), aim=aim, parents=parents)
        driver = self.driver
        left = max(self._planned - self.issued + 1, driver.budget.workers)
        if budget := driver.budget.evaluations:
            return replace(task, allowance=max(budget // self._planned, 1))
        if driver.budget.seconds is None:
            return replace(task, allowance=self._allowance)
        each = driver.seconds_left * driver.budget.workers / left
        usual = driver.budget.seconds * driver.budget.workers / self._planned
        # The spec's own standard comes first, and has no neighbour to start from.
        seconds = _FIRST_TIME * usual if self.issued == 1 else min(each, usual)
        return replace(task, seconds=max(seconds, _LEAST_SECONDS))

    def _in_widest_gap(self) -> float | None:
        """The middle of what has not been tried there. None if no gap is left."""
        values, lengths = self.archive.values, np.diff(self.archive.places())
        if values[-1] < self._too_high < math.inf:
            lengths = np.r_[lengths, (self._too_high - values[-1]) / (self._range or 1)]
            values = np.r_[values, self._too_high]
        tried = np.r_[np.sort(self._tried), np.inf]
        upper = np.minimum(values[1:], tried[np.searchsorted(tried, values[:-1] + 1e-9)])
        untried = upper - values[:-1]
        worth = lengths * np.sqrt(untried / np.diff(values)) * (untried > _NARROWEST)
        if not worth.any():
            return None
        return float(upper[worth.argmax()] - untried[worth.argmax()] / 2)

    def take(self, outcome: Outcome) -> None:
        self._taken, self._proved = self._taken + 1, self._proved and outcome.proved
        super().take(outcome)
        if not outcome.holds and self.archive.cost_at(outcome.task.aim) == math.inf:
            self._too_high = min(self._too_high, outcome.task.aim)
