"""Cuts a problem's long runs to their first days, for the early part of a chain that lacks time.

Those days show which pumps, levels and mains are good, for a small part of the work. They miss
the worst hours of the later days, so the chain must go on with the whole run.
"""

from dataclasses import replace

from inpdesign.cases.case import Case
from inpdesign.inp.conditions import Conditions, with_conditions
from inpdesign.inp.times import DAY
from inpdesign.problem.problem import Problem

_FIRST_DAYS = 2 * DAY  # on the first day alone, the tanks' initial levels matter too much
_LEAST_GAIN = 3  # a run is cut only if it is at least this many times as long


def has_long_base_run(problem: Problem) -> bool:
    return _seconds(problem, problem.base_case) >= _LEAST_GAIN * _FIRST_DAYS


def in_first_days(problem: Problem) -> Problem:
    """Return the problem with every run cut short, and without the cases that start later."""
    model, cases = problem.model, []
    for case in problem.cases:
        if case.start >= _FIRST_DAYS and case.start_from:
            continue
        steps = case.baseline.steps
        if case.conditions.duration is None:
            steps = steps * _FIRST_DAYS // max(_seconds(problem, case), _FIRST_DAYS)
            case = case.ending_at(_FIRST_DAYS) if case.conditions.long_run else case
        cases.append(replace(case, baseline=replace(case.baseline, steps=max(steps, 1))))
    if model.network.duration > _FIRST_DAYS:
        document = with_conditions(model.document, Conditions(duration=_FIRST_DAYS), {})
        model = replace(model, document=document)
    return replace(problem.only_in(cases), model=model)


def _seconds(problem: Problem, case: Case) -> int:
    run = case.conditions.long_run
    return run.seconds if run else case.duration(problem.network)
