"""A pipe's class holds the static pressure of every state, whatever rounding does at zero flow."""

import numpy as np
import pytest
from helpers import add, group, load, solve

import inpdesign

CATALOG = "name,diameter_mm,cost_per_m,pn\n" + "".join(
    f"PN{bar},150,{50 + bar},{bar}\n" for bar in (6, 10, 16)
)
LIMITS = 'min_pressure = "5 m"'
PER_LITRE = {"LPS": 1, "LPM": 60, "MLD": 0.0864, "CMH": 3.6, "CMD": 86.4}


def boosted(flow=20.0, head=60.0, unit="LPS", pump=""):
    """EPANET gives a curve of one point a shut-off head of 4/3 of its head."""
    flow *= PER_LITRE[unit]
    return (
        f"[JUNCTIONS]\n OUT 0 0\n END 0 {flow}\n[RESERVOIRS]\n R 0\n[PIPES]\n P OUT END 500 150 130\n"
        f"[PUMPS]\n U R OUT HEAD C {pump}\n[CURVES]\n C {flow} {head}\n[OPTIONS]\n Units {unit}\n[END]\n"
    )


def highest(folder, network):
    result = inpdesign.check(load(folder, network, group("size", ids=["P"]), CATALOG, LIMITS))
    return result.pipes.set_index("pipe")["max_pressure_m"]["P"]


@pytest.mark.parametrize("unit", PER_LITRE)
def test_a_pump_gives_its_shut_off_head_at_any_flow_and_in_any_unit(tmp_path, unit):
    rng = np.random.default_rng(len(unit) + ord(unit[-1]))
    static = '[[cases]]\ndemand_multiplier = 0\nlimits.max_pressure = "200 m"'
    for flow, head in rng.uniform((3, 30), (30, 90), (8, 2)).round(1):
        network = boosted(flow, head, unit)
        assert highest(tmp_path, network) == pytest.approx(head * 4 / 3, abs=0.01)
        result = inpdesign.check(load(tmp_path, network, static, CATALOG, LIMITS))
        assert result.feasible and not result.to_dict()["epanet_warnings"]
        assert result.nodes["max_pressure_m"].max() == pytest.approx(head * 4 / 3, abs=0.01)


DAY = "\n[TIMES]\n Duration 24\n Pattern Timestep 6"


@pytest.mark.parametrize(
    ("pump", "more", "pressure"),
    [
        ("", "[CONTROLS]\n LINK U 1.1 AT TIME 9" + DAY, 80 * 1.21),
        ("", "[CONTROLS]\n LINK U 1.1 AT CLOCKTIME 9 AM", 80 * 1.21),
        ("PATTERN fast", "[PATTERNS]\n fast 1 1 1.2 1" + DAY, 80 * 1.44),
        (
            "",
            "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME > 3 PM\nTHEN PUMP U SETTING IS 1.1" + DAY,
            80 * 1.21,
        ),
        (
            "",
            "[RULES]\nRULE 1\nIF JUNCTION END PRESSURE BELOW 58\nTHEN PUMP U SETTING IS 1.1" + DAY,
            80 * 1.21,
        ),
    ],
)
def test_every_speed_that_a_pump_takes_counts(tmp_path, pump, more, pressure):
    assert highest(tmp_path, add(boosted(pump=pump), more)) == pytest.approx(pressure, abs=0.02)


def test_the_highest_setting_of_a_timed_valve_counts(tmp_path):
    network = (
        "[JUNCTIONS]\n IN 50 0\n OUT 50 0\n END 10 25\n[RESERVOIRS]\n R 120\n[PIPES]\n"
        " FEED R IN 100 200 130\n P OUT END 900 150 130\n[VALVES]\n V IN OUT 150 PRV 15\n"
        f"[CONTROLS]\n LINK V 30 AT CLOCKTIME 7 AM\n LINK V 15 AT CLOCKTIME 10 PM{DAY}\n"
        "[OPTIONS]\n Units LPS\n[END]\n"
    )
    assert highest(tmp_path, network) == pytest.approx(70, abs=0.01)


@pytest.mark.parametrize(
    ("stop", "dead_heads"),
    [
        ("", True),
        ("[CONTROLS]\n LINK U CLOSED IF NODE T ABOVE 3.9", False),
        ("[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 3.5\nTHEN PUMP U STATUS IS CLOSED", False),
    ],
)
def test_a_pump_reaches_its_shut_off_head_at_a_full_tank_unless_it_is_stopped(
    tmp_path, stop, dead_heads
):
    tank = f"[TANKS]\n T 48 2 0 4 25 0\n[PIPES]\n RISER END T 50 200 130\n{stop}"
    pressure = highest(tmp_path, add(boosted(), tank))
    assert pressure == pytest.approx(80, abs=0.01) if dead_heads else 52 < pressure < 60


def test_a_narrower_pipe_of_a_higher_class_stays_on_offer_where_taper_needs_it(tmp_path):
    """After the old 150 mm pipe, only the thick-walled product is narrow enough."""
    catalog = "name,diameter_mm,cost_per_m,pn\nthin,154,40,6\nthick,146,48,10\nsmall,90,30,10\n"
    network = (
        "[JUNCTIONS]\n A 0 0\n B 0 20\n[RESERVOIRS]\n R 40\n[PIPES]\n OLD R A 300 150 130\n"
        " NEW A B 1000 150 130\n[OPTIONS]\n Units LPS\n[END]\n"
    )
    spec = group("size", ids=["NEW"]) + group("keep", "size", ids=["OLD"])
    result = solve(load(tmp_path, network, spec, catalog, 'min_pressure = "20 m"\ntaper = true'))
    assert (result.cost, result.stop_reason) == (48_000, "optimal")


def test_a_pump_that_only_a_case_starts_gives_its_shut_off_head(tmp_path):
    network = add(
        boosted(), "[PUMPS]\n FIRE R OUT HEAD HIGH\n[CURVES]\n HIGH 20 75\n[STATUS]\n FIRE Closed"
    )
    spec = group("size", ids=["P"]) + '[[cases]]\nrunning = ["FIRE"]'
    pipes = inpdesign.check(load(tmp_path, network, spec, CATALOG, LIMITS)).pipes
    assert pipes["max_pressure_m"][0] == pytest.approx(100, abs=0.01)
    assert highest(tmp_path, network) == pytest.approx(80, abs=0.01)


@pytest.mark.parametrize("asked", [{"limits": "\nmin_resilience = 0.3"}, {"budget": 60_000}])
def test_a_design_to_start_from_outlives_a_change_of_the_classes_on_offer(tmp_path, asked):
    """Narrow pipes raise the pump's head, so the search drops low classes as it goes."""
    network = (
        "[JUNCTIONS]\n A 0 0\n B 0 1\n C 0 30\n[RESERVOIRS]\n R 10\n LOW 5\n[PIPES]\n"
        " P1 A B 100 300 130\n P2 B C 2000 300 130\n P3 C LOW 1000 300 130\n[PUMPS]\n U R A HEAD K\n"
        "[CURVES]\n K 80 65\n[OPTIONS]\n Units LPS\n[END]\n"
    )
    sizes = "".join(f"{bore},{bore // 6},70\n" for bore in (100, 125, 150, 175, 200, 250, 300))
    catalog = f"diameter_mm,cost_per_m,rating_m\n{sizes}100,18,160\n300,55,160\n"
    problem = load(tmp_path, network, "", catalog, "min_pressure = 30" + asked.get("limits", ""))
    result = solve(problem, start_from=tmp_path / "network.inp", budget=asked.get("budget"))
    checked = inpdesign.check(problem, result.save(tmp_path / "out")[0])
    assert (checked.feasible, checked.cost) == (result.feasible, result.cost)
    assert result.cost <= asked.get("budget", np.inf)
