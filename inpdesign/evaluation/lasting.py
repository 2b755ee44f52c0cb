"""Which load cases a design must last in, and for how many runs."""

import math
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Tank
from inpdesign.engine.run import Detail
from inpdesign.errors import listing
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.slack import EMPTY
from inpdesign.inp.conditions import Conditions
from inpdesign.inp.moments import DAY
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem

_NO_REAL_HEAD = 1e4  # metres
_WEEK = 7 * DAY


def empties(tank: Tank, heads: Floats) -> bool:
    return bool((heads[:, tank.node] < tank.lowest + 2 * EMPTY).any())


def with_lasting(problem: Problem, cases: list[Case], today: Simulator) -> list[Case]:
    """Designs must last for a week, if the input model does under its own loading.

    A case with a duration of its own must last for just that long.
    """
    network = problem.network
    lasting = [
        case.duration(network) > 0
        and case.limits.storage_tolerance is not None
        and not case.emergency
        for case in cases
    ]
    if not (network.tanks and any(lasting)):
        return cases
    duration = network.duration or max(case.duration(network) for case in cases)
    repeats = max(math.ceil(_WEEK / duration), 2)
    conditions = Conditions(duration=None if network.duration else duration)
    week = replace(cases[0], repeats=repeats, conditions=conditions)
    run = today.loaded(week).run(Detail.HEADS)
    empty = [network.node_ids[tank.node] for tank in network.tanks if empties(tank, run.heads)]
    # With a fixed inflow and a full tank, the water has nowhere to go.
    heads = np.abs(run.heads[:, : network.junctions][:, network.has_demand])
    first = run.steps_within(duration)
    floats = heads[first:].max(initial=0) > _NO_REAL_HEAD >= heads[:first].max(initial=0)
    if not (empty or run.failure or floats):
        return [
            replace(case, lasting=True, repeats=repeats if case.conditions.duration is None else 1)
            if own
            else case
            for case, own in zip(cases, lasting, strict=True)
        ]
    cause = (
        f"EPANET {run.failure}" if run.failure else "some junctions are cut off from all sources"
    )
    cause = f"these tanks run empty: {listing(empty)}" if empty else cause
    if not any(own.startswith("The model cannot show") for own in problem.warnings):
        problem.warnings.append(
            f"The model cannot show whether its tanks last. When its own run is repeated for a "
            f"week, {cause}. So a design is checked over one run only, in which no other tank may "
            "run empty and the storage at the end must match the input's."
        )
    return cases
