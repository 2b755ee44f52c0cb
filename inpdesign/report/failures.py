"""Lists all that fails in a design: each junction, and each case with its other broken limits."""

from typing import NamedTuple

import numpy as np

from inpdesign.limits.limit import ROUNDING
from inpdesign.limits.pressure import MaxPressure, MinPressure
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.report.sweeps import severity


class FailingJunction(NamedTuple):
    """A junction in its worst case. Pressures are in the model's unit."""

    node: str
    limit: str
    case: str
    time: str
    pressure: float | None  # None if it is cut off
    required: float
    missed_by: float | None


def failing_junctions(findings: Findings) -> list[FailingJunction]:
    """Return the junctions that are outside their pressure limits, the worst first."""
    if not (overall := findings.after.overall):
        return []
    problem, worst, unit = findings.problem, overall.nearest, findings.problem.units["pressure"].si

    def known(value: float) -> float | None:
        return float(value / unit) if np.isfinite(value) else None

    nodes = np.argsort(worst.margin, kind="stable")[: (worst.margin < -ROUNDING).sum()]
    return [
        FailingJunction(
            problem.network.node_ids[node],
            (MaxPressure if worst.is_maximum[node] else MinPressure).label,
            problem.cases[worst.case[node]].name,
            problem.network.show_time(int(worst.time[node])),
            known(worst.pressure[node]),
            float(worst.limit[node] / unit),
            known(-worst.margin[node]),
        )
        for node in nodes.tolist()
    ]


def failing_cases(findings: Findings) -> list[str]:
    """Return a line for each limit that each case breaks, the worst case first."""
    problem, lines = findings.problem, []
    for case in sorted((case for case in findings.after.cases if not case.holds), key=severity):
        broken = [wording.describe(problem, t) for t in case.tightest if t.broken]
        lines += [wording.worst_of(problem, case)] if case.failure or not broken else broken
    return lines
