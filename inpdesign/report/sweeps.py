"""Fire and outage sweeps, summed up and as tables."""

import math
from collections import defaultdict
from dataclasses import dataclass

from inpdesign.problem.problem import Problem
from inpdesign.report.schedule import Cell, Table
from inpdesign.verdict.assessment import Assessment, CaseResult

# EPANET's own names, which need no slash.
_FLOW_NAMES = {
    "L/s": "lps",
    "L/min": "lpm",
    "ML/d": "mld",
    "m3/h": "cmh",
    "m3/d": "cmd",
    "m3/s": "cms",
}


@dataclass(frozen=True)
class Sweep:
    name: str
    kind: str  # "fire" or "outage"
    before: list[CaseResult]  # the worst first
    after: list[CaseResult]

    @property
    def failed_before(self) -> int:
        return sum(not own.holds for own in self.before)

    @property
    def failed_after(self) -> int:
        return sum(not own.holds for own in self.after)


def sweeps(before: Assessment, after: Assessment) -> list[Sweep]:
    earlier = _by_sweep(before)
    return [
        Sweep(name, "fire" if own[0].case.fire else "outage", earlier[name], own)
        for name, own in _by_sweep(after).items()
    ]


def _by_sweep(assessment: Assessment) -> dict[str, list[CaseResult]]:
    found = defaultdict(list)
    for own in assessment.cases:
        if own.case.in_sweep:
            found[own.case.entry].append(own)
    return {name: sorted(own, key=severity) for name, own in found.items()}


def severity(result: CaseResult) -> float:
    """The lower, the worse."""
    if result.failure:
        return -math.inf
    return min((own.relative for own in result.tightest), default=math.inf)


def _flow_name(problem: Problem) -> str:
    name = problem.units["flow"].name
    return _FLOW_NAMES.get(name, name)


def _flow(problem: Problem, flow: float) -> Cell:
    return float(f"{flow / problem.units['flow'].si:.5g}") if math.isfinite(flow) else None


def fire_flow_table(problem: Problem, before: Assessment, after: Assessment) -> Table:
    """A row for each hydrant of each sweep. An empty flow is one that no limit bounds."""
    unit, earlier = _flow_name(problem), {own.name: own.available for own in before.cases}
    columns = [
        "node",
        *(f"{name}_{unit}" for name in ("required", "available_before", "available_after")),
    ]
    rows: list[list[Cell]] = []
    for own in after.cases:
        if own.case.fire and own.available and (then := earlier[own.name]):
            node, asked = own.case.fire
            flows = (_flow(problem, flow) for flow in (asked, then.flow, own.available.flow))
            limit = own.available.limit, own.available.item
            rows.append([problem.network.node_ids[node], *flows, *limit, own.case.entry])
    return Table([*columns, "limit_after", "limit_after_at", "case"], rows)


def essential_pipe_table(problem: Problem) -> Table:
    """The pipes that outage sweeps leave out, those with most demand behind them first."""
    rows: list[list[Cell]] = [
        [problem.network.link_ids[own.link], own.junctions, _flow(problem, own.demand), own.sweep]
        for own in sorted(problem.essential_pipes, key=lambda own: -own.demand)
    ]
    return Table(
        ["pipe", "junctions_cut_off", f"demand_cut_off_{_flow_name(problem)}", "case"], rows
    )
