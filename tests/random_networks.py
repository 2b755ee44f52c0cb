"""Small seeded networks with pumps, valves, tanks, controls and rules."""

from collections import defaultdict

import numpy as np


class RandomNetwork:
    def __init__(self, seed):
        self.rng, self.rows = np.random.default_rng(seed), defaultdict(list)
        self.hours = self.pick(0, 12, 24, 24)
        self.nodes = [f"J{n}" for n in range(self.rng.integers(4, 10))]
        for node in self.nodes:
            self.add("JUNCTIONS", node, self.number(0, 25), self.number(0.5, 6) * self.chance(0.8))
            if self.chance(0.08):
                self.add("EMITTERS", node, self.number(0.1, 0.6))
        self.source()
        for number, node in enumerate(self.nodes[1:], 1):
            self.connect(self.pick(*self.nodes[:number]), node)
        for _ in range(self.rng.integers(0, 4)):
            self.pipe(
                *self.rng.choice(self.nodes, 2, replace=False), self.pick("Open", "Open", "CV")
            )
        if self.chance(0.6):
            self.tank()
        self.add("PATTERNS", 1, *(self.number(0.4, 1.6) for _ in range(6)))
        self.add("TIMES", "Duration", self.hours)
        self.add("TIMES", "Pattern Timestep", 4)
        self.add("OPTIONS", "Units LPS")
        self.add("OPTIONS", "Trials", self.pick(40, 200))
        self.add("OPTIONS", "Unbalanced", self.pick("Stop", "Continue 10"))

    def text(self):
        order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"]
        sections = order + [section for section in self.rows if section not in order]
        return "".join(f"[{name}]\n{''.join(self.rows[name])}" for name in sections) + "[END]\n"

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return bool(self.rng.random() < share)

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def add(self, section, *words):
        self.rows[section].append(" ".join(map(str, words)) + "\n")

    def new(self, section, prefix):
        return f"{prefix}{len(self.rows[section])}"

    def joint(self):
        self.add("JUNCTIONS", name := self.new("JUNCTIONS", "X"), self.number(0, 10), 0)
        return name

    def pipe(self, start, end, status="Open", length=None):
        length, diameter = length or self.number(100, 900), self.pick(80, 100, 150, 200)
        self.add("PIPES", self.new("PIPES", "P"), start, end, length, diameter, 100, 0, status)

    def pump(self, start, end, flow, head):
        name = self.new("PUMPS", "U")
        kind = self.pick("one point", "one point", "three points", "many points", "power")
        if kind == "power":
            self.add("PUMPS", name, start, end, "POWER", round(9.81e-3 * flow * head, 2))
            return name
        self.add("PUMPS", name, start, end, "HEAD", name)
        shape = {
            "one point": [(1, 1)],
            "three points": [(0, 1.25), (1, 1), (1.6, 0.6)],
            "many points": [(0, 1.2), (0.5, 1.15), (1, 1), (1.4, 0.8)],
        }
        for x, y in shape[kind]:
            self.add("CURVES", name, round(x * flow, 2), round(y * head, 2))
        return name

    def source(self):
        if self.chance(0.5):
            self.add("RESERVOIRS", "R", self.number(45, 80))
            self.pipe("R", "J0")
        else:
            self.add("RESERVOIRS", "R", 5)
            self.pump("R", "J0", self.number(25, 50), self.number(50, 70))

    def connect(self, start, end):
        if self.chance(0.7):
            return self.pipe(start, end)
        inlet, outlet = self.joint(), self.joint()
        self.pipe(start, inlet)
        self.pipe(outlet, end)
        if self.chance(0.4):
            return self.booster(inlet, outlet, end)
        kind = self.pick("PRV", "PRV", "PSV", "FCV", "TCV")
        low, high = {"PRV": (35, 55), "PSV": (15, 35), "FCV": (5, 30), "TCV": (1, 40)}[kind]
        name, loss = self.new("VALVES", "V"), self.pick(0, 0, 20)
        self.add("VALVES", name, inlet, outlet, 100, kind, self.number(low, high), loss)
        if kind in ("PSV", "FCV") and self.chance(0.7):
            self.pipe(start, end)

    def booster(self, inlet, outlet, watched):
        self.pipe(inlet, outlet, "CV", length=10)
        name = self.pump(inlet, outlet, self.number(8, 25), self.number(10, 30))
        if self.chance(0.5):
            self.add("STATUS", name, "Closed")
            self.add(
                "CONTROLS", "LINK", name, "OPEN IF NODE", watched, "BELOW", self.number(18, 25)
            )
        if self.chance(0.3):
            self.add(
                "CONTROLS", "LINK", name, "CLOSED IF NODE", watched, "ABOVE", self.number(30, 60)
            )
        if self.chance(0.3):
            self.add("CONTROLS", "LINK", name, self.pick("OPEN", "CLOSED", 0.8), "AT TIME 6")
        if self.chance(0.3):
            self.add(
                "RULES",
                f"RULE {name}\nIF SYSTEM CLOCKTIME >= 8 AM\nTHEN PUMP {name} STATUS IS CLOSED",
            )

    def tank(self):
        self.add(
            "TANKS", "T", self.number(42, 58), self.number(1.5, 4), 0, 5, self.number(6, 18), 0
        )
        self.pipe("T", self.pick(*self.nodes))
        if not self.rows["PUMPS"] or self.chance(0.3):
            return
        if self.chance(0.5):
            self.add(
                "CONTROLS", "LINK U0 OPEN IF NODE T BELOW 1.5\nLINK U0 CLOSED IF NODE T ABOVE 4.5"
            )
        else:
            self.add("RULES", "RULE on\nIF TANK T LEVEL BELOW 1.5\nTHEN PUMP U0 STATUS IS OPEN")
            self.add("RULES", "RULE off\nIF TANK T LEVEL ABOVE 4.5\nTHEN PUMP U0 STATUS IS CLOSED")
