"""Small random changes to a staged design. They need no model, so they suit every asset."""

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.problem.staging import StagedDesign
from inpdesign.search.years.budgets import affordable, without_work
from inpdesign.search.years.problem import YearsProblem

_ONE_MORE = 0.4  # the chance of a further change, as one alone often breaks a limit or a budget
_NEXT_OPTION = 0.7  # the chance that a new option is a neighbour of the old one
_NEARBY = 0.6  # the chance that a further change is to a pipe that touches the last one


class RandomMoves:
    def __init__(self, problem: YearsProblem, rng: np.random.Generator) -> None:
        self._problem, self._staging, self._rng = problem, problem.staging, rng
        pipes = problem.staging.decisions.pipes
        network, links = pipes.model.network, pipes.links[pipes.first_pipe]
        self._ends = np.c_[network.start[links], network.end[links]]

    def changed(self, design: StagedDesign) -> StagedDesign:
        """Return a design with a few changes, within the budgets."""
        rng, result, slot = self._rng, design, None
        while True:
            works = np.flatnonzero(np.isfinite(self._staging.prices(result.options)))
            slot = self._next_slot(works, slot)
            if slot in works:
                moves = self._retimed, self._stretch_retimed, self._swapped, self._resized
                move = (*moves, self._dropped)[rng.choice(5, p=(0.3, 0.1, 0.15, 0.35, 0.1))]
            else:
                move = self._resized
            result = move(result, slot)
            if rng.random() > _ONE_MORE:
                return affordable(self._problem, result, result.stages != design.stages)

    def _next_slot(self, works: Ints, last: int | None) -> int:
        rng, slots = self._rng, self._staging.first_slots
        if last is not None and last < slots[0] and rng.random() < _NEARBY:
            return int(rng.choice(self._touching(np.array([last]))))
        draw = rng.random()
        if draw < 0.75 and works.size:
            return int(rng.choice(works))
        if draw < 0.9 and slots[-1] > slots[0]:
            return int(rng.integers(slots[0], slots[-1]))
        return int(rng.integers(slots[-1]))

    def _touching(self, slots: Ints) -> Ints:
        return np.flatnonzero(np.isin(self._ends, self._ends[slots]).any(axis=1))

    def _other_stage(self, stage: int) -> int:
        count = len(self._staging)
        if self._rng.random() < _NEXT_OPTION:
            return int(np.clip(stage + self._rng.choice((-1, 1)), 0, count - 1))
        return int(self._rng.integers(count))

    def _retimed(self, design: StagedDesign, slot: int) -> StagedDesign:
        return design.with_work(slot, self._other_stage(design.stages[slot]))

    def _stretch_retimed(self, design: StagedDesign, slot: int) -> StagedDesign:
        """Move all connected works of a stage, as pipes in series often help only together."""
        count, stages = len(self._ends), design.stages.copy()
        alike = (design.options[:count] != self._staging.waiting) & (stages[:count] == stages[slot])
        stretch = np.array([slot])
        while slot < count and len(more := (t := self._touching(stretch))[alike[t]]) > len(stretch):
            stretch = more
        stages[stretch] = self._other_stage(stages[slot])
        return design._replace(stages=stages)

    def _swapped(self, design: StagedDesign, slot: int) -> StagedDesign:
        other = int(self._rng.choice(self._staging.costliest_first(design.options)))
        return design.with_work(slot, design.stages[other]).with_work(other, design.stages[slot])

    def _dropped(self, design: StagedDesign, slot: int) -> StagedDesign:
        return without_work(self._problem, design, slot)

    def _resized(self, design: StagedDesign, slot: int) -> StagedDesign:
        """Give a pipe another option, or one decision in the slot's section of equipment."""
        staging, rng, decision, options = self._staging, self._rng, slot, design.options.copy()
        if slot >= len(self._ends):
            number = int(np.searchsorted(staging.first_slots, slot, "right")) - 1
            asset, span = staging.decisions.equipment[number]
            decision = span.start + int(rng.choice(np.flatnonzero(asset.matters(options[span]))))
        allowed = np.flatnonzero(self._problem.allowed[decision])
        if rng.random() < _NEXT_OPTION:
            place = np.searchsorted(allowed, options[decision]) + rng.choice((-1, 1))
            options[decision] = allowed[np.clip(place, 0, len(allowed) - 1)]
        else:
            options[decision] = rng.choice(allowed)
        is_new = np.isnan(staging.prices(design.options)[slot])
        stage = int(rng.integers(len(staging))) if is_new else design.stages[slot]
        return design._replace(options=options).with_work(slot, stage)
