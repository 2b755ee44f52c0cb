"""Tries designs by writing each one as text, where a `TrialNetwork` cannot stand for them all."""

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import Item, by_step, write_step
from inpdesign.cases.case import Case
from inpdesign.inp.drawing import without_drawing
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Purpose
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import COLUMNS, UNSOLVED
from inpdesign.simulation.simulator import Simulator


class WrittenTrial(Simulator):
    """One design, solved as the text that a user would get."""

    _most_open = 5  # the hours of a sweep go back and forth between a few sets of link statuses

    def __init__(self, problem: Problem, built: Built, design: Design, purpose: Purpose) -> None:
        self.purpose, self.design = purpose, design.take(None)
        super().__init__(problem, built, problem.model.roughness_scale)

    def scores(self, case: Case) -> Floats:
        """Return the design's scores in one case, with the columns that `measurement` defines."""
        scores = np.zeros((1, COLUMNS))
        if case.exists_in(self.layout):
            self.solve(case).add_to(scores)
        return np.asarray(np.fmin(scores[0], UNSOLVED))


class WrittenTrials:
    """Most designs of a search differ little, so the text after each step of writing is kept."""

    def __init__(self, problem: Problem, purpose: Purpose) -> None:
        self.problem, self._purpose = problem, purpose
        self._input = Built(without_drawing(problem.model.document))
        self._steps: list[tuple[tuple[Item, ...], Built]] = []

    def with_equipment(self, design: Design) -> Built:
        """Return the text with a design's equipment, and with the pipes of the model."""
        built = self._input
        for number, items in enumerate(by_step(self.problem.decisions.items(design))):
            if number >= len(self._steps) or self._steps[number][0] != items:
                self._steps[number:] = [(items, write_step(self.problem.model, built, items))]
            built = self._steps[number][1]
        return built

    def of(self, design: Design) -> WrittenTrial:
        built = self.problem.pipes.write(self.with_equipment(design), design, None)
        return WrittenTrial(self.problem, built, design, self._purpose)
