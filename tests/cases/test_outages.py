"""Outage sweeps, and the pipes that cannot be spared."""

import math

import pytest
from epanet22 import Epanet22
from generate import generate
from helpers import KEEP, LINE, LOOP, OUTAGE, add, group, hazen_williams, load, solve

import inpdesign

ROOMY = LOOP.replace("800  200", "800  300")


def margins(result):
    return {case["name"]: case["tightest"][0]["margin"] for case in result.to_dict()["cases"]}


def test_each_pipe_is_closed_alone_and_the_only_supply_is_listed(tmp_path):
    result = inpdesign.check(load(tmp_path, LOOP, KEEP + OUTAGE + "demand_multiplier = 0.2"))
    found = margins(result)
    assert list(found) == ["base", "out of P2", "out of P3", "out of P4"]
    losses = (0.010, 0.2, 800), (0.009, 0.15, 600), (0.005, 0.1, 400)
    assert found["out of P3"] == pytest.approx(
        20 - sum(hazen_williams(*own, 100) for own in losses), abs=0.005
    )
    assert result.to_dict()["essential_pipes"] == [
        {"pipe": "P1", "junctions": 3, "demand": 10, "case": "out"}
    ]
    result.save(tmp_path / "out")
    assert (tmp_path / "out" / "essential_pipes.csv").read_text().split() == [
        "pipe,junctions_cut_off,demand_cut_off_lps,case",
        "P1,3,10,out",
    ]


@pytest.mark.parametrize(
    ("network", "essential"),
    [
        (add(LOOP, "[STATUS]\nP4 Closed"), {"P1": 50, "P2": 20, "P3": 25}),
        (LOOP.replace("400  100  100  0  Open", "400  100  100  0  CV"), {"P1": 50, "P2": 20}),
        (add(LOOP, "[STATUS]\nP4 Closed\n[CONTROLS]\nLINK P4 OPEN AT TIME 0"), {"P1": 50}),
    ],
)
def test_a_shut_or_one_way_pipe_is_no_second_supply(tmp_path, network, essential):
    record = inpdesign.check(load(tmp_path, network, KEEP + OUTAGE)).to_dict()
    assert {own["pipe"]: own["demand"] for own in record["essential_pipes"]} == essential


@pytest.mark.parametrize("seed", range(4))
def test_essential_pipes_are_those_that_removal_shows(tmp_path, seed):
    import networkx

    spec = generate(tmp_path, pipes=60, sources=2, loops=0.15, seed=seed)
    spec.write_text(f"{spec.read_text()}\n{KEEP}{OUTAGE}")
    problem, expected = inpdesign.load(spec), {}
    network = problem.network
    ends = [
        (min(a, network.junctions), min(b, network.junctions))
        for a, b in zip(network.start, network.end, strict=True)
    ]
    for link in range(len(ends)):
        graph = networkx.MultiGraph(ends)
        graph.remove_edge(*ends[link])
        if (
            lost := network.junctions
            + 1
            - len(networkx.node_connected_component(graph, network.junctions))
        ):
            expected[link] = lost
    assert expected and {own.link: own.junctions for own in problem.essential_pipes} == expected


@pytest.mark.parametrize("method", ["auto", "sta"])
@pytest.mark.parametrize(
    "network",
    [
        ROOMY,
        ROOMY.replace("700  100  100  0  Open", "700  100  100  0  CV"),
        add(ROOMY, "[CONTROLS]\nLINK P2 OPEN AT TIME 0\nLINK P3 OPEN AT TIME 0"),
    ],
    ids=["plain", "check valve", "controlled"],
)
def test_a_duplicate_stays_open_and_has_a_turn_of_its_own(tmp_path, network, method):
    result = solve(load(tmp_path, network, group("keep", "duplicate") + OUTAGE), method)
    twins = [pipe for pipe in result.pipes["pipe"] if pipe.endswith("_dup") and pipe != "P1_dup"]
    found = margins(result)
    assert (
        result.feasible
        and twins
        and set(found) == {"base", *(f"out of {pipe}" for pipe in ["P2", "P3", "P4", *twins])}
    )
    result.save(tmp_path / "out", ["out"])
    for name in found.keys() - {"base"}:
        solved = Epanet22(tmp_path / "out" / f"case-{name.replace(' ', '-').lower()}.inp")
        assert [pipe for pipe, flow in solved.flow.items() if not flow[0]] == [name.split()[-1]]
        assert solved.lowest("ABC").min() - 25 == pytest.approx(found[name], abs=1e-3)


def test_outages_are_chosen_like_a_group(tmp_path):
    problem = load(tmp_path, LOOP, KEEP + '[[cases]]\nname = "o"\noutage.diameters = ["100 mm"]')
    assert [case.name for case in problem.cases] == ["base", "o of P3", "o of P4"]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ('outage.ids = ["P9"]', r"line \d+ \(cases\[1\].outage.ids\): there is no pipe 'P9'"),
        ('outage.id = ["P2"]', "Did you mean 'ids'"),
        ('outage = { ids = ["P1"], diameters = ["100 mm"] }', "no pipe meets all"),
        ('outage.ids = "*"\nfire = { flow = "1 L/s", nodes = "B" }', "not both"),
    ],
)
def test_a_bad_outage_is_refused_with_the_cure(tmp_path, case, message):
    with pytest.raises(inpdesign.InpDesignError, match=message):
        load(tmp_path, LOOP, f"[[cases]]\n{case}")


def test_a_sweep_with_nothing_to_close_gets_a_warning(tmp_path):
    assert "no outage is checked" in load(tmp_path, LINE, OUTAGE).warnings[0]


@pytest.mark.parametrize("demand", [0, 0.00001, 30])
def test_a_cut_off_node_shows_no_pressure(tmp_path, demand):
    network = add(
        LINE.replace("B 20 30", f"B 20 {demand}").replace("A 10 0", "A 10 5"), "[STATUS]\nP2 Closed"
    )
    result = inpdesign.check(load(tmp_path, network, KEEP))
    row = result.nodes.set_index("node").loc["B"]
    assert all(math.isnan(row[f"{name}_m"]) for name in ("min_pressure", "max_pressure", "margin"))
    assert result.feasible == (not demand) and "node B" not in repr(result)


def test_an_earlier_designs_duplicates_keep_their_own_case_names(tmp_path):
    network = LOOP.replace(" P4 ", " P2_dup A B 600 100 130\n P4 ")
    names = [
        case.name for case in load(tmp_path, network, group("keep", "duplicate") + OUTAGE).cases
    ]
    assert len(names) == len(set(names)) == 9
