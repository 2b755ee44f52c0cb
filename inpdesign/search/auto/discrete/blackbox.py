"""Search without the linear model, for small problems and for networks that it does not fit."""

import dataclasses
import itertools
import math
from collections.abc import Generator

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design
from inpdesign.problem.problem import Problem
from inpdesign.search import llso, sta
from inpdesign.search.space import Proposals, Scores, Space

_SWARM_DECISIONS = 40  # with more, a swarm cannot settle within one task
# With so few decisions, every change of three decisions by up to three options can be listed.
# Only the changes that save least are solved, as they are the most likely to be feasible.
_LISTED_DECISIONS, _CHANGED, _STEPS, _SOLVED, _BATCH = 12, 3, 3, 500, 50

Improving = Generator[Design, Scores, tuple[Ints, float]]  # ends with a design and its cost


def polish(space: Space, problem: Problem, rng: np.random.Generator) -> Proposals:
    """Make the starting design cheaper by local changes, then search widely with LLSO and STA."""
    assert space.start is not None
    options = space.start
    scores = yield Design(options[None])
    if not scores.total[0]:
        options, cost = yield from _cheapen(options, float(scores.cost[0]), problem.decisions, rng)
        if len(options) <= _LISTED_DECISIONS:
            options, cost = yield from _exchange(options, cost, problem)
        options, _ = yield from llso.local_search(
            options, cost / space.highest_cost, space.highest_cost, rng
        )
    if len(options) <= _SWARM_DECISIONS and rng.random() < 0.5:
        swarm = llso.LlsoSettings(population=60, stagnation=15)
        yield from llso.search(dataclasses.replace(space, start=None), swarm, rng)
    penalty = (
        (float(scores.cost[0]) + 1e-3 * space.highest_cost) / space.pressure * space.length_unit
    )
    settings = sta.StaSettings(penalty=penalty * math.exp(rng.uniform(-2, 3)))
    yield from sta.search(dataclasses.replace(space, start=options), settings, rng)


def _exchange(options: Ints, cost: float, problem: Problem) -> Improving:
    """Enlarge some pipes so that others can shrink. A linear model misjudges such rerouting."""
    count = min(_CHANGED, len(options))
    steps = np.array(list(itertools.product(range(-_STEPS, _STEPS + 1), repeat=count)))
    chosen = list(itertools.combinations(range(len(options)), count))
    changes = (steps @ np.eye(len(options), dtype=np.intp)[chosen]).reshape(-1, len(options))
    while True:
        trials = options + changes
        trials = trials[((trials >= 0) & (trials < problem.decisions.counts)).all(axis=1)]
        saving = cost * (1 - 1e-12) - problem.costs.price(Design(trials))
        trials = trials[saving > 0][np.argsort(saving[saving > 0], kind="stable")[:_SOLVED]]
        for first in range(0, len(trials), _BATCH):
            scores = yield Design(trials[first : first + _BATCH])
            if (costs := np.where(scores.total > 0, np.inf, scores.cost)).min() < cost:
                options, cost = trials[first + costs.argmin()], float(costs.min())
                break
        else:
            return options, cost


def _cheapen(
    options: Ints, cost: float, decisions: Decisions, rng: np.random.Generator
) -> Improving:
    """Give random sets of decisions their next cheaper or their cheapest option, if feasible."""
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
        costs = np.where(scores.total > 0, np.inf, scores.cost)
        if costs.min() < cost * (1 - 1e-12):
            options, cost, share = trials[costs.argmin()], float(costs.min()), min(share * 1.4, 0.7)
        else:
            share *= 0.7
    return options, cost


def design_count(decisions: Decisions) -> float:
    return min(math.prod(decisions.counts.astype(float).tolist()), 1e300)


def exhaust(problem: Problem) -> Proposals:
    """Propose every design, the cheapest first, until none that is left can be better."""
    every = np.array(list(itertools.product(*map(range, problem.decisions.counts))))
    prices, best = problem.costs.price(Design(every)), np.inf
    order = np.argsort(prices, kind="stable")
    for first in range(0, len(every), 64):
        if prices[order[first]] >= best:
            return
        scores = yield Design(every[order[first : first + 64]])
        best = scores.cost.min(where=scores.total == 0, initial=best)
