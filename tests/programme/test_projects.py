"""Projects, against hand calculations and against partial designs solved in EPANET 2.2."""

import itertools

import numpy as np
import pandas as pd
import pytest
from epanet22 import Epanet22
from helpers import ENLARGE, LINE, OUTAGE, fire, group, hazen_williams, load, solve, streets

import inpdesign


def test_the_project_that_mends_most_for_its_cost_comes_first(tmp_path):
    network = streets(300, 500, 400, hydrants={1: 3})
    result = solve(load(tmp_path, network, ENLARGE + fire("10 L/s", '"E*"')))
    table = result.projects
    assert list(table["pipes"]) == ["P1", "P0", "P2"]
    assert list(table["cost"]) == [25_000, 15_000, 20_000]
    assert list(table["running_cost"]) == [25_000, 40_000, result.cost]
    assert list(table["failures_without"]) == list(table["failures_mended"]) == [3, 1, 1]
    assert list(table["failures_left"]) == [2, 1, 0]
    assert table["cases_without"][1] == "fire at E0"
    assert table["if_left_out"][1] == "No pressure is left at node E0 in case 'fire at E0'."
    numbers = result.pipes.dropna(subset="project").set_index("pipe")["project"]
    assert numbers.to_dict() == {"P1": 1, "P0": 2, "P2": 3}
    assert "3 projects" in repr(result)


def test_the_reason_gives_what_is_lacking_and_where(tmp_path):
    table = solve(load(tmp_path, streets(60, 70), ENLARGE + fire("10 L/s", '"E*"'))).projects
    said, rest = table["if_left_out"][0].removeprefix("Minimum pressure: missed by ").split(" ", 1)
    assert float(said) == pytest.approx(25 - 50 + hazen_williams(0.01, 0.05, 60, 130), abs=0.02)
    assert rest == "m at node E0 in case 'fire at E0'."


def test_two_projects_that_mend_only_together_are_weighed_together(tmp_path):
    network = streets(300, 200, hydrants={1: 4}).replace(
        " A1 H S1 10 400 130", " Q H X 200 50 130\n A1 X S1 10 400 130"
    )
    network = network.replace(" H 0 1", " H 0 1\n X 0 0")
    table = solve(load(tmp_path, network, ENLARGE + fire("10 L/s", '"E*"'))).projects
    assert set(table["pipes"][:2]) == {"Q", "P1"}
    assert list(table["failures_left"]) == [5, 1, 0]


def test_outside_a_sweep_each_junction_is_a_failure(tmp_path):
    network = streets(300, 500, hydrants={1: 3})
    for name in ("E0", "E1", "E1-1", "E1-2"):
        network = network.replace(f" {name} 0 0", f" {name} 0 {10 if name == 'E0' else 3}")
    result = solve(load(tmp_path, network, ENLARGE))
    assert result.to_dict()["before"]["failures"] == 4
    assert list(result.projects["failures_left"]) == [1, 0]


def test_sites_are_in_the_projects_costs(tmp_path):
    spec = "[costs]\nper_site = 700\n" + group("keep", "size", ids=["P*"]) + fire("10 L/s", '"E*"')
    result = solve(load(tmp_path, streets(300, 500), spec))
    assert list(result.projects["cost"]) == [15_700, 25_700]
    assert result.cost == 41_400


def test_pipes_that_may_not_stay_are_failures_until_they_are_replaced(tmp_path):
    spec = group("keep", "size", more='replace_below = "100 mm"')
    table = solve(load(tmp_path, streets(300, 200), spec)).projects
    assert list(table["pipes"]) == ["P1", "P0"]
    assert list(table["failures_left"]) == [1, 0]
    assert set(table["limits_without"]) == {"replace_below"}


def test_a_new_network_is_one_project_across_its_valves(tmp_path):
    network = LINE.replace("P2 A B", "P2 V B").replace(" A 10 0", " A 10 0\n V 10 0")
    network = network.replace("[OPTIONS]", "[VALVES]\n PRV A V 150 PRV 50\n[OPTIONS]")
    result = solve(load(tmp_path, network))
    assert result.projects[["pipes", "cost"]].to_numpy().tolist() == [["P1 P2", result.cost]]
    assert not any("Nothing fails" in own for own in result.warnings)


def test_a_project_that_nothing_needs_is_pointed_out(tmp_path):
    network = streets(300, 500)
    problem = load(tmp_path, network, ENLARGE + fire("10 L/s", '"E0"'))
    (tmp_path / "mine.inp").write_text(network.replace("00 50 130", "00 100 130"))
    result = inpdesign.check(problem, tmp_path / "mine.inp")
    assert list(result.projects["if_left_out"])[1] == "Nothing fails."
    assert "Nothing fails without project 2, so 25,000 can be saved." in result.warnings


def test_a_project_that_only_a_rule_asks_for_is_not_called_a_waste(tmp_path):
    spec = group("keep", "size", ids=["P*"], more="same_size = true") + fire("10 L/s", '"E0"')
    result = solve(load(tmp_path, streets(300, 500), spec))
    reasons = list(result.projects["if_left_out"])
    assert reasons[1] == "No limit fails, but a rule in the spec may require this project."
    assert not any("Nothing fails" in own for own in result.warnings)


@pytest.mark.parametrize(("end", "unbuilt"), [("S0", False), ("NEW", True)])
def test_one_planned_pipe_does_not_hide_the_figures_of_a_town(tmp_path, end, unbuilt):
    network = streets(300, 500).replace("[OPTIONS]", f" N S1 {end} 10 0.0001 130\n[OPTIONS]")
    network = network.replace("[RESERVOIRS]", " NEW 0 0\n" * unbuilt + "[RESERVOIRS]")
    problem = load(tmp_path, network, ENLARGE + fire("10 L/s", '"E*"'))
    result = solve(problem)
    assert result.feasible and problem.model.unlaid.any() == unbuilt and not problem.model.unbuilt
    assert result.projects["if_left_out"].str.contains("No pressure is left at node E").sum() == 2


def test_the_projects_do_not_depend_on_the_time_that_is_left(tmp_path):
    problem = load(
        tmp_path, streets(300, 500, 400, hydrants={1: 3}), ENLARGE + fire("10 L/s", '"E*"')
    )
    unhurried = solve(problem)
    design = unhurried.save(tmp_path / "out")[0]
    hurried = solve(problem, start_from=design, time_limit=1e-6)
    assert hurried.projects.equals(unhurried.projects)


def test_no_works_make_no_projects(tmp_path):
    solve(load(tmp_path, streets(300), ENLARGE)).save(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "projects.csv").empty


SIDE = 5


def grid(rng):
    """Its pipes, as ID, ends, length and diameter."""
    nodes = list(itertools.product(range(SIDE), repeat=2))
    ends = [
        (a, b) for a, b in itertools.combinations(nodes, 2) if np.abs(np.subtract(a, b)).sum() == 1
    ]
    ends = [own for own in ends if own[0][1] == own[1][1] or own[0][0] == 0 or rng.random() < 0.4]
    return [
        (
            f"P{k}",
            "J{}{}".format(*a),
            "J{}{}".format(*b),
            rng.integers(100, 400),
            rng.choice([50, 80, 150, 200]),
        )
        for k, (a, b) in enumerate(ends)
    ]


def text(pipes, burning=None):
    names = ["J{}{}".format(*own) for own in itertools.product(range(SIDE), repeat=2)]
    lines = ["[JUNCTIONS]", *(f"{name} 0 {0.3 + 12 * (name == burning)}" for name in names)]
    lines += ["[RESERVOIRS]\nR 50\n[PIPES]\nM R J02 10 500 130"]
    lines += [" ".join(map(str, own)) + " 130" for own in pipes]
    return "\n".join([*lines, "[OPTIONS]\nUnits LPS\n[END]\n"]), names


def failing(folder, pipes, closed=None):
    """The fires that fail; or with `closed` pipes, the outages."""
    found = set()
    for name in closed or text(pipes)[1]:
        left = [own for own in pipes if own[0] != name]
        network, junctions = text(left, name)
        (folder / "partial.inp").write_text(network)
        if Epanet22(folder / "partial.inp").lowest(junctions).min() < (48 if closed else 25):
            found.add(f"out of {name}" if closed else f"fire at {name}")
    return found


def with_works(pipes, result, names):
    works = result.pipes.set_index("pipe").loc[names]
    new = works.reset_index()[["pipe", "from_node", "to_node", "length_m", "diameter_mm"]]
    return [own for own in pipes if own[0] not in works.index] + list(new.itertuples(index=False))


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5])
@pytest.mark.parametrize("screened", [False, True])
def test_what_is_said_to_fail_does_in_epanet(tmp_path, monkeypatch, seed, screened):
    if screened:
        monkeypatch.setattr("inpdesign.programme.needs._WORTH_SCREENING", 0.0)
    pipes, outages = grid(np.random.default_rng(seed)), seed % 2
    spec = group("keep", "size", "duplicate", ids=["P*"], more="never_smaller = true")
    spec += OUTAGE + 'limits = { min_pressure = "48 m" }' if outages else fire("12 L/s")
    problem = load(tmp_path, text(pipes)[0], spec)
    result = solve(problem, max_evaluations=150)
    table = result.projects
    projects = [own.split() for own in table["pipes"]]
    essential = {own["pipe"] for own in result.to_dict()["essential_pipes"]}
    assert result.feasible and len(projects) > 1

    def fails(names):
        built = with_works(pipes, result, names)
        closed = [own[0] for own in built if own[0].removesuffix("_dup") not in essential]
        return failing(tmp_path, built, closed if outages else None)

    for number, row in table.iterrows():
        others = [name for own in projects if own is not projects[number] for name in own]
        assert set(row["cases_without"].split("; ")) == fails(others)
        so_far = [name for own in projects[: number + 1] for name in own]
        assert row["failures_left"] == len(fails(so_far))
    every = [name for own in projects for name in own]
    assert all(fails([other for other in every if other != name]) for name in every)
    assert table["cost"].sum() == pytest.approx(result.cost)


def test_a_reason_gives_the_count_of_failing_cases_and_then_the_worst(tmp_path):
    """Both hydrants hang on P0, and only the further one loses all its pressure without it."""
    network = streets(70, hydrants={0: 2}).replace("E0 E0-1 10 400", "E0 E0-1 1500 100")
    spec = group("keep", "size", ids=["P0"]) + fire("10 L/s", '"E*"')
    reason = solve(load(tmp_path, network, spec, limits="min_pressure = 15")).projects[
        "if_left_out"
    ][0]
    near = 50 - hazen_williams(0.01, 0.05, 70, 130)
    assert 0 < near < 15 and near - hazen_williams(0.01, 0.1, 1500, 130) < 0
    assert reason == "2 cases fail. The worst is 'fire at E0-1': no pressure is left at node E0-1."
