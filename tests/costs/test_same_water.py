"""Designs are compared for the same water: tanks' gains, the whole tariff, and duties."""

import pytest
from epanet22 import Bill22, Epanet22
from helpers import add, group, load, solve

import inpdesign
from inpdesign import InpDesignError

SIZES = {50: 20, 100: 40, 150: 60, 200: 90, 250: 125}
CATALOG = "diameter_mm,cost_per_m,roughness\n" + "".join(f"{d},{c},130\n" for d, c in SIZES.items())
ONE_YEAR = "[costs]\nenergy_price = {price}\nyears = 1\ndiscount_rate = 0\n"
LIMITS = 'min_pressure = "5 m"\n'
TRANSFER = """[JUNCTIONS]
 OUT 0 0
 FARM 10 1
[RESERVOIRS]
 LOW 0
 TOP 50
[PIPES]
 P1 OUT FARM 200 {bore} 130
 P2 FARM TOP 1200 {bore} 130
[PUMPS]
 U LOW OUT HEAD C
[CURVES]
 C 22 62
[OPTIONS]
 Units LPS
[END]
"""
FILLING = """[JUNCTIONS]
 OUT 0 0
 TOWN 10 10
[RESERVOIRS]
 R 0
[TANKS]
 T 45 1.2 0 6 24 0
[PIPES]
 MAIN OUT T 2500 150 130
 P T TOWN 100 200 130
[PUMPS]
 U R OUT HEAD C
[CURVES]
 C 30 60
[CONTROLS]
 LINK U OPEN IF NODE T BELOW 1.3
 LINK U CLOSED IF NODE T ABOVE 4
[ENERGY]
 Global Price 0.2
[TIMES]
 Duration {hours}
[OPTIONS]
 Units LPS
[END]
"""


def delivered(result, folder):
    return Epanet22(result.save(folder / "out")[0]).flow["P2"][0]


@pytest.mark.parametrize(("rule", "tolerance"), [("true", 0.004), ("false", 0.02)])
def test_a_first_day_that_fills_the_tank_costs_what_a_year_does(tmp_path, rule, tolerance):
    """The pump runs all of the first day, and half of a mean day."""
    daily = []
    for hours in (24, 8760):
        (tmp_path / "billed.inp").write_text(FILLING.format(hours=hours))
        daily.append(Bill22(tmp_path / "billed.inp").cost)
    assert daily[0] > 1.9 * daily[1]
    spec, limits = ONE_YEAR.format(price=0.2) + group("keep", "size"), f"{LIMITS}tank_rule = {rule}"
    result = inpdesign.check(load(tmp_path, FILLING.format(hours=24), spec, CATALOG, limits))
    assert result.energy_cost == pytest.approx(365 * daily[1], rel=tolerance)


@pytest.mark.parametrize("hours", [0, 5, 24, 31])
def test_a_short_run_pays_the_mean_of_the_whole_tariff(tmp_path, hours):
    tariff = (
        "[PATTERNS]\n night 0.25 1 1.5 1.25\n[ENERGY]\n Global Price 0.2\n Global Pattern night"
    )
    network = add(
        TRANSFER.format(bore=150), f"{tariff}\n[TIMES]\n Pattern Timestep 6\n Duration {hours}"
    )
    by_model, flat = (
        inpdesign.check(load(tmp_path, network, ONE_YEAR.format(price=price), CATALOG, LIMITS))
        for price in ('"model"', 0.2)
    )
    assert by_model.energy_cost == pytest.approx(flat.energy_cost, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "linear", "sta"])
@pytest.mark.parametrize("actions", [("size",), ("keep", "size")])
@pytest.mark.parametrize("duration", ["", "[TIMES]\n Duration 3"])
def test_an_energy_price_does_not_throttle_a_transfer(tmp_path, method, actions, duration):
    spec = ONE_YEAR.format(price=0.3) + group(*actions)
    problem = load(tmp_path, add(TRANSFER.format(bore=150), duration), spec, CATALOG, LIMITS)
    params = {"enumerate": False} if method == "linear" else {}
    result = solve(problem, method.replace("linear", "auto"), params=params)
    assert result.feasible and result.pipes["diameter_mm"].tolist() == [150, 150]
    assert delivered(result, tmp_path) == Epanet22(tmp_path / "network.inp").flow["P2"][0]


@pytest.mark.parametrize("bore", [100, 250])
def test_energy_is_for_the_water_of_the_input_whatever_a_design_delivers(tmp_path, bore):
    """kW = 9.81 q H / 0.75, with the flow of the input and the head of the design."""
    problem = load(tmp_path, TRANSFER.format(bore=150), ONE_YEAR.format(price=1), CATALOG, LIMITS)
    (tmp_path / "design.inp").write_text(TRANSFER.format(bore=bore))
    flow = Epanet22(tmp_path / "network.inp").flow["U"][0] / 1000
    head = Epanet22(tmp_path / "design.inp").pressure["OUT"][0]
    result = inpdesign.check(problem, tmp_path / "design.inp")
    assert result.energy_cost == pytest.approx(8760 * 9.81 * flow * head / 0.75, rel=2e-3)
    assert result.feasible == (bore > 150)
    assert result.feasible or "duty: missed by" in result.diagnosis[0]


def test_with_no_price_a_transfer_that_falls_gets_a_warning(tmp_path):
    result = solve(load(tmp_path, TRANSFER.format(bore=150), "", CATALOG, LIMITS))
    assert result.feasible and delivered(result, tmp_path) < 5
    assert any("Reservoir TOP gets a mean inflow of" in text for text in result.warnings)


def test_a_main_that_is_still_to_be_laid_needs_a_duty(tmp_path):
    network, costs = TRANSFER.format(bore=0.0001), ONE_YEAR.format(price=0.1)
    with pytest.raises(InpDesignError, match=r'reservoir TOP.*duty = \{ "TOP" = '):
        load(tmp_path, network, costs, CATALOG, LIMITS)
    assert "duty = {" in "".join(load(tmp_path, network, "", CATALOG, LIMITS).warnings)
    result = solve(load(tmp_path, network, costs, CATALOG, LIMITS + 'duty.TOP = "18 L/s"'))
    assert result.feasible and 18 <= delivered(result, tmp_path) < 23
    assert "input network:" not in repr(result), "it delivers nothing, so there is no saving on it"


def test_with_a_duty_of_zero_a_transfer_that_falls_still_gets_a_warning(tmp_path):
    network, costs = TRANSFER.format(bore=150), ONE_YEAR.format(price=0.1)
    result = solve(load(tmp_path, network, costs, CATALOG, LIMITS + "duty.TOP = 0"))
    assert delivered(result, tmp_path) < 5
    assert "energy costs cannot be compared" in "".join(result.warnings)


def test_a_duty_with_no_reservoir_is_shown_its_form(tmp_path):
    with pytest.raises(InpDesignError, match=r'limits\.duty.* as in duty = \{ R2 = "25 L/s" \}'):
        load(tmp_path, TRANSFER.format(bore=150), "", CATALOG, LIMITS + 'duty = "9 L/s"')
