"""Opens a text with EPANET in a separate process, because some bad lines crash its parser."""

import bisect
import hashlib
import subprocess
import sys
from pathlib import Path

from inpdesign.engine.libraries import Engine, library
from inpdesign.engine.scratch import temporary_folder, write

# The script imports nothing from inpdesign, so that it starts in a few hundredths of a second.
_SCRIPT = """
import ctypes, os, sys
epanet, project = ctypes.CDLL(sys.argv[1]), ctypes.c_void_p()
print("loaded", flush=True)
epanet.EN_createproject(ctypes.byref(project))
if epanet.EN_open(project, b"n.inp", b"n.rpt", b"") <= 100:
    epanet.EN_openH(project)
os._exit(0)
"""
_crash_cache: dict[bytes, bool] = {}  # a batch opens the same network for every run


def crashing_line(text: str, engine: Engine) -> str | None:
    """Return the first line at which the text crashes this engine, or None."""
    if not _crashes(text, engine):
        return None
    lines = text.splitlines(keepends=True)
    ends = range(1, len(lines))
    return lines[bisect.bisect(ends, False, key=lambda end: _crashes("".join(lines[:end]), engine))]


def _crashes(text: str, engine: Engine) -> bool:
    data, path = text.encode("ascii"), library(engine)._name
    if (key := hashlib.sha256(data + engine.encode()).digest()) not in _crash_cache:
        command = [sys.executable, "-I", "-S", "-c", _SCRIPT, str(Path(path).resolve())]
        with temporary_folder() as folder:
            write(folder / "n.inp", data)
            try:
                done = subprocess.run(command, cwd=folder, input=b"", capture_output=True)
            except OSError:  # where no process can be started, there is no way to know
                return False
        _crash_cache[key] = done.returncode != 0 and done.stdout.startswith(b"loaded")
    return _crash_cache[key]
