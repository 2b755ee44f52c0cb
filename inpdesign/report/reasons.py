"""Why a design is not feasible, and what the user can do. Only a proof is called impossible."""

from itertools import groupby

import numpy as np

from inpdesign.errors import counted, listing
from inpdesign.limits.pressure import MinPressure
from inpdesign.limits.pumps_and_valves import PumpCurve
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.report.sweeps import severity
from inpdesign.verdict.engine_result import EmptyTank

_HOLD = (
    "To hold nodes that cannot reach their pressure at no worse than today, "
    'set unreachable = "hold" under [limits].'
)
_HELD = (
    "A held node that draws water must still stay at or above zero. Mend the model there, or "
    "give the node a lower minimum in a limit table."
)


def reasons(found: Findings, stop_reason: str) -> list[str]:
    hydraulic = [] if found.after.feasible else _for_limits(found, stop_reason)
    hydraulic = _for_budget(found) if found.short_of_money else hydraulic
    by_rule = groupby(found.defects, lambda defect: type(defect))
    return [
        text for rule, same in by_rule for text in rule.explain(found.problem.model, [*same])
    ] + hydraulic


def _for_budget(found: Findings) -> list[str]:
    problem, failing = found.problem, [own for own in found.after.cases if not own.holds]
    enough = "The search found no design that meets every limit, even above the budget."
    if found.enough is not None:
        enough = (
            f"A design that meets every limit costs about {wording.money(problem, found.enough)}."
        )
    names = listing((own.name for own in sorted(failing, key=severity)), 8)
    return [
        enough,
        *[f"These cases still fail, the worst first: {names}."] * (len(problem.cases) > 1),
        *_for_empty_tanks(found),
        *_short_nodes(found),
        *found.after.failures[:3],
        *(f"Impossible: {own.message}" for own in found.obstacles),
    ]


def _short_nodes(found: Findings) -> list[str]:
    overall = found.after.overall
    if not overall or not (short := np.flatnonzero(overall.above_minimum < -1e-6)).size:
        return []
    names = (
        found.problem.network.node_ids[node]
        for node in short[np.argsort(overall.above_minimum[short])]
    )
    return [f"Below the minimum pressure, the worst first: {listing(names, 8)}."]


def _for_limits(found: Findings, stop_reason: str) -> list[str]:
    problem, after = found.problem, found.after
    if found.obstacles:
        proofs = [f"Impossible: {own.message}" for own in found.obstacles]
        causes = {own.cause for own in found.obstacles}
        advice = [_for_pressure(found)] * bool(causes & {"too high", "bottleneck"})
        return proofs[:1] + advice + [PumpCurve.advice] * ("pump curve" in causes) + proofs[1:]
    if found.at_constant and found.at_constant.feasible:
        return [
            f"The design meets its limits with the Hazen-Williams constant {problem.model.hazen_williams_constant}, "
            "but not with EPANET's 10.667."
        ]
    sentences = after.failures[:3]
    if after.within_limits:
        return [
            *_for_empty_tanks(found),
            *sentences,
            *_for_convergence(found, stop_reason),
            *_for_engines(found),
        ]
    broken = [own for own in after.tightest if own.broken]
    failing = [case for case in after.cases if not case.holds]
    if all(case.empty_tank for case in failing):  # all else follows from that
        advice = [] if found.seesaw else _for_supply(found, stop_reason)
        return [*_for_seesaw(found), *_for_empty_tanks(found), *advice]
    sentences = _for_seesaw(found) + _for_empty_tanks(found) + sentences + _short_nodes(found)
    limits = (own for own in broken if own.limit is not MinPressure)
    sentences += [f"The {wording.describe(problem, own)}." for own in limits]
    if stop_reason == "exhausted":
        sentences.append("Impossible: every design was tried, and none meets all the limits.")
    elif stop_reason != "checked" and not found.seesaw:
        rules = (limit for limit in problem.active_limits if limit.is_option_rule)
        some_pipes_stay = len(problem.pipes.links) < len(problem.network.pipes)
        low = any(own.limit is MinPressure for own in broken)
        sentences.append(
            "No feasible design was found, which does not prove that there is none. Allow larger "
            "sizes or more pipes to change, or search for longer."
            + f" {_for_pressure(found)}" * low
            + "".join(f" {rule.advice}" for rule in rules if some_pipes_stay)
        )
    looser = [tightest.limit.advice for tightest in broken if tightest.limit.advice]
    return sentences + looser + _for_engines(found)


def _for_seesaw(found: Findings) -> list[str]:
    return [wording.seesaw(found.problem, found.seesaw)] if found.seesaw else []


def _for_empty_tanks(found: Findings) -> list[str]:
    """A sentence for each tank that is empty when a case first fails, the earliest first."""
    problem, by_tank = found.problem, dict[str, list[EmptyTank]]()
    emptied = (case.empty_tank for case in found.after.cases if case.empty_tank and not case.holds)
    for empty in sorted(emptied, key=lambda empty: empty.time):
        by_tank.setdefault(empty.tank, []).append(empty)
    sentences = []
    for first, *others in list(by_tank.values())[:3]:
        result = found.after.by_name[first.case]
        short = sum(t.broken for t in result.tightest if t.limit is MinPressure)
        effect = "customers get no water" * bool(result.failure and not result.unsolved)
        if short and not effect:
            effect = f"{counted(short, 'junction')} fall{'s' * (short == 1)} short of pressure"
        sentences.append(
            f"Tank {first.tank} runs empty at {problem.network.show_time(first.time)}"
            + wording.in_case(problem, first.case)
            + f" (and in {counted(len(others), 'other case')})" * bool(others)
            + f". After that, {effect}" * bool(effect)
            + "."
        )
    return sentences


def _for_supply(found: Findings, stop_reason: str) -> list[str]:
    """The advice where an empty tank is all that is wrong."""
    tried = ["Impossible: every design was tried, and none meets all the limits."]
    advice = "The tank needs a stronger feed, more pumping or more storage."
    broken = {limit.limit.key for limit in found.after.tightest if limit.broken}
    if "tank_level" in broken and broken <= {"tank_level", "storage"} and not found.after.failures:
        advice += " To accept tanks that run empty, set tank_rule = false under [limits]."
    return [*tried * (stop_reason == "exhausted"), advice]


def _for_pressure(found: Findings) -> str:
    return _HELD if found.problem.criteria.holds_unreachable else _HOLD


def _for_convergence(found: Findings, stop_reason: str) -> list[str]:
    what = "The input model" if found.after is found.before else "The design"
    sentences = [f"{what} keeps every limit as far as EPANET runs."]
    if stop_reason != "checked" and any(own.unconverged for own in found.before.cases):
        sentences[0] += " No pipes are bought to make it converge."
    if lines := ", ".join(found.converging_options):
        first = next(own.name for own in found.after.cases if own.unconverged)
        where = wording.in_case(found.problem, first)
        cure = f"With these lines in [OPTIONS] it runs to the end{where}: {lines}."
    else:
        cure = (
            "Raise Trials or loosen Accuracy in [OPTIONS], and mend controls that switch a link to "
            "and fro: EPANET's full status report shows them."
        )
    if not found.converging_options or any("unstable" in own for own in found.after.failures):
        cure += (
            " To accept an unstable solution, write Unbalanced Continue 10 there, and "
            'allow_warnings = ["unstable"] under [limits].'
        )
    return [*sentences, cure]


def _for_engines(found: Findings) -> list[str]:
    failing = {engine for own in found.after.cases for engine in own.fails_in}
    if any(case.empty_tank for case in found.after.cases):
        return []  # the engine that passes it may let the empty tank give water that it lacks
    return [
        f'It holds in EPANET {engine}. To judge on that alone, set engine = "{engine}" in the spec.'
        for engine in found.problem.engines
        if engine not in failing
    ]
