"""Which failures a step along the curve of shortfall accepts."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.cases.case import Case
from inpdesign.search.auto.plans.case_models import CaseJudge
from inpdesign.simulation.measurement import Measurement

_FAILING_ROWS, _PASSING_ROWS = 60, 30  # at most, to model a case that is not in a sweep


@dataclass(frozen=True)
class Failing:
    """What fails in a case, or is allowed to fail."""

    items: Bools  # by the items of the linear model's rows
    tanks: bool  # a limit on the tanks fails
    count: int  # the failures that the case adds to the shortfall


class Waivers(CaseJudge):
    """A case of a sweep is waived as a whole, and any other case limit by limit.

    Attributes:
        waived: what may fail in each case. While it is None, failures are counted in `failing`.
    """

    def __init__(self, cases: list[Case]) -> None:
        self._cases = cases
        self.waived: dict[int, Failing] | None = None
        self.failing: dict[int, Failing] = {}

    @property
    def shortfall(self) -> int:
        """The failures as last counted. Where both engines solve a case, the worse one counts."""
        by_name: dict[str, int] = defaultdict(int)
        for case, failing in self.failing.items():
            by_name[self._cases[case].name] = max(by_name[self._cases[case].name], failing.count)
        return sum(by_name.values())

    def skips(self, case: int) -> bool:
        return case in (self.waived or {}) and self._cases[case].in_sweep

    def skips_tanks(self, case: int) -> bool:
        return bool((waived := (self.waived or {}).get(case)) and waived.tanks)

    def judged(self, case: int, measured: Measurement, slack: Floats) -> tuple[Floats, float]:
        at_tanks = -sum(
            float(np.minimum(values.min(axis=0) / limit.scale, 0).sum())
            for limit, values in measured.slacks.items()
            if limit.row_kind == "tank"
        )
        if (waived := (self.waived or {}).get(case)) and not measured.run.failure:
            slack = np.where(waived.items, np.inf, slack)
            breach = -float(np.minimum(slack.min(axis=0), 0).sum())
            return slack, breach + (0.0 if waived.tanks else at_tanks)
        if (breach := measured.breach) and self.waived is None:
            items = slack.min(axis=0, initial=np.inf) < 0
            self.failing[case] = Failing(items, at_tanks > 0, measured.failures)
        return slack, breach

    def critical(self, case: int, slack: Floats) -> Ints | None:
        if self.waived is not None or self._cases[case].in_sweep:
            return None
        order = np.argsort(slack, kind="stable")[: np.isfinite(slack).sum()]
        failing, passing = order[slack[order] < 0], order[slack[order] >= 0]
        sample = failing[::-1][:: len(failing) // _FAILING_ROWS + 1]
        return np.concatenate((sample, passing[:_PASSING_ROWS]))
