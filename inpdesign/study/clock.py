"""Shares a run's time limit among reading, searching, the final check and writing."""

import math
import time
from dataclasses import dataclass, field

from inpdesign.problem.problem import Problem

_SLOWER_CHECK = 1.15  # a design takes longer to check than the input: it is larger, and is written
_WRITING_PER_LINK = 4e-4  # seconds, for the report, the tables and the drawings
_LEAST_SEARCH = 2.0  # seconds: a short limit may be exceeded by this much, so that a search runs
_OVERTIME, _OVERTIME_SHARE = 1.5, 0.2  # the most extra time to find a first design: seconds, share

# Ordering the projects gets time that is kept back from the search, and some time after the limit.
_KEPT_SHARE, _KEPT_CHECKS = 0.03, 3  # kept back: the lesser of this share and this many checks
_LATE_SHARE, _LATE = 0.04, 1.2  # after the limit: the greater of this share and these seconds
_MARGIN_SHARE, _MARGIN = 0.1, 3.0  # a run may exceed its limit by the greater of these
NUDGING = 1.5  # seconds to try the neighbours of a design that fails as a written file


@dataclass(frozen=True)
class Clock:
    began: float = field(default_factory=time.monotonic)  # when the limit started to run
    writes: bool = False  # the output folder is written within the limit

    def closing_seconds(self, problem: Problem, checks: float) -> float:
        """Return the time needed after the search. `checks` is its checking time for the input."""
        return _SLOWER_CHECK * checks + self.writes * _WRITING_PER_LINK * len(problem.network.kind)

    def kept_for_second_choice(self, limit: float | None, check: float) -> float:
        """Return the time to keep for checking a second design, beyond what the margin allows."""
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
        """Return the extra time for a search with no feasible design: late is better than none."""
        late = self.end_of_search(limit, closing) - (self.began + limit - closing)
        return max(min(_OVERTIME, _OVERTIME_SHARE * limit) - late, 0.0)


def too_slow(limit: float | None, check: float) -> list[str]:
    """Return a warning if one check of the model leaves no time for a search."""
    if limit is None or check < max(0.8 * limit, _LEAST_SEARCH):
        return []
    return [
        f"One full check of this model takes about {check:,.0f} s, so the time limit of "
        f"{limit:g} s leaves no time to search, and may be exceeded. Raise it, or use fewer cases."
    ]
