"""Keeps a task within its limits, and counts the work that the task does.

Work is counted and not timed, so that a search repeats exactly on any computer. Its unit is about
one second on one core. The rates below were fitted to timings, and only their ratios matter much.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

FEW_CASES = 12  # with more load cases than this, most steps solve only the tightest ones

_PASS, _VALUE = 2e-4, 2e-8  # NumPy: a short routine, and each value that it works on
_ITERATION, _TIGHT_VALUE = 1e-5, 5e-10  # a tight loop, as in tabu search or the simplex method
# A linearisation: once, per link, and per link for each snapshot after the first.
_FACTORING, _LINK_FACTOR, _LINK_MORE = 1e-3, 2e-6, 5e-7


class Spent(Exception):
    """The task is out of time or evaluations, or is cancelled. It must return what it has."""


class SolverFailure(Exception):
    """HiGHS failed on a program that has a solution, or SciPy failed on a linear system."""


# A task that meets one of these is given up, and the others go on. Any other error is a bug.
SOLVER_FAILURES = SolverFailure, np.linalg.LinAlgError


@dataclass
class Effort:
    """What one task may use, and has used."""

    max_evaluations: float = math.inf
    deadline: float = math.inf  # by time.monotonic
    cancelled: Callable[[], bool] = lambda: False
    work: float = 0.0
    evaluations: int = 0
    simulations: int = 0

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def check(self) -> None:
        if self.seconds_left <= 0 or self.cancelled():
            raise Spent

    def ask(self, designs: int = 1, solved: bool = True) -> None:
        """Count the designs that are about to be evaluated, or raise Spent if that is too many."""
        self.check()
        if self.evaluations + designs > self.max_evaluations:
            raise Spent
        self.evaluations += designs
        self.simulations += designs if solved else 0

    def solved(self, work: float) -> None:
        """Count one call of EPANET, whose work `simulation.work` gives."""
        self.work += _PASS + work

    def linearised(self, links: int, snapshots: int = 1) -> None:
        self.work += _FACTORING + links * (_LINK_FACTOR + _LINK_MORE * (snapshots - 1))

    def computed(self, values: float, passes: int = 1) -> None:
        """Count array work on so many values in all."""
        self.work += passes * _PASS + values * _VALUE

    def iterated(self, iterations: int, values: float) -> None:
        """Count a tight loop that goes through so many values in each iteration."""
        self.work += iterations * (_ITERATION + values * _TIGHT_VALUE)
