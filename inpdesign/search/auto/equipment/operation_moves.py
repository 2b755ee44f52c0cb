"""Moves that change timetables and trigger levels."""

from collections.abc import Callable

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.operation import HOURS, Timetables
from inpdesign.search.auto.equipment.day_plan import DayPlan
from inpdesign.search.auto.equipment.move import Move, built_links
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.space import log_uniform

_TRIES = 20  # to find a change that keeps within the number of starts
_FOR_IDLE = 0.2  # the share of the steps that look for hours in which a pump gives nothing
_NO_FLOW = 1e-6  # m3/s
_LONGEST_NEW_PERIOD = 3  # hours
_MOST_PLANNED = 3  # links in one plan; each doubles its work
_PLAN_WORK, _LEAST_WIDTH = (0.2, 2.0), 12
# A plan for all links does not build on the present timetables, so only a wide one beats them. A
# new chain starts with the usual range, to have a good design soon.
_WHOLE_PLAN_WORK = 0.8, 3.0


def starts_in(hours: Ints) -> Ints:
    """Return how often each row of a timetable switches on in a day."""
    return np.asarray((hours > np.roll(hours, 1, axis=-1)).sum(axis=-1))


def _decisions_of(asset: Timetables, span: slice) -> tuple[Ints, Ints]:
    """Return, per link, the number of the decision to replace its controls, and of its hours."""
    numbers = np.arange(span.start, span.stop)
    hours = np.array([numbers[link.hours] for link in asset.links])
    return numbers[[link.is_new for link in asset.links]], hours


class Reschedule(Move):
    """Mostly moves the start or the end of a period. Tables are indexed by link and hour."""

    def __init__(self, trials: Trials, asset: Timetables, span: slice) -> None:
        super().__init__(trials)
        self.asset, self.weight = asset, 2.0 * len(asset.links)
        self._is_new, self._hours = _decisions_of(asset, span)
        self._changes: list[Callable[[Ints], None]] = [
            *[self._move_edge] * 3,
            *[self._move_hour] * 4,
            *[self._shift_period] * 2,
            *[self._swap_hours] * 2,
            self._new_period,
            self._remove_period,
            self._swap_links,
        ]

    def prepare(self, options: Ints) -> None:
        """Give each link without a timetable the hours in which it runs now, or else all hours."""
        if options[self._is_new].all() or not (seen := self.trials.observed(options)):
            return
        run = seen.first.run
        steps = np.searchsorted(run.times, 3600 * np.arange(HOURS) + 1800, "right") - 1
        flows = seen.first.merged_flows[steps][:, list(self.asset.link_of.values())]
        old = options[self._is_new] == 0
        options[self._hours[old]] = (np.abs(flows.T) > _NO_FLOW)[old]
        if seen.trial.strain > self.problem.criteria.typical_pressure:  # tanks probably run empty
            options[self._hours[old]] = 1
        options[self._is_new] = 1

    def apply(self, options: Ints) -> None:
        if not (links := built_links(self.trials, options, self.asset.names)):
            return
        options[self._is_new[links]] = 1
        before = options[self._hours[links]]
        allowed = np.maximum(starts_in(before), self.asset.spec.max_starts or HOURS)
        idle = self._idle_hours(options, links) if self.rng.random() < _FOR_IDLE else None
        for _ in range(_TRIES):
            table = before.copy()
            if idle is not None and idle.size:
                self._stop_idle(table, idle)
            else:
                self.one_of(self._changes)(table)
            if (starts_in(table) <= allowed).all() and (table != before).any():
                options[self._hours[links]] = table
                return

    def _idle_hours(self, options: Ints, links: list[int]) -> Ints:
        """Return the hours in which a link is on but at times has no flow, as flat indices."""
        if not (seen := self.trials.observed(options)):
            return np.empty(0, dtype=np.intp)
        run, index = seen.first.run, seen.first.layout.network.link_index
        flows = run.flows[:, [index[self.asset.names[at]] for at in links]]
        step, row = np.nonzero(np.abs(flows) < _NO_FLOW)
        places = np.unique(row * HOURS + run.times[step] // 3600 % HOURS)
        return np.asarray(places[options[self._hours[links]].flat[places] > 0])

    def _stop_idle(self, table: Ints, idle: Ints) -> None:
        """Switch off one of these hours. Or an earlier one, so that its tank is full later."""
        row, hour = divmod(int(self.rng.choice(idle)), HOURS)
        earlier = np.flatnonzero(table[row, :hour])
        if earlier.size and self.rng.random() < 0.5:
            hour = self.rng.choice(earlier)
        table[row, hour] = 0

    def probes(self, options: Ints) -> list[tuple[int, int]]:
        hours = self._hours[built_links(self.trials, options, self.asset.names)]
        table = options[hours]
        return [(int(hours.flat[at]), 1 - s) for s in (0, 1) for at in self._edges(table, s)]

    def _edges(self, table: Ints, state: int) -> Ints:
        """Return the places in this state that are next to one in the other, as flat indices."""
        beside = (table != np.roll(table, 1, axis=1)) | (table != np.roll(table, -1, axis=1))
        beside |= (table == table[:, :1]).all(axis=1, keepdims=True) & (
            self.rng.random(HOURS) < 0.1
        )
        return np.flatnonzero(beside & (table == state))

    def _move_edge(self, table: Ints) -> None:
        state = int(self.rng.integers(2))
        if (edges := self._edges(table, state)).size:
            table.flat[self.rng.choice(edges)] = 1 - state

    def _move_hour(self, table: Ints) -> None:
        """Switch one hour off and another on, which keeps about the same volume."""
        first = int(self.rng.integers(2))
        for state in (first, 1 - first):
            anywhere = self.rng.random() < 0.2
            places = np.flatnonzero(table == state) if anywhere else self._edges(table, state)
            if places.size:
                table.flat[self.rng.choice(places)] = 1 - state

    def _period(self, table: Ints) -> tuple[Ints, Ints]:
        """Return a random link's row, and the hours of one of its periods, on or off."""
        row, hour = table[self.rng.integers(len(table))], int(self.rng.integers(HOURS))
        others = np.flatnonzero(np.roll(row, -hour) != row[hour])
        if not others.size:
            return row, np.arange(HOURS)
        return row, (hour + np.arange(others[-1] + 1 - HOURS, others[0])) % HOURS

    def _shift_period(self, table: Ints) -> None:
        row, hours = self._period(table)
        state, target = row[hours[0]], table[self.rng.integers(len(table))]
        row[hours] = 1 - state
        (target if self.rng.random() < 0.2 else row)[(hours + self.step(HOURS)) % HOURS] = state

    def _new_period(self, table: Ints) -> None:
        row, first = table[self.rng.integers(len(table))], int(self.rng.integers(HOURS))
        row[(first + np.arange(self.rng.integers(_LONGEST_NEW_PERIOD) + 1)) % HOURS] = (
            1 - row[first]
        )

    def _remove_period(self, table: Ints) -> None:
        """Remove a period, and give as many hours back at the edges of others."""
        row, hours = self._period(table)
        state = int(row[hours[0]])
        row[hours] = 1 - state
        for _ in range(len(hours) if self.rng.random() < 0.7 else 0):
            if (edges := self._edges(table, 1 - state)).size:
                table.flat[self.rng.choice(edges)] = state

    def _swap_hours(self, table: Ints) -> None:
        """Exchange two hours that follow each other, for the links that change there alike."""
        change = np.roll(table, -1, axis=1) - table
        if (places := np.flatnonzero(change)).size:
            row, hour = divmod(int(self.rng.choice(places)), HOURS)
            rows = np.flatnonzero(change[:, hour] == change[row, hour])[:, None]
            hours = np.array([hour, (hour + 1) % HOURS])
            table[rows, hours] = table[rows, hours[::-1]]

    def _swap_links(self, table: Ints) -> None:
        """Let two links exchange a part of the day. Pumps of one station may save starts so."""
        if len(table) > 1:
            rows = self.rng.choice(len(table), 2, replace=False)[:, None]
            hours = (self.rng.integers(HOURS) + np.arange(self.rng.integers(1, HOURS + 1))) % HOURS
            table[rows, hours] = table[rows[::-1], hours]


class Replan(Move):
    """Draws up the timetables of a few links again, with a `DayPlan`."""

    def __init__(self, trials: Trials, asset: Timetables, span: slice) -> None:
        super().__init__(trials)
        self.asset, self.weight = asset, 2.5 * min(len(asset.links), _MOST_PLANNED)
        self._is_new, self._hours = _decisions_of(asset, span)

    def apply(self, options: Ints) -> None:
        trials, links = self.trials, built_links(self.trials, options, self.asset.names)
        seen = trials.observed(options)
        if not (links and seen and seen.first.case.is_base and seen.first.layout.network.tanks):
            return
        is_wide = len(links) <= _MOST_PLANNED and not trials.is_new_chain
        links = sorted(self.rng.permutation(links)[:_MOST_PLANNED].tolist())
        planned = options.copy()
        planned[self._is_new[links]] = planned[self._hours[links]] = 1
        written = trials.evaluator.written.of(Design(planned))
        plan = DayPlan(trials, written, [self.asset.names[at] for at in links])
        work = log_uniform(self.rng, *(_WHOLE_PLAN_WORK if is_wide else _PLAN_WORK))
        width = max(int(work / plan.work_per_state(seen.first.run)), _LEAST_WIDTH)
        best = None
        for table in plan.timetables(width):
            planned[self._hours[links, : table.shape[1]]] = table
            trial = trials.tried(planned)
            assert trial
            if not best or (trial.strain, trial.cost) < (best.strain, best.cost):
                best, options[:] = trial, planned
            if not trial.strain:
                break
