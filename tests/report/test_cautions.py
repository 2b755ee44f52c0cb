"""The report and the warnings tell what an engineer must know before signing."""

import re

import pytest
from epanet22 import Epanet22
from helpers import KEEP, LINE, add, example, group, load, solve, velocity

import inpdesign

# At 20 L/s the pump lifts 40 m.
PUMPED = """[JUNCTIONS]
 A 0 0
 B 0 20
[RESERVOIRS]
 R 0
[PIPES]
 P1 A B 10 300 130
[PUMPS]
 U R A HEAD C
[CURVES]
 C 0 50
 C 20 40
 C 30 30
[TIMES]
 Duration 10
[OPTIONS]
 Units LPS
[END]
"""
# The tank holds 100 m3 a metre, and gives 10 L/s for 8 hours: 2.88 m.
DRAINING = """[JUNCTIONS]
 B 0 10
[TANKS]
 T 50 3 0 6 11.28379 0
[PIPES]
 P1 T B 500 200 130
[TIMES]
 Duration 8
[OPTIONS]
 Units LPS
[END]
"""


def section(result, folder, name):
    """The text of the report's element with this ID, up to the next heading."""
    result.save(folder / "out")
    page = (folder / "out" / "report.html").read_text(encoding="utf-8")
    inner = page[page.index(f'id="{name}"') :].partition("<h2>")[0]
    return " ".join(re.sub("<[^>]*>", " ", inner).replace("&#39;", "'").split())


def test_the_criteria_are_stated_in_words_and_figures(tmp_path):
    spec = (
        group("keep", "size", "duplicate", ids=["P1"], more='max_diameter = "200 mm"')
        + '[[cases]]\nname = "fire"\nfire = { flow = "12 L/s", nodes = ["*"] }\ntime = "18:00"\n'
        + 'limits = { min_pressure = "14 m", max_velocity = "none" }\n'
        + '[[cases]]\nname = "growth"\ndemand_multiplier = 1.25\nduration = "2 days"'
    )
    result = solve(load(tmp_path, LINE, spec, limits='min_pressure = 25\nmax_velocity = "3 m/s"'))
    text = section(result, tmp_path, "criteria")
    for sentence in (
        "Pressure is at least 25 m at the 1 junction with demand.",
        "Velocity is at most 3 m/s in the pipes that may change.",
        "1 pipe may be kept, replaced or duplicated, in 3 sizes from 100 mm to 200 mm.",
        "The other 1 pipe must stay",
        "fire: the model's demands at 18:00, as a steady state; a fire of 12 L/s at each of 2 hydrants in turn. Pressure is at least 14 m",
        "No velocity limit applies.",
        "growth: 1.25 times the model's demands for 48 h.",
    ):
        assert sentence in text
    assert "fire at B met B 18:00" in section(result, tmp_path, "cases")
    assert result.nodes["worst_time"].tolist()[0] == "18:00"


def test_energy_and_the_operating_point_are_those_of_the_governing_case(tmp_path):
    """At 30 L/s the pump lifts 30 m, at EPANET's default efficiency of 75%."""
    growth = '[[cases]]\nname = "growth"\ndemand_multiplier = 1.5'
    result = inpdesign.check(load(tmp_path, PUMPED, KEEP + growth))
    base, grown = (10 * 9.802 * flow * head / 0.75 for flow, head in ((0.02, 40), (0.03, 30)))
    energy = {own["name"]: own["pump_energy_kwh"] for own in result.to_dict()["governing_cases"]}
    assert energy == pytest.approx({"base": base, "growth": grown}, rel=2e-3)
    assert f"growth {grown:.0f} kWh" in section(result, tmp_path, "comparison")
    text = section(result, tmp_path, "pumps")
    assert "U growth 0:00 30.0 30.0" in text and "Pump U" in text and "curve base growth" in text


def test_a_pump_beyond_its_last_point_gets_a_warning(tmp_path):
    result = inpdesign.check(load(tmp_path, PUMPED.replace("B 0 20", "B 0 32"), KEEP))
    assert result.feasible and "U gives 32.0 L/s (last point: 30.0 L/s)" in "".join(result.warnings)


def test_a_tank_that_is_nearly_empty_gets_a_warning(tmp_path):
    result = inpdesign.check(load(tmp_path, DRAINING, KEEP))
    assert result.feasible and "T has 0.12 m left at 8:00" in "".join(result.warnings)
    assert "T base 8:00 0.00 to 6.00 0.12 0.12" in section(result, tmp_path, "tanks")


def test_a_tank_that_may_run_empty_stands_in_the_verdict(tmp_path):
    network = add(
        DRAINING.replace("Duration 8", "Duration 12"),
        "[RESERVOIRS]\n R 45\n[PIPES]\n P2 R B 100 200 130 0 CV",
    )
    result = inpdesign.check(load(tmp_path, network, KEEP))
    assert result.feasible and "run empty: T at 8:20" in "".join(result.warnings)
    assert "These tanks run empty: T." in section(result, tmp_path, "verdict")


def test_a_high_velocity_gets_a_warning_unless_the_spec_bounds_it(tmp_path):
    network = LINE.replace(" R 70", " R 135").replace("1000 200", "10 200")
    warnings = "".join(solve(load(tmp_path, network)).warnings)
    assert f"runs at {velocity(0.03, 0.1):.1f} m/s (the input has up to 1.7 m/s)" in warnings
    limits = 'min_pressure = "25 m"\nmax_velocity = "4 m/s"'
    assert solve(load(tmp_path, network, limits=limits)).warnings == []


def test_a_high_pressure_gets_a_warning(tmp_path):
    result = inpdesign.check(load(tmp_path, LINE.replace(" R 70", " R 200"), KEEP))
    reached = Epanet22(tmp_path / "network.inp").pressure["B"][0]
    assert f"reaches {reached:.0f} m at node B" in "".join(result.warnings)


def test_more_pumping_energy_gets_a_warning(tmp_path):
    """A narrow main from the high reservoir leaves more to the pump."""
    network = add(PUMPED.replace(" R 0", " R 0\n HIGH 50"), "[PIPES]\n P2 HIGH B 1000 150 130")
    result = solve(load(tmp_path, network, group("size", ids=["P2"])))
    before, after = (result.to_dict()[own]["pump_energy_kwh"] for own in ("before", "after"))
    assert after > 1.4 * before
    assert f"uses {after / before - 1:.0%} more pumping energy" in "".join(result.warnings)


def test_the_engines_stand_in_the_verdict(tmp_path):
    result = solve(example("two-loop"))
    assert "Every limit is met in EPANET 2.2 and 2.3." in section(result, tmp_path, "verdict")
    assert result.to_dict()["versions"]["epanet 2.2"] == "2.2.0"
