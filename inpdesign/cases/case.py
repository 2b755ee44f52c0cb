"""A load case, and its baseline: the limits that follow from how the input model behaves."""

from dataclasses import dataclass, field, replace
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.pipes.tables import PipeTables
from inpdesign.cases.criteria import Criteria
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Network
from inpdesign.inp.conditions import Conditions
from inpdesign.model.layout import Layout

BASE = "base"  # the name of the case that has the model's demands and times, unchanged


class Duty(NamedTuple):
    """The mean flow that a reservoir must get in the base case."""

    node: int
    flow: float
    least: float  # the lowest flow that is accepted
    today: float  # the flow in the input model


@dataclass(frozen=True)
class Baseline:
    """What the input model does in a case, as far as limits depend on it. See `baseline.today`."""

    nodes: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    floors: Floats = field(default_factory=lambda: np.empty(0))  # minimum pressures of `nodes`
    held: tuple[int, ...] = ()  # junctions that cannot reach their minimum, so must not get worse
    pinned: tuple[int, ...] = ()  # junctions exactly at a limit, so a search keeps no margin there
    empty_tanks: tuple[int, ...] = ()  # the nodes of the tanks that may run empty
    storage: float = -np.inf  # the volume in all tanks at the end; -inf if it is not compared
    isolated: tuple[int, ...] = ()  # junctions that closed links cut off, at least for a time
    pumps: tuple[int, ...] = ()  # the pumps that must stay on their curves
    valves: tuple[int, ...] = ()  # the flow control valves that must deliver their setting
    running: tuple[int, ...] = ()  # the pumps that run at some time
    duties: tuple[Duty, ...] = ()
    pump_flows: tuple[float, ...] = ()  # the mean flow of each pump, in the base case
    failure: str = ""  # why EPANET cannot solve the input model
    steps: int = 1  # in the run of the input model
    # By the key of a limit: the junctions or links that break it today, and the bounds that they
    # must keep instead. The minimum pressures are in `floors`.
    eased: dict[str, tuple[Ints, Floats]] = field(default_factory=dict)


class Start(Flag):
    """What a case takes from the design's normal run, at the time when the case starts."""

    NOTHING = 0  # its conditions describe the whole start
    TIMED_LINKS = auto()  # the statuses of the links that timers, clock controls or rules switch
    ALL_LINKS = auto()  # those of all links that are switched
    TANKS = auto()


class Outage(NamedTuple):
    link: int
    of_duplicate: bool  # the pipe's duplicate is closed, in a design that has one


@dataclass(frozen=True)
class Case:
    """One load case in one engine. A sweep has a case for each hydrant, pipe, pump or hour."""

    name: str
    entry: str  # the name of its entry in the spec, which the cases of a sweep share
    criteria: Criteria
    engine: Engine
    conditions: Conditions = field(default_factory=Conditions)
    demands: dict[int, float] = field(default_factory=dict)  # extra flows, by junction
    fire: tuple[int, float] | None = None  # the hydrant, and its part of `demands`
    outage: Outage | None = None
    pump_out: str = ""  # the pump that a sweep takes out of service; it is in `conditions.stopped`
    pump_is_new: bool = False  # only some designs have that pump
    each_hour: bool = False  # it is one hour of a sweep over the run
    start_from: Start = Start.NOTHING
    lasting: bool = False  # no tank may run empty, even if it does today
    short_run_of: str = ""  # the case that this one repeats as written, without the long run
    baseline: Baseline = field(default_factory=Baseline)

    @property
    def is_base(self) -> bool:
        return self.name == BASE

    @property
    def needs_duplicate(self) -> bool:
        """Whether this is the outage of a duplicate, which only some designs have."""
        return bool(self.outage and self.outage.of_duplicate)

    @property
    def is_conditional(self) -> bool:
        """Whether only some designs have the link that this case takes out of service."""
        return self.needs_duplicate or self.pump_is_new

    def ending_at(self, seconds: int) -> "Case":
        """Return the case with its long run cut to at most `seconds`."""
        run = self.conditions.long_run
        assert run
        if seconds >= run.seconds:
            return self
        steps = max(self.baseline.steps * seconds // run.seconds, 2)
        conditions = replace(self.conditions, long_run=run._replace(seconds=seconds))
        return replace(self, conditions=conditions, baseline=replace(self.baseline, steps=steps))

    def exists_in(self, layout: Layout) -> bool:
        """Return whether a network has the link that this case takes out of service."""
        if self.pump_is_new:
            return self.pump_out in layout.network.link_index
        return not self.outage or self.outage_link(layout) >= 0

    def exists_with(self, pipes: PipeTables, options: Ints) -> bool:
        """Return the same from the options of a design that has only pipes."""
        if not (self.outage and self.outage.of_duplicate):
            return True
        return bool(pipes.is_duplicated(self.outage.link, options))

    def outage_link(self, layout: Layout) -> int:
        assert self.outage
        links = layout.duplicates if self.outage.of_duplicate else layout.links
        return int(links[self.outage.link])

    def closed_links(self, layout: Layout) -> list[int]:
        """Return the links of a network that this case closes, with their duplicates."""
        closed = [layout.model.network.link_index[name] for name in self.conditions.closed]
        links = [*layout.links[closed], *layout.duplicates[closed]]
        links += [self.outage_link(layout)] if self.outage else []
        links += [layout.network.link_index.get(name, -1) for name in self.conditions.stopped]
        return [link for link in links if link >= 0]

    @property
    def start(self) -> int:
        """The time at which the case starts, in seconds from the start of the model's run."""
        return self.conditions.moment.elapsed if self.conditions.moment else 0

    def duration(self, network: Network) -> int:
        """Return the duration in seconds; 0 for a steady state. A long run goes on after it."""
        return network.duration if self.conditions.duration is None else self.conditions.duration

    @property
    def in_sweep(self) -> bool:
        return self.has_incident or self.each_hour

    @property
    def has_incident(self) -> bool:
        """Whether the case has the fire or the outage of a sweep."""
        return bool(self.fire or self.outage or self.pump_out)

    @property
    def emergency(self) -> bool:
        """Whether the case has a fire, an outage, a closure or a power cut."""
        conditions = self.conditions
        return self.has_incident or bool(
            conditions.closed or conditions.stopped or conditions.power_cut
        )

    def with_fire_flow(self, flow: float) -> "Case":
        """Return a fire case with another flow at its hydrant."""
        assert self.fire
        node, required = self.fire
        demands = self.demands | {node: self.demands[node] - required + flow}
        return replace(self, demands=demands, fire=(node, flow))

    def in_normal_state(self) -> "Case":
        """Return a case of a sweep without its fire or outage."""
        if self.fire:
            return self.with_fire_flow(0.0)
        stopped = tuple(name for name in self.conditions.stopped if name != self.pump_out)
        conditions = replace(self.conditions, stopped=stopped)
        return replace(self, conditions=conditions, outage=None, pump_out="", pump_is_new=False)

    def conditions_in(self, network: Network, duplicates: dict[str, str]) -> Conditions:
        """Return the conditions with the outage added, for a design that has these duplicates."""
        if self.outage is None:
            return self.conditions
        name = network.link_ids[self.outage.link]
        return replace(
            self.conditions, outage=duplicates[name] if self.outage.of_duplicate else name
        )

    def required(self) -> Floats:
        """Return the spec's minimum pressures, or NaN. An extra demand makes a node a customer."""
        pressure = self.criteria.min_pressure.copy()
        for node, flow in self.demands.items():
            if flow > 0 and np.isnan(pressure[node]):
                pressure[node] = self.criteria.service_pressure
        return pressure

    def with_baseline(self, baseline: Baseline, network: Network) -> "Case":
        """Return the case with its baseline, and with the criteria that this eases."""
        criteria = self.criteria.eased(baseline.eased, network)
        return replace(self, baseline=baseline, criteria=criteria)

    def customers(self, network: Network) -> Bools:
        """Return, per junction, whether it draws water."""
        drawing = network.has_demand.copy()
        drawing[[node for node, flow in self.demands.items() if flow > 0]] = True
        return drawing

    def min_pressure(self) -> Floats:
        pressure = self.required()
        pressure[np.isnan(pressure)] = 0
        pressure[self.baseline.nodes] = self.baseline.floors
        return pressure
