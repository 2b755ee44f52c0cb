"""The pressure at the new junction beside a booster or a valve must not fall below zero."""

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.limits.limit import ROUNDING, Limit, Purpose, Setup
from inpdesign.limits.pressure import PRESSURE_MARGIN
from inpdesign.model.model import Model


class NewJunctionPressure(Limit):
    key = "new_junction_pressure"
    label = "pressure beside a new booster or valve"
    order = 12
    is_momentary = True
    applies_to = "node"
    place = "at node {}"
    dimension = "pressure"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.items, self.scale = setup.layout.new_junctions, setup.typical_pressure
        margin = PRESSURE_MARGIN if setup.purpose is Purpose.SEARCH else -ROUNDING
        self._min_head = setup.layout.network.elevation[self.items] + margin

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return case.criteria.has_sites_in_pipes

    def measure(self, solution: Solution) -> Floats | None:
        return solution.run.heads[:, self.items] - self._min_head if self.items.size else None

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        text = "On both sides of a new booster or valve, pressure must not fall below zero."
        return {"limit at new junctions": text} if cls.applies(model, case) else {}
