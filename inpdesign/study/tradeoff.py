"""A curve from start to finish: search along it, and verify the designs that are given."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from inpdesign.assets.design import Design
from inpdesign.baseline.standards import bound_by_standard, standard_kept, with_standard
from inpdesign.errors import InpDesignError, counted
from inpdesign.limits.resilience import INDEX_DIGITS
from inpdesign.parallel.interrupt import stop_requests
from inpdesign.parallel.pool import WorkerPool
from inpdesign.parallel.sweeper import WORTH_SHARING
from inpdesign.problem.problem import Problem
from inpdesign.report.curve import Curve, CurveDesign
from inpdesign.report.descriptions import described
from inpdesign.report.findings import Findings
from inpdesign.report.reasons import reasons
from inpdesign.search.allowance import USED_UP, Allowance, Status
from inpdesign.search.curve.archive import Against, Archive, Point
from inpdesign.search.methods import Options
from inpdesign.search.stages.curves import TracedCurve, trace_curve
from inpdesign.search.stages.least_cost import search_problem
from inpdesign.search.stages.standards import StandardsPlanner
from inpdesign.simulation.threads import in_threads
from inpdesign.simulation.work import simulation_work
from inpdesign.study.clock import Clock, verdict_seconds
from inpdesign.study.run import NO_TIME, Written, rounded_up
from inpdesign.study.tradeoff_result import Tradeoff
from inpdesign.study.verification import Verification, with_rules
from inpdesign.verdict.assessment import Assessment, assess

# The time to check one design, as a multiple of the time to check the input.
_CHECKS = {"shortfall": 1.0, "resilience": 1.0, "min_pressure": 1.6}
_MOST_CHECKING = 0.5  # of a time limit; beyond that, fewer designs are given, and better ones
_PAGE_PER_LINK = 4e-5  # seconds, for each design
_SUBSTITUTES = 3  # more expensive neighbours to try for a design that fails as a written file


def check_traceable(problem: Problem, against: Against) -> None:
    if problem.origin.spec.stages:
        raise InpDesignError(
            f"{problem.origin.path}: a curve is for one year. Remove the [[stages]], or run "
            "optimize with several budgets for them."
        )
    if problem.model.hazen_williams_constant is not None:
        raise InpDesignError(
            f"{problem.origin.path}: a curve's designs must hold in EPANET as it is. "
            "Remove hazen_williams_constant."
        )
    general = not math.isnan(problem.criteria.service_pressure)
    if against == "min_pressure" and not (
        general and any(bound_by_standard(c).any() for c in problem.cases)
    ):
        raise InpDesignError(
            f"{problem.origin.path}: no junction takes min_pressure under [limits], so there is "
            "none to vary. Set it, and leave some junctions out of the limit table."
        )


@dataclass
class _Run:
    problem: Problem
    against: Against
    count: int
    options: Options
    before: Assessment
    traced: TracedCurve
    verification: Verification
    pool: WorkerPool

    @cached_property
    def best(self) -> Findings:
        """The design that `optimize` would give."""
        assert self.traced.cheapest
        return self.verification.of(self.traced.cheapest)


def traced(
    problem: Problem,
    against: Against,
    count: int,
    options: Options,
    starts: list[Written],
    start_from: str | None,
    watch: Callable[[Status], None],
    clock: Clock,
    pool: WorkerPool,
) -> Tradeoff:
    with stop_requests() as stop_request:
        began = time.monotonic()
        before = assess(problem, problem.model.today, pool, is_verdict=False)
        each = verdict_seconds(problem, before, time.monotonic() - began, pool.size)
        each *= _CHECKS[against]
        each += _PAGE_PER_LINK * len(problem.network.kind)
        asked, count = count, _checkable_count(count, each, options.time_limit)
        closing, seconds = clock.closing_seconds(problem, count * each), None
        if options.time_limit is not None:
            seconds = max(clock.end_of_search(options.time_limit, closing) - began, NO_TIME)
        allowance = Allowance(
            options.max_evaluations,
            seconds,
            pool,
            began=began,
            stop_request=stop_request,
            watch=watch,
        )
        search = search_problem(problem, before, allowance, options, against)
        earlier, diagnosis = [start.design for start in starts], list[str]()
        tracing = trace_curve(search, earlier, allowance, options, against, count, each)
        verification = Verification(search, allowance, time_limit=options.time_limit)
        run = _Run(problem, against, count, options, before, tracing, verification, pool)
        reason, searched, designs = tracing.reason, allowance.elapsed, _verified(run, earlier)
        if not designs and against == "min_pressure":
            diagnosis = ["No design was found for any minimum pressure. Run optimize to see why."]
        elif not designs:
            diagnosis = reasons(run.best, reason)
    needed = tracing.pace.seconds_needed() if tracing.pace and reason in USED_UP else None
    needed = needed and rounded_up(began - clock.began + searched + needed + closing)
    curve = Curve(problem, against, designs)
    return Tradeoff(
        against=against,
        seed=options.seed,
        evaluations=allowance.usage.evaluations,
        simulations=allowance.usage.simulations,
        seconds=round(searched, 3),
        stop_reason=reason,
        seconds_needed=needed,
        warnings=list(
            dict.fromkeys(
                [*problem.warnings, *allowance.warnings, *_cautions(run, curve, needed, asked)]
            )
        ),
        diagnosis=diagnosis,
        _curve=curve,
        _settings=_settings(run, asked) | {"start_from": start_from},
        _inputs={name: digest for start in starts for name, digest in start.hashes.items()},
    )


def _checkable_count(count: int, each: float, limit: float | None) -> int:
    """Return how many designs there is time to check, if one takes `each` seconds."""
    return count if limit is None else min(count, max(int(_MOST_CHECKING * limit / each), 2))


def _measured(run: _Run, pool: WorkerPool, asked: tuple[Design, float]) -> CurveDesign | None:
    """Write and check a design. Return None if it does not meet what its curve promises.

    On the curve of minimum pressure, the design comes with the standard that it should keep.
    """
    problem, (design, standard) = run.problem, asked
    if run.against == "min_pressure":
        if not 0 <= standard < math.inf:
            return None
        problem = with_standard(problem, standard, pool)
    built = problem.write(design)
    after = assess(problem, built, pool)
    findings = with_rules(Findings(problem, design, built, run.before, after))
    return _on_curve(run.against, findings, standard)


def _all_measured(run: _Run, asked: list[tuple[Design, float]]) -> list[CurveDesign | None]:
    """Workers share the cases of a design if those are much work, and else threads the designs."""
    pools = [WorkerPool(1) for _ in range(min(run.options.workers, len(asked)))]
    if len(asked) <= 1 or simulation_work(run.problem) > WORTH_SHARING:
        pools = [run.pool]
    return list(in_threads(partial(_measured, run), pools, asked))


def _starts_left_out(
    run: _Run, starts: list[Design], kept: list[CurveDesign]
) -> list[tuple[Design, float]]:
    """Return the user's earlier designs, if the search ended before it had tried them all."""
    if run.traced.planner and run.traced.planner.has_weighed_seeds:
        return []
    known = {design.findings.design.options.tobytes() for design in kept}
    new = [Design(start.options) for start in starts if start.options.tobytes() not in known]
    if run.against != "min_pressure":
        return [(design, 0.0) for design in new]
    return [(design, standard_kept(run.problem, run.problem.write(design))[0]) for design in new]


def _on_curve(against: Against, findings: Findings, standard: float) -> CurveDesign | None:
    if findings.defects or not (findings.feasible or against == "shortfall"):
        return None
    index = round(findings.after.resilience, INDEX_DIGITS)
    value = {"shortfall": -findings.after.shortfall, "resilience": index, "min_pressure": standard}
    return CurveDesign(
        replace(findings, built=replace(findings.built, document=described(findings))),
        value[against],
    )


def _verified(run: _Run, starts: list[Design]) -> list[CurveDesign]:
    planner = run.traced.planner
    points, waiting = (planner.archive.points, planner.wanted()) if planner else ([], [])
    tried, kept = set[int](), list[CurveDesign]()
    for _ in range(1 + _SUBSTITUTES):
        tried.update(waiting)
        measured = _all_measured(
            run, [(planner.design_at(at), points[at].value) for at in waiting if planner]
        )
        kept += [design for design in measured if design]
        above = (at + 1 for at, design in zip(waiting, measured, strict=True) if not design)
        waiting = [at for at in above if at not in tried and at < len(points)]
    kept += filter(None, _all_measured(run, _starts_left_out(run, starts, kept)))
    holds = any(design.findings.feasible for design in kept)
    if run.traced.cheapest and run.traced.cheapest.finalists and not holds:
        last = _on_curve(run.against, run.best, 0)
        kept += [last] if last else []
    return _undominated(Curve(run.problem, run.against, kept), run.count)


def _undominated(curve: Curve, count: int) -> list[CurveDesign]:
    """Drop the designs that others beat. A file's figures may differ from those of the search."""
    archive, by_figures = Archive(), {}
    for cost, design in zip(curve.costs, curve.designs, strict=True):
        if archive.add(Point(cost, design.value)):
            by_figures[cost, design.value] = design
    return [by_figures[archive.points[at][:2]] for at in archive.spread(count)]


def _cautions(run: _Run, curve: Curve, needed: float | None, asked: int) -> list[str]:
    warnings, planner = [], run.traced.planner
    if needed:
        warnings.append(
            "The search stopped too early, far from settled. Much cheaper designs may exist. Run "
            f"again with a time limit of {needed:,.0f} s or more."
        )
    if run.against == "shortfall" and run.before.feasible and curve.costs == [0]:
        warnings.append("The input meets every limit, so there are no failures to fix.")
    elif 0 < len(curve.designs) < run.count:
        warnings.append(
            f"The curve has {counted(len(curve.designs), 'design')}, not {asked}: no others were "
            "found that give more for their price."
        )
    elif curve.designs and run.count < asked:
        warnings.append(
            f"The time limit leaves time to check {run.count} designs in full, not {asked}. "
            "Raise it for more."
        )
    if run.against == "shortfall" and curve.designs and not curve.designs[-1].findings.feasible:
        warnings.append("No design was found that meets every limit. Run optimize to see why.")
    if isinstance(planner, StandardsPlanner) and planner.highest_node and curve.designs:
        warnings.append(
            f"The curve ends where the largest pipes give node {planner.highest_node} no more "
            "pressure. To go higher, give that node a separate minimum in a limit table."
        )
    return warnings


def _settings(run: _Run, asked: int) -> dict[str, Any]:
    options = run.options
    return {
        "against": run.against,
        "designs": asked,
        "max_evaluations": options.max_evaluations,
        "time_limit": options.time_limit,
        "workers": options.workers,
    }
