"""Signs that EPANET's figures for a tank come from errors of the simulation."""

from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Network
from inpdesign.engine.run import Detail, Run
from inpdesign.inp.conditions import Conditions
from inpdesign.inp.works import Built
from inpdesign.problem.problem import Problem
from inpdesign.verdict.fine_step import MOST_LINK_STEPS, simulator_with_step

# A share of the water that passes through a tank, or of its volume if that is more. EPANET rounds
# times to a second, which loses far less.
_UNBALANCED = 0.02
_TURNS = 3  # a swing has this many changes of direction in a row
_SWING = 0.01  # metres in a step: smaller swings drive no flow that matters
_SHORTER_STEPS = 900, 300, 120, 60, 30, 10  # seconds
_CALMER = 0.7  # of a tank's travel: if a shorter step leaves more, the swings are real


@dataclass(frozen=True)
class Imbalance:
    """A tank whose level does not account for the water that flows in and out."""

    tank: str
    engine: Engine
    lost: float  # m3; negative if water appears from nowhere
    passing: float  # m3 in all


def imbalances(network: Network, run: Run, engine: Engine) -> list[Imbalance]:
    """Return the tanks whose water does not add up. A tank that can overflow may lose water."""
    seconds, result = np.diff(run.times), []
    for tank in network.tanks if len(seconds) else ():
        volumes = run.demands[:-1, tank.node] * seconds
        stored = tank.volume(run.heads[-1, tank.node]) - tank.volume(run.heads[0, tank.node])
        lost = float(volumes.sum() - stored)
        passing = float(max(volumes[volumes > 0].sum(), -volumes[volumes < 0].sum()))
        matters = abs(lost) > _UNBALANCED * max(passing, tank.working_volume)
        if matters and not (tank.overflows and lost > 0):
            result.append(Imbalance(network.node_ids[tank.node], engine, lost, passing))
    return result


@dataclass(frozen=True)
class Seesaw:
    """Tanks that overshoot each other's level at every step, because the step is too long."""

    tanks: list[str]
    step: int  # seconds: the longest time step that calms them


def _swinging(levels: Floats, pump_flows: Floats) -> Bools:
    """Return which tanks reverse at several steps in a row, though no pump starts or stops."""
    moves, switches = np.diff(levels, axis=0), np.diff(pump_flows > 0, axis=0).sum(axis=1) > 0
    turns = (moves[1:] * moves[:-1] < 0) & (np.abs(moves[1:]) > _SWING) & ~switches[:-1, None]
    if len(turns) < _TURNS:
        return np.zeros(levels.shape[1], dtype=bool)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(turns, _TURNS, 0).all(-1).any(0))


def seesaw(
    problem: Problem, built: Built, network: Network, levels: Floats, pump_flows: Floats
) -> Seesaw | None:
    """Return the tanks that swing only because of the time step, or None.

    The tables have a row for each step of the base case, and a column for each tank or pump of
    `network`, which is the one in `built`.
    A demand pattern can make a tank swing too, but then it does so at any step.
    """
    if not (swinging := _swinging(levels, pump_flows)).any():
        return None
    for step in (step for step in _SHORTER_STEPS if step < network.time_step):
        if network.duration / step * len(network.kind) > MOST_LINK_STEPS:
            break
        finer, pumping = _with_time_step(problem, built, step)
        if len(finer) and not (swinging & _swinging(finer, pumping)).any():
            calmed = np.flatnonzero(swinging & (_travel(finer) < _CALMER * _travel(levels)))
            names = [network.node_ids[network.tanks[at].node] for at in calmed]
            return Seesaw(names, step) if names else None
    return None


def _travel(levels: Floats) -> Floats:
    """Return the total distance that each tank's level moves, up and down."""
    return np.asarray(np.abs(np.diff(levels, axis=0)).sum(axis=0))


def _with_time_step(problem: Problem, built: Built, step: int) -> tuple[Floats, Floats]:
    """Return the tank heads and pump flows at each step; no rows if EPANET does not finish."""
    if not (simulator := simulator_with_step(problem, built, step)):
        return np.empty((0, 0)), np.empty((0, 0))
    run = simulator.loaded(replace(problem.base_case, conditions=Conditions())).run(Detail.FLOWS)
    if run.failure:
        return np.empty((0, 0)), np.empty((0, 0))
    network = simulator.layout.network
    tanks, pumps = [tank.node for tank in network.tanks], [pump.link for pump in network.pumps]
    return run.heads[:, tanks], run.flows[:, pumps]
