"""The units of work along a curve. As with auto's, an outcome depends on the task alone."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.search.auto.effort import SOLVER_FAILURES, Effort, Spent
from inpdesign.search.curve.archive import Archive, Point


@dataclass(frozen=True)
class Task:
    kind: str
    number: int
    seed: int
    work: float
    parents: list[Ints]  # the first is the one to start from
    known: Floats  # the archive's costs and values
    aim: float = 0.0  # a value; for shortfall, a budget
    price: float = 0.0  # of a unit of value there
    step: float = 0.0  # between the designs that are wanted
    watched: dict[int, tuple[int, ...]] = field(default_factory=dict)
    allowance: float = math.inf
    seconds: float = math.inf


@dataclass
class Outcome:
    task: Task
    found: list[Point] = field(default_factory=list)
    watched: dict[int, tuple[int, ...]] = field(default_factory=dict)
    holds: bool = False  # it found a design for its standard
    proved: bool = False  # which is the cheapest; or that there is none
    complete: bool = False  # no limit cut it short
    failure: str = ""
    work: float = 0.0
    evaluations: int = 0
    simulations: int = 0


class Runner:
    """Does the tasks of one kind of curve. A subclass adds what it finds to `archive`."""

    def __init__(self, cancelled: Callable[[], bool] | None) -> None:
        self.cancelled = cancelled or (lambda: False)

    def __call__(self, task: Task) -> Outcome:
        self.effort = effort = Effort(
            task.allowance, time.monotonic() + task.seconds, self.cancelled
        )
        self.rng = np.random.default_rng((task.seed, task.number))
        self.archive = Archive(Point(cost, value) for cost, value in task.known.tolist())
        outcome = Outcome(task)
        try:
            with contextlib.suppress(Spent), np.errstate(all="ignore"):
                self.run(task, outcome)
                outcome.complete = True
        except SOLVER_FAILURES as error:  # other tasks go on
            outcome.failure = str(error) or repr(error)
        outcome.found = [own for own in self.archive.points if own.options is not None]
        outcome.work = effort.work + 1e-3
        outcome.evaluations, outcome.simulations = effort.evaluations, effort.simulations
        return outcome

    def run(self, task: Task, outcome: Outcome) -> None:
        raise NotImplementedError
