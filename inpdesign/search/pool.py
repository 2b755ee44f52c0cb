"""The one pool of worker processes that all stages of a search share."""

import queue
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from inpdesign.search.workers import Message, Worker

WORKER_DIED = "A worker process died. Its work was done again."
_MOST_DEATHS = 4  # after so many no new worker is started, as something keeps killing them

Handler = Callable[[Any], Any]  # answers a request


@dataclass(frozen=True, eq=False)
class Service:
    """One kind of request, with the two ways to answer it. Both must give the same answer."""

    make: Callable[[], Handler]  # is sent to a worker, and makes its handler there
    here: Handler  # answers in this process
    on_sending: Callable[[Any], Any] = lambda request: request  # updates a request that has waited


class _Host:
    """Runs inside a worker. A request comes with `make` if the worker must change its service."""

    def __init__(self, make: Callable[[], Handler]) -> None:
        self._handler = make()

    def __call__(self, message: tuple[Callable[[], Handler] | None, Any]) -> Any:
        make, request = message
        if make:
            del self._handler  # its networks are closed before the next are opened
            self._handler = make()
        return self._handler(request)


class WorkerPool:
    """Requests wait for a free worker. With no workers, `collect` answers them in this process.

    A worker that dies is replaced, and its request is sent again.
    """

    def __init__(self, size: int) -> None:
        self.size, self.deaths = size, 0
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._services: dict[Worker, Service] = {}  # the service of each living worker
        self._idle: list[Worker] = []
        self._busy: dict[Worker, Any] = {}  # the request of each busy worker
        self._waiting: deque[tuple[Service, Any]] = deque()

    def start(self, service: Service, count: int) -> None:
        """Start workers until there are `count`. Each needs about a second to get ready."""
        while len(self._services) < count and self.deaths < _MOST_DEATHS:
            self._services[Worker(self._inbox, _Host, service.make)] = service

    def idle_workers(self) -> int:
        """Return how many workers are ready. Call it only while no request is under way."""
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
            if request is not None:
                self._waiting.appendleft((service, request))
            self.start(service, len(self._services) + 1)
            return None
        if kind == "failed":
            self._end(worker)  # its state is no longer known
            self.start(service, len(self._services) + 1)
            # Repeat the request here, to raise the error with its type and traceback.
            return request, service.here(service.on_sending(request))
        self._idle.append(worker)
        return (request, content) if kind == "reply" else None

    def _end(self, worker: Worker) -> None:
        worker.close()
        del self._services[worker]
        self._idle = [other for other in self._idle if other is not worker]

    def drop_waiting(self) -> None:
        self._waiting.clear()

    def cancel(self) -> None:
        """Give up all requests, and kill the busy workers. Only `start` replaces those."""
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
