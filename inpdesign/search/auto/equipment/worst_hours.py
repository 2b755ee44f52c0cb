"""Predicts the hours of a sweep at which a design is nearest to failing, from its tank levels.

A power cut or a fire is worst when a tank is low and the demand is high. Any change to a pump moves
the hours at which its tank is low, so the hours that earlier designs have failed tell little.

One design is solved at every hour. Each junction is then taken to *follow* one tank: in another
design, its pressure in a case changes as much as that tank's level at the start of the case.
"""

from collections import Counter

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.limits.pressure import MinPressure
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import Measurement

_LEAST_HOURS = 30  # in a sweep; with fewer, it saves little to pick some
# Metres of predicted margin. A tank's worst hour is solved if it has less than the first, and its
# second worst if it has less than the second.
_MOST_FOR_WORST, _MOST_FOR_SECOND = 3.0, 0.5


class WorstHours:
    """`numbers` are those of the cases that start at each hour of the base case."""

    def __init__(self, problem: Problem) -> None:
        self._network, self._typical = problem.network, problem.criteria.typical_pressure
        self.numbers = [number for number, case in enumerate(problem.cases) if case.each_hour]
        self._starts = [problem.cases[number].start for number in self.numbers]
        entries = np.array([problem.cases[number].entry for number in self.numbers])
        self._of_sweeps = [np.flatnonzero(entries == entry) for entry in np.unique(entries)]
        self._lowest = np.array([tank.lowest for tank in self._network.tanks])
        # By hour and tank: the starting head at which the first of its followers has no margin.
        self._needed: Floats | None = None

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        """Return whether the problem has tanks, and sweeps that are long and only over the hours.

        In a sweep over hydrants or pipes, the worst case depends on much more than the tanks.
        """
        swept = [case for case in problem.cases if case.in_sweep]
        hours = {(case.entry, case.start, case.engine) for case in swept if case.each_hour}
        counts = Counter(entry for entry, *_ in hours).values()
        is_hourly = len(hours) == len(swept) and min(counts, default=0) >= _LEAST_HOURS
        return is_hourly and bool(problem.network.tanks) and problem.cases[0].is_base

    @property
    def has_learnt(self) -> bool:
        return self._needed is not None

    def forget(self) -> None:
        self._needed = None

    def learn(self, base: Measurement, hours: list[Measurement | None]) -> None:
        """Take a design's base case, and its cases in the order of `numbers`."""
        heads, margins = self._heads(base), np.array(list(map(self._margins, hours)))
        of_junctions, of_tanks = np.hsplit(margins, [self._network.junctions])
        spread = np.maximum(heads.std(axis=0), 1e-6)
        # A junction follows the tank whose level has the highest correlation with its margin.
        followed = (of_junctions.T @ ((heads - heads.mean(axis=0)) / spread)).argmax(axis=1)
        np.minimum.at(of_tanks.T, followed, of_junctions.T)
        self._needed = heads - of_tanks

    def cases_to_solve(self, base: Measurement) -> list[int]:
        """Return the cases to solve for the design with this base case, the worst first."""
        assert self._needed is not None
        margins, picked = self._heads(base) - self._needed, list[tuple[float, int]]()
        for rows in self._of_sweeps:
            worst, second = rows[np.argsort(margins[rows], axis=0, kind="stable")[:2]]
            picked += [
                (margins[row, tank], self.numbers[row])
                for by_tank, most in ((worst, _MOST_FOR_WORST), (second, _MOST_FOR_SECOND))
                for tank, row in enumerate(by_tank.tolist())
                if margins[row, tank] <= most
            ]
        return list(dict.fromkeys(number for _, number in sorted(picked)))

    def _tank_heads(self, measured: Measurement) -> Floats:
        return measured.run.heads[:, measured.solution.layout.nodes[self._network.tank_nodes]]

    def _heads(self, base: Measurement) -> Floats:
        """Return each tank's head at the start of each case."""
        columns = self._tank_heads(base).T
        return np.array([np.interp(self._starts, base.run.times, each) for each in columns]).T

    def _margins(self, measured: Measurement | None) -> Floats:
        """Return the least margin of each junction, and then the least level of each tank."""
        margins = np.full(self._network.junctions + len(self._lowest), self._typical)
        if measured is None:  # the design has no such case, so it is safe
            return margins
        if not len(measured.run.times):  # EPANET cannot solve it, so it is among the worst
            return -margins
        for limit, slack in measured.slacks.items():
            if isinstance(limit, MinPressure):
                margins[: self._network.junctions] = slack.min(axis=0)
        margins[self._network.junctions :] = self._tank_heads(measured).min(axis=0) - self._lowest
        return np.asarray(np.clip(margins, -self._typical, self._typical))
