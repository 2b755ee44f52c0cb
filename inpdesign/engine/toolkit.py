"""The EPANET libraries, 2.3 from epyt and 2.2 from wntr, called through their project API."""

import ctypes
import functools
import importlib.util
import locale
import os
import platform
import sys
import tempfile
import threading
from enum import IntEnum
from pathlib import Path
from typing import Literal

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.bulk import getter
from inpdesign.errors import InpDesignError

Engine = Literal["2.2", "2.3"]

LIBRARY_VARIABLES = {"2.2": "INPDESIGN_EPANET22_LIBRARY", "2.3": "INPDESIGN_EPANET_LIBRARY"}
FRESH_FLOWS = 10  # EN_initH: forget the last solution, so that order never matters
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
    HEAD_CURVE = 19
    LEAK_AREA = 26


class ToolkitError(Exception):
    """EPANET refused a file or a call."""

    def __init__(self, engine: Engine, code: int, report: str = "") -> None:
        text = ctypes.create_string_buffer(256)
        library(engine).EN_geterror(code, text, 255)
        super().__init__(f"EPANET {text.value.decode('ascii', 'replace') or code}")
        self.report = report


def _library_path(engine: Engine) -> str:
    if chosen := os.environ.get(LIBRARY_VARIABLES[engine]):
        return chosen
    if engine == "2.3":
        package, folder, other = "epyt", "libraries", "glnx/libepanet2.so"
        binaries = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
    else:
        package, folder, other = "wntr", "epanet/libepanet", "linux-x64/libepanet22.so"
        arm = platform.machine() == "arm64"
        mac = "darwin-arm/libepanet2.dylib" if arm else "darwin-x64/libepanet22.dylib"
        binaries = {"win32": "windows-x64/epanet22.dll", "darwin": mac}
    spec = importlib.util.find_spec(package)  # importing it would take seconds
    if spec is None or spec.origin is None:
        raise InpDesignError(
            f"{package}, which supplies EPANET {engine}, is missing. Run: pip install {package}"
        )
    return str(Path(spec.origin).parent / folder / binaries.get(sys.platform, other))


@functools.cache
def library(engine: Engine, brief_calls: bool = False) -> ctypes.CDLL:
    """The toolkit. Brief calls keep the GIL, as releasing it would take as long as they do."""
    path = _library_path(engine)
    try:
        loaded = (ctypes.PyDLL if brief_calls else ctypes.CDLL)(path)
        if (found := _version_of(loaded)).startswith(f"{engine}."):
            return loaded
        cause = f"it is {found}"
    except (OSError, AttributeError) as error:
        cause = str(error)
    raise InpDesignError(
        f"{path}: cannot load EPANET {engine} ({cause}). Build it for this computer, and set "
        f"{LIBRARY_VARIABLES[engine]} to its path."
    )


def _version_of(loaded: ctypes.CDLL) -> str:
    number = ctypes.c_int()
    loaded.EN_getversion(ctypes.byref(number))
    return f"{number.value // 10000}.{number.value // 100 % 100}.{number.value % 100}"


def version(engine: Engine) -> str:
    return _version_of(library(engine))


def _narrow(path: Path) -> bytes:
    """A path for C's fopen, which on Windows takes no UTF-8."""
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(1024)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, 1024):
            path = Path(short.value) / path.name
        return str(path).encode("mbcs")
    return os.fsencode(path)


class Handle:
    """One EPANET project with its solver open. Nothing of it stays on disk."""

    def __init__(self, text: str, engine: Engine) -> None:
        self.pointer: ctypes.c_void_p | None = None
        self.engine = engine
        self.library, self.brief = library(engine), library(engine, brief_calls=True)
        self._folder = tempfile.TemporaryDirectory(prefix="inpdesign", ignore_cleanup_errors=True)
        with self._folder as folder:
            network, report = Path(folder, "n.inp"), Path(folder, "n.rpt")
            network.write_text(text, encoding="ascii")
            if self._open(_narrow(network), os.devnull.encode()) > 100:
                self.close()
                code = self._open(_narrow(network), _narrow(report))
                self.close()  # the report reaches the disk only now
                raise ToolkitError(engine, code, report.read_text(encoding="latin-1"))
        self.call("setreport", b"MESSAGES NO")
        self.call("setstatusreport", 0)
        self.nodes, self.links = self.integer("getcount", 0), self.integer("getcount", 2)
        self.read_nodes, self.read_links = (
            getattr(self.brief, f"{name}s")
            if engine == "2.3"
            else getter(getattr(self.brief, name), count)
            for name, count in (("EN_getnodevalue", self.nodes), ("EN_getlinkvalue", self.links))
        )

    def _open(self, network: bytes, report: bytes) -> int:
        with _PARSING:
            self.pointer = ctypes.c_void_p()
            self.library.EN_createproject(ctypes.byref(self.pointer))
            numeric = locale.setlocale(locale.LC_NUMERIC)
            locale.setlocale(locale.LC_NUMERIC, "C")
            try:
                code: int = self.library.EN_open(self.pointer, network, report, b"")
            finally:
                locale.setlocale(locale.LC_NUMERIC, numeric)
        return code if code > 100 else int(self.library.EN_openH(self.pointer))

    def close(self) -> None:
        pointer, self.pointer = self.pointer, None  # a second EN_close aborts the process
        if pointer is not None:
            self.library.EN_closeH(pointer)
            self.library.EN_close(pointer)
            self.library.EN_deleteproject(pointer)

    def __del__(self) -> None:
        if self.pointer is not None:
            self.close()
            self._folder.cleanup()  # Windows may not have let it go while EPANET had it open

    def call(self, function: str, *arguments: object) -> None:
        assert self.pointer is not None, "the project is closed"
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

    def name(self, function: str, index: int) -> str:
        out = ctypes.create_string_buffer(64)
        self.call(function, index, out)
        return out.value.decode("ascii")

    def values(self, what: Node | Link) -> Floats:
        """One property of every node or link, in the file's units."""
        of_nodes = isinstance(what, Node)
        out = np.zeros(self.nodes if of_nodes else self.links)
        read = self.read_nodes if of_nodes else self.read_links
        read(self.pointer, int(what), ctypes.c_void_p(out.ctypes.data))
        return out
