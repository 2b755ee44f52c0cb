"""Does the tasks that look for more resilience at less cost."""

import math

from inpdesign.search.curve.resilience.relabelling import relabel
from inpdesign.search.curve.resilience.solver import IndexSolver
from inpdesign.search.curve.resilience.trials import bridge, graft, throttle, vary
from inpdesign.search.curve.tasks import CurveResult, CurveTask


def _seed(solver: IndexSolver, task: CurveTask) -> None:
    for options in task.parents:
        solver.measure(solver.observer.repaired(options)[None])
        solver.observed(options)


def _refine(solver: IndexSolver, task: CurveTask) -> None:
    solver.refine(task.parents[0], task.aim, task.work, task.parents[-1])


_TASKS = {
    "seed": _seed,
    "refine": _refine,
    "relabel": relabel,
    "enlarge": relabel,
    "afresh": relabel,
    "vary": vary,
    "throttle": throttle,
    "bridge": bridge,
    "graft": graft,
}


class ResilienceRunner(IndexSolver):
    def explore(self, task: CurveTask, result: CurveResult) -> None:
        self.observer.forget()
        self.observer.aim, self.cases = -math.inf, None
        _TASKS[task.kind](self, task)
