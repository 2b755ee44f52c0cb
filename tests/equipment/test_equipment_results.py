"""Equipment in budgets, curves, restarts, the report and the hand-over files."""

import io
import json
import re

import ezdxf
import openpyxl
import pytest
from by_hand import Model, Run
from helpers import group, solve
from towns import (
    BAND,
    BOOSTERS,
    ENERGY,
    HILL_AND_VALE,
    PUMPED,
    REFILL,
    VALVES,
    edited,
    holds,
    problem_of,
)

import inpdesign


@pytest.fixture
def zones(tmp_path):
    return problem_of(tmp_path, HILL_AND_VALE, BOOSTERS + VALVES + group("keep", "size"), BAND)


def test_every_file_has_the_equipment(tmp_path, zones):
    result = solve(zones, max_evaluations=80)
    out = result.save(tmp_path / "out")[0].parent
    assert result.cost == 25000 + 7000 and list(result.projects["equipment"]) == [
        "P5_valve",
        "P2_pump",
    ]
    assert (out / "equipment.csv").read_text().count("\n") == 3
    assert openpyxl.load_workbook(out / "works.xlsx")["Equipment"]["A2"].value == "P5_valve"
    features = json.loads((out / "works.geojson").read_text())["features"]
    assert [(f["geometry"]["type"], f["properties"]["cost"]) for f in features] == [
        ("Point", 7000),
        ("Point", 25000),
    ]
    assert len(ezdxf.read(io.StringIO((out / "works.dxf").read_text())).query("CIRCLE")) == 2
    page = (out / "report.html").read_text(encoding="utf-8")
    rows = re.search(r'id="zones".*?</table>', page, re.S)[0]
    assert all(name in rows for name in ("reservoir R", "pump P2_pump", "valve P5_valve"))
    again = solve(zones, start_from=out / "optimized.inp", max_evaluations=1)
    assert (again.feasible, again.cost) == (True, result.cost)


def test_a_seed_gives_the_same_file_on_any_number_of_workers(tmp_path, zones):
    results = (solve(zones, max_evaluations=60, workers=workers) for workers in (1, 2))
    first, second = (r.save(tmp_path / str(n))[0].read_bytes() for n, r in enumerate(results))
    assert first == second


@pytest.mark.parametrize(("budget", "cost", "failures"), [(10_000, 7000, 2), (26_000, 25_000, 1)])
def test_a_budget_buys_the_fewest_failures(zones, budget, cost, failures):
    """Today HILL and TOP are too low, and VALE is too high."""
    result = solve(zones, budget=budget, max_evaluations=300)
    assert (result.cost, result.shortfall) == (cost, failures)


def test_a_budget_takes_what_it_can_from_a_design_that_costs_too_much(tmp_path, zones):
    whole = solve(zones, max_evaluations=80).save(tmp_path / "whole")[0]
    result = solve(zones, budget=26_000, start_from=whole, max_evaluations=1000)
    assert (result.cost, result.shortfall) == (25_000, 1)


@pytest.mark.parametrize("against", ["shortfall", "resilience", "min_pressure"])
def test_each_design_of_a_curve_checks_the_same(tmp_path, zones, against):
    curve = inpdesign.tradeoff(zones, against=against, designs=3, max_evaluations=300, workers=1)
    paths = [path for path in curve.save(tmp_path / "curve") if path.suffix == ".inp"]
    costs = [inpdesign.check(zones, path, workers=1).cost for path in paths]
    assert costs == list(curve.front["cost"]) and len(set(costs)) > 1


def test_the_advice_of_a_run_on_pipes_solves_the_problem(tmp_path):
    advice = solve(problem_of(tmp_path, HILL_AND_VALE, "", BAND)).to_dict()["advice"]
    lines = "\n".join(line for entry in advice for line in entry["spec_lines"])
    assert "HILL" in advice[0]["text"] and "VALE" in advice[1]["text"]
    assert solve(problem_of(tmp_path, HILL_AND_VALE, lines, BAND), max_evaluations=60).feasible


def test_the_zone_table_by_hand(tmp_path):
    """20 L/s on average, from a tank of 18 m by 4 m, with one pump."""
    result = inpdesign.check(problem_of(tmp_path, PUMPED, group("keep", "size")), workers=1)
    page = (result.save(tmp_path / "out")[0].parent / "report.html").read_text(encoding="utf-8")
    cells = re.findall(r"<td[^>]*>(.*?)</td>", re.search(r'id="zones".*?</table>', page, re.S)[0])
    assert cells[1:7] == ["2", "20.0", "30.0", "0.0", "1,018", "14.1"] and cells[-1] == "0.0"
    assert "Price of energy" in page and "Level in each tank" in page


def warnings_on(problem, model, folder):
    result = inpdesign.check(problem, model.write(folder / "mine.inp"), workers=1)
    assert result.feasible, result.diagnosis
    return " ".join(result.warnings)


def test_a_timetable_that_needs_the_long_time_step_gets_a_warning(tmp_path):
    spec = ENERGY + '[[operation]]\nlinks = ["U"]\nby = "hours"'
    network = PUMPED.replace("Hydraulic Timestep 1:00", "Hydraulic Timestep 2:00")
    controls = ["LINK U CLOSED AT CLOCKTIME 3:00", "LINK U OPEN AT CLOCKTIME 10:00"]
    design = edited(network, CONTROLS=controls)
    fine = design.copy()
    fine.set_time("Hydraulic Timestep", 60)
    lowest = [float(Run(m, tmp_path / "run.inp").pressure["T"].min()) for m in (design, fine)]
    assert lowest[0] > lowest[1] + 0.004
    limits = f'{REFILL}\ntank_reserve = "{25 * sum(lowest) / 2:.4f}%"'
    assert "not at a step of 0:01" in warnings_on(
        problem_of(tmp_path, network, spec, limits), design, tmp_path
    )


def with_booster(network, pipe, node, model_name, curve):
    model = edited(network, CURVES=curve)
    row = model.named("PIPES")[pipe]
    row[row.index(node)] = f"{pipe}_node"
    model.rows["JUNCTIONS"].append([f"{pipe}_node", model.named("JUNCTIONS")[node][1], "0"])
    model.rows["PUMPS"].append([f"{pipe}_pump", node, f"{pipe}_node", "HEAD", model_name])
    return model


def test_a_booster_in_a_circle_or_a_dead_end_gets_a_warning(tmp_path):
    limits = 'min_pressure = "5 m"'
    looped = (
        HILL_AND_VALE.replace("[COORD", " P6 HILL SIDE 3000 50 130 0 Open\n[COORD")
        .replace("SIDE 22 2", "SIDE 22 0")
        .replace("VALE 0 3", "VALE 0 0")
    )
    model = with_booster(looped, "P2", "A", "M", ["M 5 18"])
    assert "P2_pump pumps in a circle" in warnings_on(
        problem_of(tmp_path, looped, BOOSTERS, limits), model, tmp_path
    )
    model = with_booster(looped, "P5", "SIDE", "M", ["M 5 18"])
    assert "only into a dead end" in warnings_on(
        problem_of(tmp_path, looped, BOOSTERS, limits), model, tmp_path
    )


def test_a_pump_far_from_its_best_efficiency_gets_a_warning(tmp_path):
    pumps = "model,flow_lps,head_m,efficiency_pct,cost\nB,0,22,5,1\nB,10,18,70,\nB,18,9,50,\n"
    result = solve(problem_of(tmp_path, HILL_AND_VALE, BOOSTERS, pumps=pumps), max_evaluations=40)
    assert "P2_pump (50%)" in " ".join(result.warnings)  # HILL and TOP draw 5 L/s
    assert holds(Model.read(result.save(tmp_path / "out")[0]), tmp_path)


def test_no_booster_is_advised_for_a_junction_that_is_cut_off(tmp_path):
    network = HILL_AND_VALE.replace("VALE 300 100 130 0 Open", "VALE 300 100 130 0 Closed")
    spec = group("keep", "size", ids=["P1"])
    result = solve(problem_of(tmp_path, network, spec, 'min_pressure = "5 m"'))
    assert not result.feasible and not result.to_dict().get("advice")


def test_a_schedule_is_not_said_to_have_works(tmp_path):
    problem = problem_of(tmp_path, PUMPED, ENERGY + '[[operation]]\nlinks = ["U"]', REFILL)
    result = solve(problem, max_evaluations=20)
    assert result.cost == 0 and "Energy" in repr(result) and "together" not in repr(result)


def test_a_case_that_cuts_customers_off_today_shows_no_margin_for_the_input(tmp_path):
    network = HILL_AND_VALE.replace("VALE 300 100 130 0 Open", "VALE 300 100 130 0 Closed")
    spec = '[[candidates]]\nlinks = ["P5"]\ncost = 700'
    result = solve(problem_of(tmp_path, network, spec, 'min_pressure = "5 m"'))
    page = (result.save(tmp_path / "out")[0].parent / "report.html").read_text(encoding="utf-8")
    cells = re.findall(r"<td[^>]*>(.*?)</td>", re.search(r'id="cases".*?</table>', page, re.S)[0])
    assert result.cost == 700 and cells[1] == "met" and "VALE" in cells[-1]
