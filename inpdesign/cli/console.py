"""Prints messages and progress. Text from users is never treated as markup or escape codes."""

import contextlib
import re
import sys
import time
from collections.abc import Iterator
from typing import Protocol, TextIO

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class Show(Protocol):
    def __call__(self, text: str, done: float | None, is_step: bool = False) -> None:
        """Show a line of text, and the share of the work that is done, if that is known.

        With `is_step`, the text names a step of the run, and `done` is the share of that step.
        """


def printable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    print(printable(text, stream), file=stream, flush=True)


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


@contextlib.contextmanager
def progress_display(quiet: bool) -> Iterator[Show]:
    """Show progress as a live bar on a terminal, or as a plain line now and then in a log."""
    began = time.monotonic()
    step, step_began = "", began

    def timed(text: str, done: float | None, is_step: bool) -> str:
        nonlocal step, step_began
        now = time.monotonic()
        if is_step and (text != step or not done):
            step, step_began = text, now
        spent = now - (step_began if is_step else began)
        left = f", {duration(spent * (1 - done) / done)} left" if done and spent > 1 else ""
        if is_step:
            return f"{text}: {done or 0:.0%}{left}"
        return f"{text}; {duration(spent)} elapsed{left}"

    if quiet:
        yield lambda *_, **__: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(bar_width=16), TextColumn("{task.description}", markup=False)
        with Progress(
            *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
        ) as bar:
            task = bar.add_task("starting", total=None)

            def update(text: str, done: float | None, is_step: bool = False) -> None:
                description = printable(timed(text, done, is_step), sys.stderr)
                total = None if done is None else 1
                bar.update(task, description=description, total=total, completed=done or 0)

            yield update
    else:
        due = began + 1

        def log(text: str, done: float | None, is_step: bool = False) -> None:
            nonlocal due
            is_new, line = is_step and text != step, timed(text, done, is_step)
            if (now := time.monotonic()) >= (due := min(due, now + 1) if is_new else due):
                due = now + min(max(now - (step_began if is_step else began), 2), 30)
                say(line, sys.stderr)

        yield log
