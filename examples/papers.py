"""Repeat the four papers' experiments, and print our figures beside theirs.

    python examples/papers.py [slc] [sta] [llso] [generated] [cbo] [--most-runs N]

Everything runs as batches under out/papers, so it can be stopped and carried on.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from balerma import write_spec
from generate import generate

import inpdesign

HERE = Path(__file__).parent
BEST = {"two-loop": 419_000, "hanoi": 6_081_087, "new-york": 38_637_600}


def batch(arguments, label, spec, runs, **settings):
    out = arguments.out / label
    seeds = min(runs, arguments.most_runs)
    table = inpdesign.run_batch(spec, out, seeds=seeds, scheduler=arguments.scheduler, **settings)
    if (table["stop_reason"] == "").any():
        raise SystemExit(f"Not all runs finished: see {out / 'summary.csv'}")
    table["history"] = [
        json.loads((out / f / "result.json").read_bytes())["history"] for f in table["folder"]
    ]
    return table


def show(*cells):
    def text(cell):
        return cell if isinstance(cell, str) else "none" if np.isnan(cell) else f"{cell:,.0f}"

    print("|", " | ".join(map(text, cells)), "|", flush=True)


def heading(*titles):
    print()
    show(*titles)
    print("|" + "---|" * len(titles))


def slc(arguments):
    """A run ends at the best known cost, or at 15 times the paper's mean evaluations."""
    heading("network", "relegation", "runs", "success", "paper", "mean evaluations to it", "paper")
    for name, (teams, players, relegated), without, with_ in (
        ("two-loop", (8, 3, 6), (50, 40, 2051), (50, 100, 9540)),
        ("hanoi", (8, 8, 5), (20, 80, 29_108), (50, 100, 71_789)),
        ("new-york", (5, 5, 4), (20, 80, 7821), (50, 100, 15_764)),
    ):
        for leaving, (runs, success, evaluations) in ((0, without), (relegated, with_)):
            params = {
                "teams": teams,
                "fixed": players,
                "substitutes": players,
                "relegated": leaving,
            }
            table = batch(
                *(arguments, f"slc-{name}-{leaving}", HERE / name, runs),
                methods="slc",
                params=params,
                max_evaluations=15 * evaluations,
                target=BEST[name],
                stop_at_target=True,
            )
            reached = table["evaluations_to_target"]
            rates = f"{reached.notna().mean():.0%}", f"{success}%"
            show(name, "yes" if leaving else "no", len(table), *rates, reached.mean(), evaluations)


def sta(arguments):
    heading("network", "constant", "penalty", "best", "paper", "mean", "best is feasible in EPANET")
    for name, enforcement, iterations, fixed, rising, theirs in (
        ("two-loop", 8, (200, 200), 2e4, (1e4, 1e5), ("", "", "419,000", "419,000")),
        ("hanoi", 20, (1000, 1000), 4e4, (4e4, 1e5), ("6.097 M", "6.109 M", "6.056 M", "6.065 M")),
        (
            "new-york",
            20,
            (2000, 1000),
            2e6,
            (1e6, 1e7),
            ("38.64 M", "38.64 M", "37.13 M", "37.13 M"),
        ),
        ("triple-hanoi", 20, (1000, 1000), 4e4, (4e4, 1e5), ("", "", "18,369,692", "")),
    ):
        published = iter(theirs)
        for constant, count in zip((10.6744, 10.5088), iterations, strict=True):
            table = batch(
                *(arguments, f"sta-{name}-{constant}", HERE / name, 20),
                methods={
                    "fixed": {"method": "sta", "penalty": fixed},
                    "rising": {"method": "sta", "penalty": rising[0], "final_penalty": rising[1]},
                },
                params={"enforcement": enforcement, "iterations": count},
                overrides={"hazen_williams_constant": constant},
            )
            for penalty, runs in table[table["feasible_at_constant"]].groupby("method"):
                best = runs.loc[runs["cost"].idxmin()]
                verdict = "yes" if best["feasible"] else "no"
                show(
                    name,
                    str(constant),
                    penalty,
                    best["cost"],
                    next(published),
                    runs["cost"].mean(),
                    verdict,
                )


def llso_variants(population):
    swarm = {"method": "llso", "population": population}
    return {
        "local search alone": {"method": "llso", "swarm": False},
        "plain": swarm | {"restart": "none"},
        "local restart": swarm | {"restart": "local"},
        "global restart": swarm | {"restart": "global"},
    }


def llso(arguments):
    """The printed budget cannot hold the restarts that the paper plots, so ten times it is run."""
    heading("Balerma", "runs", "mean at 40,000", "mean at 400,000", "best", "paper's mean")
    spec = write_spec(arguments.out / "networks" / "balerma")
    highest_cost = inpdesign.load(spec).decisions.cost.max(axis=1).sum()
    table = batch(
        arguments, "llso-balerma", spec, 5, methods=llso_variants(400), max_evaluations=400_000
    )
    for (name, runs), ratio in zip(
        table.groupby("method", sort=False), (0.134, 0.0941, 0.0932, 0.0922), strict=True
    ):
        early = [
            min(cost for spent, _, cost in history if spent <= 40_000)
            for history in runs["history"]
        ]
        show(
            name,
            len(runs),
            np.mean(early),
            runs["cost"].mean(),
            runs["cost"].min(),
            ratio * highest_cost,
        )


def generated(arguments):
    """The paper's networks are not published; these have their sizes. 4,000 evaluations a size."""
    heading("nodes", "pipes", "sources", "runs", *(f"{name}, mean" for name in llso_variants(0)))
    for nodes, pipes, sources in ((200, 226, 1), (300, 328, 3), (400, 452, 1), (500, 546, 5)):
        loops = (pipes - sources + 1) / nodes - 1
        spec = generate(arguments.out / "networks" / str(nodes), pipes, sources, loops)
        table = batch(
            arguments,
            f"llso-{nodes}",
            spec,
            20,
            methods=llso_variants(nodes),
            max_evaluations=56_000,
        )
        show(
            nodes,
            pipes,
            sources,
            len(table) / 4,
            *table.groupby("method", sort=False)["cost"].mean(),
        )


def cbo(arguments):
    """The paper gives no settings and no number of runs."""
    heading("network", "constant", "best", "mean", "paper", "best is feasible in EPANET")
    for name, constant, theirs in (
        ("two-loop", 10.5088, 415_070),
        ("two-loop", None, 415_070),
        ("hanoi", None, 5_741_900),
        ("goyang", None, 176_946_211),
    ):
        table = batch(
            *(arguments, f"cbo-{name}-{constant}", HERE / name, 10),
            methods="cbo",
            split_pipes=True,
            max_evaluations=60_000,
            overrides={"hazen_williams_constant": constant},
        )
        runs = table[table["feasible_at_constant"]]
        best = runs.loc[runs["cost"].idxmin()]
        verdict = "yes" if best["feasible"] else "no"
        show(name, str(constant or 10.667), best["cost"], runs["cost"].mean(), theirs, verdict)


if __name__ == "__main__":
    experiments = {own.__name__: own for own in (slc, sta, llso, generated, cbo)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiments", nargs="*", help=f"of {', '.join(experiments)}; default: all")
    parser.add_argument("--most-runs", type=int, default=50, help="of any one setting")
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    parser.add_argument("--out", type=Path, default=Path("out/papers"))
    chosen = parser.parse_args()
    for unknown in set(chosen.experiments) - experiments.keys():
        parser.error(f"there is no experiment '{unknown}'")
    for experiment in chosen.experiments or experiments:
        experiments[experiment](chosen)
