"""Reads and decodes every input file, and keeps its bytes for the rest of the run."""

import codecs
import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from inpdesign.errors import InpDesignError, suggest

FilePath = str | os.PathLike[str]

MAX_BYTES = 500_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


@dataclass
class Files:
    """The input files of a run. They are sent with it, so a worker needs no shared disk."""

    contents: dict[str, bytes] = field(default_factory=dict)

    def read(self, path: Path) -> bytes:
        key = path.as_posix()
        if key not in self.contents:
            self.contents[key] = _read(path)
        return self.contents[key]

    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(data).hexdigest() for name, data in self.contents.items()}


def _read(path: Path) -> bytes:
    try:
        if not path.exists():
            neighbours = [p.name for p in path.parent.iterdir() if p.suffix == path.suffix]
            hint = suggest(path.name, neighbours) if neighbours else "Check the path."
            raise InpDesignError(f"{path}: no such file. {hint}")
        if not path.is_file():
            raise InpDesignError(f"{path}: this is not a file. Name the file itself.")
        if path.stat().st_size > MAX_BYTES:
            raise InpDesignError(
                f"{path}: larger than the limit of {MAX_BYTES // 10**6} MB. "
                "Skeletonise or split the model."
            )
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InpDesignError(f"{path}: cannot be read ({reason}). Check the path.") from None


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str
    marked: bool  # it began with a byte-order mark
    guessed: bool  # the encoding is a guess, which nothing in the file confirms


def decode(data: bytes, name: str, code_page: str | None = None) -> Decoded:
    """Decode by the byte-order mark. Without one, try UTF-16, UTF-8 and then the code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            text = _decode_strictly(data[len(mark) :], encoding, name)
            return Decoded(text.lstrip("\ufeff"), encoding, marked=True, guessed=False)
    head = data[:400].rstrip(b"\0")
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(head) > 8 and head[offset::2].count(0) > 0.3 * len(head):
            return Decoded(_decode_strictly(data, encoding, name), encoding, False, False)
    try:
        return Decoded(data.decode("utf-8"), "utf-8", False, False)
    except UnicodeDecodeError:
        if code_page:
            return Decoded(_decode_strictly(data, code_page, name), code_page, False, False)
    try:
        return Decoded(data.decode("cp1252"), "cp1252", False, True)
    except UnicodeDecodeError:
        return Decoded(data.decode("latin-1"), "latin-1", False, True)


def plain_text(data: bytes, name: str, code_page: str | None, notes: list[str]) -> str:
    """Return the cleaned text of a table or a spec, which is never written back."""
    decoded = decode(data, name, code_page)
    if decoded.guessed:
        loose = data.decode("utf-8", "replace")
        if 2 * loose.count("\ufffd") <= sum(not character.isascii() for character in loose):
            _decode_strictly(data, "utf-8", name)  # UTF-8 with a bad byte: report its line
        if re.search(r"[^\x00-\x7f\xa0€£¥]", decoded.text):
            notes.append(
                f"{name} is not UTF-8 and was read as {decoded.encoding}. If its text looks "
                "wrong, save it as UTF-8."
            )
    return decoded.text.replace("\u00a0", " ").rstrip("\0\x1a")


def _decode_strictly(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InpDesignError(
            f"encoding: '{encoding}' is unknown. Use a name such as cp1250 or shift_jis."
        ) from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InpDesignError(
            f"{name}, line {line}: not valid {encoding} text. Save the file again as UTF-8."
        ) from None
