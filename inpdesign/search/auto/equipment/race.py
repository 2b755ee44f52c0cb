"""A *race* among many short *coolings* of the chains. It begins on the short cases alone.

A chain seldom leaves the tank sites and routes on which it has settled, and they are often poor.
But a short cooling already shows which are good. So the first *round* has many coolings from the
first design, and each later round goes on from the best results of the round before.
"""

from bisect import insort
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.equipment.chain import Schedule, haste_of
from inpdesign.search.auto.equipment.combined_move import Combine
from inpdesign.search.auto.equipment.merit import SLIGHT_STRAIN, Trial
from inpdesign.search.auto.equipment.operation_moves import Replan
from inpdesign.search.auto.equipment.pipe_moves import PipeMove, SizePipes
from inpdesign.search.auto.equipment.rough_problem import Simplification, rough_problem
from inpdesign.simulation.work import simulation_work

_LEAST_PIPES = 30  # a smaller problem counts as this many pipes, as its equipment needs steps too
# Few coolings find both good sites and good routes. So in the first round, this share of them start
# with either the equipment or the pipes of an earlier result.
_PARTLY_KEPT = 0.8
_AMONG_BEST, _LEAST_RESULTS = 3, 6  # that result is one of the best few, once there are so many
_PRICE_OF_STRAIN = 0.5  # in an entry's score; a multiple of the usual price, see `steering`


class Round(NamedTuple):
    until: float  # the phase of the chain's cycle at which it ends
    trials: float  # the work of one cooling: so many rough trials for each pipe to choose
    schedule: Schedule  # of one cooling
    simplification: Simplification | None = Simplification.SHORT_CASES


_PIPE_MOVES = Combine, PipeMove, SizePipes
_ROUNDS = (
    # The rough problem has no cost for energy, so it can be much hotter than the true one. One
    # step of `Combine` would take half of such a cooling.
    Round(until=0.28, trials=10, schedule=Schedule(0.03, 0.003, left_out=(Combine,))),
    Round(until=0.4, trials=20, schedule=Schedule(0.012, 0.002, left_out=(Combine,))),
    Round(until=0.49, trials=40, schedule=Schedule(0.003, 0.002)),
    # No round so far has changed how the pumps run. If the base case fails for that reason, a chain
    # would buy expensive pipes before it had found better hours or trigger levels.
    Round(
        until=0.58,
        trials=22,
        schedule=Schedule(0.002, 0.001, left_out=_PIPE_MOVES),
        simplification=None,
    ),
    Round(until=0.84, trials=250, schedule=Schedule(1.2e-3, 5e-4), simplification=None),
    # At the end of that round, dozens of small choices are still random, which adds about 0.5% to
    # the cost. A much colder round settles them. A new timetable would almost never be accepted.
    Round(
        until=1.0,
        trials=150,
        schedule=Schedule(3e-4, 3e-5, left_out=(Replan,)),
        simplification=None,
    ),
)


class Entry(NamedTuple):
    """A design in the race. The lower its score, the better."""

    score: tuple[float, float]  # any strain that is more than slight, and then the cost
    options: Ints

    @classmethod
    def of(cls, trial: Trial, problem: Problem) -> "Entry":
        """Slight strain adds about what it will cost to make the design feasible."""
        strain = trial.strain / problem.criteria.typical_pressure
        cost = trial.cost * (1 + _PRICE_OF_STRAIN * strain)
        return cls((max(strain - SLIGHT_STRAIN, 0.0), cost), trial.options)

    def beats(self, other: "Entry | None") -> bool:
        return other is None or self.score < other.score


@dataclass
class Cooling:
    """The tasks of a chain between two phases of its cycle, with their best design so far."""

    round: Round
    begin: float
    end: float
    haste: float
    best: Entry | None = None

    def schedule(self, first_phase: float, last_phase: float) -> Schedule:
        """Return the schedule for a task between these phases."""
        first, last = (
            (phase - self.begin) / (self.end - self.begin) for phase in (first_phase, last_phase)
        )
        return self.round.schedule.part(first, last, self.haste)


class Race:
    """All chains share one race. Each takes the best entry that no other has taken."""

    def __init__(self, problem: Problem, start: Ints, rng: np.random.Generator) -> None:
        self._problem, self._start, self._rng = problem, start, rng
        to_choose = max(int(problem.pipes.has_choice.sum()), _LEAST_PIPES)
        self._work = to_choose * simulation_work(rough_problem(problem, Simplification.SHORT_CASES))
        self._entries: dict[Round, list[Entry]] = {each: [] for each in _ROUNDS}  # the best first

    def next_cooling(
        self, ended: Cooling | None, phase: float, per_work: float
    ) -> tuple[Cooling | None, Ints]:
        """Return a chain's next cooling, and the design to start it from.

        After the last round, return no cooling and the winner. A unit of work moves the phase by
        `per_work`. The rest of a round is divided into coolings of equal length.
        """
        if ended and ended.best:
            insort(self._entries[ended.round], ended.best, key=lambda entry: entry.score)
        past = [each for each in _ROUNDS if each.until <= phase]
        if len(past) == len(_ROUNDS):
            return None, self._take_best(past)
        now = _ROUNDS[len(past)]
        wanted, rest = now.trials * self._work * per_work, now.until - phase
        length = rest / max(round(rest / wanted), 1)
        cooling = Cooling(now, phase, phase + length, haste_of(length / wanted))
        return cooling, self._take_best(past) if past else self._start_in_first_round()

    def _start_in_first_round(self) -> Ints:
        entries, options = self._entries[_ROUNDS[0]], self._start.copy()
        if len(entries) >= _LEAST_RESULTS and self._rng.random() < _PARTLY_KEPT:
            pipes = len(self._problem.pipes)
            kept = slice(pipes) if self._rng.random() < 0.5 else slice(pipes, None)
            options[kept] = entries[self._rng.integers(_AMONG_BEST)].options[kept]
        return options

    def _take_best(self, rounds: list[Round]) -> Ints:
        """Return the best design of the latest round that still has one, or else the start."""
        not_empty = [self._entries[each] for each in rounds if self._entries[each]]
        return not_empty[-1].pop(0).options if not_empty else self._start
