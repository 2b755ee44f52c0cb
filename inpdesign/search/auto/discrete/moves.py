"""Predicts what each move does to the cost and to every limit, from the linearised network.

A *move* gives one decision another option, such as the next larger size for one pipe.
"""

from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.costs.slow_pipes import SlowPipes
from inpdesign.engine.network import Kind
from inpdesign.limits.limit import METRES
from inpdesign.search.auto.discrete.site_moves import SiteMoves
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.linear.observer import BaseFlows, Observation, Observer
from inpdesign.search.auto.linear.row_model import RowModel
from inpdesign.search.auto.linear.snapshot import Snapshot, Trajectory
from inpdesign.search.auto.linear.tank_drift import TankDrift
from inpdesign.search.effort import Effort

_MOST_ROWS = 160
_TYPICAL_EFFECT = 0.1  # metres
_FAR = 1e3  # metres: an effect beyond this is as bad as any


@dataclass(frozen=True)
class Moves:
    """Moves, sorted by decision. Each decision makes at most one move, and the effects add up."""

    decision: Ints
    option: Ints
    cost: Floats
    effect: Floats  # on the slack, per limit and move
    slack: Floats  # per limit
    upset: Floats  # the relative change of flow in a move's pipe; large changes add up badly
    sites: SiteMoves | None = None  # their price does not add up, so `cost` leaves it out

    @classmethod
    def none(cls) -> "Moves":
        numbers, values = np.zeros(0, dtype=np.int64), np.zeros(0)
        return cls(numbers, numbers, values, np.zeros((0, 0)), values, values)

    def only(self, kept: Bools) -> "Moves":
        """Return the `kept` moves, with only the limits that they could break."""
        effect = self.effect[:, kept]
        rows = self.slack + np.minimum(effect, 0).sum(axis=1) < 0
        changes = self.decision[kept], self.option[kept], self.cost[kept]
        return Moves(*changes, effect[rows], self.slack[rows], self.upset[kept], self.sites)

    def within(self, trust: float) -> "Moves":
        """Return the moves with one more limit, on how much the chosen ones upset the flows."""
        weight = np.minimum(self.upset + 0.01, 0.7 * trust) / trust
        return replace(self, effect=np.vstack((self.effect, -weight)), slack=np.r_[self.slack, 1.0])

    def made(self, options: Ints, chosen: Ints) -> Ints:
        changed = options.copy()
        changed[self.decision[chosen]] = self.option[chosen]
        return changed


def predict(observer: Observer, seen: Observation, offered: Bools, effort: Effort) -> Moves:
    """Return the useful moves from a solved design, of those `offered` per decision and option."""
    sizing, options = observer.sizing, seen.blend.larger
    offered = offered.copy()
    offered[sizing.every, options] = False
    if not offered.any():
        return Moves.none()
    predictor = _Predictor(observer, seen, *np.nonzero(offered))
    blocks = list(predictor.rows(effort))
    if seen.weakest and observer.aim > -np.inf:
        blocks.append(predictor.resilience_row(observer.aim - seen.weakest.index, effort))
    slack = np.concatenate([block_slack for block_slack, _ in blocks])
    effect = np.vstack([block_effect for _, block_effect in blocks])
    effect = np.clip(np.nan_to_num(effect, nan=-_FAR), -_FAR, _FAR)
    cost = sizing.pipes.cost
    decision, option = predictor.decision, predictor.option
    cost = cost[decision, option] - cost[decision, options[decision]]
    upset = np.maximum.reduceat(predictor.upset, predictor.first)
    pipes, base_flows = sizing.pipes, observer.base_flows
    if base_flows and (slow := observer.problem.costs.get(SlowPipes)):
        cost = cost + predictor.surcharges(slow, base_flows)
    if observer.energy:
        added = observer.energy.by_option()
        cost = cost + added[decision, option] - added[decision, options[decision]]
    sites = SiteMoves(sizing.sites, options, pipes.is_work) if sizing.sites else None
    moves = _pruned(Moves(decision, option, cost, effect, slack, upset, sites))
    for rule in observer.rules:
        slack, effect = rule.rows(options).for_moves(moves.decision, moves.option)
        slack, effect = np.r_[moves.slack, slack], np.vstack((moves.effect, effect))
        moves = replace(moves, slack=slack, effect=effect)
    return moves


def _pruned(moves: Moves) -> Moves:
    effect, slack = moves.effect, moves.slack
    # A move is of no use if it breaks a limit by more than all the other moves could fix.
    fixable = np.maximum(effect, 0).sum(axis=1) + np.maximum(slack, 0)
    moves = moves.only((effect + fixable[:, None] >= 0).all(axis=0))
    if len(moves.slack) <= _MOST_ROWS or not len(moves.cost):
        return moves
    after = moves.slack[:, None] + moves.effect
    margin = moves.slack / (1e-3 + np.sqrt((np.clip(moves.effect, -1, 0) ** 2).sum(axis=1)))
    rows = np.union1d(np.argsort(margin)[:_MOST_ROWS], after.argmin(axis=0)[after.min(axis=0) < 0])
    return replace(moves, effect=moves.effect[rows], slack=moves.slack[rows])


class _Predictor:
    def __init__(self, observer: Observer, seen: Observation, decision: Ints, option: Ints) -> None:
        self.observer, self.seen, self.sizing = observer, seen, observer.sizing
        self.decision, self.option = decision, option
        pipes = self.sizing.pipes
        # There is one entry for each pipe of each move, as a decision may size a group of pipes.
        sizes = np.bincount(pipes.owner)[decision]
        self.first = np.cumsum(sizes) - sizes
        self.move = np.repeat(np.arange(len(decision)), sizes)
        self.pipe = (
            pipes.first_pipe[decision][self.move] + np.arange(sizes.sum()) - self.first[self.move]
        )
        self.link = pipes.links[self.pipe]
        self.new = option[self.move]
        self.single = sizes == 1
        self.singles, self.column = np.unique(
            self.link[self.first[self.single]], return_inverse=True
        )
        # The share of a flow injected in a pipe that stays in it: `s` in docs/auto.md.
        self.stays = np.zeros(len(self.pipe))
        self.upset = np.zeros(len(self.pipe))

    def rows(self, effort: Effort) -> list[tuple[Floats, Floats]]:
        """Return blocks of rows that the moves could break: their slack, and each move's effect."""
        seen, blocks, links = self.seen, [], len(self.sizing.network.kind)
        drifts: dict[int, TankDrift] = {}
        for snapshot in seen.snapshots:
            effort.check()
            linear = Linearisation(self.sizing, seen.blend, snapshot)
            heads, injected = self._heads(linear)
            for case in {snapshot.case, *seen.cases[:2]} & seen.trajectories.keys() - drifts.keys():
                drifts[case] = self._drift(seen.trajectories[case])
                slack, effect = drifts[case].rows()
                blocks.append((slack, self._per_move(effect)))
                effort.linearised(links + len(self.pipe), len(seen.trajectories[case].periods))
            if snapshot.case in drifts:
                heads += linear.tank_heads() @ self._per_move(
                    drifts[snapshot.case].at(snapshot.step)
                )
            slack, effect = self._limits(snapshot, linear, heads, injected)
            at_risk = slack + np.minimum(effect, 0).sum(axis=1) < 0
            blocks.append((slack[at_risk], effect[at_risk]))
            effort.linearised(links)
            effort.computed(heads.size, passes=3)
        return blocks

    def _drift(self, trajectory: Trajectory) -> TankDrift:
        periods = Linearisation(self.sizing, self.seen.blend, trajectory.middles)
        return TankDrift(periods, trajectory, self.link, self._injected(periods))

    def resilience_row(self, lacking: float, effort: Effort) -> tuple[Floats, Floats]:
        """Return the row of the resilience index, scaled so that its effects are like a head's."""
        model = self.observer.resilience_model(self.seen)
        heads, injected = self._heads(model.linear)
        gain = model.lever()[self.link] * injected + model.through_uniformity()[self.pipe, self.new]
        effect = self._per_move(gain[None])
        scale = _TYPICAL_EFFECT / max(float(np.median(np.abs(effect))), 1e-9)
        effort.linearised(len(model.snapshot.flows))
        effort.computed(heads.size, passes=5)
        return np.array([-lacking * scale]), effect * scale

    def surcharges(self, slow: SlowPipes, base: BaseFlows) -> Floats:
        """Return what each move adds to the surcharge on slow pipes."""
        pipes, options = self.sizing.pipes, self.seen.blend.larger
        linear = Linearisation(self.sizing, self.seen.blend, base.busiest)
        heads, injected = self._heads(linear)
        change = -linear.conductance[pipes.links, None] * linear.across(heads, pipes.links)
        flow = base.busiest.flows[pipes.links]
        change[self.pipe, self.move] += injected
        peak = np.abs(flow[:, None] + change) + (base.peak - np.abs(flow))[:, None]
        least, moved = pipes.pick(slow.least_flow, options), (self.pipe, self.move)
        charged = slow.fees(self.sizing.rows[:, None], peak, least[:, None])
        charged[moved] = slow.fees(self.pipe, peak[moved], slow.least_flow[self.pipe, self.new])
        return np.asarray(charged.sum(axis=0) - slow.total(options, base.peak))

    def _per_move(self, per_entry: Floats) -> Floats:
        return np.add.reduceat(per_entry, self.first, axis=1)

    def _heads(self, linear: Linearisation) -> tuple[Floats, Floats]:
        """Return the change of head per node and move, and the flow that each entry injects."""
        network, single = self.sizing.network, self.single
        heads = np.empty((len(network.node_ids), len(single)))
        if single.any():
            links, columns = self.singles, np.arange(len(self.singles))
            unit = linear.heads(links, columns, 1.0)
            across = unit[network.end[links], columns] - unit[network.start[links], columns]
            stays = np.where(self.sizing.branch[links], 0, 1 - linear.conductance[links] * across)
            self.stays[self.first[single]] = stays[self.column]
        injected = self._injected(linear)[0]
        if single.all():
            return unit[:, self.column] * injected, injected
        if single.any():
            heads[:, single] = unit[:, self.column] * injected[self.first[single]]
        shared = ~single[self.move]
        columns = np.unique(self.move[shared], return_inverse=True)[1]
        heads[:, ~single] = linear.heads(self.link[shared], columns, injected[shared])
        return heads, injected

    def _injected(self, linear: Linearisation) -> Floats:
        """Return the injection that stands for each entry, with a row for each snapshot."""
        count = len(linear.snapshots)
        snapshot, entry = np.divmod(np.arange(count * len(self.pipe)), len(self.pipe))
        injection = linear.injected(
            self.pipe[entry], self.new[entry, None], self.stays[entry], snapshot
        )
        flow, new = np.atleast_2d(linear.flow)[:, self.link], injection.new_flow.reshape(count, -1)
        scale = np.abs(flow) + np.abs(new) + 0.1 * np.abs(flow).mean(axis=1, keepdims=True) + 1e-9
        np.maximum(self.upset, 2 * (np.abs(new - flow) / scale).max(axis=0), out=self.upset)
        return injection.flow.reshape(count, -1)

    def _limits(
        self, snapshot: Snapshot, linear: Linearisation, heads: Floats, injected: Floats
    ) -> tuple[Floats, Floats]:
        """Return the slack of the rows that may matter in a snapshot, and each move's effect."""
        rows, slack = self.observer.rows, snapshot.slack.copy()
        included = np.zeros(rows.width, dtype=bool)
        for block, direction in ((rows.low, 1), (rows.high, -1)):
            if block.stop > block.start:
                included[block] = self._undominated(snapshot, slack[block], direction)
        for block, near, most in ((rows.fast, 0.7, 1), (rows.slow, 2, 10)):  # shares of the limit
            if block.stop > block.start:
                included[block] = slack[block] < near * METRES
                included[block][self.link] |= (
                    np.isfinite(slack[block][self.link]) | linear.absent[self.link]
                )
                slack[block] = np.minimum(slack[block], most * METRES)
        model, slack = RowModel(rows, linear, np.flatnonzero(included)), slack[included]
        effect = model.effect_of(heads)
        if rows.has_flows:
            on_links = np.flatnonzero(model.link >= 0)
            row, entry = np.nonzero(model.link[on_links, None] == self.link)
            row, link, move = on_links[row], self.link[entry], self.move[entry]
            network = self.sizing.network
            difference = heads[network.start[link], move] - heads[network.end[link], move]
            flow = snapshot.flows[link] + linear.conductance[link] * difference + injected[entry]
            after = model.slack_with(row, self.new[entry, None], flow[:, None])[:, 0]
            effect[row, move] = after - slack[row]
        return slack, effect

    def _undominated(self, snapshot: Snapshot, slack: Floats, direction: int) -> Bools:
        """Return the junctions whose limit on head does not follow from that of another junction.

        Head falls along the flow, so a junction is safe if one downstream needs a higher head.
        """
        network = self.sizing.network
        count = network.junctions
        inner = (network.kind <= Kind.PIPE) & (network.start < count) & (network.end < count)
        inner &= np.abs(snapshot.flows) > 1e-7
        forward = snapshot.flows[inner] * direction > 0
        above = np.where(forward, network.start[inner], network.end[inner])
        below = np.where(forward, network.end[inner], network.start[inner])
        needed = direction * snapshot.heads[:count] - slack
        further = np.full(count, -np.inf)
        for _ in range(6):
            np.maximum.at(further, above, np.maximum(needed, further)[below])
        return np.asarray((further < needed) & np.isfinite(slack))
