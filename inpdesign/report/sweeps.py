"""Summaries and tables of the fire and outage sweeps."""

import math
from collections import defaultdict
from dataclasses import dataclass

from inpdesign.cases.case import Case
from inpdesign.problem.problem import Problem
from inpdesign.report.schedule import Cell, Table
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.case_result import CaseResult
from inpdesign.verdict.fire_flow import FireFlow

# Column names use EPANET's names for flow units, which have no slash.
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
    kind: str  # "fire", "outage", or else "each hour"
    before: list[CaseResult]  # the worst first; empty after a brief check
    after: list[CaseResult]

    @property
    def failed_before(self) -> int:
        return sum(not result.holds for result in self.before)

    @property
    def failed_after(self) -> int:
        return sum(not result.holds for result in self.after)


def sweeps(before: Assessment, after: Assessment) -> list[Sweep]:
    earlier = _by_sweep(before)
    return [
        Sweep(name, _kind(results[0].case), earlier.get(name, []), results)
        for name, results in _by_sweep(after).items()
    ]


def _kind(case: Case) -> str:
    return "fire" if case.fire else "outage" if case.has_incident else "each hour"


def _by_sweep(assessment: Assessment) -> dict[str, list[CaseResult]]:
    grouped = defaultdict(list)
    for result in assessment.cases:
        if result.case.in_sweep:
            grouped[result.case.entry].append(result)
    return {name: sorted(results, key=severity) for name, results in grouped.items()}


def severity(result: CaseResult) -> float:
    """Return a key that sorts the worst case first."""
    if result.failure:
        return -math.inf
    return min((tightest.relative for tightest in result.tightest), default=math.inf)


def _flow_name(problem: Problem) -> str:
    name = problem.units["flow"].name
    return _FLOW_NAMES.get(name, name)


def _flow(problem: Problem, flow: float) -> Cell:
    return float(f"{flow / problem.units['flow'].si:.5g}") if math.isfinite(flow) else None


def fire_flow_table(problem: Problem, available: dict[str, FireFlow]) -> Table:
    """Return a row for each hydrant of each sweep. A flow is empty if it is unlimited."""
    unit = _flow_name(problem)
    columns = [
        "node",
        *(f"{name}_{unit}" for name in ("required", "available_before", "available_after")),
    ]
    rows: list[list[Cell]] = []
    for case in problem.cases:
        if case.fire and case.name in available:
            (node, required), (before, after) = case.fire, available[case.name]
            flows = (_flow(problem, flow) for flow in (required, before.flow, after.flow))
            rows.append(
                [problem.network.node_ids[node], *flows, after.limit, after.item, case.entry]
            )
    return Table([*columns, "limit_after", "limit_after_at", "case"], rows)


def essential_pipe_table(problem: Problem) -> Table:
    """Return the pipes that outage sweeps leave out, sorted by the demand that they supply."""
    rows: list[list[Cell]] = [
        [
            problem.network.link_ids[pipe.link],
            pipe.junctions,
            _flow(problem, pipe.demand),
            pipe.sweep,
        ]
        for pipe in sorted(problem.essential_pipes, key=lambda pipe: -pipe.demand)
    ]
    return Table(
        ["pipe", "junctions_cut_off", f"demand_cut_off_{_flow_name(problem)}", "case"], rows
    )
