"""Finds the duties: the flows that a design must keep delivering to reservoirs."""

from inpdesign.cases.case import Duty
from inpdesign.errors import InpDesignError
from inpdesign.limits.duty import LEAST_DELIVERY
from inpdesign.problem.problem import Problem

# A design may deliver this share less than the input does, so that a pipe of equal size passes.
_TOLERANCE = 0.01
_UNLAID_SHARE = 0.01  # of what the largest pipes deliver: a main that delivers less is not laid yet


def duties(problem: Problem, today: dict[str, float]) -> tuple[Duty, ...]:
    """Return the duties that the spec states and, if energy has a price, today's deliveries.

    A narrower main would otherwise save energy by delivering less water.
    """
    stated, result = problem.criteria.duties, []
    for node in problem.network.reservoirs:
        delivered = today.get(problem.network.node_ids[node], 0.0)
        if node in stated:
            result.append(Duty(node, stated[node], stated[node], delivered))
        elif problem.energy and delivered > LEAST_DELIVERY:
            result.append(Duty(node, delivered, delivered * (1 - _TOLERANCE), delivered))
    return tuple(duty for duty in result if duty.flow > 0)


def ask_for_duties(problem: Problem, today: dict[str, float], largest: dict[str, float]) -> None:
    """Ask for the duty of each reservoir that a new main leads to, as nothing else sizes it.

    Raises:
        InpDesignError: if energy has a price. Otherwise the problem gets a warning.
    """
    stated = {problem.network.node_ids[node] for node in problem.criteria.duties}
    names = [
        name
        for name, flow in largest.items()
        if flow > LEAST_DELIVERY
        and abs(today.get(name, 0.0)) < _UNLAID_SHARE * flow
        and name not in stated
    ]
    if not names:
        return
    entries = ", ".join(f'"{name}" = "... {problem.units["flow"].name}"' for name in names)
    message = (
        f"{problem.origin.path}: pipes that are still to be laid lead to reservoir "
        f"{', '.join(names)}, and it is not known how much water they must deliver. Give the mean "
        f"flow under [limits], or 0 for none: duty = {{ {entries} }}"
    )
    if problem.energy:
        raise InpDesignError(message)
    if message not in problem.warnings:
        problem.warnings.append(message)
