"""The stage that looks for the cheapest feasible design, with the user's method."""

import math
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.assets.design import Design
from inpdesign.limits.resilience import MinResilience
from inpdesign.parallel.sweeper import SweepInterrupted
from inpdesign.problem.problem import Problem
from inpdesign.search import auto
from inpdesign.search.allowance import HANDED_OVER, USED_UP, Allowance, Stop
from inpdesign.search.candidates import BestDesigns, Candidate
from inpdesign.search.driver import Driver
from inpdesign.search.methods import Options, run_method
from inpdesign.search.search_problem import SearchProblem, Shortcuts
from inpdesign.search.settling import Pace
from inpdesign.search.stages.opening import open_with
from inpdesign.search.stages.result import StageResult
from inpdesign.simulation.work import simulation_work
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.proofs import Obstacle, island_obstacles, obstacles

# The best design is solved without shortcuts once per this many solves of every case. Engines that
# differ on the input will differ on designs too, and to learn that late wastes the search.
_CONFIRM_EVERY, _CONFIRM_IF_DIFFERENT = 40, 5
_SEARCH_PER_SURVEY = 8  # the work between two surveys of the screened sweeps, in such surveys
# If no design can be feasible, the closest gets this share of the allowance, or these evaluations.
_CLOSEST_SHARE, _CLOSEST_EVALUATIONS = 0.1, 3000


def search_problem(
    problem: Problem,
    before: Assessment,
    allowance: Allowance,
    options: Options,
    against: str = "",
    banned: Bools | None = None,
) -> SearchProblem:
    """Return the problem as the user's method will see it.

    `before` is the input's assessment, and `against` is the measure of a curve. For `banned`,
    see `SearchOptions`.
    """
    enumerates = auto.enumerates(problem, allowance, options.settings, options.split_pipes)
    postponed = (
        MinResilience if auto.is_linear(problem, options.settings) and not enumerates else None
    )
    shortcuts = Shortcuts.ALL
    if enumerates and problem.energy:  # a proof must rest on the energy of the whole run
        shortcuts &= ~Shortcuts.SHORT_RUNS
    if against not in ("", "shortfall"):
        shortcuts &= ~Shortcuts.MILD_SWEEPS
    # A design that is chosen for its few failures is not confirmed, and a slow case has no margin.
    if against or options.budget is not None:
        shortcuts &= ~Shortcuts.MILD_SLOW_CASES
    return SearchProblem(problem, before, allowance.pool, shortcuts, postponed, banned)


def least_cost(
    search: SearchProblem, start: Design | None, allowance: Allowance, options: Options
) -> StageResult:
    """Search for the cheapest design that keeps all limits, except a postponed one."""
    proofs = island_obstacles(search.full)
    if proofs or search.needs_no_works:  # the later check of its file is the one simulation
        problem, record = search.evaluator.problem, allowance.new_record(search.evaluator.problem)
        design = Design(problem.decisions.cheapest)
        allowance.count(1, 1)
        record.offer(Candidate(0.0, float(problem.costs.price(design)), design))
        result = StageResult.of(search, "impossible" if proofs else "optimal", record)
        return replace(result, proofs=proofs)
    first = search.options.in_search(start) if start else None
    return _Attempts(search, allowance, options, seeks_proofs=True).run(first)


def closest(
    search: SearchProblem, impossible: StageResult, allowance: Allowance, options: Options
) -> StageResult:
    """After proofs that no design can work, look briefly for one that meets all other limits.

    The opening designs alone would give the strongest option everywhere, needed or not.
    """
    known = search.options.in_search(impossible.best.design)
    if np.array_equal(known.options, search.options.decisions.cheapest):
        return impossible
    search.relax_impossible_limits(impossible.proofs)

    def has_had_its_share(record: BestDesigns) -> bool:
        evaluations = allowance.usage.evaluations / _CLOSEST_EVALUATIONS
        return max(allowance.progress() / _CLOSEST_SHARE, evaluations) >= (
            1 if record.history else 2
        )

    attempts = _Attempts(search, allowance.until(has_had_its_share), options, seeks_proofs=False)
    attempts.record.offer(search.judged(known))
    best = attempts.run(None).best._replace(breach=math.inf)
    return StageResult(impossible.reason, best, proofs=impossible.proofs)


def without_needless_changes(
    search: SearchProblem, result: StageResult, allowance: Allowance
) -> StageResult:
    """Undo each free change that does no good, such as an omitted pipe or a new setting.

    The search cannot choose between such designs, as they cost the same.
    """
    if result.best.breach:
        return result
    design, finalists = search.options.in_search(result.best.design), list(result.finalists)
    for decision, kept in search.options.decisions.free_changes(design.options):
        if allowance.seconds_left() < -1 or allowance.stop_request.is_set():
            break
        judged = search.judged(trial := design.with_option(decision, kept))
        costs_more = not search.full.decisions.has_only_pipes and result.best.beats(judged)
        if not (judged.breach or costs_more or search.overlooked(trial)):
            design = trial
            finalists.append(result.best._replace(design=search.options.in_problem(trial)))
    return replace(result, best=finalists[-1], finalists=finalists) if finalists else result


class _Restart(Exception):
    """The search problem has changed. The argument is the design to carry on from."""


class _Attempts:
    """Runs the method, and runs it again whenever its best design fails without the shortcuts."""

    def __init__(
        self, search: SearchProblem, allowance: Allowance, options: Options, seeks_proofs: bool
    ) -> None:
        self._search, self._allowance, self._options = search, allowance, options
        self._seeks_proofs, self._proofs = seeks_proofs, list[Obstacle]()
        self.record = allowance.new_record(search.evaluator.problem)
        self._confirmed: Candidate | None = None  # the best that holds without shortcuts
        self._next_confirmation = 0.0

    def run(self, start: Design | None) -> StageResult:
        while True:
            try:
                reason, pace = self._attempt(start)
                if reason not in (*USED_UP, HANDED_OVER):
                    self._confirm(math.inf)
                result = StageResult.of(self._search, reason, self.record)
                return replace(result, proofs=self._proofs, pace=pace)
            except SweepInterrupted:
                return StageResult.of(self._search, "interrupted", self.record)
            except _Restart as restart:
                start, self._next_confirmation = restart.args[0], 0.0

    def _attempt(self, start: Design | None) -> tuple[str, Pace | None]:
        driver = Driver(self._search, self._allowance, self.record, self._confirm)
        problem, failing = driver.problem, self._search.worst_today
        try:
            # In a master plan the strongest design is no answer, and solving it takes long.
            grows = bool(failing) and auto.grows(problem, self._options.settings)
            start_fails = open_with(driver, start, tries_strongest=not grows)
            if driver.best.breach and self._seeks_proofs:
                cases = failing or range(len(problem.cases))
                self._proofs = obstacles(driver.evaluator, cases, lambda: driver.seconds_left > 0)
            if self._proofs:
                return "impossible", None
            self._confirm(0)
            if start and start_fails:
                start = auto.repaired(driver, start)
            return run_method(driver, self._options, start)
        except Stop as stop:
            return str(stop), None

    def _confirm(self, effort: float) -> None:
        """If it is due, check the best design's pressure classes, and solve it without shortcuts.

        `effort` is the work so far, counted in solves of every case. With inf the check is due.

        Raises:
            _Restart: if the design fails, so that the search problem had to change.
        """
        search, best = self._search, self.record.best
        if not best or best.breach or best is self._confirmed or effort < self._next_confirmation:
            return
        if effort < math.inf:
            if not self._allowance.has_time_for(survey := search.screened_work):
                return
            every = _CONFIRM_IF_DIFFERENT if search.before.differences else _CONFIRM_EVERY
            surveys = _SEARCH_PER_SURVEY * survey / simulation_work(search.evaluator.problem)
            self._next_confirmation = effort + max(every, surveys)
        if (start := search.with_higher_classes(best.design)) is not None:
            # The options have changed, so no earlier design means anything.
            self.record = self._allowance.new_record(search.evaluator.problem)
            self._confirmed = None
            self.record.offer(search.judged(start))
            raise _Restart(start)
        if failed := search.overlooked(best.design):
            search.drop_shortcuts(best.design, failed)
            self.record = self.record.up_to(self._confirmed)
            if not self._confirmed:
                self.record.offer(best._replace(breach=search.judged(best.design).breach))
            raise _Restart(best.design)
        self._confirmed = best
