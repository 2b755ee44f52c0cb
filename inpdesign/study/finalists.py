"""Decides which of a search's designs get a full check as a written file, and in which order.

A design that passed in the search can fail as a file: the search leaves out some cases, and the two
engines can differ. A full check can take minutes, so a design must first pass the *doubtful* cases:
those in which the engines differ, and those that an earlier design has failed.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from inpdesign.assets.design import Design
from inpdesign.costs.total import is_within
from inpdesign.engine.run import Detail
from inpdesign.report.findings import Findings
from inpdesign.search.allowance import Allowance
from inpdesign.search.candidates import Candidate
from inpdesign.search.search_problem import SearchProblem
from inpdesign.simulation.simulator import Simulator
from inpdesign.study.clock import neighbour_seconds
from inpdesign.verdict.case_result import CaseResult
from inpdesign.verdict.engine_result import EngineResult

_FEW_CASES = 24  # up to this many cases are quick enough to solve for each design
_DOUBTFUL_AT_FIRST = _FEW_CASES // 2  # this leaves room for the cases that designs fail
# If the next best design costs more than this times as much, a design's neighbours are tried first.
_LARGE_COST_RATIO = 1.02
_MOST_NEIGHBOURS = 16


class Finalists:
    """Yields one design to check at a time. Report each check with `record_check`, before the next.

    Args:
        candidates: the designs of the search, the cheapest first.
        time_limit: of the whole run.
    """

    def __init__(
        self,
        search: SearchProblem,
        candidates: list[Candidate],
        allowance: Allowance,
        budget: float | None,
        time_limit: float | None,
    ) -> None:
        self._search, self._problem, before = search, search.full, search.before
        self._candidates, self._allowance = candidates, allowance
        self._budget, self._time_limit = budget, time_limit
        is_worth_testing = len(self._problem.cases) > _FEW_CASES and len(candidates) > 1
        differences = before.differences[:_DOUBTFUL_AT_FIRST] if is_worth_testing else []
        self._doubtful = {difference.case for difference in differences}
        self._sensitive = {result.name for result in before.cases if result.is_sensitive}
        # A design need not converge in a case in which the network of today does not.
        is_as_today = (
            self._problem.decisions.rehabilitates and not self._problem.origin.spec.decides_supply
        )
        results = before.cases if is_as_today else []
        self._excused = {result.name for result in results if result.unconverged}
        self._is_search_misled = False  # its designs break a slow case that it has left out

    def record_check(self, findings: Findings) -> bool:
        """Learn from the full check of a design, and return whether it passes every case."""
        results = (findings.at_constant or findings.after).cases
        failing = {result.name for result in results if not self._is_accepted(result)}
        self._doubtful |= failing
        self._is_search_misled = self._allowance.has_only_time_limit and any(
            result.is_slow and self._search.leaves_out(result.case) and not result.within_limits
            for result in findings.after.cases
        )
        return not failing

    def __iter__(self) -> Iterator[Candidate]:
        has_tried_neighbours = False
        for place, finalist in enumerate(self._candidates):
            if self._deserves_full_check(finalist.design):
                yield finalist
            next_cost = self._next_cost(place)
            if not has_tried_neighbours and self._should_try_neighbours(finalist, next_cost):
                has_tried_neighbours = True
                neighbours = self._neighbours(finalist, next_cost)
                passing = (each for each in neighbours if self._passes_doubtful(each.design))
                yield from itertools.islice(passing, 1)
            is_late = self._may_fail_by_chance and self._allowance.seconds_left() < 0
            if self._is_search_misled or is_late:
                # Each further try would take long, so only a design that has passed before is left.
                if (design := self._search.last_to_pass_slow_cases) is not None:
                    yield Candidate(0.0, float(self._problem.costs.price(design)), design)
                return

    @property
    def _may_fail_by_chance(self) -> bool:
        """Whether a doubtful case is sensitive, so that any design has about the same chance."""
        return bool(self._doubtful & self._sensitive)

    def _next_cost(self, place: int) -> float:
        """Return the cost of the next finalist; inf if none is a better hope than a neighbour."""
        later = [] if self._may_fail_by_chance else self._candidates[place + 1 :]
        return min((candidate.cost for candidate in later), default=np.inf)

    def _should_try_neighbours(self, finalist: Candidate, next_cost: float) -> bool:
        is_almost_right = 0 < len(self._doubtful) <= _FEW_CASES and not finalist.breach
        return (
            is_almost_right
            and not self._is_search_misled
            and next_cost > _LARGE_COST_RATIO * finalist.cost
        )

    def _is_accepted(self, result: CaseResult | EngineResult) -> bool:
        return result.within_limits if result.case.name in self._excused else result.holds

    def _deserves_full_check(self, design: Design) -> bool:
        """Test the doubtful cases, unless that is as much work as the full check."""
        return len(self._doubtful) in (0, len(self._problem.cases)) or self._passes_doubtful(design)

    def _passes_doubtful(self, design: Design) -> bool:
        """Return whether a written design passes the doubtful cases; stop at the first failure.

        The second engine goes first, as the search has mostly used the first.
        """
        few = self._problem.with_cases(self._doubtful)
        simulator = Simulator(few, few.write(design), few.model.roughness_scale)
        cases = (case for case in few.second_cases + few.cases if case.exists_in(simulator.layout))
        return all(self._is_accepted(EngineResult(simulator.solve(c, Detail.ALL))) for c in cases)

    def _neighbours(self, finalist: Candidate, below: float) -> Iterator[Candidate]:
        """Yield the designs with one larger option, and that cost less than `below`.

        The smallest step and the cheapest come first. Where a head depends on the solver's number
        of trials, any small change may settle it.
        """
        options, allowance = self._search.options, self._allowance
        decisions, design = options.decisions, options.in_search(finalist.design)
        every = np.arange(len(decisions))
        whole = True if design.share is None else design.share == 0
        works = np.flatnonzero(decisions.is_work[every, design.options] & whole).tolist()
        changes = sorted(
            (option - now, extra, work, option)
            for work, now in zip(works, design.options[works].tolist(), strict=True)
            for option in range(now + 1, decisions.counts[work])
            if (extra := float(decisions.cost[work, option] - decisions.cost[work, now])) > 0
        )
        until = allowance.elapsed + neighbour_seconds(
            self._problem, self._search.before, self._time_limit, is_last_chance=below == np.inf
        )
        for _, extra, work, option in changes[:_MOST_NEIGHBOURS]:
            if allowance.elapsed > until and allowance.seconds_left() < 0:
                return
            neighbour = options.in_problem(design.with_option(work, option))
            is_affordable = is_within(self._problem.costs.price(neighbour), self._budget)
            if is_affordable and finalist.cost + extra < below:
                yield Candidate(0.0, finalist.cost + extra, neighbour)
