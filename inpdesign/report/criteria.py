"""Describe the design criteria: the limits, the load cases and the works that are allowed."""

from collections import Counter
from collections.abc import Callable

from inpdesign.cases.case import Case
from inpdesign.errors import listing
from inpdesign.inp.conditions import STATIC
from inpdesign.limits.pressure_class import PressureClasses
from inpdesign.problem.problem import Problem
from inpdesign.report.wording import columns_read, tables_read

_ALLOWED = {
    "unstable": "an unstable solution",
    "pump_curve": "a pump past the end of its curve",
    "valve_setting": "a valve that cannot reach its setting",
}


def criteria(problem: Problem) -> dict[str, list[str]]:
    """Return sentences under the keys "limits", "cases" and "works"."""
    general = _limits(problem, problem.base_case)
    sizes = Counter(c.entry for c in problem.cases if not c.is_conditional)
    cases = []
    for case in {case.entry: case for case in problem.cases[::-1]}.values():
        in_case = _limits(problem, case)
        changed = [text for key, text in in_case.items() if text != general.get(key)]
        lifted = (key for key in general if key not in in_case and not key.startswith("duty"))
        changed += [f"No {key} applies." for key in lifted]
        cases.append(
            " ".join([f"{case.entry}: {_loading(problem, case, sizes[case.entry])}.", *changed])
        )
    works = [sentence for asset in problem.decisions.assets for sentence in asset.sentences()]
    works += PressureClasses(problem.pipes, problem.criteria).sentences()
    for rule in (limit for limit in problem.limits if limit.is_option_rule):
        works += rule.sentences(problem.model, problem.base_case).values()
    works += [text for term in problem.costs.terms for text in term.sentences(problem.currency)]
    works += [f"Prices are read from {text}." for text in columns_read(problem)]
    works += [f"The table {text}." for text in tables_read(problem)]
    return {"limits": list(general.values()), "cases": cases[::-1], "works": works}


def _limits(problem: Problem, case: Case) -> dict[str, str]:
    """Return the sentences on the limits of a case, by their subject."""
    sentences: dict[str, str] = {}
    for limit in problem.limits:
        sentences |= {} if limit.is_option_rule else limit.sentences(problem.model, case)
    if allowed := case.criteria.spec.allow_warnings:
        sentences["allowance"] = f"The spec allows {listing(_ALLOWED[key] for key in allowed)}."
    return sentences


def _loading(problem: Problem, case: Case, count: int) -> str:
    network, conditions, units = problem.network, case.conditions, problem.units
    factor = conditions.demand_factor
    parts = [f"{factor:.4g} times the model's demands" if factor != 1 else "the model's demands"]
    if factor == STATIC:
        parts = ["no demand"]
    if factors := [each for _, each in conditions.junction_factors]:
        parts = [f"the model's demands times {_span(factors, '{:.4g}'.format)}, by junction"]
    parts[0] += (
        " (inflows stay as they are)" if (factor != 1 or factors) and network.has_inflow else ""
    )
    start = "each hour of the run" if case.each_hour else network.show_time(case.start)
    if duration := case.duration(network):
        parts[0] += f" for {duration / 3600:.4g} h" + (
            f" from {start}" if case.start or case.each_hour else ""
        )
    else:
        parts[0] += (f" at {start}" if conditions.moment else "") + ", as a steady state"
    if case.each_hour:
        count = len(
            {(c.fire, c.outage, c.pump_out) for c in problem.cases if c.entry == case.entry}
        )
    extra = dict(case.demands)
    if case.fire:
        extra[case.fire[0]] -= case.fire[1]
        hydrants = (
            f"each of {count:,} hydrants in turn"
            if count > 1
            else f"node {network.node_ids[case.fire[0]]}"
        )
        fires = [c.fire[1] for c in problem.cases if c.entry == case.entry and c.fire]
        parts.append(f"a fire of {_span(fires, units['flow'].short)} at {hydrants}")
    if case.outage:
        turns = f"each of {count:,} pipes out of service in turn"
        parts.append(turns if count > 1 else "one pipe out of service")
    if case.pump_out:
        parts.append("each pump of the sweep out of service in turn")
    if conditions.power_cut:
        parts.append("a power cut, in which only pumps on a generator run and no valve moves")
    flows = [
        f"{units['flow'].short(q)} at {network.node_ids[n]}"
        for n, q in extra.items()
        if abs(q) > 1e-12
    ]
    parts += [f"an extra {listing(flows, 4)}"] if flows else []
    parts += [f"{listing(conditions.closed, 4)} closed"] if conditions.closed else []
    levels = [
        f"{name} at {level:.4g} {units['length'].name}" for name, level in conditions.tank_levels
    ]
    levels += [
        f"{name} at {100 * share:.4g}% of its range" for name, share in conditions.tank_shares
    ]
    parts += [f"tank {listing(levels, 4)}"] if levels else []
    return "; ".join(parts + _running_pumps(problem, case))


def _span(values: list[float], show: Callable[[float], str]) -> str:
    """Return, for example, "8 L/s to 20 L/s", or just one value if all are the same."""
    return " to ".join(dict.fromkeys([show(min(values)), show(max(values))]))


def _running_pumps(problem: Problem, case: Case) -> list[str]:
    """Say which pumps of the input network run in a case, by EPANET 2.2 if that is in use."""
    network, kept_on = problem.network, case.conditions.running
    if not network.pumps or case.conditions.power_cut:
        return []
    case = next((other for other in problem.second_cases if other.name == case.name), case)
    names = [network.link_ids[link] for link in case.baseline.running]
    parts = [f"pumps kept running: {listing(kept_on, 30)}"] if kept_on else []
    if problem.decisions.changes_controls:
        return parts  # the design decides which others run
    if others := [name for name in names if name not in kept_on]:
        when = " at some time" if case.duration(network) else ""
        return [*parts, f"pumps that run{when}: {listing(others, 30)}"]
    return parts or ["no pump runs"]
