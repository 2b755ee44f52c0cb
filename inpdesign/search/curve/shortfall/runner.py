"""The tasks that look for fewer failures at less cost.

A step chooses which failures to accept. The reinforcing of `auto` then makes the cheapest design
that has no other failures.
"""

import math
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.cases.case import Case
from inpdesign.costs.energy import Energy
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.sizing import Sizing
from inpdesign.search.auto.plans.case_models import CaseModeller
from inpdesign.search.auto.plans.plan_model import PlanModel
from inpdesign.search.auto.plans.reinforcement import Plan, Reinforcer
from inpdesign.search.curve.archive import Point
from inpdesign.search.curve.shortfall.waivers import Failing, Waivers
from inpdesign.search.curve.tasks import CurveResult, CurveRunner, CurveTask
from inpdesign.search.space import log_uniform
from inpdesign.simulation.evaluator import Evaluator

_TRIED_FIXES, _TRIED_DROPS = 14, 40  # candidates that are compared for each pick
_PICKS = 12  # at most, between two solves
_REPAIRS = 3  # tries to fix one failure in the model, as each try may fix only part of it
_CUSHION = 2e-3  # metres
_NOISE = 0.08, 0.8  # in the logarithm of a pick's value for money, as a poor pick may just fit
_FREE_DROP = 0.3  # failures charged to every dropped work, so that large savings go first
_REPLANNING = 0.12  # of a task's work, for each step
_SPENDINGS = 25  # the most works that the rest of a budget is spent on


class ShortfallRunner(CurveRunner):
    def __init__(self, problem: Problem) -> None:
        problem = replace(problem, costs=problem.costs.without(Energy))  # a budget is for works
        self.waivers = Waivers(problem.cases)
        self.modeller = CaseModeller(Observer(Evaluator(problem), Sizing(problem)), self.waivers)

    def explore(self, task: CurveTask, result: CurveResult) -> None:
        self.modeller.observer.forget()
        plans = Reinforcer(self.modeller, task.watched, self.rng, self.effort)
        try:
            _Walk(self, plans, task).walk()
        finally:
            result.watched = plans.watched


class _Failures:
    """Groups a plan's rows by the failure that each stands for."""

    def __init__(self, cases: list[Case], failing: dict[int, Failing], plan: Plan) -> None:
        self.model = model = plan.model
        names: dict[tuple[str, int | None], int] = {}
        keys = (
            (cases[case].name, None if cases[case].in_sweep else item)
            for case, item in zip(model.case.tolist(), model.item.tolist(), strict=True)
        )
        self.of_row = np.array([names.setdefault(key, len(names)) for key in keys], dtype=np.intp)
        self.weight, is_short = np.ones(len(names)), model.slack(plan.ranks) < 0
        for case in failing:
            if not cases[case].in_sweep and (rows := is_short & (model.case == case)).any():
                self.weight[self.of_row[rows]] = failing[case].count / rows.sum()

    def under(self, ranks: Ints) -> Bools:
        """Return which failures the model predicts for these ranks."""
        return np.asarray(
            np.bincount(self.of_row, self.model.slack(ranks) < 0, len(self.weight)) > 0
        )


class _Walk:
    """The steps of one task along the curve."""

    def __init__(self, runner: ShortfallRunner, plans: Reinforcer, task: CurveTask) -> None:
        self._plans, self._waivers, self.modeller = plans, runner.waivers, runner.modeller
        self.rng, self.effort = runner.rng, runner.effort
        self._archive, self._task, self._budget = runner.archive, task, task.aim
        self._noise = log_uniform(self.rng, *_NOISE)

    def walk(self) -> None:
        task = self._task
        if task.kind == "seed":
            for options in task.parents:
                self._counted(self._plans.ranks_of(options), every=True)
            return
        plan, kind = self._counted(self._plans.ranks_of(task.parents[0])), task.kind
        while True:
            if kind == "up":
                ranks, waived = self._with_fixes(plan)
            else:
                ranks = plan.ranks if kind == "stay" else self._counted(self._cut(plan, kind)).ranks
                waived = dict(self._waivers.failing)
            plan, earlier = self._counted(self._cheapest(plan, ranks, waived)), plan
            if self.effort.work > task.work or (
                plan.cost == earlier.cost and kind in ("up", "down")
            ):
                return
            if self._budget < math.inf:
                kind = "down" if plan.cost > self._budget else "up"

    def _cut(self, plan: Plan, kind: str) -> Ints:
        """Return the ranks after a step that may add failures."""
        if kind == "down":
            return self._without_works(plan)
        parents = self._task.parents
        return self._with_district(plan, parents[self.rng.integers(1, len(parents))])

    def _counted(self, ranks: Ints, every: bool = False, spend: bool = True) -> Plan:
        """Count a design's failures. If the archive takes it, solve every case before adding it."""
        modeller, problem = self.modeller, self.modeller.problem
        options = modeller.observer.repaired(self._plans.options_of(ranks))
        ranks, watched = self._plans.ranks_of(options), dict(self._plans.watched)
        options = self._plans.options_of(ranks)
        self._waivers.waived, self._waivers.failing = None, {}
        every = every or not watched
        cases = list(range(len(problem.cases))) if every else sorted(watched)
        solved = modeller.models(options, cases, watched, self.effort, exact=every)
        plan = Plan(
            ranks, self._plans.price(ranks), PlanModel({}, self._plans.cost).replaced(solved, ())
        )
        self._plans.watched = watched | {
            case: self._plans.watched.get(case, ())
            for case in watched
            if not problem.cases[case].in_sweep
        }
        count = self._waivers.shortfall + modeller.observer.evaluator.stranded(options)
        # Under a budget, ties go to the smaller breach.
        tie = (1 - 1 / (1 + math.log1p(plan.model.breach))) / 2 * (self._budget < math.inf)
        if not self._archive.takes(plan.cost, -count - tie):
            return plan
        if not every and len(cases) < len(problem.cases):
            return self._counted(ranks, every=True, spend=spend)
        self._archive.add(Point(plan.cost, -count - tie, options))
        best = self._archive.points[self._archive.within(self._budget)].value
        if spend and count and plan.cost < self._budget < math.inf and -count >= best:
            failing = self._waivers.failing
            self._counted(self._spending_the_rest(plan), spend=False)
            self._waivers.failing = failing
        return plan

    def _with_fixes(self, plan: Plan) -> tuple[Ints, dict[int, Failing]]:
        """Add the works that fix most for the money. Return the ranks and the failures left."""
        rng, model = self.rng, plan.model
        failures = _Failures(self.modeller.problem.cases, self._waivers.failing, plan)
        ranks, left = plan.ranks, failures.under(plan.ranks)
        passed_over: list[Point] = []
        for _ in range(_PICKS):
            best, spent = (0.0, ranks, left), self._plans.price(ranks)
            for failure in rng.permutation(np.flatnonzero(left))[:_TRIED_FIXES].tolist():
                rows, trial = ~left[failures.of_row] | (failures.of_row == failure), ranks
                for _ in range(_REPAIRS):
                    trial = model.repaired(trial, self._plans.cost, _CUSHION, self.effort, rows)
                    if not (after := failures.under(trial) & left)[failure]:
                        break
                doubt, after[failure] = 1 + 3 * after[failure], False
                price = self._plans.price(trial)
                passed_over.append(Point(price, -float(failures.weight[after].sum()), trial))
                value = failures.weight[left & ~after].sum() / max(price - spent, 1e-9) / doubt
                value *= math.exp(rng.normal(0, self._noise)) / (2 if price > self._budget else 1)
                best = (value, trial, after) if value > best[0] and price > spent else best
            _, ranks, left = best
            if not best[0] or self._plans.price(ranks) > min(
                plan.cost + self._task.step, self._budget
            ):
                break
        waived = self._still_waived(model, left[failures.of_row])
        self._count_promising(passed_over)
        return ranks, waived

    def _count_promising(self, predicted: list[Point]) -> None:
        """Count one fix that was passed over. It is on the curve if none as cheap fixes as much."""
        for cost, value, ranks in sorted(predicted, key=lambda point: point.cost):
            if ranks is not None and cost <= self._budget and self._archive.takes(cost, value):
                self._counted(ranks, spend=False)
                return

    def _still_waived(self, model: PlanModel, rows: Bools) -> dict[int, Failing]:
        """Return the present failures, without those that have a row outside `rows`."""
        waived = {}
        for case, failing in self._waivers.failing.items():
            in_case, items = model.case == case, failing.items.copy()
            fixed = model.item[in_case & ~rows]
            items[fixed[(fixed >= 0) & (fixed < len(items))]] = False
            tanks = failing.tanks and bool((model.item[in_case & rows] < 0).any())
            if rows[in_case].any() or not (
                self.modeller.problem.cases[case].in_sweep and in_case.any()
            ):
                waived[case] = Failing(items, tanks, failing.count)
        return waived

    def _without_works(self, plan: Plan) -> Ints:
        """Return the ranks without what fixes least for the money: a project, a work, or a size."""
        rng, ranks = self.rng, plan.ranks
        failures = _Failures(self.modeller.problem.cases, self._waivers.failing, plan)
        cheapest = self._plans.cost.argmin(axis=1)
        for _ in range(_PICKS):
            works = self._plans.works(plan._replace(ranks=ranks))
            singles = rng.permutation(np.flatnonzero(works))[:_TRIED_DROPS, None]
            groups = (*self._plans.sizing.districts(works, 0), *singles)
            changes = [(group, cheapest[group]) for group in groups]
            changes += [(single, np.maximum(ranks[single] - 1, 0)) for single in singles]
            now = failures.weight @ failures.under(ranks)
            price, best = self._plans.price(ranks), (0.0, ranks)
            for decisions, smaller in changes:
                trial = ranks.copy()
                trial[decisions] = smaller
                saving = price - self._plans.price(trial)
                more = max(float(failures.weight @ failures.under(trial) - now), 0)
                # The model cannot count what a large cut would break.
                value = (
                    min(saving, self._task.step)
                    / (more + _FREE_DROP)
                    * math.exp(rng.normal(0, self._noise))
                )
                best = (value, trial) if value > best[0] else best
            self.effort.computed(len(changes) * len(plan.model.row), passes=len(changes) // 2)
            ranks = best[1]
            if not best[0] or self._plans.price(ranks) < plan.cost - self._task.step / 2:
                break
            if self._plans.price(ranks) <= self._budget < math.inf:
                break
        return ranks

    def _with_district(self, plan: Plan, options: Ints) -> Ints:
        """Return the ranks with one or two districts taken from another design."""
        mate, ranks = self._plans.ranks_of(options), plan.ranks.copy()
        districts = self._plans.sizing.districts(mate != ranks, int(self.rng.integers(2)))
        for index in self.rng.permutation(len(districts))[: self.rng.integers(1, 3)].tolist():
            ranks[districts[index]] = mate[districts[index]]
        return ranks

    def _cheapest(self, earlier: Plan, ranks: Ints, waived: dict[int, Failing]) -> Ints:
        """Starting from `ranks`, return a cheap design that fails only where that is waived."""
        self._waivers.waived, self._plans.next_check = waived, math.inf
        plan = self._plans.repaired(
            self._plans.solved(ranks, PlanModel({}, self._plans.cost), sorted(self._plans.watched))
        )
        if not plan.holds:
            return plan.ranks
        if (changed := np.flatnonzero(plan.ranks != earlier.ranks)).size:
            plan = self._plans.replanned(plan, changed, plan.cost) or plan
        until = self.effort.work + _REPLANNING * self._task.work
        return self._plans.improved(self._plans.without_spare_works(plan), until).ranks

    def _spending_the_rest(self, plan: Plan) -> Ints:
        """Return the ranks with the works that reduce the breach most, within the budget."""
        model, ranks = plan.model, plan.ranks
        decisions = np.unique(model.decision[model.slack(ranks)[model.row] < 0])
        for _ in range(_SPENDINGS if decisions.size else 0):
            moves = model.moves(ranks, decisions, self._plans.exists, np.zeros(len(ranks)))
            self.effort.computed(moves.effect.size, passes=5)
            after: Floats = moves.slack[:, None] + moves.effect
            gain = np.minimum(after, 0).sum(axis=0) - np.minimum(moves.slack, 0).sum()
            extra = moves.cost + (
                self._plans.sizing.sites.per_site if self._plans.sizing.sites else 0.0
            )
            useful = (
                (after[moves.slack >= 0] >= 0).all(axis=0) & (gain > _CUSHION) & (moves.cost > 0)
            )
            if not (useful := useful & (extra <= self._budget - self._plans.price(ranks))).any():
                break
            ranks = moves.made(ranks, np.where(useful, gain / extra, 0).argmax(0, keepdims=True))
        return ranks
