"""Reads a spec from TOML, a workbook or a dict, and tells where each of its values stands."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from inpdesign.errors import InpDesignError
from inpdesign.files import Files, plain_text
from inpdesign.spec.from_python import DICT, as_toml
from inpdesign.spec.grids import is_workbook, sheet_path, split_sheet
from inpdesign.spec.mistakes import explain
from inpdesign.spec.price_headers import fault_in_key
from inpdesign.spec.schema import LimitsSpec, Spec
from inpdesign.spec.workbook.reading import Keys, read_workbook

_NETWORK = rb"(?im)^\s*\[JUNCTIONS\]"
_NAMES_A_FILE = re.compile(r"(?i).*[/\\].*|.*\.(csv|tsv|txt|xls[xm]?)(#.*)?")


def names_a_file(name: str) -> bool:
    """Return whether the name of a table in a workbook is a path, and not the name of a sheet."""
    return bool(_NAMES_A_FILE.fullmatch(name))


@dataclass(frozen=True)
class Places:
    """Where the values of a spec stand."""

    path: Path
    given: frozenset[str]  # keys that a flag or an argument set
    text: str = ""  # of a TOML file
    cells: dict[Keys, str] = field(default_factory=dict)  # of a workbook

    def of(self, keys: Keys) -> str:
        if keys and keys[-1] in self.given and len(keys) <= 2:
            return str(keys[-1])
        return self._cell(keys) if self.cells else self._line(keys)

    def _cell(self, keys: Keys) -> str:
        """A part of a value, such as one ID of a list, stands in the cell of that value."""
        cells = (self.cells.get(keys[:count]) for count in range(len(keys), 0, -1))
        return f"{self.path}, {cell}" if (cell := next(filter(None, cells), "")) else str(self.path)

    def _line(self, keys: Keys) -> str:
        path, text = self.path, self.text
        name = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]
        at, has_line, previous = 0, False, ""
        for key in keys:
            if isinstance(key, int):
                tables = list(re.finditer(rf"(?m)^[ \t]*\[\[ *{re.escape(previous)} *\]\]", text))
                at = tables[key].start() if key < len(tables) else at
                continue
            pattern = rf"""(?m)(?:^[ \t]*\[*|[{{,.] *)["']?{re.escape(key)}["']?[ \t]*[=\].]"""
            if match := re.compile(pattern).search(text, at):
                at, has_line = match.start(), True
            previous = key
        line = text.count("\n", 0, at) + 1
        return f"{path}, line {line} ({name})" if has_line else f"{path} ({name})"


@dataclass(frozen=True)
class Source:
    """A spec, and where each of its values came from."""

    spec: Spec
    places: Places
    notes: list[str]
    values: dict[str, Any]  # as they were written, before the schema has read them

    @property
    def path(self) -> Path:
        return self.places.path

    @property
    def content(self) -> dict[str, Any] | None:
        """The values, if they were given as a dict and so stand in no file."""
        return self.values if self.path is DICT else None

    def file(self, name: str, key: str = "") -> Path:
        """Return a file's path. Paths in a spec are relative to it, and may use backslashes.

        In a workbook, a table may also be one of its sheets.
        """
        if key in self.places.given:
            return Path(name)
        if self.places.cells and key != "network" and not names_a_file(name):
            return sheet_path(self.path, name)
        return self.path.parent / name.replace("\\", "/")

    def where(self, *keys: str | int) -> str:
        return self.places.of(keys)

    def inputs(self) -> list[Path]:
        """Return the files that the spec names."""
        spec = self.spec
        names = [group.catalog for group in spec.pipes] + [spec.limits.table]
        names += spec.tables.nodes, spec.tables.pipes
        names += [name for group in spec.pumps for name in (group.catalog, group.generators)]
        names += [group.catalog for group in spec.tanks] + [group.catalog for group in spec.valves]
        names += [case.limits.table for case in spec.cases if case.limits]
        paths = [self.file(spec.network, "network"), *(self.file(name) for name in names if name)]
        paths += [self.file(spec.catalog, "catalog")] if spec.catalog else []
        return [split_sheet(path)[0] for path in paths]


def read_spec(path: Path | Mapping[str, Any], files: Files, overrides: dict[str, Any]) -> Source:
    """Read TOML, a workbook, a dict, or a network whose settings all come from `overrides`."""
    overrides = {key: value for key, value in overrides.items() if value is not None}
    raw: dict[str, Any]
    notes: list[str] = []
    text, cells = "", dict[Keys, str]()
    if isinstance(path, Mapping):
        raw, path = as_toml(path, files), DICT
    elif is_workbook(data := files.read(path)):
        raw, cells = read_workbook(path, files, notes)
    elif re.search(_NETWORK, data) or path.suffix.lower() in (".inp", ".net"):
        raw = {}
        overrides["network"] = path
    else:
        text = re.sub(r"\r\r?\n?", "\n", plain_text(data, str(path), None, notes))
        raw = _parse(text, path)
    for key, value in overrides.items():
        target = raw.setdefault("limits", {}) if key in LimitsSpec.model_fields else raw
        if isinstance(target, dict):
            target[key] = str(value) if isinstance(value, Path) else value
    places = Places(path, frozenset(overrides), text, cells)
    try:
        source = Source(Spec.model_validate(raw), places, notes, raw)
    except ValidationError as error:
        keys, message = explain(error, Spec)
        raise InpDesignError(f"{places.of(keys)}: {message}") from None
    for key, header in source.spec.catalog_columns.items():
        if fault := fault_in_key(key, header):
            raise InpDesignError(f"{source.where('catalog_columns', key)}: {fault}")
    return source


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        match = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(match[1]) - 1] if match else ""
        cure = 'Put text, and numbers with units, in straight quotes: min_pressure = "30 m".'
        if "\\" in line:
            cure = "Write a Windows path with / or in 'single quotes'."
        elif "overwrite" in str(error) or "twice" in str(error):
            cure = "Give each key once, and write [[pipes]] and [[cases]] with two brackets."
        elif not line.isascii():
            cure = "Replace curly quotes by straight ones."
        place = f"{path}, line {match[1]}" if match else str(path)
        raise InpDesignError(f"{place}: not valid TOML: {error}. {cure}") from None
