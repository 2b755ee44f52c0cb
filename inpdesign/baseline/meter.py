"""Turns a run of the input model into a case's baseline: the limits that depend on that run."""

import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.assets.design import Design
from inpdesign.baseline.duties import ask_for_duties, duties
from inpdesign.baseline.existing_failures import eased_limits
from inpdesign.baseline.lasting import empties
from inpdesign.cases.case import Baseline, Case
from inpdesign.cases.supply import unsupplied
from inpdesign.engine.run import Detail, Run
from inpdesign.inp.conditions import Conditions
from inpdesign.limits.duty import deliveries
from inpdesign.limits.limit import ROUNDING
from inpdesign.limits.pressure import AS_TODAY, FLOOR_ALLOWANCE, PRESSURE_MARGIN, MinPressure
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator

_SUSTAINED = 0.01  # metres: a sustaining valve holds its setting this closely
_NOT_JOINED = -1e9  # metres: today's pressure at a junction whose pipes are still to be laid
_DRAINED = -1e3  # metres: a cut-off junction that draws water stands far below this


class BaselineMeter:
    """Measures baselines. The base case must come first, as it sets `floors` and `pumps`."""

    def __init__(
        self, problem: Problem, today: Simulator, first: "BaselineMeter | None" = None
    ) -> None:
        """The meter of the second engine is given that of the `first`, which measures before it."""
        self.problem, self.network, self.today = problem, problem.network, today
        self._first = first
        self.floors: Floats | None = None  # the least pressures of junctions with no minimum
        self.pumps: tuple[int, ...] = ()  # those that must stay on their curves
        self.seconds: dict[str, float] = {}  # by entry of the spec: how long a run takes
        self._last: tuple[object, Run] | None = None
        self._without_fire: dict[str, Floats | float] = {}  # by entry; see `_bound_in_fire`

    def run_today(self, case: Case) -> Run:
        """The last run is kept, as the test of the tanks also gives the base case's baseline."""
        key = case.name, case.conditions
        if self._last is None or self._last[0] != key:
            self._last = None  # a long run takes much memory
            opened, began = self.today.loaded(case), time.monotonic()
            self._last = key, opened.run(Detail.STATUS)
            self.seconds[case.entry] = time.monotonic() - began
        return self._last[1]

    def run_strongest(self, case: Case) -> Run:
        return self._strongest.loaded(case).run(Detail.FLOWS)

    @cached_property
    def _strongest(self) -> Simulator:
        problem = self.problem
        built = problem.write(Design(problem.decisions.strongest))
        return Simulator(problem, built, problem.model.roughness_scale)

    @cached_property
    def _ungrown(self) -> Simulator:
        """Today's network with today's demands. In a stage, `today` has those of its year."""
        if (model := self.problem.model.ungrown) is None:
            return self.today
        return Simulator(replace(self.problem, model=model), model.today, model.roughness_scale)

    def _pressures(self, run: Run) -> Floats:
        """Return a table by step and junction, or one row of NaN if EPANET solved no step."""
        count = self.network.junctions
        if not len(run.times):
            return np.full((1, count), np.nan)
        return run.heads[:, :count] - self.network.elevation[:count]

    def _with_strongest_pipes(self) -> Simulator:
        """Return the network with the strongest pipes, and with as little else as is allowed."""
        problem, decisions = self.problem, self.problem.decisions
        if decisions.has_only_pipes:
            return self._strongest
        options = decisions.with_strongest_pipes(decisions.cheapest)
        return Simulator(problem, problem.write(Design(options)), problem.model.roughness_scale)

    def _lowest(self, simulator: Simulator, case: Case) -> Floats:
        """Return each junction's lowest pressure in a case."""
        return np.asarray(self._pressures(_run_as_in_model(simulator, case)).min(axis=0))

    @cached_property
    def _extra_head(self) -> Floats | float:
        """What boosters and new tanks could add to the pressures of the strongest design."""
        return sum(asset.extra_head() for asset, _ in self.problem.decisions.equipment)

    def _bound_in_fire(self, case: Case) -> Floats | float:
        """Return pressures that the largest pipes cannot exceed in a fire; inf if none are known.

        A fire only lowers the pressures of a steady state, unless it makes a control act.
        """
        if not case.fire or case.duration(self.network):
            return np.inf
        if case.entry not in self._without_fire:
            normal = case.in_normal_state()
            has_switches = self._strongest.loaded(normal).has_pressure_switches
            self._without_fire[case.entry] = (
                np.inf if has_switches else self._lowest(self._strongest, normal)
            )
        return self._without_fire[case.entry]

    def _floors(self, base: Case, lowest: Floats) -> Floats:
        """Return the floors of junctions with no minimum. Some are below zero in every design."""
        all_criteria = {id(case.criteria): case.criteria for case in self.problem.cases}.values()
        free = np.any([np.isnan(criteria.min_pressure) for criteria in all_criteria], axis=0)
        if (free & ~(lowest >= FLOOR_ALLOWANCE)).any():
            lowest = np.fmax(lowest, self._lowest(self._with_strongest_pipes(), base))
        return np.asarray(np.fmin(lowest - FLOOR_ALLOWANCE, 0.0))

    def baseline(self, case: Case, run: Run) -> Baseline:
        network, pressures = self.network, self._pressures(run)
        pressures[:, self.today.layout.unlaid] = _NOT_JOINED
        first_run = run.steps_within(case.duration(network))
        if self.floors is None:
            lowest = pressures[: max(first_run, 1)].min(axis=0)
            self.floors = self._floors(replace(case, conditions=Conditions()), lowest)
            if run.failure and self._first and self._first.floors is not None:
                self.floors = np.fmin(self.floors, self._first.floors)  # this run shows only a part
            beyond = {warning.link for warning in run.warnings if warning.trouble == "pump_curve"}
            beyond = set() if case.criteria.is_operated else beyond
            self.pumps = tuple(
                p.link for p in network.pumps if len(p.flows) and p.link not in beyond
            )
        required, customers = case.required(), case.customers(network)
        asked = np.where(np.isnan(required), self.floors * ~customers, required)
        asked[list(self.problem.model.absent)] = _NOT_JOINED
        idle = self._idle(case, run, pressures, asked)
        lowest = np.where(idle, np.inf, pressures).min(axis=0)
        highest = np.where(idle, -np.inf, pressures).max(axis=0)
        held = (lowest < asked) & case.criteria.holds_unreachable
        if held.any():  # a junction that gets no water at all has no pressure to be held at
            held &= ~unsupplied(self.problem.model, case)[: network.junctions]
            needed = asked - self._extra_head
            if (held & ~(self._bound_in_fire(case) < needed)).any():
                held &= self._lowest(self._strongest, case) < needed + PRESSURE_MARGIN
        # Below zero a tap draws nothing, whatever it does today.
        least = np.where(customers, np.minimum(asked, 0.0), -np.inf)
        tolerance = AS_TODAY + case.criteria.values.get("hold_tolerance", 0.0)
        floors = np.where(held, np.maximum(lowest - tolerance, least), asked)
        eased = eased_limits(self._ungrown, case, network) if case.criteria.holds_existing else {}
        if MinPressure.key in eased:
            low, as_today = eased.pop(MinPressure.key)
            held[low] |= as_today < floors[low]
            floors[low] = np.minimum(floors[low], as_today)
        for node, pressure in self._sustained(case, lowest).items():
            floors[node] = max(floors[node], pressure)
        nodes = np.flatnonzero(floors != np.nan_to_num(required, nan=0.0))
        slack = np.minimum(lowest - asked, case.criteria.max_pressure - highest)
        storage, empty_tanks = self._tanks(case, run)
        if self.today.layout.unlaid.any() and case.duration(network):
            # Today's tanks do not serve the new customers yet.
            with_strongest, also_empty = self._tanks(case, _run_as_in_model(self._strongest, case))
            storage, empty_tanks = min(storage, with_strongest), empty_tanks | also_empty
        pumps = network.pump_links
        compares_storage = "storage_tolerance" in case.criteria.spec.model_fields_set or not (
            case.lasting and case.conditions.duration is None
        )
        compares_storage &= not (case.each_hour or case.conditions.power_cut)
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
                pumps[run.status[:, pumps].any(axis=0)].tolist() if len(run.times) else ()
            ),
            failure=run.failure,
            steps=max(len(run.times), 1),
            eased=eased,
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
        """Return the storage when the case's duration ends, and the tanks that may run empty."""
        duration = case.duration(self.network)
        tanks = self.network.tanks if duration else []
        # If the input cannot be run to its end, the start is all there is to compare with.
        end = 0 if run.failure else run.steps_within(duration) - 1
        storage = sum(
            float(tank.volume(run.heads[end, tank.node] if len(run.times) else tank.initial))
            for tank in tanks
        )
        excusing = run.heads[:1] if case.lasting else run.heads  # a case may start a tank empty
        if case.lasting and case.each_hour:  # each design's run gives the levels at the start
            excusing = run.heads[:0]
        return storage, {tank.node for tank in tanks if empties(tank, excusing)}

    def _idle(self, case: Case, run: Run, pressures: Floats, asked: Floats) -> Bools:
        """Return, per step and junction, whether it is cut off, draws nothing and is not checked.

        EPANET gives such a junction a head between those of its neighbours, which would mislead.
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
        """Return the pressure that each sustaining valve keeps at its inlet, and so must keep."""
        network, pressures = self.network, {}
        for link, head in network.inlet_heads.items():
            node = int(network.start[link])
            pressure = head - network.elevation[node] - _SUSTAINED
            fixed = network.closed[link] or self.problem.model.controlled[link] or pressure <= 0
            if lowest[node] >= pressure and not (
                fixed or "valve_setting" in case.criteria.spec.allow_warnings
            ):
                pressures[node] = float(pressure)
        return pressures

    def _delivering(self, case: Case, run: Run) -> tuple[int, ...]:
        """Return the flow control valves that deliver today, or once large new pipes are laid."""
        valves = self.network.valve_flows
        if not valves or "valve_setting" in case.criteria.spec.allow_warnings:
            return ()
        short = _starved(self.today, run)
        if short and self.network.placeholders.size:
            short &= _starved(self._strongest, self.run_strongest(case))
        return tuple(link for link in valves if self.network.link_ids[link] not in short)


def _run_as_in_model(simulator: Simulator, case: Case) -> Run:
    """Return the run of a design, with the heads of only the model's nodes."""
    run = simulator.loaded(case).run(Detail.FLOWS)
    return replace(run, heads=run.heads[:, simulator.layout.nodes])


def _starved(simulator: Simulator, run: Run) -> set[str]:
    """Return the flow control valves that get too little flow; all if EPANET solves no step."""
    links = {w.link for w in run.warnings if simulator.layout.is_short_of_setting(w, run.heads)}
    network = simulator.layout.network
    return {network.link_ids[link] for link in (links if len(run.times) else network.valve_flows)}
