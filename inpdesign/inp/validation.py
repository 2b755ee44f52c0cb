"""Checks a user's file, and makes a Document that every version of EPANET reads the same way."""

import re

from inpdesign.errors import InpDesignError
from inpdesign.files import decode
from inpdesign.inp.document import (
    LINK_SECTIONS,
    NODE_SECTIONS,
    Document,
    Row,
    is_number,
    split_lines,
)
from inpdesign.inp.editor import MAX_ID_BYTES, Editor

MAX_LINKS = 1_000_000
MAX_WORDS = 40  # EPANET drops the words of a line after these

# For each section: the columns that a row must have, and those that hold numbers.
_COLUMNS: dict[str, tuple[str, slice]] = {
    "JUNCTIONS": ("ID, elevation", slice(1, 3)),
    "RESERVOIRS": ("ID, head", slice(1, 2)),
    "TANKS": ("ID, elevation", slice(1, 2)),
    "PIPES": ("ID, node 1, node 2, length, diameter, roughness", slice(3, 6)),
    "PUMPS": ("ID, node 1, node 2, curve or power", slice(0, 0)),
    "VALVES": ("ID, node 1, node 2, diameter, type, setting", slice(3, 4)),
    "DEMANDS": ("junction, demand", slice(1, 2)),
    "EMITTERS": ("junction, coefficient", slice(1, 2)),
    "CURVES": ("ID, x, y", slice(1, 3)),
    "PATTERNS": ("ID", slice(1, None)),
    "STATUS": ("link, status", slice(0, 0)),
}
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u3000\ufeff]")
_LONE_CR = re.compile(r"\r(?!\r?\n)")


def read_document(data: bytes, name: str, code_page: str | None) -> tuple[Document, list[str]]:
    """Return the checked network, and notes on what had to change for EPANET to read it."""
    if b"<EPANET2>" in data[:40]:
        raise InpDesignError(
            f"{name}: this is a binary EPANET project (.net). Open it in EPANET, choose "
            "File > Export > Network, and give the .inp file that it writes."
        )
    decoded = decode(data, name, code_page)
    text, encoding, notes = decoded.text, decoded.encoding, []
    if encoding.startswith(("utf-16", "utf-32")):
        wide, encoding = encoding[:6].upper(), _narrow_encoding(text)
        notes.append(f"{name} is {wide}, which EPANET cannot read: the output is {encoding}.")
    elif decoded.marked:
        notes.append(f"{name} has a byte-order mark, which EPANET rejects: the output has none.")
    if _LONE_CR.search(text):
        text = _LONE_CR.sub("\r\n", text)
        notes.append(f"{name} has CR line ends, which EPANET cannot read: the output has CR LF.")
    document = Document(name, split_lines(text), encoding)
    _check_size(document)
    _check_rows(document)
    _check_pipes(document)
    if decoded.guessed and not all(
        row.words[0].isascii() for row in document.rows(*NODE_SECTIONS, *LINK_SECTIONS)
    ):
        notes.append(
            f"{name} is not UTF-8 and was read as {encoding}. If IDs look wrong, name its code "
            'page in the spec, as in encoding = "cp1250". The output keeps the same bytes.'
        )
    return _wrap_patterns(document, notes), notes


def _narrow_encoding(text: str) -> str:
    """Prefer cp1252: the Windows GUI shows it properly, and IDs keep their length in it."""
    try:
        text.encode("cp1252")
    except UnicodeEncodeError:
        return "utf-8"
    return "cp1252"


def _check_size(document: Document) -> None:
    if not document.count("JUNCTIONS") or not document.count("PIPES"):
        raise InpDesignError(
            f"{document.name}: no [JUNCTIONS] or no [PIPES] were found. Give an EPANET .inp "
            "file, as File > Export > Network writes it."
        )
    if document.count(*LINK_SECTIONS) > MAX_LINKS:
        raise InpDesignError(
            f"{document.name}: more than the limit of {MAX_LINKS:,} links. "
            "Skeletonise or split the model."
        )


def _check_rows(document: Document) -> None:
    """Refuse rows that EPANET would misread without giving an error."""
    for section, (columns, numbers) in _COLUMNS.items():
        min_words = columns.count(",") + 1
        for row in document.rows(section):
            if not all(map(str.isascii, row.words)) and _ODD_SPACE.search("".join(row.words)):
                raise document.error(
                    row.index,
                    "this line has a no-break or other special space, at which EPANET cuts "
                    "a number short. Delete it, or use a plain space between columns.",
                )
            if len(row.words) < min_words:
                raise document.error(
                    row.index, f"a row of [{section}] needs {columns}. Add what is missing."
                )
            if not 0 < len(row.words[0].encode(document.encoding)) <= MAX_ID_BYTES:
                raise document.error(
                    row.index,
                    f"EPANET takes IDs of 1 to {MAX_ID_BYTES} bytes (an accented letter may "
                    f"count twice). Rename '{row.words[0][:40]}'.",
                )
            for word in row.words[numbers]:
                if not is_number(word):
                    raise _not_a_number(document, row, word)
    # EPANET accepts "nan" and "inf" as numbers. In these columns they can mean nothing else.
    for section, first in (("PIPES", 6), ("TANKS", 2), ("VALVES", 5), ("PUMPS", 3), ("OPTIONS", 1)):
        for row in document.rows(section):
            for word in row.words[first:]:
                if word.lower().lstrip("+-") in ("nan", "inf", "infinity") or (
                    "," in word and is_number(word.replace(",", "."))
                ):
                    raise _not_a_number(document, row, word)


def _check_pipes(document: Document) -> None:
    """Refuse a pipe that has no size. EPANET 2.2 would open it, and then find no solution."""
    is_darcy = document.option("HEADL").startswith("D-W")
    for row in document.rows("PIPES"):
        for name, word in zip(("length", "diameter", "roughness"), row.words[3:], strict=False):
            if float(word) < 0 or (float(word) == 0 and not (is_darcy and name == "roughness")):
                message = f"pipe {row.words[0]} has a {name} of {word}. Give one above 0."
                raise document.error(row.index, message)


def _not_a_number(document: Document, row: Row, word: str) -> InpDesignError:
    cure = "Write a plain number."
    if "," in word:
        cure = "EPANET needs a decimal point, and no thousands separator."
    return document.error(row.index, f"'{word[:40]}' is not a number. {cure}")


def _wrap_patterns(document: Document, notes: list[str]) -> Document:
    long_rows = [
        row
        for row in document.rows("PATTERNS")
        if len(row.words) > MAX_WORDS or sum(map(len, row.words)) > 900
    ]
    if not long_rows:
        return document
    editor = Editor(document)
    for row in long_rows:
        name, *factors = row.words
        editor.replace(row, [name, *factors[:12]])
        for start in range(12, len(factors), 12):
            editor.insert_after(row.index, [name, *factors[start : start + 12]])
    notes.append(
        f"{document.place(long_rows[0].index)}: EPANET reads only {MAX_WORDS - 1} factors of a "
        "pattern line. All were used here, and the output has them on several lines."
    )
    return editor.finish()
