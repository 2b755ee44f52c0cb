"""The commands, their exit status and what they print."""

import json
import os
import subprocess
import sys

from helpers import (
    OUTPUTS,
    cli,
    names,
    write_spec,
)


def test_a_bare_network_with_flags_then_check(tmp_path):
    write_spec(tmp_path)
    flags = "network.inp", "--catalog", "catalog.csv", "--min-pressure", "25 m"
    done = cli("optimize", *flags, "--json", cwd=tmp_path)
    record = json.loads(done.stdout)
    assert done.returncode == 0 and names(tmp_path / "out") == OUTPUTS
    assert record == json.loads((tmp_path / "out" / "result.json").read_text())
    assert (record["format"], record["feasible"], record["method"], record["seed"]) == (
        1,
        True,
        "auto",
        1,
    )
    assert set(record["inputs"]) == {"network.inp", "catalog.csv"} and record["versions"]["epanet"]
    checked = cli("check", "design.toml", "out/optimized.inp", "--json", cwd=tmp_path)
    assert (checked.returncode, json.loads(checked.stdout)["cost"]) == (0, record["cost"])
    stricter = cli(
        "check", "design.toml", "out/optimized.inp", "--min-pressure", "4 bar", cwd=tmp_path
    )
    assert stricter.returncode == 3 and "NOT feasible" in stricter.stdout


def test_a_network_alone_points_to_init(tmp_path):
    write_spec(tmp_path)
    done = cli("optimize", "network.inp", cwd=tmp_path)
    assert done.returncode == 2 and not (tmp_path / "out").exists()
    assert all(word in done.stderr for word in ("--catalog", "--min-pressure", "inpdesign init"))


def test_help_needs_no_heavy_import():
    script = "import sys, inpdesign.cli.commands; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
    assert "optimize" in cli("--help").stdout


def test_the_terminal_gets_no_markup_or_escape_codes_from_a_file(tmp_path):
    spec = write_spec(tmp_path, top='currency = "[bold]\\u001b[31m€"')
    done = cli(
        "optimize", spec, "--out", tmp_path / "out", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0 and "[bold]\\x1b[31m\\u20ac" in done.stdout
