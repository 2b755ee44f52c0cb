"""A *chain* is a run of simulated annealing, which goes on from one task to the next.

It may pass through infeasible designs. They pay a price for their strain; see `steering`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.asset import Asset
from inpdesign.costs.total import is_within
from inpdesign.search.auto.equipment.merit import Merit, Screen, Trial
from inpdesign.search.auto.equipment.move import Move
from inpdesign.search.auto.equipment.steering import Steering
from inpdesign.search.auto.equipment.tank_moves import PlaceTanks
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.space import log_uniform
from inpdesign.simulation.measurement import UNSOLVED

# A design whose price is too high, even if it saves on running costs, is not solved. Each step
# draws that saving from a range of multiples of the most that its move has saved lately.
_SAVINGS = 0.2, 4.0
_FADING = 0.9  # the largest recent saving shrinks by this factor with each trial
_LEAST_SAVING = 0.002  # but not below this share of the running costs
# Pumping into a full tank can take thousands of steps. So a run is given up when it has taken this
# many times the steps of the chain's design.
_MOST_STEPS_FACTOR = 4.0
_LEEWAY = 3.0  # strain is too cheap if the merit is this many temperatures below the best cost
_FAR_BEHIND = 1.015  # times the best cost: a chain with such a merit is unlikely to win
_HASTE, _MOST_HASTE = 1 / 3, 100.0  # see `haste_of`: the exponent, and a bound against overflow
_FLOOR = 0.3  # a move that gains nothing keeps this share of its weight
_MEMORY = 0.9  # the share of the moves' accounts that one task passes to the next


def _usual_price(asset: Asset) -> float:
    """Return what one small work of an asset costs; 0 if all its options are free."""
    least = np.where(asset.is_work & (asset.cost > 0), asset.cost, np.inf).min(
        axis=1, initial=np.inf
    )
    return float(np.quantile(least[least < np.inf], 0.9)) if (least < np.inf).any() else 0.0


class Schedule(NamedTuple):
    """How a chain is to cool. Temperatures are shares of the cost."""

    hottest: float
    coldest: float
    haste: float = 1.0  # the price of strain is steered so many times as fast
    least_price: float = 0.0  # of strain; see `steering`
    left_out: tuple[type[Move], ...] = ()  # kinds of move; used only if no other kind is there

    def temperature(self, done: float) -> float:
        """Return the temperature when this share of the cooling is done."""
        return float(self.hottest * (self.coldest / self.hottest) ** min(done, 1.0))

    def part(self, first: float, last: float, haste: float) -> "Schedule":
        """Return the schedule between two shares of this one, for a cooling with this haste."""
        hottest, coldest = self.temperature(first) / haste, self.temperature(last) / haste
        return self._replace(hottest=hottest, coldest=coldest, haste=haste)


def haste_of(share: float) -> float:
    """Return the *haste* of a cooling that gets only this share of the work that it should have.

    Its temperatures are divided by the haste, as it has no time to undo bad steps.
    """
    return min(float(min(share, 1.0) ** -_HASTE), _MOST_HASTE)


@dataclass(frozen=True)
class ChainState:
    options: Ints
    steering: Steering = field(default_factory=Steering)
    spent: Floats | None = None  # per move: its recent work; None for a chain that has not begun
    gained: Floats | None = None  # and by how much it has lowered the merit
    saved: Floats | None = None  # and the largest share of the running costs that it saved lately


class Chain:
    """One task's part of a chain.

    Args:
        merit: for a curve. Without it, the chain seeks the cheapest feasible design.
        most_price: a design with a higher price loses works until it is within this one.
    """

    def __init__(
        self,
        trials: Trials,
        moves: list[Move],
        state: ChainState,
        schedule: Schedule,
        merit: Merit | None = None,
        most_price: float = math.inf,
    ) -> None:
        self._trials, self._moves, self._steering = trials, moves, state.steering
        self._merit, self._most_price, options = merit, most_price, state.options.copy()
        self._schedule = schedule
        self._usual_price = max(_usual_price(asset) for asset in trials.decisions.assets)
        self._spent, self._gained = (
            np.zeros(len(moves)) if account is None else _MEMORY * account
            for account in (state.spent, state.gained)
        )
        self._saved = np.ones(len(moves)) if state.saved is None else state.saved.copy()
        trials.is_new_chain = state.spent is None
        if trials.is_new_chain:
            self._prepare(options)
        self._make_affordable(options)
        current = trials.confirmed(trials.solved(options).trial, Screen())
        assert current
        self._current = current
        self._set_merit()

    def _prepare(self, options: Ints) -> None:
        for move in self._moves:
            move.prepare(options)
        # A chain on a curve must start at its point's price.
        if not self._merit and self._trials.solved(options).trial.strain:
            # Tanks come last, as their sites depend on how the pumps run.
            for move in sorted(self._moves, key=lambda move: isinstance(move, PlaceTanks)):
                move.strengthen(options)

    def catch_up(self) -> None:
        """Go on from the best design of all chains, if this chain is far behind."""
        trials, best = self._trials, self._trials.best
        if best and not best.breach and trials.merit.of(self._current) > _FAR_BEHIND * best.cost:
            self._current = trials.solved(best.design.options).trial

    @property
    def state(self) -> ChainState:
        accounts = self._spent, self._gained, self._saved
        return ChainState(self._current.options, self._steering, *accounts)

    @property
    def _typical_cost(self) -> float:
        return max(self._current.cost, self._usual_price if self._current.strain else 0.0) or 1.0

    def _set_merit(self) -> None:
        usual = self._typical_cost / self._trials.problem.criteria.typical_pressure
        per_strain = max(self._steering.price, self._schedule.least_price) * usual
        merit = self._merit or Merit(per_strain, haste=self._schedule.haste)
        if merit.per_failure or not self._merit:
            self._trials.merit = merit
        else:  # on a curve of resilience, designs must be feasible too
            self._trials.merit = merit._replace(per_strain=self._steering.price * merit.per_strain)

    def run(self, work: float) -> None:
        """Take steps for this much work."""
        effort, began = self._trials.effort, self._trials.effort.work
        while self._moves and (done := (effort.work - began) / work) < 1:
            temperature = self._schedule.temperature(done)
            number, before, start = self._most_behind(), effort.work, self._current
            until = before + self._moves[number].begin_series(start.options)
            is_idle = not self._step(number, temperature)
            while effort.work < until:
                self._step(number, temperature)
            was, now = (self._trials.merit.of(trial) for trial in (start, self._current))
            # A move with nothing to propose takes no time, but must not take all the steps.
            self._spent[number] += max(effort.work - before, is_idle * self._trials.base_work)
            self._gained[number] += max(1 - now / (was or 1), 0)

    def _step(self, move: int, temperature: float) -> bool:
        """Take one step. Return whether the move has proposed another design."""
        trials, options = self._trials, self._current.options.copy()
        trials.effort.computed(len(options))
        trials.effort.check()
        if self._current.breach < UNSOLVED:
            trials.most_steps_factor = _MOST_STEPS_FACTOR * (1 + self._current.extra_steps)
        try:
            self._moves[move].apply(options)
            self._make_affordable(options)
            if is_proposed := bool((options != self._current.options).any()):
                self._current = self._accepted(options, move, temperature) or self._current
        finally:
            trials.most_steps_factor = math.inf
        # This is needed after every step: a move may propose nothing because strain is too cheap.
        best, strain = trials.best, self._current.strain
        least = best.cost * (1 - _LEEWAY * temperature) if best and not best.breach else 0.0
        is_too_cheap = strain > 0 and trials.merit.of(self._current) < least
        self._steering = self._steering.after(strain, is_too_cheap, self._schedule.haste)
        self._set_merit()
        return is_proposed

    def _accepted(self, options: Ints, move: int, temperature: float) -> Trial | None:
        """Return a design's trial, if the chain is to move to it."""
        trials, current = self._trials, self._current
        allowed = -temperature * self._typical_cost * math.log(1 - trials.rng.random())
        saving = self._saved[move] * log_uniform(trials.rng, *_SAVINGS)
        least_running = max(1 - saving, 0) * current.running_cost
        screen = Screen(trials.merit.of(current) + allowed, least_running, move)
        if not (trial := trials.tried(options, screen)):
            return None
        if current.running_cost:
            saved = 1 - trial.running_cost / current.running_cost
            self._saved[move] = max(saved, _FADING * self._saved[move], _LEAST_SAVING)
        return trials.confirmed(trial, screen)

    def _make_affordable(self, options: Ints) -> None:
        """Drop random works from a design, in place, until its price is low enough."""
        if self._most_price == math.inf:
            return
        trials, cost = self._trials, self._trials.decisions.cost
        every, cheapest = np.arange(len(options)), trials.decisions.cheapest
        works = np.flatnonzero(cost[every, options] > cost[every, cheapest])
        for decision in trials.rng.permutation(works).tolist():
            if is_within(trials.price(options), self._most_price):
                return
            options[decision] = cheapest[decision]

    def _most_behind(self) -> int:
        """Return the move that has had the least of its share of the work."""
        weights = np.array([move.weight for move in self._moves])
        rates = self._gained / np.maximum(self._spent, 1e-9)
        usual = max(self._gained.sum() / max(self._spent.sum(), 1e-9), 1e-300)
        of_its_share = self._spent / (weights * (_FLOOR + np.sqrt(rates / usual)))
        is_left_out = [isinstance(move, self._schedule.left_out) for move in self._moves]
        return int(np.lexsort((of_its_share, is_left_out))[0])
