"""The body of result.json."""

import functools
import math
import platform
from collections import Counter
from typing import Any

from inpdesign.engine import libraries
from inpdesign.engine.libraries import Engine
from inpdesign.limits.limit import Tightest
from inpdesign.problem.problem import Problem
from inpdesign.report.criteria import criteria
from inpdesign.report.findings import Findings
from inpdesign.report.projects import project_records
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.differences import Difference
from inpdesign.verdict.operation import Operation

_HISTORY_POINTS = 400
_MOST_DIFFERENCES = 20


@functools.cache
def versions(engines: tuple[Engine, ...]) -> dict[str, str]:
    from importlib import metadata, util

    found = {"epanet": libraries.version(engines[0])}
    found |= {f"epanet {engine}": libraries.version(engine) for engine in engines[1:]}
    found["python"] = platform.python_version()
    for package in ("inpdesign", "epyt", "wntr", "numpy", "scipy", "highspy"):
        is_installed = util.find_spec(package) is not None
        try:
            found[package] = metadata.version(package) if is_installed else "not installed"
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found | {"platform": f"{platform.system()} {platform.machine()}"}


def _number(value: float, digits: int = 6) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _limit(problem: Problem, tightest: Tightest) -> dict[str, Any]:
    unit = tightest.limit.unit(problem.model)
    return {
        "limit": tightest.limit.key,
        "case": tightest.case,
        "at": tightest.item,
        "time_s": tightest.time,
        "margin": _number(tightest.margin / unit.si, 5),
        "unit": unit.name,
        "broken": tightest.broken,
        "engine": tightest.engine or None,
    }


def _state(problem: Problem, assessment: Assessment) -> dict[str, Any]:
    state: dict[str, Any] = {
        "feasible": assessment.feasible,
        "failures": assessment.shortfall,
        "network_resilience": _number(assessment.resilience),
        "tightest": [_limit(problem, own) for own in assessment.tightest],
    }
    if assessment.base_loading and (operation := assessment.base.operation):
        # "resilience" is the older and less clear name of the same figure.
        state["todini_resilience"] = state["resilience"] = _number(
            assessment.base_loading.resilience
        )
        state |= _operation(problem, operation, bool(problem.network.duration))
        if problem.energy and (energy := assessment.base_loading.energy):
            state["energy"] = {
                "pumped_kwh_a_year": _number(energy.pumped[0], 1),
                "missing_kwh_a_year": _number(energy.missing[0], 1),
                "cost_a_year": _number(energy.cost[0], 2),
                "present_value": _number(problem.energy.annuity * energy.cost[0], 2),
            }
    state["differences"] = [
        _difference(problem, own) for own in assessment.differences[:_MOST_DIFFERENCES]
    ]
    return state


def _operation(problem: Problem, operation: Operation, timed: bool) -> dict[str, Any]:
    network = operation.network
    levels = operation.tank_levels.T / network.units.length
    return {
        "pump_energy_kwh" if timed else "pump_power_kw": _number(operation.energy, 3),
        "tank_levels": {
            network.node_ids[tank.node]: {
                "initial": _number(own[0], 4),
                "lowest": _number(own.min(), 4),
                "final": _number(own[operation.end], 4),
            }
            for tank, own in zip(network.tanks, levels, strict=True)
        },
    }


def _difference(problem: Problem, difference: Difference) -> dict[str, Any]:
    unit = problem.units["pressure"].si
    return {
        "case": difference.case,
        "node": difference.node or None,
        "time_s": difference.time,
        "pressures": {engine: _number(low / unit, 3) for engine, low in difference.pressures},
        "failures": {engine: failure or None for engine, failure in difference.failures},
    }


def _verdict(found: Findings) -> dict[str, Any]:
    """What the verdict rests on, and its exceptions."""
    problem, names = found.problem, found.problem.network.node_ids
    pressure, flow = problem.units["pressure"].si, problem.units["flow"].si
    return {
        "engines": sorted(problem.engines),
        "criteria": criteria(problem),
        "defects": [
            {"pipe": problem.network.link_ids[own.link], "rule": own.rule} for own in found.defects
        ],
        "exceptions": [names[own.node] for own in found.held],
        "held_nodes": [
            {
                "node": names[own.node],
                "case": own.case,
                "pressure": _number(own.pressure / pressure, 3),
                "required": _number(own.required / pressure, 3),
            }
            for own in found.held
        ],
        "epanet_warnings": [
            {
                "kind": own.trouble,
                "link": own.link or None,
                "case": own.case,
                "time_s": own.time,
                "flow": _number(own.flow / flow, 3),
                "limit": _number(own.limit / flow, 3),
                "breach": own.breach,
                "engine": own.engine or None,
                "cases": cases,
            }
            for own, cases in found.epanet_warnings
        ],
        "governing_cases": [
            {"name": own.result.name, **_operation(problem, own.after, len(own.after.times) > 1)}
            for own in found.governing
        ],
    }


def record(found: Findings) -> dict[str, Any]:
    problem = found.problem
    # The last improvements matter most, so all of those are kept.
    early, late = found.history[: -_HISTORY_POINTS // 2], found.history[-_HISTORY_POINTS // 2 :]
    history = early[:: 2 * len(early) // _HISTORY_POINTS + 1] + late
    constant = None
    if found.at_constant:
        constant = {
            "constant": problem.model.hazen_williams_constant,
            **_state(problem, found.at_constant),
        }
    return {
        "energy_cost": round(found.energy_cost, 2),
        "total_cost": round(round(found.cost, 2) + round(found.energy_cost, 2), 2),
        "budget": found.budget,
        "cost_to_meet_limits": found.enough,
        "seconds_needed": found.seconds_needed,
        **_verdict(found),
        "network": problem.name,
        "currency": problem.currency,
        "catalog_columns": problem.pipes.catalog_columns,
        "placeholder_prices": problem.pipes.has_placeholder_prices,
        "units": {dimension: unit.name for dimension, unit in problem.units.items()},
        "actions": dict(Counter(work.action for work in found.works)),
        "sites": found.sites,
        "projects": project_records(found),
        "crs": problem.origin.crs or None,
        "slow_pipes": [
            {"pipe": name, "velocity": _number(velocity / problem.units["velocity"].si, 4)}
            for name, velocity in found.slow_pipes
        ],
        "before": _state(problem, found.before),
        "after": _state(problem, found.after) | {"feasible": found.feasible},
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
        "smallest_loop_pipes": [
            problem.network.link_ids[link]
            for link in problem.pipes.smallest_on_loops(found.design.options)
        ],
        "history": [
            [own.evaluations, round(own.seconds, 3), round(own.price, 2)] for own in history
        ],
        **provenance(problem, found.settings, found.other_inputs),
    }


def provenance(
    problem: Problem, settings: dict[str, Any], inputs: dict[str, str]
) -> dict[str, Any]:
    """What it takes to repeat a run. `inputs` are the hashes of files besides the problem's."""
    return {
        "source": problem.origin.path,
        "spec": problem.origin.content,
        "overrides": problem.origin.overrides,
        "settings": settings,
        "inputs": problem.origin.hashes | inputs,
        "versions": versions(problem.engines),
    }
