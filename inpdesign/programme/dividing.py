"""Divides a stretch of works that is too large for one contract into projects.

Neighbouring pipes are joined for as long as their project stays within the limit. Those that are
most likely to lie in one street are joined first, so a project ends at a crossing if it can.
"""

from collections import defaultdict
from itertools import combinations

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.costs.total import is_within
from inpdesign.engine.network import Network
from inpdesign.model.topology import outward
from inpdesign.problem.problem import Contracts


def divided(
    network: Network, links: Ints, stretch: Ints, cost: Floats, contracts: Contracts
) -> Ints:
    """Return the project of each of these links, from 0. A `stretch` of -1 has no work.

    A stretch that is within the highest price stays whole. With no such price, each is divided.
    """
    if contracts.most is None and contracts.labels is None:
        return stretch
    totals = np.bincount(stretch + 1, cost)[stretch + 1]
    is_whole = [contracts.most is not None and is_within(total, contracts.most) for total in totals]
    rows = np.flatnonzero((stretch >= 0) & ~np.array(is_whole, dtype=bool)).tolist()
    members = {row: [row] for row in rows}
    label = {row: (contracts.labels or {}).get(network.link_ids[links[row]], "") for row in rows}
    for one, other in _neighbours(network, links, rows):
        is_alike = (stretch[one], label[one]) == (stretch[other], label[other])
        if is_alike and members[one] is not members[other]:
            joined = members[one] + members[other]
            if is_within(cost[joined].sum(), contracts.most):
                members |= dict.fromkeys(joined, joined)
    keys = stretch * (len(links) + 1)
    keys[rows] += np.array([1 + min(members[row]) for row in rows], dtype=np.intp)
    projects = stretch.copy()
    projects[stretch >= 0] = np.unique(keys[stretch >= 0], return_inverse=True)[1]
    return projects


def _neighbours(network: Network, links: Ints, rows: list[int]) -> list[tuple[int, int]]:
    """Return the pairs of these pipes that meet at a node, in the order to join them.

    Pairs with no crossing between them come first, and then those of one diameter. Among equals,
    the order runs outward from the sources, so that a long street is cut into consecutive parts.
    """
    at_node = defaultdict[int, list[int]](list)
    for row in rows:
        for node in network.start[links[row]], network.end[links[row]]:
            at_node[int(node)].append(row)
    degree, diameter = np.bincount(np.r_[network.start, network.end]), network.diameter[links]
    steps = outward(network, np.ones(len(network.kind), dtype=bool))
    place = {node: number for number, (_, _, node) in enumerate(steps)}
    pairs = (
        (degree[node] > 2, diameter[one] != diameter[other], place.get(node, -1), one, other)
        for node, meeting in at_node.items()
        for one, other in combinations(meeting, 2)
    )
    return [(one, other) for *_, one, other in sorted(pairs)]
