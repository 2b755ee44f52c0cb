"""Makes a *rough problem*, which is much faster to solve, for the first part of a chain's cycle.

That part settles the large choices, such as sites and routes, and needs the most steps. A rough
problem misses some limits, so the chain must then go on with the true one. There are two kinds:

- The first days of a long run show which pumps, levels and mains are good.
- Where short cases such as fires are the hardest, they alone show where pipes and tanks must go.
"""

from dataclasses import replace
from enum import Enum, auto

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.cases.case import Case
from inpdesign.costs.energy import Energy
from inpdesign.inp.conditions import Conditions, with_conditions
from inpdesign.inp.times import DAY
from inpdesign.problem.problem import Problem
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import TOTAL
from inpdesign.simulation.work import work_of

_FIRST_DAYS = 2 * DAY  # on the first day alone, the tanks' initial levels matter too much
_LEAST_GAIN = 3  # the true problem must take at least this many times the work of the rough one


class Simplification(Enum):
    """Says which rough problem to solve."""

    FIRST_DAYS = auto()
    SHORT_CASES = auto()


def simplification_for(evaluator: Evaluator, start: Ints) -> Simplification | None:
    """Return the rough problem that suits a search from this design, if any does."""
    problem, base = evaluator.problem, evaluator.problem.base_case
    if _seconds(problem, base) >= _LEAST_GAIN * _FIRST_DAYS:
        return Simplification.FIRST_DAYS
    others, has_pipes = problem.cases[1:], problem.pipes.has_choice.any()
    gain = work_of(problem, problem.cases) / work_of(problem, others) if others else 0.0
    if not has_pipes or gain < _LEAST_GAIN:
        return None
    written = evaluator.written.of(Design(start))
    if any(written.needs_normal_run(case) for case in others):
        return None
    in_base, *in_others = (written.scores(case)[TOTAL] for case in problem.cases)
    return Simplification.SHORT_CASES if sum(in_others) > in_base else None


def rough_problem(problem: Problem, simplification: Simplification) -> Problem:
    if simplification is Simplification.FIRST_DAYS:
        return _in_first_days(problem)
    return replace(problem.only_in(problem.cases[1:]), costs=problem.costs.without(Energy))


def _in_first_days(problem: Problem) -> Problem:
    """Return the problem with its base run cut short, and without the cases that start later.

    The second engine is left out too, as the two differ by less than the days do.
    """
    model, cases = problem.model, []
    for case in problem.cases:
        if (case.start >= _FIRST_DAYS and case.start_from) or case.engine != problem.engines[0]:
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
