"""A *race* among many short runs of annealing, which begins on the short cases alone.

A chain seldom leaves the tank sites and routes on which it has settled, and most of those are poor.
But a short run already shows which are good. So the first *round* has many runs from the first
design, and each later round goes on from the best results of the round before.
"""

import math
from bisect import insort
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.equipment.chain import Schedule, haste_of
from inpdesign.search.auto.equipment.combined_move import Combine
from inpdesign.search.auto.equipment.merit import Trial
from inpdesign.search.auto.equipment.move import Move
from inpdesign.search.auto.equipment.pipe_moves import PipeMove, SizePipes
from inpdesign.search.auto.equipment.rough_problem import Simplification, rough_problem
from inpdesign.simulation.work import simulation_work

_LEAST_PIPES = 30  # a run is as long as for so many pipes or more: the equipment needs steps too
# Few runs find both good sites and good routes. So once the first round has some results, this
# share of its runs keep either the equipment or the pipes of one of the best.
_LEAST_RESULTS, _PARTLY_KEPT, _AMONG_BEST = 6, 0.8, 3
_PRICE_OF_STRAIN = 0.5  # in a ranking; a multiple of the usual price, see `steering`


class Round(NamedTuple):
    until: float  # the phase of the chain's cycle at which it ends
    simulations: float  # the work of one run: so many of the short cases, for each pipe to choose
    hottest: float  # as a share of the cost
    coldest: float
    left_out: tuple[type[Move], ...] = ()
    simplification: Simplification | None = Simplification.SHORT_CASES


_ROUNDS = (
    # These costs lack the energy, so the runs are much hotter than a chain on the true problem.
    # One step of `Combine` would take half of such a run.
    Round(0.3, 10, 0.03, 0.003, (Combine,)),
    Round(0.45, 20, 0.012, 0.002, (Combine,)),
    Round(0.62, 40, 0.003, 0.002),
    # The operation is still that of the input. A chain would make up for it with expensive pipes.
    Round(0.7, 22, 0.002, 0.001, (Combine, PipeMove, SizePipes), simplification=None),
)


class Entry(NamedTuple):
    """A design in the race. A lower score is better."""

    score: float
    options: Ints

    @classmethod
    def of(cls, trial: Trial, problem: Problem) -> "Entry":
        """The score is the logarithm of about what the design will cost after a repair."""
        strain = trial.strain / problem.criteria.typical_pressure
        return cls(math.log1p(trial.cost) + _PRICE_OF_STRAIN * strain, trial.options)

    def beats(self, other: "Entry | None") -> bool:
        return other is None or self.score < other.score


@dataclass
class Run:
    """One cooling of a chain, between two phases of its cycle."""

    round: Round
    begin: float
    end: float
    haste: float
    best: Entry | None = None

    def schedule(self, first_phase: float, last_phase: float) -> Schedule:
        """Return the schedule for a task between these phases."""
        hottest, cooling = self.round.hottest / self.haste, self.round.coldest / self.round.hottest
        first, last = (
            hottest * cooling ** min((phase - self.begin) / (self.end - self.begin), 1)
            for phase in (first_phase, last_phase)
        )
        return Schedule(first, last, self.haste, left_out=self.round.left_out)


class Race:
    """All chains share one race. Each takes the best entry that no other has taken."""

    def __init__(self, problem: Problem, start: Ints, rng: np.random.Generator) -> None:
        pipes = max(int((problem.pipes.counts > 1).sum()), _LEAST_PIPES)
        self._work = pipes * simulation_work(rough_problem(problem, Simplification.SHORT_CASES))
        self._start, self._rng, self._pipes = start, rng, len(problem.pipes)
        self._entries: dict[Round, list[Entry]] = {each: [] for each in _ROUNDS}  # best first

    def next_run(self, ended: Run | None, phase: float, per_work: float) -> tuple[Run | None, Ints]:
        """Return a chain's next run, and the design to start it from.

        After the last round, return no run and a winner. A unit of work moves the phase by
        `per_work`. A chain's runs fill each round exactly.
        """
        if ended and ended.best:
            insort(self._entries[ended.round], ended.best, key=lambda entry: entry.score)
        past = [each for each in _ROUNDS if each.until <= phase]
        if len(past) == len(_ROUNDS):
            return None, self._take_best(past)
        now = _ROUNDS[len(past)]
        wanted, left = now.simulations * self._work * per_work, now.until - phase
        length = left / max(round(left / wanted), 1)
        run = Run(now, phase, phase + length, haste_of(length / wanted))
        return run, self._take_best(past) if past else self._first_design()

    def _first_design(self) -> Ints:
        entries, options = self._entries[_ROUNDS[0]], self._start.copy()
        if len(entries) >= _LEAST_RESULTS and self._rng.random() < _PARTLY_KEPT:
            kept = slice(self._pipes) if self._rng.random() < 0.5 else slice(self._pipes, None)
            options[kept] = entries[self._rng.integers(_AMONG_BEST)].options[kept]
        return options

    def _take_best(self, rounds: list[Round]) -> Ints:
        """Return the best design of the latest round that has one left, or else the first one."""
        left = [self._entries[each] for each in rounds if self._entries[each]]
        return left[-1].pop(0).options if left else self._start
