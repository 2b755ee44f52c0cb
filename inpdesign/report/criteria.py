"""What a design was asked to meet and was allowed to do, in words and figures."""

from collections import Counter
from pathlib import PureWindowsPath

import numpy as np

from inpdesign.errors import counted, listing
from inpdesign.inp.conditions import STATIC
from inpdesign.inp.times import DAY
from inpdesign.problem.cases import Case
from inpdesign.problem.groups import Group
from inpdesign.problem.model import Problem
from inpdesign.report.wording import columns_read, money
from inpdesign.spec.quantities import Dimension

_ACTIONS = {
    "keep": "kept",
    "clean": "cleaned",
    "size": "laid new",
    "duplicate": "duplicated",
    "omit": "left out",
}
_ALLOWED = {
    "unstable": "an unstable solution",
    "pump_curve": "a pump past the end of its curve",
    "valve_setting": "a valve short of its setting",
}


def criteria(problem: Problem) -> dict[str, list[str]]:
    """Sentences, under the keys "limits", "cases" and "works"."""
    general = _limits(problem, problem.cases[0])
    sizes = Counter(c.entry for c in problem.cases if not (c.outage and c.outage.twin))
    cases = []
    for case in {case.entry: case for case in problem.cases[::-1]}.values():
        own = _limits(problem, case)
        changed = [text for key, text in own.items() if text != general.get(key)]
        lifted = (key for key in general if key not in own and not key.startswith("duty"))
        changed += [f"No {key} applies." for key in lifted]
        cases.append(
            " ".join([f"{case.entry}: {_loading(problem, case, sizes[case.entry])}.", *changed])
        )
    works = [_group(problem, group) for group in problem.groups]
    if rest := len(problem.network.pipes) - sum(group.pipes for group in problem.groups):
        works.append(f"The other {counted(rest, 'pipe')} must stay as they are.")
    if problem.decisions.is_rated:
        surge = _written(problem, problem.cases[0].limits.spec.surge_allowance, "pressure")
        works.append(
            "A new pipe's class holds the highest pressure at either end, static or in any case"
            + f", plus {surge} for surge" * bool(surge)
            + "."
        )
    spec = problem.cases[0].limits.spec
    if spec.taper:
        works.append("No new pipe has a larger bore than the pipe that alone feeds it.")
    if problem.cases[0].limits.preferred_velocity:
        least = _written(problem, spec.preferred_min_velocity, "velocity")
        works.append(f"New pipes reach {least} in the model's own loading, where that can be had.")
    if per_site := problem.decisions.sites.price:
        works.append(f"Each separate stretch of works costs {money(problem, per_site)} more.")
    if energy := problem.energy:
        price = f"{energy.price:g} {problem.currency}".strip() + " a kWh" if energy.price else ""
        works.append(
            f"Pumping under the model's own loading counts too, at {price or 'its own prices'} for "
            f"{counted(energy.years, 'year')}, discounted at {100 * energy.discount_rate:g}%."
        )
    if problem.min_resilience is not None:
        general["index"] = f"The network resilience index is at least {problem.min_resilience:g}."
    works += [f"Prices are read from {text}." for text in columns_read(problem)]
    return {"limits": list(general.values()), "cases": cases[::-1], "works": works}


def _written(problem: Problem, text: str | None, dimension: Dimension) -> str:
    """A quantity as the spec has it, with a unit; "" for none."""
    if text is None or text.lower() == "none":
        return ""
    bare = text.strip()[-1] in "0123456789."
    return f"{text} {problem.units[dimension].name}" if bare else text


def _between(least: str, most: str) -> str:
    return " and ".join([f"at least {least}"] * bool(least) + [f"at most {most}"] * bool(most))


def _limits(problem: Problem, case: Case) -> dict[str, str]:
    """By what they limit."""
    network, limits, spec, found = problem.network, case.limits, case.limits.spec, {}
    pressures = (
        _written(problem, own, "pressure") for own in (spec.min_pressure, spec.max_pressure)
    )
    if bounds := _between(*pressures):
        served = f"the {counted(int(network.has_demand.sum()), 'junction')} with demand"
        found["pressure limit"] = (
            f"Pressure is {bounds} at {'every junction' if spec.nodes == 'all' else served}."
        )
    if spec.table:
        found["limit table"] = (
            f"{PureWindowsPath(spec.table).name} gives some junctions limits of their own."
        )
    if np.isnan(limits.min_pressure).any():
        found["floor"] = "Other junctions stay above zero, or near their best where that is lower."
    if limits.hold:
        found["holding"] = (
            "A junction that even the largest pipes leave short need only stay no worse than "
            "today, and above zero if it draws water."
        )
    where = "every pipe" if limits.all_pipes else "the pipes that may change"
    slowest = _written(problem, spec.min_velocity, "velocity") if limits.min_velocity else ""
    if bounds := _between(slowest, _written(problem, spec.max_velocity, "velocity")):
        found["velocity limit"] = f"Velocity is {bounds} in {where}."
    if steepest := _written(problem, spec.max_unit_headloss, "gradient"):
        found["head loss limit"] = f"Head loss is at most {steepest} in {where}."
    if network.tanks:
        found["tank rule"] = _tank_rule(problem, case)
    if problem.cases[0].baseline.pumps and "pump_curve" not in limits.allowed:
        found["pump rule"] = "No pump runs past the end of its curve, unless it does so today."
    regulating = network.valve_flows or network.inlet_heads
    if regulating and "valve_setting" not in limits.allowed:
        found["valve rule"] = (
            "Flow control and sustaining valves that hold their setting today still do."
        )
    for duty in case.baseline.duties:
        name, flow = network.node_ids[duty.node], problem.units["flow"].short(duty.least)
        found[f"duty of {name}"] = f"Reservoir {name} gets a mean inflow of at least {flow}."
    if limits.allowed:
        found["allowance"] = f"The spec allows {listing(_ALLOWED[own] for own in limits.allowed)}."
    return found


def _tank_rule(problem: Problem, case: Case) -> str:
    tolerance = case.limits.storage_tolerance
    if not case.duration(problem.network):
        return "Tanks stand at a fixed level."
    if tolerance is None:
        return "Tanks may run empty."
    rule = "No tank runs empty" + ("" if case.lasting else " that does not today")
    if run := case.conditions.long_run:
        rule += f", and every limit holds, in one unbroken run of {run.seconds / DAY:.3g} days"
    if case.baseline.storage > -np.inf:
        share = f"{100 * tolerance:g}% of their volume"
        rule += f", and their storage at the end is at most {share} below today's"
    return f"{rule}."


def _loading(problem: Problem, case: Case, count: int) -> str:
    network, conditions, units = problem.network, case.conditions, problem.units
    factor = conditions.demand_factor
    parts = [
        f"{factor:.4g} times the model's demands" if factor != 1 else "the model's own demands"
    ]
    if factor == STATIC:
        parts = ["no demand"]
    parts[0] += " (inflows stay as they are)" * (factor != 1 and network.has_inflow)
    if duration := case.duration(network):
        parts[0] += (
            f" for {duration / 3600:.4g} h"
            + f" from {network.show_time(case.start)}" * bool(case.start)
        )
    else:
        parts[0] += (
            f" at {network.show_time(case.start)}" * bool(conditions.moment) + ", as a steady state"
        )
    extra = dict(case.demands)
    if case.fire:
        extra[case.fire[0]] -= case.fire[1]
        hydrants = (
            f"each of {count:,} hydrants in turn"
            if count > 1
            else f"node {network.node_ids[case.fire[0]]}"
        )
        parts.append(f"a fire of {units['flow'].short(case.fire[1])} at {hydrants}")
    if case.outage:
        turns = f"each of {count:,} pipes out of service in turn"
        parts.append(turns if count > 1 else "one pipe out of service")
    flows = [
        f"{units['flow'].short(q)} at {network.node_ids[n]}"
        for n, q in extra.items()
        if abs(q) > 1e-12
    ]
    parts += [f"an extra {listing(flows, 4)}"] * bool(flows)
    parts += [f"{listing(conditions.closed, 4)} closed"] * bool(conditions.closed)
    levels = [
        f"{name} at {level:.4g} {units['length'].name}" for name, level in conditions.tank_levels
    ]
    parts += [f"tank {listing(levels, 4)}"] * bool(levels)
    return "; ".join(parts + _running_pumps(problem, case))


def _running_pumps(problem: Problem, case: Case) -> list[str]:
    """Which pumps run in the input under a case: in EPANET 2.2, if that is among the engines."""
    network, kept_on = problem.network, case.conditions.running
    if not network.pumps:
        return []
    case = next((other for other in problem.second_cases if other.name == case.name), case)
    names = [network.link_ids[link] for link in case.baseline.running]
    parts = [f"pumps kept running: {listing(kept_on, 30)}"] * bool(kept_on)
    if others := [name for name in names if name not in kept_on]:
        when = " at some time" * bool(case.duration(network))
        return [*parts, f"pumps that run{when}: {listing(others, 30)}"]
    return parts or ["no pump runs"]


def _group(problem: Problem, group: Group) -> str:
    spec, unit = group.spec, problem.units["diameter"]
    verbs = [verb for action, verb in _ACTIONS.items() if action in spec.actions]
    if "keep" in spec.actions:
        verbs = ["replaced" if verb == "laid new" else verb for verb in verbs]
    may = "are" if len(verbs) == 1 and group.pipes > 1 else "is" if len(verbs) == 1 else "may be"
    choice = " or ".join(filter(None, [", ".join(verbs[:-1]), verbs[-1]]))
    text = f"{f'{spec.name}: ' * bool(spec.name)}{counted(group.pipes, 'pipe')} {may} {choice}"
    if {"size", "duplicate"} & set(spec.actions):
        least, most = (unit.short(group.offered[at].diameter) for at in (0, -1))
        many = len(group.offered) > 1
        text += (
            f", in {len(group.offered)} sizes from {least} to {most}" if many else f", in {most}"
        )
    text += ", never smaller than today" * spec.never_smaller + ", all alike" * spec.same_size
    text += f", at {spec.cost_factor:g} times the listed prices" * (spec.cost_factor != 1) + "."
    if least := _written(problem, spec.replace_below, "diameter"):
        text += f" Any under {least} must be replaced, by one at least that large."
    return text
