"""Tanks must last."""

import pytest
from epanet22 import Epanet22, in_epanet22
from helpers import EPYT_NETWORKS, KEEP, group, hazen_williams, load, solve

import inpdesign

TANK = """[JUNCTIONS]
 A 0 20
[RESERVOIRS]
 R 50
[TANKS]
 T 40 3 0 6 20 0
[PIPES]
 feed R A 2000 200 130
 riser A T 100 200 130
[TIMES]
 Duration 24:00
[OPTIONS]
 Units LPS
[END]
"""


def test_a_stated_storage_tolerance_bounds_the_first_days_loss(tmp_path):
    spec = group("size", ids=["feed"])
    kept = solve(
        load(tmp_path, TANK, spec, limits='min_pressure = "25 m"\nstorage_tolerance = 0.05')
    )
    today = Epanet22(tmp_path / "network.inp").pressure["T"][-1]
    assert in_epanet22(kept, tmp_path / "out").pressure["T"][-1] >= today - 0.05 * 6
    assert kept.to_dict()["before"]["tank_levels"]["T"]["final"] == pytest.approx(today, abs=1e-3)
    free = solve(load(tmp_path, TANK, spec, limits='min_pressure = "25 m"\ntank_rule = false'))
    assert free.cost < kept.cost
    assert "lower than in the input model: T" in free.warnings[0] and not kept.warnings


def test_a_design_lasts_a_week_where_the_input_does(tmp_path):
    """A feed of 100 or 150 mm gives 4 or 12 of the 20 L/s, so the tank's 2,100 m3 run out."""
    network, spec = TANK.replace("6 20 0", "6 30 0"), group("size", ids=["feed"])
    one_day = solve(
        load(tmp_path, network, spec, limits='min_pressure = "25 m"\ntank_rule = false')
    )
    lasting = solve(load(tmp_path, network, spec))
    assert [own.pipes["diameter_mm"][0] for own in (one_day, lasting)] == [100, 200]
    lowest = []
    for result in (one_day, lasting):
        written = result.save(tmp_path / "out")[0]
        written.write_text(written.read_text().replace("24:00", "168:00"))
        lowest.append(min(Epanet22(written).pressure["T"]))
    assert lowest[0] < 1e-3 < lowest[1]
    assert lasting.to_dict()["after"]["tank_levels"]["T"]["lowest"] == pytest.approx(
        lowest[1], abs=1e-3
    )


def test_a_model_whose_own_tank_empties_is_checked_over_one_run(tmp_path):
    network = TANK.replace("6 20 0", "6 30 0").replace("2000 200", "2000 100")
    result = solve(load(tmp_path, network, KEEP))
    assert (result.feasible, result.cost) == (True, 0)
    assert "cannot show whether its tanks last" in result.warnings[0]


def test_no_tank_may_newly_run_empty(tmp_path):
    limits, small = (
        'min_pressure = "-100 m"\nstorage_tolerance = 1.0',
        TANK.replace("6 20 0", "6 8 0"),
    )
    result = solve(load(tmp_path, small, group("size", ids=["feed"]), limits=limits))
    assert hazen_williams(0.02, 0.15, 2000, 130) > 10  # so 150 mm cannot keep up
    assert result.pipes["diameter_mm"][0] == 200
    assert min(in_epanet22(result, tmp_path / "out").pressure["T"]) > 0


def test_pumping_energy_is_epanets(tmp_path):
    """EPANET's energy report for Net1: on 57.71% of the day, at 96.25 kW."""
    network = (EPYT_NETWORKS / "asce-tf-wdst" / "Net1.inp").read_bytes()
    record = inpdesign.check(load(tmp_path, network, KEEP)).to_dict()
    assert record["before"]["pump_energy_kwh"] == pytest.approx(24 * 0.5771 * 96.25, rel=2e-3)
