"""Follows the relaxation down to a local optimum."""

from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.evaluation.evaluator import UNSOLVED
from inpdesign.search.auto.effort import FEW_CASES, Effort
from inpdesign.search.auto.highs import SolverFailure
from inpdesign.search.auto.observer import Observation
from inpdesign.search.auto.relaxation import Relaxation
from inpdesign.search.auto.sizing import Blend

_LINKS_IN_PROGRAM = 4000  # over all snapshots


@dataclass(frozen=True)
class Relaxed:
    blend: Blend
    merit: float
    radius: float  # of the trust region when it stopped; 0 if it converged


def _cushioned(seen: Observation, cushion: float) -> Observation:
    snapshots = [replace(own, slack=own.slack - cushion) for own in seen.snapshots]
    breach = max(seen.breach, *(-float(own.slack.min()) for own in snapshots))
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
    """Stops early after `work`, or when it is plain that the merit `rival` is out of reach.

    `cushion` is slack, in metres, to keep at every limit.
    """
    observer, sizing = relaxation.observer, relaxation.sizing
    links = len(sizing.network.kind)
    most = int(np.clip(_LINKS_IN_PROGRAM // links, 3 if links < _LINKS_IN_PROGRAM else 2, 12))
    flow: Floats | None = None
    cases: list[int] | None = None
    seen: Observation | None = None
    merit, level, until = np.inf, 0, effort.work + work
    for iteration in range(60):
        trial = observer.blended(blend, flow, effort, most, None if iteration % 4 == 0 else cases)
        if trial.breach < UNSOLVED:
            seen = _cushioned(trial, cushion) if cushion else trial
        elif seen is None:
            raise SolverFailure("EPANET cannot solve the starting point")
        else:
            radius *= 0.4
        cases = seen.cases[:FEW_CASES]
        flow = np.abs(seen.snapshots[0].flows[sizing.decisions.links])
        if not seen.breach and sizing.is_cheapest(seen.blend):
            return Relaxed(seen.blend, sizing.cost(seen.blend), 0.0)
        step = relaxation.step(seen, radius, effort, split)
        gain, merit, blend = merit - step.merit, step.merit, step.blend
        if gain < tolerance * merit:
            radius *= 0.4
        level = level + 1 if abs(gain) < tolerance * merit else 0
        hopeless = iteration > 1 and merit - 6 * abs(gain) > rival * (1 + 5e-4)
        if (level and seen.breach < 500 * tolerance) or hopeless or radius < 50 * tolerance:
            break
        if effort.work > until:
            return Relaxed(blend, merit, radius)
    return Relaxed(blend, merit, 0.0)
