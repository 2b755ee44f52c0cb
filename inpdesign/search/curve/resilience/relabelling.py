"""Sizes all pipes for a price on the index, by the linear model."""

import math

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.search.auto.linear.observer import Observation
from inpdesign.search.auto.linear.resilience_model import ResilienceModel
from inpdesign.search.curve.resilience.solver import IndexSolver
from inpdesign.search.curve.tasks import CurveTask
from inpdesign.search.space import log_uniform
from inpdesign.simulation.measurement import UNSOLVED

_RELABELLINGS = 4, 24  # the range of rounds in a task; more rounds change more routes
_AFRESH = 20, 50  # the same, when starting from pipes of one size
_NOISE = 0.03, 1.0  # in the logarithm of each pipe's price. It fades, and lets routes differ.
_NOISY_ROUNDS = 0.6  # the share of the rounds in which the noise fades out
_PRICE_STEP = 0.5  # the largest step towards the aim, in the logarithm of the index's price
_HEAD_PRICE, _HEAD_GROWTH, _HEAD_DECAY = 0.05, 1.5, 0.8  # a price on head: first, rising, falling
_THROTTLED = 0.5  # the chance that narrowed mains stay narrow


def relabel(solver: IndexSolver, task: CurveTask) -> None:
    """Size all pipes for a price on the index, solve, move the price towards the aim, and repeat.

    To `enlarge` is to keep at least the pipes of the last parent: the model sees one case at one
    time, and would take out the works that the others need. To start `afresh` finds other routes.
    """
    rng, pipes = solver.rng, solver.problem.pipes
    rounds = int(log_uniform(rng, *(_AFRESH if task.kind == "afresh" else _RELABELLINGS)))
    seen, tried = solver.observed(task.parents[0]), []
    noise = rng.normal(0, log_uniform(rng, *_NOISE), (len(pipes.links), 1))
    price, heads = task.price, np.zeros(solver.problem.network.junctions)
    throttled = rng.random() < _THROTTLED
    least = task.parents[-1][pipes.owner, None] * (task.kind == "enlarge")
    large_enough = np.arange(pipes.cost.shape[1]) >= least
    for turn in range(rounds):
        if seen.breach >= UNSOLVED or not seen.weakest:
            return
        if turn and task.aim < math.inf:
            miss = np.clip((task.aim - seen.weakest.index) / task.step, -1, 1)
            price *= math.exp(_PRICE_STEP * miss)
        model = solver.observer.resilience_model(seen)
        heads = _head_prices(solver, seen, model, heads)
        cost = pipes.pipe_cost * np.exp(noise * max(1 - turn / (_NOISY_ROUNDS * rounds), 0))
        if energy := solver.observer.energy:
            cost = cost + energy.by_option()[pipes.owner]
        gain = model.through_heads(heads, throttled) - cost / price
        gain = np.where(_allowed(solver, seen, large_enough), gain, -np.inf)
        solver.effort.linearised(len(model.snapshot.flows))
        solver.effort.computed(10 * gain.size, passes=3)
        trials = [
            new[pipes.first_pipe] for new in solver.labeller.designs(model, gain, solver.effort)
        ]
        distinct = np.unique(np.minimum(trials, pipes.strongest), axis=0)
        if len(distinct) > 1:
            solver.measure(distinct)
        tried.append(seen := solver.observed(np.minimum(trials[-1], pipes.strongest)))
    solver.finish(min(tried[::-1], key=solver.lag), task.work)


def _head_prices(
    solver: IndexSolver, seen: Observation, model: ResilienceModel, prices: Floats
) -> Floats:
    """Return new prices on head. They rise where pressure is too low, and fall where too high."""
    slack, observer = np.min([shot.slack for shot in seen.snapshots], axis=0), solver.observer
    wanted = (slack[observer.rows.low] < 0).astype(float)
    if observer.rows.high.stop > observer.rows.high.start:
        wanted -= slack[observer.rows.high] < 0
    first = _HEAD_PRICE * model.worth_of_head / max(np.abs(wanted).sum(), 1)
    return np.where(wanted, _HEAD_GROWTH * prices + first * wanted, _HEAD_DECAY * prices)


def _allowed(solver: IndexSolver, seen: Observation, among: Bools) -> Bools:
    """Return the options that could carry each pipe's present flow. Shared sizes stay."""
    pipes, observer = solver.problem.pipes, solver.observer
    options = np.arange(pipes.cost.shape[1])
    allowed = among.copy()
    for snapshot in seen.snapshots if observer.rows.has_flows else ():
        most = observer.rows.bounds[snapshot.case][1][pipes.links]
        allowed &= most >= np.abs(snapshot.flows[pipes.links, None])
    allowed[:, -1] = True
    shared = np.bincount(pipes.owner)[pipes.owner] > 1
    allowed[shared] = options == seen.blend.larger[pipes.owner[shared], None]
    return np.asarray(allowed)
