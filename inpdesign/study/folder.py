"""An output folder: files appear whole or not at all, and only our own are ever replaced."""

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
_ALWAYS = (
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
_DESIGN = re.compile(r"(optimized|closest|design-[0-9]+)\.inp")
_NAME_BYTES = 100  # file systems take 255, and Windows limits the whole path
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def safe_name(text: str) -> str:
    """A piece of a file name that every system takes."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", text).strip("-")[:60] or "x"


def readable_name(text: str) -> str:
    """A piece of a file name that keeps the letters of any script, in lower case.

    Of a long text it keeps the start and the end, as the end tells the cases of a sweep apart.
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
        # Not tempfile's: on Windows it tries for ever where permissions refuse.
        trial = folder / f".{os.getpid()}{_PART}"
        trial.write_bytes(b"")
        trial.unlink(missing_ok=True)


@contextmanager
def _staged(folder: Path, files: dict[str, bytes]) -> Iterator[None]:
    """Write beside the targets; when the block ends, move into place in order."""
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
    """A result.json that only says which files are ours."""
    return json.dumps({"error": "the files were not all written", "files": names}).encode("ascii")


class Folder:
    """The files that an earlier run wrote are those that its result.json lists."""

    def __init__(self, path: Path, inputs: Iterable[str]) -> None:
        self.path = path
        self._inputs = [Path(name) for name in inputs]

    def _is_input(self, name: str) -> bool:
        target = self.path / name
        return target.exists() and any(p.exists() and target.samefile(p) for p in self._inputs)

    def _ours(self) -> set[str]:
        try:
            listed = json.loads((self.path / RESULT).read_bytes())["files"]
            return {name for name in listed if name == Path(name).name and name.strip(".")}
        except (OSError, ValueError, LookupError, TypeError):
            return set()

    def prepare(self, names: Iterable[str] = ()) -> None:
        """Refuse now whatever would go wrong after the search."""
        probe(self.path)
        ours = self._ours()
        for name in sorted({*_ALWAYS, *names, *ours}):
            target = self.path / name
            if self._is_input(name):
                raise InpDesignError(
                    f"{target}: this is an input of the run, and an output would take its place. "
                    "Choose another output folder."
                )
            if target.is_dir() or (target.exists() and name not in ours):
                raise InpDesignError(
                    f"{target}: this is not from an earlier run, so it will not be replaced. "
                    "Move it, or choose another output folder."
                )
            if target.exists():
                with writing_to(self.path):
                    target.open("ab").close()  # on Windows, Excel locks what it has open

    def _is_free(self, name: str) -> bool:
        """For a checkpoint: there is no such file, or it is one that is no input."""
        path = self.path / name
        if not path.exists():
            return True
        if not path.is_file() or self._is_input(name):
            return False
        with path.open("rb") as file:
            return file.read(len(CHECKPOINT_MARK)) == CHECKPOINT_MARK.encode()

    def _checkpoints(self) -> list[str]:
        """Those that may be replaced. One that a user has renamed is theirs."""
        names = (own.name for own in self.path.glob("checkpoint*.inp"))
        return [
            own
            for own in names
            if re.fullmatch(r"checkpoint(-\d+)?\.inp", own) and self._is_free(own)
        ]

    def checkpoint(self, networks: list[bytes], numbered: bool = False) -> None:
        """The best design so far; or `numbered`, those of a curve."""
        names = (f"checkpoint-{n}.inp" if n > 1 or numbered else "checkpoint.inp" for n in count(1))
        files = {
            name: CHECKPOINT_MARK.encode() + (b"\r\n" if b"\r\n" in own[:2000] else b"\n") + own
            for own, name in zip(networks, filter(self._is_free, names), strict=False)
        }
        write_whole(self.path, files)
        with writing_to(self.path):
            for name in set(self._checkpoints()) - files.keys() if numbered and files else ():
                (self.path / name).unlink(missing_ok=True)

    def write(self, files: dict[str, bytes]) -> None:
        """`files` ends with result.json, which so appears last and vouches for the others.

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
            stale = self._ours() - {RESULT}
            # Were we killed now, the next run would still know which files are ours.
            part = self.path / f".{os.getpid()}{_PART}"
            part.write_bytes(_unfinished([*stale, *files]))
            part.replace(self.path / RESULT)
            for name in [*stale, *self._checkpoints()]:
                (self.path / name).unlink(missing_ok=True)
        for part in self.path.glob(f".*{_PART}"):  # left by a run that was killed
            part.unlink(missing_ok=True)
