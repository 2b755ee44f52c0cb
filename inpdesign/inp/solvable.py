"""Makes the plain copy of a network that EPANET solves, and explains EPANET's errors in it."""

import re
import weakref
from dataclasses import dataclass

from inpdesign.errors import InpDesignError
from inpdesign.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, data_part, is_number

# These sections do not affect the hydraulics, and 2.2 and 2.3 disagree on what they may hold.
_LEFT_OUT = {"TITLE", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "TAGS", "ROUGHNESS"}
_PLAIN = re.compile(r"[!#-~]+")
_EMPTY = '""'
_ERROR = re.compile(r"^\s*(?:Input )?Error (\d+): *(.*?):?\s*$(?:\n.*;@(\d+))?", re.MULTILINE)
_CURES = {
    "203": "Define the node before its links, or correct the ID.",
    "215": "Give each object a different ID.",
    "224": "Add a reservoir or a tank.",
    "233": "Connect the node or delete it.",
    "234": "Connect the node or delete it.",
}

# A run opens the same document several times. Its copies are kept only as long as it is in use.
_Copy = tuple[str, dict[str, str]]
_COPIES: weakref.WeakKeyDictionary[Document, dict[tuple[float, bool], _Copy]]
_COPIES = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Solvable:
    """ASCII text without comments or quotes. Each line ends with its index in the document."""

    document: Document
    text: str
    originals: dict[str, str]  # the user's ID for each stand-in ID

    def explain(self, report: str, fallback: str) -> "Refusal":
        """Return the first error in EPANET's report, with its line in the user's file."""
        errors = [m.groups() for m in _ERROR.finditer(report) if m[1] not in ("200", "110")]
        if not errors:
            return _refusal(f"{self.document.name}: {fallback}.", "Check the model in EPANET.")
        code, reason, index = errors[0]
        words = [self.originals.get(word, word) for word in reason.split()]
        sections = {"225": ("TANKS",), "226": ("PUMPS",), "227": ("PUMPS",), "230": ("CURVES",)}
        rows = self.document.rows(*sections.get(code, NODE_SECTIONS + LINK_SECTIONS))
        lines = [int(index)] if index else [row.index for row in rows if row.words[0] == words[-1]]
        place = self.document.place(lines[0]) if lines else self.document.name
        more = f" EPANET found {len(errors)} errors in all." if len(errors) > 1 else ""
        cause = f"{place}: EPANET error {code}: {' '.join(words)}."
        error = _refusal(cause, _CURES.get(code, "Correct it.") + more)
        if index:  # `cause` is shown if the other version accepts the line, so quote the line
            line = " ".join(data_part(self.document.lines[int(index)]).split())
            error.cause = f"{place}: it does not accept '{line[:60]}'."
        return error

    def crashed(self, line: str, engine: str) -> "Refusal":
        """Return the error for a line of this copy that crashes EPANET."""
        index = line.partition(";@")[2]
        place = self.document.place(int(index)) if index else self.document.name
        cause = f"{place}: this line crashes EPANET {engine}."
        return _refusal(cause, "It most likely lacks a value: add it, or delete the line.")


class Refusal(InpDesignError):
    """EPANET refuses to open a network."""

    cause: str  # the text for a warning, if the other version opens the network


def _refusal(cause: str, cure: str) -> Refusal:
    error = Refusal(f"{cause} {cure}")
    error.cause = cause
    return error


def solvable(document: Document, power_scale: float, old_pumps: bool) -> Solvable:
    """Return the copy to solve. It is demand-driven, and it reads and writes no other files.

    With `old_pumps`, the bare numbers of EPANET 1 become a curve that can be read back.
    """
    copies, key = _COPIES.setdefault(document, {}), (power_scale, old_pumps)
    if key not in copies:
        copies[key] = _plain_copy(document, power_scale, old_pumps)
    return Solvable(document, *copies[key])


def _plain_copy(document: Document, power_scale: float, old_pumps: bool) -> _Copy:
    stand_ins: dict[str, str] = {}
    curves: list[str] = []
    lines = {index: f"[{section}] ;@{index}" for index, section in document.headers.items()}
    dropped = {
        row.index
        for row in document.settings("OPTIONS", "HYDR")
        + document.settings("OPTIONS", "MAP")
        + document.settings("OPTIONS", "DEMAND", "MODEL")
        + document.settings("REPORT", "FILE")
    }
    for section in sorted(set(document.headers.values()) - _LEFT_OUT):
        for row in document.rows(section):
            if row.index in dropped:
                continue
            line = " ".join(words := row.words)
            if section != "PUMPS" and _is_short_and_plain(line, words):  # nearly all, so be quick
                lines[row.index] = f"{line} ;@{row.index}"
                continue
            if not _PLAIN.fullmatch("".join(words)) or not all(words):
                words = [_plain(word, stand_ins) for word in words]
            if section == "PUMPS":
                words = _with_keywords(words, curves) if old_pumps else words
                words = _scale_power(words, power_scale)
            line = " ".join(words)
            if len(line) > 1000 or max(map(len, words)) > 200:
                raise document.error(row.index, "this line is too long for EPANET. Shorten it.")
            # EPANET loses count of one character for each pair of quotes.
            lines[row.index] = f"{line}{' ' * words.count(_EMPTY)} ;@{row.index}"
    text = "\n".join([*(lines[index] for index in sorted(lines)), "[CURVES]", *curves, "[END]\n"])
    return text, {plain: word for word, plain in stand_ins.items()}


def _is_short_and_plain(line: str, words: list[str]) -> bool:
    is_ascii = line.isascii() and line.isprintable() and '"' not in line
    return is_ascii and len(line) <= 200 and line.count(" ") == len(words) - 1 and all(words)


def _plain(word: str, stand_ins: dict[str, str]) -> str:
    if not word:
        return _EMPTY  # some programs write this for "no pattern"
    return word if _PLAIN.fullmatch(word) else stand_ins.setdefault(word, f"^id^{len(stand_ins)}")


def _with_keywords(words: list[str], curves: list[str]) -> list[str]:
    ends, rest = words[:3], words[3:]
    if all(map(is_number, rest)):
        name = f"^curve^{len(curves)}"
        if len(rest) == 1:
            rest = ["POWER", rest[0]]
        elif len(rest) == 2:
            curves.append(f"{name} {rest[1]} {rest[0]}")
            rest = ["HEAD", name]
        elif len(rest) >= 5:
            points = (("0", rest[0]), (rest[2], rest[1]), (rest[4], rest[3]))
            curves += [f"{name} {flow} {head}" for flow, head in points]
            rest = ["HEAD", name]
    return ends + rest


def _scale_power(words: list[str], power_scale: float) -> list[str]:
    ends, rest = words[:3], words[3:]
    for i in range(1, len(rest), 2):
        if rest[i - 1].upper().startswith("POWE") and is_number(rest[i]):
            rest[i] = repr(float(rest[i]) * power_scale)
    return ends + rest
