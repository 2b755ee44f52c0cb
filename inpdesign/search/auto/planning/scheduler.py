"""Decides which task comes next, from the results of the finished tasks.

Work is counted in the units of `Effort`, about a second each.
"""

import math
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.search.auto.linear.observer import has_long_runs
from inpdesign.search.auto.linear.sizing import Sizing
from inpdesign.search.auto.planning.population import SAME_MERIT, Lineage, Population
from inpdesign.search.auto.planning.shares import FLOORS, Shares, favours_exploring, floors
from inpdesign.search.auto.relaxed.descent import Relaxed
from inpdesign.search.auto.tasks import AutoResult, AutoTask
from inpdesign.search.driver import Driver
from inpdesign.search.effort import FEW_CASES
from inpdesign.search.settling import Pace
from inpdesign.search.space import log_uniform
from inpdesign.search.stopping import LEAST_SAVING, Stopping
from inpdesign.search.tasks import Planner, Watched
from inpdesign.simulation.work import simulation_work

# Task lengths. Short tasks share their results sooner; long ones lose less to their first solves.
_WORK_PER_DECISION, _LEAST_WORK, _MOST_WORK = 1 / 600, 0.05, 0.25
_SIMULATIONS_PER_TASK = 12
_CHECKS_PER_TASK, _LEAST_REINFORCING = 6, 0.6  # reinforcing must end by solving every case
_LEAST_POLISHING = 0.2  # a swarm needs this to settle

# Rounds of a sketch, for a network of _TYPICAL_LINKS. More reroute more and shorten the descent.
_DRAFT_ROUNDS, _FRESH_ROUNDS, _CHILD_ROUNDS, _TYPICAL_LINKS = 30, (30, 120), (10, 50), 600
_LONG_RUN_ROUNDS = 60  # such a sketch has no descent after it
_SMALLEST_SCALE, _LEAST_ROUNDS = 0.3, 6  # with fewer, prices on head have no time to settle
_LEAST_SKETCHES = 8  # at least so many sketches must fit in the time or the evaluations
_MOST_SECONDS = 600  # sketches are sized for this time limit if there is none, or a longer one
# Most rounds solve only the steps or the cases that bind, and are this many times quicker.
_QUICKER_IN_LONG_RUN, _QUICKER_IN_SWEEP, _LARGE_SWEEP = 20, 5, 5 * FEW_CASES

# A factor on exploring's share in an existing network, where a late optimum is not refined in time.
_EARLY, _FADING = 1.5, 2.5  # the factor at first; later, a multiple of the share of the time left
_WORTH_OPENING = 0.25  # of exploring's usual floor: with less, no sketch opens the search

_FRESH_DECISIONS = 4  # a fresh start suits small networks: its chance is this over the decisions
_FRESH_CHANCES = 0.08, 0.4  # bounds on that chance: always try new routes, but mostly good ones
# The share of explorations that round their optimum at once; all, with `favours_exploring`.
_ROUNDED = 0.2

_RESTART_DECISIONS = 35  # restart after (decisions / this) ** 2 units of work without a gain
_RESTART_TASKS = 10  # and at least so many tasks, so that a small network is still refined
_REGROWING_GAIN = 2e-3  # of the cost: a grown design that gains less has settled on its routes
_REGROWING_TASKS = 40  # a new design is grown after at least so many tasks without such a gain
_REGROWING_WAIT = 0.5  # and this share of the work that grew the last; new routes then gain more
_GROWING_TRIES = 3  # while reinforcing keeps failing, one try in so many uses the largest design
_CROSSING = 0.25  # the share of tasks that go on with an earlier population's better design
_APART = -2  # the lineage of those tasks, whose results would take over the new population


class Scheduler(Planner[AutoTask, AutoResult]):
    def __init__(
        self, driver: Driver, seed: int, split: bool, linear: bool, patience: float, under_way: int
    ) -> None:
        self.patience, self.under_way = patience, under_way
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
        evaluations = driver.allowance.max_evaluations or math.inf
        self.favours_exploring = favours_exploring(problem, evaluations)
        least = floors(problem, evaluations, linear, split)
        self.shares = Shares(least, self.task_work)
        costs = [entry.cost for entry in driver.record.history[-1:]]
        self.stopping = Stopping(self.decisions, self.simulation, costs)
        self.opening: list[str] = ["build"] if self.grows else []
        if linear and least["explore"] > _WORTH_OPENING * FLOORS["explore"]:
            self.opening += ["draft", "explore"]

        self.sizing = Sizing(problem)
        self.population = Population(self.sizing, self.rng)
        self.population.lineages[-1] = Lineage(driver.best)
        self.unrounded: Relaxed | None = None  # the best relaxed optimum, if it has no design yet
        self.grown: list[Ints] = []  # the best design before each restart
        self.opening_done = 0  # how many of the opening tasks this population has had
        self.watched: Watched = dict.fromkeys(driver.search.worst_today, ())
        self.built = False

        self.issued, self.first_of_population = 0, 1  # task numbers
        self.cost_then = math.inf  # of this population's best design, at `improved_at`
        self.restarted_at = self.improved_at = 0.0  # of this population

    @property
    def work(self) -> float:
        return self.stopping.work

    def next_task(self) -> AutoTask:
        self.issued += 1
        if self._is_stuck():
            self._restart()
        kind = self._next_kind()
        self.shares.reserve(kind)
        task = AutoTask(kind, self.issued, self.seed, self.task_work, split=self.split)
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
            start = decisions.strongest if self._growing_fails() else decisions.cheapest
            # The first build is short, so that there is soon a sensible design.
            work = task.work / (1 if self.built else _CHECKS_PER_TASK)
            return replace(task, work=work, options=start)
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
        """Return whether to build from the largest design, which may hold and can be pruned."""
        return (self.shares.accounts["reinforce"].failures + 1) % _GROWING_TRIES == 0

    def _is_stuck(self) -> bool:
        leader = self.population.leader
        if "explore" not in self.shares.accounts or leader is None or leader.breach:
            return False
        fruitless, fruitful = self.work - self.improved_at, self.improved_at - self.restarted_at
        if self.grows:
            return fruitless > max(_REGROWING_TASKS * self.task_work, _REGROWING_WAIT * fruitful)
        least = max((self.decisions / _RESTART_DECISIONS) ** 2, _RESTART_TASKS * self.task_work)
        return fruitless > max(least, fruitful)

    def _restart(self) -> None:
        """Start a new population, as the optima so far would keep the search near them."""
        if self.grows and (leader := self.population.leader):
            self.grown.append(leader.design.options)
        self.population, self.unrounded = Population(self.sizing, self.rng), None
        self.restarted_at = self.improved_at = self.work
        self.first_of_population = self.issued
        self.opening_done = 0 if self.grows else len(self.opening)

    def _next_kind(self) -> str:
        if self.opening_done < len(self.opening):
            self.opening_done += 1
            return self.opening[self.opening_done - 1]
        if not self.population.lineages:
            return "build" if self.grows else "explore"
        kind = self.shares.most_behind(self._worth_of_exploring())
        if kind != "reinforce":
            return kind
        return "build" if not self.built or self._growing_fails() else kind

    def _worth_of_exploring(self) -> float:
        if self.split or not self.grows or not self.driver.allowance.has_only_time_limit:
            return 1.0
        return min(_FADING * (1 - self.driver.allowance.progress()) + 1e-9, _EARLY)

    def _exploration(self, task: AutoTask) -> AutoTask:
        rng, population = self.rng, self.population
        if task.kind == "draft":
            return replace(task, rounds=self._rounds(_DRAFT_ROUNDS))
        if self.long_runs and not self.split:
            # A linear program for each whole run is too slow, and the binding steps keep changing.
            return replace(task, kind="draft", rounds=self._rounds(_LONG_RUN_ROUNDS))
        fresh = float(np.clip(_FRESH_DECISIONS / self.decisions, *_FRESH_CHANCES))
        parent = population.parent(fresh)
        others = population.relaxed
        task = replace(
            task,
            rounds=self._rounds(log_uniform(rng, *(_CHILD_ROUNDS if parent else _FRESH_ROUNDS))),
            relaxed=parent,
            relaxed_mate=others[rng.integers(len(others))].blend if others else None,
        )
        rival, best = population.rival, self.driver.best
        if self.split and best and rival < math.inf:
            return replace(task, rival=best.cost, worth_rounding=best.cost)
        if rival == math.inf or self.favours_exploring or rng.random() < _ROUNDED:
            return replace(task, rival=rival, worth_rounding=rival)
        return replace(task, rival=parent.merit if parent else rival, worth_rounding=-math.inf)

    def _rounds(self, wanted: float) -> int:
        """Return a sketch's rounds: more where linear programs are slow, fewer if time is short."""
        problem, evaluations = self.driver.problem, self.driver.allowance.max_evaluations
        wanted *= max(len(problem.network.kind) / _TYPICAL_LINKS, _SMALLEST_SCALE) ** 0.5
        seconds = min(math.inf if evaluations else self.driver.seconds_left, _MOST_SECONDS)
        quicker = _QUICKER_IN_SWEEP if len(problem.cases) > _LARGE_SWEEP else 1
        round_work = self.simulation / (_QUICKER_IN_LONG_RUN if self.long_runs else quicker)
        affordable = min(seconds / round_work, evaluations or math.inf) / _LEAST_SKETCHES
        return int(max(min(wanted, affordable), _LEAST_ROUNDS))

    def take(self, result: AutoResult) -> None:
        task, driver = result.task, self.driver
        before = driver.best
        for candidate in (result.whole, result.split):
            if candidate:
                driver.record.offer(candidate)
        is_full_task = driver.seconds_left > task.work or 2 * result.work > self.task_work
        gain = self.stopping.note(result.work, is_full_task, before, driver.best)
        self.watched = self.watched | result.watched
        self.built |= task.kind == "build"
        if task.number >= self.first_of_population and task.lineage != _APART:
            gain += self._add_to_population(result)
        self.shares.book(result, gain)
        # Near a time limit, the final check of the written file comes first.
        if not driver.allowance.has_only_time_limit or driver.seconds_left > self.simulation:
            driver.confirm(self.work / self.simulation)

    def _add_to_population(self, result: AutoResult) -> float:
        """Add a result, and return the share by which it lowers the best relaxed optimum."""
        population, lead = self.population, 0.0
        if relaxed := result.relaxed:
            best = population.relaxed[0].merit if population.relaxed else 0.0
            lead = 1 - relaxed.merit / best if best else 0.0
            leader = population.leader
            if leader and not leader.breach and relaxed.merit > leader.cost:
                lead = 0.0  # a design of whole options is already cheaper
            if lead > SAME_MERIT:
                self.improved_at = self.work
                self.unrounded = None if result.whole else relaxed
            population.add_relaxed(relaxed)
        if candidate := result.whole:
            leader, least = population.leader, _REGROWING_GAIN if self.grows else LEAST_SAVING
            if (
                leader is None
                or leader.breach
                or (not candidate.breach and candidate.cost < (1 - least) * self.cost_then)
            ):
                self.improved_at = self.work
                self.cost_then = math.inf if candidate.breach else candidate.cost
            population.add_design(result.task, candidate)
        return max(lead, 0.0)

    def stop_reason(self) -> str | None:
        """A search uses all of its limit, unless a timed one stalls with no feasible design."""
        allowance, is_feasible = self.driver.allowance, not self.driver.best.breach
        reason = self.stopping.reason(self.patience, is_feasible)
        if allowance.has_only_time_limit:
            return reason if reason == "stalled" and not is_feasible else None
        return None if allowance.max_evaluations else reason

    def pace(self, seconds: float) -> Pace:
        return self.stopping.pace(seconds, self.task_work, self.driver.allowance.workers)
