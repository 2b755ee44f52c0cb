"""Which load cases a search solves, and in which engine.

It solves a case in the second engine too only once the two are seen to differ there. The rest
of the second engine's cases are solved for its best designs alone.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from inpdesign.engine.toolkit import Engine
from inpdesign.evaluation.assessment import Assessment, CaseResult, assess
from inpdesign.evaluation.differences import APART, Difference
from inpdesign.evaluation.evaluator import Evaluator
from inpdesign.evaluation.search_options import SearchOptions
from inpdesign.problem.cases import Case
from inpdesign.problem.construction import construct
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem

_PATIENCE = 2  # widenings by single cases; each restarts the search, so the next takes them all


def _differs(result: CaseResult, engines: tuple[Engine, ...]) -> bool:
    """In a way that is likely to matter in designs too."""
    if (difference := result.difference) is None:
        return False
    failing = engines[1] in result.fails_in
    alone = failing and engines[0] not in result.fails_in
    return alone or (difference.size if failing else difference.served) > APART


class SearchCases:
    def __init__(self, problem: Problem, before: Assessment, workers: int) -> None:
        self._problem, self._before, self._workers = problem, before, workers
        self.options = SearchOptions(problem, before, workers)
        self._first = self._solvable(problem.cases) or problem.cases
        self._second = self._solvable(problem.second_cases)
        self._in_both = {own.name for own in before.cases if _differs(own, problem.engines)}
        self.differ_today = bool(before.differences)
        self._widenings = 0
        self.differences: list[Difference] = []  # in a design that only the first engine passed

    @property
    def _whole(self) -> Problem:
        return replace(self._problem, decisions=self.options.decisions)

    def _solvable(self, cases: list[Case]) -> list[Case]:
        """Where the input keeps its limits but does not converge, only as far as it runs.

        Pipes would otherwise be bought to steer round the solver's trouble.
        """
        if not self.options.decisions.rehabilitates:
            return cases
        found = []
        for case in cases:
            result = self._before.by_name.get(case.name)
            if result is None or (solved := result.unconverged.get(case.engine)) is None:
                found.append(case)
            elif solved >= 0:
                duration = min(solved, case.duration(self._problem.network))
                conditions = replace(case.conditions, duration=duration)
                baseline = replace(case.baseline, storage=-np.inf, failure="")
                found.append(replace(case, conditions=conditions, repeats=1, baseline=baseline))
        return found

    def evaluator(self) -> Evaluator:
        """For the cases that the search solves now."""
        both = [case for case in self._second if case.name in self._in_both]
        cases = list(map(self._capped, self._first + both))
        return Evaluator(replace(self._whole, cases=cases, second_cases=[]), self._workers)

    def _capped(self, case: Case) -> Case:
        if np.isinf(self.options.ceilings).all():
            return case
        most = np.minimum(case.limits.max_pressure, self.options.ceilings)
        return replace(case, limits=replace(case.limits, max_pressure=most))

    def outclassed(self, design: Design) -> Design | None:
        """If a design's pressures rule out one of its pipes: the nearest in the new options."""
        whole = self.options.in_problem(design)
        if not self.options.raise_classes(design):
            return None
        vars(self).pop("_second_engine", None)
        return self.options.in_search(whole)

    def failing_today(self, problem: Problem) -> list[int]:
        """The cases of an evaluator's problem in which the input breaks a limit."""
        results = (self._before.by_name.get(case.name) for case in problem.cases)
        return [
            number
            for number, (case, own) in enumerate(zip(problem.cases, results, strict=True))
            if own and case.engine in own.fails_in and case.engine not in own.unconverged
        ]

    @cached_property
    def _second_engine(self) -> Evaluator:
        problem = replace(self._whole, cases=self._second, second_cases=[])
        return Evaluator(problem, self._workers, careful=False)

    def overlooked(self, design: Design) -> list[str]:
        """The cases that the search does not solve in the second engine, and that fail there."""
        rest = [
            number for number, case in enumerate(self._second) if case.name not in self._in_both
        ]
        failing = self._second_engine.failing(design, rest) if rest else []
        return [self._second[number].name for number in failing]

    def widen(self, design: Design, names: list[str]) -> None:
        """Solve these cases in both engines from now on, as a design has failed them in one."""
        self._widenings += 1
        every = (case.name for case in self._second)
        self._in_both.update(names if self._widenings <= _PATIENCE else every)
        if not self.differences:
            problem, built = self._whole.with_cases(names[:1]), construct(self._whole, design)
            found = assess(problem, built, problem.roughness_scale, fire_flows=False)
            self.differences = found.differences
