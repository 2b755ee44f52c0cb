"""Edits the text of an .inp file, and leaves every other byte as it was."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from inpdesign.inp.document import (
    LINK_SECTIONS,
    NODE_SECTIONS,
    Document,
    Row,
    split_words,
    word_spans,
)

MAX_ID_BYTES = 31
_MAX_COMMENT, _MAX_LINE = 250, 1000  # bytes: EPANET reads what lies beyond 256 or 1,023 as data


def number(value: float) -> str:
    return f"{value:.12g}"


def quoted(word: str) -> str:
    return f'"{word}"' if " " in word or "\t" in word or not word else word


class Editor:
    """Collects edits, which refer to the original lines. `finish` returns the new Document."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self._edited: dict[int, str] = {}
        self._after: dict[int, list[str]] = defaultdict(list)
        self._new_sections: dict[str, list[str]] = defaultdict(list)
        self._new_blocks: dict[int, dict[str, list[str]]] = defaultdict(dict)
        self._last_header = {section: index for index, section in document.headers.items()}

    @cached_property
    def _used_ids(self) -> set[str]:
        rows = self.document.rows(*NODE_SECTIONS, *LINK_SECTIONS, "PATTERNS", "CURVES")
        return {row.words[0].upper() for row in rows}

    @cached_property
    def status_ranges(self) -> list[list[str]]:
        """The first and last IDs of each range in [STATUS]."""
        return [row.words[:-1] for row in self.document.rows("STATUS") if len(row.words) > 2]

    def _line(self, index: int) -> str:
        return self._edited.get(index, self.document.lines[index])

    def set_word(self, row: Row, column: int, word: str) -> None:
        """Replace a word, or add one just past the last. Later columns stay aligned."""
        line = self._line(row.index)
        spans = word_spans(line)
        if column == len(spans):
            start = end = spans[-1][1]
            word = " " + quoted(word)
        else:
            start, end = spans[column]
            word = quoted(word)
            padding = len(line[end:]) - len(line[end:].lstrip(" "))
            if padding > 1:
                word = word.ljust(end - start + padding - 1)
                end += padding - 1
        self._edited[row.index] = line[:start] + word + line[end:]

    def replace(self, row: Row, words: Iterable[str]) -> None:
        """Replace a row's data and keep its comment."""
        line = self._line(row.index)
        spans = word_spans(line)
        data = " ".join(map(quoted, words))
        self._edited[row.index] = line[: spans[0][0]] + data + line[spans[-1][1] :]

    def add_comment(self, row: Row, text: str) -> None:
        """Add text to the comment of a row, unless EPANET would then misread the line."""
        line, encoding = self._line(row.index), self.document.encoding
        body = line.rstrip("\r\n\0\x1a")
        data, _, earlier = body.partition(";")
        text = " ".join(text.encode(encoding, "replace").decode(encoding).split())
        comment = f"{earlier.rstrip()} ({text})" if earlier.strip() else text
        new = f"{data}{'' if data[-1].isspace() else ' '};{comment}"
        fits = (
            len(comment.encode(encoding)) < _MAX_COMMENT and len(new.encode(encoding)) < _MAX_LINE
        )
        if fits and '"' not in data:
            self._edited[row.index] = new + line[len(body) :]

    def comment_out(self, row: Row) -> None:
        self._edited[row.index] = ";" + self._line(row.index)

    def insert_after(self, index: int, words: Iterable[str], comment: str = "") -> None:
        self._after[index].append(_new_line(words, comment))

    def add_beside(self, row: Row, words: Iterable[str], comment: str = "") -> None:
        """Add a row at the end of the block that holds `row`."""
        self.insert_after(self.document.block_ends[row.header], words, comment)

    def add(self, section: str, words: Iterable[str], comment: str = "") -> None:
        """Add a row to the last block of a section. Create the section if it is missing."""
        if section in self._last_header:
            self.insert_after(self.document.block_ends[self._last_header[section]], words, comment)
        else:
            self._new_sections[section].append(_new_line(words, comment))

    def add_last(self, section: str, words: Iterable[str], comment: str = "") -> None:
        """Add a row that overrides all others of its section, and may name any link."""
        last = self._last_header.get(section, -1)
        if last > max(self._last_header.get(links, -1) for links in LINK_SECTIONS):
            self.add(section, words, comment)
        else:
            self._new_sections[section].append(_new_line(words, comment))

    def add_link(self, section: str, words: Iterable[str], comment: str = "") -> None:
        """Add a pump or a valve after all nodes, and before the rows that may name it."""
        last = self._last_header.get(section, -1)
        if last > max(self._last_header.get(nodes, -1) for nodes in NODE_SECTIONS):
            self.add(section, words, comment)
        else:
            self._add_after("PIPES", section, _new_line(words, comment))

    def add_tank(self, words: Iterable[str], comment: str = "") -> None:
        """Add a tank before the links. EPANET must know a node when it reads a link to it."""
        if 0 <= self._last_header.get("TANKS", -1) < self._last_header["PIPES"]:
            self.add("TANKS", words, comment)
        else:
            self._add_after("JUNCTIONS", "TANKS", _new_line(words, comment))

    def _add_after(self, earlier: str, section: str, line: str) -> None:
        """Add a line to a new block of a section, which follows the last block of another."""
        end = self.document.block_ends[self._last_header[earlier]]
        self._new_blocks[end].setdefault(section, []).append(line)

    def set_setting(self, section: str, keywords: tuple[str, ...], words: list[str]) -> None:
        """Give an option or time a new value."""
        rows = self.document.settings(section, *keywords)
        for row in rows:
            self.replace(row, words)
        if not rows:
            self.add(section, words)

    def new_id(self, stem: str, suffix: str) -> str:
        """Return an unused ID that fits EPANET's length limit and needs no quotes."""
        stem = re.sub(r'[\s"]', "_", stem)
        attempt = 1
        while True:
            ending = suffix + (str(attempt) if attempt > 1 else "")
            while len((stem + ending).encode(self.document.encoding)) > MAX_ID_BYTES:
                stem = stem[:-1]
            if (stem + ending).upper() not in self._used_ids:
                self._used_ids.add((stem + ending).upper())
                return stem + ending
            attempt += 1

    def finish(self) -> Document:
        document, newline = self.document, self.document.newline
        after = defaultdict(list, {index: list(added) for index, added in self._after.items()})
        for index, blocks in self._new_blocks.items():
            for section, added in blocks.items():
                after[index] += ["", f"[{section}]", *added]
        last = document.end - 1
        while last > 0 and self._line(last).lstrip()[:1] in ("\0", "\x1a"):
            last -= 1  # padding may end the file for EPANET
        for section, added in self._new_sections.items():
            after[last] += [f"[{section}]", *added, ""]
        edited = dict(self._edited)
        for index in (index for index in after if not self._line(index).endswith("\n")):
            edited[index] = self._line(index).rstrip("\0\x1a") + newline
        lines, numbers, words = [*document.lines], [*document.numbers], [*document.words_by_line]
        for index, line in edited.items():
            lines[index], words[index] = line, split_words(line)
        for index in sorted(after, reverse=True):
            place = slice(index + 1, index + 1)
            lines[place] = (text + newline for text in after[index])
            numbers[place] = [numbers[index]] * len(after[index])
            words[place] = map(split_words, after[index])
        return Document(document.name, lines, document.encoding, numbers, words)


def _new_line(words: Iterable[str], comment: str) -> str:
    data = " " + " \t".join(map(quoted, words))
    # After a word in quotes, EPANET reads on into the comment.
    return f"{data} \t;{comment}" if comment and '"' not in data else data
