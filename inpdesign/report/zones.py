"""The storage and the pumping of each pressure zone, against its demand."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.engine.network import Kind, Pump
from inpdesign.model.topology import parts
from inpdesign.verdict.assessment import Assessment

_BOUNDARIES = Kind.PUMP, Kind.PRV, Kind.PSV, Kind.PBV
_NOUNS = {Kind.PUMP: "pump", Kind.PIPE: "bypass"}
_TRACE = 1e-7  # m3/s; less is the solver's error


@dataclass(frozen=True)
class ZoneRow:
    """Figures are in SI units. Flows are the means of the base case, except for `peak`."""

    supplies: list[str]  # its tanks and reservoirs, and the pumps and valves that feed it
    junctions: int
    demand: float
    peak: float  # its demand when that of the whole network is greatest
    passed_on: float  # to other zones
    storage: float  # between the lowest and the highest level of its tanks
    capacities: list[float]  # of the pumps that feed it
    has_other_supply: bool  # a reservoir, a well or a valve

    @property
    def hours(self) -> float | None:
        """How long full tanks would last with no supply."""
        outflow = self.demand + self.passed_on
        return self.storage / outflow / 3600 if outflow > _TRACE else None

    @property
    def pumping(self) -> float:
        return sum(self.capacities)

    @property
    def firm(self) -> float:
        """The pumping with the largest unit out."""
        return self.pumping - max(self.capacities, default=0.0)

    @property
    def lacks_standby(self) -> bool:
        return self.firm < self.demand + self.passed_on and not self.has_other_supply


def zone_rows(assessment: Assessment) -> list[ZoneRow]:
    """Return the zones that have a demand or a tank, the greatest demand first."""
    network, base, run = assessment.network, assessment.base_results, assessment.base.operation
    if not (base and run):
        return []
    is_boundary = np.isin(network.kind, _BOUNDARIES)
    is_open = ~(network.closed & (abs(base.mean_flows) < _TRACE))
    is_boundary |= _bypasses(assessment, is_open & ~is_boundary)
    zone = parts(network, is_open & ~is_boundary)
    inlet, outlet, of_junction = zone[network.start], zone[network.end], zone[: network.junctions]
    crosses, demands = is_boundary & (inlet != outlet), base.mean_demands[: network.junctions]
    capacity = {
        pump.link: _capacity(
            pump, run.pump_flows[:, at], run.pump_heads[:, at], run.pump_speeds[:, at]
        )
        for at, pump in enumerate(network.pumps)
    }
    rows = []
    for number in np.union1d(of_junction[demands > 0], zone[network.tank_nodes]).tolist():
        inside, feeds = of_junction == number, np.flatnonzero(crosses & (outlet == number)).tolist()
        tanks = [tank for tank in network.tanks if zone[tank.node] == number]
        reservoirs = [node for node in network.reservoirs if zone[node] == number]
        names = [f"reservoir {network.node_ids[node]}" for node in reservoirs]
        names += [f"tank {network.node_ids[tank.node]}" for tank in tanks]
        names += [f"{_NOUNS.get(network.kind[k], 'valve')} {network.link_ids[k]}" for k in feeds]
        has_valve = any(base.mean_flows[link] > _TRACE for link in feeds if link not in capacity)
        rows.append(
            ZoneRow(
                names,
                int(inside.sum()),
                float(demands[inside].clip(0).sum()),
                float(base.peak_demands[: network.junctions][inside].clip(0).sum()),
                float(base.mean_flows[crosses & (inlet == number)].clip(0).sum()),
                sum(tank.working_volume for tank in tanks),
                [capacity[link] for link in feeds if link in capacity],
                bool(reservoirs or has_valve or (demands[inside] < 0).any()),
            )
        )
    return sorted(rows, key=lambda row: -row.demand)


def _bypasses(assessment: Assessment, joins: Bools) -> Bools:
    """Return the links that controls open beside a pump. They would hide that it feeds a zone."""
    network, layout = assessment.network, assessment.layout
    is_switched = np.zeros(len(network.kind), dtype=bool)
    is_switched[layout.links[layout.model.controlled]] = True
    if not (network.pumps and (is_switched & joins).any()):
        return np.zeros_like(joins)
    zone = parts(network, joins & ~is_switched)
    ends = [frozenset(pair) for pair in zip(zone[network.start], zone[network.end], strict=True)]
    pumped = {ends[link] for link in network.pump_links if len(ends[link]) == 2}
    return np.asarray(is_switched & joins & [pair in pumped for pair in ends])


def _capacity(pump: Pump, flows: Floats, heads: Floats, speeds: Floats) -> float:
    """Return a pump's flow at the highest head that it meets. Arguments have a value per step."""
    if not len(pump.flows):  # constant power has no curve, so an idle unit counts for nothing
        return float(flows[flows > _TRACE].min()) if (flows > _TRACE).any() else 0.0
    speed = float(speeds.max()) or 1.0
    along = np.linspace(pump.max_flow, 0, 200)
    return speed * float(np.interp(heads.max() / speed**2, pump.head_at(along), along))
