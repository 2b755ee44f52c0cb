"""The interface of an asset: one kind of thing that a design may build or change, such as pipes.

An asset has decisions, and each decision has a list of options with prices. The rest of the
program works on the indices of those options, and asks the asset for anything else. A design
reaches EPANET in two ways, which must agree: `setter` for a search, and `write` for the verdict.
A new asset is listed in `study.loader.ASSET_READERS`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.engine.network import Network
from inpdesign.engine.run import Run
from inpdesign.errors import counted
from inpdesign.inp.works import Built
from inpdesign.model.layout import Layout


class LinkSizes(NamedTuple):
    """The diameter and length of every link, with a row for each design. No pipe is diameter 0."""

    diameter: Floats
    length: Floats


class Setter(ABC):
    """Turns an asset's options into the values of link fields, such as diameters, in EPANET.

    `links` and `fields` have an entry for each value: the link's index, and the field's code from
    `engine.toolkit.Link`. Diameters and lengths are in metres. Other values, such as a valve's
    setting, are in the units of the file.
    """

    links: Ints
    fields: Ints

    @abstractmethod
    def values(self, designs: Design) -> Floats:
        """Return the value of each field, with a row for each design."""

    def resize(self, sizes: LinkSizes, designs: Design) -> None:
        """Write into `sizes` the diameters and lengths that these designs change."""
        return


@dataclass(frozen=True, slots=True)
class Work:
    """What a design does to one link of the written network. Figures are in SI units."""

    link: int  # in the written network
    parent: int  # in the model: the link itself, or the link that a new one belongs to
    action: str = "keep"
    cost: float = 0.0
    noun: str = "pipe"
    is_new: bool = False  # the model does not have this link
    size_name: str = ""  # the product's name in the catalogue
    rating: float = math.inf  # the highest pressure that the product is made for
    note: str = ""  # the comment for the link's row in the written network
    project: int = 0  # its number in the order of building; 0 if it is in no project


class BillItem(NamedTuple):
    """A row of the bill of quantities. Lengths and rates are in the network's unit."""

    work: str
    size_name: str
    pieces: float
    cost: float
    diameter: float = math.nan  # in metres
    length: float = 0.0
    rate: float | None = None  # the price of one unit of length


class Recognised(NamedTuple):
    """The design that a file holds."""

    design: Design
    built: Built  # the file, with the IDs of the links that the design has added
    warnings: list[str]


class Parts(NamedTuple):
    """A design's works, as items that can be built or left out one by one.

    `asset` has a decision for each item, whose option 0 leaves the item as the model has it.
    The arrays have an entry for each item.
    """

    asset: "Asset"
    design: Design  # in `asset`, with every item built
    links: Ints  # in the model
    project: Ints  # items that must be built together share a number, from 0; -1 is no work
    cost: Floats
    is_required: Bools  # the item has no option without work
    is_too_small: Bools  # the item must be replaced, so it counts as a failure until then
    is_tied: Bools  # it shares a decision, so it can be in the design without being needed


class Asset(ABC):
    """The decisions about one kind of asset.

    Tables have a row for each decision and a column for each option. A row with fewer options
    than the table has columns repeats its last entry. Neighbouring options should be alike, since
    search methods take small steps. A `design` argument has only this asset's decisions.
    """

    noun: ClassVar[str]  # as in "pipe"
    counts: Ints  # the number of options of each decision

    def __len__(self) -> int:
        return len(self.counts)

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
    def with_options(self, columns: Ints, counts: Ints) -> Self:
        """Return the asset with only these columns. Each row has `counts` options, then padding."""

    def split(self, larger: Ints, smaller: Ints, share: Floats) -> Design:
        """Return the nearest allowed design in which a `share` of each pipe is `smaller`.

        The rest of the pipe has the option `larger`.
        """
        return Design(np.where(share >= 1, smaller, larger))

    @abstractmethod
    def write(self, built: Built, design: Design, backward: Bools | None) -> Built:
        """Return a network's text with a design written into it.

        `backward` marks the links of the model whose water flows to their first node, if known.
        """

    def with_every_link(self, built: Built, split: bool) -> Built:
        """Return the text with every link that a design could add. `split` allows split pipes."""
        return built

    @abstractmethod
    def setter(self, layout: Layout, closed: Collection[str]) -> Setter:
        """Return the `Setter` for the network from `with_every_link`, which `layout` describes.

        Some load case keeps the `closed` links closed, so the setter must not open them.
        """

    @abstractmethod
    def recognise(self, built: Built, written: Network) -> Recognised:
        """Return the design that a user's file holds. `written` is its network.

        Raises:
            InpDesignError: if the file has something that is none of the options.
        """

    @abstractmethod
    def works(self, design: Design, layout: Layout) -> list[Work]:
        """Return what a design does, link by link. `layout` is that of the written design."""

    @abstractmethod
    def parts(self, design: Design) -> Parts:
        """Return a design's works as items, from which projects are made."""

    def head_saved(self, layout: Layout, run: Run, items: Bools) -> Floats:
        """Return, for these items of `parts`, the most that a head can fall if one is left out.

        With `NO_BOUND`, every case is solved to see whether it needs the item.
        """
        return np.full(items.sum(), NO_BOUND)

    def summary(self, works: list[Work]) -> str:
        """Return a few words on these works, as in "2 valves changed"; "" if there are none."""
        changed = sum(work.action != "keep" for work in works)
        return f"{counted(changed, self.noun)} changed" if changed else ""

    def bill(self, works: list[Work], written: Network) -> list[BillItem]:
        """Return the rows of the bill of quantities for these works."""
        return [BillItem(self.noun, work.size_name, 1, work.cost) for work in works if work.cost]

    @abstractmethod
    def sentences(self) -> list[str]:
        """Return the sentences for the report that say what the spec allows."""


NO_BOUND = 1e9  # metres of head; finite, so that sums and ratios stay numbers
