"""Chooses the moves that suit a problem's assets."""

from inpdesign.assets.equipment.boosters import Boosters
from inpdesign.assets.equipment.equipment import Equipment
from inpdesign.assets.equipment.operation import Operation, Timetables
from inpdesign.assets.equipment.stations import Station
from inpdesign.assets.equipment.tanks import NewTanks
from inpdesign.assets.equipment.triggers import TriggerLevels
from inpdesign.assets.equipment.valves import NewValves
from inpdesign.search.auto.equipment.combined_move import MOST_PROBES, Combine
from inpdesign.search.auto.equipment.move import Adjust, Move
from inpdesign.search.auto.equipment.operation_moves import Replan, Reschedule
from inpdesign.search.auto.equipment.pipe_moves import ChangePipes, Rebalance, SizePipes
from inpdesign.search.auto.equipment.saving_move import DoWithout
from inpdesign.search.auto.equipment.site_moves import AdjustSites, Borrow, Rezone, ShiftSite
from inpdesign.search.auto.equipment.sites import Sites
from inpdesign.search.auto.equipment.station_moves import ChangeStation
from inpdesign.search.auto.equipment.tank_moves import PlaceTanks
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.auto.equipment.trigger_moves import Retrigger
from inpdesign.search.auto.equipment.zone_moves import BorrowZones, ChangeZones, Zones
from inpdesign.search.auto.linear.observer import has_long_runs

_RARELY = 0.1  # the weight of plain changes, for an asset that has a special move


def moves_for(trials: Trials, linear: bool) -> list[Move]:
    """Return the moves for a problem. Without `linear`, pipes change only a few at a time."""
    problem, pairs = trials.problem, trials.decisions.equipment
    of_assets = [move for asset, span in pairs for move in _moves_of(trials, asset, span)]
    moves, pipes = _by_zones(trials, of_assets), int(problem.pipes.has_choice.sum())
    sizing = SizePipes(trials) if linear and pipes else None
    if (sites := Sites(problem)).boosters or sites.valves:
        moves.insert(0, Rezone(trials, sites, of_assets, sizing))
        moves += ShiftSite(trials, sites), Borrow(trials, sites)
        moves += [
            AdjustSites(trials, a, at) for a, at in pairs if isinstance(a, Boosters | NewValves)
        ]
    moves += [sizing] if sizing else []
    moves += [Rebalance(trials), ChangePipes(trials)] if pipes else []
    # One step of `Combine` takes hundreds of trials, and must try a good part of the pipes.
    if 0 < pipes <= MOST_PROBES and not has_long_runs(problem):
        moves.append(Combine(trials, list(moves)))
    return moves


def _moves_of(trials: Trials, asset: Equipment, span: slice) -> list[Move]:
    """Return the moves that change only this asset. Sites have theirs together."""
    is_idle = isinstance(asset, Operation) and not trials.problem.has_base_run
    if is_idle or isinstance(asset, Boosters | NewValves):
        return []
    if isinstance(asset, NewTanks):
        return [PlaceTanks(trials, asset, span)]
    if isinstance(asset, Station):
        return [ChangeStation(trials, asset, span)]
    plain, special = Adjust(trials, asset, span), list[Move]()
    if isinstance(asset, Timetables):
        special = [Replan(trials, asset, span), Reschedule(trials, asset, span)]
    elif isinstance(asset, TriggerLevels):
        special = [Retrigger(trials, asset, span)]
    if special:
        plain.weight, plain.is_probed = _RARELY * special[-1].weight, False
    return [plain, *special]


def _by_zones(trials: Trials, moves: list[Move]) -> list[Move]:
    """Return the moves, with the simple ones joined in one if the network has separate zones."""
    local = [move for move in moves if type(move) in (Adjust, ChangeStation, Retrigger, Reschedule)]
    if not (local and (zones := Zones(trials.problem)).are_apart):
        return list(moves)
    others = [move for move in moves if move not in local]
    local.append(DoWithout(trials, list(local), zones.of_name.get))
    return [ChangeZones(trials, zones, local), *others, BorrowZones(trials, zones)]
