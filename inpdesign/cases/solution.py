"""What EPANET gives for a load case. Limits and cost terms are measured on this."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.setter import LinkSizes
from inpdesign.cases.case import Case
from inpdesign.engine.run import Run
from inpdesign.model.layout import Layout


class Solution:
    """A `Run` with its case and layout. A row of the run means one of two things.

    In a case with a duration, the rows are the time steps of one design. In a steady case, each
    row is a design, so that the same code measures a whole batch at once.

    Attributes:
        designs: the designs that a `TrialNetwork` solved, a row each; None for a written file.
        cut_off: per row and junction of the model, whether it has no pressure to check; or None.
    """

    def __init__(
        self,
        case: Case,
        layout: Layout,
        run: Run,
        cut_off: Bools | None = None,
        designs: Design | None = None,
        sizes_of: Callable[[Design], LinkSizes] | None = None,
    ) -> None:
        self.case, self.layout, self.run = case, layout, run
        self.cut_off, self.designs, self._sizes_of = cut_off, designs, sizes_of
        self.is_steady = not case.duration(layout.model.network)

    @cached_property
    def sizes(self) -> LinkSizes:
        """The sizes of the links, with a row for each design."""
        if self.designs is None or self._sizes_of is None:
            return LinkSizes(self.layout.network.diameter[None], self.layout.network.length[None])
        return self._sizes_of(self.designs)

    @cached_property
    def merged_flows(self) -> Floats:
        """The flows by the links of the model. A duplicate's flow is added to that of its pipe."""
        return self.layout.merged(self.run.flows)

    @property
    def last_step(self) -> int:
        """The step at which the case's duration ends. A long run carries on after it."""
        return self.run.steps_within(self.case.duration(self.layout.model.network)) - 1

    def at_step(self, step: int, values: Floats) -> Floats:
        """Return slacks that count at just one step of a run over time, with inf at the others."""
        if self.is_steady:
            return values
        return np.where(np.arange(len(self.run.times))[:, None] == step, values, np.inf)
