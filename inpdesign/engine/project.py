"""A network open in EPANET, to be changed and solved again and again."""

import ctypes
import functools
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.network import FOOT, TANK, Kind, Network, read_network, read_units
from inpdesign.engine.toolkit import (
    FRESH_FLOWS,
    LAST_FLOWS,
    Handle,
    Link,
    Node,
    ToolkitError,
    library,
)
from inpdesign.inp.compatibility import is_si
from inpdesign.inp.conditions import clock
from inpdesign.inp.document import Document
from inpdesign.inp.solvable import solvable

CLOSED, ACTIVE = 0, 2  # a link's status; 1 is open
UNBALANCED = 1  # EN_runH's warning
_HYDRAULIC_TIME = 11  # EN_settimeparam
_SAME_LEVEL = 2e-5  # metres: a week of such drift stays inside the search's margin
_HALTED = 1  # a pump's state
# Reading a network takes longer than solving it, and a run opens the same text several times.
_NETWORKS: weakref.WeakKeyDictionary[Document, Network] = weakref.WeakKeyDictionary()


class Detail(IntEnum):
    """How much of each step to read back."""

    HEADS = 0
    FLOWS = 1
    STATUS = 2
    ALL = 3


@dataclass(frozen=True)
class Run:
    """The solution at every step, a row each. What was not asked for has no columns."""

    times: Ints
    heads: Floats
    flows: Floats
    status: NDArray[np.int8]
    demands: Floats  # at sources, the inflow
    pump_power: Floats  # kW, all pumps together
    halted: frozenset[int]  # pumps that were switched on, but that the solver shut at some step
    failure: str  # why the steps stop short, or ""

    def steps_within(self, duration: int) -> int:
        """How many steps belong to the first of repeated runs."""
        return min(int(np.searchsorted(self.times, duration)) + 1, len(self.times))

    def at(self, steps: list[int]) -> "Run":
        """These steps alone. Demands and power are left out."""
        own = self.times[steps], self.heads[steps], self.flows[steps], self.status[steps]
        return Run(*own, self.demands[:0], self.pump_power[:0], self.halted, "")


def _joined(runs: list[Run]) -> Run:
    solved = [run for run in runs if len(run.times)]
    times, heads, flows, status, demands, power = (
        np.concatenate([getattr(run, name) for run in solved])
        for name in ("times", "heads", "flows", "status", "demands", "pump_power")
    )
    halted = frozenset().union(*(run.halted for run in runs))
    return Run(times, heads, flows, status, demands, power, halted, runs[-1].failure)


@functools.cache
def si_power_scale() -> float:
    """What makes a POWER pump in an SI file as strong as it should be.

    EPANET 2.3.5 converts kW twice. Measuring it on a known pump stays right when that is mended.
    """
    handle = Handle(
        "[JUNCTIONS]\nJ 0 100\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J POWER 10\n"
        "[OPTIONS]\nUNITS LPS\nACCURACY 0.00001\n"
    )
    handle.call("initH", FRESH_FLOWS)
    handle.call("runH", ctypes.byref(ctypes.c_long()))
    expected = 8.814 * (10 / 0.7457) / (100 / 28.317) * FOOT  # feet = 8.814 hp / cfs
    return round(expected / float(handle.values(Node.HEAD)[0]), 5)


class Project:
    """`roughness_scale` multiplies every roughness, to give another Hazen-Williams constant."""

    def __init__(self, document: Document, roughness_scale: float = 1.0) -> None:
        self._document = document
        copy = solvable(document, si_power_scale() if is_si(document) else 1.0)
        try:
            self.handle = Handle(copy.text)
        except ToolkitError as error:
            raise copy.explain(error.report, str(error)) from None
        self._originals = copy.originals
        self.units = read_units(self.handle)
        self.nodes = self.handle.integer("getcount", 0)
        self.links = self.handle.integer("getcount", 2)
        self.duration = self.handle.integer("gettimeparam", 0)
        self.roughness_scale = roughness_scale
        self._extra: dict[int, float] = {}
        self._categories: dict[int, int] = {}
        self.outage: int | None = None  # a plain pipe that every solve starts with closed
        self.repeats = 1  # the most runs that make one `run`
        self._pumps = document.count("PUMPS")
        for link in self.network.pipes.tolist() if roughness_scale != 1 else ():
            roughness = ctypes.c_double(self.network.roughness[link] * roughness_scale)
            self.handle.call("setlinkvalue", link + 1, Link.ROUGHNESS, roughness)

    @functools.cached_property
    def network(self) -> Network:
        """Read this before changing any pipe."""
        if self._document not in _NETWORKS:
            _NETWORKS[self._document] = read_network(self.handle, self._originals)
        return _NETWORKS[self._document]

    def set_extra_demands(self, demands: dict[int, float]) -> None:
        """Constant flows at these junctions, in place of the last ones set."""
        if demands == self._extra:
            return
        handle, flat = self.handle, b"^flat^"
        unit = self.units.flow * handle.real("getoption", 4)
        for node in self._extra.keys() | demands.keys():
            if not self._categories:
                handle.call("addpattern", flat)
            if node not in self._categories:
                handle.call("adddemand", node + 1, ctypes.c_double(0), flat, b"")
                self._categories[node] = handle.integer("getnumdemands", node + 1)
            flow = ctypes.c_double(demands.get(node, 0.0) / unit)
            handle.call("setbasedemand", node + 1, self._categories[node], flow)
        self._extra = demands

    @functools.cached_property
    def _pump_links(self) -> list[int]:
        """EPANET's indices, without the cost of reading the whole network."""
        links = range(self.links, 0, -1)
        pumps = (i for i in links if self.handle.integer("getlinktype", i) == Kind.PUMP)
        return sorted(islice(pumps, self._pumps))

    def restart(self, flag: int = FRESH_FLOWS) -> None:
        brief, pointer = library(brief_calls=True), self.handle.pointer
        if self.outage is None:
            brief.EN_initH(pointer, flag)
            return
        link = self.outage + 1
        status = self.handle.real("getlinkvalue", link, Link.INITIAL_STATUS)
        self.handle.call("setlinkvalue", link, Link.INITIAL_STATUS, ctypes.c_double(CLOSED))
        brief.EN_initH(pointer, flag)
        self.handle.call("setlinkvalue", link, Link.INITIAL_STATUS, ctypes.c_double(status))

    @functools.cached_property
    def _tanks(self) -> Floats:
        """Rows of the tanks' nodes, bottoms, and starting, lowest and highest levels, as filed."""
        handle = self.handle
        nodes = range(self.nodes - handle.integer("getcount", 1), self.nodes)
        tanks = [node for node in nodes if handle.integer("getnodetype", node + 1) == TANK]
        fields = Node.ELEVATION, Node.TANK_LEVEL, Node.MIN_LEVEL, Node.MAX_LEVEL
        return np.array(
            [tanks, *([handle.real("getnodevalue", n + 1, f) for n in tanks] for f in fields)]
        )

    def _levels(self, heads: Floats) -> Floats:
        nodes, bottom, _, lowest, highest = self._tanks
        levels = heads[nodes.astype(np.intp)] / self.units.length - bottom
        return np.asarray(np.clip(levels, lowest + 1e-6, highest - 1e-6))

    def _set_levels(self, levels: Floats) -> None:
        nodes, _, _, lowest, highest = self._tanks
        # EPANET refuses a level that rounding has put a hair beyond a limit.
        for node, level in zip(
            nodes, np.clip(levels, lowest + 1e-10, highest - 1e-10), strict=True
        ):
            self.handle.call("setnodevalue", int(node) + 1, Node.TANK_LEVEL, ctypes.c_double(level))

    def run(self, detail: Detail, fresh: bool = True) -> Run:
        """Solve the whole duration. Unless `fresh`, from the last flows: quick, but less exact.

        With `repeats`, it is solved again from the tank levels that it ends on, until they come
        back to where they began. Times then count on from the first start.
        """
        levels, runs = self._tanks[2], list[Run]()
        while True:
            if self.duration:
                self._set_levels(levels)
            self.restart(FRESH_FLOWS if fresh else LAST_FLOWS)
            runs.append(self._steps(detail, self._advance, len(runs) * self.duration))
            if len(runs) >= self.repeats or runs[-1].failure:
                break
            began, levels = levels, self._levels(runs[-1].heads[-1])
            if np.abs(levels - began).max(initial=0) * self.units.length < _SAME_LEVEL:
                break
        return runs[0] if len(runs) == 1 else _joined(runs)

    def _advance(self) -> bool:
        step = ctypes.c_long()
        return library().EN_nextH(self.handle.pointer, ctypes.byref(step)) <= 100 and step.value > 0

    def replay(self, earlier: Run, switched: Ints) -> Run:
        """Solve the steps of another run again, each with the tank levels that it had then.

        The `switched` links are open or closed as they were.
        """
        steps = iter(range(len(earlier.times)))
        closed = self.handle.values(Link.INITIAL_STATUS) == CLOSED

        def advance() -> bool:
            if (step := next(steps, None)) is None:
                return False
            self._set_levels(self._levels(earlier.heads[step]))
            self.restart(LAST_FLOWS if step else FRESH_FLOWS)
            time = ctypes.c_long(earlier.times[step] % self.duration)
            self.handle.call("settimeparam", _HYDRAULIC_TIME, time)
            for link, status in zip(switched.tolist(), earlier.status[step, switched], strict=True):
                if status != ACTIVE and (status == CLOSED) != closed[link]:
                    self.handle.call("setlinkvalue", link + 1, Link.STATUS, ctypes.c_double(status))
            return True

        advance()
        run = self._steps(Detail.STATUS, advance, 0)
        return replace(run, failure="") if len(run.times) == len(earlier.times) else run

    def _steps(self, detail: Detail, advance: Callable[[], bool], offset: int) -> Run:
        solver, brief, pointer = library(), library(brief_calls=True), self.handle.pointer
        now = ctypes.c_long()
        node_values, link_values = (
            (ctypes.c_double * self.nodes)(),
            (ctypes.c_double * self.links)(),
        )
        at_nodes, in_links = (
            np.frombuffer(memoryview(node_values)),
            np.frombuffer(memoryview(link_values)),
        )
        pumps = self._pump_links if detail == Detail.ALL else []
        times, heads, flows, status, demands, power = [], [], [], [], [], []
        failure, halted = "", set[int]()
        while True:
            code = solver.EN_runH(pointer, ctypes.byref(now))
            brief.EN_getnodevalues(pointer, Node.HEAD, node_values)
            if code > 100 or code == UNBALANCED or not np.isfinite(at_nodes.sum()):
                cause = "did not converge" if code == UNBALANCED else "found no solution"
                failure = f"EPANET {cause} at {clock(offset + now.value)}"
                break
            times.append(offset + now.value)
            heads.append(at_nodes * self.units.length)
            if detail >= Detail.FLOWS:
                brief.EN_getlinkvalues(pointer, Link.FLOW, link_values)
                flows.append(in_links * self.units.flow)
            if detail >= Detail.STATUS:
                brief.EN_getlinkvalues(pointer, Link.STATUS, link_values)
                status.append(in_links.astype(np.int8))
            if detail == Detail.ALL:
                demands.append(self.handle.values(Node.DEMAND) * self.units.flow)
                power.append(sum(self.handle.real("getlinkvalue", p, Link.ENERGY) for p in pumps))
                states = ((p, self.handle.real("getlinkvalue", p, Link.PUMP_STATE)) for p in pumps)
                halted.update(p - 1 for p, state in states if state == _HALTED)
            if not advance():
                if now.value < self.duration:
                    failure = f"EPANET stopped early, at {clock(offset + now.value)}"
                break
        steps = len(times)
        return Run(
            np.array(times, dtype=np.intp),
            np.array(heads).reshape(steps, self.nodes),
            np.array(flows).reshape(steps, self.links if flows else 0),
            np.array(status, dtype=np.int8).reshape(steps, self.links if status else 0),
            np.array(demands).reshape(steps, self.nodes if demands else 0),
            np.array(power),
            frozenset(halted),
            failure,
        )
