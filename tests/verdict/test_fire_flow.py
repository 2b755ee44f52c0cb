"""Available fire flow."""

import csv
import math

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import (
    KEEP,
    LINE,
    cli,
    example,
    fire,
    group,
    hazen_williams,
    load,
    solve,
    write_spec,
)

import inpdesign


def test_available_fire_flow_matches_the_hand_calculation_from_check(tmp_path):
    spec = write_spec(
        tmp_path, LINE, KEEP + fire("20 L/s", more='limits = { min_pressure = "14 m" }')
    )
    cli("check", spec, "--out", tmp_path / "out")
    with (tmp_path / "out" / "fire_flows.csv").open(newline="") as file:
        at_a, at_b = csv.DictReader(file)
    first, second = hazen_williams(1, 0.2, 1000, 120), hazen_williams(1, 0.15, 500, 120)
    # B has 36 m to spend; a fire at A adds to the loss in P1 alone.
    expected = (
        ((36 - second * 0.03**1.852) / first) ** (1 / 1.852),
        (36 / (first + second)) ** (1 / 1.852),
    )
    for row, total in zip((at_a, at_b), expected, strict=True):
        assert float(row["available_before_lps"]) == pytest.approx(1000 * total - 30, rel=1e-3)
        assert (row["required_lps"], row["limit_after_at"]) == ("20", "B")


def test_the_first_limit_to_break_may_be_a_velocity_or_need_no_fire(tmp_path):
    fast = inpdesign.check(
        load(tmp_path, LINE, KEEP + fire("5 L/s", '"B"', 'limits = { max_velocity = "2 m/s" }'))
    )
    row = fast.fire_flows.iloc[0]
    assert row["available_after_lps"] == pytest.approx(2000 * math.pi * 0.075**2 - 30, rel=2e-3)
    assert (row["limit_after"], row["limit_after_at"]) == ("max_velocity", "P2")
    short = inpdesign.check(
        load(tmp_path, LINE, KEEP + fire("5 L/s"), limits='min_pressure = "40 m"')
    )
    assert short.fire_flows["available_before_lps"].tolist() == [0, 0]


def test_holding_a_node_does_not_flatter_its_hydrant(tmp_path):
    spec = group("keep", "size", ids=["P1"]) + fire("100 L/s", '"B"')
    free, held = (
        inpdesign.check(
            load(tmp_path, LINE, spec, limits=f'min_pressure = "25 m"\nunreachable = "{rule}"')
        )
        for rule in ("fail", "hold")
    )
    loss = hazen_williams(1, 0.2, 1000, 120) + hazen_williams(1, 0.15, 500, 120)
    assert "held" in held.warnings[0]
    for result in (free, held):
        assert result.fire_flows["available_before_lps"][0] == pytest.approx(
            1000 * (25 / loss) ** (1 / 1.852) - 30, rel=2e-3
        )


@pytest.mark.slow
def test_at_the_available_flow_epanet_22_is_just_at_the_limit(tmp_path):
    """With a pump, a tank and a reducing valve, before and after the works."""
    network = example("hillside").model.document.to_bytes()
    rest = 'time = "18:00"\nlimits = { min_pressure = "14 m" }'
    spec = group("keep", "size", "duplicate") + fire("25 L/s", '["school", "green", "docks"]', rest)
    result = solve(load(tmp_path, network, spec, limits='min_pressure = "10 m"'))
    flows, written = result.fire_flows, result.save(tmp_path / "out")[0].read_bytes()
    assert (flows["available_after_lps"] >= 25).all() and (flows["available_before_lps"] < 25).any()
    served = np.array(result.nodes["node"])[result._findings.problem.network.has_demand]
    for text, column in ((network, "available_before_lps"), (written, "available_after_lps")):
        for node, flow in zip(flows["node"], flows[column], strict=True):
            trial = inpdesign.check(
                load(tmp_path / "at", text, KEEP + fire(f"{flow} L/s", f'"{node}"', rest))
            )
            solved = Epanet22(trial.save(tmp_path / "at" / "out", ["fire"])[1])
            assert solved.lowest([*served, node]).min() == pytest.approx(14, abs=0.05)


SUSTAINED = """[JUNCTIONS]
A 0 0
B 0 0
[RESERVOIRS]
R 100
LOW 10
[PIPES]
P1 R A 1000 200 120
P2 B LOW 10 300 120
[VALVES]
V A B 200 PSV 60
[OPTIONS]
Units LPS
"""


@pytest.mark.parametrize("required", [1, 2, 5, 10, 40])
def test_a_valve_that_keeps_a_pressure_constant_does_not_hide_the_available_flow(
    tmp_path, required
):
    problem = load(tmp_path, SUSTAINED, KEEP + fire(f"{required} L/s", '"A"'))
    # The valve keeps 60 m at A, until the fire takes all that P1 carries with a loss of 40 m.
    expected = 1000 * (40 / hazen_williams(1, 0.2, 1000, 120)) ** (1 / 1.852)
    available = inpdesign.check(problem).fire_flows["available_after_lps"].iloc[0]
    assert available == pytest.approx(expected, rel=3e-3)
