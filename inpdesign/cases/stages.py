"""Reading the stages of a plan. Each gets the model with the demands of its year."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from inpdesign.cases.demands import read_extra_demand, read_multiplier
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.inp.demands import remove_demands, scale_demands, with_demands
from inpdesign.inp.editor import Editor
from inpdesign.model.model import Model
from inpdesign.spec.context import Context
from inpdesign.spec.schema import StageSpec


def stage_contexts(context: Context, model: Model) -> list[Context]:
    """Return the context of today, and then that of each stage. Load cases are read in these."""
    stages = context.source.spec.stages
    _check_order(context, stages)
    joins_in: dict[int, int] = {}  # by junction: the stage from which it is there
    for number, stage in enumerate(stages):
        keys = "stages", number, "new_nodes"
        for name in context.selected(stage.new_nodes, context.junctions, "junction", *keys):
            if (first := joins_in.setdefault(context.junctions[name], number)) != number:
                message = f"junction {name} is already new in {stages[first].year}."
                raise context.error(f"{message} Keep it in one stage.", *keys)
    not_yet = frozenset([*joins_in, *np.flatnonzero(model.unlaid).tolist()])
    return [_with_demands(context, StageSpec(year=0), 0, not_yet)] + [
        _with_demands(context, stage, at, frozenset(n for n, s in joins_in.items() if s > at))
        for at, stage in enumerate(stages)
    ]


def _check_order(context: Context, stages: list[StageSpec]) -> None:
    for number, (earlier, stage) in enumerate(pairwise(stages), 1):
        if stage.year <= earlier.year:
            raise context.error(
                f"{stage.year} does not come after {earlier.year}. Give each year once, the "
                "earliest first.",
                *("stages", number, "year"),
            )
        for key in ("demand_multiplier", "extra_demand"):
            if key in earlier.model_fields_set - stage.model_fields_set:
                context.warnings.append(
                    f"{context.source.where('stages', number, 'year')}: the {key} of "
                    f"{earlier.year} does not carry on, as each stage starts from the model's "
                    f"demands. If it should, give it for {stage.year} too."
                )


def _with_demands(
    context: Context, stage: StageSpec, number: int, absent: frozenset[int]
) -> Context:
    network, keys = context.network, ("stages", number)
    factor, by_junction = read_multiplier(context, stage.demand_multiplier, *keys)
    extra = read_extra_demand(replace(context, absent=absent), stage.extra_demand, *keys)
    scale_demands(editor := Editor(context.document), factor, 1.0, by_junction)
    remove_demands(editor := Editor(editor.finish()), {network.node_ids[node] for node in absent})
    unit = network.units.flow * network.multiplier
    added = {network.node_ids[node]: flow / unit for node, flow in extra.items()}
    document = with_demands(editor.finish(), added)
    # A customer keeps its limits even in a year in which its multiplier is 0.
    customers = network.has_demand.copy()
    customers[[node for node, flow in extra.items() if flow > 0]] = True
    customers[list(absent)] = False
    grown = replace(OpenNetwork(document, context.engines[0]).network, has_demand=customers)
    return replace(context, document=document, network=grown, absent=absent)
