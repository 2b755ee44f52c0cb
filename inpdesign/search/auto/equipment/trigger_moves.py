"""The move that changes trigger levels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.triggers import SHARES, TriggeredLink, TriggerLevels
from inpdesign.search.auto.equipment.move import Move, built_links
from inpdesign.search.auto.equipment.trials import Trials

_AFRESH = 0.12  # the share of the steps that set a tank's levels afresh
_ALL_TANKS = 0.15  # the share of those that do so for all tanks
_OTHER_START = 0.03  # the share of the steps that change whether a link starts the run on
_RESERVE = 0.2  # the share of the steps that change the level below which a tank is always filled
_RAISED = 0.04, 0.3  # the range for the rise of that level, as a share of the tank's range
_LEAST_GAP = 0.1  # that is kept between a start and a stop, so that pumps do not switch too often
_TOGETHER = 0.5  # the share of the other steps that move all links of a tank, to keep their order
_WHOLE_BAND = 0.3  # and of those that move both levels of a band, which keeps the number of starts


class Pattern(NamedTuple):
    """How an operator would set a tank's links: fill when energy is cheap, drain when it is not.

    All figures are shares of the tank's range.
    """

    reserve: float  # where the first link starts at any price
    gap: float  # from where a link starts to where it stops
    stagger: float  # from one link to the next
    filled: float  # at a middle price: how far the start lies from the reserve towards the top

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Pattern":
        stagger = max(rng.uniform(-0.04, 0.14), 0.0)
        return cls(rng.uniform(0.15, 0.8), rng.uniform(0.12, 0.3), stagger, rng.uniform(0.3, 1))


_CAUTIOUS = Pattern(reserve=0.6, gap=0.2, stagger=0.08, filled=0.8)


class Retrigger(Move):
    """Changes the levels of one link, or of all links that watch one tank."""

    def __init__(self, trials: Trials, asset: TriggerLevels, span: slice) -> None:
        super().__init__(trials)
        self.asset, self.span = asset, span
        self.weight = max(sum(name in self.problem.network.link_index for name in asset.names), 1)

    def prepare(self, options: Ints) -> None:
        for link in (link for link in self.asset.links if not options[self.span][link.is_new]):
            self._imitate_model(link, options[self.span])

    def strengthen(self, options: Ints) -> None:
        """Keep the tanks nearly full, if the design is far from feasible."""
        trials = self.trials
        if trials.solved(options).trial.strain > self.problem.criteria.typical_pressure:
            built = self._built(options)
            for links in self._by_tank(options[self.span], built).values():
                self._set(links, built, _CAUTIOUS, options[self.span])

    def _built(self, options: Ints) -> list[TriggeredLink]:
        return [self.asset.links[at] for at in built_links(self.trials, options, self.asset.names)]

    def _by_tank(self, choices: Ints, built: list[TriggeredLink]) -> dict[str, list[TriggeredLink]]:
        """Return the links of each tank, with the built ones first.

        The others keep in step, so that they are of use as soon as they are added.
        """
        of_tanks: dict[str, list[TriggeredLink]] = {}
        for link in sorted(self.asset.links, key=lambda link: link not in built):
            of_tanks.setdefault(self.asset.value(choices, link.tank), []).append(link)
        return of_tanks

    def _imitate_model(self, link: TriggeredLink, choices: Ints) -> None:
        model = self.problem.model
        like = model.network.link_ids[self.asset.link_of[link.name]]
        self.asset.imitate(link, model.document, model.network, like, choices)

    def apply(self, options: Ints) -> None:
        asset, choices, rng = self.asset, options[self.span], self.rng
        if not (built := self._built(options)):
            return
        link, chance = self.one_of(built), rng.random()
        if not choices[link.is_new]:
            self._imitate_model(link, choices)
        of_tanks = self._by_tank(choices, built)
        of_tank = of_tanks[asset.value(choices, link.tank)]
        if chance < _AFRESH:
            pattern = Pattern.drawn(rng)
            for links in of_tanks.values() if rng.random() < _ALL_TANKS else [of_tank]:
                self._set(links, built, pattern, choices)
        elif chance < _AFRESH + _OTHER_START:
            choices[link.starts_on] = 1 - choices[link.starts_on]
        elif chance < _AFRESH + _OTHER_START + _RESERVE:
            self._shift_reserve(of_tank, self.step(len(SHARES)) * SHARES[0], choices)
        else:
            self._shift(of_tank if rng.random() < _TOGETHER else [link], choices)

    def raise_reserve(self, options: Ints, is_chosen: Callable[[str], bool]) -> None:
        """Keep more water in the tanks that are chosen by their names."""
        choices, rise = options[self.span], self.rng.uniform(*_RAISED)
        for tank, links in self._by_tank(choices, self._built(options)).items():
            if is_chosen(tank):
                self._shift_reserve(links, rise, choices)

    def _shift_reserve(self, links: list[TriggeredLink], rise: float, choices: Ints) -> None:
        """Move the level at which these links start at any price. The stops make room for it."""
        asset = self.asset
        for link in links:
            start = min(asset.value(choices, link.on) + rise, SHARES[-1] - _LEAST_GAP)
            choices[link.on] = asset.nearest(link.on, start)
            for stop in (link.off, *(band.off for band in link.bands)):
                if stop is not None and (asset.value(choices, stop) or 1) < start + _LEAST_GAP:
                    choices[stop] = asset.nearest(stop, start + _LEAST_GAP)

    def _set(
        self,
        links: list[TriggeredLink],
        built: list[TriggeredLink],
        pattern: Pattern,
        choices: Ints,
    ) -> None:
        """Give the links of one tank a pattern. Those that are not built all get the last place."""
        nearest, last = self.asset.nearest, sum(link in built for link in links)
        for place, link in enumerate(links):
            lower = min(place, last) * pattern.stagger
            on, off = pattern.reserve - lower, SHARES[-1] - lower / 2
            choices[link.is_new] = choices[link.starts_on] = 1
            choices[link.on], choices[link.off] = nearest(link.on, on), nearest(link.off, off)
            for number, band in enumerate(link.bands):
                if band.on is not None:
                    share = pattern.filled if number else 1.0
                    choices[band.on] = nearest(band.on, on + share * (off - pattern.gap - on))
                if band.off is not None:
                    is_last = band is link.bands[-1]
                    choices[band.off] = nearest(band.off, on + pattern.gap if is_last else off)

    def _shift(self, links: list[TriggeredLink], choices: Ints) -> None:
        """Move the levels that hold in one band of prices, by the same step for all these links."""
        asset, rng = self.asset, self.rng
        band, step = int(rng.integers(len(links[0].bands) or 1)), self.step(len(SHARES))
        ends = (0, 1) if rng.random() < _WHOLE_BAND else (int(rng.integers(2)),)
        for link in links:
            all_day = link.on, link.off
            of_band = link.bands[band][1:] if band < len(link.bands) else (None, None)
            low, high = sorted(asset.value(choices, decision) for decision in all_day)
            for end in ends:
                decision = of_band[end] or all_day[end]
                # A band's level has no effect outside the two that hold all day.
                level = np.clip(asset.value(choices, decision) or (low, high)[end], low, high)
                choices[decision] = asset.nearest(decision, level + step * SHARES[0])
