"""What EPANET gives for one run: the solution at every step, and its own warnings."""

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


def _nothing() -> Floats:
    return np.empty((0, 0))


@dataclass(frozen=True)
class Run:
    """The solution at every step, a row each. What was not asked for has no columns."""

    times: Ints
    heads: Floats
    flows: Floats
    status: NDArray[np.int8]
    demands: Floats = field(default_factory=_nothing)  # at sources, the inflow
    pump_power: Floats = field(default_factory=_nothing)  # kW
    pump_speeds: Floats = field(default_factory=_nothing)
    warnings: tuple[SolverWarning, ...] = ()
    failure: str = ""  # why the steps stop short, as in "did not converge at 3:00"
    last_trial: Floats = field(default_factory=_nothing)  # one row: the heads that it gave up on

    def steps_within(self, duration: int) -> int:
        """How many steps it takes to reach a time, such as the model's duration in a long run."""
        return min(int(np.searchsorted(self.times, duration)) + 1, len(self.times))

    def time_shares(self) -> Floats:
        """Return the share of the run that each step lasts for. A steady state has it all."""
        times = self.times
        if len(times) == 1:
            return np.ones(1)
        return np.asarray(np.diff(times, append=times[-1]) / (times[-1] - times[0]))

    def at(self, steps: list[int]) -> "Run":
        """The heads, flows and statuses of these steps alone."""
        return Run(self.times[steps], self.heads[steps], self.flows[steps], self.status[steps])
