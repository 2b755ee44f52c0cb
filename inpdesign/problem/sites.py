"""Sites: the stretches of works that hang together by their nodes."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sites:
    """`works` marks the designed pipes that are laid, duplicated or cleaned."""

    price: float  # of each
    start: Ints  # per designed pipe
    end: Ints
    nodes: int

    def labels(self, works: Bools) -> Ints:
        """Per node: a number that it shares with the rest of its site. A row for each design."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        row, pipe = np.nonzero(np.atleast_2d(works))
        size, first = works.size // len(self.start) * self.nodes, row * self.nodes
        ends = first + self.start[pipe], first + self.end[pipe]
        graph = coo_array((np.ones(len(row)), ends), shape=(size, size))
        labels = connected_components(graph, directed=False)[1]
        return labels.astype(np.intp).reshape(*works.shape[:-1], self.nodes)

    def count(self, works: Bools) -> Ints:
        own = np.sort(np.where(works, self.labels(works)[..., self.start], -1))
        return np.asarray((np.diff(own, prepend=-1) > 0).sum(axis=-1))

    def gaps(self, works: Bools, prices: Floats) -> Ints:
        """The pipes that join sites for less than a site costs. `prices` are for working on each.

        Sites are joined by their cheapest paths, the cheapest first, as in Kruskal's tree.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        free = np.flatnonzero(~works & (prices < self.price))
        if not (free.size and works.any()):
            return free[:0]
        ends = np.sort(np.c_[self.start[free], self.end[free]]).tolist()
        dearest_first = np.argsort(-prices[free], kind="stable").tolist()
        between = {tuple(ends[at]): int(free[at]) for at in dearest_first}
        pipes, (start, end) = np.array([*between.values()]), np.array([*between], np.int32).T
        graph = csr_array((prices[pipes] + 1e-9, (start, end)), shape=(self.nodes, self.nodes))
        touched = np.union1d(self.start[works], self.end[works]).astype(np.int32)
        price, before, nearest = dijkstra(graph, False, touched, True, min_only=True)
        through, site, found = price[start] + prices[pipes] + price[end], self.labels(works), []
        for at in np.argsort(through, kind="stable")[: (through < self.price).sum()].tolist():
            one, other = site[nearest[start[at]]], site[nearest[end[at]]]
            if one != other:
                site[site == other] = one
                found.append(pipes[at])
                for node in (start[at], end[at]):
                    while before[node] >= 0:
                        found.append(between[min(node, before[node]), max(node, before[node])])
                        node = before[node]
        return np.unique(np.array(found, dtype=np.intp))
