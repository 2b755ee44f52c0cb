"""A branched network in figures: what each option loses, and what each zone can spare."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Kind
from inpdesign.engine.run import ACTIVE, Detail
from inpdesign.evaluation.evaluator import Evaluator
from inpdesign.problem.decisions import Design
from inpdesign.problem.zones import Zones
from inpdesign.search.auto.observer import Observer
from inpdesign.search.auto.sizing import Blend, Sizing

_MOST_VALUES = 4_000_000  # loadings times zones: more would take too much memory
_FAR = 1e4  # metres: as good as no limit
_NOISE = 1e-6  # metres


@dataclass(frozen=True)
class Tree:
    """A loading is one time of one case. A zone's drop is how far it falls from the largest design.

    The arrays have a row for each loading and a column for each zone.
    """

    sizing: Sizing
    zones: Zones
    allowed: Bools  # per decision and option: it keeps the limits on its own pipe
    cost: Floats  # the same, with any surcharge
    feeders: Ints  # per designed pipe, if they must taper
    flow: Floats  # into the zone
    least_drop: Floats  # for the maximum pressures
    most_drop: Floats  # for the minimum pressures
    throttled: Floats  # the head that a reducing valve takes, and so can give up
    holding: Bools  # the zone's valve holds its setting, so the zone cannot rise

    @cached_property
    def row(self) -> Ints:
        """Per zone: the designed pipe that feeds it, or -1."""
        row_of = self.sizing.decisions.row_of
        return np.array([row_of.get(link, -1) for link in self.zones.link.tolist()])

    @cached_property
    def piped(self) -> Ints:
        """The zones that a designed pipe feeds."""
        return np.flatnonzero(self.row >= 0)

    @property
    def shares_sizes(self) -> bool:
        return len(self.sizing.rows) > len(self.sizing.every)

    @cached_property
    def heaviest(self) -> int:
        """The loading that is likeliest to decide the design."""
        return int((self.flow**2 / np.maximum(self.most_drop, 1)).sum(axis=1).argmax())

    def with_cushion(self, metres: float) -> "Tree":
        """That much inside the minimum pressures, where the largest design is."""
        return replace(
            self, most_drop=np.maximum(self.most_drop - metres, np.minimum(self.most_drop, 0))
        )

    def _added(self, flow: Floats, rows: Ints, options: Ints) -> Floats:
        sizing, size = self.sizing, np.abs(flow) * self.sizing.network.units.flow_rounding
        largest = sizing.decisions.largest[sizing.decisions.owner[rows]]
        return np.sign(flow) * (sizing.loss(rows, options, size) - sizing.loss(rows, largest, size))

    def added_loss(self, loading: int) -> Floats:
        """Per piped zone and option: what its pipe loses beyond the largest option."""
        options = np.arange(self.allowed.shape[1])
        return self._added(
            self.flow[loading, self.piped, None], self.row[self.piped, None], options
        )

    def drops(self, added: Floats, loadings: Ints) -> Floats:
        """From the added loss in each of these loadings and each piped zone."""
        drop = np.zeros((len(loadings), len(self.zones)))
        drop[:, self.piped] = added
        for zone, parent in list(enumerate(self.zones.parent.tolist()))[1:]:
            drop[:, zone] += drop[:, parent]
            if self.row[zone] < 0:
                below = drop[:, zone] - self.throttled[loadings, zone]
                drop[:, zone] = np.where(self.holding[loadings, zone], np.maximum(below, 0), below)
        return drop

    def tapered(self, design: Design) -> Design:
        """The design itself, unless it breaks the taper rule."""
        taper = self.sizing.problem.taper
        wide = taper is not None and np.greater(*taper.bores(design, self.feeders)).any()
        return taper.tapered(design, self.feeders) if taper and wide else design

    def broken(self, design: Design, but: list[int]) -> list[int]:
        """The other loadings in which a design breaks a pressure limit, the worst first."""
        rest = np.setdiff1d(np.arange(len(self.flow)), but)
        if not rest.size:
            return []
        rows, flow = self.row[self.piped], self.flow[np.ix_(rest, self.piped)]
        owner = self.sizing.decisions.owner[rows]
        added = self._added(flow, rows, design.options[owner])
        if design.second is not None and design.share is not None:
            added += design.share[owner] * (self._added(flow, rows, design.second[owner]) - added)
        drop = self.drops(added, rest)
        breach = np.maximum(drop - self.most_drop[rest], self.least_drop[rest] - drop).max(axis=1)
        return [int(rest[at]) for at in np.argsort(-breach, kind="stable") if breach[at] > _NOISE]


def tree_of(evaluator: Evaluator, zones: Zones) -> Tree | None:
    """From the largest design, solved in every case. None if it is too large, or has no design."""
    problem = evaluator.problem
    network, decisions, sizing = problem.network, problem.decisions, Sizing(problem)
    if sum(case.baseline.steps for case in problem.cases) * len(zones) > _MOST_VALUES:
        return None
    observer, largest = Observer(evaluator, sizing), decisions.largest
    setting = evaluator.trials.settings(Design(largest[None]))[0]
    fitting = (decisions.diameter > 0) | ~problem.usable(problem.cases[0])[decisions.links, None]
    link, valve = zones.link, (network.kind[zones.link] == Kind.PRV) & (zones.link >= 0)
    loadings = []
    for case in range(len(problem.cases)):
        raw = evaluator.trials.run(setting, case, Detail.STATUS)
        if raw.failure:
            return None
        run, slack = observer.merged(raw), observer.slack(case, Blend.of(largest), raw)
        observer.note_flows(case, Blend.of(largest), run)
        flow = np.abs(run.flows[:, decisions.links])
        least, most = (own[decisions.links] for own in observer.flow_tables(case))
        fitting &= flow.max(axis=0)[:, None] <= most
        fitting &= np.where(flow > 0, flow, np.inf).min(axis=0)[:, None] >= least
        holding = valve & (run.status[:, link] == ACTIVE)
        across = run.heads[:, network.start[link]] - run.heads[:, network.end[link]]
        across -= problem.friction.minor(
            run.flows[:, link], np.where(valve, network.diameter[link], 1), network.minor_loss[link]
        )
        loadings.append(
            (
                run.flows[:, link] * zones.direction * (link >= 0),
                -_by_zone(slack[:, observer.high], zones),
                _by_zone(slack[:, observer.low], zones),
                np.where(holding, across, 0),
                holding,
            )
        )
    cost, own = decisions.cost, observer.own_flows
    feeders = own.feeders if own else np.full(len(decisions.links), -1)
    if own and problem.slow_pipes:
        cost = cost + problem.slow_pipes.by_option(own.peak)
    if taper := problem.taper:
        fitting &= decisions.laid <= taper.widest[feeders].max(axis=1, keepdims=True)
    allowed = np.logical_and.reduceat(fitting, decisions.first_pipe)
    allowed &= np.arange(allowed.shape[1]) < decisions.counts[:, None]
    if not allowed.any(axis=1).all():
        return None
    return Tree(sizing, zones, allowed, cost, feeders, *map(np.vstack, zip(*loadings, strict=True)))


def _by_zone(slack: Floats, zones: Zones) -> Floats:
    """The least of each zone's junctions. `slack` may have no columns, for no limit."""
    least = np.full((len(zones), len(slack)), _FAR)
    np.minimum.at(least, zones.of_node[: slack.shape[1]], slack.T)
    return least.T
