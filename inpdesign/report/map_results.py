"""The results of the load cases, as the report's map needs them.

A *layer* has the pressures and velocities of one network in some cases. A full layer has those of
every junction and link. The layer of a single case may have only some; see `verdict.excerpt`.
"""

import math
from typing import Any

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.cases.case import Case
from inpdesign.limits.limit import ROUNDING, Tightest
from inpdesign.report.findings import Findings
from inpdesign.verdict.case_result import CaseResult
from inpdesign.verdict.envelope import Envelope, Nearest

_FULL_VALUES = 700_000  # in all the full layers, which keeps the page to a few MB


def listed(values: Floats, unit: float) -> list[float | None]:
    rounded = np.round(np.clip(values / unit, -1e6, 1e6), 2)
    return [None if math.isnan(value) else value for value in rounded.tolist()]


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


class MapResults:
    """`parent` has the link of the model for each link of the design."""

    def __init__(self, findings: Findings, parent: Ints) -> None:
        self._findings, self._problem, self._parent = findings, findings.problem, parent
        self._pressure_unit = self._problem.units["pressure"].si
        self._velocity_unit = self._problem.units["velocity"].si
        self._times: dict[int, int] = {}  # the place of each in the list "times"

    def data(self, with_single_cases: bool) -> dict[str, Any]:
        problem, before, after = self._problem, self._findings.before, self._findings.after
        named = [("worst of all cases", before.overall, after.overall)] * (len(problem.cases) > 1)
        named += [(name, before.entries.get(name), worst) for name, worst in after.entries.items()]
        values = 2 * len(self._parent) + 6 * problem.network.junctions
        full = [
            {"name": name, "before": self._full(old, self._parent), "after": self._full(new)}
            for name, old, new in named[: max(_FULL_VALUES // values, 1)]
        ]
        drawn = {each["name"] for each in full}
        single = [
            self._single(number, result)
            for number, case in enumerate(problem.cases if with_single_cases else [])
            if case.name not in drawn and (result := after.by_name.get(case.name))
        ]
        failing = {t.item for case in after.cases for t in case.tightest if _is_broken_link(t)}
        return {
            "cases": full,
            "singleCases": single,
            "caseNames": [case.name for case in problem.cases],
            "times": list(map(problem.network.show_time, self._times)),
            "failingLinks": sorted(after.network.link_index[name] for name in failing),
        }

    def _pressures(self, nearest: Nearest) -> dict[str, Any]:
        unit, margin = (
            self._pressure_unit,
            np.where(nearest.margin < np.inf, nearest.margin, np.nan),
        )
        layer = {
            "pressure": listed(finite(nearest.pressure), unit),
            "margin": listed(
                margin - 0.005 * unit * (margin < -ROUNDING), unit
            ),  # a miss is never 0
        }
        places = {"atMaximum": np.flatnonzero(nearest.is_maximum).tolist(), "time": []}
        if self._problem.network.duration or nearest.time.any():
            times = self._times
            places["time"] = [times.setdefault(time, len(times)) for time in nearest.time.tolist()]
        return layer | {key: values for key, values in places.items() if values}

    def _full(self, worst: Envelope | None, links: Ints | None = None) -> dict[str, Any] | None:
        if worst is None:
            return None
        velocity = worst.velocity if links is None else worst.velocity[links]
        return self._pressures(worst.nearest) | {
            "case": worst.nearest.case.tolist() if len(self._problem.cases) > 1 else [],
            "velocity": listed(velocity, self._velocity_unit),
        }

    def _single(self, number: int, result: CaseResult) -> dict[str, Any]:
        findings, case = self._findings, result.case
        single = {"number": number, "after": self._partial(result)} | self._incident(case)
        earlier = findings.before.by_name.get(case.name)
        if earlier and findings.before is not findings.after and not self._problem.model.unbuilt:
            in_design = np.full(len(findings.before.network.kind), -1)
            in_design[findings.before.layout.links] = findings.after.layout.links
            single["before"] = self._partial(earlier, in_design)
        return single

    def _incident(self, case: Case) -> dict[str, int]:
        if case.outage:
            return {"outage": case.outage_link(self._findings.after.layout)}
        return {"fire": case.fire[0]} if case.fire else {}

    def _partial(self, result: CaseResult, in_design: Ints | None = None) -> dict[str, Any] | None:
        """`in_design` has the link of the design for each link of the case's network."""
        if not (part := result.excerpt):
            return None
        others = np.array([part.other_margin, part.other_velocity], dtype=float)
        units = np.array([self._pressure_unit, self._velocity_unit])
        return self._pressures(part.nearest) | {
            "junctions": part.junctions.tolist(),
            "links": (part.links if in_design is None else in_design[part.links]).tolist(),
            "velocity": listed(part.velocity, self._velocity_unit),
            "others": listed(others / units, 1.0),
        }


def _is_broken_link(tightest: Tightest) -> bool:
    return bool(tightest.broken) and tightest.limit.applies_to == "link"
