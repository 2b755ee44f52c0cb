"""The preferred velocity, as a surcharge on each new pipe that never reaches it.

A surcharge steers the search, and is no part of the cost.
"""

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.headloss import Friction, area
from inpdesign.problem.decisions import Action, Decisions

_MARGIN = 1e-4  # relative: the written file must reach the velocity too
MOST_FEES = 16.0  # for one pipe: at a quarter of the velocity, slower is no worse


class SlowPipes:
    """`peak` is each designed pipe's greatest flow in the model's own loading, both twins'."""

    def __init__(self, decisions: Decisions, friction: Friction, least: float) -> None:
        self.decisions, laid = decisions, decisions.laid
        self.pipes = np.arange(len(laid))
        roughness = np.where(
            decisions.twin_diameter > 0, decisions.twin_roughness, decisions.roughness
        )
        alone = friction.capacity(np.maximum(laid, 1e-9), roughness)
        # Per designed pipe and option: the flow at which what is laid is fast enough.
        self.least_flow = least * (1 + _MARGIN) * area(laid) * decisions.capacity / alone
        # A pipe that need not be laid has a small fee, or works would go where the water is fast.
        prices = np.where(decisions.action >= Action.SIZE, decisions.pipe_cost, np.inf)
        cheapest, needed = np.nan_to_num(prices.min(axis=1), posinf=0.0), laid.all(axis=1)
        self.fee = np.where(needed, decisions.pipe_cost.max(axis=1), cheapest)
        self._curable_from = np.where(needed, self.least_flow.min(axis=1), np.inf)

    def charged(self, pipes: Ints, peak: Floats, least_flow: Floats) -> Floats:
        """For these pipes. The slower the dearer, or one would be widened to narrow the others.

        Where no size is fast enough the fee is flat, so that no money goes into a hopeless pipe.
        """
        slowness = np.minimum((least_flow / np.maximum(peak, 1e-12)) ** 2, MOST_FEES)
        fees = np.where(peak >= self._curable_from[pipes], slowness, 1.0)
        return np.where(peak < least_flow, self.fee[pipes] * fees, 0.0)

    def surcharge(self, options: Ints, peak: Floats) -> Floats:
        least = self.decisions.pick(self.least_flow, options)
        return np.asarray(self.charged(self.pipes, peak, least).sum(axis=-1))

    def by_option(self, peak: Floats) -> Floats:
        """Per decision and option, if the flows stay as they are."""
        per_pipe = self.charged(self.pipes[:, None], peak[:, None], self.least_flow)
        return np.add.reduceat(per_pipe, self.decisions.first_pipe)
