"""Which load cases a search solves, in which engine, and for how long.

A search takes three shortcuts. It solves a case in the second engine only once the two engines are
seen to differ there. It cuts a long run short. And it *screens* the cases: it leaves out those
that are mild today, if that saves much work. Its best designs are also solved without the
shortcuts, and a case in which one then fails loses its shortcut.
"""

from collections import defaultdict
from dataclasses import replace
from enum import Flag, auto
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.assets.design import Design
from inpdesign.cases.case import Case
from inpdesign.engine.libraries import Engine
from inpdesign.limits.limit import Limit, Purpose
from inpdesign.limits.resilience import MinResilience
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.search.allowed_options import SearchOptions
from inpdesign.search.candidates import Candidate
from inpdesign.search.reachable import within_reach
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.simulator import Simulator
from inpdesign.simulation.work import work_of
from inpdesign.verdict.assessment import Assessment, assess, check_work
from inpdesign.verdict.case_result import CaseResult
from inpdesign.verdict.differences import APART, Difference
from inpdesign.verdict.proofs import Obstacle

# Each loss of a shortcut restarts the search. So after this many, all cases lose it together.
_PATIENCE = 2
# A short run repeats the model's period this many times. By then most tanks have settled, and their
# pumps have met the peak of demand in every state. One week of a weekly model shows neither.
_SHORT_RUN_REPEATS = 7
# Mild cases are left out only if they are this much work. A failure in one restarts the search,
# which is not worth risking for less.
_WORTH_SCREENING = 1.5
_MOST_AT_ONE_PLACE = 30  # see `worst_today`; enough to cover several routes to that place


class Shortcuts(Flag):
    """The shortcuts that a search may be denied."""

    SHORT_RUNS = auto()
    MILD_SWEEPS = auto()
    MILD_SLOW_CASES = auto()
    ALL = SHORT_RUNS | MILD_SWEEPS | MILD_SLOW_CASES


def engines_differ(result: CaseResult, engines: tuple[Engine, ...]) -> bool:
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


class SearchProblem:
    """The user's problem as a search sees it. It changes as the search learns what to look at.

    Attributes:
        full: the user's problem.
        before: the assessment of the input.
        postponed: a limit that the search leaves to a later stage.
        last_to_pass_slow_cases: the latest design known to pass the slow cases that are left out.
        differences: between the engines, in a design that only the first engine passed.
    """

    def __init__(
        self,
        problem: Problem,
        before: Assessment,
        pool: WorkerPool,
        shortcuts: Shortcuts = Shortcuts.ALL,
        postponed: type[Limit] | None = None,
        banned: Bools | None = None,
    ) -> None:
        self.full, self.before, self._pool, self.postponed = problem, before, pool, postponed
        self._problem = problem = problem.without_limit(postponed) if postponed else problem
        self.options = SearchOptions(problem, before, pool, banned)
        # The cases of the first engine, and those of the second.
        self._first = self._solvable(problem.cases) or problem.cases
        self._second = self._solvable(problem.second_cases)
        # `_in_both` and `_in_full` name the cases that get both engines, and their whole long run.
        # An hourly case starts from each design's base run, so the input says little about it.
        self._in_both = {
            result.name
            for result in before.cases
            if engines_differ(result, problem.engines) and not result.case.each_hour
        }
        failing_late = {
            result.name
            for result in before.cases
            if any(t.broken and t.time > _short_run(result.case) for t in result.tightest)
        }
        every = {case.name for case in problem.cases}
        self._in_full = failing_late if Shortcuts.SHORT_RUNS in shortcuts else every
        self._left_out = set[str]()
        if self._may_screen and Shortcuts.MILD_SWEEPS in shortcuts:
            self._left_out |= self._mild_in_sweeps()
        if self._may_screen and Shortcuts.MILD_SLOW_CASES in shortcuts:
            self._left_out |= self._mild_slow_cases()
        self.last_to_pass_slow_cases: Design | None = None
        self._last_survey = before  # of a design, in the screened entries
        self._drops = 0
        self.differences: list[Difference] = []

    @property
    def _may_screen(self) -> bool:
        """Whether a case that is mild today is likely to hold in the designs too."""
        problem, before = self.full, self.before
        is_comparable = before.base.case.criteria is problem.criteria and not problem.model.unbuilt
        # The lowest resilience index may be in any case, and closing a pipe may break any.
        needs_all = MinResilience in problem.active_limits or problem.pipes.may_omit
        return is_comparable and problem.decisions.rehabilitates and not needs_all

    def _mild_in_sweeps(self) -> set[str]:
        swept = [result for result in self.before.cases if result.case.in_sweep]
        mild = [result.case for result in swept if result.is_mild]
        # A sweep keeps a case even if all are mild, as that also checks its normal state.
        by_strain = sorted(swept, key=lambda result: result.strain)
        most_strained = {result.case.entry: result.name for result in by_strain}.values()
        is_worth_it = work_of(self.full, mild) >= _WORTH_SCREENING
        return {case.name for case in mild} - {*most_strained} if is_worth_it else set()

    def _mild_slow_cases(self) -> set[str]:
        results, needs_base = self.before.cases, self.full.depends_on_base_flows
        # A pipe that must be replaced may get smaller. And a search needs at least one case.
        if not self.options.decisions.may_all_stay or all(result.is_mild for result in results):
            return set()
        mild = (result.case for result in results if result.is_slow and result.is_mild)
        return {case.name for case in mild if not (needs_base and case.is_base)}

    def leaves_out(self, case: Case) -> bool:
        return case.name in self._left_out

    @cached_property
    def _screened(self) -> set[str]:
        """The entries of the spec that have a case left out."""
        return {case.entry for case in self._first if case.name in self._left_out}

    @cached_property
    def screened_work(self) -> float:
        """The work that `overlooked` needs for the screened entries."""
        screened = self._screened
        cases = (case for case in self._first if case.entry in screened)
        return sum(check_work(self.full, case, is_verdict=False) for case in cases)

    @property
    def _restricted(self) -> Problem:
        return self._problem.with_decisions(self.options.decisions)

    def _solvable(self, cases: list[Case]) -> list[Case]:
        """Return the cases, each cut short where the input keeps its limits but stops converging.

        Pipes would otherwise be bought to avoid the solver's trouble.
        """
        if not self.options.decisions.rehabilitates or self.full.origin.spec.decides_supply:
            return cases
        solvable = []
        for case in cases:
            result = self.before.by_name.get(case.name)
            duration = case.duration(self._problem.network)
            if result is None or (solved_until := result.unconverged.get(case.engine)) is None:
                solvable.append(case)
            elif case.conditions.long_run and solved_until >= duration:
                solvable.append(case.ending_at(solved_until))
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
        kept = (case for case in self._first + both if case.name not in self._left_out)
        cases = [self._capped(self._shortened(case)) for case in kept]
        return Evaluator(self._restricted.only_in(cases), self._pool.local_cores)

    def _shortened(self, case: Case) -> Case:
        if case.name in self._in_full or not case.conditions.long_run:
            return case
        return case.ending_at(int(_short_run(case)))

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
        """Drop all that was worked out from the cases and the options, as those have changed."""
        for name, member in vars(SearchProblem).items():
            if isinstance(member, cached_property):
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
    def worst_today(self) -> list[int]:
        """The part of `failing_today` that a search starts with.

        If a node is too low with no fire, every fire fails there. The works for the worst of those
        cases mostly fix the others too.
        """
        by_place = defaultdict(list)
        for number in self.failing_today:
            result = self.before.by_name[self.evaluator.problem.cases[number].name]
            broken = [tightest for tightest in result.tightest if tightest.broken]
            place = result.case.entry, *((t.limit, t.item) for t in broken)
            worst = min((t.relative for t in broken), default=-np.inf)
            by_place[place if broken else (number,)].append((worst, number))
        kept = (sorted(cases)[:_MOST_AT_ONE_PLACE] for cases in by_place.values())
        return sorted(number for cases in kept for _, number in cases)

    @cached_property
    def _without_shortcuts(self) -> Evaluator:
        problem = self._restricted.only_in(self._first + self._second)
        return Evaluator(problem, self._pool.local_cores, Purpose.TRIAL)

    def _is_solved(self, case: Case) -> bool:
        """Return whether the search solves this case in its engine, if only for a short run."""
        return case.engine == self._problem.engines[0] or case.name in self._in_both

    def overlooked(self, design: Design) -> list[Case]:
        """Return the cases that have a shortcut, and that a design fails without it."""
        cases, screened = self._first + self._second, self._screened
        unseen = [
            number
            for number, case in enumerate(cases)
            if not self._is_solved(case) or self._shortened(case) is not case
            if case.entry not in screened
        ]
        failing = self._without_shortcuts.failing(design, unseen) if unseen else []
        return [cases[number] for number in failing] + self._overlooked_by_screening(design)

    def _overlooked_by_screening(self, design: Design) -> list[Case]:
        """Survey a written design in the screened entries, and note which cases are not mild.

        A slow case stays mild if its limits hold but EPANET does not converge. A search cannot
        foresee that failure, so the final check tries other designs instead.
        """
        if not (screened := self._screened):
            return []
        names = {case.name for case in self._first if case.entry in screened}
        problem = self._restricted.with_cases(names)
        scale = problem.model.roughness_scale
        survey = assess(problem, problem.write(design), self._pool, scale, is_verdict=False)
        self._last_survey = survey
        if (slow := [r for r in survey.cases if r.is_slow]) and all(r.holds for r in slow):
            self.last_to_pass_slow_cases = self.options.in_problem(design)
        return [
            case
            for case in problem.cases + problem.second_cases
            if (result := survey.by_name.get(case.name)) and case.engine in result.fails_in
            if not result.is_mild and (case.name in self._left_out or not self._is_solved(case))
        ]

    def take_back(self, solved: Assessment) -> bool:
        """If a design fails a case that is left out, search all that are not mild in that design.

        Return whether that is so.
        """
        strained = [r for r in solved.cases if r.name in self._left_out and not r.is_mild]
        if all(result.holds for result in strained):
            return False
        self._left_out -= {result.name for result in strained}
        self._forget()
        return True

    def drop_shortcuts(self, design: Design, failed: list[Case]) -> None:
        """Give up the shortcuts that hid these failures of a design."""
        screened = self._screened
        self.take_back(self._last_survey)
        self._forget()
        in_first_engine = {case.name for case in failed if case.engine == self._problem.engines[0]}
        # What remains has failed because of another shortcut.
        failed = [c for c in failed if c.entry not in screened or c.name not in in_first_engine]
        if not failed:
            return
        self._drops += 1
        every = {case.name for case in self._first} if self._drops > _PATIENCE else set()
        late = {case.name for case in failed if self._is_solved(case)}
        if late:
            self._in_full |= late | every
        if not (names := [case.name for case in failed if case.name not in late]):
            return
        self._in_both |= {*names, *every}
        if not self.differences:
            problem, built = self._restricted.with_cases(names[:1]), self._restricted.write(design)
            assessment = assess(problem, built, roughness_scale=problem.model.roughness_scale)
            self.differences = assessment.differences
