"""The taper rule: no new pipe is larger than its feeder, the pipe that is its only supply.

The rule uses the flows of the base case, with a duplicate's flow added to that of its pipe.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.options import SAME_SIZE
from inpdesign.assets.pipes.tables import CAPACITY_POWER
from inpdesign.cases.case import Case
from inpdesign.cases.solution import Solution
from inpdesign.engine.network import Kind
from inpdesign.engine.run import Detail
from inpdesign.errors import listing
from inpdesign.limits.limit import Limit, Purpose, Setup
from inpdesign.limits.rows import Defect, OptionRows, OptionRule
from inpdesign.model.model import Model
from inpdesign.model.topology import branches, outward

_ALONE = 0.99  # a pipe that brings more than this share of a junction's water is its only supply
_ALONE_IN_SEARCH = _ALONE - 0.002  # so that the written file has no feeder that the search missed
_STILL = 1e-6  # m3/s: EPANET leaves about this much flow in a dead end
_HEAD_PER_BORE = 100.0  # in a linear model, a pipe that is 10 mm too wide counts as 1 m of head


class Taper(Limit):
    """An array `feeders` has the feeder of each designed pipe, or -1 if the pipe has none.

    Attributes:
        widest: per link and option, the widest pipe that it may feed. The last row is for -1.
        owner: per link, its decision or -1.
    """

    key = "taper"
    label = "taper"
    order = 11
    detail = Detail.FLOWS
    favours_small_pipes = True
    is_option_rule = True
    advice = "With taper, a pipe that may not change limits the size of the new pipes it feeds."

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.network, self.pipes = network, pipes = setup.layout.model.network, setup.pipes
        self.items = setup.layout.links[pipes.links]
        self._share = _ALONE_IN_SEARCH if setup.purpose is Purpose.SEARCH else _ALONE
        usable = setup.layout.model.usable()
        self._outward = np.zeros(len(usable))  # per branch: 1 if it points away from the sources
        for _, link, junction in outward(network, usable):
            self._outward[link] = 1 if network.end[link] == junction else -1
        self._outward *= branches(network, usable)
        bores = np.repeat(np.r_[network.diameter, np.inf][:, None], pipes.cost.shape[1], axis=1)
        both = pipes.diameter**CAPACITY_POWER + pipes.duplicate_diameter**CAPACITY_POWER
        bores[pipes.links] = both ** (1 / CAPACITY_POWER)
        self.widest = bores * (1 + SAME_SIZE)
        self.owner = np.full(len(bores), -1)
        self.owner[pipes.links] = pipes.owner

    @classmethod
    def applies(cls, model: Model, case: Case) -> bool:
        return case.is_base and case.criteria.spec.taper

    def measure(self, solution: Solution) -> Floats | None:
        if solution.designs is None:
            return None
        find = self._feeders if solution.is_steady else self._feeders_in_run
        laid, widest = self.bores(solution.designs, find(solution.merged_flows))
        return np.asarray(np.minimum(widest / np.maximum(laid, 1e-9) - 1, 0) * (laid > 0))

    def option_rule(self, solution: Solution) -> "TaperRule":
        is_solved = len(solution.run.times) > 0
        flows = solution.merged_flows if is_solved else np.zeros((1, len(self.network.kind)))
        return TaperRule(self, self._feeders_in_run(flows))

    @classmethod
    def sentences(cls, model: Model, case: Case) -> dict[str, str]:
        text = "If a new pipe is fed by only one pipe, it is not larger than that pipe."
        return {"taper": text} if cls.applies(model, case) else {}

    def _feeders(self, flows: Floats) -> Ints:
        """Return the feeders for each row of flows. A still branch is fed from the source side."""
        network, rows = self.network, np.arange(len(flows))[:, None]
        count, moving = len(network.node_ids), np.where(np.abs(flows) > _STILL, flows, 0)
        flow = np.where(moving == 0, 1e-3 * _STILL * self._outward, moving)
        entered = np.where(flow > 0, network.end, network.start)
        left = network.start + network.end - entered
        passing = np.maximum(
            *(
                np.bincount(
                    (count * rows + at).ravel(), np.abs(through).ravel(), count * len(flows)
                )
                for at, through in ((entered, flow), (left, moving))
            )
        ).reshape(-1, count)
        alone = (np.abs(flow) > self._share * passing[rows, entered]) & (
            entered < network.junctions
        )
        row, link = np.nonzero(alone & (network.kind != Kind.PUMP))
        of_node = np.full((len(flows), count), -1)
        of_node[row, entered[row, link]] = link
        links = self.pipes.links
        feeders = np.where(flow[:, links] != 0, of_node[rows, left[:, links]], -1)
        # If a valve feeds a pipe, the feeder is the pipe before the valve.
        while (valve := (feeders >= 0) & (network.kind[feeders] > Kind.PUMP)).any():
            feeders = np.where(valve, of_node[rows, left[rows, feeders]], feeders)
        return feeders

    def _feeders_in_run(self, flows: Floats) -> Ints:
        """Return each pipe's feeder if it is the same whenever the pipe has a flow; else -1."""
        by_step = self._feeders(flows)
        size = np.abs(flows[:, self.pipes.links])
        busiest = by_step[size.argmax(axis=0), np.arange(by_step.shape[1])]
        return np.where(((by_step == busiest) | (size <= _STILL)).all(axis=0), busiest, -1)

    def bores(self, designs: Design, feeders: Ints) -> tuple[Floats, Floats]:
        """Return, per designed pipe, the bore laid (or 0) and the most that its feeder allows."""
        parts = [designs.options, *([] if designs.second is None else [designs.second])]
        laid = np.max([self.pipes.pick(self.pipes.laid_diameter, part) for part in parts], axis=0)
        feeders = np.broadcast_to(feeders, laid.shape)
        options = [np.take_along_axis(part, self.owner[feeders], axis=-1) for part in parts]
        return laid, np.min([self.widest[feeders, part] for part in options], axis=0)


@dataclass(frozen=True)
class TooWide(Defect):
    rule = "taper"
    feeder: int
    diameter: float
    feeder_diameter: float

    @classmethod
    def explain(cls, model: Model, defects: list[Self]) -> list[str]:
        ids, unit = model.network.link_ids, model.units["diameter"]
        wide = (
            f"{ids[pipe.link]} ({unit.short(pipe.diameter)}) after {ids[pipe.feeder]} "
            f"({unit.short(pipe.feeder_diameter)})"
            for pipe in defects
        )
        return [
            "These pipes are larger than the only pipe that feeds them (worst first): "
            f"{listing(wide, 4)}. Enlarge the feeder, or remove taper from [limits]."
        ]


@dataclass(frozen=True)
class TaperRule(OptionRule):
    """The rule with each pipe's feeder fixed."""

    limit: Taper
    feeders: Ints

    def defects(self, design: Design) -> list[Defect]:
        laid, widest = self.limit.bores(design, self.feeders)
        links, order = self.limit.pipes.links, np.argsort(widest - laid, kind="stable")
        return [
            TooWide(int(links[row]), self.feeders[row], laid[row], widest[row] / (1 + SAME_SIZE))
            for row in order[: (laid > widest).sum()].tolist()
        ]

    def repaired(self, designs: Design) -> Design:
        """Enlarge feeders. Where a feeder cannot be enlarged, make what it feeds smaller."""
        limit, feeders, pipes = self.limit, self.feeders, self.limit.pipes
        options = np.atleast_2d(designs.options).copy()
        second = options if designs.second is None else np.atleast_2d(designs.second).copy()
        every = np.arange(limit.widest.shape[1])
        changing = Design(options, None if designs.second is None else second)
        for enlarging in (True, False):
            while True:
                laid, widest = limit.bores(changing, feeders)
                row, pipe = np.nonzero(laid > widest)
                if enlarging:
                    decision = limit.owner[feeders[pipe]]
                    fitting = limit.widest[feeders[pipe]] >= laid[row, pipe, None]
                    fitting &= (every >= options[row, decision, None]) & (decision >= 0)[:, None]
                    option = fitting.argmax(axis=1)
                else:
                    decision = pipes.owner[pipe]
                    fitting = pipes.laid_diameter[pipe] <= widest[row, pipe, None]
                    fitting &= every < options[row, decision, None]
                    option = every[-1] - fitting[:, ::-1].argmax(axis=1)
                if not (fixable := fitting.any(axis=1)).any():
                    break
                at = row[fixable], decision[fixable]
                options[at] = second[at] = option[fixable]
        shape = designs.options.shape
        if designs.share is None:
            return Design(options.reshape(shape))
        share = np.where(options == second, 0, designs.share)
        return Design(options.reshape(shape), second.reshape(shape), share.reshape(shape))

    def rows(self, options: Ints) -> OptionRows:
        """Return a row for each pipe that has a feeder."""
        limit, pipes, fed = self.limit, self.limit.pipes, np.flatnonzero(self.feeders >= 0)
        decision = np.r_[pipes.owner[fed], limit.owner[self.feeders[fed]]]
        bores = np.vstack((-pipes.laid_diameter[fed], limit.widest[self.feeders[fed]]))
        table, row = _HEAD_PER_BORE * bores, np.tile(np.arange(len(fed)), 2)
        now, designed = table[np.arange(len(table)), options[decision]], decision >= 0
        slack, effect = now[: len(fed)] + now[len(fed) :], (table - now[:, None])[designed]
        return OptionRows(pipes.links[fed], slack, row[designed], decision[designed], effect)
