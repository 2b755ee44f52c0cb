"""Joins the models of the watched cases, to predict what a design breaks and what would fix it.

Designs are given by *rank*: the place of an option among those that `Sizing.offered` lists for its
decision, from the smallest up.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.search.auto.discrete.moves import Moves
from inpdesign.search.auto.plans.case_models import CaseModel
from inpdesign.search.effort import Effort

# A prediction may be out by this share of the effects that it adds up. A case whose slack is
# larger than that is not solved again.
_ERROR = 0.5
_SOLVED_FIRST = 3  # cases that are solved first, for each limit in doubt
_IGNORED = 1e9  # metres of slack, for a row that does not count
_MOST_OF_REACH = 0.7  # of all that a row could gain: the most that one round of repair asks for
_ROUNDS = 400  # of greedy picks, each with more works than the last


class PlanModel:
    """The rows of all watched cases. `deferred` cases wait for a solve, so they do not count."""

    def __init__(
        self, cases: dict[int, CaseModel], cost: Floats, deferred: Sequence[int] = ()
    ) -> None:
        self.cases, self.cost, self.deferred = cases, cost, deferred
        models, none = list(cases.values()), np.empty(0, dtype=np.intp)
        sizes = [len(model.slack) for model in models]
        first = np.cumsum([0, *sizes])
        self.case = np.repeat(np.array(list(cases), dtype=np.intp), sizes)
        self.item = np.concatenate([none, *(model.item for model in models)])
        self.solved_slack = np.concatenate([np.empty(0), *(model.slack for model in models)])
        self.row = np.concatenate(
            [none, *(model.row + at for model, at in zip(models, first, strict=False))]
        )
        self.decision = np.concatenate([none, *(model.decision for model in models)])
        self.effect = np.concatenate([cost[:0], *(model.effect for model in models)])

    @cached_property
    def _risk(self) -> Floats:
        return np.concatenate([self.cost[:0], *(model.risk for model in self.cases.values())])

    @cached_property
    def breach(self) -> float:
        deferred = set(self.deferred)
        return sum(model.breach for case, model in self.cases.items() if case not in deferred)

    def replaced(self, solved: dict[int, CaseModel | None], deferred: Sequence[int]) -> "PlanModel":
        cases = {case: model for case, model in (self.cases | solved).items() if model}
        return PlanModel(cases, self.cost, deferred)

    def _effect_at(self, ranks: Ints) -> Floats:
        return np.asarray(self.effect[np.arange(len(self.row)), ranks[self.decision]])

    def _per_row(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.row, values, len(self.solved_slack)), dtype=float)

    def slack(self, ranks: Ints) -> Floats:
        slack = self.solved_slack + self._per_row(self._effect_at(ranks))
        return np.where(np.isin(self.case, self.deferred), _IGNORED, slack)

    def doubtful(self, ranks: Ints) -> tuple[list[int], list[int]]:
        """Return the cases that this design may break: those to solve first, and the rest.

        Where one limit is in doubt in many cases, only the worst few are solved first.
        """
        present = self._effect_at(ranks)
        risk = self._risk[np.arange(len(self.row)), ranks[self.decision]]
        slack = self.solved_slack + self._per_row(present)
        least = self.solved_slack + self._per_row(
            np.minimum(present - _ERROR * np.abs(present), risk)
        )
        rows = np.flatnonzero(np.minimum(least, self.solved_slack) < 0)
        rows = rows[np.lexsort((slack[rows], self.item[rows]))]
        place = np.arange(len(rows)) - np.searchsorted(self.item[rows], self.item[rows])
        first = set(self.case[rows[place < _SOLVED_FIRST]].tolist())
        broken = {case for case, model in self.cases.items() if model.breach}
        return sorted(first), sorted((broken | set(self.case[rows].tolist())) - first)

    def repaired(
        self, ranks: Ints, price: Floats, cushion: float, effort: Effort, rows: Bools | None = None
    ) -> Ints:
        """Return `ranks` with works added, the best value for `price` first, until no row is short.

        A short row aims at `cushion` metres to spare. If `rows` is given, only those rows count.
        """
        ranks, slack = ranks.copy(), self.slack(ranks)
        slack = slack if rows is None else np.where(rows, slack, _IGNORED)
        slack[slack < 0] -= cushion
        # A row needs every pipe to get its last possible gain. Solve again before going so far.
        within_reach = self._per_row(self.effect.max(axis=1) - self._effect_at(ranks))
        np.maximum(slack, -_MOST_OF_REACH * within_reach, out=slack)
        weight = 1 / np.maximum(-slack, 1.0) ** 0.5
        every = np.arange(len(ranks))
        for pick in range(_ROUNDS):
            effort.check()
            useful = np.zeros(len(ranks), dtype=bool)
            useful[self.decision[slack[self.row] < 0]] = True
            entries = np.flatnonzero(useful[self.decision])
            row, decision, effect = self.row[entries], self.decision[entries], self.effect[entries]
            effect = effect - effect[np.arange(len(row)), ranks[decision], None]
            gain = np.minimum(slack[row, None] + effect, 0) - np.minimum(slack[row, None], 0)
            shape = len(ranks), len(row)
            gain = csr_array((weight[row], (decision, np.arange(len(row)))), shape=shape) @ gain
            effort.computed(effect.size)
            extra = price - price[every, ranks, None]
            value = np.where(gain > 1e-7, gain / np.maximum(extra, 1e-9 * price.max()), 0)
            if not value.any():
                break
            target, best = value.argmax(axis=1), value.max(axis=1)
            # Works that help different rows cannot make each other needless.
            helped = np.zeros(len(slack), dtype=bool)
            order = np.argsort(-best, kind="stable")[: 1 + pick // 2]
            for chosen in order[best[order] > 0].tolist():
                of_chosen = decision == chosen
                rows, change = row[of_chosen], effect[of_chosen, target[chosen]]
                helps = rows[(slack[rows] < 0) & (change > 0.02 * -slack[rows])]
                if not helped[helps].any():
                    np.add.at(slack, rows, change)
                    ranks[chosen] = target[chosen]
                helped[helps] = True
        return ranks

    def leaning_on(self, ranks: Ints, decisions: Ints) -> Bools:
        """Return the rows that are short, or would be without the works at these decisions."""
        lost = (self.effect.min(axis=1) - self._effect_at(ranks)) * np.isin(
            self.decision, decisions
        )
        return np.asarray(self.slack(ranks) + self._per_row(lost) < 0)

    def spare(self, ranks: Ints, cheapest: Ints) -> Bools:
        """Return, per decision, whether the model predicts that no row needs its work."""
        lost = self._effect_at(cheapest) - self._effect_at(ranks)
        needed = self.slack(ranks)[self.row] + (1 - _ERROR / 2) * lost < 0
        return np.asarray(np.bincount(self.decision, needed, len(ranks)) == 0)

    def bearing_on(self, ranks: Ints, rows: Bools) -> Floats:
        """Return, per decision, how much a change can affect these rows per unit of its cost."""
        entries = np.flatnonzero(rows[self.row])
        decision, effect = self.decision[entries], self.effect[entries]
        effect = effect - effect[np.arange(len(entries)), ranks[decision], None]
        extra = np.abs(self.cost[decision] - self.cost[decision, ranks[decision], None])
        value = np.minimum(np.abs(effect), 30) / np.maximum(extra, 1e-9 * self.cost.max())
        value = value.max(axis=1)
        # Values are scaled row by row, so that sensitive rows do not crowd out the others.
        typical = np.bincount(self.row[entries], value**0.5, len(rows)) ** 2
        total = np.bincount(decision, value / (typical[self.row[entries]] + 1e-300), len(ranks))
        return np.asarray(total, dtype=float)

    def moves(self, ranks: Ints, decisions: Ints, offered: Bools, upset: Floats) -> Moves:
        """Return the moves of these sorted decisions to `offered` ranks, with the rows at risk."""
        column = np.full(len(ranks), -1)
        column[decisions] = np.arange(len(decisions))
        entries = np.flatnonzero(column[self.decision] >= 0)
        decision, effect = self.decision[entries], self.effect[entries]
        effect = effect - effect[np.arange(len(entries)), ranks[decision], None]
        slack, row = self.slack(ranks), self.row[entries]
        at_risk = slack + np.bincount(row, effect.min(axis=1), len(slack)) < 0
        place, kept = np.cumsum(at_risk) - 1, at_risk[row]
        dense = np.zeros((at_risk.sum(), len(decisions), effect.shape[1]))
        np.add.at(dense, (place[row[kept]], column[decision[kept]]), effect[kept])
        offered = offered[decisions] & (np.arange(effect.shape[1]) != ranks[decisions, None])
        position, rank = np.nonzero(offered)
        decision, slack = decisions[position], slack[at_risk]
        far = 300 + 3 * np.abs(slack)[:, None]
        cost = self.cost[decision, rank] - self.cost[decision, ranks[decision]]
        effect = np.clip(dense[:, position, rank], -far, far)
        return Moves(decision, rank, cost, effect, slack, upset[decision])
