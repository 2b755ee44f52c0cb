"""Starting a network's run at a later time of its own. All times are in seconds."""

from dataclasses import dataclass

from inpdesign.inp.document import Document, Row, is_number
from inpdesign.inp.editor import Editor
from inpdesign.inp.operation import switches

DAY = 86_400


@dataclass(frozen=True)
class Moment:
    elapsed: int
    pattern_start: int
    clock_start: int
    ruled: tuple[tuple[str, str], ...] = ()  # each link that rules act on, and its status then


def clock(seconds: float) -> str:
    """Hours and minutes, and seconds where there are any."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def starting_at(
    document: Document, moment: Moment, followers: dict[str, str], runs_on: bool
) -> Document:
    """With the patterns of that time, and timed controls and ruled links as they then stand.

    `followers` are duplicates, by their twin. Unless it `runs_on`, later controls are dropped.
    """
    editor = Editor(document)
    start = clock(moment.pattern_start + moment.elapsed)
    editor.set_setting("TIMES", ("PATT", "STAR"), ["Pattern", "Start", start])
    start = clock((moment.clock_start + moment.elapsed) % DAY)
    editor.set_setting("TIMES", ("STAR", ""), ["Start", "ClockTime", start])
    ruled = dict(moment.ruled)
    ruled |= {followers[name]: status for name, status in moment.ruled if name in followers}
    for name, status in ruled.items():
        editor.add_last("STATUS", [name, status])
    for name, found in switches(document).items():
        timed = [row for row in found.controls if row.words[3].upper() == "AT"]
        latest = None if name in ruled else _latest(timed, moment)
        for row in timed:
            ahead = _seconds(row.words[5:]) - moment.elapsed
            if row is latest:
                editor.insert_after(row.index, [*row.words[:3], "AT", "TIME", "0"])
            if not runs_on or not _enabled(row) or (ahead <= 0 and not _daily(row)):
                editor.comment_out(row)
            elif not _daily(row):
                editor.replace(row, [*row.words[:5], clock(ahead)])
    for row in document.rows("RULES") if runs_on else ():
        if [word.upper()[:4] for word in row.words[1:3]] == ["SYST", "TIME"]:
            editor.replace(row, [*row.words[:3], *_earlier(row.words[3:], moment.elapsed)])
    return editor.finish()


def _daily(control: Row) -> bool:
    return control.words[4].upper().startswith("CLOCK")


def _enabled(control: Row) -> bool:
    return control.words[-1].upper() != "DISABLED"


def _latest(controls: list[Row], moment: Moment) -> Row | None:
    """The last of a link's timed controls to have acted."""
    past = {}
    for row in filter(_enabled, controls):
        when = _seconds(row.words[5:])
        if _daily(row):
            when = moment.elapsed - (moment.clock_start + moment.elapsed - when) % DAY
        if 0 <= when <= moment.elapsed:
            past[when] = row
    return past[max(past)] if past else None


def _earlier(condition: list[str], seconds: int) -> list[str]:
    """A rule's relation and time, for a run that starts this much later."""
    relation, left = condition[0].upper(), _seconds(condition[1:]) - seconds
    if left >= 0:
        return [relation, clock(left)]
    return [">=" if relation.startswith((">", "<>", "NOT", "ABOVE")) else "<", "0"]


def _seconds(words: list[str]) -> int:
    """A time that EPANET has already accepted."""
    parts = [float(part) if is_number(part) else 0.0 for part in words[0].split(":")]
    hours = sum(part / 60**place for place, part in enumerate(parts))
    unit = words[1].upper()[:3] if len(words) > 1 else ""
    if unit in ("AM", "PM"):
        hours = hours % 12 + (12 if unit == "PM" else 0)
    return round(hours * {"SEC": 1, "MIN": 60, "DAY": DAY}.get(unit, 3600))
