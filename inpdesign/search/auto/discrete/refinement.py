"""Improves a design of whole options: predict a set of moves, verify it in EPANET, repeat."""

from collections.abc import Callable

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.search.auto.discrete import knapsack
from inpdesign.search.auto.discrete.moves import predict
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.linear.observer import Observation, Observer
from inpdesign.search.auto.linear.sizing import Blend
from inpdesign.search.candidates import Candidate
from inpdesign.search.effort import FEW_CASES, Effort
from inpdesign.search.space import log_uniform
from inpdesign.simulation.measurement import UNSOLVED

_REGION = 500  # decisions whose moves are predicted at once; the time grows with their square
_SMALLEST_REGION, _LEAST_NEAR = 80, 20  # decisions in one, and of those round its centre
_CORE = (60, 300)  # moves that are searched among: few are searched well, and many reach further
_ATTEMPTS = 6  # to predict and solve, before the walk goes back to its last feasible design
_ALL_OPTIONS = 300  # with no more options than this in all, every one is a move
_REACH = 2  # otherwise, those this many sizes up or down
_SNAPSHOT_LINKS, _SNAPSHOTS = 30_000, (5, 16)  # more snapshots foresee more breaches, more slowly
_DISTRICTS = 8  # of a mate that are tried, a simulation each
_LEEWAY = 0.6  # at most, of a typical move's price: a walk may climb so far to get past a ridge
_TRUST = 0.6, 8  # bounds on how much the chosen moves may upset the flows; large sets miss more
_WORK_PER_TURN, _TURNS = 4e-5, (250, 6000)  # of tabu search: think longer where trying is dear
# Branch and bound, for the same reason. It pays only where few of many pipes get works.
_EXACT_PER_WORK, _EXACT_CHANCES = 5, (0.01, 0.4)
_EXACT_MOVES = 200  # with more, its few nodes find nothing
# Rounding: the logarithm of the factor on all resistances is found by bisection.
_FIRST_SHRINK, _SHRINK_GROWTH, _LEAST_SHRINK, _ROUNDINGS = 0.2, 2.2, -0.1, 6


class Refiner:
    """`best` is always the best design verified, whenever the task is ended."""

    def __init__(
        self,
        observer: Observer,
        rng: np.random.Generator,
        effort: Effort,
        note: Callable[[Observation], None] = lambda _: None,
    ) -> None:
        """`note` is told of every design that is solved."""
        self._note = note
        self.observer, self.sizing = observer, observer.sizing
        self.rng, self.effort = rng, effort
        self.best: Candidate | None = None
        self._snapshots = int(
            np.clip(_SNAPSHOT_LINKS // len(self.sizing.network.kind), *_SNAPSHOTS)
        )
        self._cases: list[int] | None = None
        self._simulation = 0.0  # the work of one

    def verify(self, options: Ints) -> Observation:
        """Solve the tightest cases; and all of them, if the design might be the best."""
        options, before = self.observer.repaired(options), self.effort.work
        seen = self.observer.whole(options, self.effort, self._snapshots, self._cases)
        self._simulation = self.effort.work - before
        self._note(seen)
        candidate = Candidate(seen.breach, self._cost(seen), Design(options))
        if not candidate.beats(self.best):
            return seen
        if self._cases is not None:
            seen = self.observer.whole(options, self.effort, self._snapshots, None)
            candidate = candidate._replace(breach=seen.breach)
        if len(seen.cases) > FEW_CASES:
            binding = [snapshot.case for snapshot in seen.snapshots]
            binding += [seen.weakest.snapshot.case] if seen.weakest else []
            self._cases = sorted(
                {*binding, *seen.cases[:FEW_CASES], *(self._cases or ())[:FEW_CASES]}
            )
        if candidate.beats(self.best):
            self.best = candidate
        return seen

    def _cost(self, seen: Observation) -> float:
        sites = self.sizing.site_cost(seen.blend.larger)
        return self.sizing.cost(seen.blend) + float(sites) + seen.surcharge

    def round_safely(self, blend: Blend) -> None:
        """Shrink all resistances by the least factor that gives a feasible design."""
        sizing = self.sizing
        target = np.log(sizing.resistance_of(blend))[:, None]
        options = np.where(sizing.efficient, np.log(sizing.resistance), np.inf)
        # A pipe that the blend leaves as it is today should not be rebuilt along with the rest.
        cheapest = sizing.pipes.cost[sizing.every, blend.larger] == 0
        unsafe, safe, shrink = _LEAST_SHRINK, np.inf, _FIRST_SHRINK
        breaches: dict[bytes, float] = {}
        for _ in range(_ROUNDINGS):
            rounded = np.abs(options - target + shrink * ~cheapest[:, None]).argmin(axis=1)
            if rounded.tobytes() not in breaches:
                breaches[rounded.tobytes()] = self.verify(rounded).breach
            if breaches[rounded.tobytes()]:
                unsafe = shrink
            else:
                safe = shrink
            shrink = (unsafe + safe) / 2 if safe < np.inf else _SHRINK_GROWTH * shrink

    def cross(self, options: Ints, mate: Ints) -> Ints:
        """Take over those districts of another design that are cheaper there, and still feasible.

        Returns where to walk from: sometimes the nearest miss, which a repair may turn to account.
        """
        sizing, cost = self.sizing, self.sizing.pipes.cost
        saving = cost[sizing.every, options] - cost[sizing.every, mate]
        if saving.sum() > 0 and not self.verify(mate).breach:
            return mate
        districts = sizing.districts(options != mate, int(self.rng.integers(0, 3)))
        nearest: tuple[float, Ints] = (np.inf, np.empty(0, dtype=np.intp))
        for district in sorted(districts, key=lambda own: -saving[own].sum())[:_DISTRICTS]:
            if saving[district].sum() > 0:
                trial = options.copy()
                trial[district] = mate[district]
                if not (breach := self.verify(trial).breach):
                    options = trial
                elif breach / saving[district].sum() < nearest[0]:
                    nearest = breach / saving[district].sum(), district
        if self.best is None or self.best.breach:
            self.verify(options)
        options = options.copy()
        if self.rng.random() < 0.5:
            options[nearest[1]] = mate[nearest[1]]
        return options

    def walk(self, options: Ints, work: float) -> None:
        """Search from these options, which need not be feasible."""
        until = self.effort.work + work
        seen, home = self.verify(options), None
        while self.effort.work < until or (home is None and self.effort.work < until + 2 * work):
            self.effort.check()
            self.effort.computed(len(options), passes=5)
            assert self.best
            if not seen.breach:
                home = seen
            if seen.breach >= UNSOLVED:
                return
            seen = self._excursion(seen, home)

    def _excursion(self, seen: Observation, home: Observation | None) -> Observation:
        """One set of moves and its repairs. `home` is the last feasible design of the walk."""
        sizing, rng, effort = self.sizing, self.rng, self.effort
        moves = predict(self.observer, seen, self._offered(seen), effort)
        if not len(moves.cost):
            return seen
        moves = knapsack.core(moves, int(log_uniform(rng, *_CORE)), rng, effort)
        offered = np.zeros(sizing.efficient.shape, dtype=bool)
        offered[moves.decision, moves.option] = True
        offered[moves.decision, seen.blend.larger[moves.decision]] = True
        # The walk may move to a design that is dearer than the best by part of a typical move.
        assert self.best
        leeway = _LEEWAY * rng.random() * float(np.median(np.abs(moves.cost)))
        ceiling = np.inf if home is None else self.best.cost + leeway
        trust = log_uniform(rng, *_TRUST)
        turns = int(np.clip(self._simulation / _WORK_PER_TURN, *_TURNS))
        exact = (
            sizing.problem.decisions.rehabilitates
            and len(moves.cost) < _EXACT_MOVES
            and not moves.sites
        )
        chance = np.clip(_EXACT_PER_WORK * self._simulation, *_EXACT_CHANCES)
        exact = exact and rng.random() < chance
        visited, least = {seen.blend.larger.tobytes()}, seen
        for attempt in range(_ATTEMPTS):
            cost, bounded = self._cost(seen), moves.within(trust / 2**attempt)
            below = ceiling - cost if seen.breach else -1e-9 * cost
            if exact and attempt < 2:
                chosen = last = knapsack.branch_and_bound(bounded, below, effort)
            else:
                chosen, last = knapsack.tabu_search(bounded, below, turns, rng, effort)
            if chosen is None and (home is None or (attempt == 0 and rng.random() < 0.5)):
                chosen = last  # no gain is in sight, so look from elsewhere
            if (
                chosen is None
                or (options := moves.made(seen.blend.larger, chosen)).tobytes() in visited
            ):
                break
            visited.add(options.tobytes())
            seen = self.verify(options)
            if not seen.breach:
                return seen if self._cost(seen) <= ceiling else home or seen
            if seen.breach >= UNSOLVED:
                break
            least = min(least, seen, key=lambda own: own.breach)
            if not len((moves := predict(self.observer, seen, offered, effort)).cost):
                break
        return home or least

    def _offered(self, seen: Observation) -> Bools:
        """Per decision and option: the nearby options of the decisions in some region."""
        sizing, options = self.sizing, seen.blend.larger
        pipes = sizing.pipes
        real = np.arange(pipes.cost.shape[1]) < pipes.counts[:, None]
        if real.sum() <= _ALL_OPTIONS:
            return real
        rank = np.cumsum(sizing.efficient, axis=1)
        offered = sizing.efficient & (np.abs(rank - rank[sizing.every, options, None]) <= _REACH)
        offered |= real & (pipes.cost == 0)
        size = min(int(log_uniform(self.rng, _SMALLEST_REGION, 2 * _REGION)), _REGION)
        if size >= len(options) or (seen.breach and len(options) <= _REGION):
            return np.asarray(offered)
        paid = pipes.cost[sizing.every, options] > pipes.cost.min(axis=1)
        pool = np.flatnonzero(paid if paid.any() else ~paid)
        centre = sizing.network.start[pipes.links[pipes.first_pipe[self.rng.choice(pool)]]]
        inside = np.zeros(len(options), dtype=bool)
        if seen.breach:
            inside[np.argsort(-self._help(seen))[: _REGION // 2]] = True
        elif self.rng.random() < 0.5:
            inside[self.rng.choice(pool, size // 2)] = True
        inside[
            sizing.near(int(centre), max(size - inside.sum(), _LEAST_NEAR), pipes.counts > 1)
        ] = True
        return np.asarray(offered & inside[:, None])

    def _help(self, seen: Observation) -> Floats:
        """Per decision: how much its next option up does for the broken limits, for its price."""
        sizing, observer, pipes = self.sizing, self.observer, self.sizing.pipes
        options, links = seen.blend.larger, pipes.links
        larger = np.minimum(options + 1, pipes.strongest)
        gain = np.zeros(len(links))
        for snapshot in seen.snapshots:
            if snapshot.slack.min() >= 0:
                continue
            flow = np.abs(snapshot.flows[links])
            saved = sizing.blended_loss(seen.blend, flow) - sizing.blended_loss(
                Blend.of(larger), flow
            )
            short = (snapshot.slack[observer.rows.low] < 0).astype(float)
            gain += np.abs(
                Linearisation(sizing, seen.blend, snapshot).price_of_loss(short)[links] * saved
            )
            for part in (observer.rows.fast, observer.rows.slow):
                if part.stop > part.start:
                    gain[snapshot.slack[part][links] < 0] = 1e30
        extra = pipes.cost[sizing.every, larger] - pipes.cost[sizing.every, options]
        return np.asarray(np.add.reduceat(gain, pipes.first_pipe) / np.maximum(np.abs(extra), 1e-9))
