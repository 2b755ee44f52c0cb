"""Export the works for GIS (GeoJSON) and CAD (DXF), in the coordinates of the model."""

import io
import itertools
import json
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inpdesign.assets.asset import Work
from inpdesign.errors import counted
from inpdesign.inp.drawing import Point, drawing
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Cell

_CAD_COLOURS = {"size": 5, "duplicate": 30, "clean": 3, "omit": 1}  # AutoCAD's colour numbers
_CAD_UNITS = {"FEET": 2, "METE": 6}  # $INSUNITS, by [BACKDROP] UNITS
_LETTERS_PER_LEG = 20  # this many letters fit along a straight part of median length
_SMALLEST_LETTERS = 0.25  # labels on short pipes shrink to this share of the usual size


@dataclass(frozen=True)
class DrawnWork:
    work: Work
    fields: dict[str, Cell]  # its row of the schedule
    path: list[Point]  # empty if a node at either end has no coordinates


def drawn_works(findings: Findings) -> list[DrawnWork]:
    drawn, written, works = drawing(findings.built.document), findings.after.network, []
    for work, row in zip(findings.pipe_works, findings.pipes.rows, strict=True):
        if work.action != "keep":
            nodes = written.start[work.link], written.end[work.link]
            first, last = (drawn.coordinates.get(written.node_ids[node]) for node in nodes)
            between = (point for _, point in drawn.vertices.get(written.link_ids[work.link], ()))
            path = [first, *between, last] if first and last else []
            works.append(DrawnWork(work, dict(zip(findings.pipes.columns, row, strict=True)), path))
    return works


def to_geojson(works: list[DrawnWork], crs: str) -> bytes:
    """`crs` is a coordinate system such as "EPSG:27700", or "" if it is not known."""
    features = (
        {
            "type": "Feature",
            "properties": {
                name: None if cell == "" else cell for name, cell in work.fields.items()
            },
            "geometry": {"type": "LineString", "coordinates": work.path} if work.path else None,
        }
        for work in works
    )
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
    height = (placed[len(placed) // 2][0].length if placed else 0) / _LETTERS_PER_LEG or 1.0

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
    if len(findings.programme.projects) > 1:
        document.layers.add("projects")
        longest = {drawn.work.project: leg for leg, drawn in placed if drawn.work.project}
        for number, leg in sorted(longest.items()):
            write(f"Project {number}", "projects", leg, 2 * height, Align.TOP_CENTER)
    points = np.array([point for _, work in placed for point in work.path] or [(0.0, 0.0)])
    low, high = points.min(axis=0), points.max(axis=0)
    if lost := len(works) - len(placed):
        note = f"Not drawn, as the model has no coordinates for them: {counted(lost, 'pipe')}"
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
