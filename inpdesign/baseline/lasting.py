"""Decides in which load cases a design must *last*: run for four weeks with no empty tank."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.engine.network import Network, Tank
from inpdesign.engine.open_network import TooManySteps
from inpdesign.engine.run import Run
from inpdesign.errors import InpDesignError, listing
from inpdesign.inp.conditions import Conditions
from inpdesign.inp.long_run import LongRun, changes_original_run
from inpdesign.inp.times import DAY
from inpdesign.limits.tanks import EMPTY
from inpdesign.problem.problem import Problem
from inpdesign.spec.schema import Spec

LASTING_DAYS = 28
_NO_REAL_HEAD = 1e4  # metres: only a junction that is cut off has a larger head
_CANNOT_SHOW = "The model cannot show whether its tanks last."
_CUT_OFF = "some junctions are cut off from all sources"
_MUST_FIX = (
    f"When the model is run for {LASTING_DAYS} days, {_CUT_OFF}, as when a fixed inflow meets a "
    "full tank. The spec offers pumps, tanks or operation, so a design must fix that too. If the "
    "works cannot, correct the model, or set tank_rule = false under [limits]."
)

_ALMOST_EMPTY = 2 * EMPTY  # a tank that is this low today could be empty in any design

Solve = Callable[[Case], Run]


def empties(tank: Tank, heads: Floats) -> bool:
    """Return whether a tank is empty, or almost, at any of these steps."""
    return bool((heads[:, tank.node] < tank.lowest + _ALMOST_EMPTY).any())


def with_lasting(
    problem: Problem, cases: list[Case], solve_today: Solve, solve_strongest: Solve
) -> list[Case]:
    """Return the cases, with a long run in those that need one, if the input model lasts.

    Where pipes are still to be laid, it is enough that the model lasts with the largest pipes.
    Where a design can change the supply, it must last in any case. A case that sets a `duration`
    must last for just that long.
    """
    network, spec = problem.network, problem.origin.spec
    cases = [replace(c, lasting=_has_no_excuse(network, c, spec)) for c in cases]
    if not ((network.tanks or spec.tanks) and any(_must_last(network, case) for case in cases)):
        return cases
    duration = network.duration or max(case.duration(network) for case in cases)
    long_run = LongRun.after(duration, LASTING_DAYS * DAY)
    test = replace(cases[0], conditions=Conditions(long_run=long_run))
    try:
        cause = _why_not_lasting(network, solve_today(test), duration)
    except TooManySteps as error:
        raise InpDesignError(
            f"{error} That run shows whether the tanks last; to go without it, set "
            "tank_rule = false under [limits]."
        ) from None
    if spec.decides_supply:
        if cause == _CUT_OFF and _MUST_FIX not in problem.warnings:
            problem.warnings.append(_MUST_FIX)
        cause = ""
    if cause and (network.placeholders.size or spec.candidates):
        cause = _why_not_lasting(network, solve_strongest(test), duration)
    if not cause:
        return [_lasting(case, long_run) if _must_last(network, case) else case for case in cases]
    if not any(warning.startswith(_CANNOT_SHOW) for warning in problem.warnings):
        problem.warnings.append(
            f"{_CANNOT_SHOW} When it is run for {long_run.seconds / DAY:.3g} days, {cause}. So "
            "a design is checked over the model's duration only. In that time a tank may run "
            "empty only if it does so in the input, and the storage at the end must match the "
            "input's."
        )
    return cases


def with_runs_as_written(problem: Problem, by_engine: list[list[Case]]) -> list[list[Case]]:
    """Return each engine's cases, plus one for each long run that starts unlike the file's run.

    In a model of 32 hours, the timers of the long run repeat from 24:00, but those of the file
    do not. A user who opens the file sees that shorter run, so it must hold too.
    """
    duration, cases = problem.network.duration, [case for group in by_engine for case in group]
    runs = {case.name: run for case in cases if (run := case.conditions.long_run)}
    if not (
        runs and changes_original_run(problem.model.document, next(iter(runs.values())), duration)
    ):
        return by_engine

    def as_written(case: Case) -> Case:
        name = f"{case.name}, first {duration / 3600:g} h as written"
        conditions = replace(case.conditions, long_run=None)
        return replace(case, name=name, entry=name, conditions=conditions, short_run_of=case.name)

    return [
        [*group, *(as_written(case) for case in group if case.name in runs)] for group in by_engine
    ]


def without_lasting(cases: list[Case]) -> list[Case]:
    """Return the cases as they were read from the spec."""
    return [
        replace(case, lasting=False, conditions=replace(case.conditions, long_run=None))
        for case in cases
        if not case.short_run_of
    ]


def _must_last(network: Network, case: Case) -> bool:
    has_tank_rule = case.criteria.spec.tank_rule is True
    return case.duration(network) > 0 and has_tank_rule and not (case.emergency or case.each_hour)


def _has_no_excuse(network: Network, case: Case, spec: Spec) -> bool:
    """Return whether no tank may run empty in a case, whatever the input model does."""
    rule = case.criteria.spec.tank_rule
    if not (rule and case.duration(network)):
        return False
    has_own_duration = case.conditions.duration is not None
    is_refilled = rule == "refill" and not case.emergency
    return (
        case.each_hour
        or case.conditions.power_cut
        or is_refilled
        or (spec.decides_supply and has_own_duration)
        or bool(case.pump_out and (spec.pumps or spec.tanks))  # a design can make up for that pump
    )


def _lasting(case: Case, long_run: LongRun) -> Case:
    if case.conditions.duration is not None:
        return replace(case, lasting=True)
    return replace(case, lasting=True, conditions=replace(case.conditions, long_run=long_run))


def _why_not_lasting(network: Network, run: Run, duration: int) -> str:
    """Return the reason as the end of a sentence, or "" if the network lasts in this run."""
    if empty := [network.node_ids[tank.node] for tank in network.tanks if empties(tank, run.heads)]:
        return f"these tanks run empty: {listing(empty)}"
    if run.failure:
        return f"EPANET {run.failure}"
    # With a fixed inflow and a full tank, the water has nowhere to go.
    heads = np.abs(run.heads[:, : network.junctions][:, network.has_demand])
    first = run.steps_within(duration)
    if heads[first:].max(initial=0) > _NO_REAL_HEAD >= heads[:first].max(initial=0):
        return _CUT_OFF
    return ""
