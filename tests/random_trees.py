"""Seeded branched networks, with every design solved by hand."""

import itertools

import numpy as np
from helpers import hazen_williams, velocity

BORES, PRICES = np.array([50, 80, 100, 150, 200]), np.array([11, 19, 26, 47, 80])
CATALOG = "diameter_mm,cost_per_m,roughness\n" + "".join(
    f"{bore},{price},130\n" for bore, price in zip(BORES, PRICES, strict=True)
)


class RandomTree:
    """Pipe n feeds junction n, from the reservoir or an earlier junction."""

    def __init__(self, seed, count=7):
        rng = np.random.default_rng(seed)
        self.parent = [int(rng.integers(max(n - 4, -1), n)) for n in range(count)]
        self.length, self.ground = rng.integers(100, 900, count), rng.integers(0, 25, count)
        self.demand = rng.uniform(0.5, 4, count).round(2) * min(1, 7 / count)
        self.paths = np.eye(count)  # per junction: the pipes that lead to it
        for n, parent in enumerate(self.parent):
            self.paths[n] += self.paths[parent] if parent >= 0 else 0
        lines = ["[JUNCTIONS]", *(f"J{n} {z} {self.demand[n]}" for n, z in enumerate(self.ground))]
        lines += ["[RESERVOIRS]", "R 60", "[PIPES]"]
        for n, parent in enumerate(self.parent):
            ends = [f"J{parent}" if parent >= 0 else "R", f"J{n}"][:: rng.choice([1, -1])]
            lines.append(f"P{n} {' '.join(ends)} {self.length[n]} 100 130")
        self.text = "\n".join([*lines, "[OPTIONS]", "Units LPS", "[END]", ""])

    def every_design(self):
        return np.array(list(itertools.product(range(len(BORES)), repeat=len(self.parent))))

    def solved(self, designs, extra=0):
        """The pressures and the velocities."""
        flow, bore = (self.demand + extra) @ self.paths / 1000, BORES[designs] / 1000
        loss = hazen_williams(flow, bore, self.length, 130)
        return 60 - loss @ self.paths.T - self.ground, velocity(flow, bore)

    def resilience(self, designs, least=20):
        """Prasad and Park's index."""
        bores, count = BORES[designs], len(self.parent)
        meeting = np.eye(count, dtype=bool) | (np.array(self.parent) == np.arange(count)[:, None])
        at_nodes = bores[:, None] * meeting
        uniformity = at_nodes.sum(axis=2) / meeting.sum(axis=1) / at_nodes.max(axis=2)
        spare = (uniformity * (self.solved(designs)[0] - least)) @ self.demand
        return spare / ((60 - self.ground - least) @ self.demand)

    def least(self, designs):
        return (PRICES[designs] @ self.length).min()
