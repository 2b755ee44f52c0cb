"""One driver for every method: budget, best design so far, history, progress and interrupt."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.cases.case import Case
from inpdesign.costs.sites import Sites
from inpdesign.problem.problem import Problem
from inpdesign.search.pool import Cache, Pool
from inpdesign.search.settling import Pace
from inpdesign.search.shortcuts import SearchCases
from inpdesign.search.space import Proposals, Scores, Space
from inpdesign.search.workers import Spare
from inpdesign.simulation.measurement import COLUMNS, COUNT, RUNNING_COST, TOTAL, WORST

WORKER_DIED = "A worker process died. Its work was done again."
HANDED_OVER = "handed over"  # never the reason of a result
_SLICE = 0.25  # seconds of solving between looks at the clock
_REPORT_EVERY = 0.2  # seconds
_HALF_CENT = 0.005  # costs are shown to a cent, and a budget may be one of them
_FINALISTS = 24
# Solves of every case between two in the second engine: 2.5% of the work. Where the engines differ
# on the input they will on designs too, and learning that late would waste the search.
_CONFIRM_EVERY, _CONFIRM_IF_DIFFERENT = 40, 5


class Stop(Exception):
    """The search is over. Its argument is the result's `stop_reason`."""


class Overlooked(Exception):
    """The best design fails in the second engine, or late in a run. Its argument is those cases."""


class UnderRated(Exception):
    """The best design has a pipe in too low a class. Its argument is the design without those."""


@dataclass(frozen=True)
class Budget:
    evaluations: int | None = None
    seconds: float | None = None
    workers: int = 1
    target: float | None = None  # a cost that is low enough
    overtime: float = 0.0  # more seconds, for as long as no design is feasible
    money: float = np.inf  # the most that the works may cost
    per_design: float = 0.0  # seconds that are kept back to check each design of a curve

    def allows(self, price: Floats | float) -> bool:
        return bool(price <= self.money + _HALF_CENT)


def reaches(cost: float, target: float | None) -> bool:
    """Published costs are rounded, so a hair above counts."""
    return target is not None and cost <= target * (1 + 2e-7)


class Candidate(NamedTuple):
    """Compares as designs should: the feasible first, then the cheap."""

    breach: float
    cost: float  # with any surcharge
    design: Design

    @classmethod
    def of(cls, problem: Problem, design: Design, breach: Floats) -> "Candidate":
        """From the evaluator's row for it."""
        return cls(
            float(breach[TOTAL]), float(problem.costs.price(design) + breach[RUNNING_COST]), design
        )

    def beats(self, other: "Candidate | None") -> bool:
        return other is None or (self.breach, self.cost * (1 + 1e-12)) < (other.breach, other.cost)


class Improvement(NamedTuple):
    evaluations: int
    seconds: float
    cost: float  # with any surcharge
    price: float


def space_of(
    problem: Problem,
    start: Ints | None,
    budget: int | None,
    progress: Callable[[], float],
    split_pipes: bool = False,
) -> Space:
    decisions = problem.decisions
    return Space(
        counts=decisions.counts,
        strongest=decisions.strongest,
        sizes=decisions.scale,
        dearest=problem.costs.highest,
        pressure=problem.criteria.typical_pressure,
        length_unit=problem.network.units.length,
        start=start,
        budget=budget,
        progress=progress,
        split=decisions.split if split_pipes else None,
    )


class Driver:
    def __init__(
        self,
        cases: SearchCases,
        budget: Budget,
        began: float,
        stop_request: threading.Event,
        observe: Callable[["Driver"], None],
    ) -> None:
        self.cases = cases
        self.budget = budget
        self.evaluations = 0
        self.best: Candidate | None = None
        self.history: list[Improvement] = []
        self.finalists: list[Candidate] = []  # feasible, each cheaper than the one before
        self.warnings: list[str] = []
        self.pace: Pace | None = None  # set by a method that measures its effort itself
        self.stop_request = stop_request
        self.spare_workers = Spare()
        self.designs_missing = 0  # from a curve: the time for their checks goes to the search
        self._hand_overs: list[Callable[[], bool]] = []
        self._began = began
        self._observe = observe
        self._next_report = 0.0
        self._solved_elsewhere = 0
        self._confirmed: Candidate | None = None  # the best that holds without shortcuts
        self._take_cases()

    def _take_cases(self) -> None:
        self.evaluator = self.cases.evaluator()
        self.problem = problem = self.evaluator.problem
        known = problem.decisions.may_all_stay and not problem.model.hazen_williams_constant
        # The cases that the cheapest design is known to fail, because the input does.
        self.failing = self.cases.failing_today(problem) if known else []
        self._pool = Pool(self.evaluator, self.budget.workers)
        self._cache = Cache(self._pool.scores)
        self._next_confirmation = 0.0

    def confirm(self, effort: float = np.inf) -> None:
        """If it is due, check the best design's classes, and solve it without shortcuts.

        `effort` is how often the method could have solved every case by now.

        Raises:
            UnderRated, Overlooked: the search must start again.
        """
        best = self.best
        if not best or best.breach or best is self._confirmed or effort < self._next_confirmation:
            return
        if effort < np.inf:
            every = _CONFIRM_IF_DIFFERENT if self.cases.differ_today else _CONFIRM_EVERY
            self._next_confirmation = effort + every
        if (raised := self.cases.with_higher_classes(best.design)) is not None:
            raise UnderRated(raised)
        if failed := self.cases.overlooked(best.design):
            raise Overlooked(failed)
        self._confirmed = best

    def drop_shortcuts(self, cases: list[Case]) -> Design:
        """After Overlooked, go back to the last design that held without the shortcuts.

        Returns the one that did not.
        """
        assert self.best
        failed, kept = self.best, self._confirmed
        self.cases.drop_shortcuts(failed.design, cases)
        judged = self._reopen(failed.design)
        least = kept.cost if kept else np.inf
        self.finalists = [own for own in self.finalists if own.cost >= least]
        self.history = [own for own in self.history if own.cost >= least]
        self.best = kept or failed._replace(breach=judged.breach)
        return failed.design

    def start_again(self, design: Design) -> None:
        """After UnderRated. The options have changed, so no earlier design means anything."""
        judged = self._reopen(design)
        self.best = self._confirmed = None
        self.finalists, self.history = [], []
        self.offer(judged)

    def _reopen(self, design: Design) -> Candidate:
        """Take the cases and options as they are now, and judge a design by them."""
        self.close()
        self._solved_elsewhere += self._cache.solved
        self._take_cases()
        return self.judged(design)

    def judged(self, design: Design) -> Candidate:
        """Solved here and now, whatever the budget."""
        breach = self.evaluator.scores(design.take(None))[0]
        return Candidate.of(self.problem, design, breach)

    @property
    def simulations(self) -> int:
        return self._cache.solved + self._solved_elsewhere

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        if self.budget.seconds is None:
            return np.inf
        overtime = self.budget.overtime if self.best is None or self.best.breach else 0.0
        overtime += self.budget.per_design * self.designs_missing
        return self.budget.seconds + overtime - self.seconds

    def progress(self) -> float:
        """Evaluations lead where there is a budget of them, so that the clock changes nothing."""
        if self.budget.evaluations:
            return self.evaluations / self.budget.evaluations
        return min(self.seconds / self.budget.seconds, 1.0) if self.budget.seconds else 0.0

    def report(self) -> None:
        if (now := self.seconds) >= self._next_report:
            self._next_report = now + _REPORT_EVERY
            self._observe(self)

    def check(self, ahead: float = 0.0) -> None:
        """Report progress if it is due. Raise Stop if the search ends within `ahead` seconds."""
        self.report()
        if self.best is None:
            return
        if self.stop_request.is_set():
            raise Stop("interrupted")
        if (
            not self.best.breach
            and self.history
            and reaches(self.history[-1].price, self.budget.target)
        ):
            raise Stop("target")
        if self.budget.evaluations and self.evaluations >= self.budget.evaluations:
            raise Stop("max_evaluations")
        if self.seconds_left <= ahead:
            raise Stop("time_limit")
        if self.must_hand_over:
            raise Stop(HANDED_OVER)

    @property
    def must_hand_over(self) -> bool:
        return any(due() for due in self._hand_overs)

    @contextmanager
    def handing_over(self, due: Callable[[], bool]) -> Iterator[None]:
        """Within this, a search stops when it is `due` to make way for another stage."""
        self._hand_overs.append(due)
        try:
            yield
        finally:
            self._hand_overs.pop()

    def take_spare_workers(self) -> Spare:
        spare, self.spare_workers = self.spare_workers, Spare()
        return spare

    def evaluate(self, designs: Design) -> Scores:
        count, done = len(designs.options), 0
        cost = self.problem.costs.price(designs)
        breach = np.empty((count, COLUMNS))
        while done < count:
            each = self._pool.seconds_each
            self.check(each / 2 if each < np.inf else 0.0)
            size = max(int(_SLICE / each), 1) * self.budget.workers
            if self.budget.evaluations:
                size = min(size, self.budget.evaluations - self.evaluations)
            rows = slice(done, min(done + size, count))
            part = designs.take(rows)
            breach[rows] = self._cache.scores(part)
            cost[rows] += breach[rows, RUNNING_COST]
            self._keep_best(part, cost[rows], breach[rows, TOTAL])
            done = rows.stop
        return Scores(cost, breach[:, TOTAL], breach[:, WORST], breach[:, COUNT])

    def _keep_best(self, designs: Design, cost: Floats, breach: Floats) -> None:
        before, best = self.evaluations, self.best
        if best is None or best.breach:
            rows = np.arange(len(cost))
        else:
            rows = ((cost < best.cost) & (breach == 0)).nonzero()[0]
        for row in rows.tolist():
            self.evaluations = before + row + 1
            self.offer(Candidate(float(breach[row]), float(cost[row]), designs.take(row)))
        self.evaluations = before + len(cost)

    def count(self, evaluations: int, simulations: int) -> None:
        """Book work that was done outside `evaluate`."""
        self.evaluations += evaluations
        self._solved_elsewhere += simulations

    def offer(self, candidate: Candidate) -> bool:
        """Keep a design that EPANET has judged, if it is the best so far."""
        if not candidate.beats(self.best):
            return False
        design = Design(*(None if part is None else part.copy() for part in candidate.design))  # type: ignore[arg-type]
        self.best = candidate._replace(design=design)
        if not candidate.breach:
            price = float(self.problem.costs.price(design))
            self.history.append(Improvement(self.evaluations, self.seconds, candidate.cost, price))
            self.finalists.append(self.best)
            if len(self.finalists) > _FINALISTS:
                del self.finalists[1 : _FINALISTS // 2 : 2]
        return True

    def take_cheapest(self) -> None:
        """Where it is known beforehand that no work is needed, or that none can help."""
        design = Design(self.problem.decisions.cheapest)
        self.count(1, 1)
        self.offer(Candidate(0.0, float(self.problem.costs.price(design)), design))

    def open_with(self, start: Design | None, largest: bool) -> bool:
        """Try the designs that every search should know. Returns whether `start` falls short.

        The network as it stands comes first, in just those cases that it is known to fail.
        """
        decisions = self.problem.decisions
        may_stay = decisions.cheapest_is_unchanged.any()
        if may_stay:
            self._try_cheapest()
        breach = 0.0
        if start is not None:  # no budget is so small that the user's design is lost
            judged = Candidate.of(self.problem, start, self._cache.scores(start.take(None))[0])
            breach = judged.breach
            self.count(self.evaluations != self.budget.evaluations, 0)
            self.offer(judged)
        if largest:
            self.evaluate(
                self.evaluator.repaired(
                    Design(decisions.strongest[None]), Design(decisions.strongest)
                )
            )
        if not may_stay:
            self._try_cheapest()
        return breach > 0

    def _try_cheapest(self) -> None:
        decisions = self.problem.decisions
        design, cost = (
            Design(decisions.cheapest),
            float(self.problem.costs.price(Design(decisions.cheapest))),
        )
        if self.failing and (
            breach := self.evaluator.scores(design.take(None), self.failing)[0, TOTAL]
        ):
            self.count(self.evaluations != self.budget.evaluations, 1)
            self.offer(Candidate(float(breach), cost, design))
            return
        scores = self.evaluate(design.take(None))
        # A dearer design might have fewer sites, or fewer slow pipes.
        sites = self.problem.costs.get(Sites)
        scattered = sites and sites.varies and sites.count_in(design) > 1
        if not (scores.total[0] or scores.cost[0] > cost or scattered):
            self.best = Candidate(0.0, cost, design)  # even if an earlier design costs the same
            self.finalists.append(self.best)
            raise Stop("optimal")

    def run(self, proposals: Proposals, repair: bool = True) -> None:
        """With `repair`, a design that does not taper is scored as the nearest that does."""
        try:
            designs = next(proposals)
            while True:
                assert self.best
                if repair:
                    designs = self.evaluator.repaired(designs, self.best.design)
                scores = self.evaluate(designs)
                self.confirm(self.evaluations)
                designs = proposals.send(scores)
        except StopIteration:
            return

    def reopen_needless_closures(self) -> None:
        """Keeping and omitting are both free, so a search has no reason to prefer keeping."""
        decisions, best = self.problem.decisions, self.best
        if best is None or best.breach:
            return
        for decision, kept in decisions.pipes.kept_instead_of_omitted(best.design.options):
            if self.seconds_left < -1 or self.stop_request.is_set():
                break
            options = best.design.options.copy()
            options[decision] = kept
            second = best.design.second
            if second is not None:
                second = np.where(options == best.design.options, second, options)
            trial = Design(options, second, best.design.share)
            if not (
                self.evaluator.scores(trial.take(None))[0, TOTAL] or self.cases.overlooked(trial)
            ):
                best = self.best = best._replace(design=trial)
                self.finalists.append(best)

    def __enter__(self) -> None:
        """Within this, one stage may leave its workers to the next."""

    def __exit__(self, *_: object) -> None:
        for worker in self.take_spare_workers().workers:
            worker.close()

    def close(self) -> None:
        self._pool.close()
        if self._pool.deaths:
            self.warnings.append(WORKER_DIED)
