"""How the cost of pumping responds to a change in each pipe."""

from functools import cached_property

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.costs.energy import HOURS_A_YEAR
from inpdesign.engine.run import Run
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.linear.sizing import Blend, Sizing
from inpdesign.search.auto.linear.snapshot import snapshot_of

_STEPS = 8  # time steps that stand for a run, each for an equal share of its energy bill
_LEAST_LIFT, _LEAST_FLOW = 0.1, 1e-6


class EnergyModel:
    """It is made from a run of the base case, with merged flows. Money is present value."""

    def __init__(self, sizing: Sizing, value: float, blend: Blend, run: Run) -> None:
        problem = sizing.problem
        assert problem.energy
        self._sizing, self._prices, self._blend, self._run = sizing, problem.energy, blend, run
        self.value = value

    @cached_property
    def slopes(self) -> Floats:
        """Per decision: the extra energy cost if its resistance doubled, to first order."""
        sizing, run, network = self._sizing, self._run, self._sizing.network
        share = run.time_shares()
        hourly = run.pump_power * self._prices.over(network, run.times, share)
        # Water that a pump does not lift now is lifted later, or is charged as missing.
        is_made_up = bool(network.tanks or sizing.problem.base_case.baseline.duties)
        flows = share @ run.flows[:, [pump.link for pump in network.pumps]]
        credit = is_made_up * (share @ hourly) / np.maximum(flows, _LEAST_FLOW)
        bill = np.cumsum(share * hourly.sum(axis=1))
        slopes = np.zeros(len(sizing.rows))
        chosen = np.searchsorted(bill, (np.arange(_STEPS) + 0.5) / _STEPS * bill[-1])
        for step, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            if (rate := hourly[step].sum()) > 0:
                slopes += (
                    count / _STEPS * bill[-1] / rate * self._at(int(step), hourly[step], credit)
                )
        first = sizing.pipes.first_pipe
        return np.asarray(self._prices.annuity * HOURS_A_YEAR * np.add.reduceat(slopes, first))

    def _at(self, step: int, hourly: Floats, credit: Floats) -> Floats:
        """Return each pipe's slope, in money an hour. `credit` is each pump's cost per flow."""
        sizing, network, links = self._sizing, self._sizing.network, self._sizing.pipes.links
        snapshot = snapshot_of(0, self._run, step, np.empty(0))
        linear = Linearisation(sizing, self._blend, snapshot)
        worth = worth_of_heads(linear, hourly[None], credit)[:, 0]
        loss = sizing.blended_loss(self._blend, np.abs(snapshot.flows[links]))
        price = linear.price_of_loss(worth[: network.junctions])[links]
        return np.asarray(price * np.sign(snapshot.flows[links]) * loss)

    def by_option(self) -> Floats:
        """Return the added cost per decision and option. Less head loss never costs more."""
        growth = self._sizing.resistance / self._sizing.resistance_of(self._blend)[:, None]
        return np.asarray(np.maximum(self.slopes, 0)[:, None] * (growth - 1))

    def of(self, blend: Blend) -> float:
        growth = self._sizing.resistance_of(blend) / self._sizing.resistance_of(self._blend)
        return self.value + float(np.maximum(self.slopes, 0) @ (growth - 1))


def worth_of_heads(linear: Linearisation, hourly: Floats, credit: Floats) -> Floats:
    """Return, per node and snapshot, the money that a metre more head saves in an hour.

    `hourly` is each pump's cost in each snapshot, and `credit` is the worth of a unit of its flow.
    """
    network, pumps = linear.network, linear.network.pump_links
    drop, flow, conductance = (
        np.atleast_2d(values)[:, pumps] for values in (linear.drop, linear.flow, linear.conductance)
    )
    per_flow = hourly / np.maximum(flow, _LEAST_FLOW) - credit
    per_metre = (hourly / np.maximum(-drop, _LEAST_LIFT) - per_flow * conductance) * (hourly > 0)
    worth = np.zeros((len(network.node_ids), len(hourly)))
    np.add.at(worth, network.start[pumps], per_metre.T)
    np.subtract.at(worth, network.end[pumps], per_metre.T)
    return worth
