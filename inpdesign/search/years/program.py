"""A mixed-integer program that chooses the options and the stages of some pipes together.

It has a variable for each *offer* (an option of a pipe) and stage, which is 1 if that work is built
by then. The linear models of the stages give its limits. While failures cannot be avoided, each
case also has a variable that lets it fail, at a price above that of all works.
"""

from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.problem.staging import StagedDesign
from inpdesign.search.auto.linear.highs import Program
from inpdesign.search.auto.plans.plan_model import PlanModel
from inpdesign.search.effort import Effort
from inpdesign.search.years.problem import Score, YearsProblem

_FAR = 200.0  # metres: larger effects, as of a missing pipe, would spoil the solver's precision
_CUSHION = 2e-3  # metres to spare, in a row that has that much now or that fails
_LAST_STAGE_WEIGHT = 30.0  # of a failure in the last stage, relative to one in another
_ROWS_PER_ITEM, _MOST_ROWS = 2, 20  # of a stage that must hold; the tightest mostly imply the rest
_GAP = 2e-3  # relative: the solver may stop so near to the optimum
# EPANET judges each answer anyway, so many rough answers gain more than a few exact ones.
_QUICK = {
    "mip_max_nodes": 100,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
}


class Question(NamedTuple):
    """What the program may change."""

    offers: Bools  # per decision and option; it has each free pipe's present work
    price_factors: Floats  # per decision: noise, so that the next program has another answer
    most_changes: int  # of pipes, as their effects add up only roughly
    caution: float  # each effect is taken to be worse by this share
    must_wait: int | None = None  # a decision whose work must be later than it is, or be dropped


def _tightest(is_at_stake: Bools, item: Ints, spare: Floats) -> Bools:
    """Return the rows at stake that have the least to spare, and only a few for one item."""
    rows = np.flatnonzero(is_at_stake)
    rows = rows[np.lexsort((spare[rows], item[rows]))]
    rows = rows[np.arange(len(rows)) - np.searchsorted(item[rows], item[rows]) < _ROWS_PER_ITEM]
    rows = rows[np.argsort(spare[rows], kind="stable")[:_MOST_ROWS]]
    return np.isin(np.arange(len(is_at_stake)), rows)


class YearsProgram:
    def __init__(
        self, problem: YearsProblem, design: StagedDesign, score: Score, question: Question
    ) -> None:
        self._staging = staging = problem.staging
        self._design, self._score, self._question = design, score, question
        self._program, pipes, waiting = Program(), staging.decisions.pipes, staging.waiting
        offers = question.offers & (np.arange(question.offers.shape[1]) != waiting[:, None])
        self._decision, self._option = decision, option = np.nonzero(offers)
        self._free, self._cost = np.unique(decision), pipes.cost[decision, option]
        self._scale = max(float(self._cost.mean()), 1e-9)
        for_one_stage = -np.diff(staging.discounts, append=0.0)
        value = np.outer(self._cost * question.price_factors[decision], for_one_stage)
        value -= np.outer(pipes.upkeep_saved[decision, option], staging.annuities)
        upper = np.ones(value.shape)
        if question.must_wait is not None:
            upper[decision == question.must_wait, : design.stages[question.must_wait] + 1] = 0
        columns = self._program.columns(
            0 * upper.ravel(), upper.ravel(), value.ravel() / self._scale
        )
        self._built = columns.reshape(value.shape)
        most = np.zeros(len(waiting))
        np.maximum.at(most, decision, np.abs(value).sum(axis=1) / self._scale)
        self._per_failure = 1.0 + most.sum()
        self._may_fail_columns = dict[tuple[int, int, int], int]()  # by stage, case and item
        self._one_work_each(problem.may_stay)
        self._within_budgets()
        self._few_changes(problem.is_safe_renewal)

    def _at_most(self, bounds: Floats) -> Ints:
        return self._program.rows(np.full(len(bounds), -np.inf), bounds)

    def _one_work_each(self, may_stay: Bools) -> None:
        program, built = self._program, self._built
        remains_built = self._at_most(np.zeros(built[:, 1:].size)).reshape(built[:, 1:].shape)
        program.put(remains_built, built[:, :-1], 1.0)
        program.put(remains_built, built[:, 1:], -1.0)
        one = program.rows(np.where(may_stay[self._free], 0.0, 1.0), np.ones(len(self._free)))
        program.put(one[np.searchsorted(self._free, self._decision)], built[:, -1], 1.0)

    def _within_budgets(self) -> None:
        staging, options = self._staging, self._design.options.copy()
        options[self._free] = staging.waiting[self._free]
        fixed = staging.spending(self._design._replace(options=options))
        for number, stage in enumerate(staging.stages):
            if stage.budget is not None:
                row = self._at_most(np.array([max(stage.budget - fixed[number], 0) / self._scale]))
                self._program.put(row, self._built[:, number], self._cost / self._scale)
                if number:
                    self._program.put(row, self._built[:, number - 1], -self._cost / self._scale)

    def _few_changes(self, is_safe_renewal: Bools) -> None:
        """Limit the changed pipes. A safe renewal is not counted, wherever it moves."""
        decision, option, design = self._decision, self._option, self._design
        is_counted = ~is_safe_renewal[decision, option]
        present = np.flatnonzero((option == design.options[decision]) & is_counted)
        stage = design.stages[decision[present]]
        row = self._at_most(np.array([float(self._question.most_changes - len(present))]))
        self._program.put(row, self._built[present, stage], -1.0)
        self._program.put(row, np.where(stage > 0, self._built[present, stage - 1], -1), 1.0)
        is_new = is_counted & ~np.isin(decision, decision[present])
        self._program.put(row, self._built[is_new, -1], 1.0)

    def add_rows(self, stage: int, model: PlanModel, is_sweep: Bools) -> None:
        """Add the limits of a stage that the offers could break or fix. `is_sweep` is per row."""
        staging, program = self._staging, self._program
        now = staging.so_far(self._design, stage).pipes
        slack = np.clip(model.slack(now), -_FAR, _FAR)
        entries = np.flatnonzero(np.isin(model.decision, self._free))
        row, decision, every = model.row[entries], model.decision[entries], np.arange(len(entries))
        effect = model.effect[entries] - model.effect[entries, now[decision], None]
        effect = np.clip(effect - self._question.caution * np.abs(effect), -2 * _FAR, 2 * _FAR)
        if_waiting = effect[every, staging.waiting[decision]]
        offered = np.where(self._question.offers[decision], effect, if_waiting[:, None])
        need = np.where(slack < 0, _CUSHION, np.minimum(slack, _CUSHION)) - slack
        least, most = (
            np.bincount(row, pick(pick.reduce(offered, axis=1), if_waiting), len(slack))
            for pick in (np.minimum, np.maximum)
        )
        is_at_stake, is_last = (least < need) & (need <= most), stage == len(staging) - 1
        may_fail = self._score.in_last_stage if is_last else self._score.failures
        if not may_fail:
            is_at_stake = _tightest(is_at_stake, model.item, need / np.minimum(least, -1e-9))
        numbers = np.full(len(slack), -1)
        lower = (need - np.bincount(row, if_waiting, len(slack)))[is_at_stake]
        numbers[is_at_stake] = program.rows(lower, np.full(len(lower), np.inf))
        entry, offer = np.nonzero(decision[:, None] == self._decision)
        gain = effect[entry, self._option[offer]] - if_waiting[entry]
        program.put(numbers[row[entry]], self._built[offer, stage], gain)
        if not may_fail:
            return
        # A case of a sweep is one failure. In another case, each item is one.
        keys = list(
            zip(model.case.tolist(), np.where(is_sweep, -1, model.item).tolist(), strict=True)
        )
        cannot_be_fixed = {keys[at] for at in np.flatnonzero(need > most).tolist()}
        for at in np.flatnonzero(is_at_stake).tolist():
            if (key := (stage, *keys[at])) not in self._may_fail_columns:
                price = self._per_failure * (_LAST_STAGE_WEIGHT if is_last else 1)
                bounds = np.zeros(1), np.ones(1)
                self._may_fail_columns[key] = int(
                    program.columns(*bounds, price * (key[1:] not in cannot_be_fixed))[0]
                )
            program.put(
                numbers[[at]], np.array([self._may_fail_columns[key]]), need[at] - least[at]
            )

    def solved(self, effort: Effort) -> StagedDesign | None:
        """Return the best design that the solver finds, or None."""
        whole = np.ones(self._program.width, dtype=bool)
        gap = _GAP / self._per_failure if self._may_fail_columns else _GAP
        solver = self._program.load(effort, whole, mip_rel_gap=gap, **_QUICK)
        solver.run()
        size = 20 * self._program.height + 2 * solver.getNumNz()
        effort.iterated(4 * max(solver.getInfo().simplex_iteration_count, 0) + 400, size)
        if not (solution := solver.getSolution()).value_valid:
            return None
        is_built = np.array(solution.col_value)[self._built] > 0.5
        options, stages = self._design.options.copy(), self._design.stages.copy()
        options[self._free], chosen = self._staging.waiting[self._free], is_built[:, -1]
        options[self._decision[chosen]] = self._option[chosen]
        stages[self._decision[chosen]] = is_built[chosen].argmax(axis=1)
        return StagedDesign(options, stages)
