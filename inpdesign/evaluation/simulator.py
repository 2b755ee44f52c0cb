"""A network text under each of its load cases."""

import copy
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Kind, Network, Tank
from inpdesign.engine.project import Project
from inpdesign.engine.run import CLOSED, Run, SolverWarning
from inpdesign.engine.toolkit import Engine
from inpdesign.evaluation.energy import EnergyMeter
from inpdesign.inp.conditions import Conditions, under
from inpdesign.inp.works import Built
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem
from inpdesign.problem.topology import parts, supplied

_MAX_OPEN = 64  # projects; each holds memory and a file handle
_FULL = 1e-3  # metres from a tank's top
_MAX_STATES = 256  # of open and closed links, whose cut-off junctions are remembered


class Simulator:
    """The cases of a sweep, which differ only in extra demands or an outage, share a project."""

    def __init__(self, problem: Problem, built: Built, roughness_scale: float) -> None:
        self._problem, self._built = problem, built
        self._scale = roughness_scale
        self._projects: dict[tuple[Conditions, Engine], Project] = {}
        self._cut_off: dict[bytes, Bools] = {}
        self.network: Network = self._open(Conditions(), problem.engines[0]).network
        # Where the problem's nodes and links stand in this text.
        self.nodes = _indices(self.network.node_index, problem.network.node_ids)
        self.links = _indices(self.network.link_index, problem.network.link_ids)
        self.twins, self.tails = (
            _indices(self.network.link_index, (new.get(n, "") for n in problem.network.link_ids))
            for new in (built.duplicates, built.segments)
        )
        self.unlaid = problem.unlaid & bool(built.unlaid)  # per junction: it is not joined yet

    def _open(self, conditions: Conditions, engine: Engine) -> Project:
        if (conditions, engine) not in self._projects:
            if len(self._projects) >= _MAX_OPEN:
                self._projects.popitem()  # cases come round in order, so the newest is needed last
            document = under(self._built.document, conditions, self._built.duplicates)
            self._projects[conditions, engine] = Project(document, engine, self._scale)
        return self._projects[conditions, engine]

    def copy(self) -> "Simulator":
        """One with projects of its own, for another thread."""
        other = copy.copy(self)
        other._projects, other._cut_off = {}, {}
        return other

    def applies(self, case: Case) -> bool:
        """Not the outage of a duplicate that this text lacks."""
        return not (case.outage and case.outage.twin and self.twins[case.outage.link] < 0)

    def loaded(self, case: Case) -> Project:
        problem, conditions, outage = self._problem, case.conditions, None
        if case.outage:
            link, twin = case.outage
            # A check valve or a control owns the status, so those are closed in the text.
            if problem.network.kind[link] == Kind.CHECK_VALVE or problem.controlled[link]:
                conditions = case.conditions_in(problem.network, self._built.duplicates)
            else:
                outage = int((self.twins if twin else self.links)[link])
        project = self._open(conditions, case.engine)
        project.outage, project.began = outage, case.start
        project.reads_power = problem.min_resilience is not None or problem.pays_energy(case)
        project.outcomes.accept_unstable = "unstable" in case.limits.allowed
        project.outcomes.accept_unbalanced = conditions.never_halts
        project.set_extra_demands(
            {int(self.nodes[n]): flow for n, flow in case.demands.items() if not self.unlaid[n]}
        )
        return project

    @cached_property
    def energy_meter(self) -> EnergyMeter:
        return EnergyMeter(self._problem, self.network)

    def merged(self, flows: Floats) -> Floats:
        """By the problem's own links: a duplicate's flow is added to its twin's."""
        found, doubled = flows[:, self.links], self.twins >= 0
        found[:, doubled] += flows[:, self.twins[doubled]]
        return found

    def starved(self, warning: SolverWarning, heads: Floats) -> bool:
        """A flow control valve is short of its setting, and not because a tank beyond it is full.

        `heads` has a row for each step.
        """
        if warning.trouble != "valve_flow" or warning.step >= len(heads):
            return False
        tanks = self._tanks_beyond[warning.link]
        return not any(heads[warning.step, tank.node] > tank.highest - _FULL for tank in tanks)

    @cached_property
    def _tanks_beyond(self) -> dict[int, list[Tank]]:
        network = self.network
        part = parts(network, ~np.isin(network.kind, (Kind.PUMP, Kind.FCV)))
        return {
            link: [tank for tank in network.tanks if part[tank.node] == part[network.end[link]]]
            for link in network.valve_flows
        }

    def cut_off(self, run: Run) -> Bools:
        """Per step and junction of the problem: closed links part it from every source."""
        junctions = self.nodes[: self._problem.network.junctions]
        found = np.zeros((len(run.times), len(junctions)), dtype=bool)
        for step, closed in enumerate(run.status == CLOSED):
            if (key := closed.tobytes()) not in self._cut_off:
                if len(self._cut_off) >= _MAX_STATES:
                    self._cut_off.clear()
                fed = supplied(self.network, ~closed)[junctions] if closed.any() else ~found[step]
                self._cut_off[key] = ~fed
            found[step] = self._cut_off[key]
        return found


def _indices(index: dict[str, int], names: Iterable[str]) -> Ints:
    return np.array([index.get(name, -1) for name in names], dtype=np.intp)
