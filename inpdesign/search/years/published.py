"""Runs a published method on a staged problem. Its vector has the options, and then the stages."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.parallel.sweeper import Sweeper
from inpdesign.problem.staging import StagedDesign
from inpdesign.search.methods import METHODS, Options
from inpdesign.search.space import Scores, Space
from inpdesign.search.years.budgets import affordable
from inpdesign.search.years.problem import Score, YearsProblem
from inpdesign.search.years.supervisor import YearsSupervisor
from inpdesign.simulation.stage_trials import Outcome
from inpdesign.simulation.work import simulation_work

_WORK_PER_REQUEST, _WORK_PER_STAGE = 0.1, 5e-4  # to a worker; and besides EPANET's solves

_Scored = tuple[StagedDesign, list[Outcome]]


def _scorer(problem: YearsProblem) -> Callable[[list[StagedDesign]], list[_Scored]]:
    trials = problem.new_trials()

    def scored(designs: list[StagedDesign]) -> list[_Scored]:
        fitted = (affordable(problem, design) for design in designs)
        return [(design, problem.outcomes(design, trials)) for design in fitted]

    return scored


class _Vectors:
    """Turns designs into a method's vectors and back. A higher number is an earlier stage."""

    def __init__(self, problem: YearsProblem) -> None:
        self._staging = problem.staging
        self.decisions, self._columns = problem.staging.decisions.only(problem.allowed)

    def design(self, vector: Ints) -> StagedDesign:
        count = len(self.decisions)
        options = self._columns[np.arange(count), vector[:count]]
        return StagedDesign(options, len(self._staging) - 1 - vector[count:])

    def vector(self, design: StagedDesign) -> Ints:
        places = np.minimum(
            (self._columns < design.options[:, None]).sum(1), self.decisions.counts - 1
        )
        return np.concatenate([places, len(self._staging) - 1 - design.stages])


def run_published(
    problem: YearsProblem, supervisor: YearsSupervisor, options: Options, start: StagedDesign | None
) -> None:
    """Search until the method is done. Designs that exceed a budget are first made affordable.

    Raises:
        Stop: when the allowance is used up.
    """
    staging, allowance, vectors = problem.staging, supervisor.allowance, _Vectors(problem)
    decisions, count, last = vectors.decisions, len(vectors.decisions), problem.problems[-1]
    width = max(decisions.scale.shape[1], len(staging))
    of_stages = np.tile(np.minimum(np.arange(width) + 1.0, len(staging)), (count, 1))
    of_options = np.pad(decisions.scale, ((0, 0), (0, width - decisions.scale.shape[1])), "edge")
    space = Space(
        counts=np.r_[decisions.counts, np.full(count, len(staging))],
        strongest=np.r_[decisions.strongest, np.full(count, len(staging) - 1)],
        sizes=np.vstack([of_options, of_stages]),
        highest_cost=last.costs.highest + staging.annuities.sum() * last.pipes.upkeep.sum(),
        pressure=last.criteria.typical_pressure,
        length_unit=last.network.units.length,
        start=vectors.vector(start) if start else None,
        max_evaluations=allowance.max_evaluations,
        progress=allowance.progress,
        split=None,
    )
    sweeper = Sweeper(allowance.pool, "Trying designs", partial(_scorer, problem))
    work = sum(simulation_work(each) + _WORK_PER_STAGE for each in problem.problems)
    size = max(int(_WORK_PER_REQUEST / work), 1)

    def scores(rows: Ints) -> Scores:
        table = list[tuple[float, ...]]()
        while len(table) < len(rows):
            supervisor.check()
            count = int(min(size * allowance.workers, allowance.evaluations_left))
            designs = [vectors.design(row) for row in rows[len(table) : len(table) + count]]
            requests = [designs[first :: allowance.workers] for first in range(allowance.workers)]
            answers = list(sweeper.answers(requests, work * len(designs)))
            for at in range(len(designs)):
                design, outcomes = answers[at % allowance.workers][at // allowance.workers]
                allowance.count(1, 1)
                supervisor.offer(score := Score.of(staging, design, outcomes), design)
                supervisor.check()  # after each design, so that any number of workers stop alike
                over = score.overspent / space.highest_cost
                breach = sum(outcome.breach for outcome in outcomes) + space.pressure * over
                worst = max(over, *(outcome.worst for outcome in outcomes))
                table.append((score.present_value, breach, worst, score.failures + (over > 0)))
        return Scores(*np.array(table).T)

    cheapest = np.r_[decisions.cheapest, np.zeros(count, dtype=np.intp)]
    scores(np.array([*([] if space.start is None else [space.start]), space.strongest, cheapest]))
    propose = METHODS[options.method].propose
    assert propose
    proposals = propose(space, options.settings, np.random.default_rng(options.seed))
    with contextlib.suppress(StopIteration):
        designs = next(proposals)
        while True:
            designs = proposals.send(scores(designs.options))
