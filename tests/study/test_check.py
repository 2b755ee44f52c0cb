"""`check` says where a design file differs from the model, and its reports do not mislead."""

import ctypes

import pytest
from epanet22 import Epanet22
from helpers import EPYT_NETWORKS, KEEP, LINE, LOOP, STANDBY, add, fire, group, load, names, solve

import inpdesign
from inpdesign.engine.toolkit import Handle

MODEL = """[JUNCTIONS]
 OUT 0 0
 IN 5 0
 TOWN 5 6 day
[RESERVOIRS]
 R 2
[TANKS]
 T 45 3 0 6 14 0
[PIPES]
 P1 OUT T 500 150 130 1.5
 P2 T IN 500 150 130
[PUMPS]
 U R OUT HEAD C
[VALVES]
 V IN TOWN 100 PRV 31
[CURVES]
 C 21 52
[PATTERNS]
 day 0.7 1.3
[CONTROLS]
 LINK U CLOSED IF NODE T ABOVE 5.5
[RULES]
RULE 1
IF TANK T LEVEL BELOW 2.5
THEN PUMP U STATUS IS OPEN
[TIMES]
 Duration 2
[OPTIONS]
 Units LPS
[END]
"""


def other_changes(problem, path):
    return [
        text for text in inpdesign.check(problem, path).warnings if "more than its works" in text
    ]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("TOWN 5 6 day", "TOWN 5 3 day", "demands (TOWN)"),
        ("0.7 1.3", "0.7 1.1", "demands (TOWN)"),
        ("TOWN 5 6", "TOWN 4 6", "elevations (TOWN)"),
        (" R 2", " R 3", "reservoirs and tanks (R)"),
        ("6 14 0", "6 16 0", "reservoirs and tanks (T)"),
        ("C 21 52", "C 21 56", "pumps (U)"),
        ("PRV 31", "PRV 33", "valves (V)"),
        ("130 1.5", "130 0", "minor losses or check valves (P1)"),
        ("ABOVE 5.5", "ABOVE 5.9", "controls (U)"),
        ("BELOW 2.5", "BELOW 3.5", "rules (number 1)"),
        ("ABOVE 5.5", "ABOVE 5.5 DISABLED", "controls (U)"),
        ("[END]", "[LEAKAGE]\n P2 0.5 0\n[END]", "leakage (P2)"),
        ("Duration 2", "Rule Timestep 0:30\n Duration 2", "times (rule step)"),
        ("Duration 2", "Duration 1", "times (duration)"),
        ("Units LPS", "Units LPS\n Demand Multiplier 0.5", "options (demand multiplier)"),
        ("[END]", "[EMITTERS]\n TOWN 0.1\n[END]", "emitters (TOWN)"),
    ],
)
def test_a_change_that_is_no_work_is_listed(tmp_path, old, new, said):
    problem = load(tmp_path, MODEL, KEEP)
    (tmp_path / "other.inp").write_text(MODEL.replace(old, new))
    (warning,) = other_changes(problem, tmp_path / "other.inp")
    assert f"works: {said}." in warning


@pytest.mark.parametrize("name", ["Net3.inp", "BWSN_Network_1.inp"])
def test_a_file_that_epanet_has_saved_again_has_no_such_change(tmp_path, name):
    text = next(EPYT_NETWORKS.rglob(name)).read_text(encoding="latin-1")
    problem = load(tmp_path, text, KEEP, limits='min_pressure = "1 m"\ntank_rule = false')
    handle = Handle(text.encode("ascii", "replace").decode(), "2.3")
    handle.call("saveinpfile", ctypes.c_char_p(bytes(tmp_path / "saved.inp")))
    assert other_changes(problem, tmp_path / "saved.inp") == []


def test_a_duplicate_with_the_controls_of_its_pipe_is_only_a_work(tmp_path):
    network = add(LOOP, "[CONTROLS]\n LINK P3 OPEN AT TIME 1")
    problem = load(tmp_path, network, group("duplicate"))
    assert other_changes(problem, solve(problem).save(tmp_path / "out")[0]) == []


def test_cleaning_that_writes_the_same_pipe_has_one_price(tmp_path):
    catalog = (
        "diameter_mm,cost_per_m,roughness,clean_cost_per_m,clean_roughness\n150,75,130,26,130\n"
    )
    problem = load(tmp_path, LINE, group("size", "clean", ids=["P2"]), catalog)
    curve = inpdesign.tradeoff(problem, "resilience", 3, max_evaluations=50, workers=1)
    curve.save(tmp_path / "out")
    assert curve.front["cost"].tolist() == [500 * 26]
    assert inpdesign.check(problem, tmp_path / "out" / "design-01.inp").cost == 500 * 26


def test_a_junction_above_its_maximum_has_a_negative_margin_in_that_case(tmp_path):
    night = '[[cases]]\nname = "night"\ndemand_multiplier = 0\nlimits.max_pressure = "46 m"'
    row = inpdesign.check(load(tmp_path, LINE, KEEP + night)).nodes.set_index("node").loc["B"]
    assert (row["worst_case"], row["worst_limit"]) == ("night", "max_pressure")
    assert [row["worst_pressure_m"], row["required_m"], row["margin_m"]] == pytest.approx(
        [50, 46, -4]
    )
    assert row["min_pressure_case"] == "base"
    assert row["min_pressure_m"] == pytest.approx(
        Epanet22(tmp_path / "network.inp").pressure["B"][0], abs=1e-3
    )


def test_each_resilience_index_has_one_name_in_python_and_in_json(tmp_path):
    result = solve(load(tmp_path))
    after = result.to_dict()["after"]
    assert after["network_resilience"] == pytest.approx(result.network_resilience, abs=1e-6)
    assert after["todini_resilience"] == pytest.approx(result.todini_resilience, abs=1e-6)
    assert result.resilience == result.network_resilience < after["resilience"]


@pytest.mark.epanet22
def test_available_fire_flow_is_the_lower_of_the_two_engines(tmp_path):
    """At 1 L/s both agree. At higher flows only 2.3 starts the pump."""
    spec, limits = KEEP + fire("1 L/s", '"TOWN"'), 'min_pressure = "20 m"'
    flows = [
        inpdesign.check(
            load(tmp_path, STANDBY, spec, limits=limits, top=f'engine = "{engine}"')
        ).fire_flows["available_after_lps"][0]
        for engine in ("2.2", "2.3", "both")
    ]
    assert flows[2] == pytest.approx(flows[0], rel=0.005) and flows[0] < 0.99 * flows[1]


@pytest.mark.windows
def test_each_case_gets_a_file_whose_name_tells_which_it_is(tmp_path):
    hydrants = ["学校", "工厂", "गाँव", "Йод", "h.1", "H-1"]
    rows = "".join(
        f"[JUNCTIONS]\n {n} 0 0\n[PIPES]\n to{k} A {n} 9 99 99\n" for k, n in enumerate(hydrants)
    )
    case = fire("1 L/s", hydrants) + f'[[cases]]\nname = "{"long " * 80}end"'
    inpdesign.check(load(tmp_path, add(LINE, rows), KEEP + case)).save(
        tmp_path / "out", ["fire", "long*"]
    )
    written = {name[5:-4] for name in names(tmp_path / "out") if name.startswith("case-")}
    fires = {f"fire-at-{name}" for name in ("学校", "工厂", "गाँव", "йод", "h-1", "h-1_2")}
    (long,) = written - fires
    assert fires < written and long.endswith("long-end") and len(long) < 110
