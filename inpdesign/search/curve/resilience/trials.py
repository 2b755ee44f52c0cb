"""The tasks for resilience that try designs in EPANET, with no linear model."""

import math

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.search.curve.resilience.solver import IndexSolver
from inpdesign.search.curve.tasks import CurveTask
from inpdesign.search.space import log_uniform
from inpdesign.simulation.measurement import DEFICIT, RUNNING_COST, TOTAL

_BATCH = 0.02  # the work of one batch of variations
_MOST_PARENTS = 30
_MAINS = 40  # that are tried at each step of throttling
_TO_SMALLEST, _MOVED = 0.7, 0.3  # chances to take the smallest size, and to reopen a narrowed main
_BREACH_PRICES = 0.02, 2.0  # of the index, per metre; a small breach can be fixed afterwards
_PARTS, _BRIDGED = 12, (0.1, 0.9)  # parts to compare, and their share of the pipes that differ
_GRAFTS, _SUMS = 30, 4  # districts to try from one neighbour, and combinations to keep


def vary(solver: IndexSolver, task: CurveTask) -> None:
    parents, count = task.parents, max(int(_BATCH / solver.simulation), 1)
    while solver.effort.work < task.work:
        count = solver.most(count)
        trials = Design(solver.variations.of(np.array(parents), count, solver.rng))
        solver.effort.computed(5 * trials.options.size, passes=2)
        if len(trials.options):
            points = solver.measure(solver.evaluator.repaired(trials, Design(parents[0])).options)
            near = [point for point in points if abs(point.value - task.aim) < task.step]
            parents = [*parents, *(point.options for point in near if point.options is not None)]
            parents = parents[-_MOST_PARENTS:]


def throttle(solver: IndexSolver, task: CurveTask) -> None:
    """Narrow a few mains: between sources at different heads, large pipes waste power.

    The linear model does not see that, as it assumes that the flows stay the same.
    """
    rng, pipes, effort = solver.rng, solver.problem.pipes, solver.effort
    seen, merit = solver.observed(task.parents[0]), -math.inf
    breach_price = log_uniform(rng, *_BREACH_PRICES)
    while seen.weakest and effort.work < task.work:
        options = seen.blend.larger
        flows = np.abs(seen.weakest.snapshot.flows[pipes.links[pipes.first_pipe]])
        # Drawn in proportion to flow, without repeats.
        mains = np.argsort(rng.exponential(size=len(flows)) / (flows * (options > 0) + 1e-12))
        mains = mains[: solver.most(_MAINS)]
        trials, rows = np.tile(options, (len(mains), 1)), np.arange(len(mains))
        narrowed = np.flatnonzero(options < np.minimum(np.median(options), pipes.strongest))
        if narrowed.size and rng.random() < _MOVED:
            opened = rng.choice(narrowed)
            trials[:, opened] = min(int(np.median(options)), pipes.strongest[opened])
        trials[rows, mains] *= rng.random(len(rows)) > _TO_SMALLEST
        trials[rows, mains] = rng.integers(np.maximum(trials[rows, mains], 1))
        effort.ask(len(trials))
        scores = solver.solved(Design(trials), solver.cases)
        merits = 1 - scores[:, DEFICIT] - breach_price * scores[:, TOTAL]
        if merits.max() > merit:
            merit, seen = merits.max(), solver.observed(trials[merits.argmax()])
    solver.finish(seen, task.work)


def bridge(solver: IndexSolver, task: CurveTask) -> None:
    """Fill a gap: give the cheaper design one part of the network from the more expensive one.

    No price on the index leads there, if the curve sags between them.
    """
    rng, pipes, (low, high) = solver.rng, solver.problem.pipes, task.parents
    solver.observed(low)
    differ = np.flatnonzero(low != high)
    starts = solver.problem.network.start[pipes.links[pipes.first_pipe]]
    while solver.effort.work < task.work:
        size = max(int(rng.uniform(*_BRIDGED) * len(differ)), 1)
        centres = starts[rng.choice(differ, _PARTS)].tolist()
        parts = [solver.sizing.near(centre, size, low != high) for centre in centres]
        solver.effort.computed(100 * _PARTS * len(low), passes=_PARTS)
        trials, merits = _with_parts(solver, low, high, parts, task.price)
        solver.measure(trials[[merits.argmax()]])


def graft(solver: IndexSolver, task: CurveTask) -> None:
    """Take from neighbours on the curve each district that is worth its price there.

    With no price, take each that saves money and keeps the index at its aim.
    """
    least = -math.inf if task.price else task.aim
    options = solver.observed(task.parents[0]).blend.larger
    for mate in task.parents[1:]:
        if solver.effort.work > task.work:
            return
        solver.effort.computed(len(options), passes=10)
        parts = solver.sizing.districts(options != mate, int(solver.rng.integers(2)))
        parts = [parts[at] for at in solver.rng.permutation(len(parts))[:_GRAFTS]]
        parts.insert(0, np.empty(0, dtype=np.intp))
        merits = _with_parts(solver, options, mate, parts, task.price, least)[1]
        good = [parts[at] for at in np.argsort(-merits) if merits[at] > merits[0]]
        if good:  # far apart, their effects nearly add up
            sums = [np.concatenate(good[: last + 1]) for last in range(len(good))]
            trials, merits = _with_parts(solver, options, mate, sums, task.price, least)
            options = trials[best := int(merits.argmax())]
            solver.measure(trials[max(best // 2, best + 1 - _SUMS) : best + 1])


def _with_parts(
    solver: IndexSolver,
    options: Ints,
    other: Ints,
    parts: list[Ints],
    price: float,
    least: float = -math.inf,
) -> tuple[Ints, Floats]:
    """Return, for each part, the design that takes it from `other`, and its worth less cost."""
    effort = solver.effort
    parts = parts[: solver.most(len(parts))]
    trials = np.tile(options, (len(parts), 1))
    for trial, part in zip(trials, parts, strict=True):
        trial[part] = other[part]
    designs = solver.evaluator.repaired(Design(trials), Design(options))
    effort.ask(len(parts))
    scores = solver.solved(designs, solver.cases)
    cost = solver.problem.costs.price(designs) + scores[:, RUNNING_COST]
    fails = (scores[:, TOTAL] > 0) | (1 - scores[:, DEFICIT] < least)
    return designs.options, np.where(fails, -np.inf, -price * scores[:, DEFICIT] - cost)
