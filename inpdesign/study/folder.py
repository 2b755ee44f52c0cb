"""An output folder: files appear whole or not at all, and only earlier outputs are replaced."""

import errno
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from inpdesign.errors import InpDesignError, listing

RESULT = "result.json"
CHECKPOINT_MARK = "; The best design so far of an inpdesign run. Carry on with --start-from."
_OUTPUT_NAMES = (
    RESULT,
    "optimized.inp",
    "closest.inp",
    "report.html",
    "pipes.csv",
    "nodes.csv",
    "projects.csv",
    "works.xlsx",
    "works.geojson",
    "works.dxf",
)
_PART = ".inpdesign-part"
_DESIGN = re.compile(r"(optimized|closest|(design|stage|alternative)-[0-9]+)\.inp")
_NAME_BYTES = 100  # file systems take 255, and Windows limits the whole path
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def safe_name(text: str) -> str:
    """Return a part of a file name that every system accepts."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", text).strip("-")[:60] or "x"


def readable_name(text: str) -> str:
    """Return a part of a file name that keeps the letters of any script, in lower case.

    A long text keeps its start and its end, because the end tells the cases of a sweep apart.
    """
    letters = (
        letter if unicodedata.category(letter)[0] in "LMN" or letter in "_-" else " "
        for letter in unicodedata.normalize("NFC", text).lower()
    )
    data = "-".join("".join(letters).split()).strip("-").encode()
    if len(data) > _NAME_BYTES:
        data = data[: _NAME_BYTES // 2] + b"-" + data[-_NAME_BYTES // 2 :]
    return data.decode(errors="ignore") or "x"


class DiskFull(InpDesignError):
    """There is no room for a file."""


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise DiskFull(
                f"{folder}: cannot write here ({error.strerror}). Free some space on that disk, or "
                "choose another output folder."
            ) from None
        place = str(error.filename2 or error.filename or _PART)
        raise InpDesignError(
            f"{folder if place.endswith(_PART) else place}: cannot write here ({error.strerror}). "
            "Choose another output folder, or close the file if it is open."
        ) from None


def probe(folder: Path) -> None:
    """Make the folder, and prove that it can be written to."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # On Windows, `tempfile` retries forever in a folder that it may not write to.
        trial = folder / f".{os.getpid()}{_PART}"
        trial.write_bytes(b"")
        trial.unlink(missing_ok=True)


@contextmanager
def _staged(folder: Path, files: dict[str, bytes]) -> Iterator[None]:
    """Write temporary files, and rename them to their targets in order when the block ends."""
    parts = {name: folder / f".{name}.{os.getpid()}{_PART}" for name in files}
    try:
        with writing_to(folder):
            for name, data in files.items():
                parts[name].write_bytes(data)
            yield
            for name, part in parts.items():
                part.replace(folder / name)
    finally:
        for part in parts.values():
            part.unlink(missing_ok=True)


def write_whole(folder: Path, files: dict[str, bytes]) -> None:
    with _staged(folder, files):
        pass


def _unfinished(names: list[str]) -> bytes:
    """Return a result.json that only lists the files that inpdesign wrote."""
    return json.dumps({"error": "the files were not all written", "files": names}).encode("ascii")


class Folder:
    """The files that an earlier run wrote are those that its result.json lists."""

    def __init__(self, path: Path, inputs: Iterable[str]) -> None:
        self.path = path
        self._inputs = [Path(name) for name in inputs]

    def _is_input(self, name: str) -> bool:
        target = self.path / name
        return target.exists() and any(p.exists() and target.samefile(p) for p in self._inputs)

    def _earlier_outputs(self) -> set[str]:
        try:
            listed = json.loads((self.path / RESULT).read_bytes())["files"]
            return {name for name in listed if name == Path(name).name and name.strip(".")}
        except (OSError, ValueError, LookupError, TypeError):
            return set()

    def prepare(self, names: Iterable[str] = ()) -> None:
        """Raise now any error that writing these files would raise after the search."""
        probe(self.path)
        earlier = self._earlier_outputs()
        for name in sorted({*_OUTPUT_NAMES, *names, *earlier}):
            target = self.path / name
            if self._is_input(name):
                raise InpDesignError(
                    f"{target}: this is an input of the run, and an output would take its place. "
                    "Choose another output folder."
                )
            if target.is_dir() or (target.exists() and name not in earlier):
                raise InpDesignError(
                    f"{target}: this is not from an earlier run, so it will not be replaced. "
                    "Move it, or choose another output folder."
                )
            if target.exists():
                with writing_to(self.path):
                    target.open("ab").close()  # on Windows, Excel locks what it has open

    def _is_free(self, name: str) -> bool:
        """Return whether a name is unused, or is that of a checkpoint that is not an input."""
        path = self.path / name
        if not path.exists():
            return True
        if not path.is_file() or self._is_input(name):
            return False
        with path.open("rb") as file:
            return file.read(len(CHECKPOINT_MARK)) == CHECKPOINT_MARK.encode()

    def _checkpoints(self) -> list[str]:
        """Return the checkpoints that may be replaced. Those that a user has renamed are kept."""
        names = (path.name for path in self.path.glob("checkpoint*.inp"))
        return [
            name
            for name in names
            if re.fullmatch(r"checkpoint(-\d+)?\.inp", name) and self._is_free(name)
        ]

    def checkpoint(self, networks: list[bytes], numbered: bool = False) -> None:
        """Write the best design so far or, if `numbered`, the designs of a curve."""
        names = (f"checkpoint-{n}.inp" if n > 1 or numbered else "checkpoint.inp" for n in count(1))
        files = {
            name: CHECKPOINT_MARK.encode() + (b"\r\n" if b"\r\n" in text[:2000] else b"\n") + text
            for text, name in zip(networks, filter(self._is_free, names), strict=False)
        }
        write_whole(self.path, files)
        with writing_to(self.path):
            for name in set(self._checkpoints()) - files.keys() if numbered and files else ():
                (self.path / name).unlink(missing_ok=True)

    def write(self, files: dict[str, bytes]) -> None:
        """Write the files. The last must be result.json, which shows that the others are complete.

        If the disk has no room for them all, the designs are written alone, so no search is lost.
        """
        self.prepare(files)
        try:
            self._replace(files)
        except DiskFull as error:
            designs = {name: data for name, data in files.items() if _DESIGN.fullmatch(name)}
            self._replace(designs | {RESULT: _unfinished([*designs, RESULT])})
            raise DiskFull(
                f"{error} Only {listing(designs)} could be written. To get the report without a "
                "new search, run inpdesign check on the spec and that file, with --out."
            ) from None

    def _replace(self, files: dict[str, bytes]) -> None:
        with _staged(self.path, files):
            stale = self._earlier_outputs() - {RESULT}
            # If this process is killed now, the next run still knows which files it may replace.
            part = self.path / f".{os.getpid()}{_PART}"
            part.write_bytes(_unfinished([*stale, *files]))
            part.replace(self.path / RESULT)
            for name in [*stale, *self._checkpoints()]:
                (self.path / name).unlink(missing_ok=True)
        for part in self.path.glob(f".*{_PART}"):  # left by a run that was killed
            part.unlink(missing_ok=True)
