"""`auto`: linearise the hydraulics, solve, and let EPANET judge. See docs/auto.md."""

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from pydantic import Field

from inpdesign.assets.design import Design
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.blackbox import design_count, exhaust
from inpdesign.search.auto.effort import FEW_CASES, simulation_work
from inpdesign.search.auto.task_pool import TaskPool
from inpdesign.search.auto.zones import zones_of
from inpdesign.search.driver import HANDED_OVER, Budget, Driver, Stop
from inpdesign.search.settling import Pace
from inpdesign.search.space import Settings

if TYPE_CHECKING:
    from inpdesign.search.auto.scheduler import Scheduler
    from inpdesign.search.auto.tasks import Outcome, Task, TaskRunner

Tasks: TypeAlias = TaskPool["Task", "Outcome"]

_REPAIR_RUNS = 4  # simulations, to repair a design whose runs are long
_ENUMERABLE = 4.0  # work: a proof of the optimum is worth this much
_ENUMERATING = 1 / 3  # and this share of a time limit, as work is only an estimate of time
_LEAST_ALLOWANCE = 200  # evaluations for a task; with fewer it would hand in a mere sketch
_GRACE, _GRACE_SHARE = 0.3, 0.01  # seconds, and of the run, for tasks to hand in at the time limit


class AutoSettings(Settings):
    patience: float = Field(default=1.0, gt=0)
    tasks: int = Field(default=4, ge=1, le=256)  # under way at once, in a run that must repeat
    linear: bool = True
    enumerate: bool = True
    exact: bool = True


def grows(problem: Problem, settings: Settings) -> bool:
    """It builds on today's network, and has so many cases that solving them all is dear."""
    linear = isinstance(settings, AutoSettings) and settings.linear
    return linear and problem.decisions.rehabilitates and len(problem.cases) > FEW_CASES


def _runner(*arguments: Any) -> "TaskRunner":
    """SciPy is imported late, so that the workers start while this process loads it."""
    from inpdesign.search.auto.tasks import TaskRunner

    return TaskRunner(*arguments)


def enumerates(problem: Problem, budget: Budget, settings: AutoSettings, split: bool) -> bool:
    count = design_count(problem.decisions)
    allowed = min(_ENUMERABLE, (budget.seconds or math.inf) * _ENUMERATING)
    quick = count * simulation_work(problem) <= allowed
    return settings.enumerate and not split and quick and count <= (budget.evaluations or math.inf)


def search(driver: Driver, settings: AutoSettings, seed: int, split: bool) -> NoReturn:
    budget = driver.budget
    if enumerates(driver.problem, budget, settings, split):
        driver.run(exhaust(driver.problem), repair=False)
        assert driver.best
        raise Stop("exhausted" if driver.best.breach else "optimal")
    if settings.exact and settings.linear and (zones := zones_of(driver.problem)):
        from inpdesign.search.auto import exact

        if exact.solve(driver, zones, split):
            raise Stop("optimal")
    began = driver.seconds
    pool = Tasks(driver, budget.workers, _runner)
    try:
        # SciPy and HiGHS take a while to import, and the other methods need neither.
        from inpdesign.search.auto.scheduler import Scheduler

        scheduler = Scheduler(driver, seed, split, settings.linear)
        timed = budget.seconds is not None and not budget.evaluations
        (_race if timed else _in_order)(driver, scheduler, pool, settings)
    except Stop as stop:
        if str(stop) == HANDED_OVER:
            pool.hand_over()
        driver.pace = scheduler.pace(max(driver.seconds - began, 1e-3))
        driver.warnings += scheduler.warnings()
        raise
    finally:
        pool.close()


def pace_before_start(driver: Driver) -> Pace:
    """For a run whose budget was spent on the opening designs."""
    from inpdesign.search.auto.scheduler import Scheduler

    return Scheduler(driver, 0, split=False, linear=True).pace(driver.seconds)


def repaired(driver: Driver, start: Design) -> Design:
    """A design that breaks a limit, with the works added that it lacks; or as it is."""
    from inpdesign.search.auto.observer import has_long_runs
    from inpdesign.search.auto.tasks import Task

    budget = driver.budget.evaluations
    allowance = budget - driver.evaluations if budget else math.inf
    pool = Tasks(driver, 1, _runner)
    task = Task("build", 0, 0, 0.0, options=start.options, allowance=allowance)
    if has_long_runs(driver.problem):  # building would solve the whole run for each work
        task = replace(task, kind="refine", work=_REPAIR_RUNS * simulation_work(driver.problem))
    pool.submit(replace(task, watched=dict.fromkeys(driver.failing, ())))
    outcome = pool.collect(0.0)
    assert outcome
    driver.count(outcome.evaluations, outcome.simulations)
    if outcome.whole is None or outcome.whole.breach:
        return start
    driver.offer(outcome.whole)
    return outcome.whole.design


def _race(driver: Driver, scheduler: "Scheduler", pool: Tasks, settings: AutoSettings) -> NoReturn:
    """Against the clock, every worker takes the next task as soon as it is free."""
    while True:
        try:
            _keep_busy(driver, scheduler, pool, settings)
        except Stop as stop:
            if str(stop) in ("time_limit", HANDED_OVER):
                _gather(scheduler, pool, _GRACE + _GRACE_SHARE * driver.seconds)
            # What was handed in last may leave the next stage nothing to do.
            if str(stop) != HANDED_OVER or driver.must_hand_over:
                raise


def _keep_busy(
    driver: Driver, scheduler: "Scheduler", pool: Tasks, settings: AutoSettings
) -> NoReturn:
    for _ in range(driver.budget.workers):
        pool.submit(scheduler.next_task())
    while True:
        driver.check()
        if outcome := pool.collect(0.1):
            scheduler.take(outcome)
            assert driver.best
            if driver.best.breach and scheduler.stop_reason(settings.patience) == "stalled":
                raise Stop("stalled")
            pool.submit(scheduler.next_task())
            if driver.seconds_left > scheduler.simulation:  # else the final check comes first
                driver.confirm(scheduler.work / scheduler.simulation)


def _gather(scheduler: "Scheduler", pool: Tasks, seconds: float) -> None:
    """Take what the tasks under way soon hand in. At the time limit they end by themselves."""
    pool.dismiss_waiting()
    until = time.monotonic() + seconds
    while pool.working and (left := until - time.monotonic()) > 0:
        if outcome := pool.collect(left):
            scheduler.take(outcome)


def _in_order(
    driver: Driver, scheduler: "Scheduler", pool: Tasks, settings: AutoSettings
) -> NoReturn:
    """Outcomes are taken in the order of their tasks, so that any number of workers agree."""
    budget = driver.budget.evaluations
    promised: dict[int, float] = {}  # evaluations, by task under way
    finished = {}
    while True:
        while len(promised) < settings.tasks:
            free = budget - driver.evaluations - sum(promised.values()) if budget else math.inf
            if promised and free < _LEAST_ALLOWANCE:
                break
            task = scheduler.next_task()
            share = max(free // settings.tasks, min(free, _LEAST_ALLOWANCE)) if budget else free
            promised[task.number] = share
            pool.submit(replace(task, allowance=share))
        while (due := next(iter(promised))) not in finished:
            driver.check()
            if outcome := pool.collect(0.1):
                finished[outcome.task.number] = outcome
        del promised[due]
        scheduler.take(finished.pop(due))
        driver.confirm(scheduler.work / scheduler.simulation)
        driver.check()
        if not budget and (reason := scheduler.stop_reason(settings.patience)):
            raise Stop(reason)
