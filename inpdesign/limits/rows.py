"""The forms in which a limit can describe itself to the linear model of the method `auto`.

A *row* is one limit at one place, with a slack that the model can predict.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.model.model import Model

# What adds slack: a higher head at a junction, a lower head there, less flow in a link, more flow
# there, or higher levels in the tanks.
RowKind = Literal["low_head", "high_head", "high_flow", "low_flow", "tank"]


class TankRow(NamedTuple):
    slack: float  # in metres
    step: int  # of the run
    per_metre: Floats  # per tank: the slack that one metre more at that step adds


class OptionSizes(NamedTuple):
    """Tables with a row for each link of the model, and a column for each option.

    Where a pipe has a duplicate, they describe the wider of the two.
    """

    diameter: Floats
    roughness: Floats
    carried: Floats  # that pipe's share of the flow of both


@dataclass(frozen=True)
class OptionRows:
    """Rows whose slack depends on the options alone. An entry is one decision in one row."""

    link: Ints  # per row
    slack: Floats
    row: Ints  # per entry
    decision: Ints
    effect: Floats  # per entry and option: what that option adds to the row's slack

    def for_moves(self, decision: Ints, option: Ints) -> tuple[Floats, Floats]:
        """Return the slack of the rows that these moves change, and each move's effect on them."""
        entry, move = np.nonzero(self.decision[:, None] == decision)
        rows, row = np.unique(self.row[entry], return_inverse=True)
        effect = np.zeros((len(rows), len(decision)))
        np.add.at(effect, (row, move), self.effect[entry, option[move]])
        return self.slack[rows], effect


@dataclass(frozen=True)
class Defect(ABC):
    """A pipe that breaks a rule on what may be laid or kept."""

    rule: ClassVar[str]  # its name in result.json
    link: int

    @classmethod
    @abstractmethod
    def explain(cls, model: Model, defects: list[Self]) -> list[str]:
        """Return the sentences for the user about these defects. The worst one comes first."""


class OptionRule(ABC):
    """A limit that depends on the options alone, for as long as the flows stay as they are."""

    @abstractmethod
    def defects(self, design: Design) -> list[Defect]:
        """Return the pipes that break the rule, the worst first."""

    @abstractmethod
    def repaired(self, designs: Design) -> Design:
        """Return the nearest designs that keep the rule."""

    @abstractmethod
    def rows(self, options: Ints) -> OptionRows:
        """Return the rule's rows around a design."""
