"""Pumping in the cost, against EPANET 2.2's own energy report and hand calculations."""

import pytest
from epanet22 import Bill22, Epanet22
from helpers import KEEP, LINE, add, group, load, solve

import inpdesign

METHODS = ["auto", "slc", "sta", "llso", "cbo"]
SIZES = {100: 50, 150: 75, 200: 110, 250: 150, 300: 200}
CATALOG = "diameter_mm,cost_per_m,roughness\n" + "".join(f"{d},{c},130\n" for d, c in SIZES.items())
RISING = """[JUNCTIONS]
 OUT 0 0
 TOWN 30 40 day
[RESERVOIRS]
 R 0
 TOP 60
[PIPES]
 MAIN OUT TOWN 2000 {bore} 130
 ON TOWN TOP 10 300 130
[PUMPS]
 U R OUT HEAD C
[CURVES]
 C 40 90
[PATTERNS]
 day 0.5 1.5 1
 tariff 0.5 1 2 1 1 1.5
[ENERGY]
 Global Price 0.12
 {energy}
[TIMES]
 Duration {hours}
 Pattern Timestep 4
[OPTIONS]
 Units LPS
[END]
"""
COSTS = "[costs]\nenergy_price = {price}\nyears = 30\ndiscount_rate = 0.04\n"
ANNUITY = 17.292033  # of 30 years at 4%, from tables
MAIN = group("size", ids=["MAIN"])


def rising(bore=150, hours=24, energy=""):
    return RISING.format(bore=bore, hours=hours, energy=energy)


def billed(folder, text):
    (folder / "billed.inp").write_text(text)
    return 365 * ANNUITY * Bill22(folder / "billed.inp").cost


@pytest.mark.parametrize(
    ("hours", "price", "energy"),
    [
        (24, 0.12, ""),
        (0, 0.12, ""),
        (10, 0.12, "Global Efficiency 60"),
        (24, '"model"', "Global Pattern tariff"),
        (24, '"model"', "Pump U Price 0.3\n Pump U Pattern tariff"),
    ],
)
def test_energy_is_epanets_own_figure(tmp_path, hours, price, energy):
    text = rising(hours=hours, energy=energy)
    result = inpdesign.check(load(tmp_path, text, COSTS.format(price=price) + MAIN, CATALOG))
    assert result.energy_cost == pytest.approx(billed(tmp_path, text), rel=2e-4)
    record = result.to_dict()
    assert record["total_cost"] == pytest.approx(record["cost"] + record["energy_cost"])
    assert record["cost"] == 150_000


def lifted(bore):
    """Into a tank that switches the pump, so that every size pumps as much."""
    text = rising(bore).replace(" TOP 60\n", "").replace(" ON TOWN TOP 10 300 130\n", "")
    tank = "[TANKS]\n T 60 3 0 6 30 0\n[PIPES]\n ON TOWN T 10 300 130\n[CONTROLS]\n"
    controls = " LINK U CLOSED IF NODE T ABOVE 3.2\n LINK U OPEN IF NODE T BELOW 2.8"
    return add(text.replace("30 40 day", "30 15 day"), tank + controls)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("enumerates", [True, False])
def test_a_rising_main_gets_the_size_of_least_whole_life_cost(tmp_path, method, enumerates):
    totals = {bore: 2000 * price + billed(tmp_path, lifted(bore)) for bore, price in SIZES.items()}
    params = {"enumerate": enumerates} if method == "auto" else {}
    plain, priced = (
        solve(
            load(tmp_path, lifted(150), costs + MAIN, CATALOG),
            method,
            params=params,
            max_evaluations=60 if method == "auto" else 400,
        )
        for costs in ("", COSTS.format(price=0.4))
    )
    totals = {
        bore: total + (0.4 / 0.12 - 1) * (total - 2000 * SIZES[bore])
        for bore, total in totals.items()
    }
    best = min((bore for bore in SIZES if 2000 * SIZES[bore] >= plain.cost), key=totals.get)
    assert priced.feasible and plain.cost < priced.cost == 2000 * SIZES[best]
    assert plain.energy_cost == 0 and plain.total_cost == plain.cost


def test_a_network_that_holds_still_gets_a_main_that_pays_for_itself(tmp_path):
    spec = COSTS.format(price=2) + group("keep", "size", ids=["MAIN"])
    result = solve(load(tmp_path, lifted(150), spec, CATALOG))
    record = result.to_dict()
    assert record["before"]["feasible"] and result.cost > 0
    assert result.total_cost < record["before"]["energy"]["present_value"]
    assert "pay for itself" in result.projects["if_left_out"][0]
    assert f"works and energy together: {result.total_cost:,.0f}" in repr(result)


def test_water_that_is_missing_from_a_tank_is_charged_as_if_pumped(tmp_path):
    text = lifted(100).replace("30 15 day", "30 25 day")
    spec = COSTS.format(price=0.12) + MAIN
    result = inpdesign.check(
        load(tmp_path, text, spec, CATALOG, "min_pressure = 1\ntank_rule = false")
    )
    solved = Epanet22(tmp_path / "network.inp")
    missing = (3 - solved.pressure["T"][-1]) * 3.14159 * 15**2
    pumped = 25 * 86.4 - missing
    assert missing > 500
    assert result.energy_cost == pytest.approx(
        billed(tmp_path, text) * (1 + missing / pumped), rel=1e-3
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('energy_price = "cheap"', "as in 0.12"),
        ("energy_price = -1", "as in 0.12"),
        ("energy_price = 0.1\ndiscount_rate = 5", "as in 0.05 for 5%"),
        ('energy_price = "model"', "has no price"),
    ],
)
def test_a_wrong_price_is_refused(tmp_path, text, said):
    network = rising().replace("Global Price 0.12", "")
    with pytest.raises(inpdesign.InpDesignError, match=rf"line \d.*{said}"):
        load(tmp_path, network, f"[costs]\n{text}")


@pytest.mark.parametrize(
    ("text", "said"), [("energy_price = 1", "no pump"), ("years = 9", "without energy_price")]
)
def test_a_price_that_has_no_effect_gets_a_warning(tmp_path, text, said):
    assert any(said in own for own in load(tmp_path, LINE, f"[costs]\n{text}\n{KEEP}").warnings)


def test_a_budget_that_covers_only_a_design_with_more_energy_is_searched_to_the_end(tmp_path):
    problem = load(tmp_path, lifted(150), COSTS.format(price=0.5) + MAIN, CATALOG)
    result = solve(
        problem,
        params={"enumerate": False},
        max_evaluations=60,
        budget=220_000,
        start_from=tmp_path / "network.inp",
    )
    assert result.feasible and result.cost <= 220_000 and result.stop_reason == "max_evaluations"
