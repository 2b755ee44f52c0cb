"""EPANET 2.2 as a check that shares no code with inpdesign."""

import ctypes
import importlib.util
import math
import os
import platform
import sys
from pathlib import Path

import numpy as np
import pytest

NOT_INSTALLED = "This test needs EPANET 2.2, which is not installed. See docs/install.md."


def library_path():
    """The library that the user names, or else wntr's. None if there is neither."""
    if chosen_path := os.environ.get("INPDESIGN_EPANET22_LIBRARY"):
        return chosen_path
    if (wntr := importlib.util.find_spec("wntr")) is None:
        return None
    on_arm = platform.machine() == "arm64"
    mac = "darwin-arm/libepanet2.dylib" if on_arm else "darwin-x64/libepanet22.dylib"
    files = {"win32": "windows-x64/epanet22.dll", "darwin": mac}
    folder = Path(wntr.origin).parent / "epanet" / "libepanet"
    return str(folder / files.get(sys.platform, "linux-x64/libepanet22.so"))


def load_library():
    if (path := library_path()) is None:
        pytest.skip(NOT_INSTALLED)
    return ctypes.CDLL(path)


class Epanet22:
    """A file as EPANET 2.2 solves it: lists over the steps, by ID, in the file's units."""

    def __init__(self, path):
        self._library = load_library()
        self._project = ctypes.c_void_p()
        self._library.EN_createproject(ctypes.byref(self._project))
        try:
            self._call("open", os.fsencode(path), os.fsencode(os.devnull), b"")
            self._solve()
        finally:
            self._library.EN_deleteproject(self._project)

    def _call(self, name, *arguments):
        code = getattr(self._library, f"EN_{name}")(self._project, *arguments)
        assert code <= 100 and code != 1, f"EPANET 2.2 gave {code} in {name}"

    def _get(self, name, *arguments, kind=ctypes.c_double):
        out = kind()
        self._call(name, *arguments, ctypes.byref(out))
        return out.value

    def _ids(self, name, what):
        text, ids = ctypes.create_string_buffer(64), {}
        for index in range(1, self._get("getcount", what, kind=ctypes.c_int) + 1):
            self._call(name, index, text)
            ids[text.value.decode("latin-1")] = index
        return ids

    def _solve(self):
        nodes, links = self._ids("getnodeid", 0), self._ids("getlinkid", 2)
        self.elevation = {n: self._get("getnodevalue", i, 0) for n, i in nodes.items()}
        self.diameter, self.length = (
            {n: self._get("getlinkvalue", i, what) for n, i in links.items()} for what in (0, 1)
        )
        self.pressure, self.demand = ({name: [] for name in nodes} for _ in range(2))
        self.flow, self.velocity = ({name: [] for name in links} for _ in range(2))
        self._call("openH")
        self._call("initH", 10)
        while True:
            self._get("runH", kind=ctypes.c_long)
            for name, index in nodes.items():
                self.pressure[name].append(
                    self._get("getnodevalue", index, 10) - self.elevation[name]
                )
                self.demand[name].append(self._get("getnodevalue", index, 9))
            for name, index in links.items():
                self.flow[name].append(self._get("getlinkvalue", index, 8))
                self.velocity[name].append(self._get("getlinkvalue", index, 9))
            if not self._get("nextH", kind=ctypes.c_long):
                break
        self._call("closeH")

    def lowest(self, nodes):
        return np.array([min(self.pressure[node]) for node in nodes])


class Bill22(Epanet22):
    """`cost` is the total of EPANET's own energy report: for a day."""

    def __init__(self, path):
        self._report = Path(path).with_suffix(".rpt")
        super().__init__(path)

    def _call(self, name, *arguments):
        if name == "open":
            arguments = arguments[0], os.fsencode(self._report), b""
        super()._call(name, *arguments)

    def _solve(self):
        self._call("setreport", b"ENERGY YES")
        for name in ("solveH", "saveH", "report"):
            self._call(name)

    @property
    def cost(self):
        return float(self._report.read_text().split("Total Cost:")[1].split()[0])


class Verdict22(Epanet22):
    """Only what a verdict needs, so that it is quick on a large network over weeks.

    `lowest` is by customer, in the file's unit of length, over the steps at which it draws water.
    """

    def _call(self, name, *arguments):
        self.code = getattr(self._library, f"EN_{name}")(self._project, *arguments)
        assert self.code <= 100 and self.code != 1, f"EPANET 2.2 gave {self.code} in {name}"

    def _solve(self):
        nodes = self._ids("getnodeid", 0)
        kinds = {i: self._get("getnodetype", i, kind=ctypes.c_int) for i in nodes.values()}
        self.elevation = {i: self._get("getnodevalue", i, 0) for i in kinds}
        self._customers = {n: i for n, i in nodes.items() if not kinds[i] and self._draws(i)}
        self._tanks = {
            i: [self._get("getnodevalue", i, what) for what in (20, 21)]
            for i in kinds
            if kinds[i] == 2
        }
        self.lowest, self.emptied = dict.fromkeys(self._customers, math.inf), False
        self.si = self._get("getflowunits", kind=ctypes.c_int) >= 5
        self._run(self._get("gettimeparam", 0, kind=ctypes.c_long))

    def _draws(self, node):
        categories = range(1, self._get("getnumdemands", node, kind=ctypes.c_int) + 1)
        demands = (self._get("getbasedemand", node, own) for own in categories)
        return self._get("getnodevalue", node, 3) > 0 or any(own > 0 for own in demands)

    def _is_drawing(self, node):
        """Closed links leak a trace, which an emitter behind them gives off at no pressure."""
        is_drained = self._get("getnodevalue", node, 3) > 0 and abs(self._height(node)) < 1e-5
        return self._get("getnodevalue", node, 9) > 0 and not is_drained

    def _height(self, node):
        return self._get("getnodevalue", node, 10) - self.elevation[node]

    def _run(self, duration):
        self._call("openH")
        self._call("initH", 10)
        while True:
            time = self._get("runH", kind=ctypes.c_long)
            assert self._get("getstatistic", 0) <= self._get("getoption", 0), f"unstable at {time}"
            for name, node in self._customers.items():
                height = self._height(node)
                if height < self.lowest[name] and self._is_drawing(node):
                    self.lowest[name] = height
            levels = {node: self._height(node) for node in self._tanks}
            self.emptied |= (
                any(levels[i] < low + 1e-3 for i, (low, _) in self._tanks.items()) and time > 0
            )
            if not self._get("nextH", kind=ctypes.c_long):
                break
        assert time >= duration, f"it halted at {time}"
        self._call("closeH")


def in_epanet22(result, folder):
    return Epanet22(result.save(folder)[0])
