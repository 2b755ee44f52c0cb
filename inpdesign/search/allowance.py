"""What a search may use up: time, evaluations and workers. It also decides when a stage stops."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from inpdesign.assets.design import Design
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.search.candidates import BestDesigns

# Reasons to stop a stage that could go on. USED_UP ends the whole search. HANDED_OVER only starts
# the next stage, and is not meant for the user.
USED_UP = ("time_limit", "max_evaluations", "interrupted")
HANDED_OVER = "handed over"
_TIME_TO_ACT = 5  # times the length of a check; with less time left, it is better to search
_REPORT_EVERY = 0.2  # seconds


class Stop(Exception):
    """The stage is over. The argument is the reason, as in a result's `stop_reason`."""


class Status(NamedTuple):
    """The state of a search, which is reported a few times a second."""

    seconds: float
    evaluations: int
    price: float | None  # of the best feasible design so far
    done: float | None  # the share of the allowance that is used, if it has a limit
    designs: Callable[[], list[Design]]  # returns the designs to save in a checkpoint
    is_last: bool = False  # the run is given up, so this is only for the checkpoint


@dataclass
class Usage:
    """What all the stages of a search have used, and what they have to tell the user."""

    evaluations: int = 0  # designs that were asked for
    simulations: int = 0  # designs that EPANET solved
    spare_seconds: float = 0.0  # more time to search, as a curve has fewer designs to check
    kept_seconds: float = 0.0  # less time to search, as the projects must be worked out after it
    next_report: float = 0.0  # in seconds since the search began
    warnings: list[str] = field(default_factory=list)


def reaches(cost: float, target: float | None) -> bool:
    """Return whether a cost meets a target. Published costs are rounded, so just above counts."""
    return target is not None and cost <= target * (1 + 2e-7)


@dataclass(frozen=True)
class Allowance:
    """The limits of a search. All its stages share one `usage` and one `pool`."""

    max_evaluations: int | None = None
    seconds: float | None = None
    pool: WorkerPool = field(default_factory=lambda: WorkerPool(1))
    target: float | None = None  # a price that is low enough to stop at
    overtime: float = 0.0  # extra seconds, which may be used only while no design is feasible
    began: float = field(default_factory=time.monotonic)
    stop_request: threading.Event = field(default_factory=threading.Event)
    watch: Callable[[Status], None] = lambda _: None
    usage: Usage = field(default_factory=Usage)
    hand_overs: tuple[Callable[[BestDesigns], bool], ...] = ()

    def until(self, is_due: Callable[[BestDesigns], bool]) -> "Allowance":
        """Return the same allowance, for a stage that also stops as soon as `is_due` is true."""
        return replace(self, hand_overs=(*self.hand_overs, is_due))

    def share_of_rest(self, share: float) -> "Allowance":
        """Return the allowance for a part of a search that may use this share of what is left."""
        evaluations, seconds = self.max_evaluations, self.seconds
        if evaluations:
            evaluations = self.usage.evaluations + max(int(share * self.evaluations_left), 1)
        if seconds:
            seconds = self.elapsed + share * max(seconds - self.elapsed, 0.0)
        return replace(self, max_evaluations=evaluations, seconds=seconds)

    @property
    def workers(self) -> int:
        return self.pool.size

    @property
    def warnings(self) -> list[str]:
        return self.pool.warnings + self.usage.warnings

    @property
    def has_only_time_limit(self) -> bool:
        """Whether time alone limits the search. Otherwise a seed must give the same result."""
        return self.seconds is not None and not self.max_evaluations

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def evaluations_left(self) -> float:
        return self.max_evaluations - self.usage.evaluations if self.max_evaluations else math.inf

    def seconds_left(self, is_feasible: bool = True) -> float:
        if self.seconds is None:
            return math.inf
        extra = self.usage.spare_seconds + (0.0 if is_feasible else self.overtime)
        return self.seconds + extra - self.usage.kept_seconds - self.elapsed

    def has_time_for(self, work: float) -> bool:
        """Return whether there is time to pause for a check of this much work, and to act on it."""
        return (
            not (work and self.has_only_time_limit)
            or self.seconds_left() > _TIME_TO_ACT * work / self.workers
        )

    def progress(self) -> float:
        """Return the share that is used: of the evaluations if limited, so that a seed repeats."""
        if self.max_evaluations:
            return self.usage.evaluations / self.max_evaluations
        return min(self.elapsed / self.seconds, 1.0) if self.seconds else 0.0

    def new_record(self, problem: Problem) -> BestDesigns:
        return BestDesigns(problem.costs.price, lambda: (self.usage.evaluations, self.elapsed))

    def count(self, evaluations: int, simulations: int) -> None:
        self.usage.evaluations += evaluations
        self.usage.simulations += simulations

    def report(self, record: BestDesigns, designs: Callable[[], list[Design]]) -> None:
        """Send the status to `watch`, unless that was done a moment ago."""
        if (now := self.elapsed) < self.usage.next_report:
            return
        self.usage.next_report = now + _REPORT_EVERY
        done = max(self.progress(), now / self.seconds if self.seconds else 0.0)
        is_limited = self.seconds or self.max_evaluations
        price = record.price if record.history else None
        share = min(done, 1.0) if is_limited else None
        self.watch(Status(now, self.usage.evaluations, price, share, designs))

    def reason_to_stop(self, record: BestDesigns, ahead: float = 0.0) -> str | None:
        """Return why a stage with these designs must stop within `ahead` seconds, if it must."""
        if self.stop_request.is_set():
            return "interrupted"
        if reaches(record.price, self.target):
            return "target"
        if self.evaluations_left <= 0:
            return "max_evaluations"
        if self.seconds_left(bool(record.history)) <= ahead:
            return "time_limit"
        return HANDED_OVER if any(is_due(record) for is_due in self.hand_overs) else None
