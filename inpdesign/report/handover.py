"""The works for GIS and CAD, in the model's own coordinates."""

import io
import itertools
import json
import math
import re
from dataclasses import dataclass

from inpdesign.errors import counted
from inpdesign.inp.drawing import Point, drawing, point_along
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Cell, Line

_CAD_COLOURS = {"size": 5, "duplicate": 30, "clean": 3, "omit": 1}  # AutoCAD's colour numbers
_CAD_UNITS = {"FEET": 2, "METE": 6}  # $INSUNITS, by [BACKDROP] UNITS
_LETTERS_PER_PIPE = 25  # of a label, along a pipe of median length


@dataclass(frozen=True)
class DrawnWork:
    line: Line
    fields: dict[str, Cell]  # its row of the schedule
    path: list[Point]  # empty if a node at either end has no coordinates


def drawn_works(found: Findings) -> list[DrawnWork]:
    drawn, layout, works = drawing(found.built.document), found.after.layout, []
    for line, row in zip(found.lines, found.pipes.rows, strict=True):
        if line.action != "keep":
            nodes = layout.start[line.link], layout.end[line.link]
            first, last = (drawn.coordinates.get(layout.node_ids[node]) for node in nodes)
            between = (point for _, point in drawn.vertices.get(layout.link_ids[line.link], ()))
            path = [first, *between, last] if first and last else []
            works.append(DrawnWork(line, dict(zip(found.pipes.columns, row, strict=True)), path))
    return works


def to_geojson(works: list[DrawnWork], crs: str) -> bytes:
    """`crs` is as in "EPSG:27700", or ""."""
    features = (
        {
            "type": "Feature",
            "properties": {name: None if own == "" else own for name, own in work.fields.items()},
            "geometry": {"type": "LineString", "coordinates": work.path} if work.path else None,
        }
        for work in works
    )
    name = f"urn:ogc:def:crs:{crs.replace(':', '::')}"
    system = json.dumps({"type": "name", "properties": {"name": name}} if crs else None)
    head = f'{{"type": "FeatureCollection", "name": "works", "crs": {system}, "features": [\n'
    return (head + ",\n".join(map(json.dumps, features)) + "\n]}\n").encode("ascii")


def to_dxf(found: Findings, works: list[DrawnWork]) -> bytes:
    """A layer for each action and size, which also has its labels, and one for project numbers."""
    from ezdxf.enums import TextEntityAlignment
    from ezdxf.filemanagement import new

    said = [row.words[1].upper()[:4] for row in found.built.document.settings("BACKDROP", "UNIT")]
    document = new("R2010", units=_CAD_UNITS.get(said[-1], 0) if said else 0)
    space, placed = document.modelspace(), [work for work in works if work.path]
    lengths = [sum(map(math.dist, work.path, work.path[1:])) for work in placed]
    height = (sorted(lengths)[len(placed) // 2] if placed else 0) / _LETTERS_PER_PIPE or 1.0

    def write(text: str, layer: str, at: Point, angle: float, size: float, above: bool) -> None:
        align = TextEntityAlignment.BOTTOM_CENTER if above else TextEntityAlignment.TOP_CENTER
        # A caret and two percent signs are codes in CAD text.
        text = text.replace("^", "^ ").replace("%%", "%%%%%%")
        entity = space.add_text(text, height=size, rotation=angle, dxfattribs={"layer": layer})
        entity.set_placement(at, align=align)

    for work in placed:
        size = _size(found, work.line)
        layer = re.sub(r'[<>/\\":;?*|=`,\s]+', "_", f"{work.line.action} {size}")[:250]
        if layer not in document.layers:
            document.layers.add(layer, color=_CAD_COLOURS[work.line.action], lineweight=50)
        space.add_lwpolyline(work.path, "xy", dxfattribs={"layer": layer})
        write(f"{work.fields['pipe']}: {size}", layer, *_middle(work.path), height, above=True)
    longest = sorted(zip(lengths, placed, strict=True), key=lambda pair: pair[0])
    by_project = {work.line.project: work for _, work in longest if work.line.project}
    if len(found.programme.projects) > 1:
        document.layers.add("projects")
        for number, work in sorted(by_project.items()):
            write(f"Project {number}", "projects", *_middle(work.path), 2 * height, above=False)
    if lost := len(works) - len(placed):
        note = f"Not drawn, as the model has no coordinates for them: {counted(lost, 'pipe')}"
        write(note, "0", placed[0].path[0] if placed else (0, 0), 0, height, above=False)
    x, y = zip(
        *itertools.chain(*(work.path for work in placed)) if placed else [(0, 0)], strict=True
    )
    extent = max(max(x) - min(x), max(y) - min(y), 60 * height)
    document.set_modelspace_vport(1.1 * extent, ((min(x) + max(x)) / 2, (min(y) + max(y)) / 2))
    text = io.StringIO()
    document.write(text)
    return text.getvalue().encode("utf-8", "replace")


def _size(found: Findings, line: Line) -> str:
    """As it is sold, or else by its bore."""
    bore = found.problem.units["diameter"].short(found.after.layout.diameter[line.link])
    name = " ".join(line.size_name.split())
    return name or bore


def _middle(path: list[Point]) -> tuple[Point, float]:
    """Half way along, with the angle at which text there reads from the left."""
    point, leg = point_along(path, 0.5)
    (x0, y0), (x1, y1) = path[leg : leg + 2]
    return point, (math.degrees(math.atan2(y1 - y0, x1 - x0)) + 90) % 180 - 90
