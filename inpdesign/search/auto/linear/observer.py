"""Solves a design in EPANET and picks the few times and cases at which its limits bind."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.setter import PipeSetter
from inpdesign.costs.energy import Energy
from inpdesign.engine.network import Kind
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail, Run
from inpdesign.limits.limit import METRES
from inpdesign.limits.resilience import peak_step
from inpdesign.limits.rows import OptionRule
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.linear.energy_model import EnergyModel
from inpdesign.search.auto.linear.limit_rows import LimitRows
from inpdesign.search.auto.linear.resilience_model import PipesAtNodes, ResilienceModel
from inpdesign.search.auto.linear.sizing import Blend, Sizing
from inpdesign.search.auto.linear.snapshot import Period, Snapshot, Trajectory, snapshot_of
from inpdesign.search.effort import Effort, run_work
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import (
    COLUMNS,
    DEFICIT,
    RUNNING_COST,
    TOTAL,
    UNSOLVED,
    Measurement,
)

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
class BaseFlows:
    """What option rules and running costs go by, from the base case."""

    rules: list[OptionRule]
    peak: Floats  # per designed pipe
    busiest: Snapshot


def has_long_runs(problem: Problem) -> bool:
    """Long enough that solving a few of their steps saves much."""
    steps = max(case.baseline.steps for case in problem.cases)
    return steps > 6 * _REPLAYED and steps * len(problem.network.kind) > _LONG_RUN


class Observer:
    def __init__(self, evaluator: Evaluator, sizing: Sizing) -> None:
        self.evaluator, self.sizing = evaluator, sizing
        self.problem = problem = evaluator.problem
        self.rows = LimitRows(evaluator.trials, sizing)
        self.long_runs = has_long_runs(problem)
        self._binding_steps: dict[int, Run] = {}  # by case, from its last whole run
        self.base_flows: BaseFlows | None = None  # as last solved, if a rule needs them
        self.energy: EnergyModel | None = None  # likewise
        self.aim: float | None = None  # the least index, in a search for resilience

    def forget(self) -> None:
        """A task's result must not depend on the tasks that the same worker had before."""
        self._binding_steps.clear()
        self.base_flows = self.energy = None

    @cached_property
    def pipes_at_nodes(self) -> PipesAtNodes:
        return PipesAtNodes(self.sizing)

    def resilience_model(self, seen: Observation) -> ResilienceModel:
        assert seen.weakest
        at = seen.blend, seen.weakest.snapshot, seen.weakest.power
        return ResilienceModel(self.sizing, self.pipes_at_nodes, *at)

    def note_flows(
        self, blend: Blend, measured: Measurement, run: Run, replayed: bool = False
    ) -> None:
        """Keep what the models need from a solve of the base case. `run` has the merged flows."""
        problem = self.problem
        if measured.case is not problem.base_case or not problem.depends_on_base_flows:
            return
        if not len(run.times):
            return
        if problem.energy and not (replayed or run.failure):
            value = float(measured.check.meters[Energy](measured.solution)[0])
            self.energy = EnergyModel(self.sizing, value, blend, run)
        size = np.abs(run.flows[:, problem.pipes.links])
        busiest = snapshot_of(0, run, int(size.sum(axis=1).argmax()), np.empty(0))
        self.base_flows = BaseFlows(measured.option_rules, size.max(axis=0), busiest)

    @property
    def rules(self) -> list[OptionRule]:
        return self.base_flows.rules if self.base_flows else []

    def repaired(self, options: Ints) -> Ints:
        """Return the nearest design that keeps the option rules, if water flows as it last did."""
        for rule in self.rules:
            options = rule.repaired(Design(options)).options
        return options

    def _run(self, case: int, replayed: bool, opened: OpenNetwork) -> Run:
        if not replayed:
            return opened.run(Detail.STATUS)
        switched = self.problem.model.controlled & (self.problem.network.kind != Kind.CHECK_VALVE)
        return opened.replay(
            self._binding_steps[case], self.evaluator.trials.layout.links[switched]
        )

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
        setter = self.evaluator.trials.setters[0]
        assert isinstance(setter, PipeSetter)
        setting = setter.values_for(self.sizing.bores(blend, flow))[0]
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
        trials, breach = self.evaluator.trials, np.zeros((1, COLUMNS))
        worst = np.full(self.rows.width, np.inf)
        candidates: list[Snapshot] = []
        trajectories, tightness, lack, weakest = {}, {}, 0.0, None
        if cases is not None and 0 not in cases and self.problem.depends_on_base_flows:
            cases = [0, *cases]
        for case in range(len(self.problem.cases)) if cases is None else cases:
            own_case = self.problem.cases[case]
            # A blend has no duplicates: it stands for a pipe and its twin with one wider pipe.
            options = self.sizing.problem.decisions.cheapest if design is None else blend.larger
            if not self.problem.applies(own_case, options):
                continue
            effort.check()
            replayed = binding_steps and case in self._binding_steps
            measured = trials.solve_trial(case, design, setting, partial(self._run, case, replayed))
            raw = run = measured.run
            effort.solved(run_work(len(self.problem.network.kind), len(run.times)))
            # A blend only guides the search, so the steps before a failure will do.
            if run.failure and (design is not None or not len(run.times)):
                return Observation(blend, UNSOLVED, [], {}, [case])
            if design is not None:
                measured.add_to(breach)
            run, slack = self.merged(raw), self.rows.slack(case, blend, measured)
            self.note_flows(blend, measured, run, replayed)
            if breach[0, DEFICIT] > lack:
                lack, step = breach[0, DEFICIT], peak_step(measured.solution)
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
                trajectories[case] = self.trajectory(case, measured, run)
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
            blend, total, snapshots, trajectories, order, float(breach[0, RUNNING_COST])
        )
        if weakest is None or self.aim is None:
            return seen
        short = METRES * max(self.aim - 1 + lack, 0)
        return replace(seen, breach=total + short, weakest=Weakest(1 - lack, *weakest, not total))

    def merged(self, run: Run) -> Run:
        """The run by the problem's own links."""
        links, twins = self.evaluator.trials.layout.links, self.evaluator.trials.layout.duplicates
        if run.flows.shape[1] == len(links):
            return run
        status, doubled = run.status[:, links], twins >= 0
        status[:, doubled] |= run.flows[:, twins[doubled]] != 0
        return replace(run, flows=self.evaluator.trials.layout.merged(run.flows), status=status)

    def trajectory(self, case: int, measured: Measurement, run: Run) -> Trajectory:
        network = self.problem.network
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
        limits, solution = measured.check.limits[::-1], measured.solution
        return Trajectory(
            periods, heads, [row for limit in limits for row in limit.tank_rows(solution)]
        )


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
