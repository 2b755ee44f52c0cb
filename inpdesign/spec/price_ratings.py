"""Finds the pressure rating of each row of a price list."""

import math

from inpdesign.spec import pipe_classes
from inpdesign.spec.bore_columns import BoreColumns
from inpdesign.spec.price_columns import PriceColumns
from inpdesign.spec.price_headers import PRICES
from inpdesign.spec.row_wording import Wording
from inpdesign.spec.tables import Record


def read_ratings(
    columns: PriceColumns,
    wording: Wording,
    bore: BoreColumns,
    records: list[Record],
    notes: list[str],
) -> tuple[list[float | None], str]:
    """Return each row's rating in metres, and a phrase that says where the ratings come from."""
    stated = [wording.stated_rating(record) for record in records]
    if wording.rated_columns:
        return stated, columns.quoted(wording.rated_columns)
    ratings = [
        rating or _rating_by_grade(columns, wording, bore, record)
        for record, rating in zip(records, stated, strict=True)
    ]
    prices = columns.having(*PRICES)
    needed = [  # a row that can only be cleaned needs none
        rating
        for record, rating in zip(records, ratings, strict=True)
        if any(map(record.text, prices))
    ]
    if needed and all(needed):
        sources = ["the names or headings"] if any(stated) else []
        sources += ["the grade of polyethylene and its SDR"] if ratings != stated else []
        return ratings, ", or ".join(sources)
    if any(ratings) or _shows_classes(columns, wording, bore, records):
        notes.append(
            f"{columns.table.path}: the list has classes, but not a pressure rating for each. The "
            "classes are not checked: no pipe is checked against its pressure. Add a column PN, "
            "or rating_bar, rating_psi or rating_m; or use such a key under [catalog_columns]."
        )
    return [math.inf] * len(records), ""


def _first_number(record: Record, columns: list[int]) -> float | None:
    return next((record.numbers[at] for at in columns if at in record.numbers), None)


def _rating_by_grade(
    columns: PriceColumns, wording: Wording, bore: BoreColumns, record: Record
) -> float | None:
    """Return the rating that follows from a grade of polyethylene and the SDR or the wall."""
    if not (grade := wording.grade(record)):
        return None
    cells = " ".join(f"SDR {record.text(at)}" for at in columns.having("sdr"))
    sdr = pipe_classes.sdr_in(cells) or wording.sdr(record)
    if not sdr and (outside := _first_number(record, bore.outside)):
        wall = _first_number(record, bore.wall) or wording.wall(record, outside)
        sdr = outside / wall if wall and pipe_classes.is_possible_wall(wall, outside) else None
    return pipe_classes.rating_of(grade, sdr) if sdr else None


def _shows_classes(
    columns: PriceColumns, wording: Wording, bore: BoreColumns, records: list[Record]
) -> bool:
    """Return whether the list names a class, or offers one outside diameter with several walls."""
    pipes = {
        (_first_number(record, bore.outside), _first_number(record, bore.wall))
        for record in records
    }
    return bool(
        columns.having("rating")
        or set(columns.having("sdr")) - columns.constants
        or any(map(pipe_classes.names_class, wording.all_texts))
        or len(pipes) > len({outside for outside, _ in pipes})
    )
