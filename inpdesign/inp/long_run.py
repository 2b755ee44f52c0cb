"""Extends the run of a network beyond its duration, without a restart. All times are in seconds.

Patterns, clock controls and tank levels carry on by themselves. Only timers (controls with
AT TIME) would stop, so they are written again for the later days.
"""

from typing import NamedTuple

from inpdesign.inp.document import Document
from inpdesign.inp.editor import Editor
from inpdesign.inp.operation import Switches, has_speed_pattern, initial_status, is_timer, switches
from inpdesign.inp.times import DAY, clock, seconds_in


class LongRun(NamedTuple):
    seconds: int
    timer_period: int  # timers repeat after this time

    @classmethod
    def after(cls, duration: int, seconds: int) -> "LongRun":
        """Return the run of at least `seconds`, for a model that has this `duration`."""
        return cls(max(seconds, duration), max(duration // DAY, 1) * DAY)


class _Timer(NamedTuple):
    """A control with AT TIME. Of two for the same link and time, the later in a list wins."""

    link: str
    status: str
    time: int


def with_long_run(document: Document, run: LongRun) -> Document:
    """Return the network with the long duration, and with its timers repeated to the end."""
    editor = Editor(document)
    editor.set_setting("TIMES", ("DURA",), ["Duration", clock(run.seconds)])
    for timer in _repeats(document, run.timer_period, run.seconds):
        editor.add_last(
            "CONTROLS", ["LINK", timer.link, timer.status, "AT", "TIME", clock(timer.time)]
        )
    return editor.finish()


def changes_original_run(document: Document, run: LongRun, duration: int) -> bool:
    """Return whether the repeated timers may switch a link before the model's `duration` ends.

    If so, the start of the long run differs from the run that EPANET shows for the input file.
    """
    repeats, rows_of = _repeats(document, run.timer_period, duration), switches(document)
    for name in {timer.link for timer in repeats}:
        if not _only_timers_switch(document, name, rows_of[name]):
            return True
        initial = _at_start(document, name, rows_of[name])
        written = [initial, *(timer for timer in _timers(document) if timer.link == name)]
        repeated = written + [timer for timer in repeats if timer.link == name]
        times = (timer.time for timer in repeated if timer.time <= duration)
        if any(_status_at(written, time) != _status_at(repeated, time) for time in times):
            return True
    return False


def _at_start(document: Document, name: str, rows: Switches) -> _Timer:
    return _Timer(name, initial_status(document, document.links[name], rows), 0)


def _status_at(timers: list[_Timer], time: int) -> str:
    return max(
        (timer for timer in reversed(timers) if timer.time <= time), key=lambda timer: timer.time
    ).status.upper()


def _timers(document: Document) -> list[_Timer]:
    rows = filter(is_timer, document.rows("CONTROLS"))
    return [_Timer(row.words[1], row.words[2], seconds_in(row.words[5:])) for row in rows]


def _only_timers_switch(document: Document, name: str, rows: Switches) -> bool:
    by_pattern = has_speed_pattern(document, document.links[name])
    return all(map(is_timer, rows.controls)) and not (rows.actions or by_pattern)


def _repeats(document: Document, period: int, end: int) -> list[_Timer]:
    """Return the timers of the first period, repeated in each later period up to `end`.

    A link that only timers switch starts each period as it starts the first.
    """
    timers, rows_of = [t for t in _timers(document) if t.time < period], switches(document)
    initial = [
        _at_start(document, name, rows_of[name])
        for name in dict.fromkeys(timer.link for timer in timers)
        if _only_timers_switch(document, name, rows_of[name])
    ]
    return [
        timer._replace(time=start + timer.time)
        for start in range(period, end + 1, period)
        for timer in initial + timers
        if start + timer.time <= end
    ]
