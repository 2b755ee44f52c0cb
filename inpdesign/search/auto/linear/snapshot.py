"""The parts of a solved run at which the linear models are made.

A *snapshot* is the state of the network at one time step of one load case.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Floats
from inpdesign.engine.run import Run
from inpdesign.limits.rows import TankRow


@dataclass(frozen=True)
class Snapshot:
    case: int
    step: int
    heads: Floats
    flows: Floats  # a pipe's flow includes that of its duplicate
    status: NDArray[np.int8]
    slack: Floats  # per item (see `limit_rows.py`), in metres; empty where it is not needed


@dataclass(frozen=True)
class Period:
    """A stretch of a run in which no tank reaches a limit or a control's level."""

    middle: Snapshot
    last_step: int
    seconds: float
    trigger: int  # the tank whose level ends the period, or -1
    rise_before: Floats  # per tank: metres a second, just before and just after the period's end
    rise_after: Floats


@dataclass(frozen=True)
class Trajectory:
    periods: list[Period]
    tank_heads: Floats  # per step and tank
    rows: list[TankRow]  # of the limits on tanks; the row of the total storage comes first

    @property
    def middles(self) -> list[Snapshot]:
        return [period.middle for period in self.periods]

    @property
    def storage_slack(self) -> float:
        return self.rows[0].slack if self.rows else np.inf


def snapshot_of(case: int, run: Run, step: int, slack: Floats) -> Snapshot:
    return Snapshot(
        case, step, run.heads[step].copy(), run.flows[step].copy(), run.status[step].copy(), slack
    )
