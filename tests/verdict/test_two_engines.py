"""A design must hold in EPANET 2.2 and 2.3, and a run says where they differ."""

import pytest
from epanet22 import Epanet22, in_epanet22
from helpers import (
    EPYT_NETWORKS,
    KEEP,
    LINE,
    LOOP,
    STANDBY,
    add,
    cli,
    group,
    hazen_williams,
    load,
    solve,
    write_spec,
)

import inpdesign

MAINS = group("size", ids=["P*"])


@pytest.mark.parametrize("method", ["auto", "slc", "sta", "llso", "cbo"])
def test_no_method_leans_on_a_pump_that_only_one_version_starts(tmp_path, method):
    result = solve(load(tmp_path, STANDBY, MAINS), method)
    # With no pump there are 5 m to lose: 150 mm loses 4.6 m in P1 and 6.9 m in P2.
    assert hazen_williams(0.018, 0.15, 600, 130) + hazen_williams(0.018, 0.2, 900, 130) > 5
    assert result.feasible and result.cost == 1500 * 110 and result.engines == ["2.2", "2.3"]
    assert in_epanet22(result, tmp_path / "out").pressure["TOWN"][0] >= 25
    (warning,) = [own for own in result.warnings if "differ" in own]
    assert (
        "node TOWN" in warning
        and " m apart" in warning
        and "link U is then closed only in 2.2" in warning
    )


def test_the_linear_search_starts_again_when_the_versions_part(tmp_path):
    result = solve(load(tmp_path, STANDBY, MAINS), params={"enumerate": False}, workers=2)
    assert result.cost == 1500 * 110
    assert [cost for _, _, cost in result.to_dict()["history"]][-1] == result.cost


def test_one_engine_can_be_chosen(tmp_path):
    lenient = solve(load(tmp_path, STANDBY, MAINS, top='engine = "2.3"'))
    assert lenient.cost == 1500 * 50 and lenient.to_dict()["engines"] == ["2.3"]
    design = lenient.save(tmp_path / "out")[0]
    assert Epanet22(design).pressure["TOWN"][0] < 0
    assert "met in EPANET 2.3" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    spec = write_spec(tmp_path, STANDBY, MAINS)
    both = inpdesign.check(inpdesign.load(spec), design)
    assert not both.feasible and 'engine = "2.3"' in both.diagnosis[-1]
    assert both.to_dict()["after"]["tightest"][0]["engine"] == "2.2"
    assert cli("check", spec, design, "--engine", "2.3").returncode == 0
    assert cli("check", spec, design, "--engine", "2.2").returncode == 3
    assert "Did you mean" in cli("check", spec, "--engine", "2.4").stderr


def test_a_difference_on_the_input_is_measured_and_designed_for(tmp_path):
    """The valve's minor loss throttles it in 2.3 only, so 2.2 draws more through P1."""
    network = add(
        LINE.replace(" R 70", " R 70\n LOW 40").replace(" A 10 0", " A 10 0\n V2 0 0"),
        "[PIPES]\n DRAIN V2 LOW 10 300 130\n[VALVES]\n V A V2 80 FCV 25 40",
    )
    result = solve(load(tmp_path, network, MAINS))
    (difference,) = result.to_dict()["before"]["differences"]
    theirs = Epanet22(tmp_path / "network.inp").pressure["B"][0]
    assert difference["node"] == "B" and difference["pressures"]["2.3"] > theirs + 1
    assert difference["pressures"]["2.2"] == pytest.approx(theirs, abs=1e-3)
    solved = in_epanet22(result, tmp_path / "out")
    assert solved.pressure["B"][0] >= 25 and solved.flow["V"][0] == pytest.approx(25, abs=0.01)


def test_a_valve_setting_that_the_versions_read_in_other_units(tmp_path):
    """2.3 holds 50 psi, which is 35.2 m, where 2.2 holds 50 m."""
    network = LINE.replace("P2 A B", "P2 V2 B").replace(" A 10 0", " A 10 0\n V2 10 0")
    network = add(network.replace("LPS", "LPS\n Pressure PSI"), "[VALVES]\n V A V2 200 PRV 50")
    result = solve(load(tmp_path, network, limits='min_pressure = "20 m"'))
    loss = hazen_williams(0.03, 0.2, 500, 130)
    assert result.nodes["min_pressure_m"].iloc[-1] == pytest.approx(25.17 - loss, abs=0.02)
    assert any("differ on the input" in warning for warning in result.warnings)


def test_the_search_finds_the_same_design_on_either_version(tmp_path):
    spec = write_spec(tmp_path, LOOP)
    costs = {solve(inpdesign.load(spec, engine=own)).cost for own in ("2.2", "2.3", "both")}
    assert len(costs) == 1


@pytest.mark.parametrize(("name", "differ"), [("ky11", True), ("ky3", False)])
def test_real_networks_show_the_lower_pressure_of_the_two(tmp_path, name, differ):
    network = (EPYT_NETWORKS / "asce-tf-wdst" / f"{name}.inp").read_bytes()
    result = inpdesign.check(load(tmp_path, network, KEEP))
    theirs = Epanet22(tmp_path / "network.inp").lowest(result.nodes["node"]) * 0.4333
    assert not (result.nodes["min_pressure_psi"] > theirs + 0.01).any()
    assert any("differ on the input" in warning for warning in result.warnings) == differ


@pytest.mark.slow
def test_an_erratic_head_behind_a_dead_headed_pump_does_not_buy_the_largest_pipes(tmp_path):
    """In 2.2, the head beyond ky8's Pump-5 depends on the flows that a solve starts from."""
    network = (EPYT_NETWORKS / "asce-tf-wdst" / "ky8.inp").read_bytes()
    peak = '[[cases]]\nname = "peak"\ndemand_multiplier = 2\ntime = "20:00"'
    catalog = "diameter_in,cost_per_ft,roughness\n8,130,130\n16,250,130\n36,660,130\n"
    spec = group("keep", "size", "duplicate", more="never_smaller = true") + peak
    result = solve(
        load(tmp_path, network, spec, catalog, 'min_pressure = "30 psi"'), max_evaluations=100
    )
    warnings = " ".join(result.warnings)
    assert "Node I-Pump-2 has no minimum pressure in the spec" in warnings
    assert "passed in the search but not" not in warnings
    assert result.feasible and result.cost < 3e6  # the largest pipes cost 536 M
    assert (result.pipes["cost"] > 0).sum() < 50  # the repair that finds a cure enlarges over 300


def test_a_customer_that_one_version_cuts_off_is_named(tmp_path):
    network = (EPYT_NETWORKS / "asce-tf-wdst" / "ky15.inp").read_bytes()
    result = inpdesign.check(load(tmp_path, network, KEEP))
    assert (
        "J-465 is cut off at 0:00, because link ~@RV-18 is closed in EPANET 2.3"
        in result.diagnosis[0]
    )
    assert Epanet22(tmp_path / "network.inp").lowest(["J-465"])[0] < 25 / 0.3048
