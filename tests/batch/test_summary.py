"""The statistics of a batch."""

import numpy as np
import pytest

from inpdesign.batch.summary import rank_sum_tests


def test_rank_sum_test_against_the_exact_table():
    """Two samples of five that do not overlap: 2 of the 252 orderings."""
    ((_, _, p, cheaper),) = rank_sum_tests({"a": np.arange(5.0) + 9, "b": np.arange(5.0)})
    assert (p, cheaper) == (pytest.approx(2 / 252), "b")
