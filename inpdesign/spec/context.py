"""What every part of loading a problem needs at hand."""

import fnmatch
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from inpdesign.engine.network import Network
from inpdesign.errors import InpDesignError, suggest
from inpdesign.files import Files
from inpdesign.inp.document import Document
from inpdesign.spec.quantities import Dimension, QuantityReader
from inpdesign.spec.schema import Source


def spelled_as(name: str, known: Collection[str]) -> str:
    """An accented letter is one character on Windows, and often two on macOS."""
    forms = (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    return next((form for form in forms if form in known), name)


@dataclass
class Context:
    source: Source
    files: Files
    document: Document
    network: Network
    warnings: list[str] = field(default_factory=list)

    def quantity(self, value: str, dimension: Dimension, *keys: str | int) -> float:
        reader = QuantityReader(self.network.units, self.warnings)
        return reader.read(value, dimension, lambda: self.source.where(*keys))

    @cached_property
    def junctions(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.network.node_ids[: self.network.junctions])}

    def error(self, message: str, *keys: str | int) -> InpDesignError:
        return InpDesignError(f"{self.source.where(*keys)}: {message}")

    def select(
        self, patterns: Iterable[str], known: Collection[str], noun: str, *keys: str | int
    ) -> list[str]:
        """The names that these IDs or globs pick. An exact ID wins over its reading as a glob."""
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
