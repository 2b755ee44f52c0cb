"""The tasks that look for fewer failures at less cost.

A step chooses which failures to put up with. auto's own reinforcing then makes the cheapest design
that has no others.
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

_TRIED_CURES, _TRIED_DROPS = 14, 40  # at each pick
_PICKS = 12  # at most, between two solves
_MENDINGS = 3  # of one failure in the model, which asks for only part of its reach at once
_CUSHION = 2e-3  # metres
_NOISE = 0.08, 0.8  # of the logarithm of a pick's value for money; poor value may just fit
_FREE_DROP = 0.3  # failures that any drop is charged with, so that large ones go first
_REPLANNING = 0.12  # of a task's work, for each step
_SPENDINGS = 25  # works that the rest of a budget goes into, at most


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
    """A plan's rows by the failure that each stands for."""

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
        """Those that the model foresees."""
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
                ranks, waived = self._with_cures(plan)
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
        """A step that may add failures."""
        if kind == "down":
            return self._without_works(plan)
        parents = self._task.parents
        return self._with_district(plan, parents[self.rng.integers(1, len(parents))])

    def _counted(self, ranks: Ints, every: bool = False, spend: bool = True) -> Plan:
        """Count a design's failures, and keep it if it is good. Then every case is solved."""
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

    def _with_cures(self, plan: Plan) -> tuple[Ints, dict[int, Failing]]:
        """With the works that mend most for the money; and the failures that are then left."""
        rng, model, failures = (
            self.rng,
            plan.model,
            _Failures(self.modeller.problem.cases, self._waivers.failing, plan),
        )
        ranks, left = plan.ranks, failures.under(plan.ranks)
        passed_over: list[Point] = []
        for _ in range(_PICKS):
            best, spent = (0.0, ranks, left), self._plans.price(ranks)
            for own in rng.permutation(np.flatnonzero(left))[:_TRIED_CURES].tolist():
                rows, trial = ~left[failures.of_row] | (failures.of_row == own), ranks
                for _ in range(_MENDINGS):
                    trial = model.repaired(trial, self._plans.cost, _CUSHION, self.effort, rows)
                    if not (after := failures.under(trial) & left)[own]:
                        break
                doubt, after[own] = 1 + 3 * after[own], False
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

    def _count_promising(self, foreseen: list[Point]) -> None:
        """A cure of poor value is still on the curve, if nothing as cheap mends as much."""
        for cost, value, ranks in sorted(foreseen, key=lambda own: own.cost):
            if ranks is not None and cost <= self._budget and self._archive.takes(cost, value):
                self._counted(ranks, spend=False)
                return

    def _still_waived(self, model: PlanModel, rows: Bools) -> dict[int, Failing]:
        """Today's failures, less those with a row that is not among these."""
        waived = {}
        for case, own in self._waivers.failing.items():
            mine, items = model.case == case, own.items.copy()
            mended = model.item[mine & ~rows]
            items[mended[(mended >= 0) & (mended < len(items))]] = False
            tanks = own.tanks and bool((model.item[mine & rows] < 0).any())
            if rows[mine].any() or not (self.modeller.problem.cases[case].in_sweep and mine.any()):
                waived[case] = Failing(items, tanks, own.count)
        return waived

    def _without_works(self, plan: Plan) -> Ints:
        """Less those that mend least for the money: a project, a work, or a size."""
        rng, failures, ranks = (
            self.rng,
            _Failures(self.modeller.problem.cases, self._waivers.failing, plan),
            plan.ranks,
        )
        cheapest = self._plans.cost.argmin(axis=1)
        for _ in range(_PICKS):
            works = self._plans.works(plan._replace(ranks=ranks))
            singles = rng.permutation(np.flatnonzero(works))[:_TRIED_DROPS, None]
            changes = [
                (own, cheapest[own]) for own in (*self._plans.sizing.districts(works, 0), *singles)
            ]
            changes += [(own, np.maximum(ranks[own] - 1, 0)) for own in singles]
            now, price, best = (
                failures.weight @ failures.under(ranks),
                self._plans.price(ranks),
                (0.0, ranks),
            )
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
        """With a district or two as another design has them."""
        mate, ranks = self._plans.ranks_of(options), plan.ranks.copy()
        districts = self._plans.sizing.districts(mate != ranks, int(self.rng.integers(2)))
        for own in self.rng.permutation(len(districts))[: self.rng.integers(1, 3)].tolist():
            ranks[districts[own]] = mate[districts[own]]
        return ranks

    def _cheapest(self, earlier: Plan, ranks: Ints, waived: dict[int, Failing]) -> Ints:
        """From these ranks, a design that fails only where that is waived."""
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
        """With the works that lessen the breach most, as far as the budget goes."""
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
