"""Reads and changes the boosters and the new valves of a design, by their pipes."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.equipment.boosters import Boosters, BoosterSite
from inpdesign.assets.equipment.in_pipes import Placement
from inpdesign.assets.equipment.valves import NewValves, ValveSite
from inpdesign.engine.network import Pump, curve_as_solved
from inpdesign.problem.problem import Problem

_SPEEDS_TRIED = 16  # of a drive's range, when a booster is chosen


class Duty(NamedTuple):
    """One way to run a booster: a model at a speed."""

    model: int  # options of the site's decisions
    speed: int | None
    price: float
    curve: Pump
    factor: float  # the speed as a share of full speed

    def head_at(self, flow: Floats | float) -> Floats:
        return self.factor**2 * self.curve.head_at(flow / self.factor)

    @property
    def end(self) -> float:
        """The highest flow that its maker's curve covers."""
        return self.factor * float(self.curve.flows[-1])


class Offer(NamedTuple):
    """A booster or a valve that may be built in one pipe."""

    asset: Boosters | NewValves
    span: slice
    entry: BoosterSite | ValveSite

    @property
    def decision(self) -> int:
        return int(self.span.start + self.entry.placement)

    def placement(self, options: Ints) -> Placement:
        return self.entry.site.placements[int(options[self.decision]) - 1]

    def place(self, options: Ints, placement: Placement) -> None:
        options[self.decision] = 1 + self.entry.site.placements.index(placement)


class Sites:
    """Attributes:
    boosters, valves: what is on offer, by pipe.
    link_of: per decision, the pipe that it changes or puts a work in; else -1.
    """

    def __init__(self, problem: Problem) -> None:
        self.network = problem.network
        self.boosters: dict[int, Offer] = {}
        self.valves: dict[int, Offer] = {}
        for asset, span in problem.decisions.equipment:
            if isinstance(asset, Boosters | NewValves):
                offers = self.boosters if isinstance(asset, Boosters) else self.valves
                offers |= {entry.site.pipe: Offer(asset, span, entry) for entry in asset.sites}
        self._offers = sorted(
            [*self.boosters.values(), *self.valves.values()], key=lambda offer: offer.decision
        )
        self._decisions = np.array([offer.decision for offer in self._offers], dtype=np.intp)
        self._duties: dict[tuple[Boosters, float], list[Duty]] = {}
        self.link_of, pipes = np.full(len(problem.decisions), -1), problem.pipes
        self.link_of[: len(pipes)] = pipes.links[pipes.first_pipe]
        for offer in self._offers:  # the decisions of one site follow each other
            self.link_of[offer.decision : offer.span.stop] = offer.entry.site.pipe

    def built(self, options: Ints) -> list[Offer]:
        return [self._offers[at] for at in np.flatnonzero(options[self._decisions])]

    def clear(self, options: Ints, pipe: int) -> None:
        for offer in filter(None, (self.boosters.get(pipe), self.valves.get(pipe))):
            options[offer.decision] = 0

    def has_work(self, options: Ints) -> Bools:
        """Return, per link, whether a design has a booster or a valve in it."""
        pipes = [offer.entry.site.pipe for offer in self.built(options)]
        return np.isin(np.arange(len(self.network.kind)), pipes)

    def duties(self, offer: Offer) -> list[Duty]:
        """Return the ways to run a booster, the cheapest first."""
        asset, entry = offer.asset, offer.entry
        assert isinstance(asset, Boosters) and isinstance(entry, BoosterSite)
        site_cost = asset.site_costs[entry.site.pipe]
        if (asset, site_cost) not in self._duties:
            speeds: list[tuple[int | None, float]] = [(None, 1.0)]
            if entry.unit.speed is not None:
                values = list(enumerate(asset.choices[entry.unit.speed].values))
                stride = math.ceil(len(values) / _SPEEDS_TRIED)
                speeds = [(at, v or 1.0) for at, v in values if v is None or not at % stride]
            curves = (curve_as_solved(model.flows, model.heads) for model in asset.models)
            pumps = [Pump(0, *curve, 1.0, np.empty(0), np.empty((2, 0))) for curve in curves]
            duties = (
                Duty(
                    number,
                    at,
                    site_cost + model.price + asset.spec.drive_cost * (speed != 1),
                    pump,
                    speed,
                )
                for number, (model, pump) in enumerate(zip(asset.models, pumps, strict=True))
                for at, speed in speeds
            )
            self._duties[asset, site_cost] = sorted(duties, key=lambda duty: duty.price)
        return self._duties[asset, site_cost]

    def duty(self, offer: Offer, options: Ints) -> Duty:
        """Return how a design runs a booster."""
        asset, entry, choices = offer.asset, offer.entry, options[offer.span]
        assert isinstance(entry, BoosterSite) and entry.unit.model is not None
        like = next(duty for duty in self.duties(offer) if duty.model == choices[entry.unit.model])
        return like._replace(factor=asset.value(choices, entry.unit.speed) or 1.0)

    def set_duty(self, offer: Offer, options: Ints, duty: Duty, has_bypass: bool) -> None:
        entry, choices = offer.entry, options[offer.span]
        assert isinstance(entry, BoosterSite)
        choices[entry.unit.model], choices[entry.bypass] = duty.model, has_bypass
        if entry.unit.speed is not None and duty.speed is not None:
            choices[entry.unit.speed] = duty.speed

    def outlet_head(self, offer: Offer, options: Ints) -> float:
        """Return the head that a design's valve holds."""
        assert isinstance(offer.entry, ValveSite)
        setting = offer.asset.value(options[offer.span], offer.entry.setting)
        return float(self.network.elevation[offer.placement(options).node] + setting)

    def set_valve(self, offer: Offer, options: Ints, upstream: int, head: float) -> None:
        """Build a valve that holds at most this head, at the end of its pipe that comes nearest."""
        asset, entry, network = offer.asset, offer.entry, self.network
        assert isinstance(asset, NewValves) and isinstance(entry, ValveSite)

        def option_at(place: Placement) -> int:
            setting = head - network.elevation[place.node] + 1e-9
            return max(int(np.searchsorted(asset.settings, setting, "right")) - 1, 0)

        def error(place: Placement) -> float:
            below = head - network.elevation[place.node] - asset.settings[option_at(place)]
            return float(below if below > -1e-6 else -10 * below)  # too high is much worse

        if places := [p for p in entry.site.placements if p.ends(network)[0] == upstream]:
            offer.place(options, place := min(places, key=error))
            options[offer.span][entry.setting] = option_at(place)

    def set_booster(self, offer: Offer, options: Ints, upstream: int) -> None:
        """Build a booster, if possible at the upstream end, where the suction head is known."""
        places = [p for p in offer.entry.site.placements if p.ends(self.network)[0] == upstream]
        if places:
            offer.place(options, max(places, key=lambda place: place.leaves_node))

    @cached_property
    def valve_prices(self) -> Floats:
        """Per link: the price of a valve in it as it is today; inf if there can be none."""
        prices = np.full(len(self.network.kind), np.inf)
        for pipe, (asset, _, _) in self.valves.items():
            assert isinstance(asset, NewValves)
            size = asset.size_for(float(self.network.diameter[pipe]))
            prices[pipe] = size.price if size else np.inf
        return prices

    @cached_property
    def valve_heads(self) -> Floats:
        """Per link and end: the lowest and the highest head that a valve there can hold."""
        heads = np.full((len(self.network.kind), 2, 2), np.nan)
        for pipe, (asset, _, entry) in self.valves.items():
            assert isinstance(asset, NewValves)
            for place in entry.site.placements:
                end = int(place.node == self.network.end[pipe])
                heads[pipe, end] = (
                    self.network.elevation[place.node] + np.r_[asset.least, asset.most]
                )
        return heads
