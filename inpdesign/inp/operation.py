"""The lines that open and close a link: its own row, [STATUS], controls and rules."""

from collections import defaultdict
from dataclasses import dataclass, field

from inpdesign.inp.document import Document, Row, is_number
from inpdesign.inp.editor import Editor


@dataclass
class Switches:
    """The rows outside a link's own that set its status."""

    statuses: list[Row] = field(default_factory=list)
    controls: list[Row] = field(default_factory=list)
    actions: list[Row] = field(default_factory=list)  # THEN, ELSE and their ANDs


def switches(document: Document) -> defaultdict[str, Switches]:
    found: defaultdict[str, Switches] = defaultdict(Switches)
    for row in document.rows("STATUS"):
        found[row.words[0]].statuses.append(row)
    for row in document.rows("CONTROLS"):
        found[row.words[1]].controls.append(row)
    acting = False
    for row in document.rows("RULES"):
        keyword = row.words[0].upper()
        acting = keyword in ("THEN", "ELSE") or (acting and keyword == "AND")
        if acting and len(row.words) > 2:
            found[row.words[2]].actions.append(row)
    return found


def controlled_links(document: Document) -> set[str]:
    """Those that a control or a rule acts on."""
    return {name for name, own in switches(document).items() if own.controls or own.actions}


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
    for status in found.statuses:
        editor.set_word(status, 1, "Closed")


def keep_closed(editor: Editor, row: Row, found: Switches) -> None:
    """Close any link, and see that no control, rule or speed pattern opens it again."""
    section, name = editor.document.headers[row.header], row.words[0]
    if section == "PIPES":
        close_pipe(editor, row, found)
    else:
        for status in found.statuses:
            editor.comment_out(status)
        editor.add("STATUS", [name, "Closed"])
    keywords = [word.upper() for word in row.words]
    if section == "PUMPS" and "PATTERN" in keywords[3::2]:
        at = 3 + 2 * keywords[3::2].index("PATTERN")
        editor.replace(row, row.words[:at] + row.words[at + 2 :])
    for control in found.controls:
        editor.comment_out(control)
    for action in found.actions:
        editor.replace(action, [*action.words[:3], "STATUS", "IS", "CLOSED"])


def follow(editor: Editor, name: str, found: Switches) -> None:
    """Make the new link `name` open and close with the link that `found` belongs to."""
    for row in found.statuses:
        editor.insert_after(row.index, [name, *row.words[1:]])
    for row in found.controls:
        editor.insert_after(row.index, [row.words[0], name, *row.words[2:]])
    for row in found.actions:
        editor.insert_after(row.index, ["AND", row.words[1], name, *row.words[3:]])
