"""Reading a design back from a file."""

import pytest
from helpers import CATALOG, KEEP, LOOP, group, load

import inpdesign


def test_check_refuses_what_the_spec_does_not_offer(tmp_path):
    problem = load(tmp_path, LOOP, group("keep", "size", ids=["P1", "P2"]), catalog=CATALOG)
    for old, new, message in (
        ("600  150", "600  175", "P2.*none of the options"),
        ("700  100", "700  150", "P3.*the spec keeps it"),
        ("600  150", "500  150", "P2.*another length"),
        (" P4  B  C  400  100  100  0  Open\n", "", "P4.*cannot be found"),
        (" P4  B", " X R C 9 100 100\n P4  B", "X is neither"),
    ):
        (tmp_path / "edited.inp").write_text(LOOP.replace(old, new))
        with pytest.raises(inpdesign.InpDesignError, match=message):
            inpdesign.check(problem, tmp_path / "edited.inp")


def test_check_prices_a_new_size_that_kept_its_old_roughness(tmp_path):
    problem = load(tmp_path, LOOP, KEEP)
    (tmp_path / "edited.inp").write_text(LOOP.replace("700  100", "700  250"))
    result = inpdesign.check(problem, tmp_path / "edited.inp")
    assert result.cost == 700 * 150 and "P3 are priced as new" in result.warnings[0]
    assert result.pipes["roughness"][2] == 100
