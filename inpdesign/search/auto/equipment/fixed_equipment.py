"""Turns a design's equipment into part of the model, which leaves a problem with only pipes."""

from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.decisions import Decisions
from inpdesign.cases.case import Baseline, Case
from inpdesign.cases.criteria import Criteria
from inpdesign.costs.energy import Energy
from inpdesign.inp.works import Built
from inpdesign.model.layout import Layout
from inpdesign.model.model import Model
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator
from inpdesign.spec.schema import LimitsSpec


def with_fixed_equipment(problem: Problem, built: Built, cases: list[Case]) -> Problem:
    """Return the problem of choosing the pipes, in the text `built` that has the equipment.

    Each case must start from a given state. Other pipes would change that state a little, so a
    result must be checked in the true problem.
    """
    layout = Simulator(problem, Built(built.document), 1.0).layout
    model = Model(built.document, layout.network, problem.model.hazen_williams_constant)
    decisions = Decisions(
        (replace(problem.pipes, model=model, links=layout.links[problem.pipes.links]),)
    )
    renumbered = _Renumbering(layout)
    kept = (case for case in cases if case.needs_duplicate or case.exists_in(layout))
    return replace(
        problem,
        model=model,
        decisions=decisions,
        criteria=renumbered.criteria(problem.criteria),
        costs=problem.costs.for_decisions(decisions),
        cases=[renumbered.case(case) for case in kept],
        second_cases=[],
        essential_pipes=[],
    )


def with_added_costs(problem: Problem, added: Floats) -> Problem:
    """Return a problem of pipes in which these costs, per decision and option, replace energy."""
    pipes = problem.pipes
    cost = pipes.pipe_cost.copy()
    cost[pipes.first_pipe] += added - (pipes.cost + added).min(axis=1, keepdims=True)
    decisions = Decisions((replace(pipes, pipe_cost=cost),))
    costs = problem.costs.without(Energy).for_decisions(decisions)
    return replace(problem, decisions=decisions, costs=costs)


class _Renumbering:
    """Gives cases the numbers that nodes and links have in a network with equipment."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._nodes, self._links = layout, layout.nodes, layout.links
        self._criteria: dict[int, Criteria] = {}  # by the identity of the old, which cases share

    def _per_junction(self, values: Floats, elsewhere: float) -> Floats:
        result = np.full(self._layout.network.junctions, elsewhere, dtype=values.dtype)
        result[self._layout.junctions] = values
        return result

    def _column(self, key: str, values: Floats) -> Floats:
        if LimitsSpec.dimensions()[key] == "pressure":
            return self._per_junction(values, np.nan)
        return np.asarray(np.append(values, np.nan)[self._layout.parents])

    def criteria(self, old: Criteria) -> Criteria:
        if id(old) not in self._criteria:
            self._criteria[id(old)] = replace(
                old,
                min_pressure=self._per_junction(old.min_pressure, np.nan),
                max_pressure=self._per_junction(old.max_pressure, np.inf),
                from_table=self._per_junction(old.from_table.astype(float), 0) > 0,
                columns={key: self._column(key, column) for key, column in old.columns.items()},
                duties={int(self._nodes[node]): flow for node, flow in old.duties.items()},
            )
        return self._criteria[id(old)]

    def case(self, old: Case) -> Case:
        nodes, outage = self._nodes, old.outage
        return replace(
            old,
            criteria=self.criteria(old.criteria),
            demands={int(nodes[node]): flow for node, flow in old.demands.items()},
            fire=old.fire and (int(nodes[old.fire[0]]), old.fire[1]),
            outage=outage and outage._replace(link=int(self._links[outage.link])),
            pump_is_new=False,
            baseline=self._baseline(old.baseline),
        )

    def _baseline(self, old: Baseline) -> Baseline:
        def mapped(numbers: Ints, items: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(numbers[list(items)].tolist())

        nodes, links, pumps = self._nodes, self._links, self._layout.network.pump_links
        new_pumps = np.setdiff1d(pumps, links).tolist()
        flows = dict(
            zip(links[self._layout.model.network.pump_links], old.pump_flows, strict=False)
        )
        return replace(
            old,
            nodes=nodes[old.nodes],
            held=mapped(nodes, old.held),
            pinned=mapped(nodes, old.pinned),
            empty_tanks=mapped(nodes, old.empty_tanks),
            isolated=mapped(nodes, old.isolated),
            pumps=(*mapped(links, old.pumps), *new_pumps),
            valves=mapped(links, old.valves),
            running=mapped(links, old.running),
            duties=tuple(duty._replace(node=int(nodes[duty.node])) for duty in old.duties),
            pump_flows=tuple(flows.get(link, 0.0) for link in pumps),
        )
