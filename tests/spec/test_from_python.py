"""Specs as dicts, and tables as DataFrames."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import CATALOG, KEEP, fire, load, solve

import inpdesign

PRICES = pd.read_csv(io.StringIO(CATALOG))


def test_a_dict_with_frames_gives_the_design_of_its_files(tmp_path, monkeypatch):
    (tmp_path / "limits.csv").write_text("node,min_pressure_m\nB,32\n")
    limits = 'min_pressure = "25 m"\ntable = "limits.csv"'
    from_files = solve(load(tmp_path, spec=KEEP + fire("20 L/s", '["B", "C"]'), limits=limits))
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"node": ["B"], "min_pressure_m": [32]}).set_index("node")
    spec = {
        "network": "network.inp",
        "currency": None,
        "limits": {"min_pressure": "25 m", "table": table},
        "pipes": [{"actions": ("keep", "size"), "catalog": PRICES, "cost_factor": np.int64(1)}],
        "cases": [{"name": "fire", "fire": {"flow": "20 L/s", "nodes": pd.Series(["B", "C"])}}],
    }
    result = solve(inpdesign.load(spec))
    assert result.cost == from_files.cost > 0 and result.pipes.equals(from_files.pipes)
    assert spec["limits"]["table"] is table
    result.save("out")
    record = json.loads((tmp_path / "out" / "result.json").read_bytes())
    assert record["spec"]["cases"][0]["fire"]["nodes"] == ["B", "C"]
    assert "run from Python" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_frame_may_be_the_catalog_keyword(tmp_path):
    whole = solve(load(tmp_path))
    prices = PRICES.assign(cost_per_m=2 * PRICES["cost_per_m"])
    assert solve(inpdesign.load(tmp_path / "design.toml", catalog=prices)).cost == 2 * whole.cost


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"limits": {"min_presure": "2 m"}}, r"the spec \(limits.min_presure\).*'min_pressure'"),
        ({"catalog": [[100, 5]]}, "catalog: .* is not a table"),
        ({"catalog": PRICES.assign(cost_per_m="ask")}, "catalog DataFrame, line 2, column"),
        ({"network": None}, "'network' is missing"),
    ],
)
def test_faults_name_the_key(tmp_path, change, message):
    load(tmp_path)
    spec = {"network": tmp_path / "network.inp", "catalog": PRICES, "limits": {"min_pressure": 20}}
    with pytest.raises(inpdesign.InpDesignError, match=message):
        inpdesign.load(spec | change)
