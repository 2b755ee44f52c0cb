"""The level-based learning swarm optimizer with restart and local search.

Jia, Mei and Zhang (2020), Proceedings of GECCO '20. Equation and algorithm numbers are the
paper's. The whole part of a position is the option.
"""

from collections.abc import Generator
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.search.space import Proposals, Scores, Settings, Space


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else str(value).strip("[]()").split(",")


class LlsoSettings(Settings):
    population: int | None = Field(default=None, ge=4, le=100_000)  # N
    levels: Annotated[
        tuple[Annotated[int, Field(ge=2)], ...], BeforeValidator(_listed), Field(min_length=1)
    ] = (4, 6, 8, 10, 20, 50)
    phi: float = Field(default=0.4, ge=0, le=10)
    stagnation: int = Field(default=40, ge=1)  # T_max
    restart: Literal["local", "global", "none"] = "local"
    sigma: float | None = Field(default=None, gt=0)  # sigma_min
    local_search: bool = True
    swarm: bool = True  # False runs the local search alone, from the largest design


def fitness(scores: Scores, highest_cost: float) -> Floats:
    """Equations 11 to 13: at most 1 if feasible, and above 1 if not."""
    return scores.cost / highest_cost + scores.broken + scores.total


def level_chances(gains: Floats) -> Floats:
    """Equation 10."""
    weights = np.exp(7 * gains)
    return np.asarray(weights / weights.sum())


def exemplars(rng: np.random.Generator, population: int, levels: int) -> tuple[Ints, Ints]:
    """Return the ranks of the better and lesser exemplar of each particle below the top level."""
    size = population // levels
    level = np.minimum(np.arange(size, population) // size, levels - 1)

    def two_below(limit: Ints | int) -> tuple[Ints, Ints]:
        one = (rng.random(len(level)) * limit).astype(np.intp)
        return one, (one + 1 + (rng.random(len(level)) * (limit - 1)).astype(np.intp)) % limit

    (a, b), (m, n) = two_below(level), two_below(size)
    n = np.where(level == 1, n, rng.integers(size, size=len(level)))
    first, second = a * size + m, b * size + n
    return np.minimum(first, second), np.maximum(first, second)


def learning(
    position: Floats, velocity: Floats, better: Floats, lesser: Floats, r: Floats, phi: float
) -> Floats:
    """Equation 7: the new velocity."""
    return np.asarray(
        r[0] * velocity + r[1] * (better - position) + r[2] * phi * (lesser - position)
    )


def local_search(
    options: Ints, value: float, highest_cost: float, rng: np.random.Generator
) -> Generator[Design, Scores, tuple[Ints, float]]:
    """Algorithm 2: step pipes down, in random order, for as long as the design stays feasible."""
    waiting = np.flatnonzero(options).tolist()
    while waiting:
        rng.shuffle(waiting)
        next_round = []
        for decision in waiting:
            trial = options.copy()
            trial[decision] -= 1
            scores = yield Design(trial[None])
            # A step down can cost more: from keeping a pipe to laying a smaller one.
            if not scores.total[0] and (new := float(fitness(scores, highest_cost)[0])) <= value:
                options, value = trial, new
                if trial[decision]:
                    next_round.append(decision)
        waiting = next_round
    return options, value


def restart(
    rng: np.random.Generator, best: Ints, sigma: Floats, counts: Ints, population: int
) -> Floats:
    """Algorithm 3: return new positions around the middle of each best option's interval."""
    low, high = np.maximum(best + 0.5 - sigma, 0), np.minimum(best + 0.5 + sigma, counts)
    return rng.uniform(low, high, (population, len(best)))


def search(space: Space, settings: LlsoSettings, rng: np.random.Generator) -> Proposals:
    """Algorithm 1."""
    if not settings.swarm:
        first = space.strongest if space.start is None else space.start
        value = float(fitness((yield Design(first[None])), space.highest_cost)[0])
        yield from local_search(first, value, space.highest_cost, rng)
        return
    population = settings.population or _population(space)
    levels = [count for count in settings.levels if 2 * count <= population] or [2]
    gains = np.ones(len(levels))
    sigma = space.counts.astype(float)
    if settings.restart == "local":
        sigma = np.full(len(space), settings.sigma) if settings.sigma else np.maximum(sigma / 8, 2)
    ceiling = space.counts - 1e-9
    position = space.first_designs(rng, population) + rng.random((population, len(space)))
    record, record_value = space.top, np.inf
    while True:
        position = np.minimum(position, ceiling)
        velocity = np.zeros_like(position)
        values = fitness((yield Design(position.astype(np.intp))), space.highest_cost)
        stagnant = 0
        while stagnant < settings.stagnation or settings.restart == "none":
            ranking = np.argsort(values, kind="stable")
            previous = values[ranking[0]]
            choice = rng.choice(len(levels), p=level_chances(gains))
            better, lesser = exemplars(rng, population, levels[choice])
            moving = ranking[population - len(better) :]
            here = position[moving]
            r = rng.random((3, *here.shape))
            models = position[ranking[better]], position[ranking[lesser]]
            velocity[moving] = step = learning(here, velocity[moving], *models, r, settings.phi)
            position[moving] = here = np.clip(here + step, 0, ceiling)  # equation 8
            values[moving] = fitness((yield Design(here.astype(np.intp))), space.highest_cost)
            gains[choice] = abs(previous - values.min()) / max(previous, 1e-12)  # equation 9
            stagnant = stagnant + 1 if values.min() == previous else 0
        best, value = position[values.argmin()].astype(np.intp), float(values.min())
        if settings.local_search:
            best, value = yield from local_search(best, value, space.highest_cost, rng)
        if value < record_value:
            record, record_value = best, value
        position = restart(rng, record, sigma, space.counts, population)


def _population(space: Space) -> int:
    """The paper takes the network's size, and 400 for Balerma. Few evaluations call for fewer."""
    affordable = space.max_evaluations // 400 if space.max_evaluations else 400
    return max(min(len(space), affordable, 400), 100)
