"""The tasks of a search along a curve."""

from abc import abstractmethod
from dataclasses import dataclass, field

from inpdesign.arrays import Ints
from inpdesign.search.curve.archive import Archive, Point
from inpdesign.search.tasks import Runner, Task, TaskResult


@dataclass(frozen=True)
class CurveTask(Task):
    parents: list[Ints] = field(default_factory=list)  # the first is the design to start from
    known: list[tuple[float, float]] = field(default_factory=list)  # the curve's costs and values
    aim: float = 0.0  # the value to reach; on the curve of shortfall, a budget
    price: float = 0.0  # of a unit of value near the aim
    step: float = 0.0  # the spacing of wanted designs: in value, or for shortfall in cost


@dataclass
class CurveResult(TaskResult[CurveTask]):
    points: list[Point] = field(default_factory=list)  # the new ones
    holds: bool = False  # the task has a design that keeps its standard of pressure
    is_proved: bool = False  # that design is the cheapest, or there is none


class CurveRunner(Runner[CurveTask, CurveResult]):
    """Does the tasks of one kind of curve. `explore` adds what it finds to `archive`."""

    result_type = CurveResult

    def run(self, task: CurveTask, result: CurveResult) -> None:
        self.archive = Archive(Point(cost, value) for cost, value in task.known)
        try:
            self.explore(task, result)
        finally:
            result.points = [point for point in self.archive.points if point.options is not None]

    @abstractmethod
    def explore(self, task: CurveTask, result: CurveResult) -> None: ...
