"""How moves change the price of a design's sites, which does not add up pipe by pipe."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.pipes.asset import Pipes
from inpdesign.costs.sites import Sites


@dataclass(frozen=True)
class SiteMoves:
    """The sites of the design that moves start from. A group of pipes counts as its first pipe."""

    sites: Sites
    options: Ints  # of the design
    is_work: Bools  # per decision and option, as moves number them

    @property
    def pipes(self) -> Pipes:
        return self.sites.decisions.pipes

    @cached_property
    def works(self) -> Bools:
        return self.pipes.has_work(self.options)

    def opening(self) -> Floats:
        """Return, per decision, the price of a site if a work there would touch no other work."""
        sites = self.sites
        touched = np.r_[sites.start[self.works], sites.end[self.works]]
        apart = ~np.isin(sites.start, touched) & ~np.isin(sites.end, touched)
        return np.where(apart[self.pipes.first_pipe], sites.per_site, 0.0)

    def gaps(self, prices: Floats) -> Ints:
        """Return the decisions where works at `prices` join sites for less than a site costs."""
        owner = self.pipes.owner
        return np.unique(owner[self.sites.gaps(self.works, prices[owner])])

    def site_of(self, decision: int) -> Ints:
        pipes = self.pipes
        site = self.sites.labels(self.works)[self.sites.start]
        same = self.works & (site == site[pipes.first_pipe[decision]])
        return np.union1d(pipes.owner[same], [decision])


class SiteCount:
    """Keeps the price of the sites up to date as works at a few decisions are added or removed."""

    def __init__(self, moves: SiteMoves, changing: Ints) -> None:
        sites = moves.sites
        works, pipes = moves.works.copy(), moves.pipes.first_pipe[changing]
        self.price, self.works = sites.per_site, works[pipes]
        works[pipes] = False
        # Each site of the other works is one node here.
        labels = sites.labels(works)
        nodes, ends = np.unique(labels[[sites.start[pipes], sites.end[pipes]]], return_inverse=True)
        self._start, self._end = ends.reshape(2, -1)
        self._others = np.isin(nodes, labels[sites.start[works]])
        self.total, self.toggling = self._measured()

    def toggle(self, place: int) -> float:
        """Add or remove the work of the decision `changing[place]`. Return the change in price."""
        self.works[place], before = not self.works[place], self.total
        self.total, self.toggling = self._measured()
        return self.total - before

    def _measured(self) -> tuple[float, Floats]:
        """Return the price, and what each toggle would add (too much for a work on a loop)."""
        start, end, works = self._start, self._end, self.works
        site = np.arange(len(self._others))
        for one, other in zip(start[works].tolist(), end[works].tolist(), strict=True):
            site[site == site[one]] = site[other]
        degree = np.bincount(np.r_[start[works], end[works]], minlength=len(site)) + self._others
        joined = np.where(works, start == end, site[start] == site[end])
        alone = (degree[start] == works).astype(int) + (degree[end] == works) - 1 + joined
        count = len(np.unique(site[degree > 0]))
        return self.price * count, self.price * np.where(works, -alone, alone)
