"""Adds works to today's network until every case holds, then replans one district at a time.

A *plan* is a design, given by rank, with its cost and the model of its watched cases. Only the
cases that a change puts in doubt are solved again. A design counts once it has passed every case.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Ints
from inpdesign.assets.design import Design
from inpdesign.costs.slow_pipes import SlowPipes
from inpdesign.limits.limit import METRES
from inpdesign.search.auto.discrete import knapsack
from inpdesign.search.auto.discrete.moves import Moves
from inpdesign.search.auto.discrete.site_moves import SiteMoves
from inpdesign.search.auto.plans.case_models import CaseModeller
from inpdesign.search.auto.plans.plan_model import PlanModel
from inpdesign.search.candidates import Candidate
from inpdesign.search.effort import FEW_CASES, Effort
from inpdesign.search.space import log_uniform
from inpdesign.search.tasks import Watched

_REPAIRS = 25  # rounds of adding works and solving before a design is given up
_CUSHION, _CUSHION_GROWTH = 2e-3, 1.6  # metres to spare in a repair, and its growth per round
_FIRST_ENLARGED = 12  # if a repair is stuck, so many pipes are enlarged around so many limits
_TAKING_BACK = 30  # trials to undo those enlargements; each solves the cases that were stuck
_SPARE_SHARE = 0.1  # of a task's evaluations: the most works to leave out on trial, one by one
_PRICE_NOISE = 0.3  # makes each repair take other routes
_CHECK_EVERY = 5  # times the work of solving every case; unwatched cases may break in between
_CLOSING_CHECKS = 2.2  # time kept for a last check, a repair and its check; more if they are quick

# One replanning. Halving or doubling any of these changes the result less than another seed does.
_DISTRICT = 12  # works
_DECISIONS = 80  # those that affect the district's limits most
_CORE = 100  # moves to search among
_TURNS = 100  # of tabu search
_ATTEMPTS = 5  # to predict and solve, before a plain repair
_LEEWAY = 0.1  # of a typical work's price: a plan may cost so much more, to leave a local optimum
_BARRED = 0.7  # the share of drops whose central work may not come back at once
_DROP, _ENLARGE = 0.5, 0.2  # the shares of replannings that start by dropping or enlarging pipes
_WHOLE_SITE = 0.5  # of the drops, where sites have a price: only dropping a whole site saves it

# Changes on loops that are made at once. Their effects do not add up, so few are trusted at first.
_FIRST_TRUST, _LEAST_TRUST, _MOST_TRUST = 8.0, 2.0, 40.0


class Plan(NamedTuple):
    ranks: Ints
    cost: float
    model: PlanModel

    @property
    def holds(self) -> bool:
        """Whether the design is known to keep every limit in the watched cases."""
        return not (self.model.breach or self.model.deferred)


class Reinforcer:
    """Improves plans. `best` is always the best verified design, so a task may end at any time."""

    def __init__(
        self, modeller: CaseModeller, watched: Watched, rng: np.random.Generator, effort: Effort
    ) -> None:
        self.modeller, self.watched, self.rng, self.effort = modeller, dict(watched), rng, effort
        self.best: Candidate | None = None
        self.sizing = sizing = modeller.sizing
        self._offered, self._every = sizing.offered, sizing.every
        self.cost = np.take_along_axis(sizing.pipes.cost, self._offered, axis=1)
        self.exists = np.arange(self.cost.shape[1]) < sizing.is_offered.sum(axis=1, keepdims=True)
        self._link = sizing.pipes.links[sizing.pipes.first_pipe]
        self._is_work = np.take_along_axis(sizing.pipes.is_work, self._offered, axis=1)
        self._trust = _FIRST_TRUST
        if modeller.problem.depends_on_base_flows:
            self.watched.setdefault(0, ())
        self._duplicate_outages = defaultdict(list)  # by decision
        for number, case in enumerate(modeller.problem.cases):
            if case.outage and case.needs_duplicate:
                self._duplicate_outages[int(sizing.decision_of[case.outage.link])].append(number)
        self.next_check = _CHECK_EVERY * modeller.check_work
        modeller.forget()

    def build(self, options: Ints, work: float) -> None:
        """Repair a design, and spend `work` on taking out what it does not need."""
        plan = self._rerouted(self.repaired(self._first_plan(options)))
        if not plan.holds:
            self._checked(plan)
            return
        until = self.effort.work + work
        plan = self._pruned(self.without_spare_works(plan), until)
        self._finished(self.improved(self._joined(plan), until))

    def refine(self, options: Ints, mate: Ints | None, work: float) -> None:
        """Improve a design, first with the districts that are cheaper in `mate`."""
        start = self._first_plan(options)
        until = self.effort.work + work
        if (plan := self.repaired(start)).holds:
            plan = self.improved(plan if mate is None else self._crossed(plan, mate, until), until)
        is_cheaper = plan.cost < start.cost
        if not start.holds or is_cheaper or (start.ranks != self.ranks_of(options)).any():
            self._finished(plan)

    def ranks_of(self, options: Ints) -> Ints:
        """Return the ranks. An option that is not offered gets the next larger, at no more cost."""
        return np.asarray((self._offered >= options[:, None]).argmax(axis=1))

    def options_of(self, ranks: Ints) -> Ints:
        return np.asarray(self._offered[self._every, ranks])

    def price(self, ranks: Ints) -> float:
        sites = self.sizing.site_cost(self.options_of(ranks))
        return float(self.cost[self._every, ranks].sum() + sites)

    def works(self, plan: Plan) -> Bools:
        return np.asarray(self.cost[self._every, plan.ranks] > self.cost.min(axis=1))

    def _near(self, centre: int, count: int, wanted: Bools) -> Ints:
        node = int(self.sizing.network.start[self._link[centre]])
        return np.union1d(self.sizing.near(node, count, wanted), [centre])

    def _in_time(self, until: float) -> bool:
        check = self.modeller.check_seconds
        closing = _CLOSING_CHECKS * check + min(3 * check, 2)
        return self.effort.work < until and self._can_afford(closing)

    def _can_afford(self, seconds: float) -> bool:
        effort = self.effort
        enough = effort.evaluations + 3 * _ATTEMPTS < effort.max_evaluations
        return enough and effort.seconds_left > seconds + 0.1

    def solved(
        self,
        ranks: Ints,
        model: PlanModel,
        cases: list[int],
        deferred: Sequence[int] = (),
        exact: bool = False,
    ) -> Plan:
        options = self.options_of(ranks)
        solved = self.modeller.models(options, cases, self.watched, self.effort, exact)
        return Plan(ranks, self.price(ranks), model.replaced(solved, deferred))

    def _first_plan(self, options: Ints) -> Plan:
        observer, cost = self.modeller.observer, self.sizing.pipes.cost
        slow = observer.problem.costs.get(SlowPipes)
        if slow or observer.problem.energy:  # these costs go by the flows of the starting design
            observer.whole(options, self.effort, 1, [0])
        if slow and observer.base_flows:
            cost = cost + slow.by_option(observer.base_flows.peak)
        cost = cost + observer.energy.by_option() if observer.energy else cost
        self.cost = np.take_along_axis(cost, self._offered, axis=1)
        ranks, empty = self.ranks_of(options), PlanModel({}, self.cost)
        if observer.energy:  # works that pay for themselves
            ranks = np.maximum(ranks, self.cost.argmin(axis=1))
        if self.watched:
            return self.solved(ranks, empty, sorted(self.watched))
        return self._checked(Plan(ranks, 0.0, empty))

    def _changed(self, plan: Plan, ranks: Ints, thorough: bool = True) -> Plan:
        """Return the plan for new ranks. Solve the worst cases in doubt; the rest if those hold."""
        first, rest = plan.model.doubtful(ranks)
        changed = np.flatnonzero(ranks != plan.ranks).tolist()
        outages = (self._duplicate_outages[decision] for decision in changed)
        first = sorted({*first, *self.modeller.erratic.intersection(plan.model.cases)})
        rest = sorted({*rest, *plan.model.deferred}.union(*outages) - {*first})
        plan = self.solved(ranks, plan.model, first, rest)
        if thorough and rest and not plan.model.breach:
            return self.solved(ranks, plan.model, rest)
        return plan

    def _checked(self, plan: Plan) -> Plan:
        """Solve every case, and keep the design if it is the best so far."""
        modeller, options = self.modeller, self.options_of(plan.ranks)
        cases = list(range(len(modeller.problem.cases)))
        plan = self.solved(plan.ranks, plan.model, cases, exact=True)
        self.next_check = self.effort.work + _CHECK_EVERY * modeller.check_work
        breach = plan.model.breach + METRES * modeller.observer.evaluator.stranded(options)
        slow, observer = modeller.problem.costs.get(SlowPipes), modeller.observer
        cost = float(self.sizing.problem.costs.price(Design(options)))
        if observer.energy:
            cost += observer.energy.value
        if slow and observer.base_flows:
            cost += float(slow.total(options, observer.base_flows.peak))
        if (candidate := Candidate(breach, cost, Design(options))).beats(self.best):
            self.best = candidate
        return plan

    def repaired(self, plan: Plan, ceiling: float = np.inf) -> Plan:
        """Add works until the watched cases hold, or the cost would reach `ceiling`."""
        if plan.holds:
            return plan
        price = self.cost * np.exp(self.rng.normal(0, _PRICE_NOISE, (len(self.cost), 1)))
        if sites := self._sites(plan):
            price = price + self.rng.random() * sites.opening()[:, None] * self._is_work
        for attempt in range(_REPAIRS):
            cushion = _CUSHION * _CUSHION_GROWTH**attempt
            ranks = plan.model.repaired(plan.ranks, price, cushion, self.effort)
            ranks = self.ranks_of(self.modeller.observer.repaired(self.options_of(ranks)))
            if (ranks == plan.ranks).all() or self.price(ranks) >= ceiling:
                break
            if (plan := self._changed(plan, ranks)).holds:
                break
        return plan

    def _sites(self, plan: Plan) -> SiteMoves | None:
        sites, options = self.sizing.sites, self.options_of(plan.ranks)
        return SiteMoves(sites, options, self._is_work) if sites else None

    def _joined(self, plan: Plan) -> Plan:
        """Return the plan with works that join its sites, where that lowers the cost."""
        if not (sites := self._sites(plan)):
            return plan
        larger = self._is_work & (np.arange(self.cost.shape[1]) > plan.ranks[:, None])
        prices, ranks = np.where(larger, self.cost, np.inf), plan.ranks.copy()
        if not (gaps := sites.gaps(prices.min(axis=1))).size:
            return plan
        ranks[gaps] = prices[gaps].argmin(axis=1)
        return self.replanned(self._changed(plan, ranks), gaps, plan.cost) or plan

    def _rerouted(self, plan: Plan) -> Plan:
        """Where no single work helps, enlarge ever more pipes around the limits that are broken.

        A route of small pipes carries nothing until all of them are enlarged.
        """
        trial, count, top = plan, _FIRST_ENLARGED, self.exists.sum(axis=1) - 1
        while not trial.holds and count <= 3 * max(len(top), _FIRST_ENLARGED):
            ranks, model = trial.ranks.copy(), trial.model
            size = top if count > len(top) else (top + 1) // 2
            for item in np.unique(model.item[model.slack(ranks) < 0])[:_FIRST_ENLARGED].tolist():
                around = self.sizing.near(self.modeller.node_of(item), count, top > 0)
                ranks[around] = np.maximum(ranks[around], size[around])
            if (ranks != trial.ranks).any():
                trial = self.repaired(self._changed(trial, ranks))
            count *= 3
        return self._taken_back(trial, plan) if trial.holds and trial is not plan else plan

    def _taken_back(self, enlarged: Plan, plan: Plan) -> Plan:
        """Undo needless enlargements by trial and bisection, as the model predicted no fix."""
        broken = [case for case, model in plan.model.cases.items() if model.breach]
        extra = self.cost[self._every, enlarged.ranks] - self.cost[self._every, plan.ranks]
        groups = [np.argsort(-extra, kind="stable")[: np.count_nonzero(extra > 0)]]
        for _ in range(_TAKING_BACK if len(broken) <= FEW_CASES else 0):
            if not groups:
                break
            groups.sort(key=lambda group: extra[group].sum())
            ranks, group = enlarged.ranks.copy(), groups.pop()
            ranks[group] = plan.ranks[group]
            fixed = not self.solved(ranks, enlarged.model, broken).model.breach
            if fixed and (trial := self._changed(enlarged, ranks)).holds:
                enlarged = trial
            elif len(group) > 1:
                groups += np.array_split(group, 2)
        return enlarged

    def _finished(self, plan: Plan) -> Plan:
        """Check every case, and repair the plan where one fails."""
        for _ in range(_REPAIRS):
            plan = self._checked(self.without_spare_works(plan))
            if (fixed := self._rerouted(self.repaired(plan))) is plan:
                break
            if not fixed.holds:
                return self._checked(fixed)
            changed = np.flatnonzero(fixed.ranks != plan.ranks)
            plan = self.replanned(plan, changed, fixed.cost) or fixed
        return plan

    def without_spare_works(self, plan: Plan) -> Plan:
        """Take out each work that later ones have made needless, the most expensive first."""
        cheapest, untried = self.cost.argmin(axis=1), self.works(plan)
        closing = _CLOSING_CHECKS * self.modeller.check_seconds
        while plan.holds and self._can_afford(closing):
            untried &= plan.model.spare(plan.ranks, cheapest)
            # Where evaluations are few, replanning takes out more works with them.
            if not 0 < untried.sum() < _SPARE_SHARE * self.effort.max_evaluations:
                break
            work = np.where(untried, self.cost[self._every, plan.ranks], -1).argmax()
            ranks = plan.ranks.copy()
            ranks[work], untried[work] = cheapest[work], False
            if self.price(ranks) < plan.cost and (trial := self._changed(plan, ranks)).holds:
                plan = trial
        return plan

    def _pruned(self, plan: Plan, until: float) -> Plan:
        """Replan the district around each work in turn, the most expensive first."""
        left = self.works(plan)
        for centre in np.argsort(-self.cost[self._every, plan.ranks], kind="stable").tolist():
            if not left[centre]:
                continue
            district = self._near(centre, _DISTRICT, self.works(plan))
            left[district] = False
            while self._in_time(until):
                plan, before = self.replanned(plan, district, plan.cost) or plan, plan
                if plan.cost > 0.99 * before.cost:
                    break
        return plan

    def _crossed(self, plan: Plan, options: Ints, until: float) -> Plan:
        """Copy the districts in which the mate `options` is cheaper, and fix what that breaks."""
        mate = self.ranks_of(options)
        districts = self.sizing.districts(mate != plan.ranks, 2)
        saving = self.cost[self._every, plan.ranks] - self.cost[self._every, mate]
        for district in sorted(districts, key=lambda part: -saving[part].sum()):
            if saving[district].sum() > 0 and self._in_time(until):
                ranks = plan.ranks.copy()
                ranks[district] = mate[district]
                plan = self.replanned(self._changed(plan, ranks), district, plan.cost) or plan
        return plan

    def improved(self, plan: Plan, until: float) -> Plan:
        """Perturb and replan random districts until the work is `until`. Return the best plan."""
        rng, effort, best = self.rng, self.effort, plan
        while self._in_time(until) and (works := np.flatnonzero(self.works(plan))).size:
            paid = self.cost[works, plan.ranks[works]] - self.cost[works].min(axis=1)
            centre = int(rng.choice(works, p=paid**0.5 / (paid**0.5).sum()))
            leeway = _LEEWAY * rng.exponential() * float(np.median(paid))
            ceiling = min(plan.cost + leeway, best.cost + 5 * leeway)
            if replanned := self._perturbed(plan, centre, ceiling):
                plan = self._joined(replanned)
            if plan.cost < best.cost:
                best = plan
                if self.next_check < effort.work < until - 2 * self.modeller.check_work:
                    best = plan = self._finished(plan)
            if not plan.holds:
                break
        return best

    def _perturbed(self, plan: Plan, centre: int, ceiling: float) -> Plan | None:
        rng, works, ranks = self.rng, self.works(plan), plan.ranks.copy()
        if (draw := rng.random()) > _DROP + _ENLARGE:
            return self.replanned(plan, self._near(centre, _DISTRICT, works), plan.cost)
        district = self._near(centre, int(log_uniform(rng, 1, _DISTRICT)), works)
        if draw < _DROP:
            if (sites := self._sites(plan)) and rng.random() < _WHOLE_SITE:
                district = site if len(site := sites.site_of(centre)) <= _DISTRICT else district
            ranks[district] = self.cost[district].argmin(axis=1)
            barred = centre if rng.random() < _BARRED else None
            return self.replanned(self._changed(plan, ranks), district, ceiling, barred, plan)
        # With large pipes all around the dropped work, the flows show the best other route.
        around = self._near(centre, int(log_uniform(rng, 6, 40)), self.exists.sum(axis=1) > 1)
        size = np.minimum(
            rng.integers(0, max(ranks[centre], 1)) + 1, self.exists[around].sum(axis=1) - 1
        )
        ranks[around], ranks[centre] = np.maximum(ranks[around], size), self.cost[centre].argmin()
        enlarged = self._changed(plan, ranks, thorough=False)
        return self.replanned(enlarged, np.union1d(around, district), ceiling, centre, plan)

    def replanned(
        self,
        plan: Plan,
        district: Ints,
        ceiling: float,
        barred: int | None = None,
        origin: Plan | None = None,
    ) -> Plan | None:
        """Replan a district. Return the cheapest plan that holds below `ceiling`, or None.

        The decision `barred` may not change at first, and coming back to `origin` ends the search.
        """
        best = plan if plan.holds and plan.cost < ceiling else None
        visited = {known.ranks.tobytes() for known in (plan, origin) if known}
        for attempt in range(_ATTEMPTS):
            moves = self._moves(plan, district, None if attempt else barred)
            if not len(moves.cost):
                return best
            below = (best.cost if best else ceiling) * (1 - 1e-9) - plan.cost
            chosen, _ = knapsack.tabu_search(moves, below, _TURNS, self.rng, self.effort)
            if chosen is None or (ranks := moves.made(plan.ranks, chosen)).tobytes() in visited:
                return best
            visited.add(ranks.tobytes())
            district = np.union1d(district, moves.decision[chosen])
            held, plan = plan.holds, self._changed(plan, ranks)
            best = plan if plan.holds else best
            if held and plan.holds:
                self._trust = min(1.3 * self._trust, _MOST_TRUST)
        if best:
            return best
        self._trust = max(0.6 * self._trust, _LEAST_TRUST)
        return plan if (plan := self.repaired(plan, ceiling)).holds else None

    def _moves(self, plan: Plan, district: Ints, barred: int | None) -> Moves:
        """Return the moves that most affect the limits that depend on a district's works."""
        model, ranks, rng = plan.model, plan.ranks, self.rng
        self.effort.check()
        self.effort.computed(model.effect.size, passes=10)
        value = model.bearing_on(ranks, model.leaning_on(ranks, district))
        value *= np.exp(rng.normal(0, 0.5, len(value))) * np.where(self.works(plan), 10, 1)
        top = np.argsort(-value, kind="stable")[:_DECISIONS]
        offered = self.exists & (self._every != barred)[:, None]
        on_loop = np.where(self.sizing.branch[self._link], 0.0, 1.0)
        moves = model.moves(ranks, np.union1d(top[value[top] > 0], district), offered, on_loop)
        if not len(moves.cost):
            return moves
        moves = knapsack.core(replace(moves, sites=self._sites(plan)), _CORE, rng, self.effort)
        return moves if model.breach else moves.within(self._trust)
