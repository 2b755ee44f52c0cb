"""Each method's operators against the worked examples and formulas of its paper."""

import itertools

import numpy as np
import pytest

from inpdesign.search import cbo, llso, slc, sta
from inpdesign.search.space import Scores, Space

STATE = np.array([1, 2, 3, 3, 1, 3, 2, 1])  # of STA's Figures 1 to 4


def space(counts):
    sizes = np.tile(np.arange(1.0, max(counts) + 1) * 100, (len(counts), 1))
    return Space(
        np.array(counts), np.array(counts) - 1, sizes, 1.0, 30.0, 1.0, None, None, lambda: 0.0, None
    )


def column(value):
    return np.array([[value]])


def test_slc_team_power_and_victory():
    first, second = slc.team_power(np.array([[400.0, 600], [700, 700]]))
    assert 2 * first == pytest.approx(0.0042, abs=5e-5)
    assert slc.victory_chance(first, second) == pytest.approx(0.60, abs=0.01)


def test_slc_imitation():
    moved = slc.imitation(*np.array([[100.0, 400, 200], [100, 200, 100], [200, 200, 300]]), 0.5)
    assert moved.tolist() == [50, 400, 100]
    assert space([4] * 3).nearest(moved).tolist() == [0, 3, 0]


def test_slc_provocation():
    substitute, centre = np.array([[300.0, 200, 300], [250, 150, 100]])
    assert slc.provocation(substitute, centre, 1).tolist() == [200, 100, -100]
    assert slc.provocation(substitute, centre, -0.5).tolist() == [275, 175, 200]


@pytest.mark.parametrize("teams", [2, 5, 8])
def test_slc_every_pair_of_teams_meets_once(teams):
    rounds = [list(zip(*round_, strict=True)) for round_ in slc.fixtures(teams)]
    assert sorted(tuple(sorted(m)) for r in rounds for m in r) == list(
        itertools.combinations(range(teams), 2)
    )
    assert all(len({team for match in r for team in match}) == 2 * len(r) for r in rounds)


def test_sta_swap():
    assert sta.swap(STATE, np.array([[1, 5]])).tolist() == [[1, 3, 3, 3, 1, 2, 2, 1]]


def test_sta_shift():
    assert sta.shift(STATE, column(1), column(1), column(4)).tolist() == [[1, 3, 3, 1, 3, 2, 2, 1]]
    assert sta.shift(np.arange(6), column(3), column(2), column(-2)).tolist() == [
        [0, 3, 4, 1, 2, 5]
    ]


def test_sta_symmetry():
    assert sta.symmetry(STATE, column(2), column(0), column(2)).tolist() == [
        [1, 1, 3, 3, 2, 3, 2, 1]
    ]


def test_sta_substitute():
    assert sta.substitute(STATE, column(1), column(1)).tolist() == [[1, 1, 3, 3, 1, 3, 2, 1]]


@pytest.mark.parametrize("length", [1, 2, 3, 9])
@pytest.mark.parametrize("factors", [{}, {"swap": 4, "shift": 3, "symmetry": 2, "substitute": 3}])
def test_sta_rearranges_or_substitutes_within_its_factors(length, factors):
    settings = sta.StaSettings(enforcement=200, **factors)
    sampler, state = (
        sta.Sampler(space([9] * length), settings, np.random.default_rng(0)),
        np.arange(length),
    )
    for transformation in (sampler.swap, sampler.shift, sampler.symmetry):
        assert (np.sort(transformation(state), axis=1) == state).all()
    assert (sampler.swap(state) != state).sum(axis=1).max() == (
        min(settings.swap, length) if length > 1 else 0
    )
    changed = (sampler.substitute(state) != state).sum(axis=1)
    assert (changed.min(), changed.max()) == (1, min(settings.substitute, length))


def test_llso_fitness_ranks_every_feasible_design_first():
    scores = Scores(*np.array([[100.0, 10], [0, 0.25], [0, 0.01], [0, 2]]))
    assert llso.fitness(scores, 100).tolist() == [1, 0.1 + 2 + 0.25]


def test_llso_level_chances():
    assert llso.level_chances(np.array([0.1, 0.0])) == pytest.approx([0.66819, 0.33181], abs=1e-5)


def test_llso_learning():
    assert llso.learning(*np.array([2.0, 1, 6, 4]), np.array([0.5, 0.25, 1]), 0.4) == pytest.approx(
        2.3
    )


@pytest.mark.parametrize(("population", "levels"), [(40, 4), (103, 10), (8, 2)])
def test_llso_particles_learn_from_two_better_levels(population, levels):
    size = population // levels
    better, lesser = llso.exemplars(np.random.default_rng(0), population, levels)
    own = np.minimum(np.arange(size, population) // size, levels - 1)
    assert (better < lesser).all() and (lesser // size < own).all()
    assert (better // size < lesser // size)[own >= 2].all()


def test_llso_local_search_ends_on_the_edge_of_the_feasible():
    needed = np.array([3, 0, 5, 1])
    search = llso.local_search(np.full(4, 6), 1.0, 24, np.random.default_rng(0))
    trial = next(search).options
    with pytest.raises(StopIteration) as finished:
        while True:
            short = np.maximum(needed - trial, 0).sum(axis=1)
            trial = search.send(Scores(trial.sum(axis=1), short, short, short)).options
    assert finished.value.value[0].tolist() == needed.tolist()


def test_llso_local_restart_stays_within_sigma():
    swarm = llso.restart(
        np.random.default_rng(0), np.array([0, 5, 9]), np.full(3, 2.0), np.full(3, 10), 500
    )
    assert swarm.astype(int).min(axis=0).tolist() == [0, 3, 7]
    assert swarm.astype(int).max(axis=0).tolist() == [2, 7, 9]


def test_cbo_masses():
    assert cbo.masses(np.array([1.0, 2, 4])) == pytest.approx([4 / 7, 2 / 7, 1 / 7])


@pytest.mark.parametrize("restitution", [1, 0.4, 0])
def test_cbo_collisions_keep_momentum_and_the_coefficient_of_restitution(restitution):
    """Equations 12 and 16."""
    (still,), (moving,) = cbo.collision(np.array([[1.0], [4.0]]), np.array([0.7, 0.3]), restitution)
    assert 0.7 * still + 0.3 * moving == pytest.approx(0.3 * 3)
    assert (still - moving) / 3 == pytest.approx(restitution)


def test_cbo_splits_38_inches_into_30_and_40_with_the_same_head_loss():
    share = cbo.smaller_share(*np.array([38.0, 30, 40]))
    assert share / 30**4.871 + (1 - share) / 40**4.871 == pytest.approx(1 / 38**4.871)
