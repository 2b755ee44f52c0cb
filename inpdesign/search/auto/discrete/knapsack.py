"""Chooses the cheapest set of moves that is predicted to keep every limit."""

from itertools import pairwise

import highspy
import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.search.auto.discrete.moves import Moves
from inpdesign.search.auto.discrete.site_moves import SiteCount
from inpdesign.search.auto.linear.highs import Program, solve_linear
from inpdesign.search.effort import Effort


def _cost_unit(moves: Moves) -> float:
    return float(np.median(np.abs(moves.cost))) or float(np.abs(moves.cost).max()) or 1.0


def _program(moves: Moves) -> tuple[Program, Ints]:
    program, count = Program(), len(moves.cost)
    columns = program.columns(np.zeros(count), np.ones(count), moves.cost / _cost_unit(moves))
    rows = program.rows(-moves.slack, np.full(len(moves.slack), np.inf))
    program.put(rows[:, None], columns, np.where(np.abs(moves.effect) > 2e-5, moves.effect, 0))
    decisions, place = np.unique(moves.decision, return_inverse=True)
    at_most_one = program.rows(np.full(len(decisions), -np.inf), np.ones(len(decisions)))
    program.put(at_most_one[place], columns, 1.0)
    return program, rows


def prices(moves: Moves, effort: Effort) -> tuple[Floats, Floats]:
    """Return each limit's price and each move's regret, from the linear relaxation.

    A move's regret is the least that making it adds to the relaxation's cost.
    """
    program, rows = _program(moves)
    short = moves.slack < 0
    penalty = 20 * np.abs(moves.cost).sum() / _cost_unit(moves)
    shortfalls = program.columns(np.zeros(short.sum()), np.full(short.sum(), np.inf), penalty)
    program.put(rows[short], shortfalls, 1.0)
    solver = solve_linear(program, effort)
    price = np.maximum(np.array(solver.getSolution().row_dual)[rows], 0) * _cost_unit(moves)
    net = moves.cost - price @ moves.effect
    best = np.zeros(moves.decision.max() + 1)
    np.minimum.at(best, moves.decision, net)
    return price, net - best[moves.decision]


def core(moves: Moves, count: int, rng: np.random.Generator, effort: Effort) -> Moves:
    """Return the `count` moves of least regret, with noise so that each search gets other moves."""
    regret = prices(moves, effort)[1] + 1e-3 * np.abs(moves.cost)
    regret *= np.exp(rng.normal(0, 0.5, len(regret)))
    kept = np.zeros(len(regret), dtype=bool)
    kept[np.argsort(regret)[:count]] = True
    return moves.only(kept)


def branch_and_bound(moves: Moves, below: float, effort: Effort) -> Ints | None:
    """Return the best moves that HiGHS finds in a few nodes, if they cost less than `below`."""
    program, _ = _program(moves)
    solver = program.load(
        effort,
        np.ones(program.width, dtype=bool),
        mip_max_nodes=50,
        objective_bound=below / _cost_unit(moves),
        mip_rel_gap=0.0,
        mip_abs_gap=1e-3,
        mip_allow_restart=False,
        mip_detect_symmetry=False,
        mip_pscost_minreliable=0,
    )
    solver.run()
    info = solver.getInfo()
    effort.iterated(4 * info.simplex_iteration_count + 1000, 2 * solver.getNumNz())
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    chosen = np.flatnonzero(np.array(solver.getSolution().col_value) > 0.5)
    return chosen if moves.cost[chosen].sum() < below else None


def tabu_search(
    moves: Moves, below: float, turns: int, rng: np.random.Generator, effort: Effort
) -> tuple[Ints | None, Ints]:
    """Return the best set of moves that costs less than `below`, if any, and the last set tried.

    The search may break limits on its way. A broken limit's weight grows until it holds again.
    """
    price = prices(moves, effort)[0]
    decisions, place = np.unique(moves.decision, return_inverse=True)
    # Each decision gets one more row, for leaving it as it is.
    order = np.argsort(np.r_[np.arange(len(decisions)), place], kind="stable")
    owner = np.r_[np.arange(len(decisions)), place][order]
    no_effect = np.zeros((len(decisions), len(price)))
    effect = np.vstack((no_effect, moves.effect.T))[order].astype(np.float32)
    cost = np.r_[np.zeros(len(decisions)), moves.cost][order] / _cost_unit(moves)
    bounds = np.searchsorted(owner, np.arange(len(decisions) + 1)).tolist()
    spans = [slice(a, b) for a, b in pairwise(bounds)]
    slack = moves.slack.astype(np.float32)
    reach = np.abs(np.clip(moves.effect, -1, 1)).max(axis=1, initial=1e-3)
    weight = (1.1 * price / _cost_unit(moves) + 0.1 / reach).astype(np.float32)
    least_weight = weight * np.float32(0.3)
    state = np.array(bounds[:-1])
    tabu_until = np.zeros(len(owner))
    tabu_until[state] = np.inf
    tenure = rng.integers(3, 12, turns).tolist()
    after, zero = np.empty_like(effect), np.zeros_like(effect)
    total, record, best = 0.0, below / _cost_unit(moves), None
    up, down = np.float32(1.25), np.float32(0.75)
    sites, unit = moves.sites and SiteCount(moves.sites, decisions), _cost_unit(moves)
    if moves.sites and sites:
        is_work = np.r_[sites.works, moves.sites.is_work[moves.decision, moves.option]][order]
    for turn in range(turns):
        full_cost = cost
        if sites:
            toggles = is_work != sites.works[owner]
            full_cost = cost + np.where(toggles, sites.toggling[owner] / unit, 0)
        np.add(effect, slack, out=after)
        np.minimum(after, zero, out=after)
        breach = after @ weight
        feasible_cost = np.where(breach == 0, full_cost, np.inf)
        move = int(feasible_cost.argmin())
        if total + feasible_cost[move] < record - 1e-9:
            record, best = total + feasible_cost[move], state.copy()
            best[owner[move]] = move
        else:
            score = full_cost - breach
            score[tabu_until > turn] = np.inf
            move = int(score.argmin())
        decision, step, change = owner[move], cost[move], effect[move].copy()
        span = spans[decision]
        total += step
        if sites and is_work[move] != sites.works[decision]:
            total += sites.toggle(decision) / unit
        slack += change
        effect[span] -= change
        cost[span] -= step
        tabu_until[span] = turn + min(tenure[turn], len(spans) // 2 + 1)
        tabu_until[move] = np.inf
        state[decision] = move
        if breach[move] < 0:
            weight[slack < 0] *= up
            if turn % 64 == 0:
                np.minimum(weight, 1e6, out=weight)
        else:
            np.maximum(weight * down, least_weight, out=weight)
    effort.iterated(turns, effect.size)

    def chosen(rows: Ints) -> Ints:
        picked = order[rows] - len(decisions)
        return picked[picked >= 0]

    return None if best is None else chosen(best), chosen(state)
