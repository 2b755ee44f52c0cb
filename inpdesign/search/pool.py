"""The one pool of worker processes that all stages of a search share."""

import queue
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from inpdesign.search.workers import Message, Worker

WORKER_DIED = "A worker process died. Its work was done again."
_MOST_DEATHS = 4  # after these no worker is started again, as something keeps killing them

Handler = Callable[[Any], Any]  # answers a request


@dataclass(frozen=True, eq=False)
class Service:
    """One kind of request, with the two ways to answer it. Both must give the same answer."""

    make: Callable[[], Handler]  # is sent to a worker, and makes its handler there
    here: Handler  # answers in this process
    on_sending: Callable[[Any], Any] = lambda request: request  # brings a request up to date


class _Host:
    """A worker's side. A request comes with `make` when the worker must change its service."""

    def __init__(self, make: Callable[[], Handler]) -> None:
        self._handler = make()

    def __call__(self, message: tuple[Callable[[], Handler] | None, Any]) -> Any:
        make, request = message
        if make:
            del self._handler  # its networks are closed before the next are opened
            self._handler = make()
        return self._handler(request)


class WorkerPool:
    """Requests wait for a free worker. With no workers, `collect` answers them in this process."""

    def __init__(self, size: int) -> None:
        self.size, self.deaths = size, 0
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._services: dict[Worker, Service] = {}  # for each living worker: what it serves
        self._idle: list[Worker] = []
        self._busy: dict[Worker, Any] = {}  # its request
        self._waiting: deque[tuple[Service, Any]] = deque()

    def start(self, service: Service, count: int) -> None:
        """Make sure that so many workers are running or starting. One takes about a second."""
        while len(self._services) < count and self.deaths < _MOST_DEATHS:
            self._services[Worker(self._inbox, _Host, service.make)] = service

    def idle_workers(self) -> int:
        """Return how many workers could take a request at once. None may be under way."""
        while not self._inbox.empty():
            self.collect(0.0)
        return len(self._idle)

    @property
    def has_message(self) -> bool:
        return not self._inbox.empty()

    @property
    def is_working(self) -> bool:
        return bool(self._busy)

    def submit(self, service: Service, request: Any) -> None:
        self._waiting.append((service, request))
        self._dispatch()

    def _dispatch(self) -> None:
        while self._idle and self._waiting:
            worker, (service, request) = self._idle.pop(), self._waiting.popleft()
            make = None if self._services[worker] is service else service.make
            self._services[worker], self._busy[worker] = service, request
            worker.send((make, service.on_sending(request)))

    def collect(self, timeout: float) -> tuple[Any, Any] | None:
        """Return the next request that is answered, with its answer; None if there is none yet."""
        if self._waiting and not self._services:
            service, request = self._waiting.popleft()
            return request, service.here(service.on_sending(request))
        self._dispatch()
        try:
            worker, kind, content = self._inbox.get(timeout=timeout)
        except queue.Empty:
            return None
        if worker not in self._services:  # it was ended on purpose
            return None
        service, request = self._services[worker], self._busy.pop(worker, None)
        if kind == "dead":
            self.deaths += 1
            self._end(worker)
            self._waiting.extendleft([] if request is None else [(service, request)])
            self.start(service, len(self._services) + 1)
            return None
        self._idle.append(worker)
        if kind == "failed":  # here the same error is raised, with its true type and traceback
            return request, service.here(service.on_sending(request))
        return (request, content) if kind == "reply" else None

    def _end(self, worker: Worker) -> None:
        worker.close()
        del self._services[worker]
        self._idle = [other for other in self._idle if other is not worker]

    def drop_waiting(self) -> None:
        self._waiting.clear()

    def cancel(self) -> None:
        """Give up all requests. The workers that have none stay for the next stage."""
        self.drop_waiting()
        while self._busy:
            self._end(self._busy.popitem()[0])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.cancel()
        for worker in list(self._services):
            self._end(worker)
