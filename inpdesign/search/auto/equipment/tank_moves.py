"""Moves that add, remove and move new tanks, and change their sizes."""

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.tanks import NewTanks, TankSite
from inpdesign.model.topology import neighbours
from inpdesign.search.auto.equipment.merit import SLIGHT_STRAIN
from inpdesign.search.auto.equipment.move import Adjust
from inpdesign.search.auto.equipment.trials import Trials

_FIRST_TANKS = 2  # the most that a chain starts with
_REMOVED, _MOVED, _ADDED = 0.03, 0.25, 0.25  # shares of the steps
_TO_NEIGHBOUR = 0.6  # the share of the moved tanks that go only one pipe further
# The share of the new sites that are picked by height, and not by pressure. The lowest pressures
# are often at a fire, but a tank there is of little use for any other case.
_ON_HIGH_GROUND = 0.7
_PREFERENCE = 3.0  # how strongly the highest sites, or the lowest pressures, are preferred
_SETTLED = 0.3  # the share of the steps after which the tanks start as the last run has ended


class PlaceTanks(Adjust):
    asset: NewTanks

    def __init__(self, trials: Trials, asset: NewTanks, span: slice) -> None:
        super().__init__(trials, asset, span)
        self._most = min(asset.spec.at_most or len(asset.sites), len(asset.sites))
        self.weight = 3.0 * min(self._most, _FIRST_TANKS)
        self._volumes = np.array([site.volume for site in asset.sites])
        self._around = neighbours(self.problem.network, self.problem.model.usable())

    def prepare(self, options: Ints) -> None:
        for site in self._built(choices := options[self.span])[self._most :]:
            choices[site.volume] = 0

    def strengthen(self, options: Ints) -> None:
        """Start a network that fails with large tanks. A chain can shrink them step by step, but
        it would buy pipes long before it had found a good tank by chance.
        """
        choices = options[self.span]
        if self._built(choices):
            self._start_as_ended(options)
            return
        slight = SLIGHT_STRAIN * self.problem.criteria.typical_pressure
        for _ in range(min(self._most, _FIRST_TANKS)):
            if (seen := self.trials.observed(options)) and seen.trial.strain > slight:
                self._add(self._free_site(options), options, is_largest=True)

    def _built(self, choices: Ints) -> list[TankSite]:
        return [site for site in self.asset.sites if choices[site.volume]]

    def open_to_change(self, choices: Ints) -> Ints:
        empty_sites = self._volumes[choices[self._volumes] == 0]
        return np.setdiff1d(super().open_to_change(choices), empty_sites)

    def apply(self, options: Ints) -> None:
        choices, chance = options[self.span], self.rng.random()
        built = self._built(choices)
        if len(built) < self._most and (not built or self.rng.random() < _ADDED):
            self._add(self._free_site(options), options, is_largest=self.rng.random() < 0.3)
        elif chance < _REMOVED:
            choices[self.one_of(built).volume] = 0
        elif chance < _REMOVED + _MOVED and len(built) < len(self.asset.sites):
            self._move(self.one_of(built), options)
        else:
            super().apply(options)
        if self.rng.random() < _SETTLED:
            self._start_as_ended(options)

    def _free_site(self, options: Ints) -> TankSite:
        """Return a random site with no tank. By chance, it prefers height or low pressure."""
        free = [site for site in self.asset.sites if not options[self.span][site.volume]]
        free = [free[at] for at in self.rng.permutation(len(free))]  # many are equally high
        if self.rng.random() < _ON_HIGH_GROUND:
            free.sort(key=lambda site: -self.problem.network.elevation[site.node])
        elif seen := self.trials.observed(options):
            free.sort(key=lambda site: seen.low_slack[site.node])
        return free[int(len(free) * self.rng.random() ** _PREFERENCE)]

    def _move(self, old: TankSite, options: Ints) -> None:
        choices, nodes = options[self.span], {node for _, node in self._around[old.node]}
        near = [
            site for site in self.asset.sites if site.node in nodes and not choices[site.volume]
        ]
        is_near = near and self.rng.random() < _TO_NEIGHBOUR
        new = self.one_of(near) if is_near else self._free_site(options)
        choices[new.decisions] = np.minimum(
            choices[old.decisions], self.asset.counts[new.decisions] - 1
        )
        choices[old.volume] = 0

    def _add(self, site: TankSite, options: Ints, is_largest: bool) -> None:
        """Add a tank that floats on the network: its top is near the highest head of its node."""
        choices, asset, seen = options[self.span], self.asset, self.trials.observed(options)
        counts = asset.counts[site.decisions]
        choices[site.decisions] = counts - 1 if is_largest else self.rng.integers(counts)
        choices[site.volume], choices[site.start] = (
            max(choices[site.volume], 1),
            asset.counts[site.start] // 3,
        )
        if seen:
            heads = seen.first.run.heads[:, seen.first.layout.nodes[site.node]]
            top = np.quantile(heads, 1 if is_largest else self.rng.uniform(0.5, 1))
            tops = [tank.highest for tank in self.problem.network.tanks]  # a failing run is too low
            choices[site.top] = asset.nearest(
                site.top,
                min((t for t in tops if t > top), default=top) if seen.trial.strain else top,
            )

    def _start_as_ended(self, options: Ints) -> None:
        """Start each new tank a little below the level at which it ends the run."""
        if not (self.problem.has_base_run and (seen := self.trials.observed(options))):
            return
        choices, network = options[self.span], seen.first.layout.network
        tanks = {network.node_ids[tank.node]: tank for tank in network.tanks}
        for site in self._built(choices):
            tank = tanks[site.name]
            share = (seen.first.run.heads[-1, tank.node] - tank.lowest) / (
                tank.highest - tank.lowest
            )
            shares = self.asset.choices[site.start].values
            choices[site.start] = max(np.searchsorted(shares, share, "right") - 1, 0)
