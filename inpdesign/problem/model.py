"""A design problem, ready to search."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.engine.headloss import Friction, roughness_scale
from inpdesign.engine.network import Network
from inpdesign.errors import counted
from inpdesign.inp.document import Document
from inpdesign.inp.operation import switches
from inpdesign.problem.cases import Case
from inpdesign.problem.decisions import Decisions
from inpdesign.problem.groups import Group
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
    cases: list[Case]
    min_segment: float
    constant: float | None  # of Hazen-Williams, if not EPANET's
    defaults: dict[str, Any]  # the spec's [search]
    source: str  # the path that was loaded
    overrides: dict[str, str | float]
    hashes: dict[str, str]
    inputs: list[str]  # absolute, so that no output can take their place

    def __repr__(self) -> str:
        parts = (
            counted(len(self.network.pipes), "pipe"),
            counted(len(self.decisions), "decision"),
            counted(len(self.cases), "load case"),
        )
        return f"<Problem {self.name}: {', '.join(parts)}>"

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
        found = switches(self.document)
        return np.array(
            [bool(found[n].controls or found[n].actions) for n in self.network.link_ids]
        )

    def usable(self, case: Case) -> Bools:
        """Per link: it may be open at some time in this case."""
        network = self.network
        usable = ~network.closed | self.controlled
        usable[[pump.link for pump in network.pumps]] = True  # a speed pattern can start one
        usable[[network.link_index[name] for name in case.conditions.closed]] = False
        return usable
