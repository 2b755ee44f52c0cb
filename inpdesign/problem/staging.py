"""A problem in stages: works are built over the years, and each year has a problem of its own.

A *staged design* has an option and a stage for each decision. Until that stage, a pipe has its
*waiting* option, which leaves it as it is today, or closed if it is still to be laid. A project of
equipment takes the stage of the decision that calls for it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import Item, write_items
from inpdesign.costs.sites import Sites
from inpdesign.costs.total import HALF_A_CENT
from inpdesign.inp.works import Built
from inpdesign.problem.problem import Problem

_DESIGNS_KEPT = 16  # a search asks for the equipment of the same few designs many times


class StagedDesign(NamedTuple):
    options: Ints  # of `Staging.decisions`
    stages: Ints  # per decision, from 0

    def with_work(self, decision: int, stage: int, option: int | None = None) -> "StagedDesign":
        """Return the design with one decision in another stage, and perhaps with a new option."""
        options, stages = self.options.copy(), self.stages.copy()
        stages[decision] = stage
        if option is not None:
            options[decision] = option
        return StagedDesign(options, stages)


class WorksSoFar(NamedTuple):
    """All that has been built by the time of one stage."""

    pipes: Ints  # an option for each decision on pipes
    items: tuple[Item, ...]

    @property
    def key(self) -> object:
        return self.pipes.tobytes(), self.items

    def written(self, problem: Problem, text: Built | None = None) -> Built:
        """Return the network of a stage's problem, or else `text`, with these works."""
        built = write_items(problem.model, text or problem.model.as_input, self.items)
        return problem.pipes.write(built, Design(self.pipes), None)


@dataclass(frozen=True, eq=False)
class Stage:
    year: int
    budget: float | None
    problem: Problem  # with the demands of the year, and with the waiting options
    discount: float  # the present value of 1 that is paid in this year
    annuity: float  # that of 1 a year, for as long as this stage lasts


@dataclass(frozen=True, eq=False)
class Staging:
    stages: tuple[Stage, ...]
    today: Problem  # as a stage's problem, with no growth and no new nodes
    final: Problem  # the last stage's problem without waiting options, as all must be built by then
    _columns: Ints  # per decision and option of `final`: its number in `decisions`

    def __len__(self) -> int:
        return len(self.stages)

    @property
    def decisions(self) -> Decisions:
        return self.today.decisions

    @property
    def waiting(self) -> Ints:
        return self.decisions.pipes.waiting

    def from_final(self, options: Ints) -> Ints:
        """Return the options of a design of `final`, numbered as in `decisions`."""
        return np.asarray(self._columns[np.arange(len(options)), options])

    def to_final(self, options: Ints) -> Design:
        return Design((self._columns == options[:, None]).argmax(axis=1))

    def all_in(self, stage: int, options: Ints) -> StagedDesign:
        """Return the staged design that builds all its works in one stage."""
        return StagedDesign(options, np.full(len(options), stage))

    @cached_property
    def _known_items(self) -> dict[bytes, dict[Item, int]]:
        return {}

    def decisions_of_items(self, options: Ints) -> dict[Item, int]:
        """Return a design's equipment. Each item has the decision that dates it; -1 if no work."""
        if self.decisions.has_only_pipes:
            return {}
        if (key := options.tobytes()) not in (known := self._known_items):
            if len(known) >= _DESIGNS_KEPT:
                known.clear()
            known[key] = self._decisions_of_items(options)
        return known[key]

    def _decisions_of_items(self, options: Ints) -> dict[Item, int]:
        """A project belongs to the first decision without which the design would lack it."""
        decisions, result, by_project = self.decisions, {}, dict[str, int]()
        by_asset = decisions.items_by_asset(design := Design(options))
        for number, (asset, span) in enumerate(decisions.equipment):
            projects = {item.project for item in by_asset[number] if item.is_work}
            for at, choice in enumerate(asset.choices, span.start):
                if (
                    choice.needs >= 0
                    or options[at] == choice.unchanged
                    or projects <= {*by_project}
                ):
                    continue
                is_required = choice.unchanged < 0  # then another option shows which item it sets
                other = (options[at] + 1) % len(choice.values) if is_required else choice.unchanged
                left = decisions.items_by_asset(design.with_option(at, other))[number]
                if is_required:
                    gone = {item.project for item in by_asset[number] if item not in left}
                else:
                    gone = projects - {item.project for item in left if item.is_work}
                by_project = dict.fromkeys(gone, at) | by_project
            for item in by_asset[number]:
                result[item] = (
                    by_project.setdefault(item.project, span.start) if item.is_work else -1
                )
        return result

    def prices(self, options: Ints) -> Floats:
        """Return the price of each decision, without sites; NaN for one that has no work."""
        pipes, prices = options[: len(self.waiting)], np.full(len(options), np.nan)
        changed = np.flatnonzero(pipes != self.waiting)
        prices[changed] = self.decisions.pipes.cost[changed, pipes[changed]]
        for item, decision in self.decisions_of_items(options).items():
            if decision >= 0:
                prices[decision] = np.nan_to_num(prices[decision]) + item.price
        return prices

    def costliest_first(self, options: Ints) -> list[int]:
        """Return the decisions that have a work."""
        prices = self.prices(options)
        return list(np.argsort(-prices, kind="stable")[: np.isfinite(prices).sum()].tolist())

    def so_far(self, design: StagedDesign, stage: int) -> WorksSoFar:
        """Return the works of this stage and all before it."""
        count, is_built = len(self.waiting), design.stages <= stage
        items = (
            item if decision < 0 or is_built[decision] else item.if_left_out()
            for item, decision in self.decisions_of_items(design.options).items()
        )
        pipes = np.where(is_built[:count], design.options[:count], self.waiting)
        return WorksSoFar(pipes, tuple(item for item in items if item))

    def before(self, design: StagedDesign, stage: int) -> WorksSoFar:
        """Return the works of the stages before this one."""
        return self.so_far(design, stage - 1)

    def pipes_in(self, design: StagedDesign, stage: int) -> Design:
        """Return the works on pipes of this stage alone."""
        count = len(self.waiting)
        return Design(
            np.where(design.stages[:count] == stage, design.options[:count], self.waiting)
        )

    def spending(self, design: StagedDesign) -> Floats:
        """Return what is paid in each stage. A site is paid for in each stage that works there."""
        spent = np.bincount(design.stages, np.nan_to_num(self.prices(design.options)), len(self))
        if sites := self.today.costs.get(Sites):
            counts = [sites.count_in(self.pipes_in(design, stage)) for stage in range(len(self))]
            spent = spent + sites.per_site * np.array(counts)
        return np.asarray(spent, dtype=float)

    def overspent(self, spending: Floats) -> float:
        """Return by how much the stages exceed their budgets, in all."""
        excess = spending - self.budgets
        return float(excess[excess > HALF_A_CENT].sum())

    def upkeep(self, design: StagedDesign) -> Floats:
        """Return the upkeep for one year of each stage."""
        pipes, count = self.decisions.pipes, len(self.waiting)
        saved = pipes.upkeep_saved[np.arange(count), design.options[:count]]
        by_stage = np.bincount(design.stages[:count], saved, len(self))
        return np.asarray(pipes.upkeep.sum() - np.cumsum(by_stage))

    @cached_property
    def budgets(self) -> Floats:
        """Per stage; inf if it has no budget."""
        return np.array([np.inf if stage.budget is None else stage.budget for stage in self.stages])

    @cached_property
    def discounts(self) -> Floats:
        return np.array([stage.discount for stage in self.stages])

    @cached_property
    def annuities(self) -> Floats:
        return np.array([stage.annuity for stage in self.stages])

    @property
    def running_shares(self) -> Floats:
        """Each stage's share of a running cost that its problem measures over all the years."""
        return np.asarray(self.annuities / self.annuities.sum())

    def present_value(self, design: StagedDesign) -> float:
        """Return the present value of the works and the upkeep."""
        return float(self.discounts @ self.spending(design) + self.annuities @ self.upkeep(design))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StagedProblem(Problem):
    """What `load` returns for a spec with stages: `staging.final`, but with the input's demands."""

    staging: Staging
