"""Reads a supplier's price list into products, each with a bore, a price and a rating."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from inpdesign.engine.network import Formula
from inpdesign.errors import InpDesignError, counted
from inpdesign.files import Files
from inpdesign.spec import numerals, pipe_classes
from inpdesign.spec.bore_columns import choose_bore, unit_suffix
from inpdesign.spec.cell_numbers import Column
from inpdesign.spec.headers import header_words
from inpdesign.spec.price_columns import Advice, Named, PriceColumns
from inpdesign.spec.price_headers import SIZES, Role, is_per_piece, priced_length, role_of
from inpdesign.spec.price_layout import price_layout
from inpdesign.spec.price_ratings import read_ratings
from inpdesign.spec.roughness_headers import formulas_of
from inpdesign.spec.row_wording import Wording
from inpdesign.spec.tables import Record, Table, find_table

_OPTIONAL = ["roughness", "clean_cost_per_m", "clean_roughness"]
_ROUNDING_TOLERANCE = 0.005  # the share by which two columns for one quantity may differ
_SHOWN_PREFIXES = ("pn", "sdr", "dr", "dn")
_SHOWN_UNITS = ("mm", "in", "bar", "psi", "m", "kpa", "mpa", "kg/cm2")
_NO_LINING = r"[-\u2013\u2014]+|n/?a|no|none|nil|unlined"


@dataclass(frozen=True)
class Product:
    """One row of a price list, in SI units. Its prices are per metre."""

    place: str
    bore: float | None
    price: float | None
    roughness: float | None
    clean_price: float | None
    clean_roughness: float | None
    rating: float  # inf if the list has no ratings; 0 if only this row has none
    name: str
    note: str


@dataclass(frozen=True)
class RoughnessColumn:
    header: str
    key: str  # "roughness" or "clean_roughness"
    formulas: frozenset[Formula]  # the formulas that its header allows
    is_read: bool


@dataclass(frozen=True)
class PriceList:
    products: list[Product]
    columns: dict[str, str]  # for each quantity, the headers that it came from
    matched_keys: set[str]  # the keys of [catalog_columns] that match a column of this list
    roughness_columns: list[RoughnessColumn]


def read_price_list(
    path: Path, files: Files, named: Named, length: float, notes: list[str], code_page: str | None
) -> PriceList:
    """Return the products in a file.

    `length` is the network's unit in metres: EPANET counts roughness in thousandths of it.
    """

    def reader_of(table: Table, notes: list[str]) -> _Reader:
        return _Reader(PriceColumns(table, named, metric=length == 1), length, notes)

    layout = price_layout(named)
    table = find_table(path, files, layout, notes, code_page, lambda top: reader_of(top, []))
    if table is None:
        raise InpDesignError(
            f"{path}: no header row was found. Start the table with: diameter_mm, cost_per_m"
        )
    notes += [
        f"{path}: {leftover.description} To use pipes from there, put them under the same headers."
        for leftover in table.leftovers
    ]
    return reader_of(table, notes).read()


class _Reader:
    def __init__(self, columns: PriceColumns, length: float, notes: list[str]) -> None:
        self.columns, self.table, self.notes = columns, columns.table, notes
        self.wording = Wording(columns)
        self.bore, self.prices = choose_bore(columns, self.wording, notes), columns.prices()
        self.cleaning = columns.cleaning_prices()
        columns.check_roughness_units()
        columns.refuse_if_unclear()
        self.names = columns.having("name")[:1] + columns.having("material")[:1]
        self.classes = columns.having("rating")
        self.size = self._size_as_sold()
        priced = [at for part in (*self.prices, self.cleaning) for at in part]
        by_row = any(not priced_length(columns.labels[at]) for at in priced)
        self.lengths = columns.having("length")[:1] if by_row else []
        self.units = columns.having("unit")[:1] if by_row else []
        measured = self.bore.inside + self.bore.outside + self.bore.wall
        self.numeric = {
            at: Column(columns.unit(at) or 1, "diameter", prefix="DN|OD|[Øø⌀]") for at in measured
        }
        for at in (at for layer in self.bore.linings for at in layer):
            self.numeric[at] = Column(
                columns.unit(at) or 1, "thickness", prefix="[a-z][a-z ]+", zero=_NO_LINING
            )
        self.numeric |= dict.fromkeys(self.bore.sdr, Column(prefix="S?DR"))
        self.numeric |= dict.fromkeys(priced, Column(price=True))
        for at in self.lengths:
            self.numeric[at] = Column(priced_length(columns.labels[at]) or 1, "length")
        self.roughness_units: dict[int, float] = {}  # from SI to the network's unit
        for at in columns.roughness("roughness") + columns.roughness("clean_roughness"):
            unit = columns.unit(at)
            self.numeric[at] = Column(unit, "thickness") if unit else Column()
            self.roughness_units[at] = 1000 / length if unit else 1

    def _size_as_sold(self) -> list[int]:
        columns = self.columns
        others = [at for role in reversed(SIZES[1:]) for at in columns.having(role)]
        return [at for at in others if at not in self.bore.inside][:1]

    def read(self) -> PriceList:
        columns, table = self.columns, self.table
        texts = self.names + self.classes + self.size + self.units + columns.having("note", "sdr")
        texts += self.wording.other_columns
        absent = [] if columns.matched_keys else self._absent_headers()
        table.note_unused([*self.numeric, *texts], absent)
        table.read_numbers(self.numeric)
        records = [row for row in table.records if row.numbers or any(map(row.text, self.names))]
        ratings, source = read_ratings(columns, self.wording, self.bore, records, self.notes)
        products = [self._product(*pair) for pair in zip(records, ratings, strict=True)]
        products = self._without(products, "price", lambda row: math.isnan(row.price or 0))
        products = self._without(products, "pressure rating", lambda row: not row.rating)
        used = {
            "bore": self._bore_source(),
            "price": " plus ".join(map(columns.quoted, self.prices)),
        }
        if per := self.units + self.lengths:
            used["price"] += f" for {columns.quoted(per)}"
        used |= {"rating": source, "roughness": columns.quoted(columns.roughness("roughness"))}
        used["cleaning price"] = columns.quoted(self.cleaning)
        return PriceList(
            products,
            {key: text for key, text in used.items() if text},
            columns.matched_keys,
            self._roughness_columns(),
        )

    def _roughness_columns(self) -> list[RoughnessColumn]:
        """Return every column of roughness, so that the network's formula can be checked."""
        columns = self.columns
        return [
            RoughnessColumn(
                self.table.headers[at],
                role,
                formulas_of(self.table.headers[at], has_unit=bool(columns.unit(at))),
                at in self.roughness_units and bool(self.table.texts(at)),
            )
            for role in ("roughness", "clean_roughness")
            for at in columns.having(role)
        ]

    def _without(
        self, products: list[Product], what: str, lacks: Callable[[Product], bool]
    ) -> list[Product]:
        if places := [product.place for product in products if lacks(product)]:
            others = counted(len(places) - 1, "other size")
            more = f" The same applies to {others}." if len(places) > 1 else ""
            self.notes.append(f"{places[0]}: with no {what}, this size is left out.{more}")
        return [product for product in products if not lacks(product)]

    def _absent_headers(self) -> list[str]:
        """Return the optional headers that the list lacks. Only their misspellings matter."""
        having = self.columns.having
        return [header for header in _OPTIONAL if (role := role_of(header)) and not having(role)]

    def _bore_source(self) -> str:
        """Return the words that tell the user where the bore comes from."""
        bore, quoted = self.bore, self.columns.quoted
        linings = "".join(f", less twice {quoted(layer)}" for layer in bore.linings)
        if bore.inside:
            return quoted(bore.inside) + linings
        if bore.wall:
            return f"{quoted(bore.outside)} less twice {quoted(bore.wall)}{linings}"
        walls = quoted(bore.sdr) or f"{bore.in_words} in the names or headings"
        return f"{quoted(bore.outside)} less two walls by {walls}{linings}"

    def _agreed_value(self, record: Record, values: dict[int, float], key: str) -> float | None:
        """Return the value that these columns agree on. Raise an error if they differ."""
        known = {at: value for at, value in values.items() if not math.isnan(value)}
        least, most = min(known.values(), default=0), max(known.values(), default=0)
        if most - least > _ROUNDING_TOLERANCE * abs(most):
            headers = " and ".join(f"'{self.table.headers[at]}'" for at in known)
            advice = self._choice_advice(key, list(known))
            self.columns.ask(f"{headers} name the same thing, but differ.", *advice)
            self.columns.refuse_if_unclear(record.place)
        return next(iter((known or values).values()), None)

    def _choice_advice(self, stem: str, choices: list[int]) -> list[Advice]:
        """Return the lines of [catalog_columns] that would choose one of these columns."""
        columns = self.columns
        if stem.endswith("cost"):
            parts = self.prices if stem == "cost" else [self.cleaning]
            return columns.price_advice(parts, stem)
        bare = stem.endswith(("sdr", "roughness"))
        keys = {at: stem if bare else f"{stem}_{unit_suffix(columns.unit(at))}" for at in choices}
        others = "; ".join(f"or {columns.line(keys[at], at)}" for at in choices[1:])
        return [Advice(keys[choices[0]], choices[0], others)]

    def _roughness(self, record: Record, role: Role) -> float | None:
        """Return the row's roughness in the network's unit."""
        filled = [at for at in self.columns.roughness(role) if at in record.numbers]
        # Twelve digits remove the rounding error of the conversion, as in 0.8500000000000001.
        values = {
            at: float(f"{record.numbers[at] * self.roughness_units[at]:.12g}") for at in filled
        }
        return self._agreed_value(record, values, role)

    def _figure(self, record: Record, columns: list[int], key: str) -> float | None:
        numbers = record.numbers
        return self._agreed_value(record, {at: numbers[at] for at in columns if at in numbers}, key)

    def _price(self, record: Record, columns: list[int], key: str) -> float | None:
        filled = [at for at in columns if at in record.numbers]
        return self._agreed_value(
            record, {at: record.numbers[at] / self._priced_metres(record, at) for at in filled}, key
        )

    def _priced_metres(self, record: Record, at: int) -> float:
        """Return the length in metres that the price in this cell is for."""
        label, unit = self.columns.labels[at], "".join(map(record.text, self.units))
        length = priced_length(label) or priced_length(numerals.spaced_fractions(unit))
        if not length and is_per_piece(f"{label} {unit}"):
            length = self._figure(record, self.lengths, "length")
        if not length or length < 0:
            raise InpDesignError(
                f"{record.place}: it is not clear what length this price is for. Fill in "
                f'{self.columns.quoted(self.units + self.lengths)}, as in "6 m".'
            )
        return length

    def _bore(self, record: Record) -> float | None:
        """Return the diameter that the water flows through."""
        unlined = self._unlined_bore(record)
        lining = sum(self._figure(record, layer, "lining") or 0 for layer in self.bore.linings)
        if unlined is None or not lining:
            return unlined
        if not 0 < lining < unlined / 4:
            raise InpDesignError(
                f"{record.place}: the lining is not possible for this pipe. Correct its thickness, "
                "or the unit in its header."
            )
        return round(unlined - 2 * lining, 7)

    def _unlined_bore(self, record: Record) -> float | None:
        bore = self.bore
        if bore.inside:
            return self._figure(record, bore.inside, "diameter")
        if (outside := self._figure(record, bore.outside, "outside_diameter")) is None:
            return None
        wall = self._figure(record, bore.wall, "wall")
        if wall is None and (sdr := self._figure(record, bore.sdr, "sdr")):
            wall = outside / sdr
        if wall is None:
            wall = self.wording.wall(record, outside, by_rating=not (bore.wall or bore.sdr))
        if wall is None or not pipe_classes.is_possible_wall(wall, outside):
            raise InpDesignError(
                f"{record.place}: the wall or the SDR is missing, or not possible for this pipe. "
                "Correct it, or the unit in its header."
            )
        return round(outside - 2 * wall, 7)

    def _product(self, record: Record, rating: float | None) -> Product:
        parts = [self._price(record, part, "cost") for part in self.prices]
        priced = [part for part in parts if part is not None]
        if priced and len(priced) < len(parts):
            raise InpDesignError(f"{record.place}: a part of the price is missing. Fill it in.")
        cleaning = self._price(record, self.cleaning, "clean_cost")
        roughness = self._roughness(record, "roughness")
        cleaned = self._roughness(record, "clean_roughness")
        return Product(
            record.place,
            self._bore(record),
            (min(priced) if min(priced) < 0 else sum(priced)) if priced else None,
            roughness,
            None if cleaning is None or math.isnan(cleaning) else cleaning,
            cleaned,
            rating or (0.0 if priced else math.inf),
            self._name(record),
            " ".join(map(record.text, self.columns.having("note"))),
        )

    def _name(self, record: Record) -> str:
        """Return a name made of the product, its trade size and its class, without repeats."""
        columns = self.columns
        name = " ".join(map(record.text, self.names[:1]))
        heading = record.headings[0] if record.headings else ""
        if not name and re.search(r"(?i)\b(PN|S?DR)[ -]?[0-9]", heading):
            name = heading if len(heading) < 30 else ""
        for at in self.names[1:] + self.size + columns.having("sdr")[:1] + self.classes:
            text, words = _plain_digits(record.text(at)), header_words(columns.labels[at])
            if re.fullmatch(r"[0-9 .,/¼-¾⅛-⅞-]+", text):
                prefix = next((key.upper() for key in _SHOWN_PREFIXES if key in words), "")
                unit = next((word for word in words if word in _SHOWN_UNITS), "")
                prefix = prefix or ("class" if at in self.classes and not unit else "")
                required = "" if at in self.size else prefix
                if re.search(rf"(?i){required} ?(?<![0-9.]){re.escape(text)}(?![0-9.])", name):
                    text = ""
                else:
                    text = f"{prefix} {text}" if prefix else f"{text} {unit}"
            name = f"{name} {'' if text.lower() in name.lower() else text}".strip()
        return name


def _plain_digits(text: str) -> str:
    """Return a number in ordinary digits, if a spreadsheet gave it an exponent or wide digits."""
    plain = unicodedata.normalize("NFKC", text)
    if re.fullmatch(r"[0-9]+([.,][0-9]+)?[Ee][+-][0-9]{1,2}", plain):
        return f"{float(plain.replace(',', '.')):g}"
    return plain if re.fullmatch(r"[0-9.,]+", plain) else text
