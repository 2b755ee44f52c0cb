"""A design with its score, and the record of the best designs of a stage."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

from inpdesign.arrays import Floats
from inpdesign.assets.design import Design
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import RUNNING_COST, TOTAL

_MOST_FINALISTS = 24


class Candidate(NamedTuple):
    """A design with its breach and cost. Feasible designs sort first, and then cheap ones."""

    breach: float  # in metres of head; 0 if the design is feasible
    cost: float  # the price, and any running costs
    design: Design

    @classmethod
    def of(cls, problem: Problem, design: Design, scores: Floats) -> "Candidate":
        """Return the candidate for a design and its row of the evaluator's scores."""
        cost = problem.costs.price(design) + scores[RUNNING_COST]
        return cls(float(scores[TOTAL]), float(cost), design)

    def beats(self, other: "Candidate | None") -> bool:
        return other is None or (self.breach, self.cost * (1 + 1e-12)) < (other.breach, other.cost)


class Improvement(NamedTuple):
    """The moment at which a search found a cheaper feasible design."""

    evaluations: int
    seconds: float
    cost: float  # the price, and any running costs
    price: float


class BestDesigns:
    """The best design of one stage, and how the stage got there. Only `offer` adds to it.

    Attributes:
        finalists: feasible designs, the cheapest last. If that one fails as a written file, the
            others are tried. When there are too many, every second older one is dropped.
    """

    def __init__(
        self, price_of: Callable[[Design], Floats | float], now: Callable[[], tuple[int, float]]
    ) -> None:
        """`now` gives the evaluations and the seconds that the search has used."""
        self._price_of, self._now = price_of, now
        self._best: Candidate | None = None
        self.finalists: list[Candidate] = []
        self.history: list[Improvement] = []

    @property
    def best(self) -> Candidate | None:
        return self._best

    @property
    def price(self) -> float:
        """The price of the best feasible design; inf if there is none."""
        return self.history[-1].price if self.history else math.inf

    def offer(self, candidate: Candidate, force: bool = False) -> None:
        """Keep a design if it is the best so far. With `force`, it becomes the best in any case."""
        if not (is_better := candidate.beats(self._best)) and not force:
            return
        self._best = candidate._replace(design=candidate.design.copy())
        if candidate.breach:
            return
        self.finalists.append(self._best)
        if len(self.finalists) > _MOST_FINALISTS:
            del self.finalists[1 : _MOST_FINALISTS // 2 : 2]
        if is_better:
            price = float(self._price_of(candidate.design))
            self.history.append(Improvement(*self._now(), candidate.cost, price))

    def up_to(self, kept: Candidate | None) -> "BestDesigns":
        """Return the record as it stood when `kept` was the best. None is the empty record."""
        earlier, least = copy.copy(self), kept.cost if kept else math.inf
        earlier._best = kept
        earlier.finalists = [finalist for finalist in self.finalists if finalist.cost >= least]
        earlier.history = [step for step in self.history if step.cost >= least]
        return earlier
