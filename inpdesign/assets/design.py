"""A design is a vector of indices: the chosen option of each decision."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints


class Design(NamedTuple):
    """The option of each decision. The arrays may hold many designs, one in each row.

    A split pipe has the smaller option `second` over a `share` of its length. Both are None
    where pipes are not split.
    """

    options: Ints
    second: Ints | None = None
    share: Floats | None = None

    def take(self, index: Any) -> "Design":
        """Return the design with a NumPy index applied to each of its arrays."""
        if self.second is None or self.share is None:
            return Design(self.options[index])
        return Design(self.options[index], self.second[index], self.share[index])

    def with_option(self, decision: int, option: int) -> "Design":
        """Return a single design with another option, unsplit, at one decision."""
        changed = self.copy()
        changed.options[decision] = option
        if changed.second is not None and changed.share is not None:
            changed.second[decision], changed.share[decision] = option, 0.0
        return changed

    def copy(self) -> "Design":
        return Design(*(part.copy() for part in self if part is not None))  # type: ignore[arg-type]


def joined(parts: Sequence[Design]) -> Design:
    """Return one design that has the decisions of all these parts, in their order."""
    options = np.concatenate([part.options for part in parts], axis=-1)
    if all(part.share is None for part in parts):
        return Design(options)
    second = [part.options if part.second is None else part.second for part in parts]
    share = [np.zeros(part.options.shape) if part.share is None else part.share for part in parts]
    return Design(options, np.concatenate(second, axis=-1), np.concatenate(share, axis=-1))
