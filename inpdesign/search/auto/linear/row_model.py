"""How the slack of chosen rows responds to changes of head, and to the option of a row's pipe."""

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.limits.limit import METRES
from inpdesign.search.auto.linear.limit_rows import LimitRows
from inpdesign.search.auto.linear.linearisation import Linearisation


class RowModel:
    """Each row's slack changes by `gain` times the change of the head difference of two nodes.

    A row on a junction has only the first node. Arrays have an entry for each row.

    Attributes:
        link: the link whose flow the row limits, or -1.
        direction: 1 if more head or flow adds slack, and -1 if less does.
        limit: the bound on that flow; inf if there is none.
    """

    def __init__(
        self, rows: LimitRows, linear: Linearisation, items: Ints, snapshot: Ints | int = 0
    ) -> None:
        network, self._rows, self._nodes = linear.network, rows, len(linear.network.node_ids)
        snapshot = np.broadcast_to(snapshot, items.shape)
        self._cases = np.array([each.case for each in linear.snapshots])[snapshot]
        on_link = items >= rows.high.stop
        self.link = np.where(on_link, (items - rows.high.stop) % len(network.kind), -1)
        self.direction = np.where(
            (items < rows.low.stop) | (on_link & (items >= rows.slow.start)), 1, -1
        )
        self._first = np.where(on_link, network.start[self.link], items % network.junctions)
        self._on_link, self._gain = np.flatnonzero(on_link), self.direction.astype(float)
        self._second, self.limit = network.end[self.link[on_link]], np.full(len(items), np.inf)
        if not on_link.any():
            return
        for case in np.unique(self._cases[on_link]).tolist():
            least, most = rows.flow_limits(case, linear.blend)
            in_case = on_link & (self._cases == case)
            self.limit[in_case] = np.where(self.direction > 0, least[self.link], most[self.link])[
                in_case
            ]
        self.limit[self.limit <= 0] = np.inf
        flow, conductance, holds_flow = (
            np.atleast_2d(values)[snapshot, self.link]
            for values in (linear.flow, linear.conductance, linear.holds_flow)
        )
        gain = self.direction * METRES * np.sign(flow) / self.limit * conductance
        # The slack of a flow control valve that holds its flow is the head that it throttles.
        self._gain[on_link] = np.where(holds_flow & (self.direction > 0), 1.0, gain)[on_link]

    def effect_of(self, heads: Floats) -> Floats:
        """Return the change of each row's slack, for each column of changes of head."""
        difference = heads[self._first]
        difference[self._on_link] -= heads[self._second]
        return np.asarray(difference * self._gain[:, None])

    def weights(self) -> Floats:
        """Return, per node and row, what a metre of head there adds to the row's slack."""
        weights = np.zeros((self._nodes, len(self._gain)))
        weights[self._first, np.arange(len(self._gain))] = self._gain
        weights[self._second, self._on_link] = -self._gain[self._on_link]
        return weights

    def slack_with(self, rows: Ints, options: Ints, flow: Floats) -> Floats:
        """Return the slack of rows on designed pipes, if those have these options and flows.

        An option changes a pipe's limit as well as its flow. `options` lists some for each row.
        """
        direction, limit = self.direction[rows, None], np.empty(options.shape)
        for case in np.unique(self._cases[rows]).tolist():
            bounds, in_case = self._rows.bounds[case], self._cases[rows] == case
            at = self.link[rows[in_case], None], options[in_case]
            limit[in_case] = np.where(direction[in_case] > 0, bounds.least[at], bounds.most[at])
        slack = direction * METRES * (np.abs(flow) / np.maximum(limit, 1e-30) - 1)
        return np.where(limit > 0, np.minimum(slack, 10 * METRES), METRES)
