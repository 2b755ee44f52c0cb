"""Gives each case its baseline in each engine, with as few solves of the input model as will do.

A fire matters to a baseline only if nodes are held, if the case has a duration, or if it starves a
valve. Otherwise one solve serves a whole sweep. To find the few fires that starve a valve, a large
sweep is first solved with several fires at a time.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from itertools import groupby

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.baseline.lasting import with_lasting, with_runs_as_written, without_lasting
from inpdesign.baseline.meter import BaselineMeter
from inpdesign.cases.case import Baseline, Case
from inpdesign.engine.libraries import Engine
from inpdesign.engine.run import Detail, Run
from inpdesign.parallel.pool import WorkerPool
from inpdesign.parallel.sweeper import Sweeper
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator
from inpdesign.simulation.work import blocks_of, work_of

# A callback that gets the seconds that one solve takes for each entry of the spec, once known.
Forecast = Callable[[Problem, dict[str, float]], None]
Baselines = dict[str, Baseline]  # by the name of the case

_WORTH_GROUPING = 3.0  # work; a smaller sweep is solved fire by fire
_FIRES_AT_ONCE = 8  # this saves 7 solves in 8; more fires would more often starve a valve together


def with_baselines(
    problem: Problem, engines: tuple[Engine, ...], pool: WorkerPool, forecast: Forecast | None
) -> Problem:
    today = _today(problem)
    meters = [BaselineMeter(problem, today)]
    meters += [BaselineMeter(problem, today, meters[0]) for _ in engines[1:]]
    by_engine = [
        with_lasting(
            problem,
            [replace(case, engine=engine) for case in without_lasting(problem.cases)],
            meter.run_today,
            meter.run_strongest,
        )
        for engine, meter in zip(engines, meters, strict=True)
    ]
    by_engine = with_runs_as_written(problem, by_engine)
    first = _EngineBaselines(meters[0], by_engine[0])
    others = list(map(_EngineBaselines, meters[1:], by_engine[1:]))
    if forecast:
        second = by_engine[1] if others else []
        forecast(replace(problem, cases=by_engine[0], second_cases=second), meters[0].seconds)
    cases = first.completed(pool)
    for other in others:
        other.learn_from(first)
    second = others[0].completed(pool) if others else []
    return replace(problem, cases=cases, second_cases=second)


def _today(problem: Problem) -> Simulator:
    return Simulator(problem, problem.model.today, problem.model.roughness_scale)


class _EngineBaselines:
    """The baselines in one engine. At first, one case is solved for each entry of the spec."""

    def __init__(self, meter: BaselineMeter, cases: list[Case]) -> None:
        self._meter, self._cases = meter, cases
        self._known: Baselines = {}
        self._usual: Baselines = {}  # what holds for a fire that leaves all valves as they are
        self._of_entry: dict[str, Baseline] = {}
        network, layout = meter.network, meter.today.layout
        existing = (case for case in cases if case.exists_in(layout))
        for entry, group in groupby(existing, lambda case: case.entry):
            *_, last = of_entry = list(group)
            run = meter.run_today(last)
            self._known[last.name] = self._of_entry[entry] = meter.baseline(last, run)
            is_plain = not (
                last.criteria.holds_as_today or last.duration(network) or last.each_hour
            )
            if last.fire and is_plain and not run.failure:
                if network.valve_flows or network.inlet_heads:
                    normal = meter.today.loaded(last.in_normal_state()).run(Detail.STATUS)
                    self._usual |= {} if normal.failure else self._from_one(of_entry, normal)
                else:
                    self._known |= self._from_one(of_entry, run)

    def _from_one(self, fires: list[Case], run: Run) -> Baselines:
        """A fire makes its node a customer. For most nodes that leaves the baseline as it is."""
        extremes = fires[0].in_normal_state(), _all_at_once(fires)
        shared, burning = (self._meter.baseline(case, run) for case in extremes)
        special = {
            node
            for baseline in (shared, burning)
            for node in (*baseline.nodes.tolist(), *baseline.pinned, *baseline.isolated)
        }
        return {
            case.name: self._meter.baseline(case, run) if case.fire[0] in special else shared
            for case in fires
            if case.fire
        }

    def learn_from(self, first: "_EngineBaselines") -> None:
        """Take the usual baseline for each fire that has that very baseline in the first engine.

        If such a fire did starve a valve in this engine, the design would only have to keep one
        limit more than it needs to.
        """
        for name, usual in self._usual.items():
            of_first = first._usual.get(name), first._known[name]
            if all(other and _asks_the_same(usual, other) for other in of_first):
                self._known.setdefault(name, usual)

    def _entries_to_group(self, cases: list[Case]) -> set[str]:
        """Return the sweeps in which several fires may be solved at a time.

        All their valves deliver with no fire. So if one fire hides the effect of another, the
        design would only have to keep one limit more than it needs to.
        """
        problem, valves = self._meter.problem, len(self._meter.network.valve_flows)
        fires = [c for c in cases if c.name in self._usual and len(c.baseline.valves) == valves]
        is_worth_it = work_of(problem, fires) >= _WORTH_GROUPING
        return {case.entry for case in fires} if is_worth_it else set()

    def completed(self, pool: WorkerPool) -> list[Case]:
        """Return the cases with their baselines. All that are still unknown are solved here."""
        meter, known = self._meter, self._known
        # The baseline that a case has here tells how long its run is, and what is usual.
        rest = [
            replace(case, baseline=self._usual.get(case.name) or self._of_entry[case.entry])
            for case in self._cases
            if case.name not in known and case.exists_in(meter.today.layout)
        ]
        problem = meter.problem.only_in(rest)
        blocks = [[rest[n] for n in block] for block in blocks_of(problem, range(len(rest)))]
        grouped, base_only = self._entries_to_group(rest), problem.only_in(self._cases[:1])
        make = partial(_block_solver, base_only, meter.floors, meter.pumps, grouped)
        sweeper = Sweeper(pool, "Solving the input model", make, partial(_of_block, meter, grouped))
        for solved in sweeper.answers(blocks, work_of(problem, rest)):
            known |= solved
        measured: list[Case] = []
        normal: Baselines = {}  # by entry
        for case in self._cases:  # the outage of a duplicate takes the baseline of the original's
            if case.pump_is_new:  # today's network does without that pump anyway
                if case.entry not in normal:
                    today = case.in_normal_state()
                    normal[case.entry] = meter.baseline(today, meter.run_today(today))
                known[case.name] = normal[case.entry]
            baseline = known.get(case.name) or measured[-1].baseline
            measured.append(case.with_baseline(baseline, meter.network))
        return measured


def _all_at_once(fires: list[Case]) -> Case:
    """Return one case that draws the water of all these fires."""
    hydrants = {case.fire[0]: case.demands[case.fire[0]] for case in fires if case.fire}
    return replace(fires[0], demands=fires[0].demands | hydrants)


def _asks_the_same(one: Baseline, other: Baseline) -> bool:
    alike = {(each.valves, each.running, each.failure) for each in (one, other)}
    return len(alike) == 1 and np.array_equal(one.nodes, other.nodes)


def _block_solver(
    problem: Problem, floors: Floats | None, pumps: tuple[int, ...], grouped: set[str]
) -> Callable[[list[Case]], Baselines]:
    meter = BaselineMeter(problem, _today(problem))
    meter.floors, meter.pumps = floors, pumps
    return partial(_of_block, meter, grouped)


def _of_block(meter: BaselineMeter, grouped: set[str], cases: list[Case]) -> Baselines:
    """Return the baselines of cases in one sweep. Held nodes need their exact pressures."""
    meter.today.forget_flows()
    warm, baselines = not cases[0].criteria.holds_as_today, Baselines()
    for first in range(0, len(cases), _FIRES_AT_ONCE):
        group = cases[first : first + _FIRES_AT_ONCE]
        if group[0].entry in grouped and _leave_valves_alone(meter, group):
            baselines |= {case.name: case.baseline for case in group}
            continue
        for case in group:
            run = meter.today.loaded(case).run(Detail.STATUS, warm)
            baselines[case.name] = meter.baseline(case, run)
    return baselines


def _leave_valves_alone(meter: BaselineMeter, fires: list[Case]) -> bool:
    """Return whether the input model has its usual baseline even with all these fires at once."""
    together = _all_at_once(fires)
    baseline = meter.baseline(together, meter.today.loaded(together).run(Detail.STATUS, warm=True))
    nodes = reduce(np.intersect1d, (case.baseline.nodes for case in fires))
    return _asks_the_same(baseline, replace(fires[0].baseline, nodes=nodes))
