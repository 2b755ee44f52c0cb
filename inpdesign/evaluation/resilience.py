"""The network resilience index of Prasad and Park (2004). docs/tradeoffs.md has its formula."""

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import Run
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.slack import ROUNDING, Slack
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem

KW_PER_LIFT = 9.81  # for a cubic metre a second and a metre
NO_POWER = -1.0  # the index where the sources cannot give the required heads even with no loss
MARGIN = 2e-6  # the search stays this far inside, as EPANET's versions differ by less
_NO_DEMAND = 1e-6  # m3/s in all


class Incidence:
    """Sums over the links at each node. The last axis of an argument is by link."""

    def __init__(self, network: Network) -> None:
        nodes, links = np.r_[network.start, network.end], len(network.kind)
        order = np.argsort(nodes, kind="stable")
        self._links, self._signs = order % links, np.where(order < links, -1.0, 1.0)
        first = np.searchsorted(nodes[order], np.arange(len(network.node_ids)))
        self._first = np.minimum(first, len(nodes) - 1)
        self._joined = np.bincount(nodes, minlength=len(first)) > 0

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values[..., self._links], self._first, axis=-1)

    def largest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values[..., self._links], self._first, axis=-1)

    def inflow(self, flows: Floats) -> Floats:
        signed = flows[..., self._links] * self._signs
        return np.asarray(np.add.reduceat(signed, self._first, axis=-1) * self._joined)

    def uniformity(self, diameters: Floats) -> Floats:
        """The mean diameter over the largest. A diameter of 0 is no pipe."""
        most = self.total(np.sign(diameters)) * self.largest(diameters)
        return np.divide(self.total(diameters), most, out=np.ones(most.shape), where=most > 0)


def index_parts(
    junctions: int, drawn: Floats, heads: Floats, needed: Floats, uniformity: Floats, power: Floats
) -> tuple[Floats, Floats]:
    """The numerator and the denominator. `drawn` is what leaves the network at each node."""
    demand = np.maximum(drawn[..., :junctions], 0)
    at_junctions = heads[..., :junctions]
    surplus = (uniformity[..., :junctions] * demand * (at_junctions - needed)).sum(axis=-1)
    supplied = (demand * at_junctions).sum(axis=-1) - (drawn * heads).sum(axis=-1)
    return surplus, supplied + power.sum(axis=-1) / KW_PER_LIFT - demand @ needed


class Resilience:
    """For one network text, in any load case."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self._network, self._simulator, layout = problem.network, simulator, simulator.network
        self._incidence, self._layout = Incidence(layout), layout
        self._open = (layout.kind <= Kind.PIPE) & ~layout.closed

    def _shut(self, case: Case) -> Ints:
        simulator = self._simulator
        closed = [self._network.link_index[name] for name in case.conditions.closed]
        links = [*simulator.links[closed], *simulator.twins[closed]]
        if outage := case.outage:
            links.append((simulator.twins if outage.twin else simulator.links)[outage.link])
        return np.array([link for link in links if link >= 0], dtype=np.intp)

    def of_states(
        self, case: Case, heads: Floats, flows: Floats, power: Floats, diameters: Floats
    ) -> Floats:
        """For each row. It is 1 where no water is drawn, so that such a case never governs."""
        layout, count = self._layout, self._layout.junctions
        needed = layout.elevation[:count].copy()
        needed[self._simulator.nodes[: self._network.junctions]] += np.nan_to_num(case.required())
        diameters = diameters * self._open
        diameters[..., self._shut(case)] = 0
        drawn, uniformity = self._incidence.inflow(flows), self._incidence.uniformity(diameters)
        surplus, available = index_parts(count, drawn, heads, needed, uniformity, power)
        index = np.where(available > 0, surplus / np.where(available > 0, available, 1), NO_POWER)
        return np.where(np.maximum(drawn[:, :count], 0).sum(axis=1) < _NO_DEMAND, 1.0, index)

    def peak_step(self, case: Case, run: Run) -> int:
        """That of greatest demand, within the case's duration."""
        if len(run.times) == 1:
            return 0
        flows = run.flows[: run.steps_within(case.duration(self._network))]
        inflow = self._incidence.inflow(flows)[:, : self._layout.junctions]
        drawn = np.maximum(inflow, 0).sum(axis=1)
        return int((drawn >= drawn.max() * (1 - 1e-4)).argmax())  # the first of like steps

    def of_run(self, case: Case, run: Run, diameters: Floats | None = None) -> tuple[int, float]:
        """The step that counts, and the index there; by default with the text's diameters."""
        step = self.peak_step(case, run)
        heads, flows, power = (own[step, None] for own in (run.heads, run.flows, run.pump_power))
        diameters = self._layout.diameter if diameters is None else diameters
        return step, float(self.of_states(case, heads, flows, power, diameters)[0])


def resilience_slack(least: float, index: Floats, careful: bool = False) -> Slack:
    slack = index - least - (MARGIN if careful else -ROUNDING / 2)
    return Slack("min_resilience", np.zeros(1, dtype=np.intp), slack[:, None], 1.0)


def run_slack(least: float, run: Run, step: int, index: float) -> Slack:
    """With a row for each step, as the other limits have."""
    return resilience_slack(least, np.where(np.arange(len(run.times)) == step, index, np.inf))
