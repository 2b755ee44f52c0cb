"""A result in words, the same in the terminal and in the report."""

from collections import Counter

import numpy as np

from inpdesign.errors import counted, listing
from inpdesign.evaluation.assessment import CaseResult, Tightest
from inpdesign.evaluation.diagnosis import HOLD
from inpdesign.evaluation.slack import Limit
from inpdesign.inp.conditions import clock
from inpdesign.problem.model import Problem
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Line
from inpdesign.report.sweeps import Sweep
from inpdesign.spec.quantities import Unit

LIMIT_NAMES: dict[Limit, str] = {
    "min_pressure": "minimum pressure",
    "max_pressure": "maximum pressure",
    "min_velocity": "minimum velocity",
    "max_velocity": "maximum velocity",
    "max_unit_headloss": "maximum head loss",
    "tank_level": "lowest tank level",
    "storage": "final storage",
}
STOP_REASONS = {
    "time_limit": "the time limit was reached",
    "max_evaluations": "the evaluations were used up",
    "target": "the design was cheap enough",
    "stalled": "more search brought no gain",
    "finished": "the method ran its course",
    "optimal": "no cheaper design meets the limits",
    "exhausted": "every design was tried",
    "impossible": "no design can meet the limits",
    "interrupted": "it was interrupted",
    "checked": "there was no search",
}


def money(problem: Problem, amount: float) -> str:
    return f"{amount:,.{0 if amount >= 1000 or not amount else 2}f} {problem.currency}".strip()


def unit_of(problem: Problem, limit: Limit) -> Unit:
    units = problem.units
    if limit == "storage":
        return Unit(f"{units['length'].name}3", units["length"].si ** 3)
    if limit.endswith("pressure"):
        return units["pressure"]
    if limit.endswith("velocity"):
        return units["velocity"]
    return units["length" if limit == "tank_level" else "gradient"]


def place(problem: Problem, tightest: Tightest) -> str:
    """'at node 7', and the case and time where there is a choice of them."""
    noun = "at node" if tightest.limit.endswith("pressure") else "in pipe"
    noun = "in tank" if tightest.limit == "tank_level" else noun
    parts = [f"{noun} {tightest.item}" if tightest.item else "in all tanks"]
    parts += [f"at {clock(tightest.time)}"] if problem.network.duration else []
    parts += ["of the repeated run"] * (tightest.time > problem.network.duration)
    return " ".join(parts) + (f", case '{tightest.case}'" if len(problem.cases) > 1 else "")


def describe(problem: Problem, tightest: Tightest) -> str:
    unit, size = unit_of(problem, tightest.limit), abs(tightest.margin)
    amount = unit.show(size, 3 if size < 0.1 * unit.si else 2 if size < 1000 * unit.si else 0)
    amount = f"under 0.001 {unit.name}" if size < 0.001 * unit.si else amount
    text = f"missed by {amount}" if tightest.broken else f"{amount} to spare"
    others = f" (and at {tightest.broken - 1:,} more)" if tightest.broken > 1 else ""
    return f"{LIMIT_NAMES[tightest.limit]}: {text} {place(problem, tightest)}{others}"


def worst_of(problem: Problem, result: CaseResult) -> str:
    """What fails in a case, or comes nearest to failing."""
    if result.failure or not result.tightest:
        return f"{result.failure or 'no limit applies'}, case '{result.name}'"
    return describe(problem, min(result.tightest, key=lambda own: own.relative))


def sweep_outcome(sweep: Sweep) -> str:
    failed = f"{sweep.failed_after:,}" if sweep.failed_after else "none"
    return (
        f"{sweep.name}: {failed} of {counted(len(sweep.after), 'case')} failed "
        f"(in the input, {sweep.failed_before:,} of {len(sweep.before):,})"
    )


def left_out(found: Findings) -> list[str]:
    pipes = list(dict.fromkeys(str(row[0]) for row in found.essential_pipes.rows))
    text = f"{counted(len(pipes), 'pipe')} whose loss would cut junctions off: {listing(pipes, 4)}"
    return [text] if pipes else []


def changes(lines: list[Line]) -> str:
    done = Counter(
        "split" if line.is_new and line.action == "size" else line.action for line in lines
    )
    if done.keys() <= {"keep"}:
        return "nothing"
    done["keep"] -= done["duplicate"]
    verbs = {"size": "sized", "split": "of them split", "duplicate": "duplicated"}
    verbs |= {"clean": "cleaned", "omit": "omitted", "keep": "kept"}
    (first, verb), *rest = ((done[key], verb) for key, verb in verbs.items() if done[key])
    return ", ".join([f"{counted(first, 'pipe')} {verb}", *(f"{n:,} {verb}" for n, verb in rest)])


def diagnosis(found: Findings, stop_reason: str) -> list[str]:
    """Why a design is not feasible. Only a proof is called impossible."""
    problem, after = found.problem, found.after
    if found.obstacles:
        advice = [HOLD] if any(own.cause != "too fast" for own in found.obstacles) else []
        proofs = [f"Impossible: {own.message}" for own in found.obstacles]
        return proofs[:1] + advice + proofs[1:]
    if found.at_constant and found.at_constant.feasible:
        return [
            f"The design meets its limits with the Hazen-Williams constant {problem.constant}, "
            "but not with EPANET's 10.667."
        ]
    sentences = after.failures[:3]
    if after.overall and (short := np.flatnonzero(after.overall.margin < -1e-6)).size:
        names = (
            problem.network.node_ids[n] for n in short[np.argsort(after.overall.margin[short])]
        )
        sentences.append(f"Below the minimum pressure, the worst first: {listing(names, 8)}.")
    sentences += [f"The {describe(problem, own)}." for own in after.tightest[1:] if own.broken]
    if stop_reason == "exhausted":
        sentences.append("Impossible: every design was tried, and none meets all the limits.")
    elif stop_reason != "checked":
        sentences.append(
            "No feasible design was found, which does not prove that there is none. Allow larger "
            f"sizes or more pipes to change, or search for longer. {HOLD}"
        )
    return sentences
