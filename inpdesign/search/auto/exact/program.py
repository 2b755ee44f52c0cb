"""A branched network as an integer program, which gives each option a share of each pipe."""

import highspy
import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.limits.taper import TaperRule
from inpdesign.search.auto.exact.tree import Tree
from inpdesign.search.auto.linear.highs import Program
from inpdesign.search.effort import Effort, SolverFailure

_NODES_TIMES_PIPES = 2_000_000  # at this size of branch and bound, the proof is given up
_TOLERANCE = 1e-9  # for HiGHS: a larger error in a narrow pipe's share would lose real head
_USED = 1e-7  # a smaller share counts as 0
_SAME_COST = 1e-5  # the share of the cost that rounding segment lengths to 0.01 may add
_SHORT_ROUNDS = 6  # the most rounds of solving and then forbidding short segments


class TreeProgram:
    def __init__(self, tree: Tree, loadings: list[int], splits: bool) -> None:
        self.tree, self._splits, self.program = tree, splits, Program()
        pipes, program = tree.sizing.pipes, self.program
        self._owner = pipes.owner[tree.pipe[tree.piped]]
        losses = [tree.added_loss(loading) for loading in loadings]
        self.lowest = [self._lowest(*pair) for pair in zip(loadings, losses, strict=True)]
        self.offered = tree.allowed.copy()
        for loading, loss, lowest in zip(loadings, losses, self.lowest, strict=True):
            self._leave_out_hopeless(loading, loss, lowest)
        if not self.offered.any(axis=1).all():
            raise SolverFailure("a pipe has no option")

        self.unit = tree.sizing.typical_step
        self._column = np.full(self.offered.shape, -1)
        count = int(self.offered.sum())
        self._column[self.offered] = program.columns(
            np.zeros(count), np.ones(count), tree.cost[self.offered] / self.unit
        )
        ones = np.ones(len(pipes))
        program.put(program.rows(ones, ones)[:, None], self._column, 1.0)
        self._whole = [self._column[self.offered & ~(pipes.splittable & splits)]]
        self.head_rows = [self._add_loading(*pair) for pair in zip(loadings, losses, strict=True)]

    def _add_taper(self, rule: TaperRule) -> None:
        """Add a row for each size of a pipe: if it is at least that wide, so is its feeder."""
        taper, pipes, feeders, program = rule.limit, rule.limit.pipes, rule.feeders, self.program
        fed = np.flatnonzero(taper.owner[feeders] >= 0)
        at, option = np.nonzero(self.offered[pipes.owner[fed]] & (pipes.laid_diameter[fed] > 0))
        pipe, feeder = fed[at], feeders[fed[at]]
        bore = pipes.laid_diameter[pipe, option][:, None]
        rows = program.rows(np.zeros(len(pipe)), np.full(len(pipe), np.inf))[:, None]
        wide_enough, as_wide = taper.widest[feeder] >= bore, pipes.laid_diameter[pipe] >= bore
        program.put(rows, np.where(wide_enough, self._column[taper.owner[feeder]], -1), 1.0)
        program.put(rows, np.where(as_wide, self._column[pipes.owner[pipe]], -1), -1.0)

    def _lowest(self, loading: int, loss: Floats) -> Floats:
        """Return, per zone, the least drop that any design has."""
        least = np.where(self.tree.allowed[self._owner], loss, np.inf).min(axis=1)
        return np.asarray(self.tree.drops(least[None], np.array([loading]))[0])

    def _leave_out_hopeless(self, loading: int, loss: Floats, lowest: Floats) -> None:
        """Remove options that lose too much head, even in the shortest segment of a split pipe."""
        tree, pipes = self.tree, self.tree.sizing.pipes
        spare = tree.most_drop[loading, tree.piped] - lowest[tree.zones.parent[tree.piped]]
        share = np.minimum(self._shortest[self._owner], 1)[:, None]
        loss = loss * np.where(pipes.splittable[self._owner] & self._splits, share, 1)
        np.logical_and.at(self.offered, self._owner, loss <= np.maximum(spare, 0)[:, None])

    @property
    def _shortest(self) -> Floats:
        """Per decision: the least share that a segment may have."""
        sizing = self.tree.sizing
        least = max(sizing.pipes.min_segment, 0.01 * sizing.network.units.length)
        return least / sizing.length[sizing.pipes.first_pipe]

    def _add_loading(self, loading: int, loss: Floats) -> Ints:
        """Add and return a row per zone: its drop is its parent's plus its link's added loss."""
        tree, program = self.tree, self.program
        least, most = tree.least_drop[loading].copy(), tree.most_drop[loading].copy()
        least = np.where(tree.holding[loading], np.maximum(least, 0), least)
        least[0] = most[0] = 0
        drop = program.columns(least, most)
        # Behind a valve, the drop may exceed the true one. That only relaxes a maximum pressure.
        rows = program.rows(-tree.throttled[loading], np.where(tree.holding[loading], np.inf, 0))
        program.put(rows[1:], drop[1:], 1.0)
        program.put(rows[1:], drop[tree.zones.parent[1:]], -1.0)
        program.put(rows[tree.piped, None], self._column[self._owner], -loss)
        return rows

    def run(self, effort: Effort, whole: bool) -> highspy.Highs:
        marked = np.zeros(self.program.width, dtype=bool)
        marked[np.concatenate(self._whole)] = whole
        solver = self.program.load(
            effort,
            marked,
            mip_rel_gap=0.0,
            mip_max_nodes=_NODES_TIMES_PIPES // len(self.offered),
            mip_feasibility_tolerance=_TOLERANCE,
            primal_feasibility_tolerance=_TOLERANCE,
        )
        solver.run()
        if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            raise SolverFailure(f"HiGHS ended with {solver.getModelStatus().name}")
        return solver

    def solve(self, effort: Effort) -> tuple[Design, bool]:
        """Return the best design that HiGHS finds, and whether it is proved to be the optimum."""
        pipes, guarded = self.tree.sizing.pipes, np.zeros(len(self.offered), dtype=bool)
        if taper := self.tree.taper:
            self._add_taper(taper)
        surcharge = self.tree.cost - pipes.cost
        for _ in range(_SHORT_ROUNDS):
            solver = self.run(effort, whole=True)
            values = np.array(solver.getSolution().col_value)
            shares = np.where(self.offered, values[self._column], 0)
            proved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
            if not self._splits:
                return Design(shares.argmax(axis=1)), proved
            design, used = self._laid(shares), shares > _USED
            bound = (shares * self.tree.cost).sum() + self.tree.sizing.site_cost(design.options)
            price = self.tree.sizing.problem.costs.price(design)
            cost = price + surcharge[self.tree.sizing.every, design.options].sum()
            if cost <= bound * (1 + _SAME_COST):
                return design, proved
            short = (used & (shares < np.minimum(self._shortest, 1)[:, None] - _USED)).any(axis=1)
            if not (proved and (new := (short | (used.sum(axis=1) > 2)) & ~guarded).any()):
                break
            self._forbid_short_segments(new)
            guarded |= new
        return design, False

    def _laid(self, shares: Floats) -> Design:
        """Return the split design with the largest and the smallest option that each pipe uses."""
        sizing, used = self.tree.sizing, shares > _USED
        smaller, larger = used.argmax(axis=1), used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)
        return sizing.pipes.split(larger, smaller, shares[sizing.every, smaller])

    def _forbid_short_segments(self, decisions: Bools) -> None:
        """Limit these decisions to two options each, neither shorter than the shortest segment."""
        program = self.program
        decision, option = np.nonzero(self.offered & decisions[:, None])
        zeros, endless = np.zeros(len(decision)), np.full(len(decision), np.inf)
        taken, share = program.columns(zeros, zeros + 1), self._column[decision, option]
        self._whole.append(taken)
        least, most = program.rows(zeros, endless), program.rows(-endless, zeros)
        for rows, factor in ((least, np.minimum(self._shortest[decision], 1)), (most, 1.0)):
            program.put(rows, share, 1.0)
            program.put(rows, taken, -factor)
        row = np.unique(decision, return_inverse=True)[1]
        count = row.max() + 1
        program.put(program.rows(zeros[:count], zeros[:count] + 2)[row], taken, 1.0)
