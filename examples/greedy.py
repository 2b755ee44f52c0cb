"""The baseline for master plans: what an engineer would script, on one core and one EPANET, with
no duplicates.

    python examples/greedy.py out/plans/*/design.toml --time-limit 60

1. Solve every case, and keep those that fail, the worst first.
2. While one fails, try the next three sizes on its 25 pipes of greatest head loss, and make the
   change that removes most deficit for its price.
3. Step each work down, the most expensive first, until a case fails.
4. Until the time is up: drop one to three works, fix, prune, and keep the result if it is cheaper
   and passes every case.

The first three steps always run to their end, however long that takes.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.engine.run import Detail
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import TOTAL

PIPES_TRIED, SIZES_TRIED = 25, 3


def with_flows(network):
    return network.run(Detail.FLOWS)


class Greedy:
    def __init__(self, problem):
        self.problem, self.decisions = problem, problem.decisions
        self.evaluator = Evaluator(problem)
        assert not self.problem.pipes.duplicate_diameter.any()
        self.today = self.decisions.cheapest
        self.failing = []  # every case that has ever failed
        self.stopper = {}  # by pipe: the case that last kept it from stepping down

    def cost(self, options):
        return float(self.problem.costs.price(Design(options)))

    def deficits(self, designs, case):
        return self.evaluator.scores(Design(np.atleast_2d(designs)), [case])[:, TOTAL]

    def failures(self, options, cases):
        deficits = {case: self.deficits(options, case)[0] for case in cases}
        return sorted((case for case in cases if deficits[case]), key=lambda case: -deficits[case])

    def fix_case(self, options, case):
        trials, network, links = (
            self.evaluator.trials,
            self.problem.network,
            self.problem.pipes.links,
        )
        while deficit := self.deficits(options, case)[0]:
            run = trials.solve_trial(case, Design(options[None]), solve=with_flows).run
            drop = np.abs(run.heads[:, network.start[links]] - run.heads[:, network.end[links]])
            loss = (drop * (run.flows[:, links] != 0)).max(axis=0, initial=0)
            ranked = [p for p in np.argsort(-loss) if options[p] < self.decisions.strongest[p]]
            for first in range(0, len(ranked), PIPES_TRIED):  # further down only if none helps
                tried = [
                    np.where(np.arange(len(options)) == pipe, options + step, options)
                    for pipe in ranked[first : first + PIPES_TRIED]
                    for step in range(1, SIZES_TRIED + 1)
                    if options[pipe] + step <= self.decisions.strongest[pipe]
                ]
                extra = np.array([self.cost(own) for own in tried]) - self.cost(options)
                value = (deficit - self.deficits(np.array(tried), case)) / np.maximum(extra, 1e-9)
                if value.max() > 0:
                    options = tried[value.argmax()]
                    break
            else:
                return None
        return options

    def fix(self, options, cases):
        for _ in range(20):
            if not (failing := self.failures(options, cases)):
                return options
            self.failing += [case for case in failing if case not in self.failing]
            for case in failing:
                if (options := self.fix_case(options, case)) is None:
                    return None
        return None

    def prune(self, options):
        options = options.copy()
        paid = self.decisions.cost[np.arange(len(options)), options]
        for pipe in np.argsort(-paid)[: np.count_nonzero(paid)]:
            while options[pipe] > self.today[pipe]:
                options[pipe] -= 1
                order = sorted(self.failing, key=lambda case: case != self.stopper.get(pipe))
                stopper = next((case for case in order if self.deficits(options, case)[0]), None)
                if stopper is not None:
                    self.stopper[pipe] = stopper
                    options[pipe] += 1
                    break
        return options

    def solve(self, seconds, rng):
        """The cheapest design that passes every case, or None."""
        deadline, every = time.monotonic() + seconds, range(len(self.problem.cases))
        best = self.fix(self.today, every)
        if best is None:
            return None
        pruned = self.fix(self.prune(best), every)
        best = best if pruned is None else min(best, pruned, key=self.cost)
        while time.monotonic() < deadline and (works := np.flatnonzero(best != self.today)).size:
            trial, dropped = best.copy(), rng.choice(works, rng.integers(1, 4))
            trial[dropped] = self.today[dropped]
            if (trial := self.fix(trial, list(self.failing))) is None:
                continue
            if self.cost(trial := self.prune(trial)) < self.cost(best):
                trial = self.fix(trial, every)
                best = best if trial is None else min(best, trial, key=self.cost)
        return best


def without_duplicates(spec):
    """The spec's problem, from a copy beside it that offers no duplicates."""
    copy = spec.with_name(f"{spec.stem}.greedy.txt")
    copy.write_text(spec.read_text("utf-8").replace(', "duplicate"', ""), "utf-8")
    try:
        return inpdesign.load(copy, engine="2.2")
    finally:
        copy.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("specs", nargs="+", type=Path)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    for spec in arguments.specs:
        began, greedy = time.monotonic(), Greedy(without_duplicates(spec))
        best = greedy.solve(arguments.time_limit, np.random.default_rng(1))
        cost = "no design" if best is None else f"{greedy.cost(best):,.0f}"
        print(f"{spec.parent.name}: {cost} in {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
