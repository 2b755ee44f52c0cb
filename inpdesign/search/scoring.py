"""Scores batches of designs: repeated ones from a cache, and the rest on every core."""

import hashlib
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.parallel.pool import Service, WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import COLUMNS

CACHE_ENTRIES = 60_000  # in each of two generations: about 30 MB in all
_WORTH_STARTING = 0.02  # seconds of batches that are worth sharing, before workers are started


class Cache:
    """Scores by design, in two generations. When the young one is full, the old one is dropped."""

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
            all_new = len(missing) == len(keys)
            scores = self._solve(
                designs if all_new else designs.take(np.array([*missing.values()]))
            )
            self.solved += len(missing)
            young.update(zip(missing, scores.tolist(), strict=True))
            if all_new:
                return scores
        return np.array([young.get(key) or old[key] for key in keys])


def _narrow(options: Ints) -> NDArray[np.uint8]:
    """Return options as bytes: one for each decision, or two if a long price list needs them."""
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


def _scoring(problem: Problem) -> Callable[[Design], Floats]:
    return Evaluator(problem).scores


class Scorer:
    """Shares batches of designs between this process and the pool's workers."""

    def __init__(self, evaluator: Evaluator, pool: WorkerPool) -> None:
        self._evaluator, self._pool = evaluator, pool
        self._service = Service(partial(_scoring, evaluator.problem), evaluator.scores)
        self._shareable = 0.0  # seconds of batches so far that were worth sharing
        self._portion = 0.95  # a worker's share of a batch, relative to an even share
        self.seconds_each = np.inf  # per design, on one core

    def scores(self, designs: Design) -> Floats:
        count, pool = len(designs.options), self._pool
        if pool.size == 1 or count == 1 or count * self.seconds_each < pool.worth_sending:
            return self._here(designs)
        self._shareable += count * self.seconds_each if self.seconds_each < np.inf else 0
        if self._shareable > _WORTH_STARTING:
            pool.start(self._service, pool.size - 1)
        if not (workers := min(pool.idle_workers(), pool.size - 1, count - 1)):
            return self._here(designs)
        # Designs are dealt like cards, since neighbours in a batch tend to take equally long.
        order = np.argsort(np.arange(count) % (workers + 1), kind="stable")
        shared = np.clip(round(count * self._portion * workers / (workers + 1)), workers, count - 1)
        waiting = {}
        for rows in np.array_split(order[:shared], workers):
            part = designs.take(rows)
            part = part._replace(options=part.options.astype(np.int16))
            waiting[id(part)] = rows
            pool.submit(self._service, part)
        scores = np.empty((count, COLUMNS))
        scores[order[shared:]] = self._here(designs.take(order[shared:]))
        # Workers lose time to messages. Give them more only if one has answered by now.
        self._portion = min(max(self._portion + (0.005 if pool.has_message else -0.005), 0.5), 1.2)
        while waiting:
            if answered := pool.collect(self._service, 1.0):
                scores[waiting.pop(id(answered[0]))] = answered[1]
        return scores

    def _here(self, designs: Design) -> Floats:
        began = time.perf_counter()
        scores = self._evaluator.scores(designs)
        self.seconds_each = (time.perf_counter() - began) / len(scores)
        return scores
