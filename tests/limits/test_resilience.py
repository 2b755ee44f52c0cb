"""The network resilience index, against hand calculations and published fronts."""

import numpy as np
import pytest
from helpers import LINE, add, example, group, hazen_williams, load, solve
from random_trees import BORES, CATALOG, PRICES, RandomTree

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.search.auto.linear.observer import Observer
from inpdesign.search.auto.linear.sizing import Sizing
from inpdesign.search.curve.resilience.solver import with_resilience_goal
from inpdesign.search.effort import Effort
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import DEFICIT

METHODS = ["auto", "slc", "sta", "llso", "cbo"]


def index_of(folder, problem, options):
    (folder / "design.inp").write_bytes(problem.write(Design(options)).document.to_bytes())
    return inpdesign.check(problem, folder / "design.inp").resilience


@pytest.mark.parametrize(("name", "index"), [("two-loop", 0.903805), ("hanoi", 0.353786)])
def test_the_largest_design_ends_the_published_front(tmp_path, name, index):
    """Wang, Guidolin, Savic and Kapelan (2014)."""
    problem = example(name)
    assert index_of(tmp_path, problem, problem.decisions.strongest) == pytest.approx(
        index, abs=1e-6
    )


def test_a_duplicate_counts_a_closed_pipe_does_not_and_the_lowest_case_governs(tmp_path):
    network = add(LINE, "[PIPES]\n P3 A B 500 100 120\n P4 A B 500 400 120 0 Closed")
    spec = (
        group("keep", "size") + "[[cases]]\ndemand_multiplier = 2\n[[cases]]\ndemand_multiplier = 0"
    )
    shared = 0.06 * 150**2.63 / (150**2.63 + 100**2.63)
    head = 70 - hazen_williams(0.06, 0.2, 1000, 120) - hazen_williams(shared, 0.15, 500, 120)
    result = inpdesign.check(load(tmp_path, network, spec, limits="min_pressure = 5"))
    assert result.resilience == pytest.approx(125 / 150 * (head - 25) / (70 - 25), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [1, 2])
def test_every_method_meets_a_least_index(tmp_path, method, seed):
    tree = RandomTree(seed)
    designs = tree.every_design()
    holds = (tree.solved(designs)[0] >= 20).all(axis=1)
    least = tree.least(designs[holds & (tree.resilience(designs) >= 0.8)])
    problem = load(tmp_path, tree.text, "", CATALOG, 'min_pressure = "20 m"\nmin_resilience = 0.8')
    result = solve(problem, method, max_evaluations=20_000)
    chosen = np.searchsorted(BORES, result.pipes["diameter_mm"])
    assert result.feasible and tree.resilience(chosen[None])[0] >= 0.8
    assert tree.least(designs[holds]) < least <= result.cost == PRICES[chosen] @ tree.length
    assert result.cost <= least * (1 if method == "auto" else 1.1)


def test_an_index_out_of_reach_gives_the_closest_design(tmp_path):
    result = solve(load(tmp_path, limits="min_pressure = 25\nmin_resilience = 0.99"))
    assert not result.feasible and result.resilience > 0.7
    assert "minimum resilience: missed by 0." in " ".join(result.diagnosis)


@pytest.mark.parametrize("name", ["hanoi", "goyang", "new-york"])
def test_one_adjoint_solve_foresees_each_change(name):
    problem = with_resilience_goal(example(name))
    observer, options = (
        Observer(Evaluator(problem), Sizing(problem)),
        problem.decisions.strongest - 1,
    )
    seen = observer.whole(options, Effort(), 1, None)
    model = observer.resilience_model(seen)
    foreseen = (model.through_heads() + model.through_uniformity())[:, -1]
    trials = Design(options + np.eye(len(options), dtype=int))
    gains = 1 - observer.evaluator.scores(trials)[:, DEFICIT] - seen.weakest.index
    assert foreseen == pytest.approx(gains, abs=0.15 * np.abs(gains).max())


def test_a_project_may_be_needed_for_the_index_alone(tmp_path):
    result = solve(
        load(
            tmp_path, LINE, group("keep", "size"), limits="min_pressure = 25\nmin_resilience = 0.8"
        )
    )
    assert result.feasible and list(result.projects["limits_without"]) == ["min_resilience"]


def test_a_reservoir_with_no_link_does_not_change_the_index(tmp_path):
    doubled = add(LINE, "[PIPES]\n P3 R B 900 100 120")
    plain, spare = (
        inpdesign.check(load(tmp_path, network, group("keep", "size"))).network_resilience
        for network in (doubled, add(doubled, "[RESERVOIRS]\n SPARE 50"))
    )
    assert spare == pytest.approx(plain) and 0 < plain < 1
