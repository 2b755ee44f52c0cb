"""Slips in a model get a warning, from `init` too."""

import re

import pytest
from helpers import KEEP, LINE, LOOP, add, cli, group, hazen_williams, load, solve

import inpdesign

PATTERN = "[PATTERNS]\n1 0.4 0.9 1.7 1.1"
TANK = add(
    LINE.replace(" R 70", " R 70\n[TANKS]\n T 50 2 0 5 10 0"), "[PIPES]\n FILL R T 900 200 120"
)
SLIPS = {
    "off peak": (add(LINE, PATTERN), 'factor of 0.4, but its patterns peak at 1.7.*time = "2:00"'),
    "short run": (add(LINE, f"{PATTERN}\n[TIMES]\nDuration 1"), "factor of 0.9, .*peak at 1.7"),
    "steady tank": (TANK, "nothing sizes the feed of T"),
    "degrees": (LINE.replace(" 1000 ", " 0.009 ").replace(" 500 ", " 0.004 "), "add up to 0.013 m"),
    "kilometres": (LINE.replace(" 1000 ", " 1 ").replace(" 500 ", " 0.5 "), "add up to 1.5 m"),
    "C in Darcy": (LINE.replace("LPS", "LPS\n Headloss D-W"), "line 7: pipe P1 .* 120 mm"),
    "height in Hazen": (
        LINE.replace("150 120", "150 0.1"),
        "line 8: pipe P2 has a roughness of 0.1,",
    ),
    "C in Manning": (LINE.replace("LPS", "LPS\n Headloss C-M"), "a Manning n is about"),
    "closed off": (
        add(LINE.replace(" A 10 0", " A 10 0\n X 0 0"), "[PIPES]\n G A X 9 99 99 0 Closed"),
        "1 junction is cut off, because link G is closed: X",
    ),
    "island": (
        add(LINE.replace(" A 10 0", " A 10 0\n X 0 0\n Y 0 0"), "[PIPES]\n XY X Y 100 100 100"),
        "line 3: X, Y, XY are joined to no",
    ),
    "no customer": (LINE.replace("B 20 30", "B 20 0"), "applies to no junction"),
}
CATALOG = "diameter_mm,cost_per_m\n100,1\n150,2\n200,3\n"


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_named_by_init_and_by_a_run(tmp_path, name):

    network, pattern = SLIPS[name]
    assert re.search(pattern, "\n".join(load(tmp_path, network, KEEP, CATALOG).warnings))
    done = cli("init", tmp_path / "network.inp", "--out", tmp_path / "start")
    assert done.returncode == 0 and re.search(pattern, done.stderr)


@pytest.mark.parametrize(
    ("network", "cases"),
    [
        (LOOP, ""),
        (add(LINE, f"{PATTERN}\n[TIMES]\nDuration 3"), ""),
        (add(LINE, f"{PATTERN}\n[TIMES]\nPattern Start 2"), ""),
        (add(LINE, PATTERN), '[[cases]]\ntime = "2:00"'),
        (add(LINE, PATTERN), "[[cases]]\ndemand_multiplier = 4.5"),
        (TANK, '[[cases]]\nduration = "24 h"'),
    ],
)
def test_a_sound_model_gets_no_warning(tmp_path, network, cases):
    assert load(tmp_path, network, KEEP + cases).warnings == []


def test_a_starved_tank_feed_is_given_in_figures(tmp_path):
    assert hazen_williams(0.0587, 0.2, 900, 120) == pytest.approx(18, abs=0.05)
    assert hazen_williams(0.0103, 0.1, 900, 130) == pytest.approx(18, abs=0.2)
    warnings = solve(load(tmp_path, TANK)).warnings
    assert any("inflow of tank T falls from 58.7 L/s to 10.3 L/s" in own for own in warnings)


def test_an_island_is_blamed_and_not_the_pressure(tmp_path):
    for result in (solve, inpdesign.check):
        found = result(load(tmp_path, SLIPS["island"][0], KEEP))
        said = " ".join(found.diagnosis + found.warnings)
        assert not found.feasible and "X, Y, XY are joined to no" in found.diagnosis[0]
        assert "Trials" not in said and "pressure" not in said


def test_nothing_is_bought_for_a_junction_that_is_closed_off(tmp_path):
    """X lies so high that its neighbour's head would leave it short."""
    network = SLIPS["closed off"][0].replace(" X 0 0", " X 42 0")
    limits = 'min_pressure = "25 m"\nnodes = "all"'
    for more in ("", "[TIMES]\nDuration 2"):
        result = solve(load(tmp_path, add(network, more), group("size", ids=["P*"]), limits=limits))
        assert result.cost == solve(load(tmp_path / "plain", LINE, limits=limits)).cost
        assert result.feasible and result.nodes.set_index("node").loc["X"].iloc[[1, 4]].isna().all()
