"""Which options a search may take. Classes depend on pressures, and those on the design.

It starts from the static pressures. When its best design has a pipe in too low a class, that
design's pressures count too, and the search carries on without the classes that they rule out.
"""

from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.evaluation.assessment import Assessment, assess
from inpdesign.evaluation.pipe_pressures import is_static_highest, pipe_pressures
from inpdesign.problem.construction import construct
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.problem.rules import Defect, allowed_options, defects


class SearchOptions:
    """`decisions` has just the options that are allowed now; a search's designs index those."""

    def __init__(self, problem: Problem, before: Assessment, workers: int) -> None:
        self._problem, self._workers, decisions = problem, workers, problem.decisions
        self.exact = not decisions.is_rated or is_static_highest(problem)
        self.ceilings = np.full(problem.network.junctions, np.inf)  # pressures
        self._pressures = np.zeros(len(decisions.links))
        if decisions.is_rated and decisions.rehabilitates and not self.exact:
            self._pressures = pipe_pressures(problem, problem.today, before).highest
        elif decisions.is_rated:
            largest = construct(problem, Design(decisions.largest))
            self._pressures = pipe_pressures(problem, largest).highest
        self._first_pressures = self._pressures.copy()
        self._restrict()

    def _restrict(self) -> None:
        self._allowed, has_optimum = allowed_options(self._problem, self._pressures)
        self.allow_proof = has_optimum and self.exact  # of the optimum, or that there is no design
        self.decisions, self._columns = self._problem.decisions.only(self._allowed)

    def in_problem(self, design: Design) -> Design:
        """A search's design, by the problem's own options."""
        every = np.arange(len(self.decisions))
        second = None if design.second is None else self._columns[every, design.second]
        return Design(self._columns[every, design.options], second, design.share)

    def in_search(self, design: Design) -> Design:
        """The other way. An option that is not allowed gives way to the next larger."""

        def nearest(options: Ints) -> Ints:
            below = (self._columns < options[:, None]).sum(axis=1)
            return np.asarray(np.minimum(below, self.decisions.largest))

        second = None if design.second is None else nearest(design.second)
        return Design(nearest(design.options), second, design.share)

    def has_too_low_class(self, design: Design) -> bool:
        """A search's design has a pipe in too low a class."""
        return not self.exact and bool(self._defects(design)[1])

    def _defects(self, design: Design) -> tuple[Floats, list[Defect]]:
        """With the highest pressure in each pipe."""
        problem, whole = self._problem, self.in_problem(design)
        built, first = construct(problem, whole), replace(problem, second_cases=[])
        solved = assess(first, built, problem.roughness_scale, self._workers, fire_flows=False)
        pressures = pipe_pressures(problem, built, solved).highest
        return pressures, defects(problem, whole, pressures)

    def raise_classes(self, design: Design) -> bool:
        """Learn from a search's design. Returns whether that rules it out."""
        if self.exact:
            return False
        problem, network = self._problem, self._problem.network
        pressures, found = self._defects(design)
        allowed, ceilings = self._allowed, self.ceilings.copy()
        if not found:
            return False
        for own in found:
            row = problem.decisions.row_of[own.link]
            # Where no class holds the pressure, the design must keep it down, if it can.
            most = problem.decisions.rating[row].max() - problem.cases[0].limits.surge
            self._pressures[row] = max(self._pressures[row], min(pressures[row], most))
            for node in (network.start[own.link], network.end[own.link]):
                if node < network.junctions and self._first_pressures[row] < most < pressures[row]:
                    self.ceilings[node] = min(self.ceilings[node], most)
        self._restrict()
        return bool((self._allowed != allowed).any() or (self.ceilings != ceilings).any())
