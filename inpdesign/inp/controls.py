"""Replaces the controls of a link by a timetable or by trigger levels, and reads those back.

Levels are in the units of the file, and times are seconds on the model's clock.
"""

from collections.abc import Collection
from itertools import groupby
from typing import NamedTuple

from inpdesign.inp.document import Document, Row, is_number
from inpdesign.inp.equipment import EquipmentEditor, is_on, pump_speeds
from inpdesign.inp.operation import (
    has_speed_pattern,
    initial_status,
    is_timed,
    is_timer,
    pump_value,
    pump_words_without,
    set_pipe_status,
    switches,
)
from inpdesign.inp.rules import rule_rows
from inpdesign.inp.times import DAY, seconds_in, time_of_day

Window = tuple[int, int]  # from one time of day to a later one, which may be midnight


class LevelControl(NamedTuple):
    """A control, or a rule for some hours, that switches a link by the level at a node."""

    node: str
    is_below: bool  # it acts below the level, and not above it
    level: float
    opens: bool
    window: Window | None = None


def remove_controls(editor: EquipmentEditor, links: Collection[str]) -> None:
    """Turn into comments all that switches these links: controls, and their actions in rules."""
    document = editor.document
    for name in links:
        if has_speed_pattern(document, row := document.links[name]):
            editor.replace(row, pump_words_without(row, "PATT"))
        for control in editor.switches[name].controls:
            editor.comment_out(control)
    for rule in _rules(document):
        actions = [row for row, is_action in rule if is_action]
        if not any(row.words[2] in links for row in actions):
            continue
        if all(row.words[2] in links for row in actions):
            for row, _ in rule:
                editor.comment_out(row)
        else:
            _remove_actions(editor, actions, links)


def _rules(document: Document) -> list[list[tuple[Row, bool]]]:
    """Return the rows of each rule, each with whether it is an action."""
    rules: list[list[tuple[Row, bool]]] = []
    for row, is_action in rule_rows(document):
        if row.words[0].upper() == "RULE":
            rules.append([])
        rules[-1].append((row, is_action))
    return rules


def _remove_actions(editor: EquipmentEditor, actions: list[Row], links: Collection[str]) -> None:
    """Remove some actions of a rule. The first that stays after THEN or ELSE takes that word."""
    keyword = ""
    for row in actions:
        keyword = keyword if row.words[0].upper() == "AND" else row.words[0]
        if row.words[2] in links:
            editor.comment_out(row)
        elif keyword:
            editor.set_word(row, 0, keyword)
            keyword = ""


def has_inseparable_rule(document: Document, links: Collection[str]) -> Row | None:
    """Return a rule that would keep an ELSE but no THEN without these links, as EPANET forbids."""
    for rule in _rules(document):
        actions = [row for row, is_action in rule if is_action]
        first_else = [row.words[0].upper().startswith("ELSE") for row in actions] + [True]
        stays = [row.words[2] not in links for row in actions]
        if any(stays) and not any(stays[: first_else.index(True)]):
            return rule[0][0]
    return None


def _on_word(document: Document, link: str) -> str:
    """Return the word that switches a link on, with the speed or the setting that it has today."""
    row = document.links[link]
    if document.headers[row.header] == "PUMPS":
        speed = max(pump_speeds(document, link), default=1.0)
        return "OPEN" if speed == 1 else f"{speed:.8g}"
    is_valve = document.headers[row.header] == "VALVES" and row.words[4].upper() != "GPV"
    return row.words[5] if is_valve and float(row.words[5]) > 0 else "OPEN"


def set_start(editor: EquipmentEditor, link: str, starts_on: bool) -> None:
    """Make a link start the run switched on or off."""
    if link in editor.document.pipes:
        row, status = editor.document.pipes[link], "Open" if starts_on else "Closed"
        set_pipe_status(editor, row, editor.switches[link], status)
    else:
        editor.set_status(link, _on_word(editor.document, link).title() if starts_on else "Closed")


def add_timetable(editor: EquipmentEditor, link: str, hours: tuple[bool, ...], start: int) -> None:
    """Switch a link by the clock, every day. `hours` begins at the time of day `start`."""
    set_start(editor, link, hours[0])
    for hour, runs in enumerate(hours):
        if runs != hours[hour - 1]:
            status = _on_word(editor.document, link) if runs else "CLOSED"
            time = time_of_day(start + 3600 * hour).split()
            editor.add_last("CONTROLS", ["LINK", link, status, "AT", "CLOCKTIME", *time])


def add_level_control(editor: EquipmentEditor, link: str, control: LevelControl) -> None:
    status = _on_word(editor.document, link) if control.opens else "CLOSED"
    test = ["BELOW" if control.is_below else "ABOVE", f"{control.level:.8g}"]
    if control.window is None:
        editor.add_last("CONTROLS", ["LINK", link, status, "IF", "NODE", control.node, *test])
        return
    start, end = control.window
    when = f"_{'on' if control.opens else 'off'}_{start // 3600:02}{start // 60 % 60:02}"
    lines = [["RULE", editor.new_id(link, when)], ["IF", "TANK", control.node, "LEVEL", *test]]
    lines += [["AND", "SYSTEM", "CLOCKTIME", ">=", *time_of_day(start).split()]] * (start > 0)
    lines += [["AND", "SYSTEM", "CLOCKTIME", "<", *time_of_day(end).split()]] * (end < DAY)
    lines.append(["THEN", "LINK", link, "SETTING" if is_number(status) else "STATUS", "IS", status])
    for words in (*lines, []):
        editor.add_last("RULES", words)


def switching_text(document: Document, link: str) -> list[list[str]]:
    """Return all that switches a link, without its ID, so that two files can be compared.

    The first entry is how the link starts, and the only one if nothing switches it later.
    """
    row, rows = document.links[link], switches(document)[link]
    pattern = pump_value(row, "PATT") if has_speed_pattern(document, row) else None
    lines = [[initial_status(document, row, rows)], *(c.words[2:] for c in rows.controls)]
    lines += [action.words[3:] for action in rows.actions]
    lines += [entry.words[1:] for entry in document.rows("PATTERNS") if entry.words[0] == pattern]
    return [[f"{float(w):.4f}" if is_number(w) else w.upper() for w in line] for line in lines]


def _opens(document: Document, link: str, word: str) -> bool:
    """Return whether a word switches a link on. For a valve, a setting of 0 does so too."""
    is_valve = document.headers[document.links[link].header] == "VALVES"
    return is_on(word) or (is_valve and is_number(word))


def level_controls(document: Document, link: str) -> list[LevelControl]:
    """Return a link's controls by level, and its rules of the form that `add_level_control` has."""
    found = [
        LevelControl(
            row.words[5],
            row.words[6].upper() == "BELOW",
            float(row.words[7]),
            _opens(document, link, row.words[2]),
        )
        for row in switches(document)[link].controls
        if len(row.words) == 8 and row.words[6].upper() in ("BELOW", "ABOVE")
    ]
    for rule in _rules(document):
        _, first, *clocks, last = ([word.upper() for word in row.words] for row, _ in rule)
        is_ours = first[3:5] in (["LEVEL", "BELOW"], ["LEVEL", "ABOVE"]) and last[0] == "THEN"
        if is_ours and rule[-1][0].words[2] == link and all("CLOCKTIME" in c for c in clocks):
            times = {clock[3]: seconds_in(clock[4:]) for clock in clocks}
            window, node = (times.get(">=", 0), times.get("<", DAY)), rule[1][0].words[2]
            found.append(
                LevelControl(
                    node,
                    first[4] == "BELOW",
                    float(first[5]),
                    _opens(document, link, last[5]),
                    window,
                )
            )
    return found


def clock_switches(document: Document, link: str) -> list[tuple[int, bool]]:
    """Return the times of day at which controls switch a link, each with whether it opens."""
    rows = (row for row in switches(document)[link].controls if is_timed(row) and not is_timer(row))
    return sorted(
        (seconds_in(row.words[5:]) % DAY, _opens(document, link, row.words[2])) for row in rows
    )


def windows(is_inside: list[bool], step: int) -> tuple[Window, ...]:
    """Return the parts of a day that these periods cover. The first period begins at midnight."""
    result, start = [], 0
    for inside, periods in groupby(is_inside):
        end = start + step * len(list(periods))
        result += [(start, end)] if inside else []
        start = end
    return tuple(result)
