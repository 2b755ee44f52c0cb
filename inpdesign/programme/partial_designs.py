"""A design with some of its projects left out, solved case by case."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.costs.total import Costs
from inpdesign.limits.limit import Purpose, Tightest
from inpdesign.programme.grouping import Grouping
from inpdesign.simulation.threads import sweep, threads_for
from inpdesign.simulation.trial_network import TrialNetwork
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.differences import APART

_LINK_SOLVES = 3e7  # allowed: about a minute on one core
_LEAST_ROUNDS = 4  # and always this many solves for each case and project


class Failures(NamedTuple):
    number: int
    broken: list[Tightest]  # a limit each; none if EPANET fails


class PartialDesigns:
    """Cases are numbered as in the design's assessment."""

    def __init__(
        self,
        grouping: Grouping,
        before: Assessment,
        after: Assessment,
        workers: int,
        seconds: float | None,
    ) -> None:
        self._began, self._seconds, self._grouping = time.monotonic(), seconds, grouping
        problem = grouping.problem
        every = problem.cases + problem.second_cases
        # Option rules and running costs are about the whole design, so they are left out here.
        self.problem = replace(
            problem.only_in(every),
            model=replace(problem.model, hazen_williams_constant=None),
            decisions=grouping.decisions,
            limits=tuple(limit for limit in problem.limits if not limit.is_option_rule),
            costs=Costs(()),
        )
        first = {case.name: number for number, case in enumerate(problem.cases)}
        self._numbers = []  # per case: its place in `every`, for each engine that is asked
        for result in after.cases:
            pair = filter(None, (result, before.by_name.get(result.name)))
            differ = any(
                len(own.fails_in) == 1 or (own.difference and own.difference.size > APART)
                for own in pair
            )
            asked = range(first[result.name], len(every), len(problem.cases))
            self._numbers.append(asked if differ else asked[:1])
        self.steps = np.array([len(own) * every[own[0]].baseline.steps for own in self._numbers])
        least = _LEAST_ROUNDS * (self.steps.sum() + len(grouping) * self._steps_outside_sweeps())
        self._allowed, self._solved = max(_LINK_SOLVES / len(problem.network.kind), least), 0
        trials = TrialNetwork(self.problem, Purpose.TRIAL, split=grouping.whole.share is not None)
        threads = threads_for(int(self.steps.sum()) * len(grouping), workers)
        self._trials = [trials, *(trials.copy() for _ in range(threads - 1))]

    def _steps_outside_sweeps(self) -> int:
        alone = [not self.problem.cases[own[0]].in_sweep for own in self._numbers]
        return int(self.steps[alone].sum() + self.steps.max())

    @property
    def threads(self) -> int:
        return len(self._trials)

    @property
    def spent(self) -> float:
        """As a share of the solves that are allowed, or of the time if that is more."""
        elapsed = (time.monotonic() - self._began) / (self._seconds or math.inf)
        return float(max(self._solved / self._allowed, elapsed))

    def failures(self, asked: Sequence[tuple[int, Bools]]) -> list[Failures]:
        """For each case, with the projects that are built."""
        self._solved += sum(self.steps[case] for case, _ in asked)
        return list(sweep(self._failures, self._trials, asked))

    def _failures(self, trials: TrialNetwork, asked: tuple[int, Bools]) -> Failures:
        problem, worst, design = self.problem, Failures(0, []), self._grouping.partial(asked[1])
        setting = trials.settings(design.take(None))[0]
        for number in self._numbers[asked[0]]:
            if not problem.applies(problem.cases[number], design.options):
                break
            measurement = trials.solve_trial(number, design.take(None), setting)
            if measurement.failures > worst.number:
                broken = (limit for limit, slack in measurement.slacks.items() if slack.min() < 0)
                worst = Failures(measurement.failures, list(map(measurement.tightest, broken)))
        return worst
