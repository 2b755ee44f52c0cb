"""Solves a written network in every case and engine. All reported results come from here."""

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
from inpdesign.verdict.operation import BaseResults, Operation, base_results, operation
from inpdesign.verdict.tank_checks import Imbalance, Seesaw, imbalances, seesaw

_MOST_ENTRIES = 12  # spec entries that get a map layer; the rest count only in `overall`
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
    """The result of one case. Where the engines differ, it has the worse result."""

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
    available: Available | None  # the available fire flow, in a fire case
    fastest: tuple[int, float]  # a link of the solved network, and its velocity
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
        """Whether the limits hold in all the steps that EPANET solves."""
        return set(self.fails_in) <= self.unconverged.keys()


@dataclass
class Assessment:
    """Junctions are numbered as in the model, and links as in the solved `network`."""

    layout: Layout
    cases: list[CaseResult] = field(default_factory=list)
    overall: Envelope | None = None
    entries: dict[str, Envelope] = field(default_factory=dict)
    base_results: BaseResults | None = None
    held: dict[int, HeldNode] = field(default_factory=dict)

    @property
    def network(self) -> Network:
        return self.layout.network

    @property
    def base(self) -> CaseResult:
        return self.cases[0]

    @cached_property
    def tightest(self) -> list[Tightest]:
        """The worst case of each kind of limit, the nearest to breaking first."""
        worst: dict[type[Limit], Tightest] = {}
        every = (tightest for case in self.cases for tightest in case.tightest)
        for tightest in sorted(every, key=lambda tightest: tightest.relative):
            worst.setdefault(tightest.limit, tightest)
        return list(worst.values())

    @cached_property
    def by_name(self) -> dict[str, CaseResult]:
        return {case.name: case for case in self.cases}

    @property
    def failures(self) -> list[str]:
        return [f"In case '{case.name}', {case.failure}." for case in self.cases if case.failure]

    @property
    def shortfall(self) -> int:
        return sum(case.failures for case in self.cases)

    @property
    def resilience(self) -> float:
        """The lowest index of any case and engine; NaN if one is not solved."""
        return float(np.min([case.resilience for case in self.cases]))

    @property
    def feasible(self) -> bool:
        return all(case.holds for case in self.cases)

    @property
    def within_limits(self) -> bool:
        """Whether the design is feasible, apart from steps at which EPANET does not converge."""
        return all(case.within_limits for case in self.cases)

    @property
    def differences(self) -> list[Difference]:
        """The noticeable differences between the engines, the largest first."""
        gaps = (case.difference for case in self.cases if case.difference)
        return sorted((gap for gap in gaps if gap.size > NOTICEABLE), key=lambda gap: -gap.size)


def assess(
    problem: Problem,
    built: Built,
    roughness_scale: float = 1.0,
    workers: int = 1,
    fire_flows: bool = True,
    head_saved: HeadSaved | None = None,
) -> Assessment:
    simulator = Simulator(problem, built, roughness_scale)
    assessment = Assessment(simulator.layout)
    numbers = [
        number for number, case in enumerate(problem.cases) if case.exists_in(simulator.layout)
    ]
    solves = sum(problem.cases[number].baseline.steps for number in numbers[1:])
    simulators = [simulator, *(simulator.copy() for _ in range(threads_for(solves, workers) - 1))]
    solvers = [_CaseSolver(problem, each, fire_flows, head_saved) for each in simulators]
    for solved in sweep(_CaseSolver.solve, solvers, numbers):
        assessment.cases.append(solved.result)
        if (worst := solved.envelope) is None:
            continue
        assessment.base_results = assessment.base_results or solved.base_results
        assessment.overall = assessment.overall.merged(worst) if assessment.overall else worst
        if (entry := solved.result.case.entry) in assessment.entries:
            assessment.entries[entry] = assessment.entries[entry].merged(worst)
        elif len(assessment.entries) < _MOST_ENTRIES:
            assessment.entries[entry] = worst
        _note_held(assessment.held, solved.result.case, solved.held, worst.low)
    return assessment


def seesaw_in(problem: Problem, built: Built, solved: Assessment) -> Seesaw | None:
    """Return the tanks that swing because the time step is too long, or None."""
    if (base := solved.base.operation) is None:
        return None
    return seesaw(problem, built, base.tank_levels[: base.end + 1], base.pump_flows[: base.end + 1])


def _note_held(lowest: dict[int, HeldNode], case: Case, held: Ints, low: Floats) -> None:
    if not held.size:
        return
    required = case.required()
    for node in held[low[held] < np.nan_to_num(required[held], nan=0.0) - ROUNDING].tolist():
        if node not in lowest or low[node] < lowest[node].pressure:
            lowest[node] = HeldNode(node, case.name, float(low[node]), float(required[node]))


@dataclass(frozen=True)
class _Solved:
    result: CaseResult
    envelope: Envelope | None
    base_results: BaseResults | None
    held: Ints


class _CaseSolver:
    def __init__(
        self, problem: Problem, simulator: Simulator, fire_flows: bool, head_saved: HeadSaved | None
    ) -> None:
        self._head_saved = head_saved
        self.problem, self.simulator = problem, simulator
        self._fire_flows = FireFlows(simulator) if fire_flows else None

    def solve(self, number: int) -> _Solved:
        problem, simulator, network = self.problem, self.simulator, self.simulator.layout.network
        cases = [group[number] for group in (problem.cases, problem.second_cases) if group]
        fire_flows = self._fire_flows if cases[0].fire else None
        if fire_flows:
            fire_flows.prepare(cases[0])
        checks = [EngineResult(simulator.solve(case, Detail.ALL)) for case in cases]
        gap = difference(problem.network, network, *checks) if len(checks) > 1 else None
        available = None
        if fire_flows:
            differ = (gap and gap.served > NOTICEABLE) or checks[0].holds != checks[-1].holds
            available = fire_flows.available(checks[0])
            # One solve shows whether the second engine agrees at that flow too.
            for check in checks[1:]:
                if differ or not fire_flows.gives(check, available.flow):
                    available = min(available, fire_flows.available(check))
        solved = [check for check in checks if len(check.run.times)]
        envelopes = (envelope(network, c.case, number, c.run, c.pressure) for c in solved)
        worst = reduce(Envelope.merged, envelopes) if solved else None
        shown = min(solved, key=_safety, default=None)
        result = CaseResult(
            cases[0],
            _failure(checks),
            _tightest(checks),
            tuple(check.engine for check in checks if not check.holds),
            any(check.run.failure for check in checks),
            {
                check.engine: int(check.run.times.max(initial=-1))
                for check in checks
                if check.run.failure and check.within_limits
            },
            _warnings(checks),
            gap,
            operation(shown.solution, shown.pressure) if shown else None,
            available,
            (int(worst.velocity.argmax()), float(worst.velocity.max())) if worst else (0, 0.0),
            max(check.failures for check in checks),
            min((check.resilience for check in solved), default=np.nan),
            self._head_saved(shown.solution) if self._head_saved and shown else None,
            next((check.empty_tank for check in checks[::-1] if check.empty_tank), None),
            [tank for check in solved for tank in imbalances(network, check.run, check.engine)],
        )
        held = np.array(sorted({node for case in cases for node in case.baseline.held}), np.intp)
        loading = base_results(problem, shown.measurement) if shown else None
        return _Solved(result, worst, loading, held)


def _safety(check: EngineResult) -> tuple[bool, float]:
    """Return a sort key that puts the engine nearest to failing the case first."""
    return check.holds, min((tightest.relative for tightest in check.tightest), default=np.inf)


def _failure(checks: list[EngineResult]) -> str:
    """Return why the case fails. The engines are named only if they give different reasons."""
    reasons = {
        check.engine: f"EPANET {check.run.failure}" if check.run.failure else check.fault
        for check in checks
    }
    if len(set(reasons.values())) == 1:
        return next(iter(reasons.values()))
    return ", and ".join(
        f"EPANET {check.engine} {check.run.failure}"
        if check.run.failure
        else f"{check.fault} in EPANET {check.engine}"
        for check in checks[::-1]
        if reasons[check.engine]
    )


def _warnings(checks: list[EngineResult]) -> list[EpanetWarning]:
    warnings: dict[tuple[str, str, bool], EpanetWarning] = {}
    for check in checks:
        for warning in check.warnings:
            key = warning.trouble, warning.link, warning.breach
            alone = key not in warnings and len(checks) > 1
            warnings[key] = replace(warning, engine=check.engine) if alone else warning
    return list(warnings.values())


def _tightest(checks: list[EngineResult]) -> list[Tightest]:
    by_limit: dict[type[Limit], list[tuple[Tightest, Engine]]] = {}
    for check in checks:
        for tightest in check.tightest:
            by_limit.setdefault(tightest.limit, []).append((tightest, check.engine))
    result = []
    for pairs in by_limit.values():
        (worse, engine), *others = sorted(pairs, key=lambda p: (not p[0].broken, p[0].relative))
        agreed = len(pairs) == len(checks) and all(
            bool(other.broken) == bool(worse.broken)
            and other.relative - worse.relative < _SAME_MARGIN * max(abs(worse.relative), 1)
            for other, _ in others
        )
        result.append(worse if agreed else replace(worse, engine=engine))
    return result
