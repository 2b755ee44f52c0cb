"""Shares the work of `auto` among its kinds of task. A kind earns more by saving money."""

import math
from dataclasses import dataclass

import numpy as np

from inpdesign.problem.problem import Problem
from inpdesign.search.auto.tasks import AutoResult
from inpdesign.search.effort import FEW_CASES
from inpdesign.simulation.measurement import UNSOLVED
from inpdesign.simulation.work import simulation_work

# The least share of each kind. Exploring finds routes, and the others make whole sizes of them.
FLOORS: dict[str, float] = {"explore": 0.4, "refine": 0.4, "reinforce": 0.8}
_SPLIT_FLOOR = 2.0  # for exploring with split pipes, where relaxed optima are the designs
_FEW_DECISIONS, _REFINING_IF_FEW = 12, 0.25  # see `favours_exploring`
_POLISH_DECISIONS = 6  # black-box search pays where decisions are about this few
_POLISH_FLOORS = 0.02, 0.3  # enough to notice a model that misleads; never the most work
_POLISH_EVALUATIONS = 100_000  # polishing would use up a smaller limit, so it then gets less
_QUICK_SIMULATION, _QUICK_SWEEP = 3e-4, 3e-3  # with slower simulations, some kinds get less work
_EARNED = 0.6  # the share that goes by recent savings: more rewards luck, less ignores success
_MEMORY = 20  # tasks, over which work and savings are forgotten
_MOST_CREDIT = 0.01  # of the cost, for one task: one big gain must not decide the shares for long
_MOST_HALVINGS = 6  # of a share, one for each failure in a row; the kind is still tried at times
_ACCOUNT: dict[str, str] = {"draft": "explore", "round": "refine", "build": "reinforce"}


@dataclass
class Account:
    """The recent work of one kind of task, and the savings that it brought."""

    floor: float
    work: float = 0.0
    gain: float = 0.0
    failures: int = 0  # in a row


def favours_exploring(problem: Problem, evaluations: float) -> bool:
    """Return whether refining soon has nothing left to try, so that exploring should do more.

    With few decisions, only another route for the water can lower the cost. Refining keeps its
    share if evaluations are few or pipes may be omitted: exploring needs many, and omits none.
    """
    has_few = len(problem.decisions) <= _FEW_DECISIONS
    return has_few and evaluations >= _POLISH_EVALUATIONS and not problem.pipes.may_omit


def floors(problem: Problem, evaluations: float, linear: bool, split: bool) -> dict[str, float]:
    """Return the least share of the work for each kind of task that suits a problem."""
    simulation, grows = simulation_work(problem), linear and problem.decisions.rehabilitates
    quick = min(1, _QUICK_SIMULATION / simulation, evaluations / _POLISH_EVALUATIONS)
    has_many_cases = len(problem.cases) > FEW_CASES
    scale = min(1, _QUICK_SWEEP / simulation) if has_many_cases and linear else 1
    polish = quick * _POLISH_DECISIONS / len(problem.decisions)
    least: dict[str, float] = {"polish": scale * float(np.clip(polish, *_POLISH_FLOORS))}
    if any(case.baseline.failure for case in problem.cases) and not has_many_cases:
        least["polish"] = 1.0  # no linear model knows which designs EPANET will converge on
    if linear:
        least["explore"] = _SPLIT_FLOOR if split else FLOORS["explore"] * (scale if grows else 1)
        refining = _REFINING_IF_FEW if favours_exploring(problem, evaluations) else 1
        least["refine"] = FLOORS["refine"] * scale * refining
    if grows or (linear and has_many_cases):
        least["reinforce"] = FLOORS["reinforce"]
    return least


class Shares:
    def __init__(self, least: dict[str, float], task_work: float) -> None:
        self.accounts = {kind: Account(floor) for kind, floor in least.items()}
        self._task_work = task_work

    def most_behind(self, exploring: float) -> str:
        """Return the kind that is furthest behind its share. `exploring` scales that of explore."""
        accounts, task_work = self.accounts, self._task_work
        rates = {
            kind: account.gain / (account.work + task_work) for kind, account in accounts.items()
        }
        total = sum(rates.values()) + 1e-300

        def share(kind: str) -> float:
            earned = accounts[kind].floor + _EARNED * rates[kind] / total
            earned /= 2.0 ** min(accounts[kind].failures, _MOST_HALVINGS)
            return earned * exploring if kind == "explore" else earned

        return min(accounts, key=lambda kind: (accounts[kind].work + task_work) / share(kind))

    def reserve(self, kind: str) -> None:
        """Count a task from its start, so that idle workers do not all take the same kind."""
        self.accounts[_ACCOUNT.get(kind, kind)].work += self._task_work

    def book(self, result: AutoResult, gain: float) -> None:
        fading = math.exp(-result.work / (_MEMORY * self._task_work))
        for account in self.accounts.values():
            account.work, account.gain = account.work * fading, account.gain * fading
        kind = _ACCOUNT.get(result.task.kind, result.task.kind)
        account = self.accounts[kind]
        account.work = max(account.work + result.work - self._task_work, 0)
        account.gain += min(gain, _MOST_CREDIT)
        breach = result.whole.breach if result.whole else 0.0
        failed = result.failure or (breach > 0 if kind == "reinforce" else breach >= UNSOLVED)
        account.failures = account.failures + 1 if failed else 0
