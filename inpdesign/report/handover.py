"""Export the works for GIS (GeoJSON) and CAD (DXF), in the coordinates of the model."""

import io
import itertools
import json
import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inpdesign.assets.pipes.describing import Work
from inpdesign.errors import counted
from inpdesign.inp.drawing import Point
from inpdesign.report.equipment import EquipmentWork
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Cell

_CAD_COLOURS = {"size": 5, "duplicate": 30, "clean": 3, "omit": 1}  # AutoCAD's colour numbers
_EQUIPMENT_COLOUR = 6
_CAD_UNITS = {"FEET": 2, "METE": 6}  # $INSUNITS, by [BACKDROP] UNITS
_LETTERS_PER_LEG = 20  # this many letters fit along a straight part of median length
_SMALLEST_LETTERS = 0.25  # labels on short pipes shrink to this share of the usual size


@dataclass(frozen=True)
class DrawnWork:
    work: Work
    fields: dict[str, Cell]  # its row of the schedule
    path: list[Point]  # empty if a node at either end has no coordinates


def drawn_works(findings: Findings) -> list[DrawnWork]:
    drawn, written, works = findings.drawing, findings.after.network, []
    table = findings.exported_pipes
    for work, row in zip(findings.works, table.rows, strict=True):
        if work.action != "keep":
            nodes = written.start[work.link], written.end[work.link]
            first, last = (drawn.coordinates.get(written.node_ids[node]) for node in nodes)
            between = (point for _, point in drawn.vertices.get(written.link_ids[work.link], ()))
            path = [first, *between, last] if first and last else []
            works.append(DrawnWork(work, dict(zip(table.columns, row, strict=True)), path))
    return works


def _placed_equipment(findings: Findings) -> list[tuple[EquipmentWork, Point | None]]:
    """Return each work on equipment with its place: a tank's node, or the middle of a link."""
    document, places, placed = findings.built.document, findings.drawing.coordinates, []
    for work in findings.equipment:
        name = work.item.place
        nodes = [name] if work.item.is_node else document.links[name].words[1:3]
        points = [places[node] for node in nodes if node in places]
        x, y = np.mean(points or [(0.0, 0.0)], axis=0).tolist()
        placed.append((work, (x, y) if points else None))
    return placed


def _feature(fields: dict[str, Cell], kind: str, coordinates: object) -> dict[str, object]:
    return {
        "type": "Feature",
        "properties": {name: None if cell == "" else cell for name, cell in fields.items()},
        "geometry": {"type": kind, "coordinates": coordinates} if coordinates else None,
    }


def to_geojson(findings: Findings, works: list[DrawnWork]) -> bytes:
    """Return a line for each pipe, and a point for each work on equipment."""
    crs = findings.problem.origin.crs
    features = [_feature(work.fields, "LineString", work.path) for work in works]
    features += [_feature(w.fields, "Point", point) for w, point in _placed_equipment(findings)]
    system = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:{crs.replace(':', '::')}"}}
    member = f'"crs": {json.dumps(system)}, ' if crs else ""
    head = f'{{"type": "FeatureCollection", "name": "works", {member}"features": [\n'
    return (head + ",\n".join(map(json.dumps, features)) + "\n]}\n").encode("ascii")


def to_dxf(findings: Findings, works: list[DrawnWork]) -> bytes:
    """Return a drawing with a layer for each action and size, and one for project numbers."""
    from ezdxf.enums import TextEntityAlignment as Align
    from ezdxf.filemanagement import new

    rows = findings.built.document.settings("BACKDROP", "UNIT")
    units = [row.words[1].upper()[:4] for row in rows]
    document = new("R2010", units=_CAD_UNITS.get(units[-1], 0) if units else 0)
    space = document.modelspace()
    placed = sorted(
        ((_leg(work.path), work) for work in works if work.path), key=lambda pair: pair[0]
    )
    equipment = _placed_equipment(findings)
    if placed:
        usual_leg = placed[len(placed) // 2][0].length
    else:
        usual_leg = findings.drawing.median_length(findings.built.document.links.values())
    height = usual_leg / _LETTERS_PER_LEG or 1.0

    def write(text: str, layer: str, leg: _Leg, size: float, align: Align) -> None:
        text = text.replace("^", "^ ").replace("%%", "%%%%%%")  # these are codes in CAD text
        entity = space.add_text(text, height=size, rotation=leg.angle, dxfattribs={"layer": layer})
        entity.set_placement(leg.middle, align=align)

    for leg, drawn in placed:
        size = findings.size_of(drawn.work)
        layer = re.sub(r'[<>/\\":;?*|=`,\s]+', "_", f"{drawn.work.action} {size}")[:250]
        if layer not in document.layers:
            document.layers.add(layer, color=_CAD_COLOURS[drawn.work.action], lineweight=50)
        space.add_lwpolyline(drawn.path, "xy", dxfattribs={"layer": layer})
        label = f"{drawn.fields['pipe']}: {size}"
        fitting = min(max(leg.length / len(label), _SMALLEST_LETTERS * height), height)
        write(label, layer, leg, fitting, Align.BOTTOM_CENTER)
    labels = Counter[Point]()
    for other, point in equipment:
        if point:
            layer = other.item.action.replace(" ", "_")
            if layer not in document.layers:
                document.layers.add(layer, color=_EQUIPMENT_COLOUR, lineweight=50)
            space.add_circle(point, height, dxfattribs={"layer": layer})
            labels[point] += 1  # a pump may have several works, so their labels are stacked
            below = point[0], point[1] - 1.5 * height * labels[point]
            label = f"{other.text} (project {other.project})" if other.project else other.text
            write(label, layer, _Leg(0, below, 0), height, Align.TOP_CENTER)
    if len(findings.programme.projects) > 1:
        document.layers.add("projects")
        longest = {drawn.work.project: leg for leg, drawn in placed if drawn.work.project}
        for number, leg in sorted(longest.items()):
            write(f"Project {number}", "projects", leg, 2 * height, Align.TOP_CENTER)
    points = np.array([point for _, work in placed for point in work.path] + [*labels] or [(0, 0)])
    low, high = points.min(axis=0), points.max(axis=0)
    lost = {"pipe": len(works) - len(placed), "other work": len(equipment) - labels.total()}
    if missing := " and ".join(counted(count, noun) for noun, count in lost.items() if count):
        note = f"Not drawn, as the model has no coordinates for them: {missing}"
        write(note, "0", _Leg(0, (low[0], low[1]), 0), height, Align.TOP_CENTER)
    document.set_modelspace_vport(1.1 * max(*(high - low), 60 * height), tuple((low + high) / 2))
    text = io.StringIO()
    document.write(text)
    return text.getvalue().encode("utf-8", "replace")


class _Leg(NamedTuple):
    length: float
    middle: Point
    angle: float  # in degrees, chosen so that text along the leg reads from left to right


def _leg(path: list[Point]) -> _Leg:
    """Return the longest straight part of a path."""
    (x0, y0), (x1, y1) = max(itertools.pairwise(path), key=lambda ends: math.dist(*ends))
    angle = (math.degrees(math.atan2(y1 - y0, x1 - x0)) + 90) % 180 - 90
    return _Leg(math.hypot(x1 - x0, y1 - y0), ((x0 + x1) / 2, (y0 + y1) / 2), angle)
