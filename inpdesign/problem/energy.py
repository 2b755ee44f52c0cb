"""What pumping costs, as the spec prices it."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.network import Network
from inpdesign.errors import listing
from inpdesign.spec.context import Context


@dataclass(frozen=True)
class EnergyPrices:
    price: float | None  # per kWh; None for the model's own prices and patterns
    years: int
    discount_rate: float

    @property
    def annuity(self) -> float:
        """The present value of 1 that is paid at the end of each year."""
        rate = self.discount_rate
        return (1 - (1 + rate) ** -self.years) / rate if rate else float(self.years)

    def mean(self, network: Network) -> Floats:
        """The price per kWh of each pump, as the mean of its whole tariff."""
        if self.price is not None:
            return np.full(len(network.pumps), self.price)
        return np.array([pump.prices.mean() for pump in network.pumps])

    def over(self, network: Network, times: Ints, shares: Floats) -> Floats:
        """The price per kWh for each step of a run and each pump. Steps last for their `shares`.

        A run that is no whole number of tariffs has its prices shifted to the tariff's mean.
        """
        if self.price is not None:
            return np.full((len(times), len(network.pumps)), self.price)
        periods = (times + network.pattern_start) // network.pattern_step
        prices = np.column_stack(
            [pump.prices[periods % len(pump.prices)] for pump in network.pumps]
        )
        return np.asarray(np.maximum(prices + self.mean(network) - shares @ prices, 0))


def read_energy(context: Context) -> EnergyPrices | None:
    """None if there is nothing to pay."""
    costs, network, where = context.source.spec.costs, context.network, context.source.where
    if not costs.energy_price:
        for key in sorted(costs.model_fields_set & {"years", "discount_rate"}):
            context.warnings.append(
                f"{where('costs', key)}: this has no effect without energy_price."
            )
        return None
    place = where("costs", "energy_price")
    if not network.pumps:
        context.warnings.append(f"{place}: this has no effect, as the model has no pump.")
        return None
    if not isinstance(costs.energy_price, str):
        return EnergyPrices(costs.energy_price, costs.years, costs.discount_rate)
    free = [network.link_ids[own.link] for own in network.pumps if not own.prices.any()]
    if len(free) == len(network.pumps):
        message = "the model's [ENERGY] has no price. Give one here, as in 0.12 for a kWh."
        raise context.error(message, "costs", "energy_price")
    if free:
        context.warnings.append(f"{place}: the model has no price for pump {listing(free)}.")
    if network.demand_charge:
        context.warnings.append(
            f"{place}: the model's demand charge is left out: it does not say how often it is due."
        )
    return EnergyPrices(None, costs.years, costs.discount_rate)
