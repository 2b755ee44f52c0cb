"""Designs on other routes, near the best cost."""

import json

import pytest
from helpers import EXAMPLES, cli, example, group, load, names, solve, write_spec

import inpdesign
from inpdesign import InpDesignError

# Four mains of 50 mm side by side. Any one of them is enough if it is replaced by 150 mm, at 75 a
# metre. With 100 mm in its place, at 50 a metre, it takes two.
LENGTHS = {"P1": 1000, "P2": 1030, "P3": 1080, "P4": 1250}
MAINS = (
    "[JUNCTIONS]\n A 0 30\n[RESERVOIRS]\n R 50\n[PIPES]\n{}[OPTIONS]\n Units LPS\n[END]\n".format(
        "".join(f" {name} R A {length} 50 130\n" for name, length in LENGTHS.items())
    )
)
SPEC = group("keep", "size")


def works(result):
    return result.pipes.loc[result.pipes["action"] != "keep", "pipe"].tolist()


@pytest.mark.parametrize("method", ["auto", "sta"])
def test_each_alternative_takes_the_next_cheapest_route(tmp_path, method):
    problem = load(tmp_path, MAINS, SPEC)
    result = solve(problem, method, alternatives=3, within="10%", max_evaluations=8000)
    designs = [result, *result.alternatives]
    assert [(works(each), each.cost) for each in designs] == [
        ([name], 75 * LENGTHS[name]) for name in ("P1", "P2", "P3")
    ]
    assert all(each.feasible and len(each.projects) == 1 for each in designs)
    assert "found 2 alternatives within 10% of the best cost, and not 3" in " ".join(
        result.warnings
    )
    assert result.evaluations <= 8000


def test_alternatives_keep_a_budget(tmp_path):
    result = solve(load(tmp_path, MAINS, SPEC), alternatives=3, within=0.5, budget=80_000)
    assert [each.cost for each in result.alternatives] == [77_250]


def test_the_files_are_written_checked_and_replaced(tmp_path):
    spec, out = write_spec(tmp_path, MAINS, SPEC), tmp_path / "out"
    done = cli("optimize", spec, "--alternatives", 2, "--within", "30 %", "--out", out)
    assert done.returncode == 0 and "alternative-1.inp: 77,250 (+3.0%)" in done.stdout
    listed = json.loads((out / "result.json").read_text())["alternatives"]
    assert [each["cost"] for each in listed] == [77_250, 81_000]
    for each in listed:
        checked = inpdesign.check(inpdesign.load(spec), out / each["file"])
        assert checked.feasible and checked.cost == each["cost"]
    assert "alternative-2.inp" in (out / "alternatives.html").read_text("utf-8")
    assert "--alternatives 2 --within 30%" in (out / "report.html").read_text("utf-8")
    cli("optimize", spec, "--out", out)
    assert not [name for name in names(out) if name.startswith(("alternative", "differences"))]


def test_in_a_new_network_the_loops_close_in_other_places_and_a_seed_repeats():
    def smallest(workers):
        problem = example("hanoi")
        result = solve(problem, alternatives=2, max_evaluations=3000, workers=workers)
        tables = (each.pipes for each in (result, *result.alternatives))
        return [frozenset(t.loc[t["diameter_mm"] < 305, "pipe"]) for t in tables]

    first, second, third = routes = smallest(1)
    assert all(a - b and b - a for a, b in ((first, second), (first, third), (second, third)))
    assert smallest(2) == routes


def test_a_problem_with_no_feasible_design_has_no_alternatives(tmp_path):
    result = solve(load(tmp_path, MAINS, SPEC, limits='min_pressure = "55 m"'), alternatives=2)
    assert not result.feasible and result.alternatives == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alternatives": 8}, "from 0 to 7"),
        ({"alternatives": 2, "within": "5"}, "such as 10%"),
        ({"alternatives": 2, "within": "-5%"}, "above 0"),
        ({"within": "5%"}, "Give alternatives too"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InpDesignError, match=message):
        solve(load(tmp_path, MAINS, SPEC), **options)


def test_a_plan_in_stages_is_refused():
    with pytest.raises(InpDesignError, match="in stages has none"):
        solve(inpdesign.load(EXAMPLES / "stages" / "renewal.toml"), alternatives=1)


def test_a_warning_on_the_start_is_kept(tmp_path):
    (start := tmp_path / "start.inp").write_text(MAINS.replace("[OPT", " NEW R A 9 100 130\n[OPT"))
    result = solve(load(tmp_path, MAINS, SPEC), alternatives=1, start_from=start)
    assert result.alternatives and "The search starts without them" in " ".join(result.warnings)
