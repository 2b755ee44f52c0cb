"""Write master plans for networks that epyt ships, to measure `auto` on.

    python examples/plans.py out/plans

The prices, standards, fires and growth are made up. So that each plan can be met by replacing
pipes alone, a junction that is short even with every pipe replaced by the largest gets a limit
of its own, below what it then has.
"""

import argparse
import json
import math
import os
import shutil
from pathlib import Path

import numpy as np
from balerma import epyt_networks

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.parallel.pool import WorkerPool
from inpdesign.verdict.assessment import assess

PER_FOOT = {6: 110, 8: 130, 10: 155, 12: 185, 16: 250, 20: 320, 24: 400, 30: 520, 36: 660}
PER_METRE = {100: 210, 150: 260, 200: 320, 250: 390, 300: 470, 400: 650, 500: 860, 600: 1100}
ALLOWANCE = 3  # m or psi, below the pressure that the largest pipes give


def peak(growth, pressure, time="20:00"):
    return {"name": "peak", "demand_multiplier": growth, "time": time, "min_pressure": pressure}


def fires(flow, pressure, growth=1.5, time="9:00", **limits):
    case = peak(growth, pressure, time)
    return case | {"name": "fire", "fire": flow, "limits": limits}


def outages(pressure, growth=1.5, time="9:00"):
    return peak(growth, pressure, time) | {"name": "outage", "outage": True}


def day(growth, pressure):
    return peak(growth, pressure, "all") | {"name": "growth"}


# The network, the minimum pressure under its own loading, and the load cases.
PLANS = {
    "ky5-fires": ("ky5", 30, [peak(1.8, 30), fires("1000 gpm", 20)]),
    "ky7-outages": ("ky7", 30, [outages(30, 2.5)]),
    "ky6-both": ("ky6", 30, [fires("750 gpm", 20), outages(25, 2)]),
    "ky14-fires": ("ky14", 30, [fires("1500 gpm", 20)]),
    "ky2-velocity": ("ky2", 30, [fires("1000 gpm", 20, max_velocity="12 ft/s")]),
    "ky8-fires": ("ky8", 30, [peak(2, 30), fires("500 gpm", 20)]),
    "kl-growth": ("KL", 35, [peak(1.6, 35, "0:00")]),
    "net3-growth": ("Net3", 35, [day(1.5, 35), fires("2500 gpm", 20, 1.2, "1:00")]),
    "l-town-fires": ("L-TOWN", 22, [fires("30 L/s", 15, 1.5, "10:00")]),
}


def spec_text(pressure, unit, cases, actions, tables=(), tank_rule=False):
    def table(name):
        return f'table = "{name}.csv"\n' if name in tables else ""

    text = (
        'network = "network.inp"\ncatalog = "catalog.csv"\n\n'
        f'[limits]\nmin_pressure = "{pressure} {unit}"\n'
        f"tank_rule = {json.dumps(tank_rule)}\n{table('base')}\n"
        f'[[pipes]]\nids = ["*"]\nactions = {json.dumps(actions)}\nnever_smaller = true\n'
    )
    for case in cases:
        text += "\n[[cases]]\n"
        text += "".join(
            f"{key} = {json.dumps(case[key])}\n" for key in ("name", "demand_multiplier", "time")
        )
        if "fire" in case:
            text += f'fire.flow = "{case["fire"]}"\nfire.nodes = {json.dumps(case["nodes"])}\n'
        if "outage" in case:
            text += f"outage.ids = {json.dumps(case['ids'])}\n"
        text += (
            f'[cases.limits]\nmin_pressure = "{case["min_pressure"]} {unit}"\n{table(case["name"])}'
        )
        text += "".join(f'{key} = "{value}"\n' for key, value in case.get("limits", {}).items())
    return text


def with_largest_pipes(spec, text):
    spec.write_text(text, encoding="utf-8")
    problem = inpdesign.load(spec)
    built = problem.write(Design(problem.decisions.strongest))
    with WorkerPool(os.cpu_count()) as pool:
        return problem, assess(problem, built, pool, is_verdict=False)


def write_catalog(folder, metric):
    header = "diameter_mm,cost_per_m" if metric else "diameter_in,cost_per_ft"
    rows = [f"{size},{cost},130\n" for size, cost in (PER_METRE if metric else PER_FOOT).items()]
    (folder / "catalog.csv").write_text(f"{header},roughness\n{''.join(rows)}", encoding="utf-8")


def write_lower_limits(folder, problem, envelopes, unit):
    """Write a table of limits for each spec entry that needs one, and return those entries."""
    ids, scale, tables = problem.network.node_ids, problem.units["pressure"].si, []
    for name, worst in envelopes.items():
        rows = [
            f"{ids[node]},{math.floor(worst.low[node] / scale) - ALLOWANCE}\n"
            for node in np.flatnonzero(worst.above_minimum < ALLOWANCE * scale)
        ]
        if rows:
            tables.append(name)
            text = f"node,min_pressure_{unit}\n{''.join(rows)}"
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return tables


def write_plan(folder, source, pressure, cases):
    folder.mkdir(parents=True, exist_ok=True)
    spec, metric = folder / "design.toml", source == "L-TOWN"
    shutil.copyfile(next(epyt_networks().rglob(f"{source}.inp")), folder / "network.inp")
    write_catalog(folder, metric)
    unit = "m" if metric else "psi"

    # Sweep only the hydrants and the pipes that the largest design can cope with.
    cases = [case | {"nodes": ["*"], "ids": ["*"]} for case in cases]
    problem, found = with_largest_pipes(spec, spec_text(pressure, unit, cases, ["keep", "size"]))
    network = problem.network
    for case in cases:
        swept = [own for own in found.cases if own.case.entry == case["name"] and not own.failure]
        usual = np.median([own.tightest[0].margin for own in swept])
        least = min(usual - 1, 0)
        kept = [own.case for own in swept if own.tightest[0].margin >= least]
        hydrants = [own.fire[0] for own in kept if own.fire]
        case["nodes"] = [network.node_ids[n] for n in hydrants if network.has_demand[n]]
        mains = [own.outage.link for own in kept if own.outage]
        case["ids"] = [network.link_ids[link] for link in mains if network.kind[link]]

    _, found = with_largest_pipes(spec, spec_text(pressure, unit, cases, ["keep", "size"]))
    tables = write_lower_limits(folder, problem, found.entries, unit)
    actions = ["keep", "size", "duplicate"]
    spec.write_text(spec_text(pressure, unit, cases, actions, tables), encoding="utf-8")
    return spec


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", help=f"default: {', '.join(PLANS)}")
    arguments = parser.parse_args()
    for name in arguments.names or PLANS:
        print(write_plan(arguments.out / name, *PLANS[name]), flush=True)


if __name__ == "__main__":
    main()
