"""Build the page of a trade-off curve. It shows the map, works and failures of each design."""

from typing import Any

import numpy as np

from inpdesign.report import wording
from inpdesign.report.charts import COLOURS, Series, line_chart
from inpdesign.report.curve import Curve
from inpdesign.report.failures import failing_cases, failing_junctions
from inpdesign.report.findings import Findings
from inpdesign.report.html import command_line
from inpdesign.report.map_data import map_data
from inpdesign.report.pages import number, render

_MOST_WORKS, _MOST_FAILURES = 300, 300  # per design; its full report lists them all


def render_curve(curve: Curve, record: dict[str, Any]) -> str:
    chart, places, designs = None, [], [_design(design.findings) for design in curve.designs]
    if designs:
        sizes = sorted({size for design in designs for size in design["map"]["sizes"]})
        for design in designs:  # so that a size has the same colour in all
            design["map"]["sizes"] = sizes
        series = Series("", np.array(curve.costs), np.array(curve.values, dtype=float), COLOURS[0])
        chart = line_chart(curve.label.capitalize(), curve.cost_label, "", [series])
        places = [point.split(",") for point in str(chart.shapes[0]["points"]).split()]
    return render(
        "curve.html",
        curve=curve,
        record=record,
        chart=chart,
        places=places,
        engines=wording.engines(curve.problem),
        stop_reason=wording.STOP_REASONS[record["stop_reason"]],
        unbuilt=curve.problem.model.unbuilt,
        command=command_line(record),
        designs=designs[:1] + [_changes(designs[0], design) for design in designs[1:]],
    )


def _design(findings: Findings) -> dict[str, Any]:
    problem, written = findings.problem, findings.after.network
    drawn = map_data(findings, with_single_cases=False)
    works = sorted(
        (work for work in findings.works if work.action != "keep"), key=lambda work: -work.cost
    )
    # A case's line names only its worst junction. In a sweep that is enough, as it counts once.
    single = {case.name for case in problem.cases if not case.in_sweep}
    failing = failing_cases(findings) + [
        f"node {each.node} misses its {each.limit} of {each.required:,.1f} "
        f"{problem.units['pressure'].name} in case '{each.case}'"
        for each in failing_junctions(findings)
        if each.case in single
    ]
    unit, held = problem.units["length"], wording.held_nodes(findings)
    return {
        "map": drawn | {"cases": drawn["cases"][:1]},
        "changes": wording.changes(findings.works, findings.equipment),
        "works": [
            [
                written.link_ids[work.link],
                "new pipe" if work.action == "size" else work.action,
                findings.size_of(work),
                number(written.length[work.link] / unit.si, 0),
                number(work.cost, 0),
            ]
            for work in works[:_MOST_WORKS]
        ],
        "moreWorks": len(works[_MOST_WORKS:]),
        "failures": failing[:_MOST_FAILURES],
        "moreFailures": len(failing[_MOST_FAILURES:]),
        "tightest": [wording.describe(problem, tightest) for tightest in findings.after.tightest]
        + ([f"except at {held}"] if held else []),
    }


def _changes(first: Any, later: Any) -> Any:
    """Return `later` with each list cut to where it differs from `first`, to keep pages small."""
    if isinstance(first, dict) and isinstance(later, dict):
        return {key: _changes(first.get(key), value) for key, value in later.items()}
    if not (isinstance(first, list) and isinstance(later, list)):
        return later
    if len(first) == len(later) == 1:
        return [_changes(first[0], later[0])]
    pairs = enumerate(zip(first, later, strict=False))
    same = next((at for at, (one, other) in pairs if one != other), min(len(first), len(later)))
    return {"^same": same, "^rest": later[same:]}
