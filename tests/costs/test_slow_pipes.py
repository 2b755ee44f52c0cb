"""A preferred velocity is met where it can be, and the other pipes are listed."""

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import LOOP, load, solve
from random_trees import CATALOG, PRICES, RandomTree

METHODS = ["auto", "slc", "sta", "llso", "cbo"]


def limits(velocity, key="preferred_min_velocity"):
    return f'min_pressure = "20 m"\n{key} = "{velocity} m/s"'


def listed(result):
    return [own["pipe"] for own in result.to_dict()["slow_pipes"]]


def test_random_trees_agree_with_enumeration_by_the_documented_rule(tmp_path):
    bought = 0
    for seed in range(12):
        tree = RandomTree(seed)
        designs = tree.every_design()
        pressure, speed = tree.solved(designs)
        holds = (pressure >= 20).all(axis=1)
        curable = speed.max(axis=0) >= 0.7
        designs, slow = designs[holds], speed[holds] < 0.7
        fees = slow * np.where(curable, np.minimum((0.7 / speed[holds]) ** 2, 16), 1)
        best = ((PRICES[designs] + PRICES.max() * fees) @ tree.length).argmin()
        problem = load(tmp_path, tree.text, "", CATALOG, limits(0.7))
        result = solve(problem, params={"enumerate": False})
        assert result.feasible and result.stop_reason == "optimal"
        assert result.cost == PRICES[designs[best]] @ tree.length
        assert sorted(listed(result)) == [f"P{n}" for n in np.flatnonzero(slow[best])]
        assert slow[best].sum() <= slow[(PRICES[designs] @ tree.length).argmin()].sum()
        bought += result.cost > tree.least(designs)
    assert bought


@pytest.mark.parametrize("method", METHODS)
def test_on_a_loop_it_is_met_everywhere_if_a_hard_minimum_can_be(tmp_path, method):
    plain, hard, soft = (
        solve(load(tmp_path, LOOP, limits=text), name, max_evaluations=3000)
        for name, text in (
            ("auto", limits(0)),
            ("auto", limits(0.6, "min_velocity")),
            (method, limits(0.6)),
        )
    )
    assert hard.feasible and soft.feasible and not listed(soft)
    assert plain.cost < hard.cost <= soft.cost <= hard.cost * (1 if method == "auto" else 1.05)
    assert soft.to_dict()["history"][-1][2] == soft.cost


def test_a_velocity_that_cannot_be_had_buys_nothing_and_is_no_breach(tmp_path):
    plain, result = (solve(load(tmp_path, LOOP, limits=limits(own))) for own in (0, 9))
    solved = Epanet22(result.save(tmp_path / "out")[0])
    assert result.feasible and result.cost == plain.cost
    assert listed(result) == sorted(solved.velocity, key=solved.velocity.get)
    assert any("9 m/s is not reached in 4 new pipes" in own for own in result.warnings)
    assert 'id="slow"' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
