"""One load case of a network text, solved and measured in one engine."""

from dataclasses import dataclass, field, replace

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.engine.run import CLOSED, Detail, Run, SolverWarning, Trouble
from inpdesign.engine.toolkit import Engine
from inpdesign.errors import listing
from inpdesign.evaluation.resilience import Resilience, run_slack
from inpdesign.evaluation.shortfall import failures
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.slack import EMPTY, Limit, LimitCheck, Slack
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem
from inpdesign.problem.supply import cause


@dataclass(frozen=True)
class Tightest:
    """Where and when one kind of limit is nearest to breaking in one case."""

    limit: Limit
    case: str
    item: str
    time: int
    margin: float  # in SI units; negative is a breach
    relative: float
    broken: int  # how many items break it
    in_long_run: bool = False  # the time lies beyond the model's duration
    engine: str = ""  # if the other finds otherwise


@dataclass(frozen=True)
class EpanetWarning:
    """One of EPANET's own warnings of a link in a case, where it is worst."""

    trouble: Trouble
    link: str
    case: str
    time: int
    flow: float
    limit: float  # the flow at the end of the pump's curve, or the valve's setting
    breach: bool
    engine: str = ""  # if the other does not give it


@dataclass(frozen=True)
class EmptyTank:
    """A tank that has run empty when its case first fails, and so is the likely cause."""

    tank: str
    case: str
    time: int


@dataclass(frozen=True)
class CaseCheck:
    case: Case
    run: Run
    check: LimitCheck
    cut_off: Bools  # per step and junction
    pressure: Floats  # the same: inf where one is cut off, and -inf if it should then draw water
    fault: str = ""  # a failure that EPANET does not report
    tightest: list[Tightest] = field(default_factory=list)
    warnings: list[EpanetWarning] = field(default_factory=list)
    failures: int = 1
    resilience: float = np.nan
    empty_tank: EmptyTank | None = None

    @property
    def engine(self) -> Engine:
        return self.case.engine

    @property
    def holds(self) -> bool:
        return not self.run.failure and self.within_limits

    @property
    def within_limits(self) -> bool:
        """As far as EPANET solves the case; if it solves no step, by the heads it gave up on."""
        if not len(self.run.times):
            heads = self.run.last_trial
            return bool(len(heads)) and bool(self.check.read_pressures(heads).values.min() >= 0)
        return not self.fault and not any(own.broken for own in self.tightest)


def check_case(
    problem: Problem, simulator: Simulator, case: Case, resilience: Resilience
) -> CaseCheck:
    network = problem.network
    run = simulator.loaded(case).run(Detail.ALL)
    check, cut_off = LimitCheck(problem, case, simulator, careful=False), simulator.cut_off(run)
    junctions = simulator.nodes[: network.junctions]
    pressure = run.heads[:, junctions] - network.elevation[: network.junctions]
    found = CaseCheck(case, run, check, cut_off, pressure)
    if not len(run.times):
        return found
    fault = _left_open(problem, simulator, case, run)
    if cut_off.any():
        # A pattern may switch a demand off, and a control an emitter: then nothing is lacking.
        dry = cut_off & (run.demands[:, junctions] > 0) & (network.emitters == 0)
        dry |= cut_off.all(axis=0) & (network.emitters > 0) & ~simulator.unlaid
        pressure[cut_off], pressure[dry] = np.inf, -np.inf
        fault = fault or _dry_nodes(problem, simulator, case, run, dry)
    measured = list(check.read_run(run, cut_off))
    step, index = resilience.of_run(case, run)
    if problem.min_resilience is not None:
        measured.append(run_slack(problem.min_resilience, run, step, index))
    tightest = (tightest_of(problem, simulator, case, run, own) for own in measured)
    return replace(
        found,
        fault=fault,
        tightest=[own for own in tightest if own.margin < np.inf],
        warnings=_warnings(simulator, found),
        failures=failures(case, measured, bool(fault or run.failure)),
        resilience=index,
        empty_tank=_empty_tank(problem, simulator, found, measured),
    )


def tightest_of(
    problem: Problem, simulator: Simulator, case: Case, run: Run, slacks: Slack
) -> Tightest:
    slack = slacks.values.min(axis=0)
    column = int(slack.argmin())
    if slacks.limit == "min_pressure" and slack[column] >= 0:
        # A junction at its floor, or held as it is today, tells nothing: name a customer.
        served = ~np.isnan(case.required()) & (slack < np.inf)
        served[list(case.baseline.held)] = False
        column = int(np.where(served, slack, np.inf).argmin()) if served.any() else column
    step = int(slacks.values[:, column].argmin())
    if slacks.limit == "tank_level" and slack[column] < 0:  # the first to run empty
        step, column = divmod(int((slacks.values < 0).argmax()), len(slack))
    return Tightest(
        slacks.limit,
        case.name,
        slacks.item_name(column, problem.network, simulator.network),
        case.start + int(run.times[step]),
        float(slack[column]),
        float((slack / slacks.scale)[column]),
        int((slack < 0).sum()),
        in_long_run=step >= run.steps_within(case.duration(problem.network)),
    )


def _dry_nodes(problem: Problem, simulator: Simulator, case: Case, run: Run, dry: Bools) -> str:
    """EPANET shows a normal pressure at a cut-off node whose demand is tiny."""
    if not dry.any():
        return ""
    step, layout = dry.any(axis=1).argmax(), simulator.network
    nodes = np.flatnonzero(dry[step])
    cut_off = np.isin(np.arange(len(layout.node_ids)), simulator.nodes[nodes])
    names = listing(problem.network.node_ids[node] for node in nodes)
    time = problem.network.show_time(case.start + run.times[step])
    why = cause(layout, run.status[step] != CLOSED, cut_off)
    return f"{names} {'are' if nodes[1:].size else 'is'} cut off at {time}, because {why}"


def _empty_tank(
    problem: Problem, simulator: Simulator, found: CaseCheck, measured: list[Slack]
) -> EmptyTank | None:
    """The tank, if any, that is empty when the case first fails."""
    network, run = problem.network, found.run
    failing = np.any([(slack.values < 0).any(axis=1) for slack in measured], axis=0)
    failing |= (found.pressure == -np.inf).any(axis=1)
    if len(run.times) < 2 or not (failing.any() or run.failure):
        return None
    first = int(failing.argmax()) if failing.any() else len(failing) - 1
    for tank in network.tanks:
        is_empty = run.heads[: first + 1, simulator.nodes[tank.node]] < tank.lowest + EMPTY
        if is_empty[-1] and not is_empty.all():
            step = np.flatnonzero(~is_empty)[-1] + 1
            time = found.case.start + int(run.times[step])
            return EmptyTank(network.node_ids[tank.node], found.case.name, time)
    return None


def _left_open(problem: Problem, simulator: Simulator, case: Case, run: Run) -> str:
    """A file has many ways to open a link, so see that those which the case closes are shut."""
    closed = [problem.network.link_index[name] for name in case.conditions.closed]
    links = [*simulator.links[closed], *simulator.twins[closed]]
    if case.outage:
        links.append((simulator.twins if case.outage.twin else simulator.links)[case.outage.link])
    names = [simulator.network.link_ids[k] for k in links if k >= 0 and run.flows[:, k].any()]
    return f"{listing(names)} should be shut, but the model opens it again" if names else ""


def _warnings(simulator: Simulator, found: CaseCheck) -> list[EpanetWarning]:
    case, run, check = found.case, found.run, found.check
    solved = [own for own in run.warnings if own.step < len(run.times)]
    worst: dict[tuple[Trouble, int], SolverWarning] = {}
    for own in sorted(
        solved, key=lambda own: (not check.forbids(own, run.heads), check.link_slack(own))
    ):
        worst.setdefault((own.trouble, own.link), own)
    return [
        EpanetWarning(
            own.trouble,
            simulator.network.link_ids[own.link] if own.link >= 0 else "",
            case.name,
            case.start + int(run.times[own.step]),
            own.flow,
            check.flow_limit(own),
            check.forbids(own, run.heads),
        )
        for own in worst.values()
    ]
