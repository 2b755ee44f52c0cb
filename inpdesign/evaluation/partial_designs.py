"""A design with some of its projects left out, solved case by case."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.engine.run import Detail
from inpdesign.evaluation.assessment import Assessment
from inpdesign.evaluation.case_check import Tightest, tightest_of
from inpdesign.evaluation.differences import APART
from inpdesign.evaluation.resilience import run_slack
from inpdesign.evaluation.shortfall import failures
from inpdesign.evaluation.sweep import sweep, threads_for
from inpdesign.evaluation.trial_network import TrialNetwork
from inpdesign.problem.projects import Grouping

_LINK_SOLVES = 3e7  # allowed: about a minute on one core
_LEAST_ROUNDS = 4  # and always this many solves for each case and project


class Outcome(NamedTuple):
    failures: int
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
        self._problem = replace(
            problem, decisions=grouping.decisions, cases=every, second_cases=[], constant=None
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
        split = grouping.partial(np.ones(len(grouping), dtype=bool)).share is not None
        trials = TrialNetwork(self._problem, split, careful=False)
        threads = threads_for(int(self.steps.sum()) * len(grouping), workers)
        self._trials = [trials, *(trials.copy() for _ in range(threads - 1))]

    def _steps_outside_sweeps(self) -> int:
        alone = [not self._problem.cases[own[0]].in_sweep for own in self._numbers]
        return int(self.steps[alone].sum() + self.steps.max())

    @property
    def threads(self) -> int:
        return len(self._trials)

    @property
    def spent(self) -> float:
        """As a share of the solves that are allowed, or of the time if that is more."""
        elapsed = (time.monotonic() - self._began) / (self._seconds or math.inf)
        return float(max(self._solved / self._allowed, elapsed))

    def outcomes(self, asked: Sequence[tuple[int, Bools]]) -> list[Outcome]:
        """For each case, with the projects that are built."""
        self._solved += sum(self.steps[case] for case, _ in asked)
        return list(sweep(self._outcome, self._trials, asked))

    def _outcome(self, trials: TrialNetwork, asked: tuple[int, Bools]) -> Outcome:
        problem, worst, design = self._problem, Outcome(0, []), self._grouping.partial(asked[1])
        setting = trials.settings(design.take(None))[0]
        for number in self._numbers[asked[0]]:
            case, check = problem.cases[number], trials.limit_check(number)
            if not problem.applies(case, design.options):
                break
            least = problem.min_resilience
            detail = Detail.FLOWS if check.needs_flows or least is not None else Detail.HEADS
            run = trials.run(setting, number, Detail.STATUS if check.needs_status else detail)
            sizes = trials.sizes(design.take(None), check.pipes)
            measured = list(check.read_run(run, check.idle(run), sizes)) if len(run.times) else []
            if measured and least is not None:
                index = trials.resilience.of_run(case, run, trials.diameters(design.take(None)))
                measured.append(run_slack(least, run, *index))
            if (count := failures(case, measured, bool(run.failure))) > worst.failures:
                broken = (own for own in measured if own.values.min() < 0)
                tightest = (
                    tightest_of(problem, trials.simulator, case, run, own) for own in broken
                )
                worst = Outcome(count, list(tightest))
        return worst
