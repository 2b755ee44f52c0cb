"""Counts the failures of a design that has only some of its projects built.

1. Build a problem in which each work can be switched off, and open its network once per thread.
2. For each request, switch off the projects that are not built, and solve one case. The second
   engine solves it too if the engines disagreed on that case, and the worse result counts.
3. Count the solves and the time against an *allowance*. Callers stop by reading `share_used`.
"""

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

_ALLOWED_LINK_STEPS = 3e7  # links times time steps: about a minute on one core
_LEAST_ROUNDS = 4  # the allowance always has this many solves for each case and project


class Failures(NamedTuple):
    number: int
    broken: list[Tightest]  # one for each broken limit; empty if EPANET fails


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
        all_cases = problem.cases + problem.second_cases
        # Option rules and running costs are about the whole design, so they are left out here.
        self.problem = replace(
            problem.only_in(all_cases),
            model=replace(problem.model, hazen_williams_constant=None),
            decisions=grouping.decisions,
            limits=tuple(limit for limit in problem.limits if not limit.is_option_rule),
            costs=Costs(()),
        )
        index_of = {case.name: index for index, case in enumerate(problem.cases)}
        self._indices = []  # per case: its index in `all_cases`, for each engine that solves it
        for result in after.cases:
            engines_differ = any(
                len(solved.fails_in) == 1 or (solved.difference and solved.difference.size > APART)
                for solved in filter(None, (result, before.by_name.get(result.name)))
            )
            indices = range(index_of[result.name], len(all_cases), len(problem.cases))
            self._indices.append(indices if engines_differ else indices[:1])
        # Per case: the time steps that one request takes.
        self.steps = np.array(
            [len(indices) * all_cases[indices[0]].baseline.steps for indices in self._indices]
        )
        least = _LEAST_ROUNDS * (self.steps.sum() + len(grouping) * self._steps_per_project())
        self._allowed_steps = max(_ALLOWED_LINK_STEPS / len(problem.network.kind), least)
        self._solved_steps = 0
        trials = TrialNetwork(self.problem, Purpose.TRIAL, split=grouping.whole.share is not None)
        threads = threads_for(int(self.steps.sum()) * len(grouping), workers)
        self._trials = [trials, *(trials.copy() for _ in range(threads - 1))]

    def _steps_per_project(self) -> int:
        """Return the time steps of all cases outside sweeps, plus those of the longest case."""
        outside_sweep = [not self.problem.cases[indices[0]].in_sweep for indices in self._indices]
        return int(self.steps[outside_sweep].sum() + self.steps.max())

    @property
    def threads(self) -> int:
        return len(self._trials)

    @property
    def share_used(self) -> float:
        """The share of the allowed solves that is used, or of the time if that is more."""
        elapsed = (time.monotonic() - self._began) / (self._seconds or math.inf)
        return float(max(self._solved_steps / self._allowed_steps, elapsed))

    def solve(self, requests: Sequence[tuple[int, Bools]]) -> list[Failures]:
        """Return the failures for each request: a case, and which projects are built."""
        self._solved_steps += sum(self.steps[case] for case, _ in requests)
        return list(sweep(self._solve_one, self._trials, requests))

    def _solve_one(self, trials: TrialNetwork, request: tuple[int, Bools]) -> Failures:
        case, built = request
        problem, worst, design = self.problem, Failures(0, []), self._grouping.partial(built)
        setting = trials.settings(design.take(None))[0]
        for index in self._indices[case]:
            if not problem.applies(problem.cases[index], design.options):
                break
            measurement = trials.solve_trial(index, design.take(None), setting)
            if measurement.failures > worst.number:
                broken = (limit for limit, slack in measurement.slacks.items() if slack.min() < 0)
                worst = Failures(measurement.failures, list(map(measurement.tightest, broken)))
        return worst
