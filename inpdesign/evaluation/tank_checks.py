"""Signs that EPANET's figures for a tank are an artefact of the simulation."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.engine.network import Network
from inpdesign.engine.project import TooManySteps
from inpdesign.engine.run import Detail, Run
from inpdesign.engine.toolkit import Engine
from inpdesign.evaluation.simulator import Simulator
from inpdesign.inp.editor import Editor
from inpdesign.inp.times import clock
from inpdesign.inp.works import Built
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem

# Of the water that passes through a tank, or of its volume if that is more. EPANET rounds times
# to a second, which loses far less.
_UNBALANCED = 0.02
_TURNS = 5  # in a row, from rising to falling and back: demand patterns seldom do that
_SWING = 0.02  # metres in a step: smaller swings drive no flow that matters
_SHORTER_STEPS = 1800, 900, 300, 120, 60, 20  # seconds
_SETTLED = 0.9  # of a tank's travel: if the next shorter step leaves more, this step will do
_CALMER = 0.7  # of a tank's travel: if a shorter step leaves more, the swings are real


@dataclass(frozen=True)
class Imbalance:
    """A tank whose level does not account for the water that flows in and out."""

    tank: str
    engine: Engine
    lost: float  # m3; negative if water appears from nowhere
    passing: float  # m3 in all


def imbalances(layout: Network, run: Run, engine: Engine) -> list[Imbalance]:
    """The tanks whose water does not add up in a run. One that may overflow may lose water."""
    seconds, result = np.diff(run.times), []
    for tank in layout.tanks if len(seconds) else ():
        volumes = run.demands[:-1, tank.node] * seconds
        stored = tank.volume(run.heads[-1, tank.node]) - tank.volume(run.heads[0, tank.node])
        lost = float(volumes.sum() - stored)
        passing = float(max(volumes[volumes > 0].sum(), -volumes[volumes < 0].sum()))
        matters = abs(lost) > _UNBALANCED * max(passing, tank.working_volume)
        if matters and not (tank.overflows and lost > 0):
            result.append(Imbalance(layout.node_ids[tank.node], engine, lost, passing))
    return result


@dataclass(frozen=True)
class Seesaw:
    """Tanks that overshoot each other's level at every step, because the step is too long."""

    tanks: list[str]
    step: int  # seconds: the longest time step that calms them


def _swinging(levels: Floats) -> Bools:
    """Per tank: its level turns round at each of several steps in a row."""
    moves = np.diff(levels, axis=0)
    turns = (moves[1:] * moves[:-1] < 0) & (np.abs(moves[1:]) > _SWING)
    if len(turns) < _TURNS:
        return np.zeros(levels.shape[1], dtype=bool)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(turns, _TURNS, 0).all(-1).any(0))


def seesaw(problem: Problem, built: Built, levels: Floats) -> Seesaw | None:
    """The tanks that swing only because of the time step, if there are any.

    `levels` has a row for each step of the model's own loading, and a column for each tank.
    """
    network = problem.network
    if not (swinging := _swinging(levels)).any():
        return None
    case = problem.cases[0]
    case = replace(case, conditions=replace(case.conditions, long_run=None))
    steps = [step for step in _SHORTER_STEPS if step < network.time_step]
    travel = first_travel = _travel(levels)
    # The travel of the levels shrinks with the step, until only the real movement is left.
    for step, shorter in pairwise([network.time_step, *steps]):
        if not len(heads := _tank_heads(problem, built, case, shorter)):
            return None
        longer_travel, travel = travel, _travel(heads)
        if (travel > _SETTLED * longer_travel)[swinging].all() or shorter == steps[-1]:
            calmed = np.flatnonzero(swinging & (travel < _CALMER * first_travel))
            names = [network.node_ids[network.tanks[at].node] for at in calmed]
            return Seesaw(names, step) if names else None
    return None


def _travel(levels: Floats) -> Floats:
    """Per tank: how far its level moves in all, up and down."""
    return np.asarray(np.abs(np.diff(levels, axis=0)).sum(axis=0))


def _tank_heads(problem: Problem, built: Built, case: Case, step: int) -> Floats:
    """Per step and tank, with another time step; no rows if EPANET does not reach the end."""
    editor = Editor(built.document)
    editor.set_setting("TIMES", ("HYDR", ""), ["Hydraulic", "Timestep", clock(step)])
    try:
        simulator = Simulator(problem, replace(built, document=editor.finish()), 1.0)
    except TooManySteps:
        return np.empty((0, 0))
    run = simulator.loaded(case).run(Detail.HEADS)
    heads = run.heads[:, [tank.node for tank in simulator.network.tanks]]
    return heads[:0] if run.failure else heads
