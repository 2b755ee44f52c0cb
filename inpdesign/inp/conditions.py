"""Writes a load case into a network's text. All figures are in the units of the file."""

from dataclasses import dataclass

from inpdesign.inp.demands import scale_demands
from inpdesign.inp.document import Document
from inpdesign.inp.editor import Editor, number
from inpdesign.inp.long_run import LongRun, with_long_run
from inpdesign.inp.moments import Moment, starting_at
from inpdesign.inp.operation import (
    initial_status,
    is_on_generator,
    keep_closed,
    keep_running,
    keep_status,
    switches,
)
from inpdesign.inp.times import clock

# The demand factor for no demand. It is not 0, so that a customer who is cut off is still noticed.
STATIC = 1e-9


@dataclass(frozen=True)
class Conditions:
    """How the network of a case differs from the input file, apart from extra demands."""

    demand_factor: float = 1.0  # on customers' demands
    # By junction, in place of `demand_factor`. A frozenset is hashed only once.
    junction_factors: frozenset[tuple[str, float]] = frozenset()
    inflow_factor: float = 1.0  # on negative demands: wells and imports
    closed: tuple[str, ...] = ()
    stopped: tuple[str, ...] = ()  # more pumps to close, which a design need not have
    running: tuple[str, ...] = ()  # pumps
    power_cut: bool = False  # only the pumps on a generator run, and no control or rule acts
    tank_levels: tuple[tuple[str, float], ...] = ()
    tank_shares: tuple[tuple[str, float], ...] = ()  # of the range of levels, for new tanks
    moment: Moment | None = None  # when the case starts
    duration: int | None = None  # replaces the duration in the file
    long_run: LongRun | None = None  # the run carries on beyond that duration
    outage: str | None = None  # a pipe that is closed, while its duplicate stays in service
    never_halts: bool = False  # EPANET carries on after a step that does not converge


def with_conditions(
    document: Document, conditions: Conditions, duplicates: dict[str, str]
) -> Document:
    """Return the network under these conditions. A pipe's duplicate closes with that pipe."""
    if conditions == Conditions():
        return document
    if conditions.moment:
        document = starting_at(document, conditions.moment, duplicates)
    editor = Editor(document)
    if conditions.duration is not None:
        editor.set_setting("TIMES", ("DURA",), ["Duration", clock(conditions.duration)])
    if conditions.never_halts:
        editor.set_setting("OPTIONS", ("UNBA",), ["Unbalanced", "Continue", "10"])
    if (conditions.demand_factor, conditions.inflow_factor) != (
        1,
        1,
    ) or conditions.junction_factors:
        factors = conditions.demand_factor, conditions.inflow_factor
        scale_demands(editor, *factors, dict(conditions.junction_factors))
    for row in document.rows("EMITTERS", "LEAKAGE") if conditions.demand_factor == STATIC else ():
        editor.comment_out(row)
    closed = {*conditions.closed, *(duplicates[n] for n in conditions.closed if n in duplicates)}
    rows_of = switches(document)
    closed.update(conditions.stopped)
    running = set(conditions.running)
    for row in document.rows("PUMPS") if conditions.power_cut else ():
        has_power = row.words[0] in running or is_on_generator(document, row)
        (running if has_power else closed).add(row.words[0])
    for name, row in document.links.items():
        rows = rows_of.get(name)
        if name in closed or name == conditions.outage:
            keep_closed(editor, row, rows_of[name])
        elif name in running:
            keep_running(editor, row, rows_of[name])
        elif conditions.power_cut and rows and (rows.controls or rows.actions):
            keep_status(editor, row, rows, initial_status(document, row, rows))
    _set_tank_levels(editor, conditions)
    document = editor.finish()
    return with_long_run(document, conditions.long_run) if conditions.long_run else document


def _set_tank_levels(editor: Editor, conditions: Conditions) -> None:
    levels, shares = dict(conditions.tank_levels), dict(conditions.tank_shares)
    for row in editor.document.rows("TANKS"):
        if (name := row.words[0]) in levels or name in shares:
            lowest, highest = map(float, row.words[3:5])
            level = levels[name] if name in levels else lowest + shares[name] * (highest - lowest)
            editor.set_word(row, 2, number(min(max(level, lowest), highest)))
