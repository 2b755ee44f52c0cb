"""Where operation is a decision, a pump that is on must deliver, and may not start too often."""

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.result_codes import SWITCHED_OFF
from inpdesign.engine.run import Detail
from inpdesign.errors import counted
from inpdesign.inp.times import DAY
from inpdesign.limits.limit import Limit, Setup, Tightest
from inpdesign.model.model import Model

# A pump that works against a closed outlet still shows a trace of flow, from the solver's error.
_TRACE_SHARE, _TRACE = 1e-3, 1e-5  # of the flow at the end of its curve; m3/s for constant power


def most_starts(is_on: Bools, times: Ints) -> Ints:
    """Return each pump's most starts in any day. `is_on` has a row for each of the times.

    The end of the run is joined to its start, so a pump that runs past midnight starts once.
    """
    days = times // DAY
    starts = np.zeros((days[-1] + 1, *is_on.shape[1:]), dtype=np.intp)
    np.add.at(starts, days, is_on & ~np.roll(is_on, 1, axis=0))
    return np.asarray(starts.max(axis=0))


class OperationLimit(Limit):
    """A limit on the pumps in `items`, in each run over time that is not an emergency."""

    bounds_fire_flow = False

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        is_timed = case.duration(model.network) > 0
        return case.criteria.is_operated and is_timed and not case.emergency

    def _is_on(self, solution: Solution) -> Bools:
        """Return, per step and item, whether the pump is switched on."""
        switching = solution.run.switching
        assert switching
        columns = [switching.links.index(link) for link in self.items.tolist()]
        return np.asarray(switching.states[:, columns] != SWITCHED_OFF)


class PumpDelivers(OperationLimit):
    key = "pump_delivers"
    label = "rule that pumps deliver"
    order = 10
    is_momentary = True
    detail = Detail.FLOWS
    advice = "Check that [[operation]] names that pump, so that the search may switch it off."

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.items, ends = setup.layout.network.pump_links, setup.layout.network.curve_ends
        self._least = np.where(np.isfinite(ends), _TRACE_SHARE * ends, _TRACE)

    def measure(self, solution: Solution) -> Floats | None:
        if not (self.items.size and solution.run.switching):
            return None
        idle = self._is_on(solution) & (solution.run.flows[:, self.items] < self._least)
        # The share of such steps tells a search whether it comes nearer.
        return np.where(idle, -idle.mean(axis=0), np.inf)

    @classmethod
    def describe(cls, model: Model, tightest: Tightest) -> str:
        return f"pump {tightest.item} is switched on, but delivers no water"

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        text = "A pump that is switched on must deliver water."
        return {"rule on delivery": text} if cls.applies(model, case) else {}


class MaxStarts(OperationLimit):
    key = "max_starts"
    label = "limit on starts"
    order = 11
    is_mean = True
    advice = "To allow more starts, raise max_starts under [[operation]]."

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        network, most = setup.layout.network, setup.case.criteria.max_starts
        pumps = [link for link in network.pump_links.tolist() if network.link_ids[link] in most]
        self.items = np.array(pumps, dtype=np.intp)
        self.scale = np.array([most[network.link_ids[link]] for link in pumps], dtype=float)

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return bool(case.criteria.max_starts) and super().applies(model, case)

    def measure(self, solution: Solution) -> Floats | None:
        run = solution.run
        if not self.items.size or len(run.times) < 2 or not run.switching:
            return None
        starts = most_starts(self._is_on(solution)[:-1], run.times[:-1])
        # The half keeps a pump that uses all its starts from being the tightest limit of all.
        return solution.at_step(0, np.array([self.scale + 0.5 - starts]))

    @classmethod
    def describe(cls, model: Model, tightest: Tightest) -> str:
        spare = round(tightest.margin - 0.5)
        if tightest.broken:
            return f"pump {tightest.item} has {counted(-spare, 'start')} more in a day than allowed"
        return f"pump {tightest.item} has {counted(spare, 'start')} a day to spare"
