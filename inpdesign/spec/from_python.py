"""Converts a spec that is given as a dict, and tables that are given as DataFrames."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from inpdesign.errors import InpDesignError
from inpdesign.files import Files

DICT = Path("the spec")  # its name in messages; its paths are relative to the working folder
_TABLES = ("catalog", "table", "generators")


def table_file(table: Any, key: str, files: Files) -> str:
    """Return a table's path. A DataFrame becomes a CSV file in memory."""
    if isinstance(table, str | os.PathLike):
        return str(os.fspath(table))
    if not hasattr(table, "columns") or not hasattr(table, "to_csv"):
        raise InpDesignError(f"{key}: {table!r:.60} is not a table. Give a path or a DataFrame.")
    name = f"{key} DataFrame"
    files.contents[name] = table.to_csv(index=any(table.index.names), lineterminator="\n").encode()
    return name


def as_toml(value: Any, files: Files, key: str = "") -> Any:
    """Return a copy with only the types of TOML. A key whose value is None is left out."""
    is_column = ".where." in key  # a user's column may have any name
    if (key.rpartition(".")[2] in _TABLES and not is_column) or key.startswith("tables."):
        return table_file(value, key, files)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    by_id = key.endswith(("extra_demand", "tank_levels")) and hasattr(value, "items")  # a Series
    if by_id or isinstance(value, Mapping):
        return {
            str(name): as_toml(item, files, f"{key}.{name}".lstrip("."))
            for name, item in value.items()
            if item is not None
        }
    if hasattr(value, "tolist"):  # NumPy's and pandas' numbers and arrays
        value = value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        ordered = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [as_toml(item, files, f"{key}[{at}]") for at, item in enumerate(ordered, 1)]
    return value
