"""Moves that add, remove and move boosters and reducing valves, and then set them to suit."""

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.equipment.boosters import Boosters
from inpdesign.assets.equipment.equipment import Equipment
from inpdesign.engine.network import Kind
from inpdesign.model.topology import neighbours, parts
from inpdesign.search.auto.equipment.districts import with_better_districts
from inpdesign.search.auto.equipment.move import Adjust, Move
from inpdesign.search.auto.equipment.observation import Observation
from inpdesign.search.auto.equipment.sites import Offer, Sites
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.auto.equipment.zoning import Zoning
from inpdesign.search.space import log_uniform

_TUNINGS = 3  # a zone's change moves the zones behind it, so one round is not always enough
_DRAWINGS = 2  # the second makes up for the errors in the estimates of the first
_WITH_PIPES, _MOST_LEFT_TO_PIPES = 0.3, 8.0  # a share of the moves; metres of missing head
_AFTER_ANOTHER_MOVE = 0.3  # the share of rezonings that first change something else


class AdjustSites(Adjust):
    """Changes the settings and models of the works that are there, and now and then adds one."""

    def __init__(self, trials: Trials, asset: Equipment, span: slice) -> None:
        super().__init__(trials, asset, span)
        self.weight = 0.5
        self._placements = np.flatnonzero([choice.needs < 0 for choice in asset.choices])

    def open_to_change(self, choices: Ints) -> Ints:
        empty = self._placements[choices[self._placements] == 0]
        chosen = np.setdiff1d(super().open_to_change(choices), empty)
        return np.concatenate([chosen, self.rng.choice(empty, min(len(empty), 1))])


class SiteMove(Move):
    def __init__(self, trials: Trials, sites: Sites) -> None:
        super().__init__(trials)
        self.sites, self.network = sites, trials.problem.network
        self._usable = self.problem.model.usable()
        self.around = neighbours(self.network, self._usable)

    def tune(self, options: Ints) -> None:
        """Set each valve, and choose each booster, by the pressures that EPANET gives its zone."""
        network = self.network
        for _ in range(_TUNINGS if self.sites.built(options) else 0):
            if not (seen := self.trials.observed(options)):
                return
            is_boundary = self.sites.has_work(options) | np.isin(
                network.kind, (Kind.PUMP, Kind.PRV)
            )
            zone, before = parts(network, self._usable & ~is_boundary), options.copy()
            for offer in self.sites.built(before):
                upstream, downstream = offer.placement(before).ends(network)
                if zone[downstream] in (zone[upstream], *zone[network.junctions :]):
                    continue  # the work does not set the head of that zone
                inside = zone[: network.junctions] == zone[downstream]
                spare, room = seen.low_slack[inside].min(), seen.high_slack[inside].min()
                if isinstance(offer.asset, Boosters):
                    self._choose_booster(offer, options, seen, spare, room)
                elif min(spare, room) < 0:
                    self._set_valve(offer, options, spare, room)
            if (options == before).all():
                return

    def _set_valve(self, offer: Offer, options: Ints, spare: float, room: float) -> None:
        # The highest head that the zone allows also leaves most for the zones behind it.
        change = room if np.isfinite(room) else 1 - spare
        change = change if spare + change >= 0 else (room - spare) / 2
        upstream = offer.placement(options).ends(self.network)[0]
        self.sites.set_valve(
            offer, options, upstream, self.sites.outlet_head(offer, options) + change
        )

    def _choose_booster(
        self, offer: Offer, options: Ints, seen: Observation, spare: float, room: float
    ) -> None:
        pipe, now = offer.entry.site.pipe, self.sites.duty(offer, options)
        flows: Floats = np.sort(np.abs([seen.least_flow[pipe], seen.most_flow[pipe]]))
        heads, duties = now.head_at(flows), self.sites.duties(offer)
        changes = np.array([duty.head_at(flows) for duty in duties]) - heads
        missed = np.maximum(changes[:, 0] - room, 0) + np.maximum(-changes[:, 1] - spare, 0)
        is_too_small = np.array([duty.end < flows[1] for duty in duties])
        duty = duties[int(np.lexsort((missed.round(3), is_too_small))[0])]
        self.sites.set_duty(offer, options, duty, bool(seen.largest_flow[pipe] > duty.end))


class ShiftSite(SiteMove):
    """Removes a booster or a valve, or moves it to a pipe nearby."""

    weight = 1.5

    def apply(self, options: Ints) -> None:
        if not (built := self.sites.built(options)):
            return
        offer, sites = self.one_of(built), self.sites
        is_booster, pipe = isinstance(offer.asset, Boosters), offer.entry.site.pipe
        upstream, downstream = offer.placement(options).ends(self.network)
        before, goes_up = options.copy(), self.rng.random() < 0.6
        sites.clear(options, pipe)
        for _ in range(0 if self.rng.random() < 0.25 else abs(self.step(30))):
            node = upstream if goes_up else downstream
            if onward := [pair for pair in self.around[node] if pair[0] != pipe]:
                pipe, other = self.one_of(onward)
                upstream, downstream = (other, node) if goes_up else (node, other)
        new = (sites.boosters if is_booster else sites.valves).get(pipe)
        if new and pipe != offer.entry.site.pipe:
            sites.clear(options, pipe)
            if is_booster:
                sites.set_booster(new, options, upstream)
                sites.set_duty(new, options, sites.duties(new)[0], False)
            else:
                sites.set_valve(new, options, upstream, sites.outlet_head(offer, before))
        self.tune(options)


class Borrow(SiteMove):
    """Takes the better districts from the best design of all chains."""

    weight = 0.2

    def apply(self, options: Ints) -> None:
        if self.trials.best:
            best = self.trials.best.design.options
            mixed = with_better_districts(self.trials, self.sites, options, best)
            options[:] = options if (mixed == best).all() else mixed  # chains should stay apart


class Rezone(SiteMove):
    """Removes the works in one part of the network, and draws the zones there again.

    Args:
        others: moves of which one may come first, such as a slower pump that saves valves.
        sizing: the move that makes up with pipes for what the zones leave.
    """

    def __init__(
        self, trials: Trials, sites: Sites, others: list[Move], sizing: Move | None
    ) -> None:
        super().__init__(trials, sites)
        self._others, self._sizing = others, sizing
        self.weight = min(0.4 * (len(sites.boosters) + len(sites.valves)), 4.0)
        self._cheapest = trials.decisions.cheapest

    def apply(self, options: Ints) -> None:
        rng, before = self.rng, options.copy()
        with_pipes = self._sizing is not None and rng.random() < _WITH_PIPES
        self._remove_works(options, with_pipes)
        if self._others and rng.random() < _AFTER_ANOTHER_MOVE:
            self.one_of(self._others).apply(options)
        tolerance = with_pipes * _MOST_LEFT_TO_PIPES * rng.random() ** 2
        for _ in range(_DRAWINGS):
            if not self._draw_zones(options, tolerance):
                break
        if self._sizing and with_pipes:
            self._sizing.apply(options)
        options[:] = with_better_districts(self.trials, self.sites, before, options)

    def _draw_zones(self, options: Ints, tolerance: float) -> bool:
        """Add works for the junctions that are outside their limits. Return whether it did."""
        sites, seen = self.sites, self.trials.observed(options)
        if not seen or min(seen.low_slack.min() + tolerance, seen.high_slack.min()) >= 0:
            return False
        boundaries = Zoning(self.trials, sites, options, seen, tolerance).boundaries()
        for pipe, upstream, is_booster, head in boundaries:
            if is_booster:
                self._add_booster(sites.boosters[pipe], options, upstream, head, seen)
            elif pipe in sites.valves:
                sites.set_valve(sites.valves[pipe], options, upstream, head)
        self.tune(options)
        return bool(boundaries)

    def _add_booster(
        self, offer: Offer, options: Ints, upstream: int, lift: float, seen: Observation
    ) -> None:
        pipe, duties = offer.entry.site.pipe, self.sites.duties(offer)
        flow = max(seen.most_flow[pipe], -seen.least_flow[pipe])
        duty = min(duties, key=lambda d: (d.end < flow, round(abs(float(d.head_at(0.0)) - lift))))
        self.sites.set_booster(offer, options, upstream)
        self.sites.set_duty(offer, options, duty, bool(seen.largest_flow[pipe] > duty.end))

    def _remove_works(self, options: Ints, with_pipes: bool) -> None:
        """Remove a random number of works, the nearest to one of them first."""
        pipes, has_work = self.problem.pipes, self.sites.has_work(options)
        changed = np.flatnonzero(options[: len(pipes)] != self._cheapest[: len(pipes)]).tolist()
        may_go = changed if with_pipes and self.trials.decisions.rehabilitates else []
        decision_of = {int(pipes.links[pipes.first_pipe[at]]): at for at in may_go}
        has_work[list(decision_of)] = True
        if not has_work.any():
            return
        left = int(log_uniform(self.rng, 1, 1.5 * has_work.sum() + 1))
        reached = [int(self.network.start[self.rng.choice(np.flatnonzero(has_work))])]
        known = set(reached)
        for node in reached:
            for link, other in self.around[node]:
                if has_work[link]:
                    has_work[link], left = False, left - 1
                    self.sites.clear(options, link)
                    if link in decision_of:
                        options[decision_of[link]] = self._cheapest[decision_of[link]]
                    if not left:
                        return
                if other not in known:
                    known.add(other)
                    reached.append(other)
