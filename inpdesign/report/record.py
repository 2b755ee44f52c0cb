"""Build the content of result.json."""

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
from inpdesign.report.other_works import other_works
from inpdesign.report.projects import project_records
from inpdesign.report.years import years_record
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.differences import Difference
from inpdesign.verdict.operation import Operation

_HISTORY_POINTS = 400
_MOST_DIFFERENCES = 20


@functools.cache
def versions(engines: tuple[Engine, ...]) -> dict[str, str]:
    from importlib import metadata, util

    installed = {"epanet": libraries.version(engines[0])}
    installed |= {f"epanet {engine}": libraries.version(engine) for engine in engines[1:]}
    installed["python"] = platform.python_version()
    for package in ("inpdesign", "epyt", "wntr", "numpy", "scipy", "highspy"):
        is_installed = util.find_spec(package) is not None
        try:
            installed[package] = metadata.version(package) if is_installed else "not installed"
        except metadata.PackageNotFoundError:
            installed[package] = "unknown"
    return installed | {"platform": f"{platform.system()} {platform.machine()}"}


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
        "tightest": [_limit(problem, tightest) for tightest in assessment.tightest],
    }
    if assessment.base_results and (operation := assessment.base.operation):
        # "resilience" is the older and less clear name of the same figure.
        state["todini_resilience"] = state["resilience"] = _number(
            assessment.base_results.resilience
        )
        state |= _operation(operation, bool(problem.network.duration))
        if problem.energy and (energy := assessment.base_results.energy):
            state["energy"] = {
                "pumped_kwh_a_year": _number(energy.pumped[0], 1),
                "missing_kwh_a_year": _number(energy.missing[0], 1),
                "cost_a_year": _number(energy.cost[0], 2),
                "present_value": _number(problem.energy.annuity * energy.cost[0], 2),
            }
    state["differences"] = [
        _difference(problem, difference)
        for difference in assessment.differences[:_MOST_DIFFERENCES]
    ]
    return state


def _operation(operation: Operation, timed: bool) -> dict[str, Any]:
    network = operation.network
    levels = operation.tank_levels.T / network.units.length
    return {
        "pump_energy_kwh" if timed else "pump_power_kw": _number(operation.energy, 3),
        "tank_levels": {
            network.node_ids[tank.node]: {
                "initial": _number(level[0], 4),
                "lowest": _number(level.min(), 4),
                "final": _number(level[operation.end], 4),
            }
            for tank, level in zip(network.tanks, levels, strict=True)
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


def _verdict(findings: Findings) -> dict[str, Any]:
    """Return the entries on what the verdict is based on, and on its exceptions."""
    problem, names = findings.problem, findings.problem.network.node_ids
    pressure, flow = problem.units["pressure"].si, problem.units["flow"].si
    return {
        "engines": sorted(problem.engines),
        "criteria": criteria(problem),
        "defects": [
            {"pipe": problem.network.link_ids[defect.link], "rule": defect.rule}
            for defect in findings.defects
        ],
        "exceptions": [names[held.node] for held in findings.held],
        "held_nodes": [
            {
                "node": names[held.node],
                "case": held.case,
                "pressure": _number(held.pressure / pressure, 3),
                "required": _number(held.required / pressure, 3),
                "held_at": _number(held.held_at / pressure, 3),
            }
            for held in findings.held
        ],
        "epanet_warnings": [
            {
                "kind": warning.trouble,
                "link": warning.link or None,
                "case": warning.case,
                "time_s": warning.time,
                "flow": _number(warning.flow / flow, 3),
                "limit": _number(warning.limit / flow, 3),
                "breach": warning.breach,
                "engine": warning.engine or None,
                "cases": cases,
            }
            for warning, cases in findings.epanet_warnings
        ],
        "governing_cases": [
            {"name": case.result.name, **_operation(case.after, len(case.after.times) > 1)}
            for case in findings.governing
        ],
    }


def record(findings: Findings) -> dict[str, Any]:
    problem = findings.problem
    # The last improvements matter most, so all of those are kept.
    early, late = (
        findings.history[: -_HISTORY_POINTS // 2],
        findings.history[-_HISTORY_POINTS // 2 :],
    )
    history = early[:: 2 * len(early) // _HISTORY_POINTS + 1] + late
    constant = None
    if findings.at_constant:
        constant = {
            "constant": problem.model.hazen_williams_constant,
            **_state(problem, findings.at_constant),
        }
    return {
        "energy_cost": round(findings.energy_cost, 2),
        "total_cost": findings.total_cost,
        **years_record(findings),
        "budget": findings.budget,
        "cost_to_meet_limits": findings.enough,
        "seconds_needed": findings.seconds_needed,
        **_verdict(findings),
        "network": problem.name,
        "currency": problem.currency,
        "catalog_columns": problem.pipes.catalog_columns,
        "placeholder_prices": problem.pipes.has_placeholder_prices,
        "units": {dimension: unit.name for dimension, unit in problem.units.items()},
        "actions": dict(Counter(work.action for work in findings.works)),
        "equipment": [work.fields for work in findings.equipment],
        "advice": [advice._asdict() for advice in other_works(findings)],
        "sites": findings.sites,
        "projects": project_records(findings),
        "crs": problem.origin.crs or None,
        "slow_pipes": [
            {"pipe": name, "velocity": _number(velocity / problem.units["velocity"].si, 4)}
            for name, velocity in findings.slow_pipes
        ],
        "before": _state(problem, findings.before),
        "after": _state(problem, findings.after)
        | {"feasible": findings.after.feasible and not findings.defects},
        "hazen_williams": constant,
        "sweeps": [
            {
                "name": sweep.name,
                "kind": sweep.kind,
                "cases": len(sweep.after),
                "failed_before": sweep.failed_before,
                "failed_after": sweep.failed_after,
                "worst_before": sweep.before[0].name,
                "worst_after": sweep.after[0].name,
            }
            for sweep in findings.sweeps
        ],
        "essential_pipes": [
            dict(zip(("pipe", "junctions", "demand", "case"), row, strict=True))
            for row in findings.essential_pipes.rows
        ],
        "cases": [
            {
                "name": case.name,
                "failure": case.failure or None,
                "tightest": [_limit(problem, tightest) for tightest in case.tightest],
            }
            for case in findings.after.cases
        ],
        "obstacles": [
            {
                "case": item.case,
                "cause": item.cause,
                "at": item.items,
                "shortfall_si": item.shortfall,
            }
            for item in findings.obstacles
        ],
        "smallest_loop_pipes": [
            problem.network.link_ids[link]
            for link in problem.pipes.smallest_on_loops(findings.design.options)
        ],
        "history": [
            [step.evaluations, round(step.seconds, 3), round(step.price, 2)] for step in history
        ],
        **provenance(problem, findings.settings, findings.other_inputs),
    }


def provenance(
    problem: Problem, settings: dict[str, Any], inputs: dict[str, str]
) -> dict[str, Any]:
    """Return what is needed to repeat a run. `inputs` has the hashes of any further files."""
    return {
        "source": problem.origin.path,
        "spec": problem.origin.content,
        "overrides": problem.origin.overrides,
        "settings": settings,
        "inputs": problem.origin.hashes | inputs,
        "versions": versions(problem.engines),
    }
