"""Everything that is known about one design. All reports and tables are made from it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from inpdesign.arrays import Floats
from inpdesign.assets.additions import Addition
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import WrittenDesign
from inpdesign.assets.pipes.describing import Work
from inpdesign.cases.case import BASE
from inpdesign.costs.sites import Sites
from inpdesign.costs.total import Costs
from inpdesign.inp.drawing import Drawing, drawing
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Tightest
from inpdesign.limits.rows import Defect
from inpdesign.problem.problem import Problem
from inpdesign.programme.projects import Programme
from inpdesign.report import equipment, operation, schedule
from inpdesign.report.staged_findings import StagedFindings
from inpdesign.report.sweeps import Sweep, essential_pipe_table, fire_flow_table, sweeps
from inpdesign.report.user_columns import with_user_columns
from inpdesign.search.candidates import Improvement
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.case_solver import HeldNode
from inpdesign.verdict.differences import Difference
from inpdesign.verdict.engine_result import EpanetWarning
from inpdesign.verdict.fine_step import FineStep
from inpdesign.verdict.fire_flow import FireFlow
from inpdesign.verdict.proofs import Obstacle
from inpdesign.verdict.tank_checks import Seesaw


@dataclass(frozen=True)
class Findings:
    problem: Problem
    design: Design
    built: Built
    before: Assessment  # of today's network
    after: Assessment  # of the written text, as EPANET solves it
    at_constant: Assessment | None = None  # with the Hazen-Williams constant of the spec
    pipe_pressures: Floats | None = None  # the highest in each designed pipe, if classes matter
    static_solved: bool = True  # whether `pipe_pressures` includes the static pressures
    defects: list[Defect] = field(default_factory=list)
    obstacles: list[Obstacle] = field(default_factory=list)
    tried_differences: list[Difference] = field(default_factory=list)  # met by the search
    converging_options: list[str] = field(default_factory=list)  # if EPANET does not converge
    seesaw: Seesaw | None = None  # in the input, or else in the design
    fine_step: FineStep | None = None  # if the design fails with a much shorter time step
    programme: Programme = field(default_factory=Programme)
    available: dict[str, FireFlow] = field(default_factory=dict)  # by case
    history: list[Improvement] = field(default_factory=list)
    seconds_needed: float | None = None  # the time limit to advise, if the search stopped too early
    budget: float | None = None
    enough: float | None = None  # the cost of meeting every limit, if it is above the budget
    settings: dict[str, Any] = field(default_factory=dict)  # what it takes to repeat the search
    other_inputs: dict[str, str] = field(default_factory=dict)  # hashes, by absolute path
    staged: StagedFindings | None = None  # if there are stages; the rest is then about the last
    additions: list[Addition] = field(default_factory=list)  # in a design of the user's

    @property
    def feasible(self) -> bool:
        return (self.staged or self.after).feasible and not self.defects

    @property
    def telling_limits(self) -> list[Tightest]:
        """The tightest limits, or only the broken ones if some case has no valid solution."""
        return [t for t in self.after.tightest if t.broken or not self.after.failures]

    @property
    def short_of_money(self) -> bool:
        """Whether the design was made for a budget and still breaks a limit."""
        return self.budget is not None and not self.after.within_limits

    @property
    def cost(self) -> float:
        if self.staged:
            return self.staged.cost
        return float(self.problem.costs.price(self.design)) + sum(a.price for a in self.additions)

    @property
    def total_cost(self) -> float:
        """The present value of the works and of all running costs, rounded to the cent."""
        if self.staged:
            return round(self.staged.present_value, 2)
        return round(round(self.cost, 2) + round(self.energy_cost, 2), 2)

    def energy_cost_of(self, assessment: Assessment) -> float | None:
        """Return the present value of the energy, if it has a price and the base case is solved.

        An input that misses a duty gives None: it delivers less water, so it cannot be compared.
        """
        prices, loading = self.problem.energy, assessment.base_results
        is_input = assessment is self.before and self.before is not self.after
        if is_input and any(d.today < d.least for d in self.problem.base_case.baseline.duties):
            return None
        known = prices and loading and loading.energy
        return float(prices.annuity * known.cost[0]) if prices and known else None

    @property
    def energy_cost(self) -> float:
        return self.staged.energy_cost if self.staged else self.energy_cost_of(self.after) or 0.0

    @cached_property
    def drawing(self) -> Drawing:
        """The map of the written network."""
        return drawing(self.built.document)

    @cached_property
    def works(self) -> list[Work]:
        """What the design does to each pipe. Every pipe has an entry, also if it is kept."""
        projects = self.programme.projects
        works = schedule.works_of(self.problem, self.design, self.after.layout, projects)
        if not (staged := self.staged):
            return works
        return [
            work if work.action == "keep" else replace(work, year=staged.year_of_pipe(work.parent))
            for work in works
        ]

    @cached_property
    def equipment(self) -> list[equipment.EquipmentWork]:
        """The works other than pipes, and the new settings and controls."""
        written = WrittenDesign(self.problem.model, self.built.document, self.after.network)
        items = [*self.problem.decisions.items(self.design), *self.additions]
        return equipment.works_of(items, written, self.programme.projects)

    def size_of(self, work: Work) -> str:
        """Return the name that the size is sold under, or else its bore."""
        bore = self.problem.units["diameter"].short(self.after.network.diameter[work.link])
        return " ".join(work.size_name.split()) or bore

    @cached_property
    def pipes(self) -> schedule.Table:
        return schedule.pipe_table(self.problem, self.works, self.after, self.pipe_pressures)

    @cached_property
    def nodes(self) -> schedule.Table:
        return schedule.node_table(self.problem, self.before, self.after)

    @cached_property
    def exported_pipes(self) -> schedule.Table:
        """`pipes` as the user gets it, with the user's columns."""
        table = (
            self.pipes.with_column("year", [w.year for w in self.works])
            if self.staged
            else self.pipes
        )
        return with_user_columns(self.problem, table, "pipe")

    @cached_property
    def exported_nodes(self) -> schedule.Table:
        return with_user_columns(self.problem, self.nodes, "node")

    @cached_property
    def sites(self) -> int | None:
        """The number of sites, if they have a price."""
        sites = self._costs.get(Sites)
        return sum(int(sites.count_in(each)) for each in self._paid_apart) if sites else None

    @property
    def _paid_apart(self) -> list[Design]:
        """The design, or the works on pipes of each of its stages."""
        if not (staged := self.staged):
            return [self.design]
        in_stages = (staged.staging.pipes_in(staged.design, n) for n in range(len(staged.stages)))
        return list(in_stages)

    @property
    def _costs(self) -> Costs:
        """The cost terms that can price `_paid_apart`."""
        return (self.staged.staging.today if self.staged else self.problem).costs

    @cached_property
    def slow_pipes(self) -> list[tuple[str, float]]:
        """The ID and highest velocity of each new pipe that is too slow, the slowest first."""
        least = self.problem.criteria.values.get("preferred_min_velocity")
        envelope = self.after.entries.get(BASE)
        if not (least and envelope):
            return []
        new = (work.link for work in self.works if work.action in ("size", "duplicate"))
        slow = sorted(
            (float(envelope.velocity[link]), link)
            for link in new
            if envelope.velocity[link] < least
        )
        return [(self.after.network.link_ids[link], velocity) for velocity, link in slow]

    @cached_property
    def held(self) -> list[HeldNode]:
        """The held nodes, the lowest first. Nodes with no minimum in the spec come last."""
        return sorted(
            self.after.held.values(), key=lambda node: (math.isnan(node.required), node.pressure)
        )

    @cached_property
    def epanet_warnings(self) -> list[tuple[EpanetWarning, int]]:
        """The first warning of each kind and link, with its number of cases. Breaches are first."""
        alike: dict[tuple[bool, str, str], list[EpanetWarning]] = {}
        for warning in (warning for case in self.after.cases for warning in case.warnings):
            key = not warning.breach, warning.trouble, warning.link
            alike.setdefault(key, []).append(warning)
        return [(alike[key][0], len(alike[key])) for key in sorted(alike, key=lambda key: key[0])]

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
        return fire_flow_table(self.problem, self.available)

    @cached_property
    def essential_pipes(self) -> schedule.Table:
        return essential_pipe_table(self.problem)

    @cached_property
    def quantities(self) -> schedule.Table:
        written, others = self.after.network, equipment.bill(self.equipment)
        others += [
            row for term in self._costs.terms for d in self._paid_apart for row in term.bill(d)
        ]
        return schedule.quantity_table(self.problem, self.works, written, others)
