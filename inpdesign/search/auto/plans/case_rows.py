"""The rows of cases' linear models: what each option of each pipe does to a watched limit."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.limits.limit import METRES
from inpdesign.search.auto.linear.linearisation import Linearisation, Resistances
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.response import TankDrift
from inpdesign.search.auto.linear.snapshot import Snapshot, Trajectory

_PIPES_PER_ROW = 60  # that could be enlarged, the best value first
_NEGLIGIBLE = 0.004  # metres, and as a share of a row's slack: smaller effects are left out


@dataclass(frozen=True)
class SolvedCase:
    case: int
    breach: float
    items: Ints
    slack: Floats
    snapshots: list[Snapshot]
    snapshot_of_row: Ints
    trajectory: Trajectory | None


class Rows:
    """The watched limits of a batch of cases, and an entry for each pipe that bears on one."""

    def __init__(
        self, observer: Observer, table: Resistances, options: Ints, batch: list[SolvedCase]
    ) -> None:
        self.observer, self.table, self.options = observer, table, options
        network, pipes = table.network, table.sizing.pipes
        snapshots = [snapshot for own in batch for snapshot in own.snapshots]
        self.linear = linear = Linearisation(table, options, snapshots)
        first = np.cumsum([0, *(len(own.snapshots) for own in batch)])
        self.snapshot = np.concatenate(
            [first[n] + own.snapshot_of_row for n, own in enumerate(batch)]
        )
        self.item = np.concatenate([own.items for own in batch])
        self.slack = np.minimum(np.concatenate([own.slack for own in batch]), 10 * METRES)
        self.cases = [snapshots[column].case for column in self.snapshot]
        self.size = len(snapshots) + len(self.item) / 2

        self.link = np.full(len(self.item), -1)  # of a limit on flow
        self.adjoint = linear.adjoint(self._weights(), self.snapshot)
        lever = self.adjoint[network.end[pipes.links]] - self.adjoint[network.start[pipes.links]]
        larger, smaller = (np.abs(lever) * own[:, self.snapshot] for own in linear.reach(options))
        least = _NEGLIGIBLE * (1 + np.abs(self.slack))
        used = self._worth_keeping(larger, smaller, least)
        used |= pipes.links[:, None] == self.link
        for row, case in enumerate(self.cases):
            outage = observer.problem.cases[case].outage
            if outage and outage.link in pipes.row_of:
                used[pipes.row_of[outage.link], row] = True
        self.row, self.pipe = np.nonzero(used.T)
        injected, flow, unmoved = linear.injected(self.pipe, self.snapshot[self.row])
        self.effect = lever[self.pipe, self.row, None] * injected
        self.risk = lever[self.pipe, self.row, None] * unmoved
        for entry in np.flatnonzero(pipes.links[self.pipe] == self.link[self.row]).tolist():
            self.effect[entry] = self.risk[entry] = self._own_effect(entry, np.abs(flow[entry]))

    def _worth_keeping(self, larger: Floats, smaller: Floats, least: Floats) -> Bools:
        used = larger > 4 * least
        if len(larger) > _PIPES_PER_ROW:
            pipes = self.linear.pipes
            value = larger / (np.ptp(pipes.cost, axis=1)[pipes.owner, None] + 1e-9)
            used &= value >= np.partition(value, -_PIPES_PER_ROW, axis=0)[-_PIPES_PER_ROW]
            used |= larger > 40 * least  # a long main is poor value, but may be the only cure
        return np.asarray(used | (smaller > least))

    def _weights(self) -> Floats:
        """Per node and row: what a metre of head there adds to the row's slack."""
        observer, linear, network = self.observer, self.linear, self.linear.network
        weights = np.zeros((len(network.node_ids), len(self.item)))
        rows = np.flatnonzero(self.item < observer.rows.high.stop)
        capped, node = np.divmod(self.item[rows], network.junctions)
        weights[node, rows] = 1 - 2 * capped
        for row in np.flatnonzero(self.item >= observer.rows.high.stop).tolist():
            link = self.link[row] = (self.item[row] - observer.rows.high.stop) % len(network.kind)
            at, direction = (link, self.snapshot[row]), self._direction(row)
            flow = linear.flow[at]
            if link in network.valve_flows and self.slack[row] >= 0:  # the head that it throttles
                weights[[network.start[link], network.end[link]], row] = 1, -1
            elif abs(flow) > 1e-9:  # slack = direction * METRES * (flow / limit - 1)
                gain = (self.slack[row] + direction * METRES) / flow * linear.conductance[at]
                weights[[network.start[link], network.end[link]], row] = gain, -gain
        return weights

    def _direction(self, row: int) -> int:
        return 1 if self.item[row] >= self.observer.rows.slow.start else -1

    def _own_effect(self, entry: int, flow: Floats) -> Floats:
        """A pipe's option changes its limit as well as its flow."""
        row, owner = self.row[entry], self.linear.pipes.owner[self.pipe[entry]]
        direction, offered = self._direction(row), self.table.offered[owner]
        limit = self.observer.rows.bounds[self.cases[row]][direction < 0][self.link[row], offered]
        slack = np.where(
            limit > 0, direction * METRES * (flow / np.maximum(limit, 1e-30) - 1), METRES
        )
        return np.asarray(np.minimum(slack, 10 * METRES) - self.slack[row])

    def through_tanks(self, solved: SolvedCase, first: int) -> tuple[Floats, Ints, Ints, Floats]:
        """The slack of the tank rule's rows, and entries for what options do through the tanks."""
        assert solved.trajectory
        linear, trajectory = self.linear, solved.trajectory
        tanks, links = linear.network.tanks, linear.pipes.links
        periods = Linearisation(self.table, self.options, [p.middle for p in trajectory.periods])
        drift = TankDrift(tanks, trajectory, periods.tank_inflows())
        through = []
        for own in range(len(solved.slack)):
            column = self.snapshot[first + own]
            pull = linear.tank_pull(np.full(len(tanks), column), np.arange(len(tanks)))
            step = solved.snapshots[solved.snapshot_of_row[own]].step
            through.append(self.adjoint[:, first + own] @ pull @ drift.at(step))
        rule_slack, rule_effect = drift.rule()
        slack, doubling = np.r_[solved.slack, rule_slack], np.vstack((*through, rule_effect))
        # Each option as a multiple of doubling the resistance, when the pipe carries most.
        busiest = np.abs(periods.flow[links]).argmax(axis=1)
        unit = -(periods.conductance * periods.drop)[links, busiest]
        multiple = periods.injected(np.arange(len(links)), busiest)[0] / unit[:, None]
        multiple = np.nan_to_num(multiple, nan=0.0, posinf=0.0, neginf=0.0)
        larger, smaller = (
            np.abs(doubling.T) * np.maximum(k * multiple, 0).max(axis=1)[:, None] for k in (-1, 1)
        )
        used = self._worth_keeping(larger, smaller, _NEGLIGIBLE * (1 + np.abs(slack)))
        rows, pipes = np.nonzero(used.T)
        added = doubling[rows, pipes, None] * multiple[pipes]
        return rule_slack, rows, pipes, added
