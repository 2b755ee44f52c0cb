"""Write two master plans of a city's size, each with a fire at every junction.

    python examples/cities.py out/cities

BWSN 2, which epyt ships, is taken as a steady state. Net6, which WNTR ships, keeps its 96 hours,
and has its fires at its peak hour, 0:00. The prices and standards are made up. So that a plan can
be met, a junction gets a lower limit if it is short today with no fire, or if it is short in a fire
even with the largest pipes.
"""

import argparse
import importlib.util
import re
from pathlib import Path

import numpy as np
from balerma import epyt_networks
from plans import fires, spec_text, with_largest_pipes, write_catalog, write_lower_limits

from inpdesign.verdict.assessment import assess

MIN_PRESSURE, FIRE_FLOW, FIRE_PRESSURE = 30, "500 gpm", 20  # pressures in psi


def bwsn2():
    text = next(epyt_networks().rglob("BWSN_Network_2.inp")).read_bytes()
    steady = re.sub(rb"(?im)^[ \t]*Duration[^\r\n]*", b"Duration 0", text)
    return steady, fires(FIRE_FLOW, FIRE_PRESSURE, growth=2, time="0:00")


def net6():
    wntr = Path(importlib.util.find_spec("wntr").origin).parent
    text = (wntr / "library" / "networks" / "Net6.inp").read_bytes()
    return text, fires(FIRE_FLOW, FIRE_PRESSURE, growth=1, time="0:00")


CITIES = {"bwsn2": bwsn2, "net6": net6}


def write_city(folder, network_text, fire):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.inp").write_bytes(network_text)
    write_catalog(folder, metric=False)
    spec = folder / "design.toml"

    def text(nodes, actions, tables=()):
        cases = [fire | {"nodes": nodes}]
        return spec_text(MIN_PRESSURE, "psi", cases, actions, tables, tank_rule=True)

    problem, largest = with_largest_pipes(spec, text(["*"], ["keep", "size"]))
    today = assess(problem.with_cases({"base"}), problem.model.today, is_verdict=False)
    # A junction that no water can reach gets no fire.
    is_cut_off = np.isneginf(largest.entries["fire"].low)
    largest.entries["fire"].above_minimum[is_cut_off] = np.inf
    nodes = [problem.network.node_ids[node] for node in np.flatnonzero(~is_cut_off)]
    tables = write_lower_limits(folder, problem, largest.entries | today.entries, "psi")
    spec.write_text(text(nodes, ["keep", "size", "duplicate"], tables), encoding="utf-8")
    return spec


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", help=f"default: {', '.join(CITIES)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(CITIES):
        parser.error(f"there is no city {', '.join(unknown)}. Choose from {', '.join(CITIES)}.")
    for name in arguments.names or CITIES:
        print(write_city(arguments.out / name, *CITIES[name]()), flush=True)


if __name__ == "__main__":
    main()
