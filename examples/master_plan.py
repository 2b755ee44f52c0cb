"""A master plan for the Kentucky network ky7 (Jolly and others, 2014), which epyt ships.

    python examples/master_plan.py [FOLDER]

The town must carry its peak hour, a fire at every junction, and the loss of any one 6 or 8 inch
main that has another way round it. The standards and the prices are made up.
"""

import shutil
import sys
from pathlib import Path

from balerma import epyt_networks

import inpdesign

CATALOG = """diameter_in,cost_per_ft,roughness
6,110,130
8,130,130
10,155,130
12,185,130
16,250,130
20,320,130
24,400,130
"""
SPEC = """network = "network.inp"
catalog = "catalog.csv"
currency = "USD"

[limits]
min_pressure = "30 psi"

[[pipes]]
ids = ["*"]
actions = ["keep", "size", "duplicate"]
never_smaller = true

[[cases]]
name = "peak hour"
demand_multiplier = 1.8
time = "20:00"

[[cases]]
name = "fire"
fire = { flow = "500 gpm", nodes = ["J-*"] }
demand_multiplier = 1.5
time = "9:00"
limits = { min_pressure = "20 psi" }

[[cases]]
name = "outage"
outage.diameters = ["6 in", "8 in"]
demand_multiplier = 1.8
time = "20:00"
limits = { min_pressure = "25 psi" }
"""


def write_spec(folder):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(epyt_networks() / "asce-tf-wdst" / "ky7.inp", folder / "network.inp")
    (folder / "catalog.csv").write_text(CATALOG, encoding="utf-8")
    (folder / "design.toml").write_text(SPEC, encoding="utf-8")
    return folder / "design.toml"


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/master-plan")
    result = inpdesign.optimize(inpdesign.load(write_spec(folder)), time_limit=30)
    result.save(folder / "result")
    print(result)
    print(result.fire_flows.nsmallest(5, "available_before_gpm").to_string(index=False))
