"""A small part of one case's results, which is enough to show that case on the report's map.

A city has thousands of cases, so the results of all their junctions would not fit in a page.
"""

from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.cases.case import Case
from inpdesign.verdict.envelope import Envelope, Nearest

_IN_ALL_CASES, _LEAST_IN_A_CASE = 12_000, 6  # junctions, and as many links
_FOR_FAILURES = 10  # a case may have this many times as many junctions, if they all fail


class Excerpt(NamedTuple):
    """The junctions that are nearest to a limit, with any hydrant, and the fastest links."""

    junctions: Ints
    nearest: Nearest  # of those junctions
    links: Ints  # of the solved network
    velocity: Floats
    # No other junction has a smaller margin, and no other link is faster. None if there is none.
    other_margin: float | None
    other_velocity: float | None


def excerpt(worst: Envelope, case: Case, case_count: int) -> Excerpt:
    count = max(_IN_ALL_CASES // case_count, _LEAST_IN_A_CASE)
    failing = min(int((worst.nearest.margin < 0).sum()), _FOR_FAILURES * count)
    junctions, other_margin = _least(worst.nearest.margin, max(count, failing))
    if case.fire and case.fire[0] not in junctions:
        junctions = np.append(junctions, case.fire[0])
    links, negated = _least(-worst.velocity, count)
    nearest = Nearest._make(values[junctions] for values in worst.nearest)
    other_velocity = None if negated is None else -negated
    return Excerpt(junctions, nearest, links, worst.velocity[links], other_margin, other_velocity)


def _least(values: Floats, count: int) -> tuple[Ints, float | None]:
    """Return the places of the least values, and the least of the other values."""
    if len(values) <= count:
        return np.arange(len(values)), None
    order = np.argpartition(values, count)
    return order[:count].copy(), float(values[order[count]])
