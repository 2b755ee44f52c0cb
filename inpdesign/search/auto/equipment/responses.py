"""A model of how a design responds to changes, made from one trial for each change.

It takes the effects of several changes to add up. It needs no theory of the network, so it knows
what no steady moment shows: how a pipe, a tank's height or a pump's hour changes a later level.
"""

from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.limits.tanks import TankLevel
from inpdesign.search.auto.equipment.trials import Solved
from inpdesign.search.effort import Effort
from inpdesign.simulation.measurement import Measurement

_PERIODS = 6  # of a run: each has its own margins, as a change may help one and harm another
_ITERATIONS, _TABU = 60, 7  # of the tabu search; the most for which a changed decision is frozen
_TABU_PASSES = 6  # over all effects, in one iteration
_MOST_ROWS = 150  # the margins that the search looks at


class Response(NamedTuple):
    """The figures of a design, or the difference between those of two designs."""

    running_cost: float
    margins: Floats  # in metres; per case, limit, period and item


def response_of(solved: Solved) -> Response | None:
    """Return a design's figures; None if EPANET cannot solve one of its cases."""
    if any(measured.run.failure for measured in solved.measurements):
        return None
    margins = [part for measured in solved.measurements for part in _margins(measured)]
    return Response(solved.trial.running_cost, np.concatenate([np.empty(0), *margins]))


def _margins(measured: Measurement) -> list[Floats]:
    run, typical, parts = measured.run, measured.check.typical_pressure, []
    # The first step is a period by itself, since no pipe can change a tank's initial level.
    starts = np.searchsorted(run.times, np.arange(_PERIODS) * run.times[-1] / _PERIODS, "right")
    starts = np.r_[0, starts] if len(run.times) > 1 else np.zeros(1, dtype=np.intp)
    for limit, slack in measured.slacks.items():
        if not limit.is_enforced:
            continue
        margins = np.clip(slack / limit.scale, -1, 1)
        if isinstance(limit, TankLevel):  # a level cannot fall below empty, so only the time tells
            margins = margins - (slack < 0) * np.cumsum(run.time_shares()[:, None] * (slack < 0), 0)
        margins = margins * (limit.scale if limit.dimension == "pressure" else typical)
        if limit.applies_to == "link":  # new links differ among designs, so they share a margin
            is_old = np.isin(limit.items, measured.solution.layout.links)
            margins = np.c_[margins[:, is_old], margins[:, ~is_old].min(axis=1, initial=typical)]
        parts.append(np.minimum.reduceat(margins, starts if len(margins) > 1 else [0]).ravel())
    return parts


class Question(NamedTuple):
    """What `Responses.best_near` is to look for."""

    per_metre: float  # the price of a margin below zero
    most_changes: int
    caution: float  # this share of each effect on a margin is taken to be an error for the worse
    is_forced: bool  # one random work must get cheaper; else harmless small changes would win


class Responses:
    """The effect of each option that is known, relative to the design `options`.

    `cost` has the price of every option, by decision.
    """

    def __init__(self, options: Ints, start: Response, cost: Floats) -> None:
        self._options, self._start, self._cost = options, start, cost
        self._effects: dict[tuple[int, int], Response] = {}  # by decision and option

    def add(self, decision: int, option: int, found: Response, places: Floats) -> None:
        """Note the figures with one option changed. Those between follow from their `places`."""
        start, now = self._start, int(self._options[decision])
        for between in range(min(now, option), max(now, option) + 1):
            share = (places[between] - places[now]) / ((places[option] - places[now]) or 1.0)
            self._effects[decision, between] = Response(
                share * (found.running_cost - start.running_cost),
                share * (found.margins - start.margins),
            )

    def best_near(
        self,
        options: Ints,
        known: Response,
        question: Question,
        rng: np.random.Generator,
        effort: Effort,
    ) -> Ints:
        """Return the other design that is predicted to be best, near one with `known` figures."""
        result = options.copy()
        if not self._effects:
            return result
        decision, option = np.array(list(self._effects)).T
        first = np.zeros(len(options), dtype=np.intp)  # per decision: the entry of its option
        first[decision[option == options[decision]]] = np.flatnonzero(option == options[decision])
        cost = self._cost[decision, option] + [e.running_cost for e in self._effects.values()]
        effect = np.array([e.margins for e in self._effects.values()])
        cost, effect = cost - cost[first[decision]], effect - effect[first[decision]]
        effect -= question.caution * np.abs(effect)
        safety = known.margins / (np.linalg.norm(np.minimum(effect, 0), axis=0) + 1e-9)
        rows = np.argsort(safety, kind="stable")[:_MOST_ROWS]
        effort.computed(6 * effect.size)
        effort.iterated(_ITERATIONS, _TABU_PASSES * len(cost) * len(rows))
        entries = _Entries(decision, first, cost, effect[:, rows])
        chosen = _tabu_search(entries, known.margins[rows], question, rng)
        result[chosen != first] = option[chosen[chosen != first]]
        return result


class _Entries(NamedTuple):
    """The known options as one list. Their costs and effects are relative to a design."""

    decision: Ints
    first: Ints  # per decision: the entry of that design
    cost: Floats
    effect: Floats


def _tabu_search(
    entries: _Entries, margins: Floats, question: Question, rng: np.random.Generator
) -> Ints:
    """Return an entry for each decision. Each iteration makes the best change that is allowed."""
    decision, first, cost, effect = entries
    chosen, best, least, total = first.copy(), first, np.inf, 0.0
    free_from = np.zeros(len(first), dtype=np.intp)  # the iteration from which it may change
    chances = np.sqrt(np.maximum(-cost, 0))
    for iteration in range(_ITERATIONS):
        now = chosen[decision]
        after = margins + effect - effect[now]
        merit = total + cost - cost[now] - question.per_metre * np.minimum(after, 0).sum(axis=1)
        is_allowed = (np.arange(len(now)) != now) & (free_from[decision] <= iteration)
        if (chosen != first).sum() >= question.most_changes:
            is_allowed &= now != first[decision]
        if not iteration and question.is_forced and chances.any():
            entry, stays = rng.choice(len(cost), p=chances / chances.sum()), _ITERATIONS
        elif is_allowed.any():
            entry = int(np.where(is_allowed, merit, np.inf).argmin())
            stays = int(rng.integers(1, _TABU))
        else:
            continue
        total, margins = total + cost[entry] - cost[now[entry]], after[entry]
        chosen[decision[entry]], free_from[decision[entry]] = entry, iteration + 1 + stays
        if merit[entry] < least and (chosen != first).any():
            best, least = chosen.copy(), merit[entry]
    return best
