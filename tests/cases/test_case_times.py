"""A case has the link states, the clock and the demands that a user would set up by hand."""

import pytest
from epanet22 import Epanet22
from helpers import KEEP, add, fire, hazen_williams, load

import inpdesign
from inpdesign import InpDesignError

PUMPED = """[JUNCTIONS]
 OUT 0 0
 TOWN 5 4
[RESERVOIRS]
 LOW 0
 HIGH 45
[PIPES]
 P1 OUT TOWN 200 150 130
 P2 HIGH TOWN 900 100 130
[PUMPS]
 U LOW OUT HEAD C {pump}
[CURVES]
 C 20 50
[PATTERNS]
 shifts 0 1 1 0
[TIMES]
 Duration 24
 Pattern Timestep 6
 Start ClockTime {clock}
[OPTIONS]
 Units LPS
[END]
"""
WITHOUT_PUMP = 40 - hazen_williams(0.014, 0.1, 900, 130)  # with a fire of 10 L/s
STORED = """[JUNCTIONS]
 OUT 0 0
 TOWN 5 4
[RESERVOIRS]
 R 0
[TANKS]
 T 40 4 1 6 15 0
[PIPES]
 P1 OUT TOWN 200 150 130
 P2 T TOWN 900 100 130
[PUMPS]
 U R OUT HEAD C
[CURVES]
 C 20 50
[STATUS]
 U Closed
[OPTIONS]
 Units LPS
[END]
"""


def pumped(more="", pump="", clock="12 AM"):
    return add(PUMPED.format(pump=pump, clock=clock), more)


def fire_at(folder, network, more):
    """The result of a fire of 10 L/s, and the pressure at the hydrant in the written case."""
    spec = KEEP + fire("10 L/s", '"TOWN"', more)
    result = inpdesign.check(load(folder, network, spec, limits='min_pressure = "1 m"'))
    result.save(folder / "out", ["fire"])
    pressure = Epanet22(folder / "out" / "case-fire-at-town.inp").pressure["TOWN"][0]
    assert result.to_dict()["cases"][1]["tightest"][0]["margin"] == pytest.approx(
        pressure - 1, abs=0.01
    )
    return result, pressure


@pytest.mark.parametrize(
    ("more", "pump", "time", "runs"),
    [
        ("[CONTROLS]\n LINK U OPEN AT CLOCKTIME 6 AM", "PATTERN shifts", "19:00", False),
        ("[CONTROLS]\n LINK U OPEN AT CLOCKTIME 6 AM", "PATTERN shifts", "17:00", True),
        ("[CONTROLS]\n LINK U OPEN AT TIME 20", "PATTERN shifts", "20:00", True),
        (
            "[CONTROLS]\n LINK U OPEN AT TIME 2\n LINK U CLOSED IF NODE TOWN ABOVE 41",
            "",
            "9:00",
            False,
        ),
        ("[CONTROLS]\n LINK U CLOSED AT TIME 3\n LINK U OPEN AT TIME 11", "", "10:30", False),
        ("[STATUS]\n U Closed\n[CONTROLS]\n LINK U OPEN AT TIME 11", "", "11:00", True),
    ],
)
def test_a_fire_meets_the_pump_as_the_models_run_has_it(tmp_path, more, pump, time, runs):
    result, pressure = fire_at(tmp_path, pumped(more, pump), f'time = "{time}"')
    assert pressure > 40 if runs else pressure == pytest.approx(WITHOUT_PUMP, abs=0.01)
    said = result.to_dict()["criteria"]["cases"][1]
    assert ("pumps that run: U" if runs else "no pump runs") in said


@pytest.mark.parametrize(
    ("time", "runs", "shown"),
    [
        ("6 PM", True, "11:00 (6:00 PM)"),
        ("6:30 a.m.", False, "23:30 (6:30 AM)"),
        ("18:00", False, "18:00 (1:00 AM)"),
    ],
)
def test_a_time_with_am_or_pm_goes_by_the_models_clock(tmp_path, time, runs, shown):
    network = pumped(pump="PATTERN shifts", clock="7 AM")
    result, pressure = fire_at(tmp_path, network, f'time = "{time}"')
    assert (pressure > 40) == runs and shown in result.to_dict()["criteria"]["cases"][1]
    assert any('write "6:00 PM"' in text for text in result.warnings) == (time == "18:00")


@pytest.mark.parametrize(
    "well", [" W 0 -6", " W 0 6 inwards", " W 0 0\n[DEMANDS]\n W -8\n W 1.25\n[JUNCTIONS]"]
)
def test_growth_leaves_a_well_as_it_is(tmp_path, well):
    """The town takes 16 L/s after growth, and the well's net inflow is then 6 L/s."""
    network = (
        f"[JUNCTIONS]\n{well}\n TOWN 0 10\n[RESERVOIRS]\n R 50\n[PIPES]\n P1 R TOWN 800 100 130\n"
        " P2 W TOWN 10 200 130\n[PATTERNS]\n inwards -1\n[OPTIONS]\n Units LPS\n[END]\n"
    )
    spec = KEEP + '[[cases]]\nname = "growth"\ndemand_multiplier = 1.6'
    result = inpdesign.check(load(tmp_path, network, spec))
    result.save(tmp_path / "out", ["growth"])
    by_hand = 50 - hazen_williams(0.010, 0.1, 800, 130)
    assert result.nodes.set_index("node")["min_pressure_m"]["TOWN"] == pytest.approx(
        by_hand, abs=0.01
    )
    assert Epanet22(tmp_path / "out" / "case-growth.inp").flow["P2"] == pytest.approx([6])


@pytest.mark.parametrize("level", ["min", "0%", "1 m"])
def test_a_tank_at_its_lowest_level_still_supplies_a_steady_case(tmp_path, level):
    _, pressure = fire_at(tmp_path, STORED, f'tank_levels.T = "{level}"')
    assert pressure == pytest.approx(WITHOUT_PUMP - 4, abs=0.01)


@pytest.mark.parametrize(("level", "warned"), [("2 m", True), ("3.5 m", False)])
def test_a_low_tank_that_starts_a_pump_gets_a_warning(tmp_path, level, warned):
    network = add(STORED, "[CONTROLS]\n LINK U OPEN IF NODE T BELOW 3")
    result, pressure = fire_at(tmp_path, network, f'tank_levels.T = "{level}"')
    assert any("start pump U" in text for text in result.warnings) == warned == (pressure > 40)


def test_a_rule_that_cannot_start_a_fire_pump_is_named_with_a_cure_that_works(tmp_path):
    rule = "[RULES]\nRULE low\nIF JUNCTION TOWN PRESSURE BELOW 20\nTHEN PUMP U STATUS IS OPEN"
    result, pressure = fire_at(tmp_path, add(STORED, rule), "")
    (warning,) = (text for text in result.warnings if "rule low cannot switch U" in text)
    assert pressure < 20 and "line 20" in warning and 'running = ["U"]' in warning
    result, pressure = fire_at(tmp_path, add(STORED, rule), 'running = ["U"]')
    assert pressure > 40 and not any("rule low" in text for text in result.warnings)


def test_a_pump_cannot_be_both_closed_and_running(tmp_path):
    with pytest.raises(InpDesignError, match=r"line \d+.*pump U is both closed and running"):
        load(tmp_path, STORED, '[[cases]]\nclosed = ["U"]\nrunning = ["U"]')


def test_growth_leaves_a_well_whose_default_pattern_is_negative(tmp_path):
    network = (
        "[JUNCTIONS]\n W 0 6\n TOWN 0 10 flat\n[RESERVOIRS]\n R 50\n[PIPES]\n P1 R TOWN 800 100 130\n"
        " P2 W TOWN 10 200 130\n[PATTERNS]\n 1 -1\n flat 1\n[OPTIONS]\n Units LPS\n[END]\n"
    )
    spec = KEEP + '[[cases]]\nname = "growth"\ndemand_multiplier = 1.6'
    inpdesign.check(load(tmp_path, network, spec)).save(tmp_path / "out", ["growth"])
    assert Epanet22(tmp_path / "out" / "case-growth.inp").flow["P2"] == pytest.approx([6])
