"""Calls the EPANET libraries, 2.3 from epyt and 2.2 from wntr, through their project API."""

import ctypes
import locale
import os
import sys
import threading
import weakref
from enum import IntEnum
from pathlib import Path

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine import scratch
from inpdesign.engine.bulk import getter
from inpdesign.engine.libraries import Engine, library

FRESH_FLOWS = 10  # EN_initH: forget the last solution, so that the order of solves never matters
LAST_FLOWS = 0

_PARSING = threading.Lock()  # EPANET parses with strtok, in the process's locale


class Node(IntEnum):
    ELEVATION = 0
    PATTERN = 2
    EMITTER = 3
    TANK_LEVEL = 8
    DEMAND = 9
    HEAD = 10
    PRESSURE = 11
    TANK_DIAMETER = 17
    VOLUME_CURVE = 19
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    CAN_OVERFLOW = 26


class Link(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    ENERGY = 13
    PATTERN = 15
    STATE = 16  # EN_PUMP_STATE, which any link has
    POWER = 18
    HEAD_CURVE = 19
    EFFICIENCY_CURVE = 20
    ENERGY_PRICE = 21
    PRICE_PATTERN = 22
    LEAK_AREA = 26
    LEAK_EXPANSION = 27


class Time(IntEnum):
    DURATION = 0
    HYDRAULIC_STEP = 1
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    CLOCK_START = 10
    NOW = 11


class ToolkitError(Exception):
    """EPANET refused a file or a call."""

    def __init__(self, engine: Engine, code: int, report: str = "") -> None:
        text = ctypes.create_string_buffer(256)
        library(engine).EN_geterror(code, text, 255)
        super().__init__(f"EPANET {text.value.decode('ascii', 'replace') or code}")
        self.report = report


def _open(loaded: ctypes.CDLL, network: Path, report: bytes) -> tuple[ctypes.c_void_p, int]:
    """Open a new project and its solver. Return the project and EPANET's return code."""
    pointer = ctypes.c_void_p()
    with _PARSING:
        loaded.EN_createproject(ctypes.byref(pointer))
        numeric = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            code = loaded.EN_open(pointer, scratch.narrow(network), report, b"")
        finally:
            locale.setlocale(locale.LC_NUMERIC, numeric)
    return pointer, code if code > 100 else loaded.EN_openH(pointer)


def _close(loaded: ctypes.CDLL, pointer: ctypes.c_void_p) -> None:
    """Call this only once for a project: a second EN_close aborts the process."""
    loaded.EN_closeH(pointer)
    loaded.EN_close(pointer)
    loaded.EN_deleteproject(pointer)


def _release(loaded: ctypes.CDLL, pointer: ctypes.c_void_p, folder: Path) -> None:
    _close(loaded, pointer)
    scratch.remove(folder)  # on Windows, EPANET 2.2 keeps its file open until now


class Handle:
    """One EPANET project with its solver open. It leaves no files on disk."""

    def __init__(self, text: str, engine: Engine) -> None:
        self.engine = engine
        self.library, self.brief = library(engine), library(engine, brief_calls=True)
        with scratch.temporary_folder() as folder:
            network, report = folder / "n.inp", folder / "n.rpt"
            scratch.write(network, text.encode("ascii"))
            self.pointer, code = _open(self.library, network, os.devnull.encode())
            if code > 100:
                _close(self.library, self.pointer)
                pointer, code = _open(self.library, network, scratch.narrow(report))
                _close(self.library, pointer)  # the report reaches the disk only now
                raise ToolkitError(engine, code, report.read_text(encoding="latin-1"))
        # At exit another thread may still be solving, so only Windows, which needs it, closes then.
        release = weakref.finalize(self, _release, self.library, self.pointer, folder)
        release.atexit = sys.platform == "win32"
        self.call("setreport", b"MESSAGES NO")
        self.call("setstatusreport", 0)
        self.nodes, self.links = self.integer("getcount", 0), self.integer("getcount", 2)
        self.read_nodes, self.read_links = (
            getattr(self.brief, f"{name}s")
            if engine == "2.3"
            else getter(getattr(self.brief, name), count)
            for name, count in (("EN_getnodevalue", self.nodes), ("EN_getlinkvalue", self.links))
        )

    def call(self, function: str, *arguments: object) -> None:
        code = getattr(self.brief, "EN_" + function)(self.pointer, *arguments)
        if code > 100:
            raise ToolkitError(self.engine, code)

    def integer(self, function: str, *arguments: object) -> int:
        out = ctypes.c_long() if function == "gettimeparam" else ctypes.c_int()
        self.call(function, *arguments, ctypes.byref(out))
        return out.value

    def real(self, function: str, *arguments: object) -> float:
        out = ctypes.c_double()
        self.call(function, *arguments, ctypes.byref(out))
        return out.value

    def integers(self, function: str, count: int, results: int = 1) -> Ints:
        """Call a function for each of so many nodes or links. Return a row for each result."""
        outs = [ctypes.c_int() for _ in range(results)]
        get, places = getattr(self.brief, "EN_" + function), [*map(ctypes.byref, outs)]
        values = []
        for index in range(1, count + 1):
            get(self.pointer, index, *places)
            values += [out.value for out in outs]
        return np.array(values, dtype=np.intp).reshape(count, results).T.copy()

    def names(self, function: str, count: int) -> list[str]:
        """Return the IDs of so many nodes or links."""
        get, out = getattr(self.brief, "EN_" + function), ctypes.create_string_buffer(64)
        names = []
        for index in range(1, count + 1):
            get(self.pointer, index, out)
            names.append(out.value.decode("ascii"))
        return names

    def name(self, function: str, index: int) -> str:
        out = ctypes.create_string_buffer(64)
        self.call(function, index, out)
        return out.value.decode("ascii")

    def values(self, what: Node | Link) -> Floats:
        """Return one property of every node or link, in the file's units."""
        of_nodes = isinstance(what, Node)
        out = np.zeros(self.nodes if of_nodes else self.links)
        read = self.read_nodes if of_nodes else self.read_links
        read(self.pointer, int(what), ctypes.c_void_p(out.ctypes.data))
        return out
