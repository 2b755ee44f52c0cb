"""Chooses the columns of a price list that give the bore. A nominal size needs a warning."""

import re
from dataclasses import dataclass, field

from inpdesign.spec import pipe_classes, trade_sizes
from inpdesign.spec.headers import header_words, needs_unit
from inpdesign.spec.price_columns import Advice, PriceColumns
from inpdesign.spec.price_headers import DIAMETERS
from inpdesign.spec.quantities import UNITS
from inpdesign.spec.row_wording import Wording

_MM, _INCH = UNITS["diameter"]["mm"], UNITS["diameter"]["in"]
# To suggest a unit: no pipe of a water network is below 16 mm, few are above 2 m, and few are
# above 60 inches.
_LEAST_MM, _MOST_METRES, _MOST_INCHES = 16, 2, 60
_WITHOUT_LINING = {"before", "without", "unlined", "excl", "excluding", "bare"}
_INCLUDING = {"incl", "including", "with", "plus", "and"}
_LINED = re.compile(
    r"(?i)(?<!\bno )(?<!\bnot )(?<!without )\b(?:lined|lining|mortar|cml|dicl|mscl)\b"
    r"|(?<!asbestos.)\bcement\b"
)


@dataclass(frozen=True)
class BoreColumns:
    """The columns that give the bore. The columns in one list all give the same quantity.

    Without `inside`, the bore is the outside diameter minus two walls.
    """

    inside: list[int] = field(default_factory=list)
    outside: list[int] = field(default_factory=list)
    wall: list[int] = field(default_factory=list)
    sdr: list[int] = field(default_factory=list)
    linings: list[list[int]] = field(default_factory=list)  # each layer is subtracted twice
    in_words: str = ""  # for messages: what gives the wall if no column does


def choose_bore(columns: PriceColumns, wording: Wording, notes: list[str]) -> BoreColumns:
    """Return the columns for the bore. Anything unclear is added to `columns` as a question."""
    return _Chooser(columns, wording, notes).choose()


def unit_suffix(unit: float | None) -> str:
    """Return the name of a unit as the end of a key of [catalog_columns], such as "mm"."""
    return next((name for name, metres in UNITS["thickness"].items() if metres == unit), "mm")


class _Chooser:
    def __init__(self, columns: PriceColumns, wording: Wording, notes: list[str]) -> None:
        self.columns, self.table, self.wording, self.notes = columns, columns.table, wording, notes
        diameters, walls = columns.having(*DIAMETERS), columns.having("wall", "sdr")
        # A generic header, such as "Diameter", does not say which diameter it is.
        self.inside, self.outside, self.generic, self.nominal = (
            [at for at in diameters if columns.role(at) == role] for role in DIAMETERS
        )
        self.wall, self.sdr = (
            [at for at in walls if columns.role(at) == role] for role in ("wall", "sdr")
        )
        self.ambiguous = self.generic + self.nominal + columns.having("size")
        texts = wording.all_texts
        self.names_sdr = bool(self.sdr) or any(map(pipe_classes.sdrs_in, texts))
        self.names_plastic = any(map(pipe_classes.names_plastic, texts))
        self.names_class = any(map(pipe_classes.names_class, texts)) or bool(
            columns.having("rating")
        )

    def choose(self) -> BoreColumns:
        if self.inside:
            inside = self._with_unit(self.inside, "diameter")
            unlined = _WITHOUT_LINING.intersection(header_words(self.table.headers[inside[0]]))
            return BoreColumns(inside, linings=self._linings(inside[0]) if unlined else [])
        if outside := self._stated_outside() or self._likely_outside():
            return self._from_outside(outside)
        plastic = any(trade_sizes.must_be_plastic(self._sizes(at)) for at in self.ambiguous)
        only_nominal = not (self.wall or self.sdr or self.outside or plastic)
        taken = self.generic or (self.nominal if only_nominal else [])
        if not taken or self._cannot_be_bore(taken[0]):
            self._ask_for_bore()
            return BoreColumns()
        taken = self._with_unit(taken, "diameter")
        if self._may_not_be_bore(taken[0]):
            self._note(
                f"{self.columns.quoted(taken)} is taken as the bore. If it is not, give the inside "
                'diameter, or the outside diameter and the wall. If it is, call it "Inside '
                'diameter".'
            )
        return BoreColumns(taken)

    def _note(self, text: str) -> None:
        self.notes.append(f"{self.table.path}: {text}")

    def _unit(self, at: int) -> float:
        """Return the column's unit. If it has none, guess one, but only to write a question."""
        if unit := self.columns.unit(at):
            return unit
        sizes = list(filter(None, map(trade_sizes.size_in, self.table.texts(at))))
        if not sizes or max(sizes) > _MOST_INCHES:
            return _MM
        if self.columns.metric and min(sizes) < 0.5 and max(sizes) <= _MOST_METRES:
            return 1.0
        return _MM if self.columns.metric and min(sizes) >= _LEAST_MM else _INCH

    def _sizes(self, at: int) -> list[float]:
        unit = self._unit(at)
        return [unit * trade_sizes.size_in(text) for text in self.table.texts(at)]

    def _has_standard_header(self, at: int) -> bool:
        return bool(re.fullmatch("diameter_[a-z]+", self.columns.labels[at]))

    def _is_called_size(self, at: int) -> bool:
        return at not in self.generic or "size" in header_words(self.columns.labels[at])

    def _looks_like_bore(self, at: int) -> bool:
        """Return whether a generic diameter has the standard header or irregular sizes."""
        irregular = not trade_sizes.are_trade_sizes(self._sizes(at), self._unit(at))
        return at in self.generic and (self._has_standard_header(at) or irregular)

    def _is_known_bore(self, at: int) -> bool:
        """Return whether the standard header or fractions of a mm show that these are bores."""
        sizes = self._sizes(at)
        fractions = self._unit(at) == _MM and any(round(size / _MM, 3) % 1 for size in sizes)
        if self._has_standard_header(at):
            return not trade_sizes.must_be_plastic(sizes)
        return fractions and not trade_sizes.are_other_outside_series(sizes)

    def _walls_in_words(self, at: int, by_rating: bool = False) -> list[float | None]:
        """Return each row's wall from its text, if this column is the outside diameter."""
        unit = self._unit(at)
        return [
            self.wording.wall(record, unit * size, by_rating)
            for record in self.table.records
            if (size := trade_sizes.size_in(record.text(at)))
        ]

    def _stated_outside(self) -> list[int]:
        """Return the columns that can only be outside diameters, if a wall or an SDR is given."""
        plastic = [at for at in self.ambiguous if trade_sizes.must_be_plastic(self._sizes(at))]
        outside = self.outside or plastic[:1]
        if not outside or any(map(self._is_known_bore, self.generic)):
            return []
        rows = [record for record in self.table.records if record.text(outside[0])]
        return outside if self.wall or self.sdr or all(map(self.wording.sdr, rows)) else []

    def _likely_outside(self) -> list[int]:
        """Return outside diameters from weaker signs: walls in words, or sizes like 25, 32, 40."""
        if any(map(self._looks_like_bore, self.generic)):
            return []
        is_plastic = self.names_sdr or self.names_plastic
        fitting = [
            at
            for at in self.ambiguous
            if trade_sizes.could_be_plastic(self._sizes(at))
            and (is_plastic or trade_sizes.must_be_plastic(self._sizes(at)))
        ]
        if not (outside := self.outside or fitting[:1]):
            return []
        if not (self.wall or self.sdr or all(self._walls_in_words(outside[0], by_rating=True))):
            return []
        if not self.outside:
            self._note(
                f"{self.columns.quoted(outside)} is taken as the outside diameter, by which "
                'plastic pipes are sold. If it is, call it "Outside diameter". If it is the bore, '
                'call it "Inside diameter".'
            )
        return outside

    def _from_outside(self, outside: list[int]) -> BoreColumns:
        outside = self._with_unit(outside, "outside_diameter")
        if self.sdr:
            walls = list(filter(self.columns.unit, self.wall))
        else:
            walls = self._with_unit(self.wall, "wall", like=outside[0])
        in_words = "the SDR" if self.names_sdr else "the wall"
        if not (walls or self.sdr or all(self._walls_in_words(outside[0]))):
            in_words = "the grade and the PN"
            self._note(
                "the list does not give every wall, so the SDR is taken from the grade and the PN "
                "by ISO 4427. To be sure of the bores, add a column for the SDR or the wall."
            )
        wall_words = {word for at in walls for word in header_words(self.table.headers[at])}
        if wall_words & _INCLUDING and "lining" in wall_words:
            return BoreColumns([], outside, walls, self.sdr, [], in_words)
        return BoreColumns([], outside, walls, self.sdr, self._linings(outside[0]), in_words)

    def _linings(self, size: int) -> list[list[int]]:
        """Return the layers of lining, each as the columns that give its thickness."""
        layers: dict[bool, list[int]] = {}  # a coat of epoxy may lie on top of the cement
        texts = set(self.wording.all_texts)
        for at in self.columns.having("lining"):
            cells = self.table.texts(at)
            if any(re.search("[0-9¼-¾⅛-⅞]", cell) for cell in cells):
                layers.setdefault("epoxy" in header_words(self.columns.labels[at]), []).append(at)
            else:
                texts.update("lined" if cell.lower() == "yes" else cell for cell in cells)
        if not layers and any(map(_LINED.search, texts)):
            self._note(
                "the list mentions a lining, but no column gives its thickness, so the bores may "
                'be too large. Add a column "Lining (mm)", or a line such as lining_mm = 4 under '
                "[catalog_columns]."
            )
        stems = {"epoxy_lining" if is_epoxy else "lining": at for is_epoxy, at in layers.items()}
        if not all(any(map(self.columns.unit, layer)) for layer in layers.values()):
            # If the spec names one layer, the others are ignored. So the advice names them all.
            for stem, (at, *_) in stems.items():
                if unit := self.columns.unit(at):
                    self.columns.advise(Advice(f"{stem}_{unit_suffix(unit)}", at))
        return [self._with_unit(layer, stem, like=size) for stem, layer in stems.items()]

    def _with_unit(self, columns: list[int], stem: str, like: int | None = None) -> list[int]:
        """Return the columns with a unit. If none has one, ask, and suggest the unit of `like`."""
        if with_unit := list(filter(self.columns.unit, columns)):
            return with_unit
        for at in columns[:1]:
            suffix = unit_suffix(self._unit(at if like is None else like))
            key, other = f"{stem}_{suffix}", f"{stem}_{'in' if suffix == 'mm' else 'mm'}"
            question = needs_unit(self.table.headers[at], "diameter", key)
            self.columns.ask(question, Advice(key, at, f"or {other}"))
        return columns[:1]

    def _cannot_be_bore(self, at: int) -> bool:
        """Return whether the rest of the list shows that these are trade sizes, not bores."""
        if self._looks_like_bore(at) or self._is_known_bore(at):
            return False
        sizes = self._sizes(at)
        as_sold = self._is_called_size(at) or trade_sizes.could_be_plastic(sizes)
        if self.wall or any(self._walls_in_words(at)):
            as_sold |= self.names_plastic or trade_sizes.are_other_outside_series(sizes)
            return as_sold or self.names_sdr
        return self.names_sdr or (as_sold and self.names_plastic and self.names_class)

    def _may_not_be_bore(self, at: int) -> bool:
        """Return whether there is enough doubt for a warning."""
        sizes = self._sizes(at)
        if at not in self.generic or trade_sizes.must_be_plastic(sizes):
            return True
        plastic_class = self.names_plastic and self.names_class
        if self._is_known_bore(at):
            return trade_sizes.could_be_plastic(sizes) and (self.names_sdr or plastic_class)
        if self.wall or self.names_sdr or self.columns.having("lining"):
            return True
        if self._looks_like_bore(at):
            return False
        as_sold = self._is_called_size(at) or trade_sizes.could_be_plastic(sizes)
        described = self.names_plastic or self.names_class
        return bool(self.outside or plastic_class or (as_sold and described))

    def _ask_for_bore(self) -> None:
        """Ask for the bore, and suggest the likeliest meaning or, in doubt, the smaller bore."""
        columns = self.columns
        size = next(iter(self.outside + self.ambiguous), None)
        suffix = unit_suffix(
            (_MM if columns.metric else _INCH) if size is None else self._unit(size)
        )
        inside_key, outside_key = f"diameter_{suffix}", f"outside_diameter_{suffix}"
        walls = [] if size is None else self._walls_in_words(size, by_rating=True)
        has_walls = bool(self.wall or self.sdr or (walls and all(walls)))
        question = (
            "no column gives the bore: an inside diameter, or an outside diameter with a wall "
            "thickness or an SDR."
        )
        if size is not None and not self.outside:
            question += (
                f" {columns.quoted([size])} may be either, or only a name for the size. If it is "
                "only a name, add a column for the inside diameter."
            )
        if not (has_walls or self.outside or self.names_sdr or self.names_plastic):
            comment = (
                f"only if this is the inside diameter; else write {outside_key}, and add "
                f"wall_{suffix} or sdr"
            )
            columns.ask(question, Advice(inside_key, size, comment))
            return
        comment = "" if self.outside else f"or {inside_key}, if this is the inside diameter"
        advice = [Advice(outside_key, size, comment)]
        if not has_walls:
            comment = f"a header, or one number for all rows, as in sdr = 11; or wall_{suffix}"
            advice.append(Advice("sdr", None, comment))
        columns.ask(question, *advice)
        if size is not None:
            self._with_unit([] if self.sdr else self.wall, "wall", like=size)
            self._linings(size)
