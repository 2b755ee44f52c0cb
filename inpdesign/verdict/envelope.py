"""The worst values at each junction and link over the steps of one or more cases."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.cases.case import Case
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import Run


class Nearest(NamedTuple):
    """Per junction: the case and the time at which its pressure is nearest to breaking a limit."""

    margin: Floats  # negative if it is below its minimum or above its maximum
    pressure: Floats
    limit: Floats
    is_maximum: Bools
    case: Ints
    time: Ints


@dataclass
class Envelope:
    """The extreme pressures of each junction, and the highest velocity and gradient of each link.

    `low` and the margins are -inf for a junction that is cut off while it should draw water, and
    inf for one that is always cut off and draws none.
    """

    low: Floats  # pressures
    high: Floats
    low_case: Ints
    above_minimum: Floats  # the least margin over the minimum pressure
    nearest: Nearest
    velocity: Floats
    gradient: Floats

    def merged(self, other: "Envelope") -> "Envelope":
        nearer = other.nearest.margin < self.nearest.margin
        pairs = zip(other.nearest, self.nearest, strict=True)
        return Envelope(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            np.where(other.low < self.low, other.low_case, self.low_case),
            np.minimum(self.above_minimum, other.above_minimum),
            Nearest._make(np.where(nearer, theirs, ours) for theirs, ours in pairs),
            np.maximum(self.velocity, other.velocity),
            np.maximum(self.gradient, other.gradient),
        )


def envelope(network: Network, case: Case, number: int, run: Run, pressure: Floats) -> Envelope:
    """`pressure` is per step and junction: inf where one is cut off, and -inf if it is dry."""
    known = np.where(np.isfinite(pressure), pressure, -np.inf)
    low, high = pressure.min(axis=0), known.max(axis=0)
    least, most = case.min_pressure(), case.criteria.max_pressure
    above, below = low - least, most - high
    at_top, cases = below < above, np.full(len(low), number)
    step: Ints | int = 0  # a steady state has no other
    if len(run.times) > 1:
        step = np.where(at_top, known.argmax(axis=0), pressure.argmin(axis=0))
    nearest = Nearest(
        np.minimum(above, below),
        np.where(at_top, high, low),
        np.where(at_top, most, least),
        at_top,
        cases,
        np.broadcast_to(case.start + run.times[step], len(low)),
    )
    pipes, velocity, gradient = network.kind <= Kind.PIPE, *np.zeros((2, len(network.kind)))
    drop = np.abs(run.heads.take(network.start, axis=1) - run.heads.take(network.end, axis=1))
    np.divide(np.abs(run.flows).max(axis=0), area(network.diameter), out=velocity, where=pipes)
    np.divide((drop * (run.flows != 0)).max(axis=0), network.length, out=gradient, where=pipes)
    return Envelope(low, high, cases, above, nearest, velocity, gradient)
