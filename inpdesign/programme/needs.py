"""Why each project is needed: what fails if it alone is left out."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.run import Detail
from inpdesign.problem.problem import Problem
from inpdesign.programme.partial_designs import Failures, PartialDesigns
from inpdesign.verdict.assessment import CaseResult

_SHARE = 0.4  # of the allowance: the running totals take as much again, and the order the rest
_MOST_SHARE = 0.55  # for the least that is of use, and for projects that have no reason yet
_SAFE = 0.5  # of the head to spare, as the bound is exact only at the design's own flows
_STILL = 1e-5  # metres: no more than the solver's noise
_SELDOM = 4  # a case that the input passes waits this many times as long for its turn
_CHUNK = 100  # steps between looks at the clock


@dataclass(frozen=True)
class Needs:
    """The tables have a row for each case and a column for each project."""

    whole: Ints  # per case: the failures of the whole design
    solved: Bools
    skipped: Bools  # for lack of time, though the project may matter
    without: dict[tuple[int, int], Failures]  # by case and project, where more fails
    added: Ints  # how much more


def needs(
    designs: PartialDesigns, cases: list[CaseResult], today: Ints, sure: Bools
) -> Needs | None:
    """None if there is no time.

    `cases` are the design's, and `today` has the input's failures. `sure` projects have a reason.
    """
    whole = np.array([own.failures for own in cases])
    heads = np.array(
        [np.ones(len(sure)) if own.head_saved is None else own.head_saved for own in cases]
    )
    spare, failing = np.array([_spare(designs.problem, case) for case in cases]), today > whole
    threat = heads / (spare + _STILL)[:, None] * np.where(failing, _SELDOM, 1.0)[:, None]
    rank = np.argsort(np.argsort(-threat, axis=0, kind="stable"), axis=0)  # of a project's cases
    turn = _turns(heads, spare, failing)
    turn[(rank == 0) & (turn < np.inf)] = 0
    # Outside a sweep each junction counts, so a hair's change may alter the total.
    turn[failing & ~np.array([own.case.in_sweep for own in cases])] = 0
    found = Needs(whole, turn < 0, turn < np.inf, {}, np.zeros(turn.shape, dtype=np.intp))
    least = turn <= 1  # a project for each failing case, and a case for each project
    _leave_out(designs, found, np.where(least, turn, np.inf), _MOST_SHARE)
    if found.skipped[least].any():
        return None
    for most in _SELDOM ** np.arange(1, np.log(len(cases)) / np.log(_SELDOM) + 1):
        wanting = found.skipped & (rank < most) & ~sure & ~found.added.any(axis=0)
        _leave_out(designs, found, np.where(wanting, rank, np.inf), _MOST_SHARE)
    _leave_out(designs, found, np.where(found.skipped, turn, np.inf), _SHARE)
    return found


def _spare(problem: Problem, result: CaseResult) -> float:
    """A change of head that breaks no limit in this case; 0 where there is no telling."""
    steady = result.case.baseline.steps == 1 and not result.failure
    limits = problem.limits_in(result.case)
    if not steady or any(limit.detail > Detail.HEADS for limit in limits):
        return 0.0
    return max(min((own.margin for own in result.tightest), default=0.0), 0.0)


def _turns(heads: Floats, spare: Floats, failing: Bools) -> Floats:
    """Per case and project: the lower, the sooner it is solved; inf if it need not be."""
    rising = np.argsort(heads, axis=1, kind="stable")
    place = np.argsort(rising, axis=1)
    together = np.take_along_axis(np.sort(heads, axis=1).cumsum(axis=1), place, axis=1)
    turn = (heads.shape[1] - place) * np.where(failing, 1.0, _SELDOM)[:, None]
    turn[together < np.maximum(_SAFE * spare, _STILL)[:, None]] = np.inf
    return np.asarray(turn)


def _leave_out(designs: PartialDesigns, found: Needs, turn: Floats, share: float) -> None:
    pairs = np.argwhere(turn < np.inf)
    pairs = pairs[np.argsort(turn[*pairs.T], kind="stable")]
    every = np.arange(turn.shape[1])
    size = max(_CHUNK // int(designs.steps.max()), designs.threads)
    for chunk in (pairs[first : first + size] for first in range(0, len(pairs), size)):
        if designs.spent > share:
            return
        outcomes = designs.failures([(case, every != project) for case, project in chunk.tolist()])
        found.solved[*chunk.T], found.skipped[*chunk.T] = True, False
        for (case, project), own in zip(chunk.tolist(), outcomes, strict=True):
            if own.number > found.whole[case]:
                found.without[case, project] = own
                found.added[case, project] = own.number - found.whole[case]
