"""Opens the text of a network in EPANET, and solves it in any of the load cases."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Self

from inpdesign.assets.design import Design
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Kind
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail, Run
from inpdesign.inp.conditions import STATIC, Conditions, with_conditions
from inpdesign.inp.demands import has_inflows
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Purpose
from inpdesign.model.layout import Layout
from inpdesign.problem.problem import Problem
from inpdesign.simulation.case_starts import CaseStarts
from inpdesign.simulation.measurement import CaseCheck, Measurement


class Simulator:
    """Cases share an open network if they differ only in their demands or an outage."""

    purpose = Purpose.VERDICT
    design: Design | None = None  # a batch of one, for limits and costs that need the options
    # The base case is given up after so many times the steps that the input takes.
    most_steps_factor = math.inf
    _most_open = 2  # one network for each engine is enough if each case is solved once

    def __init__(self, problem: Problem, built: Built, roughness_scale: float) -> None:
        self.problem, self._built, self._scale = problem, built, roughness_scale
        self._opened: dict[tuple[Conditions, Engine], OpenNetwork] = {}
        self._edited, self._current = (Conditions(), built.document), Conditions()
        self.watched: list[int] = []  # the links whose switching each run records
        first = self._open(Conditions(), problem.engines[0])
        self.layout = Layout(problem.model, built, first.network)
        self._normal_runs: dict[Engine, Run] = {}
        if problem.needs_written_trials or problem.criteria.is_operated:
            self.watched = sorted({*self._starts.links, *first.network.pump_links.tolist()})
            first.watch(self.watched)

    @cached_property
    def _starts(self) -> CaseStarts:
        return CaseStarts(self._built, self.layout)

    def needs_normal_run(self, case: Case) -> bool:
        """Return whether the start of a case depends on this network's normal run."""
        return bool(case.start_from) and self._starts.needs_run(case)

    def started(self, case: Case) -> Case:
        """Return the case with all that it takes from this network's normal run written out."""
        if not case.start_from:
            return case
        if self.needs_normal_run(case) and case.engine not in self._normal_runs:
            # A steady model has no duration, so it is run up to the time of the last case.
            end = self.problem.network.duration or max(c.start for c in self.problem.cases)
            conditions = Conditions(duration=end, never_halts=True)
            normal = Case("", "", self.problem.criteria, case.engine, conditions)
            self._normal_runs[case.engine] = self.loaded(normal).run(Detail.HEADS)
        return self._starts.started(case, self._normal_runs.get(case.engine))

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
            if self.watched and not conditions.power_cut:
                self._opened[conditions, engine].watch(self.watched)
        return self._opened[conditions, engine]

    def copy(self) -> Self:
        """Return a simulator for another thread, which opens the networks again."""
        other = copy.copy(self)
        other._opened = {}
        return other

    def loaded(self, case: Case, reads_power: bool = False) -> OpenNetwork:
        """Return the open network, ready to solve a case."""
        layout, outage, case = self.layout, None, self.started(case)
        conditions, factor = self._split_demand_factor(case.conditions)
        if sets_start := self._sets_start_in_epanet(conditions):
            conditions = self._without_start(conditions)
        self._current = conditions
        if case.outage and self._must_close_in_text(case.outage.link):
            in_text = replace(case, conditions=conditions)
            conditions = in_text.conditions_in(self.problem.network, self._built.duplicates)
        elif case.outage:
            outage = case.outage_link(layout)
        opened = self._open(conditions, case.engine)
        opened.outage, opened.began, opened.reads_power = outage, case.start, reads_power
        opened.most_steps = (
            self.most_steps_factor * case.baseline.steps if case.is_base else math.inf
        )
        opened.codes.accept_unstable = "unstable" in case.criteria.spec.allow_warnings
        opened.codes.accept_unbalanced = conditions.never_halts
        extra = {int(layout.nodes[n]): q for n, q in case.demands.items() if not layout.unlaid[n]}
        opened.set_demands(factor, extra)
        if sets_start:
            self._set_start(opened, case)
        return opened

    def _sets_start_in_epanet(self, conditions: Conditions) -> bool:
        """Return whether the time and the tank levels are set in EPANET, and not in the text.

        Then cases at different times share a network. This needs that nothing acts by the clock.
        """
        if conditions.power_cut:
            return True
        is_search = self.problem.needs_written_trials and self.purpose is not Purpose.VERDICT
        is_steady = not (
            self.problem.network.duration if conditions.duration is None else conditions.duration
        )
        return is_search and is_steady and not self._starts.has_timed_links

    def _without_start(self, conditions: Conditions) -> Conditions:
        """Return the conditions without what `_set_start` takes care of."""
        moment, duration = conditions.moment, conditions.duration
        return replace(
            conditions,
            moment=replace(moment, elapsed=0) if moment and moment.statuses else None,
            tank_levels=(),
            tank_shares=(),
            duration=None if duration == self.problem.network.duration else duration,
        )

    def _must_close_in_text(self, link: int) -> bool:
        """Return whether a check valve, a control or a rule could open a link of the model."""
        model = self.problem.model
        is_switched = bool(model.controlled[link]) or self.layout.links[link] in self.watched
        return is_switched or bool(model.network.kind[link] == Kind.CHECK_VALVE)

    def _set_start(self, opened: OpenNetwork, case: Case) -> None:
        network, levels = self.layout.network, []
        given, shares = dict(case.conditions.tank_levels), dict(case.conditions.tank_shares)
        for tank in network.tanks:
            name = network.node_ids[tank.node]
            head = tank.head_at(shares[name]) if name in shares else tank.initial
            levels.append(
                given.get(name, (head - network.elevation[tank.node]) / network.units.length)
            )
        opened.start_at(network.pattern_start, case.start, levels)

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
        return self.problem.network.has_inflow and has_inflows(self._built.document)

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
        is_normal_run = case.is_base and case.conditions == Conditions() and len(run.times) > 1
        if self.watched and is_normal_run and not run.failure:
            self._normal_runs[case.engine] = run
        solution = Solution(case, self.layout, run, check.cut_off(run), self.design)
        measurement = Measurement(check, solution)
        return self.solve(case, detail) if measurement.is_in_doubt else measurement
