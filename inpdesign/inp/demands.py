"""Changes the demands in a network's text. All figures are in the units of the file."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from inpdesign.inp.document import Document, Row
from inpdesign.inp.editor import Editor, number


class _Demand(NamedTuple):
    row: Row
    column: int
    base: float
    is_inflow: bool  # a well or an import, not a customer


def _demands(document: Document) -> Iterator[_Demand]:
    """Yield every demand that is not zero. A pattern of negative factors reverses its sign."""
    pattern_totals: dict[str, float] = defaultdict(float)
    for row in document.rows("PATTERNS"):
        pattern_totals[row.words[0]] += sum(map(float, row.words[1:]))
    default = document.option("PATT") or "1"
    for section, column in (("JUNCTIONS", 2), ("DEMANDS", 1)):
        for row in document.rows(section):
            if len(row.words) <= column or row.words[0] not in document.nodes:
                continue
            if base := float(row.words[column]):
                pattern = "".join(row.words[column + 1 : column + 2]) or default
                yield _Demand(row, column, base, (base < 0) != (pattern_totals[pattern] < 0))


def has_inflows(document: Document) -> bool:
    return any(demand.is_inflow for demand in _demands(document))


def scale_demands(
    editor: Editor, demand_factor: float, inflow_factor: float, by_junction: Mapping[str, float]
) -> None:
    """Multiply customers' demands by one factor, and the inflows of wells by another.

    A customer's factor in `by_junction` takes the place of the first.
    """
    for demand in _demands(editor.document):
        factor = by_junction.get(demand.row.words[0], demand_factor)
        if (factor := inflow_factor if demand.is_inflow else factor) != 1:
            editor.set_word(demand.row, demand.column, number(demand.base * factor))


def remove_demands(editor: Editor, junctions: Collection[str]) -> None:
    """Let no water leave or enter at these junctions."""
    for demand in _demands(editor.document):
        if demand.row.words[0] in junctions:
            editor.set_word(demand.row, demand.column, "0")
    for row in editor.document.rows("EMITTERS"):
        if row.words[0] in junctions:
            editor.comment_out(row)


def with_demands(document: Document, demands: dict[str, float]) -> Document:
    """Return the network with these constant base demands added, on a flat pattern."""
    if not demands:
        return document
    editor = Editor(document)
    flat = editor.new_id("constant", "")
    editor.add("PATTERNS", [flat, "1"])
    listed = {row.words[0] for row in document.rows("DEMANDS")}
    for row in document.rows("JUNCTIONS"):
        node = row.words[0]
        if node in demands:
            # A row in [DEMANDS] replaces the junction's demand, so copy that demand there too.
            if node not in listed and len(row.words) > 2:
                editor.add("DEMANDS", [node, *row.words[2:4]])
            editor.add("DEMANDS", [node, number(demands[node]), flat], "extra")
    return editor.finish()
