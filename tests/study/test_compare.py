"""Designs side by side."""

import json

import pandas as pd
import pytest
from helpers import ENLARGE, EXAMPLES, LINE, cli, group, load, solve, write_spec

import inpdesign
from inpdesign import InpDesignError


def design(folder, name, **diameters):
    """Write LINE with other sizes. The catalogue's roughness is 130."""
    rows = [line.split() for line in LINE.splitlines()]
    for words in (words for words in rows if words and words[0] in diameters):
        words[4:6] = str(diameters[words[0]]), "130"
    (path := folder / name).parent.mkdir(exist_ok=True)
    path.write_text("\n".join(map(" ".join, rows)) + "\n")
    return path


def test_each_difference_has_its_cost_and_each_design_its_failures(tmp_path):
    spec = "[costs]\nper_site = 1000\n" + ENLARGE
    path = write_spec(tmp_path, LINE, spec, limits='min_pressure = "40 m"')
    designs = design(tmp_path, "a.inp", P1=250, P2=200), design(tmp_path, "b.inp", P2=250)
    done = cli("compare", path, *designs, tmp_path / "network.inp", "--out", out := tmp_path / "c")
    assert done.returncode == 3 and "3 designs for network.inp, with 3 differences" in done.stdout
    table = pd.read_csv(out / "differences.csv", keep_default_na=False)
    assert table.to_numpy().tolist() == [
        ["pipe", "P1", "new pipe of 250 mm", 150_000, "", 0, "", 0],
        ["pipe", "P2", "new pipe of 200 mm", 55_000, "new pipe of 250 mm", 75_000, "", 0],
        ["sites", "", "1 site", 1000, "1 site", 1000, "", 0],
    ]
    a, b, today = json.loads((out / "result.json").read_text())["designs"]
    assert [each["cost"] for each in (a, b, today)] == [206_000, 76_000, 0]
    assert a["failures"] == [] and "at node B" in today["failures"][0]
    assert "What fails in network.inp" in (out / "report.html").read_text(encoding="utf-8")


def test_files_with_one_name_are_told_apart_by_their_folders(tmp_path):
    problem = load(tmp_path, LINE, group("keep", "size"))
    paths = [design(tmp_path, f"{name}/optimized.inp", P2=200) for name in ("old", "new")]
    comparison = inpdesign.compare(problem, paths)
    assert list(comparison.results) == ["old/optimized.inp", "new/optimized.inp"]
    assert comparison.differences.empty
    with pytest.raises(InpDesignError, match="this is an input of the run"):
        comparison.save(tmp_path / "old")
    for wrong, message in (paths[:1], "2 to 8"), (paths[:1] * 2, "twice"), (paths[0], "a list"):
        with pytest.raises(InpDesignError, match=message):
            inpdesign.compare(problem, wrong)


@pytest.mark.parametrize("spec", ["stages/design.toml", "pressure/design.toml"])
def test_the_differences_add_up_with_years_and_with_equipment(tmp_path, spec):
    problem = inpdesign.load(EXAMPLES / spec)
    results = [solve(problem, "sta", seed=seed, max_evaluations=6) for seed in (1, 2)]
    paths = [result.save(tmp_path / name)[0] for result, name in zip(results, "ab", strict=True)]
    comparison = inpdesign.compare(problem, paths)
    one, other = comparison.differences.filter(like=" cost").sum()
    assert one - other == pytest.approx(results[0].cost - results[1].cost, abs=0.1)
    assert len(comparison.save(tmp_path / "page")) == 3
