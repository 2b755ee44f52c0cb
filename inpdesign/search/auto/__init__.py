"""The method `auto`: a linear model proposes designs, and EPANET checks them. See docs/auto.md."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from pydantic import Field

from inpdesign.assets.design import Design
from inpdesign.problem.problem import Problem
from inpdesign.search.allowance import Allowance
from inpdesign.search.auto.discrete.blackbox import design_count, exhaust
from inpdesign.search.auto.zones import zones_of
from inpdesign.search.driver import Driver
from inpdesign.search.effort import FEW_CASES
from inpdesign.search.settling import Pace
from inpdesign.search.space import Settings
from inpdesign.search.tasks import UNDER_WAY, Watched, run_tasks, service_of
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.work import simulation_work

if TYPE_CHECKING:
    from inpdesign.search.auto.equipment.chain_tasks import ChainRunner
    from inpdesign.search.auto.tasks import AutoRunner

_REPAIR_RUNS = 4  # simulations that the repair of a design with long runs may take
_ENUMERATION_WORK = 4.0  # the most work, in units of `Effort`, to spend on trying every design
_ENUMERATION_SHARE = 1 / 3  # the most of a time limit to spend on that, as work only estimates time


class AutoSettings(Settings):
    patience: float = Field(default=1.0, gt=0)
    tasks: int = Field(default=UNDER_WAY, ge=1, le=256)
    linear: bool = True
    enumerate: bool = True
    exact: bool = True


def is_linear(problem: Problem, settings: Settings) -> bool:
    """Return whether a search rests on the linear model, which knows only pipes."""
    is_asked = isinstance(settings, AutoSettings) and settings.linear
    return is_asked and not problem.needs_written_trials


def grows(problem: Problem, settings: Settings) -> bool:
    """Return whether a search adds to today's network, and avoids solving all its many cases."""
    has_many_cases = len(problem.cases) > FEW_CASES
    return is_linear(problem, settings) and problem.decisions.rehabilitates and has_many_cases


def _runner(problem: Problem, evaluator: Evaluator | None = None) -> "AutoRunner":
    """Return a new runner. SciPy is imported late, so that the workers start while it loads."""
    from inpdesign.search.auto.tasks import AutoRunner

    return AutoRunner(problem, evaluator)


def enumerates(problem: Problem, allowance: Allowance, settings: Settings, split: bool) -> bool:
    """Return whether there are so few designs that `auto` tries them all."""
    if split or not (isinstance(settings, AutoSettings) and settings.enumerate):
        return False
    count = design_count(problem.decisions)
    allowed = min(_ENUMERATION_WORK, (allowance.seconds or math.inf) * _ENUMERATION_SHARE)
    is_quick = count * simulation_work(problem) <= allowed
    return is_quick and count <= (allowance.max_evaluations or math.inf)


def search(
    driver: Driver, settings: AutoSettings, seed: int, split: bool, start: Design | None
) -> tuple[str, Pace | None]:
    """Search, and return the reason for stopping and how far the search got."""
    problem, allowance = driver.problem, driver.allowance
    if enumerates(problem, allowance, settings, split):
        driver.run(exhaust(problem), repair=False)
        return "exhausted" if driver.best.breach else "optimal", None
    if problem.needs_written_trials:
        return _anneal(driver, settings, seed, start)
    linear = is_linear(problem, settings)
    if settings.exact and linear and (zones := zones_of(problem)):
        from inpdesign.search.auto import exact

        if exact.solve(driver, zones, split):
            return "optimal", None
    began, make = allowance.elapsed, partial(_runner, problem)
    service = service_of(driver, make, partial(make, driver.evaluator))
    # SciPy and HiGHS take a while to import, and the other methods need neither.
    from inpdesign.search.auto.planning.scheduler import Scheduler

    scheduler = Scheduler(driver, seed, split, linear, settings.patience, settings.tasks)
    reason = run_tasks(scheduler, service, driver)
    return reason, scheduler.pace(max(allowance.elapsed - began, 1e-3))


def _chain_runner(
    problem: Problem, linear: bool, evaluator: Evaluator | None = None
) -> "ChainRunner":
    from inpdesign.search.auto.equipment.chain_tasks import ChainRunner

    return ChainRunner(evaluator or Evaluator(problem), linear)


def _anneal(
    driver: Driver, settings: AutoSettings, seed: int, start: Design | None
) -> tuple[str, Pace]:
    """Search with chains of simulated annealing."""
    began, make = driver.allowance.elapsed, partial(_chain_runner, driver.problem, settings.linear)
    service = service_of(driver, make, partial(make, driver.evaluator))
    from inpdesign.search.auto.equipment.annealing import Annealing

    first = start.options if start else None
    planner = Annealing(driver, seed, settings.patience, settings.tasks, first)
    reason = run_tasks(planner, service, driver)
    return reason, planner.pace(max(driver.allowance.elapsed - began, 1e-3))


def repaired(driver: Driver, start: Design) -> Design:
    """Return `start` with the works that make it feasible, or unchanged if that fails."""
    from inpdesign.search.auto.linear.observer import has_long_runs
    from inpdesign.search.auto.tasks import AutoTask

    problem, allowance = driver.problem, driver.allowance
    if problem.needs_written_trials:
        return start
    watched: Watched = dict.fromkeys(driver.search.worst_today, ())
    limits = allowance.evaluations_left, driver.seconds_left
    task = AutoTask("build", 0, 0, 0.0, watched, *limits, options=start.options)
    if has_long_runs(problem):  # building would solve the whole run for each work
        task = replace(task, kind="refine", work=_REPAIR_RUNS * simulation_work(problem))
    result = _runner(problem, driver.evaluator).run_here(task, driver.is_cancelled)
    allowance.count(result.evaluations, result.simulations)
    if result.whole is None or result.whole.breach:
        return start
    driver.record.offer(result.whole)
    return result.whole.design
