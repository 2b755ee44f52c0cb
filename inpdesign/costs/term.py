"""The interface of a cost term.

A term can have a *price*, which is paid when the works are built and depends on the design alone.
It can also have a *running cost*: a present value that is measured on a run of the base case.
A budget limits the price, and a search looks for the least sum of both. To add a term, override
`price`, or override `meter` and set `has_running_cost`. Then list the class in `total._TERMS`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.asset import BillItem
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design
from inpdesign.cases.criteria import Criteria
from inpdesign.cases.solution import Solution
from inpdesign.model.layout import Layout
from inpdesign.spec.context import Context

Meter = Callable[[Solution], Floats]  # gives the running cost of each design in a solution


@dataclass(frozen=True)
class CostTerm:
    """One part of what a design costs, such as the works or the energy."""

    decisions: Decisions

    has_running_cost: ClassVar[bool] = False  # `meter` is called only if this is set
    needs_power: ClassVar[bool] = False  # its meter needs the power of the pumps, besides flows
    favours_small_pipes: ClassVar[bool] = False  # its running cost can rise with a pipe's size
    optimum_words: ClassVar[str] = ""  # the report's words for a proved optimum, with this term

    @classmethod
    def read(cls, context: Context, decisions: Decisions, criteria: Criteria) -> Self | None:
        """Return the term as the spec asks for it; None if there is nothing to pay."""
        return cls(decisions)

    def price(self, designs: Design) -> Floats | float:
        """Return what is paid for this term when each design is built."""
        return 0.0

    def meter(self, layout: Layout) -> Meter:
        """Return a function that measures the running cost in solutions of this network."""
        raise NotImplementedError

    @property
    def highest(self) -> float:
        """Roughly the most that the term can add to a design. Penalties are scaled by it."""
        return 0.0

    def pipe_shares(self, options: Ints) -> Floats | float:
        """Return the part of the price that each designed pipe's project pays."""
        return 0.0

    def bill(self, design: Design) -> list[BillItem]:
        """Return the term's rows of the bill of quantities. Assets give those of the works."""
        return []

    def sentences(self, currency: str) -> list[str]:
        """Return the sentences for the report that say how the term is charged."""
        return []
