"""A network text solved afresh in every case and engine. All that is reported comes from here."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Network
from inpdesign.engine.run import Detail
from inpdesign.inp.works import Built
from inpdesign.limits.limit import ROUNDING, Limit, Tightest
from inpdesign.model.layout import Layout
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator
from inpdesign.simulation.threads import sweep, threads_for
from inpdesign.verdict.differences import NOTICEABLE, Difference, difference
from inpdesign.verdict.engine_result import EmptyTank, EngineResult, EpanetWarning
from inpdesign.verdict.envelope import Envelope, envelope
from inpdesign.verdict.fire_flow import Available, FireFlows
from inpdesign.verdict.operation import BaseLoading, Operation, base_loading, operation
from inpdesign.verdict.tank_checks import Imbalance, Seesaw, imbalances, seesaw

_MOST_ENTRIES = 12  # that keep their own map layers; the rest count only in the envelope
_SAME_MARGIN = 0.002  # as a share of the limit: closer margins are not told apart by engine
# Gives, for each project of the design, the head that it saves in a solved case.
HeadSaved = Callable[[Solution], Floats]


@dataclass(frozen=True)
class HeldNode:
    """A node that stays below its minimum, as the spec allows, where it is lowest."""

    node: int
    case: str
    pressure: float
    required: float  # NaN if it has only the floor of junctions without a minimum


@dataclass(frozen=True)
class CaseResult:
    """The worse of what the engines find."""

    case: Case
    failure: str
    tightest: list[Tightest]
    fails_in: tuple[Engine, ...]
    unsolved: bool  # some engine does not reach the end
    # The engines that keep every limit but do not converge, each with the last time that it
    # solves, or -1.
    unconverged: dict[Engine, int]
    warnings: list[EpanetWarning]
    difference: Difference | None
    operation: Operation | None
    available: Available | None  # in a fire's case
    fastest: tuple[int, float]  # a link of the layout, and its velocity
    failures: int  # its part of the shortfall
    resilience: float  # NaN if it is not solved
    head_saved: Floats | None  # per project, if there are several
    empty_tank: EmptyTank | None
    imbalances: list[Imbalance]

    @property
    def name(self) -> str:
        return self.case.name

    @property
    def holds(self) -> bool:
        return not self.fails_in

    @property
    def within_limits(self) -> bool:
        """As far as EPANET runs."""
        return set(self.fails_in) <= self.unconverged.keys()


@dataclass
class Assessment:
    """Junctions are numbered as in the model, and links as in the solved `network`."""

    layout: Layout
    cases: list[CaseResult] = field(default_factory=list)
    overall: Envelope | None = None
    entries: dict[str, Envelope] = field(default_factory=dict)
    base_loading: BaseLoading | None = None
    held: dict[int, HeldNode] = field(default_factory=dict)

    @property
    def network(self) -> Network:
        return self.layout.network

    @property
    def base(self) -> CaseResult:
        return self.cases[0]

    @cached_property
    def tightest(self) -> list[Tightest]:
        """For each kind of limit its worst case, the nearest to breaking first."""
        worst: dict[type[Limit], Tightest] = {}
        for own in sorted((t for c in self.cases for t in c.tightest), key=lambda t: t.relative):
            worst.setdefault(own.limit, own)
        return list(worst.values())

    @cached_property
    def by_name(self) -> dict[str, CaseResult]:
        return {own.name: own for own in self.cases}

    @property
    def failures(self) -> list[str]:
        return [f"In case '{case.name}', {case.failure}." for case in self.cases if case.failure]

    @property
    def shortfall(self) -> int:
        return sum(own.failures for own in self.cases)

    @property
    def resilience(self) -> float:
        """The lowest index of any case and engine; NaN if one is not solved."""
        return float(np.min([own.resilience for own in self.cases]))

    @property
    def feasible(self) -> bool:
        return all(case.holds for case in self.cases)

    @property
    def within_limits(self) -> bool:
        """Feasible, but for cases that EPANET does not converge in."""
        return all(case.within_limits for case in self.cases)

    @property
    def differences(self) -> list[Difference]:
        """Those between the engines that matter, the largest first."""
        found = (own.difference for own in self.cases if own.difference)
        return sorted((own for own in found if own.size > NOTICEABLE), key=lambda own: -own.size)


def assess(
    problem: Problem,
    built: Built,
    roughness_scale: float = 1.0,
    workers: int = 1,
    fire_flows: bool = True,
    head_saved: HeadSaved | None = None,
) -> Assessment:
    simulator = Simulator(problem, built, roughness_scale)
    found = Assessment(simulator.layout)
    numbers = [
        number for number, case in enumerate(problem.cases) if case.exists_in(simulator.layout)
    ]
    solves = sum(problem.cases[number].baseline.steps for number in numbers[1:])
    simulators = [simulator, *(simulator.copy() for _ in range(threads_for(solves, workers) - 1))]
    solvers = [_CaseSolver(problem, own, fire_flows, head_saved) for own in simulators]
    for solved in sweep(_CaseSolver.solve, solvers, numbers):
        found.cases.append(solved.result)
        if (own := solved.envelope) is None:
            continue
        found.base_loading = found.base_loading or solved.base_loading
        found.overall = found.overall.merged(own) if found.overall else own
        if (entry := solved.result.case.entry) in found.entries:
            found.entries[entry] = found.entries[entry].merged(own)
        elif len(found.entries) < _MOST_ENTRIES:
            found.entries[entry] = own
        _note_held(found.held, solved.result.case, solved.held, own.low)
    return found


def seesaw_in(problem: Problem, built: Built, solved: Assessment) -> Seesaw | None:
    """The tanks of a solved network that swing because its time step is too long, if any do."""
    if (base := solved.base.operation) is None:
        return None
    return seesaw(problem, built, base.tank_levels[: base.end + 1], base.pump_flows[: base.end + 1])


def _note_held(found: dict[int, HeldNode], case: Case, held: Ints, low: Floats) -> None:
    if not held.size:
        return
    required = case.required()
    for node in held[low[held] < np.nan_to_num(required[held], nan=0.0) - ROUNDING].tolist():
        if node not in found or low[node] < found[node].pressure:
            found[node] = HeldNode(node, case.name, float(low[node]), float(required[node]))


@dataclass(frozen=True)
class _Solved:
    result: CaseResult
    envelope: Envelope | None
    base_loading: BaseLoading | None
    held: Ints


class _CaseSolver:
    def __init__(
        self, problem: Problem, simulator: Simulator, fire_flows: bool, head_saved: HeadSaved | None
    ) -> None:
        self._head_saved = head_saved
        self.problem, self.simulator = problem, simulator
        self._fire_flows = FireFlows(simulator) if fire_flows else None

    def solve(self, number: int) -> _Solved:
        problem, simulator, layout = self.problem, self.simulator, self.simulator.layout.network
        cases = [own[number] for own in (problem.cases, problem.second_cases) if own]
        fire_flows = self._fire_flows if cases[0].fire else None
        if fire_flows:
            fire_flows.prepare(cases[0])
        checks = [EngineResult(simulator.solve(case, Detail.ALL)) for case in cases]
        apart = difference(problem.network, layout, *checks) if len(checks) > 1 else None
        available = None
        if fire_flows:
            differ = (apart and apart.served > NOTICEABLE) or checks[0].holds != checks[-1].holds
            available = fire_flows.available(checks[0])
            # One solve shows whether the second engine agrees at that flow too.
            for check in checks[1:]:
                if differ or not fire_flows.gives(check, available.flow):
                    available = min(available, fire_flows.available(check))
        solved = [own for own in checks if len(own.run.times)]
        envelopes = (envelope(layout, own.case, number, own.run, own.pressure) for own in solved)
        worst = reduce(Envelope.merged, envelopes) if solved else None
        shown = min(solved, key=_standing, default=None)
        result = CaseResult(
            cases[0],
            _failure(checks),
            _tightest(checks),
            tuple(own.engine for own in checks if not own.holds),
            any(own.run.failure for own in checks),
            {
                own.engine: int(own.run.times.max(initial=-1))
                for own in checks
                if own.run.failure and own.within_limits
            },
            _warnings(checks),
            apart,
            operation(shown.solution, shown.pressure) if shown else None,
            available,
            (int(worst.velocity.argmax()), float(worst.velocity.max())) if worst else (0, 0.0),
            max(own.failures for own in checks),
            min((own.resilience for own in solved), default=np.nan),
            self._head_saved(shown.solution) if self._head_saved and shown else None,
            next((check.empty_tank for check in checks[::-1] if check.empty_tank), None),
            [tank for check in solved for tank in imbalances(layout, check.run, check.engine)],
        )
        held = np.array(sorted({node for case in cases for node in case.baseline.held}), np.intp)
        loading = base_loading(problem, shown.measurement) if shown else None
        return _Solved(result, worst, loading, held)


def _standing(check: EngineResult) -> tuple[bool, float]:
    """The lower, the nearer an engine is to failing the case."""
    return check.holds, min((own.relative for own in check.tightest), default=np.inf)


def _failure(checks: list[EngineResult]) -> str:
    """Named by engine, unless all say the same."""
    said = {
        own.engine: f"EPANET {own.run.failure}" if own.run.failure else own.fault for own in checks
    }
    if len(set(said.values())) == 1:
        return next(iter(said.values()))
    return ", and ".join(
        f"EPANET {own.engine} {own.run.failure}"
        if own.run.failure
        else f"{own.fault} in EPANET {own.engine}"
        for own in checks[::-1]
        if said[own.engine]
    )


def _warnings(checks: list[EngineResult]) -> list[EpanetWarning]:
    found: dict[tuple[str, str, bool], EpanetWarning] = {}
    for check in checks:
        for own in check.warnings:
            alone = (key := (own.trouble, own.link, own.breach)) not in found and len(checks) > 1
            found[key] = replace(own, engine=check.engine) if alone else own
    return list(found.values())


def _tightest(checks: list[EngineResult]) -> list[Tightest]:
    found: dict[type[Limit], list[tuple[Tightest, Engine]]] = {}
    for check in checks:
        for own in check.tightest:
            found.setdefault(own.limit, []).append((own, check.engine))
    tightest = []
    for pairs in found.values():
        (worse, engine), *others = sorted(pairs, key=lambda p: (not p[0].broken, p[0].relative))
        agreed = len(pairs) == len(checks) and all(
            bool(own.broken) == bool(worse.broken)
            and own.relative - worse.relative < _SAME_MARGIN * max(abs(worse.relative), 1)
            for own, _ in others
        )
        tightest.append(worse if agreed else replace(worse, engine=engine))
    return tightest
