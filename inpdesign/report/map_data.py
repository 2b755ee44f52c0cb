"""The data of the report's map: the network and the works. `map_results` adds the load cases."""

from collections import defaultdict
from typing import Any

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import UNBUILT, Kind
from inpdesign.report.charts import ACTION_COLOURS
from inpdesign.report.findings import Findings
from inpdesign.report.geometry import geometry
from inpdesign.report.map_results import MapResults, finite, listed
from inpdesign.report.projects import has_programme
from inpdesign.report.schedule import Cell
from inpdesign.report.user_columns import map_columns

_MAP_VERTICES = 150_000
_MAP_SIZE = 100_000


def map_data(findings: Findings, with_single_cases: bool = True) -> dict[str, Any]:
    problem, after = findings.problem, findings.after
    network, written, units = problem.network, after.network, problem.units
    shape = geometry(findings.built.document, written)
    every = np.vstack([shape.nodes, *shape.vertices.values()])
    origin, scale = every.min(axis=0), _MAP_SIZE / (np.ptp(every, axis=0).max() or 1)
    stride = len(every) // _MAP_VERTICES + 1

    def placed(points: Floats) -> list[int]:
        return [round(value) for value in ((points - origin) * scale).ravel().tolist()]

    parent = np.zeros(len(written.kind), dtype=np.intp)  # a link of new equipment has none
    parent[after.layout.links] = np.arange(len(after.layout.links))
    shown = has_programme(findings)
    action, cost = [""] * len(parent), np.zeros(len(parent))
    project, rating = [0] * len(parent), np.full(len(parent), np.inf)
    for work in findings.works:
        project[work.link], rating[work.link] = work.project * shown, work.rating
        parent[work.link], action[work.link], cost[work.link] = work.parent, work.action, work.cost
    notes = defaultdict[int, list[str]](list)
    for other in findings.equipment:
        for link in other.links:
            project[link] = other.project * shown
            notes[link].append(other.text)
    new = [written.link_index[name] for w in findings.equipment for name in w.item.new_links]
    for link in (link for link in new if written.kind[link] <= Kind.PIPE):
        action[link] = "size"
    junctions = [written.node_index[name] for name in network.node_ids[: network.junctions]]

    parent_ids = [*network.link_ids, ""]  # the last is for links with no parent
    kinds = {Kind.CHECK_VALVE: "pipe", Kind.PIPE: "pipe", Kind.PUMP: "pump"}
    tanks = {tank.node for tank in written.tanks}
    return {
        "units": {dimension: unit.name for dimension, unit in units.items()},
        "currency": problem.currency,
        "invented": shape.invented,
        "actionColours": ACTION_COLOURS,
        "nodes": {
            "id": written.node_ids,
            "xy": placed(shape.nodes),
            "junctions": junctions,
            "columns": map_columns(problem, "node", [*written.node_ids]),
        },
        "sources": {
            n: "tank" if n in tanks else "reservoir"
            for n in range(written.junctions, len(written.node_ids))
        },
        "links": {
            "id": written.link_ids,
            "start": written.start.tolist(),
            "end": written.end.tolist(),
            "vertices": {link: placed(points[::stride]) for link, points in shape.vertices.items()},
            "action": [
                name or kinds.get(kind, "valve")
                for name, kind in zip(action, written.kind, strict=True)
            ],
            "length": listed(written.length, units["length"].si),
            "cost": np.round(cost, 2).tolist(),
            "project": project,
            "columns": map_columns(problem, "pipe", [parent_ids[k] for k in after.layout.parents]),
            "equipment": notes,
            "isNew": new,
            "product": {work.link: work.size_name for work in findings.works if work.size_name},
            "rating": listed(finite(rating), units["pressure"].si),
            "before": listed(network.diameter[parent], units["diameter"].si),
            "after": listed(written.diameter, units["diameter"].si),
        },
        "sizes": _sizes(findings),
        "years": _years(findings),
        "fires": _fire_layers(findings),
        **MapResults(findings, parent).data(with_single_cases),
    }


def _sizes(findings: Findings) -> list[float]:
    """Return the diameters of the input and of the design, so that both get the same colours."""
    problem = findings.problem
    networks = [findings.after.network] + [problem.network] * (not problem.model.unbuilt)
    diameters = np.concatenate([network.diameter[network.pipes] for network in networks])
    sizes = listed(diameters[diameters > UNBUILT], problem.units["diameter"].si)
    return sorted({size for size in sizes if size})


def _years(findings: Findings) -> dict[str, Any] | None:
    """Return the year of each link's work, and the junctions that fail in each stage."""
    if not (staged := findings.staged):
        return None
    built = {work.link: work.year for work in findings.works if work.action != "keep"}
    built |= {link: other.year for other in findings.equipment for link in other.links}
    worst = (each.after.overall for each in staged.stages)
    return {
        "stages": [each.stage.year for each in staged.stages],
        "built": {link: year for link, year in built.items() if year is not None},
        "short": [np.flatnonzero(w.nearest.margin < -1e-6).tolist() if w else [] for w in worst],
    }


def _fire_layers(findings: Findings) -> list[dict[str, Any]]:
    """Return each hydrant's required flow, and its available flow before and after, by sweep."""
    layers: dict[Cell, dict[int, list[Cell]]] = {}
    for node, *flows, _, _, sweep in findings.fire_flows.rows:
        layers.setdefault(sweep, {})[findings.problem.network.node_index[str(node)]] = flows
    return [{"name": name, "hydrants": hydrants} for name, hydrants in layers.items()]
