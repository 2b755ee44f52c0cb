"""The worst of each junction and link over the steps of one or more cases."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import Run
from inpdesign.problem.cases import Case


@dataclass
class Envelope:
    """A junction has no pressure while it is cut off.

    Its `low` and `margin` are -inf if it should then draw water, and inf if it is always cut off
    and draws none.
    """

    low: Floats  # pressures
    high: Floats
    margin: Floats  # above the minimum pressure
    required: Floats  # with `case` and `time`: where the margin is least
    case: Ints
    time: Ints
    velocity: Floats
    gradient: Floats

    def merged(self, other: "Envelope") -> "Envelope":
        worse = other.margin < self.margin
        return Envelope(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            np.minimum(self.margin, other.margin),
            np.where(worse, other.required, self.required),
            np.where(worse, other.case, self.case),
            np.where(worse, other.time, self.time),
            np.maximum(self.velocity, other.velocity),
            np.maximum(self.gradient, other.gradient),
        )


def envelope(layout: Network, case: Case, number: int, run: Run, pressure: Floats) -> Envelope:
    """`pressure` is per step and junction: inf where one is cut off, and -inf if it is dry."""
    high = np.where(np.isfinite(pressure), pressure, -np.inf).max(axis=0)
    required, low = case.min_pressure(), pressure.min(axis=0)
    pipes: Bools = layout.kind <= Kind.PIPE
    drop = np.abs(run.heads[:, layout.start] - run.heads[:, layout.end]) * (run.flows != 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        velocity = np.where(pipes, np.abs(run.flows).max(axis=0) / area(layout.diameter), 0)
        gradient = np.where(pipes, drop.max(axis=0) / layout.length, 0)
    cases, time = np.full(len(low), number), case.start + run.times[pressure.argmin(axis=0)]
    return Envelope(low, high, low - required, required, cases, time, velocity, gradient)
