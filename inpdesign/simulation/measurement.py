"""Measuring a solved load case against its limits and its running costs."""

import copy
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.run import Detail, Run
from inpdesign.limits.limit import Limit, Purpose, Setup, Tightest
from inpdesign.limits.rows import OptionRule
from inpdesign.model.layout import Layout
from inpdesign.problem.problem import Problem

# The columns of a table of scores, which has a row for each design:
TOTAL = 0  # all breaches added up, in metres of head; 0 for a feasible design
WORST = 1  # the largest breach, as a share of its limit
COUNT = 2  # the number of breaches
RUNNING_COST = 3  # the present value of all running costs
DEFICIT = 4  # by how much the design misses a goal: a limit that is measured but not enforced
COLUMNS = 5
UNSOLVED = 1e30  # the score of a design that EPANET cannot solve, which is worse than any other
_NEAR_LIMIT = 0.02  # metres; several times the error of a warm solve


class CaseCheck:
    """The limits and cost meters of one load case in one network, set up once for many designs.

    `detail` and `needs_power` say what must be read from EPANET to measure them.
    """

    def __init__(self, problem: Problem, case: Case, layout: Layout, purpose: Purpose) -> None:
        self.case, self.layout, self.purpose = case, layout, purpose
        self.typical_pressure = problem.criteria.typical_pressure
        setup = Setup(case, layout, problem.pipes, purpose, self.typical_pressure)
        self.limits = [limit(setup) for limit in problem.limits_in(case)]
        # Costs count once, although a search may solve the base case in both engines.
        terms = problem.costs.running if case.is_base else []
        pays = purpose is not Purpose.VERDICT and case.engine == problem.engines[0]
        self.meters = {type(term): term.meter(layout) for term in terms if pays}
        self.needs_power = any(limit.needs_power for limit in self.limits) or any(
            term.needs_power for term in terms
        )
        # To save time, a trial only looks at the junctions that are cut off in the input model.
        is_timed = case.duration(problem.network) > 0
        self._isolated = list(case.baseline.isolated) if is_timed else []
        details = [limit.detail for limit in self.limits] + ([Detail.FLOWS] if self.meters else [])
        if purpose is Purpose.VERDICT or self._isolated:
            details.append(Detail.STATUS)
        self.detail = max(details)

    def only(self, limits: list[Limit]) -> "CaseCheck":
        """Return a check of just these limits, which needs no more detail than they do."""
        other = copy.copy(self)
        other.limits, other.meters, other.needs_power = limits, {}, False
        other.detail = max(limit.detail for limit in limits)
        return other

    def cut_off(self, run: Run) -> Bools | None:
        """Return, per step and junction of the model, whether it has no pressure to check."""
        if self.purpose is Purpose.VERDICT:
            return self.layout.cut_off(run)
        if not self._isolated:
            return None
        result = np.zeros((len(run.times), len(self.layout.junctions)), dtype=bool)
        result[:, self._isolated] = self.layout.cut_off(run)[:, self._isolated]
        return result


class Measurement:
    """A `CaseCheck` applied to a `Solution`. Each figure is computed when it is first needed."""

    def __init__(self, check: CaseCheck, solution: Solution) -> None:
        self.check, self.solution = check, solution
        self.case, self.run = solution.case, solution.run

    @cached_property
    def slacks(self) -> dict[Limit, Floats]:
        """The slack of each limit. It is empty if EPANET solved no step."""
        limits = self.check.limits if len(self.run.times) else []
        measured = ((limit, limit.measure(self.solution)) for limit in limits)
        return {limit: slack for limit, slack in measured if slack is not None}

    @cached_property
    def margins(self) -> dict[Limit, Floats]:
        """Each limit's least slack at each of its items, converted to metres of head."""
        margins = {}
        for limit, slack in self.slacks.items():
            headroom = limit.headroom(self.solution, slack)
            least = headroom[0] if len(headroom) == 1 else headroom.min(axis=0)
            is_head = limit.dimension == "pressure"
            margins[limit] = least if is_head else least * self.check.typical_pressure / limit.scale
        return margins

    @cached_property
    def is_near_limit(self) -> bool:
        """Whether the small error of a warm solve could decide if the case holds."""
        least = np.inf
        for limit, margin in self.margins.items():
            if (lowest := margin.min()) < 0:
                least = min(least, lowest)
            elif lowest < _NEAR_LIMIT:
                least = min(least, np.delete(margin, list(limit.regulated)).min(initial=np.inf))
        return bool(abs(least) < _NEAR_LIMIT)

    @property
    def is_in_doubt(self) -> bool:
        """Whether the case must be solved again from fresh flows, to know if it holds."""
        return self.run.is_warm and self.is_near_limit

    @cached_property
    def option_rules(self) -> list[OptionRule]:
        rules = (limit.option_rule(self.solution) for limit in self.check.limits)
        return [rule for rule in rules if rule]

    def add_to(self, scores: Floats) -> None:
        """Add this case to the scores of its designs, whose columns are defined above."""
        if self.run.failure:
            scores += UNSOLVED
            return
        for limit, slack in self.slacks.items():
            if not self.solution.is_steady:
                slack = slack.min(axis=0, keepdims=True)
            if slack.min() >= 0:
                continue
            if not limit.is_enforced:
                np.maximum(scores[:, DEFICIT], -slack.min(axis=1), out=scores[:, DEFICIT])
                continue
            short = np.minimum(slack, 0.0)
            relative = short / limit.scale
            if limit.dimension == "pressure":
                scores[:, TOTAL] -= short.sum(axis=1)
            else:
                scores[:, TOTAL] -= self.check.typical_pressure * relative.sum(axis=1)
            np.maximum(scores[:, WORST], -relative.min(axis=1), out=scores[:, WORST])
            scores[:, COUNT] += (short < 0).sum(axis=1)
        for meter in self.check.meters.values():
            scores[:, RUNNING_COST] += meter(self.solution)

    @property
    def breach(self) -> float:
        """The total breach of a single design."""
        self.add_to(scores := np.zeros((1, COLUMNS)))
        return float(scores[0, TOTAL])

    @cached_property
    def failures(self) -> int:
        """The number of failures: each node or link that breaks a limit, or 1 in a sweep.

        A case that EPANET cannot solve has at least one.
        """
        broken: set[tuple[str, int]] = set()
        for limit, slack in self.slacks.items():
            if slack.min() < 0:
                if self.case.in_sweep:
                    return 1
                kind = limit.key if limit.applies_to == "network" else limit.applies_to
                items = limit.items[np.flatnonzero(slack.min(axis=0) < 0)]
                broken.update((kind, item) for item in items.tolist())
        return max(len(broken), int(bool(self.run.failure)))

    def tightest(self, limit: Limit) -> Tightest:
        """Return where and when a limit is nearest to breaking."""
        least = self.slacks[limit].min(axis=0)
        step, column = limit.locate(self.slacks[limit])
        return Tightest(
            type(limit),
            self.case.name,
            limit.item_name(column),
            self.case.start + int(self.run.times[step]),
            float(least[column]),
            float((least / limit.scale)[column]),
            int((least < 0).sum()),
            in_long_run=step > self.solution.last_step,
        )

    @cached_property
    def pressure(self) -> Floats:
        """The pressure per step and junction of the model; inf where a junction is cut off."""
        layout, cut_off = self.solution.layout, self.solution.cut_off
        elevation = layout.model.network.elevation[: len(layout.junctions)]
        pressure = self.run.heads[:, layout.junctions] - elevation
        return pressure if cut_off is None else np.where(cut_off, np.inf, pressure)
