"""A network in which any design can be set and solved, without being written to a file."""

from collections.abc import Callable, Iterator
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.setter import LinkSizes, PipeSetter
from inpdesign.cases.solution import Solution
from inpdesign.engine.link_fields import LinkFields
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Run
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Purpose
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import CaseCheck, Measurement
from inpdesign.simulation.simulator import Simulator

_MOST_CACHED = 2_000_000  # cases times junctions, whose checks are kept: about 100 MB
# An open network holds a file handle, and about a kilobyte for each link.
_MAX_OPEN, _LEAST_OPEN, _MAX_OPEN_LINKS = 64, 4, 300_000


class TrialNetwork(Simulator):
    """The network has every link that a design might add, so it stays open for all designs.

    A *setting* is the vector of link values, from the `setter`, that puts one design into
    the network. An argument `number` is the index of a case in `problem.cases`.
    """

    def __init__(
        self, problem: Problem, purpose: Purpose, split: bool = False, text: Built | None = None
    ) -> None:
        """A `text` with equipment in it stands for the designs that have just that equipment."""
        assert text or not problem.needs_written_trials
        built = problem.pipes.with_every_link(text or problem.model.as_input, split)
        super().__init__(problem, built, problem.model.roughness_scale)
        self.purpose = purpose
        fitting = _MAX_OPEN_LINKS // len(built.document.links)
        self._most_open = min(max(fitting, _LEAST_OPEN), _MAX_OPEN)
        closed = {name for case in problem.cases for name in case.conditions.closed}
        self.setter = PipeSetter(problem.pipes, self.layout, closed)
        self._link_fields: WeakKeyDictionary[OpenNetwork, LinkFields] = WeakKeyDictionary()
        self._checks: dict[int, CaseCheck] = {}

    def copy(self) -> Self:
        other = super().copy()
        other._link_fields, other._checks = WeakKeyDictionary(), {}
        return other

    def settings(self, designs: Design) -> Floats:
        """Return the setting of each design."""
        return self.setter.values(designs)

    def sizes(self, designs: Design) -> LinkSizes:
        network, shape = self.layout.network, (len(designs.options), 1)
        sizes = LinkSizes(np.tile(network.diameter, shape), np.tile(network.length, shape))
        self.setter.resize(sizes, designs)
        return sizes

    def check_of(self, number: int) -> CaseCheck:
        if number not in self._checks:
            if len(self._checks) * self.problem.network.junctions > _MOST_CACHED:
                self._checks.popitem()
            self._checks[number] = self.check(self.problem.cases[number])
        return self._checks[number]

    def fields(self, check: CaseCheck) -> tuple[OpenNetwork, LinkFields]:
        """Return the open network of a case, and the object that applies settings to it."""
        opened = self.loaded(check.case, check.needs_power)
        if opened not in self._link_fields:
            self._link_fields[opened] = LinkFields(opened, self.setter.links, self.setter.fields)
            opened.sets_levels = True
        return opened, self._link_fields[opened]

    def _measurement(self, check: CaseCheck, run: Run, designs: Design | None) -> Measurement:
        solution = Solution(check.case, self.layout, run, check.cut_off(run), designs, self.sizes)
        return Measurement(check, solution)

    def solve_trial(
        self,
        number: int,
        design: Design | None,
        setting: Floats | None = None,
        solve: Callable[[OpenNetwork], Run] | None = None,
    ) -> Measurement:
        """Solve one design in a case, and return its measurement.

        Args:
            design: a batch of one design; None if `setting` has sizes that no design has.
            setting: the design's setting, if it is known already.
            solve: replaces the usual run, which starts afresh and reads only what limits need.
        """
        check = self.check_of(number)
        if setting is None:
            assert design is not None
            setting = self.settings(design)[0]
        opened, link_fields = self.fields(check)
        link_fields.apply(setting)
        return self._measurement(
            check, solve(opened) if solve else opened.run(check.detail), design
        )

    def solve_batch(self, number: int, designs: Design) -> Iterator[tuple[slice, Measurement]]:
        """Solve designs in a case. Yield each measurement, with the rows that it is for.

        The designs of a steady case are measured together, which is several times quicker.
        """
        check, settings = self.check_of(number), self.settings(designs)
        if check.case.duration(self.problem.network):
            for row, setting in enumerate(settings):
                rows = slice(row, row + 1)
                yield rows, self.solve_trial(number, designs.take(rows), setting)
        else:
            run = self.fields(check)[1].solve_each(settings, check.detail)
            yield slice(None), self._measurement(check, run, designs)
