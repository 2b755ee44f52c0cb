"""Solves a design that has only some of its projects built.

The problem is changed so that each work can be switched off in an open network. The second engine
solves a case too if the engines have differed in it, and the worse result counts.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.cases.case import Case
from inpdesign.costs.total import Costs
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail
from inpdesign.limits.limit import Purpose, Tightest
from inpdesign.parallel.pool import WorkerPool
from inpdesign.parallel.sweeper import Sweeper
from inpdesign.problem.problem import Problem
from inpdesign.programme.grouping import Grouping
from inpdesign.programme.relevance import Relevance, Screen
from inpdesign.simulation.measurement import Measurement
from inpdesign.simulation.trial_network import TrialNetwork
from inpdesign.simulation.work import blocks_of, setting_up_work, warm_work, work_of
from inpdesign.simulation.written_trials import WrittenTrial, WrittenTrials
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.differences import APART

Trial = tuple[Bools, Sequence[int]]  # which projects are built, and the cases to solve


class Failures(NamedTuple):
    number: int
    broken: list[Tightest]  # one for each broken limit; empty if EPANET fails


class PartialDesigns:
    """Shares the solves among the workers. Cases are numbered as in the design's assessment.

    Attributes:
        work: what the solves so far count for; see `simulation.work`.
    """

    def __init__(
        self, grouping: Grouping, before: Assessment, after: Assessment, pool: WorkerPool
    ) -> None:
        problem = grouping.problem.with_cases(after.by_name)
        in_both = [
            any(
                len(solved.fails_in) == 1 or (solved.difference and solved.difference.size > APART)
                for solved in filter(None, (result, before.by_name.get(result.name)))
            )
            and len(problem.engines) > 1
            for result in after.cases
        ]
        self._problem, self.work = problem, 0.0
        self._work_each = np.array(
            [
                2 * work_of(problem, [case]) if both else warm_work(problem, case)
                for case, both in zip(problem.cases, in_both, strict=True)
            ]
        )
        make = partial(_handler, replace(grouping, problem=problem), in_both)
        self._sweeper = Sweeper[Any, Any](pool, "Finding what each project fixes", make)

    @property
    def work_of_all_cases(self) -> float:
        return float(self._work_each.sum())

    def _answers(self, calls: list[Any], cases: Sequence[int]) -> list[Any]:
        # Each call starts with a fresh solve.
        work = float(self._work_each[list(cases)].sum()) + len(calls) * self._work_each.min()
        self.work += work
        return [answer for block in self._sweeper.answers(calls, work) for answer in block]

    def relevance(self, is_mild: Bools) -> list[Relevance]:
        """Return, for each case, the projects that matter to it."""
        blocks = blocks_of(self._problem, range(len(is_mild)))
        calls = [methodcaller("relevance", block, is_mild[block]) for block in blocks]
        return self._answers(calls, np.flatnonzero(~is_mild).tolist())

    def failures(self, trials: Sequence[Trial]) -> list[Failures]:
        """Return the failures in each case of each trial, as one list."""
        trials = [(built, list(cases)) for built, cases in trials if len(cases)]
        setting_up = setting_up_work(self._problem)
        # Each worker would set a written design up again, so it is shared only if it is alone.
        is_whole = setting_up and len(trials) > 1
        calls = [
            methodcaller("failures", built, block)
            for built, cases in trials
            for block in ([cases] if is_whole else blocks_of(self._problem, cases))
        ]
        self.work += setting_up * len(trials)
        return self._answers(calls, [case for _, cases in trials for case in cases])


def _handler(grouping: Grouping, in_both: list[bool]) -> Callable[[Any], Any]:
    solver = _Solver(grouping, in_both)
    return lambda call: call(solver)


class _InOpenNetwork:
    """Solves designs of pipes alone. An argument `built` says which projects a design has."""

    def __init__(self, problem: Problem, grouping: Grouping) -> None:
        self._pipes, self._grouping = problem.pipes, grouping
        self._trials = TrialNetwork(problem, Purpose.TRIAL, grouping.whole.share is not None)

    def forget_flows(self) -> None:
        self._trials.forget_flows()

    def has_case(self, built: Bools, case: Case) -> bool:
        """Return whether these projects have the link that a case takes out of service."""
        return not case.is_conditional or case.exists_with(
            self._pipes, self._grouping.partial(built).options
        )

    def solving(self, built: Bools) -> Callable[..., Measurement]:
        """Return a function that solves these projects in the case with a given number."""
        trials, design = self._trials, self._grouping.partial(built).take(None)
        setting: Floats = trials.settings(design)[0]

        def solve(number: int, warm: bool, detail: Detail = Detail.HEADS) -> Measurement:
            detail = max(detail, trials.check_of(number).detail)
            run = partial(OpenNetwork.run, detail=detail, warm=warm)
            measurement = trials.solve_trial(number, design, setting, run)
            return solve(number, False, detail) if measurement.is_in_doubt else measurement

        return solve


class _Written:
    """Does the same as `_InOpenNetwork` for designs that must be written as text."""

    def __init__(self, problem: Problem, grouping: Grouping) -> None:
        self._cases, self._grouping = problem.cases, grouping
        self._written = WrittenTrials(problem, Purpose.TRIAL)
        self._last: tuple[Bools, WrittenTrial] | None = None

    def _with(self, built: Bools) -> WrittenTrial:
        """The last network is kept, as all blocks of cases ask for the same projects in turn."""
        if self._last is None or not np.array_equal(self._last[0], built):
            self._last = built.copy(), self._written.of(self._grouping.partial(built))
        return self._last[1]

    def forget_flows(self) -> None:
        if self._last:
            self._last[1].forget_flows()

    def has_case(self, built: Bools, case: Case) -> bool:
        return case.exists_in(self._with(built).layout)

    def solving(self, built: Bools) -> Callable[..., Measurement]:
        trial, cases = self._with(built), self._cases
        return lambda number, warm, detail=Detail.HEADS: trial.solve(cases[number], detail, warm)


class _Solver:
    """Does the solves for `PartialDesigns`, one block of cases at a time."""

    def __init__(self, grouping: Grouping, in_both: list[bool]) -> None:
        self._grouping, self._in_both, problem = grouping, in_both, grouping.problem
        self._count = len(problem.cases)
        normal = {
            case.entry: case.in_normal_state()
            for case in problem.cases
            if case.has_incident and not case.each_hour
        }
        cases = [*problem.cases, *problem.second_cases, *normal.values()]
        self._normal_of = {entry: n for n, entry in enumerate(normal, len(cases) - len(normal))}
        # Option rules and running costs are about the whole design, so they are left out here.
        self._problem: Problem = replace(
            problem.only_in(cases),
            model=replace(problem.model, hazen_williams_constant=None),
            decisions=grouping.decisions,
            limits=tuple(limit for limit in problem.limits if not limit.is_option_rule),
            costs=Costs(()),
        )
        self._screens: dict[str, Screen] = {}
        kind = _Written if self._problem.needs_written_trials else _InOpenNetwork
        self._designs = kind(self._problem, grouping)

    def failures(self, built: Bools, block: list[int]) -> list[Failures]:
        self._designs.forget_flows()
        solve, outcomes = self._designs.solving(built), []
        for case in block:
            worst, both = Failures(0, []), self._in_both[case]
            exists = self._designs.has_case(built, self._problem.cases[case])
            for number in (case, case + self._count)[: exists * (1 + both)]:
                measurement = solve(number, warm=not both)
                if measurement.failures > worst.number:
                    slacks = measurement.slacks
                    broken = (limit for limit, slack in slacks.items() if slack.min() < 0)
                    worst = Failures(measurement.failures, list(map(measurement.tightest, broken)))
            outcomes.append(worst)
        return outcomes

    def relevance(self, block: list[int], is_mild: Bools) -> list[Relevance]:
        case, every = self._problem.cases[block[0]], np.ones(len(self._grouping), dtype=bool)
        if case.entry not in self._screens:
            self._screens = {case.entry: self._screen(case.entry)}
        screen, solve = self._screens[case.entry], self._designs.solving(every)
        self._designs.forget_flows()
        return [
            Relevance(~every, ~every)
            if mild and not screen.normal_state_needs_projects
            else screen.relevance(solve(number, True, Detail.FLOWS), self._in_both[number])
            for number, mild in zip(block, is_mild, strict=True)
        ]

    def _screen(self, entry: str) -> Screen:
        if (number := self._normal_of.get(entry)) is None:
            return Screen(self._grouping)
        self._designs.forget_flows()
        projects = np.arange(len(self._grouping))
        whole = self._designs.solving(projects >= 0)(number, False, Detail.FLOWS)
        without = (self._designs.solving(projects != project)(number, True) for project in projects)
        return Screen(self._grouping, whole, without)
