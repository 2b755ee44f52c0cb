"""The move that adds, replaces and removes the units of a pumping station."""

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.pump_units import Unit
from inpdesign.assets.equipment.stations import Station
from inpdesign.search.auto.equipment.move import Adjust
from inpdesign.search.auto.equipment.trials import Trials

_SPARE_HEAD = 1.05  # a model suits a station if its head at no flow is this many times the lift
_IDLE = 0.1  # the chance that an idle unit is replaced, relative to the busiest
_UNSUITED = 0.03  # the chance of another model, relative to one that suits


class ChangeStation(Adjust):
    """Makes one change. Units that are still to be added are alike, so it takes the first."""

    asset: Station

    def __init__(self, trials: Trials, asset: Station, span: slice) -> None:
        super().__init__(trials, asset, span)
        self.weight = 2.5
        self._link = self.problem.network.link_index[asset.names[0]]

    def strengthen(self, options: Ints) -> None:
        """Start with a generator if there is a power cut. One trial shows if it is needed."""
        first, choices = self.asset.units[0], options[self.span]
        powered = (self.asset.value(choices, unit.generator) for unit in self.asset.units)
        has_cut = any(case.conditions.power_cut for case in self.problem.cases)
        if has_cut and first.generator is not None and not any(powered):
            choices[first.generator] = 1

    def apply(self, options: Ints) -> None:
        asset, choices = self.asset, options[self.span]
        built = [u for u in asset.units if not u.is_new or asset.value(choices, u.model)]
        unbuilt = [unit for unit in asset.units if unit not in built]
        replaceable = [unit for unit in built if unit.model is not None]
        added = [unit for unit in built if unit.is_new]
        powered = [unit.generator for unit in built if unit.generator is not None]
        kind = self.one_of(
            ["add"] * 2 * bool(unbuilt)
            + ["replace"] * 3 * bool(replaceable)
            + ["remove"] * bool(added)
            + ["generator"] * 2 * bool(powered)
            + ["any"] * (3 if asset.spec.speed else 1)
        )
        if kind == "add":
            self._choose_model(unbuilt[0], options)
        elif kind == "replace":
            self._choose_model(self._busy_unit(replaceable, options), options)
        elif kind == "remove":
            choices[self.one_of(added).model] = 0
        elif kind == "generator":
            self._move_generator(powered, choices)
        else:
            super().apply(options)

    def _busy_unit(self, units: list[Unit], options: Ints) -> Unit:
        """Return a random unit. The more energy it uses, the more a better model can save."""
        chances = np.ones(len(units))
        if (seen := self.trials.observed(options)) and seen.first.run.pump_power.size:
            run, network = seen.first.run, seen.first.layout.network
            names = (network.link_ids[link] for link in network.pump_links)
            power = dict(zip(names, run.time_shares() @ run.pump_power, strict=True))
            chances = np.array([max(power[unit.name], 0) for unit in units])
            chances += _IDLE * chances.max() or 1.0
        return units[self.rng.choice(len(units), p=chances / chances.sum())]

    def _choose_model(self, unit: Unit, options: Ints) -> None:
        assert unit.model is not None
        models, lift = self.asset.choices[unit.model].values, self._lift(options)
        suits = [not model or max(model.heads) > _SPARE_HEAD * lift for model in models]
        chances = np.where(suits, 1.0, _UNSUITED)
        chances[options[self.span][unit.model]] = 0
        if chances.any():
            options[self.span][unit.model] = self.rng.choice(len(models), p=chances / chances.sum())

    def _lift(self, options: Ints) -> float:
        """Return the station's highest lift in normal use, as far as it is known."""
        if not (seen := self.trials.observed(options)):
            return 0.0
        network, heads = self.problem.network, seen.first.run.heads[:, seen.first.layout.nodes]
        lifts = heads[:, network.end[self._link]] - heads[:, network.start[self._link]]
        return float(np.quantile(lifts, 0.9))

    def _move_generator(self, decisions: list[int], choices: Ints) -> None:
        """Put a unit on a generator, or take it off. Or choose anew, as units may share one."""
        if self.rng.random() < 0.5:
            choices[decisions] = self.rng.random(len(decisions)) < self.rng.choice([0, 0.5, 1])
            return
        decision = self.one_of(decisions)
        choices[decision] = 1 - choices[decision]
