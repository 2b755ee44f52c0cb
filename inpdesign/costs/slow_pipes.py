"""The preferred velocity, as a fee for each new pipe that never reaches it in the base case.

The fee only steers the search. Nobody pays it, so reports leave it out of the cost.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.decisions import Decisions
from inpdesign.cases.criteria import Criteria
from inpdesign.cases.solution import Solution
from inpdesign.costs.term import CostTerm, Meter
from inpdesign.engine.headloss import area
from inpdesign.model.layout import Layout
from inpdesign.spec.context import Context

_MARGIN = 1e-4  # a share of the velocity, so that the written file reaches it too
_MOST_FEES = 16.0  # for one pipe: below a quarter of the velocity, slower is no worse


@dataclass(frozen=True)
class SlowPipes(CostTerm):
    """Arguments named `peak` have each designed pipe's greatest flow, with its duplicate's."""

    velocity: float
    as_written: str

    has_running_cost = True
    favours_small_pipes = True
    optimum_words = "no cheaper design meets the limits and the preferred velocity as well"

    @classmethod
    def read(cls, context: Context, decisions: Decisions, criteria: Criteria) -> Self | None:
        key = "preferred_min_velocity"
        if not (velocity := criteria.values.get(key)):
            return None
        return cls(decisions, velocity, criteria.written(key, decisions.pipes.model))

    @cached_property
    def least_flow(self) -> Floats:
        """Per designed pipe and option: the flow at which the new pipe is fast enough."""
        pipes, laid = self.decisions.pipes, self.decisions.pipes.laid_diameter
        is_duplicate = pipes.duplicate_diameter > 0
        roughness = np.where(is_duplicate, pipes.duplicate_roughness, pipes.roughness)
        alone = pipes.model.friction.capacity(np.maximum(laid, 1e-9), roughness)
        return np.asarray(self.velocity * (1 + _MARGIN) * area(laid) * pipes.capacity / alone)

    @cached_property
    def _fee(self) -> Floats:
        """The fee per pipe. It is small for an optional pipe, or works would move to fast water."""
        pipes = self.decisions.pipes
        prices = np.where(pipes.laid_diameter > 0, pipes.pipe_cost, np.inf)
        cheapest = np.nan_to_num(prices.min(axis=1), posinf=0.0)
        return np.asarray(
            np.where(pipes.laid_diameter.all(axis=1), pipes.pipe_cost.max(axis=1), cheapest)
        )

    @cached_property
    def _curable_from(self) -> Floats:
        must_be_laid = self.decisions.pipes.laid_diameter.all(axis=1)
        return np.where(must_be_laid, self.least_flow.min(axis=1), np.inf)

    def fees(self, rows: Ints, peak: Floats, least_flow: Floats) -> Floats:
        """Return the fees of these designed pipes.

        A slower pipe pays more, or the search would widen one pipe to speed up the others. Where
        no size is fast enough the fee is constant, so that no money is wasted on that pipe.
        """
        slowness = np.minimum((least_flow / np.maximum(peak, 1e-12)) ** 2, _MOST_FEES)
        factor = np.where(peak >= self._curable_from[rows], slowness, 1.0)
        return np.where(peak < least_flow, self._fee[rows] * factor, 0.0)

    def total(self, options: Ints, peak: Floats) -> Floats:
        least = self.decisions.pipes.pick(self.least_flow, options)
        return np.asarray(self.fees(np.arange(len(self._fee)), peak, least).sum(axis=-1))

    def by_option(self, peak: Floats) -> Floats:
        """Return the fees per decision and option, if the flows stay as they are."""
        per_pipe = self.fees(np.arange(len(peak))[:, None], peak[:, None], self.least_flow)
        return np.add.reduceat(per_pipe, self.decisions.pipes.first_pipe)

    def meter(self, layout: Layout) -> Meter:
        def measure(solution: Solution) -> Floats:
            assert solution.designs is not None
            flows = np.abs(solution.merged_flows[:, self.decisions.pipes.links])
            peak = flows if solution.is_steady else flows.max(axis=0)
            return self.total(solution.designs.options, peak)

        return measure

    @property
    def highest(self) -> float:
        return _MOST_FEES * float(self._fee.sum())

    def sentences(self, currency: str) -> list[str]:
        return [
            f"Where possible, the velocity in new pipes reaches {self.as_written} in the base case."
        ]
