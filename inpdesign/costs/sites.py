"""The fixed price of each construction site. A site is a connected stretch of pipes with works."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.asset import BillItem
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design
from inpdesign.cases.criteria import Criteria
from inpdesign.costs.term import CostTerm
from inpdesign.errors import counted
from inpdesign.spec.context import Context
from inpdesign.spec.quantities import show_money


@dataclass(frozen=True)
class Sites(CostTerm):
    """Arguments named `works` mark the designed pipes that are laid, duplicated or cleaned."""

    per_site: float

    @classmethod
    def read(cls, context: Context, decisions: Decisions, criteria: Criteria) -> Self | None:
        per_site = context.source.spec.costs.per_site
        return cls(decisions, per_site) if per_site and len(decisions.pipes) else None

    @cached_property
    def start(self) -> Ints:
        """Per designed pipe: its first node."""
        return self.decisions.pipes.model.network.start[self.decisions.pipes.links]

    @cached_property
    def end(self) -> Ints:
        return self.decisions.pipes.model.network.end[self.decisions.pipes.links]

    @property
    def nodes(self) -> int:
        return len(self.decisions.pipes.model.network.node_ids)

    @cached_property
    def varies(self) -> bool:
        """Whether designs can differ in their sites."""
        return not self.decisions.pipes.is_work.all()

    @cached_property
    def _count_with_all_works(self) -> int:
        return int(self.count(np.ones(len(self.start), dtype=bool)))

    def price(self, designs: Design) -> Floats | float:
        if not self.varies:
            return self.per_site * self._count_with_all_works
        return np.asarray(self.per_site * self.count_in(designs))

    def count_in(self, designs: Design) -> Ints:
        return self.count(self.decisions.pipes.has_work(designs.options))

    @property
    def highest(self) -> float:
        return self.per_site * len(self.decisions)

    def pipe_shares(self, options: Ints) -> Floats:
        """The first pipe of each site pays for it."""
        works, shares = self.decisions.pipes.has_work(options), np.zeros(len(self.start))
        site = self.labels(works)[self.start[works]]
        shares[np.flatnonzero(works)[np.unique(site, return_index=True)[1]]] = self.per_site
        return shares

    def bill(self, design: Design) -> list[BillItem]:
        count = int(self.count_in(design))
        name = f"{counted(count, 'site')} at {self.per_site:,.2f}".removesuffix(".00")
        return [BillItem("sites", name, 0.0, count * self.per_site)] if count else []

    def sentences(self, currency: str) -> list[str]:
        price = show_money(self.per_site, currency)
        return [f"Each separate stretch of works costs {price} more."]

    def labels(self, works: Bools) -> Ints:
        """Return a label per node, the same for all nodes of a site. Each design has a row."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        row, pipe = np.nonzero(np.atleast_2d(works))
        size, first = works.size // len(self.start) * self.nodes, row * self.nodes
        ends = first + self.start[pipe], first + self.end[pipe]
        graph = coo_array((np.ones(len(row)), ends), shape=(size, size))
        labels = connected_components(graph, directed=False)[1]
        return labels.astype(np.intp).reshape(*works.shape[:-1], self.nodes)

    def count(self, works: Bools) -> Ints:
        labels = np.sort(np.where(works, self.labels(works)[..., self.start], -1))
        return np.asarray((np.diff(labels, prepend=-1) > 0).sum(axis=-1))

    def gaps(self, works: Bools, prices: Floats) -> Ints:
        """Return the pipes whose works would join two sites for less than the price of a site.

        `prices` has the price of working on each pipe. Sites are joined by their cheapest paths,
        the cheapest first, as in Kruskal's algorithm.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        cheap = np.flatnonzero(~works & (prices < self.per_site))
        if not (cheap.size and works.any()):
            return cheap[:0]
        ends = np.sort(np.c_[self.start[cheap], self.end[cheap]]).tolist()
        cheapest_last = np.argsort(-prices[cheap], kind="stable").tolist()
        between = {tuple(ends[at]): int(cheap[at]) for at in cheapest_last}
        pipes, (start, end) = np.array([*between.values()]), np.array([*between], np.int32).T
        graph = csr_array((prices[pipes] + 1e-9, (start, end)), shape=(self.nodes, self.nodes))
        touched = np.union1d(self.start[works], self.end[works]).astype(np.int32)
        price, before, nearest = dijkstra(graph, False, touched, True, min_only=True)
        through, site, joining = price[start] + prices[pipes] + price[end], self.labels(works), []
        for at in np.argsort(through, kind="stable")[: (through < self.per_site).sum()].tolist():
            one, other = site[nearest[start[at]]], site[nearest[end[at]]]
            if one != other:
                site[site == other] = one
                joining.append(pipes[at])
                for node in (start[at], end[at]):
                    while before[node] >= 0:
                        joining.append(between[min(node, before[node]), max(node, before[node])])
                        node = before[node]
        return np.unique(np.array(joining, dtype=np.intp))
