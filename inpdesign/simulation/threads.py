"""Shares short jobs among threads, which need no time to start. EPANET solves in all at once."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Solver = TypeVar("Solver")
Item = TypeVar("Item")
Result = TypeVar("Result")

# A thread must open its own copy of the network, which takes as long as this many solves.
SOLVES_PER_THREAD = 100
_CHUNKS_PER_THREAD = 16  # enough to even out slow cases, and to stop soon after Ctrl-C


def threads_for(solves: int, workers: int) -> int:
    return max(min(workers, solves // SOLVES_PER_THREAD), 1)


def in_threads(
    solve: Callable[[Solver, Item], Result], solvers: Sequence[Solver], items: Sequence[Item]
) -> Iterator[Result]:
    """Yield `solve(solver, item)` for each item, in order. Each solver is used by one thread."""
    if len(solvers) == 1 or len(items) == 1:
        yield from (solve(solvers[0], item) for item in items)
        return
    free, per_thread = list(solvers), threading.local()

    def solve_chunk(first: int) -> list[Result]:
        if not hasattr(per_thread, "solver"):
            per_thread.solver = free.pop()
        return [solve(per_thread.solver, item) for item in items[first : first + size]]

    size = max(len(items) // (_CHUNKS_PER_THREAD * len(solvers)), 1)
    threads = ThreadPoolExecutor(len(solvers))
    try:
        for results in threads.map(solve_chunk, range(0, len(items), size)):
            yield from results
    finally:
        threads.shutdown(cancel_futures=True)
