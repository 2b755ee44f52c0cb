"""What a black-box method sees: ordered options, and scores for the designs that it proposes."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design


class Settings(BaseModel):
    """A method's parameters. One left at None is scaled to the problem."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Scores(NamedTuple):
    """An entry for each design. A feasible one has zeros in all but `cost`."""

    cost: Floats
    total: Floats  # all breaches added up, in metres of head
    worst: Floats  # the largest breach, as a share of its limit
    broken: Floats  # how many limits are broken


# A method yields designs, a row each, and is sent their scores. It may return when it is done.
Proposals = Generator[Design, Scores, None]


@dataclass(frozen=True)
class Space:
    counts: Ints  # of options, per decision
    strongest: Ints  # the options that are most likely to give enough pressure
    sizes: Floats  # per decision and option: the diameter of one pipe that carries as much
    highest_cost: float  # of the most expensive design
    pressure: float  # a typical minimum pressure, in metres
    length_unit: float  # the network's unit of length, in metres
    start: Ints | None  # a design to carry on from
    max_evaluations: int | None
    progress: Callable[[], float]  # the share of the evaluations or the time that is used
    split: Callable[[Ints, Ints, Floats], Design] | None  # larger, smaller, share of the smaller

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def top(self) -> Ints:
        return self.counts - 1

    @cached_property
    def _every(self) -> Ints:
        return np.arange(len(self))

    def random(self, rng: np.random.Generator, count: int) -> Ints:
        return (rng.random((count, len(self))) * self.counts).astype(np.intp)

    def first_designs(self, rng: np.random.Generator, count: int) -> Ints:
        """Return random designs. The first is `start`, if there is one."""
        designs = self.random(rng, count)
        if self.start is not None:
            designs[0] = self.start
        return designs

    def size_of(self, options: Ints) -> Floats:
        return self.sizes[self._every, options]

    def nearest(self, sizes: Floats) -> Ints:
        """Return the options that are closest to these diameters."""
        midpoints = (self.sizes[:, 1:] + self.sizes[:, :-1]) / 2
        return np.asarray(np.minimum((sizes[..., None] > midpoints).sum(axis=-1), self.top))

    # The earlier names of two fields, which users' methods may still read.

    @property
    def dearest(self) -> float:
        return self.highest_cost

    @property
    def budget(self) -> int | None:
        return self.max_evaluations


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """Return a random setting, for where no single value suits every network."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))
