"""Find where to draw each node. Nodes with no coordinates in the model are placed automatically."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Network
from inpdesign.inp.document import Document
from inpdesign.inp.drawing import drawing
from inpdesign.model.topology import neighbours


@dataclass(frozen=True)
class Geometry:
    nodes: Floats  # x and y
    vertices: dict[int, Floats]  # by link
    invented: int  # how many nodes had no coordinates

    def path(self, network: Network, link: int) -> Floats:
        between = self.vertices.get(link, np.empty((0, 2)))
        return np.vstack((self.nodes[network.start[link]], between, self.nodes[network.end[link]]))


def geometry(document: Document, network: Network) -> Geometry:
    drawn = drawing(document)
    nodes = np.array([drawn.coordinates.get(name, (np.nan, np.nan)) for name in network.node_ids])
    placed = ~np.isnan(nodes[:, 0])
    if placed.mean() < 0.5 or not np.ptp(nodes[placed], axis=0).any():
        return Geometry(_laid_out(network), {}, len(nodes))
    vertices = {
        network.link_index[name]: np.array([point for _, point in rows])
        for name, rows in drawn.vertices.items()
        if name in network.link_index
    }
    if not placed.all():
        _place_beside_neighbours(network, nodes)
    return Geometry(nodes, vertices, int((~placed).sum()))


def _place_beside_neighbours(network: Network, nodes: Floats) -> None:
    around = neighbours(network, np.ones(len(network.kind), dtype=bool))
    step = np.hypot(*(np.nanmax(nodes, axis=0) - np.nanmin(nodes, axis=0))) / 3 / len(nodes) ** 0.5
    queue = deque(np.flatnonzero(~np.isnan(nodes[:, 0])).tolist())
    while queue:
        for _, node in around[queue.popleft()]:
            if np.isnan(nodes[node, 0]):
                middle = np.nanmean(nodes[[other for _, other in around[node]]], axis=0)
                nodes[node] = middle + step * np.array([np.cos(2.4 * node), np.sin(2.4 * node)])
                queue.append(node)
    nodes[np.isnan(nodes[:, 0])] = np.nanmin(nodes, axis=0)


def _laid_out(network: Network) -> Floats:
    """Place nodes by pivot MDS (Brandes and Pich, 2006) on the number of links between them."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count = len(network.node_ids)
    rng = np.random.default_rng(0)  # uneven lengths keep identical branches apart
    lengths = rng.uniform(0.8, 1.2, len(network.kind))
    ends = network.start.astype(np.int32), network.end.astype(np.int32)  # as older SciPy needs
    graph = csr_array((lengths, ends), shape=(count, count))
    rows, nearest = [], np.full(count, np.inf)
    for _ in range(min(count, 40)):
        row = dijkstra(graph, directed=False, indices=[int(nearest.argmax())])[0]
        nearest = np.minimum(nearest, row)
        rows.append(np.where(np.isfinite(row), row, 1.2 * row[np.isfinite(row)].max()) ** 2)
    squares = np.array(rows).T
    squares = squares - squares.mean(axis=0)
    left, scale, _ = np.linalg.svd(
        squares - squares.mean(axis=1, keepdims=True), full_matrices=False
    )
    nodes = left[:, :2] * np.sqrt(scale[:2])
    step = np.median(np.hypot(*(nodes[network.start] - nodes[network.end]).T))
    return np.asarray(nodes + rng.normal(0, 0.15 * step, nodes.shape))
