"""Every network that epyt ships, from `init` to a verdict that EPANET 2.2 must bear out."""

import re

import pytest
from by_hand import assert_holds_in_epanet22
from helpers import EPYT_NETWORKS, cli

import inpdesign

NETWORKS = sorted(EPYT_NETWORKS.rglob("*.inp"))


@pytest.mark.long
@pytest.mark.parametrize("works", ["as init writes it", "all sized anew"])
@pytest.mark.parametrize("network", NETWORKS, ids=lambda path: path.stem)
def test_a_feasible_design_holds_in_epanet_22(tmp_path, record_property, network, works):
    if cli("init", network, "--out", tmp_path).returncode:
        assert network.stem == "Net1broken"
        return
    spec = tmp_path / "design.toml"
    text = spec.read_text(encoding="utf-8")
    if works == "all sized anew":
        spec.write_text(text[: text.index("# What may be done")], encoding="utf-8")
    result = inpdesign.optimize(inpdesign.load(spec, workers=1), time_limit=15, workers=1)
    record_property("result", "\n".join([repr(result), *result.warnings[1:]]))
    if not result.feasible:
        assert result.diagnosis
    elif "2.2" in result.engines:
        metres = 20 if re.search('min_pressure = "20 m"', text) else 30 * 0.3048 / 0.4333
        assert_holds_in_epanet22(result, tmp_path / "out", metres)
