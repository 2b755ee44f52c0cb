"""Making a network run on beyond its duration, without a break. All times are in seconds.

Patterns, clock controls and tank levels carry on by themselves. Only timers (controls with
AT TIME) would stop, so they are written again for the later days.
"""

from typing import NamedTuple

from inpdesign.inp.document import Document
from inpdesign.inp.editor import Editor
from inpdesign.inp.operation import has_speed_pattern, initial_status, is_timer, switches
from inpdesign.inp.times import DAY, clock, seconds_in


class LongRun(NamedTuple):
    seconds: int
    timer_period: int  # timers repeat after this time

    @classmethod
    def after(cls, duration: int, seconds: int) -> "LongRun":
        """The run of at least `seconds`, for a model that has this `duration`."""
        return cls(max(seconds, duration), max(duration // DAY, 1) * DAY)


def running_on(document: Document, run: LongRun) -> Document:
    """The network with the long duration, and with its timers repeated to the end."""
    editor = Editor(document)
    editor.set_setting("TIMES", ("DURA",), ["Duration", clock(run.seconds)])
    timetable = _timetable(document, run.timer_period)
    for start in range(run.timer_period, run.seconds + 1, run.timer_period):
        for link, status, time in timetable:
            if start + time <= run.seconds:
                editor.add_last(
                    "CONTROLS", ["LINK", link, status, "AT", "TIME", clock(start + time)]
                )
    return editor.finish()


def _timetable(document: Document, period: int) -> list[tuple[str, str, int]]:
    """The link, status and time of each timer of one period. At equal times the later one wins.

    A link that only timers switch starts each period as it starts the first.
    """
    timers = [
        (row.words[1], row.words[2], time)
        for row in filter(is_timer, document.rows("CONTROLS"))
        if (time := seconds_in(row.words[5:])) < period
    ]
    rows_of, openings = switches(document), []
    for name in dict.fromkeys(link for link, _, _ in timers):
        row, rows = document.links[name], rows_of[name]
        if all(map(is_timer, rows.controls)) and not (
            rows.actions or has_speed_pattern(document, row)
        ):
            openings.append((name, initial_status(document, row, rows), 0))
    return openings + timers
