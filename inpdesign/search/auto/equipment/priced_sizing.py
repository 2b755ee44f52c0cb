"""Sizes the pipes of an existing network when a broken limit has a price, and is not forbidden.

A junction beside a tank may lack a metre that no pipe can give, but a higher trigger level can. So
the pipes must fix only what they can fix for less than the price, and leave the rest to the chain.
"""

import numpy as np
from scipy.sparse import csr_array

from inpdesign.arrays import Floats, Ints
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.sizing import Sizing
from inpdesign.search.auto.plans.case_models import CaseJudge, CaseModeller
from inpdesign.search.auto.plans.plan_model import PlanModel
from inpdesign.search.auto.plans.reinforcement import Plan, Reinforcer
from inpdesign.search.effort import Effort
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import Measurement

_ROUNDS = 8  # of predicting changes and solving them
_FIRST_CHANGES = 24  # in one round; their effects do not add up, so a failed round makes fewer
_IN_PART = 0.5  # the share of the sizings that keep their changes in only half the districts
_ALLOWED_ERROR = 2e-3  # metres more that a limit may be broken, if it is left broken


class _Waiver(CaseJudge):
    """Notes each case's shortfall, and from `waive` on accepts as much of it as there is then."""

    def __init__(self, most_short: float) -> None:
        self._most_short = most_short
        self._short: dict[int, Floats] = {}
        self._waived: dict[int, Floats] = {}

    def judged(self, case: int, measured: Measurement, slack: Floats) -> tuple[Floats, float]:
        if measured.run.failure:
            self._short[case] = np.full(slack.shape[1], self._most_short)
            return slack, measured.breach
        slack = slack + self._waived.get(case, 0.0)
        self._short[case] = np.maximum(-slack.min(axis=0), 0)
        return slack, float(self._short[case].sum())

    @property
    def shortfall(self) -> float:
        """The sum of each limit's worst shortfall in the last solves, in metres."""
        worst = np.max(list(self._short.values()), axis=0)
        return float(np.minimum(worst, self._most_short).sum())

    def waive(self) -> None:
        self._waived = {
            case: short + _ALLOWED_ERROR * (short > 0) for case, short in self._short.items()
        }


class PricedSizing:
    """`per_metre` is the price of a metre by which one limit is broken, in its worst case."""

    def __init__(
        self, problem: Problem, per_metre: float, rng: np.random.Generator, effort: Effort
    ) -> None:
        self._per_metre, self._effort = per_metre, effort
        self._waiver = _Waiver(problem.criteria.typical_pressure)
        modeller = CaseModeller(Observer(Evaluator(problem), Sizing(problem)), self._waiver)
        self._reinforcer = Reinforcer(modeller, {}, rng, effort)
        self._cases = list(range(len(problem.cases)))

    def improved(self, options: Ints, work: float) -> Ints:
        """Return options with the works that pay. Spend `work` on making those cheaper."""
        reinforcer = self._reinforcer
        plan = self._descended(reinforcer.ranks_of(options))
        self._waiver.waive()
        if work and (plan := self._solved(plan.ranks)).holds:
            reinforcer.next_check = np.inf  # the chain checks the result
            plan = reinforcer.improved(plan, self._effort.work + work)
        sized = reinforcer.options_of(plan.ranks)
        # The moments miss some effects, and one bad change would make the chain reject them all.
        districts = reinforcer.sizing.districts(sized != options, 1)
        if len(districts) > 1 and reinforcer.rng.random() < _IN_PART:
            for at in reinforcer.rng.permutation(len(districts))[: (len(districts) + 1) // 2]:
                sized[districts[at]] = options[districts[at]]
        return sized

    def _solved(self, ranks: Ints) -> Plan:
        reinforcer = self._reinforcer
        return reinforcer.solved(ranks, PlanModel({}, reinforcer.cost), self._cases)

    def _descended(self, ranks: Ints) -> Plan:
        plan, changes, is_last_solved = self._solved(ranks), _FIRST_CHANGES, True
        shortfall = self._waiver.shortfall
        for _ in range(_ROUNDS):
            ranks = self._with_best_changes(plan, shortfall, changes)
            if not (made := int((ranks != plan.ranks).sum())):
                break
            trial = self._solved(ranks)
            gained = self._per_metre * (shortfall - self._waiver.shortfall)
            if is_last_solved := trial.cost - plan.cost < gained:
                plan, shortfall = trial, self._waiver.shortfall
            else:
                changes = made // 2
        return plan if is_last_solved else self._solved(plan.ranks)

    def _with_best_changes(self, plan: Plan, shortfall: float, most: int) -> Ints:
        """Make changes that the model predicts to pay, the best value for money first."""
        model, cost, ranks = plan.model, self._reinforcer.cost, plan.ranks.copy()
        slack, entries = model.slack(ranks), np.arange(len(model.row))
        # The rows are only the worst junctions, and repeat in several cases.
        of_rows = np.maximum(-slack, 0).sum()
        weight = self._per_metre * (np.clip(shortfall / of_rows, 0.2, 10) if of_rows else 1.0)
        shape = len(ranks), len(entries)
        by_decision = csr_array((np.ones(len(entries)), (model.decision, entries)), shape=shape)
        for _ in range(most):
            self._effort.computed(3 * model.effect.size)
            effect = model.effect - model.effect[entries, ranks[model.decision], None]
            before = slack[model.row, None]
            gain = by_decision @ (np.minimum(before + effect, 0) - np.minimum(before, 0))
            extra = cost - cost[np.arange(len(ranks)), ranks, None]
            profit = np.where(self._reinforcer.exists, weight * gain - extra, 0)
            value = profit / (np.abs(extra) + 1e-9 * cost.max())
            decision, rank = np.unravel_index(value.argmax(), value.shape)
            if profit[decision, rank] <= 0:
                break
            changed = model.decision == decision
            np.add.at(slack, model.row[changed], effect[changed, rank])
            ranks[decision] = rank
        return ranks
