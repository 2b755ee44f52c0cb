"""Decides which task comes next, from what the finished ones have found."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.search.auto.descent import Relaxed, T
from inpdesign.search.auto.tasks import Kind, Outcome, Task, simulation_work
from inpdesign.search.driver import Candidate, Driver

_KEPT = 8  # relaxed optima, and lineages


@dataclass
class _Lineage:
    """A design of whole options, and what refining has made of it."""

    best: Candidate
    stale: int = 0  # tasks since it last improved
    graft: Ints | None = None


@dataclass
class _Account:
    """The recent work of one kind of task, and the savings that it brought."""

    floor: float  # its least share of the work
    work: float = 0.0
    gain: float = 0.0
    failures: int = 0  # in a row


class Director:
    def __init__(self, driver: Driver, seed: int, split: bool, linear: bool) -> None:
        self.driver, self.seed, self.split = driver, seed, split
        self.rng = np.random.default_rng(seed)
        self.simulation = simulation_work(driver.problem)
        self.task_work = max(T("TW", 0.25), 12 * self.simulation)
        self.relaxed: list[Relaxed] = []
        self.unfinished: list[Relaxed] = []
        assert driver.best
        self.lineages = {
            -1: _Lineage(
                driver.best._replace(design=driver.best.design._replace(second=None, share=None))
            )
        }
        self.gap = math.inf  # the least that rounding has added to a relaxed optimum
        self.accounts: dict[Kind, _Account] = {"polish": _Account(0.03)}
        if linear:
            self.accounts["explore"] = _Account(2.0 if split else T("FE", 0.4))
            self.accounts["refine"] = _Account(T("FR", 0.4))
        self.issued = 0
        self.failures: list[str] = []
        self.work = 0.0
        self.last_gain_at = 0.0

    def next_task(self) -> Task:
        self.issued += 1
        kind = self._next_kind()
        self.accounts["explore" if kind == "draft" else kind].work += self.task_work
        affordable = min(self.driver.seconds_left, 600) / 4 / (2 * self.simulation)
        if self.driver.budget.evaluations:
            affordable = min(600 / 8 / self.simulation, self.driver.budget.evaluations / 8)
        task = Task(
            kind,
            self.issued,
            self.seed,
            self.task_work,
            int(np.clip(affordable, 10, T("RD", 60))),
            split=self.split,
        )
        if kind == "draft":
            return replace(task, rounds=max(task.rounds // 2, 8))
        if kind == "explore":
            return replace(task, relaxed=self._relaxed_parent(), rival=self._rival())
        key = self._lineage_to_work_on(kind)
        lineage = self.lineages[key]
        graft, lineage.graft = lineage.graft, None
        lineage.stale += 1
        return replace(task, options=lineage.best.design.options, graft=graft, lineage=key)

    def _next_kind(self) -> Kind:
        accounts = self.accounts
        if "explore" in accounts and self.issued <= 2:
            return "draft" if self.issued == 1 else "explore"
        rates = {kind: own.gain / (own.work + self.task_work) for kind, own in accounts.items()}
        total = sum(rates.values()) + 1e-300
        shares = {
            kind: (own.floor + 0.6 * rates[kind] / total) / 2 ** min(own.failures, 6)
            for kind, own in accounts.items()
        }
        timed = self.driver.budget.seconds is not None and not self.driver.budget.evaluations
        if timed and "explore" in shares and not self.split:
            shares["explore"] *= min(2.5 * (1 - self.driver.progress()) + 1e-9, 1.5)
        return min(accounts, key=lambda kind: (accounts[kind].work + self.task_work) / shares[kind])

    def _relaxed_parent(self) -> Relaxed | None:
        if self.unfinished:
            return self.unfinished.pop()
        if len(self.relaxed) < 3 or self.rng.random() < T("FS", 0.25):
            return None
        return self.relaxed[min(self.rng.geometric(0.5) - 1, len(self.relaxed) - 1)]

    def _rival(self) -> float:
        best = self.driver.best
        if best is None or best.breach or self.gap == math.inf:
            return math.inf
        if self.split:
            return best.cost
        return max(best.cost - T("RV", 0.6) * self.gap, self.relaxed[0].merit * (1 + 1e-6))

    def _lineage_to_work_on(self, kind: Kind) -> int:
        def promise(key: int) -> tuple[float, float]:
            lineage = self.lineages[key]
            handicap = (
                T("SL", 0.05) * lineage.stale + T("SN", 0.1) * self.rng.normal()
                if kind == "refine"
                else 0
            )
            scale = max(self.gap, 1e-4 * lineage.best.cost) if self.gap < math.inf else 0
            return lineage.best.breach, lineage.best.cost + scale * handicap

        return min(self.lineages, key=promise)

    def take(self, outcome: Outcome) -> None:
        task, driver = outcome.task, self.driver
        before = driver.best
        assert before
        driver.count(outcome.evaluations, outcome.simulations)
        for candidate in (outcome.whole, outcome.split):
            if candidate:
                driver.offer(candidate)
        after = driver.best
        assert after
        gain = 1 - after.breach / before.breach if before.breach else 1 - after.cost / before.cost
        self.work += outcome.work
        if gain > (0.01 if before.breach else 1e-5):
            self.last_gain_at = self.work
        fading = math.exp(-outcome.work / (20 * self.task_work))
        for own in self.accounts.values():
            own.work, own.gain = own.work * fading, own.gain * fading
        account = self.accounts["explore" if task.kind == "draft" else task.kind]
        account.work = max(account.work + outcome.work - self.task_work, 0)
        account.gain += min(gain, 0.01)
        account.failures = account.failures + 1 if outcome.failure else 0
        self.failures += [outcome.failure] if outcome.failure else []
        if os.environ.get("D"):
            print(
                f"{driver.seconds:.1f} {self.work:.1f}",
                task.kind,
                task.lineage,
                task.relaxed and round(min(task.relaxed.merit, 1e12)),
                outcome.relaxed and round(min(outcome.relaxed.merit, 1e12)),
                outcome.whole and (round(outcome.whole.breach, 3), round(outcome.whole.cost)),
                outcome.split and round(outcome.split.cost),
                outcome.failure,
                outcome.evaluations,
                "*" * (gain > 0),
                flush=True,
            )
        if outcome.relaxed:
            self._keep_relaxed(outcome.relaxed, outcome.whole)
        if outcome.whole:
            self._keep_whole(task, outcome.whole)

    def _keep_relaxed(self, relaxed: Relaxed, rounded: Candidate | None) -> None:
        if relaxed.radius and (relaxed.merit == math.inf or relaxed.merit < self._rival()):
            self.unfinished.append(relaxed)
        if relaxed.merit == math.inf:
            return
        if rounded and not rounded.breach:
            self.gap = min(self.gap, max(rounded.cost - relaxed.merit, 0))
        others = [own for own in self.relaxed if abs(own.merit - relaxed.merit) > 5e-5 * own.merit]
        self.relaxed = sorted([*others, replace(relaxed, radius=0.0)], key=lambda own: own.merit)[
            :_KEPT
        ]

    def _keep_whole(self, task: Task, found: Candidate) -> None:
        lineage = self.lineages.get(task.lineage) if task.options is not None else None
        if lineage is None:
            if all(own.best[:2] != found[:2] for own in self.lineages.values()):
                self.lineages[task.number] = _Lineage(found)
            if len(self.lineages) > _KEPT:
                del self.lineages[max(self.lineages, key=lambda key: self.lineages[key].best[:2])]
            return
        assert task.options is not None
        # If another task improved the lineage meanwhile, their changes may go together.
        mine, theirs = found.design.options, lineage.best.design.options
        if (mine != task.options).any() and (theirs != task.options).any():
            lineage.graft = np.where(mine != task.options, mine, theirs)
        if found.beats(lineage.best):
            lineage.best, lineage.stale = found, 0

    def is_done(self, patience: float) -> bool:
        """With no budget: stop once a good part of the work so far has brought nothing."""
        problem = self.driver.problem
        wait = patience * max(np.clip(len(problem.decisions) / 25, 4, 15), 40 * self.simulation)
        return bool(self.work - self.last_gain_at > wait or self.work > 3 * wait)

    def warnings(self) -> list[str]:
        if len(self.failures) < max(self.issued / 10, 2):
            return []
        return [
            f"The linear model often failed ({self.failures[-1]}), so black-box search stood in."
        ]
