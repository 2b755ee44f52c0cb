"""Looks for alternatives to a feasible design.

Each *attempt* forbids some works of a design, and searches again from that design. Equipment
cannot be forbidden, so attempts for it start anew with another seed.
"""

import contextlib
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from inpdesign.arrays import Bools
from inpdesign.assets.design import Design
from inpdesign.costs.total import is_within
from inpdesign.parallel.sweeper import SweepInterrupted
from inpdesign.report.descriptions import described
from inpdesign.search.allowance import Allowance, Status
from inpdesign.search.allowed_options import SearchOptions
from inpdesign.search.candidates import BestDesigns
from inpdesign.search.methods import Options
from inpdesign.search.routes import bans, differ, route_of
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.stages.least_cost import search_problem, without_needless_changes
from inpdesign.search.stages.resilience import meeting_all_limits
from inpdesign.search.stages.result import StageResult
from inpdesign.study import run
from inpdesign.study.result import Result
from inpdesign.study.verification import Verification

_ATTEMPTS_EACH = 6  # the most for each alternative that is wanted
# An attempt that starts from a good design soon shows what it can reach. It is given up if, after
# this share of its allowance, it exceeds the best cost by twice `within`: by 20% if 10% is allowed.
_PATIENCE = 0.25


class _Attempt(NamedTuple):
    start: Design | None = None  # None to start anew
    banned: Bools | None = None


class Attempts:
    """What the attempts use is added to the usage of the `allowance`."""

    def __init__(self, first: Result, options: Options, allowance: Allowance) -> None:
        self._problem, self._before = first._findings.problem, first._findings.before
        self._options, self._allowance = options, allowance
        self._cheapest = SearchOptions(self._problem, self._before, allowance.pool).cheapest
        self._results, self._waiting = [first], deque[_Attempt]()
        self._starts_anew = any(work.item.price for work in first._findings.equipment)
        self._plan_attempts(first._findings.design, None)

    def _plan_attempts(self, design: Design, banned: Bools | None) -> None:
        """Earlier bans stay in force, or the search would return to an earlier design."""
        for ban in bans(self._problem, design, self._cheapest):
            self._waiting.append(_Attempt(design, ban if banned is None else ban | banned))

    def run(self) -> list[Result]:
        """Return the first design and its alternatives, the cheapest first."""
        wanted = self._options.alternatives
        with contextlib.suppress(SweepInterrupted):
            for number in range(1, _ATTEMPTS_EACH * wanted + 1):
                is_anew = self._starts_anew and (number % 2 or not self._waiting)
                allowance = self._next_allowance(1 + wanted - len(self._results))
                if not (allowance and (is_anew or self._waiting)):
                    break
                attempt = _Attempt() if is_anew else self._waiting.popleft()
                self._make(attempt, self._options.seed + number, allowance)
        return self._results

    def _next_allowance(self, missing: int) -> Allowance | None:
        """Return the allowance of the next attempt, which leaves room for one that fails."""
        whole, share = self._allowance, 1 / (missing + 1)
        evaluations, seconds = share * whole.evaluations_left, share * whole.seconds_left()
        if not missing or seconds <= 0 or evaluations < 1 or whole.stop_request.is_set():
            return None
        return Allowance(
            whole.max_evaluations and int(evaluations),
            whole.seconds and seconds,
            whole.pool,
            stop_request=whole.stop_request,
            watch=self._watch,
        )

    def _watch(self, status: Status) -> None:
        """Report the progress of the whole run. The checkpoint keeps the best design."""
        whole, best = self._allowance, self._results[0]
        done = whole.progress() if whole.seconds or whole.max_evaluations else None
        evaluations = whole.usage.evaluations + status.evaluations
        designs = [best._findings.design]
        whole.watch(Status(whole.elapsed, evaluations, best.cost, done, lambda: designs))

    def _most_cost(self, leeway: float = 1.0) -> float:
        return self._results[0].total_cost * (1 + leeway * self._options.within)

    def _alike(self, design: Design) -> list[Result]:
        """Return the results so far whose route does not differ from this design's."""
        problem, cheapest = self._problem, self._cheapest
        route = route_of(problem, design, cheapest)
        routes = (route_of(problem, known._findings.design, cheapest) for known in self._results)
        return [
            r for r, other in zip(self._results, routes, strict=True) if not differ(route, other)
        ]

    def _is_wanted(self, design: Design, cost: float) -> bool:
        """Return whether a design is cheap enough, and the cheapest on its route."""
        is_cheapest = not any(is_within(known.total_cost, cost) for known in self._alike(design))
        return is_cheapest and is_within(cost, self._most_cost())

    def _make(self, attempt: _Attempt, seed: int, allowance: Allowance) -> None:
        def is_hopeless(record: BestDesigns) -> bool:
            best = record.best
            is_near = best and not best.breach and best.cost <= self._most_cost(leeway=2)
            return attempt.start is not None and not is_near and allowance.progress() > _PATIENCE

        options = replace(self._options, seed=seed)
        problem, before = self._problem, self._before
        search = search_problem(problem, before, allowance, options, banned=attempt.banned)
        stage = meeting_all_limits(search, attempt.start, allowance.until(is_hopeless), options)
        self._allowance.count(allowance.usage.evaluations, allowance.usage.simulations)
        if stage.best.breach or not is_within(stage.best.cost, self._most_cost()):
            return
        self._plan_attempts(stage.best.design, attempt.banned)
        if self._is_wanted(stage.best.design, stage.best.cost):
            self._keep_if_verified(search, stage, allowance, seed)

    def _keep_if_verified(
        self, search: SearchProblem, stage: StageResult, allowance: Allowance, seed: int
    ) -> None:
        stage, pool = without_needless_changes(search, stage, allowance), allowance.pool
        findings = Verification(search, allowance, time_limit=allowance.seconds).of(stage)
        is_valid = findings.feasible and is_within(findings.cost, self._options.budget)
        if not (is_valid and self._is_wanted(findings.design, findings.total_cost)):
            return
        findings = run.with_projects(run.with_advice(findings, lambda: True), pool)
        findings = run.with_fire_flows(findings, pool)
        findings = replace(findings, built=replace(findings.built, document=described(findings)))
        outdone = self._alike(findings.design)
        self._results = [known for known in self._results if known not in outdone]
        self._results.append(run.result_of(findings, self._options.method, seed, stage.reason, []))
        self._results.sort(key=lambda design: design.total_cost)
        self._results = [d for d in self._results if is_within(d.total_cost, self._most_cost())]
