"""The cost terms of a problem, added up."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design
from inpdesign.cases.criteria import Criteria
from inpdesign.costs.energy import Energy
from inpdesign.costs.sites import Sites
from inpdesign.costs.slow_pipes import SlowPipes
from inpdesign.costs.term import CostTerm
from inpdesign.costs.works import Works
from inpdesign.spec.context import Context

HALF_A_CENT = 0.005
Term = TypeVar("Term", bound=CostTerm)
_TERMS: tuple[type[CostTerm], ...] = Works, SlowPipes, Sites, Energy


@dataclass(frozen=True)
class Costs:
    terms: tuple[CostTerm, ...]

    @classmethod
    def read(cls, context: Context, decisions: Decisions, criteria: Criteria) -> "Costs":
        terms = (kind.read(context, decisions, criteria) for kind in _TERMS)
        return cls(tuple(term for term in terms if term))

    def get(self, kind: type[Term]) -> Term | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def without(self, kind: type[CostTerm]) -> "Costs":
        return Costs(tuple(term for term in self.terms if not isinstance(term, kind)))

    def for_decisions(self, decisions: Decisions) -> "Costs":
        return Costs(tuple(replace(term, decisions=decisions) for term in self.terms))

    @cached_property
    def running(self) -> list[CostTerm]:
        """The terms that have a running cost."""
        return [term for term in self.terms if term.has_running_cost]

    def price(self, designs: Design) -> Floats:
        """Return what it costs to build each design."""
        return np.asarray(sum(term.price(designs) for term in self.terms))

    @property
    def highest(self) -> float:
        return max(sum(term.highest for term in self.terms), 1e-9)


def is_within(price: Floats | float, budget: float | None) -> bool:
    """Return whether a price is within a budget, which may have been rounded to the cent."""
    return budget is None or bool(price <= budget + HALF_A_CENT)
