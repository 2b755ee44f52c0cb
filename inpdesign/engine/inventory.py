"""Lists all data that affect a model's hydraulics, except pipe sizes, to compare two files.

The data come from EPANET and not from the text, so a file still compares equal after another
program has saved it in a different style.
"""

import ctypes
import math
from collections import defaultdict
from collections.abc import Collection

from inpdesign.engine.network import Kind, Network, read_curve, read_pattern
from inpdesign.engine.toolkit import Handle, Link, Node

Values = tuple[float | str, ...]
Inventory = dict[str, dict[str, Values]]  # by kind of data, and then by the ID of the object

_OPTIONS = {
    "trials": 0,
    "accuracy": 1,
    "emitter exponent": 3,
    "demand multiplier": 4,
    "head loss formula": 7,
    "pump efficiency": 8,
    "specific gravity": 12,
    "viscosity": 13,
}
_TIMES = {"duration": 0, "hydraulic step": 1, "pattern step": 3, "pattern start": 4, "clock": 10}
_RULE_STEP = 7  # a time, which matters only if there are rules
_CONTROLS, _RULES, _DEFAULT_PATTERN = 5, 6, 23  # two counts and an option
_RULE_NODE, _RULE_LINK = 6, 7  # what a rule's condition is about
# EPANET writes most numbers with four decimals.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-4, 1e-4


def differences(model: Inventory, other: Inventory) -> dict[str, list[str]]:
    """Return, for each kind of data, the IDs for which two inventories differ."""
    changed = {
        kind: [
            name
            for name in model[kind] | other[kind]
            if not _same(model[kind].get(name, ()), other[kind].get(name, ()))
        ]
        for kind in model
    }
    return {kind: names for kind, names in changed.items() if names}


def _same(one: Values, other: Values) -> bool:
    return len(one) == len(other) and all(
        a == b
        if isinstance(a, str) or isinstance(b, str)
        else math.isclose(a, b, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE)
        for a, b in zip(one, other, strict=True)
    )


def inventory(handle: Handle, network: Network, model: Network) -> Inventory:
    """Return the data of an open `network`, for the nodes and links that the `model` has too."""
    return _Reader(handle, network, model).read()


class _Reader:
    def __init__(self, handle: Handle, network: Network, model: Network) -> None:
        self._handle, self._network, self._model = handle, network, model
        count = handle.integer("getcount", 3)
        self._patterns = [(1.0,), *(tuple(read_pattern(handle, i + 1)) for i in range(count))]

    def read(self) -> Inventory:
        handle, network, model = self._handle, self._network, self._model
        nodes = {name: network.node_index[name] for name in model.node_ids}
        junctions = {name: i for name, i in nodes.items() if i < network.junctions}
        links = {name: network.link_index[name] for name in model.link_ids}
        options: dict[str, Values] = {"flow unit": (network.units.flow_name,)}
        options |= {
            name: (1e3 * handle.real("getoption", code),) for name, code in _OPTIONS.items()
        }
        times = _TIMES | ({"rule step": _RULE_STEP} if handle.integer("getcount", _RULES) else {})
        return {
            "demands": {name: self._demands(i) for name, i in junctions.items()},
            "elevations": {name: (network.elevation[i],) for name, i in junctions.items()},
            "emitters": {name: self._node(i, Node.EMITTER) for name, i in junctions.items()},
            "reservoirs and tanks": {
                name: self._source(i) for name, i in nodes.items() if name not in junctions
            },
            "pumps": {
                name: self._pump(i) for name, i in links.items() if network.kind[i] == Kind.PUMP
            },
            "valves": {
                name: self._valve(i) for name, i in links.items() if network.kind[i] > Kind.PUMP
            },
            "minor losses or check valves": {
                name: (network.minor_loss[i], float(network.kind[i]))
                for name, i in links.items()
                if network.kind[i] <= Kind.PIPE
            },
            "leakage": {
                name: self._leakage(i) for name, i in links.items() if network.kind[i] <= Kind.PIPE
            },
            "controls": self._controls(links),
            "rules": self._rules(links),
            "options": options,
            "times": {
                name: (str(handle.integer("gettimeparam", code)),) for name, code in times.items()
            },
        }

    def _leakage(self, link: int) -> Values:
        if self._handle.engine == "2.2":
            return ()
        return self._link(link, Link.LEAK_AREA, Link.LEAK_EXPANSION)

    def _is_enabled(self, kind: str, index: int) -> bool:
        """Only EPANET 2.3 can disable a control or a rule."""
        return self._handle.engine == "2.2" or bool(
            self._handle.integer(f"get{kind}enabled", index)
        )

    def _node(self, node: int, *fields: Node) -> tuple[float, ...]:
        return tuple(self._handle.real("getnodevalue", node + 1, field) for field in fields)

    def _link(self, link: int, *fields: Link) -> tuple[float, ...]:
        return tuple(self._handle.real("getlinkvalue", link + 1, field) for field in fields)

    def _curve(self, index: float) -> Values:
        return "curve", *read_curve(self._handle, int(index)).ravel()

    def _demands(self, node: int) -> Values:
        """Return a junction's total base demand on each pattern, in the model's flow unit."""
        handle, totals = self._handle, defaultdict[tuple[float, ...], float](float)
        default = 0 if handle.engine == "2.2" else int(handle.real("getoption", _DEFAULT_PATTERN))
        scale = self._network.units.flow / self._model.units.flow
        for category in range(1, handle.integer("getnumdemands", node + 1) + 1):
            pattern = handle.integer("getdemandpattern", node + 1, category) or default
            totals[self._patterns[pattern]] += handle.real("getbasedemand", node + 1, category)
        drawn = sorted((pattern, total) for pattern, total in totals.items() if total)
        return tuple(value for pattern, total in drawn for value in (scale * total, *pattern))

    def _source(self, node: int) -> Values:
        for tank in self._network.tanks:
            if tank.node == node:
                volumes = float(tank.volume(tank.initial)), tank.working_volume
                return tank.initial, tank.lowest, tank.highest, tank.overflows, *volumes
        pattern = int(self._node(node, Node.PATTERN)[0])
        return self._network.elevation[node], *self._patterns[pattern]

    def _pump(self, link: int) -> Values:
        head, efficiency, pattern = self._link(
            link, Link.HEAD_CURVE, Link.EFFICIENCY_CURVE, Link.PATTERN
        )
        prices = next(pump.prices for pump in self._network.pumps if pump.link == link)
        settings = self._link(link, Link.INITIAL_STATUS, Link.INITIAL_SETTING, Link.POWER)
        curves = *self._curve(head), *self._curve(efficiency)
        return *settings, *curves, "speeds", *self._patterns[int(pattern)], "prices", *prices

    def _valve(self, link: int) -> Values:
        kind = self._network.kind[link]
        fields = Link.DIAMETER, Link.MINOR_LOSS, Link.INITIAL_STATUS, Link.INITIAL_SETTING
        *values, setting = self._link(link, *fields)
        return float(kind), *values, *(self._curve(setting) if kind == Kind.GPV else [setting])

    def _fields(self, function: str, indices: tuple[int, ...], kinds: str) -> list[float]:
        """Return the outputs of a call. `kinds` has "i" for each integer, "d" for each double."""
        outs = [ctypes.c_int() if kind == "i" else ctypes.c_double() for kind in kinds]
        self._handle.call(function, *indices, *map(ctypes.byref, outs))
        return [out.value for out in outs]

    def _controls(self, links: Collection[str]) -> dict[str, Values]:
        """Return the controls of each link, in the order of the file."""
        network, result = self._network, defaultdict[str, Values](tuple)
        for index in range(1, self._handle.integer("getcount", _CONTROLS) + 1):
            kind, link, setting, node, level = self._fields("getcontrol", (index,), "iidid")
            name = network.link_ids[int(link) - 1]
            if name in links and self._is_enabled("control", index):
                watched = network.node_ids[int(node) - 1] if node else ""
                result[name] += kind, setting, watched, level if node else str(round(level / 60))
        return dict(result)

    def _rules(self, links: Collection[str]) -> dict[str, Values]:
        """Return the rules, each named by its position in the file."""
        network, result = self._network, {}
        for rule in range(1, self._handle.integer("getcount", _RULES) + 1):
            conditions, *actions, priority = self._fields("getrule", (rule,), "iiid")
            values: list[float | str] = [priority, self._is_enabled("rule", rule)]
            for number in range(1, int(conditions) + 1):
                join, kind, index, *test = self._fields("getpremise", (rule, number), "iiiiiid")
                names = {_RULE_NODE: network.node_ids, _RULE_LINK: network.link_ids}.get(int(kind))
                values += [join, names[int(index) - 1] if names else "system", *test]
            for function, count in zip(("getthenaction", "getelseaction"), actions, strict=True):
                for number in range(1, int(count) + 1):
                    link, *action = self._fields(function, (rule, number), "iid")
                    if (name := network.link_ids[int(link) - 1]) in links:
                        values += [function, name, *action]
            result[f"number {rule}"] = tuple(values)
        return result
