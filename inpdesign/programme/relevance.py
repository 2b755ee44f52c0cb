"""Estimates which projects a load case might fail without, so that only those need be tested.

Leaving out a project can use up a margin in two ways:

- As it does in the normal state of the case's sweep. That effect is solved once for all its cases.
- Through the extra water that the fire or the outage sends through the project's pipes. No head
  falls by more than the extra head that those pipes would then lose in their present sizes.

A case that is in no sweep has only the second part, with all of its flow as the extra water.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.engine.run import Detail
from inpdesign.limits.limit import Limit
from inpdesign.programme.grouping import NO_BOUND, Grouping
from inpdesign.simulation.measurement import Measurement

_SAFETY = 2.0  # on both effects, as the flows change when a project is left out
_NOISE = 1e-5  # metres
# Metres. A change of head says little about flows and tank levels, so where those have limits,
# only a project that changes almost nothing is skipped.
_ALMOST_NOTHING = 0.01
_FELT = 0.05  # metres: a project with this much effect may help to fix a case
_TIGHT = 1.0  # metres above a case's least margin: the places that decide if the case is fixed


class Relevance(NamedTuple):
    """Per project, for one case."""

    may_be_needed: Bools  # the case might fail if just this project is left out
    may_help: Bools  # it might fix the case while other projects are still missing


class Screen:
    """The estimates for the cases of one entry of the spec.

    Args:
        normal: the whole design in the normal state, if the entry is a sweep.
        without: the same with each project left out in turn.
    """

    def __init__(
        self,
        grouping: Grouping,
        normal: Measurement | None = None,
        without: Iterable[Measurement] = (),
    ) -> None:
        self._grouping, count = grouping, len(grouping)
        self._normal_saving = np.zeros(count)
        self._effects: dict[type[Limit], Floats] = {}  # per project and item: the margin it adds
        self._is_unknown = np.zeros(count, dtype=bool)
        self.normal_state_needs_projects = False
        if normal is None:
            return
        if normal.run.failure:
            self._is_unknown[:] = self.normal_state_needs_projects = True
            return
        saving = grouping.head_saved(normal.solution)
        self._normal_saving = np.where(saving < NO_BOUND, saving, 0)
        margins = {type(limit): margin for limit, margin in normal.margins.items()}
        self._effects = {k: np.zeros((count, len(m)), np.float32) for k, m in margins.items()}
        for project, measurement in enumerate(without):
            self.normal_state_needs_projects |= measurement.failures > normal.failures
            self._is_unknown[project] = bool(measurement.run.failure)
            for limit, margin in measurement.margins.items():
                if len(margin) != len(margins.get(type(limit), ())):  # it lacks a tank or a pump
                    continue
                with np.errstate(invalid="ignore"):  # inf less inf: the limit does not apply
                    self._effects[type(limit)][project] = np.fmax(margins[type(limit)] - margin, 0)

    @cached_property
    def _largest_effects(self) -> dict[type[Limit], Floats]:
        """Per item: the largest effect of any project."""
        return {limit: effects.max(axis=0) for limit, effects in self._effects.items()}

    def relevance(self, whole: Measurement, engines_differ: bool) -> Relevance:
        """Return the projects that matter to a case, from the whole design's measurement in it."""
        every = np.ones(len(self._is_unknown), dtype=bool)
        case, solution = whole.case, whole.solution
        if whole.run.failure or not (case.in_sweep or solution.is_steady):
            return Relevance(every, every)
        saving = np.abs(self._grouping.head_saved(solution) - self._normal_saving)
        has_only_heads = all(limit.detail == Detail.HEADS for limit in whole.margins)
        is_plain = has_only_heads and solution.is_steady and not engines_differ
        spare = np.full(len(every), np.inf if is_plain else _ALMOST_NOTHING)
        helps = (saving > _FELT) | (not case.in_sweep)
        least = min(margin.min() for margin in whole.margins.values())
        for limit, margin in whole.margins.items():
            effects, largest = np.zeros((1, len(margin))), self._largest_effects.get(type(limit))
            if largest is not None and len(largest) == len(margin):
                effects = self._effects[type(limit)]
            else:
                largest = effects[0]
            with np.errstate(invalid="ignore"):
                # Most items have more to spare without any project than the tightest has with all.
                near = margin - _SAFETY * largest <= margin.min()
                left = margin[near] - _SAFETY * effects[:, near]
            spare = np.fmin(spare, np.fmin.reduce(left, axis=1, initial=np.inf))
            helps |= (effects[:, margin < least + _TIGHT] > _FELT).any(axis=1)
        needed = (_SAFETY * saving > np.maximum(spare, _NOISE)) | (spare < 0) | self._is_unknown
        if whole.failures and case.in_sweep:  # such a case counts as one failure, however deep
            return Relevance(~every, helps)
        return Relevance(needed, needed | helps)
