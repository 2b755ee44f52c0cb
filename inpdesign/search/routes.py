"""Tells designs apart by their routes, and says which works to forbid to get another route.

A design's *route* is where it builds more than it must: the pipes that do not have their cheapest
option, and its priced equipment. The sizes play no part.
"""

from collections.abc import Iterator

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.assets.design import Design
from inpdesign.problem.problem import Problem

# Two routes differ if each has works that the other lacks, for at least this share of its price.
LEAST_DIFFERENCE = 0.01

Route = dict[object, float]  # the price of each work


def _above_cheapest(problem: Problem, design: Design, cheapest: Design) -> Bools:
    """Return, per decision on pipes, whether the design pays more than it must."""
    cost, every = problem.pipes.cost, np.arange(len(problem.pipes))
    return np.asarray(cost[every, design.options[every]] > cost[every, cheapest.options[every]])


def route_of(problem: Problem, design: Design, cheapest: Design) -> Route:
    decisions = np.flatnonzero(_above_cheapest(problem, design, cheapest)).tolist()
    route: Route = {at: float(problem.pipes.cost[at, design.options[at]]) for at in decisions}
    items = problem.decisions.items(design)
    return route | {(item.action, item.name): item.price for item in items if item.price}


def differ(one: Route, other: Route) -> bool:
    def lacked(route: Route, by: Route) -> bool:
        price = sum(price for work, price in route.items() if work not in by)
        return price > LEAST_DIFFERENCE * sum(route.values())

    return lacked(one, other) and lacked(other, one)


def bans(problem: Problem, design: Design, cheapest: Design) -> Iterator[Bools]:
    """Yield sets of a design's pipe works to forbid, as masks on the decisions on pipes.

    Whole projects come first, as they give the most different designs. Single pipes follow.
    """
    pipes, is_extra = problem.pipes, _above_cheapest(problem, design, cheapest)
    if not is_extra.any():
        return
    parts, every = pipes.parts(design), np.arange(len(pipes))
    project, is_required = parts.project[pipes.first_pipe], parts.is_required[pipes.first_pipe]
    price = pipes.cost[every, design.options[every]] * is_extra
    is_optional, least = is_extra & ~is_required, LEAST_DIFFERENCE * price.sum()
    projects = [is_optional & (project == number) for number in np.unique(project[is_optional])]
    projects.sort(key=lambda ban: -price[ban].sum())
    yield from (ban for ban in projects if price[ban].sum() > least)
    in_long_project = np.any([ban for ban in projects if ban.sum() > 1], axis=0) & is_optional
    singles = sorted(every[in_long_project], key=lambda at: -price[at])
    # A pipe that must be laid can shrink only on a loop, and most easily if it is small already.
    size = pipes.scale[every, design.options[every]]
    on_loops = every[is_extra & is_required & pipes.on_loop[pipes.first_pipe]]
    singles += sorted(on_loops, key=lambda at: (size[at], -price[at]))
    yield from (every == at for at in singles)
