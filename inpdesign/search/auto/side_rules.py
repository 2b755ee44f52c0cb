"""Taper and the price of sites, in the form of auto's models: rows, and what a move adds."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.problem.decisions import Decisions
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


@dataclass(frozen=True)
class SiteMoves:
    """What moves from a design do to its sites. A group of pipes counts as its first."""

    decisions: Decisions
    options: Ints  # of the design
    is_work: Bools  # per decision and option, as moves number them


class SiteCount:
    """Follows the price of the sites while the works at a few decisions come and go."""

    def __init__(self, moves: SiteMoves, changing: Ints) -> None:
        decisions, sites = moves.decisions, moves.decisions.sites
        works, pipes = decisions.works(moves.options), decisions.first_pipe[changing]
        self.price, self.works = sites.price, works[pipes]
        works[pipes] = False
        # Each site of the other works is one node here.
        labels = sites.labels(works)
        nodes, ends = np.unique(labels[[sites.start[pipes], sites.end[pipes]]], return_inverse=True)
        self._start, self._end = ends.reshape(2, -1)
        self._others = np.isin(nodes, labels[sites.start[works]])
        self.total, self.toggling = self._measured()

    def toggle(self, place: int) -> float:
        """Returns the change in price."""
        self.works[place], before = not self.works[place], self.total
        self.total, self.toggling = self._measured()
        return self.total - before

    def _measured(self) -> tuple[float, Floats]:
        """The price, and what toggling each decision would add; too much, for a work on a loop."""
        start, end, works = self._start, self._end, self.works
        site = np.arange(len(self._others))
        for one, other in zip(start[works].tolist(), end[works].tolist(), strict=True):
            site[site == site[one]] = site[other]
        degree = np.bincount(np.r_[start[works], end[works]], minlength=len(site)) + self._others
        joined = np.where(works, start == end, site[start] == site[end])
        alone = (degree[start] == works).astype(int) + (degree[end] == works) - 1 + joined
        count = len(np.unique(site[degree > 0]))
        return self.price * count, self.price * np.where(works, -alone, alone)
