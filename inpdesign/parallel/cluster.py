"""A pool whose workers are on a Dask cluster.

Each thread of a Dask worker passes its requests on to a process of inpdesign, just like those of a
local pool. So the answers are the same, and a crash of EPANET does not harm the cluster. If a Dask
worker is lost, Dask sends its requests to another.
"""

import pickle
import threading
import time
import uuid
import warnings
import zlib
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import inpdesign
from inpdesign.errors import InpDesignError
from inpdesign.parallel.pool import Service, SweepWatch, WorkerPool
from inpdesign.parallel.workers import AnyWorker, Message

_PATIENCE = 10  # seconds to wait for the scheduler, and then for its first worker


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
        return Client(address, timeout=f"{_PATIENCE}s", set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise InpDesignError(
            f"scheduler: cannot reach {address} ({error}). Start it, or correct the address."
        ) from None


class ClusterPool(WorkerPool):
    """It has a worker for each thread that the cluster has when the pool is opened."""

    is_local = False
    worth_sending = 0.05  # a request goes through the scheduler, and its answer comes back so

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
        until = time.monotonic() + _PATIENCE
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
        stored = self._stored(service)
        arguments = self._study, stored.key[-16:], stored, pickle.dumps(request)
        return self._client.submit(_answer, *arguments, pure=False)

    def _new_worker(self, service: Service) -> AnyWorker:
        return _ClusterWorker(self._inbox.put, self._submit, service.pickled)

    def close(self) -> None:
        super().close()
        with self._client:
            if self._client.status == "running":
                self._client.run(_end_study, self._study, on_error="ignore")


class _ClusterWorker:
    """Stands for one thread of the cluster. Dask chooses a free thread for each request."""

    def __init__(
        self, post: Callable[[Message], None], submit: Callable[[bytes, Any], Any], service: bytes
    ) -> None:
        self._post, self._submit, self._service = post, submit, service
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
        self._future = None  # Dask gives up a request once nobody waits for it


# The rest runs inside the Dask workers.


class _Process:
    """A pool of one process, which keeps its networks open from one request to the next."""

    def __init__(self, study: str) -> None:
        self.study, self.key, self.is_free, self.is_wanted = study, "", False, True
        self.pool = WorkerPool(1)

    def answer(self, key: str, service: bytes, request: Any) -> bytes | None:
        """Return the pickled answer, or None if the request fails."""
        if key != self.key:
            self.key, self._service = key, Service(partial(_handler, service), lambda _: _FAILED)
        self.pool.start(self._service, 1)
        self.pool.submit(self._service, request)
        while self.is_wanted:
            if answered := self.pool.collect(self._service, 0.2):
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


def _answer(study: str, key: str, service: bytes, request: bytes) -> bytes | None:
    with _lock:
        free = [process for process in _processes if process.is_free]
        if not free:
            _processes.append(_Process(study))
        # A free process of another study is taken over, so that there is one for each thread.
        process = max(free or _processes[-1:], key=lambda process: process.key == key)
        process.study, process.is_free = study, False
    try:
        return process.answer(key, service, pickle.loads(request))
    finally:
        process.is_free = True


def _end_study(study: str) -> None:
    """End the processes of a study. A busy one is ended by the thread that waits for it."""
    with _lock:
        for process in [process for process in _processes if process.study == study]:
            _processes.remove(process)
            process.is_wanted = False
            if process.is_free:
                process.pool.close()
