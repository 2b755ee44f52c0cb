"""Scores for designs in all load cases: the loop that every search spends its time in."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.limits.limit import Purpose
from inpdesign.limits.rows import OptionRule
from inpdesign.model.topology import supplied
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import COLUMNS, DEFICIT, TOTAL, UNSOLVED, WORST
from inpdesign.simulation.threads import in_threads, threads_for
from inpdesign.simulation.trial_network import TrialNetwork
from inpdesign.simulation.written_trials import WrittenTrials

_LARGEST = [WORST, DEFICIT]  # these columns take the largest of the cases, and the others add up
_CHUNK = 30_000  # designs times links in a batch; more would not fit in the processor's cache


class Evaluator:
    """A design's scores depend on that design alone, never on what was solved before it."""

    def __init__(
        self, problem: Problem, workers: int = 1, purpose: Purpose = Purpose.SEARCH
    ) -> None:
        """With several `workers`, threads share the cases of a single design."""
        self.problem, self._purpose = problem, purpose
        solves = sum(case.baseline.steps for case in problem.cases[1:])
        self._threads = threads_for(solves, workers)
        self._has_rules = any(limit.is_option_rule for limit in problem.active_limits)
        self._rules: tuple[Design, list[OptionRule]] | None = None  # cached by `repaired`

    @cached_property
    def trials(self) -> TrialNetwork:
        return TrialNetwork(self.problem, self._purpose)

    @cached_property
    def written(self) -> WrittenTrials:
        """This takes the place of `trials`, if the problem `needs_written_trials`."""
        return WrittenTrials(self.problem, self._purpose)

    @cached_property
    def _trials_for_threads(self) -> list[TrialNetwork]:
        return [self.trials, *(self.trials.copy() for _ in range(self._threads - 1))]

    @cached_property
    def _split_trials(self) -> TrialNetwork:
        return TrialNetwork(self.problem, self._purpose, split=True)

    def scores(self, designs: Design, cases: Sequence[int] | None = None) -> Floats:
        """Return a row for each design, with the columns that `measurement` defines."""
        scores = np.zeros((len(designs.options), COLUMNS))
        numbers = range(len(self.problem.cases)) if cases is None else cases
        for of_case in self._by_case(designs, numbers):
            largest = np.maximum(scores[:, _LARGEST], of_case[:, _LARGEST])
            scores += of_case
            scores[:, _LARGEST] = largest
        for row, options in enumerate(designs.options) if self.problem.pipes.may_omit else ():
            if count := self.stranded(options):
                scores[row] += (count * self.problem.criteria.typical_pressure, 1, count, 0, 0)
        return np.minimum(scores, UNSOLVED)

    def failing(self, design: Design, cases: Sequence[int]) -> list[int]:
        """Return those of these cases that one design fails."""
        pairs = zip(cases, self._by_case(design.take(None), cases), strict=True)
        return [case for case, scores in pairs if scores[0, TOTAL]]

    def repaired(self, designs: Design, like: Design) -> Design:
        """Return the nearest designs that keep the option rules, if water flows as in `like`."""
        if not self._has_rules:
            return designs
        if self._rules is None or self._rules[0] is not like:
            if self.problem.needs_written_trials:
                base = self.written.of(like).solve(self.problem.base_case)
            else:
                trials = self.trials if like.share is None else self._split_trials
                base = trials.solve_trial(0, like.take(None))
            self._rules = like, base.option_rules
        for rule in self._rules[1]:
            designs = rule.repaired(designs)
        return designs

    def _by_case(self, designs: Design, cases: Sequence[int]) -> Iterator[Floats]:
        if self.problem.needs_written_trials:
            trials = (self.written.of(designs.take(row)) for row in range(len(designs.options)))
            rows = [[trial.scores(self.problem.cases[n]) for n in cases] for trial in trials]
            return iter(np.reshape(rows, (len(rows), len(cases), COLUMNS)).swapaxes(0, 1))
        networks = [self.trials if designs.share is None else self._split_trials]
        if len(designs.options) == 1 and designs.share is None:
            networks = self._trials_for_threads
        return in_threads(partial(self._in_case, designs), networks, cases)

    def _in_case(self, designs: Design, trials: TrialNetwork, number: int) -> Floats:
        scores = np.zeros((len(designs.options), COLUMNS))
        if (outage := self.problem.cases[number].outage) and outage.of_duplicate:
            rows = np.flatnonzero(self.problem.pipes.is_duplicated(outage.link, designs.options))
            scores[rows] = self._solved(designs.take(rows), trials, number, scores[rows])
            return scores
        return self._solved(designs, trials, number, scores)

    def _solved(self, designs: Design, trials: TrialNetwork, number: int, scores: Floats) -> Floats:
        step = max(_CHUNK // len(self.problem.network.link_ids), 1)
        for first in range(0, len(scores), step):
            chunk = slice(first, first + step)
            for rows, measurement in trials.solve_batch(number, designs.take(chunk)):
                measurement.add_to(scores[chunk][rows])
        if not np.isfinite(scores.sum()):  # in a batch, a failed solve gives heads of NaN
            np.nan_to_num(scores, copy=False, nan=UNSOLVED, posinf=UNSOLVED)
        return scores

    @cached_property
    def _reach(self) -> list[tuple[Bools, int]]:
        """Each set of usable links, with the number of nodes that it supplies."""
        model = self.problem.model
        usable = map(model.usable, {case.conditions.closed for case in self.problem.cases})
        return [(links, self._supplied(links)) for links in usable]

    def _supplied(self, links: Bools) -> int:
        model = self.problem.model
        return int((supplied(model.network, links) & model.needs_supply).sum())

    def stranded(self, options: Ints) -> int:
        """Return how many nodes a design's omitted pipes cut off. EPANET would not always say."""
        pipes, network = self.problem.pipes, self.problem.network
        if not (pipes.may_omit and (omitted := pipes.omitted(options)).size):
            return 0
        built = ~np.isin(np.arange(len(network.kind)), omitted)
        return max(n - self._supplied(links & built) for links, n in self._reach)
