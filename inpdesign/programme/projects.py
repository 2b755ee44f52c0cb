"""The programme of works: a design's projects in the order to build them, and what each mends."""

from dataclasses import dataclass, field

import numpy as np

from inpdesign.arrays import Bools, Ints
from inpdesign.programme.build_order import BuildOrder
from inpdesign.programme.grouping import Grouping
from inpdesign.programme.needs import needs
from inpdesign.programme.partial_designs import Failures, PartialDesigns
from inpdesign.verdict.assessment import Assessment


@dataclass(frozen=True)
class Project:
    links: Ints  # of the model
    cost: float
    too_small: int  # pipes that may not stay: each is a failure until it is replaced
    required: int  # pipes that the spec has laid in any design
    tied: bool  # a rule of the spec may ask for it, though no limit does
    without: dict[str, Failures]  # by case: what fails if this project alone is left out
    added: int | None  # how many more failures that makes; None if there was no time to tell
    thorough: bool  # every case in which it can matter was solved
    left: int | None  # the failures once it and those before it are built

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
    """In `seconds` at most, or else within a number of solves."""
    names, ruled, count = [own.name for own in after.cases], grouping.too_small, len(grouping)
    earlier = [before.by_name.get(name) for name in names]
    today = np.array([own.failures if own else 0 for own in earlier])
    whole = np.array([own.failures for own in after.cases])
    without: list[dict[str, Failures]] = [{} for _ in range(count)]
    added: list[int | None] = [None] * count
    thorough: Bools = np.zeros(count, dtype=bool)
    steps: list[tuple[int, int | None]] = [
        (own, None) for own in np.argsort(grouping.costs, kind="stable").tolist()
    ]
    if count == 1:  # without it, the design is the input
        for name, own, now in zip(names, earlier, whole, strict=True):
            if own and own.failures > now:
                without[0][name] = Failures(own.failures, [t for t in own.tightest if t.broken])
        added, thorough[0] = [int(np.maximum(today - whole, 0).sum() + ruled[0])], True
    elif count and (seconds is None or seconds > 0):
        designs = PartialDesigns(grouping, before, after, workers, seconds)
        if found := needs(designs, after.cases, today, ruled + grouping.required > 0):
            for (case, project), outcome in sorted(found.without.items()):
                without[project][names[case]] = outcome
            added, thorough = (
                (found.added.sum(axis=0) + ruled).tolist(),
                np.asarray(~found.skipped.any(axis=0)),
            )
            first = grouping.joins_new_nodes
            steps = list(BuildOrder(designs, found, today, grouping.costs, ruled, first).steps())
            # Until all new junctions are joined, a count of failures would mean nothing.
            waiting = max(int(first.sum()) - 1, 0)
            steps[:waiting] = [(project, None) for project, _ in steps[:waiting]]
    steps[-1:] = [(project, int(whole.sum())) for project, _ in steps[-1:]]
    unreplaced = ruled.sum() - np.cumsum([ruled[project] for project, _ in steps])
    links = grouping.links
    return Programme(
        int(today.sum() + ruled.sum()),
        [
            Project(
                links[grouping.of_item == own],
                float(grouping.costs[own]),
                int(ruled[own]),
                int(grouping.required[own]),
                bool(grouping.tied[own]),
                without[own],
                added[own],
                bool(thorough[own]),
                None if left is None else left + int(small),
            )
            for (own, left), small in zip(steps, unreplaced, strict=True)
        ],
    )
