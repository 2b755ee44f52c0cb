"""Plans the tasks of `auto` on a staged problem. Each improves the best design so far."""

import numpy as np

from inpdesign.problem.staging import StagedDesign
from inpdesign.search.settling import Pace
from inpdesign.search.tasks import Planner, Watched
from inpdesign.search.years.chain import IMPROVE, PUT_OFF, RENEW_SMALLER, YearsResult, YearsTask
from inpdesign.search.years.problem import YearsProblem
from inpdesign.search.years.supervisor import YearsSupervisor
from inpdesign.simulation.work import simulation_work

_LEAST_WORK, _CHECKS_PER_TASK = 2.0, 8  # a task's work: at least this, and so many full checks
# With no limit, the search ends when the second half of its tasks, and at least these many, have
# gained nothing.
_LEAST_IDLE_TASKS = 12
_TASKS_PER_TIDYING = 8  # after so many, the best design's works are dropped and put off again


def _differ(one: StagedDesign, other: StagedDesign) -> bool:
    return not all(map(np.array_equal, one, other))


class YearsPlanner(Planner[YearsTask, YearsResult]):
    """`starts` are designs whose works are all put off first, as far as they can be."""

    def __init__(
        self,
        problem: YearsProblem,
        supervisor: YearsSupervisor,
        starts: list[StagedDesign],
        seed: int,
        patience: float,
    ) -> None:
        self._supervisor, self._seed = supervisor, seed
        self._starts = [(PUT_OFF, design) for design in starts]
        if problem.is_safe_renewal.any():
            self._starts.append((RENEW_SMALLER, starts[-1]))
        self._work = max(
            _LEAST_WORK, _CHECKS_PER_TASK * sum(map(simulation_work, problem.problems))
        )
        self._watched: list[Watched] = [{} for _ in problem.problems]
        self._patience, self._issued, self._taken, self._last_gain = patience, 0, 0, 0
        # Tidying drops every work that no limit needs, so it would undo the renewals.
        self._is_worth_tidying, self._last_tidied = not problem.is_safe_renewal.any(), 0
        self._other: StagedDesign | None = None
        self._values: list[tuple[float, float]] = []  # at each gain: tasks done, and present value

    def next_task(self) -> YearsTask | None:
        if not (self._starts or self._supervisor.best):
            return None
        if self._starts:
            kind, design = self._starts.pop(0)
        else:
            assert self._supervisor.best
            kind, design = IMPROVE, self._supervisor.best[1]
        other, self._other, self._issued = self._other, None, self._issued + 1
        return YearsTask(
            kind,
            self._issued,
            self._seed,
            self._work,
            design=design,
            other=other,
            watched_by_stage=[dict(watched) for watched in self._watched],
        )

    def take(self, result: YearsResult) -> None:
        self._taken += 1
        for watched, learnt in zip(self._watched, result.watched_by_stage, strict=False):
            watched |= learnt
        before, start = self._supervisor.best, result.task.design
        if not result.best:
            return
        if self._supervisor.offer(*result.best):
            self._last_gain = self._taken
            if not (score := result.best[0]).failures:
                self._values.append((self._taken, score.present_value))
        if self._is_worth_tidying and self._last_gain > self._last_tidied + _TASKS_PER_TIDYING:
            assert self._supervisor.best
            self._starts.append((PUT_OFF, self._supervisor.best[1]))
            self._last_tidied = self._taken
        if before and start and result.task.kind == IMPROVE and _differ(before[1], start):
            # Another task has gained meanwhile. Its changes are mostly elsewhere, so try both.
            parts = zip(start, result.best[1], before[1], strict=True)
            self._other = StagedDesign(*(np.where(a != b, b, c) for a, b, c in parts))

    def pace(self, seconds: float) -> Pace:
        """Return how far the search has got in `seconds`. Its effort is counted in tasks."""
        done = max(self._taken, 1)
        rate, is_brief = done / max(seconds, 1e-3), done < _LEAST_IDLE_TASKS / 2
        return Pace(done, _LEAST_IDLE_TASKS, rate, self._values, is_brief)

    def stop_reason(self) -> str | None:
        allowance, idle = self._supervisor.allowance, self._taken - self._last_gain
        if allowance.seconds or allowance.max_evaluations:
            return None
        return (
            "finished" if idle > self._patience * max(_LEAST_IDLE_TASKS, self._last_gain) else None
        )
