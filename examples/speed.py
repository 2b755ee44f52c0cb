"""Time the evaluator against a plain epyt loop, side by side on one core.

    python examples/speed.py

Every design is drawn at random, so nearly every pipe changes each time and none repeats. The
contenders take turns on the same designs, and each figure is the median of the turns.
"""

import contextlib
import ctypes
import io
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from balerma import write_spec
from epyt import epanet

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.engine.toolkit import FRESH_FLOWS
from inpdesign.simulation.evaluator import Evaluator

TURNS = 9


def timed(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def epyt_loop(model, diameters):
    for row in diameters:
        model.setLinkDiameter(row)
        model.initializeHydraulicAnalysis(FRESH_FLOWS)
        model.runHydraulicAnalysis()
        model.getNodePressure()


def engine_alone(evaluator, designs):
    """Only EN_initH and EN_runH are timed."""
    project, link_fields = evaluator.trials.fields(evaluator.trials.check_of(0))
    pointer, now, total = project.handle.pointer, ctypes.byref(ctypes.c_long()), 0.0
    start, solve = project.handle.library.EN_initH, project.handle.library.EN_runH
    for setting in evaluator.trials.settings(designs):
        link_fields.apply(setting)
        total += timed(lambda: (start(pointer, FRESH_FLOWS), solve(pointer, now)))
    return total


def compare(name, spec, count, scratch):
    problem = inpdesign.load(spec)
    evaluator, decisions, rng = Evaluator(problem), problem.decisions, np.random.default_rng(1)
    # epyt writes and deletes files beside the network, so it gets a copy.
    copy = shutil.copyfile(problem.model.document.name, scratch / f"{name}-copy.inp")
    turns = []
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(record=True):
        model = epanet(str(copy))
        model.openHydraulicAnalysis()
        for _ in range(TURNS):
            designs = Design(rng.integers(decisions.counts, size=(count, len(decisions))))
            millimetres = (
                problem.pipes.pick(problem.pipes.diameter, designs.options) * 1000
            ).tolist()
            ours = timed(evaluator.scores, designs)
            turns.append(
                (timed(epyt_loop, model, millimetres), ours, engine_alone(evaluator, designs))
            )
        model.closeHydraulicAnalysis()
        model.unload()
    theirs, ours, engine = np.median(turns, axis=0) / count * 1e6
    print(
        f"{name}: epyt {theirs:,.0f} us a design, inpdesign {ours:,.1f} us "
        f"({1e6 / ours:,.0f} a second), "
        f"the engine alone {engine:,.1f} us; {theirs / ours:.1f} times epyt's rate, "
        f"{ours / engine:.2f} times the engine's time"
    )


def whole_runs(spec, evaluations):
    """The methods' own Python is included here."""
    problem = inpdesign.load(spec)
    for method, workers in (("slc", 1), ("sta", 1), ("cbo", 1), ("llso", 1), ("llso", 2)):
        result = inpdesign.optimize(problem, method, max_evaluations=evaluations, workers=workers)
        print(
            f"  {method} on {workers}: {result.seconds:.1f} s, "
            f"{1e6 * result.seconds / result.evaluations:.0f} us an evaluation, "
            f"{1e6 * result.seconds / result.simulations:.0f} us a simulation"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        hanoi = Path(__file__).parent / "hanoi" / "design.toml"
        for name, spec, count, evaluations in (
            ("Hanoi", hanoi, 1000, 100_000),
            ("Balerma", write_spec(scratch), 100, 40_000),
        ):
            compare(name, spec, count, scratch)
            whole_runs(spec, evaluations)
