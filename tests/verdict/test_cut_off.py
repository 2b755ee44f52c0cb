"""Which junctions closed links cut off, against a plain walk through the network."""

import numpy as np
import pytest
from helpers import load, streets

from inpdesign.model.topology import supplied_at_steps, unreached


@pytest.mark.parametrize("seed", range(8))
def test_all_steps_at_once_give_what_a_walk_gives_at_each_step(tmp_path, seed):
    loops = " L1 E0 E1 9 99 99\n L2 E1 E2 9 99 99\n L3 S0 S3 9 99 99\n[OPTIONS]"
    network = load(tmp_path, streets(9, 9, 9, 9).replace("[OPTIONS]", loops)).network
    rng, links = np.random.default_rng(seed), len(network.kind)
    is_switched = rng.random(links) < seed / 7  # from no link to all links
    usable = ~is_switched | (rng.random((30, links)) < 0.6)
    expected = [~unreached(network, row) for row in usable]
    assert np.array_equal(supplied_at_steps(network, usable), expected)
