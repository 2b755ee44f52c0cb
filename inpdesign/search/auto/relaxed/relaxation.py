"""The linear program that finds the cheapest blend near a solved one: one step of a descent.

For each binding snapshot the program has a head change at every junction and a flow change in
every link on a loop. It is exact while flows stay as they are, so the trust region is on flow.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.limits.limit import METRES
from inpdesign.search.auto.linear.highs import Program, solve_linear
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.linear.observer import Observation, Observer
from inpdesign.search.auto.linear.row_model import RowModel
from inpdesign.search.auto.linear.sizing import FLOW_POWER, TRICKLE, Blend
from inpdesign.search.auto.linear.snapshot import Snapshot
from inpdesign.search.auto.linear.tank_drift import TankDrift
from inpdesign.search.effort import Effort

_MOST_LOSS = 300.0  # metres in one pipe: more would only harm the program's scaling


@dataclass(frozen=True)
class Step:
    blend: Blend
    merit: float  # the blend's cost, plus a penalty for the breach that the program could not fix


class Relaxation:
    def __init__(self, observer: Observer) -> None:
        self.observer = observer
        self.sizing = sizing = observer.sizing
        self.network, self.pipes = sizing.network, sizing.pipes
        # Each step down a hull is a column. A hull is convex, so its steps are taken in order.
        self.chain, steps = sizing.hull
        self.is_step = np.arange(self.chain.shape[1] - 1) < steps[:, None]
        self.on_hull = np.take_along_axis(sizing.resistance, self.chain, axis=1)
        self.looped = np.flatnonzero(~sizing.branch)
        ends = np.r_[self.network.start[self.looped], self.network.end[self.looped]]
        self.loop_junctions = np.unique(ends[ends < self.network.junctions])
        self._bases: dict[tuple[int, int], highspy.HighsBasis] = {}

    def forget(self) -> None:
        """Clear the state, so that a task's result does not depend on a worker's earlier tasks."""
        self._bases.clear()

    def step(self, seen: Observation, radius: float, effort: Effort, split: bool) -> Step:
        """Solve one program. `radius` bounds each link's flow change, as a share of its flow."""
        builder = _Builder(self, seen, split)
        builder.build(radius)
        program = builder.program
        shape = program.height, program.width
        solver = solve_linear(program, effort, self._bases.get(shape))
        if (basis := solver.getBasis()).valid:
            self._bases[shape] = basis
        solution = np.array(solver.getSolution().col_value)
        taken = np.where(self.is_step, solution[builder.steps] / builder.scale, 0)
        added = (taken * np.diff(self.on_hull)).sum(axis=1)
        blend = self.sizing.blend_at(self.on_hull[:, 0] + added)
        penalty = solution[builder.excuse[0]] * builder.price
        energy = self.observer.energy.of(blend) if self.observer.energy else 0.0
        return Step(blend, self.sizing.cost(blend) + energy + penalty)


class _Builder:
    def __init__(self, relaxation: Relaxation, seen: Observation, split: bool) -> None:
        self.relaxation, self.seen = relaxation, seen
        self.observer, self.sizing = relaxation.observer, relaxation.sizing
        self.network, self.pipes = relaxation.network, relaxation.pipes
        sizing, owner, links = self.sizing, self.pipes.owner, self.pipes.links
        self.snapshots = sorted(seen.snapshots, key=lambda s: (s.case, s.step))
        self.program = Program()

        chain = relaxation.chain[owner]
        flows = [np.abs(snapshot.flows[links]) for snapshot in self.snapshots]
        self.losses = [sizing.loss(sizing.rows[:, None], chain, q[:, None]) for q in flows]
        self.present_losses = [sizing.blended_loss(seen.blend, flow) for flow in flows]
        greatest = np.zeros(relaxation.chain.shape)
        np.maximum.at(greatest, owner, np.max(self.losses, axis=0))
        allowed = np.full(len(greatest), _MOST_LOSS)
        np.maximum.at(allowed, owner, 1.01 * np.max(self.present_losses, axis=0))
        added = np.maximum(np.diff(greatest), 1e-12)
        upper = np.clip((allowed[:, None] - greatest[:, :-1]) / added, 0, 1)
        if split:
            upper *= self._may_be_a_segment()
        self.scale = np.maximum(added, 1.0)  # so that no entry exceeds 1
        # Resistance above the largest option's, as a share of each decision's present one.
        resistance = sizing.resistance_of(seen.blend)
        self.growth = np.diff(relaxation.on_hull) / resistance[:, None] / self.scale * (upper > 0)
        self.grown = 1 - relaxation.on_hull[:, 0] / resistance

        cost = sizing.cost(seen.blend) + sizing.typical_step
        unit = max(cost / len(greatest), sizing.typical_step)
        is_step, prices = relaxation.is_step, -sizing.saving / self.scale
        if energy := self.observer.energy:
            cost += energy.value
            prices = prices + np.maximum(energy.slopes, 0)[:, None] * self.growth
        self.steps = np.full(is_step.shape, -1)
        self.steps[is_step] = self.program.columns(
            np.zeros(is_step.sum()), (upper * self.scale)[is_step], prices[is_step] / unit
        )
        # One expensive column excuses all present breaches in proportion, so a solution exists.
        self.price = 10 * cost
        self.breach = max(seen.breach, 1e-9)
        self.excuse = self.program.columns(np.zeros(1), np.full(1, np.inf), self.price / unit)

    def _may_be_a_segment(self) -> Floats:
        """Return 1 for each step to a size that keeps the flow limits, as any segment must."""
        links, owner = self.pipes.links, self.pipes.owner
        fits = np.ones(self.relaxation.is_step.shape)
        for snapshot in self.snapshots if self.observer.rows.has_flows else ():
            most = self.observer.rows.bounds[snapshot.case][1]
            room = most[links[:, None], self.relaxation.chain[owner, 1:]]
            np.minimum.at(fits, owner, room * 1.001 >= np.abs(snapshot.flows[links, None]))
        return fits

    def build(self, radius: float) -> None:
        drifts = {}
        binding = {snapshot.case for snapshot in self.snapshots} | set(self.seen.cases[:2])
        for case in sorted(binding & self.seen.trajectories.keys()):
            trajectory = self.seen.trajectories[case]
            periods = Linearisation(self.sizing, self.seen.blend, trajectory.middles)
            drifts[case] = TankDrift(periods, trajectory, self.pipes.links, periods.doubling())
            slack, effect = drifts[case].rows()
            rows = self._add_resistance_rows(effect, -slack, np.full(len(slack), np.inf))
            self.program.put(rows, self.excuse, np.maximum(-slack, 0) / self.breach)
        for number, snapshot in enumerate(self.snapshots):
            self._add_snapshot(number, snapshot, radius, drifts.get(snapshot.case))

    def _add_resistance_rows(self, effect: Floats, lower: Floats, upper: Floats) -> Ints:
        """Add and return rows that sum `effect` times each pipe's relative rise in resistance."""
        per_decision = np.add.reduceat(effect, self.pipes.first_pipe, axis=1)
        offset = per_decision @ self.grown
        rows = self.program.rows(lower + offset, upper + offset)
        self.program.put(rows[:, None, None], self.steps, per_decision[..., None] * self.growth)
        return rows

    def _add_snapshot(
        self, number: int, snapshot: Snapshot, radius: float, drift: TankDrift | None
    ) -> None:
        network, program, observer = self.network, self.program, self.observer
        links, owner, count = self.pipes.links, self.pipes.owner, network.junctions
        linear = Linearisation(self.sizing, self.seen.blend, snapshot)
        flow, sign = np.abs(snapshot.flows), np.where(snapshot.flows < 0, -1.0, 1.0)

        low = snapshot.slack[observer.rows.low]
        has_maxima = observer.rows.high.stop > count
        high = snapshot.slack[observer.rows.high] if has_maxima else np.full(count, np.inf)
        excused = np.zeros(len(network.node_ids))  # dH = its column + excused * the excuse
        excused[:count] = (np.minimum(low, 0) - np.minimum(high, 0)) / self.breach
        lower, upper = -low, high.copy()
        for link, setting in network.outlet_heads.items():
            node = network.end[link]
            if not linear.closed[link] and setting > snapshot.heads[node] - 1e-3:
                upper[node] = min(upper[node], max(setting - snapshot.heads[node], -low[node], 0))
        held = np.r_[network.end[linear.holds_outlet], network.start[linear.holds_inlet]]
        lower[held] = upper[held] = excused[held] = 0
        heads = np.full(len(network.node_ids), -1)
        heads[:count] = program.columns(np.minimum(lower, upper), upper)
        if drift is not None:
            tanks, zeros = [tank.node for tank in network.tanks], np.zeros(len(network.tanks))
            heads[tanks] = program.columns(zeros - np.inf, zeros + np.inf)
            rows = self._add_resistance_rows(drift.at(snapshot.step), zeros, zeros)
            program.put(rows, heads[tanks], -1.0)

        looped = self.relaxation.looped
        unit = float(flow.mean()) + TRICKLE
        reach = radius * (flow + 0.2 * unit) * ~(linear.closed | linear.holds_flow)
        back = np.where(network.one_way, np.minimum(reach, flow), reach)
        flows = np.full(len(flow), -1)
        flows[looped] = program.columns(-back[looped] / unit, reach[looped] / unit)

        # Each link: dH(start) - dH(end) = its change in loss at the present flow + slope * dq.
        loss = self.losses[number]
        offset = np.zeros(len(flow))
        offset[links] = sign[links] * (loss[:, 0] - self.present_losses[number])
        throttling = linear.throttles
        least = np.where(throttling, -np.maximum(linear.drop, 0), offset)
        energy = program.rows(
            np.where(linear.closed, -np.inf, least),
            np.where(linear.closed | throttling, np.inf, offset),
        )
        program.put(energy, heads[network.start], 1.0)
        program.put(energy, heads[network.end], -1.0)
        program.put(energy, self.excuse, excused[network.start] - excused[network.end])
        program.put(energy, flows, -linear.slope * unit * ~throttling)
        entries = -sign[links, None] * np.diff(loss) / self.scale[owner]
        program.put(energy[links, None], self.steps[owner], entries)

        junctions = self.relaxation.loop_junctions
        balance = np.full(len(network.node_ids), -1)
        balance[junctions] = program.rows(np.zeros(len(junctions)), np.zeros(len(junctions)))
        program.put(balance[network.start], flows, 1.0)
        program.put(balance[network.end], flows, -1.0)
        program.put(balance[:count], heads[:count], linear.emission / unit)
        program.put(balance[:count], self.excuse, linear.emission / unit * excused[:count])
        if observer.rows.has_flows:
            self._add_flow_limits(linear, flows, sign * unit)

    def _add_flow_limits(self, linear: Linearisation, flows: Ints, signed_unit: Floats) -> None:
        """Add the rows on flows. A pipe's limit grows as its resistance falls."""
        limit_rows, program, snapshot = self.observer.rows, self.program, linear.snapshots[0]
        items = np.flatnonzero(np.isfinite(snapshot.slack))
        items = items[items >= limit_rows.high.stop]
        model, slack = RowModel(limit_rows, linear, items), snapshot.slack[items]
        links, decision = model.link, self.sizing.decision_of[model.link]
        gain = model.direction * METRES / np.clip(model.limit, 1e-9, 1e9)
        by_size = gain * np.abs(snapshot.flows[links]) / FLOW_POWER * (decision >= 0)
        fixed = limit_rows.bounds[snapshot.case].least_of_any_size[links]
        by_size *= (model.direction < 0) | (model.limit > fixed)
        rows = program.rows(by_size * self.grown[decision] - slack, np.full(len(links), np.inf))
        program.put(rows, flows[links], gain * signed_unit[links])
        program.put(rows[:, None], self.steps[decision], by_size[:, None] * self.growth[decision])
        program.put(rows, self.excuse, np.maximum(-slack, 0) / self.breach)
