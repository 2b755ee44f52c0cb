"""The least shortfall for a budget, against enumeration and EPANET 2.2."""

import json

import numpy as np
import pytest
from helpers import ENLARGE, LINE, LOOP, cli, fire, group, load, solve, streets, write_spec
from random_trees import CATALOG, PRICES, RandomTree

import inpdesign

STREETS = streets(300, 500, 400, hydrants={1: 3})  # cures of 15,000, 25,000 (three fires), 20,000
FIRES = ENLARGE + fire("10 L/s", '"E*"')


@pytest.mark.parametrize("method", ["auto", "sta"])
@pytest.mark.parametrize(
    ("budget", "left"), [(0, 5), (15_000, 4), (25_000, 2), (39_999, 2), (40_000, 1), (60_000, 0)]
)
def test_a_budget_mends_most_fires(tmp_path, method, budget, left):
    result = solve(load(tmp_path, STREETS, FIRES), method, budget=budget, max_evaluations=150)
    assert result.cost <= budget and (result.shortfall, result.feasible) == (left, not left)


def test_a_budget_that_is_enough_gives_the_least_cost_design(tmp_path):
    problem = load(tmp_path, STREETS, FIRES)
    plain, result = solve(problem), solve(problem, budget=1e6)
    assert result.feasible and result.pipes.equals(plain.pipes)


def test_ties_go_to_the_smaller_breach(tmp_path):
    result = solve(load(tmp_path, streets(300, 350), FIRES), budget=20_000)
    assert (result.cost, result.shortfall) == (17_500, 1)


@pytest.mark.parametrize("seed", range(6))
def test_random_trees_agree_with_enumeration(tmp_path, seed):
    tree = RandomTree(seed)
    designs = tree.every_design()
    short, costs = (tree.solved(designs)[0] < 20).sum(axis=1), PRICES[designs] @ tree.length
    budget = (costs.min() + costs[short == 0].min()) / 2
    problem = load(tmp_path, tree.text, "", CATALOG, 'min_pressure = "20 m"')
    result = solve(problem, budget=budget, max_evaluations=200)
    assert result.cost <= budget and result.shortfall == short[costs <= budget].min()
    assert np.count_nonzero(result.nodes["margin_m"] < 0) == result.shortfall


def test_the_command_says_what_the_budget_achieves(tmp_path):
    spec = write_spec(tmp_path, STREETS, FIRES)
    done = cli("optimize", spec, "--budget", 40_000, "--max-evaluations", 150, cwd=tmp_path)
    assert done.returncode == 3 and (tmp_path / "out" / "closest.inp").exists()
    assert "The budget of 40,000 leaves 1 of today's 5 failures" in done.stdout
    assert "costs about 60,000" in done.stdout and "fire at E2" in done.stdout
    record = json.loads((tmp_path / "out" / "result.json").read_bytes())
    assert (record["budget"], record["cost_to_meet_limits"]) == (40_000, 60_000)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "What still fails" in page and "--budget 40000" in page


@pytest.mark.parametrize(("budget", "said"), [(-1, "0 or more"), (9, "must be laid cost 125,000")])
def test_a_budget_that_will_not_do_is_refused(tmp_path, budget, said):
    with pytest.raises(inpdesign.InpDesignError, match=said):
        solve(load(tmp_path, LOOP), budget=budget)


@pytest.mark.parametrize("method", ["auto", "sta", "cbo"])
@pytest.mark.parametrize("share", [0.7, 0.95, 1.5])
def test_no_result_costs_more_than_its_budget_where_resilience_is_a_limit(tmp_path, method, share):
    problem = load(tmp_path, LOOP, ENLARGE, limits='min_pressure = "25 m"\nmin_resilience = 0.6')
    budget = share * solve(problem).cost
    result = solve(problem, method, budget=budget, max_evaluations=200)
    assert (
        0 < budget >= result.cost == inpdesign.check(problem, result.save(tmp_path / "o")[0]).cost
    )
    enough = result.to_dict()["cost_to_meet_limits"]
    assert enough is None or (enough > budget and not result.feasible)


def test_a_budget_counts_the_resilience_index_as_a_failure(tmp_path):
    """Today's pipes give enough pressure, so only the index is left to buy."""
    limits = "min_pressure = 25\nmin_resilience = 0.8"
    problem = load(tmp_path, LINE, group("keep", "size"), limits=limits)
    enough = solve(problem).cost
    short = solve(problem, budget=enough - 1)
    assert short.shortfall == 1 and 0 < short.cost < enough
    assert short.network_resilience > inpdesign.check(problem).network_resilience
    assert short.to_dict()["cost_to_meet_limits"] == enough
    assert solve(problem, budget=enough).feasible
