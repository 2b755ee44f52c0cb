"""The decisions of all assets as one vector, which is all that a search method sees."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.asset import Asset
from inpdesign.assets.design import Design, joined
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
    def spans(self) -> list[tuple[Asset, slice]]:
        """Each asset, with the place of its decisions in a design."""
        ends = np.cumsum([0, *map(len, self.assets)]).tolist()
        return list(zip(self.assets, map(slice, ends, ends[1:]), strict=True))

    def by_asset(self, design: Design) -> list[tuple[Asset, Design]]:
        """Return each asset with its part of a design."""
        if self.has_only_pipes:
            return [(self.assets[0], design)]
        return [(asset, design.take(np.s_[..., span])) for asset, span in self.spans]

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
        """Whether most decisions may change nothing, so that a design adds to today's network."""
        return bool(self.is_unchanged.any(axis=1).mean() > 0.5)

    def only(self, allowed: Bools) -> tuple["Decisions", Ints]:
        """Return the decisions with just these options, and the column that each option had."""
        counts = allowed.sum(axis=1)
        places = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        columns = np.take_along_axis(np.argsort(~allowed, axis=1, kind="stable"), places, axis=1)
        if (counts == self.counts).all():
            return self, columns
        assets = (
            asset.with_options(columns[span, : counts[span].max()], counts[span])
            for asset, span in self.spans
        )
        return Decisions(tuple(assets)), columns

    def split(self, larger: Ints, smaller: Ints, share: Floats) -> Design:
        """Return the nearest allowed design in which a `share` of each pipe is `smaller`.

        The rest of the pipe has the option `larger`.
        """
        return joined(
            [
                asset.split(larger[..., span], smaller[..., span], share[..., span])
                for asset, span in self.spans
            ]
        )
