"""Searches a staged problem with the user's method.

`auto` tries every plan of a small problem. Otherwise it first designs for the last stage alone,
puts those works off as far as it can, and then changes the works and their stages together.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.problem.problem import Problem
from inpdesign.problem.staging import StagedDesign, Staging
from inpdesign.search.allowance import USED_UP, Allowance, Stop
from inpdesign.search.auto import AutoSettings
from inpdesign.search.candidates import Improvement
from inpdesign.search.methods import Options, pace_of_published
from inpdesign.search.search_problem import SearchProblem, engines_differ
from inpdesign.search.stages.least_cost import closest, search_problem
from inpdesign.search.stages.resilience import meeting_all_limits
from inpdesign.search.stages.result import StageResult
from inpdesign.search.tasks import run_tasks, service_of
from inpdesign.search.years.budgets import affordable
from inpdesign.search.years.chain import YearsRunner
from inpdesign.search.years.exhaustive import best_plan, is_small
from inpdesign.search.years.planner import YearsPlanner
from inpdesign.search.years.problem import YearsProblem
from inpdesign.search.years.published import run_published
from inpdesign.search.years.supervisor import YearsSupervisor
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.proofs import Obstacle

# The share of the allowance for the last stage alone. Only that part has strong moves for
# equipment. If that gives no useful design, a second try gets a share of the rest.
_FOR_PIPES, _FOR_EQUIPMENT, _SECOND_TRY = 0.3, 0.55, 0.7


class YearsOutcome(NamedTuple):
    reason: str  # why the search stopped
    finalists: list[StagedDesign]  # the best first; there is at least one
    history: list[Improvement]
    proofs: list[Obstacle]  # that the last stage cannot meet its limits
    seconds_needed: float | None  # if the search was cut short, far from settled


def search_years(
    staging: Staging,
    surveys: list[Assessment],
    start: StagedDesign | None,
    allowance: Allowance,
    options: Options,
) -> YearsOutcome:
    """`surveys` has the assessment of each stage with no works."""
    last = search_problem(staging.final, surveys[-1], allowance, options)
    problem = _years_problem(staging, surveys, last)
    supervisor = YearsSupervisor(staging, allowance)
    settings, proofs = options.settings, list[Obstacle]()
    starts = [start._replace(options=_allowed(staging, last, start))] if start else []
    reason, planner = "finished", None
    try:
        if not isinstance(settings, AutoSettings):
            run_published(problem, supervisor, options, starts[0] if starts else None)
        elif (
            settings.enumerate
            and is_small(problem, allowance)
            and (plan := best_plan(problem, supervisor))
        ):
            supervisor.offer(problem.score_in_all_cases(plan, problem.new_trials()), plan)
            is_proved = last.options.allow_proof
            reason = ("optimal" if supervisor.record.best else "exhausted") if is_proved else reason
        else:
            first = staging.to_final(starts[0].options) if starts else None
            result = _for_last_stage(last, first, allowance, options)
            proofs, problem = result.proofs, _years_problem(staging, surveys, last)
            starts.append(staging.all_in(0, staging.from_final(result.best.design.options)))
            planner = YearsPlanner(problem, supervisor, starts, options.seed, settings.patience)
            supervisor.check()
            service = service_of(supervisor, partial(YearsRunner, problem, settings.linear))
            reason = run_tasks(planner, service, supervisor)
    except Stop as stop:
        reason = str(stop)
    if not (finalists := supervisor.finalists):  # the search was stopped before its first plan
        cheapest = staging.all_in(0, staging.from_final(last.options.cheapest.options))
        finalists = [affordable(problem, design) for design in starts or [cheapest]]
    history, seconds = supervisor.record.history, allowance.elapsed
    pace = (
        planner.pace(seconds)
        if planner
        else pace_of_published(len(staging.decisions), history, allowance, seconds)
    )
    needed = pace.seconds_needed() if reason in USED_UP and not proofs else None
    return YearsOutcome(reason, finalists, history, proofs, needed)


def _allowed(staging: Staging, last: SearchProblem, design: StagedDesign) -> Ints:
    """Return a user's options, with the next larger one for any that the search may not take."""
    in_search = last.options.in_search(staging.to_final(design.options))
    return staging.from_final(last.options.in_problem(in_search).options)


def _for_last_stage(
    last: SearchProblem, start: Design | None, allowance: Allowance, options: Options
) -> StageResult:
    """Return the least-cost design for the last stage alone."""
    share = _FOR_PIPES if last.full.decisions.has_only_pipes else _FOR_EQUIPMENT
    allowance = replace(allowance, target=None)
    limited = replace(allowance.share_of_rest(share), overtime=0.0)
    result = meeting_all_limits(last, start, limited, options)
    if result.reason == "impossible":
        return closest(last, result, limited, options)
    is_strongest = np.array_equal(result.best.design.options, last.full.decisions.strongest)
    if result.reason in ("time_limit", "max_evaluations") and (result.best.breach or is_strongest):
        start = None if is_strongest else result.best.design
        return meeting_all_limits(last, start, allowance.share_of_rest(_SECOND_TRY), options)
    return result


def _years_problem(
    staging: Staging, surveys: list[Assessment], last: SearchProblem
) -> YearsProblem:
    allowed = np.zeros(staging.decisions.exists.shape, dtype=bool)
    of_final = last.options.allowed
    for option in range(of_final.shape[1]):
        numbers = staging.from_final(np.full(len(allowed), option))
        allowed[np.arange(len(allowed)), numbers] |= of_final[:, option]
    problems = [
        _to_solve(s.problem, survey) for s, survey in zip(staging.stages, surveys, strict=True)
    ]
    # The rules on sizes, such as taper, are about the finished network.
    problems[:-1] = [problem.without_option_rules() for problem in problems[:-1]]
    return YearsProblem.of(staging, problems, allowed)


def _to_solve(problem: Problem, survey: Assessment) -> Problem:
    """Return a stage's cases in the first engine, and in the second where the engines differ."""
    differing = {result.name for result in survey.cases if engines_differ(result, problem.engines)}
    return problem.only_in(problem.cases + [c for c in problem.second_cases if c.name in differing])
