"""Reads a user's table of nodes or pipes, as QGIS, ArcGIS and Excel export them."""

import re
from collections.abc import Collection
from pathlib import Path

from inpdesign.errors import InpDesignError, counted, listing
from inpdesign.files import Files
from inpdesign.spec.grids import Cell, Grid, read_grids
from inpdesign.spec.id_columns import IdColumn, IdMatcher, Kind, header_row_of, id_columns, text_of
from inpdesign.spec.user_table import UserTable

_NO_VALUE = re.compile(r"(?i:<null>|null|#n/a)|<NA>|NaN|nan|NaT")


def read_user_table(
    path: Path,
    kind: Kind,
    ids: Collection[str],
    expected: Collection[str],
    files: Files,
    notes: list[str],
    code_page: str | None,
) -> UserTable:
    """Return the rows for any of these `ids`. Warn of other rows, and of `expected` IDs with none.

    A table of nodes may also have tanks, and a table of pipes may have pumps and valves.
    """
    match, grids = IdMatcher(ids), list(read_grids(path, files, notes, code_page))
    id_column = _id_column(path, kind, grids, match, expected)
    headers, word = _headers(id_column), "line" if id_column.grid.delimiter else "row"
    rows: dict[str, dict[int, Cell]] = {}
    lines, unmatched, loose = dict[str, int](), list[str](), list[str]()
    for (line, cells), cell in zip(id_column.body, id_column.cells, strict=True):
        place = f"{path}, {word} {line}"
        if len(cells) > len(headers) and id_column.grid.delimiter:
            raise InpDesignError(
                f"{place}: more cells than the header has. If a number or a name holds the "
                "separator, put it in quotes."
            )
        if (name := match(cell)) is None:
            unmatched.append(f"'{text_of(cell)[:40]}' ({word} {line})")
            continue
        filled = {
            at: value
            for at, value in enumerate(cells[: len(headers)])
            if at != id_column.column and value != "" and not _NO_VALUE.fullmatch(text_of(value))
        }
        if rows.setdefault(name, filled) != filled:
            raise InpDesignError(
                f"{place}: {kind} {name} also has {word} {lines[name]}, with other values. Keep "
                "one of the two."
            )
        lines.setdefault(name, line)
        loose += [f"'{text_of(cell)}' for {name}"] if text_of(cell) != name else []
    columns = {
        header: {name: cells[at] for name, cells in rows.items() if at in cells}
        for at, header in enumerate(headers)
        if header and at != id_column.column
    }
    matched = len(id_column.body) - len(unmatched)
    summary = (
        f"{matched:,} of {counted(len(id_column.body), 'row')} matched by '{id_column.header}'"
    )
    summary += f" on the sheet '{id_column.grid.sheet}'" if id_column.grid.sheet else ""
    summary += f" ({len(loose):,} in another spelling, such as {loose[0]})" if loose else ""
    gaps = [f"The model has nothing for {listing(unmatched)}."] if unmatched else []
    if missing := [name for name in expected if name not in rows]:
        noun = counted(len(missing), "junction" if kind == "node" else kind)
        gaps.append(f"There is no row for {noun}: {listing(missing)}. Such cells count as empty.")
    if gaps:
        notes.append(" ".join([f"{path}: {summary}.", *gaps]))
    return UserTable(str(path), kind, id_column.grid.delimiter, lines, columns, summary)


def _id_column(
    path: Path, kind: Kind, grids: list[Grid], match: IdMatcher, expected: Collection[str]
) -> IdColumn:
    candidates = [column for grid in grids for column in id_columns(grid, kind, match)]
    if not candidates:
        headers = [grid.top[at][1] for grid in grids if (at := header_row_of(grid)) is not None]
        seen = listing((f"'{text_of(cell)}'" for cell in max(headers, key=len, default=[])), 30)
        raise InpDesignError(
            f"{path}: no column has the IDs of the model's {kind}s, such as {listing(expected, 3)}."
            f' Start with a header row, call that column "{kind}", and add at least one more.'
            + (f" The headers are {seen}." if seen else "")
        )
    best = max(candidates, key=lambda column: (column.rank, column.matches))
    for other in candidates:
        is_as_good = other.rank == best.rank and other.matches > best.matches / 2
        if not is_as_good or other is best:
            continue
        if other.grid.sheet != best.grid.sheet:
            raise InpDesignError(
                f"{path}: the sheets '{best.grid.sheet}' and '{other.grid.sheet}' both have IDs of "
                f"{kind}s. Put their rows on one sheet, or hide one of them."
            )
        if other.grid is best.grid:
            pairs = zip(map(match, best.cells), map(match, other.cells), strict=True)
            if any(one and another and one != another for one, another in pairs):
                raise InpDesignError(
                    f"{path}: the columns '{best.header}' and '{other.header}' could both hold the "
                    f'IDs of the {kind}s. Call the right one "{kind}".'
                )
    return best


def _headers(id_column: IdColumn) -> list[str]:
    """Return the headers. One that is repeated, as after a join, gets a number."""
    headers: list[str] = []
    for header in map(text_of, id_column.grid.rows[id_column.header_row][1]):
        names = (f"{header}_{n}" if n > 1 else header for n in range(1, len(headers) + 2))
        headers.append(header and next(name for name in names if name not in headers))
    return headers
