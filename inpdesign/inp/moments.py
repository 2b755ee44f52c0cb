"""Makes a network start from a later moment of its run. All times are in seconds."""

from dataclasses import dataclass

from inpdesign.inp.document import Document
from inpdesign.inp.editor import Editor
from inpdesign.inp.operation import is_timer, set_initial_status, switches
from inpdesign.inp.times import DAY, clock, seconds_in


@dataclass(frozen=True)
class Moment:
    elapsed: int
    pattern_start: int  # of the model
    clock_start: int
    statuses: tuple[tuple[str, str], ...] = ()  # links, each with the status that it has by then


def starting_at(document: Document, moment: Moment, duplicates: dict[str, str]) -> Document:
    """Return the network with its patterns, clock, timers and link statuses moved on to a moment.

    `duplicates` maps a pipe to its duplicate, which gets the same status.
    """
    editor = Editor(document)
    start = clock(moment.pattern_start + moment.elapsed)
    editor.set_setting("TIMES", ("PATT", "STAR"), ["Pattern", "Start", start])
    start = clock((moment.clock_start + moment.elapsed) % DAY)
    editor.set_setting("TIMES", ("STAR", ""), ["Start", "ClockTime", start])
    statuses = dict(moment.statuses)
    statuses |= {duplicates[name]: status for name, status in moment.statuses if name in duplicates}
    rows_of = switches(document)
    for name, status in statuses.items():
        set_initial_status(editor, document.links[name], rows_of[name], status)
    for row in filter(is_timer, document.rows("CONTROLS")) if moment.elapsed else ():
        if (ahead := seconds_in(row.words[5:]) - moment.elapsed) > 0:
            editor.replace(row, [*row.words[:5], clock(ahead)])
        else:
            editor.comment_out(row)
    for row in document.rows("RULES"):
        if [word.upper()[:4] for word in row.words[1:3]] == ["SYST", "TIME"]:
            editor.replace(row, [*row.words[:3], *_shifted(row.words[3:], moment.elapsed)])
    return editor.finish()


def _shifted(condition: list[str], seconds: int) -> list[str]:
    """Return the relation and the time of a rule's condition, for a run that starts later."""
    relation, remaining = condition[0].upper(), seconds_in(condition[1:]) - seconds
    if remaining >= 0:
        return [relation, clock(remaining)]
    return [">=" if relation.startswith((">", "<>", "NOT", "ABOVE")) else "<", "0"]
