"""Solver options that make EPANET converge on a network where its own do not."""

from collections.abc import Callable
from dataclasses import replace

from inpdesign.engine.run import Detail
from inpdesign.evaluation.assessment import Assessment
from inpdesign.evaluation.simulator import Simulator
from inpdesign.inp.editor import Editor
from inpdesign.inp.works import Built
from inpdesign.problem.model import Problem

# From the mildest. The second checks statuses less often and damps each step, as EPANET's manual
# advises for networks that do not converge.
_CURES = (
    {"Trials": "200"},
    {"Trials": "200", "Checkfreq": "10", "Maxcheck": "100", "Damplimit": "0.01"},
    {"Trials": "500", "Checkfreq": "10", "Maxcheck": "100", "Accuracy": "0.01"},
)
_MOST_CASES = 6  # that a cure is tried on


def converging_options(
    problem: Problem, built: Built, found: Assessment, in_time: Callable[[], bool]
) -> list[str]:
    """Lines for [OPTIONS] with which the first cases that `found` cannot solve run to their end."""
    names = [own.name for own in found.cases if own.unconverged][:_MOST_CASES]
    cases = [case for case in (*problem.second_cases, *problem.cases) if case.name in names]
    for cure in _CURES if cases else ():
        editor = Editor(built.document)
        for key, value in cure.items():
            editor.set_setting("OPTIONS", (key.upper()[:4],), [key, value])
        simulator = Simulator(problem, replace(built, document=editor.finish()), 1.0)
        if all(in_time() and not simulator.loaded(c).run(Detail.HEADS).failure for c in cases):
            return [f"{key} {value}" for key, value in cure.items()]
        if not in_time():
            break
    return []
