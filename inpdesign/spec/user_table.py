"""A user's table of nodes or of pipes, as `[tables]` names it. Its columns are the user's."""

import re
from dataclasses import dataclass

from inpdesign.errors import InpDesignError, listing, suggest
from inpdesign.spec.cell_numbers import CellNumbers, Column
from inpdesign.spec.grids import Cell
from inpdesign.spec.headers import plain
from inpdesign.spec.id_columns import Kind, text_of
from inpdesign.spec.quantities import UNITS, Dimension, unit_name

_GEOMETRY = {"wkt", "wkb", "geometry", "geom", "the_geom"}
_MULTIPLE = re.compile(r"(?i)[x*]?(10+|10\^-?[0-9]|10[²³]|1e-?[0-9]|thousands?|millions?)")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?")  # 007 is a code, and no number


@dataclass(frozen=True)
class UserTable:
    """Has only the rows that belong to a node or a link of the model."""

    path: str
    kind: Kind
    delimiter: str  # "" for a workbook
    lines: dict[str, int]  # by ID: the number of its line in the file
    columns: dict[str, dict[str, Cell]]  # by header and ID: the cells that are not empty
    summary: str  # says how many rows have matched

    def header(self, name: str, where: str) -> str:
        """Return the header that the spec means by a name. `where` is the place in the spec."""
        alike = [header for header in self.columns if plain(header) == plain(name)]
        if name not in self.columns and len(alike) != 1:
            hint = suggest(name, self.columns)
            raise InpDesignError(f"{where}: {self.path} has no column '{name}'. {hint}")
        return name if name in self.columns else alike[0]

    def place(self, name: str, header: str) -> str:
        row = f"{'line' if self.delimiter else 'row'} {self.lines[name]}"
        return f"{self.path}, {row}, column '{header}'"

    def numbers(self, header: str, column: Column, notes: list[str]) -> dict[str, float]:
        """Return the numbers of a column, by ID. Any column may show the decimal mark."""
        cells = self.columns[header]
        reader = CellNumbers(((cell, column) for cell in cells.values()), self.delimiter, notes)
        reader.learn_mark_from(cell for other in self.columns.values() for cell in other.values())
        return {
            name: reader.read(cell, column, self.place(name, header))
            for name, cell in cells.items()
        }

    def carried(self) -> dict[str, dict[str, Cell]]:
        """Return the columns for the output files: without geometry, and numbers as numbers."""

        def typed(cells: dict[str, Cell]) -> dict[str, Cell]:
            texts = {name: text_of(cell) for name, cell in cells.items()}
            if all(_PLAIN_NUMBER.fullmatch(c) for c in cells.values() if isinstance(c, str)):
                return {name: float(text) for name, text in texts.items()}
            return dict(texts)

        return {h: typed(cells) for h, cells in self.columns.items() if plain(h) not in _GEOMETRY}


def unit_of(header: str, given: str | None, dimension: Dimension, where: str) -> float:
    """Return a column's unit in SI: the `given` one, or else the one that ends its header."""
    known = UNITS[dimension]
    if given is not None:
        if (name := unit_name(given)) not in known:
            hint = suggest(name, known)
            raise InpDesignError(f"{where}: '{given}' is not a unit of {dimension}. {hint}")
        return known[name]
    words = [word for word in re.split(r"[\s_/()\[\],]+", header) if word and word.lower() != "per"]
    for count in (2, 1):  # as in flow_m3_h, and then as in flow_lps
        if len(words) >= count and (name := unit_name("/".join(words[-count:]))) in known:
            if _MULTIPLE.fullmatch("".join(words[:-count][-1:])):
                raise InpDesignError(
                    f"{where}: the header '{header}' has a multiple of a unit. Convert the column "
                    "to a plain unit."
                )
            return known[name]
    example = next(name for name in known if name != "cfs")
    raise InpDesignError(
        f"{where}: the header '{header}' does not end with a unit of {dimension} "
        f'({listing(known, 12)}). Add it there, or write {{ column = "{header}", unit = '
        f'"{example}" }}.'
    )
