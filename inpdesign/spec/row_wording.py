"""Reads a row's SDR, rating, grade and wall from the names, headings and headers of a list."""

from inpdesign.spec import pipe_classes
from inpdesign.spec.headers import header_unit, header_words
from inpdesign.spec.price_columns import PriceColumns
from inpdesign.spec.price_headers import PRICES, SIZES
from inpdesign.spec.tables import Record

_LONGEST_TEXT = 300  # characters; the rest of a long description is not searched


class Wording:
    def __init__(self, columns: PriceColumns) -> None:
        self._columns, table = columns, columns.table
        self._names = columns.having("name") + columns.having("material")
        self._classes = columns.having("rating")
        self.other_columns = [  # such as "Type", with cells such as "PE100 SDR 11"
            at
            for at in columns.labels
            if columns.role(at) is None
            and any(pipe_classes.is_designation(text[:_LONGEST_TEXT]) for text in table.texts(at))
        ]
        self.rated_columns = [
            at
            for at in self._classes
            if any(pipe_classes.rating_in(text, self._rating_unit(at)) for text in table.texts(at))
        ]
        described = columns.having(*PRICES) + columns.having(*SIZES)
        self._headers = " ; ".join(table.headers[at] for at in described)
        texts = {text for record in table.records for text in self._texts(record)}
        title = (text[:_LONGEST_TEXT] for text in table.title)
        self.all_texts = texts | set(filter(pipe_classes.is_designation, title))

    def _texts(self, record: Record) -> list[str]:
        """Return the texts that describe a row. An earlier one overrules a later one."""
        cells = (
            " ; ".join(map(record.text, columns))
            for columns in (self._names + self._classes, self.other_columns)
        )
        # A line further up counts only if it is about the pipe, unlike "Minimum pressure 2 bar".
        headings = [text[:_LONGEST_TEXT] for text in record.headings]
        headings[1:] = filter(pipe_classes.is_designation, headings[1:])
        return [text[:_LONGEST_TEXT] for text in (*cells, *headings, self._headers)]

    def _rating_unit(self, at: int) -> float | None:
        label, header = self._columns.labels[at], self._columns.table.headers[at]
        unit = header_unit(label, "pressure") or header_unit(header, "pressure")
        return unit or (pipe_classes.BAR if "pn" in header_words(label) else None)

    def stated_rating(self, record: Record) -> float | None:
        """Return the rating in metres from its columns or, if there are none, from the text."""
        if self.rated_columns:
            cells = ((record.text(at), self._rating_unit(at)) for at in self.rated_columns)
            return min(
                filter(None, (pipe_classes.rating_in(*cell) for cell in cells)), default=None
            )
        return next(filter(None, map(pipe_classes.rating_in, self._texts(record))), None)

    def sdr(self, record: Record) -> float | None:
        """Return the SDR of the nearest text that names any, if it names just one."""
        return pipe_classes.sdr_in(next(filter(pipe_classes.sdrs_in, self._texts(record)), ""))

    def grade(self, record: Record) -> str:
        """Return the grade of polyethylene, such as "100", or "" if it is not known."""
        texts = (*self._texts(record), *self._columns.table.title)
        grades = next(filter(None, map(pipe_classes.grades_in, texts)), set[str]())
        return grades.pop() if len(grades) == 1 else ""

    def wall(self, record: Record, outside: float, by_rating: bool = False) -> float | None:
        """Return the wall in metres. With `by_rating`, a grade and a PN may give it too."""
        if sdr := self.sdr(record):
            return outside / sdr
        walls = (pipe_classes.wall_in(text, outside) for text in self._texts(record))
        if wall := next(filter(None, walls), None):
            return wall
        if by_rating and (grade := self.grade(record)) and (rating := self.stated_rating(record)):
            sdr = pipe_classes.sdr_of(grade, rating)
        return outside / sdr if sdr else None
