"""Solves the designs that a chain tries, in as few load cases as it can."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import Item
from inpdesign.cases.case import Case
from inpdesign.engine.run import Detail
from inpdesign.limits.limit import METRES, Purpose
from inpdesign.search.auto.equipment.merit import Merit, Screen, Trial
from inpdesign.search.auto.equipment.observation import Observation, observation_of
from inpdesign.search.auto.equipment.worst_hours import WorstHours
from inpdesign.search.candidates import Candidate
from inpdesign.search.effort import FEW_CASES, Effort
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import Measurement
from inpdesign.simulation.simulator import Simulator
from inpdesign.simulation.trial_network import TrialNetwork
from inpdesign.simulation.work import case_work, work_of, writing_work

_NEWLY_WATCHED = 4  # the most cases that one full check adds; the worst often stand for the rest
# Most designs that fail a long run do so early. So its start is solved first, if that is much less.
_PREVIEW_REPEATS, _PREVIEW_SHARE = 2, 0.25
_MOST_RUN_TO_WRITING = 4  # see `Trials.hold_equipment`
_KEPT = 3  # designs whose runs are kept: a move often looks at the chain's design again
_MOST_CONFIRMING = 8  # see `confirmed`: the work of all cases, relative to the base case
_MOST_WATCHED = 20  # see `_watch`
_BESIDE_WORST_HOURS = 3  # watched cases, for the limits that `WorstHours` does not predict
_MEASURING = 2e-4  # the work of measuring a case


class Solved(NamedTuple):
    """A design with its measurements in the watched cases, in their order, and any worst hours."""

    trial: Trial
    by_case: dict[int, Measurement]
    simulator: Simulator  # the one that has solved them

    @property
    def measurements(self) -> list[Measurement]:
        return list(self.by_case.values())


class _HeldEquipment(NamedTuple):
    items: list[Item]
    network: TrialNetwork


class Trials:
    """Call `begin` before each task, so that no result depends on an earlier task.

    Attributes:
        watched: the numbers of the cases that each trial solves. Case 0 is first.
        merit: the one by which the chain compares designs at present.
        most_steps_factor: see `Simulator`.
        best: the best design of all chains, if there are others.
        is_new_chain: whether this task is the first of its chain.
        mate: the present design of another chain, if there is one.
    """

    def __init__(self, evaluator: Evaluator, counts_failures: bool = True) -> None:
        """Unless it `counts_failures`, a trial may solve only the worst hours of a sweep."""
        self.evaluator, self.problem = evaluator, evaluator.problem
        self.decisions = self.problem.decisions
        self._work = [case_work(self.problem, case) for case in self.problem.cases]
        self._writing = writing_work(self.problem)
        self.base_work = self._writing + self._work[0]  # of a trial that solves only the base case
        picks_hours = not counts_failures and WorstHours.applies_to(self.problem)
        self._hours = WorstHours(self.problem) if picks_hours else None
        self._confirms = not picks_hours and sum(self._work) <= _MOST_CONFIRMING * self.base_work

    def begin(
        self,
        watched: Iterable[int],
        effort: Effort,
        rng: np.random.Generator,
        record: Callable[[Trial], None],
    ) -> None:
        """`record` is given each trial that has been solved in all the watched cases."""
        self.effort, self.rng, self._record = effort, rng, record
        self.watched: list[int] = []
        self._watch(watched)
        if self._hours:
            self._hours.forget()
        self._records_all_cases = self._confirms or len(self.watched) == len(self.problem.cases)
        self.merit, self._rejections = Merit(0.0), defaultdict[int, Counter[int]](Counter)
        self._held: _HeldEquipment | None = None
        self._has_held, self.most_steps_factor = False, math.inf
        self.best: Candidate | None = None
        self.mate: Ints | None = None
        self.is_new_chain = False
        self._known: dict[object, Trial] = {}
        self._observed: dict[object, Observation | None] = {}
        self._kept: dict[object, Solved] = {}  # the latest comes last

    @property
    def are_exact(self) -> bool:
        """Whether each trial recorded so far has solved the written design, in all cases."""
        return self._records_all_cases and not self._has_held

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

    def _simulator_for(self, options: Ints, exact: bool = False) -> Simulator:
        """Count an evaluation, and return what solves it. With `exact`, the design is written."""
        self.effort.ask()
        design, held = Design(options), self._held
        if held and not exact and held.items == self.decisions.items(design):
            return held.network
        self.effort.solved(self._writing)
        return self.evaluator.written.of(design)

    def _measured(
        self, simulator: Simulator, options: Ints, number: int, case: Case | None = None
    ) -> Measurement | None:
        """Solve the case with this number, or else `case`. Return None if the design lacks it."""
        problem, case = self.problem, case or self.problem.cases[number]
        if not case.exists_in(simulator.layout):
            return None
        self.effort.check()
        simulator.most_steps_factor = self.most_steps_factor
        if not isinstance(simulator, TrialNetwork):
            measurement = simulator.solve(case, Detail.STATUS if case.is_base else Detail.FLOWS)
            self.effort.solved(case_work(problem, case, len(measurement.run.times)))
            return measurement
        if not case.exists_with(problem.pipes, options):
            return None
        self.effort.solved(work_of(problem, [case]) + _MEASURING)
        detail = max(Detail.FLOWS, simulator.check_of(number).detail)
        return simulator.solve_trial(number, Design(options[None]), solve=lambda o: o.run(detail))

    def tried(self, options: Ints, screen: Screen | None = None) -> Trial | None:
        """Return a design's trial; None as soon as it is known not to pass the screen."""
        screen = screen or Screen()
        self.effort.computed(len(options))
        if trial := self._known.get(key := self.key(options)):
            self.effort.ask(solved=False)
            return trial._replace(options=options) if screen.passes(trial, self.merit) else None
        solved = self._solve(key, options, screen)
        return solved.trial if solved else None

    def solved(self, options: Ints, exact: bool = False) -> Solved:
        """Return a design with its runs. With `exact`, they are those of the written design."""
        solved = self._kept.pop(key := self.key(options), None)
        if not solved or (exact and isinstance(solved.simulator, TrialNetwork)):
            solved = self._solve(key, options, Screen(), exact)
        assert solved
        self._kept[key] = solved
        return solved

    def _solve(
        self, key: object, options: Ints, screen: Screen, exact: bool = False
    ) -> Solved | None:
        if not screen.passes(trial := self._unsolved(options), self.merit):
            return None
        simulator, rejections = self._simulator_for(options, exact), self._rejections[screen.move]
        order = sorted(self.watched, key=lambda n: self._work[n] / (1 + rejections[n]))
        if any(simulator.needs_normal_run(self.problem.cases[number]) for number in order):
            order.sort(key=lambda number: number != 0)  # the base case's run serves the others
        measured: dict[int, Measurement] = {}
        for number in order:
            fails_early = self._fails_early(trial, simulator, number, screen)
            if not fails_early and (measurement := self._measured(simulator, options, number)):
                measured[number], trial = measurement, trial.with_case(measurement)
                if number == 0:  # the base case shows which hours this loop must solve too
                    hours = self._worst_hours(simulator, options, measurement)
                    order += [hour for hour in hours if hour not in order]
            if len(measured) == len(order):
                self._remember(key, trial)
            if fails_early or not screen.passes(trial, self.merit):
                rejections[number] += 1
                return None
        if len(measured) < len(order):  # the design lacks some cases
            self._remember(key, trial)
        by_case = {number: measured[number] for number in self.watched if number in measured}
        solved = Solved(trial, by_case | measured, simulator)
        self._kept = dict([*self._kept.items()][1 - _KEPT :]) | {key: solved}
        return solved

    def _worst_hours(self, simulator: Simulator, options: Ints, base: Measurement) -> list[int]:
        """Return the cases to solve besides the watched ones. A task's first design solves all."""
        if not self._hours or base.run.failure:
            return []
        if not self._hours.has_learnt:
            every = [self._measured(simulator, options, number) for number in self._hours.numbers]
            self._hours.learn(base, every)
        return self._hours.cases_to_solve(base)

    def _fails_early(self, trial: Trial, simulator: Simulator, number: int, screen: Screen) -> bool:
        """Return whether the start of a long run is enough to give a design up."""
        case = self.problem.cases[number]
        run = case.conditions.long_run
        if not run or screen.ceiling == math.inf or isinstance(simulator, TrialNetwork):
            return False
        start = case.ending_at(_PREVIEW_REPEATS * run.timer_period)
        if case_work(self.problem, start) >= _PREVIEW_SHARE * self._work[number]:
            return False
        measurement = self._measured(simulator, trial.options, number, start)
        so_far = trial.with_case(measurement) if measurement else trial
        # The start of a run does not give the true running cost.
        return not screen.passes(so_far._replace(running_cost=0.0, has_base_case=False), self.merit)

    def _remember(self, key: object, trial: Trial) -> None:
        self._known[key] = trial
        if not self._confirms or len(self.watched) == len(self.problem.cases):
            self._record(trial)

    def in_every_case(self, options: Ints) -> Trial:
        """Return a design's trial in all cases, and watch the worst that it fails from now on."""
        trial, by_case, simulator = self.solved(options, exact=True)
        added = {}
        for number in sorted(set(range(len(self.problem.cases))) - set(by_case)):
            if measurement := self._measured(simulator, options, number):
                before, trial = trial, trial.with_case(measurement)
                if trial.strain > before.strain:
                    added[number] = trial.strain - before.strain
        if added:
            self._watch(sorted(added, key=added.__getitem__, reverse=True)[:_NEWLY_WATCHED])
            self._known, self._observed, self._kept = {}, {}, {}
        return trial

    def _watch(self, numbers: Iterable[int]) -> None:
        """Watch these cases too, the most important first."""
        cases, latest = self.problem.cases, list(dict.fromkeys([*numbers, *self.watched]))
        few = [n for n, case in enumerate(cases) if len(cases) <= FEW_CASES or not case.in_sweep]
        # If every case is solved in the end, the watched ones only serve to reject a design early.
        latest = latest[:_MOST_WATCHED] if self._confirms else latest
        latest = latest[:_BESIDE_WORST_HOURS] if self._hours else latest
        self.watched = list(dict.fromkeys([0, *latest, *few[:FEW_CASES]]))

    def confirmed(self, trial: Trial, screen: Screen) -> Trial | None:
        """Return a trial that a chain is about to accept, in all cases if those take little time.

        Otherwise a chain drifts to designs that fail badly at an hour which it does not watch.
        """
        if not self._confirms or len(self.watched) == len(self.problem.cases):
            return trial
        self._record(trial := self.in_every_case(trial.options))
        return trial if screen.passes(trial, self.merit) else None

    def observed(self, options: Ints) -> Observation | None:
        """Return a design's extremes; None if EPANET cannot solve its first case."""
        if (key := self.key(options)) not in self._observed:
            solved = self.solved(options)
            self._observed[key] = observation_of(solved.trial, solved.measurements)
        return self._observed[key]
