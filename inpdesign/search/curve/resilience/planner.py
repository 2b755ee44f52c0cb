"""Plans the search for the curve of cost against resilience, or for one index on it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.search.allowance import Allowance
from inpdesign.search.candidates import Candidate
from inpdesign.search.curve.planner import USUAL_COUNT, CurvePlanner
from inpdesign.search.curve.resilience.runner import ResilienceRunner
from inpdesign.search.curve.tasks import CurveResult, CurveRunner, CurveTask
from inpdesign.search.search_problem import SearchProblem

_WORK, _SIMULATIONS = 0.12, 12  # a task gets this work, and at least enough for so many solves
_EVEN_DESIGNS = 12  # designs with all pipes of one size, to start the curve
# The shares of tasks at the wanted points and at the two ends. The rest go anywhere on the curve.
_AT_WANTED, _AT_TOP, _AT_BOTTOM = 0.72, 0.08, 0.04
_PRICE_NOISE = 0.3
_TOP_PRICES = 1, 9  # at the top, the price of the index is multiplied by e to such a power
_TOP_STEPS = 0, 5  # and the aim is raised by the spacing, divided by e to such a power
_NEAR = 12  # parents on either side, at most
# The least shares of the kinds of task. The rest go by their recent gains.
_FLOORS = {"relabel": 0.25, "refine": 0.25, "graft": 0.25, "afresh": 0.3}
_ENLARGE_FLOOR = 0.8  # with several cases or times, enlarging gains most
_VARIED_DECISIONS, _VARIED_SIMULATION = 150, 1e-3  # beyond these, blind changes never pay
_VARY_FLOOR = 8  # is divided by the number of decisions
_MOST_SAVED, _ABOVE_TOP = 0.02, 0.002  # a task's credit: at most, and for raising the top
_MEMORY = 0.98  # the share of a kind's gains that is kept from one task to the next
_THROTTLING, _THROTTLING_TASKS = 0.025, 2  # its share of tasks, and its length in usual tasks
_BRIDGING, _BRIDGING_PER_GAP = 0.5, 1.5  # its share of tasks: at most, and per share of gaps
_TRIMMED_AGAIN = 0.995  # trim again once the cost is below this share of the last trimmed cost
_AROUND_TARGET = 0.02  # of the index


class ResiliencePlanner(CurvePlanner):
    """With a `target`, only the cheapest design that reaches it is wanted."""

    def __init__(
        self,
        search: SearchProblem,
        allowance: Allowance,
        seed: int,
        seeds: list[Ints],
        count: int = USUAL_COUNT,
        target: float | None = None,
    ) -> None:
        super().__init__(search, allowance, seed, count)
        self._target, problem, decisions = target, self.problem, self.problem.decisions
        self._task_work = max(_WORK, _SIMULATIONS * self.simulation)
        sizes = np.unique(problem.pipes.laid_diameter[problem.pipes.laid_diameter > 0])[::-1]
        sizes = sizes[:: len(sizes) // _EVEN_DESIGNS + 1]
        even = np.abs(
            problem.pipes.laid_diameter[problem.pipes.first_pipe] - sizes[:, None, None]
        ).argmin(axis=2)
        self._even = list(np.minimum(even, decisions.strongest)) or [decisions.strongest]
        self._seeds = [[*seeds, decisions.strongest], self._even]
        self._floors = dict(_FLOORS)
        if (
            (decisions.counts > 1).any()
            and len(decisions) < _VARIED_DECISIONS
            and self.simulation < _VARIED_SIMULATION
        ):
            self._floors["vary"] = _VARY_FLOOR / len(decisions)
        if len(problem.cases) > 1 or problem.network.duration:
            self._floors["enlarge"] = _ENLARGE_FLOOR
        elif decisions.rehabilitates:
            self._floors["enlarge"] = _FLOORS["relabel"] / 2
        self._gains, self._trimmed = dict.fromkeys(self._floors, 0.0), math.inf

    def runner(self) -> Callable[[], CurveRunner]:
        return partial(ResilienceRunner, self.problem)

    def wanted(self) -> list[int]:
        return super().wanted() if self._target is None else [self.archive.reaching(self._target)]

    def next_task(self) -> CurveTask | None:
        if self._seeds:
            return replace(self.task("seed", self._task_work, []), parents=self._seeds.pop(0))
        if not self.archive:
            return None
        if task := self._trimming():
            return task
        if self._throttles and self.rng.random() < _THROTTLING:
            return self._throttling()
        if self.rng.random() < min((gaps := self._gaps()).sum(), _BRIDGING):
            return self._bridging(int(self.rng.choice(len(gaps), p=gaps / gaps.sum())))
        return self._at(self._point())

    def _at(self, point: int) -> CurveTask:
        rng, archive, spacing = self.rng, self.archive, 1 / (self.count - 1)
        places, values = archive.places(), archive.values
        near = np.flatnonzero(np.abs(places - places[point]) < spacing * rng.uniform(0.2, 1.5))
        near = np.union1d(near, np.clip([point - 1, point + 1], 0, len(archive) - 1))
        others = rng.permutation(near)[: 2 * _NEAR].tolist()
        total = sum(self._gains.values()) + 1e-300
        chances = np.array([low + self._gains[kind] / total for kind, low in self._floors.items()])
        kind = str(rng.choice(list(self._floors), p=chances / chances.sum()))
        price = archive.price(point, spacing / 2) * math.exp(rng.normal(0, _PRICE_NOISE))
        aim, step = float(values[point]), max(float(np.ptp(values[near])) / 2, 1e-6)
        if point == len(archive) - 1 and (self._target is None or aim < self._target):
            higher = aim + step * math.exp(-rng.uniform(*_TOP_STEPS))
            aim = {"refine": higher, "vary": aim}.get(kind, math.inf)
            price *= math.exp(rng.uniform(*_TOP_PRICES))
        elif self._target is not None and point == archive.reaching(self._target):
            aim = self._target
        elif not point and kind == "refine" and rng.random() < 0.5:
            aim = -math.inf
        elif point + 1 < len(archive) and rng.random() < 0.5:  # into the gap above
            aim = rng.uniform(aim, values[point + 1])
        task = self.task(kind, self._task_work, self._parents(kind, point, others))
        if kind == "afresh":  # prefer small pipes, which leave more routes open
            task = replace(task, parents=[self._even[rng.integers(len(self._even), size=3).max()]])
        return replace(task, aim=aim, price=price, step=step)

    def _parents(self, kind: str, point: int, near: list[int]) -> list[int]:
        rng = self.rng
        if kind == "graft":
            far = rng.choice(self.archive.spread(self.count), _NEAR).tolist()
            return [point, *rng.permutation([*near[:_NEAR], *far]).tolist()]
        if kind == "enlarge":
            return [point, int(rng.choice([0, max(point - 1, 0), int(rng.integers(point + 1))]))]
        return [point, *near] if kind == "vary" or rng.random() < 0.5 else [point]

    def _trimming(self) -> CurveTask | None:
        """Return a task that drops needless works, if a new design has reached the target."""
        if self._target is None or not (point := self.wanted()[0]):
            return None
        cost, index, _ = self.archive.points[point]
        if index < self._target or cost > self._trimmed * _TRIMMED_AGAIN:
            return None
        self._trimmed = cost
        return replace(self.task("graft", self._task_work, [point, 0, 0, 0]), aim=self._target)

    def _gaps(self) -> Floats:
        """Return a weight for the gap above each point; 0 where no more designs are wanted."""
        gaps = np.maximum(np.diff(self.archive.places()) - 1 / (self.count - 1), 0)
        if self._target is not None:
            gaps *= np.arange(len(gaps)) == self.wanted()[0] - 1
        return np.asarray(_BRIDGING_PER_GAP * gaps)

    def _bridging(self, point: int) -> CurveTask:
        low, high = self.archive.points[point : point + 2]
        price = (high.cost - low.cost) / (high.value - low.value)
        return replace(self.task("bridge", self._task_work, [point, point + 1]), price=price)

    def _throttling(self) -> CurveTask:
        task = self.task("throttle", _THROTTLING_TASKS * self._task_work, [len(self.archive) - 1])
        largest = self.problem.decisions.strongest
        return replace(task, parents=[largest]) if self.rng.random() < 0.5 else task

    @property
    def _throttles(self) -> bool:
        """Whether to narrow mains. That helps only with several sources, at the curve's top."""
        network = self.problem.network
        wanted = self._target is None or self.archive.values[-1] < self._target
        return wanted and len(network.node_ids) > network.junctions + 1

    def _point(self) -> int:
        archive, draw = self.archive, self.rng.random()
        if self._target is not None:
            aside = self.rng.normal(0, _AROUND_TARGET) * (draw > 0.5)
            return archive.reaching(self._target + aside)
        if draw < _AT_TOP:
            return len(archive) - 1
        if draw > 1 - _AT_BOTTOM:
            return 0
        if draw < _AT_TOP + _AT_WANTED:
            return int(self.rng.choice(self.wanted()))
        return int(np.abs(archive.places() - self.rng.random()).argmin())

    def take(self, result: CurveResult) -> None:
        if result.task.kind in self._gains and result.points:
            costs, values = np.array([point[:2] for point in result.points]).T
            known = np.maximum(np.interp(values, self.archive.values, self.archive.costs), 1e-9)
            saved = np.where(values > self.archive.values[-1], _ABOVE_TOP, 1 - costs / known).max()
            self._gains = {kind: _MEMORY * gain for kind, gain in self._gains.items()}
            self._gains[result.task.kind] += float(np.clip(saved, 0, _MOST_SAVED)) / result.work
        super().take(result)
        if self._target is not None and self.archive:
            cost, index, options = self.archive.points[self.wanted()[0]]
            assert options is not None
            if index >= self._target:
                self.record.offer(Candidate(0.0, cost, Design(options)))
