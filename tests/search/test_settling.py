"""When a search counts as settled."""

import pytest

from inpdesign.search.settling import Pace


@pytest.mark.parametrize(
    ("spent", "costs", "needed"),
    [
        (50, [(5, 200), (20, 100), (45, 99.5)], None),
        (50, [(5, 200), (45, 100)], 50),
        (90, [(80, 100)], 90),
        (5, [(1, 100)], 50),
        (50, [], None),
    ],
)
def test_settled_means_little_gain_late_in_a_fair_search(spent, costs, needed):
    assert Pace(spent, usual=100, per_second=2, costs=costs).seconds_needed() == needed
