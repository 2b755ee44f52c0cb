"""Reads the map of a network (coordinates and vertices) and the tags of its links."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median

from inpdesign.inp.document import Document, Row, is_number

Point = tuple[float, float]


@dataclass(frozen=True)
class Drawing:
    coordinates: dict[str, Point]
    vertices: dict[str, list[tuple[Row, Point]]]

    def median_length(self, links: Iterable[Row]) -> float:
        """Return the median distance between the ends of these links; 0 if none is drawn."""
        places, ends = self.coordinates, (row.words[1:3] for row in links)
        lengths = [math.dist(places[a], places[b]) for a, b in ends if a in places and b in places]
        return median(lengths or [0.0])


def drawing(document: Document) -> Drawing:
    def points(section: str) -> list[tuple[Row, Point]]:
        return [
            (row, (float(row.words[1]), float(row.words[2])))
            for row in document.rows(section)
            if len(row.words) >= 3 and is_number(row.words[1]) and is_number(row.words[2])
        ]

    vertices = defaultdict(list)
    for row, point in points("VERTICES"):
        vertices[row.words[0]].append((row, point))
    return Drawing({row.words[0]: point for row, point in points("COORDINATES")}, dict(vertices))


def without_drawing(document: Document) -> Document:
    """Return the network without its map, which is often most of the text."""
    drawn = {row.index for row in document.rows("COORDINATES", "VERTICES", "LABELS", "TAGS")}
    kept = [index for index in range(len(document.lines)) if index not in drawn]
    lines, numbers = [document.lines[k] for k in kept], [document.numbers[k] for k in kept]
    return Document(document.name, lines, document.encoding, numbers)


def point_along(path: list[Point], share: float) -> tuple[Point, int]:
    """Return the point at a share of a path's length, and how many inner vertices precede it."""
    lengths = [math.dist(a, b) for a, b in itertools.pairwise(path)]
    remaining, leg = share * sum(lengths), 0
    while leg < len(lengths) - 1 and remaining > lengths[leg]:
        remaining -= lengths[leg]
        leg += 1
    (x0, y0), (x1, y1) = path[leg], path[leg + 1]
    part = remaining / lengths[leg] if lengths[leg] else 0.0
    return (x0 + part * (x1 - x0), y0 + part * (y1 - y0)), leg


def link_tags(document: Document) -> dict[str, str]:
    return {
        row.words[1]: row.words[2]
        for row in document.rows("TAGS")
        if len(row.words) >= 3 and row.words[0].upper() == "LINK"
    }
