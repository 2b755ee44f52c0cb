"""Plans and runs the chains of a search for the least cost.

A chain cools over one *cycle*, and then starts again. Each cycle is longer than the one before, and
the last is stretched to end with the allowance.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.search.auto.equipment.chain import Chain, ChainState, moves_for
from inpdesign.search.auto.equipment.first_days import has_long_base_run, in_first_days
from inpdesign.search.auto.equipment.merit import Trial
from inpdesign.search.auto.equipment.move import Move
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.candidates import Candidate
from inpdesign.search.driver import Driver
from inpdesign.search.settling import Pace
from inpdesign.search.stopping import Stopping
from inpdesign.search.tasks import Planner, Runner, Task, TaskResult, Watched
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.work import simulation_work

_HOT, _COLD = 8e-3, 6e-4  # temperatures, as shares of the cost
# A cycle with a share s of the work that it should have is in *haste*, by the factor s ** -_HASTE.
# It is that much cooler, as it has no time to undo bad steps.
_HASTE = 1 / 3
_IN_FULL, _FIRST_DAYS = "anneal", "first days"  # the kinds of task
_HASTE_TO_CUT, _CUT_UNTIL = (
    2.0,
    0.4,
)  # in such haste, a cycle solves the first days up to this phase
_LEAST_CYCLE, _CYCLE_PER_DECISION = 1000, 150  # simulations in the first cycle
# In the last cycle with no feasible design, the price of strain has a lower bound. It is 1 at the
# first figure's phase, and its logarithm grows with the phase at the second figure's rate.
_URGENT_FROM, _URGENCY = 0.6, 14.0
_GROWTH = 1.5  # of each cycle over the one before
_AFRESH = 0.5  # the share of cycles that start from the first design, and not from the best
_REHEATED = 0.3  # the phase at which a cycle from the best design begins
_LEAST_WORK, _SIMULATIONS_PER_TASK = 0.4, 8
_CLOSING = 1.5  # times the work of a full check: the time that a task keeps for it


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


@dataclass(frozen=True)
class ChainTask(Task):
    chain: int = 0
    state: ChainState | None = None
    temperatures: tuple[float, float] = (_COLD, _COLD)
    haste: float = 1.0
    least_price: float = 0.0  # of strain
    best_so_far: Candidate | None = None
    mate: Ints | None = None  # the design of another chain


@dataclass
class ChainResult(TaskResult[ChainTask]):
    state: ChainState | None = None
    best: Candidate | None = None  # in every case


class ChainRunner(Runner[ChainTask, ChainResult]):
    result_type = ChainResult

    def __init__(self, evaluator: Evaluator, linear: bool) -> None:
        self._trials, self._linear = Trials(evaluator), linear
        self._moves = moves_for(self._trials, linear)
        self._check_work = simulation_work(evaluator.problem)

    @cached_property
    def _first_days(self) -> tuple[Trials, list[Move]]:
        trials = Trials(Evaluator(in_first_days(self._trials.problem)))
        return trials, moves_for(trials, self._linear)

    def run(self, task: ChainTask, result: ChainResult) -> None:
        if task.kind == _FIRST_DAYS:
            trials, moves = self._first_days
            trials.begin(task.watched, self.effort, self.rng, lambda _: None)
            self._run_chain(trials, moves, task, result)
        else:
            self._run_in_full(task, result)

    @staticmethod
    def _run_chain(trials: Trials, moves: list[Move], task: ChainTask, result: ChainResult) -> None:
        assert task.state
        trials.best, trials.mate, chain = task.best_so_far, task.mate, None
        try:
            chain = Chain(trials, moves, task.state, least_price=task.least_price)
            chain.run(task.work, task.temperatures, task.haste)
        finally:
            result.state = chain.state if chain else None
            result.watched = dict.fromkeys(trials.watched, ())

    def _run_in_full(self, task: ChainTask, result: ChainResult) -> None:
        best_so_far = task.best_so_far
        assert best_so_far
        trials, effort, best = self._trials, self.effort, list[Trial]()

        def record(trial: Trial) -> None:
            other = best[0] if best else best_so_far
            if (trial.breach, trial.cost) < (other.breach, other.cost):
                best[:] = [trial]

        trials.begin(task.watched, effort, self.rng, record)
        effort.deadline -= (kept := _CLOSING * self._check_work)
        effort.max_evaluations -= 1
        try:
            self._run_chain(trials, self._moves, task, result)
        finally:
            effort.deadline += kept
            effort.max_evaluations += 1
            for trial in best:
                trial = trial if trials.are_exact else trials.in_every_case(trial.options)
                result.best = Candidate(trial.breach, trial.cost, Design(trial.options))
            result.watched = dict.fromkeys(trials.watched, ())


@dataclass
class _Cycle:
    state: ChainState
    length: float  # in units of work
    phase: float = 0.0  # from 0 when it is hot to 1 when it is cold
    is_busy: bool = False


class Annealing(Planner[ChainTask, ChainResult]):
    def __init__(
        self, driver: Driver, seed: int, patience: float, under_way: int, start: Ints | None
    ) -> None:
        self._driver, self._seed, self._patience = driver, seed, patience
        is_users = start is not None
        start = first_design(driver.evaluator) if start is None else start
        self._rng, self._start, allowance = np.random.default_rng(seed), start, driver.allowance
        self.under_way = allowance.workers if allowance.has_only_time_limit else under_way
        self._simulation = simulation_work(driver.problem)
        self._task_work = max(_LEAST_WORK, _SIMULATIONS_PER_TASK * self._simulation)
        decisions = int(driver.problem.decisions.matters(start).sum())
        first = max(_LEAST_CYCLE, _CYCLE_PER_DECISION * decisions) * self._simulation
        self._first_length = first
        self._cycles = [_Cycle(ChainState(start), first) for _ in range(self.under_way)]
        costs = [entry.cost for entry in driver.record.history[-1:]]
        self._stopping = Stopping(len(driver.problem.decisions), self._simulation, costs)
        worst_today: Watched = dict.fromkeys(driver.search.worst_today, ())
        self._watched = {_IN_FULL: worst_today, _FIRST_DAYS: {}}  # each numbers its own cases
        self._may_cut = has_long_base_run(driver.problem) and not is_users
        self._issued, self._first_progress = 0, allowance.progress()
        self._least_price = float(
            driver.problem.costs.price(Design(driver.problem.decisions.cheapest))
        )

    def _work_left(self) -> float:
        """Return roughly how much more work each chain will get."""
        allowance, work = self._driver.allowance, self._stopping.work
        if not (allowance.seconds or allowance.max_evaluations):
            return max(self._stopping.most_work(self._patience) - work, 0.0) / self.under_way
        progress = allowance.progress()
        if work and progress > self._first_progress:
            return work / self.under_way * (1 - progress) / (progress - self._first_progress)
        if allowance.max_evaluations:
            return allowance.evaluations_left * self._simulation / self.under_way
        return self._driver.seconds_left

    def next_task(self) -> ChainTask | None:
        idle = [number for number, cycle in enumerate(self._cycles) if not cycle.is_busy]
        if not idle:
            return None
        cycle, best, left = self._cycles[idle[0]], self._driver.best, self._work_left()
        if cycle.phase >= 1 and left > 2 * self._task_work:
            is_afresh = self._rng.random() < _AFRESH and left > cycle.length
            state = replace(cycle.state, options=best.design.options)
            cycle.state = ChainState(self._start) if is_afresh else state
            cycle.phase, cycle.length = 0.0 if is_afresh else _REHEATED, _GROWTH * cycle.length
        rest = cycle.length * (1 - cycle.phase)
        rest = left if left - rest < _GROWTH * cycle.length else rest
        begin = cycle.phase
        haste = max((1 - begin) * self._first_length / max(rest, self._task_work), 1.0) ** _HASTE
        cycle.phase = min(begin + (1 - begin) * self._task_work / max(rest, 1e-9), 1.0)
        cycle.is_busy, self._issued = True, self._issued + 1
        first, last = (_HOT / haste * (_COLD / _HOT) ** phase for phase in (begin, cycle.phase))
        is_early = self._may_cut and haste > _HASTE_TO_CUT and begin < _CUT_UNTIL
        kind, is_urgent = _FIRST_DAYS if is_early else _IN_FULL, best.breach and rest == left
        return ChainTask(
            kind,
            self._issued,
            self._seed,
            self._task_work,
            self._watched[kind],
            chain=idle[0],
            state=cycle.state,
            temperatures=(first, last),
            haste=haste,
            least_price=math.exp(_URGENCY * (begin - _URGENT_FROM)) if is_urgent else 0.0,
            best_so_far=best,
            mate=self._cycles[idle[0] - 1].state.options if len(self._cycles) > 1 else None,
        )

    def take(self, result: ChainResult) -> None:
        driver, cycle, before = self._driver, self._cycles[result.task.chain], self._driver.best
        cycle.is_busy, cycle.state = False, result.state or cycle.state
        if result.best:
            driver.record.offer(result.best)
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
