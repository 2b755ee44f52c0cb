"""Decisions and designs: each decision is a list of options, by rising capacity, with prices."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.problem.sites import Sites


class Action(IntEnum):
    OMIT = 0
    KEEP = 1
    CLEAN = 2
    SIZE = 3
    DUPLICATE = 4


class Design(NamedTuple):
    """An option for each decision. The arrays may hold many designs, a row each.

    A split pipe has the smaller option `second` over `share` of its length.
    """

    options: Ints
    second: Ints | None = None
    share: Floats | None = None

    def take(self, rows: int | slice | Ints | None) -> "Design":
        if self.second is None or self.share is None:
            return Design(self.options[rows])
        return Design(self.options[rows], self.second[rows], self.share[rows])


@dataclass(frozen=True)
class Decisions:
    """Tables with a row for each designed pipe and a column for each option.

    A row with fewer options than the table has columns repeats its last. A decision has one pipe,
    or all those of a group that must share a size.
    """

    links: Ints
    owner: Ints  # each pipe's decision
    group: Ints
    counts: Ints  # of options, per decision
    action: Ints
    diameter: Floats  # of the pipe itself; 0 if omitted
    roughness: Floats
    twin_diameter: Floats  # of its duplicate; 0 if none
    twin_roughness: Floats
    pipe_cost: Floats
    capacity: Floats  # flow at a unit of head loss per length, roughly
    product: Ints  # what is laid, by its place in the group's catalogue; -1 if nothing is
    rating: Floats  # the pressure that this holds; inf if it has no class, or nothing is laid
    too_small: Bools  # the option leaves a pipe that must be replaced
    sites: Sites

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def cost(self) -> Floats:
        """Per decision and option."""
        total = np.zeros((len(self), self.pipe_cost.shape[1]))
        np.add.at(total, self.owner, self.pipe_cost)
        return total

    @cached_property
    def first_pipe(self) -> Ints:
        return np.unique(self.owner, return_index=True)[1]

    @cached_property
    def _rows(self) -> Ints:
        return np.asarray(np.arange(len(self)) * self.cost.shape[1])

    @cached_property
    def is_rated(self) -> bool:
        return bool(np.isfinite(self.rating).any())

    def only(self, allowed: Bools) -> tuple["Decisions", Ints]:
        """With just these options of each decision; and the column that each had here."""
        counts = allowed.sum(axis=1)
        places = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        columns = np.take_along_axis(np.argsort(~allowed, axis=1, kind="stable"), places, axis=1)
        if (counts == self.counts).all():
            return self, columns
        return replace(self, counts=counts, **self.tables(columns)), columns

    def tables(self, columns: Ints) -> dict[str, Any]:
        """Copies of the tables by name, with these columns of each decision."""
        return {
            own.name: np.take_along_axis(table, columns[self.owner], axis=1)
            for own in fields(self)
            if np.ndim(table := getattr(self, own.name)) == 2
        }

    def price(self, design: Design) -> Floats:
        cost = self.cost.take(self._rows + design.options)
        if design.second is not None and design.share is not None:
            cost = cost + design.share * (self.cost.take(self._rows + design.second) - cost)
        return np.asarray(cost.sum(axis=-1) + self.site_cost(design.options))

    def works(self, options: Ints) -> Bools:
        """Per pipe: it is laid, duplicated or cleaned."""
        return self.actions(options) >= Action.CLEAN

    @cached_property
    def is_work(self) -> Bools:
        """Per decision and option."""
        return np.asarray(self.action[self.first_pipe] >= Action.CLEAN)

    @cached_property
    def sites_vary(self) -> bool:
        """Sites have a price, and designs may differ in them."""
        return bool(self.sites.price and (self.action < Action.CLEAN).any())

    def site_cost(self, options: Ints) -> Floats | float:
        if not self.sites_vary:
            return self._fixed_site_cost
        return np.asarray(self.sites.price * self.sites.count(self.works(options)))

    @cached_property
    def _fixed_site_cost(self) -> float:
        every = np.ones(len(self.links), dtype=bool)
        return self.sites.price and self.sites.price * int(self.sites.count(every))

    @cached_property
    def laid(self) -> Floats:
        """Per pipe and option: the diameter of the new pipe, or 0."""
        return np.where(self.action == Action.SIZE, self.diameter, self.twin_diameter)

    def pick(self, table: Floats, options: Ints) -> Floats:
        """Each pipe's entry in a table under these designs."""
        return table[np.arange(len(self.links)), options[..., self.owner]]

    def actions(self, options: Ints) -> Ints:
        return np.asarray(self.action[np.arange(len(self.links)), options[..., self.owner]])

    @cached_property
    def row_of(self) -> dict[int, int]:
        """The row of each designed link."""
        return {link: row for row, link in enumerate(self.links.tolist())}

    def duplicates(self, link: int, options: Ints) -> Bools:
        """Whether these designs lay a duplicate beside a designed link."""
        row = self.row_of[link]
        return np.asarray(self.twin_diameter[row, options[..., self.owner[row]]] > 0)

    @property
    def largest(self) -> Ints:
        return self.counts - 1

    @cached_property
    def cheapest(self) -> Ints:
        """Among equals, a pipe is kept rather than closed."""
        changes = self.action[self.first_pipe] != Action.KEEP
        return np.asarray(np.lexsort((changes, self.cost), axis=1)[:, 0])

    @cached_property
    def may_all_stay(self) -> bool:
        """The cheapest design is the network as it stands."""
        return bool((self.actions(self.cheapest) == Action.KEEP).all())

    @cached_property
    def rehabilitates(self) -> bool:
        """Most pipes may stay as they are, so a design grows from today's network."""
        return bool((self.action[self.first_pipe] == Action.KEEP).any(axis=1).mean() > 0.5)

    @cached_property
    def splittable(self) -> Bools:
        """Per decision and option: a new size on a single pipe."""
        single = np.bincount(self.owner, minlength=len(self)) == 1
        return np.asarray((self.action[self.first_pipe] == Action.SIZE) & single[:, None])
