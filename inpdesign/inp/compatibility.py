"""Warns of lines that stop or mislead EPANET in the output, but not in the copy that is solved."""

from collections.abc import Iterator

from inpdesign.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, data_part, is_number
from inpdesign.inp.program import read_differently

_SI_FLOWS = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")
_MAX_LINE_BYTES = 1022


def is_si(document: Document) -> bool:
    return document.option("UNIT").startswith(_SI_FLOWS)


def warnings(document: Document) -> list[str]:
    """Return one warning for each kind of problem, at the first line that has it."""
    first_lines: dict[str, int] = {}
    for index, message in (
        *_rejected(document),
        *_misread(document),
        *read_differently(document),
    ):
        first_lines.setdefault(message, index)
    return [f"{document.place(index)}: {message}" for message, index in first_lines.items()]


def _rejected(document: Document) -> Iterator[tuple[int, str]]:
    def rejection(what: str, cure: str = "Delete it.") -> str:
        return f"EPANET 2.2 will not open the output, because of {what}. {cure}"

    for row in document.rows(""):
        yield row.index, rejection("text before the first section", "Put a ; before it.")
    for section, object_sections in (("COORDINATES", NODE_SECTIONS), ("VERTICES", LINK_SECTIONS)):
        known = {row.words[0] for row in document.rows(*object_sections)}
        for row in document.rows(section):
            if len(row.words) < 3 or not all(map(is_number, row.words[1:3])):
                yield row.index, rejection(f"a row of [{section}] without two plain numbers")
            elif row.words[0] not in known:
                stale = f"[{section}] of objects that do not exist (only the GUI accepts them)"
                yield row.index, rejection(stale, "Delete those lines.")
    for index, line in enumerate(document.lines[: document.end]):
        if len(line) > 250 and len(line.rstrip("\0").encode(document.encoding)) > _MAX_LINE_BYTES:
            yield index, rejection(f"a line of over {_MAX_LINE_BYTES:,} bytes", "Split the line.")
    for index in range(document.end + 1, len(document.lines)):
        if document.lines[index].lstrip().startswith("["):
            yield index, "the EPANET GUI may reject a section after [END]; it was not read here."


def _misread(document: Document) -> Iterator[tuple[int, str]]:
    quoted = (
        "EPANET 2.2 may reject or misread lines with quoted IDs, in the output too. "
        "Rename them without spaces or quotes."
    )
    for row in document.rows(*NODE_SECTIONS, *LINK_SECTIONS):
        if all(row.words) and '"' in data_part(document.lines[row.index]):
            yield row.index, quoted
    stored = (
        "HYDRAULICS USE was ignored, as stored results do not describe a new design. "
        "Delete the line from the output: EPANET 2.2 fails on it or shows the old results."
    )
    for row in document.settings("OPTIONS", "HYDR", "USE"):
        yield row.index, stored
    roughness = (
        "the EPANET GUI applies [ROUGHNESS], but the toolkit and this design do not. "
        "Move the values into [PIPES]."
    )
    for row in document.rows("ROUGHNESS"):
        yield row.index, roughness
    for row in document.settings("OPTIONS", "PRES", "KPA") if is_si(document) else ():
        yield row.index, "the EPANET GUI ignores kPa, and takes valve settings as metres."
    for row in document.settings("OPTIONS", "SPEC", ""):
        if is_number(row.words[2]) and float(row.words[2]) != 1:
            scaled = "Pressure here is head minus elevation; EPANET shows it scaled."
            yield row.index, f"the specific gravity is not 1. {scaled}"
