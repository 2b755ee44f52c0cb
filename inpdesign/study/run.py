"""A run from start to finish: assess the input, search, and verify the design."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from inpdesign.assets.design import Design
from inpdesign.costs.total import is_within
from inpdesign.engine.inventory import differences, inventory
from inpdesign.engine.libraries import Engine
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.versions import open_in_engines
from inpdesign.errors import listing
from inpdesign.files import Files
from inpdesign.inp.document import Document
from inpdesign.inp.works import Built
from inpdesign.problem.problem import Problem
from inpdesign.programme.grouping import Grouping
from inpdesign.programme.projects import programme
from inpdesign.report.cautions import cautions
from inpdesign.report.descriptions import described
from inpdesign.report.findings import Findings
from inpdesign.search.allowance import USED_UP, Allowance, Status
from inpdesign.search.interrupt import stop_requests
from inpdesign.search.methods import Options, seconds_needed
from inpdesign.search.pool import WorkerPool
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.stages.budget import within_budget
from inpdesign.search.stages.least_cost import closest, search_problem, without_needless_closures
from inpdesign.search.stages.resilience import meeting_all_limits
from inpdesign.search.stages.result import StageResult
from inpdesign.study.clock import Clock
from inpdesign.study.loader import read_network_text
from inpdesign.study.result import Result
from inpdesign.study.verification import Verification, budget_too_small, with_rules
from inpdesign.verdict.assessment import assess, seesaw_in
from inpdesign.verdict.convergence import converging_options
from inpdesign.verdict.proofs import island_obstacles

NO_TIME = 1e-3  # seconds of search if reading used up the limit; not 0, as progress divides by it
_AFTER_CTRL_C = 2.0  # seconds to order the projects after Ctrl-C


@dataclass(frozen=True)
class Written:
    """A design that was read from a file."""

    design: Design
    built: Built
    hashes: dict[str, str]
    notes: list[str]
    engines: tuple[Engine, ...]  # the problem's engines that can open the file


def read_design(problem: Problem, path: Path | None) -> Written:
    """Return the design in a file, or in the input network if there is no path."""
    document, notes, hashes = problem.model.document, list[str](), {}
    if path is not None:
        files, encoding = Files(), document.encoding
        document, notes = read_network_text(path, files, None if encoding == "utf-8" else encoding)
        hashes = {str(path.resolve()): digest for digest in files.hashes().values()}
    engines, network, refusals = open_in_engines(document, problem.engines)
    design, built, warnings = problem.recognise(document, network)
    notes += refusals + warnings
    if path is not None:
        notes += _other_changes(problem, document, engines[0])
    return Written(design, built, hashes, notes, engines)


def _other_changes(problem: Problem, document: Document, engine: Engine) -> list[str]:
    """Return a warning that lists how a design file differs from the model, besides its works."""
    opened = OpenNetwork(problem.model.document, engine), OpenNetwork(document, engine)
    changed = differences(*(inventory(o.handle, o.network, problem.network) for o in opened))
    if not changed:
        return []
    kinds = "; ".join(f"{kind} ({listing(names)})" for kind, names in changed.items())
    return [
        f"{document.name} differs from {problem.model.document.name} in more than its works: "
        f"{kinds}. It is checked as it stands, so the verdict may not hold for the model. To put "
        "its pipes into the model, run optimize with --start-from."
    ]


def checked(problem: Problem, written: Written, workers: int) -> Result:
    built, problem = written.built, problem.judged_by(written.engines)
    before = assess(problem, problem.model.today, workers=workers)
    findings = Findings(
        problem,
        written.design,
        built,
        before,
        after=before
        if built.document is problem.model.today.document
        else assess(
            problem, built, workers=workers, head_saved=Grouping(problem, written.design).gauge
        ),
        at_constant=assess(problem, built, problem.model.roughness_scale, workers, fire_flows=False)
        if problem.model.hazen_williams_constant
        else None,
        settings={"design": built.document.name if written.hashes else None},
        other_inputs=written.hashes,
    )
    findings = with_rules(findings)
    obstacles = [] if findings.after.feasible else island_obstacles(problem)
    findings = replace(findings, obstacles=obstacles)
    findings = _with_projects(_with_advice(findings, lambda: True), workers, None)
    return _result(findings, "check", None, "checked", written.notes)


def search(
    problem: Problem,
    options: Options,
    start: Written | None,
    watch: Callable[[Status], None],
    clock: Clock | None = None,
) -> Result:
    clock = clock or Clock()
    with stop_requests() as stop_request:
        began = time.monotonic()
        before = assess(problem, problem.model.today, workers=options.workers)
        assessed_at = time.monotonic()
        limit, checks = options.time_limit, _check_count(problem, options) * (assessed_at - began)
        closing = clock.closing_seconds(problem, checks)
        if before.differences:  # the design may then pass in the search, and fail as a file
            closing += clock.kept_for_second_choice(limit, checks)
        closing += clock.kept_for_projects(problem, limit, assessed_at - began)
        allowance = Allowance(
            options.evaluation_limit(len(problem.decisions)),
            None if limit is None else max(clock.end_of_search(limit, closing) - began, NO_TIME),
            WorkerPool(options.workers),
            options.stop_at,
            0.0 if limit is None else clock.overtime(limit, closing),
            began,
            stop_request,
            watch,
        )
        searched = search_problem(problem, before, allowance, options)
        stage, enough, affordable = _stages(
            searched, start.design if start else None, allowance, options
        )
        seconds, needed, searching = allowance.elapsed, None, time.monotonic() - assessed_at
        if stage.reason in (*USED_UP, "finished") and (
            more := seconds_needed(problem, stage, allowance, options.method, searching)
        ):
            needed = rounded_up(assessed_at - clock.began + more + closing)
        findings = Verification(searched, allowance, options.budget).of(stage, affordable)
        too_little = enough is not None and not (
            findings.feasible or is_within(enough, options.budget)
        )
        findings = replace(
            findings,
            seconds_needed=needed,
            budget=options.budget,
            enough=enough if too_little else None,
            settings=_settings(options, start),
            other_inputs=start.hashes if start else {},
        )
        one_case = (assessed_at - began) / len(problem.cases)
        end = clock.began + (limit or math.inf) - clock.closing_seconds(problem, one_case)
        findings = _with_advice(
            findings, lambda: time.monotonic() < end and not stop_request.is_set()
        )
        left = None if limit is None else clock.left_for_projects(problem, limit)
        left = min(left or math.inf, _AFTER_CTRL_C) if stop_request.is_set() else left
        findings = _with_projects(findings, options.workers, left)
        findings = replace(findings, built=replace(findings.built, document=described(findings)))
    reason, usage = _true_reason(stage.reason, findings, searched), allowance.usage
    return replace(
        _result(findings, options.method, options.seed, reason, allowance.warnings),
        evaluations=usage.evaluations,
        simulations=usage.simulations,
        seconds=round(seconds, 3),
    )


def _stages(
    search: SearchProblem, start: Design | None, allowance: Allowance, options: Options
) -> tuple[StageResult, float | None, list[Design]]:
    """Run the stages of a search. The last two results are as `within_budget` gives them."""
    least = search.full.costs.price(search.options.cheapest)
    if not is_within(least, options.budget):
        raise budget_too_small(search.full, float(least))
    with allowance.pool:
        if options.budget is not None:
            stage, enough, affordable = within_budget(search, start, allowance, options)
        else:
            stage = meeting_all_limits(search, start, allowance, options)
            enough, affordable = None, []
            if stage.reason == "impossible":
                stage = closest(search, stage, allowance, options)
    return without_needless_closures(search, stage, allowance), enough, affordable


def _with_projects(findings: Findings, workers: int, seconds: float | None) -> Findings:
    grouping = Grouping(findings.problem, findings.design)
    return replace(
        findings, programme=programme(grouping, findings.before, findings.after, workers, seconds)
    )


def _check_count(problem: Problem, options: Options) -> int:
    """Return how long the design's checks will take, as a multiple of the input's check."""
    # A Hazen-Williams constant adds one check, and so does finding the direction of split pipes.
    checks = 1 + (problem.model.hazen_williams_constant is not None) + options.split_pipes
    may_duplicate = options.method != "auto" and problem.pipes.may_duplicate.size > 0
    return 2 * checks if may_duplicate else checks  # these methods may duplicate most pipes


def _true_reason(reason: str, findings: Findings, search: SearchProblem) -> str:
    proved = reason in ("optimal", "exhausted") and findings.cost > 0
    if proved and (findings.defects or not search.options.allow_proof):
        return "finished"  # some classes were left out of the search
    if reason == "impossible" and findings.after.feasible:  # rounding let EPANET solve an island
        return "optimal"
    if reason == "optimal" and findings.after.within_limits and not findings.after.feasible:
        return "not_converged"
    if reason == "optimal" and not (findings.at_constant or findings.after).feasible:
        return "finished"  # the design passed in the search, but not as a file
    return reason


def _with_advice(findings: Findings, in_time: Callable[[], bool]) -> Findings:
    """Add advice for a time step that is too long, and for a solver that does not converge."""
    problem, swinging = findings.problem, None
    if not problem.model.unbuilt:
        swinging = seesaw_in(problem, problem.model.today, findings.before)
    if not swinging and findings.after is not findings.before:
        swinging = seesaw_in(problem, findings.built, findings.after)
    findings = replace(findings, seesaw=swinging)
    if findings.after.feasible or not findings.after.within_limits:
        return findings
    options = converging_options(findings.problem, findings.built, findings.after, in_time)
    return replace(findings, converging_options=options)


def rounded_up(seconds: float) -> float:
    """Round up to one significant figure, as the time is only a rough guess."""
    unit = 10 ** max(math.floor(math.log10(seconds)), 0)
    return float(math.ceil(seconds / unit) * unit)


def _settings(options: Options, start: Written | None) -> dict[str, Any]:
    return {
        "params": options.settings.model_dump(mode="json", exclude_unset=True),
        "max_evaluations": options.max_evaluations,
        "time_limit": options.time_limit,
        "stop_at": options.stop_at,
        "budget": options.budget,
        "workers": options.workers,
        "split_pipes": options.split_pipes,
        "start_from": start.built.document.name if start else None,
    }


def _result(
    findings: Findings, method: str, seed: int | None, reason: str, notes: list[str]
) -> Result:
    return Result(
        feasible=findings.feasible,
        cost=round(findings.cost, 2),
        method=method,
        seed=seed,
        evaluations=1,
        simulations=1,
        seconds=0.0,
        stop_reason=reason,
        warnings=list(dict.fromkeys([*findings.problem.warnings, *notes, *cautions(findings)])),
        _findings=findings,
    )
