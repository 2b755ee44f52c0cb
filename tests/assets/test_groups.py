"""Pipe groups and their actions."""

import numpy as np
import pytest
from epanet22 import Epanet22, in_epanet22
from helpers import (
    KEEP,
    LINE,
    LOOP,
    add,
    group,
    load,
    solve,
)

from inpdesign.assets.design import Design
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import TOTAL


def designed(problem):
    return [problem.network.link_ids[link] for link in problem.pipes.links]


@pytest.mark.parametrize(
    ("choice", "pipes"),
    [
        ('ids = ["P[12]", "P4"]', ["P1", "P2", "P4"]),
        ('tags = ["iron*"]', ["P2", "P3"]),
        ('diameters = ["0.1 m"]', ["P3", "P4"]),
        ('tags = "iron"\ndiameters = ["100mm"]', ["P3"]),
    ],
)
def test_pipes_are_chosen_by_id_glob_tag_or_diameter(tmp_path, choice, pipes):
    network = add(LOOP, "[TAGS]\nLINK P2 iron\nLINK P3 iron\nNODE A iron")
    assert designed(load(tmp_path, network, f"[[pipes]]\n{choice}")) == pipes


def test_the_first_matching_group_wins(tmp_path):
    assert designed(load(tmp_path, LOOP, group("keep", ids=["P2"]) + KEEP)) == ["P1", "P3", "P4"]


def test_group_settings(tmp_path):
    (tmp_path / "steel.csv").write_text("diameter_mm,cost_per_m\n180,100\n300,200\n400,300\n")
    spec = group(
        "size", ids=["P1"], more='catalog = "steel.csv"\ncost_factor = 1.5\nmin_diameter = "200 mm"'
    )
    spec += group("size", ids=["P2"], more='never_smaller = true\nmax_diameter = "200 mm"')
    spec += group("size", more="same_size = true")
    problem = load(tmp_path, LOOP, spec)
    assert problem.decisions.counts.tolist() == [2, 2, 4]
    for params in ({}, {"enumerate": False}):
        pipes = solve(problem, params=params).pipes
        assert pipes["diameter_mm"].tolist() == [300, 200, 100, 100]
        assert pipes["cost"].tolist() == [800 * 300, 600 * 110, 700 * 50, 400 * 50]


def test_cleaning_is_priced_by_the_present_diameter(tmp_path):
    problem = load(tmp_path, LINE, group("keep", "clean", "size"), limits='min_pressure = "33 m"')
    pipes = solve(problem).pipes
    assert pipes["action"].tolist() == ["keep", "clean"]
    assert (pipes["cost"][1], pipes["roughness"][1], pipes["diameter_mm"][1]) == (
        500 * 26,
        125,
        150,
    )


def test_a_duplicate_follows_its_twin(tmp_path):
    switching = """[STATUS]\n P3 Closed\n[CONTROLS]\n LINK P3 OPEN AT TIME 1
[RULES]\nRULE 1\nIF SYSTEM TIME >= 2\nTHEN PIPE P3 STATUS IS CLOSED\n[TIMES]\n Duration 3:00"""
    network = add(LOOP.replace("100  0  Open  ;main", "100  0  CV"), switching)
    spec = group("duplicate", ids=["P1", "P3"]) + '[[cases]]\nname = "shut"\nclosed = ["P3"]'
    result = solve(load(tmp_path, network, spec, limits='min_pressure = "-200 m"'))
    written, case = result.save(tmp_path / "out", cases=["shut"])[:2]
    flow, rows = (
        Epanet22(written).flow,
        [line.split(";")[0].split() for line in written.read_text().splitlines()],
    )
    assert [q != 0 for q in flow["P3_dup"]] == [q != 0 for q in flow["P3"]]
    assert flow["P3_dup"][0] == flow["P3_dup"][-1] == 0 < flow["P3_dup"][1]
    assert ["P3_dup", "800", "-400"] in rows and [
        "P1_dup",
        "R",
        "A",
        "800",
        "100",
        "130",
        "0",
        "CV",
    ] in rows
    assert not any(Epanet22(case).flow["P3_dup"])


def test_omitting_never_cuts_a_node_off(tmp_path):
    network = LOOP.replace("15    25", "15    0")
    problem = load(tmp_path, add(network, "[STATUS]\nP3 Open\nP4 Open"), group("omit", "size"))
    result = solve(problem)
    assert result.pipes["action"].tolist() == ["size", "size", "omit", "size"]
    assert in_epanet22(result, tmp_path / "out").flow["P3"] == [0]
    assert Evaluator(problem).scores(Design(np.array([[3, 4, 0, 0]])))[0, TOTAL] > 0


def test_a_pipe_is_not_closed_where_keeping_it_costs_the_same(tmp_path):
    spec = group("size", ids=["P1", "P2", "P3"]) + group("omit", "keep")
    assert (
        solve(load(tmp_path, LOOP, spec, limits='min_pressure = "35 m"')).pipes["action"][3]
        == "keep"
    )
