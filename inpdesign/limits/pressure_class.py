"""Pressure classes: a new pipe must hold the highest pressure that it ever gets.

That pressure comes from all cases and from runs with no demand, so the rule is not measured on a
single run as a `Limit` is. It rules options out for the search, and gives defects in the verdict.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.asset import Pipes
from inpdesign.cases.criteria import Criteria
from inpdesign.errors import listing
from inpdesign.limits.rows import Defect
from inpdesign.model.model import Model

_CLOSE = 1e-3  # metres: the accuracy of EPANET's static heads


@dataclass(frozen=True)
class ClassTooLow(Defect):
    rule = "pressure_class"
    needed: float  # the pressure, with the surge allowance
    rating: float
    has_surge: bool
    is_curable: bool  # some class on offer holds the pressure

    @classmethod
    def explain(cls, model: Model, defects: list[Self]) -> list[str]:
        ids, unit, worst = model.network.link_ids, model.units["pressure"], defects[0]
        names = listing((ids[defect.link] for defect in defects), 8)
        surge = " with the surge allowance" if worst.has_surge else ""
        sentences = [
            f"The pressure class of these pipes is too low (worst first): {names}. Pipe "
            f"{ids[worst.link]} must hold {unit.show(worst.needed, 1)}{surge}, but is rated for "
            f"{unit.show(worst.rating, 1)}."
        ]
        if beyond := [ids[defect.link] for defect in defects if not defect.is_curable]:
            sentences.append(
                f"No class on offer holds the pressure in {listing(beyond)}. Offer a higher one, "
                "or put a break-pressure tank or a reducing valve in the model."
            )
        return sentences


class PressureClasses:
    """Arguments named `pressures` have the highest pressure in each designed pipe."""

    def __init__(self, pipes: Pipes, criteria: Criteria) -> None:
        self._pipes, self._criteria = pipes, criteria
        self._surge = criteria.values.get("surge_allowance", 0.0)

    def highest_allowed(self, row: int) -> float:
        """Return the pressure that the best class on offer holds in a designed pipe."""
        return float(self._pipes.rating[row].max() - self._surge)

    def _holding(self, pressures: Floats) -> Bools:
        """Return, per pipe and option, whether it lays nothing or a class that is high enough."""
        return self._pipes.rating >= pressures[:, None] + self._surge - _CLOSE

    def holding_or_highest(self, among: Bools, pressures: Floats) -> Bools:
        """Return the options in `among` that hold the pressures, or else those of the top class.

        The top class is the nearest to holding, so there is always a closest design to show.
        """
        pipes = self._pipes
        holding = among & pipes.in_all_pipes(self._holding(pressures) & ~pipes.too_small)
        rating = np.where(among, pipes.rating[pipes.first_pipe], -np.inf)
        highest = rating == rating.max(axis=1, keepdims=True)
        return np.where(holding.any(axis=1, keepdims=True), holding, highest)

    def needlessly_strong(self, allowed: Bools) -> Bools:
        """Return the options for which an allowed lower class carries as much and costs no more."""
        pipes = self._pipes
        rating, action, capacity, bore = (
            table[pipes.first_pipe]
            for table in (pipes.rating, pipes.action, pipes.capacity, pipes.laid_diameter)
        )
        needless = np.zeros(allowed.shape, dtype=bool)
        for option in range(allowed.shape[1]):
            this = np.s_[:, option, None]
            lower = allowed & (rating < rating[this]) & (action == action[this])
            lower &= (bore >= bore[this]) & (capacity >= capacity[this])
            is_beaten = (lower & (pipes.cost <= pipes.cost[this])).any(axis=1)
            needless[:, option] = is_beaten & (rating[:, option] < np.inf)
        return needless & allowed

    def best_rated(self, design: Design, pressures: Floats) -> Design:
        """Return the design with the cheapest class that holds, as a file does not show classes."""
        pipes, count = self._pipes, len(self._pipes)

        def chosen(options: Ints) -> Ints:
            alike = pipes.written_alike(options)
            if design.share is not None:
                alike &= pipes.splittable | (design.share[:count] == 0)[:, None]
            fitting = self.holding_or_highest(alike, pressures)
            return np.asarray(
                np.r_[np.where(fitting, pipes.cost, np.inf).argmin(axis=1), options[count:]]
            )

        second = None if design.second is None else chosen(design.second)
        return Design(chosen(design.options), second, design.share)

    def defects(self, design: Design, pressures: Floats) -> list[Defect]:
        """Return the pipes whose class is too low, the worst first."""
        pipes, needed = self._pipes, pressures + self._surge
        is_curable = np.asarray((self._holding(pressures) & ~pipes.too_small).any(axis=1))
        parts = [design.options, *([] if design.second is None else [design.second])]
        rating = np.min([pipes.pick(pipes.rating, options) for options in parts], axis=0)
        return [
            ClassTooLow(
                int(pipes.links[row]), needed[row], rating[row], self._surge > 0, is_curable[row]
            )
            for row in np.argsort(rating - needed, kind="stable").tolist()
            if rating[row] < needed[row] - _CLOSE
        ]

    def sentences(self) -> list[str]:
        surge = self._criteria.written("surge_allowance", self._pipes.model)
        text = (
            "The pressure class of a new pipe covers the highest pressure at its two ends, with no "
            "demand or in any load case"
        ) + (f", plus {surge} for surge." if surge else ".")
        return [text] if self._pipes.is_rated else []
