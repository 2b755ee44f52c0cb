"""Run one method on every spec under a folder, one run at a time, and print a table.

    python examples/benchmark.py examples --seeds 5 --time-limit 60 --workers 2

Each run goes through the command line, so the wall time and the memory are what a user sees.
The costs include energy, if the spec has a price for it. Options that are not listed here are
passed on to `inpdesign optimize`.
"""

import argparse
import contextlib
import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

import psutil


def run(spec, seed, out, options):
    """The result, the wall time, and the peak memory of all processes in MB."""
    command = [sys.executable, "-m", "inpdesign", "optimize", str(spec), "--quiet", *options]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [*command, "--seed", str(seed), "--out", str(out)], stderr=subprocess.PIPE, text=True
    )
    while True:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
        with contextlib.suppress(subprocess.TimeoutExpired):
            _, errors = process.communicate(timeout=0.5)
            break
    if process.returncode not in (0, 3):
        sys.exit(errors)
    return json.loads((out / "result.json").read_bytes()), time.perf_counter() - began, peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("specs", nargs="+", type=Path, help="specs, or folders of them")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"))
    arguments, options = parser.parse_known_args()
    specs = [
        s
        for path in arguments.specs
        for s in (sorted(path.rglob("*.toml")) if path.is_dir() else [path])
    ]
    print("| problem | feasible | best | median | worst | longest wall time | most memory |")
    print("|---|---|---|---|---|---|---|")
    for spec in specs:
        name = spec.parent.name if spec.stem == "design" else spec.stem
        seeds = range(1, arguments.seeds + 1)
        results, seconds, memory = zip(
            *(run(spec, seed, arguments.out / f"{name}-{seed}", options) for seed in seeds),
            strict=True,
        )
        costs = [result["total_cost"] for result in results if result["feasible"]]
        spread = [f"{pick(costs):,.0f}" if costs else "" for pick in (min, statistics.median, max)]
        row = [
            name,
            f"{len(costs)} of {len(results)}",
            *spread,
            f"{max(seconds):.1f} s",
            f"{max(memory):.0f} MB",
        ]
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
