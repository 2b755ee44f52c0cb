"""The network as a graph: which nodes have a path to a source, and through which links."""

from collections.abc import Iterable, Iterator

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Network


def usable_links(network: Network, controlled: Bools, closed: Iterable[str]) -> Bools:
    """Return, per link, whether it can be open at some time while the `closed` links stay so."""
    usable = ~network.closed | controlled
    usable[[pump.link for pump in network.pumps]] = True  # a speed pattern can start one
    usable[[network.link_index[name] for name in closed]] = False
    return usable


def parts(network: Network, usable: Bools) -> Ints:
    """Return a label for each node. Nodes that the usable links connect have the same label."""
    return _components(len(network.node_ids), network.start[usable], network.end[usable])


def _components(count: int, start: Ints, end: Ints) -> Ints:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def supplied(network: Network, usable: Bools) -> Bools:
    """Return, per node, whether the usable links connect it to a reservoir or a tank."""
    part = parts(network, usable)
    return np.isin(part, part[network.junctions :])


def supplied_at_steps(network: Network, usable: Bools) -> Bools:
    """Return `supplied` for each row of `usable`, in which only a few links may differ.

    The links that are always usable join the nodes into a few parts. Each distinct row then needs
    only a small graph of those parts, and all these graphs are searched at once.
    """
    always = np.asarray(usable.all(axis=0))
    part, switched = parts(network, always), np.flatnonzero(~always)
    states, state_of_row = np.unique(usable[:, switched], axis=0, return_inverse=True)
    count, (state, column) = int(part.max()) + 1, np.nonzero(states)
    ends = (state * count + part[end[switched[column]]] for end in (network.start, network.end))
    labels = _components(len(states) * count, *ends).reshape(len(states), count)
    is_supplied = np.isin(labels, labels[:, part[network.junctions :]])
    return np.asarray(is_supplied[state_of_row.ravel()][:, part])


def supply_tree(network: Network, usable: Bools, one_way: Bools) -> tuple[Ints, Ints]:
    """Return the nodes that water can reach, nearest first, and the parent of every node.

    The root of the tree is an extra node, which feeds every reservoir and tank.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    root, both = len(network.node_ids), usable & ~one_way
    sources = np.arange(network.junctions, root)
    tails = np.r_[network.start[usable], network.end[both], np.full(len(sources), root)]
    heads = np.r_[network.end[usable], network.start[both], sources]
    ends = tails.astype(np.int32), heads.astype(np.int32)
    graph = csr_array((np.ones(len(tails)), ends), shape=(root + 1, root + 1))
    order, parent = breadth_first_order(graph, root)
    return order.astype(np.intp), parent.astype(np.intp)


def unreached(network: Network, usable: Bools) -> Bools:
    """Return the opposite of `supplied`. Every run needs this, so it avoids SciPy's slow import."""
    lost = np.arange(len(network.node_ids)) < network.junctions
    lost[[to for _, _, to in outward(network, usable)]] = False
    return lost


def island(network: Network) -> list[str]:
    """Return the IDs of the nodes, and then the links, that have no path to a source."""
    lost = unreached(network, np.ones(len(network.kind), dtype=bool))
    nodes = [network.node_ids[node] for node in np.flatnonzero(lost)]
    return nodes + [network.link_ids[link] for link in np.flatnonzero(lost[network.start])]


def outward(network: Network, usable: Bools) -> Iterator[tuple[int, int, int]]:
    """Walk from the sources, nearest first. Yield (from node, link, to junction) for each step."""
    around = neighbours(network, usable)
    reached = list(range(network.junctions, len(around)))
    seen = set(reached)
    for node in reached:
        for link, other in around[node]:
            if other not in seen:
                seen.add(other)
                reached.append(other)
                yield node, link, other


def neighbours(network: Network, usable: Bools) -> list[list[tuple[int, int]]]:
    """Return, for each node, its usable links and the nodes at their other ends."""
    around: list[list[tuple[int, int]]] = [[] for _ in network.node_ids]
    links = np.flatnonzero(usable)
    for link, start, end in zip(
        links.tolist(), network.start[links].tolist(), network.end[links].tolist(), strict=True
    ):
        around[start].append((link, end))
        around[end].append((link, start))
    return around


def branches(network: Network, usable: Bools) -> Bools:
    """Return, per link, whether it is on no loop or path between sources, so its flow is fixed.

    These are Tarjan's bridges, with all the sources taken as one node.
    """
    around = neighbours(network, usable)
    count = len(around)
    visit_order = [-1] * network.junctions + [0] * (count - network.junctions)
    low = visit_order.copy()
    bridge, visited = np.zeros(len(usable), dtype=bool), 0
    for source in range(network.junctions, count):
        stack = [(source, -1, iter(around[source]))]
        while stack:
            node, through, onward = stack[-1]
            for link, other in onward:
                if visit_order[other] < 0:
                    visited += 1
                    visit_order[other] = low[other] = visited
                    stack.append((other, link, iter(around[other])))
                    break
                if link != through:
                    low[node] = min(low[node], visit_order[other])
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    low[parent] = min(low[parent], low[node])
                    bridge[through] = low[node] > visit_order[parent]
    return bridge


class Incidence:
    """Sums over the links at each node. Arguments have a value per link on their last axis."""

    def __init__(self, network: Network) -> None:
        nodes, links = np.r_[network.start, network.end], len(network.kind)
        order = np.argsort(nodes, kind="stable")
        self._links, self._signs = order % links, np.where(order < links, -1.0, 1.0)
        self._count = len(network.node_ids)
        self._joined, self._first = np.unique(nodes[order], return_index=True)

    def _per_node(self, reduce: np.ufunc, per_end: Floats) -> Floats:
        reduced: Floats = reduce.reduceat(per_end, self._first, axis=-1)
        if len(self._joined) == self._count:
            return reduced
        result = np.zeros((*per_end.shape[:-1], self._count))  # a reservoir may have no link
        result[..., self._joined] = reduced
        return result

    def total(self, values: Floats) -> Floats:
        return self._per_node(np.add, values[..., self._links])

    def largest(self, values: Floats) -> Floats:
        return self._per_node(np.maximum, values[..., self._links])

    def inflow(self, flows: Floats) -> Floats:
        return self._per_node(np.add, flows.take(self._links, axis=-1) * self._signs)

    def uniformity(self, diameters: Floats) -> Floats:
        """Return, per node, the mean diameter divided by the largest. Diameter 0 is no pipe."""
        most = self.total(np.sign(diameters)) * self.largest(diameters)
        return np.divide(self.total(diameters), most, out=np.ones(most.shape), where=most > 0)
