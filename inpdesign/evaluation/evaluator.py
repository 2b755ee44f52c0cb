"""Designs in, breaches of the limits out: the loop that every search spends its time in."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.run import Detail, Run
from inpdesign.evaluation.resilience import resilience_slack
from inpdesign.evaluation.slack import Slack, typical_pressure
from inpdesign.evaluation.sweep import sweep, threads_for
from inpdesign.evaluation.trial_network import TrialNetwork
from inpdesign.problem.cases import BASE
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.problem.taper import ALONE
from inpdesign.problem.topology import supplied

# The columns of a breach: metres, a share of the limit, limits, money that is no breach, and what
# the resilience index lacks of 1, where it is measured.
TOTAL, WORST, COUNT, SURCHARGE, LACK = range(COLUMNS := 5)
_LARGEST = [WORST, LACK]  # of the cases; the other columns add up
CAREFULLY_ALONE = ALONE - 0.002  # so that the written file finds no feeder that the search did not
UNSOLVED = 1e30  # worse than any solution
_CHUNK = 30_000  # values a batch; more would fall out of the processor's cache


class Evaluator:
    """A design's breach depends on that design alone, never on what was solved before it."""

    def __init__(self, problem: Problem, workers: int = 1, careful: bool = True) -> None:
        """With several `workers`, the cases of a single design are shared among threads.

        `careful` adds the search's margins to the limits.
        """
        self.problem, self._careful = problem, careful
        solves = sum(case.baseline.steps for case in problem.cases[1:])
        self._threads = threads_for(solves, workers)
        self._metres = typical_pressure(problem)
        self._may_omit = bool((problem.decisions.diameter == 0).any())
        self._feeders: tuple[Design, Ints] | None = None  # of the design last asked about

    @cached_property
    def trials(self) -> TrialNetwork:
        return TrialNetwork(self.problem, split=False, careful=self._careful)

    @cached_property
    def _trials_for_threads(self) -> list[TrialNetwork]:
        return [self.trials, *(self.trials.copy() for _ in range(self._threads - 1))]

    @cached_property
    def _split_trials(self) -> TrialNetwork:
        return TrialNetwork(self.problem, split=True, careful=self._careful)

    def breaches(self, designs: Design, cases: Sequence[int] | None = None) -> Floats:
        """A row for each design, with the columns above. A TOTAL of 0 is feasible."""
        breach = np.zeros((len(designs.options), COLUMNS))
        for own in self.by_case(
            designs, range(len(self.problem.cases)) if cases is None else cases
        ):
            worst = np.maximum(breach[:, _LARGEST], own[:, _LARGEST])
            breach += own
            breach[:, _LARGEST] = worst
        if self._may_omit:
            for row, options in enumerate(designs.options):
                if stranded := self.stranded(options):
                    breach[row] += (stranded * self._metres, 1, stranded, 0, 0)
        return np.minimum(breach, UNSOLVED)

    def own_flows(self, design: Design) -> Floats:
        """Per step and link of the problem, in the first case."""
        trials = self.trials if design.share is None else self._split_trials
        run = trials.run(trials.settings(design.take(None))[0], 0, Detail.FLOWS)
        if not len(run.times):
            return np.zeros((1, len(self.problem.network.kind)))
        return trials.simulator.merged(run.flows)

    def tapered(self, designs: Design, like: Design) -> Design:
        """The nearest designs that taper, if their water flows as in another."""
        if not (taper := self.problem.taper):
            return designs
        if self._feeders is None or self._feeders[0] is not like:
            self._feeders = like, taper.feeders_in_run(self.own_flows(like), CAREFULLY_ALONE)
        return taper.tapered(designs, self._feeders[1])

    def failing(self, design: Design, cases: Sequence[int]) -> list[int]:
        """Those of these cases that one design fails."""
        breaches = self.by_case(design.take(None), cases)
        return [case for case, own in zip(cases, breaches, strict=True) if own[0, TOTAL]]

    def by_case(self, designs: Design, cases: Sequence[int]) -> Iterator[Floats]:
        """The breaches in each of these cases."""
        solvers = [self.trials if designs.share is None else self._split_trials]
        if len(designs.options) == 1 and designs.share is None:
            solvers = self._trials_for_threads
        return sweep(partial(self.in_case, designs), solvers, cases)

    def in_case(self, designs: Design, trials: TrialNetwork, case: int) -> Floats:
        breach = np.zeros((len(designs.options), COLUMNS))
        outage, rows = self.problem.cases[case].outage, None
        if outage and outage.twin:
            rows = np.flatnonzero(self.problem.decisions.duplicates(outage.link, designs.options))
            designs = designs.take(rows)
        found = breach if rows is None else breach[rows]
        step = max(_CHUNK // len(self.problem.network.link_ids), 1)
        for first in range(0, len(found), step):
            part = slice(first, first + step)
            self._add_case(trials, designs.take(part), case, found[part])
        if rows is not None:
            breach[rows] = found
        return breach

    def _add_case(self, trials: TrialNetwork, designs: Design, case: int, breach: Floats) -> None:
        project, link_fields = trials.loaded(case)
        limit_check, settings = trials.limit_check(case), trials.settings(designs)
        problem, ruled = self.problem, self.has_flow_rules(case)
        measured = problem.min_resilience is not None
        detail = Detail.FLOWS if limit_check.needs_flows or ruled or measured else Detail.HEADS
        if not project.duration:
            heads, flows, power, warnings = link_fields.solve_each(settings, detail)
            for slacks in limit_check.read(heads, flows, *trials.sizes(designs, limit_check.pipes)):
                self._add(slacks, breach)
            for slacks in limit_check.read_warnings(warnings, heads) if warnings else ():
                self._add(slacks, breach)
            for slacks in limit_check.read_duties(flows):
                self._add(slacks, breach)
            if ruled:
                self._add_flow_rules(designs, case, trials.simulator.merged(flows), breach)
            if ruled and problem.energy and not case:
                meter = trials.simulator.energy_meter
                energy = meter.of_states(problem.cases[case], heads, flows, power)
                breach[:, SURCHARGE] += problem.energy.annuity * energy.cost
            if measured:
                state = heads, flows, power, trials.diameters(designs)
                self._add_index(trials.resilience.of_states(problem.cases[case], *state), breach)
            if not np.isfinite(breach.sum()):
                np.nan_to_num(breach, copy=False, nan=UNSOLVED, posinf=UNSOLVED)
            return
        detail = Detail.STATUS if limit_check.needs_status else detail
        for row in range(len(breach)):
            link_fields.apply(settings[row])
            one = slice(row, row + 1)
            self.add_run(trials, designs.take(one), case, project.run(detail), breach[one])

    def add_run(
        self, trials: TrialNetwork, design: Design, case: int, run: Run, breach: Floats
    ) -> None:
        """Add to the one row of `breach` what a finished run shows."""
        if run.failure:
            breach += UNSOLVED
            return
        limit_check = trials.limit_check(case)
        sizes = trials.sizes(design, limit_check.pipes)
        for slacks in limit_check.read_run(run, limit_check.idle(run), sizes):
            self._add(slacks._replace(values=slacks.values.min(axis=0, keepdims=True)), breach)
        if self.has_flow_rules(case):
            self._add_flow_rules(design, case, trials.simulator.merged(run.flows), breach)
        problem, own = self.problem, self.problem.cases[case]
        if problem.energy and problem.pays_energy(own) and not case:
            energy = trials.simulator.energy_meter.of_run(own, run)
            breach[:, SURCHARGE] += problem.energy.annuity * energy.cost
        if problem.min_resilience is not None:
            _, index = trials.resilience.of_run(own, run, trials.diameters(design))
            self._add_index(np.array([index]), breach)

    def _add_index(self, index: Floats, breach: Floats) -> None:
        assert self.problem.min_resilience is not None
        self._add(resilience_slack(self.problem.min_resilience, index, self._careful), breach)
        np.maximum(breach[:, LACK], 1 - index, out=breach[:, LACK])

    def has_flow_rules(self, case: int) -> bool:
        """Taper, the preferred velocity and energy go by the flows of the model's own loading."""
        problem = self.problem
        ruled = problem.taper or problem.slow_pipes or problem.energy
        return problem.cases[case].name == BASE and bool(ruled)

    def _add_flow_rules(self, designs: Design, case: int, flows: Floats, breach: Floats) -> None:
        """`flows` has a row for each design, or for each step of one."""
        problem, one_run = self.problem, len(flows) > len(breach)
        if taper := problem.taper:
            find = taper.feeders_in_run if one_run else taper.feeders
            feeders = find(flows, CAREFULLY_ALONE if self._careful else ALONE)
            laid, widest = taper.bores(designs, feeders)
            slack = np.minimum(widest / np.maximum(laid, 1e-9) - 1, 0) * (laid > 0)
            self._add(Slack("taper", problem.decisions.links, slack, 1.0), breach)
        if problem.slow_pipes and not case:  # once, though both engines may solve it
            size = np.abs(flows[:, problem.decisions.links])
            peak = size.max(axis=0) if one_run else size
            breach[:, SURCHARGE] += problem.slow_pipes.surcharge(designs.options, peak)

    def _add(self, slacks: Slack, breach: Floats) -> None:
        short = np.minimum(slacks.values, 0.0)
        relative = short / slacks.scale
        in_metres = slacks.limit.endswith("pressure")
        breach[:, TOTAL] -= short.sum(axis=1) if in_metres else self._metres * relative.sum(axis=1)
        np.maximum(breach[:, WORST], -relative.min(axis=1), out=breach[:, WORST])
        breach[:, COUNT] += (short < 0).sum(axis=1)

    @cached_property
    def _reach(self) -> list[tuple[Bools, int]]:
        """Each set of usable links, with the number of nodes that it supplies."""
        problem = self.problem
        distinct = {case.conditions.closed: case for case in problem.cases}
        usable = [problem.usable(case) for case in distinct.values()]
        return [(links, int(supplied(problem.network, links).sum())) for links in usable]

    def stranded(self, options: Ints) -> int:
        """How many nodes a design's omissions cut off. EPANET would not always say."""
        decisions, network = self.problem.decisions, self.problem.network
        if not self._may_omit:
            return 0
        built = np.ones(len(network.link_ids), dtype=bool)
        built[decisions.links] = decisions.pick(decisions.diameter, options) > 0
        if built.all():
            return 0
        return max(n - int(supplied(network, links & built).sum()) for links, n in self._reach)
