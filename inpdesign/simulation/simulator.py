"""Opens the text of a network in EPANET, and solves it in any of the load cases."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Kind
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail
from inpdesign.inp.conditions import STATIC, Conditions, with_conditions
from inpdesign.inp.demands import has_inflows
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Purpose
from inpdesign.model.layout import Layout
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import CaseCheck, Measurement


class Simulator:
    """Cases share an open network if they differ only in their demands or an outage."""

    purpose = Purpose.VERDICT
    _most_open = 2  # one network for each engine is enough if each case is solved once

    def __init__(self, problem: Problem, built: Built, roughness_scale: float) -> None:
        self.problem, self._built, self._scale = problem, built, roughness_scale
        self._opened: dict[tuple[Conditions, Engine], OpenNetwork] = {}
        self._edited, self._current = (Conditions(), built.document), Conditions()
        network = self._open(Conditions(), problem.engines[0]).network
        self.layout = Layout(problem.model, built, network)

    def _open(self, conditions: Conditions, engine: Engine) -> OpenNetwork:
        if (conditions, engine) not in self._opened:
            # Cases repeat in order, so close the newest, which is needed last. But those of
            # the current sweep stay open, or warm solves would depend on what else is open.
            idle = [key for key in self._opened if key[0] != self._current]
            if idle and len(self._opened) >= self._most_open:
                del self._opened[idle[-1]]
            if conditions != self._edited[0]:  # the two engines often ask in turn
                built = self._built
                self._edited = (
                    conditions,
                    with_conditions(built.document, conditions, built.duplicates),
                )
            self._opened[conditions, engine] = OpenNetwork(self._edited[1], engine, self._scale)
        return self._opened[conditions, engine]

    def copy(self) -> Self:
        """Return a simulator for another thread, which opens the networks again."""
        other = copy.copy(self)
        other._opened = {}
        return other

    def loaded(self, case: Case, reads_power: bool = False) -> OpenNetwork:
        """Return the open network, ready to solve a case."""
        model, layout, outage = self.problem.model, self.layout, None
        conditions, factor = self._split_demand_factor(case.conditions)
        self._current = conditions
        if case.outage:
            link = case.outage.link
            # A check valve or a control decides the status, so such a link is closed in the text.
            if model.network.kind[link] == Kind.CHECK_VALVE or model.controlled[link]:
                in_text = replace(case, conditions=conditions)
                conditions = in_text.conditions_in(model.network, self._built.duplicates)
            else:
                outage = case.outage_link(layout)
        opened = self._open(conditions, case.engine)
        opened.outage, opened.began, opened.reads_power = outage, case.start, reads_power
        opened.codes.accept_unstable = "unstable" in case.criteria.spec.allow_warnings
        opened.codes.accept_unbalanced = conditions.never_halts
        extra = {int(layout.nodes[n]): q for n, q in case.demands.items() if not layout.unlaid[n]}
        opened.set_demands(factor, extra)
        return opened

    def _split_demand_factor(self, conditions: Conditions) -> tuple[Conditions, float]:
        """Return the conditions to write into the text, and the demand factor that is left over.

        Opening a text takes as long as 20 solves, so EPANET's demand multiplier does the scaling
        where it can. It is not used with wells, which it would also scale. Nor is it used in a run
        over time, where a rounding error could make the results differ from the case's file.
        """
        factor, duration = conditions.demand_factor, conditions.duration
        is_timed = self.problem.network.duration if duration is None else duration
        if factor in (1, STATIC) or is_timed or conditions.long_run or self._has_inflows:
            return conditions, 1.0
        return replace(conditions, demand_factor=1.0), factor

    @cached_property
    def _has_inflows(self) -> bool:
        return has_inflows(self._built.document)

    def check(self, case: Case) -> CaseCheck:
        return CaseCheck(self.problem, case, self.layout, self.purpose)

    def forget_flows(self) -> None:
        """Make the warm solves that follow independent of all earlier solves."""
        for opened in self._opened.values():
            opened.forget_flows()

    def solve(self, case: Case, detail: Detail = Detail.HEADS, warm: bool = False) -> Measurement:
        """Solve a case, with at least this detail, and return its measurement.

        A `warm` solve is repeated from fresh flows if it ends near a limit. So its small error
        does not decide whether the case holds.
        """
        check = self.check(case)
        run = self.loaded(case, check.needs_power).run(max(detail, check.detail), warm)
        measurement = Measurement(check, Solution(case, self.layout, run, check.cut_off(run)))
        return self.solve(case, detail) if measurement.is_in_doubt else measurement
