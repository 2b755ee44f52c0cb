"""Small random changes to a staged design. They need no model, so they suit every asset."""

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.problem.staging import StagedDesign
from inpdesign.search.years.budgets import affordable, without_work
from inpdesign.search.years.problem import YearsProblem

_ONE_MORE = 0.4  # the chance of a further change, as one alone often breaks a limit or a budget
_NEXT_OPTION = 0.7  # the chance that a new option is a neighbour of the old one
_A_WORK, _EQUIPMENT = 0.7, 0.6  # the chance to change a work; and else, that of equipment
_CHANCES = 0.3, 0.1, 0.15, 0.35, 0.1  # of the moves for a work, in the order of `changed`
_NEARBY = 0.6  # the chance that a further change is to a pipe that touches the last one


class RandomMoves:
    def __init__(self, problem: YearsProblem, rng: np.random.Generator) -> None:
        self._problem, self._staging, self._rng = problem, problem.staging, rng
        pipes = problem.staging.decisions.pipes
        network, links = pipes.model.network, pipes.links[pipes.first_pipe]
        self._ends = np.c_[network.start[links], network.end[links]]

    def changed(self, design: StagedDesign) -> StagedDesign:
        """Return a design with a few changes, within the budgets."""
        rng, result, decision = self._rng, design, None
        while True:
            works = np.flatnonzero(np.isfinite(self._staging.prices(result.options)))
            decision = self._next_decision(works, decision)
            if decision in works:
                moves = self._retimed, self._stretch_retimed, self._swapped, self._resized
                move = (*moves, self._dropped)[rng.choice(len(_CHANCES), p=_CHANCES)]
            else:
                move = self._resized
            result = move(result, decision)
            if rng.random() > _ONE_MORE:
                return affordable(self._problem, result, result.stages != design.stages)

    def _next_decision(self, works: Ints, last: int | None) -> int:
        rng, pipes, count = self._rng, len(self._ends), len(self._staging.decisions)
        if last is not None and last < pipes and rng.random() < _NEARBY:
            return int(rng.choice(self._touching(np.array([last]))))
        if works.size and rng.random() < _A_WORK:
            return int(rng.choice(works))
        is_equipment = count > pipes and rng.random() < _EQUIPMENT
        return int(rng.integers(pipes if is_equipment else 0, count))

    def _touching(self, chosen: Ints) -> Ints:
        return np.flatnonzero(np.isin(self._ends, self._ends[chosen]).any(axis=1))

    def _other_stage(self, stage: int) -> int:
        count = len(self._staging)
        if self._rng.random() < _NEXT_OPTION:
            return int(np.clip(stage + self._rng.choice((-1, 1)), 0, count - 1))
        return int(self._rng.integers(count))

    def _retimed(self, design: StagedDesign, decision: int) -> StagedDesign:
        return design.with_work(decision, self._other_stage(design.stages[decision]))

    def _stretch_retimed(self, design: StagedDesign, decision: int) -> StagedDesign:
        """Move all connected works of a stage, as pipes in series often help only together."""
        count, stages = len(self._ends), design.stages.copy()
        if decision >= count:
            return self._retimed(design, decision)
        alike = (design.options[:count] != self._staging.waiting) & (
            stages[:count] == stages[decision]
        )
        stretch, size = np.array([decision]), 0
        while len(stretch) > size:
            touching, size = self._touching(stretch), len(stretch)
            stretch = touching[alike[touching]]
        stages[stretch] = self._other_stage(stages[decision])
        return design._replace(stages=stages)

    def _swapped(self, design: StagedDesign, decision: int) -> StagedDesign:
        other = int(self._rng.choice(self._staging.costliest_first(design.options)))
        return design.with_work(decision, design.stages[other]).with_work(
            other, design.stages[decision]
        )

    def _dropped(self, design: StagedDesign, decision: int) -> StagedDesign:
        return without_work(self._problem, design, decision)

    def _resized(self, design: StagedDesign, decision: int) -> StagedDesign:
        """Give a decision another option. One that had no work also gets a random stage."""
        rng, allowed = self._rng, np.flatnonzero(self._problem.allowed[decision])
        place = np.searchsorted(allowed, design.options[decision]) + rng.choice((-1, 1))
        is_next = rng.random() < _NEXT_OPTION
        option = allowed[np.clip(place, 0, len(allowed) - 1)] if is_next else rng.choice(allowed)
        is_new = np.isnan(self._staging.prices(design.options)[decision])
        stage = int(rng.integers(len(self._staging))) if is_new else design.stages[decision]
        return design.with_work(decision, stage, int(option))
