"""A design's works, grouped into projects: parts that can be built one after another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.design import Design, joined
from inpdesign.assets.equipment.chosen import ChosenItems
from inpdesign.assets.equipment.item import Item
from inpdesign.assets.pipes.asset import Parts
from inpdesign.cases.solution import Solution
from inpdesign.problem.problem import Problem
from inpdesign.programme.dividing import divided

NO_BOUND = 1e9  # metres of head; finite, so that sums and ratios stay numbers


@dataclass(frozen=True)
class Grouping:
    """The *parts* are the designed pipes, and then the works on equipment.

    Arrays are per project, unless they say otherwise.
    """

    problem: Problem
    design: Design
    # In a stage, only the new works are grouped. The others in `design` are there throughout.
    new_pipes: Design | None = None
    earlier_items: frozenset[Item] = frozenset()

    def __len__(self) -> int:
        return int(self.of_part.max(initial=-1)) + 1

    @cached_property
    def _pipes(self) -> Parts:
        problem, pipes, new = self.problem, self.problem.pipes, self.new_pipes or self.design
        parts = pipes.parts(self.design)
        of_new = pipes.parts(new) if self.new_pipes else parts
        cost = of_new.cost + sum(term.pipe_shares(new.options) for term in problem.costs.terms)
        project = divided(problem.network, pipes.links, of_new.project, cost, problem.contracts)
        return parts._replace(project=project, cost=cost)

    @cached_property
    def _equipment(self) -> ChosenItems:
        model, decisions = self.problem.model, self.problem.decisions
        return ChosenItems(model, decisions.items(self.design), decisions.changes_controls)

    @cached_property
    def of_part(self) -> Ints:
        """Per part: its project, or -1 if it has no work."""
        works, first = self._equipment.works, self._pipes.project.max(initial=-1) + 1
        keys = list(dict.fromkeys(item.project for item in works if item not in self.earlier_items))
        of_items = np.array(
            [
                -1 if item in self.earlier_items else first + keys.index(item.project)
                for item in works
            ],
            dtype=np.intp,
        )
        return np.concatenate([self._pipes.project, of_items])

    def links_of(self, project: int) -> Ints:
        """Return the pipes of a project, as links of the model."""
        return np.asarray(self.problem.pipes.links[self._pipes.project == project])

    def items_of(self, project: int) -> tuple[Item, ...]:
        pairs = zip(self._equipment.works, self.of_part[len(self._pipes.project) :], strict=True)
        return tuple(item for item, number in pairs if number == project)

    def _total(self, of_pipes: Floats | Bools, of_items: list[float] | float = 0.0) -> Floats:
        """Add up, for each project, a figure of its pipes and of its other works."""
        per_part = np.r_[of_pipes, np.broadcast_to(of_items, len(self._equipment.works))]
        return np.bincount(self.of_part + 1, per_part, len(self) + 1)[1:].astype(float)

    @cached_property
    def too_small(self) -> Ints:
        """How many pipes the project replaces because the spec does not let them stay."""
        return self._total(self._pipes.is_too_small).astype(np.intp)

    @cached_property
    def required(self) -> Ints:
        """How many of the project's parts have a work in every design."""
        of_items = [float(item.is_required) for item in self._equipment.works]
        return self._total(self._pipes.is_required, of_items).astype(np.intp)

    @cached_property
    def joins_new_nodes(self) -> Bools:
        """Whether the project lays pipes to junctions that today's network does not reach."""
        network, links = self.problem.network, self.problem.pipes.links
        unlaid = np.flatnonzero(self.problem.model.unlaid)
        at_new_node = np.isin(network.start[links], unlaid) | np.isin(network.end[links], unlaid)
        return self._total(at_new_node & np.isin(links, network.placeholders)) > 0

    @cached_property
    def tied(self) -> Bools:
        """Whether something other than a failing case can be the reason for the project.

        That is a rule on sizes, a running cost, or the spec's Hazen-Williams constant.
        """
        problem = self.problem
        everywhere = bool(problem.depends_on_base_flows or problem.model.hazen_williams_constant)
        return self._total(self._pipes.is_tied | everywhere, everywhere) > 0

    @cached_property
    def is_optional(self) -> Bools:
        """Whether a failing case is the only possible reason for the project."""
        return np.asarray(~((self.too_small > 0) | (self.required > 0) | self.tied))

    @cached_property
    def costs(self) -> Floats:
        """The price of each project. They add up to the price of the design."""
        return self._total(self._pipes.cost, [item.price for item in self._equipment.works])

    @cached_property
    def decisions(self) -> Decisions:
        """A decision for each part, whose option 0 leaves it as the model has it."""
        equipment = () if self.problem.decisions.has_only_pipes else (self._equipment,)
        return Decisions((self._pipes.asset, *equipment))

    @cached_property
    def whole(self) -> Design:
        """The design with every project built, as options of `decisions`."""
        return joined([self._pipes.design, Design(np.ones(len(self._equipment), dtype=np.intp))])

    def partial(self, built: Bools) -> Design:
        """Return `whole` with only these projects built. Omitted pipes stay closed."""
        kept, (options, second, share) = np.r_[built, True][self.of_part], self.whole
        if second is None or share is None:
            return Design(options * kept)
        return Design(options * kept, second * kept, share * kept)

    def head_saved(self, solution: Solution) -> Floats:
        """Return the most that any head in a solved case can fall if the project is left out."""
        pipes, has_work = self._pipes.asset, self._pipes.project >= 0
        saved = np.zeros(len(has_work))
        saved[has_work] = pipes.head_saved(solution.layout, solution.run, has_work)
        if outage := solution.case.outage:  # its duplicate may be the only supply that is left
            saved[pipes.links == outage.link] = NO_BOUND
        return self._total(saved, NO_BOUND)
