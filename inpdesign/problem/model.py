"""A design problem, ready to search."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from inpdesign.arrays import Bools, Ints
from inpdesign.engine.headloss import Friction, roughness_scale
from inpdesign.engine.network import Network
from inpdesign.engine.toolkit import Engine
from inpdesign.errors import counted
from inpdesign.inp.demands import remove_demands
from inpdesign.inp.document import Document
from inpdesign.inp.editor import Editor
from inpdesign.inp.operation import controlled_mask, keep_closed, switches
from inpdesign.inp.works import Built
from inpdesign.problem.cases import BASE, Case
from inpdesign.problem.decisions import Decisions
from inpdesign.problem.energy import EnergyPrices
from inpdesign.problem.groups import Group
from inpdesign.problem.outages import EssentialPipe
from inpdesign.problem.slow_pipes import SlowPipes
from inpdesign.problem.taper import Taper
from inpdesign.problem.topology import island, unreached, usable_links
from inpdesign.spec.quantities import Dimension, Unit, own_units


@dataclass(frozen=True, repr=False, eq=False)
class Problem:
    """A network with its catalogue, limits and load cases. Get one from `inpdesign.load`.

    `name`, `currency` and `warnings` are public; the other attributes may change.
    """

    name: str
    currency: str
    warnings: list[str]
    document: Document
    network: Network
    decisions: Decisions
    groups: list[Group]
    catalog_columns: dict[str, dict[str, str]]  # by catalogue and figure: the headers read
    cases: list[Case]  # in the first engine
    second_cases: list[Case]  # the same in the second, if there is one
    essential_pipes: list[EssentialPipe]
    min_resilience: float | None  # -inf has the index measured, with no limit
    energy: EnergyPrices | None
    min_segment: float
    constant: float | None  # of Hazen-Williams, if not EPANET's
    crs: str  # of the coordinates, as in "EPSG:27700"; or ""
    tag_works: bool
    defaults: dict[str, Any]  # the spec's [search]
    source: str  # the path that was loaded
    spec: dict[str, Any] | None  # or the spec itself, if it was given as a dict
    overrides: dict[str, str | float]
    hashes: dict[str, str]
    inputs: list[str]  # absolute, so that no output can take their place

    def __repr__(self) -> str:
        parts = (
            counted(len(self.network.pipes), "pipe"),
            counted(len(self.decisions), "decision"),
            counted(sum(not (c.outage and c.outage.twin) for c in self.cases), "load case"),
        )
        return f"<Problem {self.name}: {', '.join(parts)}>"

    @property
    def engines(self) -> tuple[Engine, ...]:
        return tuple(cases[0].engine for cases in (self.cases, self.second_cases) if cases)

    def judged_by(self, engines: tuple[Engine, ...]) -> "Problem":
        """With only these of its engines."""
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

    @property
    def held_nodes(self) -> list[str]:
        """The junctions that cannot reach their minimum in some case and engine."""
        held = {node for case in self.cases + self.second_cases for node in case.baseline.held}
        return [self.network.node_ids[node] for node in sorted(held)]

    @cached_property
    def island(self) -> list[str]:
        """The IDs of the nodes, and then the links, that nothing joins to a source."""
        return island(self.network)

    @cached_property
    def unlaid(self) -> Bools:
        """Per junction: only pipes that are still to be laid join it to a source."""
        network = self.network
        laid = ~np.isin(range(len(network.kind)), network.placeholders)
        if laid.all():
            return np.zeros(network.junctions, dtype=bool)
        waiting = unreached(network, laid) & ~unreached(network, np.ones_like(laid))
        return waiting[: network.junctions]

    @cached_property
    def unbuilt(self) -> bool:
        """No customer is joined yet, so there are no figures of today to compare with."""
        return bool(self.unlaid.any() and self.unlaid[self.network.has_demand].all())

    @cached_property
    def as_input(self) -> Built:
        """The input with nothing built."""
        return Built(self.document, {}, {})

    @cached_property
    def today(self) -> Built:
        """The input without the parts that are still to be laid, and without their demands."""
        if self.unbuilt or not self.unlaid.any():
            return self.as_input
        network, editor, rows_of = self.network, Editor(self.document), switches(self.document)
        for name in (network.link_ids[link] for link in network.placeholders):
            keep_closed(editor, self.document.pipes[name], rows_of[name])
        junctions = frozenset(network.node_ids[node] for node in np.flatnonzero(self.unlaid))
        remove_demands(editor, junctions)
        return Built(editor.finish(), {}, {}, junctions)

    @cached_property
    def units(self) -> dict[Dimension, Unit]:
        return own_units(self.network.units)

    @property
    def placeholder_prices(self) -> bool:
        return any(size.placeholder for group in self.groups for size in group.sizes)

    @property
    def roughness_scale(self) -> float:
        return roughness_scale(self.constant)

    @cached_property
    def friction(self) -> Friction:
        return Friction.of(self.network, self.roughness_scale)

    @cached_property
    def controlled(self) -> Bools:
        """Per link: a control or a rule acts on it."""
        return controlled_mask(self.document, self.network.link_ids)

    @cached_property
    def switched_links(self) -> frozenset[str]:
        """The IDs of the links that [STATUS], a control or a rule names."""
        return frozenset(switches(self.document))

    @cached_property
    def taper(self) -> Taper | None:
        base = self.cases[0]
        asked = base.name == BASE and base.limits.spec.taper
        return Taper(self.network, self.decisions, self.usable(base)) if asked else None

    @cached_property
    def slow_pipes(self) -> SlowPipes | None:
        base = self.cases[0]
        least = base.limits.preferred_velocity if base.name == BASE else 0
        return SlowPipes(self.decisions, self.friction, least) if least else None

    def pays_energy(self, case: Case) -> bool:
        return self.energy is not None and case.name == BASE

    def applies(self, case: Case, options: Ints) -> bool:
        """Not the outage of a duplicate that this design lacks."""
        outage = case.outage
        return not (outage and outage.twin) or bool(self.decisions.duplicates(outage.link, options))

    def usable(self, case: Case) -> Bools:
        """Per link: it may be open at some time in this case, its outage aside."""
        return usable_links(self.network, self.controlled, case.conditions.closed)
