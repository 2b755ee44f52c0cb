"""What is said when nothing can work."""

from helpers import LINE, LOOP, group, hazen_williams, load, solve


def test_a_node_too_high_for_its_source(tmp_path):
    result = solve(load(tmp_path, LINE, limits='min_pressure = "53 m"'))
    assert (result.feasible, result.stop_reason) == (False, "impossible")
    assert "Node B is at least 3.00 m short, too high" in result.diagnosis[0]
    assert result.save(tmp_path / "out")[0].name == "closest.inp"


def test_a_node_behind_a_pipe_that_may_not_change(tmp_path):
    spec = group("size", ids=["P1"]) + '[[cases]]\nname = "fire"\nextra_demand = { B = "30 L/s" }'
    result = solve(load(tmp_path, LINE, spec))
    (obstacle,) = result.to_dict()["obstacles"]
    short = hazen_williams(0.06, 0.25, 1000, 130) + hazen_williams(0.06, 0.15, 500, 120) - 25
    assert (obstacle["case"], obstacle["at"]) == ("fire", ["B"])
    assert short - 0.5 < obstacle["shortfall_si"] < short
    assert "behind pipe P2, which may not change" in result.diagnosis[0]


def test_a_case_that_cuts_a_node_off(tmp_path):
    result = solve(load(tmp_path, LINE, '[[cases]]\nname = "repair"\nclosed = "P2"'))
    assert result.stop_reason == "impossible" and "'repair'" in result.diagnosis[0]


def test_impossible_is_not_claimed_where_only_the_largest_design_fails(tmp_path):
    """Large pipes drain A into the low reservoir; a small one holds it up."""
    network = "[JUNCTIONS]\nA 30 1\n[RESERVOIRS]\nH 70\nL 10\n[PIPES]\nP1 H A 500 200 130\nP2 A L 500 200 130\n[OPTIONS]\nUnits LPS\n"
    assert solve(load(tmp_path, network), params={"enumerate": False}).feasible


def test_failure_without_a_proof_says_so(tmp_path):
    result = solve(
        load(tmp_path, LOOP, group("size", ids=["P4"]), limits='min_pressure = "25 m"'), "sta"
    )
    assert not result.feasible and "does not prove" in result.diagnosis[-1]
    assert "mpossible" not in repr(result)
