"""A rough design from optimality criteria, with no linear program.

Each junction has a price on its head, which rises while it is short. One adjoint solve turns those
into a price on each pipe's head loss, and each pipe moves towards the size that is cheapest at that
price. A round costs little more than a simulation, and flows reroute freely: this is what finds
the good ways round the loops. Random errors in the prices, which fade, make each sketch differ.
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

# How a parent is upset, and how often. Local changes pay most, as its other routes are good.
_CHANGES = {"cut": 0.35, "wipe": 0.27, "mix": 0.3, "wipe much": 0.08}
REROUTED = 1.0  # a pipe whose log resistance differs by this much carries another flow
# Ranges to draw from. Small upsets keep more of what is good, and large ones find other routes.
_NOISE = 0.2, 1.5  # of the logarithm of the prices
_AROUND_CUT, _WIPED = (6, 30), (5, 20)  # pipes
_MIXED, _WIPED_MUCH = (0.12, 0.55), (0.05, 0.9)  # shares of the pipes on loops

# Larger steps settle sooner, until they swing.
_SIZE_STEP = 0.5  # of the way to the cheapest size
_PRICE_STEP, _MOST_SLACK = 1.5, 0.3  # for a slack, as a share of the spare head, up to this
_DAMPING = 3  # a price also follows the present slack, by this much
_SMOOTHING = 1.3  # steps between options are spread over this many, so that sizes do not jump
_PRICE_RANGE = 9  # below the highest: a price that fell further would come back too late
_NOISY_ROUNDS = 0.7  # the share of the rounds over which the errors fade
_COST_POWER = 0.3  # cost falls with head to about this power, which gives the first prices
_WHOLE_EVERY, _WHOLE_LONG_RUNS = 8, 3  # rounds between solves of every case; such solves in all
_SNAPSHOTS = 6  # that are priced in a round


class Sketcher:
    """Sizes are logarithms of resistance here, and prices are logarithms too."""

    def __init__(self, observer: Observer) -> None:
        self.observer = observer
        self.sizing = sizing = observer.sizing
        chain, _ = sizing.hull
        self.along = np.log(np.take_along_axis(sizing.resistance, chain, axis=1))
        saving = sizing.saving
        with np.errstate(divide="ignore", invalid="ignore"):
            # What each step down the hull saves for a unit of resistance.
            self.worth = np.where(saving > 0, np.log(saving / np.diff(np.exp(self.along))), -np.inf)

    @cached_property
    def spare_head(self) -> float:
        """About how much head there is to spend on friction, from the largest design."""
        seen = self.observer.whole(self.sizing.pipes.strongest, Effort(), 1, [0])
        spare = [np.quantile(own.slack[self.observer.rows.low], 0.1) for own in seen.snapshots]
        return float(np.clip(min(spare, default=10.0), 3, 100))

    def _cheapest(self, price: Floats) -> Floats:
        """The size that suits each price, with the steps between options smoothed."""
        steps = np.diff(self.along)
        taken = 0.5 + (self.worth - price[:, None]) / (_SMOOTHING * np.maximum(steps, 1e-9))
        return np.asarray(self.along[:, 0] + (np.clip(taken, 0, 1) * steps).sum(axis=1))

    def _start(
        self, parent: Blend | None, mate: Blend | None, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Sizes and price errors: all new, or the parent's with a district upset."""
        sizing, smallest = self.sizing, self.along[:, -1]
        noise = rng.normal(0, log_uniform(rng, *_NOISE), len(self.along))
        if parent is None:
            # Most pipes that may stay as they are will.
            kept = sizing.pipes.cost.min(axis=1) == 0
            # From even sizes the water would always start out the same way round the loops.
            share = 0.4 + rng.uniform(0, 0.4) * rng.uniform(-1, 1, len(noise))
            largest = self.along[:, 0]
            return np.where(kept, smallest, largest + share * (smallest - largest)), noise
        size, errors = np.log(sizing.resistance_of(parent)), np.zeros(len(noise))
        links = sizing.pipes.links[sizing.pipes.first_pipe]
        looped = ~sizing.branch[links]
        if not looped.any():
            return size, errors

        def district(centre: int, least: float, most: float) -> Ints:
            count = max(int(log_uniform(rng, least, most)), 4)
            return sizing.near(int(sizing.network.start[links[centre]]), count, looped)

        mains, anywhere = np.flatnonzero(looped & (size < smallest - 1e-6)), np.flatnonzero(looped)
        change = rng.choice(list(_CHANGES), p=list(_CHANGES.values()))
        if change == "cut" and mains.size:  # the pipes around a main grow, and it shrinks
            cut = rng.choice(mains)
            around = district(cut, *_AROUND_CUT)
            size[around] = np.minimum(
                size[around], size[cut] + rng.uniform(0, 3) * rng.uniform(0.3, 1.7, len(around))
            )
            size[cut], errors[cut] = smallest[cut], -30
        elif change == "mix" and mate is not None:
            other = np.log(sizing.resistance_of(mate))
            parts = sizing.districts(np.abs(other - size) > REROUTED, 0)
            if len(parts := [own for own in parts if len(own) > 2]) > 1 and rng.random() < 0.6:
                taken = np.concatenate(
                    [parts[k] for k in rng.choice(len(parts), 1 + len(parts) // 4)]
                )
            else:
                taken = district(rng.choice(anywhere), *(own * len(anywhere) for own in _MIXED))
            size[taken] = other[taken]
        else:
            span = [own * len(anywhere) for own in _WIPED_MUCH] if change == "wipe much" else _WIPED
            wiped = district(rng.choice(anywhere), *span)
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
        period = max((rounds // _WHOLE_LONG_RUNS + 1) * self.observer.long_runs, _WHOLE_EVERY)
        for turn in range(rounds):
            size = np.clip(size, self.along[:, 0], self.along[:, -1])
            blend = sizing.blend_at(np.exp(size))
            whole = turn % period == 0
            seen = self.observer.blended(
                blend, flow, effort, _SNAPSHOTS, None if whole else cases, not whole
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
        return sizing.blend_at(np.exp(np.clip(size, self.along[:, 0], self.along[:, -1])))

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
        top = max(own.max() for own in prices.values())
        for case in worst:
            prices[case] = np.maximum(prices[case], top - _PRICE_RANGE)

    def _price_of_resistance(
        self, prices: dict[int, Floats], seen: Observation, effort: Effort
    ) -> tuple[Floats, Floats]:
        """Per decision: the price of its resistance, and the room that flow limits leave."""
        sizing, observer = self.sizing, self.observer
        links, first = sizing.pipes.links, sizing.pipes.first_pipe
        price, room = np.zeros(len(links)), np.full(len(links), np.inf)
        for snapshot in seen.snapshots:
            slack = np.clip(snapshot.slack[observer.rows.low] / self.spare_head, -_MOST_SLACK, 1)
            weights = np.exp(prices[snapshot.case] - _DAMPING * slack)
            flow = snapshot.flows[links]
            loss = np.sign(flow) * sizing.blended_loss(seen.blend, np.abs(flow))
            price += (
                Linearisation(sizing, seen.blend, snapshot).price_of_loss(weights)[links] * loss
            )
            effort.linearised(len(snapshot.flows))
            if observer.rows.fast.stop > observer.rows.fast.start:
                used = np.maximum(1 - snapshot.slack[observer.rows.fast][links] / METRES, 1e-3)
                room = np.minimum(room, -FLOW_POWER * np.log(used))
        price = np.add.reduceat(price, first) + (observer.energy.slopes if observer.energy else 0)
        price = np.log(np.maximum(price, 1e-30))
        return price, np.minimum.reduceat(room, first)
