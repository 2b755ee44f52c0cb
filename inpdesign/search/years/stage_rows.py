"""The linear model of one stage: what each option of each pipe does to the watched limits."""

from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Ints
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.sizing import Sizing
from inpdesign.search.auto.plans.case_models import CaseModeller
from inpdesign.search.auto.plans.plan_model import PlanModel
from inpdesign.search.effort import Effort
from inpdesign.simulation.stage_trials import StageTrials


class _EveryOption(Sizing):
    """Offers all options, as one that is poor value may end an upkeep. So ranks equal options."""

    @cached_property
    def is_offered(self) -> Bools:
        return self.problem.decisions.exists


class StageRows:
    def __init__(self, trials: StageTrials) -> None:
        self._trials, self.sizing = trials, _EveryOption(trials.problem)
        self._modeller = CaseModeller(Observer(trials.evaluator, self.sizing))
        self.forget()

    def forget(self) -> None:
        """Call this before each task."""
        self._modeller.forget()
        self._modeller.observer.forget()
        self._model, self._options = PlanModel({}, self.sizing.pipes.cost), self.sizing.every * -1
        self._items: dict[int, tuple[int, ...]] = {}  # by case: those that its model has

    def around(self, options: Ints, effort: Effort) -> PlanModel:
        """Return the model near a design. Only the cases that its changes affect are solved."""
        model, watched = self._model, self._trials.watched
        affected = model.case[model.row[(options != self._options)[model.decision]]]
        new = (case for case, items in watched.items() if items != self._items.get(case))
        if cases := sorted({*affected.tolist(), *new}):
            self._model = model.replaced(self._modeller.models(options, cases, watched, effort), ())
        self._options, self._items = options, dict(watched)
        return self._model

    def at_failure(self, options: Ints, cases: list[int], effort: Effort) -> PlanModel:
        """Return a model of cases that a design has failed, with rows from that very design."""
        solved = self._modeller.models(options, cases, self._trials.watched, effort)
        return PlanModel({}, self.sizing.pipes.cost).replaced(solved, ())

    def is_sweep(self, cases: Ints) -> Bools:
        return np.array(
            [self._trials.problem.cases[n].in_sweep for n in cases.tolist()], dtype=bool
        )
