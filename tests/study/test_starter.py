"""What `init` writes."""

import pytest
from helpers import EPYT_NETWORKS, LOOP, cli, solve, write_spec

import inpdesign


@pytest.mark.parametrize("network", ["exeter-benchmarks/gessler1985.inp", "asce-tf-wdst/Net3.inp"])
def test_what_init_writes_runs_as_it_stands(tmp_path, network):
    described = cli("init", EPYT_NETWORKS / network, cwd=tmp_path)
    assert described.returncode == 0 and "Pressures" in described.stdout
    done = cli("optimize", "design.toml", "--max-evaluations", 200, "--workers", 1, cwd=tmp_path)
    assert done.returncode == 0 and "placeholder" in done.stdout and "placeholder" in done.stderr
    assert "placeholder" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert cli("init", EPYT_NETWORKS / network, cwd=tmp_path).returncode == 2

    header, *rows = (tmp_path / "catalog.csv").read_text().splitlines()
    priced = [row.replace(",", ",1", 1) for row in rows]
    (tmp_path / "catalog.csv").write_text("\n".join([header, *priced]))
    assert not inpdesign.load(tmp_path / "design.toml").pipes.has_placeholder_prices


def test_init_holds_nodes_that_look_unreachable(tmp_path):
    write_spec(tmp_path, LOOP.replace("15    25", "50    25"))
    assert "largest pipes: C." in cli("init", "network.inp", "--out", "new", cwd=tmp_path).stdout
    assert solve(inpdesign.load(tmp_path / "new" / "design.toml")).feasible


def test_init_gives_every_warning_but_those_that_its_description_covers(tmp_path):
    folder = tmp_path / "Sheldon placeholders"
    write_spec(folder, LOOP.replace("15    25", "50    25").replace("400  100  100", "400 100 0.1"))
    done = cli("init", folder / "network.inp", "--out", folder / "new")
    assert "pipe P4 has a roughness of 0.1" in done.stderr and "largest pipes: C." in done.stdout
    assert "will be held" not in done.stderr and "prices are placeholders" not in done.stderr
