"""A design problem, ready to search."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from inpdesign.arrays import Bools
from inpdesign.assets.additions import junctions_in_pipes
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design, joined
from inpdesign.assets.equipment.in_pipes import InPipe
from inpdesign.assets.equipment.item import WrittenDesign, write_items
from inpdesign.assets.pipes.asset import Pipes
from inpdesign.assets.pipes.recognition import Recognised, recognise_pipes
from inpdesign.cases.case import Case
from inpdesign.cases.criteria import Criteria
from inpdesign.cases.outages import EssentialPipe
from inpdesign.costs.energy import Energy
from inpdesign.costs.total import Costs
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Network
from inpdesign.errors import InpDesignError, counted, listing
from inpdesign.inp.document import Document
from inpdesign.inp.works import Built
from inpdesign.limits.limit import Limit
from inpdesign.model.model import Model
from inpdesign.spec.id_columns import Kind
from inpdesign.spec.quantities import Dimension, Unit
from inpdesign.spec.schema import Spec
from inpdesign.spec.user_table import UserTable


@dataclass(frozen=True)
class Origin:
    """Where a problem came from. result.json records this, so that a run can be repeated."""

    spec: Spec
    path: str  # of the spec that was loaded
    network_name: str  # the file name of the model
    content: dict[str, Any] | None  # the spec itself, if it was given as a dict
    overrides: dict[str, str | float]  # by key: what flags or arguments set
    hashes: dict[str, str]  # of the input files
    inputs: list[str]  # their absolute paths, so that no output can take their place
    crs: str  # of the coordinates, as in "EPSG:27700"; or ""
    tables: dict[Kind, UserTable]  # the user's tables of nodes and pipes


@dataclass(frozen=True)
class Contracts:
    """What the spec says about the size of a project."""

    most: float | None = None  # the highest price of one project
    labels: dict[str, str] | None = None  # by pipe: a project has one label, such as a street


@dataclass(frozen=True, repr=False, eq=False)
class Problem:
    """A network with its catalogue, limits and load cases. Get one from `inpdesign.load`.

    `name`, `currency` and `warnings` are public; the other attributes may change.
    """

    origin: Origin
    warnings: list[str]
    model: Model
    decisions: Decisions
    criteria: Criteria  # the general ones, which a case may override
    limits: tuple[type[Limit], ...]  # each applies in the cases that ask for it
    costs: Costs
    cases: list[Case]  # in the first engine, the base case first
    second_cases: list[Case]  # the same in the second engine, if there is one
    essential_pipes: list[EssentialPipe]
    contracts: Contracts = Contracts()

    def __repr__(self) -> str:
        parts = (
            counted(len(self.network.pipes), "pipe"),
            counted(len(self.decisions), "decision"),
            counted(sum(not case.is_conditional for case in self.cases), "load case"),
        )
        return f"<Problem {self.name}: {', '.join(parts)}>"

    @property
    def name(self) -> str:
        return self.origin.network_name

    @property
    def currency(self) -> str:
        return self.origin.spec.currency

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def units(self) -> dict[Dimension, Unit]:
        return self.model.units

    @property
    def pipes(self) -> Pipes:
        return self.decisions.pipes

    @property
    def energy(self) -> Energy | None:
        return self.costs.get(Energy)

    @property
    def base_case(self) -> Case:
        return self.cases[0]

    @property
    def has_base_run(self) -> bool:
        """False if the base case has been left out. `base_case` then gives the first other case."""
        return self.base_case.is_base

    @property
    def engines(self) -> tuple[Engine, ...]:
        return tuple(cases[0].engine for cases in (self.cases, self.second_cases) if cases)

    @property
    def held_nodes(self) -> list[str]:
        """The junctions that cannot reach their minimum in some case and engine."""
        held = {node for case in self.cases + self.second_cases for node in case.baseline.held}
        return [self.network.node_ids[node] for node in sorted(held)]

    @property
    def holds_existing_failures(self) -> bool:
        return any(case.criteria.holds_existing for case in self.cases)

    def in_each_engine(self, number: int) -> list[Case]:
        """Return the case with this number, once for each engine."""
        return [cases[number] for cases in (self.cases, self.second_cases) if cases]

    def limits_in(self, case: Case) -> list[type[Limit]]:
        return [limit for limit in self.limits if limit.applies(self.model, case)]

    @cached_property
    def active_limits(self) -> list[type[Limit]]:
        """The limits that apply in at least one case."""
        return [
            limit
            for limit in self.limits
            if any(limit.applies(self.model, case) for case in self.cases)
        ]

    @cached_property
    def depends_on_base_flows(self) -> bool:
        """Whether a running cost, or a rule on the options, needs the flows of the base case."""
        has_rules = any(limit.is_option_rule for limit in self.active_limits)
        return self.has_base_run and bool(has_rules or self.costs.running)

    @cached_property
    def needs_written_trials(self) -> bool:
        """Whether a search must write each design, as no single open network can stand for all."""
        return not self.decisions.has_only_pipes or any(case.start_from for case in self.cases)

    def write(self, design: Design, backward: Bools | None = None) -> Built:
        """Return the user's text with a design in it. See `pipe_edits` for `backward`.

        The pipes come last, so that a duplicate ends at its pipe's booster or valve too.
        """
        built = write_items(self.model, self.model.as_input, self.decisions.items(design))
        return self.pipes.write(built, design, backward)

    def recognise(self, document: Document, written: Network, is_start: bool) -> Recognised:
        """Return the design that a user's file holds. `written` is the file's network.

        If the design `is_start` for a search, the nearest options replace any that are not allowed.
        """
        lost = [node for node in self.network.node_ids if node not in written.node_index]
        lost += [link for link in self.network.link_ids if link not in written.link_index]
        if lost:
            raise InpDesignError(
                f"{document.name}: {listing(lost)} of {self.model.document.name} cannot be found. "
                "Give a design of that network, with omitted pipes closed, not deleted."
            )
        assets = [asset for asset, _ in self.decisions.equipment]
        parts = [Design(a.recognise(WrittenDesign(self.model, document, written))) for a in assets]
        options = joined([Design(self.pipes.strongest), *parts]).options
        # The file's pipes are not known yet. With a diameter of 0, any valve fits its pipe.
        items = self.decisions.items_with(options, lambda _: 0.0)
        new_junctions = {
            node: self.network.node_ids[item.placement.node]
            for item in items
            if isinstance(item, InPipe)
            for node in document.links[item.name].words[1:3]
            if node not in self.network.node_index
        }
        links = {link for item in items for link in item.new_links}
        links.update(*(asset.may_change for asset in assets if asset.changes_controls))
        new_junctions = junctions_in_pipes(self.network, written) | new_junctions
        built = Built(document, new_junctions=new_junctions)
        pipes = recognise_pipes(self.pipes, built, written, links, is_start)
        return pipes._replace(design=joined([pipes.design, *parts]))

    def checking_new_junctions(self) -> "Problem":
        """Return the problem with a limit at new junctions, also if the spec offers none."""
        cases = self.cases + self.second_cases
        criteria = {id(case.criteria): case.criteria for case in cases}
        criteria = {key: replace(each, has_sites_in_pipes=True) for key, each in criteria.items()}
        cases = [replace(case, criteria=criteria[id(case.criteria)]) for case in cases]
        return replace(self, cases=cases[: len(self.cases)], second_cases=cases[len(self.cases) :])

    def with_decisions(self, decisions: Decisions) -> "Problem":
        return replace(self, decisions=decisions, costs=self.costs.for_decisions(decisions))

    def without_limit(self, kind: type[Limit]) -> "Problem":
        return replace(self, limits=tuple(limit for limit in self.limits if limit is not kind))

    def without_option_rules(self) -> "Problem":
        """Return the problem without the rules on sizes, which are about a whole design."""
        return replace(self, limits=tuple(each for each in self.limits if not each.is_option_rule))

    def only_in(self, cases: list[Case]) -> "Problem":
        """Return the problem with these cases as one list, whichever engine each is for."""
        return replace(self, cases=cases, second_cases=[])

    def judged_by(self, engines: tuple[Engine, ...]) -> "Problem":
        """Return the problem with only these of its engines."""
        if engines == self.engines:
            return self
        first = engines[0] == self.engines[0]
        return replace(self, cases=self.cases if first else self.second_cases, second_cases=[])

    def with_cases(self, names: Collection[str]) -> "Problem":
        first, second = (
            [case for case in cases if case.name in names]
            for cases in (self.cases, self.second_cases)
        )
        return replace(self, cases=first, second_cases=second)
