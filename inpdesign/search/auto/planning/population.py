"""Keeps the relaxed optima and the designs that the tasks of `auto` start from.

A *lineage* is a design of whole options that tasks improve in turn; only its best version is kept.
A *mate* is a second design that a task gets, so that it can copy the districts that are cheaper.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.search.auto.linear.sizing import Blend, Sizing
from inpdesign.search.auto.relaxed.descent import Relaxed
from inpdesign.search.auto.relaxed.sketch import REROUTED
from inpdesign.search.auto.tasks import AutoTask
from inpdesign.search.candidates import Candidate

SAME_MERIT = 5e-5  # relative: about as close as a descent converges
_KEPT = 8  # the most relaxed optima that are kept, and the most lineages
_MATES = 20  # so many of the latest feasible designs can be mates
_FAVOUR = 0.45  # each relaxed optimum's chance to be the parent, if no better one was taken
_FROM_DESIGN = 0.1  # the chance that the best design is the parent, as it may have better routes
_DIRECT_DESCENTS = 0, 0, 0.3  # the trust radii to draw from for that parent; 0 means a sketch
_DISTINCT, _MOST_DISTINCT = 0.07, 12  # distinct optima reroute this share or number of pipes
_WORTH_FOLLOWING = 0.4  # of the gap, above the best relaxed optimum: rounding may still close that
_LEAST_GAP = 1e-4  # of the cost, so that lineages take turns even where rounding costs nothing
_MATING = 0.6  # the share of refining tasks that get a mate
_RECENCY = 0.3  # each design's chance to be the mate, if no later one was taken
_STALE_HANDICAP, _HANDICAP_NOISE = 0.05, 0.1  # of the gap, for each task that brought no gain


@dataclass
class Lineage:
    best: Candidate
    stale: int = 0  # tasks since it last improved
    next_mate: Ints | None = None  # the changes of two tasks that ran at the same time, combined


class Population:
    def __init__(self, sizing: Sizing, rng: np.random.Generator) -> None:
        self._sizing, self._rng = sizing, rng
        self.relaxed: list[Relaxed] = []  # the best first
        self.unfinished: list[Relaxed] = []  # descents that ran out of work
        self.lineages: dict[int, Lineage] = {}  # by the number of the task that began each
        self._mates: deque[Ints] = deque(maxlen=_MATES)

    @property
    def leader(self) -> Candidate | None:
        designs = (lineage.best for lineage in self.lineages.values())
        return min(designs, key=lambda design: design[:2], default=None)

    @property
    def gap(self) -> float:
        """How much more the best design of whole options costs than the best relaxed optimum."""
        if not self.relaxed or (leader := self.leader) is None or leader.breach:
            return math.inf
        return max(leader.cost - self.relaxed[0].merit, 0)

    @property
    def rival(self) -> float:
        """The merit above which a relaxed optimum is unlikely to give the best design."""
        if (gap := self.gap) == math.inf:
            return math.inf
        return self.relaxed[0].merit * (1 + 1e-6) + _WORTH_FOLLOWING * gap

    def parent(self, fresh: float) -> Relaxed | None:
        """Return where to explore from, or None to start afresh, which has the chance `fresh`."""
        rng = self._rng
        if self.unfinished:
            return self.unfinished.pop()
        if len(self.relaxed) < 2 or rng.random() < fresh:
            return None
        if (leader := self.leader) and rng.random() < _FROM_DESIGN:
            radius = rng.choice(_DIRECT_DESCENTS)
            return Relaxed(Blend.of(leader.design.options), leader.cost, radius)
        return self.relaxed[min(rng.geometric(_FAVOUR) - 1, len(self.relaxed) - 1)]

    def lineage_to_refine(self) -> tuple[int, Ints | None]:
        """Return the key of the lineage to refine next, and a mate for it or None."""
        rng, gap = self._rng, self.gap

        def promise(key: int) -> tuple[float, float]:
            lineage = self.lineages[key]
            handicap = _STALE_HANDICAP * lineage.stale + _HANDICAP_NOISE * rng.normal()
            scale = max(gap, _LEAST_GAP * lineage.best.cost) if gap < math.inf else 0
            return lineage.best.breach, lineage.best.cost + scale * handicap

        key = min(self.lineages, key=promise)
        lineage = self.lineages[key]
        lineage.stale += 1
        mate, lineage.next_mate = lineage.next_mate, None
        if mate is None and self._mates and rng.random() < _MATING:
            mate = self._mates[-1 - min(rng.geometric(_RECENCY) - 1, len(self._mates) - 1)]
        return key, mate

    def add_relaxed(self, relaxed: Relaxed) -> None:
        if relaxed.radius and (relaxed.merit == math.inf or relaxed.merit < self.rival):
            self.unfinished.append(relaxed)
        if relaxed.merit == math.inf:
            return
        # Near copies of the best would crowd out the other routes, which mixing needs.
        kept: list[Relaxed] = []
        optima = [*self.relaxed, replace(relaxed, radius=0.0)]
        for optimum in sorted(optima, key=lambda optimum: optimum.merit):
            if all(self._differ(optimum, other) for other in kept):
                kept.append(optimum)
        self.relaxed = kept[:_KEPT]

    def _differ(self, one: Relaxed, other: Relaxed) -> bool:
        ratio = self._sizing.resistance_of(one.blend) / self._sizing.resistance_of(other.blend)
        rerouted = (np.abs(np.log(ratio)) > REROUTED).sum()
        enough = rerouted >= min(_DISTINCT * len(ratio), _MOST_DISTINCT)
        return bool(enough and abs(one.merit - other.merit) > SAME_MERIT * one.merit)

    def add_design(self, task: AutoTask, candidate: Candidate) -> None:
        lineage = None if task.lineage is None else self.lineages.get(task.lineage)
        if not candidate.breach and (lineage is None or candidate.beats(lineage.best)):
            self._mates.append(candidate.design.options)
        if lineage is None:
            if all(other.best[:2] != candidate[:2] for other in self.lineages.values()):
                self.lineages[task.number] = Lineage(candidate)
            if len(self.lineages) > _KEPT:
                del self.lineages[max(self.lineages, key=lambda key: self.lineages[key].best[:2])]
            return
        assert task.options is not None
        # If another task improved the lineage meanwhile, the changes of both may work together.
        mine, theirs = candidate.design.options, lineage.best.design.options
        if (mine != task.options).any() and (theirs != task.options).any():
            lineage.next_mate = np.where(mine != task.options, mine, theirs)
        if candidate.beats(lineage.best):
            lineage.best, lineage.stale = candidate, 0
