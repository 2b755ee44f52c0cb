"""The limits that EPANET itself watches: the end of a pump's curve, and a valve's flow.

EPANET only tells when one is broken, so their slack is inf at all other times.
"""

from abc import abstractmethod

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import ACTIVE, SolverWarning
from inpdesign.limits.limit import METRES, ROUNDING, Limit, Setup, Tightest
from inpdesign.limits.rows import OptionSizes
from inpdesign.model.layout import Layout
from inpdesign.model.model import Model
from inpdesign.spec.quantities import Unit


def flow_limit(network: Network, warning: SolverWarning) -> float:
    """Return the flow at the end of the pump's curve, or that the valve should pass; else NaN."""
    if warning.trouble == "pump_curve":
        return warning.setting * next(p.max_flow for p in network.pumps if p.link == warning.link)
    return warning.setting if warning.trouble == "valve_flow" else np.nan


def warned_slack(network: Network, warning: SolverWarning) -> float:
    """Return minus the share by which a pump or a valve misses its limit."""
    if not (limit := flow_limit(network, warning)) > 0:
        return -1.0
    return min(-abs(warning.flow / limit - 1), -ROUNDING)


def new_pumps(layout: Layout) -> list[int]:
    """Return the pumps of a network that have a new curve, except for boosters with a bypass.

    When the flow is too much for such a booster, its bypass carries the water.
    """
    network, old = layout.network, layout.model.network
    old_heads = {int(layout.links[pump.link]): pump.heads for pump in old.pumps}
    added = np.setdiff1d(np.flatnonzero(network.kind == Kind.CHECK_VALVE), layout.links)
    bypassed = set(zip(network.start[added], network.end[added], strict=True))
    return [
        pump.link
        for pump in network.pumps
        if not np.array_equal(pump.heads, old_heads.get(pump.link, ()))
        and (network.start[pump.link], network.end[pump.link]) not in bypassed
    ]


def _percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


class WarnedLimit(Limit):
    """A limit that EPANET warns of. It applies to the links that meet it in the input model."""

    is_momentary = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.links = list(self.links_in(setup.case))  # in the model
        self.items = setup.layout.links[self.links]
        self._columns = {link: column for column, link in enumerate(self.items.tolist())}

    @staticmethod
    @abstractmethod
    def links_in(case: Case) -> tuple[int, ...]:
        """Return the links of the model that must keep the limit in a case."""

    @abstractmethod
    def is_breach(self, warning: SolverWarning, heads: Floats) -> bool:
        """Return whether this kind of warning, at a step that was solved, breaks the limit."""

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return bool(cls.links_in(case))

    def forbids(self, warning: SolverWarning, heads: Floats) -> bool:
        """Return whether a warning breaks the limit. `heads` has a row for each solved step."""
        is_watched = warning.link in self._columns and warning.step < len(heads)
        return is_watched and self.is_breach(warning, heads)

    def measure(self, solution: Solution) -> Floats | None:
        if not self.items.size:
            return None
        run = solution.run
        slack = np.full((len(run.heads), len(self.items)), np.inf)
        for warning in run.warnings:
            if self.forbids(warning, run.heads):
                missed = warned_slack(solution.layout.network, warning)
                slack[warning.step, self._columns[warning.link]] = missed
        return slack

    def _fill(self, rows: Floats, solution: Solution, unbroken: Floats) -> None:
        slack = self.measure(solution)
        assert slack is not None
        rows[:, self.links] = np.where(slack < np.inf, METRES * slack, unbroken)

    @classmethod
    def unit(cls, model: Model) -> Unit:
        return Unit("%", 0.01)


class PumpCurve(WarnedLimit):
    key = "pump_curve"
    label = "end of the pump curve"
    order = 8
    row_kind = "high_flow"
    advice = (
        "Give the pump a curve that reaches that flow, or lower the demand. To accept it as it is, "
        'set allow_warnings = ["pump_curve"] under [limits].'
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if self._covers_new_pumps(setup.case):
            self.items = np.union1d(self.items, new_pumps(setup.layout)).astype(np.intp)
            self._columns = {link: column for column, link in enumerate(self.items.tolist())}

    @staticmethod
    def _covers_new_pumps(case: Case) -> bool:
        return case.criteria.has_new_pumps and "pump_curve" not in case.criteria.spec.allow_warnings

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return super().applies(model, case) or cls._covers_new_pumps(case)

    @staticmethod
    def links_in(case: Case) -> tuple[int, ...]:
        return case.baseline.pumps

    def is_breach(self, warning: SolverWarning, heads: Floats) -> bool:
        return warning.trouble == "pump_curve"

    def headroom(self, solution: Solution, slack: Floats) -> Floats:
        """Return the share of each curve that is left, if the speeds of the pumps were read."""
        run, network = solution.run, solution.layout.network
        if not run.pump_speeds.size:
            return slack
        pumps = np.searchsorted(network.pump_links, self.items)
        ends, flows = (
            run.pump_speeds[:, pumps] * network.curve_ends[pumps],
            run.flows[:, self.items],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.minimum(slack, np.where(flows > 0, np.maximum(1 - flows / ends, 0), np.inf))

    def flow_bounds(self, sizes: OptionSizes) -> Floats | None:
        """A fitted curve ends at zero head, which a pump rarely reaches, so it gets no row."""
        bounds = np.full((len(sizes.diameter), 1), np.nan)
        for pump in self.setup.layout.model.network.pumps:
            if pump.link in self.links and not pump.exponent:
                bounds[pump.link] = pump.max_flow * pump.top_speed
        return None if np.isnan(bounds).all() else bounds

    def fill_rows(self, rows: Floats, solution: Solution) -> None:
        has_row = np.isfinite(known := rows[:, self.links])
        self._fill(rows, solution, np.maximum(known, 0))
        rows[:, self.links] = np.where(has_row, rows[:, self.links], np.inf)

    @classmethod
    def describe(cls, model: Model, tightest: Tightest) -> str:
        return f"pump {tightest.item} runs {_percent(abs(tightest.margin))} past it"

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        text = "No pump runs past the end of its curve, unless it does so today."
        return {"pump rule": text} if cls.applies(model, case) else {}


class ValveSetting(WarnedLimit):
    """This is for flow control valves. A sustaining valve gives its inlet a minimum pressure."""

    key = "valve_setting"
    label = "valve setting"
    order = 9
    row_kind = "low_flow"
    advice = (
        'To accept a valve short of its setting, set allow_warnings = ["valve_setting"] under '
        "[limits]."
    )

    @staticmethod
    def links_in(case: Case) -> tuple[int, ...]:
        return case.baseline.valves

    def is_breach(self, warning: SolverWarning, heads: Floats) -> bool:
        return self.setup.layout.is_short_of_setting(warning, heads)

    def flow_bounds(self, sizes: OptionSizes) -> Floats:
        bounds, settings = (
            np.full((len(sizes.diameter), 1), np.nan),
            self.setup.layout.model.network.valve_flows,
        )
        bounds[self.links, 0] = [max(settings[link], 1e-9) for link in self.links]
        return bounds

    def fill_rows(self, rows: Floats, solution: Solution) -> None:
        """The slack of a valve that delivers its flow is the head that it throttles away."""
        network, run, valves = solution.layout.network, solution.run, self.items
        drop = np.maximum(
            run.heads[:, network.start[valves]] - run.heads[:, network.end[valves]], 0
        )
        self._fill(rows, solution, np.where(run.status[:, valves] == ACTIVE, drop, np.inf))

    @classmethod
    def describe(cls, model: Model, tightest: Tightest) -> str:
        return f"valve {tightest.item} falls {_percent(abs(tightest.margin))} short of it"

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        has_valves = model.network.valve_flows or model.network.inlet_heads
        text = "Flow control and sustaining valves that reach their setting today must still do so."
        is_allowed = cls.key in case.criteria.spec.allow_warnings
        return {"valve rule": text} if has_valves and not is_allowed else {}
