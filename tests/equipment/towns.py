"""Small networks and catalogues for the tests of pumps, tanks, valves and operation."""

import numpy as np
from by_hand import Model, Run
from helpers import load

# HILL is too high for the reservoir, and VALE lies far below it.
HILL_AND_VALE = """[JUNCTIONS]
 A 20 5
 HILL 42 4
 TOP 46 1
 SIDE 22 2
 VALE 0 3
[RESERVOIRS]
 R 60
[PIPES]
 P1 R A 500 200 130 0 Open
 P2 A HILL 300 100 130 0 Open
 P3 HILL TOP 200 100 130 0 Open
 P4 A SIDE 200 150 130 0 Open
 P5 SIDE VALE 300 100 130 0 Open
[COORDINATES]
 R 0 0
 A 500 0
 HILL 700 200
 TOP 900 300
 SIDE 700 -100
 VALE 900 -300
[OPTIONS]
 Units LPS
[END]
"""
# Energy is cheap from 22:00 to 6:00.
PUMPED = """[JUNCTIONS]
 OUT 0 0
 TOWN 10 20 DAY
[RESERVOIRS]
 R 5
[TANKS]
 T 40 2 0 4 18 0
[PIPES]
 P1 OUT TOWN 500 250 130 0 Open
 P2 TOWN T 500 250 130 0 Open
[PUMPS]
 U R OUT HEAD C
[CURVES]
 C 45 40
[PATTERNS]
 DAY 0.5 0.5 0.6 1.3 1.4 1.1 1.0 1.1 1.4 1.5 1.0 0.6
 PRICE 1 1 1 3 3 3 3 3 3 3 3 1
[CONTROLS]
 LINK U OPEN IF NODE T BELOW 1.9
 LINK U CLOSED IF NODE T ABOVE 3.9
[ENERGY]
 Global Price 0.1
 Global Pattern PRICE
[TIMES]
 Duration 24:00
 Hydraulic Timestep 1:00
 Pattern Timestep 2:00
[OPTIONS]
 Units LPS
[END]
"""
DIRECT = """[JUNCTIONS]
 OUT 0 0
 TOWN 10 30
[RESERVOIRS]
 R 5
[PIPES]
 P1 OUT TOWN 500 200 130 0 Open
[PUMPS]
 U R OUT HEAD C
[CURVES]
 C 20 35
[OPTIONS]
 Units LPS
[END]
"""

# By name: the flow and the head of the design point, the motor and the price.
MODELS = {
    "S": (5, 8, 1, 3000),
    "M": (5, 18, 2, 5000),
    "L": (15, 35, 9, 9000),
    "XL": (35, 35, 20, 16000),
}
VOLUMES = {100: 40_000, 200: 60_000, 400: 90_000, 800: 140_000}
TABLES = {
    "pumps.csv": "model,flow_lps,head_m,motor_kw,cost\n"
    + "".join(f"{name},{','.join(map(str, row))}\n" for name, row in MODELS.items()),
    "tanks.csv": "volume_m3,cost\n" + "".join(f"{v},{cost}\n" for v, cost in VOLUMES.items()),
    "valves.csv": "diameter_mm,cost\n100,7000\n200,12000\n",
    "generators.csv": "kw,cost\n10,4000\n30,9000\n",
}
BOOSTERS = '[[pumps]]\nin_pipes = ["*"]\ncatalog = "pumps.csv"\nsite_cost = 20000\n'
VALVES = '[[valves]]\nin_pipes = ["*"]\ncatalog = "valves.csv"\nsetting = ["20 m", "45 m"]\n'
ENERGY = '[costs]\nenergy_price = "model"\nyears = 1\ndiscount_rate = 0\n'
REFILL = 'min_pressure = "20 m"\ntank_rule = "refill"'
NODE_SECTIONS = "JUNCTIONS", "RESERVOIRS", "TANKS"
BAND = 'min_pressure = "25 m"\nmax_pressure = "50 m"'


def problem_of(folder, network, spec, limits='min_pressure = "25 m"', **tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (TABLES | {f"{name}.csv": text for name, text in tables.items()}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return load(folder, network, spec, limits=limits)


def edited(network, **rows):
    """The model with more rows in some sections. A row replaces any of the same ID."""
    model = Model(network)
    for section, lines in rows.items():
        new = [line.split() for line in lines]
        names = {row[0] for row in new}
        model.rows[section] = [row for row in model.rows[section] if row[0] not in names] + new
    for section in [name for name in model.rows if name not in NODE_SECTIONS]:
        model.rows[section] = model.rows.pop(section)  # EPANET must read the nodes first
    return model


def holds(model, folder, least=25, most=np.inf, refills=False):
    """Whether plain EPANET 2.2 keeps every customer within these pressures, and no tank empty."""
    run = Run(model, folder / "by-hand.inp")
    if run.trouble or run.empty_tanks():
        return False
    pressures = np.array([run.pressure[node] for node in model.customers()])
    levels = (run.pressure[tank] for tank in model.named("TANKS") if refills)
    refilled = all(level[-1] >= level[0] - 1e-6 for level in levels)
    return bool(least <= pressures.min() and pressures.max() <= most and refilled)


def written(result, folder):
    return Model.read(result.save(folder / "out")[0])
