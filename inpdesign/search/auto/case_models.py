"""A small linear model of each load case that binds: its critical limits and the pipes that matter.

A fire or an outage changes heads mostly nearby, so a case needs few rows and each row few pipes.
"""

import time
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.project import Detail, Run
from inpdesign.evaluation.evaluator import TOTAL, UNSOLVED
from inpdesign.problem.decisions import Design
from inpdesign.search.auto.effort import Effort, simulation_work
from inpdesign.search.auto.linearisation import Linearisation, Resistances
from inpdesign.search.auto.observer import METRES, Observer, Snapshot, Trajectory, snapshot_of
from inpdesign.search.auto.response import TankDrift
from inpdesign.search.auto.sizing import Blend

# Per case: the limits that have bound it so far, as columns of the observer's slack.
Watched = dict[int, tuple[int, ...]]

_NEW_ROWS_IN_SWEEP = 3  # per solve of a case; mending its worst nodes mostly mends the rest
_NEW_ROWS_ALONE = 30  # a case that is in no sweep binds all over the network
_PIPES_PER_ROW = 60  # that could be enlarged, the best value first
_NEGLIGIBLE = 0.004  # metres, and as a share of a row's slack: smaller effects are left out
_NEAR = 0.02  # metres from a limit, where a solve from the last flows is not exact enough
_BATCH_VALUES = 60_000  # links times cases; more would fall out of the processor's cache
_FAR = 1e7  # metres: a cut-off node is about this short


@dataclass(frozen=True)
class CaseModel:
    """Slack = `slack` + the `effect` of each entry's decision at its rank in the design."""

    breach: float  # of the design that was solved
    item: Ints  # per row: the limit, which other cases may have too
    slack: Floats  # in metres
    row: Ints  # per entry
    decision: Ints
    effect: Floats  # per entry and rank
    risk: Floats  # the same if no water could take another way, as when both of two mains shrink


@dataclass(frozen=True)
class _Solved:
    case: int
    breach: float
    items: Ints
    slack: Floats
    snapshots: list[Snapshot]
    snapshot_of_row: Ints
    trajectory: Trajectory | None


class CaseModeller:
    def __init__(self, observer: Observer) -> None:
        self.observer, self.sizing = observer, observer.sizing
        self.problem, self.trials = observer.problem, observer.evaluator.trials
        self.table = Resistances(self.sizing)
        sizes = Counter(case.entry for case in self.problem.cases)
        self.alone = [sizes[case.entry] == 1 for case in self.problem.cases]
        self._warm: set[int] = set()
        self.check_work = simulation_work(self.problem)
        self.check_seconds = 0.0  # what solving every case took, or is likely to

    def forget(self) -> None:
        """A task's result must not depend on the flows that the last task left in EPANET."""
        self._warm.clear()

    @cached_property
    def _step_price(self) -> Floats:
        """Per designed pipe: about what enlarging it costs."""
        cost = self.sizing.decisions.cost[self.sizing.decisions.owner]
        return np.asarray(np.ptp(cost, axis=1) + 1e-9)

    def node_of(self, item: int) -> int:
        """The node at or beside a model's item."""
        network, on_nodes = self.problem.network, self.observer.high.stop
        if item < 0:  # the storage, and then each tank
            return network.tanks[max(-item - 2, 0)].node
        if item < on_nodes:
            return item % network.junctions
        return int(network.start[(item - on_nodes) % len(network.kind)])

    def models(
        self, options: Ints, cases: list[int], watched: Watched, effort: Effort, exact: bool = False
    ) -> dict[int, CaseModel | None]:
        """Solve these cases, and add the limits that they break to `watched`.

        A case that nothing is watched in gets None. With `exact`, verdicts are the evaluator's.
        """
        began = time.monotonic()
        effort.ask()
        effort.simulations += 1
        found: dict[int, CaseModel | None] = dict.fromkeys(cases)
        setting, batch = self.trials.settings(Design(options[None]))[0], list[_Solved]()
        for case in cases:
            effort.check()
            if self.problem.applies(self.problem.cases[case], options):
                solved = self._solve(options, setting, case, watched, effort, exact)
                batch += [solved] if solved else []
            if batch and (case == cases[-1] or len(batch) * len(options) > _BATCH_VALUES):
                found |= self._linearised(options, batch, effort)
                batch = []
        if exact or not self.check_seconds:
            self.check_seconds = (time.monotonic() - began) * len(self.alone) / max(len(cases), 1)
        return found

    def _run(self, setting: Floats, case: int, effort: Effort, fresh: bool) -> tuple[Run, bool]:
        project, link_fields = self.trials.loaded(case)
        link_fields.apply(setting)
        fresh = fresh or bool(project.duration) or id(project) not in self._warm
        run = project.run(Detail.STATUS, fresh)
        (self._warm.discard if run.failure else self._warm.add)(id(project))
        effort.work += 2e-4 + project.links * (4e-7 * len(run.times) + (1e-6 if fresh else 3e-7))
        return run, fresh

    def _solve(
        self,
        options: Ints,
        setting: Floats,
        case: int,
        watched: Watched,
        effort: Effort,
        exact: bool,
    ) -> _Solved | None:
        observer, own, blend = self.observer, self.problem.cases[case], Blend.of(options)
        for again in (False, True):
            raw, fresh = self._run(setting, case, effort, again)
            run, slack = raw, np.empty((0, observer.width))
            if len(raw.times):
                run = observer.merged(raw)
                slack = observer.slack(case, blend, run)
            if fresh or not (run.failure or (exact and abs(slack.min()) < _NEAR)):
                break
        worst = slack.min(axis=0, initial=np.inf)
        breach = UNSOLVED if run.failure else -float(np.minimum(worst, 0).sum())
        timed = len(run.times) > 1 and not run.failure and bool(self.problem.network.tanks)
        if timed or own.limits.on_pipes:
            measured = np.zeros((1, 3))
            observer.evaluator.add_run(self.trials, Design(options[None]), case, raw, measured)
            breach = float(measured[0, TOTAL])
        known = watched.get(case, ())
        items = self._critical(case, worst, known if len(run.times) else ())
        if not (breach or items.size or case in watched):
            return None
        watched[case] = tuple(items.tolist()) or known
        steps, place = np.unique(
            slack[:, items].argmin(axis=0) if items.size else items, False, True
        )
        snapshots = [snapshot_of(case, run, step, worst) for step in steps.tolist()]
        trajectory = observer.trajectory(case, run) if timed else None
        return _Solved(case, breach, items, worst[items], snapshots, place, trajectory)

    def _critical(self, case: int, slack: Floats, known: tuple[int, ...]) -> Ints:
        """The known limits, and the worst of those that are broken more than their neighbours."""
        alone = self.alone[case]
        new = np.isfinite(slack) if alone else slack < 0
        if not new.any():
            return np.array(known, dtype=np.intp)
        count = self.problem.network.junctions
        start, end = self._inner_ends
        for part in (self.observer.low, self.observer.high)[
            : 1 + (self.observer.high.stop > count)
        ]:
            higher = np.where(slack[part][start] > slack[part][end], start, end)
            new[part][higher] = False
        new[slack.argmin()] = True
        most, fresh = _NEW_ROWS_ALONE if alone else _NEW_ROWS_IN_SWEEP, np.flatnonzero(new)
        items = np.union1d(np.array(known, dtype=np.intp), fresh[np.argsort(slack[fresh])[:most]])
        return np.asarray(items[np.argsort(slack[items], kind="stable")[: 2 * most]])

    @cached_property
    def _inner_ends(self) -> tuple[Ints, Ints]:
        network = self.problem.network
        start, end = network.start[network.pipes], network.end[network.pipes]
        inner = np.maximum(start, end) < network.junctions
        return start[inner], end[inner]

    def _linearised(
        self, options: Ints, batch: list[_Solved], effort: Effort
    ) -> dict[int, CaseModel | None]:
        none, ranks = np.empty(0, dtype=np.intp), self.table.offered.shape[1]
        nothing = np.empty((0, ranks))
        found: dict[int, CaseModel | None] = {
            own.case: CaseModel(own.breach, none, np.empty(0), none, none, nothing, nothing)
            for own in batch
        }
        if not (batch := [own for own in batch if own.snapshots]):
            return found
        rows = _Rows(self, options, batch)
        effort.work += 3e-3 + len(self.problem.network.kind) * rows.size * 2e-7
        effort.work += rows.effect.size * 1.5e-7
        starts = np.cumsum([0, *(len(own.items) for own in batch)])
        ends = np.searchsorted(rows.row, starts).tolist()
        for number, own in enumerate(batch):
            part = slice(ends[number], ends[number + 1])
            slack = np.minimum(own.slack, 10 * METRES)
            row, pipe = rows.row[part] - starts[number], rows.pipe[part]
            effect, risk = rows.effect[part], rows.risk[part]
            if own.trajectory:
                rule, tank_row, tank_pipe, added = rows.through_tanks(own, starts[number])
                slack, row, pipe = np.r_[slack, rule], np.r_[row, tank_row], np.r_[pipe, tank_pipe]
                effect, risk = np.vstack((effect, added)), np.vstack((risk, added))
                effort.work += len(own.trajectory.periods) * (1e-4 + len(options) * 1e-6) + 3e-3
            found[own.case] = self._model(options, own, slack, row, pipe, effect, risk)
        return found

    def _model(
        self,
        options: Ints,
        solved: _Solved,
        slack: Floats,
        row: Ints,
        pipe: Ints,
        effect: Floats,
        risk: Floats,
    ) -> CaseModel:
        decisions = self.sizing.decisions
        decision = decisions.owner[pipe]
        unchanged = self.table.offered[decision] == options[decision, None]
        effect, risk = (
            np.where(unchanged, 0, np.clip(np.nan_to_num(own, nan=-_FAR), -_FAR, _FAR))
            for own in (effect, risk)
        )
        outage = self.problem.cases[solved.case].outage
        if outage and outage.twin:  # without the duplicate there is no such case
            own = decisions.row_of[outage.link]
            gone = decisions.twin_diameter[own, self.table.offered[decisions.owner[own]]] == 0
            effect[np.ix_(pipe == own, gone)] = (
                np.maximum(-slack[row[pipe == own], None], 0) + METRES
            )
        if solved.breach and slack.min() >= 0:  # a limit on a duplicate, which the rows only mimic
            slack = np.where(slack == slack.min(), -min(solved.breach, 1.0), slack)
        items = np.r_[solved.items, -1 - np.arange(len(slack) - len(solved.items))]  # and tanks
        return CaseModel(
            solved.breach, items, np.maximum(slack, -_FAR), row, decision, effect, risk
        )


class _Rows:
    """The watched limits of a batch of cases, and an entry for each pipe that bears on one."""

    def __init__(self, modeller: CaseModeller, options: Ints, batch: list[_Solved]) -> None:
        self.modeller, self.options, self.observer = modeller, options, modeller.observer
        network, decisions = modeller.problem.network, modeller.sizing.decisions
        snapshots = [snapshot for own in batch for snapshot in own.snapshots]
        self.linear = linear = Linearisation(modeller.table, options, snapshots)
        first = np.cumsum([0, *(len(own.snapshots) for own in batch)])
        self.snapshot = np.concatenate(
            [first[n] + own.snapshot_of_row for n, own in enumerate(batch)]
        )
        self.item = np.concatenate([own.items for own in batch])
        self.slack = np.minimum(np.concatenate([own.slack for own in batch]), 10 * METRES)
        self.cases = [snapshots[column].case for column in self.snapshot]
        self.size = len(snapshots) + len(self.item) / 2

        self.link = np.full(len(self.item), -1)  # of a limit on flow
        self.adjoint = linear.adjoint(self._weights(), self.snapshot)
        lever = (
            self.adjoint[network.end[decisions.links]]
            - self.adjoint[network.start[decisions.links]]
        )
        larger, smaller = (np.abs(lever) * own[:, self.snapshot] for own in linear.reach(options))
        self.least = _NEGLIGIBLE * (1 + np.abs(self.slack))
        used = self._worth_keeping(larger, smaller, self.least)
        used |= decisions.links[:, None] == self.link
        for row, case in enumerate(self.cases):
            outage = modeller.problem.cases[case].outage
            if outage and outage.link in decisions.row_of:
                used[decisions.row_of[outage.link], row] = True
        self.row, self.pipe = np.nonzero(used.T)
        injected, flow, unmoved = linear.injected(self.pipe, self.snapshot[self.row])
        self.effect = lever[self.pipe, self.row, None] * injected
        self.risk = lever[self.pipe, self.row, None] * unmoved
        for entry in np.flatnonzero(decisions.links[self.pipe] == self.link[self.row]).tolist():
            self.effect[entry] = self.risk[entry] = self._own_effect(entry, np.abs(flow[entry]))

    def _worth_keeping(self, larger: Floats, smaller: Floats, least: Floats) -> Bools:
        used = larger > 4 * least
        if len(larger) > _PIPES_PER_ROW:
            value = larger / self.modeller._step_price[:, None]
            used &= value >= np.partition(value, -_PIPES_PER_ROW, axis=0)[-_PIPES_PER_ROW]
            used |= larger > 40 * least  # a long main is poor value, but may be the only cure
        return np.asarray(used | (smaller > least))

    def _weights(self) -> Floats:
        """Per node and row: what a metre of head there adds to the row's slack."""
        observer, linear, network = self.observer, self.linear, self.linear.network
        weights = np.zeros((len(network.node_ids), len(self.item)))
        rows = np.flatnonzero(self.item < observer.high.stop)
        capped, node = np.divmod(self.item[rows], network.junctions)
        weights[node, rows] = 1 - 2 * capped
        for row in np.flatnonzero(self.item >= observer.high.stop).tolist():
            link = self.link[row] = (self.item[row] - observer.high.stop) % len(network.kind)
            at, direction = (link, self.snapshot[row]), self._direction(row)
            flow = linear.flow[at]
            if abs(flow) > 1e-9:  # slack = direction * METRES * (flow / limit - 1)
                gain = (self.slack[row] + direction * METRES) / flow * linear.conductance[at]
                weights[[network.start[link], network.end[link]], row] = gain, -gain
        return weights

    def _direction(self, row: int) -> int:
        return 1 if self.item[row] >= self.observer.slow.start else -1

    def _own_effect(self, entry: int, flow: Floats) -> Floats:
        """A pipe's option changes its limit as well as its flow."""
        row, owner = self.row[entry], self.linear.decisions.owner[self.pipe[entry]]
        direction, offered = self._direction(row), self.modeller.table.offered[owner]
        limit = self.observer.flow_tables(self.cases[row])[direction < 0][self.link[row], offered]
        slack = np.where(
            limit > 0, direction * METRES * (flow / np.maximum(limit, 1e-30) - 1), METRES
        )
        return np.asarray(np.minimum(slack, 10 * METRES) - self.slack[row])

    def through_tanks(self, solved: _Solved, first: int) -> tuple[Floats, Ints, Ints, Floats]:
        """The slack of the tank rule's rows, and entries for what options do through the tanks."""
        assert solved.trajectory
        modeller, linear, trajectory = self.modeller, self.linear, solved.trajectory
        tanks, links = linear.network.tanks, linear.decisions.links
        periods = Linearisation(
            modeller.table, self.options, [p.middle for p in trajectory.periods]
        )
        drift = TankDrift(tanks, trajectory, periods.tank_inflows())
        through = []
        for own in range(len(solved.slack)):
            column = self.snapshot[first + own]
            pull = linear.tank_pull(np.full(len(tanks), column), np.arange(len(tanks)))
            step = solved.snapshots[solved.snapshot_of_row[own]].step
            through.append(self.adjoint[:, first + own] @ pull @ drift.at(step))
        rule_slack, rule_effect = drift.rule()
        slack, doubling = np.r_[solved.slack, rule_slack], np.vstack((*through, rule_effect))
        # Each option as a multiple of doubling the resistance, when the pipe carries most.
        busiest = np.abs(periods.flow[links]).argmax(axis=1)
        unit = -(periods.conductance * periods.drop)[links, busiest]
        multiple = periods.injected(np.arange(len(links)), busiest)[0] / unit[:, None]
        multiple = np.nan_to_num(multiple, nan=0.0, posinf=0.0, neginf=0.0)
        larger, smaller = (
            np.abs(doubling.T) * np.maximum(k * multiple, 0).max(axis=1)[:, None] for k in (-1, 1)
        )
        used = self._worth_keeping(larger, smaller, _NEGLIGIBLE * (1 + np.abs(slack)))
        rows, pipes = np.nonzero(used.T)
        added = doubling[rows, pipes, None] * multiple[pipes]
        return rule_slack, rows, pipes, added
