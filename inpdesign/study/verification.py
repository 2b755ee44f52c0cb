"""The final check of a design: write it, and solve the written text again in every engine."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from inpdesign.assets.design import Design
from inpdesign.costs.total import is_within
from inpdesign.engine.run import Detail
from inpdesign.errors import InpDesignError
from inpdesign.limits.pressure_class import ClassTooLow, PressureClasses
from inpdesign.limits.replacement import TooSmall, too_small_pipes
from inpdesign.limits.rows import Defect
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.report.findings import Findings
from inpdesign.report.wording import money
from inpdesign.search.allowance import Allowance
from inpdesign.search.candidates import Candidate, Improvement
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.stages.result import StageResult
from inpdesign.simulation.simulator import Simulator
from inpdesign.study.clock import NUDGING, repair_seconds, sensitive_cases
from inpdesign.verdict.assessment import Assessment, assess
from inpdesign.verdict.engine_result import EngineResult
from inpdesign.verdict.pipe_pressures import pipe_pressures

_TRIED_FIRST = 12  # if there are many cases, try this many in which the engines differ first
_FAR = 1.02  # times the cost: if the next best costs more, a design's neighbours are tried first
_MOST_NEIGHBOURS = 16


class Verification:
    """Chooses the design to give to the user from the result of a search."""

    def __init__(
        self,
        search: SearchProblem,
        allowance: Allowance,
        budget: float | None = None,
        nudging_seconds: float = NUDGING,
    ) -> None:
        """`nudging_seconds` is the time to try the neighbours of a design, under a time limit."""
        self._nudging_seconds = nudging_seconds
        self._search, self._problem, self._before = search, search.full, search.before
        self._allowance, self._budget = allowance, budget

    def of(self, stage: StageResult, affordable: Sequence[Design] = ()) -> Findings:
        """Return the cheapest of a search's designs that also passes as a file, or else its best.

        Under a budget, the `affordable` designs stand in for the best. The pressures of a written
        design can ask for a higher class of pipe, so its price is checked again.

        Raises:
            InpDesignError: if no design stays within the budget.
        """
        candidates = stage.finalists or ([stage.best] if self._budget is None else [])
        first = [self._best_finalist(candidates, stage.history)] if candidates else []
        prices = []
        for findings in itertools.chain(first, map(self._checked, affordable)):
            if is_within(findings.cost, self._budget):
                differences = self._search.differences or findings.tried_differences
                findings = replace(findings, tried_differences=differences)
                if (findings.at_constant or findings.after).feasible and not findings.defects:
                    return findings
                return replace(findings, history=[], obstacles=stage.proofs)
            prices.append(findings.cost)
        raise budget_too_small(self._problem, min(prices))

    def _checked(self, design: Design) -> Findings:
        return with_rules(_written(self._problem, design, self._before, self._allowance.pool))

    def _should_try_next(self, findings: Findings) -> bool:
        """Return whether a design is over the budget, or has a defect that another might not have.

        Where the pressures are the same in all designs, another design cannot fix a low class.
        """
        return not is_within(findings.cost, self._budget) or any(
            not (
                isinstance(defect, ClassTooLow | TooSmall)
                and self._search.options.pressures_are_fixed
            )
            for defect in findings.defects
        )

    def _best_finalist(self, candidates: list[Candidate], history: list[Improvement]) -> Findings:
        """Return the cheapest candidate that passes. `candidates` ends with the cheapest.

        If none passes, return the first that was checked in full.
        """
        problem, finalists = self._problem, candidates[::-1]
        # There is time for just one full check. So the cases that a design may fail only as a file
        # go first: those in which the engines differ, and those that a cheaper design has failed.
        many = len(problem.cases) > 2 * _TRIED_FIRST and len(finalists) > 1
        differing = self._before.differences[:_TRIED_FIRST] if many else []
        first, doubtful = None, {difference.case for difference in differing}
        nudged, sensitive = False, {case.name for case in sensitive_cases(self._before)}
        passed: Candidate | None = None  # a finalist that is known to pass the doubtful cases
        for place, finalist in enumerate(finalists):
            is_hopeless, is_quick = False, len(doubtful) not in (0, len(problem.cases))
            if finalist is passed or not is_quick or self._passes(finalist.design, doubtful):
                findings = self._checked(finalist.design)
                if not ((failing := _failing(findings)) or self._should_try_next(findings)):
                    return replace(
                        findings,
                        history=self._fallen_back(history, finalist) if place else history,
                        tried_differences=first.after.differences if first else [],
                    )
                first, doubtful = first or findings, doubtful | failing
                is_hopeless = self._breaks_unsearched_slow_case(findings)
            # In a sensitive case, a neighbour has the same chance as a more expensive finalist.
            by_chance = bool(doubtful & sensitive)
            rest = () if by_chance else finalists[place + 1 :]
            next_cost = min((other.cost for other in rest), default=np.inf)
            far = next_cost > _FAR * finalist.cost and 0 < len(doubtful) <= 2 * _TRIED_FIRST
            if far and not (nudged or is_hopeless or finalist.breach):
                nudged = True
                if passed := self._passing_neighbour(finalist, next_cost, doubtful):
                    finalists.insert(place + 1, passed)
                    continue
            if is_hopeless or (by_chance and self._allowance.seconds_left() < 0):
                # Each further try would take long, so only a design that has passed before is left.
                if finalist is passed or not (passed := self._confirmed_in_search()):
                    break
                finalists[place + 1 :] = [passed]
        return replace(first or self._checked(finalists[0].design), history=history)

    def _breaks_unsearched_slow_case(self, findings: Findings) -> bool:
        """Return whether a design breaks a limit that the other finalists probably break too."""
        return self._allowance.has_only_time_limit and any(
            result.is_slow and self._search.leaves_out(result.case) and not result.within_limits
            for result in findings.after.cases
        )

    def _confirmed_in_search(self) -> Candidate | None:
        if (design := self._search.passed_slow_cases) is None:
            return None
        return Candidate(0.0, float(self._problem.costs.price(design)), design)

    def _passing_neighbour(
        self, finalist: Candidate, below: float, cases: set[str]
    ) -> Candidate | None:
        """Return a neighbour that costs less than the next finalist, and passes these cases."""
        seconds, limit = self._nudging_seconds, self._allowance.seconds or np.inf
        if below == np.inf or limit == np.inf:  # a late design is better than none
            seconds = max(seconds, repair_seconds(limit))
        cheaper = (each for each in self._neighbours(finalist, seconds) if each.cost < below)
        return next((each for each in cheaper if self._passes(each.design, cases)), None)

    def _passes(self, design: Design, names: set[str]) -> bool:
        """Return whether a written design passes these cases. The first failure ends the test."""
        few = self._problem.with_cases(names)
        simulator = Simulator(few, few.write(design), few.model.roughness_scale)
        cases = (case for case in few.second_cases + few.cases if case.exists_in(simulator.layout))
        results = (EngineResult(simulator.solve(case, Detail.ALL)) for case in cases)
        excused = _unconverged_today(few, self._before)
        return all(r.within_limits if r.case.name in excused else r.holds for r in results)

    def _neighbours(self, finalist: Candidate, seconds: float) -> Iterator[Candidate]:
        """Yield the designs in which one work is larger: the smallest step and the cheapest first.

        Where a head depends on the solver's number of trials, any small change may settle it.
        """
        options, allowance = self._search.options, self._allowance
        decisions, design = options.decisions, options.in_search(finalist.design)
        every = np.arange(len(decisions))
        whole = True if design.share is None else design.share == 0
        works = np.flatnonzero(decisions.is_work[every, design.options] & whole).tolist()
        changes = sorted(
            (option - now, extra, work, option)
            for work, now in zip(works, design.options[works].tolist(), strict=True)
            for option in range(now + 1, decisions.counts[work])
            if (extra := float(decisions.cost[work, option] - decisions.cost[work, now])) > 0
        )
        until = allowance.elapsed + seconds
        for _, extra, work, option in changes[:_MOST_NEIGHBOURS]:
            if allowance.elapsed > until and allowance.seconds_left() < 0:
                return
            neighbour = options.in_problem(design.with_option(work, option))
            if is_within(self._problem.costs.price(neighbour), self._budget):
                yield Candidate(0.0, finalist.cost + extra, neighbour)

    def _fallen_back(self, history: list[Improvement], finalist: Candidate) -> list[Improvement]:
        """Warn that the cheapest design is not given, and return the history up to this one."""
        usage = self._allowance.usage
        usage.warnings.append(
            "A cheaper design passed in the search but not as a written file in every engine, so "
            "the next best is given."
        )
        history = [step for step in history if step.cost >= finalist.cost]
        if not history or history[-1].cost > finalist.cost:
            price = float(self._problem.costs.price(finalist.design))
            history.append(
                Improvement(usage.evaluations, self._allowance.elapsed, finalist.cost, price)
            )
        return history


def _written(problem: Problem, design: Design, before: Assessment, pool: WorkerPool) -> Findings:
    built, scale = problem.write(design), problem.model.roughness_scale
    if (
        built.document.lines == problem.model.today.document.lines
        and problem.model.hazen_williams_constant is None
    ):
        today = before if before.is_verdict else assess(problem, problem.model.today, pool)
        return Findings(problem, design, built, today, today)
    solved = assess(problem, built, pool, scale)
    if built.segments and solved.base_results and solved.base_results.backward.any():
        built = problem.write(design, solved.base_results.backward)
        solved = assess(problem, built, pool, scale)
    if problem.model.hazen_williams_constant is None:
        return Findings(problem, design, built, before, solved)
    after = assess(problem, built, pool)
    return Findings(problem, design, built, before, after, at_constant=solved)


def with_rules(findings: Findings) -> Findings:
    """Check each pipe's class against its pressure, and the other rules on pipes. Add defects."""
    problem, design, loading = findings.problem, findings.design, findings.after.base_results
    defects: list[Defect] = []
    if problem.pipes.is_rated:
        classes = PressureClasses(problem.pipes, problem.criteria)
        pressures, static_solved = pipe_pressures(problem, findings.built, findings.after)
        design = classes.best_rated(design, pressures)
        defects += classes.defects(design, pressures)
        findings = replace(
            findings, design=design, pipe_pressures=pressures, static_solved=static_solved
        )
    defects += too_small_pipes(problem.pipes, design)
    for rule in loading.option_rules if loading else ():
        defects += rule.defects(design)
    return replace(findings, defects=defects)


def _unconverged_today(problem: Problem, before: Assessment) -> set[str]:
    """Return the cases in which a design need not converge, as the network of today does not."""
    results = before.cases if problem.decisions.rehabilitates else []
    return {result.name for result in results if result.unconverged}


def _failing(findings: Findings) -> set[str]:
    """Return the cases that a design fails, except those where the input is unconverged too."""
    excused = _unconverged_today(findings.problem, findings.before)
    return {
        result.name
        for result in (findings.at_constant or findings.after).cases
        if not (result.within_limits if result.name in excused else result.holds)
    }


def budget_too_small(problem: Problem, least: float) -> InpDesignError:
    return InpDesignError(
        f"budget: the pipes that must be laid cost {money(problem, least)} in their cheapest "
        'sizes. Raise the budget to that, or let pipes stay with the action "keep".'
    )
