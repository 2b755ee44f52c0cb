"""EPANET's own warnings are findings."""

import pytest
from epanet22 import Epanet22, in_epanet22
from helpers import ENLARGE, LINE, add, group, hazen_williams, load, solve

import inpdesign

PUMPED = """[JUNCTIONS]
 A 0 0
 B 5 15
[RESERVOIRS]
 R 10
[PIPES]
 P1 A B 800 150 130
[PUMPS]
 U R A HEAD C
[CURVES]
 C 0 60
 C 10 58
 C 20 54
 C 30 48
[OPTIONS]
 Units LPS
[END]
"""
FIRE = '[[cases]]\nname = "blaze"\nextra_demand = { B = "30 L/s" }\n'


def transfer(pipes=2, valve="FCV 20", diameter=250):
    """From a high reservoir through a valve to a low one, with 20 m between them."""
    nodes = ["R", *(f"J{n}" for n in range(pipes)), "LOW"]
    rows = [f"P{n} {nodes[n]} {nodes[n + 1]} {2000 / pipes} {diameter} 130" for n in range(pipes)]
    junctions = "\n".join(f"{name} 0 0.01" for name in nodes[1:-1])
    return (
        f"[JUNCTIONS]\n{junctions}\nV2 0 0\n[RESERVOIRS]\nR 60\nLOW 40\n[PIPES]\n"
        + "\n".join([*rows, "OUT V2 LOW 1 300 130"])
        + f"\n[VALVES]\nV {nodes[-2]} V2 200 {valve}\n[OPTIONS]\nUnits LPS\n[END]\n"
    )


def test_a_pump_past_the_end_of_its_curve_is_a_breach(tmp_path):
    result = solve(load(tmp_path, PUMPED, FIRE))
    assert not result.feasible and result.stop_reason == "impossible"
    assert "'blaze', pump U alone must give 45.0 L/s" in result.diagnosis[0]
    (found,) = result.to_dict()["epanet_warnings"]
    expected = {"kind": "pump_curve", "link": "U", "case": "blaze", "flow": 45, "limit": 30}
    assert found.items() >= (expected | {"breach": True}).items()


def test_the_end_of_a_curve_moves_with_the_speed(tmp_path):
    result = solve(load(tmp_path, PUMPED.replace("HEAD C", "HEAD C SPEED 1.6"), FIRE))
    assert result.feasible and not result.to_dict()["epanet_warnings"]


@pytest.mark.parametrize(
    ("network", "allowance"),
    [(PUMPED.replace("B 5 15", "B 5 35"), ""), (PUMPED, 'allow_warnings = ["pump_curve"]')],
    ids=["past it today", "allowed"],
)
def test_an_excused_pump_gets_a_warning_and_stands_in_the_verdict(tmp_path, network, allowance):
    result = solve(load(tmp_path, network, FIRE, limits=f'min_pressure = "25 m"\n{allowance}'))
    assert result.feasible and any("past the end of its curve" in own for own in result.warnings)
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Pump U gives" in page[page.index('id="verdict"') :].partition("</section>")[0]


def test_a_pump_that_cannot_lift_is_no_breach(tmp_path):
    network = add(PUMPED.replace(" R 10", " R 10\n HIGH 90"), "[PIPES]\n P2 HIGH B 100 200 130")
    result = inpdesign.check(load(tmp_path, network, ENLARGE))
    assert result.feasible and any("U stops, as it cannot lift" in own for own in result.warnings)


@pytest.mark.parametrize("method", ["auto", "sta"])
def test_the_search_keeps_a_pump_on_its_curve_by_sharing_a_fire(tmp_path, method):
    """A second source must carry what the pump may not, though the pressure is ample."""
    network = add(PUMPED.replace(" R 10", " R 10\n S 55"), "[PIPES]\n P2 S B 400 100 130 0 CV")
    spec = group("keep", "size") + FIRE.replace("30 L/s", "55 L/s")
    result = solve(
        load(tmp_path, network, spec),
        method,
        params={"enumerate": False} if method == "auto" else {},
    )
    assert result.feasible and result.cost > 0

    assert Epanet22(result.save(tmp_path / "out", ["blaze"])[1]).flow["U"][0] <= 30


@pytest.mark.parametrize(("pipes", "method"), [(2, "auto"), (2, "cbo"), (25, "auto")])
def test_a_flow_control_valve_still_delivers(tmp_path, pipes, method):
    result = solve(load(tmp_path, transfer(pipes), group("size", ids=["P*"])), method)
    assert in_epanet22(result, tmp_path / "out").flow["V"][0] == pytest.approx(20, abs=0.01)
    # 150 mm all along loses 19.1 m of the 20, and any 100 mm would lose too much.
    assert 19 < hazen_williams(0.02, 0.15, 2000, 130) < 20 and result.cost == 2000 * 75


def test_a_valve_delivers_in_a_network_that_is_still_to_be_laid(tmp_path):
    result = solve(load(tmp_path, transfer(diameter=0.5), group("size", ids=["P*"])))
    assert result.cost == 2000 * 75


def test_a_valve_is_not_short_while_the_tank_that_it_fills_is_full(tmp_path):
    """A larger main to the tank fills it within the run, which today's does not."""
    network = transfer().replace("LOW 40\n", "[TANKS]\nLOW 38 2 0 5 22 0\n")
    network = add(network, "[PIPES]\nMORE R LOW 1000 50 130\n[TIMES]\nDuration 12")
    problem = load(tmp_path, network, ENLARGE, limits='min_pressure = "25 m"\ntank_rule = false')
    assert not inpdesign.check(problem).to_dict()["epanet_warnings"]
    (tmp_path / "larger.inp").write_text(network.replace("1000 50 130", "1000 150 130"))
    result = inpdesign.check(problem, tmp_path / "larger.inp")
    (warning,) = result.to_dict()["epanet_warnings"]
    assert result.feasible and warning["kind"] == "valve_flow" and not warning["breach"]


def test_a_starved_valve_can_be_allowed(tmp_path):
    limits = 'min_pressure = "25 m"\nallow_warnings = "valve_setting"'
    result = solve(load(tmp_path, transfer(), group("size", ids=["P*"]), limits=limits))
    assert result.cost == 2000 * 50 and "but is set to 20.0 L/s" in "".join(result.warnings)


def test_a_sustaining_valve_keeps_its_inlet_pressure(tmp_path):
    network = transfer(valve="PSV 50").replace("J1 0 0.01", "J1 0 12")
    result = solve(load(tmp_path, network, group("size", ids=["P*"])))
    assert in_epanet22(result, tmp_path / "out").pressure["J1"][0] >= 49.99


def test_a_reducing_valve_that_falls_open_gets_a_warning(tmp_path):
    network = LINE.replace("P2 A B", "P2 V2 B").replace(" A 10 0", " A 10 0\n V2 10 0")
    result = solve(load(tmp_path, add(network, "[VALVES]\n V A V2 200 PRV 52")))
    assert result.feasible and any("wide open" in own and "V." in own for own in result.warnings)
