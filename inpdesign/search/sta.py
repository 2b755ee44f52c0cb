"""The discrete state transition algorithm.

Zhou, Gao and Simpson (2016), Engineering Optimization 48(4), 603-628. Each transformation takes
its random choices as columns, with a row for each candidate, and counts positions from 0.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.search.space import Proposals, Scores, Settings, Space


class StaSettings(Settings):
    enforcement: int | None = Field(default=None, ge=1, le=10_000)  # SE
    swap: int = Field(default=2, ge=2, le=1000)  # m_a
    shift: int = Field(default=1, ge=1)  # m_b
    symmetry: int = Field(default=0, ge=0)  # m_c
    substitute: int = Field(default=1, ge=1, le=1000)  # m_d
    restoration: float = Field(default=0.1, ge=0, le=1)  # p_1
    risk: float = Field(default=0.1, ge=0, le=1)  # p_2
    penalty: float | None = Field(default=None, gt=0)  # pc, per metre or foot as the network has it
    final_penalty: float | None = Field(default=None, gt=0)
    exponent: float = Field(default=1.0, gt=0, le=4)  # rho
    iterations: int | None = Field(default=None, ge=1)


def swap(state: Ints, positions: Ints) -> Ints:
    """Equation 9: the values at each row's positions change places."""
    states = np.tile(state, (len(positions), 1))
    rows = np.arange(len(positions))
    first = positions[:, 0]
    for other in positions.T[1:]:
        states[rows, first], states[rows, other] = states[rows, other], states[rows, first]
    return states


def shift(state: Ints, start: Ints, length: Ints, distance: Ints) -> Ints:
    """Equation 10: `length` values from `start` move `distance` places on, or back if negative."""
    at = np.arange(len(state))
    first, span = start + np.minimum(distance, 0), length + np.abs(distance)
    turned = first + (at - first - distance) % span
    return state[np.where((at >= first) & (at < first + span), turned, at)]


def symmetry(state: Ints, before: Ints, centre: Ints, reach: Ints) -> Ints:
    """Equation 11: `reach` values on each side are mirrored about the `centre` after `before`."""
    at = np.arange(len(state))
    first, last = before - reach + 1, before + centre + reach
    return state[np.where((at >= first) & (at <= last), first + last - at, at)]


def substitute(state: Ints, positions: Ints, values: Ints) -> Ints:
    """Equation 12."""
    states = np.tile(state, (len(positions), 1))
    states[np.arange(len(positions))[:, None], positions] = values
    return states


class Sampler:
    """Draws SE candidates from each transformation's neighbourhood."""

    def __init__(self, space: Space, settings: StaSettings, rng: np.random.Generator) -> None:
        self.space, self.settings, self.rng = space, settings, rng
        self.count = settings.enforcement or int(np.clip(len(space), 8, 20))
        self.transformations = (self.swap, self.shift, self.symmetry, self.substitute)

    def below(self, limit: int | Ints, columns: int = 1) -> Ints:
        return (self.rng.random((self.count, columns)) * limit).astype(np.intp)

    def positions(self, least: int, most: int) -> Ints:
        """Return `least` to `most` positions in each row. A row with fewer repeats its first."""
        positions = self.below(len(self.space), most)
        if most > least:
            unused = np.arange(most) >= least + self.below(most - least + 1)
            positions = np.where(unused, positions[:, :1], positions)
        return positions

    def swap(self, state: Ints) -> Ints:
        positions = self.positions(2, self.settings.swap)
        positions[:, 1:2] = (positions[:, :1] + 1 + self.below(len(state) - 1)) % len(state)
        return swap(state, positions)

    def shift(self, state: Ints) -> Ints:
        length = 1 + self.below(min(self.settings.shift, len(state)))
        room = len(state) - length + 1
        start = self.below(room)
        return shift(state, start, length, self.below(room) - start)

    def symmetry(self, state: Ints) -> Ints:
        centre = self.below(max(min(self.settings.symmetry, len(state) - 2), 0) + 1)
        before = self.below(len(state) - centre - 1)
        room = np.minimum(before + 1, len(state) - 1 - before - centre)
        return symmetry(state, before, centre, np.minimum(1 + self.below(room), room))

    def substitute(self, state: Ints) -> Ints:
        positions = self.positions(1, self.settings.substitute)
        counts = self.space.counts[positions]
        values = (state[positions] + 1 + self.below(counts - 1, positions.shape[1])) % counts
        return substitute(state, positions, values)


class _State(NamedTuple):
    options: Ints
    cost: float
    breach: float

    def fitness(self, penalty: float) -> float:
        """Equations 13 and 14."""
        return self.cost + penalty * self.breach


def search(space: Space, settings: StaSettings, rng: np.random.Generator) -> Proposals:
    sampler = Sampler(space, settings, rng)
    first_penalty = penalty = (
        settings.penalty or space.highest_cost / space.pressure * space.length_unit
    )

    def fittest(states: Ints, scores: Scores) -> _State:
        breach = scores.total / space.length_unit
        if settings.exponent != 1:  # exact for one breach; several count as equal ones
            broken = np.maximum(scores.broken, 1)
            breach = broken * (breach / broken) ** settings.exponent
        row = (scores.cost + penalty * breach).argmin()
        return _State(states[row], float(scores.cost[row]), float(breach[row]))

    states = space.first_designs(rng, sampler.count)
    best = record = fittest(states, (yield Design(states)))
    iteration = 0
    while iteration != settings.iterations:
        if settings.final_penalty:
            done = iteration / settings.iterations if settings.iterations else space.progress()
            penalty = first_penalty + done * (settings.final_penalty - first_penalty)
        elif settings.penalty is None:
            # Find the weakest penalty that still keeps the search near the limits.
            penalty *= 1.03 if best.breach else 1 / 1.03
            penalty = min(max(penalty, 1e-9 * first_penalty), 1e9 * first_penalty)
        iteration += 1
        for transformation in sampler.transformations:
            states = np.minimum(transformation(best.options), space.top)
            new = fittest(states, (yield Design(states)))
            if new.fitness(penalty) < best.fitness(penalty) or rng.random() < settings.risk:
                best = new
        if best.fitness(penalty) < record.fitness(penalty):
            record = best
        if rng.random() < settings.restoration:
            best = record
