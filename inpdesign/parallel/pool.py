"""The one pool of worker processes that the checks and the search of a study share."""

import pickle
import queue
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from inpdesign.parallel.workers import AnyWorker, Message, Worker

_MOST_DEATHS = 4  # after so many no new worker is started, as something keeps killing them

Handler = Callable[[Any], Any]  # answers a request
# Is told what a long sweep does, as in "Checking the design", and the share of it that is done.
SweepWatch = Callable[[str, float], None]


@dataclass(frozen=True, eq=False)
class Service:
    """One kind of request, with the two ways to answer it. Both must give the same answer."""

    make: Callable[[], Handler]  # is sent to a worker, and makes its handler there
    here: Handler  # answers in this process
    on_sending: Callable[[Any], Any] = lambda request: request  # updates a request that has waited

    @cached_property
    def pickled(self) -> bytes:
        """`make`, which holds a whole problem, and so is pickled only once for all workers."""
        return pickle.dumps(self.make)


class Host:
    """Runs inside a worker. A request comes with a pickled service if the worker must change it."""

    def __init__(self, service: bytes) -> None:
        self._handler = pickle.loads(service)()

    def __call__(self, message: tuple[bytes | None, Any]) -> Any:
        service, request = message
        if service:
            del self._handler  # its networks are closed before the next are opened
            self._handler = pickle.loads(service)()
        return self._handler(request)


class WorkerPool:
    """Requests wait for a free worker. With no workers, `collect` answers them in this process.

    No worker is started until `start` is called. A worker that dies is replaced, and its request
    is sent again.

    Attributes:
        size: the number of requests that can be answered at the same time.
        local_cores: how many cores of this computer the study may use.
    """

    loss_warning = "A worker process died. Its work was done again."
    is_local = True  # the workers share this computer's cores with the calling process
    worth_sending = 1e-3  # seconds of work; a smaller request is quicker to answer than to send

    def __init__(self, size: int, watch: SweepWatch = lambda *_: None) -> None:
        self.size, self.local_cores, self.watch, self.deaths = size, size, watch, 0
        self._inbox: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._services: dict[AnyWorker, Service] = {}  # the service of each living worker
        self._idle: list[AnyWorker] = []
        self._busy: dict[AnyWorker, Any] = {}  # the request of each busy worker
        self._waiting: deque[tuple[Service, Any]] = deque()
        self._answered: list[tuple[Service, Any, Any]] = []  # requests and their answers

    def start(self, service: Service, count: int) -> None:
        """Start workers until there are `count`. Each needs about a second to get ready."""
        while len(self._services) < count and self.deaths < _MOST_DEATHS:
            self._services[self._new_worker(service)] = service

    def _new_worker(self, service: Service) -> AnyWorker:
        return Worker(self._inbox.put, Host, service.pickled)

    @property
    def warnings(self) -> list[str]:
        return [self.loss_warning] if self.deaths else []

    def idle_workers(self) -> int:
        """Return how many workers are ready for a request."""
        while not self._inbox.empty():
            self._receive(0.0)
        return len(self._idle)

    def busy_with(self, service: Service) -> int:
        """Return how many workers are answering a request of this service. Any thread may ask."""
        return sum(self._services.get(worker) is service for worker in self._busy.copy())

    @property
    def has_message(self) -> bool:
        return not self._inbox.empty()

    @property
    def is_working(self) -> bool:
        return bool(self._busy or self._answered)

    def submit(self, service: Service, request: Any) -> None:
        self._waiting.append((service, request))
        self._dispatch()

    def _dispatch(self) -> None:
        while self._idle and self._waiting:
            worker, (service, request) = self._idle.pop(), self._waiting.popleft()
            change = None if self._services[worker] is service else service.pickled
            self._services[worker], self._busy[worker] = service, request
            worker.send((change, service.on_sending(request)))

    def collect(self, service: Service, timeout: float) -> tuple[Any, Any] | None:
        """Return a request of this service that is answered, with its answer; or None for now."""
        if answered := self._take_answered(service):
            return answered
        for place, (wanted, request) in enumerate(() if self._services else self._waiting):
            if wanted is service:
                del self._waiting[place]
                return request, service.here(service.on_sending(request))
        self._receive(timeout)
        return self._take_answered(service)

    def _take_answered(self, service: Service) -> tuple[Any, Any] | None:
        for place, (giver, request, answer) in enumerate(self._answered):
            if giver is service:
                del self._answered[place]
                return request, answer
        return None

    def wake(self) -> None:
        """Make a `collect` that is waiting return now. Any thread may call this."""
        self._inbox.put(None)

    def _receive(self, timeout: float) -> None:
        """Act on the next message from a worker, if one comes in time."""
        self._dispatch()
        try:
            message = self._inbox.get(timeout=timeout)
        except queue.Empty:
            return
        if message is None or message.worker not in self._services:  # it was ended on purpose
            return
        worker, kind, content = message
        service, request = self._services[worker], self._busy.pop(worker, None)
        if kind in ("dead", "failed"):
            self.deaths += kind == "dead"
            self._end(worker)  # after a failure, its state is no longer known
            self.start(service, len(self._services) + 1)
        else:
            self._idle.append(worker)
        if kind == "dead" and request is not None:
            self._waiting.appendleft((service, request))
        elif kind == "failed":
            # Repeat the request here, to raise the error with its type and traceback.
            self._answered.append((service, request, service.here(service.on_sending(request))))
        elif kind == "reply":
            self._answered.append((service, request, content))

    def _end(self, worker: AnyWorker) -> None:
        worker.close()
        del self._services[worker]
        self._idle = [other for other in self._idle if other is not worker]

    def drop_waiting(self) -> None:
        self._waiting.clear()

    def cancel(self) -> None:
        """Give up all requests, and kill the busy workers. Only `start` replaces those."""
        self.drop_waiting()
        self._answered.clear()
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


NewPool = Callable[[int], WorkerPool]  # makes a pool for a number of workers
