"""Estimates what the rest of a day costs, by dynamic programming backwards from its end.

A *state* here is the volume in each tank. The states of a fine grid are not solved in EPANET. Each
takes the changes of volume, and the costs, from the nearest state that was. Tanks mostly rise and
fall together, so the grid has only the two directions in which the solved states differ most.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial.distance import cdist

from inpdesign.arrays import Bools, Floats, Ints

_POINTS = 48, 24  # of the grid, in its two directions
_MOST_COMPARED = 150  # solved states of one hour and way; the latest are the most useful
_BREACH = 0.05  # a breach costs as much as ending the day short by this share of all storage


class Hour(NamedTuple):
    """One hour, solved several times. Each array has a row for each."""

    ways: Ints  # of switching the links
    states: Floats
    changes: Floats
    costs: Floats
    is_breach: Bools


class CostToGo:
    """The estimates for one day.

    Args:
        volumes: three states: the least allowed, the goal for the end of the day, and full tanks.
        caution: water that is missing at the end costs this many times the highest cost per
            volume of any hour.
    """

    def __init__(self, volumes: Floats, hours: int, caution: float) -> None:
        self._least, self._goal, self._most = volumes
        self._hours, self._caution, self._price = hours, caution, 0.0
        self._solved: dict[int, list[Hour]] = defaultdict(list)
        self._tables: dict[int, Floats] = {}

    def add(self, hour: int, solved: Hour) -> None:
        self._solved[hour].append(solved)
        if (spread := solved.changes.sum(axis=1).std()) > 0:
            self._price = max(self._price, self._caution * float(solved.costs.std() / spread))

    def update(self) -> float:
        """Use all that has been added. Return how many distances this has computed."""
        if len(self._solved) < self._hours:
            return 0.0
        grid, values = self._new_grid(), 0
        breach = _BREACH * self._price * (self._most - self._least).sum()
        for hour in range(self._hours - 1, 0, -1):
            solved = Hour(*map(np.concatenate, zip(*self._solved[hour], strict=True)))
            least = np.full(len(grid), np.inf)
            for way in np.unique(solved.ways):
                rows = np.flatnonzero(solved.ways == way)[-_MOST_COMPARED:]
                nearest = rows[cdist(grid, solved.states[rows], "sqeuclidean").argmin(axis=1)]
                ends = np.minimum(grid + solved.changes[nearest], self._most)
                is_breach = solved.is_breach[nearest] | (ends < self._least).any(axis=1)
                costs = solved.costs[nearest] + breach * is_breach + self.of(hour + 1, ends)
                least, values = np.minimum(least, costs), values + len(grid) * len(rows)
            self._tables[hour] = least.reshape(self._shape)
        return values

    def _new_grid(self) -> Floats:
        states = np.vstack([solved.states for hours in self._solved.values() for solved in hours])
        self._centre = states.mean(axis=0)
        self._axes = np.linalg.svd(states - self._centre, full_matrices=False)[2][: len(_POINTS)]
        places = (states - self._centre) @ self._axes.T
        self._shape, self._corner = _POINTS[: len(self._axes)], places.min(axis=0)
        self._spacing = np.ptp(places, axis=0) / (np.array(self._shape) - 1) + 1e-9
        points = np.indices(self._shape).reshape(len(self._shape), -1).T
        return np.asarray(self._centre + (self._corner + points * self._spacing) @ self._axes)

    @property
    def is_ready(self) -> bool:
        return bool(self._tables)

    def of(self, hour: int, states: Floats) -> Floats:
        """Return the estimate for each of these states, at the start of an hour."""
        if hour == self._hours:
            return np.asarray(self._price * np.maximum(self._goal - states, 0).sum(axis=1))
        points = ((states - self._centre) @ self._axes.T - self._corner) / self._spacing
        return np.asarray(map_coordinates(self._tables[hour], points.T, order=1, mode="nearest"))
