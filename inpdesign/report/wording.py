"""Phrases that describe a result. The terminal and the report share them."""

import math
from collections import Counter
from pathlib import PureWindowsPath

from inpdesign.assets.pipes.describing import Work, summary_of
from inpdesign.errors import counted, listing
from inpdesign.inp.times import DAY, clock
from inpdesign.limits.limit import Tightest
from inpdesign.problem.problem import Problem
from inpdesign.report.equipment import EquipmentWork
from inpdesign.report.findings import Findings
from inpdesign.report.sweeps import Sweep
from inpdesign.spec.quantities import show_money
from inpdesign.verdict.case_result import CaseResult
from inpdesign.verdict.differences import Difference
from inpdesign.verdict.engine_result import EpanetWarning
from inpdesign.verdict.tank_checks import Seesaw

STOP_REASONS = {
    "time_limit": "the time limit was reached",
    "max_evaluations": "the limit on evaluations was reached",
    "target": "the target cost was reached",
    "stalled": "it no longer found better designs",
    "finished": "the method finished",
    "optimal": "no cheaper design meets the limits",
    "exhausted": "every design was tried",
    "impossible": "no design can meet the limits",
    "not_converged": "the input meets its limits until EPANET fails to converge",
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
    """Format a resilience index. A negative one means low pressure, and its size says nothing."""
    if value is None or not value < 100:
        return "no meaningful value"
    return "below zero" if value < -5e-4 else f"{abs(value):.3f}"


def engines(problem: Problem) -> str:
    return f"EPANET {' and '.join(sorted(problem.engines))}"


def in_case(problem: Problem, name: str) -> str:
    return f" in case '{name}'" if len(problem.cases) > 1 else ""


def _when(problem: Problem, time: int, case: str, day: str = "") -> str:
    """Return the time and the case in words. Each is left out if there is only one."""
    text = f" at {problem.network.show_time(time)}{day}" if time or problem.network.duration else ""
    return text + (f", case '{case}'" if len(problem.cases) > 1 else "")


def _circumstances(problem: Problem, tightest: Tightest) -> str:
    if tightest.limit.is_mean:
        text = in_case(problem, tightest.case)
    else:
        day = f", on day {math.ceil(tightest.time / DAY)} of the long run"
        text = _when(problem, tightest.time, tightest.case, day if tightest.in_long_run else "")
    return f"{text}, in EPANET {tightest.engine}" if tightest.engine else text


def margin(problem: Problem, tightest: Tightest) -> str:
    """Return, for example, "minimum pressure: missed by 2.10 m at node J7"."""
    return f"{tightest.limit.label}: {tightest.limit.describe(problem.model, tightest)}"


def describe(problem: Problem, tightest: Tightest) -> str:
    others = f" (and {tightest.broken - 1:,} more)" if tightest.broken > 1 else ""
    return f"{margin(problem, tightest)}{_circumstances(problem, tightest)}{others}"


def warned(problem: Problem, warning: EpanetWarning, cases: int) -> str:
    """Describe a warning of EPANET. `cases` is the number of cases that have it."""
    flow, limit = (problem.units["flow"].show(value, 1) for value in (warning.flow, warning.limit))
    text = {
        "unstable": "the solution is unstable",
        "pump_curve": f"pump {warning.link} gives {flow}, past the end of its curve at {limit},",
        "pump_head": f"pump {warning.link} stops, as it cannot lift the water,",
        "valve_flow": f"valve {warning.link} passes only {flow}, but is set to {limit},",
        "valve_pressure": f"valve {warning.link} cannot hold its pressure",
    }[warning.trouble]
    when = _when(problem, warning.time, warning.case)
    text = text + when if when.startswith(" ") else text.rstrip(",") + when
    text += f", in {warning.engine} only" if warning.engine else ""
    return f"{text} (and in {counted(cases - 1, 'other case')})" if cases > 1 else text


def disagreement(problem: Problem, subject: str, differences: list[Difference]) -> str:
    """Describe the largest difference between the results of two versions of EPANET."""
    largest, unit = differences[0], problem.units["pressure"]
    if largest.failures:
        parts = (
            f"{engine} {failure or 'runs to the end'}"
            for engine, failure in sorted(largest.failures)
        )
        text = ", but ".join(parts) + in_case(problem, largest.case)
    else:
        parts = (
            f"{unit.show(low, 1) if math.isfinite(low) else 'no supply'} in {engine}"
            for engine, low in sorted(largest.pressures)
        )
        gap = f", {unit.show(largest.size, 1)} apart" if math.isfinite(largest.size) else ""
        when = _when(problem, largest.time, largest.case)
        text = f"node {largest.node} has {' and '.join(parts)}{gap}{when}"
        if largest.link:
            text += f"; link {largest.link} is then closed only in {largest.closed_in}"
    others = len(differences) - 1
    more = f" They differ in {counted(others, 'other case')} too." if others else ""
    if largest.node and largest.served < largest.size:
        more += (
            f" Node {largest.node} has no minimum pressure in the spec, so a default minimum "
            "applies in both versions. If its pressure does not matter, give it a low minimum in "
            "a limit table. Otherwise the design may include works only for this node."
        )
    return f"{engines(problem)} differ on {subject}: {text}.{more}"


def seesaw(problem: Problem, swinging: Seesaw) -> str:
    """Return the warning that the time step is too long for some tanks."""
    tanks = f"tank{'s' * (len(swinging.tanks) > 1)} {listing(swinging.tanks)}"
    return (
        f"The level in {tanks} swings up and down at every step, because the time step of "
        f"{clock(problem.network.time_step)} is too long. Those flows are "
        "not real, and no pipe should be bought for them. Write Hydraulic Timestep "
        f"{clock(swinging.step)} under [TIMES] in the model, and run again."
    )


def held_nodes(findings: Findings) -> str:
    """Return, for example, "2 held nodes, the lowest J7 at 12.0 m", or ""."""
    if not findings.held:
        return ""
    problem, lowest = findings.problem, findings.held[0]
    pressure = problem.units["pressure"].show(lowest.pressure, 1)
    pressure = f"at {pressure}" if math.isfinite(lowest.pressure) else "cut off"
    name = problem.network.node_ids[lowest.node]
    return f"{counted(len(findings.held), 'held node')}, the lowest {name} {pressure}"


def worst_of(problem: Problem, result: CaseResult) -> str:
    """Describe what fails in a case, or what comes nearest to failing."""
    if result.failure or not result.tightest:
        return f"{result.failure or 'no limit applies'}, case '{result.name}'"
    return describe(problem, min(result.tightest, key=lambda tightest: tightest.relative))


def sweep_outcome(sweep: Sweep) -> str:
    failed = f"{sweep.failed_after:,}" if sweep.failed_after else "none"
    today = f"in the input, {sweep.failed_before:,} of {len(sweep.before):,}"
    if not sweep.before:
        today = "to compare with the input and to list the projects, add --out DIR"
    return f"{sweep.name}: {failed} of {counted(len(sweep.after), 'case')} failed ({today})"


def left_out(findings: Findings) -> list[str]:
    """Return a phrase on the pipes that outage sweeps leave out, if there are any."""
    pipes = list(dict.fromkeys(str(row[0]) for row in findings.essential_pipes.rows))
    text = f"{counted(len(pipes), 'pipe')} whose loss would cut junctions off: {listing(pipes, 4)}"
    return [text] if pipes else []


def columns_read(problem: Problem) -> list[str]:
    """Return, for each catalogue, which column each figure was read from."""
    return [
        f"{PureWindowsPath(path).name}: "
        + "; ".join(f"{figure} from {headers}" for figure, headers in columns.items())
        for path, columns in problem.pipes.catalog_columns.items()
    ]


def tables_read(problem: Problem) -> list[str]:
    """Return, for each table of nodes or pipes, how many of its rows have matched."""
    tables = problem.origin.tables.values()
    return [f"{PureWindowsPath(table.path).name}: {table.summary}" for table in tables]


def at_sites(findings: Findings) -> str:
    if findings.sites:
        return f"; {counted(findings.sites, 'site')}"
    count = len(findings.programme.projects)
    return f"; {count:,} projects" if count > 1 else ""


def energy(findings: Findings) -> str:
    """Return the energy cost in words, as in "2,000 over 20 years", and any total; or ""."""
    problem, before = findings.problem, findings.energy_cost_of(findings.before)
    if not problem.energy or findings.staged:
        return ""
    today = ""
    if before is not None and not problem.model.unbuilt:
        today = f" (input network: {money(problem, before)})"
    years = counted(problem.energy.years, "year")
    total = f"; works and energy together: {money(problem, findings.cost + findings.energy_cost)}"
    text = f"{money(problem, findings.energy_cost)} over {years}{today}"
    return text + total if findings.cost else text


def for_budget(findings: Findings) -> str:
    """Return, for example, "The budget of 600,000 leaves 13 of today's 48 failures", or ""."""
    if (staged := findings.staged) and staged.is_short_of_money:
        return f"The budgets leave {counted(staged.shortfall, 'failure')} over the years"
    if findings.budget is None or not findings.short_of_money:
        return ""
    left, today = findings.after.shortfall, findings.before.shortfall
    problem = findings.problem
    known = left <= today and not problem.model.unbuilt and problem.decisions.may_all_stay
    text = f"{left:,} of today's {counted(today, 'failure')}" if known else counted(left, "failure")
    return f"The budget of {money(problem, findings.budget)} leaves {text}"


def changes(works: list[Work], equipment: list[EquipmentWork]) -> str:
    """Return, for example, "3 pipes sized, 20 kept; 2 boosters"."""
    actions = Counter(work.item.action for work in equipment)
    others = ", ".join(counted(count, action) for action, count in actions.items())
    return "; ".join(filter(None, [summary_of(works), others])) or "nothing"
