"""The inputs and the helpers that every step of loading a problem needs."""

import fnmatch
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from inpdesign.arrays import Bools
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Network
from inpdesign.errors import InpDesignError, suggest
from inpdesign.files import Files
from inpdesign.inp.document import Document
from inpdesign.inp.operation import controlled_mask
from inpdesign.inp.times import DAY
from inpdesign.spec.quantities import Dimension, QuantityReader
from inpdesign.spec.schema import Source

_SECONDS = {"min": 60, "minute": 60, "d": DAY, "day": DAY} | dict.fromkeys(
    ("", "h", "hr", "hour"), 3600
)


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
