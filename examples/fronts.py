"""Score curves of cost against resilience by the best known fronts, one run at a time.

    python examples/fronts.py FOLDER... --seeds 3 --time-limit 60 --workers 2

Each folder has a design.toml, and the known front as front.csv with the columns cost and
resilience. A design scores its cost over that of the cheapest known point that is at least as
resilient, so under 1 is better than that front. With --nsga2, the search is pymoo's NSGA-II on
inpdesign's evaluator; pymoo must then be installed.
"""

import argparse
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.parallel.pool import WorkerPool
from inpdesign.search.curve.archive import Archive, Point
from inpdesign.search.curve.resilience.solver import with_resilience_goal
from inpdesign.search.scoring import Scorer
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import DEFICIT, TOTAL

DESIGNS = 25
LAST_DIGIT = 1e-6  # of the index in a front


def scored(front, known):
    """The mean score, the share of the known range that is spanned, and the designs above it."""
    ratios = [
        own.cost / rivals.min()
        for own in front.itertuples()
        if len(rivals := known["cost"][known["resilience"] >= own.resilience - LAST_DIGIT])
    ]
    low, high = known["resilience"].min(), known["resilience"].max()
    span = np.ptp(front["resilience"].clip(low, high).to_numpy()) / (high - low)
    return np.mean(ratios), span, len(front) - len(ratios)


def by_tradeoff(spec, seed, arguments):
    out = arguments.out / f"{spec.parent.name}-{seed}"
    flags = {
        "--against": "resilience",
        "--designs": DESIGNS,
        "--seed": seed,
        "--time-limit": arguments.time_limit,
        "--workers": arguments.workers,
        "--out": out,
    }
    words = [str(word) for pair in flags.items() for word in pair]
    subprocess.run([sys.executable, "-m", "inpdesign", "tradeoff", spec, "-q", *words], check=True)
    return pd.read_csv(out / "front.csv")


def by_nsga2(spec, seed, arguments):
    """With the usual operators for integers. Every design that it tries may join its front."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling.rnd import IntegerRandomSampling
    from pymoo.optimize import minimize
    from pymoo.termination.max_time import TimeBasedTermination

    problem = with_resilience_goal(inpdesign.load(spec))
    decisions, archive = problem.decisions, Archive()
    pool = WorkerPool(arguments.workers)
    scorer = Scorer(Evaluator(problem), pool)

    class Sizes(Problem):
        def _evaluate(self, x, out, *_, **__):
            designs = Design(x.astype(np.intp))
            breach, cost = scorer.scores(designs), problem.costs.price(designs)
            out["F"], out["G"] = np.column_stack((cost, breach[:, DEFICIT])), breach[:, TOTAL]
            for row in np.flatnonzero(breach[:, TOTAL] == 0):
                archive.add(Point(cost[row], 1 - breach[row, DEFICIT]))

    whole = {"vtype": float, "repair": RoundingRepair()}
    method = NSGA2(
        pop_size=100,
        sampling=IntegerRandomSampling(),
        crossover=SBX(prob=0.9, eta=3, **whole),
        mutation=PM(prob=1.0, eta=3, **whole),
    )
    sizes = Sizes(len(decisions), 2, 1, xl=0, xu=decisions.strongest, vtype=int)
    try:
        done = minimize(sizes, method, TimeBasedTermination(arguments.time_limit), seed=seed)
    finally:
        pool.close()
    print(f"{done.algorithm.evaluator.n_eval:,} evaluations", file=sys.stderr)
    points = [archive.points[at][:2] for at in archive.spread(DESIGNS)]
    return pd.DataFrame(points, columns=["cost", "resilience"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--nsga2", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("out/fronts"))
    arguments = parser.parse_args()
    search = by_nsga2 if arguments.nsga2 else by_tradeoff
    print("| problem | seed | designs | mean score | span | above the known front | wall time |")
    print("|---|---|---|---|---|---|---|")
    for folder in arguments.folders:
        known = pd.read_csv(folder / "front.csv")
        for seed in range(1, arguments.seeds + 1):
            began = time.perf_counter()
            front = search(folder / "design.toml", seed, arguments)
            seconds = time.perf_counter() - began
            score, span, above = scored(front, known) if len(front) else (math.nan, 0, 0)
            print(
                f"| {folder.name} | {seed} | {len(front)} | {score:.4f} | {span:.1%} | {above} | "
                f"{seconds:.1f} s |",
                flush=True,
            )


if __name__ == "__main__":
    main()
