"""Search that needs no model: for small problems, and for networks that the model does not fit."""

import dataclasses
import itertools
import math
from collections.abc import Generator

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.problem.decisions import Decisions, Design
from inpdesign.search import llso, sta
from inpdesign.search.space import Proposals, Scores, Space

_SWARM_DECISIONS = 40  # with more, a swarm cannot settle within one task


def polish(space: Space, decisions: Decisions, rng: np.random.Generator) -> Proposals:
    """Cheapen the starting design in shrinking blocks and LLSO's way; then let LLSO or STA roam."""
    assert space.start is not None
    options = space.start
    scores = yield Design(options[None])
    if not scores.total[0]:
        options = yield from _cheapen(options, decisions, rng)
        value = float(decisions.price(Design(options))) / space.dearest
        options, _ = yield from llso.local_search(options, value, space.dearest, rng)
    if len(options) <= _SWARM_DECISIONS and rng.random() < 0.5:
        swarm = llso.LlsoSettings(population=60, stagnation=15)
        yield from llso.search(dataclasses.replace(space, start=None), swarm, rng)
    penalty = (float(scores.cost[0]) + 1e-3 * space.dearest) / space.pressure * space.length_unit
    settings = sta.StaSettings(penalty=penalty * math.exp(rng.uniform(-2, 3)))
    yield from sta.search(dataclasses.replace(space, start=options), settings, rng)


def _cheapen(
    options: Ints, decisions: Decisions, rng: np.random.Generator
) -> Generator[Design, Scores, Ints]:
    """Blocks of decisions take their next cheaper or their cheapest option, where feasible."""
    every, share = np.arange(len(options)), 1.0
    while share * (options != decisions.cheapest).sum() >= 1:
        present = decisions.cost[every, options, None]
        cheaper = (decisions.cost < present) & (
            np.arange(decisions.cost.shape[1]) < options[:, None]
        )
        below = np.where(cheaper, np.arange(cheaper.shape[1]), -1).max(axis=1)
        targets = np.array([decisions.cheapest, np.where(below < 0, decisions.cheapest, below)])
        trials = np.where(rng.random(targets.shape) < share, targets, options)
        scores = yield Design(trials)
        cost = np.where(scores.total > 0, np.inf, scores.cost)
        if cost.min() < present.sum() * (1 - 1e-12):
            options, share = trials[cost.argmin()], min(share * 1.4, 0.7)
        else:
            share *= 0.7
    return options


def design_count(decisions: Decisions) -> float:
    return math.exp(min(float(np.log(decisions.counts).sum()), 700))


def exhaust(decisions: Decisions) -> Proposals:
    """Every design, the cheapest first, up to the first that is feasible."""
    every = np.array(list(itertools.product(*map(range, decisions.counts))))
    every = every[np.argsort(decisions.price(Design(every)), kind="stable")]
    for first in range(0, len(every), 64):
        if not (yield Design(every[first : first + 64])).total.all():
            return
