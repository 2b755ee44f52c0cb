"""Warnings about load cases that probably do not test what their author meant."""

from collections.abc import Iterator
from dataclasses import replace

from inpdesign.cases.case import Case
from inpdesign.engine.run import CLOSED, Detail
from inpdesign.errors import listing
from inpdesign.inp.operation import is_timer
from inpdesign.inp.rules import Rule, rules
from inpdesign.inp.times import DAY
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator


def case_warnings(problem: Problem) -> list[str]:
    cases: dict[str, Case] = {}  # only the first case of each sweep
    for case in problem.second_cases or problem.cases:
        if not case.is_base and not case.short_run_of:
            cases.setdefault(case.entry, case)
    every_rule = rules(problem.model.document)
    return [
        warning
        for case in cases.values()
        for warning in (
            *_pumps_started_by_levels(problem, case),
            *_idle_rules(problem, case, every_rule),
            *_timers_that_end(problem, case),
        )
    ]


def _pumps_started_by_levels(problem: Problem, case: Case) -> Iterator[str]:
    network = problem.network
    if case.start_from or not (case.conditions.tank_levels and network.pumps):
        return
    simulator = Simulator(problem, problem.model.today, 1.0)
    start = replace(case.conditions, duration=0, long_run=None)
    runs = [
        simulator.loaded(replace(case, conditions=conditions, outage=None)).run(Detail.STATUS)
        for conditions in (start, replace(start, tank_levels=()))
    ]
    if any(run.failure for run in runs):
        return
    started = (
        (runs[0].status[0] != CLOSED) & (runs[1].status[0] == CLOSED) & problem.model.controlled
    )
    if names := [network.link_ids[pump.link] for pump in network.pumps if started[pump.link]]:
        yield (
            f"In case '{case.entry}', tank_levels makes the controls start pump {listing(names)}, "
            "which is off at the model's levels. The pump then helps to supply the case, so these "
            "levels may be an easier test than higher ones. To test the case without the pump, "
            f'add closed = ["{names[0]}"] to it.'
        )


def _timers_that_end(problem: Problem, case: Case) -> Iterator[str]:
    """Timers are repeated only in the long run, and not in a case that sets a duration."""
    network, conditions = problem.network, case.conditions
    if not conditions.duration or case.start + conditions.duration <= max(network.duration, DAY):
        return
    fixed = conditions.closed + conditions.running
    timers = filter(is_timer, problem.model.document.rows("CONTROLS"))
    if links := dict.fromkeys(row.words[1] for row in timers if row.words[1] not in fixed):
        yield (
            f"Case '{case.entry}' runs longer than the model's duration, but the AT TIME controls "
            f"of {listing(links)} act only once. To switch them every day, write those controls "
            "with AT CLOCKTIME."
        )


def _idle_rules(problem: Problem, case: Case, every_rule: list[Rule]) -> Iterator[str]:
    """EPANET checks rules only between time steps, so no rule reacts at the start of a case."""
    network, conditions = problem.network, case.conditions
    is_scaled = conditions.demand_factor != 1 or conditions.junction_factors
    changes_demand = case.demands or case.emergency or is_scaled
    levels = {name for name, _ in conditions.tank_levels}
    sources = set(network.node_ids[network.junctions :])
    for rule in () if conditions.power_cut else every_rule:
        should_react = (
            changes_demand and (rule.watches_flow or rule.nodes - sources)
        ) or rule.nodes & levels
        links = [name for name in rule.links if name not in conditions.closed + conditions.running]
        if should_react and links:
            is_pump = network.link_index[links[0]] in (pump.link for pump in network.pumps)
            cure = (
                f'add running = ["{links[0]}"] or closed = ["{links[0]}"] to the case'
                if is_pump
                else f'add closed = ["{links[0]}"] to the case, or write the rule as a control'
            )
            when = "at the start of" if case.duration(network) else "in the steady"
            yield (
                f"{problem.model.document.place(rule.line)}: rule {rule.name} cannot switch "
                f"{listing(links)} {when} case '{case.entry}', because EPANET checks rules only "
                f"between time steps. If it should act there, {cure}."
            )
            return
