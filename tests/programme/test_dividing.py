"""Projects that are small enough to be let as one contract."""

from helpers import DRAINED, KEEP, fire, group, load, solve

import inpdesign

# A main of six pipes, with a side street of two pipes that leaves it after the second.
TOWN = "\n".join(
    [
        "[JUNCTIONS]",
        *(f"J{k} 0 1" for k in range(1, 9)),
        "[RESERVOIRS]\nJ0 90\n[PIPES]",
        *(f"M{k} J{k - 1} J{k} 100 150 100" for k in range(1, 7)),
        "S1 J2 J7 100 80 100\nS2 J7 J8 100 80 100\n[OPTIONS]\nUnits LPS",
    ]
)


def projects(folder, costs):
    streets = "".join(f"M{k},{'High' if k < 4 else 'Mill'}\n" for k in range(1, 7))
    (folder / "pipes.csv").write_text(f"pipe,street\n{streets}S1,Side\nS2,side\n")
    spec = f'[tables]\npipes = "pipes.csv"\n[costs]\n{costs}\n' + group("size")
    result = solve(load(folder, TOWN, spec))
    assert result.projects["cost"].sum() == result.cost == 8 * 5000
    return sorted(result.projects["pipes"]), result.warnings


def test_a_large_stretch_is_cut_at_its_crossings(tmp_path):
    assert projects(tmp_path, "max_project = 20000")[0] == ["M1 M2 S1 S2", "M3 M4 M5 M6"]
    assert projects(tmp_path, "max_project = 10000")[0] == ["M1 M2", "M3 M4", "M5 M6", "S1 S2"]
    assert len(projects(tmp_path, "max_project = 40000")[0]) == 1


def test_a_column_says_where_to_cut(tmp_path):
    by_street = 'projects_by = { column = "street" }\n'
    expected = ["M1 M2 M3", "M4 M5 M6", "S1 S2"]
    assert projects(tmp_path, by_street)[0] == expected
    assert projects(tmp_path, by_street + "max_project = 30000")[0] == expected


def test_a_single_pipe_above_the_limit_gets_a_warning(tmp_path):
    names, warnings = projects(tmp_path, "max_project = 4000")
    assert len(names) == 8
    assert "costs more than max_project, but is a single work" in str(warnings)


def test_a_project_that_adds_failures_says_so(tmp_path):
    problem = load(
        tmp_path, DRAINED, KEEP + fire("6 L/s", '["HILL"]'), limits='min_pressure = "22 m"'
    )
    design = tmp_path / "design.inp"
    design.write_text(DRAINED.replace("FAR 300 50", "FAR 300 250"))
    result = inpdesign.check(problem, design)
    assert result.projects["failures_mended"].tolist() == [-1]
    assert "raises the failures from 0 to 1" in result.projects["if_left_out"][0]
    assert "the number of failures rises with project 1 (by 1)" in str(result.warnings)
