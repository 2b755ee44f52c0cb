"""The final check of a design: write it, and solve the written text again in every engine."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from inpdesign.assets.design import Design
from inpdesign.costs.total import is_within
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
from inpdesign.study.finalists import Finalists
from inpdesign.verdict.assessment import Assessment, assess
from inpdesign.verdict.pipe_pressures import pipe_pressures


class Verification:
    """Chooses the design to give to the user from the result of a search."""

    def __init__(
        self,
        search: SearchProblem,
        allowance: Allowance,
        budget: float | None = None,
        time_limit: float | None = None,
    ) -> None:
        self._search, self._problem, self._before = search, search.full, search.before
        self._allowance, self._budget, self._time_limit = allowance, budget, time_limit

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
        cheapest = candidates[-1]
        first: Findings | None = None
        finalists = Finalists(
            self._search, candidates[::-1], self._allowance, self._budget, self._time_limit
        )
        for finalist in finalists:
            findings = self._checked(finalist.design)
            if finalists.record_check(findings) and not self._should_try_next(findings):
                if finalist is not cheapest:
                    history = self._fallen_back(history, finalist)
                differences = first.after.differences if first else []
                return replace(findings, history=history, tried_differences=differences)
            first = first or findings
        return replace(first or self._checked(cheapest.design), history=history)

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


def budget_too_small(problem: Problem, least: float) -> InpDesignError:
    return InpDesignError(
        f"budget: the pipes that must be laid cost {money(problem, least)} in their cheapest "
        'sizes. Raise the budget to that, or let pipes stay with the action "keep".'
    )
