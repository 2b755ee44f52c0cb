"""The schedule, the quantities and the sheets."""

import csv
import warnings

import openpyxl
import pytest
from helpers import example, load, solve


def test_tables_add_up_to_the_cost(hillside, tmp_path):
    hillside.save(tmp_path)
    assert hillside.pipes["cost"].sum() == hillside.quantities["cost"].sum() == hillside.cost
    for sheet in openpyxl.load_workbook(tmp_path / "works.xlsx", data_only=True):
        header, *rows, total = sheet.values
        assert (
            sum(row[header.index("cost")] for row in rows)
            == total[header.index("cost")]
            == hillside.cost
        )
    assert f"{hillside.cost:,.0f} EUR" in repr(hillside)


@pytest.mark.parametrize("name", ["hanoi", "goyang"])
def test_resilience_is_wntrs(tmp_path, name):
    wntr = pytest.importorskip("wntr")  # under Wine it is installed for its EPANET alone
    result = solve(example(name), max_evaluations=100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = wntr.network.WaterNetworkModel(str(result.save(tmp_path)[0]))
        solved = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "wntr"))
    at_nodes = (solved.node[key] for key in ("head", "pressure", "demand"))
    theirs = wntr.metrics.todini_index(
        *at_nodes, solved.link["flowrate"], model, result.nodes["required_m"][0]
    )
    assert result.to_dict()["after"]["resilience"] == pytest.approx(theirs.iloc[0], abs=1e-3)


def test_loop_pipes_at_the_smallest_size_are_listed(tmp_path):
    assert solve(load(tmp_path)).to_dict()["smallest_loop_pipes"] == ["P4"]


def test_users_text_stays_text_in_sheets_and_figures(hostile, tmp_path):
    hostile.save(tmp_path / "out")
    with (tmp_path / "out" / "pipes.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["pipe"] for row in csv.DictReader(file)][1] == "'=A1"
    cell = openpyxl.load_workbook(tmp_path / "out" / "works.xlsx")["Schedule"]["A3"]
    assert (cell.value, cell.data_type, hostile.pipes["pipe"][1]) == ("=A1", "s", "=A1")
    hostile.plot_convergence().savefig(tmp_path / "figure.png")  # as mathematics, \frac would raise
