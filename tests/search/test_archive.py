"""The designs that no other beats, and their even spread."""

import numpy as np
import pytest

from inpdesign.search.curve.archive import Archive, Point


@pytest.mark.parametrize("seed", range(10))
def test_it_keeps_just_those_that_no_other_beats(seed):
    pairs = [tuple(own) for own in np.random.default_rng(seed).integers(0, 40, (150, 2)).tolist()]
    pairs, archive = [(cost + value, value) for cost, value in pairs], Archive()
    for own in pairs:
        archive.add(Point(*own))
    best = {p for p in pairs if not any(q != p and q[0] <= p[0] and q[1] >= p[1] for q in pairs)}
    assert [own[:2] for own in archive.points] == sorted(best)


@pytest.mark.parametrize("count", [2, 3, 20, 199])
def test_the_spread_is_even_from_end_to_end(count):
    angles = np.linspace(0, 1, 200) ** 2 * np.pi / 2
    archive = Archive(map(Point, 1 - np.cos(angles), np.sin(angles)))
    chosen = archive.spread(count)
    assert len(set(chosen)) == count and (chosen[0], chosen[-1]) == (0, 199)
    assert np.diff(angles[chosen]).max() < max(1.5 * np.pi / 2 / (count - 1), 0.02)
    assert angles[archive.knee()] == pytest.approx(np.pi / 4, abs=0.01)


def test_designs_do_not_crowd_at_the_ends_of_a_gap():
    along = np.r_[np.linspace(0, 1, 101), np.linspace(9, 10, 101)]
    chosen = Archive(map(Point, along, along)).spread(10)
    assert np.diff(along[chosen]).min() > 0.15 and set(along[chosen]) >= {0, 10}
