"""Solves a written network in every case and engine. All reported results come from here."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from inpdesign.cases.case import Case
from inpdesign.engine.network import Network
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Limit, Tightest
from inpdesign.model.layout import Layout
from inpdesign.parallel.pool import WorkerPool
from inpdesign.parallel.sweeper import Sweeper
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator
from inpdesign.simulation.work import WARM_SHARE, blocks_of, work_of
from inpdesign.verdict.case_result import CaseResult
from inpdesign.verdict.case_solver import CaseSolver, HeldNode, SolvedBlock
from inpdesign.verdict.differences import NOTICEABLE, Difference
from inpdesign.verdict.envelope import Envelope
from inpdesign.verdict.operation import BaseResults
from inpdesign.verdict.tank_checks import Seesaw, seesaw

_MOST_ENTRIES = 12  # spec entries that get a map layer; the rest count only in `overall`
_MEASURING = 0.25  # the work of measuring a case for the report, relative to a fresh solve


@dataclass
class Assessment:
    """Junctions are numbered as in the model, and links as in the solved `network`."""

    layout: Layout
    cases: list[CaseResult] = field(default_factory=list)
    overall: Envelope | None = None
    entries: dict[str, Envelope] = field(default_factory=dict)
    base_results: BaseResults | None = None
    held: dict[int, HeldNode] = field(default_factory=dict)
    is_verdict: bool = True  # if not, it is a survey, which must not call a design feasible
    seconds_per_work: float = 0.0  # how fast a core solved the cases; see `simulation.work`

    def add(self, cases: list[Case], block: SolvedBlock) -> None:
        """Add the results of a block. Those from a worker have copies of the case and network."""
        for case, result in zip(cases, block.results, strict=True):
            operation = result.operation and replace(result.operation, network=self.network)
            self.cases.append(replace(result, case=case, operation=operation))
        self.base_results = self.base_results or block.base_results
        for node, held in block.held.items():
            if node not in self.held or held.pressure < self.held[node].pressure:
                self.held[node] = held
        if worst := block.envelope:
            self.overall = self.overall.merged(worst) if self.overall else worst
            if (entry := cases[0].entry) in self.entries:
                self.entries[entry] = self.entries[entry].merged(worst)
            elif len(self.entries) < _MOST_ENTRIES:
                self.entries[entry] = worst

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
    pool: WorkerPool | None = None,
    roughness_scale: float = 1.0,
    is_verdict: bool = True,
) -> Assessment:
    """Solve a network in every case. If not `is_verdict`, make a survey; see `case_solver`."""
    simulator, cases = Simulator(problem, built, roughness_scale), problem.cases
    assessment, paces = Assessment(simulator.layout), []
    numbers = [number for number, case in enumerate(cases) if case.exists_in(simulator.layout)]
    title = f"Checking the {'input model' if built is problem.model.today else 'design'}"
    make = partial(_case_solver, problem, built, roughness_scale, is_verdict)
    sweeper = Sweeper(pool or WorkerPool(1), title, make, CaseSolver(simulator, is_verdict))
    blocks = blocks_of(problem, numbers)
    work = sum(check_work(problem, cases[number], is_verdict) for number in numbers)
    for block, solved in zip(blocks, sweeper.answers(blocks, work), strict=True):
        assessment.add([cases[number] for number in block], solved)
        done = sum(check_work(problem, r.case, is_verdict, r.used_shortcut) for r in solved.results)
        paces += [solved.seconds / done] * len(block)
    assessment.seconds_per_work = float(np.median(paces)) if paces else 0.0
    assessment.is_verdict = is_verdict or not any(r.used_shortcut for r in assessment.cases)
    return assessment


def check_work(problem: Problem, case: Case, is_verdict: bool, with_shortcut: bool = True) -> float:
    """Return the work of checking one case; see `simulation.work`."""
    engines = len(problem.engines)
    solves = engines * (1 + _MEASURING)
    if with_shortcut and case.in_sweep and not case.duration(problem.network):
        solves = _MEASURING + (1 + WARM_SHARE * (engines - 1) if is_verdict else WARM_SHARE)
    return solves * work_of(problem, [case])


def _case_solver(problem: Problem, built: Built, scale: float, is_verdict: bool) -> CaseSolver:
    return CaseSolver(Simulator(problem, built, scale), is_verdict)


def seesaw_in(problem: Problem, built: Built, solved: Assessment) -> Seesaw | None:
    """Return the tanks that swing because the time step is too long, or None."""
    if (base := solved.base.operation) is None:
        return None
    levels, flows = base.tank_levels[: base.end + 1], base.pump_flows[: base.end + 1]
    return seesaw(problem, built, solved.network, levels, flows)
