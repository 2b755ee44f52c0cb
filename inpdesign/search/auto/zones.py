"""Describes a network whose designed pipes are all branches as a tree of zones.

A *zone* is a set of nodes whose heads all change by the same amount when the design changes.
Designed pipes and pressure reducing valves separate the zones.
"""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.costs.sites import Sites
from inpdesign.engine.network import Formula, Kind
from inpdesign.model.topology import branches, outward
from inpdesign.problem.problem import Problem


@dataclass(frozen=True)
class Zones:
    """Zone 0 has the sources, and each other zone comes after its parent, which feeds it."""

    of_node: Ints
    parent: Ints  # per zone
    link: Ints  # per zone: the link that feeds it
    direction: Ints  # 1 if that link's second node is in the zone, else -1

    def __len__(self) -> int:
        return len(self.parent)


def zones_of(problem: Problem) -> Zones | None:
    """Return None if a design could change a flow, or a head other than by its pipes' losses."""
    network, pipes = problem.network, problem.pipes
    on_heads = (one for one in problem.active_limits if one.row_kind in ("low_head", "high_head"))
    if not all(limit.rows_are_exact for limit in on_heads):
        return None
    sites = problem.costs.get(Sites)
    switched = problem.model.controlled.any() or any(
        c.outage or c.pump_out or c.conditions.closed for c in problem.cases
    )
    if (
        switched
        or (sites and sites.varies)
        or network.has_emitters
        or np.isin(network.kind, (Kind.PSV, Kind.FCV)).any()
    ):
        return None
    # A pipe shares its flow with a duplicate in a fixed ratio only under a plain power law.
    doubled = pipes.links[pipes.duplicate_diameter.any(axis=1)]
    is_darcy = network.formula == Formula.DARCY_WEISBACH
    if doubled.size and (is_darcy or network.minor_loss[doubled].any()):
        return None
    usable, is_border = problem.model.usable(), network.kind == Kind.PRV
    is_border[pipes.links] = True
    too_many = (is_border & usable).sum() > network.junctions  # a quick test: no tree has more
    if too_many or (is_border & usable & ~branches(network, usable)).any():
        return None
    zone, rows = np.where(np.arange(len(network.node_ids)) < network.junctions, -1, 0), [(0, -1, 1)]
    for node, link, junction in outward(network, usable):
        zone[junction] = len(rows) if is_border[link] else zone[node]
        if is_border[link]:
            rows.append((zone[node], link, 1 if network.end[link] == junction else -1))
    return Zones(zone, *np.array(rows).T) if zone.min() >= 0 else None
