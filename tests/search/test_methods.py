"""The contract that every method keeps."""

import itertools
import json
import math
import signal

import pytest
from epanet22 import in_epanet22
from helpers import LINE, LOOP, example, group, load, solve

import inpdesign
from inpdesign.parallel.pool import WorkerPool
from inpdesign.search import scoring
from inpdesign.search.methods import METHODS

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_gives_a_design_that_holds_in_epanet_22_at_the_price_stated(tmp_path, method):
    prices = {304.8: 45.726, 406.4: 70.4, 508: 98.378, 609.6: 129.333, 762: 180.748, 1016: 278.28}
    result = solve(example("hanoi"), method, max_evaluations=300 if method == "auto" else 15_000)
    solved = in_epanet22(result, tmp_path)
    assert result.feasible and result.cost < 7.5e6
    assert solved.lowest(map(str, range(2, 33))).min() >= 30
    cost = sum(
        prices[round(size, 1)] * solved.length[pipe] for pipe, size in solved.diameter.items()
    )
    assert result.cost == pytest.approx(cost, abs=0.01)


@every_method
@pytest.mark.parametrize("budget", [1, 3, 257])
def test_spends_exactly_its_budget(method, budget):
    result = solve(example("two-loop"), method, max_evaluations=budget)
    assert (result.evaluations, result.stop_reason) == (budget, "max_evaluations")
    assert 1 <= result.simulations <= budget and result.feasible


@every_method
def test_stops_at_a_time_limit_or_a_cost(method):
    assert (
        solve(example("hanoi"), method, max_evaluations=None, time_limit=0.2).stop_reason
        == "time_limit"
    )
    result = solve(example("two-loop"), method, max_evaluations=None, stop_at=600_000)
    assert result.stop_reason == "target" and result.cost <= 600_000


@every_method
@pytest.mark.slow
def test_a_seed_gives_one_design_on_any_number_of_workers(monkeypatch, method):
    monkeypatch.setattr(scoring, "_WORTH_STARTING", -1)
    monkeypatch.setattr(WorkerPool, "worth_sending", 0)
    problem, budget = example("triple-hanoi"), 900 if method == "auto" else 8000
    one, three = (solve(problem, method, seed=4, workers=n, max_evaluations=budget) for n in (1, 3))
    assert one.pipes.equals(three.pipes) and one.simulations == three.simulations


@every_method
def test_seeds_differ_and_history_only_improves(method):
    histories = [
        solve(
            example("triple-hanoi" if method == "auto" else "new-york"), method, seed=s
        ).to_dict()["history"]
        for s in (0, 2)
    ]
    assert [row[2] for row in histories[0]] != [row[2] for row in histories[1]]
    for earlier, later in itertools.pairwise(histories[0]):
        assert later[0] >= earlier[0] and later[2] < earlier[2]


@every_method
def test_ctrl_c_returns_the_best_so_far(method):
    def interrupt(progress):
        if progress.evaluations > 2:
            signal.raise_signal(signal.SIGINT)

    result = solve(example("hanoi"), method, max_evaluations=10**9, progress=interrupt)
    assert result.stop_reason == "interrupted" and result.feasible
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@every_method
def test_carries_on_from_a_design(tmp_path, method):
    first = solve(example("new-york"), max_evaluations=200)
    again = solve(
        example("new-york"), method, start_from=first.save(tmp_path)[0], max_evaluations=30
    )
    assert again.cost <= first.cost


@every_method
def test_the_network_as_it_stands_is_tried_first(tmp_path, method):
    problem = load(tmp_path, LINE, group("keep", "size", "duplicate"))
    result = solve(problem, method, max_evaluations=1)
    assert (result.feasible, result.cost, result.stop_reason) == (True, 0, "optimal")


@every_method
def test_a_start_that_nearly_holds_is_repaired(tmp_path, method):
    """The best design for 30 m has millimetres to spare."""
    start = solve(example("hanoi"), max_evaluations=None, stop_at=6_081_087).save(tmp_path)[0]
    problem = example("hanoi", min_pressure="30.2 m")
    assert not inpdesign.check(problem, start).feasible
    result = solve(problem, method, start_from=start, max_evaluations=20)
    assert result.feasible and result.cost < 1.03 * 6_081_087


@every_method
def test_a_search_that_has_hardly_begun_says_so(tmp_path, method):
    result = solve(example("triple-hanoi"), method, max_evaluations=4)
    result.save(tmp_path)
    assert result.seconds_needed >= 1 and "far from settled" in repr(result)
    assert f"time limit of {result.seconds_needed:,.0f} s" in result.warnings[0]
    assert json.loads((tmp_path / "result.json").read_text())["seconds_needed"] >= 1
    assert "far from settled" in (tmp_path / "report.html").read_text(encoding="utf-8")


@every_method
def test_a_search_that_has_settled_does_not(tmp_path, method):
    result = solve(load(tmp_path), method, max_evaluations=5000)
    assert result.seconds_needed is None and not result.warnings


@every_method
@pytest.mark.slow
def test_handles_every_action_with_cases(tmp_path, method):
    cases = '[[cases]]\nname = "fire"\nextra_demand = { C = "15 L/s" }\nlimits = { min_pressure = "15 m" }'
    problem = load(tmp_path, LOOP, group("keep", "size", "clean", "duplicate", "omit") + cases)
    result = solve(problem, method, max_evaluations=3000)
    assert result.feasible and 0 < result.cost < 150_000
    assert inpdesign.check(problem, result.save(tmp_path / "out")[0]).cost == result.cost


@every_method
def test_handles_a_single_decision(tmp_path, method):
    result = solve(load(tmp_path, LINE, group("size", ids=["P1"])), method)
    assert result.cost == 1000 * 110


@pytest.mark.parametrize(
    ("method", "params", "evaluations"),
    [
        (
            "sta",
            {"enforcement": 8, "iterations": 10, "penalty": 1e4, "final_penalty": 1e5},
            2 + 8 + 320,
        ),
        ("sta", {"enforcement": 5, "iterations": 3, "exponent": 2}, 2 + 5 + 60),
        ("cbo", {"bodies": 10, "iterations": 7, "penalty": 2e4}, 2 + 70),
        (
            "slc",
            {"seasons": 2, "moves_in": "diameter", "random_players": "team", "sorting": "dealt"},
            None,
        ),
        ("slc", {"seasons": 5, "snap": "never", "tau_per_pipe": "false", "relegated": 0}, None),
        ("llso", {"swarm": "false"}, None),
    ],
)
def test_a_papers_own_stopping_rule(method, params, evaluations):
    result = solve(example("two-loop"), method, params=params, max_evaluations=None)
    assert result.stop_reason == "finished" and result.feasible
    assert evaluations in (None, result.evaluations)


@pytest.mark.parametrize("restart", ["local", "global", "none"])
def test_llso_restarts(restart):
    params = {"restart": restart, "levels": "4,6", "population": 24, "stagnation": 5}
    result = solve(example("hanoi"), "llso", params=params, max_evaluations=12_000)
    # Without restarts the swarm collapses and only repeats itself.
    assert (result.simulations < 4000) == (restart == "none")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "slk"}, "Did you mean 'slc'"),
        ({"method": "sta", "params": {"penality": 1}}, "Did you mean 'penalty'"),
        ({"method": "slc", "params": {"teams": 1}}, "teams of slc.*greater than or equal to 2"),
        ({"method": "llso", "params": {"restart": "globl"}}, "Did you mean 'global'"),
        ({"method": "sta", "split_pipes": True}, "auto or cbo"),
        ({"seed": -1}, "seed"),
        ({"max_evaluations": 0}, "max_evaluations"),
        ({"time_limit": math.nan}, "time_limit"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_options_are_refused_with_the_cure(keywords, message):
    with pytest.raises(inpdesign.InpDesignError, match=message):
        inpdesign.optimize(example("two-loop"), **keywords)


def test_arguments_override_the_specs_search_section(tmp_path):
    search = '[search]\nmethod = "sta"\nseed = 7\nmax_evaluations = 50\nparams = { risk = 0.2 }'
    problem = load(tmp_path, LOOP, search)
    own, other = inpdesign.optimize(problem), inpdesign.optimize(problem, "cbo", seed=0)
    assert (own.method, own.seed, own.to_dict()["settings"]["params"]) == ("sta", 7, {"risk": 0.2})
    assert (other.method, other.seed, other.evaluations) == ("cbo", 0, 50)
