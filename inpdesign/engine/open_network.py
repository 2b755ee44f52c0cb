"""Keeps a network open in EPANET, so that it can be changed and solved many times."""

import ctypes
import functools
import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import FOOT, TANK, Network, read_network, read_triggers, read_units
from inpdesign.engine.result_codes import STATUS_OF_STATE, ResultCodes
from inpdesign.engine.run import ACTIVE, CLOSED, Detail, Run, SolverWarning, Switching
from inpdesign.engine.toolkit import FRESH_FLOWS, LAST_FLOWS, Handle, Link, Node, Time, ToolkitError
from inpdesign.errors import InpDesignError, listing
from inpdesign.inp.compatibility import is_si
from inpdesign.inp.document import Document
from inpdesign.inp.solvable import Solvable, solvable
from inpdesign.inp.times import DAY, clock, seconds_in, with_time_of_day

_TRIALS, _MULTIPLIER, _HEAD_ERROR, _ITERATIONS = 0, 4, 5, 0  # three options and a statistic
# EPANET stops when the flows of the whole network change little, which a warm solve of a large one
# meets at once. So a warm solve also goes on until no link's head loss is wrong by more than this.
_WARM_ERROR = 1e-3  # metres
_WARM_TRIALS = 15  # a warm solve that needs more than this saves nothing, and is given up
_WARM_PATIENCE = 2  # warm solves are no longer tried once so many more have failed than succeeded
# Every step is kept in memory. A year in steps of a minute fits, on a network of 500 pipes.
_MAX_STEPS, _MAX_VALUES = 1_000_000, 500_000_000  # the second is steps times nodes and links
# Reading a network takes longer than solving it, and a run opens the same text several times.
_NETWORKS: weakref.WeakKeyDictionary[Document, dict[Engine, Network]] = weakref.WeakKeyDictionary()


@functools.cache
def si_power_scale(engine: Engine) -> float:
    """Return the factor that corrects the power of a POWER pump in an SI file.

    EPANET 2.3.5 converts kW twice. The factor is measured, so it stays right when that is fixed.
    """
    handle = Handle(
        "[JUNCTIONS]\nJ 0 100\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J POWER 10\n"
        "[OPTIONS]\nUNITS LPS\nACCURACY 0.00001\n",
        engine,
    )
    handle.call("initH", FRESH_FLOWS)
    handle.call("runH", ctypes.byref(ctypes.c_long()))
    expected = 8.814 * (10 / 0.7457) / (100 / 28.317) * FOOT  # feet = 8.814 hp / cfs
    scale = round(expected / float(handle.values(Node.HEAD)[0]), 5)
    return 1.0 if abs(scale - 1) < 1e-3 else scale


def copy_for(document: Document, engine: Engine) -> Solvable:
    if not document.count("PUMPS"):  # without pumps, both engines take the same copy
        return solvable(document, 1.0, False)
    return solvable(document, si_power_scale(engine) if is_si(document) else 1.0, engine == "2.2")


class LinkStatuses(NamedTuple):
    time: int
    words: tuple[str, ...]  # each status as a word for [STATUS]
    solved: bool


class TooManySteps(InpDesignError):
    """A run would not fit in memory, or would take too long."""


class OpenNetwork:
    """A network in EPANET. `roughness_scale` on C gives another Hazen-Williams constant."""

    def __init__(self, document: Document, engine: Engine, roughness_scale: float = 1.0) -> None:
        # The document is not kept, as it takes more memory than the network in EPANET.
        self._known_networks = _NETWORKS.setdefault(document, {})
        copy = copy_for(document, engine)
        try:
            self.handle = handle = Handle(copy.text, engine)
        except ToolkitError as error:
            raise copy.explain(error.report, str(error)) from None
        self._originals = copy.originals
        self.units = read_units(handle)
        self.nodes, self.links = handle.nodes, handle.links
        self.duration = handle.integer("gettimeparam", Time.DURATION)
        self.roughness_scale = roughness_scale
        self.codes = ResultCodes(handle, document.count("PUMPS", "VALVES"), self.units.flow)
        self._extra_demands: dict[int, float] = {}
        self._categories: dict[int, int] = {}
        self._file_multiplier, self._demand_factor = handle.real("getoption", _MULTIPLIER), 1.0
        # Setting a tank's level adds a rounding error, which in a long run can decide whether a
        # step is stable. So a check leaves the levels alone. A search must set them after `replay`,
        # and to be repeatable, it sets them before every run.
        self.sets_levels = False
        self.outage: int | None = None  # a plain pipe that every solve starts with closed
        self.reads_power = False  # read the power of the pumps at every level of detail
        self._watched: list[int] = []
        self._start_levels: Floats | None = None  # of the tanks, in place of the file's
        self._clock_lag = 0  # seconds by which the file's clock is behind; see `start_at`
        self.began = 0  # the time in the model's run at which this run starts, for messages
        self.most_steps = math.inf  # a run that takes more steps is given up
        self._max_steps = min(_MAX_STEPS, _MAX_VALUES // (self.nodes + self.links))
        self._file_options = [handle.real("getoption", key) for key in (_TRIALS, _HEAD_ERROR)]
        self.forget_flows()
        self._check_steps(document)
        for link in self.network.pipes.tolist() if roughness_scale != 1 else ():
            roughness = ctypes.c_double(self.network.roughness[link] * roughness_scale)
            handle.call("setlinkvalue", link + 1, Link.ROUGHNESS, roughness)

    def _check_steps(self, document: Document) -> None:
        # The duration is read from the text, as EPANET's number for it can overflow on Windows.
        for row in document.settings("TIMES", "DURA")[-1:]:
            duration, step = (
                seconds_in(row.words[1:]),
                self.handle.integer("gettimeparam", Time.HYDRAULIC_STEP),
            )
            if duration > self._max_steps * step:
                raise TooManySteps(
                    f"{document.place(row.index)}: a run of {duration / 3600:,.0f} hours in "
                    f"steps of {clock(step)} takes {duration // step:,} steps, and the limit for "
                    f"this network is {self._max_steps:,} steps. Use a shorter duration or a "
                    "longer time step."
                )

    @functools.cached_property
    def network(self) -> Network:
        """The data of the network. Read this before changing any pipe or demand."""
        known, engine = self._known_networks, self.handle.engine
        if engine not in known:
            known[engine] = read_network(self.handle, self._originals)
        return known[engine]

    def set_demands(self, factor: float, extra: dict[int, float]) -> None:
        """Multiply all demands of the file by a factor, and add constant demands at junctions.

        The `extra` demands are not multiplied. This replaces what an earlier call has set.
        """
        handle, flat, multiplier = self.handle, b"^flat^", self._file_multiplier * factor
        if factor != self._demand_factor:
            handle.call("setoption", _MULTIPLIER, ctypes.c_double(multiplier))
            self._demand_factor = factor
            self.forget_flows()
        elif extra == self._extra_demands:
            return
        unit = self.units.flow * multiplier
        for node in self._extra_demands.keys() | extra.keys():
            if not self._categories:
                handle.call("addpattern", flat)
            if node not in self._categories:
                handle.call("adddemand", node + 1, ctypes.c_double(0), flat, b"")
                self._categories[node] = handle.integer("getnumdemands", node + 1)
            flow = ctypes.c_double(extra.get(node, 0.0) / unit)
            handle.call("setbasedemand", node + 1, self._categories[node], flow)
        self._extra_demands = extra

    def watch(self, links: list[int]) -> None:
        """From now on, record in each run how these links are switched."""
        self._watched, self._read_watched = links, self.codes.reader(links)

    def start_at(self, pattern_start: int, elapsed: int, levels: Sequence[float]) -> None:
        """Start the next runs later in the patterns than the file does, with these tank levels.

        The clock does not move, so no control or rule of the network may depend on the time.
        """
        self.handle.call("settimeparam", Time.PATTERN_START, ctypes.c_long(pattern_start + elapsed))
        self._start_levels, self._clock_lag = np.array(levels), elapsed
        self.forget_flows()

    @functools.cached_property
    def has_pressure_switches(self) -> bool:
        """Whether a control watches the pressure at a junction."""
        junctions = self.nodes - self.handle.integer("getcount", 1)
        return any(0 <= node < junctions for node, _ in read_triggers(self.handle))

    def forget_flows(self) -> None:
        """Make the next solve a fresh one, so that later results depend on no earlier solve."""
        self._has_flows, self._warm_credit = False, _WARM_PATIENCE
        self.forget_statuses()

    def forget_statuses(self) -> None:
        """Call this after changing a link: the next solve must start from the initial statuses."""
        self._has_statuses = False

    def restart(self, flag: int = FRESH_FLOWS) -> None:
        self._has_flows = False
        brief, pointer = self.handle.brief, self.handle.pointer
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
        """A column for each tank: node, bottom, and the file's initial, min and max levels."""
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
        self.sets_levels = True
        # EPANET refuses a level that rounding has put just beyond a limit.
        for node, level in zip(
            nodes, np.clip(levels, lowest + 1e-10, highest - 1e-10), strict=True
        ):
            self.handle.call("setnodevalue", int(node) + 1, Node.TANK_LEVEL, ctypes.c_double(level))

    def run(self, detail: Detail, warm: bool = False, error: float = _WARM_ERROR) -> Run:
        """Solve the whole duration.

        A steady state may be solved `warm`: from the last solution, and not from fresh flows as a
        user's run is. That is up to three times as quick. The heads may differ by a few
        millimetres, and they depend on all solves since `forget_flows`. A warm solve that does not
        succeed is repeated from fresh flows. `error` is its largest error in a link's head loss.
        """
        if warm and self._has_flows and self._warm_credit >= 0:
            run = self._warm_run(detail, error)
            self._warm_credit += 1 if run else -1
            if run:
                return run
        if self._start_levels is not None:
            self._set_levels(self._start_levels)
        elif self.duration and self.sets_levels:
            self._set_levels(self._tanks[2])
        self.restart()
        run = self.steps(detail, self._advance)
        self._has_flows = not (self.duration or run.failure)
        self._has_statuses = self.outage is None
        return run

    def _warm_run(self, detail: Detail, error: float) -> Run | None:
        # A pressure switch stays as the last case has left it, unless the statuses are reset.
        if not self._has_statuses or self.outage is not None or self.has_pressure_switches:
            self.restart(LAST_FLOWS)
        trials = min(_WARM_TRIALS, self._file_options[0])
        self._set_options(trials, error / self.units.length)
        run = self.steps(detail, self._advance)
        self._set_options(*self._file_options)
        if run.failure or self.handle.real("getstatistic", _ITERATIONS) > trials:
            return None
        self._has_flows, self._has_statuses = True, self.outage is None
        return replace(run, is_warm=True)

    @property
    def trials_used(self) -> float:
        """The share of the file's trials that the last step has needed."""
        return self.handle.real("getstatistic", _ITERATIONS) / self._file_options[0]

    def _set_options(self, trials: float, head_error: float) -> None:
        self.handle.call("setoption", _TRIALS, ctypes.c_double(trials))
        self.handle.call("setoption", _HEAD_ERROR, ctypes.c_double(head_error))

    def _advance(self) -> bool:
        if not self.duration:  # EN_nextH would move the clock, and a warm solve needs it at 0
            return False
        step = ctypes.c_long()
        code = self.handle.library.EN_nextH(self.handle.pointer, ctypes.byref(step))
        return bool(code <= 100 and step.value > 0)

    def statuses(self, links: Sequence[int], until: float) -> list[LinkStatuses]:
        """Return the statuses of these links at each step of the run, up to a time.

        The run carries on past a step that has no solution, since timers still act.
        """
        steps, now = list[LinkStatuses](), ctypes.c_long()
        self.restart()
        while True:
            code = self.handle.library.EN_runH(self.handle.pointer, ctypes.byref(now))
            if now.value > until:
                return steps
            words = tuple(self.codes.status_word(link) for link in links)
            steps.append(LinkStatuses(now.value, words, code != 1 and code <= 100))
            if not self._advance():
                return steps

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
            time = ctypes.c_long(earlier.times[step])
            self.handle.call("settimeparam", Time.NOW, time)
            for link, status in zip(switched.tolist(), earlier.status[step, switched], strict=True):
                if status != ACTIVE and (status == CLOSED) != closed[link]:
                    self.handle.call("setlinkvalue", link + 1, Link.STATUS, ctypes.c_double(status))
            return True

        advance()
        run = self.steps(Detail.STATUS, advance)
        return replace(run, failure="") if len(run.times) == len(earlier.times) else run

    def steps(self, detail: Detail, advance: Callable[[], bool]) -> Run:
        """Solve the present step, and one more each time that `advance` returns True."""
        handle, codes, units = self.handle, self.codes, self.units
        solve, pointer, now = handle.library.EN_runH, handle.pointer, ctypes.c_long()
        node_values = (ctypes.c_double * self.nodes)()
        link_values = (ctypes.c_double * self.links)()
        at_nodes = np.frombuffer(memoryview(node_values))
        in_links = np.frombuffer(memoryview(link_values))
        pumps = codes.pumps if detail == Detail.ALL or self.reads_power else []
        most_steps = min(2 * self._max_steps, self.most_steps)  # events add to the regular steps
        times: list[int] = []
        heads, flows, states, demands, power, speeds = [], [], [], [], [], []
        switching: list[list[float]] = []
        warnings: list[SolverWarning] = []
        last_trial = np.empty((0, self.nodes))
        while True:
            code = solve(pointer, ctypes.byref(now))
            handle.read_nodes(pointer, Node.HEAD, node_values)
            code = code if np.isfinite(at_nodes.sum()) else 110
            if failure := codes.failure(code, len(times), warnings) if code else "":
                failure += f" at {self._show_time(now.value)}"
                if code <= 100:
                    last_trial = at_nodes[None] * units.length
                    failure += self._switching_note() if detail == Detail.ALL else ""
                break
            times.append(now.value)
            heads.append(at_nodes * units.length)
            if detail >= Detail.FLOWS:
                handle.read_links(pointer, Link.FLOW, link_values)
                flows.append(in_links * units.flow)
            if detail >= Detail.STATUS:
                handle.read_links(pointer, Link.STATE, link_values)
                for pump in codes.pumps if code else ():
                    in_links[pump] = codes.state(pump)
                states.append(in_links.astype(np.int8))
            if detail == Detail.ALL:
                demands.append(handle.values(Node.DEMAND) * units.flow)
                speeds.append(codes.of_pumps(Link.SETTING))
            if pumps:
                power.append(codes.of_pumps(Link.ENERGY))
            if self._watched:
                switching += self._read_watched(Link.STATE), self._read_watched(Link.SETTING)
            if len(times) > most_steps:
                failure = f"took {len(times):,} steps to reach {self._show_time(now.value)}"
                break
            if not advance():
                if now.value < self.duration:
                    failure = f"stopped early, at {self._show_time(now.value)}"
                break
        steps = len(times)  # if EPANET has solved none, the tables still need their columns
        state = np.array(states, dtype=np.int8).reshape(
            steps, self.links * (detail >= Detail.STATUS)
        )
        watched = None
        if self._watched:
            table = np.array(switching).reshape(steps, 2, len(self._watched))
            watched = Switching(self._watched, *table.swapaxes(0, 1))
        return Run(
            np.array(times, dtype=np.intp),
            np.array(heads).reshape(steps, self.nodes),
            np.array(flows).reshape(steps, self.links * (detail >= Detail.FLOWS)),
            STATUS_OF_STATE.take(state),
            np.array(demands).reshape(steps, self.nodes * (detail == Detail.ALL)),
            np.array(power).reshape(steps, len(pumps)),
            np.array(speeds).reshape(steps, len(pumps) * (detail == Detail.ALL)),
            tuple(warnings),
            failure,
            last_trial,
            switching=watched,
        )

    def _show_time(self, elapsed: int) -> str:
        """Show a time of this run as a time of the model's whole run."""
        clock_start = (
            self.handle.integer("gettimeparam", Time.CLOCK_START) + self._clock_lag - self.began
        ) % DAY
        return with_time_of_day(self.began + elapsed, clock_start)

    def _switching_note(self) -> str:
        names = [self.handle.name("getlinkid", link + 1) for link in self.codes.switching()]
        names = [self._originals.get(name, name) for name in names]
        return f", with {listing(names, 3)} switching on and off" if names else ""
