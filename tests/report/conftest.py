import pytest
from helpers import EVIL, LOOP, example, load, solve


@pytest.fixture(scope="module")
def hillside():
    return solve(example("hillside"), max_evaluations=100)


@pytest.fixture
def hostile(tmp_path):
    network = LOOP.replace("P2", "=A1").replace(" C ", f" {EVIL} ").replace("P4", "</script>")
    return solve(load(tmp_path, network, top='currency = "$\\\\frac$<b>"'))
