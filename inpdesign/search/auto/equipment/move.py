"""A *move* proposes a design near the present one. Here are the base class and the simplest."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.equipment import Equipment
from inpdesign.search.auto.equipment.trials import Trials

Value = TypeVar("Value")
_ONE_MORE = 0.35  # the chance that a move changes one more decision
_JUMP = 0.15  # the chance of any option, and not a near one
_STEP_SHARE = 0.12  # of a decision's options: the longest usual step


def built_links(trials: Trials, options: Ints, names: list[str]) -> list[int]:
    """Return the places of the links that a design has. Some are pumps that it may add."""
    known = trials.problem.network.link_index
    items = [] if all(name in known for name in names) else trials.decisions.items(Design(options))
    new = {link for item in items for link in item.new_links}
    return [at for at, name in enumerate(names) if name in known or name in new]


class Move(ABC):
    """Attributes:
    weight: its share of the work, relative to the other moves, before any has shown its worth.
    """

    weight = 1.0

    def __init__(self, trials: Trials) -> None:
        self.trials, self.problem = trials, trials.problem

    @property
    def rng(self) -> np.random.Generator:
        return self.trials.rng

    def prepare(self, options: Ints) -> None:  # noqa: B027 - most moves need no preparation
        """Change a chain's first design, in place, into a form that this move can work on."""

    def strengthen(self, options: Ints) -> None:  # noqa: B027 - most moves have no such works
        """Give a first design that fails the works or settings that are likely to help."""

    def begin_series(self, options: Ints) -> float:
        """Get ready for steps from this design. Return the work for which to repeat this move."""
        return 0.0

    def probes(self, options: Ints) -> list[tuple[int, int]]:
        """Return single changes for `Combine` to try, each as a decision and its new option."""
        return []

    @abstractmethod
    def apply(self, options: Ints) -> None:
        """Change a design in place. It may stay as it is."""

    def one_of(self, values: Sequence[Value]) -> Value:
        return values[int(self.rng.integers(len(values)))]

    def step(self, count: int) -> int:
        """Return a signed step among so many options. Short steps are the most likely."""
        longest = max(_STEP_SHARE * count, 1.5)
        return int((2 * longest) ** self.rng.random()) * (1 if self.rng.random() < 0.5 else -1)

    def nudge(self, options: Ints, decision: int, count: int) -> None:
        """Give a decision with so many options another one, which is mostly near."""
        if self.rng.random() < _JUMP:
            options[decision] = (options[decision] + self.rng.integers(1, count)) % count
            return
        now, step = int(options[decision]), self.step(count)
        step = -step if now == (0 if step < 0 else count - 1) else step
        options[decision] = min(max(now + step, 0), count - 1)


class Adjust(Move):
    """Changes one or a few decisions of an asset, of those that have an effect in the design."""

    is_probed = True  # False where most of its changes are useless, such as any hour of a pump

    def __init__(self, trials: Trials, asset: Equipment, span: slice) -> None:
        super().__init__(trials)
        self.asset, self.span = asset, span

    def open_to_change(self, choices: Ints) -> Ints:
        return np.flatnonzero(self.asset.matters(choices) & self.asset.has_choice)

    def probes(self, options: Ints) -> list[tuple[int, int]]:
        choices, counts = options[self.span], self.asset.counts
        return [
            (self.span.start + at, option)
            for at in (self.open_to_change(choices).tolist() if self.is_probed else ())
            for sign in (-1, 1)
            if 0 <= (option := int(choices[at] + sign * abs(self.step(counts[at])))) < counts[at]
        ]

    def apply(self, options: Ints) -> None:
        choices = options[self.span]
        while (decisions := self.open_to_change(choices)).size:
            decision = int(self.rng.choice(decisions))
            self.nudge(choices, decision, int(self.asset.counts[decision]))
            if self.rng.random() > _ONE_MORE:
                return
