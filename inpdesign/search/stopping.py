"""Decides when `auto` stops by itself, and measures how far it got if it was cut short."""

import numpy as np

from inpdesign.search.candidates import Candidate
from inpdesign.search.settling import Pace

# The wait is the work without a gain after which a search stops. A longer one rarely finds more.
_DECISIONS_PER_WAIT, _USUAL_WAITS = 12, (5, 28)  # decisions per unit of work; the wait's bounds
_MANY_DECISIONS_PER_WAIT = 100  # beyond the upper bound it still grows, at this rate
_SIMULATIONS_PER_WAIT = 40  # a few tasks, however long a simulation takes
_IMPATIENCE, _LEAST_WAIT = 3, 4  # shorter if nothing is feasible, as the user wants to hear why
_MOST_WAITS = 4  # a search with no limit that still gains ends after this many
_USUAL_LENGTH = 1.5  # waits that such a search usually takes
_FRUITLESS_TASKS = 8  # tasks in a row without a gain, before a search may count as stalled
LEAST_SAVING, _LEAST_REPAIR = 1e-5, 0.01  # of the cost and of the breach: less is no gain
_WORK_PER_SECOND = 0.5  # of a worker on a slow computer, assumed until it is measured


def usual_wait(decisions: int, simulation: float) -> float:
    usual = float(np.clip(decisions / _DECISIONS_PER_WAIT, *_USUAL_WAITS))
    return max(usual, decisions / _MANY_DECISIONS_PER_WAIT, _SIMULATIONS_PER_WAIT * simulation)


class Stopping:
    def __init__(self, decisions: int, simulation: float, costs: list[float]) -> None:
        """`simulation` is the work of one solve. `costs` has the best feasible cost, if any."""
        self._wait = usual_wait(decisions, simulation)
        self.work = self._gained_at = 0.0
        self._finished = self._fruitless = 0  # tasks: in all, and since the last gain
        self._costs = [(0.0, cost) for cost in costs]  # each with the work so far

    def note(self, work: float, completed: bool, before: Candidate, after: Candidate) -> float:
        """Count a task, and return the share by which it improved the best design."""
        old, new = (before.breach, after.breach) if before.breach else (before.cost, after.cost)
        gain = 1 - new / old if old else 0.0  # a design that is free cannot gain
        self.work += work
        self._finished, self._fruitless = self._finished + completed, self._fruitless + completed
        if gain > (_LEAST_REPAIR if before.breach else LEAST_SAVING):
            self._gained_at, self._fruitless = self.work, 0
        if not after.breach and after is not before:
            self._costs.append((self.work, after.cost))
        return gain

    def reason(self, patience: float, feasible: bool) -> str | None:
        """Return why a search with no limit should end now, if it should."""
        wait = self._wait_for(patience, feasible)
        if self.work - self._gained_at > wait and self._fruitless >= _FRUITLESS_TASKS:
            return "stalled"
        return "finished" if self.work > self.most_work(patience, feasible) else None

    def _wait_for(self, patience: float, feasible: bool) -> float:
        wait = patience * self._wait
        return wait if feasible else max(wait / _IMPATIENCE, _LEAST_WAIT * patience)

    def most_work(self, patience: float, feasible: bool = True) -> float:
        """Return the work after which a search with no limit ends, even if it still gains."""
        return _MOST_WAITS * self._wait_for(patience, feasible)

    def pace(self, seconds: float, task_work: float, workers: int) -> Pace:
        """Return the pace of the search, which has taken `seconds`."""
        rate = self.work / seconds if self.work > task_work else _WORK_PER_SECOND * workers
        brief = self._finished < _FRUITLESS_TASKS
        return Pace(self.work, _USUAL_LENGTH * self._wait, rate, self._costs, brief)
