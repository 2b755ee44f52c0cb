"""The limits of a problem as rows (see `limits/rows.py`): one vector of slacks for each time step.

The vector has up to four blocks, in metres. `low` and `high` are for minimum and maximum heads,
with an entry per junction. `fast` and `slow` are for maximum and minimum flows, with an entry per
link. A block that no limit needs is empty. An *item* is an index into this vector.
"""

from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.limits.limit import METRES, Limit
from inpdesign.limits.rows import RowKind
from inpdesign.search.auto.linear.sizing import FLOW_POWER, Blend, Sizing
from inpdesign.simulation.measurement import Measurement
from inpdesign.simulation.trial_network import TrialNetwork


class FlowBounds(NamedTuple):
    """The least and the most flow, with a row for each link and a column for each option."""

    least: Floats
    most: Floats
    least_of_any_size: Floats  # per link: the part of `least` that no option changes


class LimitRows:
    def __init__(self, trials: TrialNetwork, sizing: Sizing) -> None:
        self._trials, self._sizing, problem = trials, sizing, trials.problem
        # The cases of a sweep share their bounds, unless their limits differ.
        shared: dict[object, FlowBounds] = {}
        self.bounds: list[FlowBounds] = []  # per case
        for number, case in enumerate(problem.cases):
            key = (
                case.entry,
                id(case.criteria.columns),
                case.baseline.pumps,
                case.baseline.valves,
                case.baseline.duties,
            )
            if key not in shared:
                shared[key] = self._flow_bounds(trials.check_of(number).limits)
            self.bounds.append(shared[key])
        junctions, links = problem.network.junctions, len(problem.network.kind)
        widths = (
            junctions,
            junctions if any(each.row_kind == "high_head" for each in problem.active_limits) else 0,
            links if any(np.isfinite(bounds.most).any() for bounds in shared.values()) else 0,
            links if any(bounds.least.any() for bounds in shared.values()) else 0,
        )
        ends = np.cumsum((0, *widths)).tolist()
        self.low, self.high, self.fast, self.slow = map(slice, ends, ends[1:])
        self.width: int = ends[-1]
        self.has_flows = self.width > self.high.stop
        self._blocks: dict[RowKind | None, slice] = {
            "low_head": self.low,
            "high_head": self.high,
            "high_flow": self.fast,
            "low_flow": self.slow,
        }

    def _flow_bounds(self, limits: list[Limit]) -> FlowBounds:
        sizes, sizing = self._sizing.option_sizes, self._sizing
        least, most = np.zeros(sizes.diameter.shape), np.full(sizes.diameter.shape, np.inf)
        of_any_size = np.zeros(len(least))
        for limit in limits:
            if (bounds := limit.flow_bounds(sizes)) is None:
                continue
            if bounds.shape[1] > 1:
                links = sizing.pipes.links
                bounds[links] = np.where(sizing.absent, np.nan, bounds[links])
            elif limit.row_kind == "low_flow":
                of_any_size = np.fmax(of_any_size, bounds[:, 0])
            if limit.row_kind == "low_flow":
                least = np.fmax(least, bounds)
            else:
                most = np.fmin(most, bounds)
        return FlowBounds(least, most, of_any_size)

    def flow_limits(self, case: int, blend: Blend) -> tuple[Floats, Floats]:
        """Return the least and the most flow that each link may carry in a blend."""
        links, owner, bounds = self._sizing.pipes.links, self._sizing.pipes.owner, self.bounds[case]
        limits = []
        for table, no_limit in ((bounds.least, 0.0), (bounds.most, np.inf)):
            larger, smaller = table[links, blend.larger[owner]], table[links, blend.smaller[owner]]
            between = (blend.share[owner] > 0) & (smaller != no_limit) & (larger != no_limit)
            share, power = blend.share[owner][between], -FLOW_POWER
            larger[between] = (
                (1 - share) * larger[between] ** power + share * smaller[between] ** power
            ) ** (1 / power)
            limits.append(table[:, 0].copy())
            limits[-1][links] = larger
        return np.maximum(limits[0], bounds.least_of_any_size), limits[1]

    def slack(self, case: int, blend: Blend, measurement: Measurement) -> Floats:
        """Return the slack per step and item."""
        solution = measurement.solution
        slack = np.full((len(solution.run.times), self.width), np.inf)
        if not len(slack):
            return slack
        if self.has_flows:
            (least, most), flow = self.flow_limits(case, blend), np.abs(solution.merged_flows)
            if self.fast.stop > self.fast.start:
                slack[:, self.fast] = np.where(most < np.inf, METRES * (1 - flow / most), np.inf)
            if self.slow.stop > self.slow.start:
                spare = METRES * (flow / np.maximum(least, 1e-30) - 1)
                slack[:, self.slow] = np.where((least > 0) & (flow > 0), spare, np.inf)
        for limit in measurement.check.limits:
            if (block := self._blocks.get(limit.row_kind)) and block.stop > block.start:
                limit.fill_rows(slack[:, block], solution)
        return slack
