"""Each kind of task along the curve of resilience, on a network that needs it."""

import math

import numpy as np
import pytest
from helpers import ENLARGE, LOOP, fire, load, streets
from random_trees import CATALOG, PRICES, RandomTree

from inpdesign.search.curve.resilience.runner import ResilienceRunner
from inpdesign.search.curve.tasks import CurveTask

TWO_SOURCES = """[JUNCTIONS]
 A 0 10
 B 0 0
[RESERVOIRS]
 HIGH 60
 LOW 35
[PIPES]
 P1 HIGH A 500 100 130
 P2 A B 500 100 130
 P3 B LOW 500 100 130
[OPTIONS]
 Units LPS
[END]
"""


def found_by(problem, kind, parents, **keywords):
    outcome = ResilienceRunner(problem)(
        CurveTask(kind, 1, 1, 0.1, parents=parents, known=[(1e9, -1.0)], **keywords)
    )
    assert outcome.points and not outcome.failure
    return outcome.points


def test_a_main_to_a_lower_source_is_throttled(tmp_path):
    """With the largest pipes, most of the power is spent on filling the lower reservoir."""
    problem = load(tmp_path, TWO_SOURCES, "", CATALOG, "min_pressure = 20")
    largest = problem.decisions.strongest
    top = found_by(problem, "throttle", [largest])[-1]
    assert top.options[0] > 2 and top.options[1:].min() == 0
    assert top.value > 3 * found_by(problem, "seed", [largest])[0].value


def test_enlarging_keeps_the_works_that_a_fire_needs(tmp_path):
    problem = load(tmp_path, LOOP, ENLARGE + fire("20 L/s", '"C"'))
    least = np.minimum(problem.decisions.strongest, [1, 0, 2, 0])
    found = found_by(
        problem, "enlarge", [problem.decisions.strongest, least], aim=0.5, price=1e5, step=0.1
    )
    assert len(found) > 1 and all((own.options >= least).all() for own in found)


@pytest.mark.parametrize("kind", ["bridge", "graft"])
@pytest.mark.parametrize("seed", range(3))
def test_parts_of_two_designs_give_designs_between_them(tmp_path, kind, seed):
    tree = RandomTree(seed)
    designs = tree.every_design()
    designs = designs[(tree.solved(designs)[0] >= 20.01).all(axis=1)]
    low = designs[(PRICES[designs] @ tree.length).argmin()]
    high = np.minimum(low + (np.arange(7) % 3 != 1), 4)
    problem = load(tmp_path, tree.text, "", CATALOG, "min_pressure = 20")
    found = found_by(problem, kind, [low, high], price=1e6)
    options = np.array([own.options for own in found])
    assert len(found) > 1 and ((options == low) | (options == high)).all()
    assert [own.value for own in found] == pytest.approx(tree.resilience(options), abs=1e-4)


def test_a_highest_pressure_is_kept_while_the_index_rises(tmp_path):
    """A 250 mm main would give A about 47 m."""
    problem = load(tmp_path, limits="min_pressure = 20\nmax_pressure = 44")
    found = found_by(problem, "afresh", [problem.decisions.strongest], aim=math.inf, price=1e7)
    assert found[-1].options[0] < problem.decisions.strongest[0] and found[-1].value > 0.3


def test_works_that_an_index_does_not_need_are_dropped(tmp_path):
    """Nobody draws water at the end of the second street."""
    problem = load(tmp_path, streets(300, 400).replace(" E0 0 0", " E0 0 2"), ENLARGE)
    works = np.array([0, 0, 1, 0, 1])
    found = found_by(problem, "graft", [works, *[0 * works] * 4], aim=0.8)
    assert found[0].options.tolist() == [0, 0, 1, 0, 0] and found[0].value >= 0.8
