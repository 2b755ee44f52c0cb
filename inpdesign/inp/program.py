"""Finds the lines that the EPANET program and the EPANET library read differently.

The program imports a file with a separate reader, and solves a copy that it writes itself.
inpdesign solves with the library, so for these lines the program would show different results.
"""

from collections.abc import Iterator

from inpdesign.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, Row, is_number
from inpdesign.inp.operation import covers, is_zero_padded, pipe_ending, pump_value, switches
from inpdesign.inp.times import seconds_in

_LIBRARY_RULE_STEPS = 10  # in a hydraulic step, if the file gives no Rule Timestep
_DEFAULT_STEP = 3600  # seconds
_PROGRAM = "the EPANET program"


def read_differently(document: Document) -> Iterator[tuple[int, str]]:
    """Yield the index of each such line, and a message that says how to fix it."""
    for check in (_status_ids, _status_words, _demands_without_pattern, _times, _similar_ids):
        yield from check(document)


def _status_ids(document: Document) -> Iterator[tuple[int, str]]:
    for row in document.rows("STATUS"):
        *names, status = row.words
        if len(names) == 1 and is_zero_padded(names[0]) and not _changes_nothing(document, row):
            yield row.index, (
                f"{_PROGRAM} reads an ID with leading zeros in [STATUS] as a plain number, so it "
                "does not apply this line to its link. Put the status in the row of the link, or "
                "rename the link."
            )  # fmt: skip
        covered = [name for name in document.links if covers(names, name)] if names[1:] else []
        if any(not name.isdigit() or is_zero_padded(name) for name in covered if covered[1:]):
            yield row.index, (
                f"{_PROGRAM} does not apply a range in [STATUS] to all these links. Give each "
                f"link a line, as in: {covered[-1]} {status}"
            )  # fmt: skip


def _changes_nothing(document: Document, status: Row) -> bool:
    """Return whether a row of [STATUS] only repeats what its pipe's row says."""
    pipe = document.pipes.get(status.words[0])
    return pipe is not None and pipe_ending(pipe)[1].upper() == status.words[1].upper()


def _status_words(document: Document) -> Iterator[tuple[int, str]]:
    for name, rows in switches(document).items():
        link = document.links.get(name)
        if link is None or not rows.statuses or name in document.pipes:
            continue
        *earlier, last = (row.words[-1].upper() for row in rows.statuses)
        is_pump, line = document.headers[link.header] == "PUMPS", rows.statuses[-1].index
        fixed = next((word for word in earlier[::-1] if not is_number(word)), "")
        if is_number(last) and (fixed == "CLOSED" or (fixed == "OPEN" and not is_pump)):
            yield line, (
                f"in {_PROGRAM}, a number in [STATUS] does not undo an earlier Open or Closed for "
                "the same link. Delete the earlier line."
            )  # fmt: skip
        speeds = [pump_value(link, "SPEE") or "1", *filter(is_number, earlier)]
        if is_pump and last == "OPEN" and is_number(speeds[-1]) and float(speeds[-1]) != 1:
            yield line, (
                f"{_PROGRAM} runs pump {name} at its speed of {speeds[-1]}, but for the library "
                "and this design, Open in [STATUS] means full speed. Replace Open by the speed "
                "that you mean."
            )  # fmt: skip


def _demands_without_pattern(document: Document) -> Iterator[tuple[int, str]]:
    rows_of: dict[str, list[Row]] = {}
    for row in document.rows("DEMANDS"):
        rows_of.setdefault(row.words[0], []).append(row)
    default = document.option("PATT") or "1"
    for junction in document.rows("JUNCTIONS"):
        rows, pattern = rows_of.get(junction.words[0], []), "".join(junction.words[3:4])
        if len(rows) == 1 and not any(rows[0].words[2:3]) and pattern.upper() not in ("", default):
            yield rows[0].index, (
                f"this demand has no pattern. In {_PROGRAM} it takes the pattern from its "
                "junction's row, but not in the library and this design. Name the pattern here, or "
                "delete it there."
            )  # fmt: skip


def _times(document: Document) -> Iterator[tuple[int, str]]:
    def seconds(*keywords: str) -> list[tuple[int, int]]:
        rows = document.settings("TIMES", *keywords)[-1:]
        return [(row.index, seconds_in(row.words[2:])) for row in rows]

    if not any(seconds_in(row.words[1:]) for row in document.settings("TIMES", "DURA")[-1:]):
        return
    steps = seconds("HYDR", "TIME") + seconds("PATT", "TIME")
    for line, step in steps:
        if step % 60:
            yield line, f"{_PROGRAM} drops the seconds of a time step. Use whole minutes."
    hydraulic, pattern = (
        next((step for _, step in seconds(key, "TIME") if step), _DEFAULT_STEP)
        for key in ("HYDR", "PATT")
    )
    default_step = min(hydraulic, pattern) // _LIBRARY_RULE_STEPS
    for line, step in seconds("RULE", "TIME") if document.count("RULES") else ():
        if step != default_step:
            yield line, (
                f"{_PROGRAM} ignores Rule Timestep, so rules may act at other times there. Delete "
                "the line to design for what the program does."
            )  # fmt: skip


def _similar_ids(document: Document) -> Iterator[tuple[int, str]]:
    for sections in (NODE_SECTIONS, LINK_SECTIONS):
        spellings: dict[str, str] = {}
        for row in document.rows(*sections):
            if spellings.setdefault(row.words[0].upper(), row.words[0]) != row.words[0]:
                yield row.index, (
                    f"this ID differs from another only in upper and lower case, and {_PROGRAM} "
                    "may take them as one. Rename one of them."
                )  # fmt: skip
