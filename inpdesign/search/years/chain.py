"""The tasks of `auto` on a staged problem, and the short run of annealing that does each.

A task starts from the best design so far. It tries designs in the watched cases, and solves its
best in all cases before it reports it.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from inpdesign.problem.staging import StagedDesign
from inpdesign.programme.trimming import putting_off, trimmed
from inpdesign.search.space import log_uniform
from inpdesign.search.tasks import Runner, Task, TaskResult, Watched
from inpdesign.search.years.budgets import affordable
from inpdesign.search.years.moves import RandomMoves
from inpdesign.search.years.problem import Score, YearsProblem
from inpdesign.simulation.stage_trials import Outcome

if TYPE_CHECKING:
    from inpdesign.search.years.replanning import Replanner

PUT_OFF, IMPROVE = "put off", "improve"  # the kinds of task
_TEMPERATURES = 0.03, 1.5  # the range for a task, as shares of the typical price of a work
_FAILURE_TEMPERATURE = 0.4  # in failures, while those cannot be avoided
_LINEAR_SHARE = 0.75  # of the work, where the linear models apply
_MORE_FAILURES = 3  # a program's answer is solved until it has so many too many, to learn from them
_WORK_PER_CHECK = 3  # times the work of solving all cases: the least between two such checks
_STEP_WORK = 4e-4  # of making a design and pricing it


@dataclass(frozen=True)
class YearsTask(Task):
    design: StagedDesign | None = None
    other: StagedDesign | None = None  # a design to try first
    watched_by_stage: list[Watched] = field(default_factory=list)


@dataclass
class YearsResult(TaskResult[YearsTask]):
    best: tuple[Score, StagedDesign] | None = None  # solved in all cases
    watched_by_stage: list[Watched] = field(default_factory=list)


class YearsRunner(Runner[YearsTask, YearsResult]):
    result_type = YearsResult

    def __init__(self, problem: YearsProblem, linear: bool) -> None:
        self._problem, self._staging, self._trials = problem, problem.staging, problem.new_trials()
        self._is_linear = linear and not problem.problems[-1].needs_written_trials
        self._check_work = sum(sum(trials.work) for trials in self._trials)

    @cached_property
    def _replanner(self) -> "Replanner":
        from inpdesign.search.years.replanning import Replanner  # SciPy is slow to import

        return Replanner(self._problem, self._trials)

    def run(self, task: YearsTask, result: YearsResult) -> None:
        assert task.design
        for trials, watched in zip(self._trials, task.watched_by_stage, strict=True):
            trials.begin(watched, self._spend)
        result.watched_by_stage, self._result = [trials.watched for trials in self._trials], result
        if task.kind == PUT_OFF:
            self._put_off(task.design)
        else:
            self._improve(task, task.design)

    def _spend(self, work: float) -> None:
        self.effort.check()
        self.effort.solved(work)

    def _check(self, design: StagedDesign) -> None:
        """Solve a design in all cases, and report it if it is the task's best."""
        score = self._problem.score_in_all_cases(design, self._trials)
        if not self._result.best or score < self._result.best[0]:
            self._result.best = score, design

    def _put_off(self, design: StagedDesign) -> None:
        """Go back through the years, and put off each work that a year can do without."""
        staging, fitted = self._staging, partial(affordable, self._problem)
        self._check(fitted(design))
        # The last stage gets no trials here, but must know the cases that its works are for.
        self._trials[-1].in_all_cases(staging.so_far(design, -1))
        for stage in reversed(range(len(staging) - 1)):
            changes = putting_off(staging, design, stage)
            design = trimmed(staging, design, stage, self._trials[stage], changes)
            self._check(fitted(design))

    def _stand_at(self, design: StagedDesign) -> None:
        self._design = design
        self._works = [self._staging.so_far(design, stage) for stage in range(len(self._trials))]
        pairs = zip(self._trials, self._works, strict=True)
        self._outcomes = [trials.in_watched_cases(works) for trials, works in pairs]
        self._score = Score.of(self._staging, design, self._outcomes)

    def _improve(self, task: YearsTask, start: StagedDesign) -> None:
        effort, rng, moves = self.effort, self.rng, RandomMoves(self._problem, self.rng)
        self._stand_at(start)
        prices = self._staging.prices(start.options)
        typical = float(np.median(prices[prices > 0])) if (prices > 0).any() else 0.0
        hottest = typical * log_uniform(rng, *_TEMPERATURES)
        least, unchecked, next_check, linear_work = self._score, None, 0.0, 0.0
        if self._is_linear:
            self._replanner.begin(rng, effort)
        if task.other:
            self._step(affordable(self._problem, task.other), 0.0)
        while True:
            if self._score < least:
                least, unchecked = self._score, self._design
            is_over = effort.work >= task.work or effort.evaluations + 10 > effort.max_evaluations
            if unchecked and (is_over or effort.work >= next_check):
                self._check(unchecked)
                next_check, unchecked = effort.work + _WORK_PER_CHECK * self._check_work, None
                self._stand_at(start)  # more cases may be watched now
                at_start = self._score
                least, best = min(
                    (at_start, start),
                    self._result.best or (at_start, start),
                    key=lambda pair: pair[0],
                )
                self._stand_at(best)
            if is_over:
                return
            heat, before = 1 - effort.work / task.work, effort.work
            if self._is_linear and linear_work <= _LINEAR_SHARE * effort.work:
                proposals = self._replanner.proposals(self._design, self._score)
                any(self._step(each, heat * hottest, _MORE_FAILURES) for each in proposals)
                linear_work += effort.work - before + _STEP_WORK
            else:
                self._step(moves.changed(self._design), heat * hottest)

    def _step(self, design: StagedDesign, temperature: float, beyond: int = 0) -> bool:
        """Move to a design if annealing accepts it. Return whether it does."""
        now, staging, luck = self._score, self._staging, -math.log(1 - self.rng.random())
        self.effort.ask()
        self.effort.solved(_STEP_WORK)
        overspent = round(staging.overspent(staging.spending(design)), 2)
        ceiling = now.present_value + temperature * luck
        is_too_expensive = (
            not (now.failures or now.overspent) and staging.present_value(design) > ceiling
        )
        if overspent > now.overspent or is_too_expensive:
            return False
        more = int(_FAILURE_TEMPERATURE * luck) if now.failures and temperature else 0
        most = math.inf if overspent < now.overspent else now.failures + more
        outcomes = self._outcomes_of(design, most, beyond)
        if outcomes is None:
            return False
        score = Score.of(staging, design, outcomes)
        if score[:3] == now[:3] and score.present_value > ceiling:
            return False
        self._stand_at(design)
        return True

    def _outcomes_of(self, design: StagedDesign, most: float, beyond: int) -> list[Outcome] | None:
        """Return the outcomes in the watched cases; None if they have more than `most` failures.

        Fewer failures in the last stage make up for any number in the others, and more for none.
        """
        last, now = len(self._trials) - 1, self._outcomes
        works = [self._staging.so_far(design, stage) for stage in range(last + 1)]
        changed = [s for s in range(last, -1, -1) if works[s].key != self._works[s].key]
        outcomes = [Outcome() if stage in changed else each for stage, each in enumerate(now)]
        for stage in changed:
            room = most - sum(outcome.failures for outcome in outcomes)
            if stage == last and most < math.inf:
                room = now[last].failures
            trials, like = self._trials[stage], self._works[stage]
            outcomes[stage] = trials.in_watched_cases(works[stage], room + beyond, like)
            if outcomes[stage].failures > room:
                return None
            if stage == last and outcomes[last].failures < now[last].failures:
                most = math.inf
        return outcomes
