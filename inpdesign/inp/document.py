"""Splits an .inp file into lines and sections, and keeps the exact text of each line."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from inpdesign.errors import InpDesignError, suggest

SECTIONS = frozenset(
    """TITLE JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CONTROLS RULES DEMANDS SOURCES EMITTERS
    PATTERNS CURVES QUALITY STATUS ROUGHNESS ENERGY REACTIONS MIXING REPORT TIMES OPTIONS
    COORDINATES VERTICES LABELS BACKDROP TAGS LEAKAGE END""".split()  # noqa: SIM905
)
NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")

_LINE = re.compile(r"[^\r\n]*(?:\r{1,2}\n|\r|\n)|[^\r\n]+")
_WORD = re.compile(r'"[^"\r\n]*"|[^ \t\r\n]+')
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


@dataclass(slots=True)  # a frozen class takes three times as long to make
class Row:
    """A line that holds data. Never change it, as documents share their words."""

    index: int  # in Document.lines
    words: list[str]  # without quotes or the comment
    header: int  # the index of its section's header line


def split_lines(text: str) -> list[str]:
    """Return the lines with their line ends. Unlike in str.splitlines, only CR and LF end one."""
    return _LINE.findall(text)


def data_part(line: str) -> str:
    """Return a line up to its comment, NUL padding or Ctrl-Z."""
    return line.partition(";")[0].partition("\0")[0].partition("\x1a")[0]


def word_spans(line: str) -> list[tuple[int, int]]:
    return [match.span() for match in _WORD.finditer(data_part(line))]


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None and abs(float(word)) < 1e100


def split_words(line: str) -> list[str]:
    data = data_part(line)
    if data.isascii() and '"' not in data:
        return data.split()
    return [
        word[1:-1] if len(word) > 1 and word[0] == word[-1] == '"' else word
        for word in _WORD.findall(data)
    ]


class Document:
    """The lines of an .inp file, indexed by section. To get a changed copy, use an Editor."""

    def __init__(
        self,
        name: str,
        lines: list[str],
        encoding: str,
        numbers: Sequence[int] = (),
        words_by_line: list[list[str]] | None = None,
    ) -> None:
        """An edited copy is given the words of its lines, which saves much time and memory."""
        self.words_by_line = words_by_line or [split_words(line) for line in lines]
        self.name = name
        self.lines = lines
        self.encoding = encoding
        self.numbers = numbers or range(1, len(lines) + 1)  # of each line in the user's file
        self.headers: dict[int, str] = {}
        self.end = len(lines)  # the index of the line [END]
        self._rows: dict[str, list[Row]] = defaultdict(list)
        self.block_ends: dict[int, int] = {}  # by header: its last row, or itself if it has none
        rows, header = self._rows[""], -1
        for index, words in enumerate(self.words_by_line):
            if not words:
                continue
            if words[0][:1] != "[":
                rows.append(Row(index, words, header))
                self.block_ends[header] = index
                continue
            section, header = words[0][1:].partition("]")[0].upper(), index
            if section not in SECTIONS or "]" not in words[0]:
                names = sorted(f"[{name}]" for name in SECTIONS)
                raise self.error(
                    index, f"{words[0][:40]} is not an EPANET section. {suggest(words[0], names)}"
                )
            if section == "END":
                self.end = index
                break
            self.headers[index], self.block_ends[index], rows = section, index, self._rows[section]

    def __reduce__(self) -> tuple[type["Document"], tuple[object, ...]]:
        return Document, (self.name, self.lines, self.encoding, self.numbers)

    @cached_property
    def newline(self) -> str:
        return "\r\n" if self.lines and self.lines[0].endswith("\r\n") else "\n"

    def rows(self, *sections: str) -> Iterator[Row]:
        """Return the data rows of these sections. The section "" is the text before any header."""
        return chain.from_iterable(self._rows.get(section, ()) for section in sections)

    def count(self, *sections: str) -> int:
        return sum(len(self._rows.get(section, ())) for section in sections)

    def settings(self, section: str, *keywords: str) -> list[Row]:
        """Return the rows of [OPTIONS] or [TIMES] whose first words begin with `keywords`."""
        return [
            row
            for row in self.rows(section)
            if len(row.words) > len(keywords)
            and all(w.upper().startswith(k) for w, k in zip(row.words, keywords, strict=False))
        ]

    def option(self, *keywords: str) -> str:
        """Return an option's value in capitals, or "". As in EPANET, the last line wins."""
        rows = self.settings("OPTIONS", *keywords)
        return rows[-1].words[len(keywords)].upper() if rows else ""

    @cached_property
    def pipes(self) -> dict[str, Row]:
        return {row.words[0]: row for row in self.rows("PIPES")}

    @cached_property
    def links(self) -> dict[str, Row]:
        return {row.words[0]: row for row in self.rows(*LINK_SECTIONS)}

    @cached_property
    def nodes(self) -> dict[str, Row]:
        return {row.words[0]: row for row in self.rows(*NODE_SECTIONS)}

    def place(self, index: int) -> str:
        return f"{self.name}, line {self.numbers[index]}"

    def error(self, index: int, message: str) -> InpDesignError:
        return InpDesignError(f"{self.place(index)}: {message}")

    def to_bytes(self) -> bytes:
        return "".join(self.lines).encode(self.encoding)
