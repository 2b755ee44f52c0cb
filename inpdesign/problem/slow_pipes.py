"""The preferred velocity, as a surcharge on each new pipe that never reaches it.

A surcharge steers the search and is no part of the cost. It is the same for every size, so no money
goes into a pipe that stays slow anyway.
"""

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.headloss import Friction, area
from inpdesign.problem.decisions import Action, Decisions

_MARGIN = 1e-4  # relative: the written file must reach the velocity too


class SlowPipes:
    """`peak` is each designed pipe's greatest flow in the model's own loading, both twins'."""

    def __init__(self, decisions: Decisions, friction: Friction, least: float) -> None:
        self.decisions, laid = decisions, decisions.laid
        bore = np.maximum(laid, 1e-9)
        roughness = np.where(
            decisions.twin_diameter > 0, decisions.twin_roughness, decisions.roughness
        )
        alone = area(bore) / friction.gradient(area(bore), bore, roughness) ** (
            1 / friction.exponent
        )
        # Per designed pipe and option: the flow at which what is laid is fast enough.
        self.least_flow = least * (1 + _MARGIN) * area(laid) * decisions.capacity / alone
        # A pipe that need not be laid has a small one, or works would go where the water is fast.
        prices = np.where(decisions.action >= Action.SIZE, decisions.pipe_cost, np.inf)
        cheapest = np.nan_to_num(prices.min(axis=1), posinf=0.0)
        self.fee = np.where(laid.all(axis=1), decisions.pipe_cost.max(axis=1), cheapest)

    def surcharge(self, options: Ints, peak: Floats) -> Floats:
        return np.asarray((peak < self.decisions.pick(self.least_flow, options)) @ self.fee)

    def by_option(self, peak: Floats) -> Floats:
        """Per decision and option, if the flows stay as they are."""
        per_pipe = (peak[:, None] < self.least_flow) * self.fee[:, None]
        return np.add.reduceat(per_pipe, self.decisions.first_pipe)
