"""Helpers for reading one section of the spec into an asset."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from inpdesign.errors import InpDesignError
from inpdesign.inp.editor import Editor
from inpdesign.model.model import Model
from inpdesign.spec.context import Context
from inpdesign.spec.quantities import Dimension
from inpdesign.spec.section import Choosing, FromColumn

Catalogue = TypeVar("Catalogue")


@dataclass
class Shared:
    """What the sections of one spec must agree on."""

    context: Context
    model: Model
    editor: Editor  # only to find unused IDs
    new_ids: dict[tuple[str, str], str] = field(default_factory=dict)
    taken: set[tuple[str, str, str]] = field(default_factory=set)  # section, key and ID
    catalogues: dict[tuple[Any, str], Any] = field(default_factory=dict)


@dataclass(frozen=True)
class SectionReader:
    shared: Shared
    name: str  # of the section, as in "pumps"
    number: int
    spec: Choosing

    @property
    def context(self) -> Context:
        return self.shared.context

    @property
    def model(self) -> Model:
        return self.shared.model

    def error(self, message: str, *keys: str) -> InpDesignError:
        return self.context.error(message, self.name, self.number, *keys)

    def warn(self, message: str, *keys: str) -> None:
        where = self.context.source.where(self.name, self.number, *keys)
        self.context.warnings.append(f"{where}: {message}")

    def new_id(self, stem: str, suffix: str) -> str:
        """Return the ID of something that a design may add. Each call gives the same answer."""
        known = self.shared.new_ids
        if (stem, suffix) not in known:
            known[stem, suffix] = self.shared.editor.new_id(stem, suffix)
        return known[stem, suffix]

    def select(self, key: str, known: Collection[str], noun: str) -> list[str]:
        """Return the IDs that a key chooses, without those that an earlier section has taken."""
        names = self.context.select(
            getattr(self.spec, key), known, noun, self.name, self.number, key
        )
        names = self.context.narrowed(names, self.spec, noun, self.name, self.number)
        if not (free := [n for n in names if (self.name, key, n) not in self.shared.taken]):
            message = f"earlier [[{self.name}]] have taken all of these (the first match wins)."
            raise self.error(f"{message} Reorder or delete this one.", key)
        self.shared.taken.update((self.name, key, name) for name in free)
        return free

    def is_named(self, key: str, name: str) -> bool:
        """Return whether a key gives this very ID, and not just a glob that matches it."""
        return name in getattr(self.spec, key)

    def needs(self, key: str, why: str, example: str) -> Any:
        """Return the value of a key that must be given."""
        if (value := getattr(self.spec, key)) is None:
            raise self.error(f"{why}. Add, for example, {key} = {example}.")
        return value

    def forbids(self, keys: Sequence[str], why: str) -> None:
        for key in (key for key in keys if key in self.spec.model_fields_set):
            raise self.error(f"{why}. Remove this key, or move it to another section.", key)

    def catalogue(self, read: Callable[[Context, str], Catalogue], name: str) -> Catalogue:
        """Return a catalogue. It is read, and warned of, only once."""
        if (read, name) not in self.shared.catalogues:
            self.shared.catalogues[read, name] = read(self.context, name)
        catalogue: Catalogue = self.shared.catalogues[read, name]
        return catalogue

    def quantity(self, key: str, text: str, dimension: Dimension) -> float:
        return self.context.quantity(text, dimension, self.name, self.number, key)

    def money_per_link(self, key: str) -> list[float]:
        """Return a key's amount for each link of the model. An empty cell of a column is 0."""
        value, ids = getattr(self.spec, key), self.model.network.link_ids
        if not isinstance(value, FromColumn):
            return [value] * len(ids)
        amounts = self.context.column(value, "pipe", "money", self.name, self.number, key)
        return [amounts.get(name, 0.0) for name in ids]

    def range(self, key: str, dimension: Dimension) -> tuple[float, float]:
        least, most = (self.quantity(key, text, dimension) for text in getattr(self.spec, key))
        if least > most:
            raise self.error("the lowest value must come first. Swap the two.", key)
        return least, most
