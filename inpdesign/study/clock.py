"""Sharing a run's time limit among reading, searching, the final check and writing."""

import math
import time
from dataclasses import dataclass, field

from inpdesign.problem.problem import Problem

_SLOWER_CHECK = 1.15  # the design's check against the input's: it has more pipes, and is written
_WRITING_PER_LINK = 4e-4  # seconds, for the report, the tables and the drawings
_LEAST_SEARCH = 2.0  # seconds: a short limit may be passed by this much, so that there is a search
_OVERTIME, _OVERTIME_SHARE = 1.5, 0.2  # seconds, and at most of the limit, for a first design

# The projects get what is kept back from the search, and part of the margin beyond the limit.
_KEPT_SHARE, _KEPT_CHECKS = 0.03, 3  # at most: of the limit, and in checks of the input
_LATE_SHARE, _LATE = 0.04, 1.2  # at least: of the limit, and in seconds
_MARGIN_SHARE, _MARGIN = 0.1, 3.0  # by which the limit may be passed, likewise
NUDGING = 1.5  # seconds for the neighbours of a design that fails as a file


@dataclass(frozen=True)
class Clock:
    began: float = field(default_factory=time.monotonic)  # when the limit started to run
    writes: bool = False  # the output folder is written within the limit

    def closing_seconds(self, problem: Problem, checks: float) -> float:
        """For what follows the search. `checks` is what its checks would take on the input."""
        return _SLOWER_CHECK * checks + self.writes * _WRITING_PER_LINK * len(problem.network.kind)

    def kept_for_second_choice(self, limit: float | None, check: float) -> float:
        """What the margin beyond the limit lacks for checking another design after the first."""
        margin = max(_MARGIN_SHARE * limit, _MARGIN) if limit else math.inf
        return max(_SLOWER_CHECK * check + NUDGING - margin, 0.0)

    def kept_for_projects(self, problem: Problem, limit: float | None, check: float) -> float:
        several = limit is not None and not problem.decisions.is_work.all()
        return min(_KEPT_SHARE * (limit or 0), _KEPT_CHECKS * check) if several else 0.0

    def left_for_projects(self, problem: Problem, limit: float) -> float:
        end = self.began + limit + max(_LATE_SHARE * limit, _LATE)
        return end - self.closing_seconds(problem, 0) - time.monotonic()

    def end_of_search(self, limit: float, closing: float) -> float:
        end = self.began + limit - closing
        return max(end, min(time.monotonic() + min(limit, _LEAST_SEARCH), end + _LEAST_SEARCH))

    def overtime(self, limit: float, closing: float) -> float:
        """For a search with no feasible design yet: a late one is worth more than none."""
        late = self.end_of_search(limit, closing) - (self.began + limit - closing)
        return max(min(_OVERTIME, _OVERTIME_SHARE * limit) - late, 0.0)


def too_slow(limit: float | None, check: float) -> list[str]:
    """A warning, if one check of the model leaves no time for a search."""
    if limit is None or check < max(0.8 * limit, _LEAST_SEARCH):
        return []
    return [
        f"One full check of this model takes about {check:,.0f} s, so the time limit of "
        f"{limit:g} s leaves no time to search, and may be passed. Raise it, or use fewer cases."
    ]
