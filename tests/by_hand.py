"""What an engineer would do to check a design: edit its .inp file, and run plain EPANET 2.2.

Nothing here comes from inpdesign. The edits know the forms of line that timed_networks.py writes,
not all that EPANET reads. Times are in seconds; other figures are in metres, millimetres and L/s.
"""

import copy
import ctypes
import functools
import os
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from epanet22 import Verdict22, load_library
from timed_networks import FLOWS, FOOT, US_FLOWS

HOUR, DAY = 3600, 86400
# EPANET still delivers the demand of a junction that is cut off, at a hugely negative pressure.
CUT_OFF = -10_000
# Codes of the EPANET toolkit.
DEMAND, HEAD, SETTING, STATE = 9, 10, 12, 16
CLOSED, UNBALANCED, FIRST_ERROR = 2, 1, 100


def seconds(time, half_of_day=None):
    """Reads "18:00" or "18", and also "6" with "PM"."""
    total = round(sum(float(part) * HOUR / 60**n for n, part in enumerate(time.split(":"))))
    if (half_of_day or "").upper() in ("AM", "PM"):
        return total % (12 * HOUR) + 12 * HOUR * (half_of_day.upper() == "PM")
    return total


def time_text(time):
    return f"{time // HOUR}:{time // 60 % 60:02}:{time % 60:02}"


def is_timer(control):
    return starts_with(control[3:], "AT TIME")


def starts_with(row, name):
    key = name.upper().split()
    return [word.upper() for word in row[: len(key)]] == key


class Model:
    """The lines of an .inp file, as lists of words by section. Each edit returns a new model."""

    def __init__(self, text):
        self.rows = defaultdict(list)
        for line in text.splitlines():
            words = line.split(";")[0].split()
            if words and words[0].startswith("["):
                section = words[0].strip("[]").upper()
            elif words and section != "END":
                self.rows[section].append(words)
        units = (self.option("OPTIONS", "Units") or ["GPM"])[0].upper()
        self.litres = FLOWS[units]
        self.metres, self.millimetres = (FOOT, 25.4) if units in US_FLOWS else (1, 1)

    @classmethod
    def read(cls, path):
        return cls(path.read_text(encoding="latin-1"))

    def write(self, path):
        lines = []
        for section, rows in self.rows.items():
            lines += [f"[{section}]", *map(" ".join, rows)]
        path.write_text("\n".join([*lines, "[END]\n"]), encoding="latin-1")
        return path

    def copy(self):
        return copy.deepcopy(self)

    # Reading

    def option(self, section, name):
        rows = (row for row in self.rows[section] if starts_with(row, name))
        return next((row[len(name.split()) :] for row in rows), None)

    def time(self, name):
        return seconds(*self.option("TIMES", name) or ["0"])

    def set_time(self, name, time):
        others = [row for row in self.rows["TIMES"] if not starts_with(row, name)]
        self.rows["TIMES"] = [*others, [*name.split(), time_text(time)]]

    @property
    def duration(self):
        return self.time("Duration")

    def named(self, section):
        return {row[0]: row for row in self.rows[section]}

    def customers(self):
        rows = self.rows["JUNCTIONS"]
        return [row[0] for row in rows if len(row) > 2 and float(row[2]) > 0]

    def links_in_rules(self):
        actions = (row for row in self.rows["RULES"] if row[0] in ("THEN", "ELSE", "AND"))
        return {row[2] for row in actions if row[1] in ("PUMP", "VALVE", "PIPE", "LINK")}

    def links_with_a_schedule(self):
        """The links that timers, clock controls or rules act on."""
        return {row[1] for row in self.rows["CONTROLS"] if row[3] == "AT"} | self.links_in_rules()

    def depends_on_time_alone(self):
        """Whether a fire can change neither a tank's level nor what a control does."""
        return not self.rows["TANKS"] and all(row[3] == "AT" for row in self.rows["CONTROLS"])

    def initial_status(self, link):
        if link in self.named("STATUS"):
            return self.named("STATUS")[link][1]
        if link in self.named("VALVES"):
            return self.named("VALVES")[link][5]
        return self.named("PIPES")[link][7] if link in self.named("PIPES") else "OPEN"

    # Editing

    def lasting(self, duration):
        """A longer Duration, with the timer controls copied for the later days."""
        model = self.copy()
        model.set_time("Duration", max(duration, self.duration))
        period = max(self.duration // DAY, 1) * DAY
        timers = [row for row in self.rows["CONTROLS"] if is_timer(row)]
        others = {row[1] for row in self.rows["CONTROLS"] if not is_timer(row)}
        others |= {row[0] for row in self.rows["PUMPS"] if "PATTERN" in row}
        only_timed = sorted({row[1] for row in timers} - others - self.links_in_rules())
        for start in range(period, model.duration + 1, period):
            # Of two controls at the same time the later line wins, so the resets come first.
            switches = [(link, self.initial_status(link), 0) for link in only_timed]
            switches += [(row[1], row[2], seconds(row[5])) for row in timers]
            for link, state, time in switches:
                if time < period:
                    row = ["LINK", link, state, "AT", "TIME", time_text(start + time)]
                    model.rows["CONTROLS"].append(row)
        return model

    def scaled(self, customers, wells=1):
        """Each positive demand times `customers`, and each negative one times `wells`."""
        model = self.copy()
        for row in model.rows["JUNCTIONS"]:
            if len(row) > 2:
                demand = float(row[2])
                row[2] = repr(demand * (customers if demand > 0 else wells))
        return model

    def with_demand(self, node, litres, factors):
        """One more demand at a junction, with a pattern of these factors."""
        model = self.copy()
        multiplier = float((self.option("OPTIONS", "Demand Multiplier") or [1])[0])
        model.rows["PATTERNS"] += [["FIRE", str(factor)] for factor in factors]
        # Lines in [DEMANDS] replace the demand in [JUNCTIONS], so that one is listed too.
        model.rows["DEMANDS"] += [
            [node, *self.named("JUNCTIONS")[node][2:]],
            [node, repr(litres / self.litres / multiplier), "FIRE"],
        ]
        return model

    def with_fire_from(self, node, litres, start, duration):
        """The model's whole run up to the end of a fire, which breaks out at a full hour."""
        model = self.copy()
        repeats = self.time("Pattern Timestep") // HOUR
        model.rows["PATTERNS"] = [
            [row[0], *[factor] * repeats] for row in self.rows["PATTERNS"] for factor in row[1:]
        ]
        model.set_time("Pattern Timestep", HOUR)
        model.set_time("Duration", start + duration)
        hours_before = (start + self.time("Pattern Start")) // HOUR
        return model.with_demand(node, litres, [0] * hours_before + [1] * (duration // HOUR + 1))

    def starting_at(self, start, duration, states):
        """The model with its patterns, clock and timers moved on, and some links in new states."""
        model = self.copy()
        model.set_time("Duration", duration)
        model.set_time("Pattern Start", self.time("Pattern Start") + start)
        model.set_time("Start ClockTime", (self.time("Start ClockTime") + start) % DAY)
        model.rows["STATUS"] = [row for row in model.rows["STATUS"] if row[0] not in states]
        model.rows["STATUS"] += [[link, state] for link, state in states.items()]
        model.rows["CONTROLS"] = [
            [*row[:5], time_text(seconds(row[5]) - start)] if is_timer(row) else row
            for row in model.rows["CONTROLS"]
            if not is_timer(row) or seconds(row[5]) >= start
        ]
        return model


library = functools.cache(load_library)


@dataclass
class Lowest:
    pressure: float
    node: str
    time: int


class Run:
    """A model, saved at `path` and run in EPANET 2.2. The steps before `since` are not read.

    Attributes:
        times: the time of each step.
        pressure: at each step, by junction and tank. For a tank that is its level.
        inflow: at each step, by reservoir.
        states: at the time `since`, for each link with a schedule, as [STATUS] would give it.
        trouble: why EPANET gave no solution up to the end, or None.
    """

    def __init__(self, model, path, since=0):
        self.model, self.path, self.states, self.trouble = model, path, None, None
        self._project = ctypes.c_void_p()
        library().EN_createproject(ctypes.byref(self._project))
        try:
            self._call("open", os.fsencode(model.write(path)), os.fsencode(os.devnull), b"")
            self._call("setreport", b"MESSAGES NO")
            self._call("openH")
            self._call("initH", 10)
            self._solve(since)
            self._call("closeH")
        finally:
            library().EN_deleteproject(self._project)

    def _call(self, name, *arguments):
        code = getattr(library(), f"EN_{name}")(self._project, *arguments)
        assert code < FIRST_ERROR, f"EPANET 2.2 gave error {code} in {name} for {self.path}"

    def _get(self, name, *arguments, kind=ctypes.c_double):
        value = kind()
        self._call(name, *arguments, ctypes.byref(value))
        return value.value

    def _solve(self, since):
        model, project = self.model, self._project
        nodes, reservoirs = (
            model.named("JUNCTIONS") | model.named("TANKS"),
            model.named("RESERVOIRS"),
        )
        wanted = [
            (self._get("getnodeindex", name.encode(), kind=ctypes.c_int), what)
            for names, what in ((nodes, HEAD), (reservoirs, DEMAND))
            for name in names
        ]
        time, step, value = ctypes.c_long(), ctypes.c_long(), ctypes.c_double()
        read, pointer = library().EN_getnodevalue, ctypes.byref(value)
        times, values = [], []
        while True:
            code = library().EN_runH(project, ctypes.byref(time))
            if time.value >= since:
                if code == UNBALANCED or code > FIRST_ERROR:
                    self.trouble = f"EPANET gives code {code} at {time_text(time.value)}"
                    break
                if time.value == since:
                    self.states = {k: self._state(k) for k in model.links_with_a_schedule()}
                times.append(time.value)
                for index, what in wanted:
                    read(project, index, what, pointer)
                    values.append(value.value)
            self._call("nextH", ctypes.byref(step))
            # EPANET may take one step past a duration that is not on its grid of steps.
            if not step.value or time.value >= model.duration:
                break
        if time.value < model.duration and not self.trouble:
            self.trouble = f"EPANET halts at {time_text(time.value)}"
        self.times = np.array(times, dtype=int)
        columns = iter(np.reshape(values, (len(times), len(wanted))).T)
        self.pressure = {n: (next(columns) - float(nodes[n][1])) * model.metres for n in nodes}
        self.inflow = {name: next(columns) * model.litres for name in reservoirs}

    def _state(self, link):
        """What the controls have set. A pump that only stalls, say, is still switched on."""
        index = self._get("getlinkindex", link.encode(), kind=ctypes.c_int)
        if link in self.model.named("VALVES"):
            return repr(self._get("getlinkvalue", index, SETTING))
        return "CLOSED" if self._get("getlinkvalue", index, STATE) == CLOSED else "OPEN"

    def lowest(self):
        """The lowest pressure at any customer."""
        node = min(self.model.customers(), key=lambda name: self.pressure[name].min())
        step = self.pressure[node].argmin()
        return Lowest(self.pressure[node][step], node, self.times[step])

    def empty_tanks(self):
        """The time at which each tank that runs empty first does so."""
        empty = {}
        for name, row in self.model.named("TANKS").items():
            times = self.times[self.pressure[name] < float(row[3]) * self.model.metres + 1e-4]
            if len(times):
                empty[name] = times[0]
        return empty

    def lasts(self):
        return not self.trouble and not self.empty_tanks() and self.lowest().pressure > CUT_OFF

    def delivery(self, reservoir):
        """The mean flow into a reservoir."""
        flows = np.maximum(self.inflow[reservoir], 0)
        return np.average(flows[:-1], weights=np.diff(self.times)) if len(flows) > 1 else flows[0]


def run_fire(design, original, path, node, litres, start, duration):
    """Runs a design during a fire. Returns None if the original model never reaches that hour."""
    if design.depends_on_time_alone():
        return Run(design.with_fire_from(node, litres, start, duration), path, since=start)
    until_then = original.copy()
    until_then.set_time("Duration", start)
    states = Run(until_then, path.with_name("input-until-fire.inp"), since=start).states
    if states is None:
        return None
    # A duplicate of a pipe is switched with that pipe.
    states = {k: states[k.removesuffix("_dup")] for k in sorted(design.links_with_a_schedule())}
    return Run(design.starting_at(start, duration, states).with_demand(node, litres, [1]), path)


def assert_holds_in_epanet22(result, folder, metres):
    """A feasible result of a spec with no cases, whose minimum pressure is `metres`."""
    must_last = not any("cannot show whether its tanks last" in text for text in result.warnings)
    paths = [result.save(folder)[0]]
    model = Model.read(paths[0])
    if must_last and model.rows["TANKS"] and model.duration:
        paths.append(model.lasting(28 * DAY).write(folder / "four-weeks.inp"))
    for solved in map(Verdict22, paths):
        assert not (must_last and solved.emptied)
        for node, height in solved.lowest.items():
            least = 0 if node in result.exceptions else metres
            assert height * (1 if solved.si else 0.3048) >= least - 1e-4, node
