"""What the planners of all curves share: the archive, their tasks, and when to stop."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.assets.design import Design
from inpdesign.search.allowance import Allowance
from inpdesign.search.curve.archive import Archive
from inpdesign.search.curve.tasks import CurveResult, CurveRunner, CurveTask
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.settling import LATE_SHARE, LITTLE_GAIN, Pace
from inpdesign.search.stopping import usual_wait
from inpdesign.search.tasks import Planner, Supervisor, run_tasks, service_of
from inpdesign.simulation.work import simulation_work

USUAL_COUNT = 20  # where one design is wanted, steps are sized as for a curve of this many
_STILL_TO_COME = 2  # designs that the last tasks may add
_LEAST_SAVING = 5e-4  # of the cost; a search with no limit ends if a wait saves less on average
_MOST_WAITS = 6
_TASKS_PER_DESIGN = 2  # a search with fewer tasks was cut short


class CurvePlanner(Planner[CurveTask, CurveResult], Supervisor):
    """Chooses the tasks for one kind of curve, and supervises them.

    Attributes:
        count: how many designs the curve should have.
        record: the designs that meet all that is asked, where just one design is wanted.
        seconds_per_design: the time that is kept back to check each design of the curve.
    """

    seconds_per_design = 0.0

    def __init__(self, search: SearchProblem, allowance: Allowance, seed: int, count: int) -> None:
        self.search, self.seed, self.count = search, seed, count
        self.problem = problem = search.evaluator.problem
        super().__init__(allowance, allowance.new_record(problem))
        self.rng, self.archive = np.random.default_rng(seed), Archive()
        self.simulation = simulation_work(problem)
        self.wait = usual_wait(len(problem.decisions), self.simulation)
        self.issued, self.work = 0, 0.0
        self.has_weighed_seeds = False  # the first task has solved every design to start from
        self._earlier: list[tuple[float, Floats, Floats]] = []  # work, wanted costs and values

    @abstractmethod
    def runner(self) -> Callable[[], CurveRunner]:
        """Return what makes the runner of this curve's tasks. It is sent to the workers."""

    def trace(self) -> tuple[str, Pace]:
        """Fill the archive. Return the reason for stopping, and how far the search got."""
        began = self.allowance.elapsed
        reason = run_tasks(self, service_of(self, self.runner()), self)
        rate = max(self.work, 1.0) / max(self.allowance.elapsed - began, 1e-3)
        return reason, Pace(self.work, self.wait, rate, (), brief=not self.settled)

    def wanted(self) -> list[int]:
        """Return the points that would be given if the search ended now."""
        return self.archive.spread(self.count)

    def design_at(self, point: int) -> Design:
        """Return the design of a point, numbered by the options of the user's problem."""
        options = self.archive.points[point].options
        assert options is not None
        return self.search.options.in_problem(Design(options))

    def checkpoint(self) -> list[Design]:
        return [self.design_at(point) for point in self.wanted()] if self.archive else []

    def task(self, kind: str, work: float, points: list[int]) -> CurveTask:
        """Return a new task that starts from these points of the archive."""
        self.issued += 1
        designs = (self.archive.points[point].options for point in points)
        parents = [options for options in designs if options is not None]
        known = list(zip(self.archive.costs.tolist(), self.archive.values.tolist(), strict=True))
        return CurveTask(kind, self.issued, self.seed, work, parents=parents, known=known)

    def take(self, result: CurveResult) -> None:
        self.work += result.work
        is_first_seed = result.task.kind == "seed" and result.task.number == 1
        self.has_weighed_seeds |= is_first_seed and result.is_complete
        for point in result.points:
            self.archive.add(point)
        missing = max(self.count - len(self.archive) - _STILL_TO_COME, 0)
        self.allowance.usage.spare_seconds = self.seconds_per_design * missing
        if self.archive and (not self._earlier or self.work > 1.05 * self._earlier[-1][0]):
            wanted = self.wanted()
            self._earlier.append(
                (self.work, self.archive.costs[wanted], self.archive.values[wanted])
            )

    def stop_reason(self) -> str | None:
        if self.allowance.seconds or self.allowance.max_evaluations:
            return None
        if self.work > self.wait and self._saving_since(self.work - self.wait) < _LEAST_SAVING:
            return "stalled"
        return "finished" if self.work > _MOST_WAITS * self.wait else None

    def _saving_since(self, work: float) -> float:
        """Return the mean share by which the designs wanted at that work have become cheaper."""
        earlier = [entry for entry in self._earlier if entry[0] <= work]
        if not earlier:
            return math.inf if self.archive else 0.0
        _, costs, values = earlier[-1]
        return float(np.mean((costs - self.archive.cost_at(values)) / np.maximum(costs, 1e-9)))

    @property
    def settled(self) -> bool:
        enough = self.issued >= _TASKS_PER_DESIGN * len(self.wanted()) if self.archive else True
        return enough and self._saving_since((1 - LATE_SHARE) * self.work) < LITTLE_GAIN
