"""The driver runs a search method on one problem: it scores designs and keeps the best.

A method only proposes designs. The driver raises `Stop` when the allowance says so.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.problem.problem import Problem
from inpdesign.search.allowance import Allowance
from inpdesign.search.candidates import BestDesigns, Candidate
from inpdesign.search.scoring import Cache, Scorer
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.space import Proposals, Scores, Space
from inpdesign.search.tasks import Supervisor
from inpdesign.simulation.measurement import COLUMNS, COUNT, RUNNING_COST, TOTAL, WORST

_SLICE = 0.25  # seconds of solving between two checks of the allowance


def space_of(
    problem: Problem, start: Ints | None, allowance: Allowance, split: bool = False
) -> Space:
    decisions = problem.decisions
    return Space(
        counts=decisions.counts,
        strongest=decisions.strongest,
        sizes=decisions.scale,
        highest_cost=problem.costs.highest,
        pressure=problem.criteria.typical_pressure,
        length_unit=problem.network.units.length,
        start=start,
        max_evaluations=allowance.max_evaluations,
        progress=allowance.progress,
        split=decisions.split if split else None,
    )


class Driver(Supervisor):
    """Serves one run of a method. Option indices refer to `SearchOptions.decisions`.

    Attributes:
        confirm: checks the best design without the search's shortcuts, if that is due. Its argument
            is the number of designs that the work so far is worth. If the design fails, it raises
            an exception that restarts the method with a new driver.
    """

    def __init__(
        self,
        search: SearchProblem,
        allowance: Allowance,
        record: BestDesigns,
        confirm: Callable[[float], None],
    ) -> None:
        super().__init__(allowance, record)
        self.search, self.confirm = search, confirm
        self.evaluator, self.problem = search.evaluator, search.evaluator.problem
        self._scorer = Scorer(self.evaluator, allowance.pool)
        self._cache = Cache(self._scorer.scores)

    @property
    def best(self) -> Candidate:
        """The best design. There is one as soon as the opening designs have been tried."""
        assert self.record.best
        return self.record.best

    def checkpoint(self) -> list[Design]:
        return [self.search.options.in_problem(self.best.design)] if self.record.best else []

    @property
    def may_stop(self) -> bool:
        return self.record.best is not None  # a run must give a design, however short its limit

    def cached_scores(self, designs: Design) -> Floats:
        """Return the evaluator's scores, even if the allowance is used up."""
        solved, scores = self._cache.solved, self._cache.scores(designs)
        self.allowance.count(0, self._cache.solved - solved)
        return scores

    def evaluate(self, designs: Design) -> Scores:
        """Score designs, and keep the best of them."""
        count, done = len(designs.options), 0
        cost, scores = self.problem.costs.price(designs), np.empty((count, COLUMNS))
        while done < count:
            each = self._scorer.seconds_each
            self.check(each / 2 if each < np.inf else 0.0)
            size = max(int(_SLICE / each), 1) * self.allowance.workers
            rows = slice(done, int(min(done + size, done + self.allowance.evaluations_left, count)))
            scores[rows] = self.cached_scores(part := designs.take(rows))
            cost[rows] += scores[rows, RUNNING_COST]
            self._keep_best(part, cost[rows], scores[rows, TOTAL])
            done = rows.stop
        return Scores(cost, scores[:, TOTAL], scores[:, WORST], scores[:, COUNT])

    def _keep_best(self, designs: Design, cost: Floats, breach: Floats) -> None:
        usage, best = self.allowance.usage, self.record.best
        before, rows = usage.evaluations, np.arange(len(cost))
        if best and not best.breach:
            rows = rows[(cost < best.cost) & (breach == 0)]
        for row in rows.tolist():
            usage.evaluations = before + row + 1  # so that the history has the exact count
            self.record.offer(Candidate(float(breach[row]), float(cost[row]), designs.take(row)))
        usage.evaluations = before + len(cost)

    def run(self, proposals: Proposals, repair: bool = True) -> None:
        """Score a method's designs until it is done.

        With `repair`, a design that breaks an option rule is scored as the nearest that does not.
        """
        with contextlib.suppress(StopIteration):
            designs = next(proposals)
            while True:
                if repair:
                    designs = self.evaluator.repaired(designs, self.best.design)
                scores = self.evaluate(designs)
                self.confirm(self.allowance.usage.evaluations)
                designs = proposals.send(scores)
