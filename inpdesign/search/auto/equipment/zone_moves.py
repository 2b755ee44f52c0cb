"""Tries a change in several pressure zones at once, and keeps the changes that gain.

A *zone* is a part of the network that only pumps join to the rest. What its pumps, controls and
tanks do shows mostly in the zone: in its limits, and in the energy of the pumps that feed it. So
one run can test a change in each of several zones, if no pump joins two of them.
"""

import math

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.equipment.item import Item
from inpdesign.assets.equipment.stations import Station
from inpdesign.costs.energy import HOURS_A_YEAR
from inpdesign.engine.network import Kind, Network
from inpdesign.model.topology import parts
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.equipment.merit import strains_by_limit
from inpdesign.search.auto.equipment.move import Move
from inpdesign.search.auto.equipment.trials import Solved, Trials

_DRAWS = 12  # for each zone: the tries to get a change there
_SECOND_CHANGE = 0.25  # the chance of two changes in a zone, such as a pump and its levels
# A zone that breaks a limit mostly gets only changes to higher levels and more or larger works.
# That chance falls by half where its penalty is as small as the given share of its energy cost.
_STRONGER, _SERIOUS = 0.7, 0.02
_ACROSS_ZONES = 0.2  # the chance to try a change of several zones, in a trial that has room for it
_NO_ZONE = -1  # for a change that belongs to no single zone of the model
_MOST_SAVED = 0.25  # of a zone's energy cost: a work that costs more is not tried, unless it fails
_SMALL_WORK = 0.02  # of the design's cost: see `_is_worth_trying`


class Zones:
    """Attributes:
    of_node: per node of the model, its zone.
    of_name: the zone of each tank and link, by whether it is a node and its ID.
    changing: the zones that have decisions on equipment.
    """

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        self.of_node = parts(network, network.kind != Kind.PUMP)
        self.count = int(self.of_node.max()) + 1
        of_link = dict(zip(network.link_ids, self.of_node[network.end].tolist(), strict=True))
        self.of_name = {(False, name): zone for name, zone in of_link.items()}
        self.of_name |= {
            (True, network.node_ids[t.node]): self.of_node[t.node] for t in network.tanks
        }
        changing = set[int]()
        for asset, _ in problem.decisions.equipment:
            if isinstance(asset, Station):
                self.of_name |= {(False, name): of_link[asset.names[0]] for name in asset.new_pumps}
            changing.update(zone for (_, n), zone in self.of_name.items() if n in asset.may_change)
        self.changing = sorted(changing)
        self.touch = np.eye(self.count, dtype=bool)
        ends = (
            self.of_node[network.start[network.pump_links]],
            self.of_node[network.end[network.pump_links]],
        )
        self.touch[ends] = self.touch[ends[::-1]] = True

    @property
    def are_apart(self) -> bool:
        """Whether there are two zones to change that no pump joins."""
        return not self.touch[np.ix_(self.changing, self.changing)].all()

    def in_design(self, network: Network, nodes: Ints) -> Ints:
        """Return the zone of each node of a design's network, where the model has these `nodes`."""
        part = parts(network, network.kind != Kind.PUMP)
        zone = np.zeros(part.max() + 1, dtype=np.intp)
        zone[part[nodes]] = self.of_node
        return np.asarray(zone[part])


class ZoneMove(Move):
    def __init__(self, trials: Trials, zones: Zones) -> None:
        super().__init__(trials)
        self._zones = zones

    def _items(self, options: Ints) -> set[Item]:
        self.trials.effort.computed(len(options))
        return set(self.trials.decisions.items(Design(options)))

    def _zones_of(self, items: set[Item]) -> set[int]:
        """Return the zones of these items. A new site has none, as it may start another zone."""
        return {self._zones.of_name.get((item.is_node, item.name), _NO_ZONE) for item in items}

    def _losses(self, before: Solved, after: Solved, changes: dict[int, Ints]) -> Floats:
        """Return, per zone, by how much its merit is worse `after` these changes."""
        losses = np.sum(self._by_zone(after), axis=0) - np.sum(self._by_zone(before), axis=0)
        for zone, design in changes.items():
            losses[zone] += self.trials.price(design) - before.trial.price
        return np.asarray(losses)

    def _by_zone(self, solved: Solved) -> tuple[Floats, Floats]:
        """Return, per zone, the cost of the energy that feeds it and the price of its strain.

        One more place at the end, `_NO_ZONE`, has the strain of the network as a whole.
        """
        layout, count, term = solved.simulator.layout, self._zones.count + 1, self.problem.energy
        network, zone = layout.network, self._zones.in_design(layout.network, layout.nodes)
        energy, strain = np.zeros((2, count))
        for measured in solved.measurements:
            for limit, per_item in strains_by_limit(measured):
                if limit.applies_to != "network":
                    nodes = limit.items if limit.applies_to == "node" else network.end[limit.items]
                    strain += np.bincount(zone[nodes], per_item, count)
            # A search may solve the base case in both engines, but its energy is paid only once.
            if term and measured.check.meters and len((run := measured.run).times):
                shares = run.time_shares()
                hourly = shares @ (run.pump_power * term.over(network, run.times, shares))
                costs = hourly * term.annuity * HOURS_A_YEAR
                energy += np.bincount(zone[network.end[network.pump_links]], costs, count)
        strain[_NO_ZONE] = max(solved.trial.strain - strain.sum(), 0.0)
        return energy, self.trials.merit.per_strain * strain


class BorrowZones(ZoneMove):
    """Takes the zones in which another chain's design is better, so that chains share the work."""

    weight = 2.0

    def __init__(self, trials: Trials, zones: Zones) -> None:
        super().__init__(trials, zones)
        pipes = self.problem.pipes
        self._of_pipes = zones.of_node[self.problem.network.end[pipes.links[pipes.first_pipe]]]

    def apply(self, options: Ints) -> None:
        trials = self.trials
        mate, trials.mate = trials.mate, None  # once in a task is enough
        if mate is None or (mate == options).all():
            return
        before, after = trials.solved(options), trials.solved(mate)
        zone_of = self._zone_of_differences(options, mate)
        zones = np.unique(zone_of[zone_of != _NO_ZONE]).tolist()
        changes = {zone: np.where(zone_of == zone, mate, options) for zone in zones}
        losses, merit = self._losses(before, after, changes), trials.merit
        mixed = _joined(options, [changes[zone] for zone in zones if losses[zone] < 0])
        if merit.of(after.trial) < min(
            merit.of(before.trial), merit.of(trials.solved(mixed).trial)
        ):
            mixed = mate
        options[:] = mixed

    def _zone_of_differences(self, options: Ints, mate: Ints) -> Ints:
        """Return, per decision in which the designs differ, the zone that it acts in."""
        zone_of, count = np.full(len(options), _NO_ZONE), len(self._of_pipes)
        zone_of[:count] = np.where((options != mate)[:count], self._of_pipes, _NO_ZONE)
        for one, other in ((options, mate), (mate, options)):
            items = self._items(one)
            for decision in np.flatnonzero((one != other) & (zone_of == _NO_ZONE)).tolist():
                (changed := one.copy())[decision] = other[decision]
                zone_of[decision] = max(
                    self._zones_of(items ^ self._items(changed)), default=_NO_ZONE
                )
        return zone_of


class ChangeZones(ZoneMove):
    """Draws the changes from other `moves`, which must not need to solve any new design."""

    def __init__(self, trials: Trials, zones: Zones, moves: list[Move]) -> None:
        super().__init__(trials, zones)
        self._moves = moves
        self.weight = sum(move.weight for move in moves)
        self._chances = np.array([move.weight for move in moves]) / self.weight

    def prepare(self, options: Ints) -> None:
        for move in self._moves:
            move.prepare(options)

    def strengthen(self, options: Ints) -> None:
        for move in self._moves:
            move.strengthen(options)

    def probes(self, options: Ints) -> list[tuple[int, int]]:
        return [probe for move in self._moves for probe in move.probes(options)]

    def apply(self, options: Ints) -> None:
        trials, before = self.trials, self.trials.solved(options)
        energy, penalty = self._by_zone(before)
        penalty += penalty[_NO_ZONE]  # any zone may be the one that can help
        # One step can remove much of a penalty, but only a small share of the energy cost.
        wanted = self._chosen_zones(_SERIOUS * energy + penalty)
        changes = self._changes(options, wanted, energy, penalty)
        changed = _joined(options, list(changes.values()))
        if len(changes) < 2:
            options[:] = changed
            return
        after = trials.solved(changed)
        if any(each.run.failure for each in (*before.measurements, *after.measurements)):
            options[:] = changed  # no zone can be blamed
            return
        losses = self._losses(before, after, changes)
        # What the other zones lose is shared, as it is not known which change has caused it.
        shared = np.delete(losses, list(changes)).sum() / len(changes)
        kept = [zone for zone in changes if losses[zone] + max(shared, 0) / 2 < 0]
        gains_as_whole = shared < 0 and losses.sum() < losses[kept].sum() + shared * len(kept)
        options[:] = changed if gains_as_whole else _joined(options, [changes[z] for z in kept])

    def _chosen_zones(self, stakes: Floats) -> list[int]:
        """Return zones that no pump joins. Those with high costs or strain are the most likely."""
        zones, chosen = self._zones, list[int]()
        weights = np.sqrt(stakes + 0.1 * stakes.mean() + 1e-9)[zones.changing]
        for at in np.argsort(self.rng.exponential(1 / weights), kind="stable").tolist():
            if not zones.touch[zones.changing[at], chosen].any():
                chosen.append(zones.changing[at])
        return chosen

    def _changes(
        self, options: Ints, wanted: list[int], energy: Floats, penalty: Floats
    ) -> dict[int, Ints]:
        """Return a design for each of the wanted zones, which is changed only in that zone."""
        rng, items, changes = self.rng, self._items(options), dict[int, Ints]()
        cost = self.trials.solved(options).trial.cost
        missing = {zone: 1 + (rng.random() < _SECOND_CHANGE) for zone in wanted}
        needs_more = rng.random(len(energy)) * (penalty + _SERIOUS * energy) < _STRONGER * penalty
        for _ in range(_DRAWS * len(self._zones.changing)):
            self._moves[rng.choice(len(self._moves), p=self._chances)].apply(new := options.copy())
            zones = self._zones_of(items ^ (new_items := self._items(new)))
            if len(zones) > 1 and len(wanted) == 1 and not changes and rng.random() < _ACROSS_ZONES:
                return {_NO_ZONE: new}
            if len(zones) != 1 or not missing.get(zone := zones.pop()):
                continue
            more = _price(new_items) - _price(items)
            is_wanted = (new >= options).all() or not needs_more[zone]
            if is_wanted and self._is_worth_trying(more, cost, energy[zone], penalty[zone]):
                changes[zone] = _joined(options, [changes.get(zone, options), new])
                missing[zone] -= 1
            if not any(missing.values()):
                break
        return changes

    def _is_worth_trying(self, price: float, cost: float, energy: float, penalty: float) -> bool:
        """Return whether to try a change of this price, in a zone with this energy and penalty.

        A large penalty would pay for any work, though a cheap one can often remove it. So a work
        that is not small beside the design's `cost` is tried the more rarely, the more it costs.
        """
        saving = _MOST_SAVED * energy
        small = max(saving, _SMALL_WORK * cost)
        is_drawn = price <= small or self.rng.random() < (small / price) ** 2
        return is_drawn and price <= saving + penalty


def _price(items: set[Item]) -> float:
    """The order of a set differs among processes, so the sum must not depend on it."""
    return math.fsum(item.price for item in items)


def _joined(options: Ints, designs: list[Ints]) -> Ints:
    """Return `options` with the changes of all these designs."""
    joined = options.copy()
    for design in designs:
        np.copyto(joined, design, where=design != options)
    return joined
