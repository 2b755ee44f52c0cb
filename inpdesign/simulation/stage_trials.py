"""Counts the failures of works in one stage, in as few load cases as will do.

A case is *watched* once some design has failed it in this stage. Most trials solve only those, so
a case costs time only in the years in which it binds. A long run also has shorter copies, as
most designs that fail it do so early.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.inp.drawing import without_drawing
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Purpose
from inpdesign.problem.problem import Problem
from inpdesign.problem.staging import WorksSoFar
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import (
    COLUMNS,
    RUNNING_COST,
    TOTAL,
    UNSOLVED,
    WORST,
    Measurement,
)
from inpdesign.simulation.work import case_work, writing_work
from inpdesign.simulation.written_trials import WrittenTrial

_MOST_KEPT = 2000  # designs whose results are remembered
_SHORT_RUNS = 2, 7  # the shorter copies of a long run, in repeats of the model's whole days


class Outcome(NamedTuple):
    """The figures of some works, in one case or in several."""

    failures: int = 0
    breach: float = 0.0  # in metres of head
    worst: float = 0.0  # the largest breach, as a share of its limit
    running_cost: float = 0.0


def _with_short_runs(problem: Problem) -> Problem:
    """Return the problem with each long run cut short. Longer copies follow after all cases."""
    shortest, longer = [], []
    for case in problem.cases:
        copies = [case]
        if run := case.conditions.long_run:
            ends = (repeats * run.timer_period for repeats in _SHORT_RUNS)
            copies[:0] = [case.ending_at(end) for end in ends if end < run.seconds]
        shortest.append(copies[0])
        longer += copies[1:]
    return problem.only_in(shortest + longer)


class StageTrials:
    """An outcome depends on the works alone, and not on what was solved before.

    Attributes:
        watched: by the number of a case, the items at which the linear model has rows.
        spend: is told the work of each solve. It may raise an exception to end the trial.
    """

    def __init__(self, problem: Problem, purpose: Purpose, short_runs: bool = True) -> None:
        """With `short_runs`, running costs are those of the shortest copy of the base case."""
        problem = _with_short_runs(problem) if short_runs else problem
        self.problem, self._purpose = problem, purpose
        self.evaluator = Evaluator(problem, purpose=purpose)
        self.work = [case_work(problem, case) for case in problem.cases]
        self.begin({}, lambda _: None)

    def begin(self, watched: dict[int, tuple[int, ...]], spend: Callable[[float], None]) -> None:
        """Forget all results, so that the work of what follows is always the same."""
        self.watched, self.spend = dict(watched), spend
        if self.problem.costs.running:
            self.watched.setdefault(0, ())
        self._known: dict[object, dict[int, Outcome]] = {}

    def in_all_cases(self, works: WorksSoFar) -> Outcome:
        """Return the outcome, and watch the cases that fail from now on.

        A longer copy of a case, or its second engine, is watched only if it has more failures.
        """
        outcome = self._outcome(works, range(len(self.problem.cases)), math.inf)
        most: dict[str, int] = {}  # failures, by the name of the case
        for number in self.known_to_fail(works):
            case, failures = self.problem.cases[number], self._known[works.key][number].failures
            if failures > most.get(case.name, 0):
                most[case.name] = failures
                self.watched.setdefault(number, case.fire[:1] if case.fire else ())
        return outcome

    def in_watched_cases(
        self, works: WorksSoFar, most: float = math.inf, like: WorksSoFar | None = None
    ) -> Outcome:
        """Return the outcome, or a part of it as soon as that has more than `most` failures.

        The cases nearest to where the works differ from `like` are solved first.
        """
        numbers = np.array(sorted(self.watched), dtype=np.intp)
        if like and (changed := works.pipes != like.pipes).any() and len(numbers) > 1:
            numbers = numbers[np.argsort(self._distances(changed)[numbers], kind="stable")]
        return self._outcome(works, numbers.tolist(), most)

    def known_to_fail(self, works: WorksSoFar) -> list[int]:
        """Return the cases that these works have failed, among those solved so far."""
        results = self._known.get(works.key, {})
        return sorted(number for number, outcome in results.items() if outcome.failures)

    @cached_property
    def _graph(self) -> Any:
        from scipy.sparse import csr_array

        network = self.problem.network
        ends = network.start.astype(np.int32), network.end.astype(np.int32)
        return csr_array((np.ones(len(network.kind)), ends), shape=(len(network.node_ids),) * 2)

    def _distances(self, changed: Bools) -> Floats:
        """Return, per case, the links between its incident and the nearest changed pipe.

        A steady case with no incident comes first, and a long one last.
        """
        from scipy.sparse.csgraph import dijkstra

        network, pipes = self.problem.network, self.problem.pipes
        nodes = network.start[pipes.links[changed[pipes.owner]]].astype(np.int32)
        links = dijkstra(self._graph, directed=False, indices=nodes, min_only=True)
        places, is_long = self._places
        return np.where(places >= 0, links[places], np.where(is_long, np.inf, -1.0))

    @cached_property
    def _places(self) -> tuple[Ints, Bools]:
        """Per case: the node of its fire or outage, or -1; and whether it has a duration."""
        network, cases = self.problem.network, self.problem.cases
        nodes = (
            case.fire[0] if case.fire else network.start[case.outage.link] if case.outage else -1
            for case in cases
        )
        return np.array([*nodes]), np.array([case.duration(network) > 0 for case in cases])

    def _outcome(self, works: WorksSoFar, numbers: Iterable[int], most: float) -> Outcome:
        if len(self._known) > _MOST_KEPT:
            self._known.clear()
        known, solve = self._known.setdefault(works.key, {}), None
        failures = self.evaluator.stranded(works.pipes)
        breach, worst = failures * self.problem.criteria.typical_pressure, float(failures > 0)
        running_cost, by_name = 0.0, dict[str, int]()
        for number in numbers:
            if failures > most:
                break
            if number not in known:
                solve = solve or self._solver(works)
                self.spend(self.work[number])
                known[number] = self._of_case(solve(number))
            case, name = known[number], self.problem.cases[number].name
            if case.failures:  # a case that both engines solve counts by the worse of them
                failures += max(case.failures - by_name.get(name, 0), 0)
                by_name[name] = max(case.failures, by_name.get(name, 0))
                breach, worst = breach + case.breach, max(worst, case.worst)
            running_cost += 0.0 if number else case.running_cost
        return Outcome(failures, min(breach, UNSOLVED), worst, running_cost)

    @cached_property
    def _text(self) -> Built:
        return Built(without_drawing(self.problem.model.document))

    def _solver(self, works: WorksSoFar) -> Callable[[int], Measurement | None]:
        """Return a function that solves a case. It gives None if the works lack that case."""
        problem, design = self.problem, Design(works.pipes)
        if problem.needs_written_trials:
            self.spend(writing_work(problem))
            trial = WrittenTrial(problem, works.written(problem, self._text), design, self._purpose)
            return lambda number: (
                trial.solve(case)
                if (case := problem.cases[number]).exists_in(trial.layout)
                else None
            )
        trials = self.evaluator.trials
        setting = trials.settings(design.take(None))[0]
        return lambda number: (
            trials.solve_trial(number, design.take(None), setting)
            if problem.cases[number].exists_with(problem.pipes, works.pipes)
            else None
        )

    def _of_case(self, measurement: Measurement | None) -> Outcome:
        if measurement is None:
            return Outcome()
        if measurement.run.failure:  # it must not seem better than a network with many failures
            count = 1 if measurement.case.in_sweep else len(self.problem.network.node_ids)
            return Outcome(count, UNSOLVED, UNSOLVED)
        measurement.add_to(scores := np.zeros((1, COLUMNS)))
        breach, worst, running_cost = scores[0, [TOTAL, WORST, RUNNING_COST]].tolist()
        return Outcome(measurement.failures if breach else 0, breach, worst, running_cost)
