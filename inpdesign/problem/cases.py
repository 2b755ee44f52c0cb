"""Load cases: the file's own loading, and those of the spec."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Network
from inpdesign.engine.project import Project
from inpdesign.engine.run import Detail
from inpdesign.engine.toolkit import Engine
from inpdesign.inp.conditions import Conditions, under
from inpdesign.inp.works import DUPLICATE_SUFFIX
from inpdesign.problem.case_conditions import read_conditions
from inpdesign.problem.decisions import Decisions
from inpdesign.problem.groups import chosen_pipes
from inpdesign.problem.limits import Limits, read_limits
from inpdesign.problem.outages import EssentialPipe, essential_pipes
from inpdesign.problem.topology import usable_links
from inpdesign.spec.context import Context
from inpdesign.spec.schema import CaseSpec

MAX_CASES = 20_000
BASE = "base"


class Duty(NamedTuple):
    """The mean flow that a reservoir must get under the model's own loading."""

    node: int
    flow: float
    least: float  # that is accepted
    today: float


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
    running: tuple[int, ...] = ()  # the pumps that run at some time
    duties: tuple[Duty, ...] = ()
    pump_flows: tuple[float, ...] = ()  # the mean of each pump, if there are duties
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
    stands_beside: str = ""  # the case whose long run leaves out this shorter run; see `lasting`
    baseline: Baseline = field(default_factory=Baseline)

    @property
    def start(self) -> int:
        """In seconds of the model's own run."""
        return self.conditions.moment.elapsed if self.conditions.moment else 0

    def duration(self, network: Network) -> int:
        """0 for a steady state. A long run carries on beyond this."""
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
        case = Case(name, name, limits, engine, read_conditions(context, spec, number), demands)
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
