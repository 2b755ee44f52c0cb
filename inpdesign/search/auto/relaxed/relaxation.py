"""The cheapest design if a pipe may lie between two sizes: successive linear programs.

For each binding snapshot the program has a head change at every junction and a flow change in
every link. It is exact while flows stay as they are, so the trust region is on flow.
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

_MOST_LOSS = 300.0  # metres in one pipe: more would only spoil the program's scaling


@dataclass(frozen=True)
class Step:
    blend: Blend
    merit: float  # its cost, with what the program could not mend charged for


class Relaxation:
    def __init__(self, observer: Observer) -> None:
        self.observer = observer
        self.sizing = sizing = observer.sizing
        self.network, self.pipes = sizing.network, sizing.pipes
        # A column for each step down a decision's hull; the program takes them in order by itself.
        self.chain, steps = sizing.hull
        self.real = np.arange(self.chain.shape[1] - 1) < steps[:, None]
        self.along = np.take_along_axis(sizing.resistance, self.chain, axis=1)
        self.looped = np.flatnonzero(~sizing.branch)
        ends = np.r_[self.network.start[self.looped], self.network.end[self.looped]]
        self.meeting = np.unique(ends[ends < self.network.junctions])
        self._bases: dict[tuple[int, int], highspy.HighsBasis] = {}

    def forget(self) -> None:
        """A task's result must not depend on the tasks that the same worker had before."""
        self._bases.clear()

    def step(self, seen: Observation, radius: float, effort: Effort, split: bool) -> Step:
        """One program. `radius` bounds each link's flow change, as a share of its flow."""
        builder = _Builder(self, seen, split)
        builder.build(radius)
        program = builder.program
        shape = program.height, program.width
        solver = solve_linear(program, effort, self._bases.get(shape))
        if (basis := solver.getBasis()).valid:
            self._bases[shape] = basis
        solution = np.array(solver.getSolution().col_value)
        taken = np.where(self.real, solution[builder.steps] / builder.scale, 0)
        blend = self.sizing.blend_at(self.along[:, 0] + (taken * np.diff(self.along)).sum(axis=1))
        unmended = solution[builder.excuse[0]] * builder.price
        energy = self.observer.energy.of(blend) if self.observer.energy else 0.0
        return Step(blend, self.sizing.cost(blend) + energy + unmended)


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
        self.present = [sizing.blended_loss(seen.blend, flow) for flow in flows]
        greatest = np.zeros(relaxation.chain.shape)
        np.maximum.at(greatest, owner, np.max(self.losses, axis=0))
        allowed = np.full(len(greatest), _MOST_LOSS)
        np.maximum.at(allowed, owner, 1.01 * np.max(self.present, axis=0))
        added = np.maximum(np.diff(greatest), 1e-12)
        upper = np.clip((allowed[:, None] - greatest[:, :-1]) / added, 0, 1)
        if split:
            upper *= self._may_be_a_segment()
        self.scale = np.maximum(added, 1.0)  # so that no entry exceeds 1
        # Resistance above the largest option's, as a share of each decision's present one.
        resistance = sizing.resistance_of(seen.blend)
        self.growth = np.diff(relaxation.along) / resistance[:, None] / self.scale * (upper > 0)
        self.grown = 1 - relaxation.along[:, 0] / resistance

        cost = sizing.cost(seen.blend) + sizing.typical_step
        unit = max(cost / len(greatest), sizing.typical_step)
        real, prices = relaxation.real, -sizing.saving / self.scale
        if energy := self.observer.energy:
            cost += energy.value
            prices = prices + np.maximum(energy.slopes, 0)[:, None] * self.growth
        self.steps = np.full(real.shape, -1)
        self.steps[real] = self.program.columns(
            np.zeros(real.sum()),
            (upper * self.scale)[real],
            prices[real] / unit,
        )
        # One dear column excuses every present breach in proportion, so the program has a solution.
        self.price = 10 * cost
        self.breach = max(seen.breach, 1e-9)
        self.excuse = self.program.columns(np.zeros(1), np.full(1, np.inf), self.price / unit)

    def _may_be_a_segment(self) -> Floats:
        """However short it is, the smaller part of a split pipe must keep the flow limits."""
        links, owner = self.pipes.links, self.pipes.owner
        fits = np.ones(self.relaxation.real.shape)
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
            rows = self._by_resistance(effect, -slack, np.full(len(slack), np.inf))
            self.program.put(rows, self.excuse, np.maximum(-slack, 0) / self.breach)
        for number, snapshot in enumerate(self.snapshots):
            self._block(number, snapshot, radius, drifts.get(snapshot.case))

    def _by_resistance(self, effect: Floats, lower: Floats, upper: Floats) -> Ints:
        """Rows that sum `effect` times each designed pipe's relative rise in resistance."""
        per_decision = np.add.reduceat(effect, self.pipes.first_pipe, axis=1)
        offset = per_decision @ self.grown
        rows = self.program.rows(lower + offset, upper + offset)
        self.program.put(rows[:, None, None], self.steps, per_decision[..., None] * self.growth)
        return rows

    def _block(
        self, number: int, snapshot: Snapshot, radius: float, drift: TankDrift | None
    ) -> None:
        network, program, observer = self.network, self.program, self.observer
        links, owner, count = self.pipes.links, self.pipes.owner, network.junctions
        linear = Linearisation(self.sizing, self.seen.blend, snapshot)
        flow, sign = np.abs(snapshot.flows), np.where(snapshot.flows < 0, -1.0, 1.0)

        low = snapshot.slack[observer.rows.low]
        high = (
            snapshot.slack[observer.rows.high]
            if observer.rows.high.stop > count
            else np.full(count, np.inf)
        )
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
            program.put(
                self._by_resistance(drift.at(snapshot.step), zeros, zeros), heads[tanks], -1.0
            )

        looped = self.relaxation.looped
        unit = float(flow.mean()) + TRICKLE
        reach = radius * (flow + 0.2 * unit) * ~(linear.closed | linear.holds_flow)
        back = np.where(network.one_way, np.minimum(reach, flow), reach)
        flows = np.full(len(flow), -1)
        flows[looped] = program.columns(-back[looped] / unit, reach[looped] / unit)

        # Each link: dH(start) - dH(end) = its change in loss at the present flow + slope * dq.
        loss = self.losses[number]
        offset = np.zeros(len(flow))
        offset[links] = sign[links] * (loss[:, 0] - self.present[number])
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

        meeting = self.relaxation.meeting
        balance = np.full(len(network.node_ids), -1)
        balance[meeting] = program.rows(np.zeros(len(meeting)), np.zeros(len(meeting)))
        program.put(balance[network.start], flows, 1.0)
        program.put(balance[network.end], flows, -1.0)
        program.put(balance[:count], heads[:count], linear.emission / unit)
        program.put(balance[:count], self.excuse, linear.emission / unit * excused[:count])
        if observer.rows.has_flows:
            self._flow_limits(linear, flows, sign * unit)

    def _flow_limits(self, linear: Linearisation, flows: Ints, signed_unit: Floats) -> None:
        """Add the rows on flows. A pipe's limit grows as its resistance falls."""
        limit_rows, program, snapshot = self.observer.rows, self.program, linear.snapshots[0]
        items = np.flatnonzero(np.isfinite(snapshot.slack))
        model = RowModel(limit_rows, linear, items := items[items >= limit_rows.high.stop])
        links, slack, decision = (
            model.link,
            snapshot.slack[items],
            self.sizing.decision_of[model.link],
        )
        gain = model.direction * METRES / np.clip(model.limit, 1e-9, 1e9)
        by_size = gain * np.abs(snapshot.flows[links]) / FLOW_POWER * (decision >= 0)
        fixed = limit_rows.bounds[snapshot.case].least_of_any_size[links]
        by_size *= (model.direction < 0) | (model.limit > fixed)
        rows = program.rows(by_size * self.grown[decision] - slack, np.full(len(links), np.inf))
        program.put(rows, flows[links], gain * signed_unit[links])
        program.put(rows[:, None], self.steps[decision], by_size[:, None] * self.growth[decision])
        program.put(rows, self.excuse, np.maximum(-slack, 0) / self.breach)
