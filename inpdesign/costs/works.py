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
        return np.asarray(np.arange(len(self.decisions)) * self.decisions.cost.shape[1])

    def price(self, designs: Design) -> Floats:
        table, rows = self.decisions.cost, self._row_starts
        cost = table.take(rows + designs.options)
        if designs.second is not None and designs.share is not None:
            cost = cost + designs.share * (table.take(rows + designs.second) - cost)
        return np.asarray(cost.sum(axis=-1))

    @property
    def highest(self) -> float:
        return float(self.decisions.cost.max(axis=1).sum())
