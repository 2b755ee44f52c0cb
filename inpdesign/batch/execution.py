"""Runs jobs in separate processes, so that a crash or a hang loses only one job."""

import contextlib
import queue
import threading
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from inpdesign.batch.plan import Job
from inpdesign.errors import InpDesignError
from inpdesign.parallel.cluster import connect
from inpdesign.parallel.pool import WorkerPool
from inpdesign.parallel.workers import Message, Worker, tell_parent
from inpdesign.problem.problem import Problem
from inpdesign.search.methods import checked_options
from inpdesign.study.clock import Clock
from inpdesign.study.kinds import Search
from inpdesign.study.loader import load_problem


@dataclass(frozen=True)
class Reply:
    files: dict[str, bytes] = field(default_factory=dict)
    error: str = ""


class _Runner:
    """Runs jobs in a worker process. It keeps the last problem, as the next job often needs it."""

    def __init__(self) -> None:
        self._loaded: tuple[tuple[str, str], Problem] | None = None
        self._last_heartbeat = 0.0

    def __call__(self, job: Job) -> Reply:
        clock = Clock(writes=job.report)
        try:
            if self._loaded is None or self._loaded[0] != (job.source, job.inputs_key):
                problem = load_problem(Path(job.source), job.overrides, job.files)
                self._loaded = (job.source, job.inputs_key), problem
            problem = self._loaded[1]
            options = checked_options(
                problem.origin.spec.search.given, job.options | {"workers": 1}
            )
            search = Search(problem, options, None)
            result = search(self._heartbeat, clock, WorkerPool(1, self._heartbeat))
            if result.stop_reason == "interrupted":
                return Reply(error="the run was interrupted")
            return Reply(result._files(report=job.report, extra={"batch_key": job.key}))
        except InpDesignError as error:
            return Reply(error=str(error))

    def _heartbeat(self, *_: object) -> None:
        if time.monotonic() - self._last_heartbeat > 0.5:
            self._last_heartbeat = time.monotonic()
            tell_parent("alive")


class _Slot:
    """A worker process, replaced when it dies or hangs."""

    def __init__(self) -> None:
        self._worker: Worker | None = None
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self.retired = False

    def run(self, job: Job) -> Reply:
        timeout = job.hang_timeout
        if self._worker is None:
            self._inbox = queue.SimpleQueue()
            self._worker, timeout = Worker(self._inbox.put, _Runner), timeout + 60
        else:
            self._worker.send(job)
        worker = self._worker
        while not self.retired:
            try:
                _, kind, content = self._inbox.get(timeout=timeout)
            except queue.Empty:
                self.close()
                return Reply(error=f"the run hung: it did not respond for {timeout:g} s")
            timeout = job.hang_timeout
            if kind == "ready":
                worker.send(job)
            elif kind == "reply":
                assert isinstance(content, Reply)
                return content
            elif kind == "failed":
                return Reply(error=f"the run crashed: {content.splitlines()[-1]}")
            elif kind == "dead":
                self.close()
                return Reply(error=f"the run crashed: its process ended with status {content}")
        self.close()
        return Reply(error="the run was interrupted")

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.close()


_idle_slots: list[_Slot] = []
_lock = threading.Lock()


def run_on_dask_worker(job: Job) -> Reply:
    with _lock:
        slot = _idle_slots.pop() if _idle_slots else _Slot()
    try:
        return slot.run(job)
    finally:
        _idle_slots.append(slot)


def close_idle_slots() -> None:
    with _lock:
        while _idle_slots:
            _idle_slots.pop().close()


Replies = Generator[tuple[int, Reply], None, None]  # with the job's number


def _next_finished(done: "queue.SimpleQueue[Any]", stop: threading.Event) -> Any | None:
    while not stop.is_set():
        with contextlib.suppress(queue.Empty):
            return done.get(timeout=0.1)
    return None


def run_here(jobs: dict[int, Job], workers: int, stop: threading.Event) -> Replies:
    slots = [_Slot() for _ in range(min(workers, len(jobs)))]
    waiting = list(reversed(jobs))
    done: queue.SimpleQueue[tuple[int, Reply]] = queue.SimpleQueue()

    def serve(slot: _Slot) -> None:
        with contextlib.suppress(IndexError):
            while not slot.retired:
                number = waiting.pop()
                try:
                    done.put((number, slot.run(jobs[number])))
                except OSError as error:
                    done.put((number, Reply(error=f"the run could not start: {error}")))

    with ThreadPoolExecutor(max(len(slots), 1)) as threads:
        try:
            for slot in slots:
                threads.submit(serve, slot)
            for _ in jobs:
                if (finished := _next_finished(done, stop)) is None:
                    return
                yield finished
        finally:
            for slot in slots:
                slot.retired = True
                slot.close()


def run_on_cluster(jobs: dict[int, Job], address: str, stop: threading.Event) -> Replies:
    """Run jobs on Dask, which repeats those of a lost worker. Only a few are queued at a time."""
    client = connect(address)
    waiting, running = list(reversed(jobs)), dict[Any, int]()
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with client:
        while waiting or running:
            max_running = 2 * sum(client.nthreads().values()) + 2
            while waiting and len(running) < max_running:
                future = client.submit(run_on_dask_worker, jobs[waiting[-1]], pure=False)
                running[future] = waiting.pop()
                future.add_done_callback(done.put)
            if (future := _next_finished(done, stop)) is None:
                return
            try:
                reply = future.result()
            except Exception as error:  # whatever the cluster raised
                if client.status != "running":
                    raise InpDesignError(
                        f"scheduler: lost {address}. Run the batch again to carry on."
                    ) from None
                reply = Reply(error=f"the run failed on the cluster: {error!r}")
            yield running.pop(future), reply
        client.run(close_idle_slots, on_error="ignore")
