"""The limits on the flow in pipes: velocity, and head loss per length."""

from typing import ClassVar

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.headloss import area
from inpdesign.engine.run import Detail
from inpdesign.limits.limit import Limit, Setup, between
from inpdesign.limits.rows import OptionSizes, RowKind
from inpdesign.model.model import Model


class PipeLimit(Limit):
    """A limit on the designed and added pipes, or on all pipes if the spec says so.

    `scale` is the limit of each pipe, with the search's margin.
    """

    detail = Detail.FLOWS
    row_kind: ClassVar[RowKind] = "high_flow"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        criteria, self._network = setup.case.criteria, setup.layout.model.network
        links = self._network.pipes if criteria.all_pipes else setup.pipes.links
        bounds = criteria.per_item(self.key, self._network)
        self._links = links[bounds[links] > 0]
        self.items = setup.layout.with_added_pipes(self._links)
        margin = setup.relative_margin * (1 if self.row_kind == "low_flow" else -1)
        self._bounds = bounds[self._links, None] * (1 + margin)
        self.scale = bounds[setup.layout.parents[self.items]] * (1 + margin)
        if (added := setup.layout.added_pipes).size and (general := criteria.values.get(self.key)):
            self.items = np.append(self.items, added)
            self.scale = np.append(self.scale, np.full(len(added), general * (1 + margin)))

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return case.criteria.has(cls.key)

    def velocities(self, solution: Solution) -> Floats:
        """Return the velocity in each pipe. It is exactly 0 in a closed or absent pipe."""
        flow, diameter = solution.run.flows[:, self.items], solution.sizes.diameter[:, self.items]
        return np.where(diameter == 0, 0, np.abs(flow) / area(np.maximum(diameter, 1e-9)))

    def flow_at_limit(self, diameter: Floats, roughness: Floats) -> Floats:
        """Return the flow at which single pipes just reach the limit. Each link has a row."""
        return self._bounds * area(diameter)

    def flow_bounds(self, sizes: OptionSizes) -> Floats:
        diameter, roughness, carried = (table[self._links] for table in sizes)
        bounds = np.full(sizes.diameter.shape, np.nan)
        bounds[self._links] = self.flow_at_limit(diameter, roughness) / carried
        return bounds

    @staticmethod
    def pipes_in_words(case: Case) -> str:
        return "every pipe" if case.criteria.all_pipes else "the pipes that may change"


class MaxVelocity(PipeLimit):
    key = "max_velocity"
    is_momentary = True
    label = "maximum velocity"
    order = 3
    dimension = "velocity"

    def measure(self, solution: Solution) -> Floats:
        return self.scale - self.velocities(solution)

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        has_minimum = MinVelocity.applies(model, case)
        least = case.criteria.written("min_velocity", model) if has_minimum else ""
        if bounds := between(least, case.criteria.written(cls.key, model)):
            return {"velocity limit": f"Velocity is {bounds} in {cls.pipes_in_words(case)}."}
        return {}


class MinVelocity(PipeLimit):
    key = "min_velocity"
    is_momentary = True
    label = "minimum velocity"
    order = 4
    dimension = "velocity"
    bounds_fire_flow = False
    favours_small_pipes = True
    row_kind = "low_flow"

    def measure(self, solution: Solution) -> Floats:
        velocity = self.velocities(solution)
        return np.where(velocity == 0, np.inf, velocity - self.scale)


class MaxUnitHeadloss(PipeLimit):
    key = "max_unit_headloss"
    is_momentary = True
    label = "maximum head loss"
    order = 5
    dimension = "gradient"

    def measure(self, solution: Solution) -> Floats:
        network, heads, pipes = solution.layout.network, solution.run.heads, self.items
        drop = np.abs(heads[:, network.start[pipes]] - heads[:, network.end[pipes]])
        gradient = drop / solution.sizes.length[:, pipes]
        return self.scale - np.where(self.velocities(solution) == 0, 0, gradient)

    def flow_at_limit(self, diameter: Floats, roughness: Floats) -> Floats:
        friction, flow = self.setup.layout.model.friction, area(diameter)
        for _ in range(4):  # one round is exact, except under Darcy-Weisbach
            gradient = friction.gradient(flow, diameter, roughness)
            flow = flow * (self._bounds / gradient) ** (1 / friction.exponent)
        return flow

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        if most := case.criteria.written(cls.key, model):
            return {
                "head loss limit": f"Head loss is at most {most} in {cls.pipes_in_words(case)}."
            }
        return {}
