"""auto against known optima, and its fallbacks."""

import itertools

import highspy
import numpy as np
import pytest
from epanet22 import Epanet22
from generate import generate
from helpers import LOOP, add, example, group, load, solve

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.search.auto.discrete.moves import predict
from inpdesign.search.auto.tasks import AutoRunner, AutoTask
from inpdesign.search.effort import Effort
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import TOTAL


def test_polishing_gets_from_two_loops_second_best_design_to_its_best():
    """Three pipes must change at once, and the flow round a loop with them."""
    problem = example("two-loop")
    inches = np.round(problem.pipes.diameter / 0.0254)
    start = (inches == np.array([20, 10, 16, 1, 14, 10, 10, 1])[:, None]).argmax(axis=1)
    assert problem.costs.price(Design(start)) == pytest.approx(420_000)
    outcome = AutoRunner(problem)(AutoTask("polish", 1, 1, 1.0, options=start, max_evaluations=600))
    assert not outcome.whole.breach and outcome.whole.cost == pytest.approx(419_000)


def random_problem(folder, seed):
    rng = np.random.default_rng(seed)
    network = LOOP.replace("12    20", f"12    {rng.integers(5, 25)}").replace(
        "15    25", f"15    {rng.integers(5, 25)}"
    )
    network = network.replace("[OPTIONS]", " P5  R  C  1500  100  100\n[OPTIONS]")
    spec = group("omit", "size", ids=["P5"]) + group("keep", "size", "clean", "duplicate", "omit")
    spec += f"""[[cases]]
fire = {{ flow = "{rng.integers(5, 25)} L/s", nodes = ["B", "C"] }}
limits = {{ min_pressure = "14 m" }}
[[cases]]
closed = ["P2"]
demand_multiplier = 0.6
"""
    limits = f'min_pressure = "{rng.integers(22, 36)} m"' + (
        '\nmax_velocity = "2 m/s"' if seed % 2 else ""
    )
    return load(folder, network, spec, limits=limits)


@pytest.mark.parametrize(
    ("name", "best_known"),
    [
        ("two-loop", 419_000),
        ("hanoi", 6_081_087),
        ("new-york", 38_637_600),
        ("goyang", 177_009_557),
    ],
)
def test_finds_the_best_known_cost_with_no_budget(name, best_known):
    result = solve(example(name), max_evaluations=None, stop_at=best_known)
    assert result.feasible and round(result.cost) == best_known


def test_stops_by_itself_and_repeats_exactly():
    problem = example("hanoi")
    one, two = (
        solve(problem, max_evaluations=None, workers=n, params={"patience": 0.2}) for n in (1, 2)
    )
    assert one.stop_reason == "stalled" and one.evaluations == two.evaluations
    assert one.pipes.equals(two.pipes)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_finds_the_optimum_of_an_exhaustive_search_without_enumerating(tmp_path, seed):
    problem = random_problem(tmp_path, seed)
    every = np.array(list(itertools.product(*map(range, problem.decisions.counts))))
    cost = problem.costs.price(Design(every))
    evaluator, order = Evaluator(problem), np.argsort(cost)
    optimum = next(
        cost[row] for row in order if not evaluator.scores(Design(every[[row]]))[0, TOTAL]
    )
    result = solve(problem, max_evaluations=None, stop_at=optimum, params={"enumerate": False})
    assert result.feasible and result.cost == optimum


def test_enumeration_agrees_with_a_search_in_epanet_22(tmp_path):
    prices, feasible = {100: 50, 150: 75, 200: 110, 250: 150}, []
    pipes = (("P1 R A", 800), ("P2 A B", 600), ("P3 A C", 700), ("P4 B C", 400))
    for sizes in itertools.product(prices, repeat=4):
        rows = "".join(
            f"{pipe} {length} {size} 130\n"
            for (pipe, length), size in zip(pipes, sizes, strict=True)
        )
        (tmp_path / "trial.inp").write_text(f"{LOOP.split(' P1 ')[0]}{rows}[OPTIONS]\nUnits LPS\n")
        if Epanet22(tmp_path / "trial.inp").lowest("ABC").min() >= 25:
            feasible.append(
                sum(prices[size] * length for size, (_, length) in zip(sizes, pipes, strict=True))
            )
    result = solve(load(tmp_path))
    assert (result.cost, result.stop_reason) == (min(feasible), "optimal")


def test_falls_back_to_black_box_search_when_highs_fails(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda self: highspy.HighsStatus.kError)
    result = solve(example("hanoi"), max_evaluations=30_000)
    assert result.feasible and result.cost < 6.5e6
    assert any("trial and error" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["hanoi", "new-york", "goyang", "emitters"])
def test_single_moves_are_predicted_closely(tmp_path, name):
    problem = load(tmp_path, add(LOOP, "[EMITTERS]\nB 3")) if name == "emitters" else example(name)
    runner, effort = AutoRunner(problem), Effort()
    options = solve(problem, max_evaluations=120)._findings.design.options
    seen = runner.observer.whole(options, effort, 1, None)
    steps = np.abs(np.arange(problem.decisions.cost.shape[1]) - options[:, None])
    moves, errors = predict(runner.observer, seen, steps == 1, effort), []
    for move in range(len(moves.cost)):
        actual = runner.observer.whole(moves.made(options, np.array([move])), effort, 1, None)
        slack, predicted = (
            actual.snapshots[0].slack.min(),
            (moves.slack + moves.effect[:, move]).min(),
        )
        errors.append(abs(predicted - slack) / (1 + abs(slack)) if slack < 0 else 0)
    assert np.median(errors) < 0.01 and 0 < max(errors) < 0.5


def test_beats_the_papers_methods_on_a_dense_darcy_weisbach_network(tmp_path):
    problem = inpdesign.load(generate(tmp_path, pipes=120, sources=2, loops=0.7, darcy=True))
    ours = solve(problem, max_evaluations=200)
    assert ours.feasible and ours.cost < solve(problem, "llso", max_evaluations=8000).cost


@pytest.mark.windows
def test_a_script_may_use_highs_itself_before_and_after():
    def solved(threads):
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", threads)
        solver.minimize(solver.addVariable(lb=1))
        return solver.getModelStatus() == highspy.HighsModelStatus.kOptimal

    alone = solve(example("hanoi"), max_evaluations=200)
    assert solved(2)
    result = solve(example("hanoi"), max_evaluations=200)
    assert solved(3) and result.pipes.equals(alone.pipes)
    assert "linear model" not in "".join(result.warnings)


def test_a_programming_error_in_a_task_is_not_taken_for_a_solver_failure(monkeypatch):
    monkeypatch.setattr("inpdesign.search.auto.relaxed.sketch.Sketcher.draw", lambda *_: [][0])
    with pytest.raises(IndexError):
        solve(example("hanoi"))
