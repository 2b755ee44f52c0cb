"""Turns Ctrl-C and SIGTERM into a request to stop, so that the best design can still be written."""

import contextlib
import signal
import threading
from collections.abc import Iterator

_SIGNALS = [  # Ctrl-Break is what one Windows program can send to another
    number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGBREAK")
]
_active: list[threading.Event] = []
_received: list[int] = []  # the signals since the outermost `stop_requests` began


def signal_count() -> int:
    """Return how many requests to stop there have been. They are for the main thread alone."""
    return len(_received) if threading.current_thread() is threading.main_thread() else 0


@contextlib.contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """Yield an event that a signal sets; a third signal aborts. Nested uses share the event."""
    if threading.current_thread() is not threading.main_thread():
        yield threading.Event()
        return
    if _active:
        yield _active[0]
        return
    requested = threading.Event()

    def handle(number: int, _frame: object) -> None:
        _received.append(number)
        requested.set()
        if len(_received) > 2:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, handle) for number in _SIGNALS}
    _active.append(requested)
    try:
        yield requested
    finally:
        _active.clear()
        _received.clear()
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
