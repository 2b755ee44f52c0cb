"""A pool whose workers are on a Dask cluster.

Each thread of a Dask worker passes its requests on to a process of inpdesign, just like those of a
local pool. So the answers are the same, and a crash of EPANET does not harm the cluster. If a Dask
worker is lost, Dask sends its requests to another.
"""

import contextlib
import pickle
import threading
import time
import uuid
import warnings
import zlib
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import inpdesign
from inpdesign.errors import InpDesignError
from inpdesign.parallel.pool import Service, SweepWatch, WorkerPool
from inpdesign.parallel.workers import AnyWorker, Message

_CONNECT_SECONDS = 10  # seconds to wait for the scheduler, and then for its first worker


def open_pool(
    workers: int, scheduler: str | None = None, watch: SweepWatch = lambda *_: None
) -> WorkerPool:
    """Return a pool on the cluster at this address, or on this computer if there is none."""
    return ClusterPool(workers, scheduler, watch) if scheduler else WorkerPool(workers, watch)


def connect(address: str) -> Any:
    """Return a Dask client for the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InpDesignError(
            'A scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    try:
        return Client(address, timeout=f"{_CONNECT_SECONDS}s", set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise InpDesignError(
            f"scheduler: cannot reach {address} ({error}). Start it, or correct the address."
        ) from None


class _Labels(NamedTuple):
    study: str
    service: str
    request: str


class ClusterPool(WorkerPool):
    """It has a worker for each thread that the cluster has when the pool is opened."""

    loss_warning = "The Dask cluster lost some work. That work was done again."
    is_local = False
    worth_sending = 0.05  # requests and answers go through the scheduler

    def __init__(self, local_cores: int, address: str, watch: SweepWatch) -> None:
        super().__init__(local_cores, watch)
        self._client, self._study = connect(address), uuid.uuid4().hex
        try:
            # With a size of 1, a study would do all its work in this process.
            self.size = max(self._threads(address), 2)
        except BaseException:
            self._client.close()
            raise
        # A study changes to and fro between two services: the search, and its current sweep.
        self._stored = lru_cache(maxsize=2)(self._store)

    def _threads(self, address: str) -> int:
        """Return the cluster's threads, once it has a worker. All must have this inpdesign."""
        until = time.monotonic() + _CONNECT_SECONDS
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > until:
                raise InpDesignError(
                    f"scheduler: {address} has no workers. Start one with: dask worker {address}"
                )
            time.sleep(0.1)
        cure = f"Install inpdesign {inpdesign.__version__} on every computer of the cluster."
        try:
            versions = self._client.run(_version)
        except Exception as error:  # whatever the cluster raises when it cannot import this module
            raise InpDesignError(
                f"scheduler: {address} cannot run inpdesign ({error}). {cure}"
            ) from None
        for worker, version in versions.items():
            if version != inpdesign.__version__:
                raise InpDesignError(f"scheduler: {worker} has inpdesign {version}. {cure}")
        return int(threads)

    def _store(self, service: bytes) -> Any:
        """Send a pickled service to the cluster, where it survives the loss of any worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(zlib.decompress, zlib.compress(service, 1), pure=False)

    def _submit(self, service: bytes, request: Any) -> Any:
        stored, name = self._stored(service), f"inpdesign-{uuid.uuid4().hex}"
        # Dask would replace an argument that equals a key by that key's value.
        labels = _Labels(self._study, f"service {stored.key}", f"request {name}")
        return self._client.submit(_answer, labels, stored, pickle.dumps(request), key=name)

    def _give_up(self, future: Any) -> None:
        """Dask only drops a request that has not started, so the workers are told too."""
        if self._client.status == "running" and not future.done():
            with contextlib.suppress(OSError):
                future.cancel()
                self._client.run(_end_request, f"request {future.key}", on_error="ignore")

    def _new_worker(self, service: Service) -> AnyWorker:
        if self.is_local:
            return super()._new_worker(service)
        return _ClusterWorker(self._inbox.put, self._submit, self._give_up, service.pickled)

    def _receive(self, timeout: float) -> None:
        if not self.is_local and self._client.status != "running":
            self._carry_on_here()
        super()._receive(timeout)

    def _carry_on_here(self) -> None:
        """Become a local pool, as the scheduler is lost. Requests under way are sent again."""
        self.is_local, self.size, self.deaths = True, self.local_cores, 1
        self.loss_warning = (
            "The Dask scheduler was lost, so this computer did the rest of the work."
        )
        services = dict(self._services)
        self._waiting.extendleft(
            (services[worker], request) for worker, request in self._busy.items()
        )
        self._busy.clear()
        for worker in services:
            self._end(worker)
        for service in list(services.values())[:1]:
            self.start(service, self.size)

    def close(self) -> None:
        super().close()
        with contextlib.suppress(OSError):  # the scheduler may be lost at this very moment
            if self._client.status == "running":
                self._client.run(_end_study, self._study, on_error="ignore")
            self._client.close()


class _ClusterWorker:
    """Stands for one thread of the cluster. Dask chooses a free thread for each request."""

    def __init__(
        self,
        post: Callable[[Message], None],
        submit: Callable[[bytes, Any], Any],
        give_up: Callable[[Any], None],
        service: bytes,
    ) -> None:
        self._post, self._submit, self._give_up, self._service = post, submit, give_up, service
        self._future: Any = None
        post(Message(self, "ready", None))

    def send(self, request: Any) -> None:
        change, content = request
        self._service = change or self._service
        try:
            self._future = self._submit(self._service, content)
            self._future.add_done_callback(self._finished)
        except Exception as error:  # Dask has no common type for a lost scheduler
            self._post(Message(self, "dead", repr(error)))

    def _finished(self, future: Any) -> None:
        try:
            answer = future.result()
        except BaseException as error:  # cancelled, or lost with the scheduler
            self._post(Message(self, "dead", repr(error)))
            return
        if answer is None:
            self._post(Message(self, "failed", None))
        else:
            self._post(Message(self, "reply", pickle.loads(answer)))

    def close(self) -> None:
        if self._future is not None:
            self._give_up(self._future)


# The rest runs inside the Dask workers.


class _Process:
    """A pool of one process, which keeps its networks open from one request to the next.

    Attributes:
        labels: those of its last request.
        is_wanted: somebody still waits for the answer.
    """

    def __init__(self, labels: _Labels) -> None:
        self.labels, self.is_free, self.is_wanted = labels, True, True
        self.pool, self._services = WorkerPool(1), dict[str, Service]()

    def answer(self, service: bytes, request: Any) -> bytes | None:
        """Return the pickled answer, or None if the request fails or is given up."""
        if (label := self.labels.service) not in self._services:
            self._services = {label: Service(partial(_handler, service), lambda _: _FAILED)}
        self.pool.start(self._services[label], 1)
        self.pool.submit(self._services[label], request)
        while self.is_wanted:
            if answered := self.pool.collect(self._services[label], 0.2):
                return None if answered[1] is _FAILED else pickle.dumps(answered[1])
        self.pool.close()
        return None


def _handler(service: bytes) -> Any:
    """Make a service's handler. Only the process itself needs the problem in unpickled form."""
    return pickle.loads(service)()


_FAILED = object()
_processes: list[_Process] = []
_lock = threading.Lock()


def _version() -> str:
    return inpdesign.__version__


def _answer(labels: _Labels, service: bytes, request: bytes) -> bytes | None:
    with _lock:
        if not any(process.is_free for process in _processes):
            _processes.append(_Process(labels))
        # A free process of another study is taken over, so that there is one for each thread.
        free = (process for process in _processes if process.is_free)
        process = max(free, key=lambda process: process.labels.service == labels.service)
        process.labels, process.is_free, process.is_wanted = labels, False, True
    try:
        return process.answer(service, pickle.loads(request))
    finally:
        with _lock:
            process.is_free = True
            if process not in _processes:  # its study has ended meanwhile
                process.pool.close()


def _end_request(label: str) -> None:
    with _lock:
        for process in _processes:
            process.is_wanted &= process.labels.request != label


def _end_study(study: str) -> None:
    """End the processes of a study. A busy one is ended by the thread that waits for it."""
    with _lock:
        for process in [process for process in _processes if process.labels.study == study]:
            _processes.remove(process)
            process.is_wanted = False
            if process.is_free:
                process.pool.close()
