"""The page of a curve: pick a design, and see its map, works and failures."""

from typing import Any

import numpy as np

from inpdesign.report import wording
from inpdesign.report.charts import COLOURS, Series, line_chart
from inpdesign.report.curve import Curve
from inpdesign.report.findings import Findings
from inpdesign.report.html import command_line
from inpdesign.report.map_data import map_data
from inpdesign.report.pages import number, render
from inpdesign.report.sweeps import severity

_MOST_WORKS, _MOST_FAILURES = 300, 100  # for each design; its own report has them all


def render_curve(curve: Curve, record: dict[str, Any]) -> str:
    chart, places, designs = None, [], [_design(own.findings) for own in curve.designs]
    if designs:
        series = Series("", np.array(curve.costs), np.array(curve.values, dtype=float), COLOURS[0])
        chart = line_chart(curve.label.capitalize(), curve.cost_label, "", [series])
        places = [own.split(",") for own in str(chart.shapes[0]["points"]).split()]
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
        designs=designs[:1] + [_changes(designs[0], own) for own in designs[1:]],
    )


def _design(found: Findings) -> dict[str, Any]:
    problem, layout, drawn = found.problem, found.after.network, map_data(found)
    works = sorted((own for own in found.works if own.action != "keep"), key=lambda own: -own.cost)
    failing = sorted((own for own in found.after.cases if not own.holds), key=severity)
    unit, held = problem.units["length"], wording.held_nodes(found)
    return {
        "map": drawn | {"cases": drawn["cases"][:1]},
        "changes": wording.changes(found.problem, found.works),
        "works": [
            [
                layout.link_ids[own.link],
                "new pipe" if own.action == "size" else own.action,
                found.size_of(own),
                number(layout.length[own.link] / unit.si, 0),
                number(own.cost, 0),
            ]
            for own in works[:_MOST_WORKS]
        ],
        "moreWorks": len(works[_MOST_WORKS:]),
        "failures": [wording.worst_of(problem, own) for own in failing[:_MOST_FAILURES]],
        "moreFailures": len(failing[_MOST_FAILURES:]),
        "tightest": [wording.describe(problem, own) for own in found.after.tightest]
        + [f"except at {held}"] * bool(held),
    }


def _changes(first: Any, own: Any) -> Any:
    """Designs share most of their maps, so a list is given by where it parts from the first's."""
    if isinstance(first, dict) and isinstance(own, dict):
        return {key: _changes(first.get(key), value) for key, value in own.items()}
    if not (isinstance(first, list) and isinstance(own, list)):
        return own
    if len(first) == len(own) == 1:
        return [_changes(first[0], own[0])]
    pairs = enumerate(zip(first, own, strict=False))
    same = next((at for at, (one, other) in pairs if one != other), min(len(first), len(own)))
    return {"^same": same, "^rest": own[same:]}
