"""The exact method for branched networks. See docs/auto.md.

Its program has only limits that a feasible design must keep. So if EPANET passes the program's
optimum, no design is cheaper.
"""

import contextlib
import time
from collections.abc import Iterator

from inpdesign.evaluation.slack import PRESSURE_MARGIN
from inpdesign.problem.decisions import Design
from inpdesign.problem.zones import Zones
from inpdesign.search.auto.effort import Effort, Spent
from inpdesign.search.auto.exact.fronts import cheapest_by_fronts
from inpdesign.search.auto.exact.program import TreeProgram
from inpdesign.search.auto.exact.tree import Tree, tree_of
from inpdesign.search.auto.highs import SolverFailure, own_threads
from inpdesign.search.driver import Driver

_TIME_SHARE = 0.7  # of what is left; the search gets the rest if there is no proof by then
_NEW_LOADINGS = 8  # that join the program in a round: more make it slow, and fewer repeat it
# Metres to spare. The second is for an optimum that EPANET's own noise fails by a hair.
_CUSHIONS, _HAIR = (0.0, 1e-3), 0.05
_SPLIT_CUSHIONS = PRESSURE_MARGIN, PRESSURE_MARGIN + 1e-3  # split designs are judged with it


def solve(driver: Driver, zones: Zones, split: bool) -> bool:
    """Offer the best design found. Returns whether it is proved to be the cheapest."""

    def cancelled() -> bool:
        driver.report()
        return driver.stop_request.is_set()

    deadline = time.monotonic() + _TIME_SHARE * driver.seconds_left
    effort = Effort(deadline=deadline, cancelled=cancelled)
    with contextlib.suppress(Spent, SolverFailure), own_threads():
        tree = tree_of(driver.evaluator, zones)
        for cushion in _SPLIT_CUSHIONS if split else _CUSHIONS:
            if tree is None:
                break
            for design, proved in _optima(tree.with_cushion(cushion), split, effort):
                driver.check()
                driver.count(1, 1)
                driver.offer(judged := driver.judged(design))
                if proved and not judged.breach:
                    return True
            if not 0 < judged.breach < _HAIR:
                break
    return False


def _optima(tree: Tree, split: bool, effort: Effort) -> Iterator[tuple[Design, bool]]:
    """Designs, each with whether it is the optimum of some of the limits. Later ones keep more."""
    loadings = [tree.heaviest]
    if not (split or tree.shares_sizes):
        for design, proved in cheapest_by_fronts(tree, tree.heaviest, effort):
            yield design, proved
        loadings += tree.broken(design, loadings)[:_NEW_LOADINGS]
    while True:
        design, proved = TreeProgram(tree, loadings, split).solve(effort)
        if not (more := tree.broken(design, loadings)):
            yield design, proved
            if taper := tree.sizing.problem.taper:  # the program's rows do not bind split pipes
                yield taper.tapered(design, tree.feeders), False
            return
        loadings += more[:_NEW_LOADINGS]
