"""What in a file EPANET 2.2 rejects, or reads otherwise than the 2.3 toolkit that we solve with."""

from collections.abc import Iterator

from inpdesign.inp.document import (
    LINK_SECTIONS,
    NODE_SECTIONS,
    Document,
    Row,
    data_part,
    is_number,
)

_SI_FLOWS = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")
_MAX_LINE_BYTES = 1022


def is_si(document: Document) -> bool:
    return document.option("UNIT").startswith(_SI_FLOWS)


def _pressure_units(document: Document) -> list[Row]:
    rows = document.settings("OPTIONS", "PRES")
    return [row for row in rows if not row.words[1].upper().startswith("EXP")]


def pressure_unit_ignored(document: Document) -> list[Row]:
    """PRESSURE lines that 2.2 passes over: it knows only psi in US files, and no psi in SI."""
    ignored = ("PSI",) if is_si(document) else ("METER", "KPA")
    return [row for row in _pressure_units(document) if row.words[1].upper().startswith(ignored)]


def warnings(document: Document) -> list[str]:
    """One warning for each kind of trouble, at its first line."""
    first: dict[str, int] = {}
    for index, message in (*_rejected(document), *_read_otherwise(document)):
        first.setdefault(message, index)
    return [f"{document.place(index)}: {message}" for message, index in first.items()]


def _rejected(document: Document) -> Iterator[tuple[int, str]]:
    def stops(what: str, cure: str = "Delete it.") -> str:
        return f"EPANET 2.2 will not open the output, because of {what}. {cure}"

    for index, section in document.headers.items():
        if section == "LEAKAGE":
            yield index, stops("the [LEAKAGE] section", "Delete it, or use EPANET 2.3.")
    for row in document.settings("OPTIONS", "BACK"):
        yield row.index, stops("the BACKFLOW option")
    for row in document.settings("OPTIONS", "UNIT"):
        if row.words[1].upper() == "CMS":
            yield row.index, stops("UNITS CMS", "Convert the model to CMH, or use EPANET 2.3.")
    for row in _pressure_units(document):
        if row.words[1].upper().startswith(("BAR", "FEET")):
            yield row.index, stops("this pressure unit", "Use EPANET 2.3.")
    for row in document.rows("VALVES"):
        if row.words[4].upper() == "PCV":
            yield row.index, stops("this PCV valve", "Use EPANET 2.3.")
    for row in document.rows("CONTROLS", "RULES"):
        if row.words[-1].upper() == "DISABLED":
            yield row.index, stops("the word DISABLED", "Delete the control, or use EPANET 2.3.")
    for row in document.rows(""):
        yield row.index, stops("text before the first section", "Put a ; before it.")
    for section, owners in (("COORDINATES", NODE_SECTIONS), ("VERTICES", LINK_SECTIONS)):
        known = {row.words[0] for row in document.rows(*owners)}
        for row in document.rows(section):
            if len(row.words) < 3 or not all(map(is_number, row.words[1:3])):
                yield row.index, stops(f"a row of [{section}] without two plain numbers")
            elif row.words[0] not in known:
                stale = f"[{section}] of objects that do not exist (only the GUI accepts them)"
                yield row.index, stops(stale, "Delete those lines.")
    for index, line in enumerate(document.lines[: document.end]):
        if len(line) > 250 and len(line.rstrip("\0").encode(document.encoding)) > _MAX_LINE_BYTES:
            yield index, stops(f"a line of over {_MAX_LINE_BYTES:,} bytes", "Break it up.")
    for index in range(document.end + 1, len(document.lines)):
        if document.lines[index].lstrip().startswith("["):
            yield index, "the EPANET GUI may reject a section after [END]; it was not read here."


def _read_otherwise(document: Document) -> Iterator[tuple[int, str]]:
    for row in document.rows(*NODE_SECTIONS, *LINK_SECTIONS):
        if '"' in data_part(document.lines[row.index]):
            yield (
                row.index,
                (
                    "EPANET 2.2 may reject or misread lines with quoted IDs, in the output too. "
                    "Rename them without spaces or quotes."
                ),
            )
    for row in document.settings("OPTIONS", "HYDR", "USE"):
        yield (
            row.index,
            (
                "HYDRAULICS USE was ignored, as stored results do not describe a new design. "
                "Delete the line from the output: EPANET 2.2 fails on it or shows the old results."
            ),
        )
    for row in document.rows("ROUGHNESS"):
        yield (
            row.index,
            (
                "the EPANET GUI applies [ROUGHNESS], but the toolkit and this design do not. "
                "Move the values into [PIPES]."
            ),
        )
    for row in pressure_unit_ignored(document):
        yield row.index, "EPANET 2.2 ignores this pressure unit, and so did this run; 2.3 obeys it."
    for row in _pressure_units(document):
        if is_si(document) and row.words[1].upper().startswith("KPA"):
            yield (
                row.index,
                (
                    "with pressures in kPa, EPANET 2.2, its GUI and 2.3 disagree on emitters and "
                    "valve settings. Check the output in the version that you use."
                ),
            )
    for row in document.settings("OPTIONS", "SPEC", ""):
        if is_number(row.words[2]) and float(row.words[2]) != 1:
            yield (
                row.index,
                (
                    "the specific gravity is not 1. Pressure here is head minus elevation; EPANET "
                    "2.2 scales it, and valve settings too. Check the output in EPANET."
                ),
            )
