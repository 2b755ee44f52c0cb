"""The figures of a design that a chain has tried, and how the chain weighs them.

A design's *strain* says how far it is from feasible. It is zero exactly when the breach is zero.
But it also counts how long a limit is broken, and it is bounded where pressures collapse.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.limits.limit import Limit
from inpdesign.limits.tanks import TankLevel
from inpdesign.simulation.measurement import COLUMNS, DEFICIT, RUNNING_COST, TOTAL, Measurement

SLIGHT_STRAIN = 0.1  # times the typical pressure: small changes can remove so much strain
_EMPTY_TANK = 0.02  # the strain of a tank that is empty for a moment, as a share of a full breach
# Pumps that switch very often wear out, and make a run slow to solve. So in a chain, twice as many
# steps as the input takes add this share to the cost, times the chain's haste: the less time it
# has, the more it loses on slow runs. The best design is still the cheapest.
_FOR_DOUBLED_STEPS = 0.005
# With more extra steps than this, a full tank shuts and opens every few seconds. Each further one
# counts as strain, or a chain that is eager to be feasible would settle on such slow designs.
_CHATTER, _STRAIN_OF_CHATTER = 3.0, 0.05


class Trial(NamedTuple):
    """A design's figures in the cases that were solved."""

    options: Ints
    price: float
    running_cost: float = 0.0
    strain: float = 0.0
    breach: float = 0.0
    failing: tuple[tuple[str, int], ...] = ()  # the names of cases, with their failures
    deficit: float = 0.0  # see `measurement.DEFICIT`
    has_base_case: bool = False  # and so its running cost is known
    extra_steps: float = 0.0  # in its base case, as a share of the steps that the input takes

    @property
    def cost(self) -> float:
        return self.price + self.running_cost

    @property
    def failures(self) -> int:
        """The number of failures. A case that both engines solve counts by the worse of them."""
        return sum(dict(sorted(self.failing)).values())

    def with_case(self, measurement: Measurement) -> "Trial":
        """Return the figures with one more case added."""
        measurement.add_to(scores := np.zeros((1, COLUMNS)))
        breach, is_solved = float(scores[0, TOTAL]), not measurement.run.failure
        # A network that EPANET cannot solve must not seem better than one with many failures.
        is_counted = is_solved or measurement.case.in_sweep
        failures = measurement.failures if is_counted else len(measurement.check.layout.nodes)
        steps = len(measurement.run.times) / measurement.case.baseline.steps
        return self._replace(
            running_cost=self.running_cost + is_solved * float(scores[0, RUNNING_COST]),
            strain=self.strain + (strain_of(measurement) if breach else 0.0),
            breach=self.breach + breach,
            failing=self.failing + ((measurement.case.name, failures),) * bool(breach),
            deficit=max(self.deficit, is_solved * float(scores[0, DEFICIT])),
            has_base_case=self.has_base_case or measurement.case.is_base,
            extra_steps=max(self.extra_steps, measurement.case.is_base * (steps - 1)),
        )


class Merit(NamedTuple):
    """Turns the figures of a trial into one number, which a chain tries to lower."""

    per_strain: float
    per_failure: float = 0.0
    per_deficit: float = 0.0
    haste: float = 1.0  # see `chain.haste_of`

    def of(self, trial: Trial) -> float:
        chatter = _STRAIN_OF_CHATTER * max(trial.extra_steps - _CHATTER, 0.0)
        penalties = self.per_strain * (trial.strain + chatter) + self.per_failure * trial.failures
        cost = trial.cost * (1 + self.haste * _FOR_DOUBLED_STEPS * trial.extra_steps)
        return cost + penalties + self.per_deficit * trial.deficit


class Screen(NamedTuple):
    """Says when a design can be given up, before all its cases are solved."""

    ceiling: float = math.inf  # on its merit
    least_running_cost: float = 0.0  # assumed until the base case is solved
    move: int = -1  # designs from the same move tend to fail the same case

    def passes(self, trial: Trial, merit: Merit) -> bool:
        assumed = 0.0 if trial.has_base_case else self.least_running_cost
        return merit.of(trial) + assumed <= self.ceiling


def strain_of(measurement: Measurement) -> float:
    run, check = measurement.run, measurement.check
    if run.failure:  # worse than any solved case, and the sooner the worse
        network = check.layout.model.network
        solved = run.times[-1] / (check.case.duration(network) or 1) if len(run.times) else 0
        return float(check.typical_pressure * len(network.node_ids) * (2 + 2 / (1 + solved)))
    return float(sum(per_item.sum() for _, per_item in strains_by_limit(measurement)))


def strains_by_limit(measurement: Measurement) -> Iterator[tuple[Limit, Floats]]:
    """Yield each limit that is broken, with the strain at each of its items."""
    typical = measurement.check.typical_pressure
    for limit, slack in measurement.slacks.items():
        if not limit.is_enforced or slack.min() >= 0:
            continue
        short = np.clip(-slack / limit.scale, 0, 1)
        if isinstance(limit, TankLevel):  # a level cannot fall below empty, so only the time tells
            time = measurement.run.time_shares() @ (short > 0)
            yield limit, typical * (_EMPTY_TANK * (short > 0).any(axis=0) + time)
        else:
            metres = limit.scale if limit.dimension == "pressure" else typical
            yield limit, metres * (short.max(axis=0) + short.mean(axis=0)) / 2
