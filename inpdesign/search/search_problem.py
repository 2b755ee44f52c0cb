"""Which load cases a search solves, in which engine, and for how long.

A search takes two shortcuts. It solves a case in the second engine only once the two engines are
seen to differ there, and it cuts a long run short. Its best designs are also solved without the
shortcuts, and a case in which one then fails loses its shortcut.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from inpdesign.assets.design import Design
from inpdesign.cases.case import Case
from inpdesign.engine.libraries import Engine
from inpdesign.limits.limit import Limit, Purpose
from inpdesign.problem.problem import Problem
from inpdesign.search.allowed_options import SearchOptions
from inpdesign.search.candidates import Candidate
from inpdesign.search.reachable import within_reach
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.simulator import Simulator
from inpdesign.verdict.assessment import Assessment, CaseResult, assess
from inpdesign.verdict.differences import APART, Difference
from inpdesign.verdict.proofs import Obstacle

# Each loss of a shortcut restarts the search. So after this many, all cases lose it together.
_PATIENCE = 2
# A short run repeats the model's period so many times. By then most tanks have settled, and their
# pumps have met the peak of demand in every state. One week of a weekly model shows neither.
_SHORT_RUN_REPEATS = 7


def _differs(result: CaseResult, engines: tuple[Engine, ...]) -> bool:
    """Return whether the engines differ in a case in a way that is likely to matter in designs."""
    if (difference := result.difference) is None:
        return False
    second_fails = engines[1] in result.fails_in
    only_second = second_fails and engines[0] not in result.fails_in
    return only_second or (difference.size if second_fails else difference.served) > APART


def _short_run(case: Case) -> float:
    """Return the seconds to which a search shortens a case's long run; inf if it has none."""
    run = case.conditions.long_run
    return _SHORT_RUN_REPEATS * run.timer_period if run else np.inf


def _ending_at(case: Case, seconds: int) -> Case:
    """Return the case with its long run cut to at most `seconds`."""
    run = case.conditions.long_run
    assert run
    if seconds >= run.seconds:
        return case
    steps = max(case.baseline.steps * seconds // run.seconds, 2)
    conditions = replace(case.conditions, long_run=run._replace(seconds=seconds))
    return replace(case, conditions=conditions, baseline=replace(case.baseline, steps=steps))


class SearchProblem:
    """The user's problem as a search sees it. It changes as the search learns what to look at.

    Attributes:
        full: the user's problem.
        before: the assessment of the input.
        postponed: a limit that the search leaves to a later stage.
        differences: between the engines, in a design that only the first engine passed.
    """

    def __init__(
        self,
        problem: Problem,
        before: Assessment,
        workers: int,
        shorten: bool,
        postponed: type[Limit] | None = None,
    ) -> None:
        """Without `shorten`, every long run is solved to its end."""
        self.full, self.before, self._workers, self.postponed = problem, before, workers, postponed
        self._problem = problem = problem.without_limit(postponed) if postponed else problem
        self.options = SearchOptions(problem, before, workers)
        # The cases of the first engine, and those of the second.
        self._first = self._solvable(problem.cases) or problem.cases
        self._second = self._solvable(problem.second_cases)
        # `_in_both` and `_in_full` name the cases that get both engines, and their whole long run.
        self._in_both = {case.name for case in before.cases if _differs(case, problem.engines)}
        failing_late = {
            result.name
            for result in before.cases
            if any(t.broken and t.time > _short_run(result.case) for t in result.tightest)
        }
        self._in_full = failing_late if shorten else {case.name for case in problem.cases}
        self._drops = 0
        self.differences: list[Difference] = []

    @property
    def _restricted(self) -> Problem:
        return self._problem.with_decisions(self.options.decisions)

    def _solvable(self, cases: list[Case]) -> list[Case]:
        """Return the cases, each cut short where the input keeps its limits but stops converging.

        Pipes would otherwise be bought to avoid the solver's trouble.
        """
        if not self.options.decisions.rehabilitates:
            return cases
        solvable = []
        for case in cases:
            result = self.before.by_name.get(case.name)
            duration = case.duration(self._problem.network)
            if result is None or (solved_until := result.unconverged.get(case.engine)) is None:
                solvable.append(case)
            elif case.conditions.long_run and solved_until >= duration:
                solvable.append(_ending_at(case, solved_until))
            elif solved_until >= 0:
                conditions = replace(
                    case.conditions, duration=min(solved_until, duration), long_run=None
                )
                baseline = replace(case.baseline, storage=-np.inf, failure="")
                solvable.append(replace(case, conditions=conditions, baseline=baseline))
        return solvable

    @cached_property
    def evaluator(self) -> Evaluator:
        """The evaluator for the cases that the search solves now, with their shortcuts."""
        both = [case for case in self._second if case.name in self._in_both]
        cases = [self._capped(self._shortened(case)) for case in self._first + both]
        return Evaluator(self._restricted.only_in(cases), self._workers)

    def _shortened(self, case: Case) -> Case:
        if case.name in self._in_full or not case.conditions.long_run:
            return case
        return _ending_at(case, int(_short_run(case)))

    def _capped(self, case: Case) -> Case:
        if np.isinf(self.options.ceilings).all():
            return case
        most = np.minimum(case.criteria.max_pressure, self.options.ceilings)
        return replace(case, criteria=replace(case.criteria, max_pressure=most))

    def relax_impossible_limits(self, obstacles: list[Obstacle]) -> None:
        """From now on, relax the limits that no design can meet according to these proofs."""
        problem, causes = self._restricted, {obstacle.cause for obstacle in obstacles}
        built = problem.write(Design(problem.decisions.strongest))
        largest = Simulator(problem, built, problem.model.roughness_scale)
        self._first = [within_reach(problem, largest, case, causes) for case in self._first]
        self._second = [within_reach(problem, largest, case, causes) for case in self._second]
        self._forget()

    def with_higher_classes(self, design: Design) -> Design | None:
        """If a design's pressures change the options, return the nearest design in the new ones."""
        in_problem = self.options.in_problem(design)
        if not self.options.raise_classes(design):
            return None
        self._forget()
        return self.options.in_search(in_problem)

    def _forget(self) -> None:
        for name in ("evaluator", "failing_today", "_without_shortcuts"):
            vars(self).pop(name, None)

    def judged(self, design: Design) -> Candidate:
        """Solve one design in this process, outside the allowance, and return it as a candidate."""
        evaluator = self.evaluator
        return Candidate.of(evaluator.problem, design, evaluator.scores(design.take(None))[0])

    @property
    def _cheapest_is_input(self) -> bool:
        has_constant = self.full.model.hazen_williams_constant
        return self.options.decisions.may_all_stay and not has_constant

    @property
    def needs_no_works(self) -> bool:
        """Whether the input is known to keep every limit, and no work could save money."""
        problem, before = self.full, self.before
        passes = before.base.case.criteria is problem.criteria and before.within_limits
        may_pay = problem.energy or problem.model.unlaid.any()
        return self._cheapest_is_input and passes and not may_pay

    @cached_property
    def failing_today(self) -> list[int]:
        """The evaluator's cases that the cheapest design must fail, because the input does."""
        cases = self.evaluator.problem.cases if self._cheapest_is_input else []
        return [
            number
            for number, case in enumerate(cases)
            if (result := self.before.by_name.get(case.name))
            if case.engine in result.fails_in and case.engine not in result.unconverged
        ]

    @cached_property
    def _without_shortcuts(self) -> Evaluator:
        problem = self._restricted.only_in(self._first + self._second)
        return Evaluator(problem, self._workers, Purpose.TRIAL)

    def _is_solved(self, case: Case) -> bool:
        """Return whether the search solves this case in its engine, if only for a short run."""
        return case.engine == self._problem.engines[0] or case.name in self._in_both

    def overlooked(self, design: Design) -> list[Case]:
        """Return the cases that have a shortcut, and that a design fails without it."""
        cases = self._first + self._second
        unseen = [
            number
            for number, case in enumerate(cases)
            if not self._is_solved(case) or self._shortened(case) is not case
        ]
        failing = self._without_shortcuts.failing(design, unseen) if unseen else []
        return [cases[number] for number in failing]

    def drop_shortcuts(self, design: Design, failed: list[Case]) -> None:
        """Give up the shortcuts that hid these failures of a design."""
        self._drops += 1
        self._forget()
        every = {case.name for case in self._first} if self._drops > _PATIENCE else set()
        late = {case.name for case in failed if self._is_solved(case)}
        if late:
            self._in_full |= late | every
        if not (names := [case.name for case in failed if case.name not in late]):
            return
        self._in_both |= {*names, *every}
        if not self.differences:
            problem, built = self._restricted.with_cases(names[:1]), self._restricted.write(design)
            assessment = assess(problem, built, problem.model.roughness_scale, fire_flows=False)
            self.differences = assessment.differences
