"""Divides a network into pressure zones, which gives the sites for boosters and reducing valves.

Each node gets a *label*: its head stays as it is, a valve holds it at some level, or a booster
lifts it by some amount. A junction that is then outside its limits costs a penalty, and a pipe
between two labels costs a valve or a booster. The sum is lowered by the expansion moves of Boykov,
Veksler and Zabih (2001), each of which is a minimum cut. The heads are only estimates, so EPANET
must check the result.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Kind
from inpdesign.model.topology import branches, parts
from inpdesign.search.auto.equipment.observation import Observation
from inpdesign.search.auto.equipment.sites import Sites
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.space import log_uniform

_MOST_LEVELS, _MOST_LIFTS = 24, 6  # labels; each costs a minimum cut in each round
_ROUNDS = 3
_UNITS = 1000  # whole numbers for the price of the most expensive work, as the cut needs them
_FORBIDDEN = 1000.0  # times that price
_PENALTIES = 1.5, 8.0  # the range of the penalty for one junction, in such prices
_MOST_LOSS = 1.5  # metres that a zone behind a valve is assumed to lose at the peak
_DROOPS = 0.8, 1.0  # a booster's head at the peak, as a share of its head with no flow
_LOOP_SURCHARGES = 1.0, 1.3, 2.0, _FORBIDDEN  # factors on the price of a work on a loop
_SAME_HEAD = 0.01  # metres
_CUT_WORK = 1.2e-3, 2e-6  # of one expansion: once, and per link


class Boundary(NamedTuple):
    """A booster or a valve that the zones need."""

    pipe: int
    upstream: int
    is_booster: bool
    head: float  # the booster's lift with no flow, or the head that the valve holds


class Zoning:
    """One drawing of zones, on top of the works that a design has. Its assumptions are random.

    Tables have a row for each label and a column for each node. The first label changes nothing.

    Args:
        tolerance: the metres by which a junction may stay too low, for pipes to make up.
    """

    def __init__(
        self, trials: Trials, sites: Sites, options: Ints, seen: Observation, tolerance: float
    ) -> None:
        self._effort, self._rng, self._sites, self._seen = trials.effort, trials.rng, sites, seen
        self._network = network = trials.problem.network
        usable, has_work = trials.problem.model.usable(), sites.has_work(options)
        self._usable = usable & ~has_work & ~np.isin(network.kind, (Kind.PUMP, Kind.PRV))
        self._links = links = np.flatnonzero(self._usable)
        is_forward = (seen.least_flow + seen.most_flow)[links] >= 0
        self._up = np.where(is_forward, network.start[links], network.end[links])
        self._down = network.start[links] + network.end[links] - self._up
        self._flow = np.maximum(seen.most_flow, -seen.least_flow)[links]
        self._is_fed = self._fed_nodes(options)
        self._make_labels(tolerance)
        self._price_boosters()
        prices = np.r_[sites.valve_prices[links], self._booster_prices.ravel()]
        self._unit = max(float(prices[np.isfinite(prices)].max(initial=0)), 1.0)
        # On a loop, the far side of a low zone may have another supply. Then a valve will do.
        on_loop = ~branches(network, usable)[links]
        self._relief = on_loop * self._rng.choice([0.0, 0.5, 1.0])
        # A work on a loop also sends water another way, so its estimate is much less sure.
        self._surcharge = np.where(on_loop, self._rng.choice(_LOOP_SURCHARGES), 1.0)

    def _fed_nodes(self, options: Ints) -> Bools:
        """Return the nodes whose head a source, a pump or a valve sets. They keep label 0."""
        network = self._network
        fed = np.arange(len(network.node_ids)) >= network.junctions
        fed[network.end[np.isin(network.kind, (Kind.PUMP, Kind.PRV))]] = True
        fed[[offer.placement(options).ends(network)[1] for offer in self._sites.built(options)]] = (
            True
        )
        return fed

    def _some(self, values: Floats, most: int) -> Floats:
        values = np.unique(values)
        return values if len(values) <= most else self._rng.choice(values, most, replace=False)

    def _make_labels(self, tolerance: float) -> None:
        seen, rng, count = self._seen, self._rng, self._network.junctions
        sources = np.full(len(seen.lowest) - count, np.inf)
        low, high = np.r_[seen.low_slack + tolerance, sources], np.r_[seen.high_slack, sources]
        ceilings = np.floor(2 * (seen.highest + high)[high < 0]) / 2
        levels = self._some(ceilings, _MOST_LEVELS if self._sites.valves else 0)[:, None]
        offers = {offer.asset: offer for offer in self._sites.boosters.values()}.values()
        tops = np.array(
            [float(d.head_at(0.0)) for offer in offers for d in self._sites.duties(offer)]
        )
        droop, lifts = rng.uniform(*_DROOPS), np.empty((0, 1))
        if tops.size and (low < 0).any():
            is_beyond_one = -low.min() > droop * tops.max()
            tops = np.r_[tops, tops + tops.max()] if is_beyond_one else tops
            tops = np.unique(tops.round(1))
            enough = np.searchsorted(droop * tops, -low[low < 0]).clip(max=len(tops) - 1)
            lifts = self._some(tops[enough], _MOST_LIFTS)[:, None]
        flat, loss = np.zeros((1, len(low))), rng.uniform(0, _MOST_LOSS)
        at_peak = np.vstack(
            [flat, np.minimum(levels - loss - seen.lowest, 0), droop * lifts + flat]
        )
        self._shift = np.vstack([flat, np.minimum(levels - seen.highest, 0), lifts + flat])
        missed = np.maximum(-(low + at_peak), 0) + np.maximum(self._shift - high, 0)
        self._penalty = (
            log_uniform(rng, *_PENALTIES) * (missed > 1e-9) * (1 + missed / (10 + missed))
        )
        pinned = self._is_fed.copy()
        pinned[self._network.start[self._network.pump_links]] = True
        self._penalty[1:, pinned] = _FORBIDDEN

    def _price_boosters(self) -> None:
        """Make a table, per link and lift, of the cheapest booster that carries the link's flow."""
        sites, links = self._sites, self._links.tolist()
        offers = {offer.asset: offer for offer in sites.boosters.values()}
        tops = [
            float(duty.head_at(0.0)) for offer in offers.values() for duty in sites.duties(offer)
        ]
        self._tops = np.unique(np.round(tops, 1))
        self._booster_prices = prices = np.full((len(links), len(self._tops) + 1), np.inf)
        for asset, offer in offers.items():
            is_site = np.array(
                [k in sites.boosters and sites.boosters[k].asset is asset for k in links],
                dtype=bool,
            )
            for duty in sites.duties(offer):
                top = float(duty.head_at(0.0))
                fits = is_site & (duty.head_at(self._flow) > _DROOPS[0] ** 2 * top)
                reached = np.s_[: np.searchsorted(self._tops, top + 0.1)]
                prices[fits, reached] = np.minimum(prices[fits, reached], duty.price)

    def _valve_price(self, label: Ints, node: Ints) -> Floats:
        """Return, per link, the price of a valve that gives this node the head of this label."""
        head = (self._seen.highest[node] + self._shift[label, node])[:, None]
        ranges = self._sites.valve_heads[self._links]
        is_possible = ((ranges[..., 0] <= head) & (head <= ranges[..., 1] + _MOST_LOSS)).any(axis=1)
        return np.where(is_possible, self._sites.valve_prices[self._links], np.inf)

    def _boundary_cost(self, up: Ints, down: Ints) -> Floats:
        """Return the cost of each link, for these labels at its two ends."""
        rise = self._shift[down, self._down] - self._shift[up, self._down]
        booster = self._booster_prices[np.arange(len(up)), np.searchsorted(self._tops, rise - 0.2)]
        most = _FORBIDDEN * self._unit
        booster, back = np.minimum(booster, most), np.minimum(self._valve_price(up, self._up), most)
        upward = booster - self._relief * np.maximum(booster - back, 0)
        downward = np.minimum(self._valve_price(down, self._down), most)
        # Two labels that give the same head here may differ further on, so none is free.
        price = np.minimum(self._surcharge * np.where(rise > _SAME_HEAD, upward, downward), most)
        return np.asarray(price * (up != down) / self._unit)

    def _total(self, labels: Ints) -> float:
        at_nodes = self._penalty[labels, np.arange(len(labels))].sum()
        return float(at_nodes + self._boundary_cost(labels[self._up], labels[self._down]).sum())

    def _expanded(self, labels: Ints, label: int) -> Ints:
        """Return the best labels in which each node keeps its label or takes this one."""
        count, up, down = len(labels), self._up, self._down
        new = np.full(len(up), label)
        neither = self._boundary_cost(labels[up], labels[down])
        only_down, only_up = (
            self._boundary_cost(labels[up], new),
            self._boundary_cost(new, labels[down]),
        )
        extra = self._penalty[label] - self._penalty[labels, np.arange(count)]
        extra += np.bincount(up, only_up - neither, count) - np.bincount(down, only_up, count)
        nodes, source, sink = np.arange(count), count, count + 1
        tails = np.r_[up, np.where(extra > 0, source, nodes)].astype(np.int32)
        heads = np.r_[down, np.where(extra > 0, nodes, sink)].astype(np.int32)
        capacity = _UNITS * np.r_[np.maximum(only_down + only_up - neither, 0), np.abs(extra)]
        graph = csr_array(
            (capacity.round().astype(np.int32), (tails, heads)), shape=(sink + 1,) * 2
        )
        spare = (graph - maximum_flow(graph, source, sink).flow) > 0
        # Only nodes that can still reach the sink change, so a tie keeps a node as it is.
        changed = breadth_first_order(spare.T, sink, return_predecessors=False)[1:]
        result = labels.copy()
        result[changed] = label
        self._effort.solved(_CUT_WORK[0] + _CUT_WORK[1] * len(up))
        return result

    def boundaries(self) -> list[Boundary]:
        labels = np.zeros(len(self._is_fed), dtype=np.intp)
        total = self._total(labels)
        for _ in range(_ROUNDS if len(self._shift) > 1 and len(self._links) else 0):
            before = total
            for label in self._rng.permutation(len(self._shift)).tolist():
                self._effort.check()
                if (lower := self._total(expanded := self._expanded(labels, label))) < total - 1e-9:
                    labels, total = expanded, lower
            if total == before:
                break
        return self._works_between(labels)

    def _works_between(self, labels: Ints) -> list[Boundary]:
        """Put a valve on each boundary, but a booster where a zone would have no other supply."""
        is_cut = labels[self._up] != labels[self._down]
        inside = self._usable.copy()
        inside[self._links[is_cut]] = False
        zone, heads = parts(self._network, inside), self._seen.highest
        valves, boosters = dict[int, tuple[Boundary, int]](), list[tuple[Boundary, int]]()
        for at in np.flatnonzero(is_cut)[np.argsort(-self._flow[is_cut], kind="stable")].tolist():
            pipe, up, down = int(self._links[at]), int(self._up[at]), int(self._down[at])
            rise = float(self._shift[labels[down], down] - self._shift[labels[up], down])
            high, low = (down, up) if rise > _SAME_HEAD else (up, down)
            is_held = self._shift[labels[low], low] < 0  # if not, the valve only has to stay shut
            head = float(heads[low] + self._shift[labels[low], low]) if is_held else -np.inf
            valves[pipe] = Boundary(pipe, high, False, head), low
            if pipe in self._sites.boosters:
                boosters.append((Boundary(pipe, low, True, abs(rise)), high))
        supplied = set(zone[self._is_fed].tolist())
        while feeds := [
            (work, to)
            for work, to in [*valves.values(), *boosters]
            if zone[work.upstream] in supplied and zone[to] not in supplied
        ]:
            work, to = feeds[0]
            valves[work.pipe] = work, to
            supplied.add(int(zone[to]))
        return [work for work, _ in valves.values()]
