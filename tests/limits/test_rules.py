"""Pressure classes, and pipes that must be replaced."""

import itertools

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import KEEP, LINE, LOOP, add, group, hazen_williams, load, solve

import inpdesign

BAR = 10.2026
PRODUCTS = {  # bore, price, PN
    "63 PN6": (58.2, 4, 6),
    "63 PN16": (51.4, 8, 16),
    "90 PN6": (83, 7, 6),
    "90 PN10": (79.2, 10, 10),
    "90 PN16": (73.6, 15, 16),
    "125 PN6": (115.2, 13, 6),
    "125 PN10": (110.2, 19, 10),
    "125 PN16": (102.2, 28, 16),
    "180 PN6": (166.2, 27, 6),
    "180 PN16": (147.2, 58, 16),
}
RATED = "name,diameter_mm,cost_per_m,PN,roughness\n" + "".join(
    f"{name},{bore},{price},{pn},140\n" for name, (bore, price, pn) in PRODUCTS.items()
)
METHODS = ["auto", "slc", "sta", "llso", "cbo"]
LIMITS = 'min_pressure = "15 m"'


def main(elevations, head=150):
    """Pipes of 800 m in a row, with 2 L/s drawn at each junction."""
    nodes = ["R", *(f"J{n}" for n in range(len(elevations)))]
    junctions = "".join(f"{n} {z} 2\n" for n, z in zip(nodes[1:], elevations, strict=True))
    pipes = "".join(
        f"P{n} {a} {b} 800 100 140\n" for n, (a, b) in enumerate(itertools.pairwise(nodes))
    )
    return f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR {head}\n[PIPES]\n{pipes}[OPTIONS]\nUnits LPS\n[END]\n"


def least_by_hand(elevations, surge):
    static = 150 - np.r_[150, elevations]
    needed, flows = np.maximum(static[:-1], static[1:]) + surge, 0.002 * np.array([3, 2, 1])
    costs = []
    for choice in itertools.product(PRODUCTS.values(), repeat=3):
        bore, price, pn = np.array(choice).T
        heads = 150 - np.cumsum(hazen_williams(flows, bore / 1000, 800, 140))
        if (heads - elevations >= 15).all() and (pn * BAR >= needed).all():
            costs.append(800 * price.sum())
    return min(costs)


@pytest.mark.parametrize("seed", range(6))
def test_classes_along_a_hilly_main_agree_with_enumeration_by_hand(tmp_path, seed):
    elevations, surge = np.random.default_rng(seed).integers(15, 125, 3), 20 * (seed % 2)
    limits = f'{LIMITS}\nsurge_allowance = "{surge} m"'
    result = solve(load(tmp_path, main(elevations), "", RATED, limits), max_evaluations=2000)
    assert (result.stop_reason, result.cost) == ("optimal", least_by_hand(elevations, surge))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_lays_classes_that_hold_the_static_head(tmp_path, method):
    result = solve(load(tmp_path, main([100, 60, 10]), "", RATED, LIMITS), method)
    pipes = result.pipes
    assert result.feasible and pipes["max_pressure_m"].tolist() == pytest.approx([50, 90, 140])
    ratings = [BAR * PRODUCTS[name][2] for name in pipes["size_name"]]
    assert pipes["rating_m"].tolist() == pytest.approx(ratings, rel=1e-4)
    assert (pipes["rating_m"] >= pipes["max_pressure_m"]).all()
    assert set(result.quantities["size_name"]) == set(pipes["size_name"])


RISING = """[JUNCTIONS]
 D 0 0
 M 20 1
[RESERVOIRS]
 W 0
 T 50
[PIPES]
 P1 D M 1500 100 140
 P2 M T 1500 100 140
[PUMPS]
 U W D HEAD 1
[CURVES]
 1 8 70
[OPTIONS]
 Units LPS
[END]
"""


@pytest.mark.parametrize("method", METHODS)
def test_a_rising_main_holds_the_pressure_that_its_own_friction_adds(tmp_path, method):
    result = solve(load(tmp_path, RISING, "", RATED, LIMITS), method)
    solved, pipes = Epanet22(result.save(tmp_path / "out")[0]), result.pipes.set_index("pipe")
    assert result.feasible and result.stop_reason != "optimal"
    assert solved.pressure["D"][0] > 6 * BAR  # though the lift is only 50 m
    for pipe, node in (("P1", "D"), ("P2", "M")):
        assert BAR * PRODUCTS[pipes.loc[pipe, "size_name"]][2] >= solved.pressure[node][0]


def test_where_no_class_holds_a_pump_the_main_is_widened_until_one_does(tmp_path):
    weak = "".join(line for line in RATED.splitlines(True) if "PN1" not in line)
    result = solve(load(tmp_path, RISING, "", weak, LIMITS))
    solved = Epanet22(result.save(tmp_path / "out")[0])
    assert result.feasible and 50 < solved.pressure["D"][0] <= 6 * BAR


def test_a_reducing_valve_lowers_the_class_behind_it(tmp_path):
    network = (
        main([30, 20]).replace("P1 J0", "P1 V").replace("[RESERVOIRS]", "V 30 0\n[RESERVOIRS]")
    )
    network = add(network, "[VALVES]\nV1 J0 V 100 PRV 40")
    result = solve(load(tmp_path, network, "", RATED, LIMITS))
    assert result.pipes["max_pressure_m"].tolist() == pytest.approx([120, 50], abs=0.01)
    assert result.pipes["size_name"].tolist() == ["63 PN16", "63 PN6"]


def test_a_pressure_that_no_class_holds_is_not_feasible(tmp_path):
    result = solve(load(tmp_path, main([100, -40]), "", RATED, LIMITS))
    assert not result.feasible and result.save(tmp_path / "out")[0].name == "closest.inp"
    assert "Pipe P1 must hold 190.0 m, but is rated for 163.2 m" in result.diagnosis[0]
    assert "No class on offer holds the pressure in P1" in result.diagnosis[1]


def test_check_finds_a_class_that_is_too_low_and_a_search_from_there_mends_it(tmp_path):
    problem = load(tmp_path, main([10]), "", RATED, LIMITS)
    (design := tmp_path / "thin.inp").write_text(main([10]).replace("800 100", "800 83"))
    checked = inpdesign.check(problem, design)
    assert (checked.feasible, checked.cost) == (False, 800 * 7)
    assert checked.to_dict()["defects"] == [{"pipe": "P0", "rule": "pressure_class"}]
    assert solve(problem, start_from=design, max_evaluations=1).feasible


def test_of_classes_with_one_bore_check_prices_the_one_that_holds(tmp_path):
    iron = "diameter_mm,cost_per_m,PN\n100,50,10\n100,60,16\n100,70,25\n"
    checked = inpdesign.check(load(tmp_path, main([100, 10]), "", iron, LIMITS))
    assert checked.feasible and checked.cost == 800 * (50 + 60)


def test_kept_pipes_need_no_class_and_duplicates_do(tmp_path):
    network = main([10]).replace("800 100 140", "800 30 100")
    result = solve(load(tmp_path, network, group("keep", "duplicate"), RATED, LIMITS))
    assert result.feasible and result.pipes["size_name"].tolist() == ["", "63 PN16"]


def test_both_parts_of_a_split_pipe_are_rated(tmp_path):
    problem = load(tmp_path, main([30]), "", RATED, 'min_pressure = "110 m"')
    pipes = solve(problem, split_pipes=True).pipes
    assert pipes["size_name"].tolist() == ["90 PN16", "63 PN16"]


def test_a_surge_allowance_needs_ratings_and_belongs_to_no_case(tmp_path):
    limits = f'{LIMITS}\nsurge_allowance = "2 bar"'
    assert "has no effect" in load(tmp_path, LINE, limits=limits).warnings[0]
    with pytest.raises(inpdesign.InpDesignError, match="Move it to the general"):
        load(tmp_path, spec='[[cases]]\nlimits = { surge_allowance = "2 bar" }')


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("actions", [["keep"], ["keep", "clean", "duplicate", "size"]])
def test_small_pipes_are_replaced_though_they_suffice(tmp_path, method, actions):
    spec = group(*actions, more='replace_below = "150 mm"')
    problem = load(tmp_path, LOOP, spec, limits='min_pressure = "1 m"')
    result = solve(problem, method)
    assert result.cost == (700 + 400) * 75
    assert result.pipes["action"].tolist() == ["keep", "keep", "size", "size"]
    today = inpdesign.check(problem)
    assert not today.feasible and "to be replaced: P3, P4." in today.diagnosis[0]


def test_replace_below_needs_a_size_that_large(tmp_path):
    with pytest.raises(inpdesign.InpDesignError, match=r"replace_below\): no size on offer"):
        load(tmp_path, spec=f'{KEEP}replace_below = "1 m"')


def test_a_static_state_that_epanet_cannot_solve_is_not_passed_over_in_silence(tmp_path):
    island = add(main([100, 60]), "[JUNCTIONS]\nA 0 0\nB 0 0\n[PIPES]\nX A B 100 100 140")
    for text, warned in ((main([100, 60]), False), (island, True)):
        result = solve(load(tmp_path, text, "", RATED, LIMITS))
        assert any("static pressure" in own for own in result.warnings) == warned
