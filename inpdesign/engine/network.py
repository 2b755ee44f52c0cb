"""The data of a network that do not change while it is solved. They are read once from EPANET."""

import ctypes
import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.toolkit import Handle, Link, Node, Time
from inpdesign.inp.times import with_time_of_day

TANK = 2  # EN_getnodetype
UNBUILT = 1e-3  # metres: no real pipe is this narrow
FOOT, INCH = 0.3048, 0.0254
PSI = FOOT / 0.4333  # metres of water, with EPANET's factor
GALLON, IMPERIAL_GALLON = 3.785411784e-3, 4.54609e-3

# In EPANET's order: the name, and cubic metres a second.
FLOW_UNITS = {
    "cfs": FOOT**3,
    "gpm": GALLON / 60,
    "mgd": 1e6 * GALLON / 86_400,
    "imgd": 1e6 * IMPERIAL_GALLON / 86_400,
    "afd": 43_560 * FOOT**3 / 86_400,
    "L/s": 1e-3,
    "L/min": 1e-3 / 60,
    "ML/d": 1e3 / 86_400,
    "m3/h": 1 / 3600,
    "m3/d": 1 / 86_400,
    "m3/s": 1.0,
}
# EPANET solves in cfs, and converts each of them by a rounded factor.
_PER_CFS = 1, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699.0, 2.4466, 101.94, 2446.6, 0.028317


class Kind(IntEnum):
    CHECK_VALVE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8


class Formula(IntEnum):
    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2


@dataclass(frozen=True)
class Units:
    """The file's units. Each factor turns one of them into SI."""

    flow_name: str
    si: bool

    @property
    def flow(self) -> float:
        return FLOW_UNITS[self.flow_name]

    @property
    def flow_rounding(self) -> float:
        """The flow that EPANET computes a head loss for, divided by the true flow."""
        return FOOT**3 / (self.flow * _PER_CFS[[*FLOW_UNITS].index(self.flow_name)])

    @property
    def length(self) -> float:
        return 1.0 if self.si else FOOT

    @property
    def diameter(self) -> float:
        return 1e-3 if self.si else INCH


@dataclass(frozen=True)
class Tank:
    node: int
    initial: float  # heads, not levels
    lowest: float
    highest: float
    heads: Floats  # with `volumes`, the volume curve
    volumes: Floats
    overflows: bool  # when it is full, it spills instead of shutting its inlet

    def volume(self, head: Floats | float) -> Floats:
        return np.asarray(np.interp(head, self.heads, self.volumes))

    def area(self, head: float) -> float:
        """Return the area of the water surface at a head."""
        return max(float(self.volume(head + 0.05) - self.volume(head - 0.05)) / 0.1, 1e-3)

    def head_at(self, share: float) -> float:
        """Return the head at a share of the way from the lowest level to the highest."""
        return self.lowest + share * (self.highest - self.lowest)

    @property
    def working_volume(self) -> float:
        return float(self.volume(self.highest) - self.volume(self.lowest))


@dataclass(frozen=True)
class Pump:
    link: int
    flows: Floats  # its curve; empty for constant power
    heads: Floats
    top_speed: float
    prices: Floats  # per kWh, by period of its pattern
    efficiency: Floats  # its curve as two rows, flows and percent; it may have no points

    @property
    def exponent(self) -> float | None:
        """The exponent of the flow, if EPANET fits a power function to the curve."""
        flows, heads = self.flows, self.heads
        if len(flows) != 3 or flows[0]:
            return None
        falls = heads[0] - heads[1:]
        return math.log(falls[1] / falls[0]) / math.log(flows[2] / flows[1])

    @property
    def max_flow(self) -> float:
        """The flow at the end of the curve, at full speed. A power function ends at zero head."""
        if (exponent := self.exponent) is None:
            return float(self.flows[-1]) if len(self.flows) else math.inf
        return float(self.flows[1] * (1 - self.heads[1] / self.heads[0]) ** (-1 / exponent))

    def head_at(self, flow: Floats | float) -> Floats:
        """Return the head on the curve at full speed. Beyond the curve's end it keeps falling."""
        if (exponent := self.exponent) is not None:
            return np.asarray(
                self.heads[0] * (1 - (np.maximum(flow, 0) / self.max_flow) ** exponent)
            )
        at = np.clip(np.searchsorted(self.flows, flow), 1, len(self.flows) - 1)
        slope = np.diff(self.heads)[at - 1] / np.diff(self.flows)[at - 1]
        return np.asarray(self.heads[at] + slope * (flow - self.flows[at]))

    @property
    def best_flow(self) -> float:
        """The flow of best efficiency at full speed; NaN if no efficiency curve has one peak."""
        flows, percents = self.efficiency
        best = flows[percents == percents.max(initial=0)]
        return float(best.mean()) if 0 < len(best) < len(flows) and best.any() else math.nan


@dataclass(frozen=True)
class Network:
    units: Units
    formula: Formula
    viscosity: float
    multiplier: float
    duration: int
    time_step: int  # of the hydraulics
    pattern_start: int
    clock_start: int
    node_ids: list[str]
    junctions: int  # they come first
    elevation: Floats
    has_demand: Bools  # or an emitter
    pattern_step: int
    pattern_cycle: int  # the longest pattern of a pump's speed or a reservoir's head; 0 if none
    base_demand: float  # of all junctions, before the patterns and the multiplier
    period_demands: Floats  # of all junctions in each pattern period, before the multiplier
    has_inflow: bool  # a negative demand somewhere
    has_emitters: bool  # or leaks: outflows that depend on pressure
    emitters: Floats  # per junction: the flow at a metre of pressure
    emitter_exponent: float
    top_head: Floats  # the highest possible head of each reservoir or tank; -inf for junctions
    link_ids: list[str]
    kind: Ints
    start: Ints
    end: Ints
    length: Floats
    diameter: Floats
    roughness: Floats  # as in the file: C, n, or mm or millifeet
    minor_loss: Floats
    closed: Bools  # at the start
    tanks: list[Tank]
    pumps: list[Pump]
    demand_charge: float  # per kW at the peak
    pressure_unit: float  # of the settings of valves, in metres of head
    outlet_heads: dict[int, float]  # the head that each PRV holds, at the start
    inlet_heads: dict[int, float]  # the same for each PSV
    valve_flows: dict[int, float]  # the flow that each FCV holds, at the start
    trigger_heads: list[tuple[int, float]]  # a tank's node, and a head at which a control acts

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.link_ids)}

    @cached_property
    def pipes(self) -> Ints:
        return np.flatnonzero(self.kind <= Kind.PIPE)

    @cached_property
    def reservoirs(self) -> list[int]:
        tanks = {tank.node for tank in self.tanks}
        return [node for node in range(self.junctions, len(self.node_ids)) if node not in tanks]

    @cached_property
    def tank_nodes(self) -> Ints:
        return np.array([tank.node for tank in self.tanks], dtype=np.intp)

    @cached_property
    def pump_links(self) -> Ints:
        return np.flatnonzero(self.kind == Kind.PUMP)

    @cached_property
    def curve_ends(self) -> Floats:
        """Per pump: the flow at the end of its curve, at full speed."""
        return np.array([pump.max_flow for pump in self.pumps])

    @cached_property
    def placeholders(self) -> Ints:
        """The pipes that are still to be laid, which files give a tiny diameter."""
        return np.asarray(self.pipes[self.diameter[self.pipes] <= UNBUILT])

    @cached_property
    def one_way(self) -> Bools:
        return np.isin(self.kind, (Kind.CHECK_VALVE, Kind.PUMP, Kind.PRV, Kind.PSV))

    @cached_property
    def regulated_junctions(self) -> list[int]:
        """The junctions whose pressure a reducing or a sustaining valve can hold."""
        nodes = np.r_[self.end[self.kind == Kind.PRV], self.start[self.kind == Kind.PSV]]
        return [int(node) for node in nodes if node < self.junctions]

    def inflows(self, nodes: list[int], flows: Floats) -> Floats:
        """Return the net inflow of these nodes. The last axis goes from links to nodes."""
        links = np.flatnonzero(np.isin(self.start, nodes) | np.isin(self.end, nodes))
        signs = 1.0 * (self.end[links, None] == nodes) - (self.start[links, None] == nodes)
        return np.asarray(flows[..., links] @ signs)

    def show_time(self, elapsed: float) -> str:
        """Return a time since the start, with the time of day unless the run starts at midnight."""
        return with_time_of_day(elapsed, self.clock_start)

    def emitter_slope(self, pressure: Floats) -> Floats:
        return self.emitters * self.emitter_exponent * pressure ** (self.emitter_exponent - 1)


def read_units(handle: Handle) -> Units:
    code = handle.integer("getflowunits")
    return Units(list(FLOW_UNITS)[code], si=code >= 5)


def read_network(handle: Handle, originals: dict[str, str]) -> Network:
    """Read the network. `originals` maps the stand-in IDs of the solved copy to the user's IDs."""
    units = read_units(handle)
    nodes, sources, links = (handle.integer("getcount", what) for what in range(3))
    junctions = nodes - sources
    elevation = handle.values(Node.ELEVATION) * units.length
    (kind,) = handle.integers("getlinktype", links)
    ends = handle.integers("getlinknodes", links, results=2) - 1
    patterns = [np.ones(1)] + [
        read_pattern(handle, i + 1) for i in range(handle.integer("getcount", 3))
    ]
    demands = [
        (
            node,
            handle.real("getbasedemand", node + 1, category + 1),
            handle.integer("getdemandpattern", node + 1, category + 1),
        )
        for node, count in enumerate(handle.integers("getnumdemands", junctions)[0].tolist())
        for category in range(count)
    ]
    emitters = handle.values(Node.EMITTER)[:junctions]
    has_demand = emitters > 0
    has_demand[[node for node, base, _ in demands if base > 0]] = True
    tanks = [
        _tank(handle, node, elevation[node], units)
        for node in range(junctions, nodes)
        if handle.integer("getnodetype", node + 1) == TANK
    ]
    top_head = np.full(nodes, -np.inf)
    in_use = handle.values(Link.PATTERN)[kind == Kind.PUMP].astype(int).tolist()
    for node in range(junctions, nodes):
        in_use.append(int(handle.real("getnodevalue", node + 1, Node.PATTERN)))
        top_head[node] = (elevation[node] * patterns[in_use[-1]]).max()
    periods = max((len(patterns[index]) for index in in_use if index), default=0)
    for tank in tanks:
        top_head[tank.node] = tank.highest

    settings = handle.values(Link.INITIAL_SETTING)
    psi = PSI / handle.real("getoption", 12)
    pressure_unit = _pressure_unit(handle, units) or (1.0 if units.si else psi)
    exponent, head_unit = handle.real("getoption", 3), 1.0 if units.si else psi

    def ids(function: str, count: int) -> list[str]:
        return [originals.get(name, name) for name in handle.names(function, count)]

    return Network(
        units=units,
        formula=Formula(int(handle.real("getoption", 7))),
        viscosity=handle.real("getoption", 13) * 1.1e-5 * FOOT**2,
        multiplier=handle.real("getoption", 4),
        duration=handle.integer("gettimeparam", Time.DURATION),
        time_step=handle.integer("gettimeparam", Time.HYDRAULIC_STEP),
        pattern_start=handle.integer("gettimeparam", Time.PATTERN_START),
        clock_start=handle.integer("gettimeparam", Time.CLOCK_START),
        node_ids=ids("getnodeid", nodes),
        junctions=junctions,
        elevation=elevation,
        has_demand=has_demand,
        pattern_step=handle.integer("gettimeparam", Time.PATTERN_STEP),
        pattern_cycle=periods * handle.integer("gettimeparam", Time.PATTERN_STEP),
        base_demand=sum(max(base, 0.0) for _, base, _ in demands) * units.flow,
        period_demands=_period_demands(handle, demands, patterns) * units.flow,
        has_inflow=any(base < 0 for _, base, _ in demands)
        or any(pattern.min() < 0 for pattern in patterns),
        has_emitters=bool(emitters.any())
        or (handle.engine != "2.2" and bool(handle.values(Link.LEAK_AREA).any())),
        emitters=emitters * units.flow / head_unit**exponent,
        emitter_exponent=exponent,
        top_head=top_head,
        link_ids=ids("getlinkid", links),
        kind=kind,
        start=ends[0],
        end=ends[1],
        length=handle.values(Link.LENGTH) * units.length,
        diameter=handle.values(Link.DIAMETER) * units.diameter,
        roughness=handle.values(Link.ROUGHNESS),
        minor_loss=handle.values(Link.MINOR_LOSS),
        closed=handle.values(Link.INITIAL_STATUS) == 0,
        tanks=tanks,
        pumps=[_pump(handle, int(i), units, patterns) for i in np.flatnonzero(kind == Kind.PUMP)],
        demand_charge=handle.real("getoption", 11),
        pressure_unit=pressure_unit,
        outlet_heads={
            int(i): float(elevation[ends[1, i]] + settings[i] * pressure_unit)
            for i in np.flatnonzero(kind == Kind.PRV)
        },
        inlet_heads={
            int(i): float(elevation[ends[0, i]] + settings[i] * pressure_unit)
            for i in np.flatnonzero(kind == Kind.PSV)
        },
        valve_flows={int(i): settings[i] * units.flow for i in np.flatnonzero(kind == Kind.FCV)},
        trigger_heads=[
            (node, float(elevation[node] + level * units.length))
            for node, level in read_triggers(handle)
            if node >= junctions
        ],
    )


def _pressure_unit(handle: Handle, units: Units) -> float | None:
    """Return this engine's pressure unit in metres of head, or None if no node has a pressure."""
    heights = handle.values(Node.HEAD) - handle.values(Node.ELEVATION)
    node = np.abs(heights).argmax()
    pressure = handle.values(Node.PRESSURE)[node]
    return float(heights[node] * units.length / pressure) if pressure else None


def _period_demands(
    handle: Handle, demands: list[tuple[int, float, int]], patterns: list[Floats]
) -> Floats:
    """Return the total demand in each period of the longest pattern."""
    # EPANET 2.2 gives each demand the default pattern, but 2.3 leaves its pattern at 0.
    default = 0 if handle.engine == "2.2" else int(handle.real("getoption", 23))
    totals = np.zeros(len(patterns))
    for _, base, pattern in demands:
        totals[pattern or default] += max(base, 0)
    used = [(total, factors) for total, factors in zip(totals, patterns, strict=True) if total]
    periods = max((len(factors) for _, factors in used), default=1)
    return sum((total * np.resize(factors, periods) for total, factors in used), np.zeros(periods))


def read_pattern(handle: Handle, index: int) -> Floats:
    periods = range(1, handle.integer("getpatternlen", index) + 1)
    return np.array([handle.real("getpatternvalue", index, period) for period in periods] or [1.0])


def read_curve(handle: Handle, index: int) -> Floats:
    """Return a curve as two rows: x and y."""
    points = np.empty((2, handle.integer("getcurvelen", index) if index else 0))
    for i in range(points.shape[1]):
        x = ctypes.c_double()
        points[1, i] = handle.real("getcurvevalue", index, i + 1, ctypes.byref(x))
        points[0, i] = x.value
    return points


def _tank(handle: Handle, node: int, bottom: float, units: Units) -> Tank:
    initial, lowest, highest, diameter = (
        handle.real("getnodevalue", node + 1, what) * units.length
        for what in (Node.TANK_LEVEL, Node.MIN_LEVEL, Node.MAX_LEVEL, Node.TANK_DIAMETER)
    )
    if curve := int(handle.real("getnodevalue", node + 1, Node.VOLUME_CURVE)):
        levels, volumes = read_curve(handle, curve) * [[units.length], [units.length**3]]
    else:
        levels = np.array([0.0, highest + 1])
        volumes = levels * math.pi * diameter**2 / 4
    overflows = bool(handle.real("getnodevalue", node + 1, Node.CAN_OVERFLOW))
    heads = bottom + initial, bottom + lowest, bottom + highest
    return Tank(node, *heads, bottom + levels, volumes, overflows)


def curve_as_solved(flows: ArrayLike, heads: ArrayLike) -> tuple[Floats, Floats]:
    """Return the points of a pump's curve. EPANET makes three points out of a single one."""
    x, y = np.array(flows, dtype=float), np.array(heads, dtype=float)
    return (x * [0, 1, 2], y * [1.33334, 1, 0]) if len(x) == 1 else (x, y)


def _pump(handle: Handle, link: int, units: Units, patterns: list[Floats]) -> Pump:
    curve, pattern, speed = (
        handle.real("getlinkvalue", link + 1, what)
        for what in (Link.HEAD_CURVE, Link.PATTERN, Link.INITIAL_SETTING)
    )
    flows, heads = curve_as_solved(*read_curve(handle, int(curve)) * [[units.flow], [units.length]])
    price, tariff = (
        handle.real("getlinkvalue", link + 1, field) or handle.real("getoption", option)
        for field, option in ((Link.ENERGY_PRICE, 9), (Link.PRICE_PATTERN, 10))
    )
    top_speed = max(speed, float(patterns[int(pattern)].max()), 1.0)
    curve = handle.real("getlinkvalue", link + 1, Link.EFFICIENCY_CURVE)
    efficiency = read_curve(handle, int(curve)) * [[units.flow], [1]]
    return Pump(link, flows, heads, top_speed, price * patterns[int(tariff)], efficiency)


def read_triggers(handle: Handle) -> Iterator[tuple[int, float]]:
    """Yield the node that each control watches (-1 for a timer), and the level at which it acts."""
    for index in range(1, handle.integer("getcount", 5) + 1):
        kind, link, node = ctypes.c_int(), ctypes.c_int(), ctypes.c_int()
        setting = ctypes.c_double()
        outs = ctypes.byref(kind), ctypes.byref(link), ctypes.byref(setting), ctypes.byref(node)
        level = handle.real("getcontrol", index, *outs)
        yield node.value - 1, level
