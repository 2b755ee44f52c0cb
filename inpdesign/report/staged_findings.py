"""Everything that is known about the years of a staged design."""

from dataclasses import dataclass

from inpdesign.costs.total import is_within
from inpdesign.inp.works import Built
from inpdesign.problem.staging import Stage, StagedDesign, Staging
from inpdesign.programme.cost_split import CostSplit
from inpdesign.verdict.assessment import Assessment


@dataclass(frozen=True)
class YearFindings:
    stage: Stage
    built: Built  # with the works up to this year, and its demands
    without_works: Assessment  # of today's network under this year's demands
    after: Assessment  # of the written text
    spent: float
    upkeep: float  # for one year

    @property
    def is_within_budget(self) -> bool:
        return is_within(self.spent, self.stage.budget)

    @property
    def energy(self) -> float:
        """The cost of energy for one year; 0 if it has no price."""
        energy = self.after.base_results.energy if self.after.base_results else None
        return float(energy.cost[0]) if energy and self.stage.problem.energy else 0.0

    @property
    def present_value(self) -> float:
        return self.stage.discount * self.spent + self.stage.annuity * (self.upkeep + self.energy)

    @property
    def file_name(self) -> str:
        return stage_file(self.stage)


def stage_file(stage: Stage) -> str:
    return f"stage-{stage.year}.inp"


@dataclass(frozen=True)
class StagedFindings:
    staging: Staging
    design: StagedDesign
    stages: list[YearFindings]
    with_input_demands: Built  # all works, in the user's model
    split: CostSplit | None = None  # None if it was not asked for
    is_searched: bool = True  # False if the plan was only checked

    @property
    def feasible(self) -> bool:
        return all(each.after.feasible and each.is_within_budget for each in self.stages)

    @property
    def cost(self) -> float:
        return sum(each.spent for each in self.stages)

    @property
    def energy_cost(self) -> float:
        return sum(each.stage.annuity * each.energy for each in self.stages)

    @property
    def upkeep_cost(self) -> float:
        return sum(each.stage.annuity * each.upkeep for each in self.stages)

    @property
    def upkeep_without_works(self) -> float:
        """The present value of the upkeep if no pipe is renewed."""
        return float(self.staging.decisions.pipes.upkeep.sum() * self.staging.annuities.sum())

    @property
    def present_value(self) -> float:
        return sum(each.present_value for each in self.stages)

    @property
    def shortfall(self) -> int:
        return sum(each.after.shortfall for each in self.stages)

    @property
    def is_short_of_money(self) -> bool:
        """Whether a search had budgets, its design keeps them, and failures are left."""
        has_budgets = any(each.stage.budget is not None for each in self.stages)
        is_within_all = all(each.is_within_budget for each in self.stages)
        return self.is_searched and has_budgets and is_within_all and self.shortfall > 0

    def year_of_pipe(self, link: int) -> int | None:
        """Return the year of the work on a link of the model; None if it has none."""
        pipes = self.staging.decisions.pipes
        if (row := pipes.row_of.get(link)) is None:
            return None
        decision = pipes.owner[row]
        has_work = self.design.options[decision] != self.staging.waiting[decision]
        return self.stages[self.design.stages[decision]].stage.year if has_work else None
