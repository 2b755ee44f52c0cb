"""A search that also gives alternatives: verified designs near the best cost, on other routes.

The usual search gets a share of the limits. The `attempts` get the rest.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from inpdesign.errors import counted
from inpdesign.parallel.interrupt import stop_requests
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.report import wording
from inpdesign.report.cautions import cautions
from inpdesign.search.allowance import Allowance, Status, Usage
from inpdesign.search.methods import Options
from inpdesign.study import run
from inpdesign.study.attempts import Attempts
from inpdesign.study.clock import Clock
from inpdesign.study.comparison import DIFFERENCES, Comparison
from inpdesign.study.result import Result

PAGE = "alternatives.html"
_FIRST_SHARE = 0.4  # of the limits, for the usual search


def alternative_files(count: int) -> list[str]:
    return [f"alternative-{number}.inp" for number in range(1, count + 1)]


@dataclass(frozen=True, repr=False, eq=False)
class _WithAlternatives(Result):
    _others: list[Result]

    @property
    def alternatives(self) -> list[Result]:
        return list(self._others)

    @property
    def _named(self) -> dict[str, Result]:
        return dict(zip(alternative_files(len(self._others)), self._others, strict=True))

    def __repr__(self) -> str:
        problem, lines = self._findings.problem, [super().__repr__()]
        for name, other in self._named.items():
            more = other.total_cost / self.total_cost - 1
            lines.append(f"  Also      {name}: {wording.money(problem, other.cost)} ({more:+.1%})")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        others = [
            {"file": name, "cost": other.cost, "total_cost": other.total_cost}
            for name, other in self._named.items()
        ]
        return super().to_dict() | {"alternatives": others}

    def _other_files(self) -> dict[str, bytes]:
        files = {
            name: each._findings.built.document.to_bytes() for name, each in self._named.items()
        }
        return files | Comparison({"optimized.inp": self} | self._named)._pages(PAGE)


def files_of_alternatives(options: Options) -> list[str]:
    """Return the names of the files that a search with these options may add."""
    names = alternative_files(options.alternatives)
    return [*names, PAGE, DIFFERENCES] if names else []


def search_with_alternatives(
    problem: Problem,
    options: Options,
    start: run.Written | None,
    watch: Callable[[Status], None],
    clock: Clock,
    pool: WorkerPool,
) -> Result:
    limit, most = options.time_limit, options.evaluation_limit(len(problem.decisions))
    usual = replace(
        options,
        time_limit=limit and _FIRST_SHARE * limit,
        max_evaluations=most and math.ceil(_FIRST_SHARE * most),
    )

    def watch_first(status: Status) -> None:
        watch(status._replace(done=status.done and _FIRST_SHARE * status.done))

    with stop_requests() as stop_request:
        began = time.monotonic()
        first_clock = Clock(clock.began, later_seconds=(1 - _FIRST_SHARE) * (limit or 0.0))
        first = run.search(problem, usual, start, watch_first, first_clock, pool)
        # The last alternative will take as long to check as this design did.
        closing = clock.closing_seconds(problem, time.monotonic() - began - first.seconds)
        seconds = limit and max(clock.began + limit - closing - began, run.NO_TIME)
        usage = Usage(first.evaluations, first.simulations)
        allowance = Allowance(
            most, seconds, pool, began=began, stop_request=stop_request, watch=watch, usage=usage
        )
        best, *others = Attempts(first, options, allowance).run() if first.feasible else [first]
    findings = replace(
        best._findings,
        settings=run.settings_of(options, start),
        budget=options.budget,
        other_inputs=first._findings.other_inputs,
        seconds_needed=first.seconds_needed and run.rounded_up(first.seconds_needed / _FIRST_SHARE),
    )
    reason = "interrupted" if stop_request.is_set() else first.stop_reason
    # The first search's warnings on its design may no longer hold, but those on the run do.
    on_design = cautions(first._findings)
    notes = [warning for warning in first.warnings if warning not in on_design] + pool.warnings
    notes += _too_few(len(others), options) if first.feasible and reason != "interrupted" else []
    result = replace(
        run.result_of(findings, options.method, options.seed, reason, notes),
        evaluations=usage.evaluations,
        simulations=usage.simulations,
        seconds=round(allowance.elapsed, 3),
    )
    return _WithAlternatives(**vars(result), _others=others) if others else result


def _too_few(count: int, options: Options) -> list[str]:
    if count == options.alternatives:
        return []
    return [
        f"The search found {counted(count, 'alternative')} within {100 * options.within:g}% of the "
        f"best cost, and not {options.alternatives}. There may be no other routes at that cost. To "
        "look further, raise --within or the time limit."
    ]
