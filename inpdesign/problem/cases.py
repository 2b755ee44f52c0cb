"""Load cases: the file's own loading, and those of the spec."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Network
from inpdesign.engine.project import Project
from inpdesign.engine.run import Detail
from inpdesign.engine.toolkit import Engine
from inpdesign.inp.conditions import STATIC, Conditions, under
from inpdesign.inp.moments import DAY, Moment, clock
from inpdesign.inp.operation import switches
from inpdesign.inp.works import DUPLICATE_SUFFIX
from inpdesign.problem.decisions import Decisions
from inpdesign.problem.groups import chosen_pipes
from inpdesign.problem.limits import Limits, read_limits
from inpdesign.problem.outages import EssentialPipe, essential_pipes
from inpdesign.problem.topology import usable_links
from inpdesign.spec.context import Context
from inpdesign.spec.schema import CaseSpec

MAX_CASES = 20_000
BASE = "base"
_LONGEST = 366 * DAY


@dataclass(frozen=True)
class Baseline:
    """What a case takes from the input model's own behaviour under it."""

    nodes: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    floors: Floats = field(default_factory=lambda: np.empty(0))  # their minimum pressures
    held: tuple[int, ...] = ()  # those of them that cannot reach their limit
    pinned: tuple[int, ...] = ()  # nodes right at a limit, where no margin can be asked for
    empty_tanks: tuple[int, ...] = ()  # nodes
    storage: float = -np.inf  # at the end
    isolated: tuple[int, ...] = ()  # junctions that closed links cut off, at least for a time
    pumps: tuple[int, ...] = ()  # those that must stay on their curves
    valves: tuple[int, ...] = ()  # the flow control valves that must deliver their setting
    failure: str = ""
    steps: int = 1


class Outage(NamedTuple):
    link: int
    twin: bool  # it is the pipe's duplicate that is closed, in a design that has one


@dataclass(frozen=True)
class Case:
    name: str
    entry: str  # the cases of a sweep share it
    limits: Limits
    engine: Engine
    conditions: Conditions = field(default_factory=Conditions)
    demands: dict[int, float] = field(default_factory=dict)
    fire: tuple[int, float] | None = None  # the hydrant, and its share of `demands`
    outage: Outage | None = None
    lasting: bool = False  # no tank may run empty, whatever it does today
    repeats: int = 1  # the most runs, each from the tank levels that the last ended on
    baseline: Baseline = field(default_factory=Baseline)

    @property
    def start(self) -> int:
        """In seconds of the model's own run."""
        return self.conditions.moment.elapsed if self.conditions.moment else 0

    def duration(self, network: Network) -> int:
        """Of one run; 0 for a steady state."""
        return network.duration if self.conditions.duration is None else self.conditions.duration

    @property
    def in_sweep(self) -> bool:
        return bool(self.fire or self.outage)

    @property
    def emergency(self) -> bool:
        """A fire, an outage or a closure."""
        return self.in_sweep or bool(self.conditions.closed)

    def conditions_in(self, network: Network, duplicates: dict[str, str]) -> Conditions:
        """With the outage, for a design that has these duplicates."""
        if self.outage is None:
            return self.conditions
        name = network.link_ids[self.outage.link]
        return replace(self.conditions, outage=duplicates[name] if self.outage.twin else name)

    def required(self) -> Floats:
        """The minimum pressures asked for; NaN where none is. A fire makes its node a customer."""
        pressure = self.limits.min_pressure.copy()
        for node, flow in self.demands.items():
            if flow > 0 and np.isnan(pressure[node]):
                pressure[node] = self.limits.service
        return pressure

    def customers(self, network: Network) -> Bools:
        """The junctions that draw water."""
        drawing = network.has_demand.copy()
        drawing[[node for node, flow in self.demands.items() if flow > 0]] = True
        return drawing

    def min_pressure(self) -> Floats:
        pressure = np.nan_to_num(self.required(), nan=0.0)
        pressure[self.baseline.nodes] = self.baseline.floors
        return pressure


def read_cases(context: Context, decisions: Decisions) -> tuple[list[Case], list[EssentialPipe]]:
    general = read_limits(context, None)
    engine = context.engines[0]
    cases = [Case(BASE, BASE, general, engine)]
    _check_served(context, cases[0])
    names = {BASE}
    essential: list[EssentialPipe] = []
    for number, spec in enumerate(context.source.spec.cases):
        name = spec.name or f"case {number + 1}"
        limits = read_limits(context, spec.limits, "cases", number) if spec.limits else general
        keys = ("cases", number, "extra_demand")
        demands: dict[int, float] = {}
        for pattern, text in spec.extra_demand.items():
            flow = context.quantity(text, "flow", *keys)
            for node in _junctions(context, [pattern], *keys):
                demands[node] = demands.get(node, 0.0) + flow
        if spec.demand_multiplier == 0:  # still water is the point of it
            limits = replace(limits, min_velocity=0.0)
        case = Case(name, name, limits, engine, _conditions(context, spec, number), demands)
        _check_served(context, case, "cases", number)
        if spec.outage is None:
            added = _fires(context, spec, number, case)
        else:
            added, left_out = _outages(context, spec, number, case, decisions)
            essential += left_out
        for taken in names & {name, *(case.name for case in added)}:
            raise context.error(f"the name '{taken}' is taken. Choose another.", "cases", number)
        names.update([name, *(case.name for case in added)])
        cases += added
        if len(cases) > MAX_CASES:
            message = (
                f"more than the limit of {MAX_CASES:,} load cases. Sweep fewer nodes or pipes."
            )
            raise context.error(message, "cases", number)
    return cases, essential


def _check_served(context: Context, case: Case, *keys: str | int) -> None:
    """Warn of a pressure limit that applies to no junction."""
    spec = context.source.spec
    own = spec.cases[int(keys[1])] if keys else None
    if own and (own.fire or not own.limits):
        return
    named = (own.limits if own and own.limits else spec.limits).model_fields_set
    limits = case.limits
    unused = {
        "min_pressure": not np.isnan(limits.service) and np.isnan(case.required()).all(),
        "max_pressure": str(limits.spec.max_pressure).lower() != "none"
        and np.isinf(limits.max_pressure).all(),
    }
    for key in sorted(named & {key for key, idle in unused.items() if idle}):
        context.warnings.append(
            f"{context.source.where(*keys, 'limits', key)}: this limit applies to no junction"
            ", as none has a demand or an emitter. "
            'To hold every junction to it, set nodes = "all".'
        )


def _junctions(context: Context, patterns: list[str], *keys: str | int) -> list[int]:
    known = context.junctions
    return [known[n] for n in context.select(patterns, known, "junction", *keys)]


def _fires(context: Context, spec: CaseSpec, number: int, case: Case) -> list[Case]:
    if spec.fire is None:
        return [case]
    keys = ("cases", number, "fire")
    flow = context.quantity(spec.fire.flow, "flow", *keys, "flow")
    return [
        replace(
            case,
            name=f"{case.name} at {context.network.node_ids[node]}",
            demands=case.demands | {node: case.demands.get(node, 0.0) + flow},
            fire=(node, flow),
        )
        for node in _junctions(context, spec.fire.nodes, *keys, "nodes")
    ]


def _outages(
    context: Context, spec: CaseSpec, number: int, case: Case, decisions: Decisions
) -> tuple[list[Case], list[EssentialPipe]]:
    assert spec.outage
    network, keys = context.network, ("cases", number, "outage")
    if spec.fire:
        raise context.error(
            "a case sweeps fires or outages, not both. Give each its own [[cases]]; for one fire "
            "during every outage, use extra_demand.",
            *keys,
        )
    if not (links := chosen_pipes(context, spec.outage, *keys)):
        raise context.error("no pipe meets all these conditions. Drop one of them.", *keys)
    usable = usable_links(network, context.controlled, case.conditions.closed)
    essential = essential_pipes(network, usable, _peak_demands(context, case), case.name, links)
    left_out = {pipe.link for pipe in essential}
    if len(left_out) == len(links):
        context.warnings.append(
            f"{context.source.where(*keys)}: each of these pipes is the only supply of some "
            "junction, so no outage is checked."
        )
    doubled = set(decisions.links[decisions.twin_diameter.any(axis=1)].tolist())
    cases = [
        replace(
            case,
            name=f"{case.name} of {_closed_pipe(network, link, twin)}",
            outage=Outage(link, twin),
        )
        for link in links
        for twin in (False, True)
        if link not in left_out and (link in doubled or not twin)
    ]
    return cases, essential


def _closed_pipe(network: Network, link: int, twin: bool) -> str:
    name = network.link_ids[link]
    if twin and name + DUPLICATE_SUFFIX in network.link_index:  # the input is an earlier design
        return f"the new duplicate of {name}"
    return name + DUPLICATE_SUFFIX * twin


def _peak_demands(context: Context, case: Case) -> Floats:
    """Per junction, at the step of the case's greatest demand; NaN if EPANET solves none."""
    count = context.network.junctions
    project = Project(under(context.document, case.conditions, {}), case.engine)
    project.set_extra_demands(case.demands)
    drawn = np.maximum(project.run(Detail.ALL).demands[:, :count], 0)
    return drawn[drawn.sum(axis=1).argmax()] if len(drawn) else np.full(count, np.nan)


def _conditions(context: Context, spec: CaseSpec, number: int) -> Conditions:
    network = context.network
    closed = context.select(spec.closed, network.link_index, "link", "cases", number, "closed")
    moment = _moment(context, spec.time, "cases", number, "time")
    duration = 0 if moment else None
    if spec.duration is not None:
        duration = context.seconds(spec.duration, "cases", number, "duration")
        if duration > _LONGEST:
            raise context.error("this is over a year. Shorten it.", "cases", number, "duration")
    factor = spec.demand_multiplier
    return Conditions(
        multiplier=None if factor is None else max(factor * network.multiplier, STATIC),
        closed=tuple(closed),
        tank_levels=tuple(_tank_levels(context, spec, "cases", number, "tank_levels").items()),
        moment=moment,
        duration=duration,
    )


def _tank_levels(context: Context, spec: CaseSpec, *keys: str | int) -> dict[str, float]:
    """In the file's units, above the tank's bottom."""
    if not spec.tank_levels:
        return {}
    network = context.network
    tanks = {network.node_ids[tank.node]: tank for tank in network.tanks}
    rows = {row.words[0]: row for row in context.document.rows("TANKS")}
    levels = {}
    for pattern, text in spec.tank_levels.items():
        for name in context.select([pattern], tanks, "tank", *keys):
            lowest, highest = map(float, rows[name].words[3:5])
            percent = re.fullmatch(r"([0-9]+\.?[0-9]*) *%", text)
            if percent or text in ("min", "max"):
                share = float(percent[1]) / 100 if percent else float(text == "max")
                level = lowest + share * (highest - lowest)
            else:
                level = context.quantity(text, "length", *keys) / network.units.length
            if not lowest - 1e-9 <= level <= highest + 1e-9:
                raise context.error(
                    f"tank {name} works between the levels {lowest:g} and {highest:g}. "
                    'Give a level between them, a share such as "50%", "min" or "max".',
                    *keys,
                )
            levels[name] = min(max(level, lowest), highest)
    return levels


def _moment(context: Context, text: str | None, *keys: str | int) -> Moment | None:
    if text is None or text == "all":
        return None
    network = context.network
    elapsed = context.seconds(text, *keys)
    if 0 < network.duration < elapsed:
        hours = network.duration / 3600
        raise context.error(
            f"the model runs for {hours:g} hours. Choose a time within them.", *keys
        )
    ruled = _ruled_links(context, elapsed, *keys)
    return Moment(elapsed, network.pattern_start, network.clock_start, ruled)


def _ruled_links(context: Context, elapsed: int, *keys: str | int) -> tuple[tuple[str, str], ...]:
    """The links that rules act on, each with its status at that time of the model's own run."""
    names = [name for name, own in switches(context.document).items() if own.actions]
    if not (names and elapsed):
        return ()
    # A steady model has no run of its own, so it is given one.
    conditions = Conditions(duration=None if context.network.duration else elapsed)
    project = Project(under(context.document, conditions, {}), context.engines[-1])
    words, reached = project.status_words(
        map(context.network.link_index.__getitem__, names), elapsed
    )
    if reached < elapsed:
        context.warnings.append(
            f"{context.source.where(*keys)}: EPANET cannot run the model that far, so the links "
            f"that rules act on stand as at {clock(max(reached, 0))}."
        )
    return tuple(zip(names, words, strict=False))
