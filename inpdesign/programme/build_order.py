"""The order in which to build projects, so that the money spent fixes the most failures.

The order is greedy. Projects that join new junctions come first, the cheapest first. After them,
each project is chosen by its *rate*, the failures that it fixes per unit of cost:

1. List the candidates: each project that is not built yet, and each group of projects that one
   case needs together. A project of such a group may fix nothing alone.
2. Estimate the highest rate that each candidate could have, from `Needs` and with no solving.
3. Solve the candidates from the highest estimate down, until no estimate beats the best rate.
4. Of the best candidate, build the project with the highest *rough rate*. That rate shares the
   tests' extra failures among the projects that a case needs. It alone decides once step 3
   has had its share of the work, which is counted and not timed.
5. Solve the cases that this project affects, to count the failures that are left.
"""

from collections.abc import Iterator

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.programme.needs import Needs
from inpdesign.programme.partial_designs import PartialDesigns

_LEAST_COST = 1e-9  # replaces a cost of zero, so that every rate is finite
# Step 3 may take as much work as finding the needs did, and at least this much.
_LEAST_WORK = 2.0


class BuildOrder:
    """`too_small` counts the pipes that may not stay. Replacing one fixes one failure."""

    def __init__(
        self,
        designs: PartialDesigns,
        needs: Needs,
        costs: Floats,
        too_small: Ints,
        goes_first: Bools,
    ) -> None:
        self._designs, self._needs = designs, needs
        self._too_small, self._goes_first = too_small, goes_first
        self._costs, self._failures = np.maximum(costs, _LEAST_COST), needs.input_failures.copy()
        self._built = np.zeros(len(costs), dtype=bool)
        self._cache: dict[tuple[int, bytes], int] = {}
        self._work_left = max(designs.work, _LEAST_WORK)  # for step 3
        extra = needs.extra_failures
        credit = extra / np.maximum((extra > 0).sum(axis=1, keepdims=True), 1)
        self._rough_rates = (credit.sum(axis=0) + too_small) / self._costs

    def steps(self) -> Iterator[tuple[int, int]]:
        """Yield each project, with the failures that the cases still have once it is built."""
        built, failures = self._built, self._failures
        while not built.all():
            project = self._next_project()
            built[project] = True
            cases = self._cases_changed_by(project)
            failures[cases] = self._failures_with(cases, built)
            # A case that still fails though all that matters to it is built needs another project.
            cases = np.flatnonzero(failures > self._needs.design_failures)
            cases = cases[~(self._needs.matters[cases] & ~built).any(axis=1)]
            outcomes = self._designs.failures([(built, cases.tolist())])
            failures[cases] = [outcome.number for outcome in outcomes]
            yield project, int(failures.sum())

    def _cases_changed_by(self, project: int) -> Ints:
        """Return the cases whose failures may have changed now that this project is built."""
        needs = self._needs
        cases = np.flatnonzero(needs.matters[:, project])
        lacks_a_need = (needs.extra_failures[cases][:, ~self._built] > 0).any(axis=1)
        may_be_fixed = self._failures[cases] > lacks_a_need  # such a case keeps one failure
        return np.asarray(cases[may_be_fixed | needs.tested[cases, project]])

    def _next_project(self) -> int:
        if (due := self._goes_first & ~self._built).any():
            return int(np.where(due, self._costs, np.inf).argmin())
        rough_rates = np.where(self._built, -np.inf, self._rough_rates - 1e-15 * self._costs)
        if self._work_left <= 0:
            return int(rough_rates.argmax())
        best_rate, best_group = 0.0, ~self._built
        for estimate, group, cases in self._candidates():
            if estimate <= best_rate:
                break
            if self._work_left <= 0:  # a better candidate may be untried
                return int(rough_rates.argmax())
            work = self._designs.work
            fixed = self._failures[cases].sum() - sum(
                self._failures_with(cases, self._built | group)
            )
            self._work_left -= self._designs.work - work
            rate = (fixed + self._too_small[group].sum()) / self._costs[group].sum()
            if rate > best_rate:
                best_rate, best_group = rate, group
        return int(np.where(best_group, rough_rates, -np.inf).argmax())

    def _candidates(self) -> Iterator[tuple[float, Bools, Ints]]:
        """Yield each candidate's estimate, projects and cases to solve, the highest first."""
        needs, unbuilt = self._needs, np.flatnonzero(~self._built)
        cases = np.flatnonzero(self._failures > needs.design_failures)
        cells = np.ix_(cases, unbuilt)
        needed, matters = needs.extra_failures[cells] > 0, needs.matters[cells]
        needed_count = needed.sum(axis=1)
        groups = np.unique(needed[needed_count > 1], axis=0)
        members = groups.astype(np.float32)

        def by_candidate(table: Bools | Floats | Ints) -> Floats:
            """Sum the columns of each candidate's projects. Single projects are the first rows."""
            values = table.astype(np.float32)
            return np.vstack((values.T, members @ values.T))

        # A case keeps at least one failure if the candidate lacks a project that the case needs.
        incomplete = by_candidate(needed) < needed_count
        excess = (self._failures - needs.design_failures)[cases]
        fixable = (excess - incomplete) * (by_candidate(matters) > 0)
        too_small, cost = by_candidate(np.array([self._too_small[unbuilt], self._costs[unbuilt]])).T
        estimates = (fixable.sum(axis=1) + too_small) / cost
        for row in np.argsort(-estimates, kind="stable").tolist():
            group = np.zeros(len(self._built), dtype=bool)
            group[unbuilt[row if row < len(unbuilt) else groups[row - len(unbuilt)]]] = True
            yield float(estimates[row]), group, cases[fixable[row] > 0]

    def _failures_with(self, cases: Ints, built: Bools) -> list[int]:
        """Return each case's failures. It is solved again only if a project that matters is new."""
        keys = [(case, (built & self._needs.matters[case]).tobytes()) for case in cases.tolist()]
        new = [key for key in keys if key not in self._cache]
        outcomes = self._designs.failures([(built, [case for case, _ in new])])
        self._cache |= {key: outcome.number for key, outcome in zip(new, outcomes, strict=True)}
        return [self._cache[key] for key in keys]
