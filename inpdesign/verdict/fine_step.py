"""Solves a design again with a much shorter time step.

EPANET holds the flows constant for a whole step. A search can find controls that rely on that
error: they keep the limits at the model's step, and not in the real network.
"""

from dataclasses import dataclass, replace

from inpdesign.engine.open_network import TooManySteps
from inpdesign.inp.editor import Editor
from inpdesign.inp.times import clock
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Tightest
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator

MOST_LINK_STEPS = 1e7  # steps times links, in a run with a shorter step: a few seconds
_FINE_STEPS = 60, 300, 900  # seconds; the shortest that is quick enough is used


@dataclass(frozen=True)
class FineStep:
    step: int  # seconds
    failure: str  # why EPANET does not finish; or ""
    broken: list[Tightest]  # the worst first


def simulator_with_step(problem: Problem, built: Built, step: int) -> Simulator | None:
    """Return a simulator with another hydraulic time step; None if that gives too many steps."""
    editor = Editor(built.document)
    editor.set_setting("TIMES", ("HYDR", ""), ["Hydraulic", "Timestep", clock(step)])
    try:
        return Simulator(problem, replace(built, document=editor.finish()), 1.0)
    except TooManySteps:
        return None


def failure_at_fine_step(problem: Problem, built: Built) -> FineStep | None:
    """Return how a design fails its base case at a fine time step; None if it holds."""
    network, base = problem.network, problem.in_each_engine(0)[-1]
    size = network.duration * len(network.kind)
    step = next((step for step in _FINE_STEPS if size / step <= MOST_LINK_STEPS), network.time_step)
    if not (network.duration and step < network.time_step):
        return None
    if not (simulator := simulator_with_step(problem, built, step)):
        return None
    measurement = simulator.solve(replace(base, conditions=replace(base.conditions, long_run=None)))
    tightest = (measurement.tightest(limit) for limit in measurement.slacks)
    broken = sorted((each for each in tightest if each.broken), key=lambda each: each.relative)
    failure = measurement.run.failure
    return FineStep(step, failure, broken) if failure or broken else None
