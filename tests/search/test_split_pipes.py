"""Two sizes in series on one pipe."""

import pytest
from epanet22 import in_epanet22
from helpers import LINE, example, group, hazen_williams, load, solve

import inpdesign


def test_split_lengths_match_the_hand_calculation(tmp_path):
    result = solve(load(tmp_path, LINE, group("size", ids=["P1"])), split_pipes=True)
    spare = 25 - hazen_williams(0.03, 0.15, 500, 120)
    small, large = (hazen_williams(0.03, size, 1, 130) for size in (0.15, 0.2))
    pipes = result.pipes.set_index("pipe")
    assert pipes.loc[["P1", "P1_b"], "diameter_mm"].tolist() == [200, 150]
    assert pipes.loc["P1_b", "length_m"] == pytest.approx(
        (spare - 1000 * large) / (small - large), abs=0.2
    )


@pytest.mark.parametrize(
    ("method", "budget", "most"), [("auto", 600, 425_000), ("cbo", 10_000, 470_000)]
)
def test_split_pipes_keep_their_length_place_and_limits(tmp_path, method, budget, most):
    problem = example("two-loop")
    result = solve(problem, method, split_pipes=True, max_evaluations=budget)
    solved, pipes = in_epanet22(result, tmp_path), result.pipes
    assert result.cost < most and solved.lowest("234567").min() >= 30
    parts = pipes[pipes["belongs_to"] != ""]
    assert len(parts) and pipes["length_m"].min() >= 1
    for part in parts.itertuples():
        assert solved.length[part.pipe] + solved.length[part.belongs_to] == pytest.approx(1000)
        assert solved.diameter[part.pipe] < solved.diameter[part.belongs_to]
    assert inpdesign.check(problem, tmp_path / "optimized.inp").cost == pytest.approx(
        result.cost, abs=0.02
    )


def test_no_segment_is_shorter_than_the_spec_allows(tmp_path):
    result = solve(load(tmp_path, top='min_segment_length = "250 m"'), split_pipes=True)
    assert result.feasible and result.pipes["length_m"].min() >= 250
