"""What was released keeps working. The folder format1 was written by the commit 335bec5."""

import inspect
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typer
from helpers import cli, example, solve

import inpdesign
from inpdesign.cli.commands import app
from inpdesign.problem.decisions import Design
from inpdesign.search.methods import METHODS, Method
from inpdesign.search.space import Settings

STORED = Path(__file__).with_name("format1")
INTERFACE = json.loads((STORED / "interface.json").read_bytes())  # "name=" is by keyword only


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / STORED.name)


def test_the_public_names_all_exist():
    released = ["InpDesignError", "Problem", "Result", "check", "load", "optimize", "run_batch"]
    assert set(released) <= set(inpdesign.__all__)
    assert [getattr(inpdesign, name).__name__ for name in inpdesign.__all__] == inpdesign.__all__


@pytest.mark.parametrize(
    ("owner", "key"), [(inpdesign, "functions"), (inpdesign.Result, "result_methods")]
)
def test_every_argument_is_still_taken_in_its_place(owner, key):
    for name, words in INTERFACE[key].items():
        signature = inspect.signature(getattr(owner, name))
        places = ["self"] * (key != "functions") + [w for w in words.split() if "=" not in w]
        keywords = {word[:-1]: None for word in words.split() if "=" in word}
        bound = signature.bind(*places, **keywords).arguments
        assert [bound[place] for place in places] == places


def test_every_flag_and_parameter_is_still_taken():
    commands = typer.main.get_command(app).commands
    for name, flags in INTERFACE["commands"].items():
        taken = {flag for own in commands[name].params for flag in own.opts + own.secondary_opts}
        assert set(flags.split()) <= taken
    for name, parameters in INTERFACE["parameters"].items():
        assert set(parameters.split()) <= METHODS[name].settings.model_fields.keys()


def test_a_users_own_method_runs(monkeypatch):
    class RandomSettings(Settings):
        batch: int = 100

    def search(space, settings, rng):
        while True:
            yield Design(space.first_designs(rng, settings.batch))

    monkeypatch.setitem(METHODS, "random", Method(RandomSettings, search))
    result = solve(example("two-loop"), "random", params={"batch": 7})
    assert result.feasible and result.evaluations == 400


def keys(record, path=()):
    """Every place in a record; of a list, those in its first item."""
    if isinstance(record, list) and record:
        return keys(record[0], path)
    items = record.items() if isinstance(record, dict) else ()
    return {path}.union(*(keys(value, (*path, key)) for key, value in items))


def test_a_stored_spec_gives_its_design_again_and_replaces_its_folder(stored):
    old = json.loads((stored / "result" / "result.json").read_bytes())
    problem = inpdesign.load(stored / "design.toml")
    result = inpdesign.optimize(problem, workers=1)
    assert all(hasattr(result, name) for name in INTERFACE["result_attributes"].split())
    result.save(stored / "result")
    new = json.loads((stored / "result" / "result.json").read_bytes())
    assert {key for key in keys(old) - keys(new) if key[0] != "inputs"} == set()
    assert (new["format"], new["cost"]) == (1, old["cost"])
    added = {
        "optimized.inp": rb" ;cleaned, was 100 mm, C 100",
        "pipes.csv": rb",(project|1|)(?=\r)",
        "nodes.csv": rb"(,[^,\r]*){3}(?=\r)",
    }
    for name in ("optimized.inp", "pipes.csv", "nodes.csv"):
        now, then = ((own / "result" / name).read_bytes() for own in (stored, STORED))
        assert re.sub(added.get(name, b""), b"", now) == then


def test_a_stored_design_is_checked_and_carried_on_from(stored):
    problem, design = inpdesign.load(stored / "design.toml"), stored / "result" / "optimized.inp"
    checked = inpdesign.check(problem, design)
    assert checked.feasible and checked.cost == 120_500
    assert solve(problem, start_from=design, max_evaluations=1).cost == 120_500


@pytest.mark.windows
def test_a_stored_batch_resumes(stored):
    done = cli("batch", "design.toml", "--out", "batch", "--seeds", 3, cwd=stored)
    assert done.returncode == 0 and "3 runs (2 done before): 3 feasible" in done.stdout
    assert "kept from an earlier release" in done.stderr
    old, new = (pd.read_csv(folder / "batch" / "summary.csv") for folder in (STORED, stored))
    assert new[old.columns][:2].equals(old)
