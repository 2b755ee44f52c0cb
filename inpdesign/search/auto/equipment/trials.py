"""Solves the designs that a chain tries, in as few load cases as it can.

A design's *strain* says how far it is from feasible. It is zero exactly when the breach is zero.
But it also counts how long a limit is broken, and it is bounded where pressures collapse.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import Item
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.run import Detail
from inpdesign.limits.limit import METRES, Purpose
from inpdesign.limits.pressure import MaxPressure, MinPressure
from inpdesign.limits.tanks import TankLevel
from inpdesign.search.candidates import Candidate
from inpdesign.search.effort import FEW_CASES, Effort
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import COLUMNS, DEFICIT, RUNNING_COST, TOTAL, Measurement
from inpdesign.simulation.trial_network import TrialNetwork
from inpdesign.simulation.work import case_work, work_of, writing_work

_NEWLY_WATCHED = 4  # the most cases that one full check adds; the worst often stand for the rest
_EMPTY_TANK = 0.05  # the strain of a tank that is empty for a moment, as a share of a full breach
# Most designs that fail a long run do so early. So its start is solved first, if that is much less.
_PREVIEW_REPEATS, _PREVIEW_SHARE = 2, 0.25
_MOST_RUN_TO_WRITING = 4  # see `Trials.hold_equipment`
_MEASURING = 2e-4  # the work of measuring a case


class Trial(NamedTuple):
    """A design's figures in the cases that were solved."""

    options: Ints
    price: float
    running_cost: float = 0.0
    strain: float = 0.0
    breach: float = 0.0
    failing: tuple[tuple[str, int], ...] = ()  # the names of cases, with their failures
    deficit: float = 0.0  # see `measurement.DEFICIT`

    @property
    def cost(self) -> float:
        return self.price + self.running_cost

    @property
    def failures(self) -> int:
        """The number of failures. A case that both engines solve counts by the worse of them."""
        return sum(dict(sorted(self.failing)).values())

    def with_case(self, measurement: Measurement) -> "Trial":
        """Return the figures with one more case added."""
        measurement.add_to(scores := np.zeros((1, COLUMNS)))
        breach, is_solved = float(scores[0, TOTAL]), not measurement.run.failure
        # A network that EPANET cannot solve must not seem better than one with many failures.
        is_counted = is_solved or measurement.case.in_sweep
        failures = measurement.failures if is_counted else len(measurement.check.layout.nodes)
        return self._replace(
            running_cost=self.running_cost + is_solved * float(scores[0, RUNNING_COST]),
            strain=self.strain + (strain_of(measurement) if breach else 0.0),
            breach=self.breach + breach,
            failing=self.failing + ((measurement.case.name, failures),) * bool(breach),
            deficit=max(self.deficit, is_solved * float(scores[0, DEFICIT])),
        )


class Merit(NamedTuple):
    """Turns the figures of a trial into one number, which a chain tries to lower."""

    per_strain: float
    per_failure: float = 0.0
    per_deficit: float = 0.0

    def of(self, trial: Trial) -> float:
        penalties = self.per_strain * trial.strain + self.per_failure * trial.failures
        return trial.cost + penalties + self.per_deficit * trial.deficit


class Screen(NamedTuple):
    """Says when a design can be given up, before all its cases are solved."""

    ceiling: float = math.inf  # on its merit
    least_running_cost: float = 0.0  # assumed until the base case is solved
    move: int = -1  # designs from the same move tend to fail the same case

    def passes(self, trial: Trial, merit: Merit) -> bool:
        assumed = 0.0 if trial.running_cost else self.least_running_cost
        return merit.of(trial) + assumed <= self.ceiling


@dataclass
class Observation:
    """The extremes of a design in the watched cases, by the nodes and links of the model."""

    trial: Trial
    low_slack: Floats  # per junction: its least head above its minimum
    high_slack: Floats  # and below its maximum
    lowest: Floats  # per node: its heads
    highest: Floats
    least_flow: Floats  # per link, outside emergencies; the sign gives the direction
    most_flow: Floats
    largest_flow: Floats  # in any case, without its sign
    first: Solution  # of the first watched case, which is the base case unless that is left out


def strain_of(measurement: Measurement) -> float:
    run, check = measurement.run, measurement.check
    if run.failure:  # worse than any solved case, and the sooner the worse
        network = check.layout.model.network
        solved = run.times[-1] / (check.case.duration(network) or 1) if len(run.times) else 0
        return float(check.typical_pressure * len(network.node_ids) * (2 + 2 / (1 + solved)))
    total = 0.0
    for limit, slack in measurement.slacks.items():
        if not limit.is_enforced or slack.min() >= 0:
            continue
        short = np.clip(-slack / limit.scale, 0, 1)
        if isinstance(limit, TankLevel):  # a level cannot fall below empty, so only the time tells
            total += check.typical_pressure * _EMPTY_TANK * (short > 0).any(axis=0).sum()
            total += check.typical_pressure * (run.time_shares() @ (short > 0)).sum()
        else:
            metres = limit.scale if limit.dimension == "pressure" else check.typical_pressure
            total += (metres * (short.max(axis=0) + short.mean(axis=0))).sum() / 2
    return float(total)


class _HeldEquipment(NamedTuple):
    items: list[Item]
    network: TrialNetwork


Solver = Callable[[int, Case, Detail], Measurement | None]  # None if the design lacks that case


class Trials:
    """Call `begin` before each task, so that no result depends on an earlier task.

    Attributes:
        watched: the numbers of the cases that each trial solves. Case 0 is first.
        merit: the one by which the chain compares designs at present.
        best: the best design of all chains, if there are others.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.problem = evaluator, evaluator.problem
        self.decisions = self.problem.decisions
        self._work = [case_work(self.problem, case) for case in self.problem.cases]
        self._writing = writing_work(self.problem)

    def begin(
        self,
        watched: Iterable[int],
        effort: Effort,
        rng: np.random.Generator,
        record: Callable[[Trial], None],
    ) -> None:
        """`record` is given each trial that has been solved in all the watched cases."""
        self.effort, self.rng, self._record, cases = effort, rng, record, self.problem.cases
        few = [n for n, case in enumerate(cases) if len(cases) <= FEW_CASES or not case.in_sweep]
        self.watched = list(dict.fromkeys([0, *watched, *few[:FEW_CASES]]))
        self.merit, self._rejections = Merit(0.0), defaultdict[int, Counter[int]](Counter)
        self._held: _HeldEquipment | None = None
        self._has_held = False
        self.best: Candidate | None = None
        self._known: dict[object, Trial] = {}
        self._observed: dict[object, Observation] = {}

    @property
    def are_exact(self) -> bool:
        """Whether each trial so far has solved the written design, in all cases."""
        return len(self.watched) == len(self.problem.cases) and not self._has_held

    def key(self, options: Ints) -> object:
        """Return what is equal for designs that write the same text."""
        pipes = options[: len(self.decisions.pipes)].tobytes()
        return pipes, *self.decisions.items(Design(options))

    def price(self, options: Ints) -> float:
        return float(self.problem.costs.price(Design(options)))

    def _unsolved(self, options: Ints) -> Trial:
        stranded = METRES * self.evaluator.stranded(options)
        price = self.price(options)
        return Trial(
            options.copy(),
            price,
            strain=stranded,
            breach=stranded,
            failing=(("", 1),) * bool(stranded),
        )

    def hold_equipment(self, options: Ints) -> bool:
        """Keep a network open for designs that differ from this one only in their pipes.

        Return whether that saves work. It does not if the runs take much longer than the writing.
        """
        problem, items = self.problem, self.decisions.items(design := Design(options))
        cases = [problem.cases[number] for number in self.watched]
        if work_of(problem, cases) > _MOST_RUN_TO_WRITING * self._writing:
            return False
        if not (self._held and self._held.items == items):
            self.effort.solved(self.holding_work)
            text = self.evaluator.written.with_equipment(design)
            network = TrialNetwork(problem, Purpose.SEARCH, text=text)
            is_usable = not any(map(network.needs_normal_run, problem.cases))
            self._held = _HeldEquipment(items, network) if is_usable else None
            self._has_held |= is_usable
        return self._held is not None

    @property
    def holding_work(self) -> float:
        return 2 * (self._writing + sum(self._work[number] for number in self.watched))

    def _solver(self, options: Ints, exact: bool = False) -> Solver:
        """Return a function that solves a design in a case. With `exact`, it is always written."""
        self.effort.ask()
        problem, design, held = self.problem, Design(options), self._held
        if held and not exact and held.items == self.decisions.items(design):
            return partial(self._solve_in_open_network, held.network, design)
        self.effort.solved(self._writing)
        written = self.evaluator.written.of(design)

        def solve(number: int, case: Case, detail: Detail) -> Measurement | None:
            if not case.exists_in(written.layout):
                return None
            self.effort.check()
            self.effort.solved(case_work(problem, case))
            return written.solve(case, detail)

        return solve

    def _solve_in_open_network(
        self, network: TrialNetwork, design: Design, number: int, case: Case, detail: Detail
    ) -> Measurement | None:
        has_pipe = case.exists_with(self.problem.pipes, design.options)
        if not (has_pipe and case.exists_in(network.layout)):
            return None
        self.effort.check()
        self.effort.solved(work_of(self.problem, [case]) + _MEASURING)
        detail = max(detail, network.check_of(number).detail)
        return network.solve_trial(number, design.take(None), solve=lambda o: o.run(detail))

    def _solve(
        self, trial: Trial, numbers: Iterable[int], detail: Detail, exact: bool = False
    ) -> Iterator[tuple[int, Measurement, Trial]]:
        """Solve these cases in turn. Yield each with the trial's figures so far."""
        solve = self._solver(trial.options, exact)
        for number in numbers:
            if measurement := solve(number, self.problem.cases[number], detail):
                yield number, measurement, (trial := trial.with_case(measurement))

    def tried(self, options: Ints, screen: Screen | None = None) -> Trial | None:
        """Return a design's trial; None as soon as it is known not to pass the screen."""
        screen = screen or Screen()
        self.effort.computed(len(options))
        if trial := self._known.get(key := self.key(options)):
            self.effort.ask(solved=False)
            return trial._replace(options=options) if screen.passes(trial, self.merit) else None
        if not screen.passes(trial := self._unsolved(options), self.merit):
            return None
        solve, rejections = self._solver(options), self._rejections[screen.move]
        for number in sorted(self.watched, key=lambda n: self._work[n] / (1 + rejections[n])):
            if self._fails_early(trial, solve, number, screen):
                rejections[number] += 1
                return None
            if measurement := solve(number, self.problem.cases[number], Detail.HEADS):
                trial = trial.with_case(measurement)
            if not screen.passes(trial, self.merit):
                rejections[number] += 1
                if len(self.watched) == 1:  # then the trial is complete
                    self._remember(key, trial)
                return None
        return self._remember(key, trial)

    def _fails_early(self, trial: Trial, solve: Solver, number: int, screen: Screen) -> bool:
        """Return whether the start of a long run is enough to give a design up."""
        case = self.problem.cases[number]
        run = case.conditions.long_run
        if not run or screen.ceiling == math.inf or self._held:
            return False
        start = case.ending_at(_PREVIEW_REPEATS * run.timer_period)
        if case_work(self.problem, start) >= _PREVIEW_SHARE * self._work[number]:
            return False
        measurement = solve(number, start, Detail.HEADS)
        so_far = trial.with_case(measurement) if measurement else trial
        return not screen.passes(so_far._replace(running_cost=trial.running_cost), self.merit)

    def _remember(self, key: object, trial: Trial) -> Trial:
        self._known[key] = trial
        self._record(trial)
        return trial

    def in_every_case(self, options: Ints) -> Trial:
        """Return a design's trial in all cases, and watch the worst that it fails from now on."""
        trial, added = self._unsolved(options), {}
        for number, _, so_far in self._solve(
            trial, range(len(self.problem.cases)), Detail.HEADS, exact=True
        ):
            if so_far.strain > trial.strain and number not in self.watched:
                added[number] = so_far.strain - trial.strain
            trial = so_far
        if added:
            self.watched[1:1] = sorted(added, key=added.__getitem__)[-_NEWLY_WATCHED:]
            self._known.clear()
            self._observed.clear()
        return trial

    def observed(self, options: Ints) -> Observation | None:
        """Return a design's extremes; None if EPANET cannot solve its first case."""
        if (key := self.key(options)) in self._observed:
            return self._observed[key]
        seen, trial = None, self._unsolved(options)
        for _, measurement, so_far in self._solve(trial, self.watched, Detail.FLOWS):
            trial = so_far
            if not len(measurement.run.times) and not seen:
                return None
            seen = seen or self._nothing_seen(trial, measurement.solution)
            _add_extremes(seen, measurement)
        assert seen
        seen.trial = self._remember(key, trial)
        self._observed[key] = seen
        return seen

    def _nothing_seen(self, trial: Trial, first: Solution) -> Observation:
        network = self.problem.network
        junctions, nodes, links = network.junctions, len(network.node_ids), len(network.kind)
        flows = first.merged_flows[0]
        return Observation(
            trial,
            low_slack=np.full(junctions, np.inf),
            high_slack=np.full(junctions, np.inf),
            lowest=np.full(nodes, np.inf),
            highest=np.full(nodes, -np.inf),
            least_flow=flows.copy(),
            most_flow=flows.copy(),
            largest_flow=np.zeros(links),
            first=first,
        )

    def cases_for_pipes(self) -> list[Case]:
        """Return the cases in which to size pipes. Of a sweep over the hours, only the watched."""
        cases = enumerate(self.problem.cases)
        return [case for number, case in cases if not case.each_hour or number in self.watched]


def _add_extremes(seen: Observation, measurement: Measurement) -> None:
    solution = measurement.solution
    if not len(solution.run.times):
        return
    for limit, slack in measurement.slacks.items():
        if isinstance(limit, MinPressure | MaxPressure):
            least = seen.low_slack if isinstance(limit, MinPressure) else seen.high_slack
            np.minimum(least, slack.min(axis=0), out=least)
    heads, flows = solution.run.heads[:, solution.layout.nodes], solution.merged_flows
    np.minimum(seen.lowest, heads.min(axis=0), out=seen.lowest)
    np.maximum(seen.highest, heads.max(axis=0), out=seen.highest)
    np.maximum(seen.largest_flow, np.abs(flows).max(axis=0), out=seen.largest_flow)
    if not (solution.case.emergency or solution.case.demands):
        np.minimum(seen.least_flow, flows.min(axis=0), out=seen.least_flow)
        np.maximum(seen.most_flow, flows.max(axis=0), out=seen.most_flow)
