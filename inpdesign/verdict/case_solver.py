"""Solves blocks of load cases on a written network, in each engine.

A case that has a duration, or that is in no sweep, is solved from fresh flows in every engine. So
is any case that fails or is near a limit in a verdict. The other cases of a sweep take less work:

- For a *verdict*, the last engine (2.2, which most users have) solves the case from fresh flows,
  as a user's run does. The first engine solves it warm, and must give the same solution.
- For a *survey*, only the first engine solves the case, warm. A survey describes the input
  model and guides a search, but never calls a design feasible.

Wherever the engines turn out to differ, or are likely to, both solve the case from fresh flows.
"""

import time
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.engine.run import Detail
from inpdesign.limits.limit import ROUNDING
from inpdesign.simulation.simulator import Simulator
from inpdesign.verdict.case_result import CaseResult, case_result, nearest_to_failing
from inpdesign.verdict.engine_result import EngineResult
from inpdesign.verdict.envelope import Envelope, envelope
from inpdesign.verdict.excerpt import excerpt
from inpdesign.verdict.normal_state import NormalStates, are_alike
from inpdesign.verdict.operation import BaseResults, base_results

# If one engine needs more than this share of the allowed trials, the other might need too many.
_MANY_TRIALS = 0.5


@dataclass(frozen=True)
class HeldNode:
    """A node that stays below its minimum, as the spec allows, where it is lowest."""

    node: int
    case: str
    pressure: float
    required: float  # NaN if it has only the floor of junctions without a minimum
    held_at: float  # the limit that it must keep instead


@dataclass
class SolvedBlock:
    results: list[CaseResult] = field(default_factory=list)
    envelope: Envelope | None = None  # None if EPANET solves no step of any case
    base_results: BaseResults | None = None
    held: dict[int, HeldNode] = field(default_factory=dict)
    seconds: float = 0.0  # that it took


class CaseSolver:
    def __init__(self, simulator: Simulator, is_verdict: bool) -> None:
        self._problem, self._simulator, self._is_verdict = simulator.problem, simulator, is_verdict
        self._normal = NormalStates(simulator)

    def __call__(self, numbers: list[int]) -> SolvedBlock:
        problem, network, block = self._problem, self._simulator.layout.network, SolvedBlock()
        # The hours of a run have no one normal state to compare with.
        first = problem.cases[numbers[0]]
        if is_like_normal := first.has_incident and not first.each_hour:
            self._normal.prepare(numbers[0])
        began = time.perf_counter()
        for number in numbers:
            cases = problem.in_each_engine(number)
            checks = self._with_less_work(cases) if is_like_normal else []
            used_shortcut = bool(checks) and (len(checks) < len(cases) or checks[0].run.is_warm)
            checks = checks or [self._fresh(case) for case in cases]
            result = case_result(problem, cases[0], checks)
            if shown := nearest_to_failing(checks):
                solved = [check for check in checks if len(check.run.times)]
                envelopes = (envelope(network, c.case, number, c.run, c.pressure) for c in solved)
                worst = reduce(Envelope.merged, envelopes)
                block.envelope = block.envelope.merged(worst) if block.envelope else worst
                block.base_results = base_results(problem, shown.measurement)
                _note_held(block.held, cases, worst.low)
                strain = self._normal.strain(shown.measurement) if is_like_normal else np.inf
                strain = strain if result.holds else max(strain, 1.0)
                fastest = int(worst.velocity.argmax()), float(worst.velocity.max())
                result = replace(
                    result,
                    fastest=fastest,
                    strain=strain,
                    used_shortcut=used_shortcut,
                    excerpt=excerpt(worst, cases[0], len(problem.cases)),
                )
            block.results.append(result)
        block.seconds = time.perf_counter() - began
        return block

    def _fresh(self, case: Case) -> EngineResult:
        return EngineResult(self._simulator.solve(case, Detail.ALL))

    def _with_less_work(self, cases: list[Case]) -> list[EngineResult]:
        """Return the results of a case in a sweep; or [] if every engine must solve it afresh."""
        first, last, simulator = cases[0], cases[-1], self._simulator
        if not self._normal.engines_agree:
            return []
        if not self._is_verdict:
            check = EngineResult(simulator.solve(first, Detail.ALL, warm=True))
            is_clear = not check.measurement.is_near_limit
            if first is last or (is_clear and self._normal.is_same_in_all_engines(check.solution)):
                return [check]
            return [] if check.run.is_warm else [check, self._fresh(last)]
        check = self._fresh(last)
        if first is last:
            return [check]
        is_easy = simulator.loaded(last).trials_used <= _MANY_TRIALS
        if check.holds and is_easy and not check.measurement.is_near_limit:
            # The heads are then far nearer to those of the last engine than to any limit.
            other = simulator.solve(first, Detail.STATUS, warm=True)
            if are_alike(check.solution, other.run) and not other.failures:
                return [check]
        return [self._fresh(first), check]


def _note_held(lowest: dict[int, HeldNode], cases: list[Case], low: Floats) -> None:
    held = np.array(sorted({node for case in cases for node in case.baseline.held}), np.intp)
    if not held.size:
        return
    required, floors = cases[0].required(), np.min([c.min_pressure() for c in cases], axis=0)
    for node in held[low[held] < np.nan_to_num(required[held], nan=0.0) - ROUNDING].tolist():
        if node not in lowest or low[node] < lowest[node].pressure:
            lowest[node] = HeldNode(
                node, cases[0].name, float(low[node]), float(required[node]), float(floors[node])
            )
