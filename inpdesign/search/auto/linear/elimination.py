"""Solves the linearised equations of many snapshots of one network at the same time.

The matrix is always the network's graph Laplacian, with different conductances. So the junctions
are ordered once, in rounds of junctions that share no link, and a few array operations eliminate a
round for all snapshots. The same order gives the resistance across every link (Takahashi's selected
inverse), for which a general sparse solver needs one solve per link.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.network import Network
from inpdesign.search.effort import SolverFailure


class _Sums:
    """Adds up the rows of an array that have the same target."""

    def __init__(self, targets: list[int] | Ints) -> None:
        self.targets, group = np.unique(np.array(targets, dtype=np.intp), return_inverse=True)
        self._order = np.argsort(group, kind="stable")
        ends = np.r_[0, np.cumsum(np.bincount(group))]
        shape = len(self.targets), len(group)
        self._matrix = csr_array((np.ones(len(group)), self._order, ends), shape=shape)

    def add(self, total: Floats, rows: Floats) -> None:
        if len(rows) == len(self.targets):
            total[self.targets] += rows[self._order]
        else:
            total[self.targets] += np.asarray(self._matrix @ rows)


@dataclass(frozen=True)
class _Round:
    """Junctions (pivots) that are eliminated together, and their edges to those that remain."""

    edges: slice
    pivot: Ints  # per edge
    other: Ints
    to_pivot: _Sums
    to_other: _Sums
    first: Ints  # per pair of edges of one pivot: both edges, and that between their other ends
    second: Ints
    between: Ints
    to_between: _Sums
    to_both: _Sums


class Elimination:
    def __init__(self, network: Network) -> None:
        self.network, count = network, network.junctions
        inner = (network.start < count) & (network.end < count)
        ends = list(zip(network.start[inner].tolist(), network.end[inner].tolist(), strict=True))
        rounds = _minimum_degree(count, ends)
        edge: dict[tuple[int, int], int] = {}
        for node, others in (star for stars in rounds for star in stars):
            for other in others:
                edge[node, other] = edge[other, node] = len(edge) // 2
        self.edges = len(edge) // 2
        self.inner, self.outer = np.flatnonzero(inner), np.flatnonzero(~inner)
        self.edge_of = np.array([edge[pair] for pair in ends], dtype=np.intp)
        self.to_edge = _Sums(self.edge_of)
        self.inside = np.minimum(network.start, network.end)[self.outer]
        self.to_inside = _Sums(self.inside)
        self.rounds = [_round(stars, edge) for stars in rounds if any(star[1] for star in stars)]


def _minimum_degree(count: int, ends: list[tuple[int, int]]) -> list[list[tuple[int, list[int]]]]:
    """Return each round's stars: a junction to eliminate, with its neighbours at that time."""
    around: dict[int, set[int]] = {node: set() for node in range(count)}
    for start, end in ends:
        around[start].add(end)
        around[end].add(start)
    rounds = []
    while around:
        order = sorted(around, key=lambda node: len(around[node]))
        most = 1.5 * len(around[order[0]]) + 2  # a little more fill-in saves many rounds
        stars, blocked = [], set[int]()
        for node in order:
            if node not in blocked and len(around[node]) <= most:
                others = around.pop(node)
                stars.append((node, sorted(others)))
                blocked |= others
                for other in others:
                    around[other] |= others
                    around[other] -= {node, other}
        rounds.append(stars)
    return rounds


def _round(stars: list[tuple[int, list[int]]], edge: dict[tuple[int, int], int]) -> _Round:
    pivot, other = np.array([(node, end) for node, others in stars for end in others]).T
    triples = [
        (edge[node, one], edge[node, two], edge[one, two])
        for node, others in stars
        for one, two in combinations(others, 2)
    ]
    first, second, between = np.array(triples, dtype=np.intp).reshape(-1, 3).T
    begin = edge[pivot[0], other[0]]
    return _Round(
        slice(begin, begin + len(pivot)),
        pivot,
        other,
        _Sums(pivot),
        _Sums(other),
        first,
        second,
        between,
        _Sums(between),
        _Sums(np.r_[first, second]),
    )


class Factors:
    """`conductance` has a row per link, `grounding` one per junction, both a column per snapshot.

    Reservoirs and tanks hold their heads. Only positive numbers are added up, so closed links
    beside wide mains cause no loss of accuracy.
    """

    def __init__(self, order: Elimination, conductance: Floats, grounding: Floats) -> None:
        self._order, network = order, order.network
        weight = np.zeros((order.edges, conductance.shape[1]))
        order.to_edge.add(weight, conductance[order.inner])
        diagonal = np.ones((len(network.node_ids), conductance.shape[1]))
        diagonal[: network.junctions] = grounding
        order.to_inside.add(diagonal, conductance[order.outer])
        share = np.empty_like(weight)
        for step in order.rounds:
            grounded = diagonal[step.pivot]
            step.to_pivot.add(diagonal, weight[step.edges])
            share[step.edges] = weight[step.edges] / diagonal[step.pivot]
            step.to_other.add(diagonal, share[step.edges] * grounded)
            step.to_between.add(weight, weight[step.first] * share[step.second])
        self._share, self._inverse = share, 1 / diagonal
        self._inverse[network.junctions :] = 0

    def solve(self, inflow: Floats, snapshot: Ints) -> Floats:
        """Return the change of head at every node, for each column of inflows in its snapshot."""
        heads, share = inflow.copy(), self._share[:, snapshot]
        for step in self._order.rounds:
            step.to_other.add(heads, share[step.edges] * heads[step.pivot])
        heads *= self._inverse[:, snapshot]
        for step in reversed(self._order.rounds):
            step.to_pivot.add(heads, share[step.edges] * heads[step.other])
        return heads

    def resistance(self) -> Floats:
        """Return, per link and snapshot, the head across it for a unit of injected flow."""
        order, share, network = self._order, self._share, self._order.network
        at_node, at_edge = self._inverse.copy(), np.empty_like(share)
        for step in reversed(order.rounds):
            at_edge[step.edges] = share[step.edges] * at_node[step.other]
            between = at_edge[step.between]
            step.to_both.add(
                at_edge, np.concatenate((share[step.second] * between, share[step.first] * between))
            )
            step.to_pivot.add(at_node, share[step.edges] * at_edge[step.edges])
        across = at_node[network.start] + at_node[network.end]
        across[order.inner] -= 2 * at_edge[order.edge_of]
        return across


class SparseFactors:
    """The same equations for a single snapshot, for which SciPy's sparse solver is quicker."""

    def __init__(self, network: Network, conductance: Floats, grounding: Floats) -> None:
        self._count = count = network.junctions
        start, end, junctions = network.start, network.end, np.arange(count)
        rows = np.concatenate((start, end, start, end, junctions))
        columns = np.concatenate((start, end, end, start, junctions))
        values = np.concatenate((conductance, conductance, -conductance, -conductance, grounding))
        inside = np.maximum(rows, columns) < count
        matrix = csc_array((values[inside], (rows[inside], columns[inside])), shape=(count, count))
        try:
            self._factors = splu(
                matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1
            )
        except RuntimeError as error:  # SciPy's way to say that a matrix is singular
            raise SolverFailure(f"SciPy: {error}") from None

    def solve(self, inflow: Floats, snapshot: Ints) -> Floats:
        heads = np.zeros(inflow.shape)
        heads[: self._count] = self._factors.solve(np.asfortranarray(inflow[: self._count]))
        return heads
