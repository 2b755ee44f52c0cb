"""Picks the few moments of a design's runs at which its pipes are tested hardest.

A *moment* is a steady load case with the demands, tank levels and link statuses of one time step.
It is solved hundreds of times as fast as a week, so pipes can be sized for a dozen of them.
"""

from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import BASE, Case
from inpdesign.engine.result_codes import status_word
from inpdesign.inp.moments import Moment
from inpdesign.limits.pressure import MaxPressure, MinPressure
from inpdesign.limits.velocity import MaxUnitHeadloss, MaxVelocity
from inpdesign.search.auto.linear.observer import covering_rows
from inpdesign.simulation.measurement import Measurement
from inpdesign.simulation.simulator import Simulator

_MOST_MOMENTS = 12
_ABOVE_EMPTY = 0.01  # metres; EPANET closes the pipe of an empty tank, which no size can help


def critical_moments(simulator: Simulator, measurements: list[Measurement]) -> list[Case]:
    """Return the moments at which each junction or pipe is about as near to a limit as it gets.

    If the first is from the base case, it keeps that name, as rules on options only apply there.
    """
    measurements = [measured for measured in measurements if len(measured.run.times)]
    if not measurements:
        return []
    steps = [
        (measured, step) for measured in measurements for step in range(len(measured.run.times))
    ]
    slack = np.vstack([_slack(measured) for measured in measurements])
    rows = sorted(covering_rows(slack, slack.min(axis=0), _MOST_MOMENTS))
    moments = [_moment(simulator, *steps[row]) for row in rows]
    is_base = steps[rows[0]][0].case.is_base
    return [replace(moments[0], name=BASE), *moments[1:]] if is_base else moments


def _slack(measured: Measurement) -> Floats:
    """Return the slack in metres per step, for each junction's two limits and the fastest pipe."""
    junctions, steps = len(measured.solution.layout.junctions), len(measured.run.times)
    low, high, speed = (np.full((steps, width), np.inf) for width in (junctions, junctions, 1))
    for limit, slack in measured.slacks.items():
        if isinstance(limit, MinPressure):
            low = slack
        elif isinstance(limit, MaxPressure):
            high = slack
        elif isinstance(limit, MaxVelocity | MaxUnitHeadloss):
            least = (slack / limit.scale).min(axis=1, keepdims=True)
            speed = np.minimum(speed, measured.check.typical_pressure * least)
    return np.hstack((low, high, speed))


def _moment(simulator: Simulator, measured: Measurement, step: int) -> Case:
    case, run, network = simulator.started(measured.case), measured.run, simulator.layout.network
    conditions, elapsed = case.conditions, case.start + int(run.times[step])
    statuses = dict(conditions.moment.statuses if conditions.moment else ())
    if switching := run.switching:
        forced = {*conditions.closed, *conditions.stopped, *conditions.running}
        for link, state, setting in zip(
            switching.links, switching.states[step], switching.settings[step], strict=True
        ):
            if network.link_ids[link] not in forced:
                word = status_word(network.kind[link], state, float(setting))
                statuses[network.link_ids[link]] = word
    levels = {}
    for tank in network.tanks:
        head = max(float(run.heads[step, tank.node]), tank.lowest + _ABOVE_EMPTY)
        level = (head - network.elevation[tank.node]) / network.units.length
        levels[network.node_ids[tank.node]] = float(level)
    conditions = replace(
        conditions,
        moment=Moment(elapsed, network.pattern_start, network.clock_start, (*statuses.items(),)),
        tank_levels=(*levels.items(),),
        tank_shares=(),
        duration=0,
        long_run=None,
    )
    name = f"{case.name}, step {step}"
    baseline = replace(case.baseline, steps=1, duties=(), storage=-np.inf)
    return replace(case, name=name, entry=name, conditions=conditions, baseline=baseline)
