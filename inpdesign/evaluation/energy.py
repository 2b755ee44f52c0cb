"""The cost of a year's pumping under the model's own loading.

Designs are compared for the same water. Water that the tanks lose in a run, or that a reservoir
lacks of its duty, is charged at what it costs to pump there. Water that they gain is credited.
"""

from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import Run
from inpdesign.evaluation.transfers import inflows, time_shares
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem
from inpdesign.problem.topology import parts

HOURS_A_YEAR = 8760
_KWH_PER_LIFT = 9.81 / 3600 / 0.75  # for a cubic metre and a metre, at EPANET's usual efficiency
_IDLE = 1e-6  # m3 an hour


class Energy(NamedTuple):
    """For a year. Each has an entry for each design."""

    pumped: Floats  # kWh
    missing: Floats  # kWh for the water that is charged; negative if more is credited
    cost: Floats  # of both


class EnergyMeter:
    """Prices the runs of one network text.

    A zone is a part of the network that only pumps join to the rest. The cost of a cubic metre
    in a zone is that of the pumps which feed it, and of the zones that those draw from.
    """

    def __init__(self, problem: Problem, layout: Network) -> None:
        assert problem.energy
        self._prices, self._layout = problem.energy, layout
        self._node_ids = problem.network.node_ids
        self._pumps = [pump.link for pump in layout.pumps]
        self._tanks = [tank.node for tank in layout.tanks]
        self._zone = zone = parts(layout, layout.kind != Kind.PUMP)
        self._inlet_zone = zone[layout.start[self._pumps]]
        self._outlet_zone = zone[layout.end[self._pumps]]
        self._pumped_zones = self._upstream_first()

    def _upstream_first(self) -> list[int]:
        waiting, order = sorted(set(self._outlet_zone.tolist())), list[int]()
        while waiting:
            fed = self._outlet_zone[np.isin(self._inlet_zone, waiting)]
            order.append(next((zone for zone in waiting if zone not in fed), waiting[0]))
            waiting.remove(order[-1])
        return order

    def of_states(self, case: Case, heads: Floats, flows: Floats, power: Floats) -> Energy:
        """The energy of steady states, a row each. They pay the mean of the whole tariff."""
        tank_losses = -3600 * inflows(self._layout, self._tanks, flows)
        cost = power * self._prices.mean(self._layout)
        return self._for_a_year(case, heads, flows, power, cost, tank_losses)

    def of_run(self, case: Case, run: Run) -> Energy:
        """The energy of one run, as its mean over time."""
        if len(run.times) == 1:
            return self.of_states(case, run.heads, run.flows, run.pump_power)
        shares, hours = time_shares(run)[None], run.times[-1] / 3600
        cost = run.pump_power * self._prices.over(self._layout, run.times, shares[0])
        lost = [
            tank.volume(run.heads[0, tank.node]) - tank.volume(run.heads[-1, tank.node])
            for tank in self._layout.tanks
        ]
        means = shares @ run.flows, shares @ run.pump_power, shares @ cost
        return self._for_a_year(case, run.heads[:1], *means, np.array([lost]) / hours)

    def _for_a_year(
        self, case: Case, heads: Floats, flows: Floats, kwh: Floats, cost: Floats, lost: Floats
    ) -> Energy:
        """From the figures of a mean hour: by link, by pump, and by tank for the water `lost`."""
        layout, volume = self._layout, 3600 * flows[:, self._pumps]
        # Where nothing is pumped, water is lifted from the lowest source to the highest.
        lifting = _KWH_PER_LIFT * np.ptp(heads[:, layout.junctions :], axis=1)
        per_pump, mean_prices = np.stack((kwh, cost)), self._prices.mean(layout)
        per_volume: dict[int, Floats] = {}  # by zone: the kWh and the cost of a cubic metre
        added = np.zeros((2, len(flows)))
        for zone in self._pumped_zones:
            feeding = np.flatnonzero(self._outlet_zone == zone)
            pumped = volume[:, feeding].sum(axis=1)
            spent = per_pump[..., feeding].sum(axis=-1)
            for pump in feeding:
                spent += volume[:, pump] * per_volume.get(self._inlet_zone[pump], 0.0)
            idle = np.outer((1, mean_prices[feeding].mean()), lifting)
            rates = np.where(pumped < _IDLE, idle, spent / np.maximum(pumped, _IDLE))
            if zone not in self._zone[layout.reservoirs]:  # which give their water for nothing
                per_volume[zone] = rates
            missing = lost[:, self._zone[self._tanks] == zone].sum(axis=1)
            missing += self._short_of_duty(case, zone, flows, pumped)
            added += rates * np.maximum(missing, -pumped)
        yearly = HOURS_A_YEAR * np.array([kwh.sum(axis=1), added[0], cost.sum(axis=1) + added[1]])
        return Energy(*yearly)

    def _short_of_duty(self, case: Case, zone: int, flows: Floats, pumped: Floats) -> Floats:
        """The cubic metres an hour that a zone's reservoirs lack; negative if they get more.

        More water is credited only as far as more is pumped, since the rest comes by gravity.
        """
        nodes = {d: self._layout.node_index[self._node_ids[d.node]] for d in case.baseline.duties}
        if not (duties := [duty for duty, node in nodes.items() if self._zone[node] == zone]):
            return np.zeros(len(flows))
        delivered = inflows(self._layout, [nodes[duty] for duty in duties], flows).sum(axis=1)
        today = np.array(case.baseline.pump_flows)[self._outlet_zone == zone].sum()
        for_duty = 3600 * (today + sum(duty.flow - duty.today for duty in duties))
        short = 3600 * (sum(duty.flow for duty in duties) - delivered)
        return np.asarray(np.maximum(short, np.minimum(for_duty - pumped, 0)))
