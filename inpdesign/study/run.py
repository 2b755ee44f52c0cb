"""A run from start to finish: assess the input, search, and verify the design."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from inpdesign.assets.additions import Addition, additions_of
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import WrittenDesign
from inpdesign.costs.total import is_within
from inpdesign.engine.inventory import differences, inventory
from inpdesign.engine.libraries import Engine
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.versions import open_in_engines
from inpdesign.errors import listing
from inpdesign.files import Files
from inpdesign.inp.document import Document
from inpdesign.inp.works import Built
from inpdesign.parallel.interrupt import stop_requests
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.programme.grouping import Grouping
from inpdesign.programme.projects import programme
from inpdesign.report.cautions import cautions
from inpdesign.report.descriptions import described
from inpdesign.report.findings import Findings
from inpdesign.search.allowance import USED_UP, Allowance, Status
from inpdesign.search.methods import Options, seconds_needed
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.stages.budget import within_budget
from inpdesign.search.stages.least_cost import closest, search_problem, without_needless_changes
from inpdesign.search.stages.resilience import meeting_all_limits
from inpdesign.search.stages.result import StageResult
from inpdesign.simulation.work import work_of
from inpdesign.study.clock import (
    Clock,
    for_a_repair,
    has_time_for_repair,
    keeping_time_for_projects,
    seconds_after_search,
)
from inpdesign.study.loader import read_network_text
from inpdesign.study.result import Result
from inpdesign.study.verification import Verification, budget_too_small, with_rules
from inpdesign.verdict.assessment import assess, seesaw_in
from inpdesign.verdict.convergence import converging_options
from inpdesign.verdict.fine_step import failure_at_fine_step
from inpdesign.verdict.fire_flow import fire_flows
from inpdesign.verdict.proofs import island_obstacles

NO_TIME = 1e-3  # seconds of search if reading used up the limit; not 0, as progress divides by it
_LARGE_SWEEPS = 5.0  # work, as `simulation.work` counts it

Wanted = Literal["summary", "json", "files"]


@dataclass(frozen=True)
class Written:
    """A design that was read from a file."""

    design: Design
    built: Built
    hashes: dict[str, str]
    notes: list[str]
    engines: tuple[Engine, ...]  # the problem's engines that can open the file
    additions: list[Addition]


def read_design(
    problem: Problem, path: Path | None, model_name: str = "", is_start: bool = False
) -> Written:
    """Return the design in a file, or in the input network if there is no path.

    A warning calls the problem's model by `model_name`, or else by the name of its file. A design
    that `is_start` for a search is changed as far as the spec asks.
    """
    document, notes, hashes = problem.model.without_candidates, list[str](), {}
    if path is not None:
        files, encoding = Files(), document.encoding
        document, notes = read_network_text(path, files, None if encoding == "utf-8" else encoding)
        hashes = {str(path.resolve()): digest for digest in files.hashes().values()}
    engines, network, refusals = open_in_engines(document, problem.engines)
    design, built, warnings, other_links = problem.recognise(document, network, is_start)
    written = WrittenDesign(problem.model, document, network)
    additions = additions_of(problem.decisions, written, other_links)
    # How a start was read does not matter, as the result is written anew from the model.
    notes = ([] if is_start else notes + refusals) + warnings
    notes += _on_additions(document.name, additions, is_start)
    # Each new junction at such a link must keep a pressure too, wherever it stands.
    ends = (network.node_ids[end[k]] for k in other_links for end in (network.start, network.end))
    new = {
        name: name
        for name in ends
        if name not in problem.network.node_index and network.node_index[name] < network.junctions
    }
    built = replace(built, new_junctions=new | built.new_junctions)
    if path is not None and not is_start:
        notes += _other_changes(
            problem, document, engines[0], model_name or problem.model.document.name
        )
    return Written(design, built, hashes, notes, engines, additions)


def _on_additions(name: str, additions: list[Addition], is_start: bool) -> list[str]:
    if not additions:
        return []
    start = f"{name} has works that the spec does not offer: {listing(a.name for a in additions)}."
    if is_start:
        return [f"{start} The search starts without them. To keep them, add them to the model."]
    notes = [f"{start} They are checked as written, but are in no outage sweep and no project."]
    if unpriced := [addition.name for addition in additions if not addition.is_priced]:
        notes.append(
            f"The cost leaves out {listing(unpriced)}. Of such works, only pipes and reducing "
            "valves get a price, and only if the spec uses a catalogue with their size."
        )
    return notes


def _other_changes(
    problem: Problem, document: Document, engine: Engine, model_name: str
) -> list[str]:
    """Return a warning that lists how a design file differs from the model, besides its works."""
    opened = OpenNetwork(problem.model.document, engine), OpenNetwork(document, engine)
    changed = differences(*(inventory(o.handle, o.network, problem.network) for o in opened))
    if not (changed := _not_decided(problem, changed)):
        return []
    kinds = "; ".join(f"{kind} ({listing(names)})" for kind, names in changed.items())
    return [
        f"{document.name} differs from {model_name} in more than its works: "
        f"{kinds}. It is checked as it stands, so the verdict may not hold for the model. To put "
        "its pipes into the model, run optimize with --start-from."
    ]


def _not_decided(problem: Problem, changed: dict[str, list[str]]) -> dict[str, list[str]]:
    """Return the differences without those that the spec's equipment allows. Both are by kind."""
    assets, network = [asset for asset, _ in problem.decisions.equipment], problem.network
    decided = {name for asset in assets for name in asset.may_change}
    allowed = dict.fromkeys(("reservoirs and tanks", "pumps", "valves", "controls"), decided)
    if problem.decisions.changes_controls:
        # Rules are known only by their place in the file, so any of them may be a new control.
        allowed |= {"rules": set(changed.get("rules", ())), "times": {"rule step"}}
    if problem.model.candidate_links:  # a well that is not built loses its inflow
        pairs = zip(network.node_ids, network.has_demand, strict=False)
        allowed["demands"] = {name for name, is_customer in pairs if not is_customer}
    rest = {
        kind: [n for n in names if n not in allowed.get(kind, ())]
        for kind, names in changed.items()
    }
    return {kind: names for kind, names in rest.items() if names}


def checked(
    problem: Problem, written: Written, pool: WorkerPool, wanted: Wanted = "files"
) -> Result:
    """Check a design. The result has just enough for what is `wanted`.

    Only the files need the fire flows. For a summary of large sweeps, the input is not solved in
    their cases, and so the projects are not worked out.
    """
    built, problem = written.built, problem.judged_by(written.engines)
    problem = problem.checking_new_junctions() if built.new_junctions else problem
    is_input = built.document is problem.model.today.document
    swept = [case for case in problem.cases if case.in_sweep]
    is_brief = wanted == "summary" and not is_input and work_of(problem, swept) > _LARGE_SWEEPS
    compared = problem.with_cases({c.name for c in problem.cases if not (is_brief and c.in_sweep)})
    before = assess(compared, problem.model.today, pool, is_verdict=is_input)
    findings = Findings(
        problem,
        written.design,
        built,
        before,
        after=before if is_input else assess(problem, built, pool),
        at_constant=assess(problem, built, pool, problem.model.roughness_scale)
        if problem.model.hazen_williams_constant
        else None,
        settings={"design": built.document.name if written.hashes else None},
        other_inputs=written.hashes,
        additions=written.additions,
    )
    findings = with_rules(findings)
    obstacles = [] if findings.after.feasible else island_obstacles(problem)
    findings = replace(findings, obstacles=obstacles)
    findings = with_advice(findings, lambda: True)
    # A project is judged by writing the design without it, which would lose the additions.
    findings = findings if is_brief or written.additions else with_projects(findings, pool)
    findings = with_fire_flows(findings, pool) if wanted == "files" else findings
    return result_of(findings, "check", None, "checked", written.notes + pool.warnings)


def search(
    problem: Problem,
    options: Options,
    start: Written | None,
    watch: Callable[[Status], None],
    clock: Clock,
    pool: WorkerPool,
) -> Result:
    with stop_requests() as stop_request:
        began, limit = time.monotonic(), options.time_limit
        before = assess(problem, problem.model.today, pool, is_verdict=False)
        assessed_at = time.monotonic()
        closing = seconds_after_search(
            problem, options, before, assessed_at - began, clock, pool.size
        )
        allowance = Allowance(
            options.evaluation_limit(len(problem.decisions)),
            None if limit is None else max(clock.end_of_search(limit, closing) - began, NO_TIME),
            pool,
            options.stop_at,
            0.0 if limit is None else clock.overtime(limit, closing),
            began,
            stop_request,
            watch,
        )
        if limit is not None:
            allowance = keeping_time_for_projects(allowance, problem, before, clock, limit)
        searched = search_problem(problem, before, allowance, options)
        stage, enough, affordable = _stages(
            searched, start.design if start else None, allowance, options
        )
        seconds, needed, searching = allowance.elapsed, None, time.monotonic() - assessed_at
        if stage.reason in (*USED_UP, "finished") and (
            more := seconds_needed(problem, stage, allowance, options.method, searching)
        ):
            needed = rounded_up(assessed_at - clock.began + more + closing)
        try:
            verify = partial(Verification, budget=options.budget, time_limit=limit)
            findings = verify(searched, allowance).of(stage, affordable)
            if _needs_repair(searched, stage, findings, allowance, limit or 0.0):
                repairing = for_a_repair(allowance, limit or 0.0)
                stage, enough, affordable = _stages(searched, stage.best.design, repairing, options)
                findings = verify(searched, repairing).of(stage, affordable)
            one_case = (assessed_at - began) / len(problem.cases)
            end = clock.began + (limit or math.inf) - clock.closing_seconds(problem, one_case)
            findings = with_advice(
                findings, lambda: time.monotonic() < end and not stop_request.is_set()
            )
            findings = with_fire_flows(with_projects(findings, pool), pool)
        except KeyboardInterrupt:  # the design is not lost: it goes into the checkpoint
            watch(Status(allowance.elapsed, 0, None, None, lambda: [stage.best.design], True))
            raise
        too_little = enough is not None and not (
            findings.feasible or is_within(enough, options.budget)
        )
        findings = replace(
            findings,
            seconds_needed=needed,
            budget=options.budget,
            enough=enough if too_little else None,
            settings=settings_of(options, start),
            other_inputs=start.hashes if start else {},
        )
        findings = replace(findings, built=replace(findings.built, document=described(findings)))
    reason, usage = _true_reason(stage.reason, findings, searched), allowance.usage
    notes = (start.notes if start else []) + allowance.warnings
    return replace(
        result_of(findings, options.method, options.seed, reason, notes),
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
    if options.budget is not None:
        stage, enough, affordable = within_budget(search, start, allowance, options)
    else:
        stage = meeting_all_limits(search, start, allowance, options)
        enough, affordable = None, []
        if stage.reason == "impossible":
            stage = closest(search, stage, allowance, options)
    return without_needless_changes(search, stage, allowance), enough, affordable


def _needs_repair(
    search: SearchProblem,
    stage: StageResult,
    findings: Findings,
    allowance: Allowance,
    limit: float,
) -> bool:
    """Return whether all designs fail in cases that the search left out, and take those back.

    That can happen only if a short time limit has left no time to check them during the search.
    A repair is not begun if it could not finish.
    """
    if not (stage.finalists and allowance.has_only_time_limit) or allowance.stop_request.is_set():
        return False
    after = findings.after
    may_repair = not after.within_limits and has_time_for_repair(search.full, after, limit)
    return may_repair and search.take_back(after)


def with_projects(findings: Findings, pool: WorkerPool) -> Findings:
    grouping = Grouping(findings.problem, findings.design)
    return replace(findings, programme=programme(grouping, findings.before, findings.after, pool))


def with_fire_flows(findings: Findings, pool: WorkerPool) -> Findings:
    problem, built = findings.problem, findings.built
    return replace(
        findings, available=fire_flows(problem, built, findings.before, findings.after, pool)
    )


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


def with_advice(findings: Findings, in_time: Callable[[], bool]) -> Findings:
    """Add advice for a time step that is too long, and for a solver that does not converge."""
    problem, swinging = findings.problem, None
    if not problem.model.unbuilt:
        swinging = seesaw_in(problem, problem.model.today, findings.before)
    if not swinging and findings.after is not findings.before:
        swinging = seesaw_in(problem, findings.built, findings.after)
    findings = replace(findings, seesaw=swinging)
    if findings.after.feasible and not problem.decisions.has_only_pipes:
        findings = replace(findings, fine_step=failure_at_fine_step(problem, findings.built))
    if findings.after.feasible or not findings.after.within_limits:
        return findings
    options = converging_options(findings.problem, findings.built, findings.after, in_time)
    return replace(findings, converging_options=options)


def rounded_up(seconds: float) -> float:
    """Round up to one significant figure, as the time is only a rough guess."""
    unit = 10 ** max(math.floor(math.log10(seconds)), 0)
    return float(math.ceil(seconds / unit) * unit)


def settings_of(options: Options, start: Written | None) -> dict[str, Any]:
    alternatives = {"alternatives": options.alternatives, "within": f"{100 * options.within:g}%"}
    return {
        "params": options.settings.model_dump(mode="json", exclude_unset=True),
        "max_evaluations": options.max_evaluations,
        "time_limit": options.time_limit,
        "stop_at": options.stop_at,
        "budget": options.budget,
        "workers": options.workers,
        "split_pipes": options.split_pipes,
        "start_from": start.built.document.name if start else None,
        **(alternatives if options.alternatives else {}),
    }


def result_of(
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
