"""The exact method for branched networks. See docs/auto.md.

Its program has only limits that a feasible design must keep. So if EPANET passes the program's
optimum, no design is cheaper.
"""

import contextlib
import time
from collections.abc import Callable, Iterator

from inpdesign.assets.design import Design
from inpdesign.limits.pressure import PRESSURE_MARGIN
from inpdesign.search.auto.exact.fronts import cheapest_by_fronts
from inpdesign.search.auto.exact.program import TreeProgram
from inpdesign.search.auto.exact.tree import Tree, tree_of
from inpdesign.search.auto.linear.highs import separate_threads
from inpdesign.search.auto.zones import Zones
from inpdesign.search.driver import Driver
from inpdesign.search.effort import Effort, SolverFailure, Spent

# Of the time that is left; the search gets the rest. Fronts soon give a design that it cannot beat.
_FRONTS_TIME, _PROGRAM_TIME = 0.9, 0.4
_MOST_ROWS = 6000  # loadings that bind, times zones: HiGHS proves nothing on more
_NEW_LOADINGS = 8  # that join the program in a round: more make it slow, and fewer repeat it
# Metres to spare. The second is for an optimum that EPANET's own noise fails by a hair.
_CUSHIONS, _HAIR = (0.0, 1e-3), 0.05
_SPLIT_CUSHIONS = PRESSURE_MARGIN, PRESSURE_MARGIN + 1e-3  # split designs are judged with it


def solve(driver: Driver, zones: Zones, split: bool) -> bool:
    """Offer the best design found. Returns whether it is proved to be the cheapest."""

    def effort(share: float) -> Effort:
        deadline = time.monotonic() + share * driver.seconds_left
        return Effort(deadline=deadline, cancelled=driver.is_cancelled)

    with contextlib.suppress(Spent, SolverFailure), separate_threads():
        tree = tree_of(driver.evaluator, zones)
        for cushion in _SPLIT_CUSHIONS if split else _CUSHIONS:
            if tree is None:
                break
            breach = 0.0
            for design, proved in _optima(tree.with_cushion(cushion), split, effort):
                driver.check()
                driver.allowance.count(1, 1)
                driver.record.offer(judged := driver.search.judged(design))
                if not (breach := judged.breach) and proved:
                    return True
            if not 0 < breach < _HAIR:
                break
    return False


def _optima(
    tree: Tree, split: bool, effort: Callable[[float], Effort]
) -> Iterator[tuple[Design, bool]]:
    """Designs, each with whether it is the optimum of some of the limits. Later ones keep more."""
    loadings, more = [tree.heaviest], list[int]()
    if not (split or tree.shares_sizes):
        for design, proved in cheapest_by_fronts(tree, tree.heaviest, effort(_FRONTS_TIME)):
            yield design, proved
        if not tree.broken(design, []) and tree.tapered(design) is design:
            return
        more = tree.broken(design, loadings)
    allowed = effort(_PROGRAM_TIME)
    while not more or len(loadings + more) * len(tree.zones) <= _MOST_ROWS:
        loadings += more[:_NEW_LOADINGS]
        design, proved = TreeProgram(tree, loadings, split).solve(allowed)
        if not (more := tree.broken(design, loadings)):
            yield design, proved
            if (tapered := tree.tapered(design)) is not design:  # the rows let splits through
                yield tapered, False
        if not (more and proved):
            return
