"""What all tasks for resilience do: solve designs, keep the good ones, and refine them."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.limits.resilience import INDEX_DIGITS, MinResilience, ResilienceGoal
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.discrete.refinement import Refiner
from inpdesign.search.auto.linear.observer import Observation, Observer
from inpdesign.search.auto.linear.sizing import Sizing
from inpdesign.search.candidates import Candidate
from inpdesign.search.curve.archive import Point
from inpdesign.search.curve.resilience.uniformity import Labeller
from inpdesign.search.curve.resilience.variations import Variations
from inpdesign.search.curve.tasks import CurveRunner
from inpdesign.search.effort import FEW_CASES
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import DEFICIT, RUNNING_COST, TOTAL
from inpdesign.simulation.work import simulation_work

_SNAPSHOTS = 3
_NEAR, _CATCHING_UP = 1.15, 5  # refine up to this times the curve's cost, for so many rounds


def with_resilience_goal(problem: Problem) -> Problem:
    """Return the problem with the index measured in the scores' DEFICIT, and not as a limit."""
    return replace(problem, limits=(*problem.without_limit(MinResilience).limits, ResilienceGoal))


class IndexSolver(CurveRunner):
    def __init__(self, problem: Problem) -> None:
        self.problem = with_resilience_goal(problem)
        self.evaluator, self.sizing = Evaluator(self.problem), Sizing(self.problem)
        self.observer = Observer(self.evaluator, self.sizing)
        self.simulation = simulation_work(problem)
        self.cases: list[int] | None = None  # those that bind, if there are many

    @cached_property
    def labeller(self) -> Labeller:
        return Labeller(self.observer.pipes_at_nodes)

    @cached_property
    def variations(self) -> Variations:
        return Variations(self.sizing)

    def measure(self, options: Ints) -> list[Point]:
        """Solve these designs, and return those that the archive takes."""
        effort, designs = self.effort, Design(options)
        effort.ask(len(options))
        for cases in (self.cases, None) if self.cases else (None,):  # the binding cases go first
            scores = self.solved(designs, cases)
            cost = self.problem.costs.price(designs) + scores[:, RUNNING_COST]
            index = np.round(1 - scores[:, DEFICIT], INDEX_DIGITS)
            rows = np.flatnonzero((scores[:, TOTAL] == 0) & (cost < self.archive.cost_at(index)))
            if not rows.size:
                return []
            designs = designs.take(rows)
        points = map(Point, cost[rows].tolist(), index[rows].tolist(), designs.options.copy())
        return [point for point in points if self.archive.add(point)]

    def solved(self, designs: Design, cases: list[int] | None) -> Floats:
        share = len(cases) / len(self.problem.cases) if cases else 1
        self.effort.solved(share * self.simulation * len(designs.options))
        self.effort.computed(10 * designs.options.size)  # for the index
        return self.evaluator.scores(designs, cases)

    def note(self, seen: Observation) -> None:
        """Keep a design that has been observed, if it is good."""
        weakest = seen.weakest
        if (
            weakest
            and weakest.holds
            and self.archive.takes(self._cost(seen), round(weakest.index, INDEX_DIGITS))
        ):
            self.measure(seen.blend.larger[None])

    def observed(self, options: Ints) -> Observation:
        options = self.observer.repaired(options)
        seen = self.observer.whole(options, self.effort, _SNAPSHOTS, self.cases)
        if len(seen.cases) > 2 * FEW_CASES and seen.weakest:
            self.cases = sorted({0, seen.weakest.snapshot.case, *seen.cases[:FEW_CASES]})
        self.note(seen)
        return seen

    def lag(self, seen: Observation) -> float:
        """Return a design's cost divided by the curve's cost at the same index; inf if it fails."""
        if not (seen.weakest and seen.weakest.holds):
            return math.inf
        return self._cost(seen) / self._on_curve(seen.weakest.index)

    def _cost(self, seen: Observation) -> float:
        return float(self.problem.costs.price(Design(seen.blend.larger))) + seen.surcharge

    def _on_curve(self, index: float) -> float:
        return max(float(np.interp(index, self.archive.values, self.archive.costs)), 1e-9)

    def finish(self, seen: Observation, work: float) -> None:
        """Fix a rough design, and refine it for as long as it catches up with the curve."""
        if not seen.weakest or _NEAR < self.lag(seen) < math.inf:
            return
        options, aim, earlier = seen.blend.larger, seen.weakest.index, math.inf
        known = self._on_curve(aim)
        for turn in range(_CATCHING_UP):
            best = self.refine(options, aim, work if turn else work / 4)
            if not best or best.breach or best.cost > _NEAR * known:
                return
            if earlier - best.cost < abs(best.cost - known) / _CATCHING_UP:
                return
            options, earlier = best.design.options, best.cost

    def most(self, count: int) -> int:
        """Return how many of `count` trials the task has evaluations for, but at least one."""
        return int(min(count, max(self.effort.max_evaluations - self.effort.evaluations, 1)))

    def refine(
        self, options: Ints, aim: float, work: float, mate: Ints | None = None
    ) -> Candidate | None:
        """Return the best design that the moves of `auto` find, with the index as a limit."""
        self.observer.aim = aim
        refiner = Refiner(self.observer, self.rng, self.effort, self.note)
        if mate is not None and mate is not options:
            options = refiner.cross(options, mate)
        refiner.walk(options, work)
        return refiner.best
