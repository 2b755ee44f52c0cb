"""Which columns of a price list give the bore. A nominal size is used only with a warning."""

import re
from dataclasses import dataclass, field

from inpdesign.spec import pipe_classes, trade_sizes
from inpdesign.spec.headers import header_words, needs_unit
from inpdesign.spec.price_columns import Advice, PriceColumns
from inpdesign.spec.price_headers import Role
from inpdesign.spec.quantities import UNITS
from inpdesign.spec.row_wording import Wording

_MM, _INCH = UNITS["diameter"]["mm"], UNITS["diameter"]["in"]
# To suggest a unit: no pipe of a water network is below 16 mm, few are above 2 m, and few are
# above 60 inches.
_LEAST_MM, _MOST_METRES, _MOST_INCHES = 16, 2, 60
_WITHOUT = {"before", "without", "unlined", "excl", "excluding", "bare"}
_WITH = {"incl", "including", "with", "plus", "and"}
_DIAMETERS: tuple[Role, ...] = ("bore", "outside", "diameter", "nominal")
_LINED = re.compile(
    r"(?i)(?<!\bno )(?<!\bnot )(?<!without )\b(?:lined|lining|mortar|cml|dicl|mscl)\b"
    r"|(?<!asbestos.)\bcement\b"
)


@dataclass(frozen=True)
class Bore:
    """Columns, each list giving the same figure. With no `inside`, it is outside less two walls."""

    inside: list[int] = field(default_factory=list)
    outside: list[int] = field(default_factory=list)
    wall: list[int] = field(default_factory=list)
    sdr: list[int] = field(default_factory=list)
    linings: list[list[int]] = field(default_factory=list)  # each layer is taken off twice
    in_words: str = ""  # what gives the wall where no column does


def choose_bore(columns: PriceColumns, wording: Wording, notes: list[str]) -> Bore:
    """Returns the columns for the bore. What is unclear is left as a question in `columns`."""
    return _Chooser(columns, wording, notes).choose()


def unit_suffix(unit: float | None) -> str:
    """Returns the name of a unit, as it ends a key of [catalog_columns]."""
    return next((name for name, metres in UNITS["thickness"].items() if metres == unit), "mm")


class _Chooser:
    def __init__(self, columns: PriceColumns, wording: Wording, notes: list[str]) -> None:
        self.columns, self.table, self.wording, self.notes = columns, columns.table, wording, notes
        sized, thick = columns.having(*_DIAMETERS), columns.having("wall", "sdr")
        self.inside, self.outside, self.plain, self.nominal = (
            [at for at in sized if columns.role(at) == role] for role in _DIAMETERS
        )
        self.wall, self.sdr = (
            [at for at in thick if columns.role(at) == role] for role in ("wall", "sdr")
        )
        self.unsure = self.plain + self.nominal + columns.having("size")
        texts = wording.all_texts
        self.names_sdr = bool(self.sdr) or any(map(pipe_classes.sdrs_in, texts))
        self.names_plastic = any(map(pipe_classes.names_plastic, texts))
        self.names_class = any(map(pipe_classes.names_class, texts)) or bool(
            columns.having("rating")
        )

    def choose(self) -> Bore:
        if self.inside:
            inside = self._measured(self.inside, "diameter")
            unlined = _WITHOUT.intersection(header_words(self.table.headers[inside[0]]))
            return Bore(inside, linings=self._linings(inside[0]) if unlined else [])
        if outside := self._stated_outside() or self._likely_outside():
            return self._from_outside(outside)
        plastic = any(trade_sizes.are_plastic_series(self._sizes(at)) for at in self.unsure)
        only_nominal = not (self.wall or self.sdr or self.outside or plastic)
        taken = self.plain or (self.nominal if only_nominal else [])
        if not taken or self._cannot_be_bore(taken[0]):
            self._ask_for_bore()
            return Bore()
        taken = self._measured(taken, "diameter")
        if self._may_not_be_bore(taken[0]):
            self._note(
                f"{self.columns.quoted(taken)} is taken as the bore. If it is not, give the inside "
                'diameter, or the outside diameter and the wall. If it is, call it "Inside '
                'diameter".'
            )
        return Bore(taken)

    def _note(self, text: str) -> None:
        self.notes.append(f"{self.table.path}: {text}")

    def _unit(self, at: int) -> float:
        """Returns the column's unit or, only to word a question, the likeliest one."""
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

    def _has_our_header(self, at: int) -> bool:
        return bool(re.fullmatch("diameter_[a-z]+", self.columns.labels[at]))

    def _is_called_size(self, at: int) -> bool:
        return at not in self.plain or "size" in header_words(self.columns.labels[at])

    def _is_likely_bore(self, at: int) -> bool:
        odd = not trade_sizes.are_trade_sizes(self._sizes(at), self._unit(at))
        return at in self.plain and (self._has_our_header(at) or odd)

    def _is_surely_bore(self, at: int) -> bool:
        """Returns whether it has our header for a bore, or fractions of a mm and no trade sizes."""
        sizes = self._sizes(at)
        fractions = self._unit(at) == _MM and any(round(size / _MM, 3) % 1 for size in sizes)
        if self._has_our_header(at):
            return not trade_sizes.are_plastic_series(sizes)
        return fractions and not trade_sizes.are_other_outside_series(sizes)

    def _walls_in_words(self, at: int, by_rating: bool = False) -> list[float | None]:
        """Returns each row's wall as its names give it, were this the outside diameter."""
        unit = self._unit(at)
        return [
            self.wording.wall(record, unit * size, by_rating)
            for record in self.table.records
            if (size := trade_sizes.size_in(record.text(at)))
        ]

    def _stated_outside(self) -> list[int]:
        """Returns the columns that can only be outside diameters, if a wall or an SDR is given."""
        plastic = [at for at in self.unsure if trade_sizes.are_plastic_series(self._sizes(at))]
        outside = self.outside or plastic[:1]
        if not outside or any(map(self._is_surely_bore, self.plain)):
            return []
        rows = [record for record in self.table.records if record.text(outside[0])]
        return outside if self.wall or self.sdr or all(map(self.wording.sdr, rows)) else []

    def _likely_outside(self) -> list[int]:
        """Returns the same from weaker signs: walls in words, or sizes such as 25, 32 and 40."""
        if any(map(self._is_likely_bore, self.plain)):
            return []
        is_plastic = self.names_sdr or self.names_plastic
        fitting = [
            at
            for at in self.unsure
            if trade_sizes.fit_plastic_series(self._sizes(at))
            and (is_plastic or trade_sizes.are_plastic_series(self._sizes(at)))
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

    def _from_outside(self, outside: list[int]) -> Bore:
        outside = self._measured(outside, "outside_diameter")
        if self.sdr:
            walls = list(filter(self.columns.unit, self.wall))
        else:
            walls = self._measured(self.wall, "wall", like=outside[0])
        in_words = "the SDR" if self.names_sdr else "the wall"
        if not (walls or self.sdr or all(self._walls_in_words(outside[0]))):
            in_words = "the grade and the PN"
            self._note(
                "the list does not give every wall, so the SDR is taken from the grade and the PN "
                "by ISO 4427. To be sure of the bores, add a column for the SDR or the wall."
            )
        wall_words = {word for at in walls for word in header_words(self.table.headers[at])}
        if wall_words & _WITH and "lining" in wall_words:
            return Bore([], outside, walls, self.sdr, [], in_words)
        return Bore([], outside, walls, self.sdr, self._linings(outside[0]), in_words)

    def _linings(self, size: int) -> list[list[int]]:
        """Returns the layers of lining, each as the columns that give its thickness."""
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
                "the list speaks of a lining, but no column gives its thickness, so the bores may "
                'be too large. Add a column "Lining (mm)", or a line such as lining_mm = 4 under '
                "[catalog_columns]."
            )
        stems = {"epoxy_lining" if is_epoxy else "lining": at for is_epoxy, at in layers.items()}
        if not all(any(map(self.columns.unit, layer)) for layer in layers.values()):
            # Naming one layer in the spec sets the others aside, so all of them are named.
            for stem, (at, *_) in stems.items():
                if unit := self.columns.unit(at):
                    self.columns.advise(Advice(f"{stem}_{unit_suffix(unit)}", at))
        return [self._measured(layer, stem, like=size) for stem, layer in stems.items()]

    def _measured(self, columns: list[int], stem: str, like: int | None = None) -> list[int]:
        """Returns those with a unit. If none has one, it asks, and suggests that of `like`."""
        if with_unit := list(filter(self.columns.unit, columns)):
            return with_unit
        for at in columns[:1]:
            suffix = unit_suffix(self._unit(at if like is None else like))
            key, other = f"{stem}_{suffix}", f"{stem}_{'in' if suffix == 'mm' else 'mm'}"
            question = needs_unit(self.table.headers[at], "diameter", key)
            self.columns.ask(question, Advice(key, at, f"or {other}"))
        return columns[:1]

    def _cannot_be_bore(self, at: int) -> bool:
        """Returns whether the rest of the list shows that these are sizes as sold."""
        if self._is_likely_bore(at) or self._is_surely_bore(at):
            return False
        sizes = self._sizes(at)
        as_sold = self._is_called_size(at) or trade_sizes.fit_plastic_series(sizes)
        if self.wall or any(self._walls_in_words(at)):
            as_sold |= self.names_plastic or trade_sizes.are_other_outside_series(sizes)
            return as_sold or self.names_sdr
        return self.names_sdr or (as_sold and self.names_plastic and self.names_class)

    def _may_not_be_bore(self, at: int) -> bool:
        """Returns whether there is enough doubt for a warning."""
        sizes = self._sizes(at)
        if at not in self.plain or trade_sizes.are_plastic_series(sizes):
            return True
        plastic_class = self.names_plastic and self.names_class
        if self._is_surely_bore(at):
            return trade_sizes.fit_plastic_series(sizes) and (self.names_sdr or plastic_class)
        if self.wall or self.names_sdr or self.columns.having("lining"):
            return True
        if self._is_likely_bore(at):
            return False
        as_sold = self._is_called_size(at) or trade_sizes.fit_plastic_series(sizes)
        described = self.names_plastic or self.names_class
        return bool(self.outside or plastic_class or (as_sold and described))

    def _ask_for_bore(self) -> None:
        """Asks with the lines for the likeliest meaning. In doubt, that gives the smaller bore."""
        columns = self.columns
        size = next(iter(self.outside + self.unsure), None)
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
            self._measured([] if self.sdr else self.wall, "wall", like=size)
            self._linings(size)
