"""Junctions that get no water today: shut off, behind a valve that points away, or not yet joined."""

import pytest
from epanet22 import Epanet22
from helpers import CATALOG, ENLARGE, KEEP, LINE, LOOP, add, cli, fire, group, load, solve

import inpdesign

SHUT = add(LOOP, "[JUNCTIONS]\n X 10 0.01\n[PIPES]\n GATE A X 20 100 100 0 Closed")
HOLD = 'min_pressure = "25 m"\nunreachable = "hold"'


def test_init_and_optimize_agree_that_a_shut_branch_cannot_be_held(tmp_path):
    result = solve(load(tmp_path, SHUT, ENLARGE, limits=HOLD))
    said = cli("init", tmp_path / "network.inp", "--out", tmp_path / "start")
    for text in (result.diagnosis[0], said.stderr):
        assert "link GATE is closed" in text and "set it to 0" in text
    assert "holds them" not in said.stdout and not result.exceptions and not result.feasible


@pytest.mark.parametrize("method", ["auto", "llso"])
@pytest.mark.parametrize(
    "hopeless", [SHUT, add(LOOP, "[JUNCTIONS]\n X 58 0.01\n[PIPES]\n UP R X 20 100 100")]
)
def test_the_closest_design_buys_only_what_the_other_junctions_need(tmp_path, hopeless, method):
    needed = solve(load(tmp_path, LOOP, ENLARGE)).cost
    result = solve(load(tmp_path, hopeless, ENLARGE), method, max_evaluations=20_000)
    assert result.stop_reason == "impossible" and result.cost == needed > 0


@pytest.mark.parametrize(
    ("link", "named"),
    [
        ("[VALVES]\n WRONG C D 100 PRV 30", "valve WRONG"),
        ("[PIPES]\n WRONG C D 10 100 120 0 CV", "check valve WRONG"),
    ],
)
def test_a_link_that_points_the_wrong_way_is_named(tmp_path, link, named):
    network = add(LINE, f"[JUNCTIONS]\n C 0 1\n D 0 0\n[PIPES]\n P3 A D 10 100 120\n{link}")
    problem = load(tmp_path, network, KEEP)
    for result in (solve(problem), inpdesign.check(problem)):
        assert f"{named} lets water pass only from C to D" in result.diagnosis[0]
    assert "swap the two nodes of WRONG" in "".join(problem.warnings)


def test_today_is_the_network_without_the_estate_that_is_still_to_be_laid(tmp_path):
    estate = add(LINE, "[JUNCTIONS]\n NEW 10 6\n[PIPES]\n TO-NEW A NEW 300 0.0001 130")
    case = fire("5 L/s", '["A", "B"]')
    without = inpdesign.check(load(tmp_path / "without", LINE, KEEP + case))
    result = solve(load(tmp_path, estate, group("size", ids=["TO-NEW"]) + case, CATALOG))
    flows = result.fire_flows["available_before_lps"].tolist()
    assert flows == pytest.approx(without.fire_flows["available_after_lps"].tolist(), rel=1e-3)
    plain = Epanet22(tmp_path / "without" / "network.inp")
    assert result.to_dict()["before"]["failures"] == 0
    assert 25 < result.nodes["old_min_pressure_m"][1] < plain.pressure["B"][0]


def test_an_estate_is_laid_though_keeping_its_placeholder_is_allowed(tmp_path):
    estate = add(LINE, "[JUNCTIONS]\n NEW 10 6\n[PIPES]\n TO-NEW A NEW 300 0.0001 130")
    problem = load(tmp_path, estate, KEEP)
    assert solve(problem).cost == 300 * 50 and not inpdesign.check(problem).feasible


def test_an_emitter_that_a_timer_cuts_off_gets_a_warning(tmp_path):
    network = add(
        LINE.replace(" B 20 30", " B 20 0"),
        "[EMITTERS]\n B 1\n[CONTROLS]\n LINK P2 CLOSED AT TIME 1\n[TIMES]\n Duration 2",
    )
    result = inpdesign.check(load(tmp_path, network, KEEP))
    assert result.feasible and "cut off the emitter at B" in "".join(result.warnings)
