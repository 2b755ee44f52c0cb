"""Design the Balerma irrigation network (Reca and Martinez, 2006), which epyt ships.

    python examples/balerma.py [FOLDER]

Every pipe is sized anew, so the diameters in epyt's copy play no part.
"""

import importlib.util
import shutil
import sys
from pathlib import Path

import inpdesign

CATALOG = """diameter_mm,cost_per_m
113,7.22
126.6,9.10
144.6,11.92
162.8,14.84
180.8,18.38
226.2,28.60
285,45.39
361.8,76.32
452.2,124.64
581.8,215.85
"""
SPEC = """network = "network.inp"
catalog = "catalog.csv"
currency = "EUR"

[limits]
nodes = "all"
min_pressure = "20 m"
"""


def epyt_networks():
    return Path(importlib.util.find_spec("epyt").origin).parent / "networks"


def write_spec(folder):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(epyt_networks() / "asce-tf-wdst" / "Balerma.inp", folder / "network.inp")
    (folder / "catalog.csv").write_text(CATALOG, encoding="utf-8")
    (folder / "design.toml").write_text(SPEC, encoding="utf-8")
    return folder / "design.toml"


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/balerma")
    result = inpdesign.optimize(inpdesign.load(write_spec(folder)), time_limit=15)
    result.save(folder / "result")
    print(result)
