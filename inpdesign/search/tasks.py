"""Tasks: the units of work that `auto` and the curves hand to workers, and the loop that does so.

A task's result depends on the task alone, and not on the worker or on its earlier tasks. So a
search that takes the results in the order of their tasks repeats exactly on any number of workers.
"""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np

from inpdesign.assets.design import Design
from inpdesign.parallel.pool import Service
from inpdesign.search.allowance import HANDED_OVER, Allowance, Stop
from inpdesign.search.candidates import BestDesigns
from inpdesign.search.effort import SOLVER_FAILURES, Effort, Spent

UNDER_WAY = 4  # tasks at once, in a search that must repeat exactly
_LEAST_EVALUATIONS = 200  # for a task; with fewer it could only return a rough design
_GRACE, _GRACE_SHARE = 0.3, 0.01  # seconds, plus a share of the run, to wait for the last results
_WARNING_SHARE, _WARNING_COUNT = 0.1, 2  # the user is warned if so many of the tasks fail

# Per case: the limits that have been critical in it so far, as items of the linear model's rows.
Watched = dict[int, tuple[int, ...]]


@dataclass(frozen=True)
class Task:
    kind: str
    number: int
    seed: int
    work: float  # roughly what it should take, in the units of `Effort`
    watched: Watched = field(default_factory=dict)
    max_evaluations: float = math.inf
    seconds: float = math.inf


AnyTask = TypeVar("AnyTask", bound=Task)


@dataclass
class TaskResult(Generic[AnyTask]):
    task: AnyTask
    watched: Watched = field(default_factory=dict)
    is_complete: bool = False  # no limit cut it short
    failure: str = ""  # the message of a solver that failed
    work: float = 0.0
    evaluations: int = 0
    simulations: int = 0


AnyResult = TypeVar("AnyResult", bound=TaskResult[Any])


class Runner(ABC, Generic[AnyTask, AnyResult]):
    """Does the tasks of one search. `effort` and `rng` belong to the task that is under way."""

    result_type: type[AnyResult]

    def __call__(self, task: AnyTask, cancelled: Callable[[], bool] = lambda: False) -> AnyResult:
        self.effort = Effort(task.max_evaluations, time.monotonic() + task.seconds, cancelled)
        self.rng = np.random.default_rng((task.seed, task.number))
        result = self.result_type(task)
        try:
            with contextlib.suppress(Spent), np.errstate(all="ignore"):
                self.run(task, result)
                result.is_complete = True
        except SOLVER_FAILURES as error:  # the other tasks go on
            result.failure = str(error) or repr(error)
        self.effort.computed(0, passes=5)  # even a task that does nothing takes time
        result.work = self.effort.work
        result.evaluations, result.simulations = self.effort.evaluations, self.effort.simulations
        return result

    @abstractmethod
    def run(self, task: AnyTask, result: AnyResult) -> None:
        """Do a task. `Spent` may end it at any time, and `result` must be filled in even then."""

    def run_here(self, task: AnyTask, cancelled: Callable[[], bool]) -> AnyResult:
        """Do a task in the main process, on one thread as in a worker, so that sums round alike."""
        from threadpoolctl import threadpool_limits

        from inpdesign.search.auto.linear.highs import separate_threads

        with threadpool_limits(1), separate_threads():
            return self(task, cancelled)


class Supervisor(ABC):
    """Reports a stage's progress, and ends the stage. `Driver` and `CurvePlanner` are supervisors.

    Attributes:
        record: the best designs of the stage so far.
    """

    def __init__(self, allowance: Allowance, record: BestDesigns) -> None:
        self.allowance, self.record = allowance, record

    @abstractmethod
    def checkpoint(self) -> list[Design]:
        """Return the designs to save in case the run is killed, numbered as in the problem."""

    @property
    def may_stop(self) -> bool:
        return True

    @property
    def seconds_left(self) -> float:
        return self.allowance.seconds_left(bool(self.record.history))

    def is_cancelled(self) -> bool:
        """Report progress if that is due, and return whether the user has asked to stop."""
        self.allowance.report(self.record, self.checkpoint)
        return self.allowance.stop_request.is_set()

    def check(self, ahead: float = 0.0) -> None:
        """Raise Stop if the stage must end within `ahead` seconds."""
        self.allowance.report(self.record, self.checkpoint)
        if self.may_stop and (reason := self.allowance.reason_to_stop(self.record, ahead)):
            raise Stop(reason)


class Planner(ABC, Generic[AnyTask, AnyResult]):
    """Chooses the tasks of one search, from the results so far."""

    under_way = UNDER_WAY

    @abstractmethod
    def next_task(self) -> AnyTask | None:
        """Return the next task; None to wait for those that are under way."""

    @abstractmethod
    def take(self, result: AnyResult) -> None:
        """Learn from a finished task."""

    @abstractmethod
    def stop_reason(self) -> str | None:
        """Return why the search should end by itself now, if it should."""


def service_of(
    supervisor: Supervisor,
    make: Callable[[], Runner[Any, Any]],
    make_here: Callable[[], Runner[Any, Any]] | None = None,
) -> Service:
    """Return the service for a runner's tasks, and start the workers for it."""
    runner = cache(make_here or make)
    service = Service(
        make,
        lambda task: runner().run_here(task, supervisor.is_cancelled),
        lambda task: replace(task, seconds=min(task.seconds, supervisor.seconds_left)),
    )
    if (pool := supervisor.allowance.pool).size > 1:
        pool.start(service, pool.size)
    return service


def run_tasks(planner: Planner[Any, Any], service: Service, supervisor: Supervisor) -> str:
    """Hand out a planner's tasks until the search stops, and return the reason."""
    loop, allowance = _Loop(planner, service, supervisor), supervisor.allowance
    try:
        while True:
            try:
                return loop.run()
            except Stop as stop:
                reason = str(stop)
            if reason == "time_limit" or (reason == HANDED_OVER and allowance.has_only_time_limit):
                loop.gather(_GRACE + _GRACE_SHARE * allowance.elapsed)
            if reason != HANDED_OVER:
                return reason
            try:  # the last results may have removed the reason to hand over; then carry on
                supervisor.check()
            except Stop as stop:
                return str(stop)
    finally:
        allowance.pool.cancel()
        if len(loop.failures) >= max(_WARNING_SHARE * loop.taken, _WARNING_COUNT):
            allowance.usage.warnings.append(
                f"The linear model often failed ({loop.failures[-1]}), so the search had to "
                "rely on trial and error."
            )


class _Loop:
    """Takes results as they come if time is the only limit, and otherwise in the tasks' order."""

    def __init__(
        self, planner: Planner[Any, Any], service: Service, supervisor: Supervisor
    ) -> None:
        self._planner, self._service, self._supervisor = planner, service, supervisor
        self._allowance, self._pool = supervisor.allowance, supervisor.allowance.pool
        self.failures: list[str] = []
        self.taken = 0
        self._promised: dict[int, float] = {}  # by task number: the evaluations that it may use
        self._finished: dict[int, TaskResult[Any]] = {}  # results that wait for their turn

    def run(self) -> str:
        if self._pool.size > 1:  # `gather` may have ended some workers
            self._pool.start(self._service, self._pool.size)
        while True:
            self._hand_out()
            if not self._promised:
                return "finished"
            while (due := self._due()) is None:
                self._supervisor.check()
                if answered := self._pool.collect(self._service, 0.1):
                    self._finished[answered[0].number] = answered[1]
            self._take(self._finished.pop(due))
            self._supervisor.check()
            if reason := self._planner.stop_reason():
                return reason

    def _due(self) -> int | None:
        if self._allowance.has_only_time_limit:
            return next(iter(self._finished), None)
        return first if (first := next(iter(self._promised))) in self._finished else None

    def _hand_out(self) -> None:
        allowance, promised = self._allowance, self._promised
        most = allowance.workers if allowance.has_only_time_limit else self._planner.under_way
        while len(promised) < most:
            share = math.inf
            if allowance.max_evaluations:
                free = allowance.evaluations_left - sum(promised.values())
                if promised and free < _LEAST_EVALUATIONS:
                    return
                share = max(free // most, min(free, _LEAST_EVALUATIONS))
            if (task := self._planner.next_task()) is None:
                return
            promised[task.number] = min(task.max_evaluations, share)
            self._pool.submit(self._service, replace(task, max_evaluations=promised[task.number]))

    def _take(self, result: TaskResult[Any]) -> None:
        del self._promised[result.task.number]
        # Each task counts for at least one, so that a limit on evaluations always ends the search.
        self._allowance.count(max(result.evaluations, 1), result.simulations)
        if result.failure:
            self.failures.append(result.failure)
        self.taken += 1
        self._planner.take(result)

    def gather(self, seconds: float) -> None:
        """Take the results that arrive within `seconds`. At a time limit, tasks end themselves."""
        self._pool.drop_waiting()
        until = time.monotonic() + seconds
        while self._pool.is_working and (left := until - time.monotonic()) > 0:
            if answered := self._pool.collect(self._service, left):
                self._take(answered[1])
        self._pool.cancel()
        self._promised.clear()
