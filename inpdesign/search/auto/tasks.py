"""The tasks of `auto`, and how a worker does each kind. A result depends on its task alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.problem.problem import Problem
from inpdesign.search.allowance import Allowance
from inpdesign.search.auto.discrete.blackbox import polish
from inpdesign.search.auto.discrete.refinement import Refiner
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.sizing import Blend, Sizing
from inpdesign.search.auto.plans.case_models import CaseModeller
from inpdesign.search.auto.plans.reinforcement import Reinforcer
from inpdesign.search.auto.relaxed.descent import Relaxed, descend
from inpdesign.search.auto.relaxed.relaxation import Relaxation
from inpdesign.search.auto.relaxed.sketch import Sketcher
from inpdesign.search.candidates import Candidate
from inpdesign.search.driver import space_of
from inpdesign.search.effort import Effort
from inpdesign.search.scoring import Cache
from inpdesign.search.space import Scores
from inpdesign.search.tasks import Runner, Task, TaskResult
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import COLUMNS, COUNT, RUNNING_COST, TOTAL, WORST
from inpdesign.simulation.work import simulation_work

_FIRST_RADIUS, _LAST_RADIUS = 0.5, 0.02  # trust radius after a sketch, and for a split design
_DESCENT_WORK, _ROUNDING_WORK = 4, 0.5  # times a task's work; a later task carries on a descent
_ROUNDING_SHARES = 0.4, 0.9  # a pipe is rounded down above a share drawn from this range
_CUSHIONS = 7e-4, 2e-3, 6e-3, 0.03, 0.2  # metres to spare in a split design, tried in turn
_SPLIT_TOLERANCE = 2e-7  # of the cost; small, as a split design is not refined afterwards
_POLISH_SLICE = 0.1  # the work between two checks of the time limit


@dataclass(frozen=True)
class AutoTask(Task):
    rounds: int = 60  # of a sketch
    relaxed: Relaxed | None = None  # the relaxed optimum to explore from, or to round
    relaxed_mate: Blend | None = None  # another optimum, from which a sketch may take a district
    options: Ints | None = None  # the design to start from
    mate: Ints | None = None  # another design, parts of which may be better
    lineage: int | None = None  # the key of the lineage that gets the result
    rival: float = math.inf  # a descent stops early if it cannot get below this merit
    worth_rounding: float = math.inf  # a relaxed optimum with a higher merit is not rounded
    split: bool = False


@dataclass
class AutoResult(TaskResult[AutoTask]):
    whole: Candidate | None = None
    split: Candidate | None = None
    relaxed: Relaxed | None = None


class AutoRunner(Runner[AutoTask, AutoResult]):
    result_type = AutoResult

    def __init__(self, problem: Problem, evaluator: Evaluator | None = None) -> None:
        self.problem = problem
        self.evaluator = evaluator or Evaluator(problem)
        self.sizing = Sizing(problem)
        self.observer = Observer(self.evaluator, self.sizing)
        self.relaxation = Relaxation(self.observer)
        self.sketcher = Sketcher(self.observer)

    def run(self, task: AutoTask, result: AutoResult) -> None:
        rng, effort = self.rng, self.effort
        refiner = Refiner(self.observer, rng, effort)
        self.relaxation.forget()
        self.observer.forget()
        try:
            if task.kind == "polish":
                self._polish(task, result, rng, effort)
            elif task.kind in ("build", "reinforce"):
                self._reinforce(task, result, rng, effort)
            elif task.kind == "round":
                assert task.relaxed
                self._round(task.relaxed.blend, refiner, task.work)
            elif task.kind == "refine":
                self._refine(task, refiner)
            else:
                self._explore(task, result, refiner)
        finally:
            result.whole = result.whole or refiner.best

    @cached_property
    def modeller(self) -> CaseModeller:
        return CaseModeller(self.observer)

    def _reinforce(
        self, task: AutoTask, result: AutoResult, rng: np.random.Generator, effort: Effort
    ) -> None:
        assert task.options is not None
        reinforcer = Reinforcer(self.modeller, task.watched, rng, effort)
        try:
            if task.kind == "build":
                reinforcer.build(task.options, task.work)
            else:
                reinforcer.refine(task.options, task.mate, task.work)
        finally:
            result.whole, result.watched = reinforcer.best, reinforcer.watched

    def _explore(self, task: AutoTask, result: AutoResult, refiner: Refiner) -> None:
        rng, effort = refiner.rng, refiner.effort
        start = task.relaxed
        if start is not None and start.radius:
            blend, radius = start.blend, start.radius
        else:
            parent = start.blend if start else None
            blend = self.sketcher.draw(parent, task.relaxed_mate, task.rounds, rng, effort)
            radius = _FIRST_RADIUS
        if task.kind == "draft":
            result.relaxed = Relaxed(blend, math.inf, radius)
            refiner.round_safely(blend)
            return
        work = _DESCENT_WORK * task.work
        relaxed = descend(self.relaxation, blend, radius, effort, work, task.rival, task.split)
        result.relaxed = relaxed
        if relaxed.merit > task.worth_rounding:
            return
        if task.split:
            self._lay_split(relaxed.blend, result, effort)
        self._round(relaxed.blend, refiner, _ROUNDING_WORK * task.work)

    @staticmethod
    def _round(blend: Blend, refiner: Refiner, work: float) -> None:
        rounds_down = blend.share > refiner.rng.uniform(*_ROUNDING_SHARES)
        refiner.walk(np.where(rounds_down, blend.smaller, blend.larger), work)
        if refiner.best and refiner.best.breach:
            refiner.round_safely(blend)

    def _lay_split(self, blend: Blend, result: AutoResult, effort: Effort) -> None:
        """Make a split-pipe design, with the least cushion at which its segments pass in EPANET."""
        for cushion in _CUSHIONS:
            blend = descend(
                self.relaxation,
                blend,
                _LAST_RADIUS,
                effort,
                math.inf,
                split=True,
                tolerance=_SPLIT_TOLERANCE,
                cushion=cushion,
            ).blend
            design = self.problem.decisions.split(*blend)
            design = self.evaluator.repaired(design, design)
            effort.ask()
            if not (breach := self.evaluator.scores(design.take(None))[0])[TOTAL]:
                result.split = Candidate.of(self.problem, design, breach)
                return

    @staticmethod
    def _refine(task: AutoTask, refiner: Refiner) -> None:
        assert task.options is not None
        start = task.options
        if task.mate is not None:
            start = refiner.cross(start, task.mate)
        refiner.walk(start, task.work)

    def _polish(
        self, task: AutoTask, result: AutoResult, rng: np.random.Generator, effort: Effort
    ) -> None:
        cache = Cache(self.evaluator.scores)
        proposals = polish(space_of(self.problem, task.options, Allowance()), self.problem, rng)
        designs, design_work = next(proposals), simulation_work(self.problem)
        step = max(int(_POLISH_SLICE / design_work), 1)
        while effort.work < task.work:
            cost = self.problem.costs.price(designs)
            breach = np.empty((len(designs.options), COLUMNS))
            for first in range(0, len(cost), step):
                rows, solved = slice(first, first + step), cache.solved
                effort.ask(len(cost[rows]), solved=False)  # the cache knows some of them
                breach[rows] = cache.scores(designs.take(rows))
                cost[rows] += breach[rows, RUNNING_COST]
                effort.simulations += cache.solved - solved
                effort.solved(design_work * (cache.solved - solved))
                row = first + int(np.lexsort((cost[rows], breach[rows, TOTAL]))[0])
                best = Candidate(float(breach[row, TOTAL]), float(cost[row]), designs.take(row))
                if best.beats(result.whole):
                    result.whole = best
            designs = proposals.send(
                Scores(cost, breach[:, TOTAL], breach[:, WORST], breach[:, COUNT])
            )
