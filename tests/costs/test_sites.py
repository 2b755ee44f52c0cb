"""A fixed sum for each separate stretch of works."""

import itertools
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from helpers import KEEP, group, load, solve

import inpdesign
from inpdesign.costs.sites import Sites
from inpdesign.search.auto.discrete.site_moves import SiteCount, SiteMoves

METHODS = ["auto", "slc", "sta", "llso", "cbo"]
# Two narrow pipes must go. Between them lies a short one that could stay.
STREET = """[JUNCTIONS]
 A 0 1
 B 0 1
 C 0 1
 D 0 1
[RESERVOIRS]
 R 60
[PIPES]
 P1 R A 100 80 120
 P2 A B 40 100 120
 P3 B C 100 80 120
 P4 C D 900 100 120
[OPTIONS]
 Units LPS
[END]
"""
REPLACE = group("keep", "size", more='replace_below = "100 mm"')


def stretches(result):
    works = result.pipes.query("action != 'keep'")
    return nx.number_connected_components(
        nx.Graph(zip(works.from_node, works.to_node, strict=True))
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("price", "cost", "sites"), [(1500, 13_000, 2), (2500, 14_500, 1)])
def test_a_gap_is_laid_if_that_is_cheaper_than_a_site(tmp_path, method, price, cost, sites):
    problem = load(tmp_path, STREET, f"[costs]\nper_site = {price}\n{REPLACE}")
    result = solve(problem, method, max_evaluations=3000)
    assert (result.cost, stretches(result), result.to_dict()["sites"]) == (cost, sites, sites)
    assert result.quantities["cost"].sum() == cost
    assert inpdesign.check(problem, result.save(tmp_path / "out")[0]).cost == cost


def test_a_network_that_needs_nothing_has_no_site(tmp_path):
    result = solve(load(tmp_path, STREET, f"[costs]\nper_site = 9\n{KEEP}"))
    assert (result.cost, result.stop_reason) == (0, "optimal")


def grid(seed, side=4):
    rng, nodes = np.random.default_rng(seed), list(itertools.product(range(side), repeat=2))
    junctions = "".join(f"J{x}{y} 0 1\n" for x, y in nodes)
    pipes = "".join(
        f"P{x}{y}{k} J{x}{y} J{x + k}{y + 1 - k} {rng.integers(50, 500)} 100 {rng.integers(40, 120)}\n"
        for (x, y), k in itertools.product(nodes, (0, 1))
        if max(x + k, y + 1 - k) < side
    )
    return (
        f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 45\n[PIPES]\nS R J00 10 300 120\n{pipes}"
        "[OPTIONS]\nUnits LPS\n[END]\n"
    )


def test_a_fire_plan_gets_fewer_sites_for_no_more_in_all(tmp_path):
    spec = group("keep", "size", "duplicate", ids=["P*"])
    spec += '[[cases]]\nfire = { flow = "16 L/s", nodes = ["J*"] }\n'
    plain, priced = (
        solve(load(tmp_path, grid(3), f"{spec}[costs]\nper_site = {price}"), max_evaluations=150)
        for price in (0, 20_000)
    )
    assert priced.feasible and stretches(priced) < stretches(plain)
    assert priced.cost <= plain.cost + 20_000 * stretches(plain)
    assert priced.cost == pytest.approx(priced.pipes["cost"].sum() + 20_000 * stretches(priced))


@pytest.mark.parametrize("seed", range(5))
def test_the_search_keeps_count_of_the_sites_as_works_come_and_go(tmp_path, seed):
    problem = load(
        tmp_path, grid(seed), "[costs]\nper_site = 1\n" + group("keep", "size", ids=["P*"])
    )
    rng, decisions, sites = np.random.default_rng(seed), problem.decisions, problem.costs.get(Sites)

    def count(works):
        edges = zip(sites.start[works], sites.end[works], strict=True)
        return nx.number_connected_components(nx.Graph(edges))

    works = rng.random(len(decisions)) < 0.3
    options = np.where(works, decisions.strongest, decisions.cheapest)
    changing = np.sort(rng.permutation(len(works))[:15])
    counter = SiteCount(SiteMoves(sites, options, np.empty(0)), changing)
    for place in rng.integers(0, 15, 60):
        before, foreseen = count(works), counter.toggling[place]
        works[changing[place]] ^= True
        assert counter.toggle(place) == count(works) - before <= foreseen
        assert foreseen == count(works) - before or not works[changing[place]]
        assert sites.count(np.array([works, ~works])).tolist() == [count(works), count(~works)]


def test_gaps_are_the_cheapest_paths_that_cost_less_than_a_site():
    start, end = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 3)]).T
    works, prices = np.isin(np.arange(7), (0, 3, 5)), np.array([0, 3, 4, 0, 11, 0, 8])
    network = SimpleNamespace(start=start, end=end, node_ids=range(7))
    decisions = SimpleNamespace(
        pipes=SimpleNamespace(model=SimpleNamespace(network=network), links=np.arange(7))
    )
    found = [Sites(decisions, price).gaps(works, prices).tolist() for price in (6, 10, 12)]
    assert found == [[], [1, 2], [1, 2, 4]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[costs]\nper_site = -1", "greater than or equal to 0"),
        ("per_site = 1", r"under \[costs\]"),
    ],
)
def test_a_wrong_price_is_refused(tmp_path, text, said):
    with pytest.raises(inpdesign.InpDesignError, match=rf"line \d.*{said}"):
        load(tmp_path, spec=text)
