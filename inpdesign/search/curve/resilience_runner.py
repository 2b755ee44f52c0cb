"""The tasks that look for more resilience at less cost."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.evaluation.evaluator import LACK, SURCHARGE, TOTAL, UNSOLVED, Evaluator
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.search.auto.effort import FEW_CASES, simulation_work
from inpdesign.search.auto.observer import Observation, Observer
from inpdesign.search.auto.refinement import Refiner
from inpdesign.search.auto.resilience_model import ResilienceModel
from inpdesign.search.auto.sampling import log_uniform
from inpdesign.search.auto.sizing import Sizing
from inpdesign.search.curve.archive import Point
from inpdesign.search.curve.resilience import DIGITS
from inpdesign.search.curve.tasks import Outcome, Runner, Task
from inpdesign.search.curve.uniformity import Labeller
from inpdesign.search.curve.variations import Variations

_SNAPSHOTS = 3
_RELABELLINGS = 4, 24  # in a row; more reroute more
_NOISE = 0.03, 1.0  # of the logarithm of each pipe's price. It fades, and lets the routes differ.
_NOISY_ROUNDS = 0.6
_PRICE_STEP = 0.5  # at most, in the logarithm of the index's price, towards the aim
_HEAD_PRICE, _HEAD_GROWTH, _HEAD_DECAY = 0.05, 1.5, 0.8  # for junctions that are short, or not
_BATCH = 0.02  # work, of variations
_MOST_PARENTS = 30
_MAINS = 40  # that are tried at each step of throttling
_TO_SMALLEST, _MOVED = 0.7, 0.3  # chances: of the smallest size; that an earlier throttle is opened
_THROTTLED = 0.5  # the chance that relabelling keeps throttles
_PARTS, _BRIDGED = 12, (0.1, 0.9)  # that are compared; and their share of the pipes that differ
_BREACH_PRICES = 0.02, 2.0  # of the index, for a metre: a small breach can be mended afterwards


class ResilienceRunner(Runner):
    def __init__(
        self,
        problem: Problem,
        _: Evaluator | None = None,
        cancelled: Callable[[], bool] | None = None,
    ) -> None:
        super().__init__(cancelled)
        self.problem = replace(problem, min_resilience=-math.inf)
        self.evaluator, self.sizing = Evaluator(self.problem), Sizing(self.problem)
        self.observer = Observer(self.evaluator, self.sizing)
        self.simulation = simulation_work(problem)
        self._cases: list[int] | None = None  # those that bind, if there are many

    @cached_property
    def labeller(self) -> Labeller:
        return Labeller(self.observer.pipes_at_nodes)

    @cached_property
    def variations(self) -> Variations:
        return Variations(self.sizing)

    def run(self, task: Task, outcome: Outcome) -> None:
        self.observer.forget()
        self.observer.aim, self._cases = -math.inf, None
        if task.kind == "seed":
            for options in task.parents:
                self.measure(self.observer.tapered(options)[None])
                self._observed(options)
        elif task.kind == "vary":
            self._vary(task)
        elif task.kind == "throttle":
            self._throttle(task)
        elif task.kind == "bridge":
            self._bridge(task)
        elif task.kind in ("relabel", "enlarge"):
            self._relabel(task)
        else:
            self._refine(task.parents[0], task.aim, task.work, task.parents[-1])

    def measure(self, options: Ints) -> list[Point]:
        """Solve these designs. Returns those that the archive takes."""
        effort, designs = self.effort, Design(options)
        effort.ask(len(options))
        effort.simulations += len(options)
        for cases in [self._cases] * bool(self._cases) + [None]:
            breach = self._solved(designs, cases)
            cost = self.problem.decisions.price(designs) + breach[:, SURCHARGE]
            index = np.round(1 - breach[:, LACK], DIGITS)
            rows = np.flatnonzero((breach[:, TOTAL] == 0) & (cost < self.archive.cost_at(index)))
            if not rows.size:
                return []
            designs = designs.take(rows)
        found = map(Point, cost[rows].tolist(), index[rows].tolist(), designs.options.copy())
        return [point for point in found if self.archive.add(point)]

    def _solved(self, designs: Design, cases: list[int] | None) -> Floats:
        share = len(cases) / len(self.problem.cases) if cases else 1
        self.effort.work += 2e-4 + 1.3 * share * self.simulation * len(designs.options)
        return self.evaluator.breaches(designs, cases)

    def note(self, seen: Observation) -> None:
        """Keep a design that has been observed, if it is good."""
        if seen.weakest and seen.weakest.holds:
            cost = float(self.problem.decisions.price(Design(seen.blend.larger))) + seen.surcharge
            if self.archive.takes(cost, round(seen.weakest.index, DIGITS)):
                self.measure(seen.blend.larger[None])

    def _observed(self, options: Ints) -> Observation:
        options = self.observer.tapered(options)
        seen = self.observer.whole(options, self.effort, _SNAPSHOTS, self._cases)
        if len(seen.cases) > 2 * FEW_CASES and seen.weakest:
            self._cases = sorted({0, seen.weakest.snapshot.case, *seen.cases[:FEW_CASES]})
        self.note(seen)
        return seen

    def _vary(self, task: Task) -> None:
        parents, count = task.parents, max(int(_BATCH / self.simulation), 1)
        while self.effort.work < task.work:
            count = int(min(count, max(self.effort.allowance - self.effort.evaluations, 1)))
            trials = Design(self.variations.of(np.array(parents), count, self.rng))
            self.effort.work += 5e-4 + 1e-7 * trials.options.size
            if len(trials.options):
                found = self.measure(self.evaluator.tapered(trials, Design(parents[0])).options)
                found = [own for own in found if abs(own.value - task.aim) < task.step]
                parents = [*parents, *(own.options for own in found if own.options is not None)]
                parents = parents[-_MOST_PARENTS:]

    def _throttle(self, task: Task) -> None:
        """Narrow a few mains: between sources at different heads, large pipes waste power.

        The linear model does not see that, as it takes the flows to stay.
        """
        rng, decisions, effort = self.rng, self.problem.decisions, self.effort
        seen, merit = self._observed(task.parents[0]), -math.inf
        breach_price = log_uniform(rng, *_BREACH_PRICES)
        while seen.weakest and effort.work < task.work:
            options = seen.blend.larger
            flows = np.abs(seen.weakest.snapshot.flows[decisions.links[decisions.first_pipe]])
            # Drawn in proportion to flow, without repeats.
            mains = np.argsort(rng.exponential(size=len(flows)) / (flows * (options > 0) + 1e-12))
            mains = mains[: int(min(_MAINS, max(effort.allowance - effort.evaluations, 1)))]
            trials, rows = np.tile(options, (len(mains), 1)), np.arange(len(mains))
            narrowed = np.flatnonzero(options < np.minimum(np.median(options), decisions.largest))
            if narrowed.size and rng.random() < _MOVED:
                opened = rng.choice(narrowed)
                trials[:, opened] = min(int(np.median(options)), decisions.largest[opened])
            trials[rows, mains] *= rng.random(len(rows)) > _TO_SMALLEST
            trials[rows, mains] = rng.integers(np.maximum(trials[rows, mains], 1))
            effort.ask(len(trials))
            effort.simulations += len(trials)
            breach = self._solved(Design(trials), self._cases)
            merits = 1 - breach[:, LACK] - breach_price * breach[:, TOTAL]
            if merits.max() > merit:
                merit, seen = merits.max(), self._observed(trials[merits.argmax()])
        if seen.weakest and not seen.weakest.holds:
            self._refine(seen.blend.larger, seen.weakest.index, task.work / 4)

    def _bridge(self, task: Task) -> None:
        """Between two designs far apart: one part of the network as in the dearer.

        No price on the index leads there, if the curve sags between them.
        """
        rng, decisions, (low, high) = self.rng, self.problem.decisions, task.parents
        self._observed(low)
        differ = np.flatnonzero(low != high)
        starts = self.problem.network.start[decisions.links[decisions.first_pipe]]
        while self.effort.work < task.work:
            size = max(int(rng.uniform(*_BRIDGED) * len(differ)), 1)
            count = int(min(_PARTS, max(self.effort.allowance - self.effort.evaluations, 1)))
            trials = np.tile(low, (count, 1))
            for trial, centre in zip(trials, starts[rng.choice(differ, count)], strict=True):
                part = self.sizing.near(int(centre), size, low != high)
                trial[part] = high[part]
            designs = self.evaluator.tapered(Design(trials), Design(low))
            self.effort.ask(count)
            self.effort.simulations += count
            self.effort.work += count * (3e-4 + 2e-6 * len(low))
            breach = self._solved(designs, self._cases)
            merit = -task.price * breach[:, LACK] - decisions.price(designs)
            best = np.where(breach[:, TOTAL], -np.inf, merit).argmax(keepdims=True)
            self.measure(designs.options[best])

    def _relabel(self, task: Task) -> None:
        """Size all pipes for a price on the index, solve, and repeat, with the price steered.

        To `enlarge` is to keep at least the pipes of the last parent: the model sees one case at
        one time, and would take out the works that the others need.
        """
        rng, decisions = self.rng, self.problem.decisions
        rounds, seen = int(log_uniform(rng, *_RELABELLINGS)), self._observed(task.parents[0])
        noise = rng.normal(0, log_uniform(rng, *_NOISE), (len(decisions.links), 1))
        price, heads = task.price, np.zeros(self.problem.network.junctions)
        throttled = rng.random() < _THROTTLED
        least = task.parents[-1][decisions.owner, None] * (task.kind == "enlarge")
        large_enough = np.arange(decisions.cost.shape[1]) >= least
        for turn in range(rounds):
            if seen.breach >= UNSOLVED or not seen.weakest:
                return
            if turn and task.aim < math.inf:
                miss = np.clip((task.aim - seen.weakest.index) / task.step, -1, 1)
                price *= math.exp(_PRICE_STEP * miss)
            model = self.observer.resilience_model(seen)
            heads = self._head_prices(seen, model, heads)
            cost = decisions.pipe_cost * np.exp(noise * max(1 - turn / (_NOISY_ROUNDS * rounds), 0))
            if energy := self.observer.energy:
                cost = cost + energy.by_option()[decisions.owner]
            gain = model.through_heads(heads, throttled) - cost / price
            gain = np.where(self._allowed(seen, large_enough), gain, -np.inf)
            self.effort.work += 1.5e-3 + 3e-6 * len(model.snapshot.flows)
            trials = [
                own[decisions.first_pipe] for own in self.labeller.designs(model, gain, self.effort)
            ]
            distinct = np.unique(np.minimum(trials, decisions.largest), axis=0)
            if len(distinct) > 1:
                self.measure(distinct)
            seen = self._observed(np.minimum(trials[-1], decisions.largest))
        if seen.weakest and not seen.weakest.holds:
            self._refine(seen.blend.larger, seen.weakest.index, task.work / 4)

    def _head_prices(self, seen: Observation, model: ResilienceModel, prices: Floats) -> Floats:
        """As in a sketch, a junction's price rises while it is short; and falls while too high."""
        slack, observer = np.min([own.slack for own in seen.snapshots], axis=0), self.observer
        wanted = (slack[observer.low] < 0).astype(float)
        if observer.high.stop > observer.high.start:
            wanted -= slack[observer.high] < 0
        first = _HEAD_PRICE * model.worth_of_head / max(np.abs(wanted).sum(), 1)
        return np.where(wanted, _HEAD_GROWTH * prices + first * wanted, _HEAD_DECAY * prices)

    def _allowed(self, seen: Observation, among: Bools) -> Bools:
        """Per pipe and option: it could carry the present flow. A shared size stays as it is."""
        decisions, observer = self.problem.decisions, self.observer
        options = np.arange(decisions.cost.shape[1])
        allowed = among.copy()
        for own in seen.snapshots if observer.width > observer.high.stop else ():
            most = observer.flow_tables(own.case)[1][decisions.links]
            allowed &= most >= np.abs(own.flows[decisions.links, None])
        allowed[:, -1] = True
        shared = np.bincount(decisions.owner)[decisions.owner] > 1
        allowed[shared] = options == seen.blend.larger[decisions.owner[shared], None]
        return np.asarray(allowed)

    def _refine(self, options: Ints, aim: float, work: float, mate: Ints | None = None) -> None:
        """With auto's own moves, and the index as one more limit."""
        self.observer.aim = aim
        refiner = Refiner(self.observer, self.rng, self.effort, self.note)
        if mate is not None and mate is not options:
            options = refiner.cross(options, mate)
        refiner.walk(options, work)
