"""The inputs and the helpers that every step of loading a problem needs."""

import fnmatch
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from inpdesign.arrays import Bools
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Network
from inpdesign.errors import InpDesignError, suggest
from inpdesign.files import Files
from inpdesign.inp.document import Document
from inpdesign.inp.operation import controlled_mask
from inpdesign.inp.times import DAY
from inpdesign.spec.cell_numbers import Column
from inpdesign.spec.headers import plain
from inpdesign.spec.id_columns import Kind, text_of
from inpdesign.spec.quantities import Dimension, QuantityReader
from inpdesign.spec.section import Choosing, FromColumn, Selection
from inpdesign.spec.source import Source
from inpdesign.spec.user_table import UserTable, unit_of
from inpdesign.spec.user_table_reading import read_user_table
from inpdesign.spec.where import ids_that_meet

_SECONDS = {"min": 60, "minute": 60, "d": DAY, "day": DAY} | dict.fromkeys(
    ("", "h", "hr", "hour"), 3600
)


_NODE_NOUNS = "junction", "tank", "node"

_LIKE_A_PERCENTAGE = 10  # few factors on a demand or a price are this large


def spelled_as(name: str, known: Collection[str]) -> str:
    """Return the name as `known` spells it. An accented letter is often two characters on macOS."""
    forms = (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    return next((form for form in forms if form in known), name)


@dataclass
class Context:
    source: Source
    files: Files
    document: Document
    network: Network
    engines: tuple[Engine, ...]  # the engines that judge a design
    warnings: list[str] = field(default_factory=list)
    tables: dict[Kind, UserTable] = field(default_factory=dict)  # see `read_tables`
    absent: frozenset[int] = frozenset()  # the junctions that only a later stage has

    def quantity(self, value: str, dimension: Dimension, *keys: str | int) -> float:
        reader = QuantityReader(self.network.units, self.warnings)
        return reader.read(value, dimension, lambda: self.source.where(*keys))

    def seconds(self, text: str, *keys: str | int) -> int:
        """Return the seconds in a time or a duration, such as "18:00", "90 min" or "3 days"."""
        if match := re.fullmatch(r"([0-9]{1,5}):([0-5][0-9])(?::([0-5][0-9]))?", text.strip()):
            return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)
        match = re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]*)?) *([a-z]*?)s?", text.strip().lower())
        if not match or match[2] not in _SECONDS or (not match[2] and match[0].endswith("s")):
            cure = 'Write hours and minutes, as in "18:00", or "18 h".'
            if "time" in keys:
                cure += ' For a time by the clock of the model, write "6 PM".'
            raise self.error(f"'{text}' is not a time. {cure}", *keys)
        if not match[2] and float(match[1]):
            self.warnings.append(f"{self.source.where(*keys)}: {text} was read as hours.")
        return round(float(match[1]) * _SECONDS[match[2]])

    @cached_property
    def controlled(self) -> Bools:
        return controlled_mask(self.document, self.network.link_ids)

    @cached_property
    def junctions(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.network.node_ids[: self.network.junctions])}

    def error(self, message: str, *keys: str | int) -> InpDesignError:
        return InpDesignError(f"{self.source.where(*keys)}: {message}")

    def select(
        self, patterns: Iterable[str], known: Collection[str], noun: str, *keys: str | int
    ) -> list[str]:
        """Return the names that these IDs or globs match. An exact ID is never read as a glob."""
        picked: dict[str, None] = {}
        for pattern in patterns:
            if (name := spelled_as(pattern, known)) in known:
                picked[name] = None
            elif not re.search(r"[*?\[]", pattern):
                raise self.error(
                    f"there is no {noun} '{pattern}'. {suggest(pattern, known)}", *keys
                )
            elif matches := [name for name in known if fnmatch.fnmatchcase(name, pattern)]:
                picked.update(dict.fromkeys(matches))
            else:
                hint = suggest(pattern.strip("*?"), known)
                raise self.error(f"'{pattern}' matches no {noun} (case matters). {hint}", *keys)
        return list(picked)

    def read_tables(self) -> None:
        """Read the user's tables of nodes and pipes, if the spec has any."""
        source, network = self.source, self.network
        wanted: dict[Kind, tuple[str | None, Collection[str], Collection[str]]] = {
            "node": (source.spec.tables.nodes, network.node_ids, self.junctions),
            "pipe": (source.spec.tables.pipes, network.link_ids, self.document.pipes),
        }
        for kind, (name, ids, expected) in wanted.items():
            if name:
                reading = self.files, self.warnings, source.spec.encoding
                self.tables[kind] = read_user_table(
                    source.file(name), kind, ids, expected, *reading
                )

    def _table(self, noun: str, *keys: str | int) -> UserTable:
        kind: Kind = "node" if noun in _NODE_NOUNS else "pipe"
        if kind not in self.tables:
            cure = f'Add {kind}s = "{kind}s.csv" under [tables].'
            raise self.error(f"this needs a table of {kind}s. {cure}", *keys)
        return self.tables[kind]

    def narrowed(
        self, names: Iterable[str], spec: Choosing, noun: str, *keys: str | int
    ) -> list[str]:
        """Return those of the IDs that meet the `where` of the section at these keys."""
        chosen = list(names)
        for column, condition in spec.where.items():
            table, where = (
                self._table(noun, *keys, "where"),
                self.source.where(*keys, "where", column),
            )
            if not (
                chosen := ids_that_meet(table, column, condition, chosen, where, self.warnings)
            ):
                message = f"no {noun} meets all these conditions. Drop or widen one of them."
                raise self.error(message, *keys, "where", column)
        return chosen

    def selected(
        self, spec: Selection | None, known: Collection[str], noun: str, *keys: str | int
    ) -> list[str]:
        """Return the names that a list of IDs, or a `where`, or both together choose."""
        if spec is None or (spec.ids is None and not spec.where):
            return []
        names = known if spec.ids is None else self.select(spec.ids, known, noun, *keys)
        return self.narrowed(names, spec, noun, *keys)

    def column(
        self,
        spec: FromColumn,
        noun: str,
        dimension: Dimension | Literal["factor", "money"],
        *keys: str | int,
    ) -> dict[str, float]:
        """Return a column's numbers in SI, by the ID of a node or a link. Empty cells have none."""
        table, where = self._table(noun, *keys), self.source.where(*keys)
        header = table.header(spec.column, where)
        if dimension != "factor" and dimension != "money":
            column = Column(unit_of(header, spec.unit, dimension, where), dimension)
        elif spec.unit is not None or re.search(r"%|(?<![a-z])(pct|percent)", header.lower()):
            example = "a factor, such as 1.3 for 30% more" if dimension == "factor" else "money"
            raise self.error(f"the column '{header}' must hold {example}, with no unit.", *keys)
        else:
            column = Column(price=dimension == "money")
        numbers = table.numbers(header, column, self.warnings)
        for name, number in numbers.items():
            if not number >= 0 and dimension not in ("pressure", "flow"):
                place = table.place(name, header)
                raise InpDesignError(f"{place}: this must be a number of 0 or more. Correct it.")
        if not numbers:
            raise self.error(f"the column '{header}' of {table.path} is empty. Fill it in.", *keys)
        if dimension == "factor" and (most := max(numbers.values())) >= _LIKE_A_PERCENTAGE:
            self.warnings.append(
                f"{where}: the column '{header}' has factors of up to {most:g}. If these are "
                "percentages, convert them: 30% more is 1.3."
            )
        return numbers

    def labels(self, spec: FromColumn, noun: str, *keys: str | int) -> dict[str, str]:
        """Return a column's cells as text in lower case, by the ID of a node or a link."""
        table = self._table(noun, *keys)
        cells = table.columns[table.header(spec.column, self.source.where(*keys))]
        return {name: plain(text_of(cell)) for name, cell in cells.items()}

    def at_junctions(
        self, spec: FromColumn, dimension: Dimension | Literal["factor"], *keys: str | int
    ) -> dict[int, float]:
        """Return a column's numbers by the number of each junction, in the order of the model."""
        numbers = self.column(spec, "junction", dimension, *keys)
        return {node: numbers[name] for name, node in self.junctions.items() if name in numbers}
