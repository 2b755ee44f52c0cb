"""Reading the load cases: the base case, and those of the spec."""

from dataclasses import replace
from itertools import islice

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.assets.decisions import Decisions
from inpdesign.assets.equipment.boosters import Boosters
from inpdesign.assets.equipment.operation import Operation
from inpdesign.assets.equipment.pump_units import PumpEquipment
from inpdesign.assets.equipment.valves import NewValves
from inpdesign.assets.pipes.groups import chosen_pipes
from inpdesign.cases.case import BASE, Case, Outage, Start
from inpdesign.cases.conditions import is_each_hour, read_conditions
from inpdesign.cases.criteria import Criteria, read_criteria
from inpdesign.cases.demands import read_extra_demand
from inpdesign.cases.outages import EssentialPipe, essential_pipes
from inpdesign.engine.network import Network
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail
from inpdesign.inp.conditions import with_conditions
from inpdesign.inp.times import clock
from inpdesign.inp.works import DUPLICATE_SUFFIX
from inpdesign.model.topology import usable_links
from inpdesign.spec.context import Context
from inpdesign.spec.schema import CaseSpec, FireSpec
from inpdesign.spec.section import FromColumn

MAX_CASES = 20_000


def entry_name(spec: CaseSpec, number: int) -> str:
    return spec.name or f"case {number + 1}"


def read_cases(context: Context, decisions: Decisions) -> tuple[list[Case], list[EssentialPipe]]:
    general = _for_equipment(read_criteria(context, None), decisions)
    engine = context.engines[0]
    cases = [Case(BASE, BASE, general, engine)]
    _check_served(context, cases[0])
    names = {BASE}
    essential: list[EssentialPipe] = []
    for number, spec in enumerate(context.source.spec.cases):
        name = entry_name(spec, number)
        criteria = general
        if spec.limits:
            criteria = _for_equipment(
                read_criteria(context, spec.limits, "cases", number), decisions
            )
        demands = read_extra_demand(context, spec.extra_demand, "cases", number)
        if spec.demand_multiplier == 0:  # the water is meant to stand still
            criteria = criteria.with_value("min_velocity", 0.0)
        conditions = read_conditions(context, spec, number, decisions)
        case = Case(name, name, criteria, engine, conditions, demands)
        case = replace(case, start_from=_start_of(case, decisions))
        _check_served(context, case, "cases", number)
        if spec.outage is None:
            added = _fires(context, spec, number, case)
        else:
            added, left_out = _outages(context, spec, number, case, decisions)
            essential += left_out
        if is_each_hour(spec):
            hours = range(0, context.network.duration, 3600)
            added = list(islice((_from(c, time) for c in added for time in hours), MAX_CASES + 1))
        for taken in names & {name, *(case.name for case in added)}:
            raise context.error(f"the name '{taken}' is taken. Choose another.", "cases", number)
        names.update([name, *(case.name for case in added)])
        cases += added
        if len(cases) > MAX_CASES:
            message = (
                f"more than the limit of {MAX_CASES:,} load cases. Sweep fewer nodes or pipes."
            )
            raise context.error(message, "cases", number)
    return cases, essential


def _for_equipment(criteria: Criteria, decisions: Decisions) -> Criteria:
    """Return the criteria with the rules that the equipment on offer brings."""
    assets = [asset for asset, _ in decisions.equipment]
    operation = [asset for asset in assets if isinstance(asset, Operation)]
    return replace(
        criteria,
        is_operated=bool(operation),
        max_starts={
            name: asset.spec.max_starts
            for asset in operation
            for name in asset.names
            if asset.spec.max_starts
        },
        has_new_pumps=any(isinstance(asset, PumpEquipment) and asset.models for asset in assets),
        has_sites_in_pipes=any(isinstance(asset, Boosters | NewValves) for asset in assets),
    )


def _start_of(case: Case, decisions: Decisions) -> Start:
    """Return what a case must take from each design's run, and not from that of the input."""
    if case.conditions.power_cut:
        return Start.ALL_LINKS
    return Start.TIMED_LINKS if decisions.changes_controls and case.start else Start.NOTHING


def _from(case: Case, elapsed: int) -> Case:
    """Return one hour of a sweep over the run."""
    assert case.conditions.moment
    moment = replace(case.conditions.moment, elapsed=elapsed)
    return replace(
        case,
        name=f"{case.name} from {clock(elapsed)}",
        conditions=replace(case.conditions, moment=moment),
        each_hour=True,
        start_from=Start.ALL_LINKS | Start.TANKS,
    )


def _check_served(context: Context, case: Case, *keys: str | int) -> None:
    """Warn of a pressure limit that applies to no junction."""
    spec = context.source.spec
    case_spec = spec.cases[int(keys[1])] if keys else None
    if case_spec and (case_spec.fire or not case_spec.limits):
        return
    named = (case_spec.limits if case_spec and case_spec.limits else spec.limits).model_fields_set
    criteria = case.criteria
    unused = {
        "min_pressure": not np.isnan(criteria.service_pressure) and np.isnan(case.required()).all(),
        "max_pressure": str(criteria.spec.max_pressure).lower() != "none"
        and np.isinf(criteria.max_pressure).all(),
    }
    for key in sorted(named & {key for key, is_unused in unused.items() if is_unused}):
        context.warnings.append(
            f"{context.source.where(*keys, 'limits', key)}: this limit applies to no junction"
            ", as none has a demand or an emitter. "
            'To apply it to every junction, set nodes = "all".'
        )


def _fire_flows(context: Context, spec: FireSpec, *keys: str | int) -> dict[int, float]:
    """Return the flow at each hydrant. A junction with an empty cell, or with 0, has no fire."""
    known = context.junctions
    if spec.nodes is None and not (spec.where or isinstance(spec.flow, FromColumn)):
        message = "'nodes' is missing. Add it, as in nodes = [\"*\"] for every junction."
        raise context.error(message, *keys, "nodes")
    names = context.select(spec.nodes, known, "junction", *keys, "nodes") if spec.nodes else known
    nodes = [known[name] for name in context.narrowed(names, spec, "junction", *keys)]
    if not isinstance(spec.flow, FromColumn):
        return dict.fromkeys(nodes, context.quantity(spec.flow, "flow", *keys, "flow"))
    flows = context.at_junctions(spec.flow, "flow", *keys, "flow")
    for node in (node for node in nodes if flows.get(node, 0) < 0):
        message = f"the fire flow of node {context.network.node_ids[node]} is negative. Correct it."
        raise context.error(message, *keys, "flow")
    if not (flows := {node: flows[node] for node in nodes if flows.get(node)}):
        message = "none of these junctions has a flow in that column. Fill it in, or choose others."
        raise context.error(message, *keys, "flow")
    return flows


def _fires(context: Context, spec: CaseSpec, number: int, case: Case) -> list[Case]:
    if spec.fire is None:
        return [case]
    return [
        replace(
            case,
            name=f"{case.name} at {context.network.node_ids[node]}",
            demands=case.demands | {node: case.demands.get(node, 0.0) + flow},
            fire=(node, flow),
        )
        for node, flow in _fire_flows(context, spec.fire, "cases", number, "fire").items()
        if node not in context.absent
    ]


def _outages(
    context: Context, spec: CaseSpec, number: int, case: Case, decisions: Decisions
) -> tuple[list[Case], list[EssentialPipe]]:
    assert spec.outage
    network, keys = context.network, ("cases", number, "outage")
    if spec.fire:
        raise context.error(
            "a case sweeps fires or outages, not both. Give each its own [[cases]]; for one fire "
            "during every outage, use extra_demand.",
            *keys,
        )
    of_pumps = _pump_outages(context, spec.outage.pumps or [], case, decisions, *keys, "pumps")
    if spec.outage.model_fields_set == {"pumps"}:
        return of_pumps, []
    if not (links := chosen_pipes(context, spec.outage, *keys)):
        raise context.error("no pipe meets all these conditions. Drop one of them.", *keys)
    usable = usable_links(network, context.controlled, case.conditions.closed)
    essential = essential_pipes(network, usable, _peak_demands(context, case), case.name, links)
    left_out = {pipe.link for pipe in essential}
    if len(left_out) == len(links):
        context.warnings.append(
            f"{context.source.where(*keys)}: each of these pipes is the only supply of some "
            "junction, so no outage is checked."
        )
    duplicated = set(decisions.pipes.may_duplicate.tolist())
    cases = [
        replace(
            case,
            name=f"{case.name} of {_closed_pipe(network, link, of_duplicate)}",
            outage=Outage(link, of_duplicate),
        )
        for link in links
        for of_duplicate in (False, True)
        if link not in left_out and (link in duplicated or not of_duplicate)
    ]
    return cases + of_pumps, essential


def _pump_outages(
    context: Context, patterns: list[str], case: Case, decisions: Decisions, *keys: str | int
) -> list[Case]:
    """Return a case for each pump that is chosen, also for those that only some designs have."""
    network, conditions = context.network, case.conditions
    pumps = [network.link_ids[link] for link in network.pump_links] + decisions.new_pumps
    return [
        replace(
            case,
            name=f"{case.name} of {name}",
            conditions=replace(conditions, stopped=(*conditions.stopped, name)),
            pump_out=name,
            pump_is_new=name not in network.link_index,
        )
        for name in context.select(patterns, pumps, "pump", *keys)
    ]


def _closed_pipe(network: Network, link: int, of_duplicate: bool) -> str:
    name = network.link_ids[link]
    # The duplicate's usual ID is taken if the input is an earlier design.
    if of_duplicate and name + DUPLICATE_SUFFIX in network.link_index:
        return f"the new duplicate of {name}"
    return name + DUPLICATE_SUFFIX if of_duplicate else name


def _peak_demands(context: Context, case: Case) -> Floats:
    """Return each junction's demand at the step of the highest total; NaN if no step is solved."""
    count = context.network.junctions
    opened = OpenNetwork(with_conditions(context.document, case.conditions, {}), case.engine)
    opened.set_demands(1.0, case.demands)
    drawn = np.maximum(opened.run(Detail.ALL).demands[:, :count], 0)
    return drawn[drawn.sum(axis=1).argmax()] if len(drawn) else np.full(count, np.nan)
