"""Write a seeded synthetic network with its spec and catalogue.

    python examples/generate.py generated/big --pipes 15000 --sources 6

Junctions lie on a jittered grid over rolling ground. A random spanning tree of the grid's streets
joins them, and further streets close loops.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

SIZES = (80, 100, 125, 150, 200, 250, 300, 400, 500, 600, 800, 1000, 1200, 1500)  # mm
SPACING = 150.0  # m


def generate(folder, pipes=500, sources=1, loops=0.15, darcy=False, seed=1, demand=0.8, fires=0):
    """`loops` is the number of loops for each junction, up to 0.8. Returns the spec's path."""
    rng = np.random.default_rng(seed)
    count = round((pipes - sources + 1) / (1 + loops))
    width = math.ceil(math.sqrt(count))
    node = np.arange(count)
    xy = (np.c_[node % width, node // width] + rng.uniform(-0.3, 0.3, (count, 2))) * SPACING
    streets = [(n, n + 1) for n in node[:-1] if (n + 1) % width] + [
        (n, n + width) for n in node[:-width]
    ]
    pairs = np.array(streets, dtype=np.int32).T  # as older SciPy needs
    graph = coo_array((rng.uniform(1, 2, len(streets)), pairs), shape=(count, count))
    tree = {
        (min(ends), max(ends)) for ends in zip(*minimum_spanning_tree(graph).nonzero(), strict=True)
    }
    spare = [street for street in streets if street not in tree]
    closing = rng.permutation(len(spare))[: pipes - sources - len(tree)]
    laid = sorted(tree | {spare[k] for k in closing})

    waves = rng.normal(0, 4 / (width * SPACING), (2, 4))
    ground = 20 + 3 * np.sin(xy @ waves + rng.uniform(0, 6, 4)).sum(axis=1)
    drawn = rng.lognormal(0, 0.7, count) * min(demand, 1200 * sources / count)
    head = ground.max() + 35 + width / 8
    fed = rng.choice(count, sources, replace=False)
    size = f"{SIZES[-1]} {0.1 if darcy else 130}"
    lines = ["[TITLE]", f"Synthetic network, seed {seed}", "[JUNCTIONS]"]
    lines += [f"J{n} {ground[n]:.2f} {drawn[n]:.3f}" for n in node]
    lines += ["[RESERVOIRS]", *(f"R{k} {head + rng.uniform(0, 3):.1f}" for k in range(sources))]
    lines += ["[PIPES]", *(f"S{k} R{k} J{n} 100 {size}" for k, n in enumerate(fed))]
    lines += [
        f"P{k} J{a} J{b} {math.dist(xy[a], xy[b]):.1f} {size}" for k, (a, b) in enumerate(laid)
    ]
    lines += ["[OPTIONS]", "Units LPS", f"Headloss {'D-W' if darcy else 'H-W'}", "[COORDINATES]"]
    lines += [f"J{n} {x:.1f} {y:.1f}" for n, (x, y) in enumerate(xy)]
    lines += [f"R{k} {xy[n, 0] + 60:.1f} {xy[n, 1] + 80:.1f}" for k, n in enumerate(fed)]

    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    prices = [f"{mm},{12 + 520 * (mm / 1000) ** 1.5:.2f}" for mm in SIZES]
    spec = [
        'network = "network.inp"',
        'catalog = "catalog.csv"',
        "[limits]",
        'min_pressure = "20 m"',
    ]
    if fires:
        hydrants = [f"J{n}" for n in np.sort(rng.choice(count, fires, replace=False))]
        spec += ["[[cases]]", 'name = "fire"', 'limits = { min_pressure = "14 m" }']
        spec += ['fire.flow = "15 L/s"', f"fire.nodes = {json.dumps(hydrants)}"]
    files = {
        "network.inp": [*lines, "[END]"],
        "catalog.csv": ["diameter_mm,cost_per_m", *prices],
        "design.toml": spec,
    }
    for name, text in files.items():
        (folder / name).write_text("\n".join(text) + "\n", encoding="utf-8")
    return folder / "design.toml"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--pipes", type=int, default=500)
    parser.add_argument("--sources", type=int, default=1)
    parser.add_argument("--loops", type=float, default=0.15, help="for each junction, up to 0.8")
    parser.add_argument("--darcy", action="store_true", help="Darcy-Weisbach head loss")
    parser.add_argument("--demand", type=float, default=0.8, help="L/s at a typical junction")
    parser.add_argument("--fires", type=int, default=0, help="junctions that get a fire in turn")
    parser.add_argument("--seed", type=int, default=1)
    print(generate(**vars(parser.parse_args())))
