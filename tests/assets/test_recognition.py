"""Reading a design back from a file."""

import pytest
from helpers import CATALOG, KEEP, LINE, LOOP, add, group, load, solve

import inpdesign


def test_check_refuses_what_the_spec_does_not_offer(tmp_path):
    problem = load(tmp_path, LOOP, group("keep", "size", ids=["P1", "P2"]), catalog=CATALOG)
    for old, new, message in (
        ("600  150", "600  175", "P2.*none of the options"),
        ("700  100", "700  150", "P3.*the spec keeps it"),
        ("600  150", "500  150", "P2.*another length"),
        (" P4  B  C  400  100  100  0  Open\n", "", "P4.*cannot be found"),
    ):
        (tmp_path / "edited.inp").write_text(LOOP.replace(old, new))
        with pytest.raises(inpdesign.InpDesignError, match=message):
            inpdesign.check(problem, tmp_path / "edited.inp")


def test_check_prices_a_new_size_that_kept_its_old_roughness(tmp_path):
    problem = load(tmp_path, LOOP, KEEP)
    (tmp_path / "edited.inp").write_text(LOOP.replace("700  100", "700  250"))
    result = inpdesign.check(problem, tmp_path / "edited.inp")
    assert result.cost == 700 * 150 and "P3 are priced as new" in result.warnings[0]
    assert result.pipes["roughness"][2] == 100


def checked(folder, problem, text):
    (folder / "mine.inp").write_text(text)
    return inpdesign.check(problem, folder / "mine.inp")


def test_a_cross_connection_is_priced_and_held_to_the_velocity_limit(tmp_path):
    limits = 'min_pressure = "35 m"\nmax_velocity = "2 m/s"'
    problem = load(tmp_path, LINE, KEEP, limits=limits)
    assert not inpdesign.check(problem).feasible
    result = checked(tmp_path, problem, add(LINE, "[PIPES]\n X R B 900 150 130"))
    assert (result.feasible, result.cost, result.unpriced) == (True, 900 * 75, [])
    result.save(tmp_path / "out")
    assert result.quantities["cost"].sum() == result.cost
    assert "900 m of 150 mm" in (tmp_path / "out" / "equipment.csv").read_text()
    short = checked(tmp_path, problem, add(LINE, "[PIPES]\n X R B 9 90 130"))
    assert (short.feasible, short.cost, short.unpriced) == (False, 0, ["X"])
    assert "maximum velocity" in short.diagnosis[0] and "pipe X" in short.diagnosis[0]


def test_a_valve_that_is_drawn_into_a_pipe_is_checked_and_listed(tmp_path):
    text = LINE.replace("P2 A B", "P2 N B").replace(" B 20 30", " B 20 30\n N 10 0")
    text = add(text, "[VALVES]\n V A N 150 PRV 50")
    result = checked(tmp_path, load(tmp_path, LINE, KEEP), text)
    assert (result.feasible, result.unpriced) == (True, ["V"])
    assert "PRV valve of 150 mm from A to N; NOT PRICED" in repr(result)
    result.save(tmp_path / "out")
    too_high = checked(tmp_path, load(tmp_path, LINE, KEEP), text.replace("N 10 0", "N 99 0"))
    assert not too_high.feasible and "node N" in str(too_high.diagnosis)
    with pytest.raises(inpdesign.InpDesignError, match="new junction N has a demand"):
        checked(tmp_path, load(tmp_path, LINE, KEEP), text.replace("N 10 0", "N 10 1"))
    (tmp_path / "valves.csv").write_text("diameter_mm,cost\n100,5000\n200,8000\n")
    valves = '[[valves]]\nin_pipes = ["P1"]\ncatalog = "valves.csv"\nsetting = "40 m"\n'
    assert checked(tmp_path, load(tmp_path, LINE, KEEP + valves), text).cost == 8000


def test_a_start_with_a_banned_pipe_or_a_cross_connection_is_repaired(tmp_path):
    limits = 'min_pressure = "35 m"'
    first = solve(load(tmp_path, LINE, KEEP, limits=limits))
    assert first.pipes["action"].tolist() == ["keep", "size"]
    start = first.save(tmp_path / "out")[0]
    start.write_text(add(start.read_text(), "[PIPES]\n X R B 900 150 130"))
    for banned in group("keep", "size", ids=["P1"]), group("keep", "duplicate"):
        problem = load(tmp_path, LINE, banned, limits=limits)
        again = solve(problem, start_from=start)
        assert again.feasible and again.cost == solve(problem).cost
        assert "what it has at P2" in str(again.warnings) and "offer: X." in str(again.warnings)
