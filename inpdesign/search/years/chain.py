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
from inpdesign.programme.trimming import Change, putting_off, trimmed
from inpdesign.search.space import log_uniform
from inpdesign.search.tasks import Runner, Task, TaskResult, Watched
from inpdesign.search.years.budgets import affordable, without_work
from inpdesign.search.years.moves import RandomMoves
from inpdesign.search.years.problem import Score, YearsProblem
from inpdesign.search.years.renewal import least_sizes, with_renewals
from inpdesign.simulation.stage_trials import Outcome

if TYPE_CHECKING:
    from inpdesign.search.years.replanning import Replanner

PUT_OFF, RENEW_SMALLER, IMPROVE = "put off", "renew smaller", "improve"  # the kinds of task
_TEMPERATURES = 0.03, 1.5  # the range for a task, as shares of the typical price of a work
_FAILURE_TEMPERATURE = 0.4  # in failures, while those cannot be avoided
_LINEAR_SHARE = 0.75  # of the work, where the linear models apply
# A design from the mixed-integer program is solved until it has this many failures too many. The
# next program then has rows for those cases.
_FAILURES_TO_LEARN = 3
_EVALUATIONS_PER_ROUND = 10  # the most that one round of annealing may take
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
        if task.kind == IMPROVE:
            self._improve(task, task.design)
            return
        design = self._put_off(task.design)
        if self._problem.is_safe_renewal.any():
            self._renew(design, makes_smaller=task.kind == RENEW_SMALLER)

    def _spend(self, work: float) -> None:
        self.effort.check()
        self.effort.solved(work)

    def _check(self, design: StagedDesign) -> None:
        """Solve a design in all cases, and report it if it is the task's best."""
        score = self._problem.score_in_all_cases(design, self._trials)
        if not self._result.best or score < self._result.best[0]:
            self._result.best = score, design

    def _put_off(self, design: StagedDesign) -> StagedDesign:
        """Drop the needless works. Then go back through the years, and put off what can wait."""
        staging, last = self._staging, len(self._trials) - 1
        self._check(affordable(self._problem, design))
        # Later tasks must know the cases that the works are for, even if none can be dropped.
        self._trials[last].in_all_cases(staging.before(design, 0))
        chosen = staging.costliest_first(design.options)
        changes: list[Change] = [
            partial(without_work, self._problem, decision=decision) for decision in chosen
        ]
        for stage in range(last, -1, -1):
            changes = changes if stage == last else putting_off(staging, design, stage)
            design = trimmed(staging, design, stage, self._trials[stage], changes)
            self._check(affordable(self._problem, design))
        return affordable(self._problem, design)

    def _renew(self, design: StagedDesign, makes_smaller: bool) -> None:
        problem = self._problem
        sizes = (
            least_sizes(problem, design, self._trials[-1]) if makes_smaller else problem.renewals
        )
        self._check(affordable(problem, with_renewals(problem, design, sizes)))

    def _move_to(self, design: StagedDesign) -> None:
        """Make a design the present one, with its figures in the watched cases."""
        self._design = design
        self._works = [self._staging.so_far(design, stage) for stage in range(len(self._trials))]
        pairs = zip(self._trials, self._works, strict=True)
        self._outcomes = [trials.in_watched_cases(works) for trials, works in pairs]
        self._score = Score.of(self._staging, design, self._outcomes)

    def _move_to_best(self, start: StagedDesign) -> None:
        """Go on from the best design that is known to hold: the task's best, or else its start."""
        self._move_to(start)
        if (best := self._result.best) and best[0] < self._score:
            self._move_to(best[1])

    def _improve(self, task: YearsTask, start: StagedDesign) -> None:
        effort, rng, moves = self.effort, self.rng, RandomMoves(self._problem, self.rng)
        self._move_to(start)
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
            is_over = (
                effort.work >= task.work
                or effort.evaluations + _EVALUATIONS_PER_ROUND > effort.max_evaluations
            )
            if unchecked and (is_over or effort.work >= next_check):
                self._check(unchecked)
                self._move_to_best(start)
                least, unchecked = self._score, None
                next_check = effort.work + _WORK_PER_CHECK * self._check_work
            if is_over:
                return
            temperature, before = hottest * (1 - effort.work / task.work), effort.work
            if not self._is_linear or linear_work > _LINEAR_SHARE * effort.work:
                self._step(moves.changed(self._design), temperature)
                continue
            for proposal in self._replanner.proposals(self._design, self._score):
                if self._step(proposal, temperature, _FAILURES_TO_LEARN):
                    break
            linear_work += effort.work - before + _STEP_WORK

    def _step(self, design: StagedDesign, temperature: float, to_learn: int = 0) -> bool:
        """Move to a design if annealing accepts it. Return whether it does."""
        now, staging, draw = self._score, self._staging, self.rng.exponential()
        self.effort.ask()
        self.effort.solved(_STEP_WORK)
        overspent = round(staging.overspent(staging.spending(design)), 2)
        highest_value = now.present_value + temperature * draw
        only_value_counts = not (now.failures or now.overspent)
        if overspent > now.overspent or (
            only_value_counts and staging.present_value(design) > highest_value
        ):
            return False
        extra_failures = int(_FAILURE_TEMPERATURE * draw) if now.failures and temperature else 0
        most_failures = math.inf if overspent < now.overspent else now.failures + extra_failures
        if (outcomes := self._outcomes_of(design, most_failures, to_learn)) is None:
            return False
        score = Score.of(staging, design, outcomes)
        if score.ties_with(now) and score.present_value > highest_value:
            return False
        self._move_to(design)
        return True

    def _outcomes_of(
        self, design: StagedDesign, most_failures: float, to_learn: int
    ) -> list[Outcome] | None:
        """Return the outcomes in the watched cases, or None if they have too many failures.

        The last stage may not get more failures. If it gets fewer, the others may have any number.
        """
        last, now = len(self._trials) - 1, self._outcomes
        works = [self._staging.so_far(design, stage) for stage in range(last + 1)]
        changed = [s for s in range(last, -1, -1) if works[s].key != self._works[s].key]
        outcomes = [Outcome() if stage in changed else each for stage, each in enumerate(now)]
        for stage in changed:
            allowed = most_failures - sum(outcome.failures for outcome in outcomes)
            if stage == last and most_failures < math.inf:
                allowed = now[last].failures
            trials, present = self._trials[stage], self._works[stage]
            outcomes[stage] = trials.in_watched_cases(works[stage], allowed + to_learn, present)
            if outcomes[stage].failures > allowed:
                return None
            if stage == last and outcomes[last].failures < now[last].failures:
                most_failures = math.inf
        return outcomes
