"""The functions that users call: load a problem, optimize it, check a design."""

import contextlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from inpdesign.errors import InpDesignError
from inpdesign.files import FilePath, Files
from inpdesign.problem.construction import construct
from inpdesign.problem.model import Problem
from inpdesign.search.driver import Driver
from inpdesign.search.methods import Options, checked_options, worker_count
from inpdesign.spec.from_python import table_file
from inpdesign.study.clock import Clock
from inpdesign.study.folder import Folder
from inpdesign.study.loader import load_problem
from inpdesign.study.result import Result, sweep_files
from inpdesign.study.run import checked, read_design, search

if TYPE_CHECKING:
    import pandas as pd

_CHECKPOINT_EVERY = 10.0  # seconds


class Progress(NamedTuple):
    """What `optimize` tells its `progress` function, a few times a second."""

    seconds: float
    evaluations: int
    cost: float | None  # of the best feasible design so far
    done: float | None  # the share of the budget that is spent, if there is a budget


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
) -> Problem:
    """Read a design.toml, or a bare .inp with `catalog` and `min_pressure`.

    A dict with the keys of a design.toml will do as well, with paths from the working folder.
    A DataFrame may stand for any catalogue or limit table.

    Each keyword overrides the spec's key of that name. Limits take a unit, as in "30 m".
    The input model is solved in every load case, on `workers` threads.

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
    return load_problem(
        path if isinstance(path, Mapping) else Path(path), overrides, files, workers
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
    workers: int | None = None,
    split_pipes: bool | None = None,
    start_from: FilePath | None = None,
    checkpoint: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Search for the cheapest feasible design. What is left at None comes from the spec's [search].

    Args:
        problem: from `load`. It is not changed.
        method: "auto" (the default), "slc", "sta", "llso" or "cbo".
        params: the method's settings, by name.
        seed: 1 by default. Without a time limit, a seed gives one design on any number of workers.
        max_evaluations: how many designs may be asked for.
        time_limit: in seconds, for this whole call.
        stop_at: a cost that is low enough to stop at.
        workers: processes; by default one for each core, up to 8.
        split_pipes: allow two sizes in series on a pipe, for "auto" and "cbo".
        start_from: an .inp with a design of this problem, to carry on from.
        checkpoint: a folder in which checkpoint.inp is kept up to date during the search.
        progress: called with `seconds`, `evaluations`, `cost` and `done` as attributes.

    Returns:
        The best feasible design, or the closest to one. Ctrl-C ends the search early and still
        returns it, with the `stop_reason` "interrupted".
    """
    _expect_problem(problem)
    given = {
        "method": method,
        "params": params,
        "seed": seed,
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "stop_at": stop_at,
        "workers": workers,
        "split_pipes": split_pipes,
    }
    options = checked_options(problem.defaults, given)
    return optimize_with(problem, options, start_from, checkpoint, progress, Clock())


def optimize_with(
    problem: Problem,
    options: Options,
    start_from: FilePath | None,
    checkpoint: FilePath | None,
    progress: Callable[[Progress], None] | None,
    clock: Clock,
) -> Result:
    start = None if start_from is None else read_design(problem, Path(start_from))
    folder = None
    if checkpoint is not None:
        folder = Folder(Path(checkpoint), [*problem.inputs, *(start.hashes if start else ())])
        folder.prepare(sweep_files(problem))
    return search(problem, options, start, _Watcher(folder, progress), clock)


def check(
    problem: Problem, design: FilePath | None = None, *, workers: int | None = None
) -> Result:
    """Price and check the design in an .inp file, or the problem's own network, with no search."""
    _expect_problem(problem)
    return checked(
        problem,
        read_design(problem, None if design is None else Path(design)),
        worker_count(workers),
    )


def _expect_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InpDesignError(f"{problem!r} is not a problem. Pass what inpdesign.load returns.")


class _Watcher:
    """Passes progress on, and keeps the best design so far on disk."""

    def __init__(self, folder: Folder | None, progress: Callable[[Progress], None] | None) -> None:
        self._folder, self._progress = folder, progress
        self._saved: object = None
        self._due = 2.0

    def __call__(self, driver: Driver) -> None:
        best, budget = driver.best, driver.budget
        if self._progress:
            shares = [driver.seconds / budget.seconds] if budget.seconds else []
            shares += [driver.evaluations / budget.evaluations] if budget.evaluations else []
            cost = (
                None
                if best is None or best.breach
                else float(driver.problem.decisions.price(best.design))
            )
            done = min(max(shares), 1.0) if shares else None
            self._progress(Progress(driver.seconds, driver.evaluations, cost, done))
        if self._folder and best and best is not self._saved and driver.seconds >= self._due:
            self._saved, self._due = best, driver.seconds + min(driver.seconds, _CHECKPOINT_EVERY)
            with contextlib.suppress(InpDesignError):  # a full disk may clear; the search goes on
                self._folder.checkpoint(construct(driver.problem, best.design).document.to_bytes())
