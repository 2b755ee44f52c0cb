"""Finds and edits the lines that open and close a link: its row, [STATUS], controls and rules."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.inp.document import LINK_SECTIONS, Document, Row, is_number
from inpdesign.inp.editor import Editor
from inpdesign.inp.rules import rule_rows

GENERATOR = "generator"
_INTEGER = re.compile(r"[+-]?[0-9]+")  # EPANET orders IDs by their leading number, if any


@dataclass
class Switches:
    """The rows of [STATUS], [CONTROLS] and [RULES] that set the status of one link."""

    statuses: list[Row] = field(default_factory=list)  # the status is the last word
    controls: list[Row] = field(default_factory=list)
    actions: list[Row] = field(default_factory=list)  # THEN, ELSE and their ANDs


def covers(names: list[str], link: str) -> bool:
    """Return whether `names`, which is one ID or the two ends of a range, includes a link."""
    if len(names) == 1:
        return names[0] == link
    first, last, number = (int(m[0]) if (m := _INTEGER.match(n)) else 0 for n in (*names[:2], link))
    return first <= number <= last if first > 0 and last > 0 else names[0] <= link <= names[1]


def switches(document: Document) -> defaultdict[str, Switches]:
    rows_of: defaultdict[str, Switches] = defaultdict(Switches)
    for row in document.rows("STATUS"):
        if len(row.words) == 2:
            rows_of[row.words[0]].statuses.append(row)
            continue
        for link in document.rows(*LINK_SECTIONS):
            if covers(row.words[:-1], link.words[0]):
                rows_of[link.words[0]].statuses.append(row)
    for row in (row for row in document.rows("CONTROLS") if len(row.words) > 1):
        rows_of[row.words[1]].controls.append(row)
    for row, is_action in rule_rows(document):
        if is_action and len(row.words) > 2:
            rows_of[row.words[2]].actions.append(row)
    return rows_of


def controlled_mask(document: Document, links: list[str]) -> Bools:
    """Return, for each link, whether a control or a rule acts on it."""
    names = {name for name, rows in switches(document).items() if rows.controls or rows.actions}
    return np.array([name in names for name in links], dtype=bool)


def pipe_ending(row: Row) -> tuple[str, str]:
    """Return a pipe's minor loss and status. Either may be left out of its row."""
    rest = row.words[6:8]
    if len(rest) == 1:
        return (rest[0], "Open") if is_number(rest[0]) else ("0", rest[0])
    return (rest[0], rest[1]) if rest else ("0", "Open")


def is_timed(control: Row) -> bool:
    """Return whether a control acts at a time, counted from the start or by the clock."""
    # EPANET does not read the word before TIME, so IF TIME means the same as AT TIME.
    by_time = control.words[4].upper().startswith(("TIME", "CLOCKTIME"))
    return by_time and control.words[-1].upper() != "DISABLED"


def is_timer(control: Row) -> bool:
    """Return whether a control acts once, at a time counted from the start."""
    return is_timed(control) and control.words[4].upper().startswith("TIME")


def _pump_pairs(row: Row) -> list[tuple[str, str]]:
    """Return each keyword of a pump's row with its value."""
    return list(zip(row.words[3::2], row.words[4::2], strict=False))


def pump_value(row: Row, keyword: str) -> str | None:
    """Return the word after a keyword in a pump's row, such as its SPEE(D) or PATT(ERN)."""
    return {key.upper()[:4]: value for key, value in _pump_pairs(row)}.get(keyword)


def pump_words_without(row: Row, *keywords: str) -> list[str]:
    """Return the words of a pump's row, without these keywords and their values."""
    pairs = (pair for pair in _pump_pairs(row) if not pair[0].upper().startswith(keywords))
    return [*row.words[:3], *(word for pair in pairs for word in pair)]


def is_on_generator(document: Document, pump: Row) -> bool:
    """Return whether the comment of a pump's row has the word "generator"."""
    return bool(re.search(rf";.*\b{GENERATOR}\b", document.lines[pump.index]))


def has_speed_pattern(document: Document, link: Row) -> bool:
    return document.headers[link.header] == "PUMPS" and bool(pump_value(link, "PATT"))


def initial_status(document: Document, link: Row, rows: Switches) -> str:
    """Return how a link starts: "Open", "Closed", a pump's speed or a valve's setting."""
    section, words = document.headers[link.header], [row.words[-1] for row in rows.statuses]
    if section == "PIPES":
        return [pipe_ending(link)[1], *(word for word in words if not is_number(word))][-1]
    if section == "PUMPS":
        return [pump_value(link, "SPEE") or "Open", *words][-1]
    return ["Open" if link.words[4].upper() == "GPV" else link.words[5], *words][-1]


def is_zero_padded(name: str) -> bool:
    """In [STATUS], the EPANET program reads an ID such as 002 as the number 2."""
    return bool(_INTEGER.fullmatch(name)) and str(int(name)) != name


def set_pipe_status(editor: Editor, row: Row, rows: Switches, status: str) -> None:
    """Open or close a pipe in both places, since [STATUS] overrides [PIPES]."""
    if len(row.words) == 6:
        editor.set_word(row, 6, "0")
    has_status_only = len(row.words) == 7 and not is_number(row.words[6])
    editor.set_word(row, 6 if has_status_only else 7, status)
    if any(len(earlier.words) > 2 for earlier in rows.statuses):
        editor.add_last("STATUS", [row.words[0], status])  # other links still need the range
        return
    for earlier in rows.statuses:
        editor.set_word(earlier, 1, status)


def set_initial_status(editor: Editor, row: Row, rows: Switches, status: str) -> None:
    """Make any link start with this status, both in the EPANET program and in the library.

    In the program, a number in [STATUS] does not undo an earlier "Closed", so earlier rows are
    removed. A control at time 0 repeats the status, because a speed pattern overrides [STATUS].
    """
    name = row.words[0]
    if editor.document.headers[row.header] == "PIPES":
        set_pipe_status(editor, row, rows, status)
        return
    for earlier in rows.statuses:
        if len(earlier.words) == 2:
            editor.comment_out(earlier)
    if not is_zero_padded(name):
        editor.add_last("STATUS", [name, status])
    control = ["LINK", name, status, "AT", "TIME", "0"]
    if rows.controls:  # put it first, so that the link's other controls still override it
        editor.insert_after(rows.controls[0].index - 1, control)
    else:
        editor.add_last("CONTROLS", control)


def keep_closed(editor: Editor, row: Row, rows: Switches) -> None:
    """Close any link, and make sure that no control, rule or speed pattern opens it again."""
    keep_status(editor, row, rows, "Closed")


def keep_running(editor: Editor, pump: Row, rows: Switches) -> None:
    """Keep a pump running at its initial speed, or at full speed if it has none."""
    status = initial_status(editor.document, pump, rows)
    speed = status if is_number(status) and float(status) > 0 else "1"
    keep_status(editor, pump, rows, speed)


def keep_status(editor: Editor, row: Row, rows: Switches, status: str) -> None:
    """Keep any link in a status: "Open", "Closed", a pump's speed or a valve's setting."""
    action = ["SETTING", "IS", status] if is_number(status) else ["STATUS", "IS", status.upper()]
    set_initial_status(editor, row, rows, status)
    if has_speed_pattern(editor.document, row):
        editor.replace(row, pump_words_without(row, "PATT"))
    for control in rows.controls:
        editor.comment_out(control)
    for rule_row in rows.actions:
        editor.replace(rule_row, [*rule_row.words[:3], *action])


def keep_out_of_ranges(editor: Editor, name: str, status: str) -> None:
    """Give the new link `name` this status, if a range in [STATUS] would include it."""
    if any(covers(names, name) for names in editor.status_ranges):
        editor.add_last("STATUS", [name, status])


def follow(editor: Editor, name: str, rows: Switches) -> None:
    """Make the new link `name` open and close with the link that these `rows` switch."""
    for row in rows.statuses:
        editor.insert_after(row.index, [name, row.words[-1]])
    for row in rows.controls:
        editor.insert_after(row.index, [row.words[0], name, *row.words[2:]])
    for row in rows.actions:
        editor.insert_after(row.index, ["AND", row.words[1], name, *row.words[3:]])
