"""The functions that users call: load a problem, optimize it, trace a curve, and check designs."""

import contextlib
import os
import pickle
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

from inpdesign.assets.design import Design
from inpdesign.errors import InpDesignError, suggest
from inpdesign.files import FilePath, Files
from inpdesign.parallel.cluster import open_pool
from inpdesign.parallel.pool import NewPool, WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.report.curve import design_files
from inpdesign.search.allowance import Status
from inpdesign.search.curve.archive import Against
from inpdesign.search.methods import Options, checked_options, whole_number, worker_count
from inpdesign.spec.from_python import table_file
from inpdesign.study.alternatives import files_of_alternatives
from inpdesign.study.clock import Clock
from inpdesign.study.comparison import Comparison, names_of
from inpdesign.study.folder import Folder
from inpdesign.study.kinds import Search, checker
from inpdesign.study.loader import load_problem
from inpdesign.study.result import Result, extra_files
from inpdesign.study.run import read_design

if TYPE_CHECKING:
    import pandas as pd

    from inpdesign.study.tradeoff_result import Tradeoff

_MOST_DESIGNS = 200
_CHECKPOINT_EVERY = 10.0  # seconds


class Progress(NamedTuple):
    """What `optimize` tells its `progress` function, a few times a second."""

    seconds: float
    evaluations: int
    cost: float | None  # of the best feasible design so far
    done: float | None  # the share used of the time or evaluation limit, if there is one


def load(
    path: FilePath | Mapping[str, Any],
    *,
    catalog: "FilePath | pd.DataFrame | None" = None,
    min_pressure: str | float | None = None,
    max_pressure: str | float | None = None,
    min_velocity: str | float | None = None,
    max_velocity: str | float | None = None,
    max_unit_headloss: str | float | None = None,
    currency: str | None = None,
    hazen_williams_constant: float | None = None,
    engine: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Problem:
    """Read a design.toml or design.xlsx, or a bare .inp with `catalog` and `min_pressure`.

    A dict with the keys of a design.toml also works. Its paths start at the working folder.
    A DataFrame may stand for any catalogue or limit table.

    Each keyword overrides the spec's key of that name. Limits take a unit, as in "30 m".
    The input model is solved in every load case, by `workers` processes or on the Dask cluster
    at the address `scheduler`.

    Raises:
        InpDesignError: with the file, the line or key, and the cure.
    """
    if not isinstance(path, str | os.PathLike | Mapping):
        raise InpDesignError(f"{path!r:.60} is not a spec. Pass a path, or a dict.")
    files = Files()
    overrides = {
        "catalog": None if catalog is None else Path(table_file(catalog, "catalog", files)),
        "min_pressure": min_pressure,
        "max_pressure": max_pressure,
        "min_velocity": min_velocity,
        "max_velocity": max_velocity,
        "max_unit_headloss": max_unit_headloss,
        "currency": currency,
        "hazen_williams_constant": hazen_williams_constant,
        "engine": engine,
    }
    source = path if isinstance(path, Mapping) else Path(path)
    return load_problem(
        source, overrides, files, workers, None, partial(open_pool, scheduler=scheduler)
    )


def optimize(
    problem: Problem,
    method: str | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    seed: int | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    stop_at: float | None = None,
    budget: float | None = None,
    workers: int | None = None,
    split_pipes: bool | None = None,
    start_from: FilePath | None = None,
    checkpoint: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
    scheduler: str | None = None,
    alternatives: int | None = None,
    within: float | str | None = None,
) -> Result:
    """Search for the cheapest feasible design. Arguments left at None come from [search].

    Args:
        problem: from `load`. It is not changed.
        method: "auto" (the default), "slc", "sta", "llso" or "cbo".
        params: the method's settings, by name.
        seed: 1 by default. Without a time limit, a seed gives one design on any number of workers.
        max_evaluations: how many designs may be asked for.
        time_limit: in seconds, for this whole call.
        stop_at: a cost that is low enough to stop at.
        budget: the most that the works may cost. If that is not enough to meet the limits, the
            design with the fewest failures is given.
        workers: processes; by default one for each core, up to 8.
        split_pipes: allow two sizes in series on a pipe, for "auto" and "cbo".
        start_from: an .inp with a design of this problem, to carry on from.
        checkpoint: a folder in which checkpoint.inp is kept up to date during the search.
        progress: called with `seconds`, `evaluations`, `cost` and `done` as attributes.
        scheduler: the address of a Dask cluster, which then does the work in place of `workers`.
        alternatives: how many designs on other routes to look for, within the same limits.
        within: how much more than the best design they may cost, as 0.05 or "5%". The default
            is 10%.

    Returns:
        The best feasible design, or the closest to one. Ctrl-C ends the search early and still
        returns it, with the `stop_reason` "interrupted". During a long check before or after the
        search, Ctrl-C raises KeyboardInterrupt; the design is then in `checkpoint`.
    """
    _expect_problem(problem)
    given = {
        "method": method,
        "params": params,
        "seed": seed,
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "stop_at": stop_at,
        "budget": budget,
        "workers": workers,
        "split_pipes": split_pipes,
        "alternatives": alternatives,
        "within": within,
    }
    options = checked_options(problem.origin.spec.search.given, given)
    new_pool = partial(open_pool, scheduler=scheduler)
    return optimize_with(problem, options, start_from, checkpoint, progress, Clock(), new_pool)


def optimize_with(
    problem: Problem,
    options: Options,
    start_from: FilePath | None,
    checkpoint: FilePath | None,
    progress: Callable[[Progress], None] | None,
    clock: Clock,
    new_pool: NewPool,
) -> Result:
    run = Search(problem, options, None if start_from is None else Path(start_from))
    folder = None
    if checkpoint is not None:
        folder = Folder(Path(checkpoint), [*problem.origin.inputs, *run.start_files])
        folder.prepare([*extra_files(problem), *files_of_alternatives(options)])
    with new_pool(options.workers) as pool:
        return run(_Watcher(problem, folder, progress), clock, pool)


def tradeoff(
    problem: Problem,
    against: str = "shortfall",
    designs: int = 20,
    *,
    seed: int | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    start_from: FilePath | None = None,
    checkpoint: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> "Tradeoff":
    """Search for designs that show what money buys. They span the curve, and none beats another.

    Args:
        problem: from `load`. It is not changed.
        against: "shortfall", "resilience" or "min_pressure".
        designs: how many are wanted. A curve may have fewer.
        start_from: an .inp, or a folder with the designs or checkpoints of an earlier curve.
        checkpoint: a folder in which the designs so far are kept up to date during the search.

    The other arguments, and Ctrl-C, work as in `optimize`.
    """
    _expect_problem(problem)
    given = {
        "seed": seed,
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "workers": workers,
    }
    return tradeoff_with(
        problem, against, designs, given, start_from, checkpoint, progress, Clock(), WorkerPool
    )


def tradeoff_with(
    problem: Problem,
    against: str,
    designs: int,
    given: Mapping[str, Any],
    start_from: FilePath | None,
    checkpoint: FilePath | None,
    progress: Callable[[Progress], None] | None,
    clock: Clock,
    new_pool: NewPool,
) -> "Tradeoff":
    from inpdesign.study.tradeoff import check_traceable, traced
    from inpdesign.study.tradeoff_result import FRONT

    kinds: tuple[Against, ...] = get_args(Against)
    if (kind := next((name for name in kinds if name == against), None)) is None:
        raise InpDesignError(f"against: '{against}' is unknown. {suggest(str(against), kinds)}")
    count = whole_number(designs, "designs", 2, _MOST_DESIGNS) or 0
    options = checked_options(
        problem.origin.spec.search.given, {**given, "method": "auto", "split_pipes": False}
    )
    check_traceable(problem, kind)
    starts = [read_design(problem, path, is_start=True) for path in _design_files(start_from)]
    folder = None
    if checkpoint is not None:
        start_files = [name for start in starts for name in start.hashes]
        folder = Folder(Path(checkpoint), [*problem.origin.inputs, *start_files])
        folder.prepare([FRONT, *design_files(count)])
    source = None if start_from is None else str(start_from)
    watcher = _Watcher(problem, folder, progress, is_curve=True)
    with new_pool(options.workers) as pool:
        return traced(problem, kind, count, options, starts, source, watcher, clock, pool)


def _design_files(path: FilePath | None) -> list[Path]:
    if path is None or not Path(path).is_dir():
        return [] if path is None else [Path(path)]
    patterns = "design-*.inp", "checkpoint*.inp"
    files = [file for pattern in patterns for file in sorted(Path(path).glob(pattern))]
    if not files:
        raise InpDesignError(f"{path}: there is no design or checkpoint here. Name an .inp file.")
    return files


def check(
    problem: Problem,
    design: FilePath | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Price and check the design in an .inp file, or the input network, with no search.

    The load cases are shared among `workers` processes, or on the Dask cluster at `scheduler`.
    """
    _expect_problem(problem)
    run = checker(problem, None if design is None else Path(design))
    with open_pool(worker_count(workers), scheduler) as pool:
        return run(pool, "files")


def compare(
    problem: Problem,
    designs: Iterable[FilePath],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Check the designs in two or more .inp files, and put them side by side.

    The other arguments are those of `check`.
    """
    _expect_problem(problem)
    if isinstance(designs, str | os.PathLike):
        raise InpDesignError(f"designs: {designs} is a single path. Pass a list of two or more.")
    new_pool = partial(open_pool, worker_count(workers), scheduler)
    return compare_with(problem, list(map(Path, designs)), new_pool)


def compare_with(
    problem: Problem, paths: list[Path], new_pool: Callable[[], WorkerPool]
) -> Comparison:
    # All files are read first, so that a mistake in the last does not waste the other checks.
    checkers = dict(zip(names_of(paths), (checker(problem, path) for path in paths), strict=True))
    with new_pool() as pool:
        return Comparison({name: run(pool, "files") for name, run in checkers.items()})


def _expect_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InpDesignError(f"{problem!r} is not a problem. Pass what inpdesign.load returns.")


class _Watcher:
    """Passes progress on, and keeps the best design so far on disk."""

    def __init__(
        self,
        problem: Problem,
        folder: Folder | None,
        progress: Callable[[Progress], None] | None,
        is_curve: bool = False,
    ) -> None:
        self._problem, self._folder, self._progress = problem, folder, progress
        self._is_curve, self._saved = is_curve, list[Design]()
        self._due = 2.0  # seconds

    def __call__(self, status: Status) -> None:
        if self._progress and not status.is_last:
            self._progress(Progress(status.seconds, status.evaluations, status.price, status.done))
        if not self._folder or (status.seconds < self._due and not status.is_last):
            return
        designs = status.designs()
        if designs and pickle.dumps(designs) != pickle.dumps(self._saved):
            self._saved = designs
            self._due = status.seconds + min(status.seconds, _CHECKPOINT_EVERY)
            texts = [self._problem.write(design).document.to_bytes() for design in designs]
            with contextlib.suppress(InpDesignError):  # a full disk must not stop the search
                self._folder.checkpoint(texts, numbered=self._is_curve)
