"""What an engineer should know before signing a result, whether or not a limit covers it."""

from collections.abc import Iterator

import numpy as np

from inpdesign.engine.open_network import si_power_scale
from inpdesign.errors import counted, listing
from inpdesign.limits.duty import LEAST_DELIVERY
from inpdesign.limits.tanks import FinalStorage, TankLevel
from inpdesign.report import wording
from inpdesign.report.findings import Findings
from inpdesign.verdict.assessment import CaseResult
from inpdesign.verdict.tank_checks import Imbalance

# Beyond these, common design standards would not pass a network.
_FAST, _FAST_IN_EMERGENCY = 3.0, 5.0  # m/s
_HIGH_PRESSURE = 120.0  # metres, at a customer
_MORE_ENERGY = 1.15  # times the input's
_LOWER_TANK = 0.2  # of its range, against the input
_NEARLY_EMPTY = 0.1  # of its range
_WEAKER_TRANSFER = 0.95  # of what the input delivers to a reservoir
_WEAKER_FEED = 0.75  # of the input's


def cautions(found: Findings) -> list[str]:
    checks = [_search, _engines, _epanet_warnings, _empty_tanks, _constant, _static, _water_balance]
    if found.feasible:
        checks += [
            _needless_projects,
            _velocity,
            _slow_pipes,
            _pressure,
            _energy,
            _tanks,
            _reserves,
            _transfers,
            _seesaw,
            _pumps,
            _reducing_valves,
            _convergence,
        ]
    return [warning for check in checks for warning in check(found)]


def _search(found: Findings) -> Iterator[str]:
    if found.seconds_needed:
        risk = "A much cheaper design" if found.feasible else "A feasible design"
        risk = "A design with fewer failures" if found.short_of_money else risk
        yield (
            f"The search stopped far from settled. {risk} may exist: it would likely need a time "
            f"limit of {found.seconds_needed:,.0f} s or more."
        )


def _needless_projects(found: Findings) -> Iterator[str]:
    needless = {n: own for n, own in enumerate(found.programme.projects, 1) if own.needless}
    problem = found.problem
    if not needless:
        return
    number, dearest = max(needless.items(), key=lambda pair: pair[1].cost)
    saving = wording.money(problem, dearest.cost)
    others = listing(str(own) for own in needless if own != number)
    yield (
        f"Nothing fails without project {number}, so {saving} can be saved."
        + f" The same holds for each of these alone: {others}." * bool(others)
    )


def _engines(found: Findings) -> Iterator[str]:
    problem, network = found.problem, found.problem.network
    compared = {"the input model": found.before.differences}
    if found.after is not found.before:
        compared["this design"] = found.after.differences
    if not any(compared.values()):
        compared["a design that the search tried"] = found.tried_differences
    for subject, differences in compared.items():
        if differences:
            yield wording.disagreement(problem, subject, differences)
    powered = network.units.si and any(not len(pump.flows) for pump in network.pumps)
    if powered and "2.3" in problem.engines and si_power_scale("2.3") != 1:
        yield (
            "The pump power is taken as EPANET 2.2 takes it. Opened in epyt or EPANET 2.3.5, this "
            "file's constant-power pumps are 1.34 times too strong."
        )


def _epanet_warnings(found: Findings) -> Iterator[str]:
    """Those that are no breach, a sentence for each kind."""
    kinds: dict[str, list[str]] = {}
    for own, cases in found.epanet_warnings:
        if not own.breach:
            kinds.setdefault(own.trouble, []).append(wording.warned(found.problem, own, cases))
    for first, *others in kinds.values():
        more = f" It says the same of {counted(len(others), 'other link')}." if others else ""
        yield f"EPANET warns that {first}.{more}"


def _empty_tanks(found: Findings) -> Iterator[str]:
    if not any(own.limit is TankLevel and own.broken for own in found.after.tightest) and (
        empty := found.empty_tanks
    ):
        places = (
            f"{name} at {found.problem.network.show_time(time)} in case '{case}'"
            for name, case, time in empty
        )
        yield f"These tanks run empty: {listing(places, 4)}."


def _constant(found: Findings) -> Iterator[str]:
    if found.at_constant:
        outcome = "hold" if found.at_constant.feasible else "fail"
        yield (
            f"This design was made with the Hazen-Williams constant {found.problem.model.hazen_williams_constant}, not "
            f"EPANET's 10.667. With it the limits {outcome}; "
            "the verdict and all other figures are EPANET's."
        )


def _static(found: Findings) -> Iterator[str]:
    if not found.static_solved:
        yield (
            "EPANET cannot solve this design with no demand, so the pipes' classes are not checked "
            "against the static pressure. Add a case with a night's demand_multiplier, or a "
            "surge_allowance that covers the difference."
        )


def _comparable(found: Findings) -> bool:
    """The input is a real network, and not one of placeholder pipes."""
    return not found.problem.model.unbuilt


def _velocity(found: Findings) -> Iterator[str]:
    problem, after, unit = found.problem, found.after, found.problem.units["velocity"]
    fixed = set(np.delete(after.layout.links, problem.pipes.links).tolist())

    def excess(own: CaseResult) -> float:
        (link, velocity), case = own.fastest, own.case
        if case.criteria.values.get("max_velocity", np.inf) < np.inf and (
            case.criteria.all_pipes or link not in fixed
        ):
            return 0.0
        return velocity / (_FAST_IN_EMERGENCY if case.emergency or case.demands else _FAST)

    worst = max(after.cases, key=excess)
    if excess(worst) > 1:
        link, velocity = worst.fastest
        then = found.before.by_name.get(worst.name)
        today = f" (the input has up to {unit.show(then.fastest[1], 1)})" if then else ""
        cure = 'max_velocity with pipes = "all"' if link in fixed else "max_velocity"
        yield (
            f"Pipe {after.network.link_ids[link]} runs at {unit.show(velocity, 1)}"
            f"{wording.in_case(problem, worst.name)}{today * _comparable(found)}. Few standards "
            f"allow that: {cure} under [limits] bounds it."
        )


def _slow_pipes(found: Findings) -> Iterator[str]:
    unit, least = (
        found.problem.units["velocity"],
        found.problem.criteria.values.get("preferred_min_velocity", 0),
    )
    if slow := [f"{name} ({unit.show(velocity)})" for name, velocity in found.slow_pipes]:
        yield (
            f"The preferred {unit.short(least)} is not reached in {counted(len(slow), 'new pipe')},"
            f" the slowest first: {listing(slow, 6)}."
        )


def _pressure(found: Findings) -> Iterator[str]:
    problem, overall = found.problem, found.after.overall
    assert overall
    free = problem.network.has_demand & np.isinf(problem.criteria.max_pressure)
    if problem.pipes.is_rated:  # then only the pipes that stay are in doubt
        kept = [work.parent for work in found.works if work.rating == np.inf]
        free &= np.isin(
            np.arange(len(free)), [problem.network.start[kept], problem.network.end[kept]]
        )
    high = np.where(free, overall.high, 0)
    if count := int((high > _HIGH_PRESSURE).sum()):
        unit, node = problem.units["pressure"], int(high.argmax())
        yield (
            f"The pressure passes {unit.show(_HIGH_PRESSURE, 0)} at {counted(count, 'customer')}, "
            f"and reaches {unit.show(high[node], 0)} at node {problem.network.node_ids[node]}. "
            "See that the pipes there are rated for it."
        )


def _energy(found: Findings) -> Iterator[str]:
    pairs = [
        (then.operation.energy, own.operation.energy, own.name)
        for own in found.after.cases
        if own.operation and own.case.duration(found.problem.network) and _comparable(found)
        if (then := found.before.by_name.get(own.name)) and then.operation and not then.failure
    ]
    rises = [own for own in pairs if own[1] > _MORE_ENERGY * own[0] > 0]
    if rises and not found.problem.energy:
        before, after, name = max(rises, key=lambda own: own[1] - own[0])
        yield (
            f"The design uses {after / before - 1:.0%} more pumping energy than the input"
            f"{wording.in_case(found.problem, name)}: {after:,.0f} kWh against {before:,.0f}. "
            "That may cost more than the pipes save: energy_price under [costs] weighs the two."
        )


def _tanks(found: Findings) -> Iterator[str]:
    network, unit = found.problem.network, found.problem.units["flow"]
    before, after = (own.cases[0].operation for own in (found.before, found.after))
    if not (before and after and _comparable(found)) or found.before.failures:
        return
    ranges = {network.node_ids[tank.node]: tank.highest - tank.lowest for tank in network.tanks}
    falls = {name: before.levels[name][-1] - after.levels[name][-1] for name in ranges}
    if lower := [name for name in ranges if falls[name] > _LOWER_TANK * ranges[name]]:
        yield (
            f"These tanks end the run much lower than in the input model: {listing(lower)}. "
            "That leaves less in reserve; storage_tolerance under [limits] bounds the loss."
        )
    assert found.before.base_loading and found.after.base_loading
    then, now = found.before.base_loading.tank_feeds, found.after.base_loading.tank_feeds
    timed = any(case.duration(network) for case in found.problem.cases)
    weaker = [tank for tank in then if now[tank] < _WEAKER_FEED * then[tank] - 1e-5]
    for tank in () if timed else weaker[:3]:
        yield (
            f"The feed of tank {tank} falls from {unit.show(then[tank], 1)} to "
            f"{unit.show(now[tank], 1)}. The tank may no longer fill."
        )


def _transfers(found: Findings) -> Iterator[str]:
    problem, before, after = found.problem, found.before.base_loading, found.after.base_loading
    if not (before and after and _comparable(found)):
        return
    unit, duties = problem.units["flow"], problem.criteria.duties
    for name, today in before.deliveries.items():
        now = after.deliveries[name]
        asked = duties.get(problem.network.node_index[name], 0) > 0
        if today > LEAST_DELIVERY and now < _WEAKER_TRANSFER * today and not asked:
            yield (
                f"Reservoir {name} gets a mean inflow of {unit.show(now, 1)} in the design, "
                f"against {unit.show(today, 1)} in the input. If that transfer is needed, write "
                f'duty = {{ "{name}" = "{today / unit.si:.3g} {unit.name}" }} under [limits].'
                + " The two energy costs are not for the same water."
                * bool(problem.energy)
            )


def _seesaw(found: Findings) -> Iterator[str]:
    if found.seesaw:
        yield wording.seesaw(found.problem, found.seesaw)


def _water_balance(found: Findings) -> Iterator[str]:
    problem, unit = found.problem, FinalStorage.unit(found.problem.model)
    worst: dict[str, tuple[Imbalance, str]] = {}
    pairs = ((tank, case.name) for case in found.after.cases for tank in case.imbalances)
    for tank, case in sorted(pairs, key=lambda pair: -abs(pair[0].lost)):
        worst.setdefault(tank.tank, (tank, case))
    for tank, case in list(worst.values())[:1]:
        what, why = "vanish", "fills a tank that is full. Add a control that stops its inflow"
        if tank.lost < 0:
            what, why = "come from nowhere", "draws on a tank that is empty. Look at its level"
        others = listing(name for name in worst if name != tank.tank)
        yield (
            f"The water balance of tank {tank.tank} does not add up in EPANET {tank.engine}"
            f"{wording.in_case(problem, case)}: {unit.show(abs(tank.lost), 0)} of "
            f"{unit.show(tank.passing, 0)} {what}, so flows and pumping energy there are wrong. "
            f"This happens when EPANET {why}."
            + f" The same is true of tank {others}."
            * bool(others)
        )


def _reserves(found: Findings) -> Iterator[str]:
    """The tank rule lets a tank come within millimetres of its bottom."""
    network = found.problem.network
    unit, empty = found.problem.units["length"], {name for name, _, _ in found.empty_tanks}
    low = [
        f"{own.tank} has {unit.show(own.level - own.least)} left at {network.show_time(own.time)}"
        + wording.in_case(found.problem, own.case)
        for own in found.tanks
        if own.level - own.least < _NEARLY_EMPTY * (own.most - own.least)
        if own.tank not in empty and own.time > found.after.by_name[own.case].case.start
    ]
    if low:
        yield (
            f"These tanks come near to empty: {listing(low, 4)}. To keep a reserve, raise their "
            "minimum level in the model."
        )


def _pumps(found: Findings) -> Iterator[str]:
    """EPANET carries a curve of three points on to zero head, which no maker vouches for."""
    layout, unit = found.after.network, found.problem.units["flow"]
    pumps = {layout.link_ids[pump.link]: pump for pump in layout.pumps if pump.exponent}
    beyond = [
        f"{own.pump} gives {unit.show(own.flow, 1)} against {unit.show(last, 1)}"
        + wording.in_case(found.problem, own.case)
        for own in found.pumps
        if (pump := pumps.get(own.pump))
        if (last := own.curve_end * pump.flows[-1] / pump.max_flow) < own.flow <= own.curve_end
    ]
    if beyond:
        yield f"These pumps run beyond the last point of their curve: {listing(beyond, 3)}."


def _reducing_valves(found: Findings) -> Iterator[str]:
    before, after = found.before.base_loading, found.after.base_loading
    if before and after and (opened := sorted(after.wide_open - before.wide_open)):
        yield (
            f"These reducing valves hold their setting in the input, but at times stand wide open "
            f"in the design, as their inlet falls below it: {listing(opened)}."
        )


def _convergence(found: Findings) -> Iterator[str]:
    unsolved = any(own.unsolved and not own.unconverged for own in found.before.cases)
    if unsolved and found.problem.decisions.rehabilitates and _comparable(found):
        yield (
            "EPANET cannot solve the input model in every case, so some of these works may serve "
            "only to make it converge. Look at those cases in EPANET before buying any."
        )
