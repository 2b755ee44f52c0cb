"""Writes pumps, tanks and valves into a network's text. Figures are in the units of the file."""

import math
from collections.abc import Iterable
from functools import cached_property

from inpdesign.inp.document import Document, Row, is_number
from inpdesign.inp.drawing import Drawing, Point, drawing, point_along
from inpdesign.inp.editor import Editor, number
from inpdesign.inp.operation import (
    Switches,
    follow,
    has_speed_pattern,
    initial_status,
    is_zero_padded,
    keep_out_of_ranges,
    pump_value,
    pump_words_without,
    switches,
)

Points = Iterable[tuple[float, float]]

_ALONG_PIPE = 0.2  # the share of its pipe's drawn length that a booster or a valve takes on the map
_BESIDE_NODE = 0.5  # a new tank is drawn this share of a typical pipe away from its node


class EquipmentEditor(Editor):
    """An editor that knows how to add and change pumps, tanks and valves."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.new_junctions: dict[str, str] = {}  # see `Built`

    @cached_property
    def switches(self) -> dict[str, Switches]:
        return switches(self.document)

    @cached_property
    def _drawing(self) -> Drawing:
        return drawing(self.document)

    def open_pipe_at(self, pipe: str, node: str, junction: str) -> None:
        """Move one end of a pipe from `node` to a new junction, to make room for a new link."""
        row, elevation = self.document.pipes[pipe], self.document.nodes[node].words[1]
        self.add_beside(next(self.document.rows("JUNCTIONS")), [junction, elevation, "0"])
        self.set_word(row, row.words.index(node, 1), junction)
        self.new_junctions[junction] = node
        places = self._drawing.coordinates
        if all(end in places for end in row.words[1:3]):
            between = [point for _, point in self._drawing.vertices.get(pipe, ())]
            path = [places[row.words[1]], *between, places[row.words[2]]]
            first_leg = path[:2] if row.words[1] == node else path[:-3:-1]
            self._draw(junction, point_along(first_leg, _ALONG_PIPE)[0])

    def _draw(self, node: str, point: Point) -> None:
        self.add("COORDINATES", [node, *map(number, point)])

    def add_curve(self, stem: str, suffix: str, kind: str, points: Points) -> str:
        """Add a curve, and return its ID. The EPANET program reads its kind from a comment."""
        name = self.new_id(stem, suffix)
        self.add("CURVES", [], f"{kind}: {name}")
        for point in points:
            self.add("CURVES", [name, *(f"{value:.8g}" for value in point)])
        return name

    def set_pump_curve(self, pump: str, curve: str) -> None:
        row = self.document.links[pump]
        has_keywords = not all(map(is_number, row.words[3:]))
        rest = pump_words_without(row, "HEAD", "POWE")[3:] if has_keywords else []
        self.replace(row, [*row.words[:3], "HEAD", curve, *rest])

    def set_efficiency_curve(self, pump: str, curve: str | None) -> None:
        """With no curve, the pump gets the model's general efficiency."""
        for row in self._energy_rows(pump, "EFFI"):
            self.comment_out(row)
        if curve:
            self.add_last("ENERGY", ["Pump", pump, "Efficiency", curve])

    def copy_tariff(self, pump: str, other: str) -> None:
        for row in self._energy_rows(other, "PRIC", "PATT"):
            self.add_last("ENERGY", [row.words[0], pump, *row.words[2:]])

    def _energy_rows(self, pump: str, *keywords: str) -> list[Row]:
        rows = self.document.settings("ENERGY", "PUMP", "", "")
        return [r for r in rows if r.words[1] == pump and r.words[2].upper().startswith(keywords)]

    def add_parallel_pump(self, name: str, other: str, curve: str, comment: str) -> None:
        """Add a pump between the nodes of another, which is switched together with that one."""
        row = self.document.links[other]
        rest = [] if is_number(row.words[3]) else pump_words_without(row, "HEAD", "POWE")[3:]
        self.add_beside(row, [name, *row.words[1:3], "HEAD", curve, *rest], comment)
        keep_out_of_ranges(self, name, initial_status(self.document, row, self.switches[other]))
        follow(self, name, self.switches[other])

    def set_speed(self, pump: str, speed: float) -> None:
        """Make a pump run at this speed whenever it is on."""
        row, rows, word = self.document.links[pump], self.switches[pump], number(speed)
        words = [*pump_words_without(row, "SPEE", "PATT"), "SPEED", word]
        if has_speed_pattern(self.document, row):
            words += ["PATTERN", self._at_speed(pump, pump_value(row, "PATT"), word)]
        self.replace(row, words)
        starts_on = is_on(initial_status(self.document, row, rows))
        # "Open" means full speed, so each line that starts the pump must give the speed instead.
        self.set_status(pump, word if starts_on else "Closed")
        for control in (control for control in rows.controls if is_on(control.words[2])):
            self.set_word(control, 2, word)
        for action in (action for action in rows.actions if is_on(action.words[5])):
            self.replace(action, [*action.words[:3], "SETTING", "IS", word])

    def _at_speed(self, pump: str, pattern: str | None, speed: str) -> str:
        """Add a copy of a pump's pattern that has only this speed and 0. Return its ID."""
        name = self.new_id(pump, "_speed")
        for row in (row for row in self.document.rows("PATTERNS") if row.words[0] == pattern):
            self.add("PATTERNS", [name, *(speed if float(old) else "0" for old in row.words[1:])])
        return name

    def set_status(self, name: str, status: str | None) -> None:
        """Give a pump or a valve one row in [STATUS]. With None it gets no row."""
        for row in self.switches[name].statuses:
            if len(row.words) == 2:
                self.comment_out(row)
        if status is None:
            return
        if is_zero_padded(name):  # the EPANET program would not find this link in [STATUS]
            self.add_last("CONTROLS", ["LINK", name, status, "AT", "TIME", "0"])
        else:
            self.add_last("STATUS", [name, status])

    def set_valve_setting(self, valve: str, setting: float) -> None:
        word = f"{setting:.8g}"
        self.set_word(self.document.links[valve], 5, word)
        for row in self.switches[valve].statuses:
            if len(row.words) == 2 and is_number(row.words[1]):
                self.set_word(row, 1, word)

    def widen_tank(self, tank: str, area_factor: float) -> None:
        """Multiply the area of a tank at every level."""
        row = self.document.nodes[tank]
        self.set_word(row, 5, f"{float(row.words[5]) * math.sqrt(area_factor):.8g}")
        if len(row.words) > 6 and float(row.words[6]):  # the volume at its lowest level
            self.set_word(row, 6, f"{float(row.words[6]) * area_factor:.8g}")
        curve = [p.words for p in self.document.rows("CURVES") if p.words[:1] == row.words[7:8]]
        if curve:
            points = [(float(words[1]), float(words[2]) * area_factor) for words in curve]
            self.set_word(row, 7, self.add_curve(tank, "_volume", "VOLUME", points))

    def draw_beside(self, node: str, other: str) -> None:
        """Put a new node on the map near another, if that one is drawn."""
        places = self._drawing.coordinates
        if other not in places:
            return
        usual = self._drawing.median_length(self.document.rows("PIPES")) or 1.0
        step = _BESIDE_NODE * usual / math.sqrt(2)
        self._draw(node, (places[other][0] + step, places[other][1] + step))


def is_on(status: str) -> bool:
    """Return whether a word of [STATUS], a control or a rule lets a pump run."""
    return float(status) > 0 if is_number(status) else status.upper() != "CLOSED"


def pump_speeds(document: Document, pump: str) -> set[float]:
    """Return all speeds at which the text lets a pump run."""
    row, rows = document.links[pump], switches(document)[pump]
    words = [initial_status(document, row, rows)]
    if pattern := pump_value(row, "PATT"):  # it overrides the initial speed
        patterns = (entry for entry in document.rows("PATTERNS") if entry.words[0] == pattern)
        words = [word for entry in patterns for word in entry.words[1:]]
    words += [control.words[2] for control in rows.controls]
    words += [action.words[5] for action in rows.actions]
    return {float(word) if is_number(word) else 1.0 for word in words if is_on(word)}
