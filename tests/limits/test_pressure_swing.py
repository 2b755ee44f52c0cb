"""max_pressure_swing, against a hand calculation and plain EPANET 2.2."""

import itertools

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import LINE, add, group, hazen_williams, load, solve

import inpdesign
from inpdesign.search.methods import METHODS

DAY = add(LINE.replace("20 30", "20 30 day"), "[PATTERNS]\n day 0.5 1 0.7\n[TIMES]\n Duration 2")
PRICES = {0.1: 50, 0.15: 75, 0.2: 110, 0.25: 150}


def swing(first, second, roughness=130):
    """Of node B, between 15 and 30 L/s."""
    night, peak = (
        hazen_williams(flow, first, 1000, roughness) + hazen_williams(flow, second, 500, roughness)
        for flow in (0.015, 0.03)
    )
    return peak - night


def limited(folder, most, network=DAY, spec=""):
    limits = f'min_pressure = "10 m"\nmax_pressure_swing = "{most}"'
    return load(folder, network, spec, limits=limits)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("most", [4, 7.5])
def test_every_method_finds_the_cheapest_design(tmp_path, method, most):
    cheapest = min(
        1000 * PRICES[first] + 500 * PRICES[second]
        for first, second in itertools.product(PRICES, repeat=2)
        if swing(first, second) <= most
    )
    params = {"enumerate": False} if method == "auto" else {}
    result = solve(limited(tmp_path, f"{most} m"), method, params=params, max_evaluations=150)
    assert result.feasible and result.cost == cheapest
    assert np.ptp(Epanet22(result.save(tmp_path / "out")[0]).pressure["B"]) <= most


def test_check_and_the_report_name_the_node_and_the_time(tmp_path):
    result = inpdesign.check(limited(tmp_path, "1 bar", spec=group("keep", "size")))
    missed = swing(0.2, 0.15, 120) - 10.2
    (tightest,) = (t for t in result.to_dict()["after"]["tightest"] if t["broken"])
    assert (tightest["limit"], tightest["at"]) == ("max_pressure_swing", "B")
    assert tightest["time_s"] == 3600 and tightest["margin"] == pytest.approx(-missed, abs=0.02)
    assert result.shortfall == 1 and "maximum pressure swing: missed by" in result.diagnosis[0]
    result.save(tmp_path / "out")
    assert "differ by at most 1 bar" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_case_may_lift_the_limit(tmp_path):
    spec = group("keep", "size") + "[[cases]]\ndemand_multiplier = 1.3\n"
    lifted = spec + 'limits.max_pressure_swing = "none"'
    assert not inpdesign.check(limited(tmp_path, "15 m", spec=spec)).feasible
    assert inpdesign.check(limited(tmp_path, "15 m", spec=lifted)).feasible


def test_a_steady_model_gets_a_warning(tmp_path):
    (warning,) = limited(tmp_path, "5 m", LINE).warnings
    assert "line 6 (limits.max_pressure_swing): this has no effect" in warning


def test_a_steady_case_with_the_limit_gets_a_warning(tmp_path):
    spec = '[[cases]]\ntime = "1:00"\nduration = "0 h"\nlimits.max_pressure_swing = "2 m"'
    (warning,) = limited(tmp_path, "15 m", spec=spec).warnings
    assert "(cases[1].limits.max_pressure_swing): this has no effect" in warning


def test_a_negative_limit_is_refused(tmp_path):
    with pytest.raises(inpdesign.InpDesignError, match="a maximum of 0 or less"):
        limited(tmp_path, "-5 m")
