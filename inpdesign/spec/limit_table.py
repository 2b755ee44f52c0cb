"""Reads the table of pressure limits for single nodes."""

import re
from pathlib import Path
from typing import NamedTuple

from inpdesign.errors import InpDesignError
from inpdesign.files import Files
from inpdesign.spec.cell_numbers import Column
from inpdesign.spec.headers import header_unit, header_words, needs_unit
from inpdesign.spec.quantities import UNITS
from inpdesign.spec.table_bounds import TableLayout, count_filled
from inpdesign.spec.tables import Table, find_table

_KEYS = ("min_pressure", "max_pressure")
_EXAMPLES = [f"{key}_{unit}" for key in _KEYS for unit in UNITS["pressure"]]
_MINIMUM = re.compile("p?min(?:imum|imal|pressure)?|lower|lowest|least")
_MAXIMUM = re.compile("p?max(?:imum|imal|pressure)?|upper|highest")
_NODE = {"node", "nodes", "junction", "junctions", "nodeid", "junctionid", "id"}
# Words that may follow "Node". Where several columns name the node, an earlier set wins.
_NODE_WORDS = ({"name"}, {"label", "code", "ref", "identifier"}, {"index", "no", "nr", "number"})
_OTHER_TABLES = re.compile(
    "(?:pipe|link|tank|pump|valve|demand|elevation|level|diameter|flow|setting|value)s?|velocity"
)


class NodeLimits(NamedTuple):
    place: str
    node: str
    pressures: dict[str, float]  # "min_pressure" and "max_pressure", where given


def _min_or_max(header: str) -> str | None:
    """Return the key for a minimum or a maximum, if the header says which it is."""
    words = header_words(header)
    is_minimum, is_maximum = (any(map(kind.fullmatch, words)) for kind in (_MINIMUM, _MAXIMUM))
    if is_maximum:
        return None if is_minimum else "max_pressure"
    return "min_pressure" if is_minimum or "required" in words else None


def _node_rank(header: str) -> int | None:
    """Return how likely a column is to hold node IDs: 0 is likeliest, and None means no."""
    words = set(header_words(header))
    if words in ({"name"}, {"label"}):
        return len(_NODE_WORDS)
    allowed = set(_NODE)
    for rank, more in enumerate(_NODE_WORDS):
        allowed |= more
        if words & _NODE and words <= allowed:
            return rank
    return None


def _key(header: str) -> str | None:
    if {"pressure", "pressures", "pmin", "pmax", "p", "minpressure", "maxpressure"}.intersection(
        header_words(header)
    ):
        return _min_or_max(header)
    return None if _node_rank(header) is None else "node"


def _score(headers: list[str]) -> int:
    keys = set(map(_key, headers)) - {None}
    return len(keys) if "node" in keys else 0


_LAYOUT = TableLayout(
    score=_score,
    role=_key,
    key_roles=frozenset({"node"}),
    value_roles=frozenset(_KEYS),
    keys_are_figures=False,
    names_other_table=lambda text: (
        not re.search("[0-9]", text) and any(map(_OTHER_TABLES.fullmatch, header_words(text)))
    ),
)


def read_limit_table(
    path: Path, files: Files, notes: list[str], code_page: str | None
) -> list[NodeLimits]:
    """Return the limits of each node, from every table of limits on the sheet."""
    first = find_table(path, files, _LAYOUT, notes, code_page)
    if first is None:
        raise InpDesignError(
            f"{path}: no header row was found. Start the table with: node, and then "
            "min_pressure_m for minimum pressures or max_pressure_m for maximum pressures."
        )
    rows, tables = list[NodeLimits](), [first]
    while tables:
        table = tables.pop(0)
        rows += _read(table, notes)
        tables += _further_tables(table, notes)
    if not rows:
        raise InpDesignError(f"{path}: the table has no rows. Add some, or drop it from the spec.")
    return _joined(rows) if first.leftovers else rows


def _further_tables(table: Table, notes: list[str]) -> list[Table]:
    """Return the other tables of limits on the sheet, and note the parts that are not read."""
    tables = []
    for leftover in table.leftovers:
        rows = leftover.grid.rows
        at = next((at for at, (_, cells) in enumerate(rows) if _LAYOUT.is_header(cells)), None)
        if at is None:
            notes.append(f"{table.path}: {leftover.description}")
            continue
        tables.append(Table(table.path, leftover.grid, at, _LAYOUT, notes))
        if any(count_filled(cells) > 1 for _, cells in rows[:at]):
            notes.append(f"{tables[-1].place}: another table above this header is not read.")
    return tables


def _joined(rows: list[NodeLimits]) -> list[NodeLimits]:
    """Return the rows, joining a node's minimum in one table with its maximum in another."""
    joined, first_rows = [], dict[str, NodeLimits]()
    for row in rows:
        earlier = first_rows.setdefault(row.node, row)
        if earlier is row or earlier.pressures.keys() & row.pressures.keys():
            joined.append(row)
        else:
            earlier.pressures.update(row.pressures)
    return joined


def _read(table: Table, notes: list[str]) -> list[NodeLimits]:
    keys = list(map(_key, table.headers))
    if faults := _faults(table, keys):
        raise InpDesignError(
            f"{table.place}: {' Also, '.join(faults)} The headers are {table.seen()}."
        )
    ranks = {at: _node_rank(table.headers[at]) or 0 for at, key in enumerate(keys) if key == "node"}
    node = min(ranks, key=ranks.__getitem__)
    if "index" in header_words(table.headers[node]) and all(map(str.isdigit, table.texts(node))):
        notes.append(
            f"{table.place}: the numbers under '{table.headers[node]}' are read as the IDs of "
            'nodes, and not as their places in the network file. If so, call the column "Node".'
        )
    columns = {
        at: Column(header_unit(table.headers[at], "pressure") or 1, "pressure")
        for at, key in enumerate(keys)
        if key in _KEYS
    }
    table.note_unused([node, *columns], _EXAMPLES)
    table.read_numbers(columns)
    return [
        NodeLimits(row.place, row.text(node), {str(keys[at]): p for at, p in row.numbers.items()})
        for row in table.records
        if row.numbers or row.text(node)
    ]


def _faults(table: Table, keys: list[str | None]) -> list[str]:
    """Return each problem with the headers, and how to fix it."""
    faults = []
    if "node" not in keys:
        faults.append('no header names the nodes. Call the column of their IDs "node".')
    if not set(_KEYS).intersection(keys):
        faults.append(f"no header names a limit of pressure. {_renaming_advice(table.headers)}")
    for at, (key, header) in enumerate(zip(keys, table.headers, strict=True)):
        if key not in _KEYS:
            continue
        if (first := keys.index(key)) < at:
            faults.append(
                f"'{table.headers[first]}' and '{header}' name the same thing. Delete one."
            )
        elif not header_unit(header, "pressure"):
            faults.append(needs_unit(header, "pressure", f"{key}_m"))
    return faults


def _renaming_advice(headers: list[str]) -> str:
    """Return advice on new headers that keeps the unit, and does not guess minimum or maximum."""

    def unit_of(*texts: str) -> str:
        words = (word for text in texts for word in header_words(text))
        return next((word for word in words if word in UNITS["pressure"]), "m")

    advice = [
        f"If '{header}' holds pressures, call it {key}_{unit_of(header)}."
        for header in headers
        if (key := _min_or_max(header))
    ]
    unit = unit_of(*headers)
    return " ".join(advice) or (
        f"Call a column of minimum pressures min_pressure_{unit}, and one of maximum pressures "
        f"max_pressure_{unit}."
    )
