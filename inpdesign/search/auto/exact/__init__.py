"""The exact method for branched networks. See docs/auto.md.

Its integer program has only limits that every feasible design must keep. So if the program's
optimum passes in EPANET, no feasible design is cheaper.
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

# Shares of the time left. Fronts get more, as they soon give a design that no search can beat.
_FRONTS_TIME, _PROGRAM_TIME = 0.9, 0.4
_MOST_ROWS = 6000  # binding loadings times zones; HiGHS cannot prove the optimum of more
_NEW_LOADINGS = 8  # added per round; more make the program slow, and fewer need more rounds
# Metres to spare. The second is tried if EPANET's rounding gives the first optimum a tiny breach.
_CUSHIONS, _TINY_BREACH = (0.0, 1e-3), 0.05
_SPLIT_CUSHIONS = PRESSURE_MARGIN, PRESSURE_MARGIN + 1e-3  # a split design needs this margin


def solve(driver: Driver, zones: Zones, split: bool) -> bool:
    """Offer each design to the driver. Return whether one is proved to be the cheapest."""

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
            if not 0 < breach < _TINY_BREACH:
                break
    return False


def _optima(
    tree: Tree, split: bool, effort: Callable[[float], Effort]
) -> Iterator[tuple[Design, bool]]:
    """Yield designs that keep more and more limits, each with whether it is optimal for those."""
    loadings, broken = [tree.heaviest], list[int]()
    if not (split or tree.shares_sizes):
        for design, proved in cheapest_by_fronts(tree, tree.heaviest, effort(_FRONTS_TIME)):
            yield design, proved
        if not tree.broken(design, []) and tree.tapered(design) is design:
            return
        broken = tree.broken(design, loadings)
    program_effort = effort(_PROGRAM_TIME)
    while not broken or len(loadings + broken) * len(tree.zones) <= _MOST_ROWS:
        loadings += broken[:_NEW_LOADINGS]
        design, proved = TreeProgram(tree, loadings, split).solve(program_effort)
        if not (broken := tree.broken(design, loadings)):
            yield design, proved
            if (tapered := tree.tapered(design)) is not design:  # a split pipe may break taper
                yield tapered, False
        if not (broken and proved):
            return
