"""The *normal state* of a sweep: its loading with no fire and no outage.

Each case of the sweep is compared with it, to see how much the case matters and whether the two
engines could differ in it.
"""

import numpy as np

from inpdesign.cases.solution import Solution
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Kind
from inpdesign.engine.run import Detail, Run
from inpdesign.simulation.measurement import Measurement
from inpdesign.simulation.simulator import Simulator
from inpdesign.verdict.differences import APART

# Metres. A smaller margin counts as this much, or else every case would strain a node that is held
# exactly at its limit.
_LEAST_MARGIN = 0.02


def are_alike(one: Solution, other: Run) -> bool:
    """Return whether a run in the other engine has the same statuses, warnings and heads."""
    run, junctions = one.run, one.layout.junctions
    if run.failure or other.failure or not np.array_equal(run.status, other.status):
        return False
    gaps = np.abs(run.heads - other.heads)[:, junctions]
    if one.cut_off is not None:
        gaps[one.cut_off] = 0
    warned = [[(w.trouble, w.link) for w in each.warnings] for each in (run, other)]
    return bool(gaps.max() <= APART) and warned[0] == warned[1]


class NormalStates:
    """Solves the normal state of one sweep at a time, from fresh flows, and keeps it."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._entry = simulator, ""
        self._solved: dict[Engine, Solution] = {}
        self._agree = self._has_switches = False
        network, layout = simulator.layout.network, simulator.layout
        self._sensitive = np.isin(network.kind, (Kind.PUMP, Kind.FCV))
        self._sensitive[layout.links[layout.model.controlled]] = True

    def prepare(self, number: int) -> None:
        """Turn to the sweep of the case with this number. Call this before each block."""
        simulator, problem = self._simulator, self._simulator.problem
        if (entry := problem.cases[number].entry) != self._entry:
            # Every worker takes the same case, so that all get the same result to the last bit.
            entries = [case.entry for case in problem.cases]
            self._entry, cases = entry, problem.in_each_engine(entries.index(entry))
            self._solved = {
                case.engine: simulator.solve(case.in_normal_state(), Detail.ALL).solution
                for case in cases
            }
            first, last = (self._solved[cases[end].engine] for end in (0, -1))
            self._agree = first.is_steady and are_alike(first, last.run)
            self._has_switches = simulator.loaded(first.case).has_pressure_switches
        simulator.forget_flows()

    def run(self, engine: Engine) -> Run:
        return self._solved[engine].run

    @property
    def engines_agree(self) -> bool:
        """Whether the normal state is a steady state, and the same in all engines."""
        return self._agree

    def is_same_in_all_engines(self, solution: Solution) -> bool:
        """Return whether the other engine can be expected to give the same solution.

        The engines differ in how they treat pumps, flow control valves and controls. So they
        should agree if they do in the normal state, and none of those links changes its status.
        """
        run, normal = solution.run, self.run(solution.case.engine)
        if not self._agree or self._has_switches or run.failure:
            return False
        return not (run.status != normal.status)[0, self._sensitive].any()

    def strain(self, measurement: Measurement) -> float:
        """Return the largest share of any margin of the normal state that a case uses up.

        It is 0 if the fire or the outage has no effect, and above 1 if it breaks a limit.
        """
        case, normal = measurement.case, self._solved[measurement.case.engine]
        if measurement.run.failure or normal.run.failure:
            return np.inf
        unstrained = Solution(case, normal.layout, normal.run, normal.cut_off)
        margins, most = Measurement(measurement.check, unstrained).margins, 0.0
        for limit, margin in measurement.margins.items():
            with np.errstate(invalid="ignore"):  # a limit that does not apply has a margin of inf
                shares = (margins[limit] - margin) / np.maximum(margins[limit], _LEAST_MARGIN)
            most = float(np.fmax.reduce(shares, initial=most))
        return most
