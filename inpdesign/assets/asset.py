"""An *asset* is one kind of thing that a design may build or change, such as the pipes.

An asset has decisions, and each decision has a list of options with prices. A search method works
on the indices of those options alone. The assets are `pipes`, and the kinds of `equipment`.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints


class BillItem(NamedTuple):
    """A row of the bill of quantities. Lengths and rates are in the network's unit."""

    work: str
    size_name: str
    pieces: float
    cost: float
    diameter: float = math.nan  # in metres
    length: float = 0.0
    rate: float | None = None  # the price of one unit of length
    basis: str = ""  # the group or the column that sets the rate, if the main catalogue does not


class Asset(ABC):
    """The decisions about one kind of asset.

    Tables have a row for each decision and a column for each option. A row with fewer options
    than the table has columns repeats its last entry. Neighbouring options should be alike, since
    search methods take small steps.
    """

    counts: Ints  # the number of options of each decision

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def has_choice(self) -> Bools:
        """Per decision: whether it has more than one option."""
        return np.asarray(self.counts > 1)

    @property
    @abstractmethod
    def cost(self) -> Floats:
        """The table of prices."""

    @property
    @abstractmethod
    def is_unchanged(self) -> Bools:
        """The table of the options that leave the model as it is."""

    @property
    def is_work(self) -> Bools:
        """The table of the options that build something."""
        return ~self.is_unchanged

    @property
    @abstractmethod
    def strongest(self) -> Ints:
        """Per decision: the option most likely to give enough pressure, whatever it costs."""

    @property
    def scale(self) -> Floats:
        """A table of rising numbers that say how far apart the options are."""
        return np.minimum(np.arange(self.cost.shape[1]), self.counts[:, None] - 1) + 1.0

    @abstractmethod
    def sentences(self) -> list[str]:
        """Return the sentences for the report that say what the spec allows."""
