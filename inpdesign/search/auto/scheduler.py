"""Decides which task comes next, from what the finished ones have found."""

import math
import os
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.evaluation.evaluator import UNSOLVED
from inpdesign.search.auto.case_models import Watched
from inpdesign.search.auto.descent import Relaxed
from inpdesign.search.auto.effort import FEW_CASES, simulation_work
from inpdesign.search.auto.observer import has_long_runs
from inpdesign.search.auto.sampling import log_uniform
from inpdesign.search.auto.sizing import Blend
from inpdesign.search.auto.tasks import Kind, Outcome, Task
from inpdesign.search.driver import Candidate, Driver
from inpdesign.search.settling import Pace

_KEPT = 8  # relaxed optima, and lineages
_ACCOUNT: dict[Kind, Kind] = {"draft": "explore", "build": "reinforce"}
_CHECKS_PER_TASK = 6  # reinforcing lasts this many solves of all cases, as it must end with one
_LEAST_REINFORCING = 0.6  # work: a shorter task would spend too much on building its models
_FRUITLESS_TASKS = 8  # in a row, before it is said that more search brings no gain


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


class Scheduler:
    def __init__(self, driver: Driver, seed: int, split: bool, linear: bool) -> None:
        self.driver, self.seed, self.split = driver, seed, split
        self.rng = np.random.default_rng(seed)
        self.simulation = simulation_work(driver.problem)
        self.task_work = max(
            np.clip(len(driver.problem.decisions) / 600, 0.05, 0.25), 12 * self.simulation
        )
        self.long_runs = has_long_runs(driver.problem)
        longest = max(case.baseline.steps for case in driver.problem.cases)
        self.sketching = self.simulation / (min(longest / 25, 20) if self.long_runs else 1)
        self.relaxed: list[Relaxed] = []
        self.unfinished: list[Relaxed] = []
        assert driver.best
        self.lineages = {-1: _Lineage(driver.best)}
        self.gap = math.inf  # the least that rounding has added to a relaxed optimum
        # Black-box search earns its place where decisions are few and simulations are quick.
        cheap = min(1, 3e-4 / self.simulation, (driver.budget.evaluations or math.inf) / 100_000)
        share = np.clip(cheap * 6 / len(driver.problem.decisions), 0.02, 0.8)
        if any(case.baseline.failure for case in driver.problem.cases):
            share = 1.0  # no linear model knows which designs EPANET will converge on
        self.accounts: dict[Kind, _Account] = {"polish": _Account(float(share))}
        problem = driver.problem
        # Where most pipes may stay as they are, or cases are many, few of either matter.
        self.grows = linear and (problem.decisions.cost.min(axis=1) == 0).mean() > 0.5
        swept = len(problem.cases) > FEW_CASES
        if self.grows or (linear and swept) or os.environ.get("RE"):
            self.accounts["reinforce"] = _Account(float(os.environ.get("RE", 0.8)))
        if linear:
            # The other tasks solve every case, so they give way as that gets dear.
            weight = min(1, 3e-3 / self.simulation) if swept else 1
            self.accounts["explore"] = _Account(
                (2.0 if split else 0.4) * (weight if self.grows and not split else 1)
            )
            self.accounts["refine"] = _Account(0.4 * weight)
        self.watched: Watched = dict.fromkeys(driver.failing, ())
        self.built = False
        self.costs = [(0.0, own.cost) for own in driver.history[-1:]]  # with the work so far
        self.fruitless = 0  # tasks since the last gain
        self.mates: deque[Ints] = deque(maxlen=20)  # the latest feasible designs
        self.issued = 0
        self.failures: list[str] = []
        self.work = 0.0
        self.last_gain_at = 0.0

    def next_task(self) -> Task:
        self.issued += 1
        kind = self._next_kind()
        self.accounts[_ACCOUNT.get(kind, kind)].work += self.task_work
        task = Task(kind, self.issued, self.seed, self.task_work, split=self.split)
        if kind in ("build", "reinforce"):
            work = max(_CHECKS_PER_TASK * self.simulation, _LEAST_REINFORCING)
            task = replace(task, work=work, watched=self.watched)
        if kind == "build":  # the first is short, so that there is soon a sensible design
            work = task.work * (1 if self.built else 1 / _CHECKS_PER_TASK)
            decisions, lost = self.driver.problem.decisions, self.accounts["reinforce"].failures
            # If growing keeps failing, the largest design may hold, and can be pruned.
            return replace(
                task, work=work, options=decisions.largest if lost % 3 == 2 else decisions.cheapest
            )
        if kind == "explore" and self.long_runs and not self.split:
            # A linear program a whole run is too slow, and the steps that bind keep changing.
            return replace(task, kind="draft", rounds=self._rounds(60))
        if kind == "draft":
            return replace(task, rounds=self._rounds(30) if self.sketching < 0.1 else 8)
        if kind == "explore":
            parent = self._relaxed_parent()
            rounds = self._rounds(log_uniform(self.rng, *((10, 50) if parent else (40, 150))))
            return replace(task, rounds=rounds, relaxed=parent, rival=self._rival())
        key = self._lineage_to_work_on()
        lineage = self.lineages[key]
        mate, lineage.graft = lineage.graft, None
        if mate is None and self.mates and self.rng.random() < 0.6:
            mate = self.mates[-1 - min(self.rng.geometric(0.3) - 1, len(self.mates) - 1)]
        lineage.stale += 1
        work = max(task.work, 0.2) if kind == "polish" else task.work
        return replace(task, work=work, options=lineage.best.design.options, mate=mate, lineage=key)

    def _rounds(self, wanted: float) -> int:
        """Longer sketches where linear programs are dear; shorter where the budget is tight."""
        wanted *= max(len(self.driver.problem.network.kind) / 600, 0.3) ** 0.5
        budget = self.driver.budget
        seconds = 600 if budget.evaluations else min(self.driver.seconds_left, 600)
        affordable = min(seconds / 8 / self.sketching, (budget.evaluations or math.inf) / 8)
        return int(max(min(wanted, affordable), 8))

    def _next_kind(self) -> Kind:
        accounts = self.accounts
        opening: list[Kind] = ["draft", "explore"] if "explore" in accounts else []
        if self.grows:
            opening = ["build", *(opening if accounts["explore"].floor > 0.1 else ())]
        if self.issued <= len(opening):
            return opening[self.issued - 1]
        rates = {kind: own.gain / (own.work + self.task_work) for kind, own in accounts.items()}
        total = sum(rates.values()) + 1e-300
        shares = {
            kind: (own.floor + 0.6 * rates[kind] / total) / 2 ** min(own.failures, 6)
            for kind, own in accounts.items()
        }
        timed = self.driver.budget.seconds is not None and not self.driver.budget.evaluations
        if timed and "explore" in shares and not self.split:
            shares["explore"] *= min(2.5 * (1 - self.driver.progress()) + 1e-9, 1.5)
        kind = min(accounts, key=lambda kind: (accounts[kind].work + self.task_work) / shares[kind])
        # A fresh start finds other routes, and its better districts are then taken over.
        if kind == "reinforce" and (
            not self.built
            or self.accounts[kind].failures % 3 == 2
            or self.rng.random() < min(0.1 * self.fruitless, 0.3)
        ):
            return "build"
        return kind

    def _relaxed_parent(self) -> Relaxed | None:
        if self.unfinished:
            return self.unfinished.pop()
        if len(self.relaxed) < 3 or self.rng.random() < 0.25:
            return None
        best = min((lineage.best for lineage in self.lineages.values()), key=lambda own: own[:2])
        if self.rng.random() < 0.2:  # refining may have found a better way round the loops
            return Relaxed(Blend.of(best.design.options), best.cost, self.rng.choice([0, 0, 0.3]))
        return self.relaxed[min(self.rng.geometric(0.5) - 1, len(self.relaxed) - 1)]

    def _rival(self) -> float:
        best = self.driver.best
        if best is None or best.breach or self.gap == math.inf:
            return math.inf
        if self.split:
            return best.cost
        return max(best.cost - 0.6 * self.gap, self.relaxed[0].merit * (1 + 1e-6))

    def _lineage_to_work_on(self) -> int:
        def promise(key: int) -> tuple[float, float]:
            lineage = self.lineages[key]
            handicap = 0.05 * lineage.stale + 0.1 * self.rng.normal()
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
        self.fruitless += 1
        if gain > (0.01 if before.breach else 1e-5):
            self.last_gain_at, self.fruitless = self.work, 0
        if not after.breach and after is not before:
            self.costs.append((self.work, after.cost))
        self.watched = self.watched | outcome.watched
        self.built |= task.kind == "build"
        fading = math.exp(-outcome.work / (20 * self.task_work))
        for own in self.accounts.values():
            own.work, own.gain = own.work * fading, own.gain * fading
        account = self.accounts[_ACCOUNT.get(task.kind, task.kind)]
        account.work = max(account.work + outcome.work - self.task_work, 0)
        account.gain += min(gain, 0.01)
        unsolved = outcome.whole is not None and outcome.whole.breach >= UNSOLVED
        if task.kind in ("build", "reinforce") and outcome.whole:
            unsolved = outcome.whole.breach > 0
        account.failures = account.failures + 1 if outcome.failure or unsolved else 0
        self.failures += [outcome.failure] if outcome.failure else []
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
        others.append(replace(relaxed, radius=0.0))
        self.relaxed = sorted(others, key=lambda own: own.merit)[:_KEPT]

    def _keep_whole(self, task: Task, found: Candidate) -> None:
        lineage = self.lineages.get(task.lineage) if task.lineage is not None else None
        if not found.breach and (lineage is None or found.beats(lineage.best)):
            self.mates.append(found.design.options)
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

    def _wait(self, patience: float) -> float:
        """The work without a gain after which a search with no budget stops."""
        count = len(self.driver.problem.decisions)
        return float(patience * max(np.clip(count / 12, 5, 28), count / 100, 40 * self.simulation))

    def stop_reason(self, patience: float) -> str | None:
        """Why a search with no budget should end now, if it should."""
        wait = self._wait(patience)
        if self.driver.best and self.driver.best.breach:
            wait = max(wait / 3, 4 * patience)  # the user is waiting to hear why
        if self.work - self.last_gain_at > wait and self.fruitless >= _FRUITLESS_TASKS:
            return "stalled"
        return "finished" if self.work > 4 * wait else None

    def pace(self, seconds: float) -> Pace:
        rate = (
            self.work / seconds if self.work > self.task_work else 0.5 * self.driver.budget.workers
        )
        return Pace(self.work, 1.5 * self._wait(1.0), rate, self.costs)

    def warnings(self) -> list[str]:
        if len(self.failures) < max(self.issued / 10, 2):
            return []
        return [
            f"The linear model often failed ({self.failures[-1]}), so black-box search stood in."
        ]
