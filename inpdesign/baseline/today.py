"""The limits that depend on how the input model behaves today, in each engine."""

import copy
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.assets.design import Design
from inpdesign.baseline.duties import ask_for_duties, duties
from inpdesign.baseline.lasting import empties, with_lasting, with_runs_as_written, without_lasting
from inpdesign.cases.case import Baseline, Case
from inpdesign.cases.supply import unsupplied
from inpdesign.engine.libraries import Engine
from inpdesign.engine.run import Detail, Run
from inpdesign.inp.conditions import Conditions
from inpdesign.limits.duty import deliveries
from inpdesign.limits.limit import ROUNDING
from inpdesign.limits.pressure import PRESSURE_MARGIN
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator
from inpdesign.simulation.threads import sweep, threads_for

# Finding a hydrant's available flow takes about as long as this many solves from fresh flows.
_TRIAL_EFFORT = 2.0
_AS_TODAY = 1.5 * PRESSURE_MARGIN  # "no worse than today" allows for the solver's own noise
_FLOOR_ALLOWANCE = 3.0  # metres below its own best that a junction with no minimum may fall
_SUSTAINED = 0.01  # metres: a sustaining valve holds its setting this closely
_NOT_JOINED = -1e9  # metres: today's pressure at a junction whose pipes are still to be laid
_DRAINED = -1e3  # metres: a cut-off junction that draws water stands far below this

# Is told how many seconds a check of the model will take, as soon as that can be foreseen.
Forecast = Callable[[Problem, float], None]


def with_baselines(
    problem: Problem, engines: tuple[Engine, ...], workers: int, forecast: Forecast | None
) -> Problem:
    today = Simulator(problem, problem.model.today, problem.model.roughness_scale)

    def tell(solving: float, trying: float) -> None:
        # Each case is solved for the input and the design, and most are here too.
        if forecast:
            forecast(problem, 3 * len(engines) * solving + 2 * trying)

    measures = [_Baselines(problem, today) for _ in engines]
    by_engine = [
        with_lasting(
            problem,
            [replace(case, engine=engine) for case in without_lasting(problem.cases)],
            measure.run_today,
            measure.run_strongest,
        )
        for engine, measure in zip(engines, measures, strict=True)
    ]
    first, *second = with_runs_as_written(problem, by_engine)
    return replace(
        problem,
        cases=_measured(measures[0], first, workers, tell),
        second_cases=_measured(measures[1], second[0], workers, lambda *_: None) if second else [],
    )


def _measured(
    measure: "_Baselines", every: list[Case], workers: int, tell: Callable[[float, float], None]
) -> list[Case]:
    """`tell` gets the seconds for solving every case once, and for finding the fire flows."""
    today, found = measure.today, dict[str, Baseline]()
    cases = [case for case in every if case.exists_in(today.layout)]
    counts = Counter(case.entry for case in cases)
    solving, trying, solves = 0.0, 0.0, 0
    for case in {case.entry: case for case in cases}.values():  # one of each sweep
        run = measure.run_today(case)
        seconds = measure.seconds * counts[case.entry]
        solving, trying = solving + seconds, trying + seconds * _TRIAL_EFFORT * bool(case.fire)
        solves += len(run.times) * (counts[case.entry] - 1)
        found[case.name] = measure.baseline(case, run)
        if measure.is_typical(case, run):
            found |= {c.name: measure.baseline(c, run) for c in cases if c.entry == case.entry}
    threads = threads_for(solves, workers)
    tell(solving / threads, trying / threads)
    rest = [case for case in cases if case.name not in found]
    solvers = [measure, *(measure.copy() for _ in range(threads - 1))]
    for case, baseline in zip(rest, sweep(_Baselines.solve, solvers, rest), strict=True):
        found[case.name] = baseline
    measured: list[Case] = []
    for case in every:  # a duplicate's outage takes the baseline of its twin's
        measured.append(replace(case, baseline=found.get(case.name) or measured[-1].baseline))
    return measured


class _Baselines:
    """The model's own loading must come first, as it sets the floors and excuses pumps."""

    def __init__(self, problem: Problem, today: Simulator) -> None:
        self.problem, self.network, self.today = problem, problem.network, today
        self.floors: Floats | None = None
        self.pumps: tuple[int, ...] = ()
        self.seconds = 0.0  # that the last run took
        self._last: tuple[object, Run] | None = None

    def run_today(self, case: Case) -> Run:
        """The last run is kept, as the test of lasting is also the first case's baseline."""
        key = case.name, case.conditions
        if self._last is None or self._last[0] != key:
            self._last = None  # a long run takes much memory
            opened, began = self.today.loaded(case), time.monotonic()
            self._last = key, opened.run(Detail.STATUS)
            self.seconds = time.monotonic() - began
        return self._last[1]

    def run_strongest(self, case: Case) -> Run:
        return self._strongest.loaded(case).run(Detail.FLOWS)

    def copy(self) -> "_Baselines":
        """One with projects of its own, for another thread."""
        other = copy.copy(self)
        other.today = self.today.copy()
        if "_strongest" in vars(self):
            other._strongest = self._strongest.copy()
        return other

    def is_typical(self, case: Case, run: Run) -> bool:
        """Nothing in this sweep's baselines depends on the hydrant, so one solution serves all."""
        network = self.network
        regulated = network.valve_flows or network.inlet_heads
        plain = not (
            case.criteria.holds_unreachable or case.duration(network) or regulated or run.failure
        )
        return case.fire is not None and plain

    def solve(self, case: Case) -> Baseline:
        return self.baseline(case, self.run_today(case))

    @cached_property
    def _strongest(self) -> Simulator:
        problem = self.problem
        built = problem.write(Design(problem.decisions.strongest))
        return Simulator(problem, built, problem.model.roughness_scale)

    def _pressures(self, run: Run) -> Floats:
        """Per step and junction; one row of NaN if EPANET solved no step."""
        count = self.network.junctions
        if not len(run.times):
            return np.full((1, count), np.nan)
        return run.heads[:, :count] - self.network.elevation[:count]

    def _lowest_with_strongest_pipes(self, case: Case) -> Floats:
        return np.asarray(self._pressures(self.run_strongest(case)).min(axis=0))

    def _floors(self, base: Case, lowest: Floats) -> Floats:
        """For junctions with no minimum. Some stand near or below zero whatever is built."""
        limits = {id(case.criteria): case.criteria for case in self.problem.cases}.values()
        free = np.any([np.isnan(own.min_pressure) for own in limits], axis=0)
        if (free & ~(lowest >= _FLOOR_ALLOWANCE)).any():
            lowest = np.fmax(lowest, self._lowest_with_strongest_pipes(base))
        return np.asarray(np.fmin(lowest - _FLOOR_ALLOWANCE, 0.0))

    def baseline(self, case: Case, run: Run) -> Baseline:
        network, pressures = self.network, self._pressures(run)
        pressures[:, self.today.layout.unlaid] = _NOT_JOINED
        first_run = run.steps_within(case.duration(network))
        if self.floors is None:
            lowest = pressures[: max(first_run, 1)].min(axis=0)
            self.floors = self._floors(replace(case, conditions=Conditions()), lowest)
            beyond = {own.link for own in run.warnings if own.trouble == "pump_curve"}
            self.pumps = tuple(
                p.link for p in network.pumps if len(p.flows) and p.link not in beyond
            )
        required, customers = case.required(), case.customers(network)
        asked = np.where(np.isnan(required), self.floors * ~customers, required)
        idle = self._idle(case, run, pressures, asked)
        lowest = np.where(idle, np.inf, pressures).min(axis=0)
        highest = np.where(idle, -np.inf, pressures).max(axis=0)
        held = (lowest < asked) & case.criteria.holds_unreachable
        if held.any():  # a junction that gets no water at all has no pressure to be held at
            held &= ~unsupplied(self.problem.model, case)[: network.junctions]
            held &= self._lowest_with_strongest_pipes(case) < asked + PRESSURE_MARGIN
        # Below zero a tap draws nothing, whatever it does today.
        least = np.where(customers, np.minimum(asked, 0.0), -np.inf)
        floors = np.where(held, np.maximum(lowest - _AS_TODAY, least), asked)
        for node, pressure in self._sustained(case, lowest).items():
            floors[node] = max(floors[node], pressure)
        nodes = np.flatnonzero(floors != np.nan_to_num(required, nan=0.0))
        slack = np.minimum(lowest - asked, case.criteria.max_pressure - highest)
        storage, empty_tanks = self._tanks(case, run)
        if self.today.layout.unlaid.any() and case.duration(network):
            # Today's tanks do not serve the new customers yet.
            with_strongest, also_empty = self._tanks(case, self.run_strongest(case))
            storage, empty_tanks = min(storage, with_strongest), empty_tanks | also_empty
        compares_storage = "storage_tolerance" in case.criteria.spec.model_fields_set or not (
            case.lasting and case.conditions.duration is None
        )
        baseline = Baseline(
            nodes=nodes,
            floors=floors[nodes],
            held=tuple(np.flatnonzero(held).tolist()),
            pinned=tuple(np.flatnonzero((slack >= -ROUNDING) & (slack < PRESSURE_MARGIN)).tolist()),
            empty_tanks=tuple(sorted(empty_tanks)),
            storage=storage if compares_storage else -np.inf,
            isolated=tuple(np.flatnonzero(idle.any(axis=0)).tolist()),
            pumps=() if "pump_curve" in case.criteria.spec.allow_warnings else self.pumps,
            valves=self._delivering(case, run),
            running=tuple(
                p.link for p in network.pumps if len(run.times) and run.status[:, p.link].any()
            ),
            failure=run.failure,
            steps=max(len(run.times), 1),
        )
        return self._with_duties(baseline, case, run) if case.is_base else baseline

    def _with_duties(self, baseline: Baseline, case: Case, run: Run) -> Baseline:
        problem, network = self.problem, self.network
        # In a network that is all still to be laid, today's flows mean nothing.
        today = {} if problem.model.unbuilt else deliveries(network, run)
        if network.placeholders.size and network.pumps and len(network.reservoirs) > 1:
            ask_for_duties(
                problem, today, deliveries(self._strongest.layout.network, self.run_strongest(case))
            )
        pumps = [pump.link for pump in network.pumps]
        flows = run.time_shares() @ run.flows[:, pumps] if today else np.zeros(len(pumps))
        return replace(baseline, duties=duties(problem, today), pump_flows=tuple(flows.tolist()))

    def _tanks(self, case: Case, run: Run) -> tuple[float, set[int]]:
        """The storage at the end of the case's duration, and the tanks that may run empty."""
        duration = case.duration(self.network)
        tanks = self.network.tanks if duration else []
        # If the input cannot be run to its end, the start is all there is to compare with.
        end = 0 if run.failure else run.steps_within(duration) - 1
        storage = sum(
            float(tank.volume(run.heads[end, tank.node] if len(run.times) else tank.initial))
            for tank in tanks
        )
        excusing = run.heads[:1] if case.lasting else run.heads  # a case may start a tank empty
        return storage, {tank.node for tank in tanks if empties(tank, excusing)}

    def _idle(self, case: Case, run: Run, pressures: Floats, asked: Floats) -> Bools:
        """Per step and junction: cut off and drawing nothing, with a limit that would mislead.

        EPANET gives such a junction a head between those of its neighbours.
        """
        if not len(run.times):
            return np.zeros(pressures.shape, dtype=bool)
        cut_off = self.today.layout.cut_off(run) & ~self.today.layout.unlaid
        if cut_off.any():
            resting = (pressures > _DRAINED) & ~cut_off.all(axis=0)
            cut_off &= ~case.customers(self.network) | resting
            cut_off &= ~np.isnan(case.required()) | (pressures < asked + PRESSURE_MARGIN).any(
                axis=0
            )
        return cut_off

    def _sustained(self, case: Case, lowest: Floats) -> dict[int, float]:
        """The pressure that each sustaining valve keeps at its inlet today, and so must keep."""
        network, found = self.network, {}
        for link, head in network.inlet_heads.items():
            node = int(network.start[link])
            pressure = head - network.elevation[node] - _SUSTAINED
            fixed = network.closed[link] or self.problem.model.controlled[link] or pressure <= 0
            if lowest[node] >= pressure and not (
                fixed or "valve_setting" in case.criteria.spec.allow_warnings
            ):
                found[node] = float(pressure)
        return found

    def _delivering(self, case: Case, run: Run) -> tuple[int, ...]:
        """The flow control valves that deliver; in a network still to be laid, at its best."""
        valves = self.network.valve_flows
        if not valves or "valve_setting" in case.criteria.spec.allow_warnings:
            return ()
        short = _starved(self.today, run)
        if short and self.network.placeholders.size:
            short &= _starved(self._strongest, self.run_strongest(case))
        return tuple(link for link in valves if self.network.link_ids[link] not in short)


def _starved(simulator: Simulator, run: Run) -> set[str]:
    """All of them, if EPANET solves no step."""
    links = {own.link for own in run.warnings if simulator.layout.starved(own, run.heads)}
    layout = simulator.layout.network
    return {layout.link_ids[link] for link in (links if len(run.times) else layout.valve_flows)}
