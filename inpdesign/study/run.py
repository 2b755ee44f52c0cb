"""A run from start to finish: assess the input, search, and verify what was found."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from inpdesign.engine.project import Project
from inpdesign.evaluation.assessment import assess
from inpdesign.evaluation.diagnosis import obstacles
from inpdesign.evaluation.evaluator import Evaluator
from inpdesign.files import Files
from inpdesign.inp.works import Built
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.problem.recognition import recognise
from inpdesign.report.findings import Findings
from inpdesign.search.driver import Budget, Driver, Stop
from inpdesign.search.interrupt import stop_requests
from inpdesign.search.methods import Options, run_method
from inpdesign.study.loader import read_network_text
from inpdesign.study.result import Result
from inpdesign.study.verification import verified, warnings_for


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


def checked(problem: Problem, written: Written) -> Result:
    built = written.built
    found = Findings(
        problem,
        written.design,
        built,
        before=assess(problem, Built(problem.document, {}, {})),
        after=assess(problem, built),
        at_constant=assess(problem, built, problem.roughness_scale) if problem.constant else None,
        settings={"design": built.document.name if written.hashes else None},
        other_inputs=written.hashes,
    )
    return _result(found, "check", None, "checked", written.notes)


def search(
    problem: Problem, options: Options, start: Written | None, watch: Callable[[Driver], None]
) -> Result:
    with stop_requests() as stop_request:
        began = time.monotonic()
        before = assess(problem, Built(problem.document, {}, {}))
        limit = options.time_limit
        if limit is not None:  # the final check is part of the time allowed
            limit = max(limit - 1.5 * (time.monotonic() - began), 1e-3)
        evaluator = Evaluator(problem, options.workers)
        budget = Budget(
            options.evaluation_budget(len(problem.decisions)),
            limit,
            options.workers,
            options.stop_at,
        )
        driver = Driver(evaluator, budget, began, stop_request, watch)
        proofs, first = [], start.design if start else None
        try:
            driver.open_with(first)
            assert driver.best
            if driver.best.breach and (
                proofs := obstacles(problem, evaluator, lambda: driver.seconds_left > 0)
            ):
                raise Stop("impossible")
            run_method(driver, options, first)
        except Stop as stop:
            reason = str(stop)
        finally:
            driver.close()
        driver.reopen_needless_closures()
        seconds = driver.seconds
        found = replace(
            verified(driver, before),
            obstacles=proofs,
            history=driver.history,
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
