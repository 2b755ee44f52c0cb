"""Colliding bodies optimization.

Kaveh, Shokohi and Ahmadi (2014), International Journal of Optimization in Civil Engineering.
Equation numbers are the paper's. A body's position runs from 0 to the last option of each decision.
"""

import numpy as np
from pydantic import Field

from inpdesign.arrays import Floats
from inpdesign.assets.design import Design
from inpdesign.search.space import Proposals, Settings, Space

_LOSS_EXPONENT = 4.871  # head loss falls with the diameter to this power


class CboSettings(Settings):
    bodies: int | None = Field(default=None, ge=2, le=100_000, multiple_of=2)
    iterations: int | None = Field(default=None, ge=1)
    penalty: float | None = Field(default=None, gt=0)  # per metre or foot, as the network has it


def masses(fitness: Floats) -> Floats:
    """Equation 18."""
    inverse = 1 / np.maximum(fitness, 1e-12)
    return np.asarray(inverse / inverse.sum())


def collision(position: Floats, mass: Floats, restitution: float) -> Floats:
    """Equations 19 to 22: the velocities afterwards, of bodies sorted from best to worst."""
    half = len(position) // 2
    still, moving = mass[:half, None], mass[half:, None]
    velocity = (position[half:] - position[:half]) / (still + moving)
    return np.concatenate(
        ((1 + restitution) * moving * velocity, (moving - restitution * still) * velocity)
    )


def smaller_share(diameter: Floats, smaller: Floats, larger: Floats) -> Floats:
    """Equation 5: the share of the length at the smaller size that gives the same head loss."""
    wanted, most = (larger / diameter) ** _LOSS_EXPONENT, (larger / smaller) ** _LOSS_EXPONENT
    return (wanted - 1) / np.maximum(most - 1, 1e-12)


def _designs(space: Space, position: Floats) -> Design:
    nearest = np.rint(position).astype(np.intp)
    if space.split is None:
        return Design(nearest)
    below = position.astype(np.intp)
    above = np.minimum(below + 1, space.top)
    smaller, larger = (np.maximum(space.size_of(options), 1e-9) for options in (below, above))
    share = smaller_share(smaller + (position - below) * (larger - smaller), smaller, larger)
    # Where two options cannot share a pipe, the nearer one takes it all.
    halved = space.split(above, below, np.full(position.shape, 0.5)).share
    assert halved is not None
    return space.split(above, below, np.where(halved > 0, share, nearest == below))


def search(space: Space, settings: CboSettings, rng: np.random.Generator) -> Proposals:
    bodies = settings.bodies or 2 * int(
        np.clip((space.max_evaluations or 100_000) ** 0.5 / 2, 10, 250)
    )
    penalty = first_penalty = (
        settings.penalty or space.highest_cost / space.pressure * space.length_unit
    )
    position = rng.random((bodies, len(space))) * space.top  # equation 17
    if space.start is not None:
        position[0] = space.start
    iteration = 0
    while iteration != settings.iterations:
        iteration += 1
        scores = yield _designs(space, position)
        fitness = scores.cost + penalty * scores.total / space.length_unit
        order = np.argsort(fitness, kind="stable")
        if settings.penalty is None:
            # Keep some of the best bodies feasible, and no more.
            feasible = np.mean(scores.total[order[: bodies // 2]] == 0)
            penalty *= 1.1 if feasible < 0.3 else 1 / 1.1
            penalty = min(max(penalty, 1e-9 * first_penalty), 1e9 * first_penalty)
        done = iteration / settings.iterations if settings.iterations else space.progress()
        position = position[order]
        velocity = collision(position, masses(fitness[order]), 1 - done)  # equation 23
        origin = np.tile(position[: bodies // 2], (2, 1))  # equations 24 and 25
        position = np.clip(origin + rng.uniform(-1, 1, position.shape) * velocity, 0, space.top)
