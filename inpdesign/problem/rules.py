"""The rules on what may be laid or kept: pressure classes, replacement and taper."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.problem.decisions import Decisions, Design
from inpdesign.problem.model import Problem
from inpdesign.problem.options import SAME_SIZE
from inpdesign.problem.taper import Taper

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


def allowed_options(problem: Problem, pressures: Floats) -> Bools:
    """Per decision and option: worth a search, if the designed pipes have these pressures.

    Where no class holds, the highest stands in, so that there is a closest design to show.
    """
    decisions = problem.decisions
    real = np.arange(decisions.cost.shape[1]) < decisions.counts[:, None]
    real &= _in_all_pipes(decisions, ~decisions.too_small)
    if not decisions.is_rated:
        return real
    rating = np.where(real, decisions.rating[decisions.first_pipe], -np.inf)
    allowed = real & _in_all_pipes(decisions, _holding(problem, pressures))
    allowed |= ~allowed.any(axis=1, keepdims=True) & (rating == rating.max(axis=1, keepdims=True))
    return np.asarray(allowed & ~_outclassed(decisions, allowed))


def _outclassed(decisions: Decisions, allowed: Bools) -> Bools:
    """A product of a lower class holds too, carries as much, and is no dearer."""
    first = decisions.first_pipe
    rating, action, capacity = (
        own[first] for own in (decisions.rating, decisions.action, decisions.capacity)
    )
    found = np.zeros(allowed.shape, dtype=bool)
    for option in range(allowed.shape[1]):
        own = np.s_[:, option, None]
        lower = allowed & (rating < rating[own]) & (action == action[own])
        better = lower & (decisions.cost <= decisions.cost[own]) & (capacity >= capacity[own])
        found[:, option] = better.any(axis=1) & (rating[:, option] < np.inf)
    return found


def best_rated(problem: Problem, design: Design, pressures: Floats) -> Design:
    """Of products that EPANET cannot tell apart, the cheapest that holds its pipe's pressure."""
    decisions = problem.decisions
    holding = _in_all_pipes(decisions, _holding(problem, pressures))
    tables = (
        *(decisions.diameter, decisions.roughness, decisions.twin_diameter),
        *(decisions.twin_roughness, decisions.action.astype(float)),
    )

    def chosen(options: Ints) -> Ints:
        same = np.all([own == decisions.pick(own, options)[:, None] for own in tables], axis=0)
        fitting = _in_all_pipes(decisions, same) & holding
        cheapest = np.where(fitting, decisions.cost, np.inf).argmin(axis=1)
        return np.where(fitting.any(axis=1), cheapest, options)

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
