"""Actions, groups, load cases, tanks, and what is said when nothing can work."""

import numpy as np
import pytest
from helpers import (
    CATALOG,
    EPYT_NETWORKS,
    LINE,
    LOOP,
    Epanet22,
    add,
    example,
    group,
    hazen_williams,
    in_epanet22,
    load,
    solve,
)

import inpdesign
from inpdesign.evaluation.evaluator import TOTAL, Evaluator
from inpdesign.problem.decisions import Design

KEEP = group("keep", "size")
DAY = "[PATTERNS]\n 1 0.5 1.5 1\n[TIMES]\n Duration 2:00"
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


def designed(problem):
    return [problem.network.link_ids[link] for link in problem.decisions.links]


def test_a_model_that_meets_its_limits_comes_back_unchanged(tmp_path):
    spec = group("omit", "keep", "size", "duplicate")
    result = solve(load(tmp_path, LOOP, spec, limits='min_pressure = "-20 m"'), "slc")
    assert (result.cost, result.stop_reason) == (0, "optimal")
    assert result.save(tmp_path / "out")[0].read_text() == LOOP


def test_a_node_exactly_at_its_limit_needs_no_work(tmp_path):
    network = add(LINE.replace(" P2 A B 500 150 120\n", ""), "[VALVES]\n V A B 150 PRV 25")
    assert solve(load(tmp_path, network, KEEP)).cost == 0


@pytest.mark.parametrize(
    ("choice", "pipes"),
    [
        ('ids = ["P[12]", "P4"]', ["P1", "P2", "P4"]),
        ('tags = ["iron*"]', ["P2", "P3"]),
        ('diameters = ["0.1 m"]', ["P3", "P4"]),
        ('tags = "iron"\ndiameters = ["100mm"]', ["P3"]),
    ],
)
def test_pipes_are_chosen_by_id_glob_tag_or_diameter(tmp_path, choice, pipes):
    network = add(LOOP, "[TAGS]\nLINK P2 iron\nLINK P3 iron\nNODE A iron")
    assert designed(load(tmp_path, network, f"[[pipes]]\n{choice}")) == pipes


def test_the_first_matching_group_wins(tmp_path):
    assert designed(load(tmp_path, LOOP, group("keep", ids=["P2"]) + KEEP)) == ["P1", "P3", "P4"]


def test_group_settings(tmp_path):
    (tmp_path / "steel.csv").write_text("diameter_mm,cost_per_m\n180,100\n300,200\n400,300\n")
    spec = group(
        "size", ids=["P1"], more='catalog = "steel.csv"\ncost_factor = 1.5\nmin_diameter = "200 mm"'
    )
    spec += group("size", ids=["P2"], more='never_smaller = true\nmax_diameter = "200 mm"')
    spec += group("size", more="same_size = true")
    problem = load(tmp_path, LOOP, spec)
    assert problem.decisions.counts.tolist() == [2, 2, 4]
    for params in ({}, {"enumerate": False}):
        pipes = solve(problem, params=params).pipes
        assert pipes["diameter_mm"].tolist() == [300, 200, 100, 100]
        assert pipes["cost"].tolist() == [800 * 300, 600 * 110, 700 * 50, 400 * 50]


def test_cleaning_is_priced_by_the_present_diameter(tmp_path):
    problem = load(tmp_path, LINE, group("keep", "clean", "size"), limits='min_pressure = "33 m"')
    pipes = solve(problem).pipes
    assert pipes["action"].tolist() == ["keep", "clean"]
    assert (pipes["cost"][1], pipes["roughness"][1], pipes["diameter_mm"][1]) == (
        500 * 26,
        125,
        150,
    )


def test_a_duplicate_follows_its_twin(tmp_path):
    switching = """[STATUS]\n P3 Closed\n[CONTROLS]\n LINK P3 OPEN AT TIME 1
[RULES]\nRULE 1\nIF SYSTEM TIME >= 2\nTHEN PIPE P3 STATUS IS CLOSED\n[TIMES]\n Duration 3:00"""
    network = add(LOOP.replace("100  0  Open  ;main", "100  0  CV"), switching)
    spec = group("duplicate", ids=["P1", "P3"]) + '[[cases]]\nname = "shut"\nclosed = ["P3"]'
    result = solve(load(tmp_path, network, spec, limits='min_pressure = "-200 m"'))
    written, case = result.save(tmp_path / "out", cases=["shut"])[:2]
    flow, rows = (
        Epanet22(written).flow,
        [line.split(";")[0].split() for line in written.read_text().splitlines()],
    )
    assert [q != 0 for q in flow["P3_dup"]] == [q != 0 for q in flow["P3"]]
    assert flow["P3_dup"][0] == flow["P3_dup"][-1] == 0 < flow["P3_dup"][1]
    assert ["P3_dup", "800", "-400"] in rows and [
        "P1_dup",
        "R",
        "A",
        "800",
        "100",
        "130",
        "0",
        "CV",
    ] in rows
    assert not any(Epanet22(case).flow["P3_dup"])


def test_omitting_never_cuts_a_node_off(tmp_path):
    network = LOOP.replace("15    25", "15    0")
    problem = load(tmp_path, add(network, "[STATUS]\nP3 Open\nP4 Open"), group("omit", "size"))
    result = solve(problem)
    assert result.pipes["action"].tolist() == ["size", "size", "omit", "size"]
    assert in_epanet22(result, tmp_path / "out").flow["P3"] == [0]
    assert Evaluator(problem).breaches(Design(np.array([[3, 4, 0, 0]])))[0, TOTAL] > 0


def test_a_pipe_is_not_closed_where_keeping_it_costs_the_same(tmp_path):
    spec = group("size", ids=["P1", "P2", "P3"]) + group("omit", "keep")
    assert (
        solve(load(tmp_path, LOOP, spec, limits='min_pressure = "35 m"')).pipes["action"][3]
        == "keep"
    )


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
    network = example("hillside").document.to_bytes()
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
    assert [case.limits.max_velocity for case in cases[1:]] == [2, 2, np.inf]


def test_a_long_fire_sweep_holds_at_every_node(tmp_path):
    from generate import generate

    spec = generate(tmp_path, pipes=40, loops=0.3)
    with spec.open("a") as file:
        file.write('[[cases]]\nname = "fire"\nfire = { flow = "30 L/s", nodes = ["J*"] }\n')
    result = solve(inpdesign.load(spec), max_evaluations=150)
    paths = [
        path for path in result.save(tmp_path / "out", ["fire"]) if path.name.startswith("case")
    ]
    lowest = [Epanet22(path).lowest(result.nodes["node"]).min() for path in paths]
    assert len(paths) == len(result.nodes) == 31 and 20 <= min(lowest) < 21


def test_head_loss_limit(tmp_path):
    limits = 'min_pressure = "5 m"\nmax_unit_headloss = "5 m/km"'
    assert hazen_williams(0.03, 0.2, 1000, 130) < 5 < hazen_williams(0.03, 0.15, 1000, 130)
    for params in ({}, {"enumerate": False}):
        assert solve(load(tmp_path, LINE, limits=limits), params=params).pipes[
            "diameter_mm"
        ].tolist() == [200, 200]


def test_velocity_limits_spare_kept_pipes_unless_widened(tmp_path):
    limits, spec = 'min_pressure = "5 m"\nmax_velocity = "1 m/s"', group("size", ids=["P1"])
    assert solve(load(tmp_path, LINE, spec, limits=limits)).feasible
    result = solve(load(tmp_path, LINE, spec, limits=limits + '\npipes = "all"'))
    assert result.stop_reason == "impossible" and "P2" in result.diagnosis[0]


@pytest.mark.parametrize(
    ("elevation", "limits", "size", "floor"),
    [
        (10, "", 150, 0),
        (55, "", 200, 0),
        (66, "", 250, -0.68),
        (30, 'nodes = "all"', 200, 25),
    ],
)
def test_a_junction_without_demand_keeps_its_floor(tmp_path, elevation, limits, size, floor):
    """A has a head of 64.5 m today; 50.6 m with 150 mm, 65.2 m with 200 and 68.3 m with 250."""
    network = LINE.replace(" A 10 0", f" A {elevation} 0").replace("B 20", "B 0")
    problem = load(
        tmp_path, network, group("size", ids=["P1"]), limits=f'min_pressure = "25 m"\n{limits}'
    )
    result = solve(problem)
    assert result.pipes["diameter_mm"][0] == size
    assert result.nodes["required_m"][0] == pytest.approx(floor, abs=0.05)


def test_millimetres_at_a_pumps_inlet_buy_nothing(tmp_path):
    """The inlet stands 2 m above its well, and falls a little further in a fire."""
    network = """[JUNCTIONS]\nIN 2 0\nOUT 2 10\n[RESERVOIRS]\nR 0\n[PIPES]\nP R IN 50 150 130
[PUMPS]\nU IN OUT HEAD 1\n[CURVES]\n1 30 50\n[OPTIONS]\nUnits LPS\n"""
    result = solve(load(tmp_path, network, KEEP + '[[cases]]\nextra_demand = { OUT = "10 L/s" }'))
    assert (result.feasible, result.cost) == (True, 0)
    best = -2 - hazen_williams(0.01, 0.25, 50, 130)
    assert result.nodes["required_m"][0] == pytest.approx(best - 3, abs=1e-3)


def test_limits_hold_at_every_step(tmp_path):
    result = solve(load(tmp_path, add(LOOP, DAY)))
    assert result.cost > solve(load(tmp_path / "steady")).cost
    assert in_epanet22(result, tmp_path / "out").lowest("ABC").min() >= 25
    assert set(result.nodes["worst_time"]) == {"1:00"}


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


def test_a_node_too_high_for_its_source(tmp_path):
    result = solve(load(tmp_path, LINE, limits='min_pressure = "53 m"'))
    assert (result.feasible, result.stop_reason) == (False, "impossible")
    assert "Node B is at least 3.00 m short, too high" in result.diagnosis[0]
    assert result.save(tmp_path / "out")[0].name == "closest.inp"


def test_a_node_behind_a_pipe_that_may_not_change(tmp_path):
    spec = group("size", ids=["P1"]) + '[[cases]]\nname = "fire"\nextra_demand = { B = "30 L/s" }'
    result = solve(load(tmp_path, LINE, spec))
    (obstacle,) = result.to_dict()["obstacles"]
    short = hazen_williams(0.06, 0.25, 1000, 130) + hazen_williams(0.06, 0.15, 500, 120) - 25
    assert (obstacle["case"], obstacle["at"]) == ("fire", ["B"])
    assert short - 0.5 < obstacle["shortfall_si"] < short
    assert "behind pipe P2, which may not change" in result.diagnosis[0]


def test_a_case_that_cuts_a_node_off(tmp_path):
    result = solve(load(tmp_path, LINE, '[[cases]]\nname = "repair"\nclosed = "P2"'))
    assert result.stop_reason == "impossible" and "'repair'" in result.diagnosis[0]


def test_impossible_is_not_claimed_where_only_the_largest_design_fails(tmp_path):
    """Large pipes drain A into the low reservoir; a small one holds it up."""
    network = "[JUNCTIONS]\nA 30 1\n[RESERVOIRS]\nH 70\nL 10\n[PIPES]\nP1 H A 500 200 130\nP2 A L 500 200 130\n[OPTIONS]\nUnits LPS\n"
    assert solve(load(tmp_path, network), params={"enumerate": False}).feasible


def test_failure_without_a_proof_says_so(tmp_path):
    result = solve(
        load(tmp_path, LOOP, group("size", ids=["P4"]), limits='min_pressure = "25 m"'), "sta"
    )
    assert not result.feasible and "does not prove" in result.diagnosis[-1]
    assert "mpossible" not in repr(result)


def test_unreachable_nodes_can_be_held_at_todays_pressure(tmp_path):
    problem = load(
        tmp_path,
        LOOP.replace("15    25", "40    25"),
        limits='min_pressure = "30 m"\nunreachable = "hold"',
    )
    result, today = solve(problem), Epanet22(tmp_path / "network.inp")
    solved = in_epanet22(result, tmp_path / "out")
    assert result.feasible and "today: C" in result.warnings[0]
    assert (
        solved.lowest("AB").min() >= 30 and solved.pressure["C"][0] >= today.pressure["C"][0] - 1e-3
    )


def test_check_refuses_what_the_spec_does_not_offer(tmp_path):
    problem = load(tmp_path, LOOP, group("keep", "size", ids=["P1", "P2"]), catalog=CATALOG)
    for old, new, message in (
        ("600  150", "600  175", "P2.*none of the options"),
        ("700  100", "700  150", "P3.*the spec keeps it"),
        ("600  150", "500  150", "P2.*another length"),
        (" P4  B  C  400  100  100  0  Open\n", "", "P4.*cannot be found"),
        (" P4  B", " X R C 9 100 100\n P4  B", "X is neither"),
    ):
        (tmp_path / "edited.inp").write_text(LOOP.replace(old, new))
        with pytest.raises(inpdesign.InpDesignError, match=message):
            inpdesign.check(problem, tmp_path / "edited.inp")


def test_check_prices_a_new_size_that_kept_its_old_roughness(tmp_path):
    problem = load(tmp_path, LOOP, KEEP)
    (tmp_path / "edited.inp").write_text(LOOP.replace("700  100", "700  250"))
    result = inpdesign.check(problem, tmp_path / "edited.inp")
    assert result.cost == 700 * 150 and "P3 are priced as new" in result.warnings[0]
    assert result.pipes["roughness"][2] == 100
