"""Solves a design in EPANET and picks the few times and cases at which its limits bind."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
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
from inpdesign.search.effort import Effort
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import (
    COLUMNS,
    DEFICIT,
    RUNNING_COST,
    TOTAL,
    UNSOLVED,
    Measurement,
)
from inpdesign.simulation.work import run_work

_MOST_CANDIDATES = 40  # snapshots that are kept while the cases are solved
_LONG_RUN = 100_000  # steps times links: about a tenth of a second
_REPLAYED_STEPS = 12  # so many tight steps, and as many busy ones, stand for a long run
_PERIODS = 24  # a run is cut into this many equal periods, and also at its tank events


@dataclass(frozen=True)
class Observation:
    blend: Blend
    breach: float  # exact for a design of whole options
    snapshots: list[Snapshot]  # the tightest first
    trajectories: dict[int, Trajectory]  # by case
    cases: list[int]  # those solved, the tightest first
    surcharge: float = 0.0  # the running costs of a design of whole options
    weakest: "Weakest | None" = None  # for a design of whole options, if its index is measured


@dataclass(frozen=True)
class Weakest:
    """Where the resilience index is lowest."""

    index: float
    snapshot: Snapshot
    power: Floats
    holds: bool  # the design keeps the problem's limits, even if it misses `Observer.aim`


@dataclass(frozen=True)
class BaseFlows:
    """The flows of the base case, on which option rules and running costs depend."""

    rules: list[OptionRule]
    peak: Floats  # per designed pipe
    busiest: Snapshot


def has_long_runs(problem: Problem) -> bool:
    """Return whether runs are so long that solving only a few of their steps saves much time."""
    steps = max(case.baseline.steps for case in problem.cases)
    return steps > 6 * _REPLAYED_STEPS and steps * len(problem.network.kind) > _LONG_RUN


class Observer:
    def __init__(self, evaluator: Evaluator, sizing: Sizing) -> None:
        self.evaluator, self.sizing = evaluator, sizing
        self.problem = problem = evaluator.problem
        self.rows = LimitRows(evaluator.trials, sizing)
        self.long_runs = has_long_runs(problem)
        self._binding_steps: dict[int, Run] = {}  # by case, from its last whole run
        self.base_flows: BaseFlows | None = None  # from the last solve, if they are needed
        self.energy: EnergyModel | None = None  # likewise
        self.aim = -np.inf  # the least resilience index, if a search asks for one

    def forget(self) -> None:
        """Clear the state, so that a task's result does not depend on a worker's earlier tasks."""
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
        """Observe whole options in these cases (None for all). Keep up to `most` snapshots."""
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
        """Observe a blend. With `binding_steps`, solve only the critical steps of a long run."""
        setting = self.evaluator.trials.setter.values_for(self.sizing.bores(blend, flow))[0]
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
        trajectories, tightness, deficit, weakest = {}, {}, 0.0, None
        if cases is not None and 0 not in cases and self.problem.depends_on_base_flows:
            cases = [0, *cases]
        for case in range(len(self.problem.cases)) if cases is None else cases:
            load_case = self.problem.cases[case]
            # A blend has no duplicates: one wider pipe stands for a pipe and its duplicate.
            options = self.sizing.problem.decisions.cheapest if design is None else blend.larger
            if not load_case.exists_with(self.problem.pipes, options):
                continue
            effort.check()
            replayed = binding_steps and case in self._binding_steps
            measured = trials.solve_trial(case, design, setting, partial(self._run, case, replayed))
            unmerged = run = measured.run
            effort.solved(run_work(len(self.problem.network.kind), len(run.times)))
            # A blend only guides the search, so the steps before a failure are enough.
            if run.failure and (design is not None or not len(run.times)):
                return Observation(blend, UNSOLVED, [], {}, [case])
            if design is not None:
                measured.add_to(breach)
            run, slack = self.merged(unmerged), self.rows.slack(case, blend, measured)
            self.note_flows(blend, measured, run, replayed)
            if breach[0, DEFICIT] > deficit:
                deficit, step = breach[0, DEFICIT], peak_step(measured.solution)
                weakest = snapshot_of(case, run, step, np.empty(0)), run.pump_power[step]
            case_worst = slack.min(axis=0)
            np.minimum(worst, case_worst, out=worst)
            tightness[case] = float(case_worst.min())
            candidates += [
                snapshot_of(case, run, at, slack[at].copy())
                for at in covering_rows(slack, case_worst, most)
            ]
            if self.long_runs and len(run.times) > 2 * _REPLAYED_STEPS:
                self._binding_steps[case] = unmerged.at(_steps_to_replay(run, slack))
            if len(run.times) > 1 and not (run.failure or replayed) and self.problem.network.tanks:
                trajectories[case] = self.trajectory(case, measured, run)
                tightness[case] = min(tightness[case], trajectories[case].storage_slack)
            if len(candidates) > _MOST_CANDIDATES + most:
                candidates = _tightest(candidates, worst, _MOST_CANDIDATES)
            if len(trajectories) > _MOST_CANDIDATES:
                del trajectories[max(trajectories, key=tightness.__getitem__)]
        if not candidates:
            return self._observe(blend, setting, design, effort, most, None)
        snapshots = _tightest(candidates, worst, most)
        if len(candidates) > 1 or self.problem.network.duration:
            snapshots = _with_worst_slack(snapshots, worst)
        total = float(breach[0, TOTAL] + METRES * self.evaluator.stranded(blend.larger))
        if design is None:
            storage = [trajectory.storage_slack for trajectory in trajectories.values()]
            total = -min(worst.min(), *storage, 0.0)
        order = sorted(tightness, key=tightness.__getitem__)
        seen = Observation(
            blend, total, snapshots, trajectories, order, float(breach[0, RUNNING_COST])
        )
        if weakest is None:
            return seen
        with_aim = total + METRES * max(self.aim - 1 + deficit, 0)
        return replace(seen, breach=with_aim, weakest=Weakest(1 - deficit, *weakest, not total))

    def merged(self, run: Run) -> Run:
        """Return the run by the links of the model, with each duplicate merged into its pipe."""
        layout = self.evaluator.trials.layout
        links, duplicates = layout.links, layout.duplicates
        if run.flows.shape[1] == len(links):
            return run
        status, doubled = run.status[:, links], duplicates >= 0
        status[:, doubled] |= run.flows[:, duplicates[doubled]] != 0
        return replace(run, flows=layout.merged(run.flows), status=status)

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
            speed = np.abs(np.r_[0, rise[:-1, number]])
            trigger[switched & (gap <= 2 * speed) & (speed > 1e-9)] = number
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


def covering_rows(slack: Floats, worst: Floats, most: int) -> list[int]:
    """Return up to `most` rows of `slack`, in which the tightest items come near their worst."""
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


def _steps_to_replay(run: Run, slack: Floats) -> list[int]:
    """Return the tightest steps, and those with the highest flows, which may be tightest next."""
    steps, flow = covering_rows(slack, slack.min(axis=0), _REPLAYED_STEPS), np.abs(run.flows)
    most = flow.max(axis=0)
    for _ in range(_REPLAYED_STEPS):
        missed = (most - flow[steps].max(axis=0)) / (most + most.mean() + 1e-12)
        if missed.max() < 0.03:
            break
        steps.append(int(flow[:, missed.argmax()].argmax()))
    return steps


def _tightest(candidates: list[Snapshot], worst: Floats, most: int) -> list[Snapshot]:
    rows = covering_rows(np.array([snapshot.slack for snapshot in candidates]), worst, most)
    rest = sorted(set(range(len(candidates))) - set(rows), key=lambda r: candidates[r].slack.min())
    return [candidates[row] for row in (rows + rest)[:most]]


def _with_worst_slack(snapshots: list[Snapshot], worst: Floats) -> list[Snapshot]:
    """Give each item its worst slack in the snapshot nearest to that, if it is near enough."""
    slack = np.array([snapshot.slack for snapshot in snapshots])
    nearest, items = slack.argmin(axis=0), np.arange(len(worst))
    close = slack[nearest, items] <= worst + 1 + np.abs(worst)
    slack[nearest[close], items[close]] = worst[close]
    return [replace(snapshot, slack=row) for snapshot, row in zip(snapshots, slack, strict=True)]
