"""A design's works, grouped into projects: parts that can be built one after another."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.asset import NO_BOUND, Parts
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design, joined
from inpdesign.cases.solution import Solution
from inpdesign.problem.problem import Problem


@dataclass(frozen=True)
class Grouping:
    """An *item* is one pipe or other asset. Arrays are per project, unless they say otherwise."""

    problem: Problem
    design: Design

    def __len__(self) -> int:
        return int(self.of_item.max(initial=-1)) + 1

    @cached_property
    def _parts(self) -> list[Parts]:
        return [asset.parts(part) for asset, part in self.problem.decisions.by_asset(self.design)]

    @cached_property
    def of_item(self) -> Ints:
        """Per item: its project, or -1 if it has no work."""
        numbers, first = [], 0
        for parts in self._parts:
            numbers.append(np.where(parts.project >= 0, first + parts.project, -1))
            first += parts.project.max(initial=-1) + 1
        return np.concatenate(numbers)

    @cached_property
    def links(self) -> Ints:
        """Per item: its link in the model."""
        return np.concatenate([parts.links for parts in self._parts])

    def _total(self, by_asset: Iterable[Floats | Bools]) -> Floats:
        per_item = np.concatenate(list(by_asset))
        return np.bincount(self.of_item + 1, per_item, len(self) + 1)[1:].astype(float)

    @cached_property
    def too_small(self) -> Ints:
        """How many items the project replaces because the spec does not let them stay."""
        return self._total(parts.is_too_small for parts in self._parts).astype(np.intp)

    @cached_property
    def required(self) -> Ints:
        """How many of the project's items have a work in every design."""
        return self._total(parts.is_required for parts in self._parts).astype(np.intp)

    @cached_property
    def joins_new_nodes(self) -> Bools:
        """Whether the project lays pipes to junctions that today's network does not reach."""
        network, links = self.problem.network, self.links
        unlaid = np.flatnonzero(self.problem.model.unlaid)
        at_new_node = np.isin(network.start[links], unlaid) | np.isin(network.end[links], unlaid)
        return self._total([at_new_node & np.isin(links, network.placeholders)]) > 0

    @cached_property
    def tied(self) -> Bools:
        """Whether something other than a failing case can be the reason for the project.

        That is a rule on sizes, a running cost, or the spec's Hazen-Williams constant.
        """
        problem = self.problem
        everywhere = bool(problem.depends_on_base_flows or problem.model.hazen_williams_constant)
        return self._total(parts.is_tied | everywhere for parts in self._parts) > 0

    @cached_property
    def is_optional(self) -> Bools:
        """Whether a failing case is the only possible reason for the project."""
        return np.asarray(~((self.too_small > 0) | (self.required > 0) | self.tied))

    @cached_property
    def costs(self) -> Floats:
        """The price of each project. They add up to the price of the design."""
        pipes, *others = (parts.cost for parts in self._parts)
        shares = sum(term.pipe_shares(self.design.options) for term in self.problem.costs.terms)
        return self._total([pipes + shares, *others])

    @cached_property
    def decisions(self) -> Decisions:
        """A decision for each item, whose option 0 leaves it as the model has it."""
        return Decisions(tuple(parts.asset for parts in self._parts))

    @cached_property
    def whole(self) -> Design:
        """The design with every project built, as options of `decisions`."""
        return joined([parts.design for parts in self._parts])

    def partial(self, built: Bools) -> Design:
        """Return `whole` with only these projects built. Omitted pipes stay closed."""
        kept, (options, second, share) = np.r_[built, True][self.of_item], self.whole
        if second is None or share is None:
            return Design(options * kept)
        return Design(options * kept, second * kept, share * kept)

    def head_saved(self, solution: Solution) -> Floats:
        """Return the most that any head in a solved case can fall if the project is left out."""
        by_asset, outage = [], solution.case.outage
        for parts in self._parts:
            saved, has_work = np.zeros(len(parts.links)), parts.project >= 0
            saved[has_work] = parts.asset.head_saved(solution.layout, solution.run, has_work)
            if outage:  # the duplicate of the closed pipe may be the only supply that is left
                saved[parts.links == outage.link] = NO_BOUND
            by_asset.append(saved)
        return self._total(by_asset)
