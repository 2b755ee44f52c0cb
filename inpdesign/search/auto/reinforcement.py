"""Grows a design from today's network, and replans it a district at a time.

Only the cases that a change puts in doubt are solved again. A design counts once it has passed
every case.
"""

import os
import time
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.problem.decisions import Design
from inpdesign.search.auto import knapsack
from inpdesign.search.auto.case_models import CaseModeller, Watched
from inpdesign.search.auto.effort import Effort
from inpdesign.search.auto.observer import METRES
from inpdesign.search.auto.plan_model import PlanModel
from inpdesign.search.auto.sampling import log_uniform
from inpdesign.search.driver import Candidate

P = dict(core=120, turns=200, dec=60, att=5, lee=0.1, drop=0.5, over=0.2, k=6, bb=0.0)
P.update({k: float(v) for k, v in (x.split("=") for x in os.environ.get("P", "").split())})
STATS: dict = {}

_REPAIRS = 25  # rounds of mending and solving before a design is given up


class Plan(NamedTuple):
    ranks: Ints
    cost: float
    model: PlanModel


class Reinforcer:
    """`best` is always the best design verified, whenever the task is ended."""

    def __init__(
        self, modeller: CaseModeller, watched: Watched, rng: np.random.Generator, effort: Effort
    ) -> None:
        self.modeller, self.watched, self.rng, self.effort = modeller, dict(watched), rng, effort
        self.sizing, self.offered = modeller.sizing, modeller.table.offered
        self.every = self.sizing.every
        self.cost = np.take_along_axis(self.sizing.decisions.cost, self.offered, axis=1)
        self.real = np.arange(self.cost.shape[1]) < modeller.table.counts[:, None]
        self.cheapest = self._ranks(self.sizing.decisions.cheapest)
        self.best: Candidate | None = None
        modeller.forget()

    def _ranks(self, options: Ints) -> Ints:
        """An option that is not offered gives way to the next larger, which is no dearer."""
        return np.asarray((self.offered >= options[:, None]).argmax(axis=1))

    def _solved(self, ranks: Ints, model: PlanModel, cases: list[int], exact: bool = False) -> Plan:
        options = self.offered[self.every, ranks]
        solved = self.modeller.models(options, cases, self.watched, self.effort, exact)
        STATS["solves"] = STATS.get("solves", 0) + len(cases)
        return Plan(ranks, float(self.cost[self.every, ranks].sum()), model.replaced(solved))

    def _changed(self, plan: Plan, ranks: Ints) -> Plan:
        return self._solved(ranks, plan.model, plan.model.doubtful(ranks))

    def _checked(self, plan: Plan) -> Plan:
        """Solve every case."""
        cases = list(range(len(self.modeller.problem.cases)))
        plan = self._solved(plan.ranks, plan.model, cases, exact=True)
        options = self.offered[self.every, plan.ranks]
        breach = plan.model.breach + METRES * self.modeller.observer.evaluator.stranded(options)
        if (candidate := Candidate(breach, plan.cost, Design(options))).beats(self.best):
            self.best = candidate
        return plan

    def build(self, options: Ints, work: float) -> None:
        """Mend a design, and spend `work` on taking out what that added needlessly."""
        plan = self.repair(self.open(options), 0.2)
        if plan.model.breach:
            self._checked(plan)
            return
        until = self.effort.work + work
        self.finish(self.improve(self.prune(plan, until), until))

    def refine(self, options: Ints, mate: Ints | None, work: float) -> None:
        """Improve a design, first with the districts that are cheaper in `mate`."""
        plan = start = self.open(options)
        until = self.effort.work + work
        if plan.model.breach:
            plan = self.repair(plan, 0.5)
        if not plan.model.breach:
            plan = self.improve(plan if mate is None else self.cross(plan, mate, until), until)
        if start.model.breach or plan.cost < start.cost:
            self.finish(plan)

    def open(self, options: Ints) -> Plan:
        ranks, empty = self._ranks(options), PlanModel({}, self.cost)
        if self.watched:
            return self._solved(ranks, empty, sorted(self.watched))
        return self._checked(Plan(ranks, 0.0, empty))

    def repair(self, plan: Plan, noise: float = 0.0) -> Plan:
        """Add works until the watched cases hold."""
        price = self.cost * np.exp(self.rng.normal(0, noise, (len(self.cost), 1)))
        for attempt in range(_REPAIRS):
            if not plan.model.breach:
                break
            ranks = plan.model.mended(plan.ranks, price, 2e-3 * 1.6**attempt, self.effort)
            if (ranks == plan.ranks).all():
                break
            plan = self._changed(plan, ranks)
        return plan

    def finish(self, plan: Plan) -> Plan:
        """Check every case, and mend those that fail."""
        for _ in range(_REPAIRS):
            plan = self._checked(plan)
            if not plan.model.breach:
                break
            STATS["failed checks"] = STATS.get("failed checks", 0) + 1
            mended = self.repair(plan)
            if mended.model.breach:
                return self._checked(mended) if mended is not plan else plan
            changed = np.flatnonzero(mended.ranks != plan.ranks)
            plan = self._replanned(plan, changed, mended.cost) or mended
        return plan

    def _in_time(self, until: float) -> bool:
        effort = self.effort
        return (
            effort.work < until
            and effort.seconds_left > 2.2 * self.modeller.check_seconds + 0.1
            and effort.evaluations + 20 < effort.allowance
        )

    def _works(self, plan: Plan) -> Ints:
        return np.flatnonzero(self.cost[self.every, plan.ranks] > self.cost.min(axis=1))

    def prune(self, plan: Plan, until: float) -> Plan:
        """Replan round each work in turn, the dearest first."""
        works, done = self._works(plan), np.zeros(len(self.cost), dtype=bool)
        for centre in works[np.argsort(-self.cost[works, plan.ranks[works]], kind="stable")]:
            if not done[centre] and self._in_time(until):
                district = self._near(plan, centre, 12)
                done[district] = True
                plan = self._replanned(plan, district, plan.cost * (1 - 1e-9)) or plan
        return plan

    def _near(self, plan: Plan, centre: int, count: int) -> Ints:
        sizing, wanted = self.sizing, np.zeros(len(self.cost), dtype=bool)
        wanted[self._works(plan)] = wanted[centre] = True
        link = sizing.decisions.links[sizing.decisions.first_pipe[centre]]
        return np.union1d(sizing.near(int(sizing.network.start[link]), count, wanted), [centre])

    def cross(self, plan: Plan, options: Ints, until: float) -> Plan:
        """Take over the districts in which another design is cheaper, mending what that breaks."""
        mate = self._ranks(options)
        districts = self.sizing.districts(mate != plan.ranks, 2)
        saving = self.cost[self.every, plan.ranks] - self.cost[self.every, mate]
        for district in sorted(districts, key=lambda own: -saving[own].sum()):
            if saving[district].sum() > 0 and self._in_time(until):
                ranks = plan.ranks.copy()
                ranks[district] = mate[district]
                plan = self._replanned(self._changed(plan, ranks), district, plan.cost) or plan
        return plan

    def improve(self, plan: Plan, until: float) -> Plan:
        rng, best = self.rng, plan
        while self._in_time(until) and (works := self._works(plan)).size:
            paid = self.cost[works, plan.ranks[works]] - self.cost[works].min(axis=1)
            centre = int(rng.choice(works, p=paid**0.5 / (paid**0.5).sum()))
            district = self._near(plan, centre, int(log_uniform(rng, 1, P["k"] + 1)))
            leeway = P["lee"] * rng.exponential() * float(np.median(paid))
            ceiling = min(plan.cost + leeway, best.cost + 5 * leeway)
            ranks, barred, draw = plan.ranks.copy(), None, rng.random()
            kind = "plain"
            if draw < P["drop"]:
                kind = "drop"
                ranks[district] = self.cheapest[district]
                barred = centre if rng.random() < 0.7 else None
            elif draw < P["drop"] + P["over"]:
                kind = "over"
                sizing = self.sizing
                link = sizing.decisions.links[sizing.decisions.first_pipe[centre]]
                around = sizing.near(
                    int(sizing.network.start[link]), int(log_uniform(rng, 6, 40)), self.real[:, 1]
                )
                ranks[around] = np.maximum(
                    ranks[around],
                    np.minimum(
                        rng.integers(1, ranks[centre] + 1), self.modeller.table.counts[around] - 1
                    ),
                )
                ranks[centre] = self.cheapest[centre]
                district, barred = np.union1d(around, district), centre
            t0 = time.monotonic()
            if kind == "plain":
                district = self._near(plan, centre, 15)
                trial = plan
                ceiling = plan.cost * (1 - 1e-9)
            else:
                cases = plan.model.doubtful(ranks)
                if kind == "over":
                    cases = sorted(
                        {
                            *cases,
                            *plan.model.case[
                                plan.model.leaning_on(plan.ranks, np.array([centre]))
                            ].tolist(),
                        }
                    )
                trial = self._solved(ranks, plan.model, cases)
            new = self._replanned(trial, district, ceiling, barred)
            s = STATS.setdefault(kind, [0, 0, 0.0, 0.0])
            s[0] += 1
            s[3] += time.monotonic() - t0
            if new:
                s[1] += new.cost != plan.cost
                s[2] += max(best.cost - new.cost, 0)
                plan = new
                best = min(best, plan, key=lambda own: own.cost)
        return best

    def _replanned(
        self, plan: Plan, district: Ints, ceiling: float, barred: int | None = None
    ) -> Plan | None:
        """The cheapest plan found that holds and costs under `ceiling`, by changes that bear on a district."""
        rng, effort = self.rng, self.effort
        found = plan if not plan.model.breach and plan.cost < ceiling else None
        visited = {plan.ranks.tobytes()}
        for attempt in range(int(P["att"])):
            model, ranks = plan.model, plan.ranks
            value = model.bearing_on(ranks, model.leaning_on(ranks, district))
            value *= np.exp(rng.normal(0, 0.5, len(value)))
            value[self._works(plan)] *= 10
            top = np.argsort(-value, kind="stable")[: int(P["dec"])]
            decisions = np.union1d(top[value[top] > 0], district)
            offered = self.real.copy()
            if barred is not None and attempt == 0:
                offered[barred] = False
            moves = model.moves(ranks, decisions, offered)
            below = (found.cost * (1 - 1e-9) if found else ceiling) - plan.cost
            effort.work += 2e-3 + 2e-8 * model.effect.size
            if not len(moves.cost):
                break
            price, regret = knapsack.prices(moves, effort)
            regret = (regret + 1e-3 * np.abs(moves.cost)) * np.exp(rng.normal(0, 0.5, len(regret)))
            core = np.zeros(len(regret), dtype=bool)
            core[np.argsort(regret)[: int(P["core"])]] = True
            moves = moves.only(core)
            if rng.random() < P["bb"]:
                chosen = knapsack.branch_and_bound(moves, below, effort)
            else:
                chosen, _ = knapsack.tabu_search(moves, below, int(P["turns"]), rng, effort)
            if chosen is None or (ranks := moves.made(ranks, chosen)).tobytes() in visited:
                break
            visited.add(ranks.tobytes())
            district = np.union1d(district, moves.decision[chosen])
            plan = self._changed(plan, ranks)
            if not plan.model.breach:
                found = plan
        return found
