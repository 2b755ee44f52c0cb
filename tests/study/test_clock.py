"""How a time limit is shared out, and when a search counts as settled."""

import time

import pytest
from helpers import LOOP, write_spec

from inpdesign.files import Files
from inpdesign.study.clock import Clock, forecast_seconds, too_slow
from inpdesign.study.loader import load_problem


@pytest.mark.parametrize(
    ("spent", "limit", "closing", "end"),
    [(10, 60, 8, 52), (0.8, 1, 0, 1.8), (5, 6, 3, 5), (20, 6, 3, 5)],
)
def test_the_search_leaves_time_to_finish_and_overruns_by_two_seconds_at_most(
    monkeypatch, spent, limit, closing, end
):
    monkeypatch.setattr(time, "monotonic", lambda: spent)
    assert Clock(began=0).end_of_search(limit, closing) == pytest.approx(end)


@pytest.mark.parametrize(
    ("spent", "limit", "closing", "overtime"),
    [(2, 8, 2, 1.5), (0, 5, 0, 1), (5, 8, 2, 0.5), (10, 60, 50, 13)],
)
def test_overtime_for_a_first_design_stays_within_the_margin_unless_the_checks_take_the_limit(
    monkeypatch, spent, limit, closing, overtime
):
    monkeypatch.setattr(time, "monotonic", lambda: spent)
    assert Clock(began=0).overtime(limit, closing) == pytest.approx(overtime)


@pytest.mark.parametrize(
    ("limit", "check", "kept"), [(60, 10, 7), (60, 2, 0), (10, 2, 0.8), (None, 100, 0)]
)
def test_a_second_choice_is_checked_in_the_margin_as_far_as_that_goes(limit, check, kept):
    assert Clock().kept_for_second_choice(limit, check, 1.5) == pytest.approx(kept)


def test_a_check_that_is_longer_than_the_limit_is_foreseen(tmp_path):
    told = []
    spec = write_spec(tmp_path, LOOP, '[[cases]]\nfire = { flow = "1 L/s", nodes = "*" }')
    load_problem(spec, {}, Files(), 1, lambda *known: told.append(forecast_seconds(*known, 1)))
    assert len(told) == 1 and told[0] > 0
    assert "about 40 s, so the time limit of 30 s" in too_slow(30, 40)[0]
    assert too_slow(30, 10) == too_slow(None, 40) == []
