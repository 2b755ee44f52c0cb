"""Moves that change pipes: a few at a time, or all at once with the linear model of `auto`."""

import math

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.model.topology import neighbours
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.equipment.fixed_equipment import with_added_costs, with_fixed_equipment
from inpdesign.search.auto.equipment.moments import critical_moments
from inpdesign.search.auto.equipment.move import Move
from inpdesign.search.auto.equipment.observation import Observation
from inpdesign.search.auto.equipment.pipe_worth import PipeWorth
from inpdesign.search.auto.equipment.priced_sizing import PricedSizing
from inpdesign.search.auto.equipment.trials import Trials
from inpdesign.search.auto.linear.observer import has_long_runs
from inpdesign.search.auto.tasks import AutoResult, AutoRunner, AutoTask
from inpdesign.search.space import log_uniform
from inpdesign.simulation.work import simulation_work, writing_work

_SETTING_UP = 6  # the work of making a problem of pipes and its models, in writings of a design
_SERIES = 4  # the work of a series of small changes, relative to that of setting it up
_MOST_WEIGHT, _WITH_LONG_RUNS = 6.0, 0.4
# See `Rebalance`: ranges for the new price of the chosen pipes, relative to their present price.
_SPENDING, _SPENDING_IF_STRAINED = (0.6, 1.05), (0.7, 1.8)
_MOST_NOISE = 1.0  # in the logarithm of a pipe's power, since not every head loss matters
_POWER_PRICES, _HALVINGS = (1e-6, 1e18), 14  # the bisection for the price of power
# See `PricedSizing`: the range for its price of a metre, relative to the chain's price of strain.
_PRICE_FACTORS = 0.5, 4.0
_LEAST_REACH = 0.3  # a probe goes at least this far to a pipe's last option, on a log scale
_SIMULATIONS, _LEAST_WORK = 8, 0.05  # for one sizing
_SKETCH_ROUNDS, _SKETCHED = 30, 0.3  # of a new network: see `Sketcher`; the share drawn afresh


class PipeMove(Move):
    """A move that changes only pipes, so a series of them can share an open network."""

    def __init__(self, trials: Trials) -> None:
        super().__init__(trials)
        self._pipes = pipes = self.problem.pipes
        self._links = pipes.links[pipes.first_pipe]
        self.weight = min(math.sqrt(len(pipes)), _MOST_WEIGHT)
        if has_long_runs(self.problem):  # a small change is then not worth a whole run
            self.weight = _WITH_LONG_RUNS

    def begin_series(self, options: Ints) -> float:
        return _SERIES * self.trials.holding_work if self.trials.hold_equipment(options) else 0.0

    def wasted_power(self, seen: Observation) -> Floats:
        """Return, per decision and option, flow times head loss at the highest flow so far."""
        pipes, problem = self._pipes, self.problem
        flow, table = seen.largest_flow[pipes.links, None] + 1e-9, np.zeros(pipes.cost.shape)
        gradient = (flow / np.maximum(pipes.capacity, 1e-12)) ** problem.model.friction.exponent
        np.add.at(table, pipes.owner, flow * gradient * problem.network.length[pipes.links, None])
        return table


class Rebalance(PipeMove):
    """Sizes many pipes for their present flows, so that they lose the least power for their price.

    Flows then gather in the larger pipes, so repeating this leads to a few strong routes.
    """

    def apply(self, options: Ints) -> None:
        if not (seen := self.trials.observed(options)):
            return
        rng, cost, pipe_options = self.rng, self._pipes.cost, options[: len(self._pipes)]
        count = min(int(log_uniform(rng, 2, 2 * len(pipe_options) + 1)), len(pipe_options))
        chosen = rng.choice(len(pipe_options), count, replace=False)
        noise = rng.lognormal(0, _MOST_NOISE * rng.random(), (count, 1))
        power, cost = noise * self.wasted_power(seen)[chosen], cost[chosen]
        every, exists = np.arange(count), self.trials.decisions.exists[chosen, : cost.shape[1]]
        factor = log_uniform(rng, *(_SPENDING_IF_STRAINED if seen.trial.strain else _SPENDING))
        money = factor * max(cost[every, pipe_options[chosen]].sum(), cost.max(axis=1).mean() / 10)
        low, high = _POWER_PRICES
        for _ in range(_HALVINGS):
            price = math.sqrt(low * high)
            pipe_options[chosen] = np.where(exists, cost + price * power, np.inf).argmin(axis=1)
            low, high = (
                (low, price) if cost[every, pipe_options[chosen]].sum() > money else (price, high)
            )


class ChangePipes(PipeMove):
    """Makes one pipe smaller, another larger, or both. It prefers to enlarge bottlenecks."""

    def __init__(self, trials: Trials) -> None:
        super().__init__(trials)
        self._cheapest = trials.decisions.cheapest[: len(self._pipes)]
        self._around = neighbours(self.problem.network, self.problem.model.usable())

    def begin_series(self, options: Ints) -> float:
        work, seen = super().begin_series(options), self.trials.observed(options)
        self._power = self.wasted_power(seen) if seen else None
        return work

    def probes(self, options: Ints) -> list[tuple[int, int]]:
        probes = []
        for decision, now in enumerate(options[: len(self._pipes)].tolist()):
            for room in (-now, int(self._pipes.counts[decision]) - 1 - now):
                if room:
                    step = int((abs(room) + 1) ** self.rng.uniform(_LEAST_REACH, 1))
                    probes.append((decision, now + step * (1 if room > 0 else -1)))
        return probes

    def apply(self, options: Ints) -> None:
        pipe_options, chance = options[: len(self._pipes)], self.rng.random()
        works, smaller = np.flatnonzero(pipe_options != self._cheapest), None
        if chance < 0.7 and works.size:
            smaller = int(self.rng.choice(works))
            step = 1 if pipe_options[smaller] < self._cheapest[smaller] else -1
            is_dropped = self.rng.random() < 0.25
            pipe_options[smaller] = (
                self._cheapest[smaller] if is_dropped else pipe_options[smaller] + step
            )
        if smaller is None or chance < 0.35:
            self._enlarge(pipe_options, smaller)

    def _enlarge(self, pipe_options: Ints, instead_of: int | None) -> None:
        pipes, network = self._pipes, self.problem.network
        chances = (pipe_options < pipes.counts - 1).astype(float)
        if instead_of is not None and self.rng.random() < 0.5:
            ends = network.start[self._links[instead_of]], network.end[self._links[instead_of]]
            near = [
                link
                for end in ends
                for _, node in self._around[end]
                for link, _ in self._around[node]
            ]
            chances *= np.isin(self._links, near)
        elif self._power is not None:  # the power that the strongest option saves, for its price
            saved = self._power[np.arange(len(pipe_options)), pipe_options] - self._power[:, -1]
            chances *= np.sqrt(np.maximum(saved, 0) / np.maximum(pipes.cost[:, -1], 1e-9))
        if instead_of is not None:
            chances[instead_of] = 0
        if chances.sum() > 0:
            decision = int(self.rng.choice(len(pipe_options), p=chances / chances.sum()))
            room = int(pipes.counts[decision] - 1 - pipe_options[decision])
            is_new_work = pipe_options[decision] == self._cheapest[decision]
            pipe_options[decision] += int((room + 1) ** self.rng.random()) if is_new_work else 1


class SizePipes(Move):
    """Runs a task of the search for pipes, with the design's equipment as part of the model.

    A run over time is replaced by its critical moments, and by what capacity is worth in it.
    """

    def __init__(self, trials: Trials) -> None:
        super().__init__(trials)
        self.weight = math.sqrt(len(self.problem.pipes)) / 3
        self._is_timed = any(case.duration(self.problem.network) for case in self.problem.cases)

    def apply(self, options: Ints) -> None:
        trials, pipe_options = self.trials, options[: len(self.problem.pipes)]
        if not (fixed := self._pipe_problem(options)):
            return
        if self._is_timed and fixed.decisions.rehabilitates:
            per_metre = trials.merit.per_strain * log_uniform(self.rng, *_PRICE_FACTORS)
            work = self.rng.random() * trials.holding_work
            sizing = PricedSizing(fixed, per_metre, self.rng, trials.effort)
            pipe_options[:] = sizing.improved(pipe_options, work)
            return
        runner = AutoRunner(fixed)
        runner.rng, runner.effort = self.rng, trials.effort
        if fixed.decisions.rehabilitates:
            kind = "build"
        else:
            kind = "draft" if self.rng.random() < _SKETCHED else "refine"
        work = max(_SIMULATIONS * simulation_work(fixed), _LEAST_WORK)
        task = AutoTask(kind, 0, 0, work, rounds=_SKETCH_ROUNDS, options=pipe_options.copy())
        runner.run(task, result := AutoResult(task))
        if result.whole:
            pipe_options[:] = result.whole.design.options

    def _pipe_problem(self, options: Ints) -> Problem | None:
        trials, problem = self.trials, self.problem
        trial, by_case, written = trials.solved(options, exact=True)
        runs = [each for each in by_case.values() if not each.solution.is_steady]
        moments = critical_moments(written, runs)
        steady = [written.started(c) for c in problem.cases if not c.duration(problem.network)]
        if not (moments or steady):
            return None
        trials.effort.solved((_SETTING_UP + len(moments)) * writing_work(problem))
        built = trials.evaluator.written.with_equipment(Design(options))
        is_timed = bool(problem.base_case.duration(problem.network))
        cases = moments + steady if is_timed else steady + moments
        fixed = with_fixed_equipment(problem, built, cases)
        if not (is_timed and runs and len(runs[0].run.times) > 1):
            return fixed
        worth = PipeWorth(fixed, options[: len(problem.pipes)], runs[0], self.rng)
        return with_added_costs(
            fixed, worth.by_option(trial.cost, trials.merit.per_strain, trials.effort)
        )
