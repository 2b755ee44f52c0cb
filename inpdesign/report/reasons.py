"""Explain why a design is not feasible, and what the user can do.

A problem is called impossible only if there is a proof.
"""

from itertools import groupby

import numpy as np

from inpdesign.errors import counted, listing
from inpdesign.limits.pressure import MinPressure
from inpdesign.limits.pumps_and_valves import PumpCurve
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.report.sweeps import severity
from inpdesign.report.years import why_years_fail
from inpdesign.verdict.differences import NOTICEABLE
from inpdesign.verdict.engine_result import EmptyTank

_HOLD = (
    'If some nodes cannot reach their minimum pressure, set unreachable = "hold" under [limits]. '
    "They then only have to stay no worse than today."
)
_HELD = (
    "A held node that draws water must still have a pressure at or above zero. Fix the model "
    "there, or give the node a lower minimum in a limit table."
)
_ALL_TRIED = "Impossible: every design was tried, and none meets all the limits."


def reasons(findings: Findings, stop_reason: str) -> list[str]:
    hydraulic = [] if findings.after.feasible else _for_limits(findings, stop_reason)
    hydraulic = _for_budget(findings) if findings.short_of_money else hydraulic
    if staged := findings.staged:  # under budgets, the usual advice on works would mislead
        hydraulic = why_years_fail(findings, staged) + (
            [] if staged.is_short_of_money else hydraulic
        )
    by_rule = groupby(findings.defects, lambda defect: type(defect))
    return [
        text for rule, same in by_rule for text in rule.explain(findings.problem.model, [*same])
    ] + hydraulic


def _for_budget(findings: Findings) -> list[str]:
    problem, failing = findings.problem, [case for case in findings.after.cases if not case.holds]
    enough = "The search found no design that meets every limit, even above the budget."
    if findings.enough is not None:
        cost = wording.money(problem, findings.enough)
        enough = (
            f"A design that meets every limit costs about {cost}. That is the cheapest that this "
            "search saw; a run with no budget may find a cheaper one."
        )
    names = listing((case.name for case in sorted(failing, key=severity)), 8)
    return [
        enough,
        *([f"These cases still fail, the worst first: {names}."] if len(problem.cases) > 1 else []),
        *_for_empty_tanks(findings),
        *_short_nodes(findings),
        *findings.after.failures[:3],
        *(f"Impossible: {obstacle.message}" for obstacle in findings.obstacles),
    ]


def _short_nodes(findings: Findings) -> list[str]:
    overall = findings.after.overall
    if not overall or not (short := np.flatnonzero(overall.above_minimum < -1e-6)).size:
        return []
    names = (
        findings.problem.network.node_ids[node]
        for node in short[np.argsort(overall.above_minimum[short])]
    )
    return [f"Nodes below the minimum pressure, the worst first: {listing(names, 8)}."]


def _for_limits(findings: Findings, stop_reason: str) -> list[str]:
    problem, after = findings.problem, findings.after
    if findings.obstacles:
        proofs = [f"Impossible: {obstacle.message}" for obstacle in findings.obstacles]
        causes = {obstacle.cause for obstacle in findings.obstacles}
        advice = [_for_pressure(findings)] if causes & {"too high", "bottleneck"} else []
        advice += [PumpCurve.advice] if "pump curve" in causes else []
        return proofs[:1] + advice + proofs[1:]
    if findings.at_constant and findings.at_constant.feasible:
        return [
            "The design meets its limits with the Hazen-Williams constant "
            f"{problem.model.hazen_williams_constant}, but not with EPANET's 10.667."
        ]
    sentences = after.failures[:3]
    if after.within_limits:
        return [
            *_for_empty_tanks(findings),
            *sentences,
            *_for_convergence(findings, stop_reason),
            *_for_engines(findings),
        ]
    broken = [tightest for tightest in after.tightest if tightest.broken]
    failing = [case for case in after.cases if not case.holds]
    if all(case.empty_tank for case in failing):  # the empty tank causes every other failure
        advice = [] if findings.seesaw else _for_supply(findings, stop_reason)
        return [*_for_seesaw(findings), *_for_empty_tanks(findings), *advice]
    causes_first = _for_seesaw(findings) + _for_empty_tanks(findings)
    sentences = causes_first + sentences + _short_nodes(findings)
    limits = (tightest for tightest in broken if tightest.limit is not MinPressure)
    sentences += [f"The {wording.describe(problem, tightest)}." for tightest in limits]
    if stop_reason == "exhausted":
        sentences.append(_ALL_TRIED)
    elif stop_reason != "checked" and not findings.seesaw:
        rules = (limit for limit in problem.active_limits if limit.is_option_rule)
        some_pipes_stay = len(problem.pipes.links) < len(problem.network.pipes)
        only_pipes = problem.decisions.has_only_pipes
        low = any(tightest.limit is MinPressure for tightest in broken)
        sentences.append(
            "No feasible design was found, which does not prove that there is none. Allow "
            + ("larger sizes or more pipes to change" if only_pipes else "more or larger works")
            + ", or search for longer."
            + (f" {_for_pressure(findings)}" if low else "")
            + "".join(f" {rule.advice}" for rule in rules if some_pipes_stay)
        )
    looser = [tightest.limit.advice for tightest in broken if tightest.limit.advice]
    return sentences + looser + _for_held_nodes(findings) + _for_engines(findings)


def _for_held_nodes(findings: Findings) -> list[str]:
    """Return advice if a held node misses today's pressure by very little in a run over time."""
    network, after = findings.problem.network, findings.after
    is_near_miss = any(
        tightest.limit is MinPressure
        and -NOTICEABLE < tightest.margin < 0
        and network.node_index[tightest.item] in result.case.baseline.held
        for result in after.cases
        if result.case.duration(network)
        for tightest in result.tightest
    )
    if (
        not is_near_miss
        or findings.problem.criteria.values.get("hold_tolerance", 0) > NOTICEABLE / 2
    ):
        return []
    tolerance = findings.problem.units["pressure"].show(NOTICEABLE, 2)
    return [
        "A held node is only a little lower than today. Any work can cause that, as it changes the "
        f'times at which pumps switch. To accept it, set hold_tolerance = "{tolerance}" under '
        "[limits]."
    ]


def _for_seesaw(findings: Findings) -> list[str]:
    return [wording.seesaw(findings.problem, findings.seesaw)] if findings.seesaw else []


def _for_empty_tanks(findings: Findings) -> list[str]:
    """Return a sentence for each tank that is empty when a case first fails, earliest first."""
    problem, by_tank = findings.problem, dict[str, list[EmptyTank]]()
    emptied = (
        case.empty_tank for case in findings.after.cases if case.empty_tank and not case.holds
    )
    for empty in sorted(emptied, key=lambda empty: empty.time):
        by_tank.setdefault(empty.tank, []).append(empty)
    sentences = []
    for first, *others in list(by_tank.values())[:3]:
        result = findings.after.by_name[first.case]
        short = sum(t.broken for t in result.tightest if t.limit is MinPressure)
        effect = "customers get no water" if result.failure and not result.unsolved else ""
        if short and not effect:
            effect = f"{counted(short, 'junction')} fall{'s' * (short == 1)} short of pressure"
        sentences.append(
            f"Tank {first.tank} runs empty at {problem.network.show_time(first.time)}"
            + wording.in_case(problem, first.case)
            + (f" (and in {counted(len(others), 'other case')})" if others else "")
            + (f". After that, {effect}." if effect else ".")
        )
    return sentences


def _for_supply(findings: Findings, stop_reason: str) -> list[str]:
    """Return the advice for a design whose only fault is an empty tank."""
    advice = "The tank needs more inflow, more pumping or more storage."
    broken = {limit.limit.key for limit in findings.after.tightest if limit.broken}
    if (
        "tank_level" in broken
        and broken <= {"tank_level", "storage"}
        and not findings.after.failures
    ):
        advice += " To accept tanks that run empty, set tank_rule = false under [limits]."
    return [_ALL_TRIED, advice] if stop_reason == "exhausted" else [advice]


def _for_pressure(findings: Findings) -> str:
    return _HELD if findings.problem.criteria.holds_as_today else _HOLD


def _for_convergence(findings: Findings, stop_reason: str) -> list[str]:
    what = "The input model" if findings.after is findings.before else "The design"
    sentences = [f"{what} meets every limit at the time steps that EPANET solves."]
    if stop_reason != "checked" and any(case.unconverged for case in findings.before.cases):
        sentences[0] += " No pipes are bought just to make EPANET converge."
    if lines := ", ".join(findings.converging_options):
        first = next(case.name for case in findings.after.cases if case.unconverged)
        where = wording.in_case(findings.problem, first)
        cure = f"With these lines in [OPTIONS], EPANET runs to the end{where}: {lines}."
    else:
        cure = (
            "Raise Trials or loosen Accuracy in [OPTIONS], and fix controls that keep opening "
            "and closing a link. EPANET's full status report shows them."
        )
    is_unstable = any("unstable" in failure for failure in findings.after.failures)
    if is_unstable or not findings.converging_options:
        cure += (
            " To accept an unstable solution, write Unbalanced Continue 10 in [OPTIONS], and "
            'allow_warnings = ["unstable"] under [limits].'
        )
    return [*sentences, cure]


def _for_engines(findings: Findings) -> list[str]:
    failing = {engine for case in findings.after.cases for engine in case.fails_in}
    if any(case.empty_tank for case in findings.after.cases):
        return []  # the engine that passes the design may be drawing water from the empty tank
    return [
        f"The design meets its limits in EPANET {engine}. To use only that version, set "
        f'engine = "{engine}" in the spec.'
        for engine in findings.problem.engines
        if engine not in failing
    ]
