"""Answers many independent requests, such as the load cases of a sweep, on all workers."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, Generic, TypeVar

from inpdesign.parallel import interrupt
from inpdesign.parallel.pool import Handler, Service, SweepWatch, WorkerPool

Request = TypeVar("Request")
Answer = TypeVar("Answer")

# Seconds of work. A worker needs about a second to start and to open its networks.
WORTH_SHARING = 1.5
_LONG_WAIT = 3.0  # seconds. A sweep that will end sooner than this is finished despite Ctrl-C.
_POLL = 0.1  # seconds between two looks at the progress and at Ctrl-C


class SweepInterrupted(KeyboardInterrupt):
    """The user has asked to stop during a long sweep."""


class Sweeper(Generic[Request, Answer]):
    """An answer must depend on its request alone, so that any number of workers give the same.

    Args:
        title: says what is being done, for the progress display.
        make: returns the function that answers a request. It is pickled and sent to each worker.
        here: that function for this process, if the caller has one already.
    """

    def __init__(
        self,
        pool: WorkerPool,
        title: str,
        make: Callable[[], Callable[[Request], Answer]],
        here: Callable[[Request], Answer] | None = None,
    ) -> None:
        self._pool, self._make, self._here = pool, make, here
        self._progress = _Progress(pool.watch, title)
        self._service = Service(partial(_numbering, make), lambda pair: self._answer(pair[1]))
        self._lock = threading.Lock()  # two threads may want to answer here
        self._work = 0.0

    def _answer(self, request: Request) -> Answer:
        with self._lock:
            self._here = self._here or self._make()
            return self._here(request)

    def answers(self, requests: Sequence[Request], work: float) -> Iterator[Answer]:
        """Yield the answers in the order of the requests, which take about `work` seconds in all.

        Raises:
            SweepInterrupted: on Ctrl-C, if much of the work is still to do.
        """
        self._work += work
        self._progress.begin(len(requests), work)
        pool = self._pool
        is_small = self._work < WORTH_SHARING or work < len(requests) * pool.worth_sending
        if pool.size > 1 and len(requests) > 1 and not is_small:
            yield from self._shared(requests)
            return
        for done, request in enumerate(requests):
            self._progress.note(done)
            yield self._answer(request)

    def _shared(self, requests: Sequence[Request]) -> Iterator[Answer]:
        """A thread of this process takes the place of a worker that is missing or not ready."""
        pool, service = self._pool, self._service
        waiting, answers = deque(enumerate(requests)), dict[int, Answer]()
        pool.start(service, pool.size - pool.is_local)
        helping: Future[None] | None = None
        try:
            for number in range(len(requests)):
                while number not in answers:
                    for _ in range(pool.idle_workers()):
                        if pair := _next_of(waiting):
                            pool.submit(service, pair)
                    if helping and helping.done():
                        helping = helping.result()  # raises what the thread has raised
                    if not helping and waiting and pool.busy_with(service) < pool.size:
                        helping = _in_background(partial(self._help, waiting, answers), pool.wake)
                    if number not in answers and (answered := pool.collect(service, _POLL)):
                        answers[answered[0][0]] = answered[1]
                    self._progress.note(number + len(answers))
                yield answers.pop(number)
        finally:
            waiting.clear()

    def _help(self, waiting: deque[tuple[int, Request]], answers: dict[int, Answer]) -> None:
        pool = self._pool
        while pool.busy_with(self._service) < pool.size and (pair := _next_of(waiting)):
            answers[pair[0]] = self._answer(pair[1])
            pool.wake()


def _numbering(make: Callable[[], Handler]) -> Handler:
    """Return a worker's handler for requests that come with their number."""
    answer = make()
    return lambda pair: answer(pair[1])


def _next_of(waiting: deque[Any]) -> Any | None:
    try:
        return waiting.popleft()
    except IndexError:  # the other thread may have taken the last one
        return None


def _in_background(job: Callable[[], None], when_done: Callable[[], None]) -> Future[None]:
    """Run a job in a thread that, unlike those of an executor, does not delay the program's end."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            job()
            future.set_result(None)
        except Exception as error:  # it is raised again in the thread that waits
            future.set_exception(error)
        when_done()

    threading.Thread(target=run, daemon=True).start()
    return future


class _Progress:
    """Shows how far a sweeper has got, and ends its work on Ctrl-C unless that is almost done."""

    def __init__(self, watch: SweepWatch, title: str) -> None:
        self._watch, self._title = watch, title
        self._signals, self._asked_at = interrupt.signal_count(), math.inf
        self.begin(0, 0.0)

    def begin(self, count: int, work: float) -> None:
        self._count, self._work, self._began = count, work, time.monotonic()

    def note(self, done: int) -> None:
        share, now, is_long = done / self._count, time.monotonic(), self._work >= WORTH_SHARING
        if is_long:
            self._watch(self._title, share)
        if interrupt.signal_count() > self._signals:
            self._asked_at = min(self._asked_at, now)
            whole = (now - self._began) / share if done else self._work
            if now + is_long * whole * (1 - share) > self._asked_at + _LONG_WAIT:
                raise SweepInterrupted
