"""Keeps a task within its allowance."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


class Spent(Exception):
    """The task must hand in what it has."""


@dataclass
class Effort:
    """`work` is counted, not timed, in units of about a second: so a run repeats exactly."""

    allowance: float = math.inf  # evaluations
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
        if self.evaluations + designs > self.allowance:
            raise Spent
        self.evaluations += designs
