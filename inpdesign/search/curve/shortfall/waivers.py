"""Models of the load cases in which some failures are put up with."""

from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.plans.case_models import CaseModeller
from inpdesign.search.auto.plans.case_rows import SolvedCase
from inpdesign.search.effort import Effort
from inpdesign.search.tasks import Watched
from inpdesign.simulation.measurement import Measurement

_FAILING_ROWS, _PASSING_ROWS = 60, 30  # that stand for a case outside a sweep


@dataclass(frozen=True)
class Failing:
    """What a case fails, or may fail."""

    items: Bools  # by the columns of the observer's slack
    tanks: int  # that run empty, and their storage


class WaivingModeller(CaseModeller):
    """A case of a sweep is waived whole, and any other limit by limit."""

    def __init__(self, observer: Observer) -> None:
        super().__init__(observer)
        self.waived: dict[int, Failing] | None = None  # None while failures are being counted
        self.failing: dict[int, Failing] = {}  # as last counted

    def count(self, case: int) -> int:
        if self.problem.cases[case].in_sweep:
            return 1
        own, network, on_nodes = (
            self.failing[case],
            self.problem.network,
            self.observer.rows.high.stop,
        )
        nodes = own.items[:on_nodes].reshape(-1, network.junctions).any(axis=0).sum()
        links = own.items[on_nodes:].reshape(-1, len(network.kind)).any(axis=0).sum()
        return max(int(nodes + links) + own.tanks, 1)

    @property
    def shortfall(self) -> int:
        """A case that is solved in both engines counts by the worse."""
        by_name: dict[str, int] = {}
        for case in self.failing:
            name = self.problem.cases[case].name
            by_name[name] = max(by_name.get(name, 0), self.count(case))
        return sum(by_name.values())

    def _solve(
        self,
        options: Ints,
        setting: Floats,
        case: int,
        watched: Watched,
        effort: Effort,
        exact: bool,
    ) -> SolvedCase | None:
        waived = (self.waived or {}).get(case)
        if waived and self.problem.cases[case].in_sweep:
            return None
        solved = super()._solve(options, setting, case, watched, effort, exact)
        return replace(solved, trajectory=None) if solved and waived and waived.tanks else solved

    def _judged(self, case: int, measured: Measurement, slack: Floats) -> tuple[Floats, float]:
        tanks = (pair for pair in measured.slacks.items() if pair[0].row_kind == "tank")
        lowest = (values.min(axis=0) / limit.scale for limit, values in tanks)
        short = np.minimum(np.concatenate([np.empty(0), *lowest]), 0)
        if (waived := (self.waived or {}).get(case)) and not measured.run.failure:
            slack = np.where(waived.items, np.inf, slack)
            at_tanks = 0.0 if waived.tanks else short.sum()
            return slack, -float(np.minimum(slack.min(axis=0), 0).sum() + at_tanks)
        slack, breach = super()._judged(case, measured, slack)
        if self.waived is None and breach:
            self.failing[case] = Failing(
                slack.min(axis=0, initial=np.inf) < 0, int(np.count_nonzero(short))
            )
        return slack, breach

    def _critical(self, case: int, slack: Floats, known: tuple[int, ...]) -> Ints:
        if self.waived is not None or self.problem.cases[case].in_sweep:
            return super()._critical(case, slack, known)
        order = np.argsort(slack, kind="stable")[: np.isfinite(slack).sum()]
        failing, passing = order[slack[order] < 0], order[slack[order] >= 0]
        sample = failing[::-1][:: len(failing) // _FAILING_ROWS + 1]
        return np.concatenate((sample, passing[:_PASSING_ROWS]))
