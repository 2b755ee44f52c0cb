"""Which columns of a price list give the bore and the price. What is unclear is refused."""

import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from inpdesign.errors import InpDesignError
from inpdesign.spec.price_headers import PRICES, SIZES, Role, is_per_piece, priced_length, role_of
from inpdesign.spec.quantities import UNITS, unit_name
from inpdesign.spec.tables import Table, header_unit, header_words, needs_unit

# ISO 161: plastic pipes are named by these outside diameters. No nominal bore is among the first.
_ONLY_OUTSIDE = {63, 75, 90, 110, 140, 160, 180, 280, 315, 355, 560, 630, 710}
_ALSO_NOMINAL = {16, 20, 25, 32, 40, 50, 125, 200, 225, 250, 400, 450, 500, 800, 900, 1000, 1200}
_ALSO_NOMINAL |= {1400, 1600, 1800, 2000}
_SDR_IN_TEXT = re.compile(r"\bS?DR[ -]?([0-9]+(?:[.,][0-9]+)?)", re.I)

Named = Mapping[str, str | float]  # [catalog_columns]: a header, or one value for every row


@dataclass(frozen=True)
class Bore:
    """Columns, each list giving the same figure. With no `inside`, it is outside less two walls."""

    inside: list[int]
    outside: list[int]
    wall: list[int]
    sdr: list[int]


def plain(header: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", header).casefold().split())


def sdr_in(*texts: str) -> float | None:
    """The one SDR that these names and headings give."""
    found = {float(own.replace(",", ".")) for text in texts for own in _SDR_IN_TEXT.findall(text)}
    return found.pop() if len(found) == 1 else None


class PriceColumns:
    def __init__(self, table: Table, named: Named, notes: list[str]) -> None:
        self.table, self._notes = table, notes
        self.labels = dict(enumerate(table.headers))  # what each is read as
        self.found_keys: set[str] = set()
        self._named: set[int] = set()
        self._lost = []
        for key, header in named.items():
            if (
                at := self._find(header) if isinstance(header, str) else self._add(key, header)
            ) < 0:
                self._lost.append(f"'{header}'")
            else:
                self.labels[at] = key
                self._named.add(at)
                self.found_keys.add(key)
        self._roles = {at: role_of(label) for at, label in self.labels.items()}
        self._roles |= {at: "bore" for at in self._named if self._roles[at] == "diameter"}

    def _find(self, header: str) -> int:
        """A header may be named without its unit."""
        whole = [plain(own) for own in self.table.headers]
        for names in (whole, [re.sub(r" *[(\[].*| (mm|in|m|bar)$", "", own) for own in whole]):
            if names.count(plain(header)) == 1:
                return names.index(plain(header))
        return -1

    def _add(self, key: str, value: float) -> int:
        at = len(self.table.headers)
        self.table.headers.append(f"{key} = {value:g}")
        for record in self.table.records:
            record.cells.extend([""] * (at - len(record.cells)))
            record.cells.insert(at, value)
        return at

    def having(self, *roles: Role) -> list[int]:
        """Where the spec names a column for one of these roles, the others do not count."""
        found = [at for at, role in self._roles.items() if role in roles]
        return [at for at in found if at in self._named] or found

    def quoted(self, columns: list[int]) -> str:
        return " or ".join(f"'{self.table.headers[at]}'" for at in columns)

    def unclear(self, what: str, *lines: tuple[str, int | None, str], place: str = "") -> Exception:
        """Each line is a key, the column that it might name, and a comment."""
        headers = self.table.headers
        written = [
            f"{key} = {json.dumps('...' if at is None else headers[at], ensure_ascii=False)}"
            + f"  # {comment}" * bool(comment)
            for key, at, comment in lines
        ]
        lost = f" [catalog_columns] names {', '.join(self._lost)}, which is not one of them."
        return InpDesignError(
            f"{place or self.table.place}: {what} The headers are {self.table.seen()}."
            f"{lost * bool(self._lost)} To say what they mean, end the spec with the lines that "
            "apply:\n[catalog_columns]\n" + "\n".join(written)
        )

    def _unit_in_cells(self, at: int) -> float | None:
        endings = {unit_name(re.sub(r"^.*[0-9¼-¾⅛-⅞]", "", own)) for own in self.table.texts(at)}
        return UNITS["diameter"].get(endings.pop()) if len(endings) == 1 else None

    def unit(self, at: int) -> float | None:
        """Of a diameter or a wall. DN is in millimetres by definition."""
        label = self.labels[at]
        unit = header_unit(label, "diameter") or self._unit_in_cells(at)
        return unit or (1e-3 if "dn" in header_words(label) else None)

    def _measured(self, columns: list[int], key: str) -> list[int]:
        if columns and not any(map(self.unit, columns)):
            what = needs_unit(self.labels[columns[0]], "diameter", f"{key}_mm")
            raise self.unclear(what, (f"{key}_mm", columns[0], f"or {key}_in"))
        return [at for at in columns if self.unit(at)]

    def _is_plastic_series(self, at: int) -> bool:
        found = [re.fullmatch(r"\D*([0-9]+)(?:[.,]0+)?\D*", own) for own in self.table.texts(at)]
        sizes = {int(own[1]) if own else 0 for own in found}
        known = sizes <= _ONLY_OUTSIDE | _ALSO_NOMINAL and sizes & _ONLY_OUTSIDE
        return self.unit(at) == 1e-3 and bool(known)

    def _is_surely_bore(self, at: int) -> bool:
        """It has our own header for one, or fractions of a millimetre, as no nominal size has."""
        odd = any(re.search("[.,][0-9]*[1-9]", own) for own in self.table.texts(at))
        return bool(re.fullmatch("diameter_[a-z]+", self.labels[at])) or (
            odd and self.unit(at) == 1e-3
        )

    def roughness(self, role: Role) -> list[int]:
        """A list may give it for several formulas."""
        found = self.having(role)
        return [at for at in found if "roughness" in header_words(self.labels[at])] or found

    def bore(self) -> Bore:
        sized = self.having(*SIZES[:-1])
        inside, outside, plain_ones, nominal = (
            [at for at in sized if self._roles[at] == role] for role in SIZES[:-1]
        )
        if inside:
            return Bore(self._measured(inside, "diameter"), [], [], [])
        thick = self.having("wall", "sdr")
        wall, sdr = ([at for at in thick if self._roles[at] == role] for role in ("wall", "sdr"))
        sdr_named = bool(self.table.records) and all(
            sdr_in(own.heading, *map(own.text, self.having("name", "rating", "material")))
            for own in self.table.records
        )
        unsure = plain_ones + nominal + self.having("size")
        plastic = [at for at in unsure if self._is_plastic_series(at)]
        own = [at for at in plain_ones if at not in plastic and self._is_surely_bore(at)]
        if (thick or sdr_named) and (outside or plastic) and not own:
            walls = self._measured(wall, "wall") if not sdr else list(filter(self.unit, wall))
            return Bore([], self._measured(outside or plastic[:1], "outside_diameter"), walls, sdr)
        if plain_ones or (nominal and not (thick or outside or plastic)):
            taken = self._measured(plain_ones or nominal, "diameter")
            if not plain_ones or taken[0] in plastic or (thick and not own):
                self._notes.append(
                    f"{self.table.path}: {self.quoted(taken)} is taken as the bore. If it is not, "
                    "give the inside diameter, or the outside diameter and the wall. If it is, "
                    'call it "Inside diameter".'
                )
            return Bore(taken, [], [], [])
        likely = next(iter(outside + unsure), None)
        unit = "in" if likely is not None and self.unit(likely) == UNITS["diameter"]["in"] else "mm"
        raise self.unclear(
            "no column gives the bore: an inside diameter, or an outside diameter with a wall "
            "thickness or an SDR.",
            (
                f"diameter_{unit}",
                None if outside else likely,
                "only if this is the inside diameter",
            ),
            (f"outside_diameter_{unit}", likely, "or this, with one of the next two"),
            (f"wall_{unit}", next(iter(wall), None), ""),
            ("sdr", next(iter(sdr), None), "or a number for the whole list, as in sdr = 11"),
        )

    def _has_length(self, at: int) -> bool:
        """It is known what length this column's prices are for."""
        label = self.labels[at]
        by_piece = is_per_piece(label) and self.having("length")
        return bool(priced_length(label) or by_piece or self.having("unit"))

    def _with_length(self, columns: list[int], key: str = "cost") -> list[int]:
        if columns and not any(map(self._has_length, columns)):
            raise self.unclear(
                needs_unit(self.labels[columns[0]], "length", f"{key}_per_m"),
                (f"{key}_per_m", columns[0], f"or {key}_per_6m, {key}_per_100ft and so on"),
            )
        return list(filter(self._has_length, columns))

    def prices(self) -> list[list[int]]:
        """The parts to add up, each as the columns that give it."""
        priced = self.having(*PRICES)
        total, supply, laying, cost, rate = (
            [at for at in priced if self._roles[at] == role] for role in PRICES
        )
        if laying and not (supply or cost) and laying[0] in self._named:
            supply = self.having("supply", "cost")
        total = [at for at in total if priced_length(self.labels[at]) or not (supply or cost)]
        if total and (laying or supply or not cost):
            return [self._with_length(total)]
        if len(laying) > 1 and not (supply or cost):
            return [self._with_length(laying)]
        parts = [self._with_length(supply + cost or rate)] * bool(supply or cost or rate)
        if parts := parts + [self._with_length([at], "laying_cost") for at in laying]:
            return parts
        raise self.unclear(
            "there is no price column.",
            ("cost_per_m", None, "or cost_per_ft, cost_per_6m, cost_per_100ft and so on"),
        )

    def cleaning_prices(self) -> list[int]:
        return self._with_length(self.having("clean_cost"), "clean_cost")
