"""The options of the designed pipes, as tables."""

from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.headloss import area
from inpdesign.model.model import Model
from inpdesign.model.topology import branches
from inpdesign.spec.catalog import Size
from inpdesign.spec.schema import GroupSpec

CAPACITY_POWER = 2.63  # the flow that a pipe carries grows with its diameter to this power


class Action(IntEnum):
    OMIT = 0
    KEEP = 1
    CLEAN = 2
    SIZE = 3
    DUPLICATE = 4


@dataclass(frozen=True)
class Group:
    name: str
    sizes: list[Size]
    offered: list[Size]  # the sizes that may be laid
    spec: GroupSpec
    pipes: int
    replace_below: float  # 0 for no such rule


@dataclass(frozen=True)
class PipeTables:
    """Tables have a row for each designed pipe, and a column for each option, by rising capacity.

    A row with fewer options than the table has columns repeats its last entry.
    """

    model: Model
    groups: list[Group]
    catalog_columns: dict[str, dict[str, str]]  # by catalogue and figure: the headers read
    min_segment: float  # the shortest part of a split pipe

    counts: Ints  # per decision: its number of options
    links: Ints  # per designed pipe: its number in the model
    owner: Ints  # per designed pipe: its decision
    group: Ints  # per designed pipe: its place in `groups`
    cost_factor: Floats  # per designed pipe: on the listed prices
    upkeep: Floats  # per link of the model: money a year, for as long as the old pipe stays

    action: Ints
    diameter: Floats  # of the pipe itself; 0 if it is left out
    roughness: Floats
    duplicate_diameter: Floats  # 0 if there is no duplicate
    duplicate_roughness: Floats
    pipe_cost: Floats
    capacity: Floats  # roughly, the flow at one metre of head loss per metre
    product: Ints  # the new pipe's place in the group's catalogue; -1 if nothing is laid
    rating: Floats  # the new pipe's pressure class; inf if it has none, or if nothing is laid
    too_small: Bools  # the option leaves a pipe that `replace_below` forbids
    only_waits: Bools  # the option is only for the stages before the pipe's work

    @cached_property
    def cost(self) -> Floats:
        """The price per decision and option."""
        total = np.zeros((len(self.counts), self.pipe_cost.shape[1]))
        np.add.at(total, self.owner, self.pipe_cost)
        return total

    @cached_property
    def upkeep_saved(self) -> Floats:
        """The upkeep for one year that an option ends, per decision and option."""
        is_gone = np.isin(self.action, (Action.SIZE, Action.OMIT))
        np.add.at(
            total := np.zeros(self.cost.shape), self.owner, is_gone * self.upkeep[self.links, None]
        )
        return total

    @cached_property
    def waiting(self) -> Ints:
        """Per decision, if there are stages: the option that it has before its work."""
        is_unlaid = np.isin(self.links, self.model.network.placeholders)[:, None]
        waits = (self.action == Action.KEEP) | ((self.action == Action.OMIT) & is_unlaid)
        return np.asarray(self.in_all_pipes(waits).argmax(axis=1))

    @cached_property
    def first_pipe(self) -> Ints:
        """Per decision: the row of its first pipe."""
        return np.unique(self.owner, return_index=True)[1]

    @cached_property
    def row_of(self) -> dict[int, int]:
        """The row of each designed link."""
        return {link: row for row, link in enumerate(self.links.tolist())}

    @cached_property
    def laid_diameter(self) -> Floats:
        """The table of the diameters of new pipes; 0 where none is laid."""
        return np.where(self.action == Action.SIZE, self.diameter, self.duplicate_diameter)

    @cached_property
    def splittable(self) -> Bools:
        """Per decision and option: whether it lays just one new pipe, which can then be split."""
        single = np.bincount(self.owner, minlength=len(self.counts)) == 1
        return np.asarray((self.action[self.first_pipe] == Action.SIZE) & single[:, None])

    @cached_property
    def is_rated(self) -> bool:
        """Whether some product has a pressure class."""
        return bool(np.isfinite(self.rating).any())

    @cached_property
    def may_omit(self) -> bool:
        return not self.diameter.all()

    @cached_property
    def may_duplicate(self) -> Ints:
        """The links that some option duplicates."""
        return np.asarray(self.links[self.duplicate_diameter.any(axis=1)])

    @property
    def has_placeholder_prices(self) -> bool:
        return any(size.placeholder for group in self.groups for size in group.sizes)

    def tables(self, columns: Ints) -> dict[str, Any]:
        """Return copies of the tables by name, with these columns of each decision."""
        return {
            entry.name: np.take_along_axis(table, columns[self.owner], axis=1)
            for entry in fields(self)
            if isinstance(table := getattr(self, entry.name), np.ndarray) and table.ndim == 2
        }

    def pick(self, table: NDArray[Any], options: Ints) -> NDArray[Any]:
        """Return each pipe's entry in a table, for one design or for several, a row each."""
        return np.asarray(table[np.arange(len(self.links)), options[..., self.owner]])

    def in_all_pipes(self, table: Bools) -> Bools:
        """Return, per decision and option, whether a table is true for each of its pipes."""
        return np.asarray(np.logical_and.reduceat(table, self.first_pipe)) if len(table) else table

    def has_work(self, options: Ints) -> Bools:
        """Return, per pipe, whether these designs lay, duplicate or clean it."""
        return self.pick(self.action, options) >= Action.CLEAN

    def is_duplicated(self, link: int, options: Ints) -> Bools:
        """Return whether these designs lay a duplicate beside a designed link."""
        row = self.row_of[link]
        return np.asarray(self.duplicate_diameter[row, options[..., self.owner[row]]] > 0)

    def omitted(self, options: Ints) -> Ints:
        """Return the links that a design leaves out."""
        return np.asarray(self.links[self.pick(self.diameter, options) == 0])

    def kept_instead_of_omitted(self, options: Ints) -> list[tuple[int, int]]:
        """Return each decision that a design omits but could keep, with the option to keep it."""
        actions = self.action[self.first_pipe]
        omitted = self.pick(self.action, options)[self.first_pipe] == Action.OMIT
        decisions = np.flatnonzero(omitted & (actions == Action.KEEP).any(axis=1)).tolist()
        return [(at, int((actions[at] == Action.KEEP).argmax())) for at in decisions]

    def written_alike(self, options: Ints) -> Bools:
        """Return, per decision and option, whether it writes the same pipes as these options."""
        tables = self.diameter, self.roughness, self.duplicate_diameter, self.duplicate_roughness
        same = np.all([table == self.pick(table, options)[:, None] for table in tables], axis=0)
        return self.in_all_pipes(same)

    def has_cheaper_equivalent(self, allowed: Bools) -> Bools:
        """Return the options for which another allowed one writes the same pipe for less money.

        Cleaning, for example, can give what a new pipe gives. Nothing in a file tells the two
        apart, so `check` would price the cheaper one.
        """
        replaceable = np.zeros(allowed.shape, dtype=bool)
        # Options are in order of capacity, so equivalents stand side by side.
        tied = (np.diff(self.capacity[self.first_pipe]) == 0) & allowed[:, 1:]
        for option in range(allowed.shape[1]) if tied.any() else ():
            cheaper = allowed & (self.cost < self.cost[:, option, None])
            alike = self.written_alike(np.full(len(self.counts), option))
            replaceable[:, option] = (cheaper & alike).any(axis=1)
        return replaceable

    def least_losses(self, flow: Floats) -> Floats:
        """Return, per link, a lower bound on the head that a pipe loses in any design."""
        network, friction = self.model.network, self.model.friction
        pipes, loss = network.pipes, np.zeros(len(flow))
        loss[pipes] = network.length[pipes] * friction.gradient(
            flow[pipes] + 1e-12, network.diameter[pipes], network.roughness[pipes]
        )
        carried = flow[self.links, None] + 1e-12
        # A pipe and its duplicate lose the same head, and one of them carries at least half.
        carried = np.where(self.duplicate_diameter > 0, carried / 2, carried)
        gradients = np.minimum(
            friction.gradient(carried, np.maximum(self.diameter, 1e-9), self.roughness),
            friction.gradient(
                carried, np.maximum(self.duplicate_diameter, 1e-9), self.duplicate_roughness
            ),
        )
        loss[self.links] = network.length[self.links] * gradients.min(axis=1)
        return loss

    @property
    def largest_areas(self) -> Floats:
        """Per designed pipe: the largest cross-section of any option, with the duplicate's."""
        return np.asarray((area(self.diameter) + area(self.duplicate_diameter)).max(axis=1))

    def smallest_on_loops(self, options: Ints) -> Ints:
        """Return the links on loops that a design lays in the smallest size, or leaves out."""
        action, diameter = self.pick(self.action, options), self.pick(self.diameter, options)
        rating = self.pick(self.rating, options)[:, None]
        alike = (self.action == Action.SIZE) & ((self.rating >= rating) | np.isinf(rating))
        smallest = np.where(alike, self.diameter, np.inf).min(axis=1)
        chosen = (action == Action.OMIT) | ((action == Action.SIZE) & (diameter <= smallest))
        return np.asarray(self.links[chosen & self.on_loop])

    @cached_property
    def on_loop(self) -> Bools:
        """Per designed pipe: whether water has another path, so a design can change the flow."""
        return ~branches(self.model.network, self.model.usable())[self.links]
