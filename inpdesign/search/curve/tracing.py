"""The loop that traces any curve: hand out tasks, keep what they find, and know when to stop."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.search.auto.effort import simulation_work
from inpdesign.search.auto.stopping import usual_wait
from inpdesign.search.auto.task_pool import TaskPool
from inpdesign.search.curve.archive import Archive
from inpdesign.search.curve.tasks import Outcome, Runner, Task
from inpdesign.search.driver import Driver, Stop
from inpdesign.search.settling import Pace

_UNDER_WAY = 4  # tasks at once, in a run that must repeat on any number of workers
_LEAST_ALLOWANCE = 200  # evaluations for a task
_GRACE = 0.3  # seconds for tasks to hand in at the time limit
_STILL_TO_COME = 2  # designs that the last tasks may add
_LEAST_SAVING = 5e-4  # of the cost, on average: a wait that brings less ends a search with no limit
_MOST_WAITS = 6
_LATE, _UNSETTLED = 1 / 3, 0.01  # a search whose last part saved more than this was cut short
_TASKS_PER_DESIGN = 2  # and so was one with fewer
_OFTEN = 0.1  # the share of failed tasks that the user hears of


class Planner:
    """Chooses the tasks for one kind of curve, from the archive as it stands."""

    make: Callable[..., Runner]

    def __init__(self, driver: Driver, seed: int, count: int) -> None:
        self.driver, self.seed, self.count = driver, seed, count
        self.rng, self.archive = np.random.default_rng(seed), Archive()
        self.simulation = simulation_work(driver.problem)
        self.wait = usual_wait(len(driver.problem.decisions), self.simulation)
        self.issued, self.work, self.failures = 0, 0.0, list[str]()
        self.has_weighed_seeds = False  # the first task has solved every design to start from
        self._earlier: list[tuple[float, Floats, Floats]] = []  # work, and the wanted points then

    def next_task(self) -> Task | None:
        """None while it must wait for those under way."""
        raise NotImplementedError

    def wanted(self) -> list[int]:
        """The points that would be given if the search ended now."""
        return self.archive.spread(self.count)

    @property
    def done(self) -> bool:
        return False

    def task(self, kind: str, work: float, points: list[int]) -> Task:
        """One that starts from these points of the archive."""
        self.issued += 1
        parents = [own for at in points if (own := self.archive.points[at].options) is not None]
        known = np.column_stack((self.archive.costs, self.archive.values))
        return Task(kind, self.issued, self.seed, work, parents, known)

    def take(self, outcome: Outcome) -> None:
        self.driver.count(outcome.evaluations, outcome.simulations)
        self.work += outcome.work
        is_first_seed = outcome.task.kind == "seed" and outcome.task.number == 1
        self.has_weighed_seeds |= is_first_seed and outcome.complete
        self.failures += [outcome.failure] * bool(outcome.failure)
        for point in outcome.found:
            self.archive.add(point)
        self.driver.designs_missing = max(self.count - len(self.archive) - _STILL_TO_COME, 0)
        if self.archive and (not self._earlier or self.work > 1.05 * self._earlier[-1][0]):
            wanted = self.wanted()
            self._earlier.append(
                (self.work, self.archive.costs[wanted], self.archive.values[wanted])
            )

    def _saving_since(self, work: float) -> float:
        """The mean share by which the designs that were wanted then have become cheaper."""
        earlier = [own for own in self._earlier if own[0] <= work]
        if not earlier:
            return math.inf if self.archive else 0.0
        _, costs, values = earlier[-1]
        return float(np.mean((costs - self.archive.cost_at(values)) / np.maximum(costs, 1e-9)))

    def stop_reason(self) -> str | None:
        """For a search with no limit."""
        if self.work > self.wait and self._saving_since(self.work - self.wait) < _LEAST_SAVING:
            return "stalled"
        return "finished" if self.work > _MOST_WAITS * self.wait else None

    @property
    def settled(self) -> bool:
        enough = self.issued >= _TASKS_PER_DESIGN * len(self.wanted()) if self.archive else True
        return enough and self._saving_since((1 - _LATE) * self.work) < _UNSETTLED


def trace(planner: Planner) -> str:
    """Fill the planner's archive. Returns why the search stopped."""
    driver = planner.driver
    pool, began = TaskPool(driver, driver.budget.workers, planner.make), driver.seconds
    try:
        return _loop(planner, pool)
    except Stop as stop:
        pool.dismiss_waiting()
        until = time.monotonic() + _GRACE * (str(stop) == "time_limit")
        while pool.working and (left := until - time.monotonic()) > 0:
            if outcome := pool.collect(left):
                planner.take(outcome)
        return str(stop)
    finally:
        pool.close()
        rate = max(planner.work, 1.0) / max(driver.seconds - began, 1e-3)
        driver.pace = Pace(planner.work, planner.wait, rate, (), brief=not planner.settled)
        if len(planner.failures) > _OFTEN * planner.issued:
            driver.warnings.append(f"The linear model often failed ({planner.failures[-1]}).")


def _loop(planner: Planner, pool: TaskPool[Task, Outcome]) -> str:
    """Against the clock, outcomes are taken as they come; otherwise in the order of their tasks."""
    driver, budget = planner.driver, planner.driver.budget
    timed = budget.seconds is not None and not budget.evaluations
    promised: dict[int, float] = {}  # evaluations, by task under way
    finished: dict[int, Outcome] = {}
    while not planner.done:
        while len(promised) < (budget.workers if timed else _UNDER_WAY):
            free = (budget.evaluations or math.inf) - driver.evaluations - sum(promised.values())
            free = free if budget.evaluations else math.inf
            if (promised and free < _LEAST_ALLOWANCE) or not (task := planner.next_task()):
                break
            share = max(free / _UNDER_WAY, min(free, _LEAST_ALLOWANCE))
            promised[task.number] = min(task.allowance, share)
            pool.submit(replace(task, allowance=promised[task.number]))
        if not promised:
            break
        while not (finished if timed else next(iter(promised)) in finished):
            driver.check()
            if outcome := pool.collect(0.1):
                finished[outcome.task.number] = outcome
        due = next(iter(finished if timed else promised))
        del promised[due]
        outcome = finished.pop(due)
        outcome.evaluations = max(outcome.evaluations, 1)  # so that a budget of them always ends
        planner.take(outcome)
        driver.check()
        if not (budget.seconds or budget.evaluations) and (reason := planner.stop_reason()):
            return reason
    return "finished"
