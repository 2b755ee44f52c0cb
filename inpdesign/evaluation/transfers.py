"""Transfers: the water that a network delivers to its reservoirs, and the duty to keep it up."""

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Network
from inpdesign.engine.run import Run
from inpdesign.errors import InpDesignError
from inpdesign.problem.cases import Duty
from inpdesign.problem.model import Problem

TRICKLE = 1e-5  # m3/s: a smaller inflow is the solver's noise
# A design may deliver this share less than the input does, so that a like-for-like pipe will do.
_TOLERANCE = 0.01
_NOT_YET = 0.01  # of what the largest pipes deliver: a main that delivers less is not laid yet


def time_shares(run: Run) -> Floats:
    """The share of the run that each step lasts for. A steady state has it all."""
    if len(run.times) == 1:
        return np.ones(1)
    return np.asarray(np.diff(run.times, append=run.times[-1]) / (run.times[-1] - run.times[0]))


def inflows(network: Network, nodes: list[int], flows: Floats) -> Floats:
    """The net inflow of these nodes. The last axis of `flows` is by link, and becomes by node."""
    links = np.flatnonzero(np.isin(network.start, nodes) | np.isin(network.end, nodes))
    signs = 1.0 * (network.end[links, None] == nodes) - (network.start[links, None] == nodes)
    return np.asarray(flows[..., links] @ signs)


def deliveries(network: Network, run: Run) -> dict[str, float]:
    """The mean inflow of each reservoir, by its ID. It is negative for one that supplies water."""
    if not len(run.times):
        return {}
    means = time_shares(run) @ inflows(network, network.reservoirs, run.flows)
    return {
        network.node_ids[node]: float(flow)
        for node, flow in zip(network.reservoirs, means, strict=True)
    }


def duties(problem: Problem, today: dict[str, float]) -> tuple[Duty, ...]:
    """Those that the spec states; and with an energy price, whatever is delivered `today`.

    A narrower main would otherwise save energy by doing less of its job.
    """
    stated, result = problem.cases[0].limits.duties, []
    for node in problem.network.reservoirs:
        delivered = today.get(problem.network.node_ids[node], 0.0)
        if node in stated:
            result.append(Duty(node, stated[node], stated[node], delivered))
        elif problem.energy and delivered > TRICKLE:
            result.append(Duty(node, delivered, delivered * (1 - _TOLERANCE), delivered))
    return tuple(duty for duty in result if duty.flow > 0)


def ask_for_duties(problem: Problem, today: dict[str, float], largest: dict[str, float]) -> None:
    """Nothing sizes a main that is still to be laid to a reservoir, unless the spec has its duty.

    Raises:
        InpDesignError: if energy has a price. Otherwise the problem gets a warning.
    """
    stated = {problem.network.node_ids[node] for node in problem.cases[0].limits.duties}
    names = [
        name
        for name, flow in largest.items()
        if flow > TRICKLE and abs(today.get(name, 0.0)) < _NOT_YET * flow and name not in stated
    ]
    if not names:
        return
    entries = ", ".join(f'"{name}" = "... {problem.units["flow"].name}"' for name in names)
    message = (
        f"{problem.source}: pipes that are still to be laid lead to reservoir {', '.join(names)}, "
        "and it is not known how much water they must deliver. Give the mean flow under [limits], "
        f"or 0 for none: duty = {{ {entries} }}"
    )
    if problem.energy:
        raise InpDesignError(message)
    if message not in problem.warnings:
        problem.warnings.append(message)
