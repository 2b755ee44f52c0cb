"""Solves load cases, and makes a small linear model of each watched case.

A *watched case* is one that has failed, or that stands alone and not in a sweep of many. Its model
has a row for each of its tightest limits, and an *entry* for each pipe that matters to a row.

A fire or an outage changes heads mostly nearby, so a case needs few rows and each row few pipes.
"""

import time
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail, Run
from inpdesign.limits.limit import METRES
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.sizing import Blend
from inpdesign.search.auto.linear.snapshot import snapshot_of
from inpdesign.search.auto.plans.case_rows import CaseRows, SolvedCase
from inpdesign.search.effort import Effort
from inpdesign.search.tasks import Watched
from inpdesign.simulation.measurement import Measurement
from inpdesign.simulation.work import run_work, simulation_work

_NEW_ROWS_IN_SWEEP = 3  # per solve of a case; fixing its worst nodes mostly fixes the rest
_NEW_ROWS_ALONE = 30  # a case that is in no sweep binds all over the network
_BATCH_VALUES = 60_000  # links times cases; more would fall out of the processor's cache
_FAR = 1e7  # metres: a cut-off node is about this short


@dataclass(frozen=True)
class CaseModel:
    """A row's slack is `slack` plus the `effect` of each of its entries, at the design's ranks."""

    breach: float  # of the design that was solved
    item: Ints  # per row: the limit, which other cases may have too
    slack: Floats  # in metres
    row: Ints  # per entry
    decision: Ints
    effect: Floats  # per entry and rank
    risk: Floats  # the same if no water could take another way, as when both of two mains shrink


class CaseJudge:
    """Decides what counts in a case. Here every limit does; a subclass may waive some."""

    def skips(self, case: int) -> bool:
        return False

    def skips_tanks(self, case: int) -> bool:
        return False

    def judged(self, case: int, measured: Measurement, slack: Floats) -> tuple[Floats, float]:
        """Return the slack that counts, per step and item, and the breach."""
        return slack, measured.breach

    def critical(self, case: int, slack: Floats) -> Ints | None:
        """Return the items to watch, or None to watch the known ones and the worst broken ones."""
        return None


class CaseModeller:
    def __init__(self, observer: Observer, judge: CaseJudge | None = None) -> None:
        self._judge = judge or CaseJudge()
        self.observer, self.sizing = observer, observer.sizing
        self.problem, self.trials = observer.problem, observer.evaluator.trials
        sizes = Counter(entry for entry, _ in {(c.entry, c.name) for c in self.problem.cases})
        self.alone = [sizes[case.entry] == 1 for case in self.problem.cases]
        # Where the engines differ, results depend on the starting flows, as at a dead-headed pump.
        names = Counter(case.name for case in self.problem.cases)
        cases = zip(self.problem.cases, self.alone, strict=True)
        self._starts_fresh = [alone or names[case.name] > 1 for case, alone in cases]
        # There a head may also jump with the number of trials, which no model foresees.
        self.erratic = {
            number
            for number, case in enumerate(self.problem.cases)
            if self.alone[number] and names[case.name] > 1
        }
        self.check_work = simulation_work(self.problem)
        self.check_seconds = 0.0  # what solving every case took, or is likely to

    def forget(self) -> None:
        """A task's result must not depend on the flows that the last task left in EPANET."""
        self.trials.forget_flows()

    def node_of(self, item: int) -> int:
        """Return the node at or beside a model's item."""
        network, on_nodes = self.problem.network, self.observer.rows.high.stop
        if item < 0:  # the storage, and then each tank, once for each limit on tanks
            return network.tanks[max(-item - 2, 0) % len(network.tanks)].node
        if item < on_nodes:
            return item % network.junctions
        return int(network.start[(item - on_nodes) % len(network.kind)])

    def models(
        self, options: Ints, cases: list[int], watched: Watched, effort: Effort, exact: bool = False
    ) -> dict[int, CaseModel | None]:
        """Solve these cases, add the limits that they break to `watched`, and return the models.

        An unwatched case gets None. With `exact`, a case fails just as it would in the evaluator.
        """
        began = time.monotonic()
        effort.ask()
        models: dict[int, CaseModel | None] = dict.fromkeys(cases)
        setting, batch = self.trials.settings(Design(options[None]))[0], list[SolvedCase]()
        for case in cases:
            effort.check()
            applies = self.problem.cases[case].exists_with(self.problem.pipes, options)
            if applies and not self._judge.skips(case):
                solved = self._solve(options, setting, case, watched, effort, exact)
                batch += [solved] if solved else []
            if batch and (case == cases[-1] or len(batch) * len(options) > _BATCH_VALUES):
                models |= self._linearised(options, batch, effort)
                batch = []
        if exact or not self.check_seconds:
            self.check_seconds = (time.monotonic() - began) * len(self.alone) / max(len(cases), 1)
        return models

    def _run(self, effort: Effort, fresh: bool, opened: OpenNetwork) -> Run:
        run = opened.run(Detail.STATUS, warm=not fresh)
        effort.solved(run_work(opened.links, len(run.times), runs=int(not run.is_warm)))
        return run

    def _solve(
        self,
        options: Ints,
        setting: Floats,
        case: int,
        watched: Watched,
        effort: Effort,
        exact: bool,
    ) -> SolvedCase | None:
        observer, blend = self.observer, Blend.of(options)
        for again in (False, True):
            solve = partial(self._run, effort, again or self._starts_fresh[case])
            measured = self.trials.solve_trial(case, Design(options[None]), setting, solve)
            if not (exact and measured.is_in_doubt):
                break
        run, slack = observer.merged(measured.run), observer.rows.slack(case, blend, measured)
        observer.note_flows(blend, measured, run)
        slack, breach = self._judge.judged(case, measured, slack)
        worst = slack.min(axis=0, initial=np.inf)
        known = watched.get(case, ())
        if (items := self._judge.critical(case, worst)) is None:
            items = self._critical(case, worst, known if len(run.times) else ())
        if not (breach or items.size or case in watched):
            return None
        watched[case] = tuple(items.tolist()) or known
        steps, place = np.unique(
            slack[:, items].argmin(axis=0) if items.size else items, return_inverse=True
        )
        snapshots = [snapshot_of(case, run, step, worst) for step in steps.tolist()]
        follows_tanks = self._is_timed(run) and not self._judge.skips_tanks(case)
        trajectory = observer.trajectory(case, measured, run) if follows_tanks else None
        return SolvedCase(case, breach, items, worst[items], snapshots, place, trajectory)

    def _is_timed(self, run: Run) -> bool:
        return len(run.times) > 1 and not run.failure and bool(self.problem.network.tanks)

    def _critical(self, case: int, slack: Floats, known: tuple[int, ...]) -> Ints:
        """Return the items to watch: the known ones, and the worst local minima of the slack."""
        alone = self.alone[case]
        new = np.isfinite(slack) if alone else slack < 0
        if not new.any():
            return np.array(known, dtype=np.intp)
        count = self.problem.network.junctions
        start, end = self._inner_ends
        for first in range(0, self.observer.rows.high.stop, count):  # the minima, and any maxima
            part = slice(first, first + count)
            higher = np.where(slack[part][start] > slack[part][end], start, end)
            new[part][higher] = False
        new[slack.argmin()] = True
        most, added = _NEW_ROWS_ALONE if alone else _NEW_ROWS_IN_SWEEP, np.flatnonzero(new)
        items = np.union1d(np.array(known, dtype=np.intp), added[np.argsort(slack[added])[:most]])
        return np.asarray(items[np.argsort(slack[items], kind="stable")[: 2 * most]])

    @cached_property
    def _inner_ends(self) -> tuple[Ints, Ints]:
        network = self.problem.network
        start, end = network.start[network.pipes], network.end[network.pipes]
        inner = np.maximum(start, end) < network.junctions
        return start[inner], end[inner]

    def _linearised(
        self, options: Ints, batch: list[SolvedCase], effort: Effort
    ) -> dict[int, CaseModel | None]:
        none, ranks = np.empty(0, dtype=np.intp), self.sizing.offered.shape[1]
        nothing = np.empty((0, ranks))
        models: dict[int, CaseModel | None] = {
            solved.case: CaseModel(solved.breach, none, np.empty(0), none, none, nothing, nothing)
            for solved in batch
        }
        if not (batch := [solved for solved in batch if solved.snapshots]):
            return models
        rows = CaseRows(self.observer, options, batch, effort)
        starts = np.cumsum([0, *(len(solved.items) for solved in batch)])
        ends = np.searchsorted(rows.row, starts).tolist()
        for number, solved in enumerate(batch):
            part = slice(ends[number], ends[number + 1])
            slack = np.minimum(solved.slack, 10 * METRES)
            row, pipe = rows.row[part] - starts[number], rows.pipe[part]
            effect, risk = rows.effect[part], rows.risk[part]
            if solved.trajectory:
                tank_slack, tank_row, tank_pipe, added = rows.through_tanks(solved, starts[number])
                slack = np.r_[slack, tank_slack]
                row, pipe = np.r_[row, tank_row], np.r_[pipe, tank_pipe]
                effect, risk = np.vstack((effect, added)), np.vstack((risk, added))
            models[solved.case] = self._model(options, solved, slack, row, pipe, effect, risk)
        return models

    def _model(
        self,
        options: Ints,
        solved: SolvedCase,
        slack: Floats,
        row: Ints,
        pipe: Ints,
        effect: Floats,
        risk: Floats,
    ) -> CaseModel:
        pipes = self.sizing.pipes
        decision = pipes.owner[pipe]
        unchanged = self.sizing.offered[decision] == options[decision, None]
        effect, risk = (
            np.where(unchanged, 0, np.clip(np.nan_to_num(values, nan=-_FAR), -_FAR, _FAR))
            for values in (effect, risk)
        )
        outage = self.problem.cases[solved.case].outage
        if outage and outage.of_duplicate:  # without the duplicate there is no such case
            closed = pipes.row_of[outage.link]
            gone = pipes.duplicate_diameter[closed, self.sizing.offered[pipes.owner[closed]]] == 0
            shortfall = np.maximum(-slack[row[pipe == closed], None], 0)
            effect[np.ix_(pipe == closed, gone)] = shortfall + METRES
        items = np.r_[solved.items, -1 - np.arange(len(slack) - len(solved.items))]  # and tanks
        for rule in () if solved.case else self.observer.rules:
            more = rule.rows(options)
            added = np.take_along_axis(more.effect, self.sizing.offered[more.decision], axis=1)
            row, decision = np.r_[row, len(slack) + more.row], np.r_[decision, more.decision]
            slack = np.r_[slack, more.slack]
            items = np.r_[items, self.observer.rows.width + more.link]
            effect, risk = np.vstack((effect, added)), np.vstack((risk, added))
        if solved.breach and slack.min() >= 0:  # the rows only estimate limits on duplicates
            slack = np.where(slack == slack.min(), -min(solved.breach, 1.0), slack)
        return CaseModel(
            solved.breach, items, np.maximum(slack, -_FAR), row, decision, effect, risk
        )
