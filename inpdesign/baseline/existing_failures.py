"""The limits under `existing_failures = "hold"`: what fails today need only get no worse.

Today is the input model with its own demands. It has a case's fire, but not the case's extra
demand, and no growth of a stage.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.cases.case import Baseline, Case
from inpdesign.engine.network import Network
from inpdesign.errors import counted, listing
from inpdesign.limits.limit import Limit
from inpdesign.limits.pressure import AS_TODAY, JunctionLimit, MaxPressure, MinPressure
from inpdesign.limits.velocity import PipeLimit
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator

_FLOW_AS_TODAY = 1e-3  # a share of today's velocity or head loss, for the solver's noise

# By the key of a limit: junctions or links, and their bounds.
Eased = dict[str, tuple[Ints, Floats]]


def eased_limits(today: Simulator, case: Case, network: Network) -> Eased:
    """Return the bounds that today's network keeps, where it breaks a limit of a case.

    The case's `network` may have customers that today's has not. Those get the full limits.
    """
    is_new = network.has_demand & ~today.problem.network.has_demand
    is_new[list(today.problem.model.absent)] = True
    case = replace(case, demands=dict([case.fire] if case.fire else []), baseline=Baseline())
    measured, eased = today.solve(case), Eased()
    if measured.run.failure:  # no figure of today is known
        return eased
    tolerance = AS_TODAY + case.criteria.values.get("hold_tolerance", 0.0)
    for limit, slack in measured.slacks.items():
        missed = -slack.min(axis=0)
        columns = np.flatnonzero(missed > 0)
        if isinstance(limit, JunctionLimit):
            columns = columns[~is_new[columns]]
            bound, spare = _at_junctions(case, limit)[columns], np.array(tolerance)
        elif isinstance(limit, PipeLimit):
            bound = np.asarray(limit.scale)[columns]
            spare = _FLOW_AS_TODAY * (bound + missed[columns])
        else:
            continue
        if columns.size:
            sign = -1 if limit.key.startswith("min") else 1
            eased[limit.key] = limit.items[columns], bound + sign * (missed[columns] + spare)
    return eased


def _at_junctions(case: Case, limit: JunctionLimit) -> Floats:
    if isinstance(limit, MinPressure):
        return limit.least_pressure
    return case.criteria.max_pressure if isinstance(limit, MaxPressure) else np.asarray(limit.scale)


def eased_sentences(problem: Problem) -> Iterator[str]:
    """Name the places where a limit other than the minimum pressure is held as it is today."""
    places: dict[type[Limit], set[int]] = {}
    by_key = {limit.key: limit for limit in problem.limits}
    for case in problem.cases + problem.second_cases:
        for key, (items, _) in case.baseline.eased.items():
            places.setdefault(by_key[key], set()).update(items.tolist())
    for limit, numbers in places.items():
        is_node = limit.applies_to == "node"
        ids = problem.network.node_ids if is_node else problem.network.link_ids
        count = counted(len(numbers), "node" if is_node else "pipe")
        yield (
            f"the {limit.label} is already missed today at {count}, where it need only get no "
            f"worse: {listing(ids[number] for number in sorted(numbers))}"
        )
