"""The result of one EPANET run: the solution at every step, and EPANET's warnings."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Floats, Ints

CLOSED, OPEN, ACTIVE = range(3)  # a link's status; an active valve holds its setting

# The trials ran out; a pump is past the end of its curve, or cannot lift the water; a valve cannot
# deliver its flow, or its pressure.
Trouble = Literal["unstable", "pump_curve", "pump_head", "valve_flow", "valve_pressure"]


class Detail(IntEnum):
    """How much of each step to read back."""

    HEADS = 0
    FLOWS = 1
    STATUS = 2
    ALL = 3


class SolverWarning(NamedTuple):
    step: int
    trouble: Trouble
    link: int = -1
    flow: float = 0.0
    setting: float = 0.0  # a pump's speed, or the flow that a valve should pass


class Switching(NamedTuple):
    """How some links are switched. The tables have a row for each step and a column for each."""

    links: list[int]
    states: Floats  # EPANET's codes; see `result_codes`
    settings: Floats


def _empty() -> Floats:
    return np.empty((0, 0))


@dataclass(frozen=True)
class Run:
    """The solution, with a row for each step. A table that was not asked for has no columns."""

    times: Ints
    heads: Floats
    flows: Floats
    status: NDArray[np.int8]
    demands: Floats = field(default_factory=_empty)  # at sources, the inflow
    pump_power: Floats = field(default_factory=_empty)  # kW
    pump_speeds: Floats = field(default_factory=_empty)
    warnings: tuple[SolverWarning, ...] = ()
    failure: str = ""  # why the steps stop short, as in "did not converge at 3:00"
    last_trial: Floats = field(default_factory=_empty)  # one row: the heads when EPANET gave up
    is_warm: bool = False  # it started from the last solution; see `OpenNetwork.run`
    switching: Switching | None = None  # of the links that `OpenNetwork.watch` has named

    def steps_within(self, duration: int) -> int:
        """Return how many steps reach a time, such as the model's duration in a long run."""
        return min(int(np.searchsorted(self.times, duration)) + 1, len(self.times))

    def time_shares(self) -> Floats:
        """Return the share of the run that each step lasts for. In a steady state it is 1."""
        times = self.times
        if len(times) == 1:
            return np.ones(1)
        return np.asarray(np.diff(times, append=times[-1]) / (times[-1] - times[0]))

    def at(self, steps: list[int]) -> "Run":
        """Return a run with only the heads, flows and statuses of these steps."""
        return Run(self.times[steps], self.heads[steps], self.flows[steps], self.status[steps])
