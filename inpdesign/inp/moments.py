"""Starting a network's run at a later time of that run. All times are in seconds."""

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


def starting_at(document: Document, moment: Moment, followers: dict[str, str]) -> Document:
    """The network with its patterns, clock, timers and link statuses moved on to a moment.

    `followers` gives the duplicate of each pipe that has one. It takes that pipe's status.
    """
    editor = Editor(document)
    start = clock(moment.pattern_start + moment.elapsed)
    editor.set_setting("TIMES", ("PATT", "STAR"), ["Pattern", "Start", start])
    start = clock((moment.clock_start + moment.elapsed) % DAY)
    editor.set_setting("TIMES", ("STAR", ""), ["Start", "ClockTime", start])
    statuses = dict(moment.statuses)
    statuses |= {followers[name]: status for name, status in moment.statuses if name in followers}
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
            editor.replace(row, [*row.words[:3], *_earlier(row.words[3:], moment.elapsed)])
    return editor.finish()


def _earlier(condition: list[str], seconds: int) -> list[str]:
    """A rule's relation and time, for a run that starts this much later."""
    relation, left = condition[0].upper(), seconds_in(condition[1:]) - seconds
    if left >= 0:
        return [relation, clock(left)]
    return [">=" if relation.startswith((">", "<>", "NOT", "ABOVE")) else "<", "0"]
