"""The curve of cost against the minimum pressure: a least-cost search for each standard."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.baseline.standards import rounded_down, standard_kept, with_standard
from inpdesign.problem.problem import Problem
from inpdesign.search.allowance import Allowance
from inpdesign.search.auto import AutoSettings, enumerates
from inpdesign.search.auto.discrete.blackbox import design_count
from inpdesign.search.curve.archive import Point
from inpdesign.search.curve.planner import CurvePlanner
from inpdesign.search.curve.tasks import CurveResult, CurveRunner, CurveTask
from inpdesign.search.methods import Options
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.stages.least_cost import search_problem
from inpdesign.search.stages.resilience import meeting_all_limits
from inpdesign.verdict.assessment import Assessment

_TASKS_PER_DESIGN = 2  # the first tasks fill gaps; later ones even the spacing and cut costs
_EVALUATIONS = 1500  # of a task, where there is no limit
_LEAST_SECONDS, _FIRST_TIME = 0.3, 3  # of a task; the first gets this many times the usual time
_FINALISTS = 4  # that are tried in the second engine
_BELOW_TOP = 0.005  # of the range of pressures; only the largest pipes reach its very top
_RANGE_IF_UNSOLVED = 20.0  # metres over the spec's minimum, if the largest design is not solved
_NARROWEST = 0.02  # metres between standards


@dataclass
class _StandardRunner(CurveRunner):
    """Each task is a whole search for the least cost, on one worker."""

    problem: Problem
    before: Assessment
    options: Options

    def explore(self, task: CurveTask, result: CurveResult) -> None:
        stop, effort = threading.Event(), self.effort
        allowance = Allowance(
            None if task.max_evaluations == math.inf else max(int(task.max_evaluations), 1),
            None if task.seconds == math.inf else max(task.seconds, 1e-3),
            stop_request=stop,
            watch=lambda _: stop.set() if effort.cancelled() else None,
        )
        problem = with_standard(self.problem, task.aim)
        options = replace(self.options, seed=int(self.rng.integers(2**31)), workers=1)
        search = search_problem(problem, self.before, allowance, options)
        start = Design(task.parents[0]) if task.parents else None
        stage = meeting_all_limits(search, start, allowance, options)
        result.is_proved = stage.reason in ("optimal", "impossible")
        effort.evaluations = allowance.usage.evaluations
        effort.simulations, effort.work = allowance.usage.simulations, 1.0
        for _, cost, design in stage.finalists[::-1][:_FINALISTS]:
            in_search = search.options.in_search(design)
            if not (search.overlooked(in_search) or search.options.has_too_low_class(in_search)):
                kept, _ = standard_kept(problem, problem.write(design))
                self.archive.add(
                    Point(cost, kept if math.isfinite(kept) else task.aim, design.options)
                )
                result.holds = True
                return


class StandardsPlanner(CurvePlanner):
    """Designs here are numbered by the options of the user's problem. Values are in metres."""

    def __init__(
        self,
        search: SearchProblem,
        allowance: Allowance,
        options: Options,
        seeds: list[Ints],
        count: int,
    ) -> None:
        super().__init__(search, allowance, options.seed, count)
        self._options, problem, allowed = options, search.full, search.options

        def kept(options: Ints) -> tuple[float, str]:
            return standard_kept(problem, problem.write(Design(options)))

        ends = (
            allowed.in_problem(Design(end)).options
            for end in (allowed.decisions.cheapest, allowed.decisions.strongest)
        )
        (low, _), (top, self.highest_node) = map(kept, ends)
        asked, low = problem.criteria.service_pressure, max(low, 0.0)
        top = max(top if math.isfinite(top) else asked + _RANGE_IF_UNSOLVED, low)
        self._range = top - low
        aims = [min(asked, top), low, top - _BELOW_TOP * self._range]
        self._opening: list[tuple[float, list[Ints]]] = [(aim, []) for aim in dict.fromkeys(aims)]
        self._opening += [
            (value, [seed]) for seed in seeds if 0 <= (value := kept(seed)[0]) < math.inf
        ]
        self._tried: list[float] = []
        self._too_high, self._proved, self._taken = math.inf, True, 0
        self._planned = _TASKS_PER_DESIGN * count
        self._evaluations: float = _EVALUATIONS
        if enumerates(self.problem, Allowance(), AutoSettings(), split=False):
            self._evaluations = max(design_count(allowed.decisions), _EVALUATIONS)

    def runner(self) -> Callable[[], CurveRunner]:
        return partial(_StandardRunner, self.search.full, self.search.before, self._options)

    def design_at(self, point: int) -> Design:
        options = self.archive.points[point].options
        assert options is not None
        return Design(options)

    def stop_reason(self) -> str | None:
        if self._proved:
            return "finished" if self._taken >= 2 * self._planned else None
        is_limited = self.allowance.seconds or self.allowance.max_evaluations
        return "finished" if self._taken >= self._planned and not is_limited else None

    @property
    def settled(self) -> bool:
        return self._taken >= self.count

    def next_task(self) -> CurveTask | None:
        if self._opening:
            aim, parents = self._opening.pop(0)
        elif not self.archive:
            return None
        else:
            improves = len(self.archive) >= self.count and self.issued % 2 and not self._proved
            gap = None if improves else self._in_widest_gap()
            if gap is None and self._proved:  # a proved optimum cannot be improved
                return None
            aim = float(self.archive.values[self.rng.choice(self.wanted())]) if gap is None else gap
            start = self.archive.points[self.archive.reaching(aim)].options
            parents = [] if start is None else [start]
        self._tried.append(aim := rounded_down(self.problem, aim))
        task = replace(self.task("standard", 1.0, []), aim=aim, parents=parents)
        allowance, workers = self.allowance, self.allowance.workers
        if allowance.max_evaluations:
            return replace(task, max_evaluations=max(allowance.max_evaluations // self._planned, 1))
        if allowance.seconds is None:
            return replace(task, max_evaluations=self._evaluations)
        each = self.seconds_left * workers / max(self._planned - self.issued + 1, workers)
        usual = allowance.seconds * workers / self._planned
        # The standard in the spec comes first, and has no neighbour to start from.
        seconds = _FIRST_TIME * usual if self.issued == 1 else min(each, usual)
        return replace(task, seconds=max(seconds, _LEAST_SECONDS))

    def _in_widest_gap(self) -> float | None:
        """Return a standard in the untried part of the widest gap; None if no gap is left."""
        values, lengths = self.archive.values, np.diff(self.archive.places())
        if values[-1] < self._too_high < math.inf:
            lengths = np.r_[lengths, (self._too_high - values[-1]) / (self._range or 1)]
            values = np.r_[values, self._too_high]
        tried = np.r_[np.sort(self._tried), np.inf]
        upper = np.minimum(values[1:], tried[np.searchsorted(tried, values[:-1] + 1e-9)])
        untried = upper - values[:-1]
        worth = lengths * np.sqrt(untried / np.diff(values)) * (untried > _NARROWEST)
        if not worth.any():
            return None
        return float(upper[worth.argmax()] - untried[worth.argmax()] / 2)

    def take(self, result: CurveResult) -> None:
        self._taken, self._proved = self._taken + 1, self._proved and result.is_proved
        super().take(result)
        if not result.holds and self.archive.cost_at(result.task.aim) == math.inf:
            self._too_high = min(self._too_high, result.task.aim)
