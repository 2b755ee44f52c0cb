"""Setting a design's pipes in an open network, which is far quicker than writing a file."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.tables import PipeTables
from inpdesign.engine.network import Kind
from inpdesign.engine.toolkit import Link
from inpdesign.model.layout import Layout

_ABSENT = 1e-7  # the diameter for "no pipe", as a check valve or a controlled pipe may not close
_SMOOTH = 1e-12  # EPANET 2.2 reads a Darcy-Weisbach roughness of 0, but cannot be set to it


class LinkSizes(NamedTuple):
    """The diameter and length of every link, with a row for each design. No pipe is diameter 0."""

    diameter: Floats
    length: Floats


class Bores(NamedTuple):
    """The designed pipes as laid, a column each and a row for each design. 0 is no pipe."""

    diameter: Floats
    roughness: Floats
    duplicate_diameter: Floats
    duplicate_roughness: Floats


class PipeSetter:
    """Turns the options of pipes into the values of link fields, such as diameters, in EPANET.

    The network has every possible duplicate. Those that a design does not lay are closed.

    Attributes:
        links, fields: for each value, the link's index and the field's code. Diameters and lengths
            are in metres.
    """

    def __init__(self, pipes: PipeTables, layout: Layout, closed: Collection[str]) -> None:
        """Some load case keeps the `closed` links closed, so the setter must not open them."""
        self._pipes, network, links = pipes, pipes.model.network, pipes.links
        self._duplicated = np.flatnonzero(layout.duplicates[links] >= 0)  # rows of the tables
        self._halved = np.flatnonzero(layout.segments[links] >= 0)
        self._originals = layout.links[links]  # links of the open network
        self._duplicates = layout.duplicates[links[self._duplicated]]
        self._segments = layout.segments[links[self._halved]]

        switchable = (network.kind == Kind.PIPE) & ~network.closed & ~pipes.model.controlled
        switchable[[network.link_index[name] for name in closed]] = False
        self._rough = np.flatnonzero((pipes.roughness != network.roughness[links, None]).any(1))
        self._lossy = np.flatnonzero(network.minor_loss[links])
        self._closing = np.flatnonzero(switchable[links] & (pipes.diameter == 0).any(axis=1))
        self._opening = np.flatnonzero(switchable[links[self._duplicated]])

        tables = pipes.diameter, pipes.roughness, pipes.duplicate_diameter
        blocks = self._blocks(Bores(*(table.T for table in (*tables, pipes.duplicate_roughness))))
        rows, set_links, set_fields = (
            np.concatenate([np.broadcast_to(block[i], len(block[0])) for block in blocks])
            for i in range(3)
        )
        self._table = np.hstack([values for *_, values in blocks]).T.copy()  # by field and option
        self._offsets = np.arange(len(rows)) * self._table.shape[1]
        self._owners = pipes.owner[rows]
        of_halves = [Link.LENGTH, Link.LENGTH, Link.DIAMETER, Link.ROUGHNESS]
        halves = self._originals[self._halved], *[self._segments] * 3
        self.links = np.concatenate((set_links, *halves))
        self.fields = np.concatenate((set_fields, np.repeat(of_halves, len(self._segments))))

    def _blocks(self, bores: Bores) -> list[tuple[Ints, Ints, Link, Floats]]:
        """Return for each kind of field: its rows of the tables, its links, and its values."""
        rough, lossy, closing, opening = self._rough, self._lossy, self._closing, self._opening
        links, duplicates, duplicated = self._originals, self._duplicates, self._duplicated
        diameter, beside = (
            np.maximum(bores.diameter, _ABSENT),
            bores.duplicate_diameter[:, duplicated],
        )
        roughness_beside = np.maximum(bores.duplicate_roughness[:, duplicated], _SMOOTH)
        is_open = np.sign(beside[:, opening])
        return [
            (np.arange(len(links)), links, Link.DIAMETER, diameter),
            (rough, links[rough], Link.ROUGHNESS, np.maximum(bores.roughness[:, rough], _SMOOTH)),
            (lossy, links[lossy], Link.MINOR_LOSS, diameter[:, lossy]),
            (closing, links[closing], Link.INITIAL_STATUS, np.sign(bores.diameter[:, closing])),
            (duplicated, duplicates, Link.DIAMETER, np.maximum(beside, _ABSENT)),
            (duplicated, duplicates, Link.ROUGHNESS, roughness_beside),
            (duplicated[opening], duplicates[opening], Link.INITIAL_STATUS, is_open),
        ]

    def values_for(self, bores: Bores) -> Floats:
        """Return the values for whole pipes of any diameter, in the catalogue or not."""
        return np.hstack([values for *_, values in self._blocks(bores)])

    def values(self, designs: Design) -> Floats:
        """Return the value of each field, with a row for each design."""
        values: Floats = self._table.take(self._offsets + designs.options[:, self._owners])
        if not self._halved.size:
            return values
        pipes, (diameter, first_length, second_length) = self._pipes, self._halves(designs)
        assert designs.second is not None
        roughness = pipes.pick(pipes.roughness, designs.second)[:, self._halved]
        diameter = np.maximum(diameter, _ABSENT)
        return np.hstack((values, first_length, second_length, diameter, roughness))

    def _halves(self, designs: Design) -> tuple[Floats, Floats, Floats]:
        """Return each second segment's diameter, and both lengths. A whole pipe is two halves."""
        pipes = self._pipes
        assert designs.second is not None and designs.share is not None
        share = designs.share[:, pipes.owner[self._halved]]
        length = pipes.model.network.length[pipes.links[self._halved]]
        second = np.where(share > 0, share, 0.5) * length
        return pipes.pick(pipes.diameter, designs.second)[:, self._halved], length - second, second

    def resize(self, sizes: LinkSizes, designs: Design) -> None:
        """Write into `sizes` the diameters and lengths that these designs change."""
        pipes, (diameter, length) = self._pipes, sizes
        diameter[:, self._originals] = pipes.pick(pipes.diameter, designs.options)
        if self._duplicated.size:
            beside = pipes.pick(pipes.duplicate_diameter, designs.options)
            diameter[:, self._duplicates] = beside[:, self._duplicated]
        if self._halved.size:
            first, second = self._originals[self._halved], self._segments
            diameter[:, second], length[:, first], length[:, second] = self._halves(designs)
