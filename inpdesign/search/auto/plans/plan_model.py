"""The models of all binding cases as one: what a design would break, and what would mend it."""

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
_SPEAKERS = 3  # cases that are solved first, for each limit in doubt
_UNWATCHED = 1e9  # metres of slack
_MOST_OF_REACH = 0.7  # of all that a row could gain: the most that one round of mending asks for
_ROUNDS = 400  # of greedy picks, each with more works than the last


class PlanModel:
    """Designs are given by rank: each decision's place among its offered options.

    The `deferred` cases are in doubt but have not been solved again, so their rows do not count.
    """

    def __init__(
        self, cases: dict[int, CaseModel], cost: Floats, deferred: Sequence[int] = ()
    ) -> None:
        self.cases, self.cost, self.deferred = cases, cost, deferred
        models, none = list(cases.values()), np.empty(0, dtype=np.intp)
        sizes = [len(own.slack) for own in models]
        first = np.cumsum([0, *sizes])
        self.case = np.repeat(np.array(list(cases), dtype=np.intp), sizes)
        self.item = np.concatenate([none, *(own.item for own in models)])
        self.solved_slack = np.concatenate([np.empty(0), *(own.slack for own in models)])
        self.row = np.concatenate(
            [none, *(own.row + at for own, at in zip(models, first, strict=False))]
        )
        self.decision = np.concatenate([none, *(own.decision for own in models)])
        self.effect = np.concatenate([cost[:0], *(own.effect for own in models)])

    @cached_property
    def _risk(self) -> Floats:
        return np.concatenate([self.cost[:0], *(own.risk for own in self.cases.values())])

    @cached_property
    def breach(self) -> float:
        deferred = set(self.deferred)
        return sum(own.breach for case, own in self.cases.items() if case not in deferred)

    def replaced(self, solved: dict[int, CaseModel | None], deferred: Sequence[int]) -> "PlanModel":
        cases = {case: own for case, own in (self.cases | solved).items() if own}
        return PlanModel(cases, self.cost, deferred)

    def _present(self, ranks: Ints) -> Floats:
        return np.asarray(self.effect[np.arange(len(self.row)), ranks[self.decision]])

    def _per_row(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.row, values, len(self.solved_slack)), dtype=float)

    def slack(self, ranks: Ints) -> Floats:
        slack = self.solved_slack + self._per_row(self._present(ranks))
        return np.where(np.isin(self.case, self.deferred), _UNWATCHED, slack)

    def doubtful(self, ranks: Ints) -> tuple[list[int], list[int]]:
        """The cases that this design may break: those to solve first, and the rest.

        Where one limit is in doubt in many cases, the worst few speak for the others.
        """
        present = self._present(ranks)
        risk = self._risk[np.arange(len(self.row)), ranks[self.decision]]
        slack = self.solved_slack + self._per_row(present)
        least = self.solved_slack + self._per_row(
            np.minimum(present - _ERROR * np.abs(present), risk)
        )
        rows = np.flatnonzero(np.minimum(least, self.solved_slack) < 0)
        rows = rows[np.lexsort((slack[rows], self.item[rows]))]
        place = np.arange(len(rows)) - np.searchsorted(self.item[rows], self.item[rows])
        first = set(self.case[rows[place < _SPEAKERS]].tolist())
        broken = {case for case, own in self.cases.items() if own.breach}
        return sorted(first), sorted((broken | set(self.case[rows].tolist())) - first)

    def repaired(
        self, ranks: Ints, price: Floats, cushion: float, effort: Effort, rows: Bools | None = None
    ) -> Ints:
        """Greedily add the works that mend most for their `price`, until no row is short.

        Rows that are short are mended by `cushion` metres more. With `rows`, only those count.
        """
        ranks, slack = ranks.copy(), self.slack(ranks)
        slack = slack if rows is None else np.where(rows, slack, _UNWATCHED)
        slack[slack < 0] -= cushion
        # The last of what a row could gain takes every pipe there is: solve again before that.
        within_reach = self._per_row(self.effect.max(axis=1) - self._present(ranks))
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
            for own in order[best[order] > 0].tolist():
                mine = decision == own
                rows, change = row[mine], effect[mine, target[own]]
                helps = rows[(slack[rows] < 0) & (change > 0.02 * -slack[rows])]
                if not helped[helps].any():
                    np.add.at(slack, rows, change)
                    ranks[own] = target[own]
                helped[helps] = True
        return ranks

    def leaning_on(self, ranks: Ints, decisions: Ints) -> Bools:
        """The rows that are short, or would be without the works at these decisions."""
        lost = (self.effect.min(axis=1) - self._present(ranks)) * np.isin(self.decision, decisions)
        return np.asarray(self.slack(ranks) + self._per_row(lost) < 0)

    def spare(self, ranks: Ints, cheapest: Ints) -> Bools:
        """Per decision: no row seems to need its work, as far as a prediction can tell."""
        lost = self._present(cheapest) - self._present(ranks)
        needed = self.slack(ranks)[self.row] + (1 - _ERROR / 2) * lost < 0
        return np.asarray(np.bincount(self.decision, needed, len(ranks)) == 0)

    def bearing_on(self, ranks: Ints, rows: Bools) -> Floats:
        """Per decision: the most that a change does to these rows for each unit of its cost."""
        entries = np.flatnonzero(rows[self.row])
        decision, effect = self.decision[entries], self.effect[entries]
        effect = effect - effect[np.arange(len(entries)), ranks[decision], None]
        extra = np.abs(self.cost[decision] - self.cost[decision, ranks[decision], None])
        # Each row counts by its own best buy, so that steep rows do not crowd out the others.
        value = (np.minimum(np.abs(effect), 30) / np.maximum(extra, 1e-9 * self.cost.max())).max(
            axis=1
        )
        typical = np.bincount(self.row[entries], value**0.5, len(rows)) ** 2
        total = np.bincount(decision, value / (typical[self.row[entries]] + 1e-300), len(ranks))
        return np.asarray(total, dtype=float)

    def moves(self, ranks: Ints, decisions: Ints, offered: Bools, upset: Floats) -> Moves:
        """The `offered` ranks of these sorted decisions, and the rows that they could break."""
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
        own, rank = np.nonzero(offered)
        decision, slack = decisions[own], slack[at_risk]
        far = 300 + 3 * np.abs(slack)[:, None]
        cost = self.cost[decision, rank] - self.cost[decision, ranks[decision]]
        effect = np.clip(dense[:, own, rank], -far, far)
        return Moves(decision, rank, cost, effect, slack, upset[decision])
