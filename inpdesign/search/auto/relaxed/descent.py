"""Improves a blend by one linear program after another, until it is a local optimum."""

from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.search.auto.linear.observer import Observation
from inpdesign.search.auto.linear.sizing import Blend
from inpdesign.search.auto.relaxed.relaxation import Relaxation
from inpdesign.search.effort import FEW_CASES, Effort, SolverFailure
from inpdesign.simulation.measurement import UNSOLVED

_LINKS_IN_PROGRAM = 4000  # in all snapshots together; more foresee more breaches, but are slower
_MOST_SNAPSHOTS = 12
_MOST_PROGRAMS = 60  # a descent that needs more is only zigzagging
_ALL_CASES_EVERY = 4  # programs; in between, only the tightest cases are solved
_SHRINKING = 0.4  # the factor on the trust region after a step that fails or gains nothing
# A descent goes on while this many gains like the last would bring it this near to the rival.
_GAINS_TO_COME, _NEAR_RIVAL = 6, 5e-4
# A descent has converged at this breach (in metres) or radius, both as multiples of the tolerance.
_SMALL_BREACH, _SMALL_RADIUS = 500, 50


@dataclass(frozen=True)
class Relaxed:
    blend: Blend
    merit: float
    radius: float  # of the trust region, if the descent can be continued; otherwise 0


def _with_cushion(seen: Observation, cushion: float) -> Observation:
    snapshots = [replace(snapshot, slack=snapshot.slack - cushion) for snapshot in seen.snapshots]
    breach = max(seen.breach, *(-float(snapshot.slack.min()) for snapshot in snapshots))
    return replace(seen, snapshots=snapshots, breach=breach)


def descend(
    relaxation: Relaxation,
    blend: Blend,
    radius: float,
    effort: Effort,
    work: float,
    rival: float = np.inf,
    split: bool = False,
    tolerance: float = 2e-5,
    cushion: float = 0.0,
) -> Relaxed:
    """Return the last blend. Stop early after `work`, or if the merit `rival` is out of reach.

    `cushion` is the slack, in metres, to keep at every limit.
    """
    observer, sizing = relaxation.observer, relaxation.sizing
    links = len(sizing.network.kind)
    fewest = 3 if links < _LINKS_IN_PROGRAM else 2
    snapshots = int(np.clip(_LINKS_IN_PROGRAM // links, fewest, _MOST_SNAPSHOTS))
    flow: Floats | None = None
    cases: list[int] | None = None
    seen: Observation | None = None
    merit, flat_steps, work_limit = np.inf, 0, effort.work + work
    for iteration in range(_MOST_PROGRAMS):
        solved = cases if iteration % _ALL_CASES_EVERY else None
        trial = observer.blended(blend, flow, effort, snapshots, solved)
        if trial.breach < UNSOLVED:
            seen = _with_cushion(trial, cushion) if cushion else trial
        elif seen is None:
            raise SolverFailure("EPANET cannot solve the starting point")
        else:
            radius *= _SHRINKING
        cases = seen.cases[:FEW_CASES]
        flow = np.abs(seen.snapshots[0].flows[sizing.pipes.links])
        if not seen.breach and sizing.is_cheapest(seen.blend):
            return Relaxed(seen.blend, sizing.cost(seen.blend), 0.0)
        step = relaxation.step(seen, radius, effort, split)
        gain, merit, blend = merit - step.merit, step.merit, step.blend
        if gain < tolerance * merit:
            radius *= _SHRINKING
        flat_steps = flat_steps + 1 if abs(gain) < tolerance * merit else 0
        hopeless = iteration > 1 and merit - _GAINS_TO_COME * abs(gain) > rival * (1 + _NEAR_RIVAL)
        converged = flat_steps and seen.breach < _SMALL_BREACH * tolerance
        if converged or hopeless or radius < _SMALL_RADIUS * tolerance:
            break
        if effort.work > work_limit:
            return Relaxed(blend, merit, radius)
    return Relaxed(blend, merit, 0.0)
