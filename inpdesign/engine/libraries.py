"""Finds and loads the EPANET libraries, 2.3 from epyt and 2.2 from wntr, or says why it cannot."""

import ctypes
import functools
import importlib.util
import os
import platform
import sys
import sysconfig
from pathlib import Path
from typing import Literal

from inpdesign.errors import InpDesignError

Engine = Literal["2.2", "2.3"]

LIBRARY_VARIABLES = {"2.2": "INPDESIGN_EPANET22_LIBRARY", "2.3": "INPDESIGN_EPANET_LIBRARY"}
# pyproject.toml has the same version in its marker on wntr, so change the two together.
NEWEST_PYTHON_FOR_WNTR = (3, 13)

_PACKAGES = {"2.2": "wntr", "2.3": "epyt"}
# Where each package keeps its library, for every kind of computer that it has one for.
_FILES = {
    "2.3": {
        "Windows on x86-64": "libraries/win/epanet2.dll",
        "Linux on x86-64": "libraries/glnx/libepanet2.so",
        "macOS on Arm": "libraries/mac/libepanet2.dylib",
    },
    "2.2": {
        "Windows on x86-64": "epanet/libepanet/windows-x64/epanet22.dll",
        "Linux on x86-64": "epanet/libepanet/linux-x64/libepanet22.so",
        "macOS on Arm": "epanet/libepanet/darwin-arm/libepanet2.dylib",
        "macOS on x86-64": "epanet/libepanet/darwin-x64/libepanet22.dylib",
    },
}
_SYSTEMS = {"win32": "Windows", "linux": "Linux", "darwin": "macOS"}
_PROCESSORS = {"amd64": "x86-64", "x86_64": "x86-64", "aarch64": "Arm", "arm64": "Arm"}


class MissingLibraryError(InpDesignError):
    """One version of EPANET cannot be loaded. `advice` gives the cause and the cure."""

    def __init__(self, engine: Engine, advice: str) -> None:
        super().__init__(engine, advice)  # with both, a worker process can send the error back
        self.engine, self.advice = engine, advice

    def __str__(self) -> str:
        return f"EPANET {self.engine} cannot be loaded. {self.advice}"


@functools.cache
def library(engine: Engine, brief_calls: bool = False) -> ctypes.CDLL:
    """Load the toolkit. Brief calls keep the GIL, because releasing it takes as long as they do."""
    variable = LIBRARY_VARIABLES[engine]
    chosen_path = os.environ.get(variable)
    path = chosen_path or _path_in_package(engine)
    try:
        loaded = (ctypes.PyDLL if brief_calls else ctypes.CDLL)(path)
        if (loaded_version := _version_of(loaded)).startswith(f"{engine}."):
            return loaded
        cause = f"it is version {loaded_version}"
    except (OSError, AttributeError) as error:
        cause = str(error).removeprefix(f"{path}: ")
    problem = f"{path} is not a working EPANET {engine} library ({cause})."
    fix = f"Correct or remove the environment variable {variable}, which names this file."
    raise MissingLibraryError(engine, f"{problem} {fix if chosen_path else _how_to_build(engine)}")


def version(engine: Engine) -> str:
    return _version_of(library(engine))


def _version_of(loaded: ctypes.CDLL) -> str:
    number = ctypes.c_int()
    loaded.EN_getversion(ctypes.byref(number))
    return f"{number.value // 10000}.{number.value // 100 % 100}.{number.value % 100}"


def _this_computer() -> str:
    """Return the system and the processor, as in "Linux on Arm"."""
    # Windows on Arm can run a Python for x86-64, and a library must fit that Python.
    on_windows = sys.platform == "win32"
    machine = sysconfig.get_platform().removeprefix("win-") if on_windows else platform.machine()
    return f"{_SYSTEMS.get(sys.platform, sys.platform)} on {_PROCESSORS.get(machine, machine)}"


def _path_in_package(engine: Engine) -> str:
    package, computer = _PACKAGES[engine], _this_computer()
    if computer not in _FILES[engine]:
        on_windows = computer.startswith("Windows")
        cure = "Use a 64-bit Python for x86-64." if on_windows else _how_to_build(engine)
        raise MissingLibraryError(
            engine,
            f"The package {package}, which supplies EPANET {engine}, has no library for "
            f"{computer}. {cure}",
        )
    spec = importlib.util.find_spec(package)  # importing it would take seconds
    if spec is None or spec.origin is None:
        raise MissingLibraryError(
            engine,
            f"The package {package}, which supplies EPANET {engine}, is not installed. "
            f"{_how_to_install(package)}",
        )
    return str(Path(spec.origin).parent / _FILES[engine][computer])


def _how_to_install(package: str) -> str:
    if package != "wntr" or sys.version_info[:2] <= NEWEST_PYTHON_FOR_WNTR:
        return f"Run: python -m pip install {package}"
    python = ".".join(map(str, NEWEST_PYTHON_FOR_WNTR))
    return (
        f"It comes with inpdesign only up to Python {python}. To use that Python, install the tool "
        f"uv, and start your command with `uvx --python {python} --from FOLDER inpdesign`, where "
        "FOLDER is your copy of inpdesign."
    )


def _how_to_build(engine: Engine) -> str:
    return (
        f"Build EPANET {engine} on this computer, as docs/install.md shows, and set "
        f"{LIBRARY_VARIABLES[engine]} to the path of its library."
    )
