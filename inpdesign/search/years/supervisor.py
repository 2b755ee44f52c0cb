"""Keeps the best staged designs of a search, reports its progress, and ends it."""

import numpy as np

from inpdesign.assets.design import Design
from inpdesign.problem.staging import StagedDesign, Staging
from inpdesign.search.allowance import Allowance
from inpdesign.search.candidates import BestDesigns, Candidate
from inpdesign.search.tasks import Supervisor
from inpdesign.search.years.problem import Score


class YearsSupervisor(Supervisor):
    """The `record` has only the designs with no failure. Each has its stages after its options."""

    def __init__(self, staging: Staging, allowance: Allowance) -> None:
        record = BestDesigns(self._price, lambda: (allowance.usage.evaluations, allowance.elapsed))
        super().__init__(allowance, record)
        self._staging = staging
        self.best: tuple[Score, StagedDesign] | None = None

    def _staged(self, design: Design) -> StagedDesign:
        return StagedDesign(*np.split(design.options, [len(self._staging.decisions)]))

    def _price(self, design: Design) -> float:
        return float(self._staging.spending(self._staged(design)).sum())

    def offer(self, score: Score, design: StagedDesign) -> bool:
        """Keep a design that has been solved in all cases. Return whether it is the best so far."""
        if self.best and self.best[0] <= score:
            return False
        self.best = score, design
        if not (score.failures or score.overspent):
            self.record.offer(Candidate(0.0, score.present_value, Design(np.concatenate(design))))
        return True

    @property
    def finalists(self) -> list[StagedDesign]:
        """The designs to check as files, the best first."""
        feasible = [self._staged(final.design) for final in self.record.finalists[::-1]]
        return feasible or ([self.best[1]] if self.best else [])

    def checkpoint(self) -> list[Design]:
        return [self._staging.to_final(self.best[1].options)] if self.best else []
