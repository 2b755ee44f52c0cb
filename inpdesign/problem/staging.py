"""A problem in stages: works are built over the years, and each year has a problem of its own.

A *staged design* has the options of all works, and the stage of each. A *slot* is what has one
stage: a decision on pipes, or a project of equipment. Until its stage a pipe has its *waiting*
option, which leaves it as it is today, or closed if it is still to be laid.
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
from inpdesign.costs.total import is_within
from inpdesign.inp.works import Built
from inpdesign.problem.problem import Problem

_MOST_SLOTS = 8  # for one section of equipment; further projects share the stages of the first


class StagedDesign(NamedTuple):
    options: Ints  # of `Staging.decisions`
    stages: Ints  # per slot, from 0

    def with_work(self, slot: int, stage: int, option: int | None = None) -> "StagedDesign":
        """Return the design with one slot in another stage. A pipe's slot may get a new option."""
        options, stages = self.options.copy(), self.stages.copy()
        stages[slot] = stage
        if option is not None:
            options[slot] = option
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

    @cached_property
    def first_slots(self) -> list[int]:
        """The first slot of each asset of equipment, and then the number of all slots."""
        counts = (min(len(asset), _MOST_SLOTS) for asset, _ in self.decisions.equipment)
        return list(np.cumsum([len(self.waiting), *counts]).tolist())

    def all_in(self, stage: int, options: Ints) -> StagedDesign:
        """Return the staged design that builds all its works in one stage."""
        return StagedDesign(options, np.full(self.first_slots[-1], stage))

    def slots_of_items(self, options: Ints) -> dict[Item, int]:
        """Return the equipment of a design, each item with its slot; -1 if it is no work."""
        slots, by_project = {}, dict[str, int]()
        for number, items in enumerate(self.decisions.items_by_asset(Design(options))):
            first, end = self.first_slots[number : number + 2]
            earlier = len(by_project)
            for item in items:
                slot = first + (len(by_project) - earlier) % (end - first)
                slots[item] = by_project.setdefault(item.project, slot) if item.is_work else -1
        return slots

    def prices(self, options: Ints) -> Floats:
        """Return the price of each slot, without sites; NaN for a slot that has no work."""
        pipes, prices = options[: len(self.waiting)], np.full(self.first_slots[-1], np.nan)
        changed = np.flatnonzero(pipes != self.waiting)
        prices[changed] = self.decisions.pipes.cost[changed, pipes[changed]]
        for item, slot in self.slots_of_items(options).items():
            if slot >= 0:
                prices[slot] = np.nan_to_num(prices[slot]) + item.price
        return prices

    def costliest_first(self, options: Ints) -> list[int]:
        """Return the slots that have a work."""
        prices = self.prices(options)
        return list(np.argsort(-prices, kind="stable")[: np.isfinite(prices).sum()].tolist())

    def so_far(self, design: StagedDesign, stage: int) -> WorksSoFar:
        """Return the works of this stage and all before it."""
        count, is_built = len(self.waiting), design.stages <= stage
        items = (
            item if slot < 0 or is_built[slot] else item.if_left_out()
            for item, slot in self.slots_of_items(design.options).items()
        )
        pipes = np.where(is_built[:count], design.options[:count], self.waiting)
        return WorksSoFar(pipes, tuple(item for item in items if item))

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
        pairs = zip(spending.tolist(), (stage.budget for stage in self.stages), strict=True)
        return sum(spent - (most or 0.0) for spent, most in pairs if not is_within(spent, most))

    def upkeep(self, design: StagedDesign) -> Floats:
        """Return the upkeep for one year of each stage."""
        pipes, count = self.decisions.pipes, len(self.waiting)
        saved = pipes.upkeep_saved[np.arange(count), design.options[:count]]
        by_stage = np.bincount(design.stages[:count], saved, len(self))
        return np.asarray(pipes.upkeep.sum() - np.cumsum(by_stage))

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
