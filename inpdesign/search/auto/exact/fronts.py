"""Solves the integer program of one loading by dynamic programming, from leaves to sources.

Branch and bound cannot prove an optimum for hundreds of branches, as it tries them in combination.
Here each zone keeps a *front*: for each drop of its head, the cheapest design of the pipes beyond
it. The linear program's prices on head rule out the points of a front that no optimum can use.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.search.auto.exact.program import TreeProgram
from inpdesign.search.auto.exact.tree import Tree
from inpdesign.search.effort import Effort, Spent

_ROUGH_POINTS = 400  # per front in the first pass, whose cost is a ceiling for the second pass
_MOST_POINTS = 30_000_000  # in all fronts; each takes 24 bytes
_ROUNDING = 1e-10  # of the cost, and in metres


class Front(NamedTuple):
    """The points are sorted by drop, and their cost rises with it."""

    drop: Floats  # the most that the point's design allows
    cost: Floats
    option: Ints  # of the link at whose upstream end the front is

    def at(self, points: Ints) -> "Front":
        return Front(self.drop[points], self.cost[points], self.option[points])


_EMPTY = Front(np.empty(0), np.empty(0), np.empty(0, dtype=np.intp))
Fronts = dict[float, Front]  # of one link, by the diameter that its feeder must allow, rising


def cheapest_by_fronts(tree: Tree, loading: int, effort: Effort) -> Iterator[tuple[Design, bool]]:
    """Yield a good design, and then the optimum for the minimum pressures of this loading."""
    fronts = _Fronts(tree, loading, effort)
    options, cost = fronts.solve(np.inf, _ROUGH_POINTS)
    yield Design(options), False
    yield Design(fronts.solve(cost, None)[0]), True


class _Fronts:
    def __init__(self, tree: Tree, loading: int, effort: Effort) -> None:
        self.tree, self.effort = tree, effort
        pipes, zones, piped = tree.sizing.pipes, tree.zones, tree.piped
        program = TreeProgram(tree, [loading], splits=False)
        duals = np.array(program.run(effort, whole=False).getSolution().row_dual)
        self.price = np.maximum(duals[program.head_rows[0]], 0) * program.unit  # of a metre of head
        self.price[0] = 0
        self.lowest, self.most = program.lowest[0], tree.most_drop[loading].copy()
        self.most[0] = 0
        self.owner = pipes.owner[tree.pipe]

        # A valve is a link with one option, which is free and gives head back.
        self.loss = np.repeat(-tree.throttled[loading, :, None], tree.allowed.shape[1], axis=1)
        self.cost = np.where(np.arange(self.loss.shape[1]), np.inf, np.zeros(self.loss.shape))
        self.loss[piped] = tree.added_loss(loading)
        self.cost[piped] = np.where(program.offered, tree.cost, np.inf)[self.owner[piped]]
        self.cheapest = np.where(program.offered, tree.cost, np.inf).argmin(axis=1)

        # The taper rule counts here only where a pipe's feeder is the pipe of the parent zone.
        self.laid, self.widest = np.zeros(self.loss.shape), np.full(self.loss.shape, np.inf)
        if taper := tree.taper:
            feeder = taper.feeders[tree.pipe[piped]]
            before = zones.parent[piped]
            fed = piped[(feeder == zones.link[before]) & (tree.pipe[before] >= 0)]
            self.laid[fed] = pipes.laid_diameter[tree.pipe[fed]]
            self.widest[piped] = taper.limit.widest[zones.link[piped]]

        # The Lagrangian bound is a sum with a term for each link and each zone.
        self.priced = self.cost + self.price[:, None] * self.loss
        net = np.bincount(zones.parent, self.price, len(zones)) - self.price
        self.term = self.priced.min(axis=1) + np.minimum(net * self.lowest, net * self.most)
        self.children: list[list[int]] = [[] for _ in range(len(zones))]
        for zone, parent in list(enumerate(zones.parent.tolist()))[1:]:
            self.children[parent].append(zone)

    def _leaves_first(self) -> list[int]:
        """Return the zones by size of subtree, so that small fronts raise the bound early."""
        size, parents = [1] * len(self.children), self.tree.zones.parent.tolist()
        for zone in range(len(size) - 1, 0, -1):
            size[parents[zone]] += size[zone]
        return sorted(range(1, len(size)), key=size.__getitem__)

    def solve(self, ceiling: float, points: int | None) -> tuple[Ints, float]:
        """Return the options and their cost. With `points`, they may not be the optimum."""
        term, fronts, kept = self.term.copy(), dict[int, Fronts](), 0
        bound = float(term.sum())
        for zone in self._leaves_first():
            self.effort.check()
            bound -= term[zone] + term[self.children[zone]].sum()
            most = ceiling * (1 + _ROUNDING) - bound
            beyond = [fronts[child] for child in self.children[zone]]
            fronts[zone] = self._through(zone, beyond, most, points)
            kept += sum(len(front.drop) for front in fronts[zone].values())
            if kept > _MOST_POINTS or not fronts[zone]:
                raise Spent
            term[zone] = self._value(zone, _within(fronts[zone], np.inf)).min()
            bound += term[zone]
        return self._traced(fronts)

    def _value(self, zone: int, front: Front) -> Floats:
        return np.asarray(front.cost - self.price[zone] * front.drop)

    def _merged(self, zone: int, fronts: list[Front]) -> Front:
        """Return the front at a zone, from its limit and the fronts of the links that it feeds."""
        if not all(len(front.drop) for front in fronts):
            return _EMPTY
        most = min([self.most[zone], *(front.drop[-1] for front in fronts)])
        below = [front.drop[front.drop < most] for front in fronts]
        drop = np.unique(np.concatenate([[most], *below]))
        drop = drop[drop >= self.lowest[zone] - _ROUNDING]
        cost = np.zeros(len(drop))
        for front in fronts:
            cost += front.cost[np.searchsorted(front.drop, drop)]
        return Front(drop, cost, _EMPTY.option)

    def _through(self, zone: int, beyond: list[Fronts], most: float, points: int | None) -> Fronts:
        """Return the fronts upstream of a zone's link, without points of a value above `most`."""
        parent, priced = self.tree.zones.parent[zone], self.priced[zone]
        merged: dict[tuple[int, ...], tuple[Front, Floats]] = {}
        parts: dict[float, list[Front]] = {}
        for option in np.flatnonzero(priced < np.inf).tolist():
            fitting = [_within(child, self.widest[zone, option]) for child in beyond]
            if (key := tuple(map(id, fitting))) not in merged:
                merged[key] = (inner := self._merged(zone, fitting)), self._value(zone, inner)
            inner, value = merged[key]
            drop = np.minimum(inner.drop - self.loss[zone, option], self.most[parent])
            useful = (value <= most - priced[option]) & (drop >= self.lowest[parent] - _ROUNDING)
            if count := int(useful.sum()):
                cost = inner.cost[useful] + self.cost[zone, option]
                part = Front(drop[useful], cost, np.full(count, option))
                parts.setdefault(self.laid[zone, option], []).append(part)
        fronts, front = Fronts(), _EMPTY
        for bore in sorted(parts):
            front = _efficient([front, *parts[bore]])
            if points and len(front.drop) > points:
                front = front.at(_thinned(self._value(zone, front), points))
            fronts[bore] = front
        return fronts

    def _traced(self, fronts: dict[int, Fronts]) -> tuple[Ints, float]:
        """Return the options and cost. Going outwards, each link takes its cheapest valid point."""
        tree, options = self.tree, self.cheapest.copy()
        drop, taken, cost = np.zeros(len(tree.zones)), [0] * len(tree.zones), 0.0
        for zone, parent in list(enumerate(tree.zones.parent.tolist()))[1:]:
            front = _within(fronts[zone], self.widest[parent, taken[parent]])
            point = int(np.searchsorted(front.drop, drop[parent] - _ROUNDING))
            point = min(point, len(front.drop) - 1)
            taken[zone] = option = int(front.option[point])
            drop[zone] = max(drop[parent] + self.loss[zone, option], self.lowest[zone])
            cost += self.cost[zone, option]
            if tree.pipe[zone] >= 0:
                options[self.owner[zone]] = option
        return options, cost


def _within(fronts: Fronts, widest: float) -> Front:
    return next((fronts[bore] for bore in reversed(fronts) if bore <= widest), _EMPTY)


def _efficient(parts: list[Front]) -> Front:
    """Return the points that are cheaper than all others which allow at least as much drop."""
    drop, cost, option = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(drop, kind="stable")
    above = np.append(np.minimum.accumulate(cost[order][::-1])[-2::-1], np.inf)
    order = order[cost[order] < above]
    return Front(drop, cost, option).at(order[np.diff(drop[order], prepend=-np.inf) > 0])


def _thinned(value: Floats, points: int) -> Ints:
    """Return the best point of each stretch, and the last. Stretches shrink near the best."""
    best, reach = int(value.argmin()), np.linspace(0, 1, points // 2) ** 2
    cuts = np.r_[best - reach * best, best + reach * (len(value) - 1 - best)]
    cuts = np.unique(cuts.astype(np.intp))
    stretch = np.repeat(np.arange(len(cuts)), np.diff(cuts, append=len(value)))
    return np.flatnonzero(value == np.minimum.reduceat(value, cuts)[stretch])
