"""Evaluates batches of designs: repeats from a cache, the rest on every core."""

import hashlib
import queue
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.problem.problem import Problem
from inpdesign.search.workers import Message, Worker
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import COLUMNS

CACHE_ENTRIES = 60_000  # in each of two generations: about 30 MB in all
_WORTH_SHARING = 1e-3  # seconds of solving; less is quicker done than sent
_WORTH_STARTING = 0.02  # seconds of such batches before workers are started


class Cache:
    """Breaches by design. When the young generation is full, the old one is dropped."""

    def __init__(self, solve: Callable[[Design], Floats]) -> None:
        self._solve = solve
        self._young: dict[bytes, list[float]] = {}
        self._old: dict[bytes, list[float]] = {}
        self.solved = 0

    def scores(self, designs: Design) -> Floats:
        if len(self._young) > CACHE_ENTRIES:
            self._old, self._young = self._young, {}
        young, old = self._young, self._old
        keys = _keys(designs)
        missing = {key: row for row, key in enumerate(keys) if key not in young and key not in old}
        if missing:
            whole = len(missing) == len(keys)
            found = self._solve(designs if whole else designs.take(np.array([*missing.values()])))
            self.solved += len(missing)
            young.update(zip(missing, found.tolist(), strict=True))
            if whole:
                return found
        return np.array([young.get(key) or old[key] for key in keys])


def _narrow(options: Ints) -> NDArray[np.uint8]:
    """A byte for each decision; two, where a long price list needs them."""
    kind = np.uint8 if options.max() < 256 else np.uint16
    return options.astype(kind, order="C").view(np.uint8)


def _keys(designs: Design) -> list[bytes]:
    rows = _narrow(designs.options)
    if designs.second is not None and designs.share is not None:
        shares = np.ascontiguousarray(designs.share).view(np.uint8)
        rows = np.hstack((rows, _narrow(designs.second), shares))
    data, width = rows.tobytes(), rows.shape[1]
    keys = [data[at : at + width] for at in range(0, len(data), width)]
    return (
        keys if width <= 64 else [hashlib.sha1(key, usedforsecurity=False).digest() for key in keys]
    )


def _evaluating(problem: Problem) -> Callable[[Design], Floats]:
    return Evaluator(problem).scores


class Pool:
    """This process is one of the workers. A helper that dies leaves its share to it."""

    def __init__(self, evaluator: Evaluator, workers: int) -> None:
        self._evaluator = evaluator
        self._wanted = workers - 1
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._helpers: list[Worker] = []
        self._ready: list[Worker] = []
        self._shareable = 0.0
        self._lead = 0.95  # a helper's share, relative to an even one
        self.seconds_each = np.inf  # per design, on one core
        self.deaths = 0

    def scores(self, designs: Design) -> Floats:
        count = len(designs.options)
        if not self._wanted or count == 1 or count * self.seconds_each < _WORTH_SHARING:
            return self._here(designs)
        self._shareable += count * self.seconds_each if self.seconds_each < np.inf else 0
        while self._shareable > _WORTH_STARTING and len(self._helpers) < self._wanted:
            self._helpers.append(Worker(self._inbox, _evaluating, self._evaluator.problem))
        while not self._inbox.empty():
            self._note(self._inbox.get())
        helpers = self._ready[: count - 1]
        # Dealt like cards, since neighbouring designs tend to take equally long.
        shared = min(round(count * self._lead * len(helpers) / (len(helpers) + 1)), count - 1)
        order = np.argsort(np.arange(count) % (len(helpers) + 1), kind="stable")
        parts = np.array_split(order[: max(shared, len(helpers))], len(helpers)) if helpers else []
        own = order[sum(map(len, parts)) :]
        waiting = dict(zip(helpers, parts, strict=True))
        for helper, part in waiting.items():
            sent = designs.take(part)
            helper.send(sent._replace(options=sent.options.astype(np.int16)))
        found = np.empty((count, COLUMNS))
        found[own] = self._here(designs.take(own))
        if waiting:  # a helper starts later and must reply, so it does best with a little less
            late = self._inbox.qsize() < len(waiting)
            self._lead = min(max(self._lead + (-0.005 if late else 0.005), 0.5), 1.2)
        while waiting:
            message = self._inbox.get()
            self._note(message)
            if message.worker in waiting:
                part = waiting.pop(message.worker)
                replied = message.kind == "reply"
                found[part] = message.content if replied else self._here(designs.take(part))
        return found

    def _here(self, designs: Design) -> Floats:
        began = time.perf_counter()
        found = self._evaluator.scores(designs)
        self.seconds_each = (time.perf_counter() - began) / len(found)
        return found

    def _note(self, message: Message) -> None:
        if message.kind == "ready":
            self._ready.append(message.worker)
        elif message.kind == "dead":
            message.worker.close()
            self._helpers.remove(message.worker)
            self._ready = [helper for helper in self._ready if helper is not message.worker]
            self.deaths += 1
            if self.deaths > 3:  # something keeps killing them
                self._wanted = len(self._helpers)

    def close(self) -> None:
        for helper in self._helpers:
            helper.close()
