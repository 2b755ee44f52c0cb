"""The lines that open and close a link: its own row, [STATUS], controls and rules."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.inp.document import LINK_SECTIONS, Document, Row, is_number
from inpdesign.inp.editor import Editor

_LEADING = re.compile(r"[+-]?[0-9]+")  # EPANET orders IDs by their leading number, if they have one


@dataclass
class Switches:
    """The rows outside a link's own that set its status."""

    statuses: list[Row] = field(default_factory=list)  # the status is the last word
    controls: list[Row] = field(default_factory=list)
    actions: list[Row] = field(default_factory=list)  # THEN, ELSE and their ANDs


def covers(names: list[str], link: str) -> bool:
    """Whether a row's one ID, or its range from one ID to another, takes in a link."""
    if len(names) == 1:
        return names[0] == link
    first, last, own = (int(m[0]) if (m := _LEADING.match(n)) else 0 for n in (*names[:2], link))
    return first <= own <= last if first > 0 and last > 0 else names[0] <= link <= names[1]


def switches(document: Document) -> defaultdict[str, Switches]:
    found: defaultdict[str, Switches] = defaultdict(Switches)
    for row in document.rows("STATUS"):
        if len(row.words) == 2:
            found[row.words[0]].statuses.append(row)
            continue
        for link in document.rows(*LINK_SECTIONS):
            if covers(row.words[:-1], link.words[0]):
                found[link.words[0]].statuses.append(row)
    for row in document.rows("CONTROLS"):
        found[row.words[1]].controls.append(row)
    acting = False
    for row in document.rows("RULES"):
        keyword = row.words[0].upper()
        acting = keyword.startswith(("THEN", "ELSE")) or (acting and keyword.startswith("AND"))
        if acting and len(row.words) > 2:
            found[row.words[2]].actions.append(row)
    return found


def controlled_mask(document: Document, links: list[str]) -> Bools:
    """Per link: a control or a rule acts on it."""
    names = {name for name, own in switches(document).items() if own.controls or own.actions}
    return np.array([name in names for name in links], dtype=bool)


def pipe_ending(row: Row) -> tuple[str, str]:
    """A pipe's minor loss and status. Either may be left out of its row."""
    rest = row.words[6:8]
    if len(rest) == 1:
        return (rest[0], "Open") if is_number(rest[0]) else ("0", rest[0])
    return (rest[0], rest[1]) if rest else ("0", "Open")


def close_pipe(editor: Editor, row: Row, found: Switches) -> None:
    """Close a pipe in both places, since [STATUS] overrides [PIPES]."""
    if len(row.words) == 6:
        editor.set_word(row, 6, "0")
    has_status_only = len(row.words) == 7 and not is_number(row.words[6])
    editor.set_word(row, 6 if has_status_only else 7, "Closed")
    if any(len(status.words) > 2 for status in found.statuses):
        editor.add_last("STATUS", [row.words[0], "Closed"])  # a range stays, for its other links
        return
    for status in found.statuses:
        editor.set_word(status, 1, "Closed")


def keep_closed(editor: Editor, row: Row, found: Switches) -> None:
    """Close any link, and see that no control, rule or speed pattern opens it again."""
    section, name = editor.document.headers[row.header], row.words[0]
    if section == "PIPES":
        close_pipe(editor, row, found)
    else:
        editor.add_last("STATUS", [name, "Closed"])
    if section == "PUMPS":
        pairs = list(zip(row.words[3::2], row.words[4::2], strict=False))
        kept = [pair for pair in pairs if not pair[0].upper().startswith("PATT")]
        if len(kept) < len(pairs):
            editor.replace(row, [*row.words[:3], *(word for pair in kept for word in pair)])
    for control in found.controls:
        editor.comment_out(control)
    for action in found.actions:
        editor.replace(action, [*action.words[:3], "STATUS", "IS", "CLOSED"])


def status_ranges(document: Document) -> list[list[str]]:
    """The first and last IDs of each range in [STATUS]."""
    return [row.words[:-1] for row in document.rows("STATUS") if len(row.words) > 2]


def follow(editor: Editor, name: str, found: Switches) -> None:
    """Make the new link `name` open and close with the link that `found` belongs to."""
    for row in found.statuses:
        editor.insert_after(row.index, [name, row.words[-1]])
    for row in found.controls:
        editor.insert_after(row.index, [row.words[0], name, *row.words[2:]])
    for row in found.actions:
        editor.insert_after(row.index, ["AND", row.words[1], name, *row.words[3:]])
