"""The figures."""

import re

import pytest
from helpers import LOOP, load

import inpdesign


@pytest.mark.parametrize("color", ["diameter", "action", "velocity", "margin"])
def test_the_network_figure_draws_every_pipe_along_its_vertices(hillside, color):
    pipes = hillside.plot_network(color).axes[0].collections[1].get_segments()
    assert len(pipes) == len(hillside.pipes)
    assert [[1450, 800], [1750, 800], [1950, 1100]] in [path.tolist() for path in pipes]


@pytest.mark.parametrize("dropped", [r"\[COORDINATES\].*", r" B  1200  400\n"])
def test_nodes_without_coordinates_are_laid_out(tmp_path, dropped):
    result = inpdesign.check(
        load(
            tmp_path, re.sub(dropped, "", LOOP, flags=re.S), '[[pipes]]\nactions = ["keep", "size"]'
        )
    )
    paths = result.plot_network().axes[0].collections[1].get_segments()
    assert len({tuple(path[end].round(3)) for path in paths for end in (0, -1)}) == 4


def test_a_curve_is_drawn_with_its_knee(tmp_path):
    found = inpdesign.tradeoff(load(tmp_path), "resilience", 6, max_evaluations=400, workers=1)
    curve, knee = (line.get_xydata().tolist() for line in found.plot().axes[0].lines)
    assert curve == found.front[["cost", "resilience"]].to_numpy().tolist()
    assert knee == [curve[found.knee]]
