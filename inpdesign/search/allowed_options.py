"""The options that a search may take. Pipe classes depend on pressures, and those on the design.

A search starts with the classes that hold the static pressures. When its best design has a pipe in
too low a class, the search carries on without the classes that this design's pressures rule out.
"""

from dataclasses import replace

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.limits.pressure_class import PressureClasses
from inpdesign.limits.replacement import large_enough
from inpdesign.limits.rows import Defect
from inpdesign.parallel.pool import WorkerPool
from inpdesign.problem.problem import Problem
from inpdesign.verdict.assessment import Assessment, assess
from inpdesign.verdict.pipe_pressures import is_static_highest, pipe_pressures


class SearchOptions:
    """`decisions` has just the options that are allowed now; a search's designs index those.

    The decisions on pipes that are `banned` have only their cheapest option.
    """

    def __init__(
        self, problem: Problem, before: Assessment, pool: WorkerPool, banned: Bools | None = None
    ) -> None:
        self._banned = banned
        self._problem, self._pool, pipes = problem, pool, problem.pipes
        self._classes = PressureClasses(pipes, problem.criteria)
        self.pressures_are_fixed = not pipes.is_rated or is_static_highest(problem)
        self.ceilings = np.full(problem.network.junctions, np.inf)  # extra maximum pressures
        self._pressures = np.zeros(len(pipes.links))
        if pipes.is_rated and problem.decisions.rehabilitates and not self.pressures_are_fixed:
            self._pressures = pipe_pressures(problem, problem.model.today, before).highest
        elif pipes.is_rated:
            strongest = problem.write(Design(problem.decisions.strongest))
            self._pressures = pipe_pressures(problem, strongest).highest
        self._first_pressures = self._pressures.copy()
        self._restrict()

    def _restrict(self) -> None:
        problem, pipes = self._problem, self._problem.pipes
        self.allowed = problem.decisions.exists.copy()
        of_pipes = self.allowed[: len(pipes), : pipes.cost.shape[1]]
        of_pipes &= large_enough(pipes)
        if pipes.is_rated:
            of_pipes &= self._classes.holding_or_highest(of_pipes, self._pressures)
        of_pipes &= ~pipes.has_cheaper_equivalent(of_pipes)
        self.allow_proof = self.pressures_are_fixed  # of the optimum, or that there is no design
        favours_small = any(limit.favours_small_pipes for limit in problem.active_limits)
        favours_small |= any(term.favours_small_pipes for term in problem.costs.terms)
        if pipes.is_rated and not favours_small:
            needless = self._classes.needlessly_strong(of_pipes)
            of_pipes &= ~needless
            # On a loop, a narrower pipe can steer the water to where it is needed.
            self.allow_proof &= not needless[pipes.owner[pipes.on_loop]].any()
        if self._banned is not None:
            cheapest = np.where(of_pipes, pipes.cost, np.inf).argmin(axis=1, keepdims=True)
            of_pipes &= ~self._banned[:, None] | (np.arange(of_pipes.shape[1]) == cheapest)
        self.decisions, self._columns = problem.decisions.only(self.allowed)

    @property
    def cheapest(self) -> Design:
        """The cheapest design that is allowed now, numbered as in the user's problem."""
        return self.in_problem(Design(self.decisions.cheapest))

    def in_problem(self, design: Design) -> Design:
        """Return a search's design, numbered by the options of the user's problem."""
        every = np.arange(len(self.decisions))
        second = None if design.second is None else self._columns[every, design.second]
        return Design(self._columns[every, design.options], second, design.share)

    def in_search(self, design: Design) -> Design:
        """Reverse `in_problem`. An option that is not allowed becomes the next larger one."""

        def nearest(options: Ints) -> Ints:
            below = (self._columns < options[:, None]).sum(axis=1)
            return np.asarray(np.minimum(below, self.decisions.counts - 1))

        second = None if design.second is None else nearest(design.second)
        return Design(nearest(design.options), second, design.share)

    def has_too_low_class(self, design: Design) -> bool:
        """Return whether a search's design has a pipe in too low a pressure class."""
        return not self.pressures_are_fixed and bool(self._defects(design)[1])

    def _defects(self, design: Design) -> tuple[Floats, list[Defect]]:
        """Return the highest pressure in each pipe, and the pipes whose class is too low."""
        problem, in_problem = self._problem, self.in_problem(design)
        built, first_engine = problem.write(in_problem), replace(problem, second_cases=[])
        scale = problem.model.roughness_scale
        solved = assess(first_engine, built, self._pool, scale, is_verdict=False)
        pressures = pipe_pressures(problem, built, solved).highest
        return pressures, self._classes.defects(in_problem, pressures)

    def raise_classes(self, design: Design) -> bool:
        """Rule out the classes that are too low in a design. Return whether anything changed."""
        if self.pressures_are_fixed:
            return False
        problem, network = self._problem, self._problem.network
        pressures, defects = self._defects(design)
        allowed, ceilings = self.allowed, self.ceilings.copy()
        if not defects:
            return False
        for defect in defects:
            row = problem.pipes.row_of[defect.link]
            # Where no class holds the pressure, the design must keep it down, if it can.
            most = self._classes.highest_allowed(row)
            self._pressures[row] = max(self._pressures[row], min(pressures[row], most))
            for node in (network.start[defect.link], network.end[defect.link]):
                if node < network.junctions and self._first_pressures[row] < most < pressures[row]:
                    self.ceilings[node] = min(self.ceilings[node], most)
        self._restrict()
        return bool((self.allowed != allowed).any() or (self.ceilings != ceilings).any())
