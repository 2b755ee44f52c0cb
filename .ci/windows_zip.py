"""Build inpdesign-windows.zip: inpdesign with a Python of its own, for Windows with no set-up.

    python .ci/windows_zip.py dist

It runs on any system, and needs pip and micromamba. Python comes from conda-forge, with the
libraries of Visual C++ that it needs, and all other packages come from PyPI.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PYTHON = "3.11"
# pip goes by the system that it runs on, so what only Windows needs is named here.
ONLY_ON_WINDOWS = "colorama", "tzdata"
# Later versions need a library of Windows that Wine 8 lacks, so they could not be tested.
HELD_BACK = "pydantic==2.7.0", "typer==0.19.2"
LIBRARY_ONLY = "wntr"  # only its EPANET 2.2 is used, so its own dependencies are left out
UNUSED = "conda-meta", "include", "libs", "Scripts", "Tools", "Library/include", "Library/lib"

# -I ignores any other Python on the computer. A window that was opened by a dropped file or by a
# double click stays open after an error. No line has brackets, as a path may have them too.
LAUNCHER = r"""@echo off
setlocal
if exist "%~dp0python\python.exe" goto run
echo Unpack the whole zip file first: right-click it, and choose Extract All.
pause
exit /b 2
:run
set "PATH=%~dp0python;%~dp0python\Library\bin;%PATH%"
"%~dp0python\python.exe" -I -m inpdesign.cli.dropped %*
set status=%errorlevel%
if %status%==0 exit /b 0
if "%~1"=="" pause
if not "%~1"=="" if exist "%~1" pause
exit /b %status%
"""
README = """1. Unpack the whole zip file.
2. Drag your EPANET model (.inp) onto inpdesign.cmd. A workbook opens.
3. Fill in your limits and prices, and save the workbook.
4. Drag the workbook onto inpdesign.cmd. The report opens when the search has ended.

The manual is in the folder docs. Start with workbook.md.
"""


def run(*words: object) -> None:
    subprocess.run(list(map(str, words)), check=True)


def install_python(folder: Path) -> None:
    options = "-q", "-y", "--platform", "win-64", "--override-channels", "-c", "conda-forge"
    run("micromamba", "create", *options, "-p", folder, f"python={PYTHON}")
    for name in UNUSED:
        shutil.rmtree(folder / name, ignore_errors=True)
    for symbols in folder.rglob("*.pdb"):
        symbols.unlink()


def install_packages(folder: Path, scratch: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = [requirement.partition(";")[0] for requirement in project["dependencies"]]
    alone = [name for name in wanted if name.startswith(LIBRARY_ONLY)]
    pip = sys.executable, "-m", "pip"
    run(*pip, "wheel", "-q", "--no-deps", "-w", scratch, ROOT)
    target = "--target", folder, "--platform", "win_amd64", "--python-version", PYTHON
    install = *pip, "install", "-q", "--no-compile", "--only-binary", ":all:", *target
    run(*install, *(name for name in wanted if name not in alone), *ONLY_ON_WINDOWS, *HELD_BACK)
    run(*install, "--no-deps", *alone, *scratch.glob("*.whl"))
    for tests in [*folder.glob("*/**/tests"), folder / "bin"]:
        shutil.rmtree(tests, ignore_errors=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("out", type=Path, help="the folder for the zip file")
    target = parser.parse_args().out / "inpdesign-windows.zip"
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        top = Path(name, "inpdesign")
        install_python(top / "python")
        install_packages(top / "python" / "Lib" / "site-packages", Path(name))
        for folder in "docs", "examples", "inp":
            shutil.copytree(ROOT / folder, top / folder, ignore=shutil.ignore_patterns("__py*"))
        (top / "inpdesign.cmd").write_text(LAUNCHER, "ascii", newline="\r\n")
        (top / "README.txt").write_text(README, "ascii", newline="\r\n")
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for path in sorted(path for path in top.rglob("*") if path.is_file()):
                archive.write(path, path.relative_to(name))
    print(f"Wrote {target}: {target.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
