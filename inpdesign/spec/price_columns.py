"""Gives each column of a price list its role, finds the prices, and asks about unclear headers."""

import json
import re
from collections.abc import Mapping
from typing import NamedTuple

from inpdesign.errors import InpDesignError
from inpdesign.spec.headers import header_unit, header_words, needs_unit, plain
from inpdesign.spec.price_headers import PRICES, Role, is_per_piece, priced_length, role_of
from inpdesign.spec.quantities import UNITS, Dimension, unit_name
from inpdesign.spec.roughness_headers import has_unread_scale, thickness_unit
from inpdesign.spec.tables import Table

Named = Mapping[str, str | float]  # [catalog_columns]: a header, or one value for every row


class Advice(NamedTuple):
    """A line for [catalog_columns]. Other choices go in the comment, so that it can be pasted."""

    key: str
    column: int | None  # None if the user has to fill it in
    comment: str = ""


def without_unit(header: str) -> str:
    """Return the header as the spec may name it: in plain form, and without its unit."""
    return re.sub(r" *[(\[].*| (mm|in|m|bar)$", "", plain(header))


class PriceColumns:
    def __init__(self, table: Table, named: Named, metric: bool) -> None:
        self.table, self.metric = table, metric  # `metric` tells which units to suggest
        self.labels = dict(enumerate(table.headers))  # the header, or the spec's key for it
        self.matched_keys: set[str] = set()
        self.constants: set[int] = set()  # the columns that the spec gives as one number
        self._spec_has_section = bool(named)
        self._named: set[int] = set()
        self._missing_headers = []
        self._questions: list[str] = []
        self._advice: list[Advice] = []
        for key, header in named.items():
            at = self._find(header) if isinstance(header, str) else self._add_constant(key, header)
            if at < 0:
                self._missing_headers.append(f"'{header}'")
            else:
                self.labels[at] = key
                self._named.add(at)
                self.matched_keys.add(key)
        self._roles = {at: role_of(label) for at, label in self.labels.items()}
        self._roles |= {at: "bore" for at in self._named if self._roles[at] == "diameter"}

    def _find(self, header: str) -> int:
        """Return the column with this header, or -1. The header may be given without its unit."""
        for spelling in (plain, without_unit):
            names = [spelling(name) for name in self.table.headers]
            if names.count(plain(header)) == 1:
                return names.index(plain(header))
        return -1

    def _add_constant(self, key: str, value: float) -> int:
        at = len(self.table.headers)
        self.constants.add(at)
        self.table.headers.append(f"{key} = {value:g}")
        for record in self.table.records:
            record.cells.extend([""] * (at - len(record.cells)))
            record.cells.insert(at, value)
        return at

    def having(self, *roles: Role) -> list[int]:
        """Return the columns with these roles. If the spec names any of them, return only those."""
        columns = [at for at, role in self._roles.items() if role in roles]
        return [at for at in columns if at in self._named] or columns

    def role(self, at: int) -> Role | None:
        return self._roles[at]

    def quoted(self, columns: list[int]) -> str:
        return " or ".join(f"'{self.table.headers[at]}'" for at in columns)

    def line(self, key: str, at: int | None) -> str:
        """Return the line of [catalog_columns] that names a column."""
        header = "..." if at is None else self.table.headers[at]
        quoted_key = f'"{key}"' if "." in key else key
        return f"{quoted_key} = {json.dumps(header, ensure_ascii=False)}"

    def ask(self, question: str, *advice: Advice) -> None:
        """Keep a question for later, so that one message can hold all the questions."""
        self._questions.append(question)
        self.advise(*advice)

    def advise(self, *advice: Advice) -> None:
        """Add lines to the message, without repeats."""
        self._advice += [line for line in advice if line not in self._advice]

    def refuse_if_unclear(self, place: str = "") -> None:
        """Raise one error with all the questions, if there are any."""
        if not self._questions:
            return
        lines = [
            self.line(key, at) + (f"  # {comment}" if comment else "")
            for key, at, comment in self._advice
        ]
        missing = ", ".join(self._missing_headers)
        note = f" [catalog_columns] names {missing}, which is not one of them." if missing else ""
        where = (
            "put them under [catalog_columns] in the spec:\n"
            if self._spec_has_section
            else "end the spec with them:\n[catalog_columns]\n"
        )
        raise InpDesignError(
            f"{place or self.table.place}: {' Also, '.join(self._questions)} The headers are "
            f"{self.table.seen()}.{note} To say what they mean, check the "
            f"lines below and {where}" + "\n".join(lines)
        )

    def _unit_in_cells(self, at: int, dimension: Dimension) -> float | None:
        figures = [text for text in self.table.texts(at) if re.search("[0-9¼-¾⅛-⅞]", text)]
        endings = {unit_name(re.sub(r"^.*[0-9¼-¾⅛-⅞]", "", text)) for text in figures}
        return UNITS[dimension].get(endings.pop()) if len(endings) == 1 else None

    def unit(self, at: int) -> float | None:
        """Return a column's unit in metres, if it has one. DN is in mm by definition."""
        label = self.labels[at]
        if self._roles[at] in ("lining", "roughness", "clean_roughness"):
            # The key `roughness` has no unit, so the unit comes from the header that it names.
            unit = thickness_unit(label) or thickness_unit(self.table.headers[at])
            return unit or self._unit_in_cells(at, "thickness")
        unit = header_unit(label, "diameter") or self._unit_in_cells(at, "diameter")
        return unit or (1e-3 if "dn" in header_words(label) else None)

    def roughness(self, role: Role) -> list[int]:
        """Return the columns to read. A list may give the roughness for several formulas."""
        columns = self.having(role)
        return [at for at in columns if "roughness" in header_words(self.labels[at])] or columns

    def check_roughness_units(self) -> None:
        """Ask about a header such as "Roughness (ft x 1000)", whose unit is not clear."""
        for role in ("roughness", "clean_roughness"):
            for at in self.roughness(role):
                if not self.unit(at) and has_unread_scale(self.table.headers[at]):
                    key = f"{role}_{'mm' if self.metric else 'mft'}"
                    self.ask(
                        needs_unit(self.table.headers[at], "thickness", key),
                        Advice(key, at, "mft is a thousandth of a foot; or use another unit"),
                    )

    def _has_length(self, at: int) -> bool:
        """Return whether the list says what length this column's prices are for."""
        label = self.labels[at]
        by_piece = is_per_piece(label) and self.having("length")
        return bool(priced_length(label) or by_piece or self.having("unit"))

    def price_key(self, stem: str, at: int) -> str:
        """Return the key of [catalog_columns] that would choose a column of prices."""
        length = priced_length(self.labels[at])
        if not length and self._has_length(at):
            return f"{stem}_per_length"
        if not length:
            return f"{stem}_per_{'m' if self.metric else 'ft'}"
        unit = "ft" if round(length / UNITS["length"]["ft"], 6) % 1 == 0 else "m"
        count = f"{length / UNITS['length'][unit]:g}"
        return f"{stem}_per_{'' if count == '1' else count}{unit}"

    def price_advice(self, parts: list[list[int]], stem: str = "cost") -> list[Advice]:
        """Return a line for every part of a price. If the spec names one, the rest are ignored."""
        advice = []
        for number, (at, *others) in enumerate(parts):
            name = (stem, "laying_cost", f"laying_part{number}_cost")[min(number, 2)]
            comments = [f"or {self.line(self.price_key(name, other), other)}" for other in others]
            if not self._has_length(at):
                comments.append(f"or {name}_per_6m, {name}_per_100ft and so on")
            if self.price_key(name, at) not in self.matched_keys or others:
                advice.append(Advice(self.price_key(name, at), at, "; ".join(comments)))
        return advice

    def _with_length(self, parts: list[list[int]], stem: str = "cost") -> list[list[int]]:
        """Return each part's columns that say what length they are for. Ask if none does."""
        parts = [list(filter(self._has_length, part)) or part for part in parts]
        for at, *_ in parts:
            if not self._has_length(at):
                question = needs_unit(self.table.headers[at], "length", self.price_key(stem, at))
                self.ask(question, *self.price_advice(parts, stem))
        return parts

    def prices(self) -> list[list[int]]:
        """Return the parts of the price to add up, each as the columns that give it."""
        priced = self.having(*PRICES)
        total, supply, laying, cost, rate = (
            [at for at in priced if self._roles[at] == role] for role in PRICES
        )
        if laying and not (supply or cost) and laying[0] in self._named:
            supply = self.having("supply", "cost")
        total = [at for at in total if priced_length(self.labels[at]) or not (supply or cost)]
        if total and (laying or supply or not cost):
            return self._with_length([total])
        if len(laying) > 1 and not (supply or cost):
            return self._with_length([laying])
        parts = [part for part in (supply + cost or rate, *([at] for at in laying)) if part]
        if not parts:
            key = f"cost_per_{'m' if self.metric else 'ft'}"
            self.ask(
                "there is no price column.",
                Advice(key, None, "or cost_per_6m, cost_per_100ft and so on"),
            )
        return self._with_length(parts)

    def cleaning_prices(self) -> list[int]:
        columns = self.having("clean_cost")
        return self._with_length([columns], "clean_cost")[0] if columns else []
