"""A network text solved afresh under every load case. All that is reported comes from here."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.project import CLOSED, Detail, Run
from inpdesign.errors import listing
from inpdesign.evaluation.fire_flow import Available, FireFlows
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.slack import Limit, LimitCheck, Slack
from inpdesign.evaluation.sweep import sweep, threads_for
from inpdesign.inp.conditions import clock
from inpdesign.inp.works import Built
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem
from inpdesign.problem.topology import supplied

_MOST_ENTRIES = 12  # that keep their own map layers; the rest count only in the envelope


@dataclass(frozen=True)
class Tightest:
    """Where and when one kind of limit is nearest to breaking in one case."""

    limit: Limit
    case: str
    item: str
    time: int
    margin: float  # in SI units; negative is a breach
    relative: float
    broken: int  # how many items break it


@dataclass(frozen=True)
class CaseResult:
    case: Case
    failure: str
    tightest: list[Tightest]
    available: Available | None = None  # in a fire's case

    @property
    def name(self) -> str:
        return self.case.name

    @property
    def holds(self) -> bool:
        return not self.failure and not any(own.broken for own in self.tightest)


@dataclass
class Envelope:
    """The worst of each junction and link over the steps of one or more cases.

    A junction has no pressure while it is cut off. Its `low` and `margin` are -inf if it should
    then draw water, and inf if it is always cut off and draws none.
    """

    low: Floats  # pressures
    high: Floats
    margin: Floats  # above the minimum pressure
    required: Floats  # with `case` and `time`: where the margin is least
    case: Ints
    time: Ints
    velocity: Floats
    gradient: Floats

    def merged(self, other: "Envelope") -> "Envelope":
        worse = other.margin < self.margin
        return Envelope(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            np.minimum(self.margin, other.margin),
            np.where(worse, other.required, self.required),
            np.where(worse, other.case, self.case),
            np.where(worse, other.time, self.time),
            np.maximum(self.velocity, other.velocity),
            np.maximum(self.gradient, other.gradient),
        )


@dataclass(frozen=True)
class Day:
    """The file's own loading, step by step."""

    times: Ints
    end: int  # the last step of the first run, which the energy is for
    lowest_pressure: Floats  # of the junctions that have a minimum pressure
    tank_levels: Floats  # per step and tank
    energy: float  # kWh; for a steady state, kW
    resilience: float
    backward: Bools  # per link of the problem: it mostly flows to its first node


@dataclass
class Assessment:
    """Junctions are the problem's; links are those of `layout`, the solved text."""

    layout: Network
    links: Ints  # where the problem's links, and their duplicates and second segments, stand
    twins: Ints
    tails: Ints
    cases: list[CaseResult] = field(default_factory=list)
    overall: Envelope | None = None
    entries: dict[str, Envelope] = field(default_factory=dict)
    day: Day | None = None
    # Links at which EPANET 2.2 may find another solution than 2.3.
    stalled_pumps: set[str] = field(default_factory=set)
    shut_valves: set[str] = field(default_factory=set)

    @cached_property
    def tightest(self) -> list[Tightest]:
        """For each kind of limit its worst case, the nearest to breaking first."""
        worst: dict[Limit, Tightest] = {}
        for own in sorted((t for c in self.cases for t in c.tightest), key=lambda t: t.relative):
            worst.setdefault(own.limit, own)
        return list(worst.values())

    @property
    def failures(self) -> list[str]:
        return [f"In case '{case.name}', {case.failure}." for case in self.cases if case.failure]

    @property
    def feasible(self) -> bool:
        return not self.failures and not any(own.broken for own in self.tightest)


def assess(
    problem: Problem,
    built: Built,
    roughness_scale: float = 1.0,
    workers: int = 1,
    fire_flows: bool = True,
) -> Assessment:
    simulator = Simulator(problem, built, roughness_scale)
    found = Assessment(simulator.network, simulator.links, simulator.twins, simulator.tails)
    numbers = [number for number, case in enumerate(problem.cases) if simulator.applies(case)]
    solves = sum(problem.cases[number].baseline.steps for number in numbers[1:])
    simulators = [simulator, *(simulator.copy() for _ in range(threads_for(solves, workers) - 1))]
    solvers = [_CaseSolver(problem, own, fire_flows) for own in simulators]
    for solved in sweep(_CaseSolver.solve, solvers, numbers):
        found.cases.append(solved.result)
        if (own := solved.envelope) is None:
            continue
        found.stalled_pumps |= solved.stalled_pumps
        found.shut_valves |= solved.shut_valves
        found.day = found.day or solved.day
        found.overall = found.overall.merged(own) if found.overall else own
        if (entry := solved.result.case.entry) in found.entries:
            found.entries[entry] = found.entries[entry].merged(own)
        elif len(found.entries) < _MOST_ENTRIES:
            found.entries[entry] = own
    return found


@dataclass(frozen=True)
class _Solved:
    result: CaseResult
    envelope: Envelope | None = None
    day: Day | None = None
    stalled_pumps: set[str] = field(default_factory=set)
    shut_valves: set[str] = field(default_factory=set)


class _CaseSolver:
    def __init__(self, problem: Problem, simulator: Simulator, fire_flows: bool) -> None:
        self.problem, self.simulator = problem, simulator
        self._fire_flows = FireFlows(problem, simulator) if fire_flows else None
        self._junctions = simulator.nodes[: problem.network.junctions]
        self._unsupplied = lru_cache(maxsize=16)(self._find_unsupplied)

    def solve(self, number: int) -> _Solved:
        problem, simulator, layout = self.problem, self.simulator, self.simulator.network
        case = problem.cases[number]
        fire_flows = self._fire_flows if case.fire else None
        if fire_flows:
            fire_flows.prepare(case)
        run = simulator.loaded(case).run(Detail.ALL)
        check = LimitCheck(problem, case, simulator, careful=False)
        closed = run.status == CLOSED
        cut_off = np.array([self._unsupplied(links.tobytes()) for links in closed], dtype=bool)
        cut_off = cut_off.reshape(len(closed), len(self._junctions))
        available = fire_flows.available(case, check, run, cut_off) if fire_flows else None
        if not len(run.times):
            return _Solved(CaseResult(case, run.failure, [], available))
        # A pattern may switch the demand off, and then nothing is lacking.
        dry = cut_off & (run.demands[:, self._junctions] > 0)
        dry[:, list(case.baseline.held)] = False
        tightest = [
            _tightest(problem, simulator, case, run, slacks)
            for slacks in check.read_run(run, cut_off)
        ]
        failure = run.failure or _dry_nodes(problem, run, dry)
        return _Solved(
            CaseResult(case, failure, [t for t in tightest if t.margin < np.inf], available),
            _envelope(problem, simulator, number, run, cut_off, dry),
            _day(problem, simulator, run, cut_off) if number == 0 else None,
            _stalled_pumps(layout, run),
            _shut_valves(layout, run),
        )

    def _find_unsupplied(self, closed: bytes) -> Bools:
        is_open = ~np.frombuffer(closed, dtype=bool)
        if is_open.all():
            return np.zeros(len(self._junctions), dtype=bool)
        return ~supplied(self.simulator.network, is_open)[self._junctions]


def _tightest(
    problem: Problem, simulator: Simulator, case: Case, run: Run, slacks: Slack
) -> Tightest:
    slack = slacks.values.min(axis=0)
    column = int(slack.argmin())
    if slacks.limit == "min_pressure" and slack[column] >= 0:
        # A junction without demand often sits at its floor whatever the design: name a customer.
        served = ~np.isnan(case.required()) & (slack < np.inf)
        column = int(np.where(served, slack, np.inf).argmin()) if served.any() else column
    return Tightest(
        slacks.limit,
        case.name,
        slacks.item_name(column, problem.network, simulator.network),
        int(run.times[slacks.values[:, column].argmin()]),
        float(slack[column]),
        float((slack / slacks.scale)[column]),
        int((slack < 0).sum()),
    )


def _dry_nodes(problem: Problem, run: Run, dry: Bools) -> str:
    """EPANET shows a normal pressure at a cut-off node whose demand is tiny."""
    if not dry.any():
        return ""
    step = dry.any(axis=1).argmax()
    names = listing(problem.network.node_ids[node] for node in np.flatnonzero(dry[step]))
    return f"closed links cut off {names} at {clock(run.times[step])}"


def _stalled_pumps(layout: Network, run: Run) -> set[str]:
    """At constant power the head has no bound as the flow falls, and the versions then part."""
    stalled = set()
    for link in (pump.link for pump in layout.pumps if not len(pump.flows)):
        at_tank = any(tank.node in (layout.start[link], layout.end[link]) for tank in layout.tanks)
        lift = run.heads[:, layout.end[link]] - run.heads[:, layout.start[link]]
        straining = (run.status[:, link] != CLOSED) & ((run.flows[:, link] < 1e-5) | (lift > 600))
        if straining.any() or (link in run.halted and not at_tank):
            stalled.add(layout.link_ids[link])
    return stalled


def _shut_valves(layout: Network, run: Run) -> set[str]:
    """Sustaining valves that 2.3 shuts though they alone feed some nodes; 2.2 forces them open."""
    shut = set()
    for link in np.flatnonzero((layout.kind == Kind.PSV) & ~layout.closed):
        closed = run.status[:, link] == CLOSED
        if (
            closed.any()
            and not supplied(layout, run.status[closed.argmax()] != CLOSED)[layout.end[link]]
        ):
            shut.add(layout.link_ids[link])
    return shut


def _pressures(problem: Problem, simulator: Simulator, run: Run) -> Floats:
    count = problem.network.junctions
    return run.heads[:, simulator.nodes[:count]] - problem.network.elevation[:count]


def _envelope(
    problem: Problem, simulator: Simulator, number: int, run: Run, cut_off: Bools, dry: Bools
) -> Envelope:
    layout, pressure = simulator.network, _pressures(problem, simulator, run)
    high = np.where(cut_off, -np.inf, pressure).max(axis=0)
    pressure = np.where(dry, -np.inf, np.where(cut_off, np.inf, pressure))
    required, low = problem.cases[number].min_pressure(), pressure.min(axis=0)
    pipes = layout.kind <= Kind.PIPE
    drop = np.abs(run.heads[:, layout.start] - run.heads[:, layout.end]) * (run.flows != 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        velocity = np.where(pipes, np.abs(run.flows).max(axis=0) / area(layout.diameter), 0)
        gradient = np.where(pipes, drop.max(axis=0) / layout.length, 0)
    case, time = np.full(len(low), number), run.times[pressure.argmin(axis=0)]
    return Envelope(low, high, low - required, required, case, time, velocity, gradient)


def _day(problem: Problem, simulator: Simulator, run: Run, cut_off: Bools) -> Day:
    network, case = problem.network, problem.cases[0]
    pressure, served = _pressures(problem, simulator, run), ~np.isnan(case.required())
    served = served if served.any() else ~served
    tanks = [tank.node for tank in network.tanks]
    energy, end = run.pump_power[0], run.steps_within(network.duration)
    if len(run.times) > 1:
        energy = run.pump_power[: end - 1] @ np.diff(run.times[:end]) / 3600
    required = np.zeros(len(simulator.network.node_ids))
    required[simulator.nodes[: network.junctions]] = np.nan_to_num(case.required(), nan=0.0)
    return Day(
        run.times,
        end - 1,
        np.where(cut_off, np.inf, pressure)[:, served].min(axis=1),
        run.heads[:, simulator.nodes[tanks]] - network.elevation[tanks],
        float(energy),
        _todini(simulator.network, run, required),
        run.flows[:, simulator.links].sum(axis=0) < 0,
    )


def _todini(layout: Network, run: Run, required: Floats) -> float:
    """Todini's (2000) resilience index, at the step of greatest demand.

    It is the power that reaches the junctions beyond their need, over the most that could.
    Tanks that supply count as sources, like reservoirs and pumps.
    """
    count = layout.junctions
    step = run.demands[:, :count].sum(axis=1).argmax()
    demand, head = run.demands[step], run.heads[step]
    needed = demand[:count] @ (layout.elevation + required)[:count]
    pumps = [pump.link for pump in layout.pumps]
    lifted = run.flows[step, pumps] @ np.abs(head[layout.end[pumps]] - head[layout.start[pumps]])
    available = lifted - demand[count:] @ head[count:] - needed
    return float((demand[:count] @ head[:count] - needed) / available) if available > 0 else np.nan
