"""How far a solution is from each limit. The search and the final check share this measure."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import Run, SolverWarning
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.transfers import inflows, time_shares
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem

# The search stays this far inside, as EPANET's heads are only this close to the converged ones.
PRESSURE_MARGIN = 6e-4
_REPLICA_MARGIN = 5e-5  # where the search solves just what will be written
FLOW_MARGIN = 1e-4  # relative
ROUNDING = 1e-6  # a breach smaller than this is none
_NO_LIMIT = 1e9  # metres; finite, as slacks are added up
EMPTY = 2e-3  # a tank this near its lowest level has run empty

Limit = Literal[
    "min_pressure",
    "max_pressure",
    "min_velocity",
    "max_velocity",
    "max_unit_headloss",
    "tank_level",
    "storage",
    "pump_curve",
    "valve_setting",
    "taper",
    "min_resilience",
    "duty",
]
OF_NETWORK = ("storage", "min_resilience")  # limits on no single node or link
AT_NODES = ("min_pressure", "max_pressure", "tank_level", "duty")


class Slack(NamedTuple):
    """One kind of limit, with a row for each step or design and a column for each item."""

    limit: Limit
    items: Ints  # the problem's nodes, or the simulator's links
    values: Floats  # negative is a breach
    scale: Floats | float  # a slack of this size counts as 100%

    def item_name(self, column: int, network: Network, layout: Network) -> str:
        """`network` is the problem's, and `layout` the simulator's."""
        if self.limit in OF_NETWORK:
            return ""
        at_node = self.limit in AT_NODES
        return str((network.node_ids if at_node else layout.link_ids)[self.items[column]])


def typical_pressure(problem: Problem) -> float:
    required = problem.cases[0].required()
    required = required[required > 0]
    return max(float(required.mean()), 1.0) if required.size else 10.0


def _margin(problem: Problem, simulator: Simulator) -> float:
    """A steady network of plain pipes, none of them absent, has the same heads in any EPANET."""
    network = problem.network
    plain = not network.duration and bool((network.kind == Kind.PIPE).all())
    replica = len(simulator.network.kind) == len(network.kind) and problem.decisions.diameter.all()
    return _REPLICA_MARGIN if plain and replica else PRESSURE_MARGIN


class LimitCheck:
    def __init__(
        self,
        problem: Problem,
        case: Case,
        simulator: Simulator,
        careful: bool,
        in_search: bool = False,
    ) -> None:
        """`careful` adds the search's margins."""
        network, self.limits = problem.network, case.limits
        self._layout = simulator.network
        self._junctions = np.arange(network.junctions)
        places = simulator.nodes[: network.junctions]
        in_order = np.array_equal(places, self._junctions)
        self._places = slice(network.junctions) if in_order else places
        margin = np.full(network.junctions, _margin(problem, simulator) if careful else -ROUNDING)
        regulated = [
            *network.end[network.kind == Kind.PRV],
            *network.start[network.kind == Kind.PSV],
        ]
        margin[[*case.baseline.pinned, *(n for n in regulated if n < len(margin))]] = -ROUNDING
        elevation, least = network.elevation[: network.junctions], case.min_pressure()
        self.min_head = elevation + least + margin
        self.max_head = elevation + self.limits.max_pressure - margin
        # The search cannot afford to look for cut-off junctions, but knows those of the input.
        self.duration, self._simulator = case.duration(network), simulator
        self._isolated = np.array(case.baseline.isolated if in_search else (), dtype=np.intp)
        if not self.duration:
            self.min_head[self._isolated], self.max_head[self._isolated] = -_NO_LIMIT, np.inf
        self.needs_status = bool(self.duration and self._isolated.size)
        self._capped = bool(np.isfinite(self.max_head).any())
        self._scale = np.where(least >= 1, least, typical_pressure(problem))

        self.flow_margin = FLOW_MARGIN if careful else -ROUNDING
        own = network.pipes if self.limits.all_pipes else problem.decisions.links
        links = np.concatenate(
            [of[own] for of in (simulator.links, simulator.twins, simulator.tails)]
        )
        self.pipes = links[links >= 0] if self.limits.on_pipes else links[:0]

        tolerance = self.limits.storage_tolerance
        self.tanks = network.tanks if self.duration and tolerance is not None else []
        self._tank_places = simulator.nodes[[tank.node for tank in self.tanks]]
        self.min_tank_head = np.array(
            [
                -np.inf
                if t.node in case.baseline.empty_tanks
                else t.lowest + EMPTY + careful * 1e-3
                for t in self.tanks
            ]
        )
        self.working_volume = max(sum(tank.working_volume for tank in self.tanks), 1e-9)
        allowed = tolerance or 0.0
        allowed += -min(FLOW_MARGIN, allowed) if careful and allowed else ROUNDING
        self.min_storage = case.baseline.storage - allowed * self.working_volume

        self._max_flows = {pump.link: pump.max_flow for pump in self._layout.pumps}
        self._pumps = simulator.links[list(case.baseline.pumps)].tolist()
        self._valves = simulator.links[list(case.baseline.valves)].tolist()
        self.duties = case.baseline.duties
        self.needs_flows = bool(self.pipes.size or self.duties)

    def read_pressures(self, heads: Floats) -> Slack:
        slack = heads[:, self._places] - self.min_head
        return Slack("min_pressure", self._junctions, slack, self._scale)

    def read(
        self, heads: Floats, flows: Floats, diameters: Floats, lengths: Floats
    ) -> Iterator[Slack]:
        """The limits that hold step by step. The sizes are those of `pipes`; 0 is no pipe."""
        yield self.read_pressures(heads)
        if self._capped:
            slack = self.max_head - heads[:, self._places]
            yield Slack("max_pressure", self._junctions, slack, self._scale)
        if not self.pipes.size:
            return
        limits, pipes, layout = self.limits, self.pipes, self._layout
        flow = np.abs(flows[:, pipes])
        idle = (flow == 0) | (diameters == 0)  # EPANET gives exactly 0 for a closed pipe
        speed = np.where(idle, 0, flow / area(np.maximum(diameters, 1e-9)))
        if limits.max_velocity < np.inf:
            most = limits.max_velocity * (1 - self.flow_margin)
            yield Slack("max_velocity", pipes, most - speed, most)
        if limits.min_velocity > 0:
            least = limits.min_velocity * (1 + self.flow_margin)
            yield Slack("min_velocity", pipes, np.where(idle, np.inf, speed - least), least)
        if limits.max_gradient < np.inf:
            most = limits.max_gradient * (1 - self.flow_margin)
            drop = np.abs(heads[:, layout.start[pipes]] - heads[:, layout.end[pipes]])
            gradient = np.where(idle, 0, drop / lengths)
            yield Slack("max_unit_headloss", pipes, most - gradient, most)

    def read_run(
        self, run: Run, cut_off: Bools | None, sizes: tuple[Floats, Floats] | None = None
    ) -> Iterator[Slack]:
        """Every limit, by default with the text's sizes. Cut-off junctions have no pressure."""
        sizes = sizes or (self._layout.diameter[self.pipes], self._layout.length[self.pipes])
        for slacks in self.read(run.heads, run.flows, *sizes):
            if cut_off is not None and slacks.limit.endswith("pressure"):
                np.copyto(slacks.values, np.inf, where=cut_off)
            yield slacks
        yield from self.read_tanks(run)
        if self.duties and not run.failure:
            for slack in self.read_duties(time_shares(run)[None] @ run.flows):
                at_end = np.arange(len(run.times))[:, None] == len(run.times) - 1
                yield slack._replace(values=np.where(at_end, slack.values, np.inf))
        yield from self.read_warnings(run.warnings, run.heads)

    def read_duties(self, mean_flows: Floats) -> Iterator[Slack]:
        """What reservoirs get beyond their duties, for each row of flows."""
        if self.duties:
            nodes = np.array([duty.node for duty in self.duties])
            least = np.array([duty.least for duty in self.duties]) * (1 + self.flow_margin)
            delivered = inflows(self._layout, self._simulator.nodes[nodes].tolist(), mean_flows)
            yield Slack("duty", nodes, delivered - least, least)

    def idle(self, run: Run) -> Bools | None:
        """Per step and junction: it is cut off, as it is at times in the input."""
        if not self.needs_status:
            return None
        found = np.zeros((len(run.times), len(self._junctions)), dtype=bool)
        found[:, self._isolated] = self._simulator.cut_off(run)[:, self._isolated]
        return found

    def forbids(self, warning: SolverWarning, heads: Floats) -> bool:
        """`heads` has a row for each step that was solved."""
        if warning.trouble == "pump_curve":
            return warning.link in self._pumps and warning.step < len(heads)
        return warning.link in self._valves and self._simulator.starved(warning, heads)

    def flow_limit(self, warning: SolverWarning) -> float:
        """The flow at the end of a pump's curve, or that a valve should pass; else NaN."""
        if warning.trouble == "pump_curve":
            return warning.setting * self._max_flows[warning.link]
        return warning.setting if warning.trouble == "valve_flow" else np.nan

    def link_slack(self, warning: SolverWarning) -> float:
        """Negative: the share by which a pump or a valve misses its limit."""
        if not (limit := self.flow_limit(warning)) > 0:
            return -1.0
        return min(-abs(warning.flow / limit - 1), -ROUNDING)

    def read_warnings(self, warnings: Sequence[SolverWarning], heads: Floats) -> Iterator[Slack]:
        """The limits that EPANET itself watches. It tells only when they are broken."""
        limits: tuple[tuple[Limit, list[int]], ...]
        limits = ("pump_curve", self._pumps), ("valve_setting", self._valves)
        for limit, links in limits:
            if links:
                slack = np.full((len(heads), len(links)), np.inf)
                for own in warnings:
                    if own.link in links and self.forbids(own, heads):
                        slack[own.step, links.index(own.link)] = self.link_slack(own)
                yield Slack(limit, np.array(links), slack, 1.0)

    def storage(self, heads: Floats) -> float:
        """The water in all tanks at one step."""
        pairs = zip(self.tanks, heads[self._tank_places], strict=True)
        return sum(float(tank.volume(head)) for tank, head in pairs)

    def read_tanks(self, run: Run) -> Iterator[Slack]:
        """The tank rule over a whole run."""
        if not self.tanks:
            return
        heads, nodes = run.heads, np.array([tank.node for tank in self.tanks])
        ranges = np.array([max(tank.highest - tank.lowest, 0.1) for tank in self.tanks])
        yield Slack("tank_level", nodes, heads[:, self._tank_places] - self.min_tank_head, ranges)
        if run.failure:
            return
        slack = np.full((len(heads), 1), np.inf)
        end = run.steps_within(self.duration) - 1
        slack[end] = self.storage(heads[end]) - self.min_storage
        yield Slack("storage", nodes[:1], slack, self.working_volume)
