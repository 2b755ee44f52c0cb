"""The archive of a curve: the designs that no other beats in both cost and value."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints

Against = Literal["shortfall", "resilience", "min_pressure"]  # what a curve sets against cost
_CHEAPER = 1e-12  # of the cost; a smaller saving is only rounding
_LEEWAY = 0.2  # of the spacing; a design of better value may be chosen this far from its place


class Point(NamedTuple):
    cost: float
    value: float  # the more, the better
    options: Ints | None = None  # None for the points that a task knows only by cost and value


class Archive:
    """Cost and value both rise along `points`."""

    def __init__(self, points: Iterable[Point] = ()) -> None:
        """`points` must already be in order, as those of another archive are."""
        self.points = list(points)
        self._costs = [point.cost for point in self.points]
        self._values = [point.value for point in self.points]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def costs(self) -> Floats:
        return np.array(self._costs)

    @property
    def values(self) -> Floats:
        return np.array(self._values)

    def cost_at(self, values: Floats | float) -> Floats:
        """Return the cost of the cheapest design with at least this value; inf if there is none."""
        return np.asarray(np.r_[self._costs, np.inf][np.searchsorted(self._values, values)])

    def takes(self, cost: float, value: float) -> bool:
        above = bisect_left(self._values, value)
        return above == len(self) or cost < self._costs[above] * (1 - _CHEAPER)

    def add(self, point: Point) -> bool:
        if not self.takes(point.cost, point.value):
            return False
        last = bisect_right(self._values, point.value)
        beaten = slice(min(bisect_left(self._costs, point.cost * (1 - _CHEAPER)), last), last)
        self.points[beaten] = [point]
        self._costs[beaten], self._values[beaten] = [point.cost], [point.value]
        return True

    def reaching(self, value: float) -> int:
        """Return the index of the cheapest point with at least this value, or else the last."""
        return min(bisect_left(self._values, value), len(self) - 1)

    def within(self, cost: float) -> int:
        """Return the index of the best point that costs no more than this, or else the first."""
        return max(bisect_right(self._costs, cost) - 1, 0)

    def _scaled(self) -> tuple[Floats, Floats]:
        cost, value = ((x - x[0]) / (np.ptp(x) or 1) for x in (self.costs, self.values))
        return cost, value

    def places(self) -> Floats:
        """Return how far along the curve each point lies, from 0 to 1, with equally long axes."""
        along = np.r_[0, np.hypot(*np.diff(self._scaled())).cumsum()]
        return np.asarray(along / (along[-1] or 1))

    def knee(self) -> int | None:
        """Return the point furthest above the line between the ends. Beyond it, money buys less."""
        cost, value = self._scaled()
        return int((value - cost).argmax()) if (value - cost).max() > 1e-9 else None

    def price(self, point: int, reach: float) -> float:
        """Return what a unit of value costs around a point, within `reach` along the curve."""
        places = self.places()
        low = max(min(int(np.searchsorted(places, places[point] - reach)), point - 1), 0)
        high = int(np.searchsorted(places, places[point] + reach, "right")) - 1
        high = min(max(high, point + 1), len(self) - 1)
        gained = self._values[high] - self._values[low]
        return (self._costs[high] - self._costs[low]) / gained if gained else self._costs[0] or 1.0

    def _places_between_gaps(self, count: int) -> Floats:
        """Return `places` with each gap cut to one spacing, or designs would crowd at its ends."""
        steps = np.diff(self.places())
        longest = np.sort(steps)[::-1][: count - 1]
        spacings = (1 - longest.cumsum() + longest) / (count - 1 - np.arange(len(longest)))
        along = np.r_[0, np.minimum(steps, spacings.min()).cumsum()]
        return np.asarray(along / along[-1])

    def spread(self, count: int) -> list[int]:
        """Return `count` points that lie evenly from end to end, or all if there are no more."""
        if len(self) <= count:
            return list(range(len(self)))
        places, (cost, value) = self._places_between_gaps(count), self._scaled()
        wanted, spacing = np.linspace(0, 1, count), 1 / (count - 1)
        # Dynamic programming, as the nearest point to one place may be the nearest to the next too.
        total, earlier = np.where(np.arange(len(self)), np.inf, 0.0), []
        for place in wanted[1:]:
            best = np.minimum.accumulate(total)
            earlier.append(np.maximum.accumulate(np.where(total == best, np.arange(len(self)), 0)))
            total = np.r_[np.inf, best[:-1]] + (places - place) ** 2
        chosen = [len(self) - 1]
        for table in earlier[::-1]:
            chosen.insert(0, int(table[chosen[0] - 1]))
        for at in range(1, count - 1):
            near = np.arange(chosen[at - 1] + 1, chosen[at + 1])
            near = near[
                (np.abs(places[near] - wanted[at]) < _LEEWAY * spacing) | (near == chosen[at])
            ]
            low, high = max(near[0] - 1, 0), near[-1] + 1
            rise = value[near] * (cost[high] - cost[low]) - cost[near] * (value[high] - value[low])
            chosen[at] = int(near[rise.argmax()])
        return chosen
