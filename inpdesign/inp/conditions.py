"""Writing a load case into a network's text. All figures are in the file's own units."""

from dataclasses import dataclass

from inpdesign.inp.document import LINK_SECTIONS, Document
from inpdesign.inp.editor import Editor, number
from inpdesign.inp.moments import Moment, clock, starting_at
from inpdesign.inp.operation import keep_closed, switches

STATIC = 1e-9  # the demand multiplier for no demand: EPANET refuses 0


@dataclass(frozen=True)
class Conditions:
    """How a case's network differs from the file's, extra demands aside."""

    multiplier: float | None = None  # replaces the file's
    closed: tuple[str, ...] = ()
    tank_levels: tuple[tuple[str, float], ...] = ()
    moment: Moment | None = None  # when it starts
    duration: int | None = None  # replaces the file's
    outage: str | None = None  # a pipe that is closed without its duplicate


def under(document: Document, conditions: Conditions, followers: dict[str, str]) -> Document:
    """The network under these conditions. `followers` are duplicates, which close with a twin."""
    if conditions == Conditions():
        return document
    if conditions.moment:
        document = starting_at(document, conditions.moment, followers, bool(conditions.duration))
    editor = Editor(document)
    if conditions.duration is not None:
        editor.set_setting("TIMES", ("DURA",), ["Duration", clock(conditions.duration)])
    if conditions.multiplier is not None:
        _set_multiplier(editor, conditions.multiplier)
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


def _set_multiplier(editor: Editor, multiplier: float) -> None:
    document = editor.document
    editor.set_setting("OPTIONS", ("DEMAND", "MULT"), ["Demand", "Multiplier", number(multiplier)])
    for row in document.rows("DEMANDS"):
        if row.words[0].upper().startswith("MULT") and row.words[0] not in document.nodes:
            editor.comment_out(row)  # EPANET 1's way to set it
    for row in document.rows("EMITTERS", "LEAKAGE") if multiplier == STATIC else ():
        editor.comment_out(row)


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
