"""The limits that depend on how the input model behaves today."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Tank
from inpdesign.engine.project import Detail, Run
from inpdesign.errors import listing
from inpdesign.evaluation.fire_flow import TRIAL_EFFORT
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.slack import EMPTY, PRESSURE_MARGIN, ROUNDING
from inpdesign.evaluation.sweep import sweep, threads_for
from inpdesign.inp.conditions import DAY
from inpdesign.inp.works import Built
from inpdesign.problem.cases import Baseline, Case
from inpdesign.problem.construction import construct
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem

_AS_TODAY = 1.5 * PRESSURE_MARGIN  # "no worse than today" allows for the solver's own noise
_NO_REAL_HEAD = 1e4  # metres
_WEEK = 7 * DAY
_FLOOR_ALLOWANCE = 3.0  # metres below its own best that a junction with no minimum may fall

# Is told how many seconds a check of the model will take, as soon as that can be foreseen.
Forecast = Callable[[Problem, float], None]


def with_baselines(problem: Problem, workers: int, forecast: Forecast | None) -> Problem:
    measure = _Baselines(problem)
    today = Simulator(problem, Built(problem.document, {}, {}), problem.roughness_scale)
    problem = _with_repeats(problem, today)
    cases = [case for case in problem.cases if today.applies(case)]
    counts = Counter(case.entry for case in cases)
    found: dict[str, Baseline] = {}
    seconds, solves = 0.0, 0
    for case in {case.entry: case for case in cases}.values():  # one of each sweep
        today.loaded(case)
        began = time.monotonic()
        run = today.loaded(case).run(Detail.HEADS)
        # A check solves each case three times: here, and for the input and the design.
        repeats = counts[case.entry] * (3 + 2 * TRIAL_EFFORT * (case.fire is not None))
        seconds += (time.monotonic() - began) * repeats
        solves += len(run.times) * (counts[case.entry] - 1)
        found[case.name] = measure.baseline(case, run)
    threads = threads_for(solves, workers)
    if forecast:
        forecast(problem, seconds / threads)
    rest = [case for case in cases if case.name not in found]
    solvers = [(today, measure), *((today.copy(), measure.copy()) for _ in range(threads - 1))]
    for case, baseline in zip(rest, sweep(_solve, solvers, rest), strict=True):
        found[case.name] = baseline
    measured: list[Case] = []
    for case in problem.cases:  # a duplicate's outage takes the baseline of its twin's
        measured.append(replace(case, baseline=found.get(case.name) or measured[-1].baseline))
    return replace(problem, cases=measured)


def _with_repeats(problem: Problem, today: Simulator) -> Problem:
    """Designs must last for a week, if the input model does under its own loading."""
    network = problem.network
    lasting = [
        case.extended(network)
        and case.limits.storage_tolerance is not None
        and not (case.fire or case.outage or case.conditions.closed)
        for case in problem.cases
    ]
    if not (network.tanks and any(lasting)):
        return problem
    repeats = max(math.ceil(_WEEK / network.duration), 2)
    run = today.loaded(replace(problem.cases[0], repeats=repeats)).run(Detail.HEADS)
    empty = [network.node_ids[t.node] for t in network.tanks if _empties(t, run.heads)]
    # With a fixed inflow and a full tank, the water has nowhere to go.
    heads = np.abs(run.heads[:, : network.junctions][:, network.has_demand])
    first = run.steps_within(network.duration)
    floats = heads[first:].max(initial=0) > _NO_REAL_HEAD >= heads[:first].max(initial=0)
    if empty or run.failure or floats:
        cause = run.failure or "some junctions are cut off from every source"
        cause = f"these tanks run empty: {listing(empty)}" if empty else cause
        problem.warnings.append(
            f"The model cannot show whether its tanks last. When its own run is repeated for a "
            f"week, {cause}. So a design is checked over one run only, in which no other tank may "
            "run empty and the storage at the end must match the input's."
        )
        return problem
    pairs = zip(problem.cases, lasting, strict=True)
    return replace(problem, cases=[replace(c, repeats=repeats) if own else c for c, own in pairs])


def _empties(tank: Tank, heads: Floats) -> bool:
    return bool((heads[:, tank.node] < tank.lowest + 2 * EMPTY).any())


def _solve(solver: tuple[Simulator, "_Baselines"], case: Case) -> Baseline:
    today, measure = solver
    return measure.baseline(case, today.loaded(case).run(Detail.HEADS))


class _Baselines:
    """The model's own loading must come first, as it sets the floors."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.floors: Floats | None = None

    def copy(self) -> "_Baselines":
        other = _Baselines(self.problem)
        other.floors = self.floors
        return other

    @cached_property
    def _largest(self) -> Simulator:
        problem = self.problem
        built = construct(problem, Design(problem.decisions.largest))
        return Simulator(problem, built, problem.roughness_scale)

    def _pressures(self, run: Run) -> Floats:
        """Per step and junction; one row of NaN if EPANET solved no step."""
        network = self.problem.network
        if not len(run.times):
            return np.full((1, network.junctions), np.nan)
        return run.heads[:, : network.junctions] - network.elevation[: network.junctions]

    def _lowest_with_largest_pipes(self, case: Case) -> Floats:
        return np.asarray(self._pressures(self._largest.loaded(case).run(Detail.HEADS)).min(axis=0))

    def _floors(self, base: Case, lowest: Floats) -> Floats:
        """For junctions with no minimum. Some stand near or below zero whatever is built."""
        limits = {id(case.limits): case.limits for case in self.problem.cases}.values()
        free = np.any([np.isnan(own.min_pressure) for own in limits], axis=0)
        if (free & ~(lowest >= _FLOOR_ALLOWANCE)).any():
            lowest = np.fmax(lowest, self._lowest_with_largest_pipes(base))
        return np.asarray(np.fmin(lowest - _FLOOR_ALLOWANCE, 0.0))

    def baseline(self, case: Case, run: Run) -> Baseline:
        pressures = self._pressures(run)
        lowest, highest = pressures.min(axis=0), pressures.max(axis=0)
        first_run = run.steps_within(self.problem.network.duration)
        if self.floors is None:
            self.floors = self._floors(
                replace(case, repeats=1), pressures[: max(first_run, 1)].min(axis=0)
            )
        required = case.required()
        asked = np.where(np.isnan(required), self.floors, required)
        held = (lowest < asked) & case.limits.hold
        if held.any():
            held &= self._lowest_with_largest_pipes(case) < asked + PRESSURE_MARGIN
        nodes = np.flatnonzero(held | (np.isnan(required) & (asked < 0)))
        slack = np.minimum(lowest - asked, case.limits.max_pressure - highest)
        tanks = self.problem.network.tanks if case.extended(self.problem.network) else []
        # If the input cannot be run to its end, the start is all there is to compare with.
        last = run.heads[0 if run.failure else first_run - 1] if len(run.times) else None
        storage = sum(float(t.volume(t.initial if last is None else last[t.node])) for t in tanks)
        repeated = case.repeats > 1  # then only a tank that the case starts empty may be so
        return Baseline(
            nodes=nodes,
            floors=np.where(held, lowest - _AS_TODAY, asked)[nodes],
            held=tuple(np.flatnonzero(held).tolist()),
            pinned=tuple(np.flatnonzero((slack >= -ROUNDING) & (slack < PRESSURE_MARGIN)).tolist()),
            empty_tanks=tuple(
                t.node for t in tanks if _empties(t, run.heads[:1] if repeated else run.heads)
            ),
            storage=-np.inf if repeated and not case.limits.storage_asked else storage,
            failure=run.failure,
            steps=max(first_run, 1) * case.repeats,
        )
