"""The result of one load case, put together from the results of the engines."""

from dataclasses import dataclass, replace

import numpy as np

from inpdesign.cases.case import Case
from inpdesign.engine.libraries import Engine
from inpdesign.limits.limit import Limit, Tightest
from inpdesign.problem.problem import Problem
from inpdesign.simulation.work import is_slow
from inpdesign.verdict.differences import APART, Difference, difference
from inpdesign.verdict.engine_result import EmptyTank, EngineResult, EpanetWarning
from inpdesign.verdict.excerpt import Excerpt
from inpdesign.verdict.operation import Operation, operation
from inpdesign.verdict.tank_checks import Imbalance, imbalances

_SAME_MARGIN = 0.002  # as a share of the limit: closer margins are not told apart by engine
# Works rarely lower a pressure, and then not by much. So a case that leaves half of every margin
# is very unlikely to fail because of works elsewhere.
_MILD_STRAIN = 0.5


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
    failures: int  # its part of the shortfall
    resilience: float  # NaN if it is not solved
    empty_tank: EmptyTank | None
    imbalances: list[Imbalance]
    is_slow: bool  # see `simulation.work`
    fastest: tuple[int, float] = (0, 0.0)  # a link of the solved network, and its velocity
    strain: float = np.inf  # see `NormalStates.strain`; at least 1 if it fails; inf outside a sweep
    used_shortcut: bool = False  # it took less work than a fresh solve in each engine
    excerpt: Excerpt | None = None  # None if EPANET solves no step

    @property
    def name(self) -> str:
        return self.case.name

    @property
    def holds(self) -> bool:
        return not self.fails_in

    @property
    def is_mild(self) -> bool:
        """Whether works are unlikely to break this case, so that a search may leave it out.

        A case of a sweep must be far from failing. A slow case must only keep its limits.
        """
        return self.within_limits if self.is_slow else self.strain < _MILD_STRAIN

    @property
    def is_sensitive(self) -> bool:
        """Whether it is slow and the engines differ. Convergence is then partly chance."""
        return self.is_slow and self.difference is not None and self.difference.size > APART

    @property
    def within_limits(self) -> bool:
        """Whether the limits hold in all the steps that EPANET solves."""
        return set(self.fails_in) <= self.unconverged.keys()


def case_result(problem: Problem, case: Case, checks: list[EngineResult]) -> CaseResult:
    """`checks` has the result of each engine, or just one result that holds for all of them."""
    network, shown = checks[0].solution.layout.network, nearest_to_failing(checks)
    solved = [check for check in checks if len(check.run.times)]
    fails_in = tuple(check.engine for check in checks if not check.holds)
    return CaseResult(
        case,
        _failure(checks),
        _tightest(checks),
        problem.engines if len(fails_in) == len(checks) else fails_in,
        any(check.run.failure for check in checks),
        {
            check.engine: int(check.run.times.max(initial=-1))
            for check in checks
            if check.run.failure and check.within_limits
        },
        _warnings(checks),
        difference(problem.network, network, *checks) if len(checks) > 1 else None,
        operation(shown.solution, shown.pressure) if shown else None,
        max(check.failures for check in checks),
        min((check.resilience for check in solved), default=np.nan),
        next((check.empty_tank for check in checks[::-1] if check.empty_tank), None),
        [tank for check in solved for tank in imbalances(network, check.run, check.engine)],
        is_slow(problem, case),
    )


def nearest_to_failing(checks: list[EngineResult]) -> EngineResult | None:
    """Return the result that reports show. It is None if no engine solves a step."""

    def safety(check: EngineResult) -> tuple[bool, float]:
        return check.holds, min((tightest.relative for tightest in check.tightest), default=np.inf)

    return min((check for check in checks if len(check.run.times)), key=safety, default=None)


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
