"""A design must last in one unbroken run, as a user gets it by writing a longer Duration."""

import pytest
from epanet22 import Epanet22
from helpers import EPYT_NETWORKS, KEEP, LINE, add, group, load, solve

import inpdesign
from inpdesign import InpDesignError

# The pump starts closed, and its controls leave it running at the end of the day.
CYCLING = """[JUNCTIONS]
 OUT 0 0
 TOWN 25 12 day
[RESERVOIRS]
 R 0
[TANKS]
 T 50 4 0 6 11 0
[PIPES]
 MAIN OUT TOWN 400 200 120
 RISER TOWN T 900 125 120
[PUMPS]
 U R OUT HEAD C
[CURVES]
 C 20 58
[PATTERNS]
 day 0.4 2 1 1 0.8 0.8
[STATUS]
 U Closed
[CONTROLS]
 LINK U OPEN IF NODE T BELOW 2
 LINK U CLOSED IF NODE T ABOVE 5
[TIMES]
 Duration {hours}
 Pattern Timestep 4
[OPTIONS]
 Units LPS
[END]
"""
# The tank gives 5 L/s and has 1,571 m3 above its lowest level, so it lasts for 87.3 hours.
TIMED = """[JUNCTIONS]
 A 0 0
 B 0 5
[RESERVOIRS]
 R 60
[TANKS]
 T 40 5 0 6 20 0
[PIPES]
 P1 R A 500 150 130
 FEED A T 500 150 130 0 {status}
 P3 T B 100 150 130
[CONTROLS]
{controls}
[TIMES]
 Duration {hours}
[OPTIONS]
 Units LPS
[END]
"""
LOW = 'min_pressure = "1 m"'


def timed(controls, hours=24, status="Closed"):
    return TIMED.format(controls=controls, hours=hours, status=status)


def by_hand(folder, text):
    (folder / "by-hand.inp").write_text(text)
    return Epanet22(folder / "by-hand.inp")


@pytest.mark.parametrize("hours", [24, 31, 7, 700])
def test_the_figures_are_those_of_the_same_file_run_for_28_days(tmp_path, hours):
    result = inpdesign.check(load(tmp_path, CYCLING.format(hours=hours), KEEP, limits=LOW))
    plain = by_hand(tmp_path, CYCLING.format(hours=max(hours, 672)))
    lowest = result.nodes.set_index("node")["min_pressure_m"]["TOWN"]
    assert lowest == pytest.approx(min(plain.pressure["TOWN"]), abs=0.02)
    levels = result.to_dict()["after"]["tank_levels"]["T"]
    assert levels["lowest"] == pytest.approx(min(plain.pressure["T"]), abs=0.005)


@pytest.mark.parametrize(("litres", "feasible"), [(0.6, True), (0.7, False)])
def test_a_tank_that_empties_on_day_26_does_not_last(tmp_path, litres, feasible):
    """1,571 m3 last for 28 days at 0.649 L/s."""
    case = f'[[cases]]\nextra_demand = {{ B = "{litres} L/s" }}'
    result = inpdesign.check(load(tmp_path, timed("").replace(" B 0 5", " B 0 0"), KEEP + case))
    assert result.feasible == feasible
    assert feasible or result.diagnosis[0].startswith("Tank T runs empty at 623:")


@pytest.mark.parametrize(
    ("status", "controls"),
    [
        ("Closed", "LINK FEED OPEN AT TIME 2\nLINK FEED CLOSED AT TIME 6"),
        ("Open", "LINK FEED CLOSED AT TIME 4"),  # each day starts with the pipe open again
    ],
)
def test_timers_repeat_each_day_and_the_written_case_is_that_run(tmp_path, status, controls):
    result = inpdesign.check(load(tmp_path, timed(controls, status=status), KEEP))
    assert result.feasible and not any("cannot show" in text for text in result.warnings)
    result.save(tmp_path / "out", ["base"])
    plain = Epanet22(tmp_path / "out" / "case-base.inp")
    starts = [
        a == 0 < b for a, b in zip([0, *plain.flow["FEED"]], plain.flow["FEED"], strict=False)
    ]
    assert sum(starts) >= 28 and min(plain.pressure["T"]) > 1


def test_the_file_must_also_hold_for_its_own_duration(tmp_path):
    """In the long run the feed opens again at 26:00. In the file's 47 hours it stays shut."""
    network = timed("LINK FEED OPEN AT TIME 2\nLINK FEED CLOSED AT TIME 8", hours=47)
    network = network.replace("T 40 5", "T 40 3")
    lowest = min(by_hand(tmp_path, network).pressure["B"])
    for above, feasible in ((-0.05, True), (0.05, False)):
        limits = f'min_pressure = "{lowest + above} m"'
        result = inpdesign.check(load(tmp_path, network, KEEP, limits=limits))
        assert result.feasible == feasible
    assert "first 47 h as written" in repr(result)


@pytest.mark.parametrize("method", ["auto", "sta"])
def test_a_search_sees_a_tank_that_empties_after_its_short_run(tmp_path, method):
    """Through 80 mm the tank gets about 1.5 L/s less than it gives, and lasts for two weeks."""
    network = timed("", status="Open").replace(" B 0 5", " B 0 9.3")
    catalog = "diameter_mm,cost_per_m,roughness\n80,30,130\n100,40,130\n"
    spec = group("size", ids=["FEED"])
    for bore, lasts in ((80, False), (100, True)):
        text = network.replace("FEED A T 500 150", f"FEED A T 500 {bore}")
        levels = by_hand(tmp_path, text.replace("Duration 24", "Duration 672")).pressure["T"]
        assert levels[8 * 24] > 0.1 and (min(levels) > 0.01) == lasts
    result = solve(load(tmp_path, network, spec, catalog), method)
    assert result.feasible and result.cost == 20_000
    assert not any("next best" in text for text in result.warnings)


def test_a_run_of_too_many_steps_is_refused(tmp_path):
    with pytest.raises(InpDesignError, match=r"line 12: .*9,000,000 steps.*limit.*1,000,000"):
        load(tmp_path, add(LINE, "[TIMES]\n Duration 9000000"))
    with pytest.raises(InpDesignError, match=r"2,419,200 steps.*tank_rule = false"):
        load(tmp_path, timed("", hours="1\n Hydraulic Timestep 0:00:01"))


def test_a_timer_that_is_written_with_if_repeats_too(tmp_path):
    result = inpdesign.check(
        load(tmp_path, timed("LINK FEED CLOSED IF TIME 4", status="Open"), KEEP)
    )
    assert result.feasible and not any("cannot show" in text for text in result.warnings)


def test_timers_and_rules_that_do_not_repeat_get_a_warning(tmp_path):
    def warnings(network, spec=""):
        return "\n".join(load(tmp_path, network, KEEP + spec).warnings)

    network = timed("LINK FEED CLOSED AT TIME 4", status="Open")
    assert "controls of FEED act only once" in warnings(network, '[[cases]]\nduration = "3 days"')
    assert "only once" not in warnings(network, '[[cases]]\nduration = "20 h"')
    rule = "[RULES]\nRULE night\nIF SYSTEM {} < 3\nTHEN PIPE FEED STATUS IS CLOSED\nELSE PIPE FEED STATUS IS OPEN"
    assert "SYSTEM TIME in rule night are not repeated" in warnings(
        add(timed(""), rule.format("TIME"))
    )
    assert "not repeated" not in warnings(add(timed(""), rule.format("CLOCKTIME")))


def test_a_peak_that_only_the_long_run_reaches_is_no_off_peak_load(tmp_path):
    network = add(timed("", status="Open"), "[PATTERNS]\n 1 1 1 2\n[TIMES]\n Pattern Timestep 24")
    for limits, warned in ((LOW, False), (LOW + "\ntank_rule = false", True)):
        problem = load(tmp_path, network, KEEP, limits=limits)
        assert any("no case has that demand" in text for text in problem.warnings) == warned


def test_an_offer_of_tanks_says_that_a_well_must_now_last_too(tmp_path):
    """Net2's well fills its tank, and then has nowhere to go."""
    network = (EPYT_NETWORKS / "asce-tf-wdst" / "Net2.inp").read_bytes()
    (tmp_path / "tanks.csv").write_text("volume_m3,cost\n500,100000\n")
    problem = load(tmp_path, network, '[[tanks]]\nids = ["26"]\ncatalog = "tanks.csv"')
    assert "so a design must fix that too" in str(problem.warnings)
