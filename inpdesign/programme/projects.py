"""The programme of works: a design's projects in the order to build them, and what each fixes."""

from dataclasses import dataclass, field

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.item import Item
from inpdesign.cases.case import Case
from inpdesign.parallel.pool import WorkerPool
from inpdesign.programme.build_order import BuildOrder
from inpdesign.programme.grouping import Grouping
from inpdesign.programme.needs import failures_by_case, find_needs
from inpdesign.programme.partial_designs import Failures, PartialDesigns
from inpdesign.simulation.work import setting_up_work, warm_work
from inpdesign.verdict.assessment import Assessment

# The usual number of warm solves: for each project in a single case, and in a whole sweep; and for
# all projects together in a case of a sweep that fails today, or that is only strained.
_SOLVES_IN_CASE, _SOLVES_IN_SWEEP, _SOLVES_IF_FAILING, _SOLVES_IF_STRAINED = 3, 14, 8, 2


@dataclass(frozen=True)
class Project:
    links: Ints  # its pipes, in the model
    items: tuple[Item, ...]  # its other works
    cost: float
    too_small: int  # pipes that may not stay: each is a failure until it is replaced
    required: int  # pipes and pumps that have a work in every design
    tied: bool  # a rule of the spec may ask for it, though no limit does
    needless: bool  # nothing fails without it, and no rule asks for it
    without: dict[str, Failures]  # by case: what fails if this project alone is left out
    added: int  # how many failures that adds
    # The failures that remain once this and all earlier projects are built. It is None while some
    # new junctions are not joined, as a count would mean nothing.
    left: int | None
    before: int | None  # the same just before it is built
    year: int | None = None  # if the design has stages


@dataclass(frozen=True)
class Programme:
    today: int = 0  # the failures of the input
    projects: list[Project] = field(default_factory=list)


def programme_work(grouping: Grouping, before: Assessment) -> float:
    """Return roughly how much work `programme` will be; see `simulation.work`."""
    count, solves = len(grouping), list[tuple[int, Case]]()
    if count <= 1:
        return 0.0
    for result in (result for result in before.cases if not result.is_mild):
        if not result.case.in_sweep or result.case.each_hour:  # any project may matter to these
            engines = 2 if result.case.each_hour and result.difference else 1
            solves.append((_SOLVES_IN_CASE * count * engines, result.case))
        else:
            solves.append(
                (_SOLVES_IF_STRAINED if result.holds else _SOLVES_IF_FAILING, result.case)
            )
    sweeps = {result.case.entry: result.case for result in before.cases if result.case.in_sweep}
    solves += [(_SOLVES_IN_SWEEP * count, case) for case in sweeps.values()]
    setting_up = _SOLVES_IN_CASE * count * setting_up_work(grouping.problem)
    return setting_up + sum(number * warm_work(grouping.problem, case) for number, case in solves)


def programme(
    grouping: Grouping, before: Assessment, after: Assessment, pool: WorkerPool
) -> Programme:
    """Return the projects in order. The result depends on the design and the problem alone."""
    names, too_small, count = [c.name for c in after.cases], grouping.too_small, len(grouping)
    input_failures, design_failures = failures_by_case(before, after)
    without: list[dict[str, Failures]] = [{} for _ in range(count)]
    added = too_small.copy()
    steps: list[tuple[int, int | None]] = [(0, None)] * count
    if count == 1:  # without its only project, the design is the input
        for name, failures in zip(names, design_failures, strict=True):
            if (result := before.by_name.get(name)) and result.failures > failures:
                broken = [tightest for tightest in result.tightest if tightest.broken]
                without[0][name] = Failures(result.failures, broken)
        added += np.maximum(input_failures - design_failures, 0).sum()
    elif count:
        designs = PartialDesigns(grouping, before, after, pool)
        needs = find_needs(designs, grouping.is_optional, before, after)
        for (case, project), outcome in sorted(needs.without.items()):
            without[project][names[case]] = outcome
        added += needs.extra_failures.sum(axis=0)
        joining = grouping.joins_new_nodes
        order = BuildOrder(designs, needs, grouping.costs, too_small, joining)
        for done, step in enumerate(order.steps()):
            steps[done] = step
            pool.watch("Ordering the projects", (done + 1) / count)
        unjoined = max(int(joining.sum()) - 1, 0)
        steps[:unjoined] = [(project, None) for project, _ in steps[:unjoined]]
    steps[-1:] = [(project, int(design_failures.sum())) for project, _ in steps[-1:]]
    unreplaced = too_small.sum() - np.cumsum([too_small[project] for project, _ in steps])
    counts: list[int | None] = [today := int(input_failures.sum() + too_small.sum())]
    for (_, left), still_small in zip(steps, unreplaced, strict=True):
        counts.append(None if left is None else left + int(still_small))
    return Programme(
        today,
        [
            Project(
                grouping.links_of(project),
                grouping.items_of(project),
                float(grouping.costs[project]),
                int(too_small[project]),
                int(grouping.required[project]),
                bool(grouping.tied[project]),
                bool(grouping.is_optional[project] and not added[project]),
                without[project],
                int(added[project]),
                counts[done + 1],
                counts[done],
            )
            for done, (project, _) in enumerate(steps)
        ],
    )
