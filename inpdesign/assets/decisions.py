"""The decisions of all assets as one vector, which is all that a search method sees."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.asset import Asset
from inpdesign.assets.design import Design, joined
from inpdesign.assets.equipment.equipment import Equipment, Surroundings
from inpdesign.assets.equipment.item import Item
from inpdesign.assets.pipes.asset import Pipes


@dataclass(frozen=True)
class Decisions:
    """Tables have a row for each decision and a column for each option, as an asset's do.

    The pipes come first, so their decisions have the same numbers here as in `pipes`.
    """

    assets: tuple[Asset, ...]

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def pipes(self) -> Pipes:
        assert isinstance(self.assets[0], Pipes)
        return self.assets[0]

    @property
    def has_only_pipes(self) -> bool:
        return len(self.assets) == 1

    @cached_property
    def equipment(self) -> list[tuple[Equipment, slice]]:
        """Each asset but the pipes, with the place of its decisions in a design."""
        ends = np.cumsum([*map(len, self.assets)]).tolist()
        spans = zip(self.assets[1:], map(slice, ends, ends[1:]), strict=True)
        return [(asset, span) for asset, span in spans if isinstance(asset, Equipment)]

    @property
    def new_pumps(self) -> list[str]:
        """The IDs of the pumps that a design may add."""
        return [name for asset, _ in self.equipment for name in asset.new_pumps]

    @property
    def new_tanks(self) -> list[str]:
        return [name for asset, _ in self.equipment for name in asset.new_tanks]

    @property
    def changes_controls(self) -> bool:
        """Whether a design can change when, or how fast, a link of the model runs."""
        return any(asset.changes_controls for asset, _ in self.equipment)

    def items(self, design: Design) -> list[Item]:
        """Return the equipment of a single design."""
        return [item for items in self.items_by_asset(design) for item in items]

    def items_by_asset(self, design: Design) -> list[list[Item]]:
        pipes, options = self.pipes, design.options

        def diameter(link: int) -> float:
            if (row := pipes.row_of.get(link)) is None:
                return float(pipes.model.network.diameter[link])
            return float(pipes.diameter[row, options[pipes.owner[row]]])

        return self._items_by_asset(options, diameter)

    def items_with(self, options: Ints, diameter: Callable[[int], float]) -> list[Item]:
        """Return the equipment of a design, where a function gives each pipe's diameter."""
        return [item for items in self._items_by_asset(options, diameter) for item in items]

    def _items_by_asset(self, options: Ints, diameter: Callable[[int], float]) -> list[list[Item]]:
        surroundings, by_asset = Surroundings(diameter), []
        for asset, span in self.equipment:
            by_asset.append(asset.items(options[span], surroundings))
            surroundings.items += by_asset[-1]
        return by_asset

    def _table(self, tables: Iterable[NDArray[Any]]) -> NDArray[Any]:
        width = self.counts.max()
        return np.vstack([np.pad(t, ((0, 0), (0, width - t.shape[1])), "edge") for t in tables])

    @cached_property
    def counts(self) -> Ints:
        return np.concatenate([asset.counts for asset in self.assets])

    @cached_property
    def cost(self) -> Floats:
        return self._table(asset.cost for asset in self.assets)

    @cached_property
    def is_work(self) -> Bools:
        return self._table(asset.is_work for asset in self.assets)

    @cached_property
    def is_unchanged(self) -> Bools:
        return self._table(asset.is_unchanged for asset in self.assets)

    @cached_property
    def scale(self) -> Floats:
        return self._table(asset.scale for asset in self.assets)

    @cached_property
    def exists(self) -> Bools:
        """The table that is true for real options, and false for the padding of a short row."""
        return np.asarray(np.arange(self.counts.max()) < self.counts[:, None])

    @cached_property
    def strongest(self) -> Ints:
        return np.concatenate([asset.strongest for asset in self.assets])

    @cached_property
    def cheapest(self) -> Ints:
        """The cheapest options. Among equals, the one that changes nothing is taken."""
        return np.asarray(np.lexsort((~self.is_unchanged, self.cost), axis=1)[:, 0])

    def with_strongest_pipes(self, options: Ints) -> Ints:
        """Return a design's options, with the strongest option for every pipe."""
        return np.concatenate([self.pipes.strongest, options[len(self.pipes) :]])

    @cached_property
    def cheapest_is_unchanged(self) -> Bools:
        """Per decision: its cheapest option leaves the model as it is."""
        return np.asarray(self.is_unchanged[np.arange(len(self)), self.cheapest])

    @property
    def may_all_stay(self) -> bool:
        """Whether the cheapest design is the network as it stands."""
        return bool(self.cheapest_is_unchanged.all())

    @cached_property
    def rehabilitates(self) -> bool:
        """Whether most pipes may stay as they are, so that a design adds to today's network."""
        return not len(self.pipes) or bool(self.pipes.is_unchanged.any(axis=1).mean() > 0.5)

    def matters(self, options: Ints) -> Bools:
        """Return, per decision, whether its option has any effect in this design."""
        masks = (asset.matters(options[span]) for asset, span in self.equipment)
        return np.concatenate([np.ones(len(self.pipes), dtype=bool), *masks])

    def free_changes(self, options: Ints) -> list[tuple[int, int]]:
        """Return each decision that changes the model at no price, and its unchanged option."""
        changes = self.pipes.kept_instead_of_omitted(options)
        for asset, span in self.equipment:
            for at, (choice, option) in enumerate(zip(asset.choices, options[span], strict=True)):
                is_change = choice.unchanged not in (-1, option)
                if is_change and choice.needs < 0 and not choice.prices[option]:
                    changes.append((span.start + at, choice.unchanged))
        return changes

    def only(self, allowed: Bools) -> tuple["Decisions", Ints]:
        """Return the decisions with just these options, and the column that each option had.

        Only options of pipes can be left out.
        """
        counts, of_pipes = allowed.sum(axis=1), slice(len(self.pipes))
        places = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        columns = np.take_along_axis(np.argsort(~allowed, axis=1, kind="stable"), places, axis=1)
        if (counts == self.counts).all():
            return self, columns
        pipes = self.pipes.with_options(
            columns[of_pipes, : counts[of_pipes].max()], counts[of_pipes]
        )
        return Decisions((pipes, *self.assets[1:])), columns

    def split(self, larger: Ints, smaller: Ints, share: Floats) -> Design:
        """Return the nearest allowed design in which a `share` of each pipe is `smaller`.

        The rest of the pipe has the option `larger`.
        """
        of_pipes, rest = np.s_[..., : len(self.pipes)], np.s_[..., len(self.pipes) :]
        pipes = self.pipes.split(larger[of_pipes], smaller[of_pipes], share[of_pipes])
        return joined([pipes, Design(np.where(share[rest] >= 1, smaller[rest], larger[rest]))])
