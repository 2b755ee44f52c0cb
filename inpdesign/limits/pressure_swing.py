"""The pressure swing: the difference between a junction's highest and lowest pressure in a case.

Large swings cause fatigue in the pipes, and customers notice them.
"""

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.cases.case import Case
from inpdesign.limits.limit import Setup
from inpdesign.limits.pressure import JunctionLimit, served_junctions
from inpdesign.model.model import Model


class MaxPressureSwing(JunctionLimit):
    key = "max_pressure_swing"
    label = "maximum pressure swing"
    advice = (
        "Larger pipes reduce only the swing that friction causes, not that from pumps or tank "
        "levels. If those cause it, raise max_pressure_swing under [limits]."
    )
    why_unused = 'it needs a case with a duration. Give a case a duration, such as "24 h"'
    favours_small_pipes = True  # a larger pipe can also raise the highest pressure
    row_kind = "low_head"  # a design changes the lowest pressure far more than the highest

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        most = setup.case.criteria.per_item(self.key, setup.layout.model.network)
        served = most > 0
        self.scale = np.where(served, most, setup.typical_pressure)
        # Both the highest and the lowest pressure need the margin.
        self._most: Floats = np.where(served, self.scale - 2 * self.margin, np.inf)

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return case.criteria.has(cls.key) and case.duration(model.network) > 0

    def slack(self, heads: Floats, cut_off: Bools | None) -> Floats:
        supplied = heads if cut_off is None else np.where(cut_off, -np.inf, heads)
        return np.asarray(self._most - (supplied.max(axis=0) - heads))

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        if not cls.applies(model, case):
            return {}
        most, where = case.criteria.written(cls.key, model), served_junctions(model, case, cls.key)
        text = (
            f"At {where}, the highest and the lowest pressure of each one differ by at most {most}."
        )
        return {"limit on the pressure swing": text}
