"""A run from start to finish: assess the input, search, and verify what was found."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from inpdesign.engine.project import Project
from inpdesign.evaluation.assessment import Assessment, assess
from inpdesign.evaluation.diagnosis import Obstacle, obstacles
from inpdesign.evaluation.evaluator import Evaluator
from inpdesign.files import Files
from inpdesign.inp.works import Built
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.problem.recognition import recognise
from inpdesign.report.findings import Findings
from inpdesign.search import auto
from inpdesign.search.driver import Budget, Driver, Stop
from inpdesign.search.interrupt import stop_requests
from inpdesign.search.methods import Options, run_method, seconds_needed
from inpdesign.study.clock import Clock
from inpdesign.study.loader import read_network_text
from inpdesign.study.result import Result
from inpdesign.study.verification import verified, warnings_for

_CUT_SHORT = ("time_limit", "max_evaluations", "interrupted", "finished")


@dataclass(frozen=True)
class Written:
    """A design that was read from a file."""

    design: Design
    built: Built
    hashes: dict[str, str]
    notes: list[str]


def read_design(problem: Problem, path: Path | None) -> Written:
    """The design in a file, or in the problem's own network."""
    document, notes, hashes = problem.document, list[str](), {}
    if path is not None:
        files, encoding = Files(), document.encoding
        document, notes = read_network_text(path, files, None if encoding == "utf-8" else encoding)
        hashes = {str(path.resolve()): digest for digest in files.hashes().values()}
    found = recognise(problem, Project(document).network, document.name)
    built = Built(document, found.duplicates, found.segments)
    return Written(found.design, built, hashes, notes + found.notes)


def checked(problem: Problem, written: Written, workers: int) -> Result:
    built = written.built
    before = assess(problem, Built(problem.document, {}, {}), workers=workers)
    found = Findings(
        problem,
        written.design,
        built,
        before,
        after=before
        if built.document is problem.document
        else assess(problem, built, workers=workers),
        at_constant=assess(problem, built, problem.roughness_scale, workers, fire_flows=False)
        if problem.constant
        else None,
        settings={"design": built.document.name if written.hashes else None},
        other_inputs=written.hashes,
    )
    return _result(found, "check", None, "checked", written.notes)


def search(
    problem: Problem,
    options: Options,
    start: Written | None,
    watch: Callable[[Driver], None],
    clock: Clock | None = None,
) -> Result:
    clock = clock or Clock()
    with stop_requests() as stop_request:
        began = time.monotonic()
        before = assess(problem, Built(problem.document, {}, {}), workers=options.workers)
        opened = time.monotonic()
        # The design is checked once more with another constant, and for the sides of its splits.
        checks = 1 + (problem.constant is not None) + options.split_pipes
        if options.method != "auto" and problem.decisions.twin_diameter.any():
            checks *= 2  # these methods may well end with a duplicate beside most pipes
        closing = clock.closing_seconds(problem, checks * (opened - began))
        limit = options.time_limit
        budget = Budget(
            options.evaluation_budget(len(problem.decisions)),
            None if limit is None else clock.end_of_search(limit, closing) - began,
            options.workers,
            options.stop_at,
        )
        driver = Driver(Evaluator(problem, options.workers), budget, began, stop_request, watch)
        proofs: list[Obstacle] = []
        reason = _run(
            driver, options, start.design if start else None, _failing(problem, before), proofs
        )
        driver.reopen_needless_closures()
        seconds, needed = driver.seconds, None
        if reason in _CUT_SHORT and (
            more := seconds_needed(driver, options, time.monotonic() - opened)
        ):
            needed = _rounded_up(opened - clock.began + more + closing)
        found = replace(
            verified(driver, before),
            obstacles=proofs,
            history=driver.history,
            seconds_needed=needed,
            settings=_settings(options, start),
            other_inputs=start.hashes if start else {},
        )
    result = _result(found, options.method, options.seed, reason, driver.warnings)
    return replace(
        result,
        evaluations=driver.evaluations,
        simulations=driver.simulations,
        seconds=round(seconds, 3),
    )


def _failing(problem: Problem, before: Assessment) -> list[int]:
    """The cases that the cheapest design is known to fail, because the input does."""
    if not problem.decisions.may_all_stay or problem.constant:
        return []
    names = {own.name for own in before.cases if not own.holds}
    return [number for number, case in enumerate(problem.cases) if case.name in names]


def _run(
    driver: Driver,
    options: Options,
    start: Design | None,
    failing: list[int],
    proofs: list[Obstacle],
) -> str:
    """Returns why the search stopped. Proofs that none can succeed go into `proofs`."""
    problem = driver.problem
    try:
        # In a master plan the largest design is no answer, and solving it takes long.
        grows = options.method == "auto" and bool(failing) and auto.is_master_plan(problem)
        short = driver.open_with(start, failing, largest=not grows)
        assert driver.best
        if driver.best.breach:
            cases = failing or range(len(problem.cases))
            proofs += obstacles(problem, driver.evaluator, cases, lambda: driver.seconds_left > 0)
        if proofs:
            raise Stop("impossible")
        run_method(driver, options, auto.repaired(driver, start) if start and short else start)
    except Stop as stop:
        return str(stop)
    finally:
        driver.close()


def _rounded_up(seconds: float) -> float:
    """To one figure, as it is a rough guess."""
    unit = 10 ** max(math.floor(math.log10(seconds)), 0)
    return float(math.ceil(seconds / unit) * unit)


def _settings(options: Options, start: Written | None) -> dict[str, Any]:
    return {
        "params": options.settings.model_dump(mode="json", exclude_unset=True),
        "max_evaluations": options.max_evaluations,
        "time_limit": options.time_limit,
        "stop_at": options.stop_at,
        "workers": options.workers,
        "split_pipes": options.split_pipes,
        "start_from": start.built.document.name if start else None,
    }


def _result(
    found: Findings, method: str, seed: int | None, reason: str, notes: list[str]
) -> Result:
    return Result(
        feasible=found.after.feasible,
        cost=round(float(found.problem.decisions.price(found.design)), 2),
        method=method,
        seed=seed,
        evaluations=1,
        simulations=1,
        seconds=0.0,
        stop_reason=reason,
        warnings=list(dict.fromkeys([*found.problem.warnings, *notes, *warnings_for(found)])),
        _findings=found,
    )
