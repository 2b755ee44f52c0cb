"""Time the check of a fire sweep beside EPANET's own solve, on networks of several sizes.

    python examples/sweeps.py --pipes 500 5000 50000

Each network is made by generate.py. A check of a few fires is timed too, and its time is
subtracted, so the time for a case leaves out reading and opening the network. The commands run as
a user runs them, and the memory is the peak of all their processes.
"""

import argparse
import contextlib
import ctypes
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from generate import generate

import inpdesign
from inpdesign.engine.toolkit import FRESH_FLOWS
from inpdesign.simulation.simulator import Simulator

FEW = 4  # fires in the short check
LINK_SOLVES = 10_000_000  # pipes times fires in the long check, unless --fires is given


def timed_check(spec, workers):
    """Return the seconds and the megabytes of `inpdesign check`."""
    command = [sys.executable, "-m", "inpdesign", "check", spec, "-q", "--workers", str(workers)]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
        time.sleep(0.05)
    return time.perf_counter() - began, peak / 1e6


def epanet_alone(spec):
    """Return the seconds of one fresh solve in EPANET 2.2, with nothing set or read."""
    problem = inpdesign.load(spec, engine="2.2")
    simulator, seconds = Simulator(problem, problem.model.today, 1.0), []
    for case in problem.cases[1:] * 5:
        handle, began = simulator.loaded(case).handle, time.perf_counter()
        handle.library.EN_initH(handle.pointer, FRESH_FLOWS)
        handle.library.EN_runH(handle.pointer, ctypes.byref(ctypes.c_long()))
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pipes", type=int, nargs="+", default=[500, 5000, 50_000])
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--fires", type=int, help="in the long check")
    arguments = parser.parse_args()
    print("| pipes | fires | EPANET's solve | workers | a case | the whole check | memory |")
    print("|---|---|---|---|---|---|---|")
    for pipes in arguments.pipes:
        with tempfile.TemporaryDirectory() as folder:
            fires = min(arguments.fires or LINK_SOLVES // pipes, int(0.8 * pipes))
            sources = 1 + pipes // 3000
            short, long = (
                generate(Path(folder, str(count)), pipes, sources, fires=count)
                for count in (FEW, fires)
            )
            start, solve = timed_check(short, 1)[0], epanet_alone(short)
            for workers in arguments.workers:
                seconds, memory = timed_check(long, workers)
                each = (seconds - start) / (fires - FEW)
                print(
                    f"| {pipes:,} | {fires:,} | {1e3 * solve:.2f} ms | {workers} | "
                    f"{1e3 * each:.2f} ms | {seconds:.1f} s | {memory:.0f} MB |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
