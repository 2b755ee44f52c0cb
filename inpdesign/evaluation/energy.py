"""A year's pumping under the model's own loading, and its present value."""

from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Network
from inpdesign.engine.run import Run
from inpdesign.problem.energy import EnergyPrices

HOURS_A_YEAR = 8760
_KWH_PER_LIFT = 9.81 / 3600 / 0.75  # for a cubic metre and a metre, at EPANET's usual efficiency
_IDLE = 1e-6  # m3 an hour


class Energy(NamedTuple):
    """For a year. Each has an entry for each design."""

    pumped: Floats  # kWh
    missing: Floats  # kWh that would put back what the tanks lose
    cost: Floats  # of both
    per_volume: Floats  # the cost of a cubic metre


def steady_energy(
    prices: EnergyPrices, layout: Network, heads: Floats, flows: Floats, power: Floats
) -> Energy:
    """Of steady states, a row each."""
    tanks = [tank.node for tank in layout.tanks]
    leaving = np.isin(layout.start, tanks) * 1.0 - np.isin(layout.end, tanks)
    price = prices.at(layout, np.zeros(1, dtype=np.intp))[0]
    volume = 3600 * flows[:, [pump.link for pump in layout.pumps]].sum(axis=1)
    hourly = power.sum(axis=1), power @ price, volume, 3600 * flows @ leaving
    return _for_a_year(layout, heads, float(price.mean()), *hourly)


def run_energy(prices: EnergyPrices, layout: Network, run: Run) -> Energy:
    """Of the first of repeated runs."""
    end = run.steps_within(layout.duration) - 1
    if not end:
        return steady_energy(prices, layout, run.heads[:1], run.flows[:1], run.pump_power[:1])
    share = np.diff(run.times[: end + 1]) / run.times[end]
    price = prices.at(layout, run.times[:end])
    power, flows = run.pump_power[:end], run.flows[:end, [pump.link for pump in layout.pumps]]
    lost = sum(
        t.volume(run.heads[0, t.node]) - t.volume(run.heads[end, t.node]) for t in layout.tanks
    )
    means = (share @ own.sum(axis=1) for own in (power, power * price, 3600 * flows))
    hourly = np.array([*means, lost * 3600 / run.times[end]])[:, None]
    return _for_a_year(layout, run.heads[:1], float(share @ price.mean(axis=1)), *hourly)


def _for_a_year(
    layout: Network,
    heads: Floats,
    price: float,
    kwh: Floats,
    cost: Floats,
    volume: Floats,
    lost: Floats,
) -> Energy:
    """From the figures of a mean hour. Missing water costs what the pumped water did.

    If none was pumped, it is lifted from the lowest source to the highest.
    """
    lifting = _KWH_PER_LIFT * np.ptp(heads[:, layout.junctions :], axis=1)
    idle, volume, lost = volume < _IDLE, np.maximum(volume, _IDLE), np.maximum(lost, 0)
    per_volume = np.where(idle, price * lifting, cost / volume)
    missing = lost * np.where(idle, lifting, kwh / volume)
    yearly = HOURS_A_YEAR * np.array([kwh, missing, cost + lost * per_volume])
    return Energy(yearly[0], yearly[1], yearly[2], per_volume)
