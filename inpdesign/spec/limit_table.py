"""The table of pressure limits for single nodes."""

from pathlib import Path
from typing import NamedTuple

from inpdesign.errors import InpDesignError
from inpdesign.files import Files
from inpdesign.spec.tables import Column, find_table, header_unit, header_words, needs_unit

_EXAMPLES = ["min_pressure_m", "max_pressure_m"]


class NodeLimits(NamedTuple):
    place: str
    node: str
    pressures: dict[str, float]  # "min_pressure" and "max_pressure", where given


def _key(header: str) -> str | None:
    words = header_words(header)
    have = set(words)
    if have & {"pressure", "pmin", "pmax", "p"} or words[:1] in (["minpressure"], ["maxpressure"]):
        if have & {"min", "minimum", "pmin", "required", "minpressure"}:
            return "min_pressure"
        return "max_pressure" if have & {"max", "maximum", "pmax", "maxpressure"} else None
    names = {"node", "nodes", "junction", "id", "nodeid", "name"}
    return "node" if have and have <= names and words != ["name"] else None


def _known(headers: list[str]) -> int:
    keys = set(map(_key, headers)) - {None}
    return len(keys) if "node" in keys else 0


def read_limit_table(
    path: Path, files: Files, notes: list[str], code_page: str | None
) -> list[NodeLimits]:
    table = find_table(path, files, _known, notes, code_page)
    if table is None or _known(table.headers) < 2:
        seen = f" The nearest has {table.seen()}." if table else ""
        raise InpDesignError(
            f"{path}: no header row was found.{seen} Start the table with: node, min_pressure_m"
        )
    keys = list(map(_key, table.headers))
    node, columns = keys.index("node"), {}
    for at, (key, header) in enumerate(zip(keys, table.headers, strict=True)):
        if key in (None, "node"):
            continue
        if (first := keys.index(key)) < at:
            raise InpDesignError(
                f"{table.place}: '{table.headers[first]}' and '{header}' name the same thing. "
                "Rename or delete one."
            )
        if not (unit := header_unit(header, "pressure")):
            raise InpDesignError(f"{table.place}: {needs_unit(header, 'pressure', f'{key}_m')}")
        columns[at] = Column(unit, "pressure")
    table.note_unused([node, *columns], _EXAMPLES)
    table.read_numbers(columns)
    rows = [
        NodeLimits(own.place, own.text(node), {str(keys[at]): p for at, p in own.numbers.items()})
        for own in table.records
        if own.numbers or own.text(node)
    ]
    if not rows:
        raise InpDesignError(f"{path}: the table has no rows. Add some, or drop it from the spec.")
    return rows
