"""The tank rule: no tank runs empty, and the storage at the end is about as large as today's."""

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.inp.times import DAY
from inpdesign.limits.limit import METRES, ROUNDING, Limit, Purpose, Setup, Tightest
from inpdesign.limits.rows import TankRow
from inpdesign.model.model import Model
from inpdesign.spec.quantities import Unit

EMPTY = 2e-3  # metres: a tank this near its lowest level has run empty
_LEVEL_MARGIN = 1e-3  # metres: the safety margin of a search
_LEVEL_ERROR = (
    5e-4  # metres: a verdict allows this much on a reserve or a refill, and a search none
)
_FAR = 1e3  # metres: the slack of a tank that may run empty, in a linear model


class TankLimit(Limit):
    """A limit on every tank of the solved network, in each case that has a duration."""

    row_kind = "tank"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.tanks = setup.layout.network.tanks
        self.items = np.array([tank.node for tank in self.tanks], dtype=np.intp)
        self.scale = np.array([max(tank.highest - tank.lowest, 0.1) for tank in self.tanks])

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return bool(case.criteria.spec.tank_rule) and case.duration(model.network) > 0


class TankLevel(TankLimit):
    key = "tank_level"
    label = "lowest tank level"
    is_momentary = True
    order = 6
    applies_to = "node"
    place = "in tank {}"
    dimension = "length"
    advice = (
        "Pipes cannot make up for too little pumping or storage. To accept tanks that run empty, "
        "set tank_rule = false under [limits]."
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        excused = np.isin(self.items, setup.layout.nodes[list(setup.case.baseline.empty_tanks)])
        lowest = np.array([tank.lowest for tank in self.tanks])
        margin = _LEVEL_MARGIN if setup.purpose is Purpose.SEARCH else 0.0
        self._min_head = np.where(excused, -np.inf, lowest + EMPTY + margin)

    def measure(self, solution: Solution) -> Floats | None:
        return solution.run.heads[:, self.items] - self._min_head if self.tanks else None

    def locate(self, slack: Floats) -> tuple[int, int]:
        """Name the tank that is the first to run empty, since the others may follow from it."""
        if slack.min() < 0:
            return divmod(int((slack < 0).argmax()), len(self.tanks))
        return super().locate(slack)

    def tank_rows(self, solution: Solution) -> list[TankRow]:
        rows = []
        for tank, heads in enumerate(solution.run.heads[:, self.items].T):
            step = int((heads <= heads.min() + 1e-4).argmax())
            slack = min(heads[step] - self._min_head[tank], _FAR)
            rows.append(TankRow(slack, step, np.eye(len(self.tanks))[tank]))
        return rows

    @classmethod
    def describe(cls, model: Model, tightest: Tightest) -> str:
        if tightest.broken:
            return f"tank {tightest.item} runs empty"
        return super().describe(model, tightest)

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        return {"tank rule": _tank_rule(model, case)} if model.network.tanks else {}


def _tank_rule(model: Model, case: Case) -> str:
    if not case.duration(model.network):
        return "Tanks stand at a fixed level."
    if not case.criteria.spec.tank_rule:
        return "Tanks may run empty."
    rule = "No tank runs empty" + ("" if case.lasting else " (unless it does so today)")
    if run := case.conditions.long_run:
        rule += f", and every limit holds, in one unbroken run of {run.seconds / DAY:.3g} days"
    if TankRefill.applies(model, case):
        rule += ", or ends the run lower than it began"
    if case.baseline.storage > -np.inf:
        share = f"{100 * case.criteria.spec.storage_tolerance:g}% of their volume"
        rule += f", and their storage at the end is at most {share} below today's"
    return f"{rule}."


class FinalStorage(TankLimit):
    key = "storage"
    label = "final storage"
    order = 7
    applies_to = "network"
    place = "in all tanks"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.scale = max(sum(tank.working_volume for tank in self.tanks), 1e-9)
        allowed = setup.case.criteria.spec.storage_tolerance
        allowed -= min(setup.relative_margin, allowed) if allowed else -ROUNDING
        self._least = setup.case.baseline.storage - allowed * self.scale

    def _spare(self, solution: Solution) -> float:
        heads = solution.run.heads[solution.last_step]
        return sum(float(tank.volume(heads[tank.node])) for tank in self.tanks) - self._least

    def measure(self, solution: Solution) -> Floats | None:
        if solution.run.failure or not self.tanks:
            return None
        return solution.at_step(solution.last_step, np.array([[self._spare(solution)]]))

    def tank_rows(self, solution: Solution) -> list[TankRow]:
        step, volume = solution.last_step, float(self.scale)
        areas = np.array([tank.area(solution.run.heads[step, tank.node]) for tank in self.tanks])
        slack = min(METRES * self._spare(solution) / volume, METRES)
        return [TankRow(slack, step, METRES / volume * areas * (self._least > -np.inf))]

    @classmethod
    def unit(cls, model: Model) -> Unit:
        length = model.units["length"]
        return Unit(f"{length.name}3", length.si**3)


class TankHeadLimit(TankLimit):
    """A least head for each tank, in each run over time that is not an emergency."""

    applies_to = "node"
    place = "in tank {}"
    dimension = "length"
    bounds_fire_flow = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._allowed = ROUNDING if setup.purpose is Purpose.SEARCH else _LEVEL_ERROR

    def tank_rows(self, solution: Solution) -> list[TankRow]:
        if (slack := self.measure(solution)) is None:
            return [TankRow(0.0, 0, np.zeros(len(self.tanks)))] * len(self.tanks)
        steps, each = slack.argmin(axis=0).tolist(), np.eye(len(self.tanks))
        return [TankRow(slack[step, tank], step, each[tank]) for tank, step in enumerate(steps)]


class TankRefill(TankHeadLimit):
    key = "tank_refill"
    label = "rule that tanks refill"
    order = 7

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        is_whole_run = case.conditions.duration is None and model.network.duration > 0
        return case.criteria.spec.tank_rule == "refill" and is_whole_run and not case.emergency

    def measure(self, solution: Solution) -> Floats | None:
        if solution.run.failure or not self.tanks:
            return None
        heads = solution.run.heads[:, self.items]
        return solution.at_step(len(heads) - 1, heads[-1:] - heads[0] + self._allowed)


class TankReserve(TankHeadLimit):
    key = "tank_reserve"
    label = "tank reserve"
    is_momentary = True
    order = 7
    advice = "A tank must also start the run above its reserve. Check its initial level."
    why_unused = "it needs a case with a duration that is not an emergency"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        share = setup.case.criteria.spec.tank_reserve
        heads = [tank.head_at(share) for tank in self.tanks]
        self._min_head = np.array(heads) - self._allowed

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        is_timed = case.duration(model.network) > 0
        return bool(case.criteria.spec.tank_reserve) and is_timed and not case.emergency

    def measure(self, solution: Solution) -> Floats | None:
        return solution.run.heads[:, self.items] - self._min_head if self.tanks else None

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        text = (
            f"Each tank keeps {100 * case.criteria.spec.tank_reserve:g}% of its range in reserve."
        )
        return {"tank reserve": text} if cls.applies(model, case) else {}
