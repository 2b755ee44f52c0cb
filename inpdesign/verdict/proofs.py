"""Proofs that no design can meet the limits. They do not assume that larger pipes are better."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.assets.design import Design
from inpdesign.cases.solution import Solution
from inpdesign.cases.supply import cause, cure, unsupplied
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Kind, Pump
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail
from inpdesign.errors import counted, listing
from inpdesign.inp.document import is_number
from inpdesign.inp.operation import Switches, switches
from inpdesign.model.topology import branches, neighbours, supplied
from inpdesign.problem.problem import Problem
from inpdesign.simulation.evaluator import Evaluator

_CERTAIN = 0.01  # metres: well beyond the solver's error
_TRUSTED = 0.99  # the share of a computed head loss or flow that a proof relies on
# Give up after this many failing cases with no proof, because the search needs the time.
_MOST_ATTEMPTS = 5


@dataclass(frozen=True)
class Obstacle:
    """A proof that a limit cannot be met."""

    case: str
    cause: str  # "island", "cut off", "too high", "bottleneck", "too fast" or "pump curve"
    items: list[str]
    shortfall: float  # the worst item misses its limit by at least this, in SI units
    message: str


def obstacles(
    evaluator: Evaluator, cases: Iterable[int], in_time: Callable[[], bool]
) -> list[Obstacle]:
    proofs: list[Obstacle] = []
    problem = evaluator.problem
    if problem.needs_written_trials:  # the bounds below know only what pipes can do
        return []
    trials, attempts = evaluator.trials, 0
    strongest = Design(problem.decisions.strongest[None])
    setting = trials.settings(strongest)[0]
    trials.forget_flows()
    for index in cases:
        if not in_time():
            break
        case = problem.cases[index]
        # The bounds rest on the network as the first engine reads it.
        if case.needs_duplicate or case.engine != problem.engines[0]:
            continue
        if cut_off := _cut_off(problem, index):
            proofs.append(cut_off)
        elif not problem.network.has_inflow:
            solve = partial(OpenNetwork.run, detail=Detail.FLOWS, warm=case.in_sweep)
            solution = trials.solve_trial(index, strongest, setting, solve).solution
            bound = _HeadBound(problem, solution)
            new = bound.check()
            proofs, attempts = proofs + new, attempts + (bound.tried_proof and not new)
        if len(proofs) >= 20 or attempts >= _MOST_ATTEMPTS:
            break
    return proofs


def island_obstacles(problem: Problem) -> list[Obstacle]:
    """Nodes with no source have no fixed head, so EPANET solves them only by rounding errors."""
    base, *others = problem.cases[:1] + problem.second_cases[:1]
    if not (
        any(case.baseline.failure for case in (base, *others)) and (names := problem.model.island)
    ):
        return []
    message = (
        f"{listing(names)} are joined to no reservoir or tank, so EPANET finds no solution. "
        "Connect them to the network, or delete them."
    )
    return [Obstacle(base.name, "island", names, 0.0, message)]


def _cut_off(problem: Problem, index: int) -> Obstacle | None:
    network, case = problem.network, problem.cases[index]
    dry = unsupplied(problem.model, case)
    dry[: network.junctions] &= case.customers(network)
    if not (names := [network.node_ids[node] for node in np.flatnonzero(dry)]):
        return None
    state = network, problem.model.usable(case.conditions.closed), dry
    message = (
        f"in case '{case.name}', no water can reach {counted(len(names), 'node')} with demand, "
        f"because {cause(*state)}: {listing(names)}. {cure(*state)}"
    )
    return Obstacle(case.name, "cut off", names, 0.0, message)


def _greatest_lift(pump: Pump, top_speed: float) -> float:
    if len(pump.flows) < 2:
        return np.inf  # constant power
    slope = (pump.heads[0] - pump.heads[1]) / (pump.flows[1] - pump.flows[0])
    shutoff = pump.heads[0] + slope * pump.flows[0]
    return float(shutoff * top_speed**2)


class _HeadBound:
    """An upper bound on every head under any design.

    If no junction has an inflow, each is fed along a path from a source. On that path, head rises
    only at pumps. In a branch (a link on no loop), it falls at least by the largest option's loss.
    """

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem, self.case, self.run = problem, solution.case, solution.run
        self.usable, self.tried_proof = problem.model.usable(self.case.conditions.closed), False
        if (outage := self.case.outage) and solution.layout.duplicates[outage.link] < 0:
            self.usable[outage.link] = False
        self.links, self.duplicates = solution.layout.links, solution.layout.duplicates
        network = problem.network
        self.needed = network.elevation[: network.junctions] + self.case.min_pressure()

    def check(self) -> list[Obstacle]:
        network, run = self.problem.network, self.run
        if not len(run.times):
            return []
        short = self.needed - run.heads[:, : network.junctions]
        limited = self.case.criteria.values.get("max_velocity", np.inf) < np.inf
        off_curve = self._off_curve()
        if short.max() <= _CERTAIN and not limited:
            return off_curve
        step = int(short.max(axis=1).argmax())
        flow = self._branch_flows(step)
        proofs = off_curve + (self._too_fast(flow) if limited else [])
        suspects = short.max(axis=0) > _CERTAIN
        suspects[list(self.case.baseline.isolated)] = False
        suspects &= supplied(network, self.usable)[: network.junctions]
        self.tried_proof = bool(suspects.any())
        if not self.tried_proof:
            return proofs
        sources = run.heads[0] if len(run.times) == 1 and not run.failure else network.top_head
        static, _ = self._heads(sources, np.zeros(len(flow)))
        lacking = np.where(suspects, self.needed - static, 0)
        if (high := lacking > _CERTAIN).any():
            reason = "too high for what its sources and pumps can give, even with no flow"
            proofs.append(self._obstacle("too high", high, lacking, reason))
        loss = np.where(flow > 1e-9, self.problem.pipes.least_losses(flow) * _TRUSTED, 0.0)
        flowing, via = self._heads(sources, loss)
        lacking = np.where(suspects & ~high, self.needed - flowing, 0)
        if (behind_bottleneck := lacking > _CERTAIN).any():
            node, path = int(lacking.argmax()), list[int]()
            while via[node] >= 0 and len(path) < len(via):
                path.append(via[node])
                node = int(network.start[via[node]] + network.end[via[node]] - node)
            link = max(path, key=lambda link: loss[link])
            state = "may not change"
            if link in self.problem.pipes.links:
                state = "is too small even at its largest option"
            when = self._when(step)
            lost = self.problem.units["pressure"].show(loss[link])
            reason = f"behind pipe {network.link_ids[link]}, which {state} and loses {lost}{when}"
            proofs.append(self._obstacle("bottleneck", behind_bottleneck, lacking, reason))
        return proofs

    def _off_curve(self) -> list[Obstacle]:
        """Find pumps that alone must supply more than their curves allow, even at top speed."""
        network, run, unit = self.problem.network, self.run, self.problem.units["flow"]
        proofs = []
        for pump in network.pumps if run.warnings else ():
            step = int(run.flows[:, self.links[pump.link]].argmax())
            flow, most = self._branch_flows(step)[pump.link], pump.max_flow * self._top_speed(pump)
            if pump.link in self.case.baseline.pumps and _TRUSTED * flow > most:
                name = network.link_ids[pump.link]
                message = (
                    f"in case '{self.case.name}', pump {name} alone must give {unit.show(flow, 1)}"
                    f"{self._when(step)}, but its curve ends at {unit.show(most, 1)}."
                )
                proofs.append(Obstacle(self.case.name, "pump curve", [name], flow - most, message))
        return proofs

    def _when(self, step: int) -> str:
        timed = len(self.run.times) > 1 or self.case.start
        time = self.problem.network.show_time(self.case.start + self.run.times[step])
        return f" at {time}" if timed else ""

    def _top_speed(self, pump: Pump) -> float:
        rows = self._switches[self.problem.network.link_ids[pump.link]]
        words = [row.words[2] for row in rows.controls] + [row.words[-1] for row in rows.actions]
        return max(pump.top_speed, *(float(word) for word in words if is_number(word)), 0.0)

    @cached_property
    def _switches(self) -> defaultdict[str, Switches]:
        return switches(self.problem.model.document)

    def _obstacle(self, kind: str, nodes: Bools, lacking: Floats, reason: str) -> Obstacle:
        order = [node for node in np.argsort(-lacking) if nodes[node]]
        names = [self.problem.network.node_ids[node] for node in order]
        worst = float(lacking[order[0]])
        amount = self.problem.units["pressure"].show(worst)
        message = (
            f"in case '{self.case.name}', {counted(len(names), 'node')} cannot reach the minimum "
            f"pressure: {listing(names)}. Node {names[0]} is at least {amount} short, {reason}."
        )
        return Obstacle(self.case.name, kind, names, worst, message)

    def _branch_flows(self, step: int) -> Floats:
        """Return the flow that each branch carries in any design; 0 for other links."""
        network = self.problem.network
        flows, duplicates = self.run.flows[step], self.duplicates
        total = np.abs(flows[self.links] + np.where(duplicates >= 0, flows[duplicates], 0))
        return np.where(branches(network, self.usable) & (not network.has_emitters), total, 0.0)

    def _too_fast(self, flow: Floats) -> list[Obstacle]:
        network, pipes, criteria = self.problem.network, self.problem.pipes, self.case.criteria
        largest_area = np.full(len(flow), np.inf)
        if criteria.all_pipes:
            largest_area[network.pipes] = area(network.diameter[network.pipes])
        largest_area[pipes.links] = pipes.largest_areas
        excess = _TRUSTED * flow / np.maximum(largest_area, 1e-18) - criteria.values["max_velocity"]
        names = [network.link_ids[link] for link in np.argsort(-excess) if excess[link] > 0]
        if not names:
            return []
        amount = self.problem.units["velocity"].show(excess.max())
        message = (
            f"in case '{self.case.name}', the demand beyond {listing(names)} needs more than the "
            f"maximum velocity at every allowed size: at least {amount} more in pipe {names[0]}."
        )
        return [Obstacle(self.case.name, "too fast", names, float(excess.max()), message)]

    def _heads(self, sources: Floats, loss: Floats) -> tuple[Floats, list[int]]:
        """Return the highest head that any path gives each junction, and that path's last link."""
        network = self.problem.network
        lift = {pump.link: _greatest_lift(pump, self._top_speed(pump)) for pump in network.pumps}
        ceiling = {}
        for link, head in network.outlet_heads.items():
            name = network.link_ids[link]
            if not (self.problem.model.controlled[link] or self._switches[name].statuses):
                ceiling[link] = head
        around = neighbours(network, self.usable)
        head = [-np.inf] * network.junctions + sources[network.junctions :].tolist()
        via = [-1] * len(head)
        lifts = [0] * len(head)
        queue = [(-head[node], node) for node in range(network.junctions, len(head))]
        heapq.heapify(queue)
        kinds, starts, losses = network.kind.tolist(), network.start.tolist(), loss.tolist()
        valves = {Kind.CHECK_VALVE.value, Kind.PUMP.value}
        while queue:
            key, node = heapq.heappop(queue)
            if -key < head[node]:
                continue
            for link, other in around[node]:
                kind = kinds[link]
                one_way = kind in valves or link in ceiling
                if other >= network.junctions or (one_way and starts[link] != node):
                    continue
                reached = min(
                    head[node] - losses[link] + lift.get(link, 0.0), ceiling.get(link, np.inf)
                )
                used = lifts[node] + (link in lift)
                # A breaker valve can add head, and a pump on a loop could be counted forever.
                if kind == Kind.PBV or used > len(lift):
                    reached = np.inf
                if reached > head[other]:
                    head[other], via[other], lifts[other] = reached, link, used
                    heapq.heappush(queue, (-reached, other))
        bound = np.array(head[: network.junctions])
        return np.where(bound == -np.inf, np.inf, bound), via
