"""The taper rule as rows of auto's linear models."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.problem.taper import Taper

_HEAD_PER_BORE = 100.0  # a pipe that is 10 mm too wide counts as a metre of pressure


@dataclass(frozen=True)
class TaperRows:
    """A row for each fed pipe. Its slack is linear in the options of the pipe and its feeder."""

    link: Ints  # per row
    slack: Floats
    row: Ints  # per entry
    decision: Ints
    effect: Floats  # per entry and option

    @classmethod
    def of(cls, taper: Taper, feeders: Ints, options: Ints) -> "TaperRows":
        decisions, fed = taper.decisions, np.flatnonzero(feeders >= 0)
        decision = np.r_[decisions.owner[fed], taper.owner[feeders[fed]]]
        table = _HEAD_PER_BORE * np.vstack((-decisions.laid[fed], taper.widest[feeders[fed]]))
        now, row = table[np.arange(len(table)), options[decision]], np.tile(np.arange(len(fed)), 2)
        slack, designed = now[: len(fed)] + now[len(fed) :], decision >= 0
        effect = (table - now[:, None])[designed]
        return cls(decisions.links[fed], slack, row[designed], decision[designed], effect)

    def for_moves(self, decision: Ints, option: Ints) -> tuple[Floats, Floats]:
        """The slack of the rows that these moves bear on, and each move's effect on them."""
        entry, move = np.nonzero(self.decision[:, None] == decision)
        rows, row = np.unique(self.row[entry], return_inverse=True)
        effect = np.zeros((len(rows), len(decision)))
        np.add.at(effect, (row, move), self.effect[entry, option[move]])
        return self.slack[rows], effect
