"""Small seeded networks whose state depends on the time, and files for them in any flow unit.

They have odd durations, start clocks, pumps that start closed, timers beside patterns and tank
levels, wells, transfers between reservoirs, timed valves, and pumps with no tank.
"""

import json
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from random_networks import RandomNetwork

FOOT = 0.3048
# The litres a second in one of each flow unit.
US_FLOWS = {
    "GPM": 3.785411784 / 60,
    "CFS": 1000 * FOOT**3,
    "MGD": 3.785411784e6 / 86400,
    "IMGD": 4.54609e6 / 86400,
    "AFD": 43560e3 * FOOT**3 / 86400,
}
FLOWS = {"LPS": 1, "LPM": 1 / 60, "CMH": 1 / 3.6, "CMD": 1 / 86.4, "MLD": 1e6 / 86400, **US_FLOWS}

# The roughness tells an old pipe from a cleaned one and from a new one.
OLD_ROUGHNESS, CLEAN_ROUGHNESS, NEW_ROUGHNESS = 100, 120, 140
OLD_BORES = 80, 100, 150, 200


@dataclass(frozen=True)
class Measure:
    """A flow in L/s, a length or a pressure in metres, or a bore in millimetres."""

    kind: str
    value: float

    def text(self, units):
        us = {"length": FOOT, "bore": 25.4, "pressure": FOOT / 0.4333}
        unit = FLOWS[units] if self.kind == "flow" else us[self.kind] if units in US_FLOWS else 1
        return f"{self.value / unit:.9g}"


def flow(value):
    return Measure("flow", round(value, 2))


def length(value):
    return Measure("length", round(value, 2))


def pressure(value):
    return Measure("pressure", round(value, 2))


def bore(value):
    return Measure("bore", value)


def hours_and_minutes(hours):
    return "{}:{:02}".format(*divmod(round(hours * 60), 60))


def on_the_clock(hours):
    """18 is "6 PM", and 0.5 is "12:30 AM"."""
    hour, minute = divmod(round(hours * 60) % 1440, 60)
    return f"{hour % 12 or 12}{f':{minute:02}' if minute else ''} {'AM' if hour < 12 else 'PM'}"


class TimedNetwork(RandomNetwork):
    """A town of three to five junctions, with one of several kinds of supply.

    A `short` network is steady, or runs for a few hours, and seldom has a tank.
    `features` names what the network has.
    """

    def __init__(self, seed, short=False):
        self.rng, self.rows = np.random.default_rng([seed, short]), defaultdict(list)
        self.features, self.pipes = set(), {}
        durations = (0, 0, 0, 0, 3, 6) if short else (0, 12, 18, 24, 24, 24, 24, 30, 32, 48, 55, 72)
        self.hours = self.pick(*durations)
        self.start_clock = self.pick(0, 0, 5, 7, 12, 22)
        self.times()
        self.town()
        if self.chance(0.06 if short else 0.5):
            self.pick(self.pumped_tank, self.pumped_tank, self.pumped_tank, self.gravity_tank)()
        else:
            pumps = self.pump_station, self.booster_pump
            self.pick(self.gravity, self.reducing_valve, self.reducing_valve, *pumps, *pumps)()
        if self.chance(0.25):
            self.well()
        if self.chance(0.2):
            self.transfer()
        if self.chance(0.15):
            self.add("OPTIONS", "Demand Multiplier", self.pick(0.8, 1.1))
        self.add("OPTIONS", "Unbalanced", self.pick("Stop", "Continue 10"))

    def add(self, section, *words):
        self.rows[section].append(words)

    def text(self, units="LPS"):
        order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "OPTIONS"]
        lines = []
        for section in dict.fromkeys([*order, *self.rows]):
            lines.append(f"[{section}]")
            if section == "OPTIONS":
                lines.append(f"Units {units}")
            for row in self.rows[section]:
                words = (w.text(units) if isinstance(w, Measure) else str(w) for w in row)
                lines.append(" ".join(words))
        return "\n".join([*lines, "[END]\n"])

    def some(self, choices, count):
        return [choices[index] for index in sorted(self.rng.permutation(len(choices))[:count])]

    # The parts

    def times(self):
        step = self.pick(2, 3, 4, 6)
        self.pattern_steps = 24 // step
        self.add("TIMES", "Duration", hours_and_minutes(self.hours))
        self.add("TIMES", "Hydraulic Timestep 1:00")
        self.add("TIMES", "Pattern Timestep", hours_and_minutes(step))
        self.add("TIMES", "Pattern Start", hours_and_minutes(self.pick(0, 0, 0, step, 5)))
        self.add("TIMES", "Start ClockTime", on_the_clock(self.start_clock))

    def pattern(self, name, low, high):
        """Most patterns last a day. Some are a step longer, so they drift against the clock."""
        steps = self.pattern_steps + self.chance(0.12)
        self.add("PATTERNS", name, *(self.number(low, high) for _ in range(steps)))
        return name

    def junction(self, name, elevation, demand=0, *pattern):
        self.add("JUNCTIONS", name, length(elevation), flow(demand), *pattern)
        return name

    def pipe(self, start, end, status="Open", metres=None, bores=OLD_BORES):
        name = self.new("PIPES", "P")
        metres, size = metres or self.number(200, 1200), self.pick(*bores)
        self.add("PIPES", name, start, end, length(metres), bore(size), OLD_ROUGHNESS, 0, status)
        self.pipes[name] = metres, size
        return name

    def main(self, start, end):
        return self.pipe(start, end, bores=(150, 200))

    def pump(self, start, end, litres, head, *more):
        name = self.new("PUMPS", "U")
        self.add("PUMPS", name, start, end, "HEAD", name, *more)
        for x, y in self.pick([(1, 1)], [(0, 1.25), (1, 1), (2, 0.35)]):
            self.add("CURVES", name, flow(x * litres), length(y * head))
        return name

    def scheduled_pump(self, *pump):
        if self.chance(0.3):
            self.pump_with_pattern(*pump)
        else:
            self.schedule("PUMP", self.pump(*pump))

    def pump_with_pattern(self, *pump):
        """A pattern starts and stops it. Often a control starts it as well, once a day."""
        self.features.add("pump pattern")
        speeds = [self.pick(0, 1, 1, 0.95) for _ in range(self.pattern_steps - 3)]
        self.add("PATTERNS", "SPEED", 1, 1, *speeds, 0)
        name, hour = self.pump(*pump, "PATTERN SPEED"), self.pick(*range(8))
        way = self.pick("timer", "clock", None)
        if way == "timer":
            self.timers(name, [(hour, "OPEN")])
        elif way == "clock":
            clock = on_the_clock(hour + self.start_clock)
            self.add("CONTROLS", "LINK", name, "OPEN AT CLOCKTIME", clock)

    def town(self):
        self.nodes = [f"J{number}" for number in range(self.pick(3, 4, 4, 5))]
        demands = [self.number(1, 6) for _ in self.nodes]
        self.demand = sum(demands)
        self.pattern("DAY", 0.4, 1.6)
        for number, (node, demand) in enumerate(zip(self.nodes, demands, strict=True)):
            self.junction(node, self.number(0, 22), demand, "DAY")
            if number:
                self.pipe(self.pick(*self.nodes[:number]), node)
        if self.chance(0.5):
            loop = self.pipe(*self.some(self.nodes, 2))
            if self.chance(0.35):
                self.features.add("timed pipe")
                self.schedule("PIPE", loop)

    def schedule(self, kind, link, on="OPEN", off="CLOSED", ways=("timer", "clock", "rule")):
        """Switches a link on for a part of each day. Timers are the most common way."""
        way = self.pick("timer", *ways)
        self.features.add(way)
        start = self.pick(*range(24)) + self.pick(0, 0, 0, 0.5)
        stop = (start + self.pick(*range(10, 20))) % 24
        on_at_first = stop < start
        # Some models start in another state than the one in which their day ends.
        if on_at_first == self.chance(0.25):
            self.add("STATUS", link, off)
            if kind == "PUMP":
                self.features.add("pump starts closed")
        switches = sorted([(start, on), (stop, off)], key=lambda switch: switch[0])
        if way == "timer":
            self.timers(link, switches)
        elif way == "clock":
            for hour, state in switches:
                clock = on_the_clock(hour + self.start_clock)
                self.add("CONTROLS", "LINK", link, state, "AT CLOCKTIME", clock)
        else:
            (early, between), (late, outside) = sorted(
                ((hour + self.start_clock) % 24, state) for hour, state in switches
            )
            what = "SETTING IS" if isinstance(on, Measure) else "STATUS IS"
            self.add("RULES", "RULE", f"time{link}")
            self.add("RULES", "IF SYSTEM CLOCKTIME >=", on_the_clock(early))
            self.add("RULES", "AND SYSTEM CLOCKTIME <", on_the_clock(late))
            self.add("RULES", "THEN", kind, link, what, between)
            self.add("RULES", "ELSE", kind, link, what, outside)

    def timers(self, link, switches):
        """Writes the switches for the first day, and for each further day of the duration."""
        for day in range(self.hours // 24 + 1):
            for hour, state in switches:
                if day == 0 or hour + 24 * day < self.hours:
                    time = hours_and_minutes(hour + 24 * day)
                    self.add("CONTROLS", "LINK", link, state, "AT TIME", time)

    def reservoir(self, low, high):
        tide = [self.pattern("TIDE", 0.93, 1.05)] if self.chance(0.2) else []
        self.add("RESERVOIRS", "R", length(self.number(low, high)), *tide)

    def tank(self, bottom):
        """It is 5 m deep, and holds from half a day to three days of the town's demand."""
        self.features.add("tank")
        volume = self.demand * 86.4 * self.number(0.5, 3)
        levels = map(length, (self.number(2, 4.2), 0, 5))
        self.add("TANKS", "T", length(bottom), *levels, length((volume / 5 / 0.785) ** 0.5), 0)
        self.main("T", self.pick(*self.nodes))

    # The kinds of supply

    def gravity(self):
        self.reservoir(50, 75)
        self.main("R", "J0")

    def gravity_tank(self):
        self.reservoir(62, 72)
        self.main("R", "J0")
        self.tank(self.number(46, 54))

    def reducing_valve(self):
        self.features.add("timed valve")
        self.reservoir(85, 100)
        self.main("R", self.junction("IN", 45))
        self.main(self.junction("OUT", 10), "J0")
        day, night = pressure(self.number(50, 68)), pressure(self.number(38, 48))
        self.add("VALVES", "V", "IN", "OUT", bore(200), "PRV", day, 0)
        self.schedule("VALVE", "V", day, night)

    def pump_station(self):
        """One pump always runs, and a second one may help it for a part of the day."""
        self.features.add("pump with no tank")
        self.reservoir(4, 6)
        self.main(self.junction("OUT", 0), "J0")
        head = self.number(46, 60)
        self.pump("R", "OUT", self.demand * self.number(1.6, 2.4), head)
        if self.chance(0.75):
            self.scheduled_pump("R", "OUT", self.demand * 2, head * self.number(1, 1.15))

    def booster_pump(self):
        """A check valve lets the water past while the pump is off."""
        self.features.add("pump with no tank")
        self.reservoir(46, 58)
        self.main("R", self.junction("IN", 5))
        self.main(self.junction("OUT", 5), "J0")
        self.pipe("IN", "OUT", "CV", metres=10, bores=(200,))
        duty = self.demand * self.number(2, 3), self.number(12, 28)
        if self.chance(0.8):
            self.scheduled_pump("IN", "OUT", *duty)
        else:
            pump = self.pump("IN", "OUT", *duty)
            self.features |= {"pressure control", "pump starts closed"}
            self.add("STATUS", pump, "CLOSED")
            least = pressure(self.number(20, 28))
            self.add(
                "CONTROLS", "LINK", pump, "OPEN IF NODE", self.pick(*self.nodes), "BELOW", least
            )

    def pumped_tank(self):
        self.reservoir(4, 6)
        self.main(self.junction("OUT", 0), "J0")
        bottom = self.number(46, 56)
        self.tank(bottom)
        way = self.pick("levels", "levels", "time", "time", "both", "both", "pattern")
        duty = self.demand * self.number(1.6, 2.6), bottom + self.number(2, 10)
        if way == "pattern":
            self.pump_with_pattern("R", "OUT", *duty)
            return
        pump = self.pump("R", "OUT", *duty)
        if way == "levels":
            if self.chance(0.5):
                self.features.add("pump starts closed")
                self.add("STATUS", pump, "CLOSED")
            self.level_switches(pump, by_rule=self.chance(0.4))
        elif way == "both":
            self.schedule("PUMP", pump, ways=("timer", "clock"))
            self.level_switches(pump, by_rule=self.chance(0.3))
        else:
            self.schedule("PUMP", pump)

    def level_switches(self, pump, by_rule):
        self.features.add("level rule" if by_rule else "level control")
        low, high = length(self.number(0.8, 2.4)), length(self.number(4.3, 4.8))
        for state, side, level in ("OPEN", "BELOW", low), ("CLOSED", "ABOVE", high):
            if by_rule:
                self.add("RULES", "RULE", side.lower())
                self.add("RULES", "IF TANK T LEVEL", side, level)
                self.add("RULES", "THEN PUMP", pump, "STATUS IS", state)
            else:
                self.add("CONTROLS", "LINK", pump, state, "IF NODE T", side, level)

    def well(self):
        """It gives less than the town ever draws, so its water always has somewhere to go."""
        self.features.add("well")
        supply = self.demand * self.number(0.2, 0.38)
        self.junction("WELL", self.number(0, 15), -supply, self.pattern("YIELD", 0.8, 1))
        self.pipe("WELL", self.pick(*self.nodes[1:]))

    def transfer(self):
        """A pump lifts water from one reservoir to another, through a main with no customer."""
        self.features.add("transfer")
        lift = self.number(15, 40)
        self.add("RESERVOIRS", "LOW", length(5))
        self.add("RESERVOIRS", "HIGH", length(5 + lift))
        self.main(self.junction("RISE", 0), "HIGH")
        pump = self.pump("LOW", "RISE", self.number(8, 25), lift + self.number(4, 12))
        if self.hours >= 24 and self.chance(0.4):
            self.schedule("PUMP", pump)


@dataclass(frozen=True)
class Product:
    """A row of a catalogue: a bore in millimetres, a price for a metre, and perhaps a rating."""

    bore: float
    price: float
    bar: float | None = None

    @property
    def cleaning_price(self):
        return round(0.35 * self.price, 2)


def products(sizes, classes=(None,)):
    """A higher class has a thicker wall, so it is dearer and has a smaller bore."""
    walls = {None: (1, 1), 6: (1.02, 1), 10: (0.96, 1.3), 16: (0.89, 1.75)}
    return [
        Product(round(size * walls[bar][0], 1), round((6 + size**1.5 / 55) * walls[bar][1], 2), bar)
        for size in sizes
        for bar in classes
    ]


def catalog_text(catalog):
    """Ratings if the products have them, and otherwise prices for cleaning."""
    rated = catalog[0].bar is not None
    more = "rating_bar" if rated else "clean_cost_per_m,clean_roughness"
    lines = [f"diameter_mm,cost_per_m,roughness,{more}"]
    for product in catalog:
        more = product.bar if rated else f"{product.cleaning_price},{CLEAN_ROUGHNESS}"
        lines.append(f"{product.bore},{product.price},{NEW_ROUGHNESS},{more}")
    return "\n".join(lines) + "\n"


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def write_problem(folder, network_text, catalog, spec):
    """Writes the three input files, so that a failure can be repeated on the command line."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.inp").write_text(network_text, encoding="utf-8")
    (folder / "catalog.csv").write_text(catalog_text(catalog), encoding="utf-8")
    spec = {"network": "network.inp", "catalog": "catalog.csv", **spec}
    lines = [f"{key} = {toml(value)}\n" for key, value in spec.items() if value]
    (folder / "design.toml").write_text("".join(lines), encoding="utf-8")
    return folder / "design.toml"
