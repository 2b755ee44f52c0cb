"""Shares a run's time limit among reading, searching, the final check and writing."""

import math
import time
from dataclasses import dataclass, field, replace

from inpdesign.cases.case import Case
from inpdesign.problem.problem import Problem
from inpdesign.programme.grouping import Grouping
from inpdesign.programme.projects import programme_work
from inpdesign.search.allowance import Allowance, Status
from inpdesign.search.methods import Options
from inpdesign.simulation.work import work_of
from inpdesign.verdict.assessment import Assessment, check_work
from inpdesign.verdict.fire_flow import fire_flow_work

_SLOWER_CHECK = 1.15  # a design takes longer to check than the input: it is larger, and is written
_WRITING_PER_LINK = 4e-4  # seconds, for the report, the tables and the drawings
_LEAST_SEARCH = 2.0  # seconds: a short limit may be exceeded by this much, so that a search runs
_OVERTIME, _OVERTIME_SHARE = 1.5, 0.2  # the most extra time to find a first design: seconds, share
# If the checks take most of the limit, a search may still take this share of it to find a first
# design. The checks would otherwise be spent on a result that nobody can use.
_FIRST_DESIGN_SHARE = 0.25
_MARGIN_SHARE, _MARGIN = 0.1, 3.0  # a run may exceed its limit by the greater of these
_PROJECTS_IN_MARGIN = 0.4  # the share of that margin that working out the projects may take
_MOST_FOR_PROJECTS = 0.25  # of the limit: no more is kept back, or no design would be found
_ESTIMATES_OF_PROJECTS = 20  # how often in a search the time for the projects is estimated
_FOR_NEIGHBOURS = 1.5  # seconds to try the neighbours of a design that fails as a written file
# In a sensitive case, each try may fail to converge at some step. There is time for this many more
# tries, in at most this share of the limit.
_SLOW_TRIES, _MOST_FOR_SLOW_TRIES = 6, 0.3


def _margin(limit: float | None) -> float:
    return max(_MARGIN_SHARE * limit, _MARGIN) if limit else math.inf


@dataclass(frozen=True)
class Clock:
    began: float = field(default_factory=time.monotonic)  # when the limit started to run
    writes: bool = False  # the output folder is written within the limit
    later_seconds: float = 0.0  # for work after this search; they may go to finding a first design

    def closing_seconds(self, problem: Problem, checks: float) -> float:
        """Return the time needed after the search. Its checks take about `checks` seconds."""
        return _SLOWER_CHECK * checks + self.writes * _WRITING_PER_LINK * len(problem.network.kind)

    def kept_for_second_choice(
        self, limit: float | None, check_seconds: float, try_seconds: float
    ) -> float:
        """Return the time to keep for short tries and a second full check, beyond the margin."""
        return max(_SLOWER_CHECK * check_seconds + try_seconds - _margin(limit), 0.0)

    def kept_for_projects(self, limit: float, seconds: float) -> float:
        """Return the time to keep back from the search, if the projects will take `seconds`."""
        beyond_margin = max(seconds - _PROJECTS_IN_MARGIN * _margin(limit), 0.0)
        return min(beyond_margin, _MOST_FOR_PROJECTS * limit)

    def end_of_search(self, limit: float, closing: float) -> float:
        end = self.began + limit - closing
        return max(end, min(time.monotonic() + min(limit, _LEAST_SEARCH), end + _LEAST_SEARCH))

    def overtime(self, limit: float, closing: float) -> float:
        """Return the extra time for a search with no feasible design: late is better than none."""
        end = self.end_of_search(limit, closing)
        late = end - (self.began + limit - closing)
        within_margin = min(_OVERTIME, _OVERTIME_SHARE * limit) + self.later_seconds - late
        return max(within_margin, time.monotonic() + _FIRST_DESIGN_SHARE * limit - end, 0.0)


def verdict_seconds(problem: Problem, survey: Assessment, seconds: float, workers: int) -> float:
    """Return how long a verdict takes on a network whose survey has taken `seconds`."""
    shortened = [result.case for result in survey.cases if result.used_shortcut]
    more = sum(check_work(problem, c, True) - check_work(problem, c, False) for c in shortened)
    return seconds + more * survey.seconds_per_work / workers


def seconds_after_search(
    problem: Problem,
    options: Options,
    before: Assessment,
    seconds: float,
    clock: Clock,
    workers: int,
) -> float:
    """Return the time for all that follows the search, except the projects.

    `seconds` is what the survey of the input has taken.
    """
    checks = _check_count(problem, options) * verdict_seconds(problem, before, seconds, workers)
    fire_flow_seconds = fire_flow_work(problem, problem.cases) * before.seconds_per_work / workers
    closing = clock.closing_seconds(problem, checks + fire_flow_seconds)
    if not (before.differences or any(r.is_sensitive and r.is_mild for r in before.cases)):
        return closing
    # Where the engines differ, a design may pass in the search and fail as a file. So there must
    # be time to try its neighbours, and to check a second design.
    tries = neighbour_seconds(problem, before, options.time_limit)
    return closing + clock.kept_for_second_choice(options.time_limit, checks, tries)


def neighbour_seconds(
    problem: Problem, before: Assessment, limit: float | None, is_last_chance: bool = False
) -> float:
    """Return the time for trying the neighbours of a design that fails as a written file.

    If they are the last chance of a feasible design, the run may exceed its limit. Otherwise a
    search that must solve a sensitive case itself has no time to spare for slow tries.
    """
    sensitive = [result for result in before.cases if result.is_sensitive]
    seconds, limit = _FOR_NEIGHBOURS, limit or math.inf
    if is_last_chance or all(result.is_mild for result in sensitive):
        tries = _SLOW_TRIES * _check_seconds(problem, before, [r.case for r in sensitive])
        seconds += min(tries, _MOST_FOR_SLOW_TRIES * limit)
    return max(seconds, repair_seconds(limit)) if is_last_chance else seconds


def _check_seconds(problem: Problem, before: Assessment, cases: list[Case]) -> float:
    work = sum(check_work(problem, case, is_verdict=True) for case in cases)
    return work * before.seconds_per_work


def has_time_for_repair(problem: Problem, after: Assessment, limit: float) -> bool:
    """Return whether a repair has the time for several solves of each slow case that fails."""
    slow = [result.case for result in after.cases if result.is_slow and not result.within_limits]
    return _SLOW_TRIES * _check_seconds(problem, after, slow) <= repair_seconds(limit)


def repair_seconds(limit: float) -> float:
    """Return how long a run may go on beyond its limit, if it has no feasible design otherwise."""
    return max(_FIRST_DESIGN_SHARE * limit, _LEAST_SEARCH)


def keeping_time_for_projects(
    allowance: Allowance, problem: Problem, before: Assessment, clock: Clock, limit: float
) -> Allowance:
    """Return an allowance that ends earlier, the more projects the best design so far has."""
    due = 0.0

    def watch(status: Status) -> None:
        nonlocal due
        allowance.watch(status)
        # A chain's designs are near the final one long before the first of them is feasible.
        is_near = status.price is not None or problem.needs_written_trials
        if is_near and status.seconds >= due and (designs := status.designs()):
            due = status.seconds + limit / _ESTIMATES_OF_PROJECTS
            work = programme_work(Grouping(problem, designs[-1]), before)
            seconds = work * before.seconds_per_work / allowance.workers
            allowance.usage.kept_seconds = clock.kept_for_projects(limit, seconds)

    return allowance if problem.decisions.is_work.all() else replace(allowance, watch=watch)


def _check_count(problem: Problem, options: Options) -> int:
    """Return how long the design's checks will take, as a multiple of one verdict."""
    # A Hazen-Williams constant adds one check, and so does finding the direction of split pipes.
    checks = 1 + (problem.model.hazen_williams_constant is not None) + options.split_pipes
    may_duplicate = options.method != "auto" and problem.pipes.may_duplicate.size > 0
    return 2 * checks if may_duplicate else checks  # these methods may duplicate most pipes


def for_a_repair(allowance: Allowance, limit: float) -> Allowance:
    """Return an allowance, beyond the time limit, that ends as soon as a design is feasible."""
    used = allowance.elapsed + allowance.usage.kept_seconds
    return replace(allowance, seconds=used, overtime=repair_seconds(limit))


def forecast_seconds(problem: Problem, solve_seconds: dict[str, float], workers: int) -> float:
    """Return how long all checks of a run will take, from the time of one solve for each entry."""
    total = 0.0
    for case in problem.cases:
        work = check_work(problem, case, False) + check_work(problem, case, True)
        solves = (work + fire_flow_work(problem, [case])) / work_of(problem, [case])
        seconds = solves * solve_seconds.get(case.entry, 0)
        total += seconds / workers if case.in_sweep else seconds
    return total


def too_slow(limit: float | None, check: float) -> list[str]:
    """Return a warning if one check of the model leaves no time for a search."""
    if limit is None or check < max(0.8 * limit, _LEAST_SEARCH):
        return []
    return [
        f"One full check of this model takes about {check:,.0f} s, so the time limit of "
        f"{limit:g} s leaves little time to search, and may be exceeded. Raise it, or use fewer "
        "cases."
    ]
