"""A run on a problem in stages: search or read a staged design, and verify every stage."""

import time
from collections.abc import Callable
from dataclasses import replace

from inpdesign.errors import InpDesignError
from inpdesign.inp.works import Built
from inpdesign.parallel.interrupt import stop_requests
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.staging import StagedDesign, StagedProblem, Staging
from inpdesign.programme.by_year import programme_by_year
from inpdesign.programme.cost_split import cost_split
from inpdesign.report.descriptions import described
from inpdesign.report.findings import Findings
from inpdesign.report.staged_findings import StagedFindings, YearFindings
from inpdesign.search.allowance import Allowance, Status
from inpdesign.search.methods import Options
from inpdesign.search.years.search import search_years
from inpdesign.study.clock import Clock, seconds_after_search
from inpdesign.study.result import Result
from inpdesign.study.run import (
    NO_TIME,
    Wanted,
    result_of,
    rounded_up,
    settings_of,
    with_advice,
    with_fire_flows,
)
from inpdesign.study.staged_files import WrittenStages
from inpdesign.study.verification import with_rules
from inpdesign.verdict.assessment import Assessment, assess

# The checks of the earlier stages, the projects and the split of the cost take about this many
# times as long as a survey of all stages.
_CLOSING_SURVEYS = 6.0
_MOST_CHECKED = 4  # of the best designs; if all fail, the first that the search found is tried


def _surveys(staging: Staging, pool: WorkerPool) -> list[Assessment]:
    problems = (stage.problem for stage in staging.stages)
    return [assess(each, each.model.today, pool, is_verdict=False) for each in problems]


def checked_in_stages(
    problem: StagedProblem, written: WrittenStages, pool: WorkerPool, wanted: Wanted
) -> Result:
    texts = [each.built for each in written.stages]
    findings = _verified(problem, written.design, _surveys(problem.staging, pool), pool, texts)
    assert findings.staged
    whole = written.whole
    findings = replace(
        findings,
        staged=replace(findings.staged, with_input_demands=whole.built, is_searched=False),
        settings={"design": whole.built.document.name if whole.hashes else None},
        other_inputs=whole.hashes,
    )
    findings = _explained(with_advice(findings, lambda: True), pool)
    findings = with_fire_flows(findings, pool) if wanted == "files" else findings
    return result_of(findings, "check", None, "checked", whole.notes + pool.warnings)


def search_in_stages(
    problem: StagedProblem,
    options: Options,
    start: WrittenStages | None,
    watch: Callable[[Status], None],
    clock: Clock,
    pool: WorkerPool,
) -> Result:
    staging = problem.staging
    if options.budget is not None:
        raise InpDesignError(
            "budget: this spec has stages. Give each of the [[stages]] its budget."
        )
    if options.split_pipes:
        raise InpDesignError("split_pipes: a plan in stages has only whole pipes. Leave it out.")
    with stop_requests() as stop_request:
        began, limit = time.monotonic(), options.time_limit
        surveys = _surveys(staging, pool)
        surveying = time.monotonic() - began
        closing = _CLOSING_SURVEYS * surveying + seconds_after_search(
            staging.final, options, surveys[-1], surveying / len(staging), clock, pool.size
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
        outcome = search_years(
            staging, surveys, start.design if start else None, allowance, options
        )
        seconds, needed = allowance.elapsed, outcome.seconds_needed
        try:
            findings = _best_of(problem, outcome.finalists, surveys, allowance)
            findings = with_advice(findings, lambda: not stop_request.is_set())
            findings = with_fire_flows(_explained(findings, pool), pool)
        except KeyboardInterrupt:  # the works are not lost: they go into the checkpoint
            best = staging.to_final(outcome.finalists[0].options)
            watch(Status(allowance.elapsed, 0, None, None, lambda: [best], True))
            raise
    findings = replace(
        _described(findings),
        history=outcome.history if findings.feasible else [],
        seconds_needed=needed and rounded_up(began - clock.began + needed + closing),
        obstacles=[] if findings.after.feasible else outcome.proofs,
        settings=settings_of(options, start.whole if start else None),
        other_inputs=start.whole.hashes if start else {},
    )
    reason = "finished" if outcome.reason == "optimal" and not findings.feasible else outcome.reason
    notes = (start.whole.notes if start else []) + allowance.warnings
    return replace(
        result_of(findings, options.method, options.seed, reason, notes),
        evaluations=allowance.usage.evaluations,
        simulations=allowance.usage.simulations,
        seconds=round(seconds, 3),
    )


def _best_of(
    problem: StagedProblem,
    finalists: list[StagedDesign],
    surveys: list[Assessment],
    allowance: Allowance,
) -> Findings:
    """Return the first design that passes as files in every engine, or else the search's best."""
    first = _verified(problem, finalists[0], surveys, allowance.pool)
    others = [*finalists[1:_MOST_CHECKED], *finalists[_MOST_CHECKED:][-1:]]
    for design in [] if first.feasible else others:
        if (findings := _verified(problem, design, surveys, allowance.pool)).feasible:
            allowance.usage.warnings.append(
                "A cheaper plan passed in the search but not as written files in every engine, so "
                "the next best is given."
            )
            return findings
    return first


def _verified(
    problem: StagedProblem,
    design: StagedDesign,
    surveys: list[Assessment],
    pool: WorkerPool,
    texts: list[Built] | None = None,
) -> Findings:
    """Solve each stage as its own text. A user's files are given as `texts`."""
    staging = problem.staging
    texts = texts or [
        staging.so_far(design, number).written(stage.problem)
        for number, stage in enumerate(staging.stages)
    ]
    verdicts = [
        assess(s.problem, text, pool) for s, text in zip(staging.stages, texts, strict=True)
    ]
    final = staging.to_final(design.options)
    findings = with_rules(Findings(staging.final, final, texts[-1], surveys[-1], verdicts[-1]))
    # The pressures may have raised the class of a pipe, and so its price.
    design = design._replace(options=staging.from_final(findings.design.options))
    money = staging.spending(design).tolist(), staging.upkeep(design).tolist()
    stages = list(map(YearFindings, staging.stages, texts, surveys, verdicts, *money))
    whole = problem.write(findings.design)
    return replace(findings, staged=StagedFindings(staging, design, stages, whole))


def _explained(findings: Findings, pool: WorkerPool) -> Findings:
    """Add the projects of each year, and the split of the cost."""
    staged = findings.staged
    assert staged
    assessments = [(each.without_works, each.after) for each in staged.stages]
    return replace(
        findings,
        programme=programme_by_year(staged.staging, staged.design, assessments, pool),
        staged=replace(staged, split=cost_split(staged.staging, staged.design)),
    )


def _described(findings: Findings) -> Findings:
    """Add a description to each changed pipe, in the file with all works."""
    staged = findings.staged
    assert staged
    whole = staged.with_input_demands
    whole = replace(whole, document=described(replace(findings, built=whole)))
    return replace(findings, staged=replace(staged, with_input_demands=whole))
