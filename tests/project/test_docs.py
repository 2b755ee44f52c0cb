"""Runs every `sh` and `python` block of the manual, in order, as a reader would."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, command

import inpdesign
from inpdesign.search.methods import METHODS
from inpdesign.spec import schema as spec

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_commands_snippets_and_links(tmp_path, page):
    for folder in ("examples", "inp"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    steps = [line for block in blocks(page, "sh") for line in block.strip().splitlines()]
    for step in steps:
        assert "&&" not in step, "PowerShell 5 has none"
        program, *arguments = shlex.split(step, comments=True)
        if arguments[:2] in (["-m", "pip"], ["-m", "pytest"]):
            continue  # .ci/run does these
        line = command(*arguments) if program == "inpdesign" else [sys.executable, *arguments]
        done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == (3 if "# exit 3" in step else 0), f"{step}\n{done.stderr}"
    script = "\n".join(blocks(page, "python"))
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_references_spec_and_catalogue_load(tmp_path):
    page = ROOT / "docs" / "spec.md"
    shutil.copy(ROOT / "inp" / "hillside.inp", tmp_path / "network.inp")
    (tmp_path / "design.toml").write_text(blocks(page, "toml")[0])
    (tmp_path / "catalog.csv").write_text(blocks(ROOT / "docs" / "catalog.md", "csv")[0])
    # The base case, two fires, and five mains with their duplicates.
    assert len(inpdesign.load(tmp_path / "design.toml").cases) == 13


@pytest.mark.parametrize(
    ("page", "models"),
    [
        ("spec.md", [spec.Spec, spec.LimitsSpec, spec.GroupSpec, spec.CaseSpec, spec.SearchSpec]),
        (
            "equipment.md",
            [
                spec.PumpsSpec,
                spec.TanksSpec,
                spec.ValvesSpec,
                spec.CandidateSpec,
                spec.OperationSpec,
            ],
        ),
        ("stages.md", [spec.StageSpec]),
        ("methods.md", [method.settings for method in METHODS.values()]),
    ],
)
def test_every_key_and_parameter_is_documented(page, models):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    keys = [key for model in models for key in model.model_fields]
    assert [key for key in keys if f"`{key}`" not in text and f"[{key}]" not in text] == []
