"""Tables of nodes and pipes from GIS: reading them, `where`, and numbers from a column."""

import json
import random

import pandas as pd
import pytest
from helpers import KEEP, LINE, LOOP, group, hazen_williams, load, solve, velocity, workbook

import inpdesign
from inpdesign import InpDesignError

TABLES = '[tables]\nnodes = "nodes.csv"\npipes = "pipes.csv"\n'
NODES = "node,use,fire_lps,growth\nA,park,,\nB,school,12,1.5\nC,homes,8,2\n"
PIPES = "pipe,material,laid,road\nP1,DI,1990,1\nP2,CI,1955,1.8\nP3,AC,1965,\nP4,ci,,0.5\n"


def with_tables(folder, spec=KEEP, nodes=NODES, pipes=PIPES, network=LOOP, **keywords):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in ("nodes.csv", nodes), ("pipes.csv", pipes):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(folder, network, TABLES + spec, **keywords)


def designed(problem):
    return [problem.network.link_ids[link] for link in problem.pipes.links]


@pytest.mark.parametrize(
    ("where", "pipes"),
    [
        ('material = "CI"', ["P2", "P4"]),
        ('material = ["CI", "AC"], laid = { below = 1960 }', ["P2"]),
        ("laid = { at_least = 1965, at_most = 1990 }", ["P1", "P3"]),
        ("laid = { above = 1965 }", ["P1"]),
        ("laid = 1955", ["P2"]),
        ('laid = ""', ["P4"]),
        ('Material = "?I"', ["P1", "P2", "P4"]),
        ('material = { none_of = "DI" }', ["P2", "P3", "P4"]),
    ],
)
def test_where_chooses_pipes(tmp_path, where, pipes):
    assert designed(with_tables(tmp_path, f"[[pipes]]\nwhere = {{ {where} }}")) == pipes


def test_a_comparison_takes_the_year_of_a_date_and_names_the_empty_cells(tmp_path):
    pipes = "pipe,laid\nP1,1990-05-01\nP2,3/1/1955 0:00:00\nP3,31.12.1959\nP4,<Null>\n"
    problem = with_tables(tmp_path, "[[pipes]]\nwhere.laid.below = 1960", pipes=pipes)
    assert designed(problem) == ["P2", "P3"]
    assert (
        "'laid' is empty for 1 pipe, which this condition does not choose: P4"
        in problem.warnings[0]
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ('[[pipes]]\nwhere.materal = "CI"', "no column 'materal'. Did you mean 'material'"),
        ('[[pipes]]\nwhere.material = "CII"', r"line 10 .* has no 'CII'. Did you mean '(CI|ci)'"),
        ("[[pipes]]\nwhere.laid.belov = 1960", "Did you mean 'below'"),
        ("[[pipes]]\nwhere.laid.below = 1900", "no pipe meets all these conditions"),
        ("[[pipes]]\nwhere.material.below = 3", "line 2, column 'material': 'DI' is not a number"),
        ('[[pipes]]\nwhere = "CI"', "as in where = "),
        ('[[pipes]]\ncost_factor = { colum = "road" }', "Did you mean 'column'"),
        ('[[pipes]]\nreplace_below = { column = "road" }', "takes one value, and no column"),
        ('[[cases]]\nfire.flow = { column = "growth" }', "does not end with a unit of flow"),
        ('[[cases]]\nfire.flow = "5 L/s"', "'nodes' is missing"),
        ('[[cases]]\nfire = { flow.column = "fire_lps", nodes = "A" }', "none of these junctions"),
    ],
)
def test_mistakes_get_a_cure(tmp_path, spec, message):
    with pytest.raises(InpDesignError, match=message):
        with_tables(tmp_path, spec)


def test_codes_and_dates_of_digits_are_not_taken_for_other_numbers(tmp_path):
    pipes = "pipe,zone,laid\nP1,1.1,19520301\nP2,1.10,20040229\nP3,2,unknown\nP4,2,\n"
    for where, chosen in ('zone = "1.1"', ["P1"]), ('zone = "1*", laid.above = 1990', ["P2"]):
        problem = with_tables(tmp_path, f"[[pipes]]\nwhere = {{ {where} }}", pipes=pipes)
        assert designed(problem) == chosen


def test_a_multiple_of_a_unit_is_refused(tmp_path):
    spec = '[[cases]]\nfire.flow.column = "Flow (1000 gpm)"'
    with pytest.raises(InpDesignError, match="has a multiple of a unit"):
        with_tables(tmp_path, spec, "node,Flow (1000 gpm)\nA,1\n")


def test_a_column_needs_its_table(tmp_path):
    with pytest.raises(InpDesignError, match=r'Add pipes = "pipes.csv" under \[tables\]'):
        load(tmp_path, LOOP, '[[pipes]]\nwhere.material = "CI"')


NUMBERED = LOOP.replace("P1", "007").replace("P2", "12").replace("P3", "1.10").replace("P4", "2")


@pytest.mark.parametrize(
    "pipes",
    [
        "pipe,road\n007,1\n12,2\n1.10,3\n2,4.5\n",
        'fid,WKT,LinkID,road\n1,"LINE (0 0,1 1)",7,1\n2,x,12.0,2\n3,x,1.1,3\n4,x,2,4.5\n',
        "OBJECTID;Label;road\r\n1;7,0;1\r\n2;12,0;2\r\n3;1,1;3\r\n4;2,0;4,5\r\n",
        "Export of 3 May\n\nLeitung\tFrom node\troad\n007\t2\t1\n12\t2\t2\n1.10\t12\t3\n2\t7\t4.5",
        workbook([["pipe", "road"], [7, 1], [12, 2], [1.1, 3], [2, 4.5], [2, 4.5]]),
    ],
    ids=["plain", "QGIS", "ArcGIS in German", "a title", "Excel"],
)
def test_exports_give_the_same_prices(tmp_path, pipes):
    spec = '[[pipes]]\ncost_factor = { column = "road" }'
    problem = with_tables(tmp_path, spec, pipes=pipes, network=NUMBERED)
    assert problem.pipes.cost[:, 0].tolist() == [800 * 50, 600 * 100, 700 * 150, 400 * 225]
    assert not problem.warnings


def test_no_row_and_no_pipe_is_dropped_silently(tmp_path):
    problem = with_tables(tmp_path, pipes="ID,road\nP1,1\np2,2\nP9,3\n,4\n")
    assert problem.warnings[0].endswith(
        "2 of 4 rows matched by 'ID' (1 in another spelling, such as 'p2' for P2). The model has "
        "nothing for 'P9' (line 4), '' (line 5). There is no row for 2 pipes: P3, P4. Such "
        "cells count as empty."
    )


@pytest.mark.parametrize(
    ("pipes", "message"),
    [
        ("pipe,road\nP1,1\nP1,2\n", "line 3: pipe P1 also has line 2"),
        ("ID,Label,road\nP1,P2,1\nP2,P1,1\n", "'ID' and 'Label' could both"),
        (NODES, "no column has the IDs of the model's pipes, such as P1, P2, P3"),
        ("pipe,road\nP1,1,8\n", "more cells than the header"),
        ("pipe;street;road\nP1;High St; north;1\n", "more cells than the header"),
        ("pipe,road\nP1,-1\n", "line 2, column 'road': this must be a number of 0 or more"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, pipes, message):
    with pytest.raises(InpDesignError, match=message):
        with_tables(tmp_path, '[[pipes]]\ncost_factor = { column = "road" }', pipes=pipes)


def test_shuffled_rows_and_columns_choose_the_same_pipes(tmp_path):
    header, *rows = (line.split(",") for line in PIPES.splitlines())
    for seed in range(5):
        rng = random.Random(seed)
        order, delimiter = rng.sample(range(4), 4), rng.choice(",;\t")
        lines = [header, *rng.sample(rows, 4)]
        text = "\n".join(delimiter.join(cells[at] for at in order) for cells in lines)
        problem = with_tables(tmp_path, '[[pipes]]\nwhere.material = "CI"', pipes=text)
        assert designed(problem) == ["P2", "P4"]


LINE_TABLES = {"pipes": "pipe,fastest_m_s,bore_mm\nP1,0.7,\nP2,,200\n", "network": LINE}


@pytest.mark.parametrize(
    ("case", "flow"),
    [
        ('demand_multiplier = { column = "growth" }', 0.045),
        ('extra_demand = { column = "Flow (m3/h)" }', 0.040),
        ('fire.flow = { column = "FF", unit = "L/s" }', 0.037),
    ],
)
def test_demands_from_a_column_match_a_hand_calculation(tmp_path, case, flow):
    nodes = "node,growth,Flow (m3/h),FF\nA,,,0\nB,1.5,36,7\n"
    problem = with_tables(tmp_path, f"{KEEP}[[cases]]\n{case}", nodes, **LINE_TABLES)
    lost = hazen_williams(flow, 0.2, 1000, 120) + hazen_williams(flow, 0.15, 500, 120)
    assert len(problem.cases) == 2
    lowest = inpdesign.check(problem).nodes["min_pressure_m"]
    assert lowest[1] == pytest.approx(50 - lost, abs=0.01)


def test_limits_and_sizes_from_columns_apply_only_where_there_is_a_value(tmp_path):
    limits = 'min_pressure = { column = "least_m" }\nmax_velocity = { column = "fastest_m_s" }'
    spec = group("size", more='min_diameter = { column = "bore_mm" }')
    problem = with_tables(tmp_path, spec, "node,least_m\nA,20\nB,\n", limits=limits, **LINE_TABLES)
    assert velocity(0.03, 0.25) < 0.7 < velocity(0.03, 0.2)
    for params in {}, {"enumerate": False, "exact": False}, {"enumerate": False}:
        result = solve(problem, params=params)
        assert result.pipes["diameter_mm"].tolist() == [250, 200]
    assert result.nodes["required_m"].tolist() == [20, 0]


def test_where_chooses_hydrants_outages_and_closed_pipes(tmp_path):
    spec = KEEP + '[[cases]]\nname = "fire"\nfire = { flow = "5 L/s", where.use = "school" }\n'
    spec += 'closed.where.material = "AC"\n[[cases]]\nname = "out"\noutage.where.laid = 1955'
    cases = with_tables(tmp_path, spec).cases
    assert [case.name for case in cases] == ["base", "fire at B", "out of P2"]
    assert cases[1].conditions.closed == ("P3",)


def test_the_columns_reach_the_schedule_the_gis_file_the_map_and_the_bill(tmp_path):
    spec = group("size", more='cost_factor = { column = "road" }')
    result = solve(with_tables(tmp_path, spec, pipes=PIPES.replace("laid", "cost")))
    result.save(out := tmp_path / "out")
    pipes = pd.read_csv(out / "pipes.csv")
    assert pipes["material"].tolist() == ["DI", "CI", "AC", "ci"]
    assert pipes["table_cost"][0] == 1990
    assert pd.read_excel(out / "works.xlsx")["material"][1] == "CI"
    assert result.nodes["use"].tolist() == ["park", "school", "homes"]
    features = json.loads((out / "works.geojson").read_text())["features"]
    assert features[1]["properties"]["road"] == 1.8
    assert '"material":["DI","CI","AC","ci"]' in (out / "report.html").read_text()
    assert set(result.quantities["rate_set_by"]) == {"", "road 1.8", "road 0.5"}
    assert "pipes.csv: 4 of 4 rows matched by 'pipe'" in repr(result)


def test_a_data_frame_may_be_a_table(tmp_path):
    load(tmp_path)
    table = pd.DataFrame({"table": ["a", None]}, index=pd.Index(["P1", "P2"], name="pipe"))
    spec = {
        "network": tmp_path / "network.inp",
        "catalog": tmp_path / "catalog.csv",
        "limits": {"min_pressure": "20 m"},
        "tables": {"pipes": table},
        "pipes": [{"where": {"table": "a"}}],
    }
    assert designed(inpdesign.load(spec)) == ["P1"]


def test_another_spelling_and_a_percentage_are_pointed_out(tmp_path):
    spec = '[[pipes]]\nwhere = { material = "CI" }\ncost_factor.column = "road"'
    problem = with_tables(tmp_path, spec, pipes=PIPES.replace("ci", "C.I.").replace("1.8", "80"))
    assert designed(problem) == ["P2"]
    assert "also has 'C.I.'" in str(problem.warnings) and "up to 80" in str(problem.warnings)
