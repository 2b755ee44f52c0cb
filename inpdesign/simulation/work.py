"""How much work it is to solve cases, and how to share it out. The unit is a second on one core.

The rates were fitted to timings. Work is counted and not timed, so that what depends on it is the
same on any computer.
"""

from collections.abc import Iterable
from itertools import groupby

from inpdesign.cases.case import Case
from inpdesign.problem.problem import Problem

# EPANET: per link and time step, per link and run, and per time step.
_LINK_STEP, _LINK_START, _STEP = 4e-7, 6e-7, 5e-6
_OPENING, _LINK_OPENING = 1e-3, 1e-5  # a text: once, and per link
_WRITING = 2  # a design, and reading its network, count as this many openings
WARM_SHARE = 0.5  # the work of a warm solve, relative to a fresh one
# A block starts with a fresh solve, so it should be long. But Ctrl-C may have to wait for its end.
_BLOCK_CASES, _BLOCK_WORK = 48, 0.6
_SLOW_CASE = 0.5  # a search could solve such a case only a few hundred times


def run_work(links: int, steps: int, runs: int = 1) -> float:
    """Return the work of solving a network in these runs, which have so many steps in all."""
    return links * (_LINK_STEP * steps + _LINK_START * runs) + _STEP * steps


def work_of(problem: Problem, cases: Iterable[Case]) -> float:
    """Return the work of solving each of these cases once, from fresh flows."""
    steps = [case.baseline.steps for case in cases]
    return run_work(len(problem.network.kind), sum(steps), len(steps))


def is_slow(problem: Problem, case: Case) -> bool:
    """Return whether this is a *slow case*: one outside a sweep that takes long to solve."""
    return not case.in_sweep and work_of(problem, [case]) >= _SLOW_CASE


def warm_work(problem: Problem, case: Case) -> float:
    """Return the work of solving a case warm. One with a duration cannot be solved so."""
    return work_of(problem, [case]) * (1 if case.baseline.steps > 1 else WARM_SHARE)


def simulation_work(problem: Problem) -> float:
    """Return the work of solving one design in every case."""
    cases = [case for case in problem.cases if not case.is_conditional]
    if not problem.needs_written_trials:
        return work_of(problem, cases)
    texts = {case.entry if case.conditions.power_cut else case.conditions for case in cases}
    return work_of(problem, cases) + len(texts) * opening_work(problem) + writing_work(problem)


def setting_up_work(problem: Problem) -> float:
    """Return the work that a written design takes before any case: to write it, and to run it.

    The run is needed only if cases start from its tank levels or its link statuses.
    """
    needs_run = any(case.start_from for case in problem.cases)
    runs = len(problem.engines) * case_work(problem, problem.base_case) if needs_run else 0.0
    return writing_work(problem) + runs if problem.needs_written_trials else 0.0


def writing_work(problem: Problem) -> float:
    """Return the work of writing a design as text, and reading its network."""
    return _WRITING * opening_work(problem)


def case_work(problem: Problem, case: Case, steps: int = 0) -> float:
    """Return the work of solving one case of a written design. Many cases share a text.

    `steps` is the length of the design's run, if that is known. Controls can add many.
    """
    shares_text = case.in_sweep or not case.duration(problem.network)
    solving = run_work(len(problem.network.kind), steps or case.baseline.steps)
    return solving + (0.0 if shares_text else opening_work(problem))


def opening_work(problem: Problem) -> float:
    """Return the work of editing the text of a network for a case, and opening it."""
    return _OPENING + _LINK_OPENING * len(problem.network.kind)


def blocks_of(problem: Problem, numbers: Iterable[int]) -> list[list[int]]:
    """Split the cases with these numbers into *blocks*: consecutive cases of one entry of the spec.

    One worker solves a whole block, each case warm from the last. The blocks depend on the problem
    alone, so the results do not depend on the number of workers.
    """
    blocks = []
    for _, group in groupby(numbers, lambda number: problem.cases[number].entry):
        of_entry = list(group)
        each = work_of(problem, [problem.cases[of_entry[0]]])
        size = max(min(_BLOCK_CASES, int(_BLOCK_WORK / each)), 1)
        blocks += [of_entry[first : first + size] for first in range(0, len(of_entry), size)]
    return blocks
