"""Decides which task comes next, from what the finished ones have found.

Work is counted in the units of `Effort`, about a second each.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.evaluation.evaluator import UNSOLVED
from inpdesign.search.auto.case_models import Watched
from inpdesign.search.auto.descent import Relaxed
from inpdesign.search.auto.effort import FEW_CASES, simulation_work
from inpdesign.search.auto.observer import has_long_runs
from inpdesign.search.auto.population import SAME_MERIT, Lineage, Population
from inpdesign.search.auto.sampling import log_uniform
from inpdesign.search.auto.sizing import Sizing
from inpdesign.search.auto.tasks import Kind, Outcome, Task
from inpdesign.search.driver import Driver
from inpdesign.search.settling import Pace

# Task lengths. Short tasks share their finds sooner; long ones lose less to their first solves.
_WORK_PER_DECISION, _LEAST_WORK, _MOST_WORK = 1 / 600, 0.05, 0.25
_SIMULATIONS_PER_TASK = 12
_CHECKS_PER_TASK, _LEAST_REINFORCING = 6, 0.6  # reinforcing must end by solving every case
_LEAST_POLISHING = 0.2  # a swarm needs this to settle

# Rounds of a sketch, for a network of _TYPICAL_LINKS. More rounds reroute more, and save programs.
_DRAFT_ROUNDS, _FRESH_ROUNDS, _CHILD_ROUNDS, _TYPICAL_LINKS = 30, (30, 120), (10, 50), 600

# Shares of the work. Each kind has its floor, and _EARNED more is split by recent savings.
_FLOORS: dict[Kind, float] = {"explore": 0.4, "refine": 0.4, "reinforce": 0.8}
_SPLIT_FLOOR = 2.0  # for exploring, whose optima are then the designs themselves
_POLISH_DECISIONS, _POLISH_FLOORS = 6, (0.02, 0.3)  # black-box search pays where decisions are few
_QUICK_SIMULATION, _QUICK_SWEEP = 3e-4, 3e-3  # beyond these, solving everything gets less time
_EARNED, _MEMORY = 0.6, 20  # tasks, over which savings are forgotten
_REROUTING = 4  # times exploring's share while it finds better routes: refining would be wasted
_ROUNDED = 0.2  # the share of explorations that round their optimum at once
_ACCOUNT: dict[Kind, Kind] = {"draft": "explore", "round": "refine", "build": "reinforce"}

_RESTART_DECISIONS = 35  # a unit of fruitless work restarts this many; it grows with their square
_REGROWING_GAIN = 2e-3  # of the cost: a grown design that gains less has found its routes
_REGROWING_TASKS = 40  # the least that bring no such gain before it is grown afresh
_UNBOUNDING = 0.2  # times exploring's share while its optima are dearer than the designs
_CROSSING = 0.25  # the share of tasks that go on with an earlier population's better design
_APART = -2  # their lineage: what they find would take the new population over
_FRUITLESS_TASKS = 8  # in a row, before it is said that more search brings no gain
_MOST_WAITS = 4  # a search with no budget that still gains ends after this many waits


@dataclass
class _Account:
    """The recent work of one kind of task, and the savings that it brought."""

    floor: float
    work: float = 0.0
    gain: float = 0.0
    failures: int = 0  # in a row


class Scheduler:
    def __init__(self, driver: Driver, seed: int, split: bool, linear: bool) -> None:
        self.driver, self.seed, self.split = driver, seed, split
        self.rng = np.random.default_rng(seed)
        problem = driver.problem
        self.decisions = len(problem.decisions)
        self.simulation = simulation_work(problem)
        self.task_work = max(
            float(np.clip(self.decisions * _WORK_PER_DECISION, _LEAST_WORK, _MOST_WORK)),
            _SIMULATIONS_PER_TASK * self.simulation,
        )
        self.long_runs = has_long_runs(problem)
        self.grows = linear and problem.decisions.rehabilitates
        self.accounts = {kind: _Account(floor) for kind, floor in self._floors(linear).items()}
        self.opening: list[Kind] = ["build"] if self.grows else []
        if linear and self.accounts["explore"].floor > _FLOORS["explore"] / 4:
            self.opening += ["draft", "explore"]

        self.sizing = Sizing(problem)
        self.population = Population(self.sizing, self.rng)
        assert driver.best
        self.population.lineages[-1] = Lineage(driver.best)
        self.retired: list[Relaxed] = []  # the best relaxed optimum before each restart
        self.unrounded: Relaxed | None = None
        self.grown: list[Ints] = []  # the best design before each restart
        self.opened = 0  # of the opening tasks of this population
        self.watched: Watched = dict.fromkeys(driver.failing, ())
        self.built = False

        self.issued, self.first_of_population = 0, 1  # task numbers
        self.finished = self.fruitless = 0  # tasks: in all, and since the last gain
        self.failures: list[str] = []
        self.costs = [(0.0, own.cost) for own in driver.history[-1:]]  # each with the work so far
        self.work = self.gained_at = 0.0
        self.cost_then = math.inf  # of this population's best design, at `improved_at`
        self.restarted_at = self.improved_at = self.rerouted_at = 0.0  # of this population

    def _floors(self, linear: bool) -> dict[Kind, float]:
        problem, evaluations = self.driver.problem, self.driver.budget.evaluations or math.inf
        quick = min(1, _QUICK_SIMULATION / self.simulation, evaluations / 100_000)
        swept = len(problem.cases) > FEW_CASES
        dear = min(1, _QUICK_SWEEP / self.simulation) if swept and linear else 1
        polish = dear * float(np.clip(quick * _POLISH_DECISIONS / self.decisions, *_POLISH_FLOORS))
        if any(case.baseline.failure for case in problem.cases) and not swept:
            polish = 1.0  # no linear model knows which designs EPANET will converge on
        floors: dict[Kind, float] = {"polish": polish}
        if linear:
            explore = _FLOORS["explore"] * (dear if self.grows else 1)
            floors["explore"] = _SPLIT_FLOOR if self.split else explore
            floors["refine"] = _FLOORS["refine"] * dear
        if self.grows or (linear and swept):
            floors["reinforce"] = _FLOORS["reinforce"]
        return floors

    def next_task(self) -> Task:
        self.issued += 1
        if self._is_stuck():
            self._restart()
        kind = self._next_kind()
        self.accounts[_ACCOUNT.get(kind, kind)].work += self.task_work
        task = Task(kind, self.issued, self.seed, self.task_work, split=self.split)
        if kind in ("draft", "explore"):
            return self._exploration(task)
        if kind == "refine" and self.unrounded:
            relaxed, self.unrounded = self.unrounded, None
            return replace(task, kind="round", relaxed=relaxed)
        if kind in ("build", "reinforce"):
            work = max(_CHECKS_PER_TASK * self.simulation, _LEAST_REINFORCING)
            task = replace(task, work=work, watched=self.watched)
        if kind == "build":
            decisions = self.driver.problem.decisions
            start = decisions.largest if self._growing_fails() else decisions.cheapest
            # The first is short, so that there is soon a sensible design.
            return replace(
                task, work=task.work / (1 if self.built else _CHECKS_PER_TASK), options=start
            )
        if self.grown and self.rng.random() < _CROSSING:
            best, leader = self.driver.best, self.population.leader
            if best and leader and best.beats(leader):
                mates = [*self.grown, leader.design.options]
                taken = mates[self.rng.integers(len(mates))]
                return replace(task, options=best.design.options, mate=taken, lineage=_APART)
        key, mate = self.population.lineage_to_refine()
        options = self.population.lineages[key].best.design.options
        work = max(task.work, _LEAST_POLISHING) if kind == "polish" else task.work
        return replace(task, work=work, options=options, mate=mate, lineage=key)

    def _growing_fails(self) -> bool:
        """Then the largest design is tried: it may hold, and can be pruned."""
        return self.accounts["reinforce"].failures % 3 == 2

    def _is_stuck(self) -> bool:
        leader = self.population.leader
        if "explore" not in self.accounts or leader is None or leader.breach:
            return False
        if self.grows:
            least = _REGROWING_TASKS * self.task_work
            return self.work - self.improved_at > max(
                least, (self.improved_at - self.restarted_at) / 2
            )
        least = max((self.decisions / _RESTART_DECISIONS) ** 2, 10 * self.task_work)
        return self.work - self.improved_at > max(least, self.improved_at - self.restarted_at)

    def _restart(self) -> None:
        """The optima so far would keep the search near them."""
        self.retired += self.population.relaxed[:1]
        if self.grows and (leader := self.population.leader):
            self.grown.append(leader.design.options)
        self.population, self.unrounded = Population(self.sizing, self.rng), None
        self.restarted_at = self.improved_at = self.rerouted_at = self.work
        self.first_of_population, self.opened = self.issued, 0 if self.grows else len(self.opening)

    def _next_kind(self) -> Kind:
        accounts, budget = self.accounts, self.driver.budget
        if self.opened < len(self.opening):
            self.opened += 1
            return self.opening[self.opened - 1]
        if not self.population.lineages:
            return "build" if self.grows else "explore"
        rates = {kind: own.gain / (own.work + self.task_work) for kind, own in accounts.items()}
        total = sum(rates.values()) + 1e-300
        shares = {
            kind: (own.floor + _EARNED * rates[kind] / total) / 2 ** min(own.failures, 6)
            for kind, own in accounts.items()
        }
        if "explore" in shares and not self.split:
            if self.work - self.rerouted_at < self.rerouted_at - self.restarted_at:
                shares["explore"] *= _REROUTING
            if self.grows and not self.population.gap:
                shares["explore"] *= _UNBOUNDING
            if budget.seconds is not None and not budget.evaluations:  # late finds stay rough
                shares["explore"] *= min(2.5 * (1 - self.driver.progress()) + 1e-9, 1.5)
        kind = min(accounts, key=lambda kind: (accounts[kind].work + self.task_work) / shares[kind])
        if kind != "reinforce":
            return kind
        return "build" if not self.built or self._growing_fails() else kind

    def _exploration(self, task: Task) -> Task:
        rng, population = self.rng, self.population
        if task.kind == "draft":
            return replace(task, rounds=self._rounds(_DRAFT_ROUNDS))
        if self.long_runs and not self.split:
            # A linear program for each whole run is too slow, and the binding steps keep changing.
            return replace(task, kind="draft", rounds=self._rounds(2 * _DRAFT_ROUNDS))
        # A small network has few routes, and fresh starts soon try them all.
        parent = population.parent(fresh=float(np.clip(4 / self.decisions, 0.08, 0.4)))
        others = population.relaxed + self.retired[-2:]
        task = replace(
            task,
            rounds=self._rounds(log_uniform(rng, *(_CHILD_ROUNDS if parent else _FRESH_ROUNDS))),
            relaxed=parent,
            relaxed_mate=others[rng.integers(len(others))].blend if others else None,
        )
        rival, best = population.rival, self.driver.best
        if self.split and best and rival < math.inf:
            return replace(task, rival=best.cost, worth_rounding=best.cost)
        if rival == math.inf or rng.random() < _ROUNDED:
            return replace(task, rival=rival, worth_rounding=rival)
        return replace(task, rival=parent.merit if parent else rival, worth_rounding=-math.inf)

    def _rounds(self, wanted: float) -> int:
        """Longer sketches where linear programs are dear; shorter where the budget is tight."""
        problem, budget = self.driver.problem, self.driver.budget
        wanted *= max(len(problem.network.kind) / _TYPICAL_LINKS, 0.3) ** 0.5
        seconds = 600 if budget.evaluations else min(self.driver.seconds_left, 600)
        # Most rounds of a long run or a sweep solve only the steps and cases that bind.
        each = self.simulation / (
            20 if self.long_runs else 5 if len(problem.cases) > 5 * FEW_CASES else 1
        )
        affordable = min(seconds / 8 / each, (budget.evaluations or math.inf) / 8)
        return int(max(min(wanted, affordable), 6))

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
        if (
            driver.seconds_left > outcome.task.work or outcome.work > self.task_work / 2
        ):  # not cut short
            self.finished, self.fruitless = self.finished + 1, self.fruitless + 1
        if gain > (0.01 if before.breach else 1e-5):
            self.gained_at, self.fruitless = self.work, 0
        if not after.breach and after is not before:
            self.costs.append((self.work, after.cost))
        self.watched = self.watched | outcome.watched
        self.built |= task.kind == "build"
        if task.number >= self.first_of_population and task.lineage != _APART:
            gain += self._add_to_population(outcome)
        self._book(outcome, gain)

    def _add_to_population(self, outcome: Outcome) -> float:
        """Returns the share by which it lowers the best relaxed optimum."""
        population, lead = self.population, 0.0
        if relaxed := outcome.relaxed:
            lead = 1 - relaxed.merit / population.relaxed[0].merit if population.relaxed else 0.0
            leader = population.leader
            if leader and not leader.breach and relaxed.merit > leader.cost:
                lead = 0.0  # it bounds nothing
            if lead > SAME_MERIT:
                self.improved_at = self.rerouted_at = self.work
                self.unrounded = None if outcome.whole else relaxed
            population.add_relaxed(relaxed)
        if found := outcome.whole:
            leader, least = population.leader, _REGROWING_GAIN if self.grows else 1e-5
            if (
                leader is None
                or leader.breach
                or (not found.breach and found.cost < (1 - least) * self.cost_then)
            ):
                self.improved_at, self.cost_then = (
                    self.work,
                    math.inf if found.breach else found.cost,
                )
            population.add_design(outcome.task, found)
        return max(lead, 0.0)

    def _book(self, outcome: Outcome, gain: float) -> None:
        fading = math.exp(-outcome.work / (_MEMORY * self.task_work))
        for own in self.accounts.values():
            own.work, own.gain = own.work * fading, own.gain * fading
        kind = _ACCOUNT.get(outcome.task.kind, outcome.task.kind)
        account = self.accounts[kind]
        account.work = max(account.work + outcome.work - self.task_work, 0)
        account.gain += min(gain, 0.01)  # one leap must not decide the shares for long
        breach = outcome.whole.breach if outcome.whole else 0.0
        failed = outcome.failure or (breach > 0 if kind == "reinforce" else breach >= UNSOLVED)
        account.failures = account.failures + 1 if failed else 0
        self.failures += [outcome.failure] if outcome.failure else []

    def _wait(self, patience: float) -> float:
        """The work without a gain after which a search with no budget stops."""
        by_size = max(float(np.clip(self.decisions / 12, 5, 28)), self.decisions / 100)
        return patience * max(by_size, 40 * self.simulation)

    def stop_reason(self, patience: float) -> str | None:
        """Why a search with no budget should end now, if it should."""
        wait = self._wait(patience)
        if self.driver.best and self.driver.best.breach:
            wait = max(wait / 3, 4 * patience)  # the user is waiting to hear why
        if self.work - self.gained_at > wait and self.fruitless >= _FRUITLESS_TASKS:
            return "stalled"
        return "finished" if self.work > _MOST_WAITS * wait else None

    def pace(self, seconds: float) -> Pace:
        """For a search of these `seconds`."""
        measured = self.work > self.task_work
        rate = self.work / seconds if measured else 0.5 * self.driver.budget.workers
        return Pace(
            self.work, 1.5 * self._wait(1.0), rate, self.costs, self.finished < _FRUITLESS_TASKS
        )

    def warnings(self) -> list[str]:
        if len(self.failures) < max(self.issued / 10, 2):
            return []
        return [
            f"The linear model often failed ({self.failures[-1]}), so black-box search stood in."
        ]
