"""Steers the price of strain, so that a chain becomes feasible and then stays near the limits.

Prices here are multiples of the *usual price*: the design's cost, for a breach of one whole limit.
"""

import math
from typing import NamedTuple

_FEASIBLE_SHARE = 0.15  # of a chain's steps, which the price is steered to
_RATE = 0.015  # the change in the logarithm of the price, in one step
_LEAST, _MOST = 0.03, 1e3
# Before the first feasible design, the price rises only when the strain has stopped falling. A
# high price from the start would buy expensive works for breaches that cheap changes can fix.
_PATIENCE, _PROGRESS, _FAST_RATE = 25, 0.9, 0.1
# A very high price freezes the chain. So at a cap the price is reset, and the cap rises.
_FIRST_CAP, _HIGHER = 10.0, 4.0
_WHEN_FEASIBLE = 10.0  # the highest price on first becoming feasible


class Steering(NamedTuple):
    price: float = 0.3
    least_strain: float = math.inf  # 0 once the chain has been feasible
    stalled: int = 0  # steps since that has fallen
    cap: float = _FIRST_CAP

    def after(self, strain: float, is_too_cheap: bool, haste: float = 1.0) -> "Steering":
        """Return the state after one more step, which has left the chain with this strain.

        The strain `is_too_cheap` if the chain, even with it, seems far better than the best design.
        """
        if is_too_cheap:
            return self._replace(price=min(self.price * math.exp(_FAST_RATE), _MOST))
        if not self.least_strain:
            price = self.price * math.exp(haste * _RATE * (_FEASIBLE_SHARE - (not strain)))
            return Steering(min(max(price, _LEAST), _MOST), 0.0)
        if not strain:
            return Steering(min(self.price, _WHEN_FEASIBLE / haste), 0.0)
        if strain < _PROGRESS * self.least_strain:
            return self._replace(least_strain=strain, stalled=0)
        price = self.price * math.exp(_FAST_RATE * (self.stalled >= _PATIENCE))
        if price > self.cap:
            return Steering(cap=min(_HIGHER * self.cap, _MOST**2))
        return self._replace(price=price, stalled=self.stalled + 1)
