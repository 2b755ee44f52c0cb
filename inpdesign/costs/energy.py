"""The cost of pumping in the base case, over the years that the spec asks for.

Designs must be compared for the same volume of water. So if tanks end a run lower, or a reservoir
gets less than its duty, the cost of pumping the missing water is added. Extra water is credited.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.decisions import Decisions
from inpdesign.cases.case import Case
from inpdesign.cases.criteria import Criteria
from inpdesign.cases.solution import Solution
from inpdesign.costs.term import CostTerm, Meter
from inpdesign.engine.network import Kind, Network, Pump
from inpdesign.errors import counted, listing
from inpdesign.model.layout import Layout
from inpdesign.model.topology import parts
from inpdesign.spec.context import Context

HOURS_A_YEAR = 8760
_KWH_PER_LIFT = 9.81 / 3600 / 0.75  # to lift 1 m3 by 1 m, at EPANET's default efficiency
_IDLE = 1e-6  # m3 an hour


@dataclass(frozen=True)
class Energy(CostTerm):
    per_kwh: float | None  # None for the prices and patterns of the model
    years: int
    discount_rate: float
    credits_storage: bool  # not if the tanks must refill, as the same run then comes again

    has_running_cost = True
    needs_power = True
    optimum_words = "no design that meets the limits costs less with its energy"

    @classmethod
    def read(cls, context: Context, decisions: Decisions, criteria: Criteria) -> Self | None:
        costs, network, where = context.source.spec.costs, context.network, context.source.where
        if not costs.energy_price:
            unused = set() if context.source.spec.stages else {"years", "discount_rate"}
            for key in sorted(costs.model_fields_set & unused):
                context.warnings.append(
                    f"{where('costs', key)}: this has no effect without energy_price."
                )
            return None
        place = where("costs", "energy_price")
        terms = costs.years, costs.discount_rate, criteria.spec.tank_rule != "refill"
        if not (network.pumps or context.source.spec.pumps):
            context.warnings.append(f"{place}: this has no effect, as the model has no pump.")
            return None
        if not isinstance(costs.energy_price, str):
            return cls(decisions, costs.energy_price, *terms)
        free = [network.link_ids[pump.link] for pump in network.pumps if not pump.prices.any()]
        has_general_price = any(
            float(row.words[2]) for row in context.document.settings("ENERGY", "GLOB", "PRIC")
        )
        if len(free) == len(network.pumps) and (free or not has_general_price):
            message = "the model's [ENERGY] has no price. Give one here, as in 0.12 for a kWh."
            raise context.error(message, "costs", "energy_price")
        if free:
            context.warnings.append(f"{place}: the model has no price for pump {listing(free)}.")
        if network.demand_charge:
            context.warnings.append(
                f"{place}: the demand charge is left out, as the model does not say how often "
                "it is due."
            )
        return cls(decisions, None, *terms)

    @property
    def annuity(self) -> float:
        """The present value of 1 that is paid at the end of each year."""
        rate = self.discount_rate
        return (1 - (1 + rate) ** -self.years) / rate if rate else float(self.years)

    def mean(self, network: Network) -> Floats:
        """Return each pump's price per kWh, as the mean of its whole tariff."""
        if self.per_kwh is not None:
            return np.full(len(network.pumps), self.per_kwh)
        return np.array([pump.prices.mean() for pump in network.pumps])

    def at(self, network: Network, times: Ints) -> Floats:
        """Return the price per kWh for each of these times and each pump."""
        if self.per_kwh is not None or not network.pumps:
            return np.full((len(times), len(network.pumps)), self.per_kwh or 0.0)
        return np.column_stack([model_prices(network, pump, times) for pump in network.pumps])

    def over(self, network: Network, times: Ints, shares: Floats) -> Floats:
        """Return the prices for the steps of a run. `shares` are the steps' shares of its time.

        A run may cover only part of a tariff's cycle, so prices are shifted to the tariff's mean.
        """
        prices = self.at(network, times)
        if self.per_kwh is not None:
            return prices
        return np.asarray(np.maximum(prices + self.mean(network) - shares @ prices, 0))

    def meter(self, layout: Layout) -> Meter:
        meter = EnergyMeter(self, layout)
        return lambda solution: self.annuity * meter.measure(solution).cost

    def sentences(self, currency: str) -> list[str]:
        price = "the model's prices"
        if self.per_kwh:
            price = f"{self.per_kwh:g} {currency}".strip() + " a kWh"
        return [
            f"The cost includes pumping in the base case, at {price} for "
            f"{counted(self.years, 'year')}, discounted at {100 * self.discount_rate:g}%."
        ]


def model_prices(network: Network, pump: Pump, times: Ints) -> Floats:
    """Return the price per kWh that the model gives a pump at each of these times."""
    periods = (times + network.pattern_start) // network.pattern_step
    return np.asarray(pump.prices[periods % len(pump.prices)])


class YearlyEnergy(NamedTuple):
    """Each array has an entry for each design."""

    pumped: Floats  # kWh
    missing: Floats  # kWh to pump the missing water; negative if there is extra water
    cost: Floats  # of both


class EnergyMeter:
    """Measures the yearly energy, and its cost, in the solutions of one network.

    A zone is a part of the network that only pumps join to the rest. The cost of a cubic metre
    in a zone is that of the pumps which feed it, and of the zones that those draw from.
    """

    def __init__(self, energy: Energy, layout: Layout) -> None:
        self._prices, self._nodes = energy, layout.nodes
        self._network = network = layout.network
        self._pumps = [pump.link for pump in network.pumps]
        self._tanks = [tank.node for tank in network.tanks]
        self._old_pumps = np.isin(self._pumps, layout.links)
        self._zone = zone = parts(network, network.kind != Kind.PUMP)
        self._inlet_zone = zone[network.start[self._pumps]]
        self._outlet_zone = zone[network.end[self._pumps]]
        self._pumped_zones = self._upstream_first()

    def _upstream_first(self) -> list[int]:
        waiting, order = sorted(set(self._outlet_zone.tolist())), list[int]()
        while waiting:
            fed = self._outlet_zone[np.isin(self._inlet_zone, waiting)]
            order.append(next((zone for zone in waiting if zone not in fed), waiting[0]))
            waiting.remove(order[-1])
        return order

    def _of_states(self, case: Case, heads: Floats, flows: Floats, power: Floats) -> YearlyEnergy:
        """Return the energy of steady states, a row each, at the mean price of the tariff."""
        tank_losses = -3600 * self._network.inflows(self._tanks, flows)
        cost = power * self._prices.mean(self._network)
        return self._for_a_year(case, heads, flows, power, cost, tank_losses)

    def measure(self, solution: Solution) -> YearlyEnergy:
        """Return the energy of each design. A run over time is scaled from its mean hour."""
        case, run = solution.case, solution.run
        if solution.is_steady or len(run.times) == 1:
            return self._of_states(case, run.heads, run.flows, run.pump_power)
        shares, hours = run.time_shares()[None], run.times[-1] / 3600
        cost = run.pump_power * self._prices.over(self._network, run.times, shares[0])
        lost = [
            tank.volume(run.heads[0, tank.node]) - tank.volume(run.heads[-1, tank.node])
            for tank in self._network.tanks
        ]
        lost = lost if self._prices.credits_storage else list(np.maximum(lost, 0.0))
        means = shares @ run.flows, shares @ run.pump_power, shares @ cost
        return self._for_a_year(case, run.heads[:1], *means, np.array([lost]) / hours)

    def _for_a_year(
        self, case: Case, heads: Floats, flows: Floats, kwh: Floats, cost: Floats, lost: Floats
    ) -> YearlyEnergy:
        """Scale a mean hour to a year. `kwh` and `cost` are per pump, and `lost` is m3 per tank."""
        network, volume = self._network, 3600 * flows[:, self._pumps]
        # Where nothing is pumped, water is lifted from the lowest source to the highest.
        lifting = _KWH_PER_LIFT * np.ptp(heads[:, network.junctions :], axis=1)
        per_pump, mean_prices = np.stack((kwh, cost)), self._prices.mean(network)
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
            if zone not in self._zone[network.reservoirs]:  # a reservoir's water is free
                per_volume[zone] = rates
            missing = lost[:, self._zone[self._tanks] == zone].sum(axis=1)
            missing += self._short_of_duty(case, zone, flows, pumped)
            added += rates * np.maximum(missing, -pumped)
        yearly = HOURS_A_YEAR * np.array([kwh.sum(axis=1), added[0], cost.sum(axis=1) + added[1]])
        return YearlyEnergy(*yearly)

    def _short_of_duty(self, case: Case, zone: int, flows: Floats, pumped: Floats) -> Floats:
        """Return the m3 an hour that a zone's reservoirs lack of their duty; negative for extra.

        Extra water is credited only if it is pumped, since the rest comes by gravity.
        """
        nodes = {d: int(self._nodes[d.node]) for d in case.baseline.duties}
        if not (duties := [duty for duty, node in nodes.items() if self._zone[node] == zone]):
            return np.zeros(len(flows))
        delivered = self._network.inflows([nodes[duty] for duty in duties], flows).sum(axis=1)
        today = np.array(case.baseline.pump_flows)[self._outlet_zone[self._old_pumps] == zone].sum()
        for_duty = 3600 * (today + sum(duty.flow - duty.today for duty in duties))
        short = 3600 * (sum(duty.flow for duty in duties) - delivered)
        return np.asarray(np.maximum(short, np.minimum(for_duty - pumped, 0)))
