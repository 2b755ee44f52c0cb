"""Small networks and specs, and short ways to run them."""

import importlib.util
import io
import math
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import openpyxl
import pandas as pd

import inpdesign

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
EPYT_NETWORKS = Path(importlib.util.find_spec("epyt").origin).parent / "networks"

LINE = """[JUNCTIONS]
 A 10 0
 B 20 30
[RESERVOIRS]
 R 70
[PIPES]
 P1 R A 1000 200 120
 P2 A B 500 150 120
[OPTIONS]
 Units LPS
[END]
"""
LOOP = """[TITLE]
A loop ; with a comment

[JUNCTIONS]
;ID  Elev  Demand
 A   10    5
 B   12    20   ;school
 C   15    25
[RESERVOIRS]
 R   60
[PIPES]
 P1  R  A  800  200  100  0  Open  ;main
 P2  A  B  600  150  100  0  Open
 P3  A  C  700  100  100  0  Open
 P4  B  C  400  100  100  0  Open
[OPTIONS]
 Units  LPS
[COORDINATES]
 R  0     0
 A  800   0
 B  1200  400
 C  1200  -400
[VERTICES]
 P3  800  -400
[END]
"""
# The pump starts closed. The control starts it in 2.3, but not in 2.2.
STANDBY = """[JUNCTIONS]
 IN 0 0
 OUT 0 0
 TOWN 12 18
[RESERVOIRS]
 R 42
[PIPES]
 P1 R IN 600 200 130
 P2 OUT TOWN 900 200 130
 BY IN OUT 5 250 130 0 CV
[PUMPS]
 U IN OUT HEAD C
[CURVES]
 C 18 90
[STATUS]
 U Closed
[CONTROLS]
 LINK U OPEN IF NODE TOWN BELOW 25
[OPTIONS]
 Units LPS
[END]
"""
# To fix the fire at FAR, pipe TO is enlarged. Much more water then runs on to the low reservoir,
# which lowers the pressure at HILL. A fire there is mild today, but fails with that work alone.
DRAINED = """[JUNCTIONS]
 HUB 0 0
 HILL 20 0
 FAR 0 0
[RESERVOIRS]
 R 60
 LOW 20
[PIPES]
 MAIN R HUB 1500 150 130
 UP HUB HILL 20 50 130
 TO HUB FAR 300 50 130
 ON FAR LOW 350 100 130
[OPTIONS]
 Units LPS
[END]
"""
# With a demand at HILL, and none during the fire, it is the base case that such a work breaks.
DRAINED_IN_BASE = DRAINED.replace("HILL 20 0", "HILL 20 6")

CATALOG = """diameter_mm,cost_per_m,roughness,clean_cost_per_m,clean_roughness
100,50,130,20,125
150,75,130,26,125
200,110,130,35,125
250,150,130,,
"""


def add(network, text):
    return network.replace("[END]", f"{text}\n[END]")


def write_spec(
    folder, network=LOOP, spec="", catalog=CATALOG, limits='min_pressure = "25 m"', top=""
):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in (("network.inp", network), ("catalog.csv", catalog)):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    text = f'network = "network.inp"\ncatalog = "catalog.csv"\n{top}\n[limits]\n{limits}\n{spec}\n'
    (folder / "design.toml").write_text(text, encoding="utf-8")
    return folder / "design.toml"


def load(folder, *arguments, **keywords):
    return inpdesign.load(write_spec(folder, *arguments, **keywords))


def example(name, **keywords):
    return inpdesign.load(EXAMPLES / name / "design.toml", **keywords)


def solve(problem, method="auto", **keywords):
    return inpdesign.optimize(problem, method, **{"workers": 1, "max_evaluations": 400, **keywords})


def group(*actions, ids=("*",), more=""):
    return f"[[pipes]]\nids = {list(ids)}\nactions = {list(actions)}\n{more}\n"


def hazen_williams(flow, diameter, length, roughness):
    return 10.6668 * length * (flow / roughness) ** 1.852 / diameter**4.871


def velocity(flow, diameter):
    return flow / (math.pi / 4 * diameter**2)


def command(*arguments):
    return [sys.executable, "-m", "inpdesign", *map(str, arguments)]


def cli(*arguments, **keywords):
    done = subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=200, **keywords
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def wait_for(condition, seconds=90):
    """Generous, since it bounds a hang and measures nothing."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def summary(folder):
    return pd.read_csv(folder / "summary.csv").drop(columns="seconds")


OUTPUTS = {
    "optimized.inp",
    "report.html",
    "pipes.csv",
    "nodes.csv",
    "projects.csv",
    "result.json",
    "works.xlsx",
    "works.geojson",
    "works.dxf",
}


def names(folder):
    return {path.name for path in folder.iterdir()}


KEEP = group("keep", "size")


ENLARGE = group("keep", "size", more="never_smaller = true")


ACCENTED = LOOP.replace(" B ", " École ").replace("school", "écoliers")


DAY = "[PATTERNS]\n 1 0.5 1.5 1\n[TIMES]\n Duration 2:00"


EVIL = "<img/src=x/onerror=alert(1)>"


OUTAGE = '[[cases]]\nname = "out"\noutage.ids = ["*"]\n'


def fire(flow, nodes='"*"', more=""):
    return f'[[cases]]\nname = "fire"\nfire = {{ flow = "{flow}", nodes = {nodes} }}\n{more}\n'


def streets(*lengths, hydrants=None):
    """Dead ends of 50 mm off one large main. Each has a hydrant at its end, or several beyond it."""
    junctions, pipes = [" H 0 1"], [" M R H 100 400 130"]
    for k, length in enumerate(lengths):
        junctions += [f" S{k} 0 0", f" E{k} 0 0"]
        pipes += [f" A{k} H S{k} 10 400 130", f" P{k} S{k} E{k} {length} 50 130"]
        for extra in range(1, (hydrants or {}).get(k, 1)):
            junctions.append(f" E{k}-{extra} 0 0")
            pipes.append(f" B{k}-{extra} E{k} E{k}-{extra} 10 400 130")
    sections = "[JUNCTIONS]", *junctions, "[RESERVOIRS]\n R 50\n[PIPES]", *pipes
    return "\n".join((*sections, "[OPTIONS]\n Units LPS\n[END]\n"))


def assert_all_seeds_pass(judge, seeds, folder, record_property):
    """Call `judge(seed, folder)` for each seed. Record and return the sum of its counts."""
    failures, counts = [], Counter()
    for seed in seeds:
        more_failures, more_counts = judge(seed, folder / str(seed))
        failures += more_failures
        counts += more_counts
    for name, count in sorted(counts.items()):
        record_property(name, count)
    assert not failures, "\n".join(failures)
    return counts


def workbook(*sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def load_drained_in_base(folder, network=DRAINED_IN_BASE):
    spec = group("keep", "size", ids=["UP", "TO"], more="never_smaller = true")
    spec += fire("6 L/s", '["FAR"]', "demand_multiplier = 0")
    return load(folder, network, spec, limits='min_pressure = "22 m"')
