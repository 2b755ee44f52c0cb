"""The order of projects that mends most for the money."""

from collections.abc import Iterator

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.programme.needs import Needs
from inpdesign.programme.partial_designs import PartialDesigns

_FREE = 1e-9  # stands for a cost of nothing


class BuildOrder:
    """Each step takes the project that mends most failures for its cost.

    Where a case needs several, none of which mends it alone, they are weighed together.
    `ruled` is what each project mends that takes no solving. The `first` projects come before
    all others.
    """

    def __init__(
        self,
        designs: PartialDesigns,
        needs: Needs,
        today: Ints,
        costs: Floats,
        ruled: Ints,
        first: Bools,
    ) -> None:
        self._first = first
        self._designs, self._needs, self._ruled = designs, needs, ruled
        self._costs, self._now = np.maximum(costs, _FREE), today.copy()
        self._built = np.zeros(len(costs), dtype=bool)
        self._known: dict[tuple[int, bytes], int] = {}
        # The running totals take about as long as the needs did.
        self._until = 1 - 0.9 * designs.spent
        credit = needs.added / np.maximum((needs.added > 0).sum(axis=1, keepdims=True), 1)
        self._guess = (credit.sum(axis=0) + ruled) / self._costs

    def steps(self) -> Iterator[tuple[int, int]]:
        """Each project, with the failures that the cases still have once it is built."""
        solved, built, now = self._needs.solved, self._built, self._now
        while not built.all():
            project = self._next()
            built[project] = True
            # Some cases wait for projects that there was no time to try them with.
            waiting = (now > self._needs.whole) & ~(solved & ~built).any(axis=1)
            cases = np.flatnonzero(solved[:, project] | (waiting & (self._designs.spent < 1)))
            began = self._designs.spent
            outcomes = self._designs.failures([(case, built) for case in cases.tolist()])
            self._until += self._designs.spent - began
            now[cases] = [own.number for own in outcomes]
            yield project, int(now.sum())

    def _next(self) -> int:
        if (due := self._first & ~self._built).any():
            return int(np.where(due, self._costs, np.inf).argmin())
        guess = np.where(self._built, -np.inf, self._guess - 1e-15 * self._costs)
        best, chosen = 0.0, ~self._built
        for hope, bundle, cases in self._candidates():
            if hope <= best:
                break
            if self._designs.spent > self._until:  # with better ones perhaps untried
                return int(guess.argmax())
            mended = self._now[cases].sum() - self._failures(cases, self._built | bundle)
            if (rate := (mended + self._ruled[bundle].sum()) / self._costs[bundle].sum()) > best:
                best, chosen = rate, bundle
        return int(np.where(chosen, guess, -np.inf).argmax())

    def _candidates(self) -> Iterator[tuple[float, Bools, Ints]]:
        """The most that a set of projects might mend for its cost, the set, and in which cases.

        The most hopeful come first, so that most sets are never solved.
        """
        needs, rest = self._needs, np.flatnonzero(~self._built)
        cases = np.flatnonzero(self._now > needs.whole)
        missing, solved = (own[np.ix_(cases, rest)] for own in (needs.added > 0, needs.solved))
        count = missing.sum(axis=1)
        sets = np.unique(missing[count > 1], axis=0)
        weights = sets.astype(np.float32)

        def by_candidate(table: Bools | Floats | Ints) -> Floats:
            values = table.astype(np.float32)
            return np.vstack((values.T, weights @ values.T))

        lacking = by_candidate(missing) < count
        mendable = ((self._now - needs.whole)[cases] - lacking) * (by_candidate(solved) > 0)
        ruled, cost = by_candidate(np.array([self._ruled[rest], self._costs[rest]])).T
        hopes = (mendable.sum(axis=1) + ruled) / cost
        for place in np.argsort(-hopes, kind="stable").tolist():
            bundle = np.zeros(len(self._built), dtype=bool)
            bundle[rest[place] if place < len(rest) else rest[sets[place - len(rest)]]] = True
            yield float(hopes[place]), bundle, cases[mendable[place] > 0]

    def _failures(self, cases: Ints, built: Bools) -> int:
        """A case is solved again only if a project that matters to it has changed."""
        keys = [(case, (built & self._needs.solved[case]).tobytes()) for case in cases.tolist()]
        new = [key for key in keys if key not in self._known]
        outcomes = self._designs.failures([(case, built) for case, _ in new])
        self._known |= {key: own.number for key, own in zip(new, outcomes, strict=True)}
        return sum(self._known[key] for key in keys)
