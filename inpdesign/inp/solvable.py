"""The private copy of a network that EPANET is given."""

import re
from dataclasses import dataclass

from inpdesign.errors import InpDesignError
from inpdesign.inp.compatibility import pressure_unit_ignored
from inpdesign.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, is_number

# These do not bear on the hydraulics, and 2.2 and 2.3 disagree on what they may hold.
_LEFT_OUT = {"TITLE", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "TAGS", "ROUGHNESS"}
_PLAIN = re.compile(r"[!#-~]+")
_REPORTED = re.compile(r"^\s*(?:Input )?Error (\d+): *(.*?):?\s*$(?:\n.*;@(\d+))?", re.MULTILINE)
_CURES = {
    "203": "Define the node before its links, or correct the ID.",
    "215": "Give each its own ID.",
    "224": "Add a reservoir or a tank.",
    "233": "Connect the node or delete it.",
    "234": "Connect the node or delete it.",
}


@dataclass(frozen=True)
class Solvable:
    """ASCII text without comments or quotes. Each line ends with its index in the document."""

    document: Document
    text: str
    originals: dict[str, str]  # stand-in ID: the user's

    def explain(self, report: str, fallback: str) -> InpDesignError:
        """The first error in EPANET's report, at the user's own line."""
        found = [m.groups() for m in _REPORTED.finditer(report) if m[1] not in ("200", "110")]
        if not found:
            return InpDesignError(f"{self.document.name}: {fallback}. Check the model in EPANET.")
        code, reason, index = found[0]
        words = [self.originals.get(word, word) for word in reason.split()]
        more = f" EPANET found {len(found)} errors in all." if len(found) > 1 else ""
        message = f"EPANET error {code}: {' '.join(words)}. {_CURES.get(code, 'Correct it.')}{more}"
        if index:
            return self.document.error(int(index), message)
        sections = {"225": ("TANKS",), "226": ("PUMPS",), "227": ("PUMPS",), "230": ("CURVES",)}
        for row in self.document.rows(*sections.get(code, NODE_SECTIONS + LINK_SECTIONS)):
            if row.words[0] == words[-1]:
                return self.document.error(row.index, message)
        return InpDesignError(f"{self.document.name}: {message}")


def solvable(document: Document, power_scale: float) -> Solvable:
    """The copy to solve: demand-driven, with no side effects, and as EPANET 2.2 reads it."""
    stand_ins: dict[str, str] = {}
    curves: list[str] = []
    lines = {index: f"[{section}]" for index, section in document.headers.items()}
    dropped = {
        row.index
        for row in document.settings("OPTIONS", "HYDR")
        + document.settings("OPTIONS", "MAP")
        + document.settings("OPTIONS", "DEMAND", "MODEL")
        + document.settings("REPORT", "FILE")
        + pressure_unit_ignored(document)
    }
    for section in sorted(set(document.headers.values()) - _LEFT_OUT):
        for row in document.rows(section):
            if row.index in dropped:
                continue
            words = row.words
            if not _PLAIN.fullmatch("".join(words)) or not all(words):
                words = [
                    w if _PLAIN.fullmatch(w) else stand_ins.setdefault(w, f"^id^{len(stand_ins)}")
                    for w in words
                ]
            if section == "PUMPS":
                words = _pump(words, power_scale, curves)
            line = " ".join(words)
            if len(line) > 1000 or max(map(len, words)) > 200:
                raise document.error(row.index, "this line is too long for EPANET. Shorten it.")
            lines[row.index] = f"{line} ;@{row.index}"
    text = "\n".join([*(lines[index] for index in sorted(lines)), "[CURVES]", *curves, "[END]\n"])
    return Solvable(document, text, {plain: word for word, plain in stand_ins.items()})


def _pump(words: list[str], power_scale: float, curves: list[str]) -> list[str]:
    """A pump's row in keyword form: 2.3 no longer reads the bare numbers of EPANET 1."""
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
    for i in range(1, len(rest), 2):
        if rest[i - 1].upper().startswith("POWE") and is_number(rest[i]):
            rest[i] = repr(float(rest[i]) * power_scale)
    return ends + rest
