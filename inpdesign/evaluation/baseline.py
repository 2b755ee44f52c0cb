"""The limits that depend on how the input model behaves today."""

from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.project import Detail, Run
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.slack import EMPTY, PRESSURE_MARGIN, ROUNDING
from inpdesign.inp.works import Built
from inpdesign.problem.cases import Baseline, Case
from inpdesign.problem.construction import construct
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem

_AS_TODAY = 1.5 * PRESSURE_MARGIN  # "no worse than today" allows for the solver's own noise


def with_baselines(problem: Problem) -> Problem:
    today = Simulator(problem, Built(problem.document, {}, {}), problem.roughness_scale)
    strongest = None
    if any(case.limits.hold for case in problem.cases):
        built = construct(problem, Design(problem.decisions.largest))
        strongest = Simulator(problem, built, problem.roughness_scale)
    cases = []
    for case in problem.cases:
        best = None
        if strongest and case.limits.hold:
            best = _pressures(problem, strongest.loaded(case).run(Detail.HEADS)).min(axis=0)
        baseline = _baseline(problem, case, today.loaded(case).run(Detail.HEADS), best)
        cases.append(replace(case, baseline=baseline))
    return replace(problem, cases=cases)


def _pressures(problem: Problem, run: Run) -> Floats:
    """Per step and junction; one row of NaN if EPANET solved no step."""
    count = problem.network.junctions
    if not len(run.times):
        return np.full((1, count), np.nan)
    return run.heads[:, :count] - problem.network.elevation[:count]


def _baseline(problem: Problem, case: Case, run: Run, best: Floats | None) -> Baseline:
    pressures = _pressures(problem, run)
    lowest, highest = pressures.min(axis=0), pressures.max(axis=0)
    required = case.required()
    asked = np.nan_to_num(required, nan=0.0)
    exempt = np.isnan(required) & (lowest < 0)
    held = np.zeros(len(lowest), dtype=bool)
    if best is not None:
        held = (lowest < asked) & (best < asked + PRESSURE_MARGIN) & ~exempt
    nodes = np.flatnonzero(exempt | held)
    slack = np.minimum(lowest - asked, case.limits.max_pressure - highest)
    tanks = problem.network.tanks
    # If the input cannot be run to its end, the start is all there is to compare with.
    last = run.heads[0 if run.failure else -1] if len(run.times) else None
    return Baseline(
        nodes=nodes,
        floors=lowest[nodes] - _AS_TODAY,
        held=tuple(np.flatnonzero(held).tolist()),
        pinned=tuple(np.flatnonzero((slack >= -ROUNDING) & (slack < PRESSURE_MARGIN)).tolist()),
        empty_tanks=tuple(
            t.node for t in tanks if (run.heads[:, t.node] < t.lowest + 2 * EMPTY).any()
        ),
        storage=sum(float(t.volume(t.initial if last is None else last[t.node])) for t in tanks),
        failure=run.failure,
        steps=max(len(run.times), 1),
    )
