"""A problem under another general minimum pressure, and the highest that a design keeps."""

import math
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.engine.run import Detail
from inpdesign.evaluation.baseline import with_baselines
from inpdesign.evaluation.simulator import Simulator
from inpdesign.inp.works import Built
from inpdesign.problem.cases import Case
from inpdesign.problem.limits import Limits
from inpdesign.problem.model import Problem

_PER_UNIT = 100  # a standard is given to a hundredth of the network's unit


def rounded_down(problem: Problem, metres: float) -> float:
    unit = problem.units["pressure"].si / _PER_UNIT
    return math.floor(metres / unit + 1e-6) * unit if math.isfinite(metres) else metres


def with_standard(problem: Problem, metres: float, workers: int = 1) -> Problem:
    """As if min_pressure under [limits] were this. Tables and cases keep their own minima."""
    unit = problem.units["pressure"]
    text = f"{round(metres / unit.si, 2):g} {unit.name}"

    def moved(limits: Limits) -> Limits:
        if limits.own_minimum:
            return limits
        stays = limits.tabled | np.isnan(limits.min_pressure)
        return replace(
            limits,
            service=metres,
            min_pressure=np.where(stays, limits.min_pressure, metres),
            spec=limits.spec.model_copy(update={"min_pressure": text}),
        )

    shared = {id(case.limits): case.limits for case in problem.cases}
    shared = {key: moved(own) for key, own in shared.items()}
    cases = [replace(case, limits=shared[id(case.limits)]) for case in problem.cases]
    overrides = problem.overrides | {"min_pressure": text}
    other = replace(problem, cases=cases, second_cases=[], overrides=overrides)
    return with_baselines(other, problem.engines, workers, None)


def bound_by_standard(case: Case) -> Bools:
    """The junctions that must reach the general minimum in a case."""
    bound = ~(np.isnan(case.required()) | case.limits.tabled | case.limits.own_minimum)
    bound[list(case.baseline.held)] = False
    return bound


def standard_kept(problem: Problem, built: Built) -> tuple[float, str]:
    """The lowest pressure where the general minimum applies, and its node; -inf if unsolved."""
    simulator, network = Simulator(problem, built, problem.roughness_scale), problem.network
    least, where = math.inf, ""
    for case in problem.cases + problem.second_cases:
        if not (simulator.applies(case) and (bound := bound_by_standard(case)).any()):
            continue
        if (run := simulator.loaded(case).run(Detail.STATUS)).failure:
            return -math.inf, ""
        pressure = run.heads[:, simulator.nodes[: len(bound)]] - network.elevation[: len(bound)]
        lowest = np.where(bound & ~simulator.cut_off(run), pressure, np.inf).min(axis=0)
        least, where = min((least, where), (lowest.min(), network.node_ids[lowest.argmin()]))
    return rounded_down(problem, float(least)), where
