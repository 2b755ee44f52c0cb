"""Worker processes and the cache change no result."""

import functools
import queue

import numpy as np
import psutil
import pytest
from helpers import example, solve

from inpdesign.assets.design import Design
from inpdesign.parallel.workers import Worker
from inpdesign.search import scoring


@pytest.mark.parametrize(("method", "budget"), [("auto", 1500), ("llso", 40_000)])
@pytest.mark.slow
def test_a_dead_worker_does_not_change_the_result(method, budget):
    problem, killed = example("triple-hanoi"), []
    others = set(psutil.Process().children())

    def kill_one(progress):
        if not killed and progress.evaluations > budget / 20:
            killed.extend(
                [child for child in psutil.Process().children() if child not in others][:1]
            )
            for child in killed:
                child.kill()

    result = solve(problem, method, workers=2, max_evaluations=budget, progress=kill_one)
    assert killed and "worker process died" in result.warnings[0]
    assert result.pipes.equals(solve(problem, method, max_evaluations=budget).pipes)


def test_the_cache_is_bounded_and_answers_repeats(monkeypatch):
    monkeypatch.setattr(scoring, "CACHE_ENTRIES", 50)
    cache = scoring.Cache(lambda designs: np.tile(designs.options[:, :1] * 1.0, 3))
    for first in range(0, 250, 10):
        values = np.r_[first : first + 10, first]
        assert cache.scores(Design(values[:, None]))[:, 0].tolist() == values.tolist()
    assert cache.solved == 250
    assert len(cache._young) + len(cache._old) <= 2 * 60


@pytest.mark.windows
def test_a_worker_may_import_late_and_has_no_standard_input():
    """On Windows, SciPy's import would wait for ever on a thread that reads standard input."""
    inbox = queue.SimpleQueue()
    worker = Worker(inbox.put, functools.partial, eval)
    try:
        assert inbox.get(timeout=90).kind == "ready"
        worker.send("__import__('scipy.sparse.linalg').__name__, __import__('os').read(0, 1)")
        assert inbox.get(timeout=90).content == ("scipy", b"")
    finally:
        worker.close()
