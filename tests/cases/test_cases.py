"""A case is loaded as it says: its closures, its time, its duration and its demands."""

import re

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import (
    DAY,
    KEEP,
    LINE,
    LOOP,
    add,
    example,
    hazen_williams,
    load,
    solve,
)

import inpdesign
from inpdesign.inp import conditions
from inpdesign.inp.document import Document, split_lines
from inpdesign.inp.works import Bore, Built, PipeEdit, build

BOOSTED = """[JUNCTIONS]
 IN 0 0
 OUT 0 0
 B 10 10
[RESERVOIRS]
 R 40
[PIPES]
 P1 R IN 400 200 130
 P2 OUT B 800 200 130
 BY IN OUT 5 250 130 0 CV
[PUMPS]
 U IN OUT HEAD C
[CURVES]
 C 10 30
[TIMES]
 Duration 24
[OPTIONS]
 Units LPS
[END]
"""
# The tank gives 20 L/s and is fed 20 L/s. It holds 100 m3 a metre, and starts 3 m deep.
TANKED = """[JUNCTIONS]
 FEED 0 -20 flat
 B 0 20
[TANKS]
 T 50 3 0 6 11.28379 0
[PIPES]
 P1 FEED T 100 200 130
 P2 T B 500 200 130
[PATTERNS]
 flat 1
[TIMES]
 Duration 24
[OPTIONS]
 Units LPS
[END]
"""


def case(*lines, name="c"):
    return "\n".join(["[[cases]]", f'name = "{name}"', *lines, ""])


def written(result, folder, name="c"):
    return Epanet22(result.save(folder / "out", [name])[1])


@pytest.mark.parametrize(
    "opening",
    ["[STATUS]\nP1 P4 Open", "[STATUS]\nP2 Open\nP0 P9 Open", "[CONTROLS]\nPIPE P2 OPEN AT TIME 0"],
)
def test_a_closed_pipe_carries_nothing_however_the_file_opens_it(tmp_path, opening):
    result = solve(load(tmp_path, add(LOOP, opening), case('closed = ["P2"]')))
    solved = written(result, tmp_path)
    assert result.feasible and solved.flow["P2"] == [0] and solved.pressure["B"][0] >= 25


@pytest.mark.parametrize("keywords", ["PATT on", "pattern on SPEED 1", "PATTERN on Patt on"])
def test_a_closed_pump_is_not_started_by_its_pattern(tmp_path, keywords):
    network = add(BOOSTED.replace("HEAD C", f"HEAD C {keywords}"), "[PATTERNS]\non 1")
    network = network.replace("[PUMPS]", "[STATUS]\n P1 Open\n[PUMPS]")
    assert not any(
        written(solve(load(tmp_path, network, case('closed = ["U"]'))), tmp_path).flow["U"]
    )


def test_a_link_that_opens_again_fails_its_case(tmp_path, monkeypatch):
    monkeypatch.setattr(conditions, "keep_closed", lambda *_: None)
    result = inpdesign.check(
        load(tmp_path, LOOP, KEEP + case('closed = ["P2"]'), limits='min_pressure = "-500 m"')
    )
    assert not result.feasible and "P2 should be shut" in result.diagnosis[0]


def test_omitting_and_duplicating_respect_a_range_in_status(tmp_path):
    """The range takes in P3 and the new ID P2_dup, but not P2."""
    document = Document("n", split_lines(add(LOOP, "[STATUS]\nP2A P3 Closed\nP4 P5 Open")), "ascii")
    works = [PipeEdit(name, duplicate=Bore(100, 130)) for name in ("P2", "P3")]
    (tmp_path / "n.inp").write_bytes(build(Built(document), works).document.to_bytes())
    flows = Epanet22(tmp_path / "n.inp").flow
    assert flows["P2_dup"][0] > 0 and flows["P3"] == flows["P3_dup"] == [0]
    document = Document("n", split_lines(add(LOOP, "[STATUS]\nP1 P4 Open")), "ascii")
    (tmp_path / "n.inp").write_bytes(
        build(Built(document), [PipeEdit("P4", close=True)]).document.to_bytes()
    )
    assert Epanet22(tmp_path / "n.inp").flow["P4"] == [0]


@pytest.mark.parametrize(
    ("action", "lift"),
    [
        ("PUMP U STATUS IS CLOSED", 0),
        ("PUMP U SETTING IS 0.5", 0.25 * 40 - 10),
        ("PIPE P1 STATUS IS OPEN", 30),
    ],
)
def test_ruled_links_stand_as_the_models_own_run_has_them(tmp_path, action, lift):
    network = add(BOOSTED, f"[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 5 PM\nTHEN {action}")
    spec = KEEP + case('time = "18:00"') + case('time = "16:00"', name="early")
    result = inpdesign.check(load(tmp_path, network, spec))
    own = Epanet22(tmp_path / "network.inp").pressure["B"]
    margins = {c["name"]: c["tightest"][0] for c in result.to_dict()["cases"]}
    assert margins["c"]["margin"] + 25 == pytest.approx(own[18], abs=0.01)
    assert margins["early"]["margin"] + 25 == pytest.approx(own[16], abs=0.01)
    assert own[16] - own[18] == pytest.approx(30 - lift, abs=0.02)
    assert margins["c"]["time_s"] == 18 * 3600
    assert written(result, tmp_path).pressure["B"] == pytest.approx([own[18]], abs=0.01)


def test_a_rule_that_resets_a_valve_counts_at_that_time(tmp_path):
    network = LINE.replace("P2 A B", "P2 V2 B").replace(" A 10 0", " A 10 0\n V2 10 0")
    rule = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 3\nTHEN VALVE V SETTING IS 41"
    network = add(network, f"[VALVES]\n V A V2 200 PRV 50\n{rule}\n[TIMES]\nDuration 6")
    result = inpdesign.check(load(tmp_path, network, KEEP + case('time = "4 h"')))
    assert written(result, tmp_path).pressure["V2"] == pytest.approx([41], abs=1e-3)


def test_a_case_runs_on_from_its_time_with_the_later_controls_and_rules(tmp_path):
    network = add(
        BOOSTED.replace("B 10 10", "B 10 10 day"),
        "[PATTERNS]\nday 1 1.2 0.8 0.6 1.4\n[CONTROLS]\nLINK U CLOSED AT TIME 2\nLINK U OPEN AT TIME 11\n"
        "LINK U 0.9 AT CLOCKTIME 12 PM\n[RULES]\nRULE 1\nIF SYSTEM TIME >= 13\nAND SYSTEM TIME > 1\nTHEN PUMP U SETTING IS 0.7",
    )
    result = inpdesign.check(
        load(tmp_path, network, KEEP + case('time = "10:00"', 'duration = "4 h"'))
    )
    own = Epanet22(tmp_path / "network.inp").pressure["B"]
    assert written(result, tmp_path).pressure["B"] == pytest.approx(own[10:15], abs=0.01)
    assert result.to_dict()["cases"][1]["tightest"][0]["time_s"] == 3600 * (
        10 + np.argmin(own[10:15])
    )


@pytest.mark.parametrize(
    ("duration", "feasible"), [("8 h", True), ("500 min", False), ("2 days", False)]
)
def test_a_case_must_last_for_its_own_duration(tmp_path, duration, feasible):
    """10 L/s more empties the 300 m3 in 8 h 20 min."""
    spec = KEEP + case('extra_demand = { B = "10 L/s" }', f'duration = "{duration}"')
    result = inpdesign.check(load(tmp_path, TANKED, spec))
    assert result.feasible == feasible
    assert feasible or "Tank T runs empty at 8:20 in case 'c'" in " ".join(result.diagnosis)


def test_a_slow_loss_is_found_in_the_long_run_unless_the_rule_is_lifted(tmp_path):
    """1 L/s more empties the tank after 83 h 20 min."""
    spec = KEEP + case('extra_demand = { B = "1 L/s" }')
    result = solve(load(tmp_path, TANKED, spec))
    assert re.search(
        r"T runs empty at 83:20(:0.)?, on day 4 of the long run, case 'c'", repr(result)
    )
    assert solve(
        load(tmp_path, TANKED, spec, limits='min_pressure = "25 m"\ntank_rule = false')
    ).feasible


def test_a_model_that_fails_in_its_first_run_cannot_show_that_tanks_last(tmp_path):
    problem = load(tmp_path, TANKED.replace("LPS", "LPS\n Trials 1"), KEEP)
    assert "cannot show whether its tanks last" in "".join(problem.warnings)


def test_a_steady_model_can_be_given_a_case_over_time(tmp_path):
    spec = KEEP + case('extra_demand = { B = "10 L/s" }', 'duration = "12:00"')
    result = inpdesign.check(load(tmp_path, TANKED.replace("Duration 24", "Duration 0"), spec))
    assert "Tank T runs empty at 8:20" in " ".join(result.diagnosis)


def test_no_demand_gives_static_pressures(tmp_path):
    limits = 'min_pressure = "5 m"\nmax_pressure = "47 m"\nmin_velocity = "0.1 m/s"'
    spec = case("demand_multiplier = 0")
    result = inpdesign.check(
        load(tmp_path, add(LOOP, "[EMITTERS]\nC 1"), KEEP + spec, limits=limits)
    )
    assert result.nodes["max_pressure_m"].tolist() == pytest.approx([50, 48, 45], abs=1e-3)
    static = result.to_dict()["cases"][1]["tightest"]
    assert [(own["limit"], own["broken"]) for own in static] == [
        ("min_pressure", 0),
        ("max_pressure", 2),
    ]
    assert written(result, tmp_path).pressure["B"] == pytest.approx([48], abs=1e-3)


def test_a_fire_with_no_other_demand_keeps_its_flow(tmp_path):
    spec = KEEP + case("demand_multiplier = 0", 'extra_demand = { A = "40 L/s" }')
    margin = inpdesign.check(load(tmp_path, LINE, spec)).to_dict()["cases"][1]["tightest"][0][
        "margin"
    ]
    assert margin == pytest.approx(25 - hazen_williams(0.04, 0.2, 1000, 120), abs=0.005)


@pytest.mark.parametrize(
    ("case", "flows"),
    [
        ('extra_demand = { B = "10 L/s" }', [40, 100, 70]),
        ('extra_demand = { B = "10 L/s" }\ndemand_multiplier = 0.5', [25, 55, 40]),
        ('fire = { flow = "600 L/min", nodes = ["B"] }\ntime = "1:00"', [100]),
        ('time = "2 h"', [60]),
    ],
)
def test_a_cases_demands_in_its_own_file_and_in_ours(tmp_path, case, flows):
    network = add(LINE.replace("LPS", "LPS\n Demand Multiplier 2"), DAY)
    result = inpdesign.check(load(tmp_path, network, f'{KEEP}[[cases]]\nname = "c"\n{case}'))
    written = result.save(tmp_path / "out", cases=["c"])[1]
    assert Epanet22(written).flow["P2"] == pytest.approx(flows)
    peak = max(flows) / 1000
    loss = hazen_williams(peak, 0.2, 1000, 120) + hazen_williams(peak, 0.15, 500, 120)
    assert result.to_dict()["cases"][1]["tightest"][0]["margin"] == pytest.approx(
        25 - loss, abs=0.02
    )


def test_a_chosen_time_has_the_timed_controls_of_that_time(tmp_path):
    controls = "[CONTROLS]\nLINK P4 CLOSED AT TIME 1\nLINK P4 OPEN AT CLOCKTIME 9 AM\n[TIMES]\nDuration 6\nStart ClockTime 6 AM"
    cases = "".join(f'[[cases]]\nname = "t{hour}"\ntime = "{hour}:30"\n' for hour in (0, 1, 3))
    paths = inpdesign.check(load(tmp_path, add(LOOP, controls), KEEP + cases)).save(
        tmp_path / "o", ["t*"]
    )
    assert [Epanet22(path).flow["P4"] != [0] for path in paths[1:4]] == [True, False, True]


def test_a_stopped_pump_stays_stopped_and_tanks_start_where_told(tmp_path):
    network = example("hillside").model.document.to_bytes()
    case = '[[cases]]\nname = "cut"\nclosed = ["lift"]\ntank_levels = { tower = "max" }'
    solved = Epanet22(
        inpdesign.check(load(tmp_path, network, KEEP + case)).save(tmp_path / "o", ["cut"])[1]
    )
    assert not any(solved.flow["lift"]) and solved.pressure["tower"][0] == pytest.approx(5)


def test_a_cases_limits_override_key_by_key_but_lose_the_table(tmp_path):
    (tmp_path / "limits.csv").write_text("node,min_pressure_m\nB,31\n")
    limits = 'min_pressure = "25 m"\nmax_velocity = "2 m/s"\ntable = "limits.csv"'
    cases = '[[cases]]\n[[cases]]\nlimits = { min_pressure = "10 m" }\n[[cases]]\nlimits = { max_velocity = "none" }'
    cases = load(tmp_path, LOOP, cases, limits=limits).cases
    assert [case.min_pressure().tolist() for case in cases[1:]] == [
        [25, 31, 25],
        [10] * 3,
        [25] * 3,
    ]
    assert [case.criteria.values.get("max_velocity", np.inf) for case in cases[1:]] == [
        2,
        2,
        np.inf,
    ]
