"""Solves a design in EPANET and picks the few times and cases at which its limits bind."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.network import Kind
from inpdesign.engine.run import ACTIVE, Detail, Run
from inpdesign.evaluation.energy import EnergyMeter
from inpdesign.evaluation.evaluator import (
    CAREFULLY_ALONE,
    COLUMNS,
    LACK,
    SURCHARGE,
    TOTAL,
    UNSOLVED,
    Evaluator,
)
from inpdesign.evaluation.transfers import inflows, time_shares
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.search.auto.effort import Effort
from inpdesign.search.auto.energy_model import EnergyModel
from inpdesign.search.auto.resilience_model import PipesAtNodes, ResilienceModel
from inpdesign.search.auto.sizing import FLOW_POWER, TRICKLE, Blend, Sizing
from inpdesign.search.auto.snapshot import METRES, Period, Snapshot, Trajectory, snapshot_of

_CANDIDATES = 40  # snapshots held while the cases are solved
_LONG_RUN = 100_000  # steps times links: about a tenth of a second
_REPLAYED = 12  # steps of each kind that stand for a long run in a sketch
_PERIODS = 24  # that a run is cut into, besides its events


@dataclass(frozen=True)
class Observation:
    blend: Blend
    breach: float  # exact for a design of whole options
    snapshots: list[Snapshot]  # the tightest first
    trajectories: dict[int, Trajectory]  # by case
    cases: list[int]  # those solved, the tightest first
    surcharge: float = 0.0
    weakest: "Weakest | None" = None  # for a design of whole options, if its index is measured


@dataclass(frozen=True)
class Weakest:
    """Where the resilience index is lowest."""

    index: float
    snapshot: Snapshot
    power: Floats
    holds: bool  # the design keeps the problem's own limits, whatever the observer aims at


@dataclass(frozen=True)
class OwnFlows:
    """What taper and the preferred velocity go by, from the model's own loading."""

    feeders: Ints  # per designed pipe
    peak: Floats
    busiest: Snapshot


def has_long_runs(problem: Problem) -> bool:
    """Long enough that solving a few of their steps saves much."""
    steps = max(case.baseline.steps for case in problem.cases)
    return steps > 6 * _REPLAYED and steps * len(problem.network.kind) > _LONG_RUN


class Observer:
    def __init__(self, evaluator: Evaluator, sizing: Sizing) -> None:
        self.evaluator, self.sizing = evaluator, sizing
        self.problem = problem = evaluator.problem
        limits = [case.limits for case in problem.cases]
        network = problem.network
        junctions, links = network.junctions, len(network.kind)
        # A fitted curve ends at zero head, which a pump seldom reaches: verifying will do for it.
        self._pumps = [own for own in network.pumps if len(own.flows) and not own.exponent]
        valves = any(case.baseline.valves or case.baseline.duties for case in problem.cases)
        capped = any(min(own.max_velocity, own.max_gradient) < np.inf for own in limits)
        widths = (
            junctions,
            junctions * any(np.isfinite(own.max_pressure).any() for own in limits),
            links * (capped or bool(self._pumps)),
            links * (any(own.min_velocity > 0 for own in limits) or valves),
        )
        ends = np.cumsum((0, *widths)).tolist()
        self.low, self.high, self.fast, self.slow = map(slice, ends, ends[1:])
        self.width: int = ends[-1]
        self.long_runs = has_long_runs(problem)
        self._binding_steps: dict[int, Run] = {}  # by case, from its last whole run
        self.own_flows: OwnFlows | None = None  # as last solved, if a rule needs them
        self.energy: EnergyModel | None = None  # likewise
        self.aim = problem.min_resilience  # a search along a curve sets its own

    def forget(self) -> None:
        """A task's result must not depend on the tasks that the same worker had before."""
        self._binding_steps.clear()
        self.own_flows = self.energy = None

    @cached_property
    def pipes_at_nodes(self) -> PipesAtNodes:
        return PipesAtNodes(self.sizing)

    @cached_property
    def _energy_meter(self) -> EnergyMeter:
        return EnergyMeter(self.problem, self.problem.network)

    def resilience_model(self, seen: Observation) -> ResilienceModel:
        assert seen.weakest
        at = seen.blend, seen.weakest.snapshot, seen.weakest.power
        return ResilienceModel(self.sizing, self.pipes_at_nodes, *at)

    def note_flows(self, case: int, blend: Blend, run: Run, replayed: bool = False) -> None:
        """Of a merged run."""
        if case or not (self.evaluator.has_flow_rules(case) and len(run.times)):
            return
        if self.problem.energy and not (replayed or run.failure):
            self.energy = EnergyModel(self.sizing, self._energy_meter, blend, run)
        taper, size = self.problem.taper, np.abs(run.flows[:, self.problem.decisions.links])
        feeders = np.full(size.shape[1], -1)
        if taper:
            feeders = taper.feeders_in_run(run.flows, CAREFULLY_ALONE)
        busiest = snapshot_of(case, run, int(size.sum(axis=1).argmax()), np.empty(0))
        self.own_flows = OwnFlows(feeders, size.max(axis=0), busiest)

    def tapered(self, options: Ints) -> Ints:
        """The nearest design that tapers, if the water flows as it last did."""
        taper, own = self.problem.taper, self.own_flows
        return taper.tapered(Design(options), own.feeders).options if taper and own else options

    def _run(self, setting: Floats, case: int, replayed: bool) -> Run:
        trials, problem = self.evaluator.trials, self.problem
        project, link_fields = trials.loaded(case)
        link_fields.apply(setting)
        if not replayed:
            return project.run(Detail.STATUS)
        switched = problem.controlled & (problem.network.kind != Kind.CHECK_VALVE)
        return project.replay(self._binding_steps[case], trials.simulator.links[switched])

    def flow_limits(self, case: int, blend: Blend) -> tuple[Floats, Floats]:
        """The least and the most flow that each link may carry."""
        decisions, limits = self.problem.decisions, self.problem.cases[case].limits
        links, owner = decisions.links, decisions.owner
        found = []
        for table, free in zip(self.flow_tables(case), (0.0, np.inf), strict=True):
            limit = table[:, 0].copy() if limits.all_pipes else np.full(len(table), free)
            larger, smaller = table[links, blend.larger[owner]], table[links, blend.smaller[owner]]
            between = (blend.share[owner] > 0) & (smaller != free) & (larger != free)
            share, power = blend.share[owner][between], -FLOW_POWER
            larger[between] = (
                (1 - share) * larger[between] ** power + share * smaller[between] ** power
            ) ** (1 / power)
            limit[links] = larger
            found.append(limit)
        least, most = found
        baseline, settings = self.problem.cases[case].baseline, self.problem.network.valve_flows
        for pump in (own for own in self._pumps if own.link in baseline.pumps):
            most[pump.link] = pump.max_flow * pump.top_speed
        for valve in baseline.valves:
            least[valve] = max(settings[valve], TRICKLE)
        return np.maximum(least, self.duty_flows(case)), most

    def duty_flows(self, case: int) -> Floats:
        """Per link: the duty of the reservoir that it joins, or 0. No size changes this limit."""
        network = self.problem.network
        flows = np.zeros(len(network.kind))
        for duty in self.problem.cases[case].baseline.duties:
            flows[(network.start == duty.node) | (network.end == duty.node)] = duty.least
        return flows

    def flow_tables(self, case: int) -> tuple[Floats, Floats]:
        limits, margin = (
            self.problem.cases[case].limits,
            self.evaluator.trials.limit_check(case).flow_margin,
        )
        least, most = self.sizing.flow_range(
            limits.min_velocity * (1 + margin),
            limits.max_velocity * (1 - margin),
            limits.max_gradient * (1 - margin),
        )
        if self.problem.cases[case].baseline.duties:
            least = np.maximum(least, self.duty_flows(case)[:, None])
        return least, most

    def whole(
        self, options: Ints, effort: Effort, most: int, cases: list[int] | None
    ) -> Observation:
        design = Design(options[None])
        setting = self.evaluator.trials.settings(design)[0]
        return self._observe(Blend.of(options), setting, design, effort, most, cases)

    def blended(
        self,
        blend: Blend,
        flow: Floats | None,
        effort: Effort,
        most: int,
        cases: list[int] | None,
        binding_steps: bool = False,
    ) -> Observation:
        """With `binding_steps`, a long run is solved only where it was tightest the last time."""
        setting = self.evaluator.trials.free_settings(self.sizing.bores(blend, flow))[0]
        return self._observe(blend, setting, None, effort, most, cases, binding_steps)

    def _observe(
        self,
        blend: Blend,
        setting: Floats,
        design: Design | None,
        effort: Effort,
        most: int,
        cases: list[int] | None,
        binding_steps: bool = False,
    ) -> Observation:
        effort.ask()
        effort.simulations += 1
        trials, breach = self.evaluator.trials, np.zeros((1, COLUMNS))
        worst = np.full(self.width, np.inf)
        candidates: list[Snapshot] = []
        trajectories, tightness, lack, weakest = {}, {}, 0.0, None
        if cases is not None and 0 not in cases and self.evaluator.has_flow_rules(0):
            cases = [0, *cases]
        for case in range(len(self.problem.cases)) if cases is None else cases:
            own_case = self.problem.cases[case]
            # A blend has no duplicates: it stands for a pipe and its twin with one wider pipe.
            options = self.sizing.decisions.cheapest if design is None else blend.larger
            if not self.problem.applies(own_case, options):
                continue
            effort.check()
            replayed = binding_steps and case in self._binding_steps
            raw = run = self._run(setting, case, replayed)
            effort.work += 2e-4 + run.flows.size * (4e-7 + 1e-6 / max(len(run.times), 1))
            # A blend only guides the search, so the steps before a failure will do.
            if run.failure and (design is not None or not len(run.times)):
                return Observation(blend, UNSOLVED, [], {}, [case])
            if design is not None:
                self.evaluator.add_run(trials, design, case, run, breach)
            run, slack = self.merged(raw), self.slack(case, blend, raw)
            self.note_flows(case, blend, run, replayed)
            if breach[0, LACK] > lack:
                lack, step = breach[0, LACK], trials.resilience.peak_step(own_case, raw)
                weakest = snapshot_of(case, run, step, np.empty(0)), run.pump_power[step]
            own = slack.min(axis=0)
            np.minimum(worst, own, out=worst)
            tightness[case] = float(own.min())
            candidates += [
                snapshot_of(case, run, s, slack[s].copy()) for s in _cover(slack, own, most)
            ]
            if self.long_runs and len(run.times) > 2 * _REPLAYED:
                self._binding_steps[case] = raw.at(_telling_steps(run, slack))
            if len(run.times) > 1 and not (run.failure or replayed) and self.problem.network.tanks:
                trajectories[case] = self.trajectory(case, run)
                tightness[case] = min(tightness[case], trajectories[case].storage_slack)
            if len(candidates) > _CANDIDATES + most:
                candidates = _chosen(candidates, worst, _CANDIDATES)
            if len(trajectories) > _CANDIDATES:
                del trajectories[max(trajectories, key=tightness.__getitem__)]
        if not candidates:
            return self._observe(blend, setting, design, effort, most, None)
        snapshots = _chosen(candidates, worst, most)
        if len(candidates) > 1 or self.problem.network.duration:
            snapshots = _answering_for_all(snapshots, worst)
        total = float(breach[0, TOTAL] + METRES * self.evaluator.stranded(blend.larger))
        if design is None:
            storage = [trajectory.storage_slack for trajectory in trajectories.values()]
            total = -min(worst.min(), *storage, 0.0)
        order = sorted(tightness, key=tightness.__getitem__)
        seen = Observation(
            blend, total, snapshots, trajectories, order, float(breach[0, SURCHARGE])
        )
        if weakest is None or self.aim is None:
            return seen
        short = METRES * max(self.aim - 1 + lack, 0)
        return replace(seen, breach=total + short, weakest=Weakest(1 - lack, *weakest, not total))

    def merged(self, run: Run) -> Run:
        """The run by the problem's own links."""
        links, twins = self.evaluator.trials.simulator.links, self.evaluator.trials.simulator.twins
        if run.flows.shape[1] == len(links):
            return run
        status, doubled = run.status[:, links], twins >= 0
        status[:, doubled] |= run.flows[:, twins[doubled]] != 0
        return replace(run, flows=self.evaluator.trials.simulator.merged(run.flows), status=status)

    def slack(self, case: int, blend: Blend, raw: Run) -> Floats:
        """Per step and limit, for a run that is not yet merged."""
        limit_check = self.evaluator.trials.limit_check(case)
        heads = raw.heads[:, : self.problem.network.junctions]
        parts = [heads - limit_check.min_head]
        if self.high.stop > self.high.start:
            parts.append(limit_check.max_head - heads)
        if (idle := limit_check.idle(raw)) is not None:
            parts = [np.where(idle, np.inf, own) for own in parts]
        if self.width == self.high.stop:
            return np.hstack(parts)
        run = self.merged(raw)
        least, most = self.flow_limits(case, blend)
        flow = np.abs(run.flows)
        if self.fast.stop > self.fast.start:
            parts.append(np.where(most < np.inf, METRES * (1 - flow / most), np.inf))
        if self.slow.stop > self.slow.start:
            slack = METRES * (flow / np.maximum(least, 1e-30) - 1)
            parts.append(np.where((least > 0) & (flow > 0), slack, np.inf))
        return self._with_duties(case, run, self._with_warnings(case, run, np.hstack(parts)))

    def _with_duties(self, case: int, run: Run, slack: Floats) -> Floats:
        """A duty is a mean, so its slack stands at just one step and link: where most flows in."""
        network = self.problem.network
        for duty in self.problem.cases[case].baseline.duties:
            links = np.flatnonzero((network.start == duty.node) | (network.end == duty.node))
            entering = run.flows[:, links] * np.where(network.end[links] == duty.node, 1, -1)
            step, at = np.unravel_index(entering.argmax(), entering.shape)
            # The few steps of a replay are in no order, and count alike.
            in_order = bool((np.diff(run.times) > 0).all())
            shares = time_shares(run) if in_order else np.full(len(slack), 1 / len(slack))
            delivered = float(shares @ inflows(network, [duty.node], run.flows)[:, 0])
            slack[:, self.slow.start + links] = np.inf
            slack[step, self.slow.start + links[at]] = METRES * (delivered / duty.least - 1)
        return slack

    def _with_warnings(self, case: int, run: Run, slack: Floats) -> Floats:
        """A flow control valve has the head that it throttles to spare, until it runs short."""
        network, trials = self.problem.network, self.evaluator.trials
        limit_check, columns = trials.limit_check(case), {}
        for link in self.problem.cases[case].baseline.valves:
            columns[trials.simulator.links[link]] = column = self.slow.start + link
            drop = np.maximum(
                run.heads[:, network.start[link]] - run.heads[:, network.end[link]], 0
            )
            slack[:, column] = np.where(run.status[:, link] == ACTIVE, drop, np.inf)
        for pump in self._pumps:
            columns[trials.simulator.links[pump.link]] = column = self.fast.start + pump.link
            np.maximum(slack[:, column], 0, out=slack[:, column])
        for own in run.warnings:
            if own.link in columns and limit_check.forbids(own, run.heads):
                slack[own.step, columns[own.link]] = METRES * limit_check.link_slack(own)
        return slack

    def trajectory(self, case: int, run: Run) -> Trajectory:
        network, limit_check = self.problem.network, self.evaluator.trials.limit_check(case)
        heads = run.heads[:, [tank.node for tank in network.tanks]]
        rise = np.diff(heads, axis=0) / np.maximum(np.diff(run.times), 1)[:, None]
        rise = np.vstack((rise, rise[-1]))
        trigger = np.full(len(heads), -1)
        switched = np.r_[False, (np.diff(run.status == 0, axis=0)).any(axis=1)]
        for number, tank in enumerate(network.tanks):
            marks = [head for node, head in network.trigger_heads if node == tank.node]
            gap = np.abs(heads[:, number, None] - [tank.lowest, tank.highest, *marks]).min(axis=1)
            moving = np.abs(np.r_[0, rise[:-1, number]])
            trigger[switched & (gap <= 2 * moving) & (moving > 1e-9)] = number
        cuts = np.linspace(0, len(heads) - 1, _PERIODS + 1).astype(int)
        cuts = np.union1d(cuts, np.flatnonzero(trigger >= 0)[: 4 * _PERIODS]).tolist()
        periods = [
            Period(
                snapshot_of(case, run, (first + last - 1) // 2, np.empty(0)),
                last,
                float(run.times[last] - run.times[first]),
                int(trigger[last]),
                rise[last - 1],
                rise[last],
            )
            for first, last in pairwise(cuts)
        ]
        slack, end = np.inf, run.steps_within(limit_check.duration) - 1
        if limit_check.tanks:
            spare = limit_check.storage(run.heads[end]) - limit_check.min_storage
            slack = min(METRES * spare / limit_check.working_volume, METRES)
        return Trajectory(periods, limit_check, heads, end, slack)


def _cover(slack: Floats, worst: Floats, most: int) -> list[int]:
    """Rows of `slack` among which the tightest limits each come near their worst."""
    if len(slack) == 1:
        return [0]
    near_enough = worst + 0.03 + 0.2 * np.abs(worst)
    uncovered, rows = worst.copy(), list[int]()
    while len(rows) < most and (uncovered.min() < np.inf or not rows):
        item = uncovered.argmin()
        if (row := int(slack[:, item].argmin())) not in rows:
            rows.append(row)
        uncovered[slack[row] <= near_enough] = uncovered[item] = np.inf
    return rows


def _telling_steps(run: Run, slack: Floats) -> list[int]:
    """The tightest steps, and those at which the links carry most, which may be tightest next."""
    steps, flow = _cover(slack, slack.min(axis=0), _REPLAYED), np.abs(run.flows)
    most = flow.max(axis=0)
    for _ in range(_REPLAYED):
        missed = (most - flow[steps].max(axis=0)) / (most + most.mean() + 1e-12)
        if missed.max() < 0.03:
            break
        steps.append(int(flow[:, missed.argmax()].argmax()))
    return steps


def _chosen(candidates: list[Snapshot], worst: Floats, most: int) -> list[Snapshot]:
    rows = _cover(np.array([snapshot.slack for snapshot in candidates]), worst, most)
    rest = sorted(set(range(len(candidates))) - set(rows), key=lambda r: candidates[r].slack.min())
    return [candidates[row] for row in (rows + rest)[:most]]


def _answering_for_all(snapshots: list[Snapshot], worst: Floats) -> list[Snapshot]:
    """Give each limit its worst slack in the snapshot that comes nearest to it."""
    slack = np.array([snapshot.slack for snapshot in snapshots])
    nearest, items = slack.argmin(axis=0), np.arange(len(worst))
    close = slack[nearest, items] <= worst + 1 + np.abs(worst)
    slack[nearest[close], items[close]] = worst[close]
    return [replace(snapshot, slack=own) for snapshot, own in zip(snapshots, slack, strict=True)]
