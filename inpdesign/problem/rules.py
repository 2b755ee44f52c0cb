"""The rules on what may be laid or kept: pressure classes, replacement and taper."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.problem.decisions import Decisions, Design
from inpdesign.problem.model import Problem
from inpdesign.problem.options import SAME_SIZE
from inpdesign.problem.taper import Taper
from inpdesign.problem.topology import branches

_CLOSE = 1e-3  # metres: EPANET's static heads are no more exact


@dataclass(frozen=True)
class Defect:
    """A pipe that breaks one of these rules."""

    rule: Literal["pressure_class", "replace_below", "taper"]
    link: int
    needed: float  # a pressure with the surge allowance; or a diameter, the least or the most
    present: float
    curable: bool = True  # some option would do
    feeder: int = -1


def _in_all_pipes(decisions: Decisions, per_pipe: Bools) -> Bools:
    return np.asarray(np.logical_and.reduceat(per_pipe, decisions.first_pipe))


def _holding(problem: Problem, pressures: Floats) -> Bools:
    """Per pipe and option: it lays nothing, or a class that holds the pipe's pressure."""
    return problem.decisions.rating >= pressures[:, None] + problem.cases[0].limits.surge - _CLOSE


def allowed_options(problem: Problem, pressures: Floats) -> tuple[Bools, bool]:
    """Per decision and option: worth a search, if the designed pipes have these pressures.

    Also returns whether the cheapest design is certain to be among them. Where no class holds,
    the highest stands in, so that there is a closest design to show.
    """
    decisions = problem.decisions
    allowed = np.arange(decisions.cost.shape[1]) < decisions.counts[:, None]
    allowed &= _in_all_pipes(decisions, ~decisions.too_small)
    if decisions.is_rated:
        rating = np.where(allowed, decisions.rating[decisions.first_pipe], -np.inf)
        highest = rating == rating.max(axis=1, keepdims=True)
        allowed &= _in_all_pipes(decisions, _holding(problem, pressures))
        allowed |= ~allowed.any(axis=1, keepdims=True) & highest
    allowed &= ~_has_cheaper_equivalent(decisions, allowed)
    if not decisions.is_rated or _may_need_narrow_pipes(problem):
        return allowed, True
    needless = _needlessly_strong(decisions, allowed)
    # On a loop, a narrower pipe can steer the water to where it is needed.
    looped = ~branches(problem.network, problem.usable(problem.cases[0]))[decisions.links]
    return allowed & ~needless, not needless[decisions.owner[looped]].any()


def _alike(decisions: Decisions, options: Ints) -> Bools:
    """Per decision and option: the written network is the same as with these options."""
    tables = (
        decisions.diameter,
        decisions.roughness,
        decisions.twin_diameter,
        decisions.twin_roughness,
    )
    same = np.all([table == decisions.pick(table, options)[:, None] for table in tables], axis=0)
    return _in_all_pipes(decisions, same)


def _has_cheaper_equivalent(decisions: Decisions, allowed: Bools) -> Bools:
    """Another option writes the same pipe for less, as cleaning may do what a new pipe does.

    Nothing in a file tells the two apart, so `check` would price the cheaper one.
    """
    replaceable = np.zeros(allowed.shape, dtype=bool)
    # Options are in order of capacity, so equivalents stand side by side.
    tied = (np.diff(decisions.capacity[decisions.first_pipe]) == 0) & allowed[:, 1:]
    for option in range(allowed.shape[1]) if tied.any() else ():
        cheaper = allowed & (decisions.cost < decisions.cost[:, option, None])
        alike = _alike(decisions, np.full(len(decisions), option))
        replaceable[:, option] = (cheaper & alike).any(axis=1)
    return replaceable


def _may_need_narrow_pipes(problem: Problem) -> bool:
    """Whether some limit or cost can favour the narrower of two pipes."""
    limits = {id(case.limits): case.limits for case in problem.cases}.values()
    if any(each.min_velocity or np.isfinite(each.max_pressure).any() for each in limits):
        return True
    return bool(problem.taper or problem.slow_pipes or problem.min_resilience is not None)


def _needlessly_strong(decisions: Decisions, allowed: Bools) -> Bools:
    """A product of a lower class holds too, carries as much, and is no more expensive."""
    first = decisions.first_pipe
    rating, action, capacity, bore = (
        table[first]
        for table in (decisions.rating, decisions.action, decisions.capacity, decisions.laid)
    )
    needless = np.zeros(allowed.shape, dtype=bool)
    for option in range(allowed.shape[1]):
        this = np.s_[:, option, None]
        lower = allowed & (rating < rating[this]) & (action == action[this]) & (bore >= bore[this])
        better = lower & (decisions.cost <= decisions.cost[this]) & (capacity >= capacity[this])
        needless[:, option] = better.any(axis=1) & (rating[:, option] < np.inf)
    return needless & allowed


def best_rated(problem: Problem, design: Design, pressures: Floats) -> Design:
    """Of options that a file cannot tell apart, the cheapest that holds its pipe's pressure."""
    decisions = problem.decisions
    sound = _in_all_pipes(decisions, _holding(problem, pressures) & ~decisions.too_small)
    if design.share is not None:
        sound &= decisions.splittable | (design.share == 0)[:, None]

    def chosen(options: Ints) -> Ints:
        alike = _alike(decisions, options)
        # Where none holds, the highest class comes nearest.
        rating = np.where(alike, decisions.rating[decisions.first_pipe], -np.inf)
        highest = rating == rating.max(axis=1, keepdims=True)
        fitting = np.where((alike & sound).any(axis=1, keepdims=True), alike & sound, highest)
        return np.asarray(np.where(fitting, decisions.cost, np.inf).argmin(axis=1))

    second = None if design.second is None else chosen(design.second)
    return Design(chosen(design.options), second, design.share)


def defects(problem: Problem, design: Design, pressures: Floats | None) -> list[Defect]:
    """The worst first. `pressures` are needed only with a rated catalogue."""
    decisions, found = problem.decisions, []
    if pressures is not None:
        holding, needed = _holding(problem, pressures), pressures + problem.cases[0].limits.surge
        parts = [design.options, *([] if design.second is None else [design.second])]
        rating = np.min([decisions.pick(decisions.rating, own) for own in parts], axis=0)
        for row in np.argsort(rating - needed, kind="stable").tolist():
            if rating[row] < needed[row] - _CLOSE:
                curable = bool((holding[row] & ~decisions.too_small[row]).any())
                link = int(decisions.links[row])
                found.append(Defect("pressure_class", link, needed[row], rating[row], curable))
    rows = np.arange(len(decisions.links))
    for row in np.flatnonzero(decisions.too_small[rows, design.options[decisions.owner]]).tolist():
        least = problem.groups[decisions.group[row]].replace_below
        bore = float(decisions.diameter[row, design.options[decisions.owner[row]]])
        found.append(Defect("replace_below", int(decisions.links[row]), least, bore))
    return found


def taper_defects(taper: Taper, design: Design, feeders: Ints) -> list[Defect]:
    """The worst first."""
    laid, widest = taper.bores(design, feeders)
    links, order = taper.decisions.links, np.argsort(widest - laid, kind="stable")
    return [
        Defect(
            "taper", int(links[row]), widest[row] / (1 + SAME_SIZE), laid[row], True, feeders[row]
        )
        for row in order[: (laid > widest).sum()].tolist()
    ]
