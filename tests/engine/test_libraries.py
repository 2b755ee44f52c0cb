"""What happens where an EPANET library is missing."""

import html
import importlib.util
import json
import os
import pickle
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import KEEP, LINE, ROOT, add, cli, write_spec
from packaging.requirements import Requirement

import inpdesign
from inpdesign.engine import libraries, versions

NOT_CHECKED = "The design is not checked in EPANET 2.2, which the EPANET program for Windows uses."
ON_NEWER_PYTHON = sys.version_info[:2] > libraries.NEWEST_PYTHON_FOR_WNTR
CURE = "uvx --python 3.13 --from" if ON_NEWER_PYTHON else "python -m pip install wntr"
QUICKLY = ("--max-evaluations", 50, "--workers", 1)
load_afresh = libraries.library.__wrapped__


@pytest.fixture
def without_wntr(tmp_path, monkeypatch):
    """The processes that a test starts find no wntr. In .ci/newest there really is none."""
    monkeypatch.delenv("INPDESIGN_EPANET22_LIBRARY", raising=False)
    if importlib.util.find_spec("wntr") is None:
        return
    if sys.flags.ignore_environment:
        pytest.skip("This Python ignores PYTHONPATH, so wntr cannot be hidden from it.")
    folder = tmp_path / "startup"
    folder.mkdir()
    (folder / "sitecustomize.py").write_text("import sys\nsys.modules['wntr'] = None\n")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


def pretend(monkeypatch, system, machine, python=(3, 13)):
    """Makes the search for libraries believe that it is on another computer."""
    for variable in libraries.LIBRARY_VARIABLES.values():
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(libraries, "sys", SimpleNamespace(platform=system, version_info=python))
    monkeypatch.setattr(libraries, "platform", SimpleNamespace(machine=lambda: machine))
    windows = SimpleNamespace(get_platform=lambda: f"win-{machine.lower()}")
    monkeypatch.setattr(libraries, "sysconfig", windows)
    monkeypatch.setattr(versions, "library", load_afresh)


@pytest.mark.usefixtures("without_wntr")
def test_without_22_a_design_has_one_warning_in_each_place(tmp_path):
    out = tmp_path / "out"
    done = cli("optimize", write_spec(tmp_path), "--out", out, *QUICKLY)
    assert done.returncode == 0 and "in EPANET 2.3\n" in done.stdout
    record = json.loads((out / "result.json").read_text(encoding="utf-8"))
    (warning,) = [text for text in record["warnings"] if "2.2" in text]
    assert warning.startswith(NOT_CHECKED) and CURE in warning and "network" not in warning
    report = html.unescape((out / "report.html").read_text(encoding="utf-8"))
    assert done.stderr.count(warning) == report.count(warning) == 1
    assert record["engines"] == ["2.3"] and "epanet 2.2" not in record["versions"]
    assert record["versions"]["wntr"] == "not installed"


@pytest.mark.usefixtures("without_wntr")
@pytest.mark.parametrize(
    "arguments",
    [
        ("init", "network.inp", "--out", "starter"),
        ("check", "design.toml", "network.inp"),
        ("batch", "design.toml", "--seeds", 2, *QUICKLY),
    ],
    ids=lambda arguments: arguments[0],
)
def test_without_22_the_other_commands_warn_once(tmp_path, arguments):
    write_spec(tmp_path, LINE, KEEP)
    done = cli(*arguments, cwd=tmp_path)
    assert done.returncode == 0 and done.stderr.count(NOT_CHECKED) == 1


@pytest.mark.usefixtures("without_wntr")
def test_without_22_asking_for_it_is_an_error_and_asking_for_23_is_not(tmp_path):
    spec = write_spec(tmp_path, LINE, KEEP)
    done = cli("check", spec, "--engine", "2.2")
    assert done.returncode == 2 and "EPANET 2.2 cannot be loaded" in done.stderr
    assert CURE in done.stderr
    done = cli("check", spec, "--engine", "2.3")
    assert done.returncode == 0 and "2.2" not in done.stderr


@pytest.mark.usefixtures("without_wntr")
def test_without_22_a_file_that_only_it_opens_gets_the_line_and_the_cure(tmp_path):
    done = cli("check", write_spec(tmp_path, add(LINE, "[DEMANDS]\nMULTIPLY 1.5"), KEEP))
    assert done.returncode == 2 and "line 12" in done.stderr and CURE in done.stderr


@pytest.mark.epanet22
def test_with_wntr_both_versions_judge_on_any_python(tmp_path):
    done = cli("check", write_spec(tmp_path, LINE, KEEP))
    assert "in EPANET 2.2 and 2.3\n" in done.stdout and "not checked" not in done.stderr


@pytest.mark.epanet22
def test_without_23_the_older_version_judges(tmp_path, monkeypatch):
    monkeypatch.setenv("INPDESIGN_EPANET_LIBRARY", str(tmp_path / "none.so"))
    done = cli("optimize", write_spec(tmp_path), "--out", tmp_path / "out")
    assert done.returncode == 0 and "in EPANET 2.2\n" in done.stdout
    assert "not checked in EPANET 2.3. It is judged by 2.2 alone." in done.stderr


@pytest.mark.parametrize(
    ("system", "machine", "advice"),
    [
        ("linux", "aarch64", "no library for Linux on Arm. Build EPANET"),
        ("win32", "ARM64", "no library for Windows on Arm. Use a 64-bit Python for x86-64"),
    ],
)
def test_a_computer_with_neither_library_is_told_so(tmp_path, monkeypatch, system, machine, advice):
    pretend(monkeypatch, system, machine)
    with pytest.raises(inpdesign.InpDesignError, match="neither version of EPANET") as caught:
        inpdesign.load(write_spec(tmp_path))
    assert str(caught.value).count(advice) == 2 and "pip install" not in str(caught.value)


def test_an_intel_mac_on_a_newer_python_is_told_of_the_older_python(tmp_path, monkeypatch):
    pretend(monkeypatch, "darwin", "x86_64", python=(3, 14))
    monkeypatch.setitem(sys.modules, "wntr", None)
    with pytest.raises(inpdesign.InpDesignError, match=r"(?s)macOS on x86-64.*uvx --python 3\.13"):
        inpdesign.load(write_spec(tmp_path))


@pytest.mark.parametrize(("engine", "variable"), libraries.LIBRARY_VARIABLES.items())
def test_a_wrong_path_names_its_variable(monkeypatch, tmp_path, engine, variable):
    monkeypatch.setenv(variable, str(tmp_path / "none.so"))
    with pytest.raises(inpdesign.InpDesignError, match=f"none.so .*{variable}") as caught:
        load_afresh(engine)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_library_of_the_wrong_version_is_refused(monkeypatch):
    monkeypatch.setenv("INPDESIGN_EPANET22_LIBRARY", libraries.library("2.3")._name)
    with pytest.raises(inpdesign.InpDesignError, match=r"it is version 2\.3"):
        load_afresh("2.2")


@pytest.mark.parametrize(("engine", "package"), [("2.3", "epyt"), ("2.2", "wntr")])
def test_the_packages_hold_the_libraries_of_every_computer(engine, package):
    if (spec := importlib.util.find_spec(package)) is None:
        pytest.skip(f"{package} is not installed.")
    for file in libraries._FILES[engine].values():
        assert (Path(spec.origin).parent / file).is_file()


@pytest.mark.parametrize(
    ("system", "machine", "has_wheels"),
    [
        ("win32", "AMD64", True),
        ("linux", "x86_64", True),
        ("darwin", "arm64", True),
        ("darwin", "x86_64", True),
        ("linux", "aarch64", False),
    ],
)
def test_wntr_is_asked_for_only_where_it_has_wheels(system, machine, has_wheels):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (wntr,) = [Requirement(text) for text in project["dependencies"] if text.startswith("wntr")]
    for minor in range(11, 16):
        place = {"sys_platform": system, "platform_machine": machine}
        is_asked_for = wntr.marker.evaluate(place | {"python_version": f"3.{minor}"})
        assert is_asked_for == (has_wheels and (3, minor) <= libraries.NEWEST_PYTHON_FOR_WNTR)
