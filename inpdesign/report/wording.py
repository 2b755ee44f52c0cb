"""A result in words, the same in the terminal and in the report."""

import math
from pathlib import PureWindowsPath

from inpdesign.assets.asset import Work
from inpdesign.errors import counted, listing
from inpdesign.inp.times import DAY, clock
from inpdesign.limits.limit import Tightest
from inpdesign.problem.problem import Problem
from inpdesign.report.findings import Findings
from inpdesign.report.sweeps import Sweep
from inpdesign.spec.quantities import show_money
from inpdesign.verdict.assessment import CaseResult
from inpdesign.verdict.differences import Difference
from inpdesign.verdict.engine_result import EpanetWarning
from inpdesign.verdict.tank_checks import Seesaw

STOP_REASONS = {
    "time_limit": "the time limit was reached",
    "max_evaluations": "the evaluations were used up",
    "target": "the design was cheap enough",
    "stalled": "more search brought no gain",
    "finished": "the method ran its course",
    "optimal": "no cheaper design meets the limits",
    "exhausted": "every design was tried",
    "impossible": "no design can meet the limits",
    "not_converged": "the input keeps its limits as far as EPANET converges",
    "interrupted": "it was interrupted",
    "checked": "there was no search",
}


def why_stopped(problem: Problem, reason: str) -> str:
    if reason == "optimal" and problem.costs.running:
        return problem.costs.running[0].optimum_words
    return STOP_REASONS[reason]


def money(problem: Problem, amount: float) -> str:
    return show_money(amount, problem.currency)


def index(value: float | None) -> str:
    """A resilience index. Where pressures are short, its size says nothing."""
    if value is None or not value < 100:
        return "no meaningful value"
    return "below zero" if value < -5e-4 else f"{abs(value):.3f}"


def engines(problem: Problem) -> str:
    return f"EPANET {' and '.join(sorted(problem.engines))}"


def in_case(problem: Problem, name: str) -> str:
    return f" in case '{name}'" if len(problem.cases) > 1 else ""


def _when(problem: Problem, time: int, case: str, day: str = "") -> str:
    """The time and the case, where there is a choice of them."""
    text = f" at {problem.network.show_time(time)}{day}" if time or problem.network.duration else ""
    return text + (f", case '{case}'" if len(problem.cases) > 1 else "")


def _circumstances(problem: Problem, tightest: Tightest) -> str:
    if tightest.limit.is_mean:
        text = in_case(problem, tightest.case)
    else:
        day = f", on day {math.ceil(tightest.time / DAY)} of the long run" * tightest.in_long_run
        text = _when(problem, tightest.time, tightest.case, day)
    return text + f", in EPANET {tightest.engine}" * bool(tightest.engine)


def margin(problem: Problem, tightest: Tightest) -> str:
    """Return, for example, "minimum pressure: missed by 2.10 m at node J7"."""
    return f"{tightest.limit.label}: {tightest.limit.describe(problem.model, tightest)}"


def describe(problem: Problem, tightest: Tightest) -> str:
    others = f" (and {tightest.broken - 1:,} more)" if tightest.broken > 1 else ""
    return f"{margin(problem, tightest)}{_circumstances(problem, tightest)}{others}"


def warned(problem: Problem, warning: EpanetWarning, cases: int) -> str:
    """One of EPANET's warnings, which it gives in this many cases."""
    flow, limit = (problem.units["flow"].show(own, 1) for own in (warning.flow, warning.limit))
    text = {
        "unstable": "the solution is unstable",
        "pump_curve": f"pump {warning.link} gives {flow}, past the end of its curve at {limit},",
        "pump_head": f"pump {warning.link} stops, as it cannot lift the water,",
        "valve_flow": f"valve {warning.link} passes {flow} of the {limit} that it is set to",
        "valve_pressure": f"valve {warning.link} cannot hold its pressure",
    }[warning.trouble]
    when = _when(problem, warning.time, warning.case)
    text = text + when if when.startswith(" ") else text.rstrip(",") + when
    text += f", in {warning.engine} only" * bool(warning.engine)
    return text + f" (and in {counted(cases - 1, 'other case')})" * (cases > 1)


def disagreement(problem: Problem, subject: str, differences: list[Difference]) -> str:
    """The largest of the differences between the engines on a network."""
    own, unit = differences[0], problem.units["pressure"]
    if own.failures:
        parts = (
            f"{engine} {failure or 'runs to the end'}" for engine, failure in sorted(own.failures)
        )
        text = ", but ".join(parts) + in_case(problem, own.case)
    else:
        parts = (
            f"{unit.show(low, 1) if math.isfinite(low) else 'no supply'} in {engine}"
            for engine, low in sorted(own.pressures)
        )
        gap = f", {unit.show(own.size, 1)} apart" if math.isfinite(own.size) else ""
        text = f"node {own.node} has {' and '.join(parts)}{gap}{_when(problem, own.time, own.case)}"
        text += f"; link {own.link} is then shut in {own.closed_in} alone" * bool(own.link)
    more = f" They differ in {counted(len(differences) - 1, 'other case')} too." * (
        len(differences) > 1
    )
    if own.node and own.served < own.size:
        more += (
            f" Node {own.node} has no minimum of its own, but must keep its floor in both. If its "
            "pressure does not matter, give it a low minimum in a limit table, or works may be "
            "bought for it."
        )
    return f"{engines(problem)} differ on {subject}: {text}.{more}"


def seesaw(problem: Problem, swinging: Seesaw) -> str:
    """The warning of a time step that is too long for some tanks."""
    tanks = f"tank{'s' * (len(swinging.tanks) > 1)} {listing(swinging.tanks)}"
    return (
        f"The level in {tanks} swings up and down at every step, because the time step of "
        f"{clock(problem.network.time_step)} is too long. Those flows are "
        "not real, and no pipe should be bought for them. Write Hydraulic Timestep "
        f"{clock(swinging.step)} under [TIMES] in the model, and run again."
    )


def held_nodes(found: Findings) -> str:
    """As in "2 held nodes, the lowest J7 at 12.0 m", or ""."""
    if not found.held:
        return ""
    problem, lowest = found.problem, found.held[0]
    pressure = problem.units["pressure"].show(lowest.pressure, 1)
    pressure = f"at {pressure}" if math.isfinite(lowest.pressure) else "cut off"
    name = problem.network.node_ids[lowest.node]
    return f"{counted(len(found.held), 'held node')}, the lowest {name} {pressure}"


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


def columns_read(problem: Problem) -> list[str]:
    """A sentence for each catalogue."""
    return [
        f"{PureWindowsPath(path).name}: "
        + "; ".join(f"{figure} from {headers}" for figure, headers in columns.items())
        for path, columns in problem.pipes.catalog_columns.items()
    ]


def at_sites(found: Findings) -> str:
    if found.sites:
        return f"; {counted(found.sites, 'site')}"
    count = len(found.programme.projects)
    return f"; {count:,} projects" if count > 1 else ""


def energy(found: Findings) -> str:
    """As in "2,000,000 over 20 years (the input's: 1,800,000); 3,000,000 with the works", or ""."""
    problem, before = found.problem, found.energy_cost_of(found.before)
    if not problem.energy:
        return ""
    today = (
        ""
        if problem.model.unbuilt or before is None
        else f" (the input's: {money(problem, before)})"
    )
    return (
        f"{money(problem, found.energy_cost)} over {counted(problem.energy.years, 'year')}{today}; "
        f"{money(problem, found.cost + found.energy_cost)} with the works"
    )


def for_budget(found: Findings) -> str:
    """As in "The budget of 600,000 leaves 13 of today's 48 failures", or ""."""
    if found.budget is None or not found.short_of_money:
        return ""
    left, today = found.after.shortfall, found.before.shortfall
    known = (
        left <= today and not found.problem.model.unbuilt and found.problem.decisions.may_all_stay
    )
    text = f"{left:,} of today's {counted(today, 'failure')}" if known else counted(left, "failure")
    return f"The budget of {money(found.problem, found.budget)} leaves {text}"


def changes(problem: Problem, works: list[Work]) -> str:
    """Return, for example, "3 pipes sized, 20 kept"."""
    summaries = (
        asset.summary([work for work in works if work.noun == asset.noun])
        for asset in problem.decisions.assets
    )
    return "; ".join(filter(None, summaries)) or "nothing"
