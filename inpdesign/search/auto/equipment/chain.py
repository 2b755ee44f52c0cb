"""A *chain* is a run of simulated annealing, which goes on from one task to the next.

It may pass through infeasible designs. They pay a price for their strain; see `steering`.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.asset import Asset
from inpdesign.assets.equipment.boosters import Boosters
from inpdesign.assets.equipment.operation import Timetables
from inpdesign.assets.equipment.stations import Station
from inpdesign.assets.equipment.tanks import NewTanks
from inpdesign.assets.equipment.triggers import TriggerLevels
from inpdesign.assets.equipment.valves import NewValves
from inpdesign.search.auto.equipment.merit import Merit, Screen
from inpdesign.search.auto.equipment.move import Adjust, Move
from inpdesign.search.auto.equipment.operation_moves import Replan, Reschedule
from inpdesign.search.auto.equipment.pipe_moves import ChangePipes, Rebalance, SizePipes
from inpdesign.search.auto.equipment.site_moves import AdjustSites, Borrow, Rezone, ShiftSite
from inpdesign.search.auto.equipment.sites import Sites
from inpdesign.search.auto.equipment.station_moves import ChangeStation
from inpdesign.search.auto.equipment.steering import Steering
from inpdesign.search.auto.equipment.tank_moves import PlaceTanks
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.auto.equipment.trigger_moves import Retrigger
from inpdesign.search.auto.equipment.zone_moves import BorrowZones, ChangeZones, Zones
from inpdesign.search.space import log_uniform

# Each step draws from this range the largest share of the running costs that it may save. A design
# whose price is too high even with that saving is not solved.
_SAVED_SHARES = 0.003, 1.0
_LEEWAY = 3.0  # strain is too cheap if the merit is this many temperatures below the best cost
_FLOOR = 0.3  # a move that gains nothing keeps this share of its weight
_MEMORY = 0.9  # the share of the moves' accounts that one task passes to the next
_RARELY = 0.1  # the weight of plain changes, for an asset that has a special move


def moves_for(trials: Trials, linear: bool) -> list[Move]:
    """Return the moves for a problem. Without `linear`, pipes change only a few at a time."""
    moves: list[Move] = []
    for asset, span in trials.decisions.equipment:
        if isinstance(asset, NewTanks):
            moves.append(PlaceTanks(trials, asset, span))
        elif isinstance(asset, Station):
            moves.append(ChangeStation(trials, asset, span))
        elif not isinstance(asset, Boosters | NewValves):
            moves.append(plain := Adjust(trials, asset, span))
            if isinstance(asset, Timetables):
                moves += Replan(trials, asset, span), Reschedule(trials, asset, span)
            elif isinstance(asset, TriggerLevels):
                moves.append(Retrigger(trials, asset, span))
            plain.weight = 1.0 if moves[-1] is plain else _RARELY * moves[-1].weight
    others, has_pipes = list(moves), bool((trials.decisions.pipes.counts > 1).any())
    local = [move for move in moves if type(move) in (Adjust, ChangeStation, Retrigger, Reschedule)]
    if local and (zones := Zones(trials.problem)).are_apart:
        moves = [ChangeZones(trials, zones, local), *(move for move in moves if move not in local)]
        moves.append(BorrowZones(trials, zones))
    sizing = SizePipes(trials) if linear and has_pipes else None
    if (sites := Sites(trials.problem)).boosters or sites.valves:
        moves.insert(0, Rezone(trials, sites, others, sizing))
        moves += ShiftSite(trials, sites), Borrow(trials, sites)
        pairs = trials.decisions.equipment
        moves += [
            AdjustSites(trials, a, at) for a, at in pairs if isinstance(a, Boosters | NewValves)
        ]
    return (
        moves
        + ([sizing] if sizing else [])
        + ([Rebalance(trials), ChangePipes(trials)] if has_pipes else [])
    )


def _usual_price(asset: Asset) -> float:
    """Return what one small work of an asset costs; 0 if all its options are free."""
    least = np.where(asset.is_work & (asset.cost > 0), asset.cost, np.inf).min(
        axis=1, initial=np.inf
    )
    return float(np.quantile(least[least < np.inf], 0.9)) if (least < np.inf).any() else 0.0


@dataclass(frozen=True)
class ChainState:
    options: Ints
    steering: Steering = field(default_factory=Steering)
    spent: Floats | None = None  # per move: its recent work; None for a chain that has not begun
    gained: Floats | None = None  # and by how much it has lowered the merit


class Chain:
    """One task's part of a chain.

    Args:
        merit: for a curve. Without it, the chain seeks the cheapest feasible design.
        most_price: designs with a higher price are not tried.
        least_price: of strain; see `steering`.
    """

    def __init__(
        self,
        trials: Trials,
        moves: list[Move],
        state: ChainState,
        merit: Merit | None = None,
        most_price: float = math.inf,
        least_price: float = 0.0,
    ) -> None:
        self._trials, self._moves, self._steering = trials, moves, state.steering
        self._merit, self._most_price, options = merit, most_price, state.options.copy()
        self._least_price = least_price
        self._usual_price = max(_usual_price(asset) for asset in trials.decisions.assets)
        self._spent, self._gained = (
            np.zeros(len(moves)) if account is None else _MEMORY * account
            for account in (state.spent, state.gained)
        )
        if state.spent is None:
            self._prepare(options)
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

    @property
    def state(self) -> ChainState:
        return ChainState(self._current.options, self._steering, self._spent, self._gained)

    @property
    def _typical_cost(self) -> float:
        return max(self._current.cost, self._usual_price if self._current.strain else 0.0) or 1.0

    def _set_merit(self) -> None:
        usual = self._typical_cost / self._trials.problem.criteria.typical_pressure
        merit = self._merit or Merit(max(self._steering.price, self._least_price) * usual)
        if merit.per_failure or not self._merit:
            self._trials.merit = merit
        else:  # on a curve of resilience, designs must be feasible too
            self._trials.merit = merit._replace(per_strain=self._steering.price * merit.per_strain)

    def run(self, work: float, temperatures: tuple[float, float], haste: float = 1.0) -> None:
        """Take steps for this much work. The first and last temperature are shares of the cost.

        With `haste`, the price of strain is steered so many times as fast.
        """
        self._haste = haste
        effort, began = self._trials.effort, self._trials.effort.work
        while self._moves and (done := (effort.work - began) / work) < 1:
            share = temperatures[0] * (temperatures[1] / temperatures[0]) ** done
            number, before, start = self._most_behind(), effort.work, self._current
            until = before + self._moves[number].begin_series(start.options)
            self._step(number, share)
            while effort.work < until:
                self._step(number, share)
            was, now = (self._trials.merit.of(trial) for trial in (start, self._current))
            self._spent[number] += effort.work - before
            self._gained[number] += max(1 - now / (was or 1), 0)

    def _step(self, move: int, temperature: float) -> None:
        trials, current = self._trials, self._current
        trials.effort.computed(len(current.options))
        trials.effort.check()
        self._moves[move].apply(options := current.options.copy())
        if (options == current.options).all() or self._is_too_expensive(options):
            return
        allowed = -temperature * self._typical_cost * math.log(1 - trials.rng.random())
        least_running = (1 - log_uniform(trials.rng, *_SAVED_SHARES)) * current.running_cost
        screen = Screen(trials.merit.of(current) + allowed, least_running, move)
        trial = trials.tried(options, screen)
        self._current = (trial and trials.confirmed(trial, screen)) or current
        best, strain = trials.best, self._current.strain
        least = best.cost * (1 - _LEEWAY * temperature) if best and not best.breach else 0.0
        is_too_cheap = strain > 0 and trials.merit.of(self._current) < least
        self._steering = self._steering.after(strain, is_too_cheap, self._haste)
        self._set_merit()

    def _is_too_expensive(self, options: Ints) -> bool:
        most = max(self._most_price, self._current.price)
        return most < math.inf and self._trials.price(options) > most

    def _most_behind(self) -> int:
        """Return the move that has had the least of its share of the work."""
        weights = np.array([move.weight for move in self._moves])
        rates = self._gained / np.maximum(self._spent, 1e-9)
        usual = max(self._gained.sum() / max(self._spent.sum(), 1e-9), 1e-300)
        return int((self._spent / (weights * (_FLOOR + np.sqrt(rates / usual)))).argmin())
