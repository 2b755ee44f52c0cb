"""The taper rule: no new pipe is larger than the pipe that alone feeds it.

Flows are those of the model's own loading, with a row for each time or design and a column for each
link. A duplicate's flow is added to its twin's.
"""

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Kind, Network
from inpdesign.problem.decisions import Decisions, Design
from inpdesign.problem.options import SAME_SIZE
from inpdesign.problem.topology import branches, outward

ALONE = 0.99  # of a junction's water: a second feed that brings less is none to speak of
_STILL = 1e-6  # m3/s: EPANET leaves about this much in a dead end
_CAPACITY_POWER = 2.63  # of the diameter, to add up a pipe and its duplicate


class Taper:
    """`feeders` has a link for each designed pipe, or -1 where no pipe alone feeds it."""

    def __init__(self, network: Network, decisions: Decisions, usable: Bools) -> None:
        self.network, self.decisions = network, decisions
        self._outward = np.zeros(len(usable))  # per branch: 1 if it points away from the sources
        for _, link, junction in outward(network, usable):
            self._outward[link] = 1 if network.end[link] == junction else -1
        self._outward *= branches(network, usable)
        # Per link and option: the widest pipe that it may feed. A last row stands for no feeder.
        bores = np.repeat(np.r_[network.diameter, np.inf][:, None], decisions.cost.shape[1], axis=1)
        both = decisions.diameter**_CAPACITY_POWER + decisions.twin_diameter**_CAPACITY_POWER
        bores[decisions.links] = both ** (1 / _CAPACITY_POWER)
        self.widest = bores * (1 + SAME_SIZE)
        self.owner = np.full(len(bores), -1)  # per link: its decision
        self.owner[decisions.links] = decisions.owner

    def feeders(self, flows: Floats, share: float = ALONE) -> Ints:
        """A row for each row of flows. A branch with no flow is fed from the sources' side."""
        network, rows = self.network, np.arange(len(flows))[:, None]
        count, real = len(network.node_ids), np.where(np.abs(flows) > _STILL, flows, 0)
        flow = np.where(real == 0, 1e-3 * _STILL * self._outward, real)
        entered = np.where(flow > 0, network.end, network.start)
        left = network.start + network.end - entered
        passing = np.maximum(
            *(
                np.bincount((count * rows + at).ravel(), np.abs(own).ravel(), count * len(flows))
                for at, own in ((entered, flow), (left, real))
            )
        ).reshape(-1, count)
        alone = (np.abs(flow) > share * passing[rows, entered]) & (entered < network.junctions)
        row, link = np.nonzero(alone & (network.kind != Kind.PUMP))
        of_node = np.full((len(flows), count), -1)
        of_node[row, entered[row, link]] = link
        links = self.decisions.links
        found = np.where(flow[:, links] != 0, of_node[rows, left[:, links]], -1)
        # The pipe before a valve is the feeder.
        while (valve := (found >= 0) & (network.kind[found] > Kind.PUMP)).any():
            found = np.where(valve, of_node[rows, left[rows, found]], found)
        return found

    def feeders_in_run(self, flows: Floats, share: float = ALONE) -> Ints:
        """Those that feed a pipe alone at every time at which it flows."""
        found = self.feeders(flows, share)
        size = np.abs(flows[:, self.decisions.links])
        busiest = found[size.argmax(axis=0), np.arange(found.shape[1])]
        return np.where(((found == busiest) | (size <= _STILL)).all(axis=0), busiest, -1)

    def bores(self, designs: Design, feeders: Ints) -> tuple[Floats, Floats]:
        """Per designed pipe: the bore that is laid or 0, and the most that its feeder allows."""
        parts = [designs.options, *([] if designs.second is None else [designs.second])]
        laid = np.max([self.decisions.pick(self.decisions.laid, own) for own in parts], axis=0)
        feeders = np.broadcast_to(feeders, laid.shape)
        options = [np.take_along_axis(own, self.owner[feeders], axis=-1) for own in parts]
        return laid, np.min([self.widest[feeders, own] for own in options], axis=0)

    def tapered(self, design: Design, feeders: Ints) -> Design:
        """With feeders enlarged as need be. Where one cannot be, what it feeds is made smaller."""
        options = np.atleast_2d(design.options).copy()
        second = options if design.second is None else np.atleast_2d(design.second).copy()
        decisions, every = self.decisions, np.arange(self.widest.shape[1])
        changing = Design(options, None if design.second is None else second)
        for enlarging in (True, False):
            while True:
                laid, widest = self.bores(changing, feeders)
                row, pipe = np.nonzero(laid > widest)
                if enlarging:
                    own = self.owner[feeders[pipe]]
                    fitting = self.widest[feeders[pipe]] >= laid[row, pipe, None]
                    fitting &= (every >= options[row, own, None]) & (own >= 0)[:, None]
                    option = fitting.argmax(axis=1)
                else:
                    own = decisions.owner[pipe]
                    fitting = decisions.laid[pipe] <= widest[row, pipe, None]
                    fitting &= every < options[row, own, None]
                    option = every[-1] - fitting[:, ::-1].argmax(axis=1)
                if not (some := fitting.any(axis=1)).any():
                    break
                at = row[some], own[some]
                options[at] = second[at] = option[some]
        shape = design.options.shape
        if design.share is None:
            return Design(options.reshape(shape))
        share = np.where(options == second, 0, design.share)
        return Design(options.reshape(shape), second.reshape(shape), share.reshape(shape))
