"""A price list as it is printed, read into products."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from inpdesign.errors import InpDesignError, counted
from inpdesign.files import Files
from inpdesign.spec import numerals
from inpdesign.spec.price_columns import Named, PriceColumns, plain, sdr_in
from inpdesign.spec.price_headers import SIZES, is_per_piece, priced_length, role_of
from inpdesign.spec.quantities import UNITS, unit_name
from inpdesign.spec.tables import Column, Record, find_table, header_unit, header_words

_OPTIONAL = ["roughness", "clean_cost_per_m", "clean_roughness"]
_AGREEING = 0.005  # two columns for one figure may differ by this share, from rounding
_BAR = UNITS["pressure"]["bar"]
_RATINGS = 10.0, 4100.0  # metres: PN 1 to PN 400. Beyond them, a "PN" is a part number.
_SHOWN_UNITS = ("mm", "in", "bar", "psi", "m", "kpa", "mpa")
_NUMBER = r"([0-9]+(?:[.,][0-9]+)*(?:e[+-]?[0-9]+)?)"


@dataclass(frozen=True)
class Product:
    """A row, in SI units. Its prices are for a metre."""

    place: str
    bore: float | None
    price: float | None
    roughness: float | None
    clean_price: float | None
    clean_roughness: float | None
    rating: float  # inf if the list has none; 0 if just this row has none
    name: str
    note: str


@dataclass(frozen=True)
class PriceList:
    products: list[Product]
    columns: dict[str, str]  # for each figure, the headers that it came from
    found_keys: set[str]  # of [catalog_columns]


def read_price_list(
    path: Path, files: Files, named: Named, length: float, notes: list[str], code_page: str | None
) -> PriceList:
    """`length` is the network's unit: a US file counts roughness in thousandths of it."""
    wanted = {plain(header): key for key, header in named.items() if isinstance(header, str)}

    def known(headers: list[str]) -> int:
        roles = {role_of(wanted.get(plain(own), own[:200])) for own in headers} - {None}
        return len(roles) if roles.intersection(SIZES) else 0

    if (table := find_table(path, files, known, notes, code_page)) is None:
        raise InpDesignError(
            f"{path}: no header row was found. Start the table with: diameter_mm, cost_per_m"
        )
    return _Reader(PriceColumns(table, named, notes), length, notes).read()


def _rating_in(text: str, unit: float | None) -> float | None:
    """As in "PN 10" or "160 psi"; or a bare number, if its column has a unit."""
    text = numerals.spaced_fractions(text[:200])
    found = {(own, _BAR) for own in re.findall(rf"(?i)\bPN[ -]?{_NUMBER}", text)}
    for own, name in re.findall(rf"(?i)(?<![0-9.,]){_NUMBER} ?(bar|psi|kpa|mpa)\b", text):
        found.add((own, UNITS["pressure"][name.lower()]))
    if unit and (bare := re.fullmatch(rf"(?i)'?(?:class |pc ?)?{_NUMBER} ?(m|ft)?", text)):
        found = {(bare[1], UNITS["pressure"][unit_name(bare[2])] if bare[2] else unit)}
    # Only one reading of "1,000" or "6.300" is a pipe's rating.
    read = ((numerals.read_with(own, mark) or 0) * si for own, si in found for mark in ".,")
    ratings = {round(own, 6) for own in read if _RATINGS[0] <= own <= _RATINGS[1]}
    return ratings.pop() if len(ratings) == 1 else None


class _Reader:
    def __init__(self, columns: PriceColumns, length: float, notes: list[str]) -> None:
        self.columns, self.table, self.notes = columns, columns.table, notes
        self.bore, self.prices = columns.bore(), columns.prices()
        self.cleaning = columns.cleaning_prices()
        self.names = columns.having("name")[:1] + columns.having("material")[:1]
        self.classes = columns.having("rating")
        self.rated = [
            at
            for at in self.classes
            if any(_rating_in(own, self._rating_unit(at)) for own in self.table.texts(at))
        ]
        self.size = self._size_as_sold()
        priced = [at for part in (*self.prices, self.cleaning) for at in part]
        by_row = any(not priced_length(columns.labels[at]) for at in priced)
        self.lengths, self.units = (columns.having(own)[:by_row] for own in ("length", "unit"))
        measured = self.bore.inside + self.bore.outside + self.bore.wall
        self.numeric = {
            at: Column(columns.unit(at) or 1, "diameter", prefix="DN|OD|[Øø⌀]") for at in measured
        }
        self.numeric |= dict.fromkeys(self.bore.sdr, Column(prefix="S?DR"))
        self.numeric |= dict.fromkeys(priced, Column(price=True))
        for at in self.lengths:
            self.numeric[at] = Column(priced_length(columns.labels[at]) or 1, "length")
        for at in columns.roughness("roughness") + columns.roughness("clean_roughness"):
            self.numeric[at] = Column(1 / length if "mm" in header_words(columns.labels[at]) else 1)

    def _rating_unit(self, at: int) -> float | None:
        label = self.columns.labels[at]
        return header_unit(label, "pressure") or (_BAR if "pn" in header_words(label) else None)

    def _size_as_sold(self) -> list[int]:
        columns = self.columns
        others = [at for role in SIZES[:0:-1] for at in columns.having(role)]
        return [at for at in others if at not in self.bore.inside][:1]

    def read(self) -> PriceList:
        columns, table = self.columns, self.table
        texts = self.names + self.classes + self.size + self.units + columns.having("note", "sdr")
        table.note_unused([*self.numeric, *texts], [] if columns.found_keys else self._slips())
        table.read_numbers(self.numeric)
        records = [own for own in table.records if own.numbers or any(map(own.text, self.names))]
        ratings, source = self._ratings(records)
        products = [self._product(*pair) for pair in zip(records, ratings, strict=True)]
        products = self._without(products, "price", lambda own: math.isnan(own.price or 0))
        products = self._without(products, "pressure rating", lambda own: not own.rating)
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
            columns.found_keys,
        )

    def _without(
        self, products: list[Product], what: str, lacks: Callable[[Product], bool]
    ) -> list[Product]:
        if places := [own.place for own in products if lacks(own)]:
            more = f" So it is with {counted(len(places) - 1, 'other')}." * (len(places) > 1)
            self.notes.append(f"{places[0]}: with no {what}, this size is left out.{more}")
        return [own for own in products if not lacks(own)]

    def _slips(self) -> list[str]:
        """A misspelt header matters only if the list lacks that column."""
        having = self.columns.having
        return [own for own in _OPTIONAL if (role := role_of(own)) and not having(role)]

    def _bore_source(self) -> str:
        bore, quoted = self.bore, self.columns.quoted
        if bore.inside:
            return quoted(bore.inside)
        if bore.wall:
            return f"{quoted(bore.outside)} less twice {quoted(bore.wall)}"
        sdr = quoted(bore.sdr) or "the SDR in the names or headings"
        return f"{quoted(bore.outside)} less two walls by {sdr}"

    def _ratings(self, records: list[Record]) -> tuple[list[float | None], str]:
        """Each row's, and where they come from."""
        if self.rated:
            found = [
                [r for at in self.rated if (r := _rating_in(own.text(at), self._rating_unit(at)))]
                for own in records
            ]
            return [min(own, default=None) for own in found], self.columns.quoted(self.rated)
        named = [
            _rating_in(" ".join(map(own.text, self.names)), None) or _rating_in(own.heading, None)
            for own in records
        ]
        if named and all(named):
            return named, "the names or headings"
        graded = self.classes + self.columns.having("sdr")
        if self.classes or any(named) or any(len({*self.table.texts(at)}) > 1 for at in graded):
            self.notes.append(
                f"{self.table.path}: the list has classes, but not a pressure rating for each, so "
                "no pipe is checked against its pressure. Add a column PN, or rating_bar, "
                "rating_psi or rating_m; or name one so under [catalog_columns]."
            )
        return [math.inf] * len(records), ""

    def _one(self, record: Record, values: dict[int, float], key: str) -> float | None:
        """The figure that these columns agree on."""
        known = {at: value for at, value in values.items() if not math.isnan(value)}
        if known and max(known.values()) - min(known.values()) > _AGREEING * abs(
            max(known.values())
        ):
            twins = " and ".join(f"'{self.table.headers[at]}'" for at in known)
            raise self.columns.unclear(
                f"{twins} name the same thing, but differ.",
                *((self._key(key, at), at, "" if at == min(known) else "or this") for at in known),
                place=record.place,
            )
        return next(iter((known or values).values()), None)

    def _key(self, stem: str, at: int) -> str:
        """The key of [catalog_columns] that would choose a column."""
        if stem.endswith("cost"):
            length = priced_length(self.columns.labels[at])
            unit = "ft" if length and round(length / UNITS["length"]["ft"], 6) % 1 == 0 else "m"
            count = f"{length / UNITS['length'][unit]:g}" if length else ""
            key = f"{stem}_per_{count * (count != '1')}{unit if length else 'length'}"
            return f'"{key}"' if "." in key else key
        names = [name for name, si in UNITS["diameter"].items() if si == self.columns.unit(at)]
        return stem if stem.endswith(("sdr", "roughness")) else f"{stem}_{names[0]}"

    def _figure(self, record: Record, columns: list[int], key: str) -> float | None:
        numbers = record.numbers
        return self._one(record, {at: numbers[at] for at in columns if at in numbers}, key)

    def _price(self, record: Record, columns: list[int], key: str) -> float | None:
        filled = [at for at in columns if at in record.numbers]
        return self._one(
            record, {at: record.numbers[at] / self._metres(record, at) for at in filled}, key
        )

    def _metres(self, record: Record, at: int) -> float:
        """What a price is for."""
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
        bore = self.bore
        if bore.inside:
            return self._figure(record, bore.inside, "diameter")
        if (outside := self._figure(record, bore.outside, "outside_diameter")) is None:
            return None
        wall = self._figure(record, bore.wall, "wall")
        sdr = self._figure(record, bore.sdr, "sdr")
        sdr = sdr or sdr_in(record.heading, *map(record.text, self.names + self.classes))
        if wall is None and sdr:
            wall = outside / sdr
        if wall is None or not 0 < wall < outside / 3:
            raise InpDesignError(
                f"{record.place}: the wall or the SDR is missing, or cannot be this pipe's. "
                "Correct it, or the unit in its header."
            )
        return round(outside - 2 * wall, 7)

    def _product(self, record: Record, rating: float | None) -> Product:
        parts = [self._price(record, own, "cost") for own in self.prices]
        priced = [own for own in parts if own is not None]
        if priced and len(priced) < len(parts):
            raise InpDesignError(f"{record.place}: a part of the price is missing. Fill it in.")
        cleaning = self._price(record, self.cleaning, "clean_cost")
        roughness, cleaned = (
            self._figure(record, self.columns.roughness(role), role)
            for role in ("roughness", "clean_roughness")
        )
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
        """The product, its size as sold and its class, each once."""
        columns = self.columns
        name = " ".join(map(record.text, self.names[:1]))
        if not name and re.search(r"(?i)\b(PN|S?DR)[ -]?[0-9]", record.heading):
            name = record.heading if len(record.heading) < 30 else ""
        for at in self.names[1:] + self.size + columns.having("sdr")[:1] + self.classes:
            text, words = _plain_digits(record.text(at)), header_words(columns.labels[at])
            if re.fullmatch(r"[0-9 .,/¼-¾⅛-⅞-]+", text):
                before = next(
                    (own.upper() for own in ("pn", "sdr", "dr", "dn") if own in words), ""
                )
                unit = next((own for own in words if own in _SHOWN_UNITS), "")
                before = before or ("class" if at in self.classes and not unit else "")
                said = (
                    rf"(?i){before * (at not in self.size)} ?(?<![0-9.]){re.escape(text)}(?![0-9.])"
                )
                text = (
                    ""
                    if re.search(said, name)
                    else f"{before} {text}"
                    if before
                    else f"{text} {unit}"
                )
            name = f"{name} {'' if text.lower() in name.lower() else text}".strip()
        return name


def _plain_digits(text: str) -> str:
    """A number as it is spoken, if a spreadsheet gave it an exponent or wide digits."""
    plain = unicodedata.normalize("NFKC", text)
    if re.fullmatch(r"[0-9]+([.,][0-9]+)?[Ee][+-][0-9]{1,2}", plain):
        return f"{float(plain.replace(',', '.')):g}"
    return plain if re.fullmatch(r"[0-9.,]+", plain) else text
