"""Carries the columns of the user's tables into the schedule, the GIS file and the map."""

from typing import Any

from inpdesign.problem.problem import Problem
from inpdesign.report.schedule import Cell, Table
from inpdesign.spec.id_columns import Kind, text_of
from inpdesign.spec.workbook.layout import TODAY

_MAP_CELLS = 300_000  # this keeps the page to a few MB; later columns are left off the map
_MAP_COLUMNS, _MAP_LETTERS = 12, 40  # what fits beside the pointer


def _columns(problem: Problem, kind: Kind) -> dict[str, dict[str, Any]]:
    table = problem.origin.tables.get(kind)
    return table.carried() if table else {}


def with_user_columns(problem: Problem, table: Table, kind: Kind) -> Table:
    """Return a table of nodes or pipes with the user's columns at its end.

    A duplicate, or a part of a split pipe, gets the cells of its pipe. A header that the table
    already has gets the prefix "table_".
    """
    if not (columns := _columns(problem, kind)):
        return table
    taken = {header.lower() for header in table.columns}  # GIS does not tell the cases apart
    headers = [f"table_{header}" if header.lower() in taken else header for header in columns]
    parent = table.columns.index("belongs_to") if kind == "pipe" else 0
    rows: list[list[Cell]] = [
        [*row, *(cells.get(str(row[parent] or row[0])) for cells in columns.values())]
        for row in table.rows
    ]
    return Table([*table.columns, *headers], rows)


def map_columns(problem: Problem, kind: Kind, ids: list[str]) -> dict[str, list[str]]:
    """Return the user's cells for these IDs, by header, as text for the map."""
    most = min(_MAP_COLUMNS, _MAP_CELLS // len(ids))
    # The map shows a starter workbook's figures of today anyway.
    columns = [
        (h, cells) for h, cells in _columns(problem, kind).items() if not h.startswith(TODAY)
    ]
    return {
        header: [text_of(cells.get(name, ""))[:_MAP_LETTERS] for name in ids]
        for header, cells in columns[:most]
    }
