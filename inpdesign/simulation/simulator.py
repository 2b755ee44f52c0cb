"""Opens the text of a network in EPANET, and solves it in any of the load cases."""

import copy
from typing import Self

from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Kind
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail
from inpdesign.inp.conditions import Conditions, with_conditions
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Purpose
from inpdesign.model.layout import Layout
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import CaseCheck, Measurement

# An open network holds a file handle, and about a kilobyte for each link.
_MAX_OPEN, _LEAST_OPEN, _MAX_OPEN_LINKS = 64, 4, 300_000


class Simulator:
    """The cases of a sweep differ only in extra demands or an outage, and share an open network."""

    purpose = Purpose.VERDICT

    def __init__(self, problem: Problem, built: Built, roughness_scale: float) -> None:
        self.problem, self._built, self._scale = problem, built, roughness_scale
        self._opened: dict[tuple[Conditions, Engine], OpenNetwork] = {}
        self._edited, self._current = (Conditions(), built.document), Conditions()
        network = self._open(Conditions(), problem.engines[0]).network
        self.layout = Layout(problem.model, built, network)

    def _open(self, conditions: Conditions, engine: Engine) -> OpenNetwork:
        if (conditions, engine) not in self._opened:
            fitting = _MAX_OPEN_LINKS // len(self._built.document.links)
            if len(self._opened) >= min(max(fitting, _LEAST_OPEN), _MAX_OPEN):
                # Cases repeat in order, so the newest is needed last. But the networks of the
                # current sweep stay open, or warm solves would depend on what else is open.
                idle = (key for key in reversed(self._opened) if key[0] != self._current)
                del self._opened[next(idle)]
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
        model, layout, conditions, outage = self.problem.model, self.layout, case.conditions, None
        if case.outage:
            link = case.outage.link
            # A check valve or a control decides the status, so such a link is closed in the text.
            if model.network.kind[link] == Kind.CHECK_VALVE or model.controlled[link]:
                conditions = case.conditions_in(model.network, self._built.duplicates)
            else:
                outage = case.outage_link(layout)
        self._current = case.conditions
        opened = self._open(conditions, case.engine)
        opened.outage, opened.began, opened.reads_power = outage, case.start, reads_power
        opened.codes.accept_unstable = "unstable" in case.criteria.spec.allow_warnings
        opened.codes.accept_unbalanced = conditions.never_halts
        opened.set_extra_demands(
            {int(layout.nodes[n]): flow for n, flow in case.demands.items() if not layout.unlaid[n]}
        )
        return opened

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
