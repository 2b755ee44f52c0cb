"""Duties: the mean flow that a network must deliver to a reservoir."""

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.network import Network
from inpdesign.engine.run import Detail, Run
from inpdesign.limits.limit import METRES, Limit, Setup
from inpdesign.limits.rows import OptionSizes
from inpdesign.model.model import Model

LEAST_DELIVERY = 1e-5  # m3/s: a smaller inflow is the solver's noise


def deliveries(network: Network, run: Run) -> dict[str, float]:
    """Return the mean inflow of each reservoir, by ID. It is negative if water is drawn from it."""
    if not len(run.times):
        return {}
    means = run.time_shares() @ network.inflows(network.reservoirs, run.flows)
    return {
        network.node_ids[node]: float(flow)
        for node, flow in zip(network.reservoirs, means, strict=True)
    }


class ReservoirDuty(Limit):
    key = "duty"
    label = "duty"
    order = 10
    applies_to = "node"
    place = "at reservoir {}"
    dimension = "flow"
    detail = Detail.FLOWS
    is_mean = True
    row_kind = "low_flow"
    advice = (
        "A reservoir must get its duty, which is a mean inflow. If energy has a price, the default "
        "duty is today's inflow. "
        'To ask for less, write a lower flow under [limits], as in duty = { TOP = "5 L/s" }.'
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._duties, self._network = setup.case.baseline.duties, setup.layout.model.network
        self.items = setup.layout.nodes[[duty.node for duty in self._duties]]
        self.scale = np.array([duty.least for duty in self._duties]) * (1 + setup.relative_margin)

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return bool(case.baseline.duties)

    def measure(self, solution: Solution) -> Floats | None:
        run = solution.run
        if run.failure:
            return None
        flows = run.flows if solution.is_steady else run.time_shares()[None] @ run.flows
        delivered = solution.layout.network.inflows(self.items.tolist(), flows)
        return solution.at_step(len(run.times) - 1, delivered - self.scale)

    def _links_at(self, node: int) -> Ints:
        return np.flatnonzero((self._network.start == node) | (self._network.end == node))

    def flow_bounds(self, sizes: OptionSizes) -> Floats:
        bounds = np.full((len(sizes.diameter), 1), np.nan)
        for duty in self._duties:
            bounds[self._links_at(duty.node)] = duty.least
        return bounds

    def fill_rows(self, rows: Floats, solution: Solution) -> None:
        """A duty is a mean, so it gets just one row: at the step and link of the largest inflow."""
        flows, times = solution.merged_flows, solution.run.times
        # If the steps were solved again in another order, they all get the same weight.
        in_order = bool((np.diff(times) > 0).all())
        shares = solution.run.time_shares() if in_order else np.full(len(times), 1 / len(times))
        for duty in self._duties:
            links = self._links_at(duty.node)
            entering = flows[:, links] * np.where(self._network.end[links] == duty.node, 1, -1)
            step, at = np.unravel_index(entering.argmax(), entering.shape)
            rows[:, links] = np.inf
            rows[step, links[at]] = METRES * (float(shares @ entering.sum(axis=1)) / duty.least - 1)

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        sentences = {}
        for duty in case.baseline.duties:
            name, flow = model.network.node_ids[duty.node], model.units["flow"].short(duty.least)
            sentences[f"duty of {name}"] = (
                f"Reservoir {name} gets a mean inflow of at least {flow}."
            )
        return sentences
