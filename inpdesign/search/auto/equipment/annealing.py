"""Plans the tasks of the chains in a search for the least cost.

A chain cools over one *cycle*, and then starts again. Each cycle is longer than the one before, and
the last is stretched to end with the allowance. A cycle's *phase* goes from 0, hot, to 1, cold.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.search.auto.equipment.chain import ChainState, Schedule, haste_of
from inpdesign.search.auto.equipment.chain_tasks import ChainResult, ChainTask
from inpdesign.search.auto.equipment.race import Cooling, Race
from inpdesign.search.auto.equipment.rough_problem import Simplification, simplification_for
from inpdesign.search.auto.equipment.steering import Steering
from inpdesign.search.driver import Driver
from inpdesign.search.settling import Pace
from inpdesign.search.stopping import Stopping
from inpdesign.search.tasks import Planner, Watched
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.work import simulation_work

_IN_FULL, _ROUGH = "anneal", "rough"  # the kinds of task
_CYCLE = Schedule(hottest=8e-3, coldest=6e-4)
_LEAST_CYCLE, _CYCLE_PER_DECISION = 1000, 150  # simulations in the first cycle
# In the last cycle with no feasible design, the price of strain has a lower bound. It is 1 at the
# phase _URGENT_FROM, and its logarithm grows with the phase at the rate _URGENCY.
_URGENT_FROM, _URGENCY = 0.6, 14.0
_CATCH_UP_FROM = 0.7  # the phase of the last cycle from which all chains work on good designs
# A cycle with at least this haste (see `haste_of`) begins on the first days of a long run. It turns
# to the true problem at this phase.
_FIRST_DAYS_HASTE, _FIRST_DAYS_UNTIL = 2.0, 0.4
_LEAST_RACE_TASKS = 15  # in a cycle; with fewer, a race would leave too few for the true problem
_GROWTH = 1.5  # of each cycle over the one before
_AFRESH = 0.5  # the share of cycles that start from the first design, and not from the best
_REHEATED = 0.3  # the phase at which a cycle from the best design begins
_LEAST_WORK, _SIMULATIONS_PER_TASK = 0.4, 8
# One in so many rough tasks is checked in the true problem, in case the search is stopped there.
_CHECK_EVERY = 7


def first_design(evaluator: Evaluator) -> Ints:
    """Return where chains begin without a user's design: with the pipes' works and no others."""
    decisions = evaluator.problem.decisions
    options, pipes = decisions.cheapest.copy(), decisions.pipes
    if not decisions.rehabilitates:
        return decisions.with_strongest_pipes(options)
    if evaluator.stranded(options):  # then no run would show what else is wrong
        is_laid = pipes.diameter[pipes.first_pipe] > 0
        options[: len(pipes)] = np.where(is_laid, pipes.cost, np.inf).argmin(axis=1)
    return options


@dataclass
class _Cycle:
    state: ChainState
    length: float  # in units of work
    phase: float = 0.0
    per_work: float = 0.0  # how far the phase moves with a unit of work
    is_busy: bool = False
    tasks: int = 0  # so far
    has_first_days: bool = False  # whether it begins on `Simplification.FIRST_DAYS`
    cooling: Cooling | None = None  # None if the chain is not in a race


class Annealing(Planner[ChainTask, ChainResult]):
    def __init__(
        self, driver: Driver, seed: int, patience: float, under_way: int, start: Ints | None
    ) -> None:
        problem, allowance = driver.problem, driver.allowance
        self._driver, self._seed, self._patience = driver, seed, patience
        self._rng = np.random.default_rng(seed)
        self._start = first_design(driver.evaluator) if start is None else start
        # A rough problem would undo what a user's design does for the limits that it misses.
        self._simplification = (
            simplification_for(driver.evaluator, self._start) if start is None else None
        )
        has_race = self._simplification is Simplification.SHORT_CASES
        self._race = Race(problem, self._start, self._rng) if has_race else None
        self.under_way = allowance.workers if allowance.has_only_time_limit else under_way
        self._simulation = simulation_work(problem)
        self._task_work = max(_LEAST_WORK, _SIMULATIONS_PER_TASK * self._simulation)
        decisions = int(problem.decisions.matters(self._start).sum())
        self._first_length = max(_LEAST_CYCLE, _CYCLE_PER_DECISION * decisions) * self._simulation
        self._cycles = [
            _Cycle(ChainState(self._start), self._first_length) for _ in range(self.under_way)
        ]
        costs = [entry.cost for entry in driver.record.history[-1:]]
        self._stopping = Stopping(len(problem.decisions), self._simulation, costs)
        worst_today: Watched = dict.fromkeys(driver.search.worst_today, ())
        self._watched = {_IN_FULL: worst_today, _ROUGH: {}}  # each problem numbers its cases
        self._issued, self._first_progress, self._began = 0, allowance.progress(), allowance.elapsed
        self._least_price = float(problem.costs.price(Design(problem.decisions.cheapest)))

    def _work_left(self) -> float:
        """Return roughly how much more work each chain will get."""
        allowance, each = self._driver.allowance, self._stopping.work / self.under_way
        if allowance.max_evaluations:
            progress = allowance.progress()
            if each and progress > self._first_progress:
                return each * (1 - progress) / (progress - self._first_progress)
            return allowance.evaluations_left * self._simulation / self.under_way
        if allowance.seconds:
            per_second = each / (allowance.elapsed - self._began) if each else 1.0
            return per_second * max(allowance.seconds_left(), 0.0)
        return max(self._stopping.most_work(self._patience) / self.under_way - each, 0.0)

    def next_task(self) -> ChainTask | None:
        idle = [number for number, cycle in enumerate(self._cycles) if not cycle.is_busy]
        if not idle:
            return None
        cycle, best, left = self._cycles[idle[0]], self._driver.best, self._work_left()
        if cycle.phase >= 1 and left > 2 * self._task_work:
            self._start_again(cycle, left)
        begin, rest = cycle.phase, cycle.length * (1 - cycle.phase)
        rest = left if (is_last := left - rest < _GROWTH * cycle.length) else rest
        wanted = max((1 - begin) * self._first_length, self._task_work)
        haste = haste_of(max(rest, self._task_work) / wanted)
        cycle.per_work, cycle.is_busy = (1 - begin) / max(rest, 1e-9), True
        end = begin + cycle.per_work * self._task_work
        self._go_on_in_race(cycle)
        simplification = self._simplification_of(cycle, haste)
        is_urgent = best.breach and is_last and not simplification
        least_price = math.exp(_URGENCY * (begin - _URGENT_FROM)) if is_urgent else 0.0
        cooling = cycle.cooling
        schedule = cooling.schedule(begin, end) if cooling else _CYCLE.part(begin, end, haste)
        kind = _ROUGH if simplification else _IN_FULL
        self._issued, cycle.tasks = self._issued + 1, cycle.tasks + 1
        return ChainTask(
            kind,
            self._issued,
            self._seed,
            self._task_work,
            self._watched[kind],
            chain=idle[0],
            state=cycle.state,
            schedule=schedule._replace(least_price=least_price),
            simplification=simplification,
            checks_in_full=cycle.tasks % _CHECK_EVERY == 1,
            catches_up=is_last and begin > _CATCH_UP_FROM,
            best_so_far=None if simplification else best,
            mate=self._cycles[idle[0] - 1].state.options if len(self._cycles) > 1 else None,
        )

    def _start_again(self, cycle: _Cycle, left: float) -> None:
        # The first cycles may just have been too short to reach a feasible design.
        is_on_its_way = self._driver.best.breach and cycle.length < 2 * self._first_length
        if self._rng.random() < _AFRESH and left > cycle.length and not is_on_its_way:
            cycle.state, cycle.phase = ChainState(self._start), 0.0
        else:
            cycle.state = replace(cycle.state, options=self._driver.best.design.options)
            cycle.phase, cycle.has_first_days = _REHEATED, False
        cycle.length, cycle.cooling = _GROWTH * cycle.length, None

    def _simplification_of(self, cycle: _Cycle, haste: float) -> Simplification | None:
        """Return the rough problem that a chain's next task is to solve, if any."""
        if cycle.cooling:
            return cycle.cooling.round.simplification
        if self._simplification is not Simplification.FIRST_DAYS:
            return None
        if not cycle.phase:
            cycle.has_first_days = haste >= _FIRST_DAYS_HASTE
        if cycle.has_first_days and cycle.phase >= _FIRST_DAYS_UNTIL:
            # The later days break more limits, so the price of strain must be found anew.
            cycle.state, cycle.has_first_days = replace(cycle.state, steering=Steering()), False
        return self._simplification if cycle.has_first_days else None

    def _go_on_in_race(self, cycle: _Cycle) -> None:
        """Give a chain its next cooling if one has ended, or its first if a cycle begins."""
        if cycle.cooling:
            is_due = cycle.phase >= cycle.cooling.end
        else:
            is_due = not cycle.phase and cycle.per_work * self._task_work <= 1 / _LEAST_RACE_TASKS
        if self._race and is_due:
            cycle.cooling, options = self._race.next_cooling(
                cycle.cooling, cycle.phase, cycle.per_work
            )
            cycle.state = ChainState(options)

    def take(self, result: ChainResult) -> None:
        driver, cycle, before = self._driver, self._cycles[result.task.chain], self._driver.best
        cycle.is_busy, cycle.state = False, result.state or cycle.state
        cycle.phase = min(cycle.phase + cycle.per_work * max(result.work, self._task_work), 1.0)
        if result.best:
            driver.record.offer(result.best)
        if cycle.cooling and result.entry and result.entry.beats(cycle.cooling.best):
            cycle.cooling.best = result.entry
        self._watched[result.task.kind] = result.watched | self._watched[result.task.kind]
        self._stopping.note(result.work, result.is_complete, before, driver.best)
        if not driver.allowance.has_only_time_limit or driver.seconds_left > self._simulation:
            driver.confirm(self._stopping.work / self._simulation)

    def stop_reason(self) -> str | None:
        allowance, best = self._driver.allowance, self._driver.best
        if not best.breach and best.cost <= self._least_price:
            return "optimal"
        is_limited = allowance.seconds or allowance.max_evaluations
        return None if is_limited or self._work_left() else "finished"

    def pace(self, seconds: float) -> Pace:
        return self._stopping.pace(seconds, self._task_work, self._driver.allowance.workers)
