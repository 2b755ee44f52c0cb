"""Writes works on pipes into a network's text. All figures are in the units of the file."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from inpdesign.inp.document import Document, Row
from inpdesign.inp.drawing import drawing, point_along
from inpdesign.inp.editor import Editor, number
from inpdesign.inp.operation import (
    covers,
    follow,
    keep_out_of_ranges,
    pipe_ending,
    set_pipe_status,
    switches,
)

DUPLICATE_SUFFIX, SEGMENT_SUFFIX, JOINT_SUFFIX = "_dup", "_b", "_j"


@dataclass(frozen=True, slots=True)
class Bore:
    diameter: float
    roughness: float


@dataclass(frozen=True, slots=True)
class Segment:
    """The part of a split pipe that gets a new ID."""

    bore: Bore
    length: float
    at_start: bool = False  # it lies at node 1, not at node 2


@dataclass(frozen=True, slots=True)
class PipeEdit:
    pipe: str
    bore: Bore | None = None
    duplicate: Bore | None = None
    segment: Segment | None = None
    close: bool = False


@dataclass(frozen=True)
class Built:
    """A network with the works done. The first two tables map a pipe's ID to the new pipe's ID."""

    document: Document
    duplicates: dict[str, str] = field(default_factory=dict)
    segments: dict[str, str] = field(default_factory=dict)
    unlaid: frozenset[str] = frozenset()  # junctions with no pipes yet, so no demand in any case
    # The new junction of each booster or valve in a pipe, with the node that it stands beside.
    new_junctions: dict[str, str] = field(default_factory=dict)
    added_pipes: tuple[str, ...] = ()  # that a user has drawn, and the spec does not offer


def build(built: Built, works: Iterable[PipeEdit]) -> Built:
    """Return a text with these works on pipes. It may have equipment in it, but no such works."""
    if not (works := list(works)):
        return built
    builder = _Builder(built.document)
    for work in works:
        builder.do(work)
    document = builder.editor.finish()
    return replace(
        built, document=document, duplicates=builder.duplicates, segments=builder.segments
    )


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.editor = Editor(document)
        self.switches = switches(document)
        self.drawing = drawing(document)
        self.duplicates: dict[str, str] = {}
        self.segments: dict[str, str] = {}

    def do(self, work: PipeEdit) -> None:
        row = self.document.pipes[work.pipe]
        if work.bore:
            for column, value in ((4, work.bore.diameter), (5, work.bore.roughness)):
                if abs(float(row.words[column]) - value) > 1e-9 * value:
                    self.editor.set_word(row, column, number(value))
        if work.duplicate:
            self._duplicate(row, work.duplicate)
        if work.segment:
            self._split(row, work.segment)
        if work.close:
            set_pipe_status(self.editor, row, self.switches[work.pipe], "Closed")

    def _duplicate(self, row: Row, bore: Bore) -> None:
        pipe = row.words[0]
        name = self.duplicates[pipe] = self.editor.new_id(pipe, DUPLICATE_SUFFIX)
        sizes = [number(bore.diameter), number(bore.roughness)]
        words = [name, *row.words[1:4], *sizes, "0", pipe_ending(row)[1]]
        self.editor.add_beside(row, words, f"duplicate of {pipe}")
        switches, status = self.switches[pipe], pipe_ending(row)[1]
        if status.upper() != "CV":
            initial = switches.statuses[-1].words[-1] if switches.statuses else status
            keep_out_of_ranges(self.editor, name, initial)
            follow(self.editor, name, switches)
        self._inherit(name, pipe, "REACTIONS", "TAGS")
        for vertex, _ in self.drawing.vertices.get(pipe, ()):
            self.editor.add_beside(vertex, [name, *vertex.words[1:3]])

    @cached_property
    def _attributes(self) -> dict[tuple[str, str], list[Row]]:
        """The rows that describe pipes, by section and pipe ID. The ID is "" for a range."""
        rows_of = defaultdict(list)
        for row in self.document.rows("LEAKAGE"):
            rows_of["LEAKAGE", row.words[0]].append(row)
        for section, keywords in (("REACTIONS", ("BULK", "WALL")), ("TAGS", ("LINK",))):
            for row in self.document.rows(section):
                if len(row.words) > 2 and row.words[0].upper().startswith(keywords):
                    is_range = section == "REACTIONS" and len(row.words) > 3
                    rows_of[section, "" if is_range else row.words[1]].append(row)
        return dict(rows_of)

    def _inherit(self, name: str, pipe: str, *sections: str) -> None:
        """Give a new pipe the rows that its parent has in these sections."""
        for section in sections:
            i = int(section != "LEAKAGE")
            for row in self._attributes.get((section, pipe), ()):
                self.editor.insert_after(row.index, [*row.words[:i], name, *row.words[i + 1 :]])
            for row in self._attributes.get((section, ""), ()):
                if covers(row.words[1:3], pipe):
                    self.editor.insert_after(row.index, [row.words[0], name, row.words[-1]])

    def _split(self, row: Row, segment: Segment) -> None:
        """Split a pipe. Only one of two parts in series needs the minor loss, CV and controls."""
        editor = self.editor
        pipe, start, end = row.words[:3]
        length = float(row.words[3])
        name = self.segments[pipe] = editor.new_id(pipe, SEGMENT_SUFFIX)
        joint = editor.new_id(pipe, JOINT_SUFFIX)
        share = segment.length / length if segment.at_start else 1 - segment.length / length
        z_start, z_end = (float(self.document.nodes[node].words[1]) for node in (start, end))
        elevation = number(round(z_start + share * (z_end - z_start), 4))
        editor.add_beside(
            next(self.document.rows("JUNCTIONS")), [joint, elevation, "0"], f"joint in {pipe}"
        )
        editor.set_word(row, 1 if segment.at_start else 2, joint)
        editor.set_word(row, 3, number(length - segment.length))
        ends = [start, joint] if segment.at_start else [joint, end]
        sizes = map(number, (segment.length, segment.bore.diameter, segment.bore.roughness))
        editor.add_beside(row, [name, *ends, *sizes, "0", "Open"], f"part of {pipe}")
        keep_out_of_ranges(editor, name, "Open")
        self._inherit(name, pipe, "LEAKAGE", "REACTIONS", "TAGS")

        coordinates = self.drawing.coordinates
        if start in coordinates and end in coordinates:
            vertices = self.drawing.vertices.get(pipe, [])
            path = [coordinates[start], *(point for _, point in vertices), coordinates[end]]
            point, before = point_along(path, share)
            editor.add("COORDINATES", [joint, *map(number, point)])
            for vertex, _ in vertices[:before] if segment.at_start else vertices[before:]:
                editor.set_word(vertex, 0, name)
