"""The price of the works themselves, from the catalogues."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.costs.term import CostTerm


@dataclass(frozen=True)
class Works(CostTerm):
    @cached_property
    def _row_starts(self) -> Ints:
        return np.asarray(np.arange(len(self.decisions.pipes)) * self.decisions.pipes.cost.shape[1])

    def price(self, designs: Design) -> Floats:
        if self.decisions.has_only_pipes:
            return self._of_pipes(designs)
        rows = np.atleast_2d(designs.options)
        prices = [sum(item.price for item in self.decisions.items(Design(row))) for row in rows]
        of_pipes = self._of_pipes(designs.take(np.s_[..., : len(self.decisions.pipes)]))
        return np.asarray(of_pipes + np.reshape(prices, of_pipes.shape))

    def _of_pipes(self, designs: Design) -> Floats:
        table, rows = self.decisions.pipes.cost, self._row_starts
        cost = table.take(rows + designs.options)
        if designs.second is not None and designs.share is not None:
            cost = cost + designs.share * (table.take(rows + designs.second) - cost)
        return np.asarray(cost.sum(axis=-1))

    @property
    def highest(self) -> float:
        return float(self.decisions.cost.max(axis=1).sum())
