"""The base class of the assets other than pipes. Each section of the spec gives one such asset.

A design's pipes can be set in an open network. Its equipment cannot, as it adds nodes, links,
curves and controls. So a search writes each design as text, unless only its pipes have changed.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.asset import Asset
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.errors import InpDesignError
from inpdesign.model.model import Model

_MOST_VALUES = 200  # of a setting; a wider range gets larger steps


class Choice(NamedTuple):
    """One decision about equipment."""

    values: tuple[Any, ...]  # one for each option; None is "nothing", or "as it is today"
    prices: tuple[float, ...]  # a rough guide for searches; the items give the true price
    unchanged: int  # the option that leaves the model as it is; -1 if there is none
    strongest: int
    needs: int  # the decision that must change something for this one to matter; or -1


@dataclass
class Surroundings:
    """What the items of one asset may depend on, in the rest of the design."""

    diameter: Callable[[int], float]  # of a pipe of the model
    items: list[Item] = field(default_factory=list)  # of the assets before this one


class Equipment(Asset):
    """Turns options into items. `options` arguments have only this asset's decisions."""

    # Whether a design can change when, or how fast, a link of the model runs.
    changes_controls = False

    def __init__(self, model: Model) -> None:
        self.model = model
        self.choices: list[Choice] = []
        self.new_pumps: list[str] = []  # the IDs that a design may add
        self.new_tanks: list[str] = []
        self.may_change: set[str] = set()  # the IDs of the model that a design may edit

    def _choose(
        self,
        values: Iterable[Any],
        prices: Iterable[float] | None = None,
        unchanged: int = 0,
        strongest: int = -1,
        needs: int = -1,
    ) -> int:
        """Add a decision, and return its number. A `strongest` of -1 is the last option."""
        values = tuple(values)
        prices = (0.0,) * len(values) if prices is None else tuple(prices)
        self.choices.append(Choice(values, prices, unchanged, strongest % len(values), needs))
        return len(self.choices) - 1

    def _choose_around(
        self, values: Sequence[float], today: float, price: float = 0.0, needs: int = -1
    ) -> int:
        """Add a decision between today's value and others, which are in rising order."""
        others = [value for value in values if not math.isclose(value, today, rel_tol=1e-6)]
        place = int(np.searchsorted(others, today))
        options = [*others[:place], None, *others[place:]]
        return self._choose(options, [price * (v is not None) for v in options], place, -1, needs)

    def value(self, options: Sequence[int] | Ints, decision: int | None) -> Any:
        """Return the value that a design has chosen; None if there is no such decision."""
        return None if decision is None else self.choices[decision].values[options[decision]]

    def nearest(self, decision: int, value: float) -> int:
        """Return the option whose value is nearest to this one."""
        values = self.choices[decision].values
        return int(np.argmin([math.inf if v is None else abs(v - value) for v in values]))

    def option_of(self, decision: int, value: Any) -> int:
        return self.choices[decision].values.index(value)

    @cached_property
    def counts(self) -> Ints:  # type: ignore[override]
        return np.array([len(choice.values) for choice in self.choices], dtype=np.intp)

    @cached_property
    def _places(self) -> Ints:
        """Per decision and column of a table: the option, with the last one as padding."""
        return np.minimum(np.arange(self.counts.max(initial=1)), self.counts[:, None] - 1)

    @cached_property
    def cost(self) -> Floats:
        rows = (np.take(c.prices, row) for c, row in zip(self.choices, self._places, strict=True))
        return np.array(list(rows)).reshape(self._places.shape)

    @cached_property
    def unchanged(self) -> Ints:
        """Per decision: the option that leaves the model as it is, or -1."""
        return np.array([choice.unchanged for choice in self.choices], dtype=np.intp)

    @cached_property
    def is_unchanged(self) -> Bools:
        return np.asarray(self._places == self.unchanged[:, None])

    @property
    def strongest(self) -> Ints:
        return np.array([choice.strongest for choice in self.choices], dtype=np.intp)

    def matters(self, options: Ints) -> Bools:
        """Return, per decision, whether its option has any effect in this design."""
        return np.asarray((self._needs < 0) | (options != self.unchanged)[self._needs])

    @cached_property
    def _needs(self) -> Ints:
        return np.array([choice.needs for choice in self.choices], dtype=np.intp)

    @abstractmethod
    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        """Return the items of a design."""

    @abstractmethod
    def recognise(self, written: WrittenDesign) -> Ints:
        """Return the options with the price of a user's file, and with the nearest settings.

        Raises:
            InpDesignError: if the file has something that is not on offer.
        """

    def extra_head(self) -> Floats | float:
        """Return, per junction, how much more head some design may give than the strongest does."""
        return 0.0


def steps_between(least: float, most: float, step: float) -> list[float]:
    """Return both ends of a range, and the multiples of `step` between them."""
    step *= math.ceil((most - least) / step / _MOST_VALUES) or 1
    inner = range(math.floor(least / step + 1e-6) + 1, math.ceil(most / step - 1e-6))
    return sorted({least, *(round(k * step, 9) for k in inner), most})


def are_alike(one: Iterable[float] | Floats, other: Iterable[float] | Floats) -> bool:
    """Return whether two lists of figures are the same, as far as EPANET saves their digits."""
    first, second = np.array(list(one)), np.array(list(other))
    return first.shape == second.shape and bool(np.allclose(first, second, 2e-4, 2e-7))


def not_on_offer(written: WrittenDesign, name: str, what: str) -> InpDesignError:
    """Return the error for a link, or else a node, of a user's design."""
    document = written.document
    row = document.links.get(name) or document.nodes[name]
    return document.error(row.index, f"{what}, so it has no price. Correct it, or change the spec.")
