"""Prints messages and progress. Text from users is never treated as markup or escape codes."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import TextIO

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")

# Shows a line of text, and the share of the work that is done, if that is known.
Show = Callable[[str, float | None], None]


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

    def timed(text: str, done: float | None) -> str:
        spent = time.monotonic() - began
        left = f", {duration(spent * (1 - done) / done)} left" if done and spent > 1 else ""
        return f"{text}; {duration(spent)} elapsed{left}"

    if quiet:
        yield lambda *_: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(bar_width=16), TextColumn("{task.description}", markup=False)
        with Progress(
            *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
        ) as bar:
            task = bar.add_task("starting", total=None)
            yield lambda text, done: bar.update(
                task,
                description=printable(timed(text, done), sys.stderr),
                total=None if done is None else 1,
                completed=done or 0,
            )
    else:
        due = began + 1

        def log(text: str, done: float | None) -> None:
            nonlocal due
            if (now := time.monotonic()) >= due:
                due = now + min(max(now - began, 2), 30)
                say(timed(text, done), sys.stderr)

        yield log
