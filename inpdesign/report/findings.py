"""All that a result rests on."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from inpdesign.arrays import Floats
from inpdesign.assets.asset import Work
from inpdesign.assets.design import Design
from inpdesign.cases.case import BASE
from inpdesign.costs.sites import Sites
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Tightest
from inpdesign.limits.rows import Defect
from inpdesign.problem.problem import Problem
from inpdesign.programme.projects import Programme
from inpdesign.report import operation, schedule
from inpdesign.report.sweeps import Sweep, essential_pipe_table, fire_flow_table, sweeps
from inpdesign.search.candidates import Improvement
from inpdesign.verdict.assessment import Assessment, HeldNode
from inpdesign.verdict.differences import Difference
from inpdesign.verdict.engine_result import EpanetWarning
from inpdesign.verdict.proofs import Obstacle
from inpdesign.verdict.tank_checks import Seesaw


@dataclass(frozen=True)
class Findings:
    problem: Problem
    design: Design
    built: Built
    before: Assessment  # of today's network
    after: Assessment  # of the written text, as EPANET solves it
    at_constant: Assessment | None = None  # with the spec's own Hazen-Williams constant
    pipe_pressures: Floats | None = None  # the highest in each designed pipe, if classes matter
    static_solved: bool = True  # those include the static ones
    defects: list[Defect] = field(default_factory=list)
    obstacles: list[Obstacle] = field(default_factory=list)
    tried_differences: list[Difference] = field(default_factory=list)  # met by the search
    converging_options: list[str] = field(default_factory=list)  # if EPANET does not converge
    seesaw: Seesaw | None = None  # in the input, or else in the design
    programme: Programme = field(default_factory=Programme)
    history: list[Improvement] = field(default_factory=list)
    seconds_needed: float | None = None  # the time limit for a search that was far from settled
    budget: float | None = None
    enough: float | None = None  # the least cost found for meeting every limit, if that is more
    settings: dict[str, Any] = field(default_factory=dict)  # what it takes to repeat the search
    other_inputs: dict[str, str] = field(default_factory=dict)  # hashes, by absolute path

    @property
    def feasible(self) -> bool:
        return self.after.feasible and not self.defects

    @property
    def telling_limits(self) -> list[Tightest]:
        """The tightest limits. Where a case has no valid solution, only those that are broken."""
        return [t for t in self.after.tightest if t.broken or not self.after.failures]

    @property
    def short_of_money(self) -> bool:
        """The design is the best for a budget, and has failures."""
        return self.budget is not None and not self.after.within_limits

    @property
    def cost(self) -> float:
        return float(self.problem.costs.price(self.design))

    def energy_cost_of(self, assessment: Assessment) -> float | None:
        """The present value, if energy has a price and EPANET solves the model's own loading.

        An input that does not meet a duty has none, as its energy is not for the same water.
        """
        prices, loading = self.problem.energy, assessment.base_loading
        is_input = assessment is self.before and self.before is not self.after
        if is_input and any(d.today < d.least for d in self.problem.base_case.baseline.duties):
            return None
        known = prices and loading and loading.energy
        return float(prices.annuity * known.cost[0]) if prices and known else None

    @property
    def energy_cost(self) -> float:
        return self.energy_cost_of(self.after) or 0.0

    @cached_property
    def works(self) -> list[Work]:
        """What the design does to each link. Every pipe has an entry, also if it is kept."""
        projects = self.programme.projects
        return schedule.works_of(self.problem, self.design, self.after.layout, projects)

    @cached_property
    def pipe_works(self) -> list[Work]:
        return [work for work in self.works if work.noun == self.problem.pipes.noun]

    def size_of(self, work: Work) -> str:
        """As it is sold, or else by its bore."""
        bore = self.problem.units["diameter"].short(self.after.network.diameter[work.link])
        return " ".join(work.size_name.split()) or bore

    @cached_property
    def pipes(self) -> schedule.Table:
        return schedule.pipe_table(self.problem, self.pipe_works, self.after, self.pipe_pressures)

    @cached_property
    def nodes(self) -> schedule.Table:
        return schedule.node_table(self.problem, self.before, self.after)

    @cached_property
    def sites(self) -> int | None:
        """The number of sites, if they have a price."""
        sites = self.problem.costs.get(Sites)
        return int(sites.count_in(self.design)) if sites else None

    @cached_property
    def slow_pipes(self) -> list[tuple[str, float]]:
        """The new pipes that never reach the preferred velocity, with theirs; the slowest first."""
        least, own = (
            self.problem.criteria.values.get("preferred_min_velocity"),
            self.after.entries.get(BASE),
        )
        if not (least and own):
            return []
        new = (work.link for work in self.works if work.action in ("size", "duplicate"))
        slow = sorted(
            (float(own.velocity[link]), link) for link in new if own.velocity[link] < least
        )
        return [(self.after.network.link_ids[link], velocity) for velocity, link in slow]

    @cached_property
    def held(self) -> list[HeldNode]:
        """The lowest first, and those with a minimum of their own before the others."""
        return sorted(
            self.after.held.values(), key=lambda own: (math.isnan(own.required), own.pressure)
        )

    @cached_property
    def epanet_warnings(self) -> list[tuple[EpanetWarning, int]]:
        """Of each kind and link the first, with the number of cases; breaches come first."""
        found: dict[tuple[bool, str, str], list[EpanetWarning]] = {}
        for own in (own for case in self.after.cases for own in case.warnings):
            found.setdefault((not own.breach, own.trouble, own.link), []).append(own)
        return [(found[key][0], len(found[key])) for key in sorted(found, key=lambda key: key[0])]

    @cached_property
    def governing(self) -> list[operation.Governing]:
        return operation.governing(self.before, self.after)

    @cached_property
    def tanks(self) -> list[operation.LowestLevel]:
        return operation.tank_rows(self.before, self.after)

    @cached_property
    def empty_tanks(self) -> list[tuple[str, str, int]]:
        return operation.empty_tanks(self.after)

    @cached_property
    def pumps(self) -> list[operation.PumpRow]:
        return operation.pump_rows(self.after)

    @cached_property
    def sweeps(self) -> list[Sweep]:
        return sweeps(self.before, self.after)

    @cached_property
    def fire_flows(self) -> schedule.Table:
        return fire_flow_table(self.problem, self.before, self.after)

    @cached_property
    def essential_pipes(self) -> schedule.Table:
        return essential_pipe_table(self.problem)

    @cached_property
    def quantities(self) -> schedule.Table:
        return schedule.quantity_table(self.problem, self.design, self.works, self.after.network)
