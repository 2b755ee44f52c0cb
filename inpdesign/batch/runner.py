"""Runs every network with every method and seed, skips finished runs, and writes the summary."""

import contextlib
import importlib
import json
import os
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inpdesign.batch.execution import Reply, run_here, run_on_cluster
from inpdesign.batch.plan import Input, Job, Methods, find_inputs, find_variants
from inpdesign.batch.summary import COLUMNS, Run, render_summary, table
from inpdesign.errors import InpDesignError, suggest
from inpdesign.files import FilePath
from inpdesign.parallel.interrupt import stop_requests
from inpdesign.parallel.workers import available_cores
from inpdesign.report.sheets import to_csv
from inpdesign.search.methods import checked_options, whole_number
from inpdesign.study.folder import RESULT, Folder, probe, safe_name, write_whole
from inpdesign.study.result import FORMAT

if TYPE_CHECKING:
    import pandas as pd

_SUMMARY_MARKS = {"summary.csv": ",".join(COLUMNS[:5]), "summary.html": "<title>Batch summary"}
_OLD_RELEASE_WARNING = (
    "Some runs are kept from an earlier release, which checked designs only in EPANET 2.3 and "
    "only for the model's duration. Before you rely on such a design, run inpdesign check on it, "
    "or delete its folder so that the run is repeated."
)


def run_batch(
    inputs: FilePath | Iterable[FilePath],
    out: FilePath,
    *,
    methods: Methods = None,
    seeds: int | Iterable[int] = 1,
    params: Mapping[str, Any] | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    split_pipes: bool | None = None,
    target: float | Mapping[str, float] | None = None,
    stop_at_target: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    reports: bool = False,
    hang_timeout: float = 600,
    overrides: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> "pd.DataFrame":
    """Run every input with every method and seed, and return summary.csv's rows.

    Finished runs whose inputs and settings are unchanged are not run again.

    Args:
        inputs: specs, .inp files, folders of either, or globs.
        out: receives a folder for each run, summary.csv and summary.html.
        methods: method names, or a mapping from labels to parameters. If a label is not a method's
            name, add the parameter "method". The default is the method in each spec, or "auto".
        seeds: a number n for the seeds 1 to n, or the seeds themselves.
        params: parameters for every method that has them. "slc.teams" is for slc alone.
        max_evaluations, time_limit, split_pipes: for each run, as in `optimize`.
        target: the cost that counts as success, or one for each network by name.
        stop_at_target: end a run when it reaches the target.
        workers: runs at a time on this machine; at most, and by default, one for each core.
        scheduler: the address of a Dask scheduler to run on instead.
        reports: also write each run's report.html and works.xlsx.
        hang_timeout: seconds without a response after which a run is ended.
        overrides: keywords of `load` for every input, such as "catalog" and "min_pressure".
        progress: called with the number of runs finished and the number in all.
    """
    import pandas as pd

    shared = {
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "split_pipes": split_pipes,
    }
    batch = Batch(inputs, Path(out), dict(overrides or {}), reports, hang_timeout)
    batch.plan(find_variants(methods, params or {}, shared), seeds, target, stop_at_target)
    batch.run(workers, scheduler, progress)
    frame = pd.DataFrame(table(batch.runs).rows, columns=list(COLUMNS))
    numbers = ["cost", "evaluations", "simulations", "seconds", "target", "evaluations_to_target"]
    frame[numbers] = frame[numbers].apply(pd.to_numeric)
    return frame


class Batch:
    def __init__(
        self,
        inputs: FilePath | Iterable[FilePath],
        out: Path,
        overrides: dict[str, Any],
        reports: bool,
        hang_timeout: float,
    ) -> None:
        if not 0 < hang_timeout < 1e6:
            raise InpDesignError(
                f"hang_timeout: {hang_timeout} is not valid. Give seconds, from 1 to 999,999."
            )
        self.out, self.reports, self.hang_timeout = out, reports, hang_timeout
        self.overrides = {
            key: Path(value).as_posix() if key == "catalog" else value
            for key, value in overrides.items()
            if value is not None
        }
        patterns = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        self.inputs = find_inputs(map(str, patterns), out, self.overrides)
        self.runs: list[Run] = []
        self.interrupted = False
        self._jobs: dict[int, Job] = {}  # of the runs still to do

    def plan(
        self,
        variants: dict[str, dict[str, Any]],
        seeds: int | Iterable[int],
        target: float | Mapping[str, float] | None,
        stop_at_target: bool,
    ) -> None:
        if not isinstance(seeds, Iterable):
            seeds = range(1, 1 + (whole_number(seeds, "seeds", 1, 100_000) or 1))
        seeds = list(dict.fromkeys(whole_number(seed, "seed", 0) or 0 for seed in seeds))
        names = [item.name for item in self.inputs]
        targets = target if isinstance(target, Mapping) else dict.fromkeys(names, target)
        for name in targets.keys() - set(names):
            raise InpDesignError(f"target: there is no network '{name}'. {suggest(name, names)}")
        for item in self.inputs:
            goal = targets.get(item.name)
            for label, options in variants.items():
                checked_options(
                    {"method": item.method} if options["params"] else {},
                    options | {"split_pipes": None},
                )
                for seed in seeds:
                    chosen = options | {"seed": seed, "stop_at": goal if stop_at_target else None}
                    self._add(item, label or item.method, chosen, goal)

    def _add(self, item: Input, label: str, options: dict[str, Any], target: float | None) -> None:
        source, folder = (
            item.path.as_posix(),
            f"{item.folder}/{safe_name(label)}-{options['seed']}",
        )
        run = Run(item.name, label, options["seed"], source, folder, target)
        job = Job(
            source, self.overrides, item.files, item.key, options, self.reports, self.hang_timeout
        )
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            record = json.loads((self.out / folder / RESULT).read_bytes())
            needed_files = {*record["files"], *(["report.html"] if self.reports else [])}
            if record["batch_key"] == job.key and all(
                (self.out / folder / n).is_file() for n in needed_files
            ):
                run.fill(record)
                if "engines" not in record:
                    run.warnings = [*run.warnings, _OLD_RELEASE_WARNING]
        if run.error:
            self._jobs[len(self.runs)] = job
        self.runs.append(run)

    def run(
        self,
        workers: int | None,
        scheduler: str | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        cores = available_cores()
        workers = min(whole_number(workers, "workers", 1) or cores, cores)
        probe(self.out)
        for name, mark in _SUMMARY_MARKS.items():
            path = self.out / name
            if path.exists() and (path.is_dir() or mark.encode() not in path.read_bytes()[:400]):
                raise InpDesignError(
                    f"{path}: this is not from an earlier batch, so it will not be replaced. "
                    "Move it, or choose another output folder."
                )
        finished, show_progress = len(self.runs) - len(self._jobs), progress or (lambda *_: None)
        show_progress(finished, len(self.runs))
        with stop_requests() as stop:
            if scheduler:
                replies = run_on_cluster(self._jobs, scheduler, stop)
            else:
                replies = run_here(self._jobs, workers, stop)
            if len({run.method for run in self.runs}) > 1:  # the summary needs this slow import
                threading.Thread(target=importlib.import_module, args=["scipy.stats"]).start()
            with contextlib.closing(replies):
                for number, reply in replies:
                    self._store(self.runs[number], self._jobs[number], reply)
                    finished += 1
                    show_progress(finished, len(self.runs))
            self.interrupted = stop.is_set()
            page = render_summary(self.runs).encode("utf-8")
            write_whole(self.out, {"summary.csv": to_csv(table(self.runs)), "summary.html": page})

    def _store(self, run: Run, job: Job, reply: Reply) -> None:
        """Write the files of a run. A failure is written too, to replace any earlier design."""
        failure = {
            "format": FORMAT,
            "feasible": False,
            "cost": None,
            "error": reply.error,
            "files": [RESULT],
        }
        files = reply.files or {RESULT: json.dumps(failure, indent=1).encode("ascii")}
        try:
            Folder(self.out / run.folder, job.files.contents).write(files)
            run.fill(json.loads(files[RESULT]))
        except InpDesignError as error:
            run.error = str(error)
