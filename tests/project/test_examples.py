"""The example networks against the tables of the papers."""

import numpy as np
import pandas as pd
import pytest
from helpers import example

import inpdesign
from inpdesign.assets.design import Design

# Zhou, Gao and Simpson (2016), Table 9: inches, at the constants 10.6744 and 10.5088.
HANOI = "40 40 40 40 40 40 40 40 40 30 24 24 20 16 12 12 16 24 20 40 20 12 40 30 30 20 12 12 16 16 12 12 16 20"
HANOI_LOW = "40 40 40 40 40 40 40 40 40 30 24 24 20 16 12 12 16 20 20 40 20 12 40 30 30 20 12 12 16 12 12 16 16 24"


def numbers(text):
    return np.array(text.split(), dtype=float)


def checked(folder, name, metres, table="diameter", **keywords):
    problem = example(name, **keywords)
    options = np.abs(getattr(problem.pipes, table) - metres[:, None]).argmin(axis=1)
    (folder / "design.inp").write_bytes(problem.write(Design(options)).document.to_bytes())
    return inpdesign.check(problem, folder / "design.inp")


def lowest(result):
    """At the paper's constant, where it has its own."""
    found = result._findings
    return (found.at_constant or found.after).overall.low


def test_two_loop(tmp_path):
    """Zhou, Gao and Simpson (2016), Tables 5 and 6."""
    result = checked(tmp_path, "two-loop", numbers("18 10 16 4 16 10 10 1") * 0.0254)
    assert (result.cost, result.feasible) == (419_000, True)
    assert lowest(result) == pytest.approx(numbers("53.24 30.49 43.44 33.78 30.43 30.54"), abs=0.03)


def test_hanoi(tmp_path):
    """Their Table 10."""
    result = checked(tmp_path, "hanoi", numbers(HANOI) * 0.0254, hazen_williams_constant=10.6744)
    table = """97.14 61.64 56.90 51.02 44.82 43.36 41.63 40.25 39.23 37.67 34.24 30.03 35.61 33.87 31.61
        33.56 49.94 55.08 50.53 41.18 36.01 44.41 39.23 35.98 32.25 31.20 35.76 31.06 30.10 30.58 31.84"""
    assert result.feasible
    assert result.cost == pytest.approx(6.097e6, abs=500)
    assert lowest(result) == pytest.approx(numbers(table), abs=0.02)


def test_a_design_for_a_kinder_constant_is_marked_and_not_called_feasible(tmp_path):
    result = checked(
        tmp_path, "hanoi", numbers(HANOI_LOW) * 0.0254, hazen_williams_constant=10.5088
    )
    record = result.to_dict()
    assert result.cost == pytest.approx(6.056e6, abs=500)
    assert record["hazen_williams"]["feasible"] and not result.feasible
    assert record["after"]["tightest"][0]["margin"] == pytest.approx(-0.34, abs=0.01)
    assert "10.5088" in result.warnings[-2] and "failures rises" in result.warnings[-1]


def test_triple_hanoi_is_three_times_hanoi(tmp_path):
    """Their section 5.4: the new trunk pipes are made so that each copy sees Hanoi's heads."""
    sizes = numbers(HANOI) * 0.0254
    single = checked(tmp_path, "hanoi", sizes)
    triple = checked(tmp_path, "triple-hanoi", np.r_[sizes, sizes[1:], sizes[1:]])
    assert triple.cost == pytest.approx(
        3 * single.cost + (1 + 1786.5 + 2 * 1641.69 - 3 * 1450) * 278.28
    )
    assert lowest(triple)[1:] == pytest.approx(np.tile(lowest(single)[1:], 3), abs=0.01)


def test_new_york(tmp_path):
    """Their Tables 13 and 14."""
    duplicates = numbers("0 0 0 0 0 0 144 0 0 0 0 0 0 0 0 96 96 84 72 0 72") * 0.0254
    result = checked(
        tmp_path, "new-york", duplicates, "duplicate_diameter", hazen_williams_constant=10.6744
    )
    table = """294.20 286.14 283.78 281.68 280.06 277.50 276.65 273.76 273.73 273.85 275.12 278.09
        285.55 293.32 260.05 272.85 261.15 255.02 260.70"""
    assert (result.cost, result.feasible) == (38_637_600, True)
    assert lowest(result) / 0.3048 == pytest.approx(numbers(table), abs=0.02)


def test_goyang(tmp_path):
    """Kaveh, Shokohi and Ahmadi (2014), Tables 4 and 5: the original design."""
    sizes = numbers("200 200 150 150 150 100 80 100 80 80 80 80 80 80 100" + " 80" * 15) / 1000
    result = checked(tmp_path, "goyang", sizes)
    table = """15.61 28.91 31.18 29.53 28.16 26.91 30.46 29.80 26.05 21.50 20.92 24.34 23.54 21.43 21.59
        31.06 29.05 28.76 29.49 28.80 21.06 21.47"""
    assert result.cost == pytest.approx(179_428_600, rel=1e-5)
    assert lowest(result) == pytest.approx(numbers(table), abs=0.08)


def test_balerma_comes_from_epyt(tmp_path):
    """Jia, Mei and Zhang (2020), Table 1; their ratio of 0.0932 is a cost of 2.017 M."""
    from balerma import write_spec

    problem = inpdesign.load(write_spec(tmp_path))
    assert (problem.network.junctions, len(problem.decisions)) == (443, 454)
    assert 0.0932 * problem.decisions.cost.max(axis=1).sum() == pytest.approx(2.017e6, abs=500)


def test_a_front_is_scored_by_the_cheapest_known_point_that_is_as_resilient():
    from fronts import scored

    known = pd.DataFrame({"cost": [100, 200, 400], "resilience": [0.2, 0.4, 0.6]})
    front = pd.DataFrame({"cost": [150, 400, 900], "resilience": [0.3, 0.6, 0.7]})
    assert scored(front, known) == pytest.approx((0.875, 0.75, 1))
