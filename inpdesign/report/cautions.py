"""Warnings that an engineer should read before signing a design, even if it is feasible."""

from collections.abc import Iterator

import numpy as np

from inpdesign.costs.total import is_within
from inpdesign.engine.open_network import si_power_scale
from inpdesign.errors import counted, listing
from inpdesign.limits.duty import LEAST_DELIVERY
from inpdesign.limits.tanks import FinalStorage, TankLevel
from inpdesign.report import wording
from inpdesign.report.equipment_cautions import equipment_cautions
from inpdesign.report.findings import Findings
from inpdesign.report.projects import project_rows
from inpdesign.verdict.case_result import CaseResult
from inpdesign.verdict.tank_checks import Imbalance

# A design gets a warning beyond these values. The first ones follow common design standards.
_FAST, _FAST_IN_EMERGENCY = 3.0, 5.0  # m/s
_HIGH_PRESSURE = 120.0  # metres, at a customer
_MORE_ENERGY = 1.15  # times the energy of the input network
_LOWER_TANK = 0.2  # a fall of the final level, as a share of the tank's range
_NEARLY_EMPTY = 0.1  # as a share of the tank's range
_WEAKER_TRANSFER = 0.95  # of what the input delivers to a reservoir
_WEAKER_FEED = 0.75  # of a tank's inflow in the input network


def cautions(findings: Findings) -> list[str]:
    checks = [_search, _engines, _epanet_warnings, _empty_tanks, _constant, _static, _water_balance]
    checks += _rising_failures, _large_projects
    if findings.feasible:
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
    if findings.feasible and not findings.problem.decisions.has_only_pipes:
        checks.append(equipment_cautions)
    return [warning for check in checks for warning in check(findings)]


def _search(findings: Findings) -> Iterator[str]:
    if findings.seconds_needed:
        risk = "A much cheaper design" if findings.feasible else "A feasible design"
        risk = "A design with fewer failures" if findings.short_of_money else risk
        yield (
            f"The search stopped too early, far from settled. {risk} may exist. Run again with a "
            f"time limit of {findings.seconds_needed:,.0f} s or more."
        )


def _rising_failures(findings: Findings) -> Iterator[str]:
    rows = project_rows(findings)
    if rising := [row for row in rows if row.fixed and row.fixed < 0]:
        names = listing(f"{row.number} (by {-(row.fixed or 0):,})" for row in rising)
        cure = " Build such a project together with those that follow it."
        text = f"In the order of building, the number of failures rises with project {names}."
        yield text if rising[0] is rows[-1] else text + cure


def _large_projects(findings: Findings) -> Iterator[str]:
    most, projects = findings.problem.contracts.most, findings.programme.projects
    if large := [
        f"{number} ({wording.money(findings.problem, project.cost)})"
        for number, project in enumerate(projects, 1)
        if not is_within(project.cost, most)
    ]:
        yield (
            f"Project {listing(large)} costs more than max_project, but is a single work and "
            "cannot be divided."
        )


def _needless_projects(findings: Findings) -> Iterator[str]:
    projects = findings.programme.projects
    needless = {n: project for n, project in enumerate(projects, 1) if project.needless}
    problem = findings.problem
    if not needless:
        return
    number, most_expensive = max(needless.items(), key=lambda pair: pair[1].cost)
    saving = wording.money(problem, most_expensive.cost)
    others = listing(str(other) for other in needless if other != number)
    more = f" Or you can leave out any one of these projects instead: {others}." if others else ""
    yield f"Nothing fails without project {number}, so {saving} can be saved.{more}"


def _engines(findings: Findings) -> Iterator[str]:
    problem, network = findings.problem, findings.problem.network
    compared = {"the input model": findings.before.differences}
    if findings.after is not findings.before:
        compared["this design"] = findings.after.differences
    if not any(compared.values()):
        compared["a design that the search tried"] = findings.tried_differences
    for subject, differences in compared.items():
        if differences:
            yield wording.disagreement(problem, subject, differences)
    powered = network.units.si and any(not len(pump.flows) for pump in network.pumps)
    if powered and "2.3" in problem.engines and si_power_scale("2.3") != 1:
        yield (
            "These results read the pump power as EPANET 2.2 does. If you open this file in epyt "
            "or EPANET 2.3.5, its constant-power pumps will be 1.34 times too strong."
        )


def _epanet_warnings(findings: Findings) -> Iterator[str]:
    """Yield a sentence for each kind of EPANET warning that does not break a limit."""
    kinds: dict[str, list[str]] = {}
    for warning, cases in findings.epanet_warnings:
        if not warning.breach:
            kinds.setdefault(warning.trouble, []).append(
                wording.warned(findings.problem, warning, cases)
            )
    for first, *others in kinds.values():
        more = f" It gives this warning for {counted(len(others), 'other link')} too."
        yield f"EPANET warns that {first}.{more if others else ''}"


def _empty_tanks(findings: Findings) -> Iterator[str]:
    is_reported = any(t.limit is TankLevel and t.broken for t in findings.after.tightest)
    if not is_reported and (empty := findings.empty_tanks):
        places = (
            f"{name} at {findings.problem.network.show_time(time)} in case '{case}'"
            for name, case, time in empty
        )
        yield f"These tanks run empty: {listing(places, 4)}."


def _constant(findings: Findings) -> Iterator[str]:
    if findings.at_constant:
        outcome = "meets" if findings.at_constant.feasible else "does not meet"
        constant = findings.problem.model.hazen_williams_constant
        yield (
            f"This design was made with the Hazen-Williams constant {constant}, not EPANET's "
            f"10.667. With {constant}, it {outcome} the limits. The verdict and all other figures "
            "use EPANET's constant."
        )


def _static(findings: Findings) -> Iterator[str]:
    if not findings.static_solved:
        yield (
            "EPANET cannot solve this design with no demand, so the pressure classes are not "
            "checked against the static pressure. Add a load case with the demand_multiplier of "
            "the night, or raise surge_allowance to cover the higher static pressure."
        )


def _comparable(findings: Findings) -> bool:
    """Return whether the input is a real network, and not one of placeholder pipes."""
    return not findings.problem.model.unbuilt


def _velocity(findings: Findings) -> Iterator[str]:
    problem, after, unit = findings.problem, findings.after, findings.problem.units["velocity"]
    fixed = set(np.delete(after.layout.links, problem.pipes.links).tolist())

    def excess(result: CaseResult) -> float:
        (link, velocity), case = result.fastest, result.case
        if case.criteria.has("max_velocity") and (case.criteria.all_pipes or link not in fixed):
            return 0.0
        return velocity / (_FAST_IN_EMERGENCY if case.emergency or case.demands else _FAST)

    worst = max(after.cases, key=excess)
    if excess(worst) > 1:
        link, velocity = worst.fastest
        then = findings.before.by_name.get(worst.name)
        today = f" (the input has up to {unit.show(then.fastest[1], 1)})" if then else ""
        today = today if _comparable(findings) else ""
        cure = 'max_velocity with pipes = "all"' if link in fixed else "max_velocity"
        yield (
            f"Pipe {after.network.link_ids[link]} runs at {unit.show(velocity, 1)}"
            f"{wording.in_case(problem, worst.name)}{today}. Few standards allow that. "
            f"To limit the velocity, set {cure} under [limits]."
        )


def _slow_pipes(findings: Findings) -> Iterator[str]:
    unit = findings.problem.units["velocity"]
    least = findings.problem.criteria.values.get("preferred_min_velocity", 0)
    if slow := [f"{name} ({unit.show(velocity)})" for name, velocity in findings.slow_pipes]:
        yield (
            f"The preferred velocity of {unit.short(least)} is not reached in "
            f"{counted(len(slow), 'new pipe')}, the slowest first: {listing(slow, 6)}."
        )


def _pressure(findings: Findings) -> Iterator[str]:
    problem, overall = findings.problem, findings.after.overall
    assert overall
    free = problem.network.has_demand & np.isinf(problem.criteria.max_pressure)
    if problem.pipes.is_rated:  # new pipes have a rating, so only the kept pipes are in doubt
        kept = [work.parent for work in findings.works if work.rating == np.inf]
        free &= np.isin(
            np.arange(len(free)), [problem.network.start[kept], problem.network.end[kept]]
        )
    high = np.where(free, overall.high, 0)
    if count := int((high > _HIGH_PRESSURE).sum()):
        unit, node = problem.units["pressure"], int(high.argmax())
        yield (
            f"The pressure is above {unit.show(_HIGH_PRESSURE, 0)} at {counted(count, 'customer')},"
            f" and reaches {unit.show(high[node], 0)} at node {problem.network.node_ids[node]}. "
            "Check that the pipes there are rated for this pressure."
        )


def _energy(findings: Findings) -> Iterator[str]:
    energies = [
        (then.operation.energy, result.operation.energy, result.name)
        for result in findings.after.cases
        if result.operation
        and result.case.duration(findings.problem.network)
        and _comparable(findings)
        if (then := findings.before.by_name.get(result.name))
        and then.operation
        and not then.failure
    ]
    rises = [(old, new, name) for old, new, name in energies if new > _MORE_ENERGY * old > 0]
    if rises and not findings.problem.energy:
        before, after, name = max(rises, key=lambda rise: rise[1] - rise[0])
        yield (
            f"The design uses {after / before - 1:.0%} more pumping energy than the input"
            f"{wording.in_case(findings.problem, name)}: {after:,.0f} kWh against {before:,.0f}. "
            "The extra energy may cost more than the design saves on pipes. To count both, set "
            "energy_price under [costs]."
        )


def _tanks(findings: Findings) -> Iterator[str]:
    network, unit = findings.problem.network, findings.problem.units["flow"]
    before, after = findings.before.cases[0].operation, findings.after.cases[0].operation
    if not (before and after and _comparable(findings)) or findings.before.failures:
        return
    if findings.problem.criteria.spec.tank_rule == "refill" and network.duration:
        return  # each tank ends no lower than it began
    ranges = {network.node_ids[tank.node]: tank.highest - tank.lowest for tank in network.tanks}
    falls = {name: before.levels[name][-1] - after.levels[name][-1] for name in ranges}
    if lower := [name for name in ranges if falls[name] > _LOWER_TANK * ranges[name]]:
        yield (
            f"These tanks end the run much lower than in the input model: {listing(lower)}. "
            "That leaves less in reserve. To limit the loss, set storage_tolerance under [limits]."
        )
    assert findings.before.base_results and findings.after.base_results
    then, now = findings.before.base_results.tank_feeds, findings.after.base_results.tank_feeds
    timed = any(case.duration(network) for case in findings.problem.cases)
    weaker = [tank for tank in then if now[tank] < _WEAKER_FEED * then[tank] - 1e-5]
    for tank in () if timed else weaker[:3]:
        yield (
            f"The inflow of tank {tank} falls from {unit.show(then[tank], 1)} to "
            f"{unit.show(now[tank], 1)} in the design. The tank may no longer fill."
        )


def _transfers(findings: Findings) -> Iterator[str]:
    problem = findings.problem
    before, after = findings.before.base_results, findings.after.base_results
    if not (before and after and _comparable(findings)):
        return
    unit, duties = problem.units["flow"], problem.criteria.duties
    for name, today in before.deliveries.items():
        now = after.deliveries[name]
        asked = duties.get(problem.network.node_index[name], 0) > 0
        if today > LEAST_DELIVERY and now < _WEAKER_TRANSFER * today and not asked:
            unfair = " The two energy costs cannot be compared, as less water is delivered."
            yield (
                f"Reservoir {name} gets a mean inflow of {unit.show(now, 1)} in the design, "
                f"against {unit.show(today, 1)} in the input. If that transfer is needed, write "
                f'duty = {{ "{name}" = "{today / unit.si:.3g} {unit.name}" }} under [limits].'
                + (unfair if problem.energy else "")
            )


def _seesaw(findings: Findings) -> Iterator[str]:
    if findings.seesaw:
        yield wording.seesaw(findings.problem, findings.seesaw)


def _water_balance(findings: Findings) -> Iterator[str]:
    problem, unit = findings.problem, FinalStorage.unit(findings.problem.model)
    worst: dict[str, tuple[Imbalance, str]] = {}
    pairs = ((tank, case.name) for case in findings.after.cases for tank in case.imbalances)
    for tank, case in sorted(pairs, key=lambda pair: -abs(pair[0].lost)):
        worst.setdefault(tank.tank, (tank, case))
    for tank, case in list(worst.values())[:1]:
        what, why = "vanish", "fills a tank that is full. Add a control that stops its inflow"
        if tank.lost < 0:
            what, why = "come from nowhere", "draws from an empty tank. Check the tank's level"
        others = listing(name for name in worst if name != tank.tank)
        more = f" The same is true of tank {others}." if others else ""
        yield (
            f"The water balance of tank {tank.tank} does not add up in EPANET {tank.engine}"
            f"{wording.in_case(problem, case)}: {unit.show(abs(tank.lost), 0)} of "
            f"{unit.show(tank.passing, 0)} {what}, so flows and pumping energy there are wrong. "
            f"This happens when EPANET {why}.{more}"
        )


def _reserves(findings: Findings) -> Iterator[str]:
    """Warn of nearly empty tanks, as a few millimetres of water satisfy the tank rule."""
    network = findings.problem.network
    unit, empty = findings.problem.units["length"], {name for name, _, _ in findings.empty_tanks}
    low = [
        f"{tank.tank} has {unit.show(tank.level - tank.least)} left at "
        f"{network.show_time(tank.time)}{wording.in_case(findings.problem, tank.case)}"
        for tank in findings.tanks
        if tank.level - tank.least < _NEARLY_EMPTY * (tank.most - tank.least)
        if tank.tank not in empty and tank.time > findings.after.by_name[tank.case].case.start
    ]
    if low:
        yield (
            f"These tanks almost run empty: {listing(low, 4)}. To keep a reserve, raise their "
            "minimum level in the model."
        )


def _pumps(findings: Findings) -> Iterator[str]:
    """EPANET extends a three-point pump curve to zero head, but no maker guarantees that part."""
    written, unit = findings.after.network, findings.problem.units["flow"]
    pumps = {written.link_ids[pump.link]: pump for pump in written.pumps if pump.exponent}
    beyond = [
        f"{row.pump} gives {unit.show(row.flow, 1)} (last point: {unit.show(last, 1)})"
        + wording.in_case(findings.problem, row.case)
        for row in findings.pumps
        if (pump := pumps.get(row.pump))
        if (last := row.curve_end * pump.flows[-1] / pump.max_flow) < row.flow <= row.curve_end
    ]
    if beyond:
        yield f"These pumps run beyond the last point of their curve: {listing(beyond, 3)}."


def _reducing_valves(findings: Findings) -> Iterator[str]:
    before, after = findings.before.base_results, findings.after.base_results
    if before and after and (opened := sorted(after.wide_open - before.wide_open)):
        yield (
            "These pressure reducing valves hold their setting in the input, but are at times "
            f"wide open in the design, because their inlet pressure is too low: {listing(opened)}."
        )


def _convergence(findings: Findings) -> Iterator[str]:
    unsolved = any(case.unsolved and not case.unconverged for case in findings.before.cases)
    if unsolved and findings.problem.decisions.rehabilitates and _comparable(findings):
        yield (
            "EPANET cannot solve the input model in some load cases. Some works may be in the "
            "design only to make EPANET converge. Check those cases in EPANET before you build."
        )
