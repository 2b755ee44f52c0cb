"""Catalogues in any units, and one clear message for each mistake."""

import pytest
from helpers import cli, solve
from towns import BOOSTERS, DIRECT, HILL_AND_VALE, PUMPED, VALVES, edited, problem_of

import inpdesign


def test_a_suppliers_list_in_other_units_gives_the_same_booster(tmp_path):
    pumps = "Price list 2026\n\nType;Q (m³/h);Head (ft);Price (EUR)\nM;18;59,0551;5.000,00\nS;18;26,2467;3.000,00\n"
    result = solve(problem_of(tmp_path, HILL_AND_VALE, BOOSTERS, pumps=pumps), max_evaluations=60)
    assert (result.feasible, result.cost) == (True, 25000)


@pytest.mark.parametrize(
    ("network", "spec", "tables", "message"),
    [
        (
            HILL_AND_VALE,
            BOOSTERS,
            {"pumps": "model,flow_lps,head_m,cost\nA,0,20,5\nA,5,22,\n"},
            r"pumps.csv.*3.*does not fall",
        ),
        (
            HILL_AND_VALE,
            BOOSTERS,
            {"pumps": "model,flow,head_m,cost\nA,5,20,5\n"},
            "'flow' needs one plain unit",
        ),
        (
            HILL_AND_VALE,
            BOOSTERS,
            {"pumps": "model,flow_lps,head_m,cost\nA,0,20,5\nA,5,12,6\n"},
            "two values for 'cost'",
        ),
        (HILL_AND_VALE, BOOSTERS + 'ids = ["U"]', {}, "either ids.*or in_pipes"),
        (
            HILL_AND_VALE,
            VALVES.replace('"*"', '"P1"'),
            {"valves": "diameter_mm,cost\n100,5\n"},
            "no valve is as large as pipe P1",
        ),
        (
            PUMPED.replace("P2 TOWN T", "P2 R T"),
            VALVES.replace('"*"', '"P2"'),
            {},
            "pipe P2 cannot be a site",
        ),
        (DIRECT, '[[operation]]\nlinks = ["U"]', {}, "steady state"),
        (DIRECT, '[[pumps]]\nids = ["U"]', {}, "nothing may change"),
        (DIRECT, '[[pumps]]\nids = ["U"]\ngenerators = "generators.csv"', {}, "motor_kw"),
        (
            PUMPED,
            '[[tanks]]\nat_nodes = ["TOWN"]\ncatalog = "tanks.csv"\ntop = "8 m"\ndiameter = "9 m"\nriser = "9 m"',
            {},
            "The top is a head",
        ),
    ],
)
def test_a_mistake_gets_its_cure(tmp_path, network, spec, tables, message):
    with pytest.raises(inpdesign.InpDesignError, match=message):
        problem_of(tmp_path, network, spec, **tables)


def test_a_pump_that_is_not_on_offer_has_no_price(tmp_path):
    spec = '[[pumps]]\nids = ["U"]\ncatalog = "pumps.csv"\nactions = ["keep", "size"]'
    design = edited(DIRECT, CURVES=["C 33 44"]).write(tmp_path / "mine.inp")
    with pytest.raises(inpdesign.InpDesignError, match=r"mine.inp.*no model on offer"):
        inpdesign.check(problem_of(tmp_path, DIRECT, spec), design)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_the_lines_and_catalogues_of_init_load(tmp_path, units):
    (tmp_path / "town.inp").write_text(PUMPED.replace("LPS", units))
    (tmp_path / "valves.csv").write_text(mine := "diameter_in,cost\n400,1\n")
    assert cli("init", tmp_path / "town.inp", "--out", tmp_path).returncode == 0
    before, lines = (tmp_path / "design.toml").read_text().split("are PLACEHOLDERS too.\n")
    lines = [line.lstrip("# ") for line in lines.splitlines() if "further load cases" not in line]
    (tmp_path / "design.toml").write_text("\n".join([before, *lines]))
    problem = inpdesign.load(tmp_path / "design.toml")
    assert len(problem.decisions.equipment) == 7 and (tmp_path / "valves.csv").read_text() == mine
    assert [text for text in problem.warnings if "pumps.csv: the prices are PLACEHOLDERS" in text]
    assert {"pump out", "power cut"} <= {case.entry for case in problem.cases}


def test_an_added_pump_may_run_at_the_speed_of_its_station(tmp_path):
    model = edited(DIRECT, STATUS=["U 0.9"])
    spec = '[[pumps]]\nids = ["U"]\ncatalog = "pumps.csv"\nadd = 1'
    problem = problem_of(
        tmp_path, model.write(tmp_path / "given.inp").read_text(), spec, 'min_pressure = "20 m"'
    )
    result = solve(problem)
    checked = inpdesign.check(problem, result.save(tmp_path / "out")[0], workers=1)
    assert checked.feasible and checked.cost == result.cost > 0
