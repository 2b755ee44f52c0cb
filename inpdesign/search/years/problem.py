"""What the search over the years works on, and how it ranks two staged designs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Ints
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

    def ties_with(self, other: "Score") -> bool:
        """Return whether only the present values can tell the two apart."""
        return self._replace(present_value=0.0) == other._replace(present_value=0.0)


@dataclass(frozen=True, eq=False)
class YearsProblem:
    """A staged problem as the search sees it."""

    staging: Staging
    problems: list[Problem]  # per stage, with the cases to solve
    allowed: Bools  # per decision and option: a design may end with it

    @classmethod
    def of(cls, staging: Staging, problems: list[Problem], allowed: Bools) -> "YearsProblem":
        """Each worker gets a copy. So the staging loses its cases, which a search does not read."""

        def bare(problem: Problem) -> Problem:
            return problem.only_in(problem.cases[:1])

        stages = tuple(replace(stage, problem=bare(stage.problem)) for stage in staging.stages)
        small = replace(
            staging, stages=stages, today=bare(staging.today), final=bare(staging.final)
        )
        return cls(small, problems, allowed)

    def new_trials(self, short_runs: bool = True) -> list[StageTrials]:
        return [StageTrials(problem, Purpose.SEARCH, short_runs) for problem in self.problems]

    @cached_property
    def may_stay(self) -> Bools:
        """Per decision on pipes: whether it may end with no work."""
        waiting = self.staging.waiting
        return np.asarray(self.allowed[np.arange(len(waiting)), waiting])

    @cached_property
    def is_safe_renewal(self) -> Bools:
        """Per pipe and option: it ends the upkeep, and carries at least as much as the old pipe."""
        pipes = self.staging.decisions.pipes
        count, width = pipes.cost.shape
        is_larger = np.arange(width) > pipes.waiting[:, None]
        return np.asarray(self.allowed[:count, :width] & (pipes.upkeep_saved > 0) & is_larger)

    @cached_property
    def renewals(self) -> Ints:
        """Per pipe: the cheapest safe renewal, or else the waiting option."""
        pipes, is_safe = self.staging.decisions.pipes, self.is_safe_renewal
        cheapest = np.where(is_safe, pipes.cost, np.inf).argmin(axis=1)
        return np.where(is_safe.any(axis=1), cheapest, pipes.waiting)

    def score_in_all_cases(self, design: StagedDesign, trials: list[StageTrials]) -> Score:
        return Score.of(self.staging, design, self.outcomes(design, trials))

    def outcomes(self, design: StagedDesign, trials: list[StageTrials]) -> list[Outcome]:
        so_far = self.staging.so_far
        return [each.in_all_cases(so_far(design, stage)) for stage, each in enumerate(trials)]
