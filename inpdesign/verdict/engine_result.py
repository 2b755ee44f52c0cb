"""One load case of a written network, solved and measured in one engine."""

from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.cases.solution import Solution
from inpdesign.cases.supply import cause
from inpdesign.engine.run import CLOSED, SolverWarning, Trouble
from inpdesign.errors import listing
from inpdesign.limits.limit import Tightest
from inpdesign.limits.pressure import MinPressure
from inpdesign.limits.pumps_and_valves import WarnedLimit, flow_limit, warned_slack
from inpdesign.limits.resilience import resilience_index
from inpdesign.limits.tanks import EMPTY
from inpdesign.simulation.measurement import Measurement


@dataclass(frozen=True)
class EpanetWarning:
    """A warning that EPANET gives about a link in one case, at the time when it is worst."""

    trouble: Trouble
    link: str
    case: str
    time: int
    flow: float
    limit: float  # the flow at the end of the pump's curve, or the valve's setting
    breach: bool
    engine: str = ""  # set only if the other engine does not give this warning


@dataclass(frozen=True)
class EmptyTank:
    """A tank that has run empty when its case first fails, and so is the likely cause."""

    tank: str
    case: str
    time: int


class EngineResult:
    """The verdict of one engine on one load case.

    Attributes:
        pressure: per step and junction; inf if it is cut off, and -inf if it also has a demand.
        fault: a failure that EPANET itself does not report, as the end of a sentence; or "".
    """

    def __init__(self, measurement: Measurement) -> None:
        self.measurement, self.solution = measurement, measurement.solution
        self.case, self.run, self.engine = (
            measurement.case,
            measurement.run,
            measurement.case.engine,
        )
        self.pressure, self.fault, self.resilience = measurement.pressure, "", np.nan
        self.tightest: list[Tightest] = []
        if len(self.run.times):
            dry = _dry(self.solution)
            self.pressure = np.where(dry, -np.inf, self.pressure)
            self.fault = _left_open(self.solution) or _dry_nodes(self.solution, dry)
            self.resilience = float(resilience_index(self.solution)[0])
            every = map(measurement.tightest, measurement.slacks)
            self.tightest = [tightest for tightest in every if tightest.margin < np.inf]
        self.failures = max(measurement.failures, int(bool(self.fault)))

    @property
    def holds(self) -> bool:
        return not self.run.failure and self.within_limits

    @property
    def within_limits(self) -> bool:
        """Whether the limits hold as far as EPANET solves the case.

        If it solves no step, the pressures of its last trial decide.
        """
        if len(self.run.times):
            return not self.fault and not any(tightest.broken for tightest in self.tightest)
        if not len(heads := self.run.last_trial):
            return False
        last_trial = Solution(self.case, self.solution.layout, replace(self.run, heads=heads))
        limit = next(limit for limit in self.measurement.check.limits if type(limit) is MinPressure)
        return bool(limit.measure(last_trial).min() >= 0)

    @property
    def empty_tank(self) -> EmptyTank | None:
        """The tank, if any, that is empty when the case first fails."""
        network, run = self.solution.layout.network, self.run
        if len(run.times) < 2:
            return None
        failing = np.any([(slack < 0).any(axis=1) for slack in self.measurement.slacks.values()], 0)
        failing |= (self.pressure == -np.inf).any(axis=1)
        if not (failing.any() or run.failure):
            return None
        first = int(failing.argmax()) if failing.any() else len(failing) - 1
        for tank in network.tanks:
            is_empty = run.heads[: first + 1, tank.node] < tank.lowest + EMPTY
            if is_empty[-1] and not is_empty.all():
                time = self.case.start + int(run.times[np.flatnonzero(~is_empty)[-1] + 1])
                return EmptyTank(network.node_ids[tank.node], self.case.name, time)
        return None

    @property
    def warnings(self) -> list[EpanetWarning]:
        """The worst of EPANET's warnings of each kind and link."""
        case, run, network = self.case, self.run, self.solution.layout.network
        limits = [
            limit for limit in self.measurement.check.limits if isinstance(limit, WarnedLimit)
        ]

        def is_breach(warning: SolverWarning) -> bool:
            return any(limit.forbids(warning, run.heads) for limit in limits)

        solved = [warning for warning in run.warnings if warning.step < len(run.times)]
        worst: dict[tuple[Trouble, int], SolverWarning] = {}
        for warning in sorted(solved, key=lambda w: (not is_breach(w), warned_slack(network, w))):
            worst.setdefault((warning.trouble, warning.link), warning)
        return [
            EpanetWarning(
                warning.trouble,
                network.link_ids[warning.link] if warning.link >= 0 else "",
                case.name,
                case.start + int(run.times[warning.step]),
                warning.flow,
                flow_limit(network, warning),
                is_breach(warning),
            )
            for warning in worst.values()
        ]


def _dry(solution: Solution) -> Bools:
    """Return, per step and junction, whether it is cut off while it should draw water.

    A pattern may switch a demand off, and a control an emitter. Then no water is missing.
    """
    layout, cut_off = solution.layout, solution.cut_off
    assert cut_off is not None
    if not cut_off.any():
        return cut_off
    emits = layout.model.network.emitters > 0
    dry = cut_off & (solution.run.demands[:, layout.junctions] > 0) & ~emits
    return np.asarray(dry | (cut_off.all(axis=0) & emits & ~layout.unlaid))


def _dry_nodes(solution: Solution, dry: Bools) -> str:
    """EPANET shows a normal pressure at a cut-off node whose demand is tiny, so check for those."""
    if not dry.any():
        return ""
    network, run, step = solution.layout.network, solution.run, dry.any(axis=1).argmax()
    nodes = solution.layout.junctions[dry[step]]
    names = listing(network.node_ids[node] for node in nodes)
    time = solution.layout.model.network.show_time(solution.case.start + run.times[step])
    why = cause(network, run.status[step] != CLOSED, np.isin(range(len(network.node_ids)), nodes))
    return f"{names} {'are' if nodes[1:].size else 'is'} cut off at {time}, because {why}"


def _left_open(solution: Solution) -> str:
    """A file has many ways to open a link, so check that the case's closed links stay shut."""
    links, ids = solution.case.closed_links(solution.layout), solution.layout.network.link_ids
    names = [ids[link] for link in links if solution.run.flows[:, link].any()]
    return f"{listing(names)} should be shut, but the model opens it again" if names else ""
