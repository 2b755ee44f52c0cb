"""auto on existing networks with many load cases, and the linear models that it works with."""

import itertools

import numpy as np
import plans
import pytest
from epanet22 import Epanet22
from generate import generate
from greedy import Greedy, without_duplicates
from helpers import example, solve

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.engine.run import Detail
from inpdesign.search.auto.linear.elimination import Elimination, Factors
from inpdesign.search.auto.plans.plan_model import PlanModel
from inpdesign.search.auto.tasks import AutoRunner
from inpdesign.search.effort import Effort


@pytest.mark.parametrize("seed", range(4))
def test_elimination_agrees_with_a_dense_inverse(tmp_path, seed):
    network = inpdesign.load(
        generate(tmp_path, pipes=90, sources=2, loops=0.2 * seed, seed=seed)
    ).network
    rng, count, links = np.random.default_rng(seed), network.junctions, np.arange(len(network.kind))
    conductance, grounding = (
        np.exp(rng.normal(0, 2, (len(links), 3))),
        rng.random((count, 3)) * 1e-3,
    )
    factors = Factors(Elimination(network), conductance, grounding)
    incidence = np.zeros((len(network.node_ids), len(links)))
    incidence[network.start, links], incidence[network.end, links] = 1, -1
    incidence, inflow = incidence[:count], rng.normal(size=(len(network.node_ids), 1))
    for own in range(3):
        inverse = np.linalg.inv(
            incidence * conductance[:, own] @ incidence.T + np.diag(grounding[:, own])
        )
        assert factors.solve(inflow, np.array([own]))[:count] == pytest.approx(
            inverse @ inflow[:count]
        )
        assert factors.resistance()[:, own] == pytest.approx(
            np.diag(incidence.T @ inverse @ incidence)
        )


def test_a_cases_model_predicts_single_works(tmp_path):
    """Hillside has a pump, a tank and a reducing valve, with fires and a week of growth."""
    problem = example("hillside")
    modeller, today = AutoRunner(problem).modeller, problem.decisions.cheapest
    offered, cases, watched = modeller.sizing.offered, list(range(len(problem.cases))), {}
    cost = np.take_along_axis(problem.decisions.cost, offered, axis=1)

    def model(options, watched):
        with np.errstate(all="ignore"):
            return PlanModel({}, cost).replaced(
                modeller.models(options, cases, watched, Effort()), ()
            )

    before, errors = model(today, watched), []
    for decision in range(len(today)):
        ranks = np.where(np.arange(len(today)) == decision, 2, 0)
        after = model(offered[np.arange(len(today)), ranks], dict(watched))
        actual = dict(
            zip(zip(after.case, after.item, strict=True), after.solved_slack, strict=True)
        )
        for row, predicted in enumerate(before.slack(ranks)):
            change = actual[before.case[row], before.item[row]] - before.solved_slack[row]
            if abs(change) > 0.3:
                errors.append(abs(predicted - before.solved_slack[row] - change) / abs(change))
    assert len(errors) > 20 and np.median(errors) < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_finds_the_optimum_that_enumeration_in_epanet_22_finds(tmp_path, seed):
    """A ring of five junctions, with three sizes of fire at each."""
    rng, path = np.random.default_rng(seed), tmp_path / "network.inp"
    ends, lengths = ["R A", "A B", "B C", "C D", "D E", "E R"], rng.integers(200, 900, 6)
    prices, elevations = {100: 0, 150: 75, 200: 110}, rng.integers(0, 15, 5)

    def write(sizes, burning=""):
        nodes = "".join(
            f"{n} {z} {2 + 25 * (n == burning)}\n" for n, z in zip("ABCDE", elevations, strict=True)
        )
        pipes = "".join(f"P{k} {ends[k]} {lengths[k]} {size} 130\n" for k, size in enumerate(sizes))
        path.write_text(
            f"[JUNCTIONS]\n{nodes}[RESERVOIRS]\nR 45\n[PIPES]\n{pipes}[OPTIONS]\nUnits LPS\n"
        )
        return path

    def cost(sizes):
        return sum(prices[size] * length for size, length in zip(sizes, lengths, strict=True))

    designs = sorted(itertools.product(prices, repeat=6), key=cost)
    best = next(
        own
        for own in designs
        if all(Epanet22(write(own, n)).lowest("ABCDE").min() >= 25 for n in "ABCDE")
    )
    write([100] * 6)
    (tmp_path / "catalog.csv").write_text("diameter_mm,cost_per_m\n150,75\n200,110\n")
    fires = "".join(
        f'[[cases]]\nfire = {{ flow = "{flow} L/s", nodes = "*" }}\n' for flow in (5, 15, 25)
    )
    (tmp_path / "design.toml").write_text(
        f'network = "network.inp"\ncatalog = "catalog.csv"\n[limits]\nmin_pressure = "25 m"\n[[pipes]]\nactions = ["keep", "size"]\n{fires}'
    )
    result = solve(inpdesign.load(tmp_path / "design.toml"), params={"enumerate": False})
    assert result.feasible and result.cost == cost(best) > 0


# Net2's well does not grow with its customers, so its tank lasts only for a little growth.
NET2_PLAN = "Net2", 25, [plans.day(1.05, 25), plans.fires("1000 gpm", 20, 1, "7:00")]


@pytest.mark.slow
def test_beats_the_greedy_script_on_fires_and_a_day_of_growth(tmp_path):
    spec = plans.write_plan(tmp_path, *NET2_PLAN)
    greedy = Greedy(without_duplicates(spec))
    result = solve(inpdesign.load(spec), max_evaluations=300)
    assert result.feasible and result.cost < 0.95 * greedy.cost(greedy.solve(0, None))
    for path in result.save(tmp_path / "out", ["fire"]):
        if path.name.startswith("case"):
            solved = Epanet22(path)
            assert (
                solved.lowest(n for n, q in solved.demand.items() if q[0] > 0 and n != "26").min()
                * 0.4333
                >= 20
            )


@pytest.mark.slow
def test_a_plan_repeats_exactly_on_any_number_of_workers(tmp_path):
    problem = inpdesign.load(plans.write_plan(tmp_path, *NET2_PLAN))
    one, two = (solve(problem, seed=3, workers=n, max_evaluations=600) for n in (1, 2))
    assert one.pipes.equals(two.pipes) and one.simulations == two.simulations


def test_single_steps_of_a_run_are_solved_again_as_they_were():
    problem = example("hillside")
    trials = AutoRunner(problem).evaluator.trials
    design = Design(problem.decisions.cheapest[None])
    run = trials.solve_trial(0, design, solve=lambda opened: opened.run(Detail.STATUS)).run
    steps = run.at([30, 7, 18, 41])
    again = trials.loaded(problem.base_case).replay(
        steps, trials.layout.links[problem.model.controlled]
    )
    assert again.heads == pytest.approx(steps.heads, abs=0.01)
    assert np.array_equal(trials.solve_trial(0, design).run.heads, run.heads)
