"""Takes from one design those changes that improve another, district by district.

A *district* is a connected part of the network in which the two designs differ in their works or
their heads. Districts hardly affect each other, so one trial can test a change in each of them.
"""

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.model.topology import parts
from inpdesign.search.auto.equipment.observation import Observation
from inpdesign.search.auto.equipment.sites import Sites
from inpdesign.search.auto.equipment.trials import Trials

_SAME_HEAD = 0.3  # metres; a smaller difference seldom breaks a limit


def with_better_districts(trials: Trials, sites: Sites, options: Ints, other: Ints) -> Ints:
    """Return `options` with the districts in which `other` is no worse.

    This returns `other` if it has no such district, or differs in more than pipes and their works.
    """
    network, pipes = trials.problem.network, trials.problem.pipes
    link_of, differs = sites.link_of, options != other
    differs &= trials.decisions.matters(options) | trials.decisions.matters(other)
    if not differs.any() or (link_of[differs] < 0).any():
        return other
    seen, other_seen = trials.observed(options), trials.observed(other)
    if not (seen and other_seen):
        return other
    changes = np.abs([seen.lowest - other_seen.lowest, seen.highest - other_seen.highest])
    is_changed = changes.max(axis=0) > _SAME_HEAD
    links = np.r_[link_of[differs], pipes.links[differs[pipes.owner]]]
    is_changed[network.start[links]] = is_changed[network.end[links]] = True
    district = parts(network, is_changed[network.start] & is_changed[network.end])
    # The strain of other limits has no place on the map. The trial of the result will show it.
    per_junction = _strains(trials, other_seen) - _strains(trials, seen)
    more_strain = np.bincount(district[: network.junctions], per_junction, district.max() + 1)
    result, of_decision = options.copy(), district[network.start[link_of]]
    for number in np.unique(of_decision[differs]):
        taken = (of_decision == number) & differs
        more_price = trials.price(np.where(taken, other, options)) - seen.trial.price
        if more_price + trials.merit.per_strain * more_strain[number] <= 0:
            result[taken] = other[taken]
    return other if (result == options).all() else result


def _strains(trials: Trials, seen: Observation) -> Floats:
    slacks = np.array([seen.low_slack, seen.high_slack])
    return np.asarray(np.clip(-slacks, 0, trials.problem.criteria.typical_pressure).sum(axis=0))
