"""The numbers of a branched network: the head that each option loses, and each zone can spare.

A *loading* is one time step of one load case. A zone's *drop* is how far its heads lie below those
of the largest design.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.costs.slow_pipes import SlowPipes
from inpdesign.engine.network import Kind
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import ACTIVE, Detail
from inpdesign.limits.taper import TaperRule
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.sizing import Blend, Sizing
from inpdesign.search.auto.zones import Zones
from inpdesign.simulation.evaluator import Evaluator

_MOST_VALUES = 4_000_000  # loadings times zones: more would take too much memory
_FAR = 1e4  # metres: as good as no limit
_NOISE = 1e-6  # metres


@dataclass(frozen=True)
class Tree:
    """The arrays from `flow` onwards have a row for each loading and a column for each zone."""

    sizing: Sizing
    zones: Zones
    allowed: Bools  # per decision and option: whether it keeps the limits on the pipe itself
    cost: Floats  # per decision and option, with any surcharge on slow pipes
    taper: TaperRule | None
    flow: Floats  # into the zone
    least_drop: Floats  # that the maximum pressures allow
    most_drop: Floats  # that the minimum pressures allow
    throttled: Floats  # the head that a reducing valve takes, and so can give up
    holding: Bools  # the zone's valve holds its setting, so the zone cannot rise

    @cached_property
    def pipe(self) -> Ints:
        """Per zone: the designed pipe that feeds it, or -1."""
        row_of = self.sizing.pipes.row_of
        return np.array([row_of.get(link, -1) for link in self.zones.link.tolist()])

    @cached_property
    def piped(self) -> Ints:
        """The zones that a designed pipe feeds."""
        return np.flatnonzero(self.pipe >= 0)

    @property
    def shares_sizes(self) -> bool:
        return len(self.sizing.rows) > len(self.sizing.every)

    @cached_property
    def heaviest(self) -> int:
        """The loading that is likeliest to decide the design."""
        return int((self.flow**2 / np.maximum(self.most_drop, 1)).sum(axis=1).argmax())

    def with_cushion(self, metres: float) -> "Tree":
        """Return a tree that stays this far above the minimum pressures, where a design can."""
        return replace(
            self, most_drop=np.maximum(self.most_drop - metres, np.minimum(self.most_drop, 0))
        )

    def _added(self, flow: Floats, rows: Ints, options: Ints) -> Floats:
        sizing, size = self.sizing, np.abs(flow) * self.sizing.network.units.flow_rounding
        largest = sizing.pipes.strongest[sizing.pipes.owner[rows]]
        return np.sign(flow) * (sizing.loss(rows, options, size) - sizing.loss(rows, largest, size))

    def added_loss(self, loading: int) -> Floats:
        """Return, per piped zone and option, the head loss above that of the largest option."""
        options = np.arange(self.allowed.shape[1])
        return self._added(
            self.flow[loading, self.piped, None], self.pipe[self.piped, None], options
        )

    def drops(self, added: Floats, loadings: Ints) -> Floats:
        """Return each zone's drop, from the added loss per loading and piped zone."""
        drop = np.zeros((len(loadings), len(self.zones)))
        drop[:, self.piped] = added
        for zone, parent in list(enumerate(self.zones.parent.tolist()))[1:]:
            drop[:, zone] += drop[:, parent]
            if self.pipe[zone] < 0:
                below = drop[:, zone] - self.throttled[loadings, zone]
                drop[:, zone] = np.where(self.holding[loadings, zone], np.maximum(below, 0), below)
        return drop

    def tapered(self, design: Design) -> Design:
        """Return the same design object if it keeps the taper rule, and else a repaired design."""
        return self.taper.repaired(design) if self.taper and self.taper.defects(design) else design

    def broken(self, design: Design, ignored: list[int]) -> list[int]:
        """Return the other loadings in which a design breaks a pressure limit, the worst first."""
        rest = np.setdiff1d(np.arange(len(self.flow)), ignored)
        if not rest.size:
            return []
        rows, flow = self.pipe[self.piped], self.flow[np.ix_(rest, self.piped)]
        owner = self.sizing.pipes.owner[rows]
        added = self._added(flow, rows, design.options[owner])
        if design.second is not None and design.share is not None:
            added += design.share[owner] * (self._added(flow, rows, design.second[owner]) - added)
        drop = self.drops(added, rest)
        breach = np.maximum(drop - self.most_drop[rest], self.least_drop[rest] - drop).max(axis=1)
        return [int(rest[at]) for at in np.argsort(-breach, kind="stable") if breach[at] > _NOISE]


def tree_of(evaluator: Evaluator, zones: Zones) -> Tree | None:
    """Build the tree from the largest design. Return None if it is too large or has no design."""
    problem = evaluator.problem
    network, pipes, sizing = problem.network, problem.pipes, Sizing(problem)
    if sum(case.baseline.steps for case in problem.cases) * len(zones) > _MOST_VALUES:
        return None
    observer, largest = Observer(evaluator, sizing), pipes.strongest
    setting = evaluator.trials.settings(Design(largest[None]))[0]
    fitting = (pipes.diameter > 0) | ~problem.model.usable()[pipes.links, None]
    link, valve = zones.link, (network.kind[zones.link] == Kind.PRV) & (zones.link >= 0)
    loadings, with_status = [], partial(OpenNetwork.run, detail=Detail.STATUS)
    for case in range(len(problem.cases)):
        measured = evaluator.trials.solve_trial(case, Design(largest[None]), setting, with_status)
        if measured.run.failure:
            return None
        run = observer.merged(measured.run)
        slack = observer.rows.slack(case, Blend.of(largest), measured)
        observer.note_flows(Blend.of(largest), measured, run)
        flow = np.abs(run.flows[:, pipes.links])
        least, most = (table[pipes.links] for table in observer.rows.bounds[case][:2])
        fitting &= flow.max(axis=0)[:, None] <= most
        fitting &= np.where(flow > 0, flow, np.inf).min(axis=0)[:, None] >= least
        holding = valve & (run.status[:, link] == ACTIVE)
        across = run.heads[:, network.start[link]] - run.heads[:, network.end[link]]
        across -= problem.model.friction.minor(
            run.flows[:, link], np.where(valve, network.diameter[link], 1), network.minor_loss[link]
        )
        loadings.append(
            (
                run.flows[:, link] * zones.direction * (link >= 0),
                -_by_zone(slack[:, observer.rows.high], zones),
                _by_zone(slack[:, observer.rows.low], zones),
                np.where(holding, across, 0),
                holding,
            )
        )
    cost, base_flows = pipes.cost, observer.base_flows
    taper = next((rule for rule in observer.rules if isinstance(rule, TaperRule)), None)
    if base_flows and (slow := problem.costs.get(SlowPipes)):
        cost = cost + slow.by_option(base_flows.peak)
    if taper:
        widest = taper.limit.widest[taper.feeders].max(axis=1, keepdims=True)
        fitting &= pipes.laid_diameter <= widest
    allowed = np.logical_and.reduceat(fitting, pipes.first_pipe)
    allowed &= np.arange(allowed.shape[1]) < pipes.counts[:, None]
    if not allowed.any(axis=1).all():
        return None
    return Tree(sizing, zones, allowed, cost, taper, *map(np.vstack, zip(*loadings, strict=True)))


def _by_zone(slack: Floats, zones: Zones) -> Floats:
    """Return the least slack in each zone. `slack` has no columns if there is no such limit."""
    least = np.full((len(zones), len(slack)), _FAR)
    np.minimum.at(least, zones.of_node[: slack.shape[1]], slack.T)
    return least.T
