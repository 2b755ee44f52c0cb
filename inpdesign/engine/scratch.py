"""Makes temporary folders that EPANET can use, even if the usual one has an unusual name."""

import contextlib
import ctypes
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from inpdesign.errors import InpDesignError

_VARIABLE = "TEMP" if sys.platform == "win32" else "TMPDIR"


class NoScratch(InpDesignError):
    """Temporary files cannot be written."""


def narrow(path: Path) -> bytes:
    """Return a path for C's fopen, which on Windows takes only the characters of the code page."""
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(1024)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, 1024):
            path = Path(short.value) / path.name
        return str(path).encode("mbcs")
    return os.fsencode(path)


def _parent_folders() -> Iterator[str]:
    with contextlib.suppress(OSError):
        yield tempfile.gettempdir()
    if sys.platform == "win32":  # short names may be missing, but these folders have plain names
        yield from filter(None, map(os.environ.get, ("PUBLIC", "PROGRAMDATA")))


def new_folder() -> Path:
    """Make a folder. tempfile is not used: on Windows it retries forever without permission."""
    for parent in _parent_folders():
        folder = Path(parent, f"inpdesign-{secrets.token_hex(6)}")
        with contextlib.suppress(OSError, UnicodeError):
            narrow(folder)
            folder.mkdir(mode=0o700)
            return folder
    raise NoScratch(
        f"There is no folder for temporary files. Set {_VARIABLE} to one that has free space and "
        "that you may write to, with only plain letters in its path."
    )


def write(path: Path, data: bytes) -> None:
    """Write a file in a temporary folder."""
    try:
        path.write_bytes(data)
    except OSError as error:
        raise NoScratch(
            f"{path.parent.parent}: cannot write a temporary file here ({error.strerror}). Free "
            f"some space on that disk, or set {_VARIABLE} to a folder on another."
        ) from None


def remove(folder: Path) -> None:
    """Remove as much as possible. Windows cannot delete a file that is open."""
    shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    folder = new_folder()
    try:
        yield folder
    finally:
        remove(folder)
