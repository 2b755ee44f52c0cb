"""Keeps a task within its allowance."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inpdesign.problem.problem import Problem

FEW_CASES = 12  # beyond these, only the tightest are solved at each step


class Spent(Exception):
    """The task must hand in what it has."""


class SolverFailure(Exception):
    """A solver gave no answer: HiGHS to a program that has one, or SciPy to a linear system."""


# A task that meets one of these is given up, and the others go on. Any other error is a bug.
SOLVER_FAILURES = SolverFailure, np.linalg.LinAlgError


@dataclass
class Effort:
    """`work` is counted, not timed, in units of about a second: so a run repeats exactly."""

    max_evaluations: float = math.inf  # evaluations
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

    def ask(self, designs: int = 1) -> None:
        self.check()
        if self.evaluations + designs > self.max_evaluations:
            raise Spent
        self.evaluations += designs


def simulation_work(problem: Problem) -> float:
    """What it takes to solve one design in every case."""
    cases = [case for case in problem.cases if not case.needs_duplicate]
    steps = sum(case.baseline.steps for case in cases)
    return len(problem.network.kind) * (4e-7 * steps + 6e-7 * len(cases)) + 5e-6 * steps
