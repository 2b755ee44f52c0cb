"""The body of result.json."""

import functools
import math
import platform
from collections import Counter
from typing import Any

from inpdesign.engine import toolkit
from inpdesign.evaluation.assessment import Assessment, Tightest
from inpdesign.problem.model import Problem
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import starved_loop_pipes
from inpdesign.report.wording import unit_of

_HISTORY_POINTS = 400


@functools.cache
def versions() -> dict[str, str]:
    from importlib import metadata

    found = {"epanet": toolkit.version(), "python": platform.python_version()}
    for package in ("inpdesign", "epyt", "numpy", "scipy", "highspy"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found | {"platform": f"{platform.system()} {platform.machine()}"}


def _number(value: float, digits: int = 6) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _limit(problem: Problem, tightest: Tightest) -> dict[str, Any]:
    unit = unit_of(problem, tightest.limit)
    return {
        "limit": tightest.limit,
        "case": tightest.case,
        "at": tightest.item,
        "time_s": tightest.time,
        "margin": _number(tightest.margin / unit.si, 5),
        "unit": unit.name,
        "broken": tightest.broken,
    }


def _state(problem: Problem, assessment: Assessment) -> dict[str, Any]:
    state: dict[str, Any] = {
        "feasible": assessment.feasible,
        "tightest": [_limit(problem, own) for own in assessment.tightest],
    }
    if day := assessment.day:
        network = problem.network
        state["resilience"] = _number(day.resilience)
        state["pump_energy_kwh" if network.duration else "pump_power_kw"] = _number(day.energy, 3)
        state["tank_levels"] = {
            network.node_ids[tank.node]: {
                "initial": _number(levels[0], 4),
                "lowest": _number(levels.min(), 4),
                "final": _number(levels[day.end], 4),
            }
            for tank, levels in zip(
                network.tanks, day.tank_levels.T / network.units.length, strict=True
            )
        }
    return state


def record(found: Findings) -> dict[str, Any]:
    problem = found.problem
    # The last improvements matter most, so all of those are kept.
    early, late = found.history[: -_HISTORY_POINTS // 2], found.history[-_HISTORY_POINTS // 2 :]
    history = early[:: 2 * len(early) // _HISTORY_POINTS + 1] + late
    constant = None
    if found.at_constant:
        constant = {"constant": problem.constant, **_state(problem, found.at_constant)}
    return {
        "seconds_needed": found.seconds_needed,
        "network": problem.name,
        "currency": problem.currency,
        "placeholder_prices": problem.placeholder_prices,
        "units": {dimension: unit.name for dimension, unit in problem.units.items()},
        "actions": dict(Counter(line.action for line in found.lines)),
        "before": _state(problem, found.before),
        "after": _state(problem, found.after),
        "hazen_williams": constant,
        "sweeps": [
            {
                "name": own.name,
                "kind": own.kind,
                "cases": len(own.after),
                "failed_before": own.failed_before,
                "failed_after": own.failed_after,
                "worst_before": own.before[0].name,
                "worst_after": own.after[0].name,
            }
            for own in found.sweeps
        ],
        "essential_pipes": [
            dict(zip(("pipe", "junctions", "demand", "case"), row, strict=True))
            for row in found.essential_pipes.rows
        ],
        "cases": [
            {
                "name": case.name,
                "failure": case.failure or None,
                "tightest": [_limit(problem, own) for own in case.tightest],
            }
            for case in found.after.cases
        ],
        "obstacles": [
            {"case": own.case, "cause": own.cause, "at": own.items, "shortfall_si": own.shortfall}
            for own in found.obstacles
        ],
        "smallest_loop_pipes": starved_loop_pipes(problem, found.design),
        "history": [
            [own.evaluations, round(own.seconds, 3), round(own.cost, 2)] for own in history
        ],
        "source": problem.source,
        "overrides": problem.overrides,
        "settings": found.settings,
        "inputs": problem.hashes | found.other_inputs,
        "versions": versions(),
    }
