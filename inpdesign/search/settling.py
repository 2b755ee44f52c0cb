"""Whether a search that was cut short had settled, and how long it would need if not."""

from collections.abc import Sequence
from dataclasses import dataclass

LATE_SHARE = 1 / 3  # the last part of a search, in which a settled search gains little
LITTLE_GAIN = 0.01  # of the cost
_BEGUN = 0.1  # of a method's usual effort; before that, a lack of gains proves nothing


@dataclass(frozen=True)
class Pace:
    """How a search went. Effort is counted in evaluations, or in the units of `Effort`."""

    spent: float
    usual: float  # what the method would spend on this problem with no limit
    per_second: float
    costs: Sequence[tuple[float, float]]  # the effort and the cost at each feasible improvement
    brief: bool = False  # the effort went into too few tries to show anything

    def seconds_needed(self) -> float | None:
        """Return roughly how many seconds the search would need; None if it has settled."""
        earlier = [cost for effort, cost in self.costs if effort <= (1 - LATE_SHARE) * self.spent]
        falling = bool(self.costs) and not (
            earlier and self.costs[-1][1] >= (1 - LITTLE_GAIN) * earlier[-1]
        )
        if self.spent >= _BEGUN * self.usual and not (falling or self.brief):
            return None
        return max(self.usual, 2 * self.spent) / self.per_second
