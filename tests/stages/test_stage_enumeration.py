"""Small plans in stages, against every plan that there is, with pressures calculated by hand."""

import itertools
import math
import random

import pytest
from helpers import hazen_williams, load, solve

SIZES = {0.1: 50, 0.15: 75, 0.2: 110}  # diameter and price for a metre
CATALOG = "diameter_mm,cost_per_m,roughness\n100,50,130\n150,75,130\n200,110,130\n"
OPTIONS = [(action, size) for action in ("size", "duplicate") for size in SIZES]
RATE, YEARS, LEAST = 0.06, 25, 20


class Town:
    """A main to A, and from there a pipe to each of B and C. All old pipes are 100 mm."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.lengths = [rng.randrange(200, 900, 10) for _ in range(3)]
        self.demands = [rng.uniform(1, 4) for _ in range(3)]
        self.upkeep = [rng.choice([0, rng.randrange(1000, 6000, 100)]) for _ in range(3)]
        count = rng.choice([2, 3])
        self.years = [2030, 2030 + rng.randint(3, 7), 2042][:count]
        self.growth = [round(rng.uniform(0.8, 1.4) + 0.9 * n, 2) for n in range(count)]
        self.budgets = [rng.choice([None, rng.randrange(20, 70) * 1000]) for _ in range(count)]

    def problem(self, folder):
        junctions = "".join(f"{n} 0 {q}\n" for n, q in zip("ABC", self.demands, strict=True))
        ends = zip(("P0 R A", "P1 A B", "P2 A C"), self.lengths, strict=True)
        pipes = "".join(f"{pipe} {length} 100 90\n" for pipe, length in ends)
        network = (
            f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 45\n[PIPES]\n{pipes}[OPTIONS]\nUnits LPS"
        )
        spec = f"[costs]\ndiscount_rate = {RATE}\nyears = {YEARS}\n"
        for number, upkeep in enumerate(self.upkeep):
            spec += f'[[pipes]]\nids = "P{number}"\nupkeep = {upkeep}\n'
            spec += 'actions = ["keep", "size", "duplicate"]\n'
        for year, growth, budget in zip(self.years, self.growth, self.budgets, strict=True):
            spec += f"[[stages]]\nyear = {year}\ndemand_multiplier = {growth}\n"
            spec += f"budget = {budget}\n" if budget else ""
        return load(folder, network, spec, CATALOG, f'min_pressure = "{LEAST} m"')

    def loss(self, pipe, work, flow):
        bores = [(0.1, 90)] if not work or work[0] == "duplicate" else []
        bores += [(work[1], 130)] if work else []
        carried = sum(hazen_williams(1, d, self.lengths[pipe], c) ** (-1 / 1.852) for d, c in bores)
        return (flow / carried) ** 1.852

    def failures(self, works, growth):
        flows = [growth * demand / 1000 for demand in self.demands]
        at_a = 45 - self.loss(0, works[0], sum(flows))
        pressures = at_a, *(at_a - self.loss(k, works[k], flows[k]) for k in (1, 2))
        return sum(pressure < LEAST for pressure in pressures)

    def score(self, plan):
        """The failures in the last stage and in all, and the present value."""
        value, failures = 0.0, []
        for stage, (year, budget) in enumerate(zip(self.years, self.budgets, strict=True)):
            new = [(k, work) for k, (work, when) in enumerate(plan) if when == stage]
            if (spent := sum(SIZES[w[1]] * self.lengths[k] for k, w in new)) > (budget or math.inf):
                return (math.inf,)
            value += spent / (1 + RATE) ** (year - 2030)
            works = [work if when <= stage else None for work, when in plan]
            failures.append(self.failures(works, self.growth[stage]))
        for upkeep, (work, when) in zip(self.upkeep, plan, strict=True):
            stays = self.years[when] - 2030 if work and work[0] == "size" else YEARS
            value += sum(upkeep / (1 + RATE) ** year for year in range(1, stays + 1))
        return failures[-1], sum(failures), value

    def best(self):
        choices = [(None, math.inf), *itertools.product(OPTIONS, range(len(self.years)))]
        return min(map(self.score, itertools.product(choices, repeat=3)))


def score_of(result):
    left = result.stages["failures_left"]
    return left.iloc[-1], left.sum(), result.total_cost


@pytest.mark.parametrize("seed", range(8))
def test_auto_equals_enumeration(tmp_path, seed):
    town = Town(seed)
    problem, best = town.problem(tmp_path), town.best()
    exact = solve(problem)
    assert exact.stop_reason == ("exhausted" if best[1] else "optimal")
    assert score_of(exact) == pytest.approx(best, abs=0.02)
    assert exact.feasible == (not best[1])
    searched = solve(problem, params={"enumerate": False}, max_evaluations=1200)
    assert score_of(searched) == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("method", ["slc", "sta", "llso", "cbo"])
def test_the_published_methods_choose_works_and_stages(tmp_path, method):
    town = next(town for town in map(Town, range(20)) if not town.best()[1] and any(town.upkeep))
    result = solve(town.problem(tmp_path), method, max_evaluations=1500)
    assert result.feasible
    assert town.best()[2] - 0.02 <= result.total_cost <= 1.03 * town.best()[2]
