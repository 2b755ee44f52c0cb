"""Plans the search for the curve of cost against shortfall, or for one budget on it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.costs.total import is_within
from inpdesign.search.allowance import Allowance
from inpdesign.search.candidates import Candidate
from inpdesign.search.curve.planner import USUAL_COUNT, CurvePlanner
from inpdesign.search.curve.shortfall.runner import ShortfallRunner
from inpdesign.search.curve.tasks import CurveResult, CurveRunner, CurveTask
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.tasks import Watched

_WORK, _CHECKS = 0.5, 5  # a task gets this work, and at least enough for so many full solves
_KINDS = {"up": 0.35, "down": 0.3, "cross": 0.2, "stay": 0.15}
_MATES = 4  # nearby designs from which a "cross" task may take districts
_INTO_GAP = 0.5  # the share of tasks that go to the widest gap, while it is wider than the spacing
_BUDGET_STEPS = 6  # steps from the cheapest design up to the budget


class ShortfallPlanner(CurvePlanner):
    """A design's value is minus its failures. Under a `budget`, one design is wanted."""

    def __init__(
        self,
        search: SearchProblem,
        allowance: Allowance,
        seed: int,
        seeds: list[Ints],
        count: int = USUAL_COUNT,
        budget: float = math.inf,
    ) -> None:
        super().__init__(search, allowance, seed, count)
        self.budget, self.seeds = budget, [self.problem.decisions.cheapest, *seeds]
        self._task_work = max(_WORK, _CHECKS * self.simulation)
        self._watched: Watched = dict.fromkeys(search.failing_today, ())
        self._stepped = 0  # tasks so far, not counting the seeds

    def runner(self) -> Callable[[], CurveRunner]:
        return partial(ShortfallRunner, replace(self.problem, limits=self.search.full.limits))

    def wanted(self) -> list[int]:
        return super().wanted() if self.budget == math.inf else [self.archive.within(self.budget)]

    def stop_reason(self) -> str | None:
        """The search is over if there is nothing to choose, or the budget proves to be enough."""
        if self.archive and self.archive.points[self.wanted()[0]].value == 0:
            return "finished"
        return super().stop_reason()

    def _saving_since(self, work: float) -> float:
        earlier = [values for then, _, values in self._earlier if then <= work]
        if self.budget == math.inf or not earlier:
            return super()._saving_since(work)
        return float(math.ceil(self.archive.values[self.wanted()[0]]) > math.ceil(earlier[-1][0]))

    def next_task(self) -> CurveTask | None:
        if self.seeds:
            seeds, self.seeds = self.seeds, []
            task = self.task("seed", self._task_work, [])
            return replace(task, parents=seeds, aim=self.budget, watched=self._watched)
        if not (archive := self.archive):
            return None
        rng, costs, self._stepped = self.rng, archive.costs, self._stepped + 1
        kind, point = self._choice()
        if not point and kind != "cross":  # there are no works to drop
            kind = "up"
        elif kind == "up" and not archive.values[point]:  # there is nothing to fix
            kind = "down"
        mates = np.clip(
            point + rng.normal(0, len(archive) / 4, _MATES).astype(int), 0, len(costs) - 1
        )
        task = self.task(kind, self._task_work, [point, len(archive) - 1, *mates.tolist()])
        span = float(np.ptp(costs)) / self.count
        if self.budget < math.inf:
            span = (self.budget - costs[0]) / _BUDGET_STEPS
        step = max(span * rng.uniform(0.1, 1), costs[point] - self.budget, 1e-9)
        return replace(task, aim=self.budget, step=float(step), watched=self._watched)

    def _choice(self) -> tuple[str, int]:
        archive, rng = self.archive, self.rng
        kind = str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
        if self.budget < math.inf:
            point = archive.within(self.budget * math.exp(rng.normal(-0.05, 0.15)))
            if self._stepped <= 2 * _BUDGET_STEPS:  # from both sides, until they meet
                above, point = self._stepped % 2 == 0, archive.within(self.budget)
                return ("down", min(point + 1, len(archive) - 1)) if above else ("up", point)
            return kind, min(point + (kind == "down"), len(archive) - 1)
        gaps = np.diff(archive.places())
        if gaps.size and gaps.max() > 2 / self.count and rng.random() < _INTO_GAP:
            above = rng.random() < 0.5
            return "down" if above else "up", int(gaps.argmax()) + above
        return kind, int(rng.choice(self.wanted()))

    def take(self, result: CurveResult) -> None:
        self._watched = self._watched | result.watched
        super().take(result)
        if self.budget < math.inf and self.archive:
            cost, value, options = self.archive.points[self.wanted()[0]]
            assert options is not None
            if value == 0 and is_within(cost, self.budget):
                self.record.offer(Candidate(0.0, cost, Design(options)))
