"""Writing a load case into a network's text. All figures are in the file's own units."""

from dataclasses import dataclass

from inpdesign.inp.document import LINK_SECTIONS, Document, is_number
from inpdesign.inp.editor import Editor, number
from inpdesign.inp.operation import keep_closed, switches

DAY = 86_400


@dataclass(frozen=True)
class Moment:
    """One time of an extended run, to be solved as a steady state. All in seconds."""

    elapsed: int
    pattern_start: int
    clock_start: int


@dataclass(frozen=True)
class Conditions:
    """How a case's network differs from the file's, extra demands aside."""

    multiplier: float | None = None  # replaces the file's
    closed: tuple[str, ...] = ()
    tank_levels: tuple[tuple[str, float], ...] = ()
    moment: Moment | None = None
    outage: str | None = None  # a pipe that is closed without its duplicate


def clock(seconds: float) -> str:
    """Hours and minutes, and seconds where there are any."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def under(document: Document, conditions: Conditions, followers: dict[str, str]) -> Document:
    """The network under these conditions. `followers` are duplicates, which close with a twin."""
    if conditions == Conditions():
        return document
    if conditions.moment:
        document = _frozen(document, conditions.moment)
    editor = Editor(document)
    if conditions.multiplier is not None:
        words = ["Demand", "Multiplier", number(conditions.multiplier)]
        editor.set_setting("OPTIONS", ("DEMAND", "MULT"), words)
    closed = {*conditions.closed, *(followers[n] for n in conditions.closed if n in followers)}
    found = switches(document)
    for row in document.rows(*LINK_SECTIONS):
        if row.words[0] in closed or row.words[0] == conditions.outage:
            keep_closed(editor, row, found[row.words[0]])
    levels = dict(conditions.tank_levels)
    for row in document.rows("TANKS"):
        if row.words[0] in levels:
            editor.set_word(row, 2, number(levels[row.words[0]]))
    return editor.finish()


def _frozen(document: Document, moment: Moment) -> Document:
    """A steady state with the patterns of that time, and timed controls as they then stand."""
    editor = Editor(document)
    editor.set_setting("TIMES", ("DURA",), ["Duration", "0"])
    start = clock(moment.pattern_start + moment.elapsed)
    editor.set_setting("TIMES", ("PATT", "STAR"), ["Pattern", "Start", start])
    start = clock((moment.clock_start + moment.elapsed) % DAY)
    editor.set_setting("TIMES", ("STAR", ""), ["Start", "ClockTime", start])
    for found in switches(document).values():
        timed = [row for row in found.controls if row.words[3].upper() == "AT"]
        past = {}
        for row in timed:
            when = _seconds(row.words[5:])
            if row.words[4].upper().startswith("CLOCK"):
                when = moment.elapsed - (moment.clock_start + moment.elapsed - when) % DAY
            if 0 <= when <= moment.elapsed and row.words[-1].upper() != "DISABLED":
                past[when] = row
        for row in timed:
            if past and row is past[max(past)]:
                editor.replace(row, [*row.words[:3], "AT", "TIME", "0"])
            else:
                editor.comment_out(row)
    return editor.finish()


def _seconds(words: list[str]) -> int:
    """A control's time, which EPANET has already accepted."""
    parts = [float(part) if is_number(part) else 0.0 for part in words[0].split(":")]
    hours = sum(part / 60**place for place, part in enumerate(parts))
    unit = words[1].upper()[:3] if len(words) > 1 else ""
    if unit in ("AM", "PM"):
        hours = hours % 12 + (12 if unit == "PM" else 0)
    return round(hours * {"SEC": 1, "MIN": 60, "DAY": DAY}.get(unit, 3600))


def with_demands(document: Document, demands: dict[str, float]) -> Document:
    """Add constant base demands, on a flat pattern of their own."""
    if not demands:
        return document
    editor = Editor(document)
    flat = editor.new_id("constant", "")
    editor.add("PATTERNS", [flat, "1"])
    listed = {row.words[0] for row in document.rows("DEMANDS")}
    for row in document.rows("JUNCTIONS"):
        node = row.words[0]
        if node in demands:
            # A row in [DEMANDS] replaces the junction's own demand, so that must move too.
            if node not in listed and len(row.words) > 2:
                editor.add("DEMANDS", [node, *row.words[2:4]])
            editor.add("DEMANDS", [node, number(demands[node]), flat], "extra")
    return editor.finish()
