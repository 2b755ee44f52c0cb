"""The programme of works: a design's projects in the order to build them, and what each fixes."""

from dataclasses import dataclass, field

import numpy as np

from inpdesign.arrays import Bools, Ints
from inpdesign.programme.build_order import BuildOrder
from inpdesign.programme.grouping import Grouping
from inpdesign.programme.needs import find_needs
from inpdesign.programme.partial_designs import Failures, PartialDesigns
from inpdesign.verdict.assessment import Assessment


@dataclass(frozen=True)
class Project:
    links: Ints  # of the model
    cost: float
    too_small: int  # pipes that may not stay: each is a failure until it is replaced
    required: int  # pipes that have a work in every design
    tied: bool  # a rule of the spec may ask for it, though no limit does
    without: dict[str, Failures]  # by case: what fails if this project alone is left out
    added: int | None  # how many failures that adds; None if there was no time to find out
    thorough: bool  # every case in which the project can matter was solved
    left: int | None  # the failures that remain once this and all earlier projects are built

    @property
    def needless(self) -> bool:
        return self.thorough and not (self.added or self.required or self.tied)


@dataclass(frozen=True)
class Programme:
    today: int = 0  # the failures of the input
    projects: list[Project] = field(default_factory=list)


def programme(
    grouping: Grouping, before: Assessment, after: Assessment, workers: int, seconds: float | None
) -> Programme:
    """Return the projects in order. The work is limited by `seconds` and by a number of solves."""
    names, too_small, count = [c.name for c in after.cases], grouping.too_small, len(grouping)
    input_results = [before.by_name.get(name) for name in names]
    input_failures = np.array([result.failures if result else 0 for result in input_results])
    design_failures = np.array([result.failures for result in after.cases])
    without: list[dict[str, Failures]] = [{} for _ in range(count)]
    added: list[int | None] = [None] * count
    thorough: Bools = np.zeros(count, dtype=bool)
    steps: list[tuple[int, int | None]] = [
        (project, None) for project in np.argsort(grouping.costs, kind="stable").tolist()
    ]
    if count == 1:  # without its only project, the design is the input
        for name, result, failures in zip(names, input_results, design_failures, strict=True):
            if result and result.failures > failures:
                broken = [tightest for tightest in result.tightest if tightest.broken]
                without[0][name] = Failures(result.failures, broken)
        added = [int(np.maximum(input_failures - design_failures, 0).sum() + too_small[0])]
        thorough[0] = True
    elif count and (seconds is None or seconds > 0):
        designs = PartialDesigns(grouping, before, after, workers, seconds)
        has_reason = too_small + grouping.required > 0
        if needs := find_needs(designs, after.cases, input_failures, has_reason):
            for (case, project), outcome in sorted(needs.without.items()):
                without[project][names[case]] = outcome
            added = (needs.extra_failures.sum(axis=0) + too_small).tolist()
            thorough = np.asarray(~needs.untested.any(axis=0))
            joining = grouping.joins_new_nodes
            order = BuildOrder(designs, needs, input_failures, grouping.costs, too_small, joining)
            steps = list(order.steps())
            # Until all new junctions are joined, a count of failures would mean nothing.
            waiting = max(int(joining.sum()) - 1, 0)
            steps[:waiting] = [(project, None) for project, _ in steps[:waiting]]
    steps[-1:] = [(project, int(design_failures.sum())) for project, _ in steps[-1:]]
    unreplaced = too_small.sum() - np.cumsum([too_small[project] for project, _ in steps])
    return Programme(
        int(input_failures.sum() + too_small.sum()),
        [
            Project(
                grouping.links[grouping.of_item == project],
                float(grouping.costs[project]),
                int(too_small[project]),
                int(grouping.required[project]),
                bool(grouping.tied[project]),
                without[project],
                added[project],
                bool(thorough[project]),
                None if left is None else left + int(still_small),
            )
            for (project, left), still_small in zip(steps, unreplaced, strict=True)
        ],
    )
