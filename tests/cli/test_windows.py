"""The commands as a Windows user meets them: any folder name, and a legacy code page."""

import ctypes
import json
import os
import subprocess
import sys

import pytest
from helpers import EPYT_NETWORKS, LOOP, OUTPUTS, cli, command, load, names, solve

pytestmark = pytest.mark.windows


@pytest.mark.slow
def test_every_command_in_a_foreign_folder_with_its_output_in_a_file(tmp_path):
    folder, temp = tmp_path / "Réseau d'eau 水道", tmp_path / "Tèmp 临时"
    folder.mkdir()
    temp.mkdir()
    network = folder / "modèle 管网.inp"
    network.write_bytes((EPYT_NETWORKS / "asce-tf-wdst" / "Net1.inp").read_bytes())
    environment = os.environ | dict.fromkeys(("TEMP", "TMP", "TMPDIR"), str(temp))
    environment |= {"PYTHONUTF8": "0", "PYTHONIOENCODING": "cp1252"}

    def run(*arguments, status=0):
        with (tmp_path / "log").open("wb") as log:
            streams = {"stdout": log, "stderr": log, "stdin": subprocess.DEVNULL}
            done = subprocess.run(
                command(*arguments), cwd=folder, env=environment, timeout=300, **streams
            )
        said = (tmp_path / "log").read_text("cp1252")
        assert done.returncode == status and not names(temp), said
        return said

    assert "modèle \\u7ba1\\u7f51.inp: 9 junctions" in run("init", network)
    spec, out = folder / "design.toml", folder / "résultat 结果"
    spec.write_text(spec.read_text("utf-8").replace('"30 psi"', '"108 psi"'), "utf-8")
    said = run("optimize", spec, "--workers", 2, "--max-evaluations", 300, "--out", out)
    record = json.loads((out / "result.json").read_bytes())
    assert names(out) == OUTPUTS and record["cost"] > 0 and record["engines"] == ["2.2", "2.3"]
    assert "worker process died" not in said and "linear model often failed" not in said
    assert f"{record['cost']:,.0f}" in run("check", spec, out / "optimized.inp")
    said = run("batch", spec, "--seeds", 2, "--max-evaluations", 300, "--hang-timeout", 120)
    assert "2 feasible, 0 failed" in said
    first = next((folder / "out").glob("*/auto-1/optimized.inp"))
    assert first.read_bytes() == (out / "optimized.inp").read_bytes()
    assert "no such file" in run("check", "没有.toml", status=2)


@pytest.mark.parametrize("name", ["", "init", "optimize", "check", "batch"])
def test_help(name):
    done = cli(*name.split(), "--help")
    assert done.returncode == 0 and f"Usage: inpdesign {name}" in done.stdout


def test_a_missing_argument_is_named():
    done = cli("optimize")
    assert done.returncode == 2 and "SPEC_OR_INP" in done.stderr


@pytest.mark.skipif(sys.platform != "win32", reason="only there has fopen a code page")
def test_a_temp_folder_with_no_short_name_gives_way(tmp_path, monkeypatch):
    (temp := tmp_path / "临时").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(temp))
    monkeypatch.setattr(ctypes.windll.kernel32, "GetShortPathNameW", lambda *_: 0)
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    assert solve(load(tmp_path, LOOP)).feasible
