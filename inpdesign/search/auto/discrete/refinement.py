"""Improves a design of whole options: predict a set of moves, verify it in EPANET, and repeat.

A *district* is a set of decisions whose pipes lie close together, and which change together.
"""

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
_SMALLEST_REGION, _LEAST_NEAR = 80, 20  # the least decisions in a region, and near its centre
_CORE = (60, 300)  # moves to search among: a few are searched well, but many reach further
_ATTEMPTS = 6  # to predict and solve, before the walk goes back to its last feasible design
_ALL_OPTIONS = 300  # if all decisions together have no more options, every option is a move
_REACH = 2  # otherwise a move goes at most this many sizes up or down, or to a free option
_SNAPSHOT_LINKS, _SNAPSHOTS = 30_000, (5, 16)  # more snapshots foresee more breaches, more slowly
_DISTRICTS = 8  # the most districts to try from a mate; each takes a simulation
_LEEWAY = 0.6  # of a typical move's price: the most that a walk may pay to leave a local optimum
_TRUST = 0.6, 8  # bounds on how much the chosen moves may upset the flows; large sets miss more
_WORK_PER_TURN, _TURNS = 4e-5, (250, 6000)  # of tabu search: more where simulations are slow
# Branch and bound is also likelier there. It only pays where few of many pipes get works.
_EXACT_PER_WORK, _EXACT_CHANCES = 5, (0.01, 0.4)
_EXACT_MOVES = 200  # with more moves, branch and bound finds nothing in its few nodes
# Rounding: the logarithm of the factor on all resistances is found by bisection.
_FIRST_SHRINK, _SHRINK_GROWTH, _LEAST_SHRINK, _ROUNDINGS = 0.2, 2.2, -0.1, 6


class Refiner:
    """Improves designs. `best` is always the best verified one, so a task may end at any time."""

    def __init__(
        self,
        observer: Observer,
        rng: np.random.Generator,
        effort: Effort,
        note: Callable[[Observation], None] = lambda _: None,
    ) -> None:
        """`note` is called for every design that is solved."""
        self._note = note
        self.observer, self.sizing = observer, observer.sizing
        self.rng, self.effort = rng, effort
        self.best: Candidate | None = None
        self._snapshots = int(
            np.clip(_SNAPSHOT_LINKS // len(self.sizing.network.kind), *_SNAPSHOTS)
        )
        self._cases: list[int] | None = None
        self._simulation_work = 0.0  # of the last design that was verified

    def verify(self, options: Ints) -> Observation:
        """Solve a design in the tightest cases, and in all cases if it might be the best."""
        options, before = self.observer.repaired(options), self.effort.work
        seen = self.observer.whole(options, self.effort, self._snapshots, self._cases)
        self._simulation_work = self.effort.work - before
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
        unchanged = sizing.pipes.cost[sizing.every, blend.larger] == 0
        unsafe, safe, shrink = _LEAST_SHRINK, np.inf, _FIRST_SHRINK
        breaches: dict[bytes, float] = {}
        for _ in range(_ROUNDINGS):
            rounded = np.abs(options - target + shrink * ~unchanged[:, None]).argmin(axis=1)
            if rounded.tobytes() not in breaches:
                breaches[rounded.tobytes()] = self.verify(rounded).breach
            if breaches[rounded.tobytes()]:
                unsafe = shrink
            else:
                safe = shrink
            shrink = (unsafe + safe) / 2 if safe < np.inf else _SHRINK_GROWTH * shrink

    def cross(self, options: Ints, mate: Ints) -> Ints:
        """Return the design with those districts of `mate` that are cheaper and keep it feasible.

        Sometimes the district that failed by least is taken too, as a repair may make it pay.
        """
        sizing, cost = self.sizing, self.sizing.pipes.cost
        saving = cost[sizing.every, options] - cost[sizing.every, mate]
        if saving.sum() > 0 and not self.verify(mate).breach:
            return mate
        districts = sizing.districts(options != mate, int(self.rng.integers(0, 3)))
        nearest: tuple[float, Ints] = (np.inf, np.empty(0, dtype=np.intp))
        for district in sorted(districts, key=lambda part: -saving[part].sum())[:_DISTRICTS]:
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
        seen, last_feasible = self.verify(options), None
        while self.effort.work < until or (
            last_feasible is None and self.effort.work < until + 2 * work
        ):
            self.effort.check()
            self.effort.computed(len(options), passes=5)
            assert self.best
            if not seen.breach:
                last_feasible = seen
            if seen.breach >= UNSOLVED:
                return
            seen = self._try_moves(seen, last_feasible)

    def _try_moves(self, seen: Observation, last_feasible: Observation | None) -> Observation:
        """Try one set of moves, repair it if needed, and return the design to go on from."""
        sizing, rng, effort = self.sizing, self.rng, self.effort
        moves = predict(self.observer, seen, self._offered(seen), effort)
        if not len(moves.cost):
            return seen
        moves = knapsack.core(moves, int(log_uniform(rng, *_CORE)), rng, effort)
        offered = np.zeros(sizing.efficient.shape, dtype=bool)
        offered[moves.decision, moves.option] = True
        offered[moves.decision, seen.blend.larger[moves.decision]] = True
        # The walk may move to a design that costs more than the best, by part of a typical move.
        assert self.best
        leeway = _LEEWAY * rng.random() * float(np.median(np.abs(moves.cost)))
        ceiling = np.inf if last_feasible is None else self.best.cost + leeway
        trust = log_uniform(rng, *_TRUST)
        turns = int(np.clip(self._simulation_work / _WORK_PER_TURN, *_TURNS))
        exact = (
            sizing.problem.decisions.rehabilitates
            and len(moves.cost) < _EXACT_MOVES
            and not moves.sites
        )
        chance = np.clip(_EXACT_PER_WORK * self._simulation_work, *_EXACT_CHANCES)
        exact = exact and rng.random() < chance
        visited, least_broken = {seen.blend.larger.tobytes()}, seen
        for attempt in range(_ATTEMPTS):
            cost, bounded = self._cost(seen), moves.within(trust / 2**attempt)
            below = ceiling - cost if seen.breach else -1e-9 * cost
            if exact and attempt < 2:
                chosen = last = knapsack.branch_and_bound(bounded, below, effort)
            else:
                chosen, last = knapsack.tabu_search(bounded, below, turns, rng, effort)
            if chosen is None and (last_feasible is None or (attempt == 0 and rng.random() < 0.5)):
                chosen = last  # no gain is predicted, so go on from another design
            if chosen is None:
                break
            if (options := moves.made(seen.blend.larger, chosen)).tobytes() in visited:
                break
            visited.add(options.tobytes())
            seen = self.verify(options)
            if not seen.breach:
                return seen if self._cost(seen) <= ceiling else last_feasible or seen
            if seen.breach >= UNSOLVED:
                break
            least_broken = min(least_broken, seen, key=lambda trial: trial.breach)
            if not len((moves := predict(self.observer, seen, offered, effort)).cost):
                break
        return last_feasible or least_broken

    def _offered(self, seen: Observation) -> Bools:
        """Return the moves to predict, per decision and option: nearby sizes in a random region."""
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
            inside[np.argsort(-self._benefit(seen))[: _REGION // 2]] = True
        elif self.rng.random() < 0.5:
            inside[self.rng.choice(pool, size // 2)] = True
        inside[
            sizing.near(int(centre), max(size - inside.sum(), _LEAST_NEAR), pipes.has_choice)
        ] = True
        return np.asarray(offered & inside[:, None])

    def _benefit(self, seen: Observation) -> Floats:
        """Return, per decision, what the next larger option does for broken limits, per cost."""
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
