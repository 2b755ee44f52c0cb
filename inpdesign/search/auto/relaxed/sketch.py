"""Sketches a rough blend from optimality criteria, with no linear program.

Each junction has a price on its head, which rises while the head is too low. One adjoint solve
turns these into a price on each pipe's head loss, and each pipe moves towards the size that is
cheapest at that price. A round costs little more than a simulation, and flows reroute freely, which
finds good routes round the loops. Random errors in the prices, which fade, make sketches differ.
"""

from functools import cached_property

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.limits.limit import METRES
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.linear.observer import Observation, Observer
from inpdesign.search.auto.linear.sizing import FLOW_POWER, Blend
from inpdesign.search.effort import FEW_CASES, Effort
from inpdesign.search.space import log_uniform
from inpdesign.simulation.measurement import UNSOLVED

# How a parent is changed, and how often. Local changes gain most, as they keep its good routes.
_CHANGES = {"cut": 0.35, "wipe": 0.27, "mix": 0.3, "wipe much": 0.08}
REROUTED = 1.0  # if a pipe's log resistance differs by this much, the water takes another route
# Ranges to draw from. Small changes keep more of what is good, and large ones find other routes.
_NOISE = 0.2, 1.5  # of the logarithm of the prices
_AROUND_CUT, _WIPED = (6, 30), (5, 20)  # pipes
_MIXED, _WIPED_MUCH = (0.12, 0.55), (0.05, 0.9)  # shares of the pipes on loops

# Larger steps converge sooner, but steps that are too large oscillate.
_SIZE_STEP = 0.5  # the share of the way to the cheapest size that a pipe moves in a round
_PRICE_STEP, _MOST_SLACK = 1.5, 0.3  # a price falls by step * (slack / spare head, up to this)
_DAMPING = 3  # within a round, a price also falls by this times (slack / spare head)
_SMOOTHING = 1.3  # steps between options are spread over this many, so that sizes do not jump
_PRICE_RANGE = 9  # no price falls further below the highest, or it would recover too late
_NOISY_ROUNDS = 0.7  # the share of the rounds over which the errors fade
_COST_POWER = 0.3  # cost falls with head to about this power, which gives the first prices
_FULL_EVERY, _FULL_LONG_RUNS = 8, 3  # rounds between full solves; full solves of a long run
_SNAPSHOTS = 6  # the most that are priced in a round


class Sketcher:
    """Prices are logarithms here. A size is the log of resistance, so it is low for a wide pipe."""

    def __init__(self, observer: Observer) -> None:
        self.observer = observer
        self.sizing = sizing = observer.sizing
        chain, _ = sizing.hull
        self.sizes = np.log(np.take_along_axis(sizing.resistance, chain, axis=1))
        saving = sizing.saving
        with np.errstate(divide="ignore", invalid="ignore"):
            # What each step down the hull saves for a unit of resistance.
            self.worth = np.where(saving > 0, np.log(saving / np.diff(np.exp(self.sizes))), -np.inf)

    @cached_property
    def spare_head(self) -> float:
        """Roughly how much head friction may use, judged from the slack of the largest design."""
        seen = self.observer.whole(self.sizing.pipes.strongest, Effort(), 1, [0])
        spare = [np.quantile(each.slack[self.observer.rows.low], 0.1) for each in seen.snapshots]
        return float(np.clip(min(spare, default=10.0), 3, 100))

    def _cheapest(self, price: Floats) -> Floats:
        """Return the cheapest size at each price, with the steps between options smoothed."""
        steps = np.diff(self.sizes)
        taken = 0.5 + (self.worth - price[:, None]) / (_SMOOTHING * np.maximum(steps, 1e-9))
        return np.asarray(self.sizes[:, 0] + (np.clip(taken, 0, 1) * steps).sum(axis=1))

    def _start(
        self, parent: Blend | None, mate: Blend | None, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the first sizes and price errors: new, or a parent's with a district changed."""
        sizing, smallest = self.sizing, self.sizes[:, -1]
        noise = rng.normal(0, log_uniform(rng, *_NOISE), len(self.sizes))
        if parent is None:
            # Most pipes that may stay as they are will do so, so they start at their cheapest.
            kept = sizing.pipes.cost.min(axis=1) == 0
            # With equal sizes, the water would always start on the same routes round the loops.
            share = 0.4 + rng.uniform(0, 0.4) * rng.uniform(-1, 1, len(noise))
            largest = self.sizes[:, 0]
            return np.where(kept, smallest, largest + share * (smallest - largest)), noise
        size, errors = np.log(sizing.resistance_of(parent)), np.zeros(len(noise))
        links = sizing.pipes.links[sizing.pipes.first_pipe]
        looped = ~sizing.branch[links]
        if not looped.any():
            return size, errors

        def district(centre: int, least: float, most: float) -> Ints:
            count = max(int(log_uniform(rng, least, most)), 4)
            return sizing.near(int(sizing.network.start[links[centre]]), count, looped)

        mains, on_loops = np.flatnonzero(looped & (size < smallest - 1e-6)), np.flatnonzero(looped)
        change = rng.choice(list(_CHANGES), p=list(_CHANGES.values()))
        if change == "cut" and mains.size:  # a main shrinks, and the pipes around it grow
            cut = rng.choice(mains)
            around = district(cut, *_AROUND_CUT)
            size[around] = np.minimum(
                size[around], size[cut] + rng.uniform(0, 3) * rng.uniform(0.3, 1.7, len(around))
            )
            size[cut], errors[cut] = smallest[cut], -30
        elif change == "mix" and mate is not None:
            other = np.log(sizing.resistance_of(mate))
            parts = sizing.districts(np.abs(other - size) > REROUTED, 0)
            parts = [part for part in parts if len(part) > 2]
            if len(parts) > 1 and rng.random() < 0.6:
                chosen = rng.choice(len(parts), 1 + len(parts) // 4)
                taken = np.concatenate([parts[number] for number in chosen])
            else:
                taken = district(rng.choice(on_loops), *(end * len(on_loops) for end in _MIXED))
            size[taken] = other[taken]
        else:
            span = [end * len(on_loops) for end in _WIPED_MUCH] if change == "wipe much" else _WIPED
            wiped = district(rng.choice(on_loops), *span)
            size[wiped] = np.quantile(size[wiped], rng.uniform(0, 0.7))
            errors[wiped] = 1.5 * noise[wiped]
        return size, errors

    def draw(
        self,
        parent: Blend | None,
        mate: Blend | None,
        rounds: int,
        rng: np.random.Generator,
        effort: Effort,
    ) -> Blend:
        sizing = self.sizing
        size, noise = self._start(parent, mate, rng)
        prices: dict[int, Floats] = {}  # by case and junction
        flow, cases = None, None
        period = max(rounds // _FULL_LONG_RUNS + 1 if self.observer.long_runs else 0, _FULL_EVERY)
        for turn in range(rounds):
            size = np.clip(size, self.sizes[:, 0], self.sizes[:, -1])
            blend = sizing.blend_at(np.exp(size))
            is_full = turn % period == 0
            seen = self.observer.blended(
                blend, flow, effort, _SNAPSHOTS, None if is_full else cases, not is_full
            )
            if seen.breach >= UNSOLVED:
                size = size + rng.normal(-0.3, 0.3, len(size))
                continue
            if not seen.breach and sizing.is_cheapest(blend):
                return blend
            cases = seen.cases[:FEW_CASES]
            flow = np.abs(seen.snapshots[0].flows[sizing.pipes.links])
            self._reprice(prices, seen)
            price, room = self._price_of_resistance(prices, seen, effort)
            fading = max(1 - turn / (_NOISY_ROUNDS * rounds), 0)
            move = np.minimum(self._cheapest(price - size + noise * fading) - size, room)
            size = size + np.clip(_SIZE_STEP * move, -1, 1)
        return sizing.blend_at(np.exp(np.clip(size, self.sizes[:, 0], self.sizes[:, -1])))

    def _reprice(self, prices: dict[int, Floats], seen: Observation) -> None:
        worst: dict[int, Floats] = {}
        for snapshot in seen.snapshots:
            slack = snapshot.slack[self.observer.rows.low]
            worst[snapshot.case] = np.minimum(worst.get(snapshot.case, slack), slack)
        for case, slack in worst.items():
            if case not in prices:
                cost = self.sizing.cost(seen.blend) + 20 * self.sizing.typical_step
                total = _COST_POWER * cost / self.spare_head
                prices[case] = np.full(len(slack), np.log(total / len(slack) / len(worst)))
            spare = np.clip(slack / self.spare_head, -_MOST_SLACK, _MOST_SLACK)
            prices[case] = prices[case] - _PRICE_STEP * spare
        top = max(case_prices.max() for case_prices in prices.values())
        for case in worst:
            prices[case] = np.maximum(prices[case], top - _PRICE_RANGE)

    def _price_of_resistance(
        self, prices: dict[int, Floats], seen: Observation, effort: Effort
    ) -> tuple[Floats, Floats]:
        """Return each decision's price of resistance, and the rise that its flow limits allow."""
        sizing, observer = self.sizing, self.observer
        links, first = sizing.pipes.links, sizing.pipes.first_pipe
        price, room = np.zeros(len(links)), np.full(len(links), np.inf)
        for snapshot in seen.snapshots:
            slack = np.clip(snapshot.slack[observer.rows.low] / self.spare_head, -_MOST_SLACK, 1)
            weights = np.exp(prices[snapshot.case] - _DAMPING * slack)
            flow = snapshot.flows[links]
            loss = np.sign(flow) * sizing.blended_loss(seen.blend, np.abs(flow))
            linear = Linearisation(sizing, seen.blend, snapshot)
            price += linear.price_of_loss(weights)[links] * loss
            effort.linearised(len(snapshot.flows))
            if observer.rows.fast.stop > observer.rows.fast.start:
                used = np.maximum(1 - snapshot.slack[observer.rows.fast][links] / METRES, 1e-3)
                room = np.minimum(room, -FLOW_POWER * np.log(used))
        price = np.add.reduceat(price, first) + (observer.energy.slopes if observer.energy else 0)
        price = np.log(np.maximum(price, 1e-30))
        return price, np.minimum.reduceat(room, first)
