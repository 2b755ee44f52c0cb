"""A search that also gives alternatives: verified designs near the best cost, on other routes.

The usual search gets a share of the limits. Then each *attempt* forbids some of its works, and
searches again. Equipment cannot be forbidden, so attempts for it start anew with another seed.
"""

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from threading import Event
from typing import Any

from inpdesign.arrays import Bools
from inpdesign.costs.total import is_within
from inpdesign.errors import counted
from inpdesign.parallel.interrupt import stop_requests
from inpdesign.parallel.pool import WorkerPool
from inpdesign.parallel.sweeper import SweepInterrupted
from inpdesign.problem.problem import Problem
from inpdesign.report import wording
from inpdesign.report.descriptions import described
from inpdesign.search.allowance import Allowance, Status
from inpdesign.search.allowed_options import SearchOptions
from inpdesign.search.candidates import BestDesigns
from inpdesign.search.methods import Options
from inpdesign.search.routes import Route, bans, differ, route_of
from inpdesign.search.stages.least_cost import search_problem, without_needless_changes
from inpdesign.search.stages.resilience import meeting_all_limits
from inpdesign.study import run
from inpdesign.study.clock import Clock
from inpdesign.study.comparison import DIFFERENCES, Comparison
from inpdesign.study.result import Result
from inpdesign.study.verification import Verification

PAGE = "alternatives.html"
_FIRST_SHARE = 0.4  # of the limits, for the usual search
_ATTEMPTS_EACH = 6  # the most for each alternative that is wanted
# An attempt that starts from a good design soon shows what it can reach. It is given up if, after
# this share of its allowance, it is still twice as far above the best cost as is allowed.
_PATIENCE = 0.3


def alternative_files(count: int) -> list[str]:
    return [f"alternative-{number}.inp" for number in range(1, count + 1)]


@dataclass(frozen=True, repr=False, eq=False)
class _WithAlternatives(Result):
    _others: list[Result]

    @property
    def alternatives(self) -> list[Result]:
        return list(self._others)

    @property
    def _named(self) -> dict[str, Result]:
        return dict(zip(alternative_files(len(self._others)), self._others, strict=True))

    def __repr__(self) -> str:
        problem, lines = self._findings.problem, [super().__repr__()]
        for name, other in self._named.items():
            more = other.total_cost / self.total_cost - 1
            lines.append(f"  Also      {name}: {wording.money(problem, other.cost)} ({more:+.1%})")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        others = [
            {"file": name, "cost": other.cost, "total_cost": other.total_cost}
            for name, other in self._named.items()
        ]
        return super().to_dict() | {"alternatives": others}

    def _other_files(self) -> dict[str, bytes]:
        files = {
            name: each._findings.built.document.to_bytes() for name, each in self._named.items()
        }
        return files | Comparison({"optimized.inp": self} | self._named)._pages(PAGE)


def files_of_alternatives(options: Options) -> list[str]:
    """Return the names of the files that a search with these options may add."""
    names = alternative_files(options.alternatives)
    return [*names, PAGE, DIFFERENCES] if names else []


def search_with_alternatives(
    problem: Problem,
    options: Options,
    start: run.Written | None,
    watch: Callable[[Status], None],
    clock: Clock,
    pool: WorkerPool,
) -> Result:
    with stop_requests() as stop_request:
        attempts = _Attempts(problem, options, watch, clock, pool, stop_request)
        first = attempts.usual_search(start)
        best, *others = attempts.designs_like(first) if first.feasible else [first]
    findings = replace(best._findings, settings=run.settings_of(options, start))
    needed = first.seconds_needed and run.rounded_up(first.seconds_needed / _FIRST_SHARE)
    findings = replace(findings, other_inputs=first._findings.other_inputs, seconds_needed=needed)
    reason = "interrupted" if stop_request.is_set() else first.stop_reason
    notes = pool.warnings + (_too_few(len(others), options) if first.feasible else [])
    result = replace(
        run.result_of(findings, options.method, options.seed, reason, notes),
        evaluations=attempts.evaluations,
        simulations=attempts.simulations,
        seconds=round(attempts.seconds, 3),
    )
    if not others:
        return result
    return _WithAlternatives(*(getattr(result, field.name) for field in fields(result)), others)


def _too_few(count: int, options: Options) -> list[str]:
    if count == options.alternatives:
        return []
    return [
        f"The search found {counted(count, 'alternative')} within {100 * options.within:g}% of the "
        f"best cost, and not {options.alternatives}. There may be no other routes at that cost. To "
        "look further, raise --within or the time limit."
    ]


class _Attempts:
    """`evaluations`, `simulations` and `seconds` add up what all searches so far have used."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        watch: Callable[[Status], None],
        clock: Clock,
        pool: WorkerPool,
        stop_request: Event,
    ) -> None:
        self._problem, self._options, self._pool = problem, options, pool
        self._outer_watch, self._clock, self._stop_request = watch, clock, stop_request
        self._most_evaluations = options.evaluation_limit(len(problem.decisions))
        self._end = clock.began + (options.time_limit or math.inf)  # of the last attempt
        self._best: Result | None = None
        self.evaluations, self.simulations, self.seconds = 0, 0, 0.0

    def _watch(self, status: Status) -> None:
        """Report the progress of the whole run. An attempt leaves the checkpoint as it is."""
        evaluations, seconds = self.evaluations + status.evaluations, self.seconds + status.seconds
        limit, most = self._options.time_limit, self._most_evaluations
        done = max(seconds / (limit or math.inf), evaluations / (most or math.inf))
        done_if_known = min(done, 1.0) if limit or most else None
        status = status._replace(seconds=seconds, evaluations=evaluations, done=done_if_known)
        if best := self._best:
            status = status._replace(price=best.cost, designs=lambda: [best._findings.design])
        self._outer_watch(status)

    def usual_search(self, start: run.Written | None) -> Result:
        limit, most, clock = self._options.time_limit, self._most_evaluations, self._clock
        options = replace(
            self._options,
            time_limit=limit and _FIRST_SHARE * limit,
            max_evaluations=most and math.ceil(_FIRST_SHARE * most),
        )
        began, unwritten = time.monotonic(), replace(clock, writes=False)
        first = run.search(self._problem, options, start, self._watch, unwritten, self._pool)
        self._best, self.seconds = first, first.seconds
        self.evaluations, self.simulations = first.evaluations, first.simulations
        # The last alternative takes as long to check as this design did.
        self._end -= clock.closing_seconds(self._problem, time.monotonic() - began - first.seconds)
        return first

    def designs_like(self, first: Result) -> list[Result]:
        """Return a feasible design and its alternatives, the cheapest first."""
        designs, wanted = [first], self._options.alternatives
        cheapest = SearchOptions(self._problem, first._findings.before, self._pool).cheapest
        self._cheapest = cheapest
        attempts = itertools.islice(self._bans(first), _ATTEMPTS_EACH * wanted)
        with contextlib.suppress(SweepInterrupted):
            for number, ban in enumerate(attempts, 1):
                if not (allowance := self._allowance(1 + wanted - len(designs))):
                    break
                if other := self._attempt(first, designs, ban, number, allowance):
                    designs = sorted([*designs, other], key=lambda each: each.total_cost)
                    designs = [d for d in designs if d.total_cost <= self._most_cost(designs[0])]
                    self._best = designs[0]
        return designs

    def _bans(self, first: Result) -> Iterator[Bools | None]:
        """Yield the works that each attempt forbids, or None if it is to start anew."""
        for ban in bans(self._problem, first._findings.design, self._cheapest):
            yield from [None, ban] if self._has_equipment(first) else [ban]
        if self._has_equipment(first):
            yield from itertools.repeat(None)

    @staticmethod
    def _has_equipment(result: Result) -> bool:
        return any(work.item.price for work in result._findings.equipment)

    def _most_cost(self, best: Result, leeway: float = 1.0) -> float:
        return best.total_cost * (1 + leeway * self._options.within)

    def _allowance(self, missing: int) -> Allowance | None:
        """Return the allowance of the next attempt, which leaves room for one that fails."""
        share, most = 1 / (missing + 1), self._most_evaluations
        seconds = share * (self._end - time.monotonic())
        evaluations = int(share * (most - self.evaluations)) if most else None
        if not missing or seconds <= 0 or self._stop_request.is_set():
            return None
        if evaluations is not None and evaluations < 1:
            return None
        return Allowance(
            evaluations,
            seconds if seconds < math.inf else None,
            self._pool,
            stop_request=self._stop_request,
            watch=self._watch,
        )

    def _attempt(
        self,
        first: Result,
        designs: list[Result],
        ban: Bools | None,
        number: int,
        allowance: Allowance,
    ) -> Result | None:
        """Return a verified design that is cheap enough and differs from `designs`, or None."""
        problem, most = self._problem, self._most_cost(designs[0])
        options = replace(self._options, seed=self._options.seed + number, budget=None)
        routes = [route_of(problem, each._findings.design, self._cheapest) for each in designs]

        def is_hopeless(record: BestDesigns) -> bool:
            best = record.best
            is_near = best and not best.breach and best.cost <= self._most_cost(designs[0], 2)
            return ban is not None and not is_near and allowance.progress() > _PATIENCE

        def is_new(route: Route) -> bool:
            return all(differ(route, other) for other in routes)

        search = search_problem(problem, first._findings.before, allowance, options, banned=ban)
        start = None if ban is None else first._findings.design
        stage = meeting_all_limits(search, start, allowance.until(is_hopeless), options)
        self.evaluations += allowance.usage.evaluations
        self.simulations += allowance.usage.simulations
        self.seconds += allowance.elapsed
        if stage.best.breach or stage.best.cost > most:
            return None
        if not is_new(route_of(problem, stage.best.design, self._cheapest)):
            return None
        stage = without_needless_changes(search, stage, allowance)
        findings = Verification(search, allowance, time_limit=allowance.seconds).of(stage)
        is_affordable = is_within(findings.cost, self._options.budget)
        if not (findings.feasible and is_affordable and findings.total_cost <= most):
            return None
        if not is_new(route_of(problem, findings.design, self._cheapest)):
            return None
        findings = run.with_projects(run.with_advice(findings, lambda: True), self._pool)
        findings = run.with_fire_flows(findings, self._pool)
        findings = replace(findings, built=replace(findings.built, document=described(findings)))
        return run.result_of(findings, options.method, options.seed, stage.reason, [])
