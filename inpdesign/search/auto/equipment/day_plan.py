"""Plans the timetables of a few links for one day, hour by hour. This is a beam search.

A *path* is a timetable for the hours so far. Each path is continued with every way to switch the
links, and EPANET solves that one hour. Paths that reach about the same tank levels compete, and
only the cheapest go on. An hour is solved once for all timetables that begin alike, so this tries
far more of them than whole runs could.

There are several *passes* through the day. The first keeps paths at all levels. From the hours that
it has solved, `CostToGo` estimates the rest of the day, so the later passes know which levels pay.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.equipment.operation import HOURS
from inpdesign.cases.solution import Solution
from inpdesign.costs.energy import Energy
from inpdesign.engine.network import Network
from inpdesign.engine.periods import OFF, Periods, States
from inpdesign.engine.run import Detail, Run
from inpdesign.search.auto.equipment.cost_to_go import CostToGo, Hour
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.space import log_uniform
from inpdesign.simulation.work import run_work
from inpdesign.simulation.written_trials import WrittenTrial

_HOUR = 3600
_PATHS_PER_STATE = 8  # they differ only in how they have used their starts
_STATES_PER_CELL = 4
_SWITCH_PRICES = 1e-4, 2e-3  # the range for one switch, as a share of the day's cost
_NEAR_LEAST_BREACH = 1.1  # if no path keeps the limits, those within this factor go on
_PASSES = 0.2, 0.3, 0.5  # each pass's share of the work
_CAUTIONS = 2.5, 6.0  # see `CostToGo`
_SHORTLIST = 3  # times the width: the most promising states, among which variety is sought
_MOST_RESULTS = 8  # a plan does not see the last moment of a run, nor other cases, so some fail
_DISTANCE_WORK = 0.1  # of one distance in `CostToGo`, relative to one value in NumPy
_STEP_WORK = 2e-5  # in Python, on top of EPANET's


class _Beam(NamedTuple):
    """`states`, `cost` and `breach` have a row for each state, and the others for each path."""

    states: States
    cost: Floats
    breach: Floats
    state_of: Ints
    tables: Bools  # by path, link and hour
    switches: Ints  # by path and link

    def with_paths(self, paths: Ints) -> "_Beam":
        kept, state_of = np.unique(self.state_of[paths], return_inverse=True)
        figures = self.states.take(kept), self.cost[kept], self.breach[kept]
        return _Beam(*figures, state_of, self.tables[paths], self.switches[paths])


class DayPlan:
    """One search.

    Args:
        trial: the design, with the planned links always on. It cannot be used afterwards.
        names: the IDs of those links.
    """

    def __init__(self, trials: Trials, trial: WrittenTrial, names: list[str]) -> None:
        self._effort, self._rng, self._layout = trials.effort, trials.rng, trial.layout
        self._network = network = trial.layout.network
        self._case = case = trials.problem.cases[0]
        links = [network.link_index[name] for name in names]
        switched = sorted({*links, *trial.watched})
        self._periods = Periods(trial.loaded(case, reads_power=True), switched)
        self._columns = [switched.index(link) for link in links]
        self._limits = [limit for limit in trial.check(case).limits if limit.is_momentary]
        self._detail = max(Detail.FLOWS, *(limit.detail for limit in self._limits))
        running = trials.problem.costs.running
        self._energy = next((term for term in running if isinstance(term, Energy)), None)
        most = case.criteria.max_starts
        self._most_switches = np.array([2 * most.get(name, HOURS) for name in names])
        self._twins = _twins(network, links, self._periods.first.commands[0, self._columns])
        self._ways = np.array(list(itertools.product((False, True), repeat=len(links))))
        # Ways that only exchange twins have the same hydraulics.
        alike = self._sorted_among_twins(self._ways)
        self._distinct_ways, self._alike = np.unique(alike, axis=0, return_inverse=True)
        self._switch_price = log_uniform(self._rng, *_SWITCH_PRICES)
        reserve = case.criteria.spec.tank_reserve or 0.0
        heads = np.array([(tank.lowest, tank.initial, tank.highest) for tank in network.tanks]).T
        heads[0] += reserve * (heads[2] - heads[0])
        self._ahead = CostToGo(self._volumes(heads), self.hours, log_uniform(self._rng, *_CAUTIONS))

    @property
    def hours(self) -> int:
        return min(math.ceil(self._case.duration(self._network) / _HOUR), HOURS)

    def work_per_state(self, run: Run) -> float:
        """Return the work of a search for each state that it keeps, if its days are like `run`."""
        steps = len(self._distinct_ways) * max(int((run.times < self.hours * _HOUR).sum()), 1)
        return run_work(len(self._network.kind), steps) + _STEP_WORK * steps

    def _sorted_among_twins(self, table: Ints) -> Ints:
        table = table.copy()
        for twins in self._twins:
            table[:, twins] = np.sort(table[:, twins], axis=1)
        return table

    def timetables(self, width: int) -> list[Bools]:
        """Return timetables by link and hour, the best first.

        `width` is the number of states that are kept in each hour, in all passes together.
        """
        ranked: dict[bytes, tuple[float, float, Bools]] = {}
        for share in _PASSES:
            beam = self._search(math.ceil(share * width))
            missing = np.maximum(self._periods.first.heads - beam.states.heads, 0).sum(axis=1)
            faults = (beam.breach + missing).round(4)
            tables = beam.tables[np.unique(beam.state_of, return_index=True)[1]]
            for state in np.lexsort((beam.cost, faults))[:_MOST_RESULTS]:
                ranked[tables[state].tobytes()] = faults[state], beam.cost[state], tables[state]
        best = sorted(ranked.values(), key=lambda entry: entry[:2])
        return [table for _, _, table in best[:_MOST_RESULTS]]

    def _volumes(self, heads: Floats) -> Floats:
        pairs = zip(self._network.tanks, heads.T, strict=True)
        return np.column_stack([tank.volume(column) for tank, column in pairs])

    def _search(self, width: int) -> _Beam:
        """Make one pass through the day."""
        self._effort.computed(_DISTANCE_WORK * self._ahead.update(), passes=0)
        zero, switches = np.zeros(1), np.zeros((1, len(self._columns)), dtype=np.intp)
        tables = np.zeros((*switches.shape, 0), dtype=bool)
        beam = _Beam(self._periods.first, zero, zero, switches[:, 0], tables, switches)
        for hour in range(self.hours):
            self._effort.check()
            beam = self._continued(self._narrowed(beam, width, hour), hour)
            if not len(beam.state_of):
                break
        return beam

    def _continued(self, beam: _Beam, hour: int) -> _Beam:
        """Return all paths that are one hour longer, and keep within their starts."""
        changes = (beam.tables[:, None, :, -1] != self._ways) if hour else 0 * self._ways
        switches = beam.switches[:, None] + changes
        path, way = np.nonzero((switches <= self._most_switches).all(axis=2))
        states = len(beam.cost)
        keys, state_of = np.unique(
            self._alike[way] * states + beam.state_of[path], return_inverse=True
        )
        ways, parents = np.divmod(keys, states)
        starts, on = beam.states.take(parents), self._periods.first.commands[:, self._columns]
        starts.commands[:, self._columns] = np.where(self._distinct_ways[ways], on, OFF)
        ends, cost, breach = self._solve(hour, starts)
        solved = np.flatnonzero(is_solved := np.isfinite(breach))
        if solved.size:
            before, after = (self._volumes(each.heads[solved]) for each in (starts, ends))
            is_breach = breach[solved] > _NEAR_LEAST_BREACH * breach.min()
            self._ahead.add(
                hour, Hour(ways[solved], before, after - before, cost[solved], is_breach)
            )
        cost, breach = cost + beam.cost[parents], breach + beam.breach[parents]
        is_near = (breach <= _NEAR_LEAST_BREACH * breach.min()) & is_solved
        tables = np.concatenate([beam.tables[path], self._ways[way, :, None]], axis=2)
        # Paths with the same figures become one state, as with two like pumps on separate pipes.
        figures = np.c_[ends.heads.round(4), np.log1p(cost).round(5), breach.round(4)]
        _, one, same = np.unique(np.nan_to_num(figures), True, True, axis=0)
        longer = _Beam(ends, cost, breach, one[same][state_of], tables, switches[path, way])
        return longer.with_paths(self._best_paths(longer, is_near))

    def _solve(self, hour: int, starts: States) -> tuple[States, Floats, Floats]:
        """Return the states after an hour, with the cost and the breach in that hour."""
        network, end = self._network, min((hour + 1) * _HOUR, self._case.duration(self._network))
        ends, parts = self._periods.solve(hour * _HOUR, end, starts, self._detail)
        cost, breach = np.zeros((2, len(starts.heads)))
        for run, periods in parts:
            steps = len(periods)
            self._effort.solved(run_work(len(network.kind), steps) + _STEP_WORK * steps)
            solution, short = Solution(self._case, self._layout, run), np.zeros(steps)
            for limit in self._limits:
                if (slack := limit.measure(solution)) is not None and slack.min() < 0:
                    short += ((slack < 0) * np.clip(-slack / limit.scale, 0.01, 1)).sum(axis=1)
            is_last = np.r_[periods[1:] != periods[:-1], True]
            hours = (np.where(is_last, end, np.roll(run.times, -1)) - run.times) / _HOUR
            prices = self._energy.at(network, run.times) if self._energy else 1.0
            cost += np.bincount(periods, hours * (run.pump_power * prices).sum(axis=1), len(cost))
            np.maximum.at(breach, periods, short)
        return ends, cost, np.where(np.isnan(ends.heads).any(axis=1), np.inf, breach)

    def _best_paths(self, beam: _Beam, is_kept: Bools) -> Ints:
        """Return the few paths to each kept state that have switched the least."""
        marks = self._sorted_among_twins(2 * beam.switches + beam.tables[:, :, -1])
        keys = np.c_[beam.state_of, marks] @ (4 * HOURS) ** np.arange(marks.shape[1], -1, -1)
        paths = np.unique(keys, return_index=True)[1]
        paths = paths[is_kept[beam.state_of[paths]]]
        ranks = _ranks(beam.state_of[paths], (beam.switches[paths] ** 2).sum(axis=1))
        return np.asarray(
            paths[np.argsort(ranks, kind="stable")][np.sort(ranks) < _PATHS_PER_STATE]
        )

    def _narrowed(self, beam: _Beam, width: int, hour: int) -> _Beam:
        """Keep promising states that differ in their volumes and in the switches they have used."""
        if (count := len(beam.cost)) <= width:
            return beam
        volumes, states = self._volumes(beam.states.heads), np.arange(count)
        switches = np.full(count, np.iinfo(np.intp).max)
        np.minimum.at(switches, beam.state_of, beam.switches.sum(axis=1))
        day_cost = beam.cost.mean() * self.hours / hour
        score = beam.cost + self._switch_price * day_cost * switches
        if self._ahead.is_ready:
            score += self._ahead.of(hour, volumes)
            states = np.argsort(score, kind="stable")[: int(_SHORTLIST * width)]
            cells = _cells(volumes[states], width / _STATES_PER_CELL)
            regret = score[states] - score.min() + self._switch_price * day_cost
        else:  # more water is worth about what it has cost the other paths
            extra = volumes - volumes.mean(axis=0)
            score -= extra @ np.linalg.lstsq(extra, beam.cost - beam.cost.mean(), rcond=1e-3)[0]
            cells = _cells(volumes, width / _STATES_PER_CELL)
            least = np.full(cells.max() + 1, np.inf)
            np.minimum.at(least, cells, score)
            regret = score - least[cells]
        ranks = _ranks(cells * (switches.max() + 1) + switches[states], regret)
        states = states[np.argsort(regret * (1 + ranks), kind="stable")[:width]]
        return beam.with_paths(np.flatnonzero(np.isin(beam.state_of, states)))


def _twins(network: Network, links: list[int], speeds: Floats) -> list[list[int]]:
    """Return the places of the pumps that are the same, and join the same nodes, in groups."""
    groups: dict[object, list[int]] = {}
    for pump in (pump for pump in network.pumps if pump.link in links and len(pump.flows)):
        curves = (
            array.tobytes() for array in (pump.flows, pump.heads, pump.prices, pump.efficiency)
        )
        place = links.index(pump.link)
        key = network.start[pump.link], network.end[pump.link], speeds[place], *curves
        groups.setdefault(key, []).append(place)
    return list(groups.values())


def _cells(volumes: Floats, count: float) -> Ints:
    """Divide states into about so many cells, by their total volume and by how it is shared."""
    volumes = volumes - volumes.mean(axis=0)
    total = volumes.sum(axis=1)
    rest = volumes - np.outer(total, total @ volumes / max(total @ total, 1e-9))
    sharing = rest @ np.linalg.svd(rest, full_matrices=False)[2][0]
    spans = np.ptp(total) + 1e-9, np.ptp(sharing) + 1e-9
    across = math.ceil(min(math.sqrt(count * spans[1] / spans[0]), math.sqrt(count)))
    rows = ((total - total.min()) / spans[0] * math.ceil(count / across)).astype(np.intp)
    return np.asarray(
        rows * across + ((sharing - sharing.min()) / spans[1] * across).astype(np.intp)
    )


def _ranks(groups: Ints, values: Floats | Ints) -> Ints:
    """Return, for each value, how many in its group come before it."""
    order, ranks = np.lexsort((values, groups)), np.empty(len(groups), dtype=np.intp)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks
