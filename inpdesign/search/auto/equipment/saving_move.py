"""The move that tries to do without an expensive work, such as a larger tank or a generator.

A chain buys such works while it is far from feasible, when a broken limit costs much more than they
do. Other moves seldom pick them again, and then fail, as the trigger levels have come to rely on
them. So this move picks a work by its price, and mostly raises the trigger levels in its zone.
It serves `ChangeZones`. A network with no separate zones has so few works that other moves suffice.
"""

from collections.abc import Callable

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import Item
from inpdesign.search.auto.equipment.move import Adjust, Move
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.auto.equipment.trigger_moves import Retrigger

_WEIGHT = 0.12  # relative to all the moves that it serves
_WITH_RESERVE = 0.7  # the share of the steps that also raise the trigger levels
_IN_PART = 0.3  # the share of the steps that only take the next cheaper size


class DoWithout(Move):
    """Drops works on the assets of the other `moves`. For `zone_of`, see `Zones.of_name`."""

    def __init__(
        self, trials: Trials, moves: list[Move], zone_of: Callable[[tuple[bool, str]], int | None]
    ) -> None:
        super().__init__(trials)
        self._zone_of, self.weight = zone_of, _WEIGHT * sum(move.weight for move in moves)
        self._triggers = [move for move in moves if isinstance(move, Retrigger)]
        self._spans = [move.span for move in moves if isinstance(move, Adjust)]

    def apply(self, options: Ints) -> None:
        decisions, rng = self.trials.decisions, self.rng
        pairs = zip(decisions.equipment, decisions.items_by_asset(Design(options)), strict=True)
        works = [
            (span, item)
            for (_, span), items in pairs
            for item in items
            if item.price > 0 and span in self._spans
        ]
        if not works:
            return
        chances = np.array([item.price for _, item in works]) ** 2  # mostly the most expensive
        span, work = works[rng.choice(len(works), p=chances / chances.sum())]
        for decision in self._decisions_of(work, span, options):
            is_size = options[decision] > decisions.cheapest[decision] and rng.random() < _IN_PART
            options[decision] = options[decision] - 1 if is_size else decisions.cheapest[decision]
        zone = self._zone_of((work.is_node, work.name))
        if rng.random() < _WITH_RESERVE:
            for move in self._triggers:
                move.raise_reserve(options, lambda tank: self._zone_of((True, tank)) == zone)

    def _decisions_of(self, work: Item, span: slice, options: Ints) -> list[int]:
        """Return the decisions that a work depends on, as far as they do not touch other works."""
        decisions = self.trials.decisions
        items, linked = set(decisions.items(Design(options))), []
        for decision in span.start + np.flatnonzero(options[span] != decisions.cheapest[span]):
            self.trials.effort.computed(len(options))
            (changed := options.copy())[decision] = decisions.cheapest[decision]
            lost = items - set(decisions.items(Design(changed)))
            if work in lost and not any(item.price and item != work for item in lost):
                linked.append(int(decision))
        return linked
