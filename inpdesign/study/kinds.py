"""Chooses the run that suits a problem: for one year, or in stages."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from inpdesign.errors import InpDesignError
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.problem.staging import StagedProblem
from inpdesign.search.allowance import Status
from inpdesign.search.methods import Options
from inpdesign.study.alternatives import search_with_alternatives
from inpdesign.study.clock import Clock
from inpdesign.study.result import Result
from inpdesign.study.run import Wanted, checked, read_design, search
from inpdesign.study.staged_files import read_staged
from inpdesign.study.staged_run import checked_in_stages, search_in_stages


def checker(problem: Problem, design: Path | None) -> Callable[[WorkerPool, Wanted], Result]:
    """Return the function that checks the design in a file, or else the input."""
    if isinstance(problem, StagedProblem):
        return partial(checked_in_stages, problem, read_staged(problem, design))
    return partial(checked, problem, read_design(problem, design))


class Search:
    """A search from the design in a file, if one is given. `start_files` are those it has read."""

    def __init__(self, problem: Problem, options: Options, start_from: Path | None) -> None:
        self._search: Callable[..., Result]
        if isinstance(problem, StagedProblem):
            if options.alternatives:
                raise InpDesignError(
                    "alternatives: a plan in stages has none. Run it with several seeds, or with "
                    "fewer pipes in its groups, and put the plans side by side with compare."
                )
            stages = read_staged(problem, start_from, is_start=True) if start_from else None
            self._search = partial(search_in_stages, problem, options, stages)
            start = stages.whole if stages else None
        else:
            start = read_design(problem, start_from, is_start=True) if start_from else None
            run = search_with_alternatives if options.alternatives else search
            self._search = partial(run, problem, options, start)
        self.start_files = list(start.hashes) if start else []

    def __call__(self, watch: Callable[[Status], None], clock: Clock, pool: WorkerPool) -> Result:
        return self._search(watch, clock, pool)
