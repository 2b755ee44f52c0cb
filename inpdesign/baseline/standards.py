"""Changes the *standard* (the general minimum pressure), and finds the highest a design meets."""

import math
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.baseline.today import with_baselines
from inpdesign.cases.case import Case
from inpdesign.cases.criteria import Criteria
from inpdesign.inp.works import Built
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator

_PER_UNIT = 100  # a standard is given to a hundredth of the network's unit


def rounded_down(problem: Problem, metres: float) -> float:
    unit = problem.units["pressure"].si / _PER_UNIT
    return math.floor(metres / unit + 1e-6) * unit if math.isfinite(metres) else metres


def with_standard(problem: Problem, metres: float, pool: WorkerPool | None = None) -> Problem:
    """Return the problem with this min_pressure. The minima in tables and cases do not change."""
    unit = problem.units["pressure"]
    text = f"{round(metres / unit.si, 2):g} {unit.name}"

    def moved(criteria: Criteria) -> Criteria:
        if criteria.overrides_minimum:
            return criteria
        stays = criteria.from_table | np.isnan(criteria.min_pressure)
        return replace(
            criteria.with_value("min_pressure", metres),
            min_pressure=np.where(stays, criteria.min_pressure, metres),
            spec=criteria.spec.model_copy(update={"min_pressure": text}),
        )

    shared = {id(case.criteria): case.criteria for case in problem.cases}
    shared = {key: moved(criteria) for key, criteria in shared.items()}
    cases = [replace(case, criteria=shared[id(case.criteria)]) for case in problem.cases]
    origin = replace(problem.origin, overrides=problem.origin.overrides | {"min_pressure": text})
    other = replace(problem.only_in(cases), criteria=cases[0].criteria, origin=origin)
    return with_baselines(other, problem.engines, pool or WorkerPool(1), None)


def bound_by_standard(case: Case) -> Bools:
    """Return which junctions must reach the general minimum in a case."""
    bound = ~(
        np.isnan(case.required()) | case.criteria.from_table | case.criteria.overrides_minimum
    )
    bound[list(case.baseline.held)] = False
    return bound


def standard_kept(problem: Problem, built: Built) -> tuple[float, str]:
    """Return the lowest pressure where the standard applies, and its node; -inf if unsolved."""
    simulator, network = Simulator(problem, built, problem.model.roughness_scale), problem.network
    least, where = math.inf, ""
    for case in problem.cases + problem.second_cases:
        if not (case.exists_in(simulator.layout) and (bound := bound_by_standard(case)).any()):
            continue
        if (measurement := simulator.solve(case)).run.failure:
            return -math.inf, ""
        lowest = np.where(bound, measurement.pressure, np.inf).min(axis=0)
        least, where = min((least, where), (lowest.min(), network.node_ids[lowest.argmin()]))
    return rounded_down(problem, float(least)), where
