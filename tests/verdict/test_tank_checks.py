"""Figures of tanks that come from the simulation, and not from the network."""

import re

import pytest
from epanet22 import Epanet22
from helpers import KEEP, load

import inpdesign

TWINS = """[JUNCTIONS]
 A 0 0
 B 5 8
[RESERVOIRS]
 R 50
[TANKS]
 EAST 40 2 0 5 9 0
 WEST 40 2.5 0 5 9 0
[PIPES]
 P1 R A 2500 125 120
 P2 A EAST 12 200 120
 P3 A WEST 12 200 120
 P4 A B 300 150 120
[TIMES]
 Duration 12
 Hydraulic Timestep {step}
[OPTIONS]
 Units LPS
[END]
"""
LIMITS = 'min_pressure = "20 m"\nmax_velocity = "2.5 m/s"\ntank_rule = false'
OVERFILLED = """[JUNCTIONS]
 B 0 2
[RESERVOIRS]
 R 0
[TANKS]
 T 35 1 0 2 3 0 {overflow}
[PIPES]
 P T B 300 100 120
[PUMPS]
 U R T HEAD C
[CURVES]
 C 15 45
[TIMES]
 Duration 10
[OPTIONS]
 Units LPS
[END]
"""


def test_tanks_that_seesaw_are_named_with_a_step_that_cures_it(tmp_path):
    result = inpdesign.check(load(tmp_path, TWINS.format(step="1:00"), KEEP, limits=LIMITS))
    advice = re.search(r"tanks EAST, WEST swings.*Hydraulic Timestep (\S+)", result.diagnosis[0])
    cured = inpdesign.check(load(tmp_path, TWINS.format(step=advice[1]), KEEP, limits=LIMITS))
    assert cured.feasible and not any("swings" in text for text in cured.warnings)


def test_a_tank_that_follows_an_alternating_pattern_does_not_seesaw(tmp_path):
    network = TWINS.format(step="1:00").replace(
        "P3 A WEST 12 200 120", "P3 A WEST 12 200 120 0 Closed"
    )
    network = network.replace("[END]", "[PATTERNS]\n 1 0.1 1.9\n[END]")
    result = inpdesign.check(load(tmp_path, network, KEEP, limits=LIMITS))
    assert result.feasible and not any("swings" in text for text in result.warnings)


@pytest.mark.epanet22
@pytest.mark.parametrize(("overflow", "warned"), [("", True), ("* YES", False)])
def test_water_that_vanishes_in_a_full_tank_gets_a_warning(tmp_path, overflow, warned):
    network = OVERFILLED.format(overflow=overflow)
    problem = load(tmp_path, network, KEEP, limits=LIMITS, top='engine = "2.2"')
    plain = Epanet22(tmp_path / "network.inp")
    assert plain.pressure["T"][-1] == pytest.approx(2) and plain.flow["U"][-1] > 10
    said = "".join(inpdesign.check(problem).warnings)
    assert ("water balance of tank T does not add up in EPANET 2.2" in said) == warned


def test_a_failed_check_leads_with_the_empty_tank(tmp_path):
    """The tank holds 7.07 m3 and gives 2 L/s, so it is empty after 59 minutes."""
    network = OVERFILLED.format(overflow="").replace("[END]", "[STATUS]\n U Closed\n[END]")
    result = inpdesign.check(load(tmp_path, network, KEEP))
    first_reason = repr(result).splitlines()[1]
    assert "Tank T runs empty at 0:58" in first_reason and "to spare" not in repr(result)
