"""How far the levels of tanks drift from those of a solved run when pipes change."""

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.network import Tank
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.linear.snapshot import Trajectory

_MOST_DRIFT = 1e3  # metres: many events can make a drift so large that it harms a program


class TankDrift:
    """The shift of each tank's head over a run, for each of several changes to the pipes.

    `periods` is the linearisation at the middle of each period of the trajectory. A change is a
    flow that is `injected` in one of the `links`, with a row for each period.
    """

    def __init__(
        self, periods: Linearisation, trajectory: Trajectory, links: Ints, injected: Floats
    ) -> None:
        self._trajectory, tanks = trajectory, periods.network.tanks
        snapshot, tank = np.divmod(np.arange(len(injected) * len(tanks)), len(tanks))
        pull = periods.tank_pull(snapshot, tank)
        adjoint = periods.solve(pull, snapshot, adjoint=True)
        adjoint[np.array([each.node for each in tanks])[tank], np.arange(len(tank))] = 1
        per_injection = periods.across(adjoint, links).T
        drift = np.zeros((len(tanks), len(links)))
        self._steps, self._starts, self._ends = [0], list[Floats](), list[Floats]()
        for number, period in enumerate(trajectory.periods):
            columns = slice(number * len(tanks), (number + 1) * len(tanks))
            # Each tank's inflow for a metre more in each tank, and for each change.
            per_metre = adjoint[:, columns].T @ pull[:, columns] - np.diag(pull[:, columns].sum(0))
            per_change = per_injection[columns] * injected[number]
            areas = list(map(Tank.area, tanks, trajectory.tank_heads[period.middle.step]))
            rise_per_inflow = period.seconds / np.array(areas)[:, None]
            self._starts.append(drift)
            # This is an implicit Euler step, which is stable however long the period is.
            system = np.eye(len(tanks)) - rise_per_inflow * per_metre
            drift = np.asarray(
                np.linalg.solve(system, drift + rise_per_inflow * per_change), dtype=float
            )
            self._ends.append(drift)
            self._steps.append(period.last_step)
            if period.trigger >= 0:  # the drift moves the event, so the new rates start sooner
                sooner = drift[period.trigger] / period.rise_before[period.trigger]
                drift = drift + np.outer(period.rise_after - period.rise_before, sooner)
                drift = drift / np.maximum(np.abs(drift).max(axis=0) / _MOST_DRIFT, 1)

    def at(self, step: int) -> Floats:
        """Return the shifts at a step, per tank and change."""
        period = max(int(np.searchsorted(self._steps, step)) - 1, 0)
        part = (step - self._steps[period]) / (self._steps[period + 1] - self._steps[period])
        return np.asarray((1 - part) * self._starts[period] + part * self._ends[period])

    def rows(self) -> tuple[Floats, Floats]:
        """Return the slack of the limits on tanks, and the effect of each change on them."""
        rows, changes = self._trajectory.rows, self._ends[0].shape[1]
        effect = np.array([row.per_metre @ self.at(row.step) for row in rows])
        return np.array([row.slack for row in rows]), effect.reshape(len(rows), changes)
