"""What the search over the years works on, and how it ranks two staged designs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.limits.limit import Purpose
from inpdesign.problem.problem import Problem
from inpdesign.problem.staging import StagedDesign, Staging
from inpdesign.simulation.stage_trials import Outcome, StageTrials


class Score(NamedTuple):
    """Lower is better, and each field counts before the next."""

    overspent: float
    in_last_stage: int  # failures
    failures: int  # in all stages
    present_value: float

    @classmethod
    def of(cls, staging: Staging, design: StagedDesign, outcomes: list[Outcome]) -> "Score":
        running = staging.running_shares @ [outcome.running_cost for outcome in outcomes]
        return cls(
            round(staging.overspent(staging.spending(design)), 2),
            outcomes[-1].failures,
            sum(outcome.failures for outcome in outcomes),
            round(staging.present_value(design) + float(running), 6),
        )


@dataclass(frozen=True, eq=False)
class YearsProblem:
    """A staged problem as the search sees it."""

    staging: Staging
    problems: list[Problem]  # per stage, with the cases to solve
    allowed: Bools  # per decision and option: a design may end with it

    @classmethod
    def of(cls, staging: Staging, problems: list[Problem], allowed: Bools) -> "YearsProblem":
        """A worker needs each stage's cases only once, so the staging keeps just the base cases."""
        stages = tuple(
            replace(stage, problem=stage.problem.only_in(stage.problem.cases[:1]))
            for stage in staging.stages
        )
        last = stages[-1].problem
        return cls(replace(staging, stages=stages, today=last, final=last), problems, allowed)

    def new_trials(self, short_runs: bool = True) -> list[StageTrials]:
        return [StageTrials(problem, Purpose.SEARCH, short_runs) for problem in self.problems]

    @cached_property
    def may_stay(self) -> Bools:
        """Per decision on pipes: whether it may end with no work."""
        waiting = self.staging.waiting
        return np.asarray(self.allowed[np.arange(len(waiting)), waiting])

    def score_in_all_cases(self, design: StagedDesign, trials: list[StageTrials]) -> Score:
        return Score.of(self.staging, design, self.outcomes(design, trials))

    def outcomes(self, design: StagedDesign, trials: list[StageTrials]) -> list[Outcome]:
        so_far = self.staging.so_far
        return [each.in_all_cases(so_far(design, stage)) for stage, each in enumerate(trials)]
