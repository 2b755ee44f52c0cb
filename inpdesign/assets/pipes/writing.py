"""Writing a design's pipes into the text of the network."""

from collections.abc import Iterator

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.tables import Action, PipeTables
from inpdesign.inp.works import Bore, PipeEdit, Segment


def split_design(pipes: PipeTables, larger: Ints, smaller: Ints, share: Floats) -> Design:
    """Return a design whose segments can be laid. A pipe that cannot be split gets `larger`."""
    network, every = pipes.model.network, np.arange(len(pipes.counts))
    length = network.length[pipes.links[pipes.first_pipe]]
    step = 0.01 * network.units.length
    least = max(pipes.min_segment, step)
    allowed = pipes.splittable[every, larger] & pipes.splittable[every, smaller]
    part = np.floor(np.minimum(share * length, length - least) / step + 1e-6) * step
    part = np.where(allowed & (part >= least - 1e-9) & (smaller < larger), part, 0.0)
    options = np.where(share >= 1 - 1e-9, smaller, larger)
    part = np.where(options == smaller, 0.0, part)
    return Design(options, np.where(part > 0, smaller, options), part / length)


def pipe_edits(pipes: PipeTables, design: Design, backward: Bools | None) -> Iterator[PipeEdit]:
    """Yield the edit of each pipe that a design changes.

    `backward` marks the links that flow to their first node. The smaller part of a split pipe goes
    downstream, which keeps the pressure at the joint above a straight grade line.
    """
    network = pipes.model.network
    unit = network.units.diameter
    actions = pipes.action[np.arange(len(pipes.links)), design.options[pipes.owner]]
    for row in np.flatnonzero(actions != Action.KEEP).tolist():
        link, owner, action = pipes.links[row], pipes.owner[row], int(actions[row])
        at, name = (row, design.options[owner]), network.link_ids[link]
        if action == Action.OMIT:
            yield PipeEdit(name, close=True)
        elif action == Action.DUPLICATE:
            duplicate = Bore(pipes.duplicate_diameter[at] / unit, pipes.duplicate_roughness[at])
            yield PipeEdit(name, duplicate=duplicate)
        else:
            segment = None
            if design.second is not None and design.share is not None and design.share[owner]:
                second = row, design.second[owner]
                segment = Segment(
                    Bore(pipes.diameter[second] / unit, pipes.roughness[second]),
                    round(design.share[owner] * network.length[link] / network.units.length, 6),
                    at_start=backward is not None and bool(backward[link]),
                )
            bore = Bore(pipes.diameter[at] / unit, pipes.roughness[at])
            yield PipeEdit(name, bore, segment=segment)


def edits_for_trials(pipes: PipeTables, split: bool) -> Iterator[PipeEdit]:
    """Yield edits that add every possible duplicate. With `split`, pipes are also cut in half."""
    network = pipes.model.network
    halved = pipes.links[pipes.splittable[pipes.owner].any(axis=1) & split]
    for links in (pipes.may_duplicate, halved):
        for link in links:
            name = network.link_ids[link]
            bore = Bore(network.diameter[link] / network.units.diameter, network.roughness[link])
            half = Segment(bore, network.length[link] / network.units.length / 2)
            yield (
                PipeEdit(name, segment=half) if links is halved else PipeEdit(name, duplicate=bore)
            )
