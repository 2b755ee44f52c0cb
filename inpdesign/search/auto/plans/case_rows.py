"""The rows of the cases' linear models: what each option of each pipe does to a watched limit.

There are few rows and many pipes, so each row gets one adjoint solve.
"""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.limits.limit import METRES
from inpdesign.search.auto.linear.linearisation import Injection, Linearisation
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.row_model import RowModel
from inpdesign.search.auto.linear.sizing import Blend
from inpdesign.search.auto.linear.snapshot import Snapshot, Trajectory
from inpdesign.search.auto.linear.tank_drift import TankDrift
from inpdesign.search.effort import Effort

_PIPES_PER_ROW = 60  # the pipes to enlarge that a row keeps, the best value for money first
_NEGLIGIBLE = 0.004  # metres, and as a share of a row's slack: smaller effects are left out


@dataclass(frozen=True)
class SolvedCase:
    """The watched limits of one case, and the time steps at which they are tightest."""

    case: int
    breach: float
    items: Ints
    slack: Floats
    snapshots: list[Snapshot]
    snapshot_of_row: Ints
    trajectory: Trajectory | None


class CaseRows:
    """The rows of a batch of cases, one for each watched limit, and their entries.

    Attributes:
        row, pipe: the row and the pipe of each entry.
        effect, risk: per entry and rank, as in `CaseModel`.
    """

    def __init__(
        self, observer: Observer, options: Ints, batch: list[SolvedCase], effort: Effort
    ) -> None:
        self._sizing = sizing = observer.sizing
        self._effort, pipes, links = effort, sizing.pipes, sizing.pipes.links
        snapshots = [snapshot for case in batch for snapshot in case.snapshots]
        self._linear = linear = Linearisation(sizing, Blend.of(options), snapshots)
        first = np.cumsum([0, *(len(case.snapshots) for case in batch)])
        self._snapshot = np.concatenate(
            [at + case.snapshot_of_row for at, case in zip(first, batch, strict=False)]
        )
        slack = np.minimum(np.concatenate([case.slack for case in batch]), 10 * METRES)
        model = RowModel(
            observer.rows, linear, np.concatenate([case.items for case in batch]), self._snapshot
        )
        self._adjoint = linear.solve(model.weights(), self._snapshot, adjoint=True)
        lever = linear.across(self._adjoint, links)
        larger, smaller = (
            np.abs(lever) * reach[self._snapshot].T for reach in self._reach(options)
        )
        used = self._worth_keeping(larger, smaller, slack) | (links[:, None] == model.link)
        for row, snapshot in enumerate(self._snapshot.tolist()):
            outage = observer.problem.cases[snapshots[snapshot].case].outage
            if outage and outage.link in pipes.row_of:
                used[pipes.row_of[outage.link], row] = True
        self.row, self.pipe = np.nonzero(used.T)
        injection = self._injected(linear, self.pipe, self._snapshot[self.row])
        self.effect = lever[self.pipe, self.row, None] * injection.flow
        self.risk = lever[self.pipe, self.row, None] * injection.without_rerouting
        if (same := np.flatnonzero(links[self.pipe] == model.link[self.row])).size:
            rows, offered = self.row[same], sizing.offered[pipes.owner[self.pipe[same]]]
            after = model.slack_with(rows, offered, injection.new_flow[same])
            self.effect[same] = self.risk[same] = after - slack[rows, None]
        effort.linearised(len(linear.network.kind), len(snapshots))
        effort.computed(10 * self.effect.size, passes=10)

    def _injected(self, linear: Linearisation, pipe: Ints, snapshot: Ints) -> Injection:
        at = snapshot, self._sizing.pipes.links[pipe]
        stays = 1 - linear.conductance[at] * linear.resistance[at]
        return linear.injected(
            pipe, self._sizing.offered[self._sizing.pipes.owner[pipe]], stays, snapshot
        )

    def _reach(self, options: Ints) -> tuple[Floats, Floats]:
        """Return bounds on the flow that a larger and a smaller option inject in each pipe."""
        linear, sizing, links = self._linear, self._sizing, self._sizing.pipes.links
        larger = np.abs(linear.drop[:, links]) / linear.resistance[:, links]
        larger *= ~linear.closed[:, links] | linear.absent[:, links]
        smaller = np.zeros(larger.shape)
        rows = np.flatnonzero((options > sizing.offered[:, 0])[sizing.pipes.owner])
        loss = sizing.loss(rows, np.zeros_like(rows), np.abs(linear.flow[:, links[rows]]))
        loss[:, sizing.absent[rows, 0]] *= 1e8  # with no pipe, all its flow must take another way
        smaller[:, rows] = linear.conductance[:, links[rows]] * loss
        return larger, smaller

    def _worth_keeping(self, larger: Floats, smaller: Floats, slack: Floats) -> Bools:
        """Return, per pipe and row, whether the most that the pipe can do to the row matters."""
        least = _NEGLIGIBLE * (1 + np.abs(slack))
        used, pipes = larger > 4 * least, self._sizing.pipes
        if len(larger) > _PIPES_PER_ROW:
            value = larger / (np.ptp(pipes.cost, axis=1)[pipes.owner, None] + 1e-9)
            used &= value >= np.partition(value, -_PIPES_PER_ROW, axis=0)[-_PIPES_PER_ROW]
            used |= larger > 40 * least  # a long main is poor value, but may be the only fix
        return np.asarray(used | (smaller > least))

    def through_tanks(self, solved: SolvedCase, first: int) -> tuple[Floats, Ints, Ints, Floats]:
        """Return the slack of a case's rows on tanks, and the entries for what acts through tanks.

        `first` is the case's first row. An entry has its row, its pipe and its effects.
        """
        assert solved.trajectory
        linear, trajectory, links = self._linear, solved.trajectory, self._sizing.pipes.links
        tanks = np.arange(len(linear.network.tanks))
        periods = Linearisation(self._sizing, linear.blend, trajectory.middles)
        self._effort.linearised(len(linear.network.kind), 2 * len(trajectory.periods))
        doubling = periods.doubling()
        drift, through = TankDrift(periods, trajectory, links, doubling), []
        for row, snapshot in enumerate(solved.snapshot_of_row.tolist(), first):
            pull = linear.tank_pull(np.full(len(tanks), self._snapshot[row]), tanks)
            through.append(self._adjoint[:, row] @ pull @ drift.at(solved.snapshots[snapshot].step))
        tank_slack, tank_effect = drift.rows()
        effect = np.vstack((*through, tank_effect))
        # Each option counts as a multiple of doubling the resistance when the pipe carries most.
        every, busiest = np.arange(len(links)), np.abs(periods.flow[:, links]).argmax(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):  # a pipe may never carry any flow
            multiple = self._injected(periods, every, busiest).flow / doubling[busiest, every, None]
        multiple = np.nan_to_num(multiple, nan=0.0, posinf=0.0, neginf=0.0)
        larger, smaller = (
            np.abs(effect.T) * np.maximum(sign * multiple, 0).max(axis=1)[:, None]
            for sign in (-1, 1)
        )
        rows, pipes = np.nonzero(
            self._worth_keeping(larger, smaller, np.r_[solved.slack, tank_slack]).T
        )
        return tank_slack, rows, pipes, effect[rows, pipes, None] * multiple[pipes]
