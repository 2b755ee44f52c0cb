"""The minimum and the maximum pressure at junctions."""

from abc import abstractmethod
from pathlib import PureWindowsPath

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.cases.case import Case
from inpdesign.cases.criteria import Criteria
from inpdesign.cases.solution import Solution
from inpdesign.engine.network import Kind
from inpdesign.errors import counted
from inpdesign.limits.limit import ROUNDING, Limit, Purpose, Setup, Tightest, between
from inpdesign.model.model import Model
from inpdesign.spec.section import FromColumn

# Metres. A search stays this far inside, as EPANET's heads are only this close to the exact ones.
PRESSURE_MARGIN = 6e-4
AS_TODAY = 1.5 * PRESSURE_MARGIN  # "no worse than today" allows for the solver's noise
_EXACT_COPY_MARGIN = 5e-5  # the margin if a search solves exactly the network that is written
FLOOR_ALLOWANCE = 3.0  # metres below its best pressure that a junction with no minimum may fall
_NO_LIMIT = 1e9  # metres; finite, as linear programs take it as a bound
_NO_REAL_PRESSURE = -200.0  # metres under a minimum: the demand cannot be drawn at all


class JunctionLimit(Limit):
    """A limit on the heads at the model's junctions. A cut-off junction has no pressure to check.

    Attributes:
        margin: per junction, the safety margin in metres.
        idle: the junctions that a trial may skip, as this steady case cuts them off.
    """

    applies_to = "node"
    place = "at node {}"
    dimension = "pressure"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        network, case = setup.layout.model.network, setup.case
        self.items = setup.layout.junctions
        in_order = self.items[-1] == network.junctions - 1
        self._columns = slice(network.junctions) if in_order else self.items
        self.least_pressure = least = case.min_pressure()
        self.scale = np.where(least >= 1, least, setup.typical_pressure)
        self.elevation = network.elevation[: network.junctions]
        self.margin = np.full(network.junctions, _margin(setup))
        # A valve may hold its node exactly at a limit, so a margin is impossible there.
        self.regulated = network.regulated_junctions
        self.margin[[*case.baseline.pinned, *self.regulated]] = -ROUNDING
        skips = setup.purpose is not Purpose.VERDICT and not case.duration(network)
        self.idle = list(case.baseline.isolated) if skips else []

    @abstractmethod
    def slack(self, heads: Floats, cut_off: Bools | None) -> Floats:
        """Return the slack from the heads at the junctions, per row of the run and junction."""

    def measure(self, solution: Solution) -> Floats:
        slack = self.slack(solution.run.heads[:, self._columns], solution.cut_off)
        if solution.cut_off is not None:
            np.copyto(slack, np.inf, where=solution.cut_off)
        return slack

    def fill_rows(self, rows: Floats, solution: Solution) -> None:
        np.minimum(rows, self.measure(solution), out=rows)


def _margin(setup: Setup) -> float:
    if setup.purpose is not Purpose.SEARCH:
        return -ROUNDING
    network = setup.layout.model.network
    # A steady network of plain pipes, with none absent, has the same heads in any EPANET.
    is_plain = not network.duration and bool((network.kind == Kind.PIPE).all())
    is_exact_copy = len(setup.layout.network.kind) == len(network.kind) and not setup.pipes.may_omit
    return _EXACT_COPY_MARGIN if is_plain and is_exact_copy else PRESSURE_MARGIN


class MinPressure(JunctionLimit):
    """Every junction has a minimum: the spec's, or else a floor of about zero."""

    key = "min_pressure"
    is_momentary = True
    label = "minimum pressure"
    order = 1
    row_kind = "low_head"
    rows_are_exact = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._min_head: Floats = self.elevation + self.least_pressure + self.margin
        self._min_head[self.idle] = -_NO_LIMIT

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return True

    def slack(self, heads: Floats, cut_off: Bools | None) -> Floats:
        return heads - self._min_head

    def locate(self, slack: Floats) -> tuple[int, int]:
        """If no junction fails, name one that has the spec's minimum. The others say little."""
        least, case = slack.min(axis=0), self.setup.case
        if least.min() >= 0:
            served = ~np.isnan(case.required()) & (least < np.inf)
            served[list(case.baseline.held)] = False
            slack = np.where(served, slack, np.inf) if served.any() else slack
        return super().locate(slack)

    @classmethod
    def describe(cls, model: Model, tightest: Tightest) -> str:
        if tightest.margin < _NO_REAL_PRESSURE:
            return f"no pressure is left at node {tightest.item}"
        return super().describe(model, tightest)

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        criteria, sentences = case.criteria, {}
        least, most = (criteria.written(key, model) for key in ("min_pressure", "max_pressure"))
        low, high = (served_junctions(model, case, key) for key in ("min_pressure", "max_pressure"))
        parts = {low: between(least, "" if low != high else most)}
        parts.setdefault(high, between("", most))
        if text := ", and ".join(
            f"{bounds} at {where}" for where, bounds in parts.items() if bounds
        ):
            sentences["pressure limit"] = f"Pressure is {text}."
        if table := criteria.spec.table:
            name = PureWindowsPath(table).name
            sentences["limit table"] = f"{name} sets other pressure limits for some junctions."
        if np.isnan(criteria.min_pressure).any():
            allowance = model.units["pressure"].show(FLOOR_ALLOWANCE, 1)
            sentences["default minimum pressure"] = (
                "Where no minimum is set, pressure must not fall below zero. The exception is a "
                f"junction with no demand whose pressure in the base case falls below {allowance} "
                "both today and with the largest pipes, such as a pump inlet. Its minimum is "
                f"{allowance} below the better of those two pressures."
            )
        if criteria.holds_existing:
            sentences["exception for existing failures"] = (
                "A limit on pressure, velocity or head loss that the input breaks, without extra "
                "demand or growth, need only get no worse at that place. A junction needs only "
                f"{held_pressure(model, criteria)}."
            )
        if criteria.holds_unreachable:
            sentences["exception for unreachable pressures"] = (
                "If a junction is below its minimum both today and with the largest pipes, it "
                f"needs only {held_pressure(model, criteria)}. If it has a demand, it may not be "
                "below zero."
            )
        return sentences


def held_pressure(model: Model, criteria: Criteria) -> str:
    """Return the words for the pressure that a held node must keep."""
    tolerance = criteria.written("hold_tolerance", model)
    return f"today's pressure less {tolerance}" if tolerance else "today's pressure"


def served_junctions(model: Model, case: Case, key: str) -> str:
    """Return the words for the junctions that a limit on pressure applies to."""
    if isinstance(getattr(case.criteria.spec, key), FromColumn):
        return "the junctions that have a value there"
    if case.criteria.spec.nodes == "all":
        return "every junction"
    return f"the {counted(int(model.network.has_demand.sum()), 'junction')} with demand"


class MaxPressure(JunctionLimit):
    key = "max_pressure"
    is_momentary = True
    label = "maximum pressure"
    order = 2
    bounds_fire_flow = False
    favours_small_pipes = True
    row_kind = "high_head"
    rows_are_exact = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._max_head: Floats = self.elevation + setup.case.criteria.max_pressure - self.margin
        self._max_head[self.idle] = np.inf

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return bool(np.isfinite(case.criteria.max_pressure).any())

    def slack(self, heads: Floats, cut_off: Bools | None) -> Floats:
        return self._max_head - heads
