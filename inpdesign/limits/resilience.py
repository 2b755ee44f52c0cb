"""The network resilience index of Prasad and Park (2004). docs/tradeoffs.md has its formula."""

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.cases.criteria import Criteria
from inpdesign.cases.solution import Solution
from inpdesign.engine.run import Detail
from inpdesign.limits.limit import ROUNDING, Limit, Purpose, Tightest
from inpdesign.model.model import Model

KW_PER_LIFT = 9.81  # the power that lifts 1 m3/s by 1 m
NO_POWER = -1.0  # the index where the sources cannot give the required heads even with no loss
INDEX_MARGIN = 2e-6  # a search stays this far above the limit; EPANET's versions differ by less
INDEX_DIGITS = 6  # a smaller gain in the index is the solver's noise, and worth no money
_NO_DEMAND = 1e-6  # m3/s in all


def index_parts(
    junctions: int, drawn: Floats, heads: Floats, needed: Floats, uniformity: Floats, power: Floats
) -> tuple[Floats, Floats]:
    """Return the index's numerator and denominator. `drawn` is the outflow at each node."""
    demand = np.maximum(drawn[..., :junctions], 0)
    at_junctions = heads[..., :junctions]
    surplus = (uniformity[..., :junctions] * demand * (at_junctions - needed)).sum(axis=-1)
    supplied = (demand * at_junctions).sum(axis=-1) - (drawn * heads).sum(axis=-1)
    return surplus, supplied + power.sum(axis=-1) / KW_PER_LIFT - demand @ needed


def peak_step(solution: Solution) -> int:
    """Return the step of the highest demand in the case's duration, where the index is taken."""
    if solution.is_steady:
        return 0
    layout = solution.layout
    inflow = layout.incidence.inflow(solution.run.flows[: solution.last_step + 1])
    drawn = np.maximum(inflow[:, : layout.network.junctions], 0).sum(axis=1)
    return int((drawn >= drawn.max() * (1 - 1e-4)).argmax())  # the first of equal steps


def resilience_index(solution: Solution) -> Floats:
    """Return the index of each design. With no demand it is 1, so that the limit is met."""
    layout, run, case = solution.layout, solution.run, solution.case
    network, count = layout.network, layout.network.junctions
    rows = slice(None) if solution.is_steady else [peak_step(solution)]
    needed = network.elevation[:count].copy()
    required = case.required()
    needed[layout.junctions] += np.where(np.isnan(required), 0, required)
    drawn, closed = layout.incidence.inflow(run.flows[rows]), case.closed_links(layout)
    if solution.designs is None and not closed:
        uniformity = layout.uniformity
    else:
        uniformity = layout.uniformity_of(solution.sizes.diameter, closed)
    surplus, available = index_parts(
        count, drawn, run.heads[rows], needed, uniformity, run.pump_power[rows]
    )
    index = np.where(available > 0, surplus / np.where(available > 0, available, 1), NO_POWER)
    return np.where(np.maximum(drawn[:, :count], 0).sum(axis=1) < _NO_DEMAND, 1.0, index)


class MinResilience(Limit):
    key = "min_resilience"
    label = "minimum resilience"
    order = 12
    applies_to = "network"
    detail = Detail.FLOWS
    needs_power = True
    bounds_fire_flow = False
    favours_small_pipes = True
    items = np.zeros(1, dtype=np.intp)

    @classmethod
    def asked_in(cls, criteria: Criteria) -> float | None:
        """Return the least index that the spec asks for, if it does."""
        return criteria.spec.min_resilience

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return cls.asked_in(case.criteria) is not None

    def slack(self, index: Floats) -> Floats:
        margin = INDEX_MARGIN if self.setup.purpose is Purpose.SEARCH else -ROUNDING / 2
        return index - (self.asked_in(self.setup.case.criteria) or 0.0) - margin

    def measure(self, solution: Solution) -> Floats:
        slack = self.slack(resilience_index(solution))[:, None]
        return solution.at_step(peak_step(solution), slack)

    @classmethod
    def describe(cls, model: Model, tightest: Tightest) -> str:
        size = f"{abs(tightest.margin):.4f}"
        return f"missed by {size}" if tightest.broken else f"{size} to spare"

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        if (least := cls.asked_in(case.criteria)) is None:
            return {}
        return {"index": f"The network resilience index is at least {least:g}."}


class ResilienceGoal(MinResilience):
    """An index of 1 as a goal. A search for more resilience measures how far designs miss it."""

    is_enforced = False

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return True

    def slack(self, index: Floats) -> Floats:
        return index - 1
