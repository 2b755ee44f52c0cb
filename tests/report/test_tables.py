"""The schedule, the quantities and the sheets."""

import csv
import warnings

import openpyxl
import pytest
from helpers import EPYT_NETWORKS, EXAMPLES, example, load, solve

import inpdesign
from inpdesign.report.zones import zone_rows
from inpdesign.verdict.assessment import assess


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


def test_a_pump_with_a_bypass_feeds_its_zone():
    """In Net3, controls open pipe 330 beside pump 335 while that pump is off."""
    spec = {
        "network": str(next(EPYT_NETWORKS.rglob("Net3.inp"))),
        "limits": {"min_pressure": "20 psi"},
    }
    problem = inpdesign.load(spec | {"catalog": str(EXAMPLES / "hanoi" / "catalog.csv")})
    town = zone_rows(assess(problem, problem.model.today))[0]
    assert {"pump 10", "pump 335", "bypass 330"} <= set(town.supplies)
    gallons = sorted(flow / 6.309e-5 for flow in town.capacities)
    assert 3000 < gallons[0] < 3500 and 12_500 < gallons[1] < 13_300  # as EPANET reports them
