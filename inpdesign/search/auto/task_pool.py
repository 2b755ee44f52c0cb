"""Runs tasks: in worker processes, or here when there is one worker."""

import queue
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from inpdesign.problem.problem import Problem
from inpdesign.search.driver import WORKER_DIED, Driver
from inpdesign.search.workers import Spare, Worker

_MOST_DEATHS = 4  # after these, the work is done in this process

Task = TypeVar("Task", bound=Any)  # a dataclass with the field `seconds`
Outcome = TypeVar("Outcome")


class _Doer:
    """A worker's side. A task comes with a recipe when the worker needs another kind of runner."""

    def __init__(self, make: Callable[[Problem], Callable[[Any], Any]], problem: Problem) -> None:
        self._runner = make(problem)

    def __call__(self, request: tuple[Any, Any]) -> Any:
        recipe, task = request
        if recipe:
            del self._runner  # its networks go before the next are opened
            self._runner = recipe()
        return self._runner(task)


class TaskPool(Generic[Task, Outcome]):
    def __init__(
        self,
        driver: Driver,
        workers: int,
        make: Callable[..., Callable[[Task], Outcome]],
    ) -> None:
        """`make` gives what does the tasks, from the driver's problem.

        In this process it also gets the driver's evaluator, and a function that says to stop.
        """
        self._driver, self._make = driver, make
        spare = driver.take_spare_workers() if workers > 1 else Spare()
        self._inbox, self._idle, self._workers = spare.inbox, spare.idle, spare.workers
        self._inherited = set(self._workers)
        self._waiting: deque[Task] = deque()
        self._busy: dict[Worker, Task] = {}
        self._runner: Callable[[Task], Outcome] | None = None
        self._deaths = 0
        while workers > 1 and len(self._workers) < workers:
            self._workers.append(self._start_worker())

    def _start_worker(self) -> Worker:
        return Worker(self._inbox, _Doer, self._make, self._driver.problem)

    def submit(self, task: Task) -> None:
        self._waiting.append(task)
        self._dispatch()

    def _dispatch(self) -> None:
        while self._idle and self._waiting:
            worker = self._idle.pop()
            self._busy[worker] = self._waiting.popleft()
            recipe = (
                partial(self._make, self._driver.problem) if worker in self._inherited else None
            )
            self._inherited.discard(worker)
            worker.send((recipe, self._timed(self._busy[worker])))

    def _timed(self, task: Task) -> Task:
        return replace(task, seconds=min(task.seconds, self._driver.seconds_left))

    def collect(self, timeout: float) -> Outcome | None:
        """The next task to finish, if one does in time."""
        if not self._workers:
            return self._do_here(self._waiting.popleft()) if self._waiting else None
        self._dispatch()
        try:
            worker, kind, content = self._inbox.get(timeout=timeout)
        except queue.Empty:
            return None
        if worker not in self._workers:  # the stage before ended it
            return None
        task = self._busy.pop(worker, None)
        if kind == "dead":
            self._replace(worker, task)
            return None
        self._idle.append(worker)
        if kind == "failed":
            # A task's outcome depends on the task alone, so doing it here raises the same error,
            # with its true type and traceback.
            assert task
            return self._do_here(task)
        return content if kind == "reply" else None

    def _replace(self, worker: Worker, task: Task | None) -> None:
        worker.close()
        self._workers.remove(worker)
        self._idle = [other for other in self._idle if other is not worker]
        if task:
            self._waiting.appendleft(task)
        self._deaths += 1
        if self._deaths == 1:
            self._driver.warnings.append(WORKER_DIED)
        if self._deaths < _MOST_DEATHS:
            self._workers.append(self._start_worker())

    def _do_here(self, task: Task) -> Outcome:
        from threadpoolctl import threadpool_limits

        from inpdesign.search.auto.highs import own_threads

        driver = self._driver
        self._runner = self._runner or self._make(driver.problem, driver.evaluator, self._cancelled)
        with threadpool_limits(1), own_threads():  # as in a worker, so that sums round the same way
            return self._runner(self._timed(task))

    def _cancelled(self) -> bool:
        self._driver.report()
        return self._driver.stop_request.is_set()

    @property
    def working(self) -> bool:
        return bool(self._busy)

    def dismiss_waiting(self) -> None:
        self._waiting.clear()

    def hand_over(self) -> None:
        """Leave the workers that have no task to the next stage: one takes a second to start."""
        free = [own for own in self._workers if own not in self._busy]
        self._driver.spare_workers = Spare(self._inbox, free, self._idle)
        self._workers, self._idle = list(self._busy), []

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
