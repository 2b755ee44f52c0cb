"""Solver options that make EPANET converge on a network where the file's options do not."""

from collections.abc import Callable
from dataclasses import replace

from inpdesign.engine.run import Detail
from inpdesign.inp.editor import Editor
from inpdesign.inp.works import Built
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator
from inpdesign.verdict.assessment import Assessment

# The mildest come first. Fewer status checks and damped steps stop links from switching forever.
_CURES: tuple[dict[str, str], ...] = (
    {},
    {"Checkfreq": "10", "Maxcheck": "100", "Damplimit": "0.01"},
    {"Damplimit": "0.1"},
    {"Checkfreq": "10", "Maxcheck": "100", "Accuracy": "0.01"},
)
_AMPLE_TRIALS = 200  # EPANET's default; files often have the 40 of its Windows program


def converging_options(
    problem: Problem, built: Built, assessment: Assessment, in_time: Callable[[], bool]
) -> list[str]:
    """Return lines for [OPTIONS] that make the first unconverged case run to its end, or []."""
    names = [result.name for result in assessment.cases if result.unconverged][:1]
    cases = [case for case in (*problem.second_cases, *problem.cases) if case.name in names]
    few = float(built.document.option("TRIA") or _AMPLE_TRIALS) < _AMPLE_TRIALS
    cures = [({"Trials": str(_AMPLE_TRIALS)} if few else {}) | cure for cure in _CURES]
    for cure in filter(None, cures) if cases else ():
        editor = Editor(built.document)
        for key, value in cure.items():
            editor.set_setting("OPTIONS", (key.upper()[:4],), [key, value])
        simulator = Simulator(problem, replace(built, document=editor.finish()), 1.0)
        if all(in_time() and not simulator.loaded(c).run(Detail.HEADS).failure for c in cases):
            return [f"{key} {value}" for key, value in cure.items()]
        if not in_time():
            break
    return []
