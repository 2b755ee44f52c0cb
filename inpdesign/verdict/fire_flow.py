"""Available fire flow: the most that a hydrant gives before the first limit of its case breaks."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.libraries import Engine
from inpdesign.engine.run import Run
from inpdesign.limits.limit import Limit
from inpdesign.simulation.measurement import CaseCheck, Measurement
from inpdesign.simulation.simulator import Simulator
from inpdesign.verdict.engine_result import EngineResult

_TOLERANCE = 0.004  # of the last step; the error that is left is far smaller
_POWER = 1.75  # slack falls about in line with this power of the fire flow
_MOST_GROWTH = 8.0  # from one trial to the next
_UNLIMITED = 1000.0  # a flow this many times the required one counts as unlimited
_MOST_TRIALS = 40
Slacks = dict[Limit, Floats]


class Available(NamedTuple):
    flow: float  # inf if no limit bounds it
    limit: str = ""  # the key of the first limit to break
    item: str = ""  # where it breaks


class FireFlows:
    """Finds the available fire flows of hydrants by trial solves on one simulator."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._entry, self._runs_without_fire = "", dict[Engine, Run]()

    def prepare(self, case: Case) -> None:
        """Call this before the case is solved, since trials start from that solution's flows."""
        self._without_fire(case)

    def _without_fire(self, case: Case) -> Run:
        if case.entry != self._entry:
            self._entry, self._runs_without_fire = case.entry, {}
        if case.engine not in self._runs_without_fire:
            self._runs_without_fire[case.engine] = self._solve(case, 0.0, fresh=True)
        return self._runs_without_fire[case.engine]

    def _solve(self, case: Case, flow: float, fresh: bool = False) -> Run:
        assert case.fire
        node, asked = case.fire
        demands = case.demands | {node: case.demands[node] - asked + flow}
        opened = self._simulator.loaded(replace(case, demands=demands))
        details = (limit.detail for limit in self._simulator.problem.limits_in(case))
        return opened.run(max(details), fresh)

    def gives(self, solved: EngineResult, flow: float) -> bool:
        """Return whether a hydrant gives this flow, to within the tolerance of the trials."""
        if not 0 < flow < np.inf:
            return not flow
        run = self._solve(solved.case, flow * (1 - _TOLERANCE))
        return _holds(_least_slacks(self._measuring(solved)(run)))

    def _measuring(self, solved: EngineResult) -> Callable[[Run], Slacks]:
        """Return a function that gives the slacks of a trial, or {} if EPANET cannot solve it."""
        case, layout, check = solved.case, self._simulator.layout, solved.measurement.check
        check = self._without_holds(case) if case.baseline.held else check
        check = check.only([limit for limit in check.limits if limit.bounds_fire_flow])
        cut_off = solved.solution.cut_off
        always = np.asarray(cut_off.all(axis=0)) if cut_off is not None and cut_off.any() else None

        def measure(run: Run) -> Slacks:
            solution = Solution(case, layout, run, always)
            return {} if run.failure else Measurement(check, solution).slacks

        return measure

    def available(self, solved: EngineResult) -> Available:
        """Return the available flow. It is 0 if a limit breaks even with no fire.

        Each limit's slack is extrapolated from the last two trials, and the first to reach zero
        gives the next trial. Bisection takes over when that would leave the bracket.
        """
        case, run, cut_off = solved.case, solved.run, solved.solution.cut_off
        assert case.fire and cut_off is not None
        asked = flow = case.fire[1]
        if asked <= 0 or cut_off[:, case.fire[0]].any():
            return Available(0.0)
        measure = self._measuring(solved)
        no_fire, measured = measure(self._without_fire(case)), measure(run)
        if not (_holds(_least_slacks(no_fire)) or _holds(_least_slacks(measured))):
            return self._with_first_limit(0.0, no_fire)
        low, high, last = 0.0, np.inf, (0.0, _least_slacks(no_fire))
        for _ in range(_MOST_TRIALS):
            slack = _least_slacks(measured)
            low, high = (flow, high) if _holds(slack) else (low, flow)
            if low > _UNLIMITED * asked:
                return Available(np.inf)
            guess = _first_zero(*last, flow, slack)
            if low <= guess <= high and abs(guess - flow) < _TOLERANCE * flow:
                return self._with_first_limit(guess, measured)
            if high - low < _TOLERANCE / 4 * max(low, asked / 10):
                break
            if not low < guess < high:
                guess = (low + high) / 2
            last = last if slack is None else (flow, slack)
            flow = min(guess, _MOST_GROWTH * flow)
            measured = measure(self._solve(case, flow))
        return self._with_first_limit(low, measured)

    def _without_holds(self, case: Case) -> CaseCheck:
        """Return a check in which held nodes have their usual minimum, if met with no fire.

        Other held nodes have none. Today's pressure in a fire does not show what a hydrant gives.
        """
        network, baseline = self._simulator.problem.network, case.baseline
        heads = self._without_fire(case).heads[:, self._simulator.layout.nodes[baseline.nodes]]
        no_fire = heads.min(axis=0, initial=np.inf) - network.elevation[baseline.nodes]
        required = np.nan_to_num(case.required()[baseline.nodes], nan=0.0)
        minimum = np.where(no_fire >= required, required, -np.inf)
        floors = np.where(np.isin(baseline.nodes, baseline.held), minimum, baseline.floors)
        case = replace(case, baseline=replace(baseline, floors=floors))
        return self._simulator.check(case)

    def _with_first_limit(self, flow: float, measured: Slacks) -> Available:
        if not measured:
            return Available(flow)
        limit = min(measured, key=lambda limit: (measured[limit] / limit.scale).min())
        return Available(
            flow, limit.key, limit.item_name(int(measured[limit].min(axis=0).argmin()))
        )


def _least_slacks(measured: Slacks) -> Floats | None:
    return np.concatenate([slack.min(axis=0) for slack in measured.values()]) if measured else None


def _holds(slack: Floats | None) -> bool:
    return slack is not None and bool(slack.min() >= 0)


def _first_zero(first: float, before: Floats | None, second: float, after: Floats | None) -> float:
    """Return the least flow at which a slack reaches zero, from two trials; NaN if none does."""
    if before is None or after is None:
        return np.nan
    with np.errstate(all="ignore"):
        fall = (before - after) / (second**_POWER - first**_POWER)
        zeros = (second**_POWER + after / fall)[(fall > 0) & (fall < np.inf)]
    return float(max(zeros.min(), 0.0) ** (1 / _POWER)) if zeros.size else np.nan
